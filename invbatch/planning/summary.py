"""The summary of a plan, from the sums of the pass that wrote it."""

from typing import NamedTuple

import numpy as np

from invbatch_kernels import layout

from ..engine.arrays import filled, rows_where, take
from ..engine.caps import CapTable
from ..engine.catalogue import Catalogue
from ..engine.search.problem import Optimum
from ..inputs.items.partitions import Items
from ..models import MODELS
from ..spec.summary import CAP_TOLERANCE, FORMAT_VERSION, Summary
from ..system.partitions import Partitions
from .oddities import Oddities, oddities, oddity_notices
from .policies import PlannedPart

OPTIMAL_GAP = 1e-6  # The most that a plan called optimal may have.
WIDE_GAP = 0.01  # Beyond it, a planner should know.
_SUM_ERROR = 1e-10  # Share of the cost. The bound and the cost are summed in different orders.


class _PartTotals(NamedTuple):
    sums: list[np.ndarray]  # Of each block.
    oddities: np.ndarray
    discontinued: int
    passed_on: float  # Demand that a source meets for the rows below it,
    transferred: float  # and the value of what rows get from their sources.


def summarise(optimum: Optimum[Catalogue], parts: Partitions, caps: CapTable, items: Items) -> Summary | None:
    """Return the summary of some planned partitions, or None if they break a limit."""
    catalogue = optimum.plan.problem
    reading = items.reading
    found = parts.map(_totals, reading.job.period)
    sums = catalogue.assembly.add_up([part.sums for part in found])
    total = dict(zip(layout.TOTAL_NAMES, sums.tolist(), strict=False))
    total["demand"] -= sum(part.passed_on for part in found)
    total["purchases"] -= sum(part.transferred for part in found)
    usage = sums[layout.TOTALS :][: catalogue.assembly.cap_count]
    if not np.isfinite(sums).all() or (usage + caps.reserves > caps.stated * (1 + CAP_TOLERANCE)).any():
        return None
    cost = total["cost"]
    is_proven = all(block.is_proven for block in catalogue.assembly.profiles)
    bound = _bound(optimum, cost, is_proven)
    gap = (cost - bound) / abs(cost) if cost else 0.0
    discontinued = sum(part.discontinued for part in found)
    counts = {
        "ok": total["rows"] - total["no_demand"] - total["no_stock"],
        "no_demand": total["no_demand"] - discontinued,
        "no_stock": total["no_stock"],
        "discontinued": discontinued,
        "invalid": items.table.rows - total["rows"],
    }
    limits = caps.summaries(usage, optimum.multipliers)
    odd = Oddities(*np.sum([part.oddities for part in found], axis=0))
    return Summary(
        format_version=FORMAT_VERSION,
        status="optimal" if 0 <= gap <= OPTIMAL_GAP else "feasible",
        rows=items.table.rows,
        rows_by_status={status: int(count) for status, count in counts.items() if count},
        cost=cost,
        purchase_cost=total["purchases"] if "unit_cost" in reading.fields else None,
        fill_rate=max(1 - total["shortage"] / total["demand"], 0.0) if total["demand"] else 1.0,
        lower_bound=bound,
        gap=gap,
        passes=catalogue.meter.passes,
        limits=limits,
        bound_proven=is_proven and gap >= 0,
        dual_value=optimum.dual_value if np.isfinite(optimum.dual_value) else None,
        notices=[*_gap_notices(gap), *oddity_notices(odd, reading.job, limits)],
    )


def _bound(optimum: Optimum[Catalogue], cost: float, is_proven: bool) -> float:
    """The search keeps the highest bound that any sweep gave, and a sweep that misses a row's minimum gives too much.

    Where minima are not proved, a cheaper plan shows that to have happened, and the bound at the plan's own
    multipliers stands in. Where they are proved it is a fault, and is left to be seen.
    """
    if optimum.bound > cost and not is_proven:
        return float(np.fmin(optimum.dual_value, cost))
    return cost if 0 < optimum.bound - cost <= _SUM_ERROR * abs(cost) else float(optimum.bound)


def _totals(part: PlannedPart, period: str) -> _PartTotals:
    found = np.array(Oddities())
    for planned in part.blocks:
        if planned.columns and MODELS[planned.block.model].is_uncertain:
            found += oddities(planned.block, planned.columns, period)
    discontinued = sum(
        len(rows_where(planned.inputs.life.is_discontinued, planned.block.count)) for planned in part.blocks
    )
    passed_on = transferred = 0.0
    for block in (planned.block for planned in part.blocks if part.families):
        demand = filled(block.inputs["demand"], block.count)
        passed_on += float((demand - block.customer_demand * (demand > 0)).sum())
        is_supplied = take(part.is_supplied, block.positions)
        transferred += float((demand * block.inputs.get("unit_cost", 0.0) * is_supplied).sum())
    return _PartTotals([planned.sums for planned in part.blocks], found, discontinued, passed_on, transferred)


def _gap_notices(gap: float) -> list[str]:
    if gap < 0:
        return [f"The bound is above the plan's cost by {-gap:.2g} of it: some row's search missed its minimum."]
    if gap > WIDE_GAP:
        return [f"The gap is {gap:.1%}: the plan may cost that much more than the best, and the search cannot tell."]
    return []
