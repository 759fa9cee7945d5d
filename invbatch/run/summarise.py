"""The summary of a plan, from the sums of the pass that wrote it."""

import numpy as np

from invbatch_kernels import layout

from ..engine.caps import CapTable
from ..engine.catalogue import Catalogue
from ..engine.search.problem import Optimum
from ..items.reading import Reading
from ..ordering.tonight import ALERTS
from ..spec.summary import FORMAT_VERSION, Summary
from .answers import STATUSES, Totals
from .oddities import Oddities, oddity_notices

OPTIMAL_GAP, WIDE_GAP = 1e-6, 0.01
_SUM_ERROR = 1e-10


def summarise(
    optimum: Optimum[Catalogue], totals: list[Totals], caps: CapTable, reading: Reading, rows: int
) -> Summary | None:
    """None if the plan breaks a limit."""
    catalogue = optimum.plan.problem
    sums = catalogue.assembly.add_up([part.sums for part in totals])
    total = dict(zip(layout.TOTAL_NAMES, sums.tolist(), strict=False))
    usage = sums[layout.TOTALS :][: catalogue.assembly.cap_count]
    if not np.isfinite(sums).all() or (usage + caps.reserves > caps.stated * (1 + 1e-12)).any():
        return None
    cost, unstocked = total["cost"], (total["no_demand"], total["no_stock"])
    # The bound and the cost are summed in different orders. Any more than that explains is left to be seen.
    bound = cost if 0 < optimum.bound - cost <= _SUM_ERROR * abs(cost) else float(optimum.bound)
    gap = (cost - bound) / abs(cost) if cost else 0.0
    counts = (total["rows"] - sum(unstocked), *unstocked, rows - total["rows"])
    has_stock, has_prices = "on_hand" in reading.fields, "unit_cost" in reading.fields
    may_hold = any(limit.minimum is not None for limit in reading.job.limits)
    lines, value, *alerts = sum(part.tonight for part in totals).tolist()  # type: ignore[union-attr]
    limits, odd = (
        caps.summaries(usage, optimum.multipliers),
        Oddities(*np.sum([part.oddities for part in totals], axis=0)),
    )
    return Summary(
        format_version=FORMAT_VERSION,
        status="optimal" if 0 <= gap <= OPTIMAL_GAP else "feasible",
        rows=rows,
        rows_by_status={status: int(count) for status, count in zip(STATUSES, counts, strict=True) if count},
        cost=cost,
        purchase_cost=total["purchases"] if has_prices else None,
        fill_rate=max(1 - total["shortage"] / total["demand"], 0.0) if total["demand"] else 1.0,
        lower_bound=bound,
        gap=gap,
        passes=catalogue.meter.passes,
        limits=limits,
        order_lines=int(lines) if has_stock else None,
        order_value=value if has_stock and has_prices else None,
        alerts={name: int(count) for name, count in zip(ALERTS, alerts, strict=True) if name != "held" or may_hold}
        if has_stock
        else None,
        bound_proven=all(block.is_proven for block in catalogue.assembly.profiles) and gap >= 0,
        dual_value=optimum.dual_value if np.isfinite(optimum.dual_value) else None,
        notices=[*_gap_notices(gap), *oddity_notices(odd, reading.job, limits)],
    )


def _gap_notices(gap: float) -> list[str]:
    if gap < 0:
        return [f"The bound is above the plan's cost by {-gap:.2g} of it: some row's search missed its minimum."]
    if gap > WIDE_GAP:
        return [f"The gap is {gap:.1%}: the plan may cost that much more than the best, and the search cannot tell."]
    return []
