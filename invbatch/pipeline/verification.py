"""The final check: the rows that are about to be written, against the summary and the job.

It reads the items again, and adds up the plan's own columns. It uses none of the engine's sums, groups or caps,
though it numbers its own groups with the engine's `factorise_column`.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import polars as pl

from invbatch_kernels.native import Kernel

from ..engine.arrays import Column, anywhere, filled, or_else, rows_where
from ..engine.numbering import factorise_column
from ..inputs.faults import Faults
from ..inputs.items.breaks import price_paid, read_breaks
from ..inputs.items.network import sources_named
from ..inputs.labels import as_labels
from ..inputs.reading import Reading
from ..inputs.values import Values
from ..models import MODELS
from ..models.shared import POINT_BOUNDS
from ..planning.policies import STATUSES, PlannedPart
from ..spec.columns import SMALLEST, TOLERANCE
from ..spec.errors import FailedCheck
from ..spec.limit import Limit, bound_of
from ..spec.summary import CAP_TOLERANCE, Summary
from ..spec.wording import listed

_ADD_PRODUCTS = Kernel("scans:add_products")
_AGREEMENT = 1e-9  # The share by which two sums of the same numbers may differ.
_FLOOR_TOLERANCE = 1e-6  # A kernel finds the policy on a row's own floor to about this.
_DERIVED_WEIGHTS = ("demand", "holding_cost")  # A model may work these out from other columns.


class Tally(NamedTuple):
    """What some rows of the plan add up to."""

    totals: dict[str, float]
    usage: dict[str, pl.DataFrame]  # For each limit, `used` by `group`.


def tally(plan: pl.DataFrame, part: PlannedPart, reading: Reading) -> Tally:
    """Check each of a partition's rows against its own rules, and return their totals. Raises `FailedCheck`."""
    rows = _Rows(plan, part, reading)
    with np.errstate(all="ignore"):
        _check_rules(rows)
        return Tally(
            _totals(rows), {limit.name: rows.by_group(limit, _usage(rows, limit)) for limit in reading.job.limits}
        )


def verify(
    tallies: Sequence[Tally], summary: Summary, reserves: Mapping[str, Iterable[float]], lines: pl.DataFrame | None
) -> None:
    """Raise `FailedCheck` unless the tallies give the summary's figures, within its limits.

    `reserves` has, for each group of a chance limit, the part of its `used` that no row accounts for. `lines` has the
    orders to place.
    """
    totals: Counter[str] = Counter()
    for found in tallies:
        totals.update(found.totals)
    stated: dict[str, float | None] = {"rows": summary.rows, "cost": summary.cost, "order lines": summary.order_lines}
    stated |= {f"{status} rows": summary.rows_by_status.get(status, 0) for status in STATUSES}
    stated |= {f"{alert} alerts": count for alert, count in (summary.alerts or {}).items()}
    stated["order value"] = summary.order_value
    for name, figure in stated.items():
        if figure is not None:
            _require_equal(name, totals[name], figure)
    if totals["demand"]:
        _require_equal("fill rate", 1 - totals["units short"] / totals["demand"], summary.fill_rate, size=1.0)
    if lines is not None:
        _require_equal("listed lines", totals["order lines"], lines.height)
        _require_equal("listed units", totals["order units"], float(lines["quantity"].sum()))
    _verify_limits(tallies, summary, {name: iter(amounts) for name, amounts in reserves.items()})


def _verify_limits(tallies: Sequence[Tally], summary: Summary, reserves: dict[str, Iterator[float]]) -> None:
    used = {}
    for name in tallies[0].usage:
        by_group = (
            pl.concat(found.usage[name] for found in tallies if found.usage).group_by("group").agg(pl.col("used").sum())
        )
        used[name] = dict(by_group.iter_rows())
    for limit in summary.limits:
        name = f"limit {limit.name!r}" + ("" if limit.group is None else f" ({limit.group})")
        reserve = next(reserves[limit.name]) if limit.name in reserves else 0.0
        _require_equal(
            f"the usage of {name}", used[limit.name].pop(limit.group, 0.0) + reserve, limit.used, abs(reserve)
        )
        placed = limit.placed or 0.0
        if limit.cap is not None and limit.used > max(limit.cap * (1 + CAP_TOLERANCE) - placed, 0.0):
            raise FailedCheck(f"{name} uses {limit.used!r}, above its cap of {limit.cap!r}")
        if limit.used > 0 and limit.used + placed < (limit.minimum or 0.0) * (1 - _AGREEMENT):
            raise FailedCheck(f"{name} orders {limit.used!r}, under its minimum of {limit.minimum!r}")
    for name, groups in used.items():
        if unlisted := [group for group, amount in groups.items() if amount]:
            raise FailedCheck(f"limit {name!r} has no entry for {listed(unlisted)}")


