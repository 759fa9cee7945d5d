"""Last night's multipliers as tonight's first guess."""

import json
import math
import os
from pathlib import Path

import numpy as np

from ..errors import InputError, first_line
from ..limits.cells import Cells
from ..summary import Summary
from ..tables import remote

Earlier = dict[tuple[str, str | None], float]


def read_multipliers(earlier: Summary | str | os.PathLike[str], notices: list[str]) -> Earlier:
    if isinstance(earlier, Summary):
        return {(limit.name, limit.group): limit.multiplier for limit in earlier.limits}
    name = os.fspath(earlier)
    try:
        stored = json.loads(remote.read(name) if remote.is_remote(name) else Path(name).read_bytes())
        return {(limit["name"], limit.get("group")): float(limit["multiplier"]) for limit in stored["limits"]}
    except FileNotFoundError:
        # So that the first night can run the same command as the others.
        notices.append(f"There is no {name} to warm-start from, so the search started cold.")
        return {}
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{name}: not a summary to warm-start from: {first_line(error)}") from None


def starting_point(earlier: Earlier, cells: Cells) -> np.ndarray | None:
    """Limits are matched by name and group. With no match the search starts cold."""
    keys = (
        [(cells.limits[limit].name, group) for limit, group in zip(cells.limit, cells.groups, strict=True)]
        if earlier
        else []
    )
    found = [earlier.get(key, math.nan) for key in keys]
    usable = np.array([0 <= value < 1e30 for value in found], bool)
    return np.where(usable, found, 0.0) if usable.any() else None
