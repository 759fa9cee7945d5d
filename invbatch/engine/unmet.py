"""Saying which limits cannot be met, and what would do."""

import math

import numpy as np

from ..spec.errors import InfeasibleError
from ..spec.wording import listed
from .caps import CapTable
from .search.infeasible import Unreachable

_SHOWN = 5


def explain(failure: Unreachable, table: CapTable) -> InfeasibleError:
    if failure.least is None:
        names = listed(map(table.label, failure.caps))
        if not failure.proven:
            return InfeasibleError(f"No plan was found that meets these limits together: {names}. Loosen one of them.")
        return InfeasibleError(f"These limits cannot be met together: {names}. Loosen one of them.")
    least = np.zeros(len(table.limit))
    least[failure.caps] = failure.least
    least += table.reserves
    lines = [
        _alone(table, cap, least, usage == 0) for cap, usage in zip(failure.caps[:_SHOWN], failure.least, strict=False)
    ]
    more = [f"{len(failure.caps) - _SHOWN:,} more cannot be met either."] if len(failure.caps) > _SHOWN else []
    return InfeasibleError("\n".join(lines + more))


def _alone(table: CapTable, cap: int, least: np.ndarray, approached: bool) -> str:
    start = f"Limit {table.label(cap)} cannot be met"
    if table.is_floor[cap]:
        best = (
            "any floor below 1"
            if approached
            else f"a floor of at most {math.floor(table.achieved(least)[cap] * 1e6) / 1e6:g}"
        )
        return f"{start}: its floor is {table.amounts[cap]:g}, and only {best} would work."
    needed = (
        f"any cap above {_rounded_up(least[cap])} would work"
        if approached
        else f"the least cap that would work is {_rounded_up(least[cap])}"
    )
    return f"{start}: its cap is {table.amounts[cap]:,.10g}, and {needed}."


def _rounded_up(value: float) -> str:
    if value <= 0:
        return "0"
    unit = 10.0 ** min(math.floor(math.log10(value)) - 7, 0)
    return f"{math.ceil(value * (1 - 2e-13) / unit) * unit:,.15g}"
