"""The report on a plan."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...inputs.items.lookup import NamedRow, find_items
from ...pipeline.night import Night
from ...planning.policies import Policies
from ...spec.summary import LimitSummary, Summary, most_costly_first
from ...spec.wording import Remark
from ..curve import MovingLimit
from ..explain.night import Explained, explain_rows
from ..explain.steps import has_many_lots
from . import charts
from .digest import digest, grouping_of
from .lines import script_data, table_row
from .lot_costs import cost_chart
from .pages import page
from .tonight import RISKS, Tonight, tonight_of

_MOST_LIMITS = 20
_MOST_CURVES = 3
_MOST_GROUPS = 12
_EXPLAINED = 3
_MOST_NAMED = 40
_MOST_SUPPLIERS = 200
_FACTORS = (0.9, 0.8, 0.7, 0.6, 1.1, 1.2, 1.35, 1.5)


def render(named: Sequence[str], night: Night) -> str:
    """Return the report on a night that was planned in detail. It explains the `named` items and a few more."""
    items = night.demand.items
    summary = night.summary
    asked = [item for sku in named for item in find_items(items, sku)]
    items.options.progress("Making the report")
    found = digest(night)
    period = items.reading.job.period
    most_costly = [NamedRow(*row) for row in found.most_costly.select("name", "part", "row").head(_EXPLAINED).rows()]
    shown = list(dict.fromkeys([*asked[:_MOST_NAMED], *most_costly]))
    job = items.reading.job
    today = night.policies.problem.today.date
    tonight = tonight_of(night) if night.orders.totals else None
    lines, risks = (
        (table.select("part", "row").rows() for table in (tonight.lines, tonight.risks)) if tonight else ([], [])
    )
    places = list(dict.fromkeys([*lines, *risks, *((item.part, item.row) for item in shown)]))
    explained = explain_rows(night, places)
    number = {place: index for index, place in enumerate(places)}
    on_orders = {limit.name: limit.by for limit in job.order_limits}
    limits = most_costly_first([limit for limit in summary.limits if limit.name not in on_orders])
    return page(
        "plan.html",
        source=items.source.name.rstrip("/").rpartition("/")[2].rpartition("\\")[2],
        summary=summary,
        period=period,
        today=today,
        has_breaks="price_breaks" in items.reading.fields,
        has_prices="unit_cost" in items.reading.fields,
        has_waste="shelf_life" in items.reading.fields,
        tonight=tonight and _tonight(tonight, summary, on_orders, number),
        rows=[table_row(line, job, today) for line in explained],
        listed=len(set(lines) | set(risks)),
        data=script_data(explained, today),
        warnings=[notice for notice in summary.notices if not isinstance(notice, Remark)],
        remarks=[notice for notice in summary.notices if isinstance(notice, Remark)],
        limits=limits[:_MOST_LIMITS],
        limit_count=len(limits),
        binding=sum(limit.multiplier > 0 for limit in limits),
        curves=[
            _curve(night.policies, name, period)
            for name in list(dict.fromkeys(limit.name for limit in limits))[:_MOST_CURVES]
        ],
        totals=found.groups.drop("group").sum().row(0, named=True),
        grouping=grouping_of(items.reading),
        group_count=found.groups.height,
        groups=found.groups.head(_MOST_GROUPS).to_dicts(),
        **{name: getattr(found, name).to_dicts() for name in ("most_costly", "squeezed", "skipped")},
        explained=[_why(night, item, number[item[1:]], explained) for item in shown],
        unexplained=max(len(asked) - _MOST_NAMED, 0),
    )


def _tonight(
    found: Tonight, summary: Summary, on_orders: dict[str, str | None], number: dict[tuple[int, int], int]
) -> dict[str, Any]:
    """`on_orders` has the `by` of each limit on tonight's order."""
    limits = [limit for limit in summary.limits if limit.name in on_orders]
    by_supplier: dict[str | None, list[LimitSummary]] = {}
    for limit in limits:
        if on_orders[limit.name] == "supplier":
            by_supplier.setdefault(limit.group, []).append(limit)
    others = most_costly_first([limit for limit in limits if on_orders[limit.name] != "supplier"])
    purchases = found.purchases.head(_MOST_SUPPLIERS).to_dicts()
    return {
        "purchases": [row | {"limits": by_supplier.get(row["supplier"], [])} for row in purchases],
        "supplier_count": found.purchases.height,
        "totals": found.purchases.drop("supplier").sum().row(0, named=True),
        "has_limits": bool(limits),
        "has_supplier_limits": bool(by_supplier),
        "transfers": found.transfers.head(_MOST_SUPPLIERS).to_dicts(),
        "lane_count": found.transfers.height,
        "transfer_count": found.transfers["lines"].sum(),
        "limits": others[:_MOST_GROUPS],
        "limit_count": len(others),
        "risks": [
            row | {"what": RISKS[row["risk"]], "line": number[row["part"], row["row"]]}
            for row in found.risks.to_dicts()
        ],
        "counts": [row | {"what": RISKS[row["risk"]]} for row in found.counts.to_dicts()],
        "risk_count": found.counts["count"].sum(),
        "line_count": found.line_count,
        "lines_shown": found.lines.height,
    }


def _why(night: Night, item: NamedRow, line: int, explained: list[Explained]) -> dict[str, Any]:
    """Other lots make a curve only where an order is one lot, and the row is free to choose it."""
    facts, _, explanation = explained[line]
    job = night.demand.items.reading.job
    has_curve = facts.plan["order_quantity"] and facts.plan["orders"] and not facts.figures["is_source"]
    chart = cost_chart(night, item, facts.plan, job.period) if has_curve and not has_many_lots(facts, job) else None
    return {"name": item.name, "headline": explanation.headline, "line": line, "chart": chart}


def _curve(solution: Policies, name: str, period: str) -> dict[str, Any]:
    moving = MovingLimit(solution.as_posed, name)
    here = solution.summary
    factors = _FACTORS if moving.size else ()
    found = moving.solutions([moving.value_at(factor) for factor in factors])
    points = {factor: other.summary for factor, other in zip(factors, found, strict=True) if other} | {1.0: here}
    ordered = sorted(points)
    x = [moving.value_at(factor) for factor in ordered]
    axis = "x" * moving.is_floor
    drawn = []
    for field, label, shares in (("cost", f"cost per {period}", ""), ("fill_rate", "fill rate", "y")):
        values = [getattr(points[factor], field) for factor in ordered]
        if len(x) > 1 and (field == "cost" or (np.ptp(values) > 1e-9 and not moving.is_floor)):
            mark = (moving.value_at(1.0), getattr(here, field))
            drawn.append(charts.line_chart(x, {label: values}, moving.column, label, mark, axis + shares))
    steps = [
        (word, moving.value_at(factor), points.get(factor))
        for word, factor in (("less", 0.9), ("more", 1.1))
        if factors
    ]
    return {"name": name, "is_floor": moving.is_floor, "steps": steps, "charts": drawn}