def _require_equal(name: str, found: float, stated: float, size: float = 0.0) -> None:
    if not abs(found - stated) <= _AGREEMENT * (abs(stated) + size) + SMALLEST:
        raise FailedCheck(f"its rows give {found:.12g} for {name}, and the summary has {stated:.12g}")


class _Rows:
    """One partition: the plan's columns beside the items' own."""

    def __init__(self, plan: pl.DataFrame, part: PlannedPart, reading: Reading) -> None:
        self.plan = plan
        self.part = part
        self.may_fall_short = "model" in reading.labels or MODELS[reading.job.model].may_fall_short
        names = ["min_quantity", "max_quantity", "pack_size", "min_fill_rate", *POINT_BOUNDS, *reading.job.weights]
        names += ["unit_cost", "price_breaks", "holding_cost", "holding_rate"] if part.has_orders else []
        columns = [
            *reading.columns(names),
            *(reading.labels[by] for by in (*reading.job.groupings, "supplied_by") if by in reading.labels),
        ]
        frame = part.rows.load(list(dict.fromkeys(columns))) if columns else pl.DataFrame()
        self.items = Values(frame, reading, Faults(part.rows.input_rows), None, "")

    def figure(self, name: str) -> Column:
        """From the plan if it has that column, and otherwise from the policies behind it. An invalid row has 0."""
        if name in self.plan.columns:
            column = self.plan[name]
            return (column.fill_null(0.0) if column.has_nulls() else column).to_numpy()
        return self.part.column(name, 0.0)

    def model_input(self, name: str) -> Column:
        return self.part.gathered([planned.block.inputs[name] for planned in self.part.blocks], 0.0)

    @cached_property
    def is_bought(self) -> Column:
        column = self.items.reading.labels.get("supplied_by")
        return sources_named(self.items.cells(column)).is_null().to_numpy() if column else np.True_

    @cached_property
    def order_value(self) -> np.ndarray:
        order = self.figure("order_now")
        breaks = read_breaks(self.items, self.items.optional("pack_size", 0.0))
        return order * price_paid(self.items.optional("unit_cost", 0.0), breaks.tiers, order)

    def by_group(self, limit: Limit, terms: tuple[Column, Column]) -> pl.DataFrame:
        """The sum of weight times measure in each group."""
        weight, measure = (
            filled(column, self.plan.height) if np.ndim(column) or limit.by else column for column in terms
        )
        if limit.by is None:
            used = (
                np.einsum("i,i", weight, measure)
                if np.ndim(weight) and np.ndim(measure)
                else filled(weight * measure, self.plan.height).sum()
            )
            return pl.DataFrame({"group": [None], "used": [used]}, {"group": pl.String, "used": pl.Float64})
        default = self.items.job.defaults.get(limit.by)
        column = self.items.reading.labels.get(limit.by)
        groups = self.items.cells(column) if column else pl.repeat(None, self.plan.height, dtype=pl.String, eager=True)
        groups = sources_named(groups) if limit.by == "supplied_by" else groups
        codes, firsts = factorise_column(groups)
        labels = as_labels(groups.gather(firsts)).fill_null(str(default))
        sums = np.zeros(len(firsts))
        _ADD_PRODUCTS(codes, *(np.ascontiguousarray(column, float) for column in (weight, measure)), len(codes), sums)
        return pl.DataFrame({"group": labels, "used": sums})


def _totals(rows: _Rows) -> dict[str, float]:
    plan = rows.plan
    totals: dict[str, float] = {"rows": plan.height, "cost": float(plan["cost"].sum())}
    totals |= {f"{status} rows": count for status, count in _counts(plan["status"])}
    if rows.may_fall_short:
        blocks = (planned.block for planned in rows.part.blocks)
        demand = filled(
            rows.part.gathered([block.customer_demand * (block.inputs["demand"] > 0) for block in blocks], 0.0),
            plan.height,
        )
        totals |= {"demand": demand.sum(), "units short": (demand * (1 - rows.figure("fill_rate"))).sum()}
    if rows.part.has_orders:
        order = rows.figure("order_now")
        totals |= {
            "order lines": int(np.count_nonzero(order)),
            "order units": order.sum(),
            "order value": (rows.order_value * rows.is_bought).sum(),
        }
        totals |= {f"{alert} alerts": count for alert, count in _counts(plan["alert"].drop_nulls())}
    return totals


