"""What the report says about the rows, gathered one partition at a time so that its size does not grow with them."""

import datetime
from typing import NamedTuple

import numpy as np
import polars as pl

from ...engine.arrays import filled
from ...engine.assembly import BlockPrices
from ...engine.catalogue import Part
from ...inputs.items.lookup import row_names
from ...inputs.labels import as_labels
from ...inputs.reading import Reading
from ...ordering.worth import price_of
from ...pipeline.night import Night
from ...pipeline.plan_table import plan_frame
from ...planning.policies import Figures, PlannedPart, planned_part

SHOWN = 10
_COSTS = ("cost", "cost_ordering", "cost_holding", "cost_shortage", "cost_waste")
_SQUEEZED = 0.98  # Of its peak stock without caps. Less of a difference is only that of a search.
_FIGURES = (*_COSTS, "order_quantity", "reorder_point", "peak_stock", "fill_rate")


class Digest(NamedTuple):
    groups: pl.DataFrame  # The costs and row count of each group.
    most_costly: pl.DataFrame
    squeezed: pl.DataFrame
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
    # Without a floor most items would not be stocked at all, so only the caps are lifted.
    caps = problem.caps
    is_floor = np.array([limit.measure == "fill_rate" for limit in caps.limits], bool)[caps.limit]
    multipliers = night.policies.optimum.multipliers
    free = original.assembly.prices(multipliers * is_floor)
    has_caps = bool(multipliers[~is_floor].any())
    found = []
    for number in range(len(free)):
        some = slice(number, number + 1)
        unlimited = original.parts.subset(some).map(_without_limits, each=free[some]) if has_caps else [None]
        found += night.orders.parts.subset(some).map(_of_part, reading, problem.today.date, number, *unlimited)
    return _trimmed(Digest(*(pl.concat(frames) for frames in zip(*found, strict=True))))


def _without_limits(part: Part, prices: list[BlockPrices]) -> dict[str, np.ndarray]:
    return _policies(planned_part(part, Figures.DETAIL, prices))


def _policies(part: PlannedPart) -> dict[str, np.ndarray]:
    """The `burden` is the cost, with what the floors charge for a shortage."""
    charges = [
        price_of(planned, "shortage", np.arange(planned.block.count)) * planned.columns["shortage"]
        for planned in part.blocks
    ]
    columns = {name: part.column(name) for name in ("order_quantity", "peak_stock", "fill_rate")}
    columns["burden"] = part.column("cost") + part.gathered(charges)
    return {name: filled(column, part.rows.rows) for name, column in columns.items()}


def _of_part(
    part: PlannedPart, reading: Reading, today: datetime.date, number: int, unlimited: dict[str, np.ndarray] | None
) -> Digest:
    plan = plan_frame(part, reading, True, today)
    piece = part.rows
    by = grouping_of(reading)
    own = _policies(part)
    free = unlimited or own
    absent = {"cost_waste": pl.lit(0.0), "reason": pl.lit(None, pl.String)}
    plan = plan.with_columns(**{name: column for name, column in absent.items() if name not in plan.columns})
    rows = plan.select(*_FIGURES, "reason").with_row_index("row")
    rows = rows.with_columns(
        **{f"free_{name}": column for name, column in free.items()},
        name=row_names(piece, list(reading.keys.values())),
        group=as_labels(piece.load([(reading.keys | reading.labels)[by]]).to_series()) if by else pl.lit(""),
        part=number,
        count=pl.lit(1, pl.Int64),
        squeeze=own["burden"] - free["burden"],
    )
    planned = rows.filter(pl.col("cost").is_not_null())
    squeezed = planned.filter(pl.col("squeeze") > 0, pl.col("peak_stock") < _SQUEEZED * pl.col("free_peak_stock"))
    return _trimmed(Digest(planned, planned.filter(pl.col("order_quantity") > 0), squeezed, rows.drop_nulls("reason")))


def _trimmed(found: Digest) -> Digest:
    def top(frame: pl.DataFrame, by: str) -> pl.DataFrame:
        order = {"by": [by, "part", "row"], "reverse": [False, True, True]}
        return frame.top_k(SHOWN, **order).sort(order["by"], descending=[True, False, False])  # type: ignore[arg-type]

    return Digest(
        groups=found.groups.group_by("group")
        .agg(pl.col(*_COSTS, "count").sum())
        .sort("cost", "group", descending=True),
        most_costly=top(found.most_costly, "cost"),
        squeezed=top(found.squeezed, "squeeze"),
        skipped=found.skipped.head(SHOWN),
    )
