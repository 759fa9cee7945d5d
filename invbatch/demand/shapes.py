"""A forecast's season, written as `demand_shape`."""

import numpy as np
import polars as pl

from invbatch_kernels.native import Kernel

from .forecast import Forecast

_WRITE = Kernel("steps:write_shapes")
_LONGEST_STEP = 24  # Characters.


def shape_text(found: Forecast, covers: np.ndarray, ends: np.ndarray) -> pl.Series:
    """A step for each bucket of the cover, and longer ones after it. `ends` has the days until each bucket ends."""
    if found.shape is None:
        return pl.repeat(None, len(covers), dtype=pl.String, eager=True)
    exact, stride = np.ceil(covers).astype(np.int64) + 1, 7 if ends[1] - ends[0] == 1 else 1
    text = np.empty(found.shape.size * _LONGEST_STEP, np.uint8)
    length = _WRITE(np.ascontiguousarray(found.shape), *found.shape.shape, ends, exact, stride, text)
    lines = pl.Series([text[: length - 1].tobytes().decode()]).str.split("\n").explode()
    return lines.set(pl.Series(found.mean <= 0), None)
