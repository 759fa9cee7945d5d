"""What the report says about the rows, gathered one partition at a time so that its size does not grow with them."""

import datetime
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from ...engine.arrays import filled
from ...engine.assembly import BlockPrices
from ...engine.catalogue import Part
from ...inputs.items.lookup import row_names
from ...inputs.labels import as_labels
from ...inputs.reading import Reading
from ...pipeline.night import Night
from ...pipeline.plan_table import plan_frame
from ...planning.policies import Figures, PlannedPart, planned_part

SHOWN = 10
_COSTS = ("cost", "cost_ordering", "cost_holding", "cost_shortage")
_FIGURES = (*_COSTS, "order_quantity", "reorder_point", "peak_stock", "fill_rate")


class Digest(NamedTuple):
    groups: pl.DataFrame  # The costs and row count of each group.
    most_costly: pl.DataFrame
    squeezed: pl.DataFrame
    alerts: pl.DataFrame
    skipped: pl.DataFrame


def grouping_of(reading: Reading) -> str | None:
    """Return the column to break costs down by: a limit's `by` column, else a key beyond the SKU, else the model."""
    names = [*reading.job.groupings, "supplier", *list(reading.keys)[1:], "model"]
    return next((name for name in names if name in reading.keys | reading.labels and name != "supplied_by"), None)


def digest(night: Night) -> Digest:
    """Return the totals and the leading rows of a night that was planned in detail."""
    problem = night.policies.problem
    reading = problem.items.reading
    # Rounding may have pinned the plan's blocks, so the policy without limits comes from the originals.
    original = problem.catalogue
    free = original.assembly.prices(np.zeros(original.assembly.cap_count))
    found = []
    for number in range(len(free)):
        some = slice(number, number + 1)
        unlimited = original.parts.subset(some).map(_without_limits, each=free[some])
        found += night.orders.parts.subset(some).map(_of_part, reading, problem.today.date, number, *unlimited)
    return _trimmed(Digest(*(pl.concat(frames) for frames in zip(*found, strict=True))))


def _without_limits(part: Part, prices: list[BlockPrices]) -> pl.DataFrame:
    free = planned_part(part, Figures.PLAN, prices)
    columns = {"free_cost": free.column("cost"), "free_quantity": free.column("order_quantity")}
    return pl.DataFrame(columns, nan_to_null=True)


def _of_part(part: PlannedPart, reading: Reading, today: datetime.date, number: int, unlimited: pl.DataFrame) -> Digest:
    plan = plan_frame(part, reading, True, today)
    piece = part.rows
    by = grouping_of(reading)
    demand = filled(part.gathered([planned.block.inputs["demand"] for planned in part.blocks], 0.0), piece.rows)
    optional: dict[str, Any] = {name: plan.get_column(name, default=None) for name in ("alert", "reason", "order_now")}
    kinds = {"alert": pl.String, "reason": pl.String, "order_now": pl.Float64}
    rows = plan.select(_FIGURES).hstack(unlimited).with_row_index("row")
    rows = rows.with_columns(
        *(pl.lit(column).cast(kinds[name]).alias(name) for name, column in optional.items()),
        name=row_names(piece, list(reading.keys.values())),
        group=as_labels(piece.load([(reading.keys | reading.labels)[by]]).to_series()) if by else pl.lit(""),
        part=number,
        demand=demand,
        count=pl.lit(1, pl.Int64),
        squeeze=pl.col("cost") - pl.col("free_cost"),
    )
    planned = rows.filter(pl.col("cost").is_not_null())
    squeezed = planned.filter(pl.col("squeeze") > 1e-9 * pl.col("cost"))
    return _trimmed(
        Digest(
            planned,
            planned.filter(pl.col("order_quantity") > 0),
            squeezed,
            rows.drop_nulls("alert"),
            rows.drop_nulls("reason"),
        )
    )


def _trimmed(found: Digest) -> Digest:
    def top(frame: pl.DataFrame, by: str, count: int = SHOWN) -> pl.DataFrame:
        order = {"by": [by, "part", "row"], "reverse": [False, True, True]}
        return frame.top_k(count, **order).sort(order["by"], descending=[True, False, False])  # type: ignore[arg-type]

    kinds = found.alerts.partition_by("alert") or [found.alerts]
    return Digest(
        groups=found.groups.group_by("group")
        .agg(pl.col(*_COSTS, "count").sum())
        .sort("cost", "group", descending=True),
        most_costly=top(found.most_costly, "cost"),
        squeezed=top(found.squeezed, "squeeze"),
        alerts=pl.concat(top(kind, "demand", SHOWN // 2) for kind in kinds).sort("alert", maintain_order=True),
        skipped=found.skipped.head(SHOWN),
    )


def by_supplier(lines: pl.DataFrame) -> pl.DataFrame:
    """Return each supplier's order, with what limits added and cut: in value if there is one, or else in units."""
    if "supplied_by" in lines.columns:
        lines = lines.filter(pl.col("supplied_by").is_null())
    now, before = (
        (pl.col("quantity"), pl.col("wanted"))
        if lines["value"].has_nulls()
        else (pl.col("value"), pl.col("wanted_value"))
    )
    supplier = as_labels(lines["supplier"]) if "supplier" in lines.columns else pl.lit("all")
    totals = (
        lines.with_columns(supplier=supplier)
        .group_by("supplier", maintain_order=True)
        .agg(
            lines=(pl.col("quantity") > 0).sum(),
            ordered=now.sum(),
            added=(now - before).filter(pl.col("quantity") > pl.col("wanted")).sum(),
            cut=(before - now).filter(pl.col("quantity") < pl.col("wanted")).sum(),
            reasons=pl.col("reason").drop_nulls().unique(maintain_order=True).str.join("; "),
        )
    )
    return totals.sort(pl.col("added").abs() + pl.col("cut").abs(), "ordered", descending=True, maintain_order=True)
