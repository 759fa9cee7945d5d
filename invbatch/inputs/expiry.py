"""Reading the last days of sale, and leaving out the stock whose day has passed."""

import datetime
import math
from dataclasses import replace

import polars as pl

from ..spec.columns import EXPIRY_SYNONYMS
from ..spec.errors import InputError
from ..spec.job import Job
from ..spec.wording import counted, figure, listed, printable
from ..tables import numbers
from ..tables.dates import is_month_alone, is_no_date, is_placeholder, parse_dates
from ..tables.headers import parse_header
from ..tables.table import Table, exactly
from .labels import as_labels
from .matching import Matcher
from .reading import Reading

BATCH = r"(\d{4}-\d\d-\d\d)=([\d.e+-]+)"  # One cell may hold several of these: a last day, and its units.
_NEAR = datetime.timedelta(366)  # Stock that lasts longer than this changes no order, whichever way its date is read.


def expiry_column(matcher: Matcher) -> str | None:
    """Return the column of last days. A header with a unit of time, such as `Expiry Days`, gives a length instead."""
    if "expiry_date" in matcher.job.columns:
        return matcher.find("expiry_date")
    named = (column for word in ("expiry_date", *EXPIRY_SYNONYMS) for column in matcher.spelled([word]))
    return next((column for column in named if not parse_header(matcher.headers[column]).unit), None)


def without_expired(table: Table, reading: Reading, today: datetime.date) -> tuple[Table, Reading, list[str]]:
    """Return the table with none on hand in rows that expired before today, a reading of its dates, and notices."""
    column = reading.labels.get("expiry_date")
    stock = reading.fields.get("on_hand")
    if column is None or stock is None or stock.column is None:
        return table, reading, []
    name = reading.matcher.source
    header = reading.matcher.headers[column]
    cells, on_hand = exactly([column, stock.column])
    distinct = table.lazy().select(cells.unique(maintain_order=True).drop_nulls()).collect().to_series()
    distinct = distinct.filter(~distinct.str.contains(BATCH)) if distinct.dtype == pl.String else distinct
    days, unreadable = last_days(distinct, reading.job, f"{name}: {header}", today)
    known = dict(zip(as_labels(distinct), days.to_physical().cast(pl.Float64).fill_null(math.inf), strict=True))
    reading = replace(reading, expiry_days=known)
    notices = []
    if len(unreadable):
        values = listed(map(printable, unreadable), 3)
        notices.append(f"{name}: {header!r} holds {values}, which is no date, so that stock is taken not to expire.")
    expired = distinct.filter((days < today).fill_null(False))
    if not len(expired):
        return table, reading, notices
    is_expired = cells.is_in(expired.implode()).fill_null(False)
    amounts = table.lazy().filter(is_expired).select(on_hand).collect().to_series()
    units = numbers.parse(amounts, stock.decimal).values if numbers.is_text(amounts.dtype) else amounts.cast(pl.Float64)
    if (units > 0).any():
        rows = counted((units > 0).sum(), "row")
        notices.append(f"Left out {figure(float(units.sum()))} expired units in {rows} of {name}, by {header!r}.")
    none = pl.lit("0" if numbers.is_text(amounts.dtype) else 0)
    kept = pl.when(is_expired).then(none).otherwise(on_hand).alias(stock.column)
    segments = [segment._replace(frame=segment.frame.with_columns(kept)) for segment in table.segments]
    return replace(table, segments=segments), reading, notices


def last_days(
    cells: pl.Series, job: Job, where: str, today: datetime.date, is_order_needed: bool = False
) -> tuple[pl.Series, pl.Series]:
    """Return each cell's last day of sale, and the cells that are not dates. A month alone lasts to its end."""
    if cells.dtype in (pl.Date, pl.Datetime):
        days = parse_dates(cells, None, where, job.timezone)
        return days.set(is_placeholder(days), None), cells.clear()
    if not (numbers.is_text(cells.dtype) or cells.dtype.is_numeric()):
        return pl.repeat(None, len(cells), dtype=pl.Date, eager=True), cells
    text = cells.cast(pl.String)
    text = text.set(is_no_date(text), None)
    try:
        days = parse_dates(text, job.date_order, where, job.timezone)
    except InputError:  # An open order of day and month matters only if it could change an order.
        days, other = (parse_dates(text, order, where, job.timezone) for order in ("dmy", "mdy"))
        are_past, are_far = ((days < today) & (other < today)), (days > today + _NEAR) & (other > today + _NEAR)
        if is_order_needed or ((days != other) & ~are_past & ~are_far).any():
            raise
        days = days.fill_null(other)
    unreadable = cells.filter(days.is_null() & text.is_not_null())
    days = days.dt.month_end().zip_with(is_month_alone(text), days)
    return days.set(is_placeholder(days), None), unreadable
