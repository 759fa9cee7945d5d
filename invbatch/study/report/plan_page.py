"""The report on a plan."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...inputs.items.lookup import NamedRow, find_items
from ...pipeline.night import Night
from ...planning.policies import Policies
from ...spec.summary import most_costly_first
from ..curve import MovingLimit
from . import charts
from .digest import by_supplier, digest, grouping_of
from .pages import page
from .why import explain

_MOST_LIMITS = 20
_MOST_CURVES = 3
_MOST_GROUPS = 12
_EXPLAINED = 3
_MOST_NAMED = 40
_MOST_SUPPLIERS = 40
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
    explained = list(dict.fromkeys([*asked[:_MOST_NAMED], *most_costly]))
    tonight = {limit.name for limit in items.reading.job.order_limits}
    limits = most_costly_first([limit for limit in summary.limits if limit.name not in tonight])
    order_caps = most_costly_first(
        [limit for limit in summary.limits if limit.name in tonight and limit.cap is not None]
    )
    suppliers = by_supplier(night.orders.lines) if tonight and night.orders.lines is not None else None
    return page(
        "plan.html",
        source=items.source.name.rstrip("/").rpartition("/")[2],
        summary=summary,
        period=period,
        has_breaks="price_breaks" in items.reading.fields,
        limits=limits[:_MOST_LIMITS],
        limit_count=len(limits),
        order_caps=order_caps[:_MOST_GROUPS],
        suppliers=None if suppliers is None else suppliers.head(_MOST_SUPPLIERS).to_dicts(),
        supplier_count=0 if suppliers is None else suppliers.height,
        binding=sum(limit.multiplier > 0 for limit in limits),
        curves=[
            _curve(night.policies, name, period)
            for name in list(dict.fromkeys(limit.name for limit in limits))[:_MOST_CURVES]
        ],
        totals=found.groups.drop("group").sum().row(0, named=True),
        grouping=grouping_of(items.reading),
        group_count=found.groups.height,
        groups=found.groups.head(_MOST_GROUPS).to_dicts(),
        **{name: getattr(found, name).to_dicts() for name in ("most_costly", "squeezed", "alerts", "skipped")},
        explained=[explain(night, item) for item in explained],
        unexplained=max(len(asked) - _MOST_NAMED, 0),
    )


def _curve(solution: Policies, name: str, period: str) -> dict[str, Any]:
    moving = MovingLimit(solution.problem, name)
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
