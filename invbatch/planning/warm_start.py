"""Last night's multipliers as tonight's first guess."""

import json
import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..engine.caps import CapTable
from ..engine.search.progress import WarmStart
from ..spec.errors import InputError, PassingFailure
from ..spec.summary import Summary
from ..spec.wording import first_line
from ..tables import remote


class Earlier(NamedTuple):
    multipliers: dict[tuple[str, str | None], float]
    dual_value: float | None = None
    notices: Sequence[str] = ()


def read_multipliers(earlier: Summary | str | os.PathLike[str] | None) -> Earlier:
    """Return the multipliers of an earlier summary, or of its file. There are none without one."""
    if earlier is None:
        return Earlier({})
    if isinstance(earlier, Summary):
        return Earlier({(limit.name, limit.group): limit.multiplier for limit in earlier.limits}, earlier.dual_value)
    name = os.fspath(earlier)
    try:
        stored = json.loads(remote.read(name) if remote.is_remote(name) else Path(name).read_bytes())
        multipliers = {(limit["name"], limit.get("group")): float(limit["multiplier"]) for limit in stored["limits"]}
        return Earlier(multipliers, float(stored.get("dual_value", math.nan)))
    except FileNotFoundError:
        # So that the first night can run the same command as the others.
        return Earlier({}, notices=[f"There is no {name} to warm-start from, so the search started cold."])
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        kind = PassingFailure if remote.is_passing(error, name) else InputError
        raise kind(f"{name}: not a summary to warm-start from: {first_line(error)}") from None


def starting_point(earlier: Earlier, caps: CapTable) -> WarmStart | None:
    """Return earlier multipliers as a start for these caps, or None.

    Limits are matched by name and group. With no match the search starts cold.
    """
    if not earlier.multipliers:
        return None
    names = (caps.limits[limit].name for limit in caps.limit)
    found = [earlier.multipliers.get(key, math.nan) for key in zip(names, caps.groups, strict=True)]
    usable = np.array([0 <= value < 1e30 for value in found], bool)
    return WarmStart(np.where(usable, found, 0.0), earlier.dual_value or math.nan) if usable.any() else None
