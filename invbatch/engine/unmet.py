"""Saying which limits cannot be met, and what would do."""

import math
from collections.abc import Sequence

import numpy as np

from ..spec.errors import InfeasibleError
from ..spec.wording import counted, listed
from .caps import CapTable
from .search.infeasible import Unreachable

_SHOWN = 5


def explain(failure: Unreachable, table: CapTable) -> InfeasibleError:
    """Return the error that tells a user which limits cannot be met, and what would work."""
    least = table.reserves
    least[failure.alone] += failure.least
    alone = zip(failure.alone[:_SHOWN], failure.least, strict=False)
    lines = [_alone(table, cap, least, is_approached=usage == 0) for cap, usage in alone]
    lines += _rest(failure.alone, "cannot be met either.")
    for together in failure.proved[:_SHOWN]:
        lines.append(
            f"It is proved that these limits cannot be met together: {_named(table, together)}. Loosen one of them."
        )
    lines += _rest(failure.proved, "cannot be met together either.")
    for together in failure.given_up[:_SHOWN]:
        lines.append(
            f"The search gave up on {_named(table, together)}: it found no plan, and no proof that there is none."
        )
    lines += _rest(failure.given_up, "were given up too.")
    if any(table.groups[cap] is not None for cap in failure.caps[:_SHOWN]):
        lines.append('To plan every group anyway, with these caps loosened, set on_infeasible = "relax".')
    return InfeasibleError("\n".join(lines))


def loosening_notice(table: CapTable, loosened: CapTable) -> str:
    """Return the notice that lists the caps which differ between two tables."""
    moved = np.flatnonzero(loosened.amounts != table.amounts)
    changes = [
        f"{table.label(cap)} from {table.amounts[cap]:,.8g} to {loosened.amounts[cap]:,.8g}" for cap in moved[:_SHOWN]
    ]
    more = f" and {len(moved) - _SHOWN:,} more" if len(moved) > _SHOWN else ""
    return f"Loosened {counted(len(moved), 'cap')} that could not be met: {', '.join(changes)}{more}."


def _rest(failures: Sequence[np.ndarray] | np.ndarray, verdict: str) -> list[str]:
    return [f"{len(failures) - _SHOWN:,} more {verdict}"] if len(failures) > _SHOWN else []


def _named(table: CapTable, caps: np.ndarray) -> str:
    return listed(map(table.label, caps))


def _alone(table: CapTable, cap: int, least: np.ndarray, is_approached: bool) -> str:
    start = f"Limit {table.label(cap)} cannot be met"
    if table.is_floor[cap]:
        highest = math.floor(table.achieved(least)[cap] * 1e6) / 1e6
        best = "any floor below 1" if is_approached else f"a floor of at most {highest:g}"
        return f"{start}: its floor is {table.amounts[cap]:g}, and only {best} would work."
    needed = "any cap above {} would work" if is_approached else "the least cap that would work is {}"
    return f"{start}: its cap is {table.amounts[cap]:,.10g}, and {needed.format(_rounded_up(least[cap]))}."


def _rounded_up(value: float) -> str:
    """To eight digits, so that the figure works when it is pasted back."""
    if value <= 0:
        return "0"
    unit = 10.0 ** min(math.floor(math.log10(value)) - 7, 0)
    return f"{math.ceil(value * (1 - 2e-13) / unit) * unit:,.15g}"
