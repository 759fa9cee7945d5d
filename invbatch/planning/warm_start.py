"""An earlier night's summary, and its multipliers as tonight's first guess."""

import json
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..engine.caps import CapTable
from ..engine.search.progress import WarmStart
from ..spec.errors import InputError, PassingFailure
from ..spec.summary import Summary
from ..spec.wording import first_line
from ..tables import remote


class Earlier(NamedTuple):
    name: str
    multipliers: dict[tuple[str, str | None], float]
    dual_value: float | None = None
    rows: int = 0
    inputs: Mapping[str, Mapping[str, Any]] | None = None  # The control totals. None if the file is not there.
    calibration: Mapping[str, Any] | None = None
    cost: float = math.nan


def read_earlier(earlier: Summary | str | os.PathLike[str]) -> Earlier:
    """Return what a night can use of an earlier summary, or of its file."""
    if isinstance(earlier, Summary):
        multipliers = {(limit.name, limit.group): limit.multiplier for limit in earlier.limits}
        kept = earlier.dual_value, earlier.rows, earlier.inputs, earlier.calibration, earlier.cost
        return Earlier("the earlier summary", multipliers, *kept)
    name = os.fspath(earlier)
    try:
        stored = json.loads(remote.read(name) if remote.is_remote(name) else Path(name).read_bytes())
        multipliers = {(limit["name"], limit.get("group")): float(limit["multiplier"]) for limit in stored["limits"]}
        inputs = {table: dict(totals) for table, totals in stored.get("inputs", {}).items()}
        dual_value, cost = (float(stored.get(field, math.nan)) for field in ("dual_value", "cost"))
        calibration = dict(stored.get("calibration", {}))
        return Earlier(name, multipliers, dual_value, int(stored.get("rows", 0)), inputs, calibration, cost)
    except FileNotFoundError:  # So that the first night can run the same command as the others.
        return Earlier(name, {})
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        kind = PassingFailure if remote.is_passing(error, name) else InputError
        raise kind(f"{name}: not a summary of an earlier night: {first_line(error)}") from None


def starting_point(earlier: Earlier | None, caps: CapTable) -> WarmStart | None:
    """Return earlier multipliers as a start for these caps, or None.

    Limits are matched by name and group. With no match the search starts cold.
    """
    if not earlier or not earlier.multipliers:
        return None
    names = (caps.limits[limit].name for limit in caps.limit)
    found = [earlier.multipliers.get(key, math.nan) for key in zip(names, caps.groups, strict=True)]
    usable = np.array([0 <= value < 1e30 for value in found], bool)
    return WarmStart(np.where(usable, found, 0.0), earlier.dual_value or math.nan) if usable.any() else None
