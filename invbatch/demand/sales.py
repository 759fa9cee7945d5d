"""Reading sales, as one row per sale or one column per period, into numbered lines."""

import datetime
import re
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from ..engine.arrays import factorise
from ..items.faults import shown
from ..items.keys import key_hashes
from ..items.matching import Matcher, hints_for
from ..items.reading import decimal_marks, find_keys, plain_numbers
from ..spec.columns import LARGEST
from ..spec.errors import InputError
from ..spec.job import Job
from ..spec.wording import counted
from ..tables import numbers
from ..tables.dates import parse_date, parse_dates
from ..tables.sources import open_source
from ..tables.table import Request, Source, Table
from ..tables.tidy import without_extra_rows

_EPOCH = datetime.date(1970, 1, 1)


class Lines(NamedTuple):
    keys: pl.DataFrame  # A row per item, in order of appearance.
    item: np.ndarray
    day: np.ndarray  # Days since 1970.
    quantity: np.ndarray
    notices: list[str]

    def where(self, mask: np.ndarray) -> "Lines":
        return self._replace(item=self.item[mask], day=self.day[mask], quantity=self.quantity[mask])


def day_number(date: datetime.date) -> int:
    return (date - _EPOCH).days


def date_of(day: int) -> datetime.date:
    return _EPOCH + datetime.timedelta(int(day))


def read_lines(sales: Any, job: Job, amount: str = "quantity") -> Lines:
    """`amount` names the column to read, with `quantity` to fall back on."""
    source = open_source(sales, hints_for(job))
    # One job file serves the sales and the master, which need not name their keys alike.
    mapped = {
        name: header
        for name, header in job.columns.items()
        if Matcher(source.name, source.headers, job).has_header(header)
    }
    matcher = Matcher(source.name, source.headers, replace(job, columns=mapped))
    keys = find_keys(matcher) or {"sku": matcher.require("sku", "sales need")}
    periods = [column for column, header in source.headers.items() if parse_date(header) or parse_date(header, "mdy")]
    is_wide = len(periods) > 1 and matcher.find("date") is None
    if is_wide:
        _refuse_stray_columns(source, periods)
    dated = [] if is_wide else [matcher.require("date", "sales need, unless they have a column per period")]
    amounts = periods if is_wide else [matcher.find(amount) or matcher.require("quantity", "sales need")]
    plain = plain_numbers(source, amounts, job)
    table, notices = source.load(Request([*keys.values(), *dated, *amounts], plain)), list(source.notices)
    if source.hand_kept:
        table, left_out = without_extra_rows(table, [*keys.values(), *dated], amounts)
        notices += left_out
    if not table.rows:
        raise InputError(f"{source.name}: there are no rows under the header.")
    frame = table.piece(0, table.rows).load([*keys.values(), *dated, *amounts])
    checks = _Checks(source, table, job, notices)
    for column in keys.values():
        checks.require(frame[column], frame[column].is_null(), "is empty")
    quantities = checks.quantities(frame, amounts, may_be_empty=is_wide)
    while is_wide and len(periods) > 1 and quantities[-1].null_count() == table.rows:  # Periods still to come.
        periods, quantities = periods[:-1], quantities[:-1]
    cells = pl.Series([source.headers[column] for column in periods]) if is_wide else frame[dated[0]]
    dates = parse_dates(cells, job.date_order, f"{source.name}: {'the header' if is_wide else dated[0]}")
    if not is_wide:
        checks.require(cells, dates.is_null() | ~dates.is_between(_EPOCH, datetime.date(2200, 1, 1)), "is not a date")
    elif dates.has_nulls() or dates.n_unique() < len(dates):
        header = cells.filter(dates.is_null() | dates.is_duplicated())[0]
        raise InputError(f"{source.name}: the header {header!r} is not a period of its own.")
    named = pl.DataFrame({name: frame[column] for name, column in keys.items()})
    if checks.bad is not None:
        named, quantities = named.filter(~checks.bad), [own.filter(~checks.bad) for own in quantities]
        dates = dates if is_wide else dates.filter(~checks.bad)
    item, firsts = factorise(key_hashes(named))
    day, quantity = dates.to_physical().to_numpy(), pl.concat(quantities).fill_null(0.0).to_numpy()
    if is_wide:
        item, day = np.tile(item, len(periods)), np.repeat(day, len(item))
    return Lines(named[firsts], item, day, quantity, notices)


def _refuse_stray_columns(source: Source, periods: list[str]) -> None:
    """A period whose header is not understood would count as one without sales."""
    columns = list(source.headers)
    for column in columns[columns.index(periods[0]) :]:
        header, is_inside = source.headers[column], columns.index(column) < columns.index(periods[-1])
        is_sum = re.search(r"(?i)total|sum|ytd|\b(q\d|fy)", header)
        if column not in periods and not is_sum and header and (is_inside or re.search(r"\d\d$", header)):
            raise InputError(
                f"{source.name}: the header {header!r} is not a period that invbatch reads. Write it like 2025-03."
            )


class _Checks:
    def __init__(self, source: Source, table: Table, job: Job, notices: list[str]) -> None:
        self.source, self.table, self.job, self.notices = source, table, job, notices
        self.bad: pl.Series | None = None

    def require(self, cells: pl.Series, is_bad: pl.Series, reason: str) -> None:
        rows = is_bad.fill_null(True).arg_true()
        if not len(rows):
            return
        examples = "; ".join(
            self.table.place(row) + ("" if cells[row] is None else f": {shown(cells[row])}") for row in rows[:5]
        )
        message = f"{self.source.name}: {cells.name} {reason} in {counted(len(rows), 'row')} ({examples})."
        if self.job.on_invalid == "stop" or len(rows) == len(cells):
            raise InputError(message)
        self.notices.append(f"{message} They were left out.")
        self.bad = is_bad.fill_null(True) if self.bad is None else self.bad | is_bad.fill_null(True)

    def quantities(self, frame: pl.DataFrame, columns: list[str], may_be_empty: bool) -> list[pl.Series]:
        marks, found = decimal_marks(self.source, self.table, columns, self.job), []
        for column in columns:
            cells = frame[column]
            if not (column in marks or cells.dtype.is_numeric() or cells.dtype == pl.Null):
                raise InputError(f"{self.source.name}: {column} holds {cells.dtype}, not numbers.")
            values, unreadable, _ = (
                numbers.parse(cells, marks[column]) if column in marks else numbers.Parsed(cells.cast(pl.Float64))
            )
            is_bad = (values.abs() > LARGEST).fill_null(not may_be_empty)
            self.require(cells, is_bad if unreadable is None else is_bad | unreadable, "is not a number")
            found.append(values)
        return found
