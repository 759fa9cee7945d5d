"""Saying which limits cannot be met, and what would do."""

import math

import numpy as np

from ..errors import InfeasibleError, listed
from ..search.infeasible import Unreachable
from .cells import Cells

_SHOWN = 5


def explain(failure: Unreachable, cells: Cells) -> InfeasibleError:
    if failure.least is None:
        names = listed(map(cells.label, failure.cells))
        if not failure.proven:
            return InfeasibleError(f"No plan was found that meets these limits together: {names}. Loosen one of them.")
        return InfeasibleError(f"These limits cannot be met together: {names}. Loosen one of them.")
    least = np.zeros(len(cells.limit))
    least[failure.cells] = failure.least
    least += cells.reserves
    lines = [
        _alone(cells, cell, least, own == 0) for cell, own in zip(failure.cells[:_SHOWN], failure.least, strict=False)
    ]
    more = [f"{len(failure.cells) - _SHOWN:,} more cannot be met either."] if len(failure.cells) > _SHOWN else []
    return InfeasibleError("\n".join(lines + more))


def _alone(cells: Cells, cell: int, least: np.ndarray, approached: bool) -> str:
    start = f"Limit {cells.label(cell)} cannot be met"
    if cells.is_floor[cell]:
        best = (
            "any floor below 1"
            if approached
            else f"a floor of at most {math.floor(cells.achieved(least)[cell] * 1e6) / 1e6:g}"
        )
        return f"{start}: its floor is {cells.amounts[cell]:g}, and only {best} would work."
    needed = (
        f"any cap above {_rounded_up(least[cell])} would work"
        if approached
        else f"the least cap that would work is {_rounded_up(least[cell])}"
    )
    return f"{start}: its cap is {cells.amounts[cell]:,.10g}, and {needed}."


def _rounded_up(value: float) -> str:
    if value <= 0:
        return "0"
    unit = 10.0 ** min(math.floor(math.log10(value)) - 7, 0)
    return f"{math.ceil(value * (1 - 2e-13) / unit) * unit:,.15g}"