def _counts(words: pl.Series) -> list[tuple[str, int]]:
    """A column that is known to be sorted, as a constant is, need not be read to see that it has one word."""
    if len(words) and words.flags["SORTED_ASC"] and words[0] == words[-1]:
        return [(words[0], len(words))]
    return words.value_counts().rows()


def _usage(rows: _Rows, limit: Limit) -> tuple[Column, Column]:
    """Each row's weight and measure."""
    is_counted = rows.is_bought != (limit.by == "supplied_by")
    if limit.measure == "order_now" and limit.weight == "unit_cost":
        return is_counted * 1.0, rows.order_value
    weight = 1.0
    if limit.weight in _DERIVED_WEIGHTS:
        weight = rows.model_input(limit.weight)
    elif limit.weight:
        weight = rows.items.optional(limit.weight, 0.0)
    if limit.weight == "unit_cost" and limit.measure != "fill_rate" and "unit_price" in rows.plan.columns:
        weight = or_else(rows.plan["unit_price"].to_numpy(), weight)
    measure = rows.figure("shortage" if limit.measure == "fill_rate" else limit.measure)
    measure = measure * is_counted if limit.measure == "order_now" else measure
    if bound_of(limit) == "markov" and limit.confidence:
        measure = limit.confidence * measure + (1 - limit.confidence) * rows.figure("lost")
    return weight, measure if limit.exponent is None else measure**limit.exponent


def _check_rules(rows: _Rows) -> None:
    items = rows.items
    for name in ("order_quantity", "order_now") if rows.part.has_orders else ("order_quantity",):
        units = rows.figure(name)
        if items.has("pack_size"):
            packs = units / items.given("pack_size")
            _refuse(rows, np.abs(packs - np.round(packs)) > TOLERANCE * packs, f"{name} is not in whole packs")
        if items.has("min_quantity"):
            is_small = (units > 0) & (units < items.given("min_quantity") * (1 - 2 * TOLERANCE))
            _refuse(rows, is_small, f"{name} is under min_quantity")
    if rows.part.has_orders and rows.part.families:
        sent = rows.part.families.network.to_sources(np.nan_to_num(rows.figure("ship_now")))
        stocks = (planned.inputs.stock for planned in rows.part.blocks)
        held = rows.part.gathered([stock.net + stock.to_ship for stock in stocks if stock], 0.0)
        _refuse(rows, sent > np.maximum(held, 0.0) * (1 + 2 * TOLERANCE), "ship_now passes the stock of the source")
    if items.has("max_quantity"):
        is_large = rows.figure("order_quantity") > items.given("max_quantity") * (1 + 2 * TOLERANCE)
        _refuse(rows, is_large, "order_quantity is above max_quantity")
    if any(map(items.has, POINT_BOUNDS)):
        point = rows.plan["reorder_point"].to_numpy()
        slack = _FLOOR_TOLERANCE * (1 + np.abs(point))
        is_outside = (point < items.given("min_reorder_point") - slack) | (
            point > items.given("max_reorder_point") + slack
        )
        _refuse(rows, is_outside & (rows.figure("order_quantity") > 0), "reorder_point is outside its bounds")
    if items.has("min_fill_rate"):
        blocks = (planned.block for planned in rows.part.blocks)
        has_floor = (
            rows.part.gathered([("short_share" in block.inputs) * block.customer_demand for block in blocks], 0.0) > 0
        )
        is_low = rows.figure("fill_rate") < items.given("min_fill_rate") - _FLOOR_TOLERANCE
        _refuse(rows, has_floor & is_low, "fill_rate is under min_fill_rate")


def _refuse(rows: _Rows, is_broken: Column, rule: str) -> None:
    if anywhere(is_broken):
        first = rows.part.rows.in_input(rows_where(is_broken, rows.plan.height))[0]
        raise FailedCheck(f"{rule} in row {first + 1}")
