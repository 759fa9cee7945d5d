"""What the report says about the rows, gathered one partition at a time so that its size does not grow with them."""

from typing import Any, NamedTuple

import numpy as np
import polars as pl

from ...engine.catalogue import Part
from ...items.labels import as_labels
from ...items.reading import Reading
from ...run.answers import Decisions
from ...run.lookup import piece_names
from ...run.plan import plan_part
from ...run.solving import Solution

SHOWN = 10
_COSTS = ("cost", "cost_ordering", "cost_holding", "cost_shortage")
_FIGURES = (*_COSTS, "order_quantity", "reorder_point", "peak_stock", "fill_rate")


class Digest(NamedTuple):
    groups: pl.DataFrame  # The costs and row count of each group.
    dearest: pl.DataFrame
    squeezed: pl.DataFrame
    alerts: pl.DataFrame
    skipped: pl.DataFrame


def grouping_of(reading: Reading) -> str | None:
    """A limit's `by` column, else a key beyond the SKU, else the model."""
    names = [*(name for name in reading.labels if name != "model"), *list(reading.keys)[1:], *reading.labels]
    return next(iter(names), None)


def digest(solution: Solution) -> Digest:
    reading, decisions = solution.problem.items.reading, solution.decisions
    original = solution.problem.catalogue
    free = list(map(Decisions, original.assembly.prices(np.zeros(original.assembly.cap_count))))
    found = []
    for number in range(len(decisions)):
        some = slice(number, number + 1)
        # Rounding may have pinned the plan's blocks, so the policy without limits comes from the originals.
        unlimited = original.parts.subset(some).map(_without_limits, reading, each=free[some])
        found += solution.parts.subset(some).map(_of_part, reading, number, decisions[number], *unlimited)
    return _trimmed(Digest(*(pl.concat(frames) for frames in zip(*found, strict=True))))


def _without_limits(part: Part, reading: Reading, decisions: Decisions) -> pl.DataFrame:
    return plan_part(part, reading, False, decisions)[0].select(free_cost="cost", free_quantity="order_quantity")


def _of_part(part: Part, reading: Reading, number: int, decisions: Decisions, unlimited: pl.DataFrame) -> Digest:
    plan, piece, by = plan_part(part, reading, True, decisions)[0], part.context.piece, grouping_of(reading)
    demand = np.zeros(piece.rows)
    for block in part.blocks:
        demand[slice(None) if block.positions is None else block.positions] = block.inputs["demand"]
    optional: dict[str, Any] = {name: plan.get_column(name, default=None) for name in ("alert", "reason", "order_now")}
    kinds = {"alert": pl.String, "reason": pl.String, "order_now": pl.Float64}
    rows = plan.select(_FIGURES).hstack(unlimited).with_row_index("row")
    rows = rows.with_columns(
        *(pl.lit(column).cast(kinds[name]).alias(name) for name, column in optional.items()),
        name=piece_names(piece, list(reading.keys.values())),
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
        dearest=top(found.dearest, "cost"),
        squeezed=top(found.squeezed, "squeeze"),
        alerts=pl.concat(top(kind, "demand", SHOWN // 2) for kind in kinds).sort("alert", maintain_order=True),
        skipped=found.skipped.head(SHOWN),
    )


def by_supplier(lines: pl.DataFrame) -> pl.DataFrame:
    """Tonight's order for each, with what its limits added and cut; in value if there is one, or else in units."""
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
