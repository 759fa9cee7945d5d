"""Keys as hashes, which is how the rows of different files are matched."""

import numpy as np
import polars as pl

from ..engine.numbering import Numbering
from .labels import as_labels


def key_hashes(keys: pl.DataFrame) -> np.ndarray:
    """Return a 64-bit hash of each row's keys."""
    # A dictionary's codes differ between processes; its text does not.
    plain = keys.cast({name: pl.String for name, kind in keys.schema.items() if kind == pl.Categorical})
    hashes = plain.to_series().hash() if plain.width == 1 else plain.hash_rows()
    return np.ascontiguousarray(hashes.to_numpy()).view(np.int64)


def label_hashes(keys: pl.DataFrame) -> np.ndarray:
    """Return hashes that are the same for the same keys, whether a file has them as numbers or as text."""
    return key_hashes(pl.DataFrame(list(map(as_labels, keys))))


def matches(keys: pl.DataFrame, among: pl.DataFrame) -> np.ndarray:
    """Return each row's place among distinct keys, or -1."""
    numbering = Numbering()
    firsts = numbering.add(label_hashes(among))[1]
    return np.append(firsts, -1)[numbering.find(label_hashes(keys))]
