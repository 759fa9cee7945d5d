"""The lines to place, as a buyer sends them, and as tomorrow's open orders can list them."""

import datetime
from typing import Any

import numpy as np
import polars as pl

from ..engine.arrays import filled
from ..inputs.items.partitions import INPUT_ROW
from ..inputs.reading import Reading
from ..planning.policies import PlannedPart
from ..spec.columns import TOLERANCE
from ..system.partitions import Partitions
from ..tables.days import LAST_DAY, day_number
from ..tables.numbers import are_whole
from .alerts import ALERTS


def list_lines(parts: Partitions, reading: Reading, today: datetime.date) -> pl.DataFrame:
    """Return the lines that are placed or wanted, in the input's order, with those that limits cut to nothing."""
    return pl.concat(parts.map(_lines, reading, today)).sort(INPUT_ROW).drop(INPUT_ROW)


def _lines(part: PlannedPart, reading: Reading, today: datetime.date) -> pl.DataFrame:
    def figure(name: str) -> np.ndarray:
        return filled(part.column(name, 0.0), part.rows.rows)

    order = figure("order_now")
    wanted = figure("order_wanted")
    rows = np.flatnonzero(order + wanted > 0)
    named = {
        name: reading.labels[name] for name in ("supplier", "supplied_by") if name in reading.labels
    } | reading.keys
    frame = part.rows.load(list(dict.fromkeys(named.values())))[rows] if named else pl.DataFrame()
    columns: dict[str, Any] = {name: frame[column] for name, column in named.items()}
    columns[INPUT_ROW] = part.rows.in_input(rows)
    if not reading.keys:
        columns["row"] = columns[INPUT_ROW] + 1

    is_bought = filled(~part.is_supplied, part.rows.rows)[rows]
    if "supplier" in columns:  # A transfer must not be sent to the SKU's supplier.
        columns["supplier"] = pl.select(pl.when(pl.Series(is_bought)).then(columns["supplier"])).to_series()

    def money(name: str) -> pl.Series:
        is_known = is_bought & ("unit_cost" in reading.fields)
        return pl.Series(np.where(is_known, np.round(figure(name)[rows], 9), np.nan), nan_to_null=True)

    due = np.minimum(day_number(today) + np.ceil(figure("lead_days")[rows] - TOLERANCE), LAST_DAY)
    columns |= {
        "quantity": order[rows],
        "value": money("order_value"),
        "due_date": pl.Series(due.astype(np.int32)).cast(pl.Date),
    }
    if limits := reading.job.order_limits:
        reasons = pl.Series(
            [f"{change} {limit.name}" for change in ("cut for", "topped up for", "held for") for limit in limits]
        )
        change = np.where(figure("alert") == ALERTS.index("held"), 2, order > wanted)
        code = np.where(order == wanted, np.nan, change * len(limits) + figure("cause"))[rows]
        columns["wanted"] = wanted[rows]
        columns["reason"] = reasons.gather(pl.Series(code, nan_to_null=True).cast(pl.UInt32))
        # Listed as open orders, these lines then count against the same limits if the night is run again.
        columns["order_date"] = pl.repeat(today, len(rows), dtype=pl.Date, eager=True)
    return pl.DataFrame(columns)


def to_place(lines: pl.DataFrame) -> pl.DataFrame:
    """Return the lines that have a quantity, by supplier and then by source."""
    lines = lines.filter(pl.col("quantity") > 0)
    by = [name for name in ("supplied_by", "supplier") if name in lines.columns]
    return lines.sort(by, nulls_last=[name == "supplier" for name in by], maintain_order=True) if by else lines


def with_whole_numbers(lines: pl.DataFrame) -> pl.DataFrame:
    """Return the lines with integers in each column whose values are all whole, since an ERP may refuse 67.0."""
    whole = [column for column in lines if column.dtype.is_float() and are_whole(column)]
    return lines.with_columns(column.cast(pl.Int64) for column in whole)
