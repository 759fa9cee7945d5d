"""Adding up the stock of rows that are the same item, such as one row per batch or bin."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import polars as pl
from polars.lazyframe.group_by import LazyGroupBy

from ...spec.errors import InputError
from ...spec.wording import Remark, counted
from ...tables import numbers
from ...tables.table import ROW, Segment, Table, exactly
from ..expiry import BATCH
from ..labels import as_labels


class Dated(NamedTuple):
    """The columns that date the stock on hand."""

    expiry: str
    on_hand: str
    days: Mapping[str, float]  # Of each text in the first.


def summed(
    name: str, table: Table, agreeing: Sequence[str], stock: Mapping[str, str], dated: Dated | None
) -> tuple[Table, list[str]]:
    """Return a table with one row for each set of `agreeing` values, and notices about it.

    `stock` has the decimal mark of each column to add up. Any other column keeps its first row's value, except
    that the expiry of an item with several batches lists them all.
    """
    frame = table.lazy().collect()
    for column, mark in stock.items():
        if numbers.is_text(frame.schema[column]):
            cells = frame[column]
            values, unreadable, _ = numbers.parse(cells.cast(pl.String).set(numbers.is_dash(cells), "0"), mark)
            for row in () if unreadable is None else unreadable.arg_true().head(1):
                raise InputError(f"{name}: {table.place(row)}: {column} = {cells[row]} is not a number to add up.")
            frame = frame.with_columns(values.alias(column))
    totals: list[pl.Expr] = [pl.when(column.count() > 0).then(column.sum()) for column in exactly(list(stock))]
    expiry = dated and dated.expiry
    if dated and frame.select(exactly(agreeing)).is_duplicated().any():
        frame = frame.with_columns(_as_batches(frame, dated))
        totals.append(exactly([dated.expiry])[0].str.join(" ").replace("", None))
    elif dated:
        return table, []
    others = exactly([column for column in frame.columns if column not in (*agreeing, *stock, expiry)])
    groups = frame.group_by(exactly(agreeing), maintain_order=True)
    merged = groups.agg(*totals, *(column.first() for column in others)).select(exactly(frame.columns))
    if merged.height == frame.height:
        return table, []
    notices: list[str] = [
        Remark(f"Added up the stock of {counted(frame.height, 'row')} into {counted(merged.height, 'item')}.")
    ]
    notices += overcounted(frame.lazy().group_by(exactly(agreeing)), list(stock))
    return Table([Segment(name, merged, merged.height)], table.origins if ROW in merged.columns else ()), notices


def overcounted(by_item: LazyGroupBy, columns: Sequence[str]) -> list[str]:
    """Return a notice for each column in which the rows of every item that has several repeat one amount."""
    distinct = (
        pl.when((pl.len() > 1) & amounts.first().cast(pl.String).str.contains("[1-9]")).then(amounts.n_unique())
        for amounts in exactly(columns)
    )
    found = by_item.agg(count.alias(column) for column, count in zip(columns, distinct, strict=True))
    most = found.select(column.max() for column in exactly(columns)).collect().row(0)
    return [
        f"{column} is the same in every row of an item. If it is the item's total, it was overcounted."
        for column, count in zip(columns, most, strict=True)
        if count == 1
    ]


def _as_batches(frame: pl.DataFrame, dated: Dated) -> pl.Series:
    """As `BATCH` has them, or null where no stock expires."""
    cells = as_labels(frame[dated.expiry])
    days = cells.replace_strict(dated.days, default=math.inf, return_dtype=pl.Float64)
    dates = days.set(days.is_infinite() | (frame[dated.on_hand].fill_null(0) <= 0), None).cast(pl.Int32).cast(pl.Date)
    batches = dates.cast(pl.String) + "=" + frame[dated.on_hand].cast(pl.String).str.strip_suffix(".0")
    return cells.zip_with(cells.str.contains(BATCH).fill_null(False), batches).alias(dated.expiry)
