"""Dates as people write them."""

import calendar
import datetime
import re
from collections.abc import Iterable, Sequence

import polars as pl

from ..spec.errors import InputError
from . import zones
from .numbers import is_text

_ENGLISH = "january february march april may june july august september october november december"
MONTHS = {name[:length]: number for number, name in enumerate(_ENGLISH.split(), 1) for length in (3, 4, 9)}
WEEK_NAME = re.compile(r"(?:w|wk|week|cw|kw)\W*(\d{1,3})")
_TIME = r"[T\s,]+\d{1,2}:\d{2}.*$"
_CLOCK = r"(?i)[T\s,](\d{1,2}):(\d{2})(?::(\d{2})[.\d]*)?\s*(?:([ap])\.?m)?"
_MONTH_ALONE = r"^\s*(\d{4}[-./]\d{1,2}|\d{1,2}[-./]\d{4}|\d{6}|\p{L}+\.?[-./ ]\d{2,4})\s*$"
_THREE_NUMBERS = re.compile(r"(\d{1,2})[./\- ]+(\d{1,2})[./\- ]+(\d{4}|\d{2})")
_EXCEL_EPOCH = datetime.date(1899, 12, 30)  # Day 0 of a spreadsheet's serial dates.
_PLACES = {"dmy": (3, 2, 1), "mdy": (3, 1, 2), "ymd": (1, 2, 3)}  # Of the year, the month and the day.
# Read in the wrong order, days become years, so the dates spread out. A reading wins if it is this much tighter.
_TIGHTER = 5
PLACEHOLDER_YEAR = 1970  # ERPs write 1753, 1900 or 1970 for no date.
_FIRST_SHORT_YEAR = 70  # Two digits stand for 1970 to 2069, since days are counted from 1970.


def is_no_date(texts: pl.Series) -> pl.Series:
    """Return whether each text is one of the ways in which exports write that there is no date."""
    return texts.str.contains(r"(?i)^\s*(|none|null|n/?a|never|no|[-./ 0]*|9+[-./ 9]*)\s*$").fill_null(False)


def is_placeholder(dates: pl.Series) -> pl.Series:
    """Return whether each date is one of the early ones that some ERPs write for none."""
    return (dates.dt.year() <= PLACEHOLDER_YEAR).fill_null(False)


def is_period_name(text: str) -> bool:
    """Return whether a text names a month, week or quarter without its year."""
    text = text.strip().lower().rstrip(".")
    return text in MONTHS or bool(WEEK_NAME.fullmatch(text) or re.fullmatch(r"q[1-4]", text))


def may_be_period(header: str) -> bool:
    """Return whether a header could name a day, week, month, quarter or year."""
    is_year = re.fullmatch(r"(?i)(fy\W*)?(19|20)\d\d", header.strip())
    is_week = re.fullmatch(r"(19|20)\d\d\W?[0-5]\d", header.strip())
    return bool(is_year or is_week or is_period_name(header) or any(parse_date(header, order) for order in _PLACES))


def days_of(cells: pl.Series, timezone: str | None) -> pl.Series:
    """Return the calendar day of each cell of a Date or Datetime column.

    A timestamp with a zone falls on its day in `timezone`, or without one in UTC. Any other keeps the day that it has.
    """
    is_instant = isinstance(cells.dtype, pl.Datetime) and cells.dtype.time_zone is not None
    return zones.days_of_instants(cells, timezone) if is_instant else cells.dt.date()


def spellings_of(cells: pl.Series, where: str, timezone: str | None = None, order: str | None = None) -> pl.Series:
    """Return cells of text or numbers as text without any time of day. `where` names them in an error.

    A time with a zone gives the ISO date of its day, by the rule of `days_of`. Its own date must be read for that, so
    `order` is as for `parse_dates`.
    """
    written = _without_times(cells, where)
    texts = cells.cast(pl.String)
    has_zone = zones.has_zone(texts)
    if not has_zone.any():
        return written
    distinct = written.unique().drop_nulls()
    days = _looked_up(written, distinct, distinct, order or order_shown(sorted(distinct), where))
    moved = days_of(zones.instants_of(texts, days), timezone).cast(pl.String)
    return written.zip_with(~has_zone | moved.is_null(), moved)


def parse_dates(cells: pl.Series, order: str | None, where: str, timezone: str | None = None) -> pl.Series:
    """Return the day of each cell, or null where it is no date. `where` names the cells in an error.

    `order` is dmy, mdy or ymd, for dates that leave it open. `timezone` is as for `days_of`.
    """
    if cells.dtype in (pl.Date, pl.Datetime):
        return days_of(cells, timezone)
    distinct = cells.unique().drop_nulls()
    order = order or order_shown(sorted(_without_times(distinct, where).unique()), where)
    return _looked_up(cells, distinct, spellings_of(distinct, where, timezone, order), order)


def parse_times(texts: pl.Series, order: str | None, where: str) -> pl.Series:
    """Return the moment in each text, or null where it has no date. They are instants only if all have a zone."""
    days = parse_dates(_without_times(texts, where), order, where)
    if zones.has_zone(texts).all():
        return zones.instants_of(texts, days)
    hours, minutes, seconds, half = texts.str.extract_groups(_CLOCK).struct.unnest()
    hours = hours.cast(pl.Int64).fill_null(0)
    hours = (hours % 12 + 12 * (half.str.to_lowercase() == "p").cast(pl.Int64)).zip_with(half.is_not_null(), hours)
    since_midnight = 3600 * hours + 60 * minutes.cast(pl.Int64).fill_null(0) + seconds.cast(pl.Int64).fill_null(0)
    return days.cast(pl.Datetime("us")) + (since_midnight * 1_000_000).cast(pl.Duration("us"))


def is_month_alone(texts: pl.Series) -> pl.Series:
    """Return whether each text names a month, and no day of it."""
    return texts.str.contains(_MONTH_ALONE).fill_null(False)


def has_time(texts: pl.Series) -> pl.Series:
    """Return whether each text has a time of day after its date."""
    return texts.str.contains(_TIME).fill_null(False)


def _without_times(cells: pl.Series, where: str) -> pl.Series:
    if not (is_text(cells.dtype) or cells.dtype.is_numeric() or cells.dtype == pl.Null):
        raise InputError(f"{where} holds {cells.dtype}, not dates.")
    return cells.cast(pl.String).str.strip_chars().str.replace(_TIME, "").str.replace(r"^(\d+)\.0$", "$1")


def _looked_up(cells: pl.Series, distinct: pl.Series, spellings: pl.Series, order: str) -> pl.Series:
    """`spellings` has the text of each of the distinct cells."""
    days = {text: parse_date(text, order) for text in spellings.unique()}
    dates = pl.Series([days[text] for text in spellings], dtype=pl.Date)
    return cells.replace_strict(distinct, dates, default=None, return_dtype=pl.Date)


def order_proved(columns: Iterable[pl.Series]) -> str | None:
    """Return dmy or mdy if some date in these columns of text can only be read that way, and none only the other."""
    orders = set()
    for cells in columns:
        parts = cells.str.extract_groups(r"^\s*(\d{1,2})[./\-](\d{1,2})[./\-]\d{4}\b").struct.unnest().cast(pl.Int64)
        orders |= {order for order, part in zip(("dmy", "mdy"), parts, strict=True) if (part > 12).any()}
    return orders.pop() if len(orders) == 1 else None


def order_shown(spellings: Sequence[str], where: str) -> str:
    """Return dmy, mdy or ymd, as these dates show. If they leave it open, raise an error that names `where`."""
    matches = [match for text in spellings if (match := _THREE_NUMBERS.fullmatch(text))]
    day_first = [match[0] for match in matches if int(match[1]) > 12]
    month_first = [match[0] for match in matches if int(match[2]) > 12]
    if matches and all(len(match[3]) == 2 for match in matches) and _has_year_first(matches, where):
        return "ymd"
    if day_first and month_first:
        raise InputError(f"{where} has the day first in {day_first[0]} and the month first in {month_first[0]}.")
    ambiguous = [match[0] for match in matches if int(match[1]) != int(match[2])]
    if ambiguous and not (day_first or month_first):
        raise _ambiguous(where, ambiguous[0], "the day or the month", '"dmy" or "mdy"')
    return "mdy" if month_first else "dmy"


def _has_year_first(matches: Sequence[re.Match[str]], where: str) -> bool:
    def span(order: str) -> float:
        dates = [date for match in matches if (date := parse_date(match[0], order))]
        is_possible = len(dates) == len(matches) and max(dates).year <= datetime.date.today().year + 1
        return (max(dates) - min(dates)).days + 1 if is_possible else float("inf")

    year_first = span("ymd")
    year_last = min(span("dmy"), span("mdy"))
    if year_first == float("inf") or year_first >= _TIGHTER * year_last:
        return False
    if year_last >= _TIGHTER * year_first:
        return True
    raise _ambiguous(where, matches[0][0], "the year or the day", '"ymd", "dmy" or "mdy"')


def _ambiguous(where: str, example: str, firsts: str, orders: str) -> InputError:
    return InputError(
        f"{where}: {example} is ambiguous: it could have {firsts} first, and no date settles which."
        f" Set date_order = {orders} in the job file, or pass --date-order."
    )


def parse_date(text: str, order: str = "dmy") -> datetime.date | None:
    """Return the date in a text, or None. A quarter, a month or an ISO week stands for its first day."""
    text = re.sub(_TIME, "", text.strip()).lower()
    try:
        if match := re.fullmatch(r"(\d{4})\W*(\D.*)", text) or re.fullmatch(r"(.*\d)\W+(\d{4})", text):
            year, name = match.groups() if match[1].isdigit() else match.groups()[::-1]
            if week := WEEK_NAME.fullmatch(name):
                return datetime.date.fromisocalendar(int(year), int(week[1]), 1)
            if re.fullmatch(r"q[1-4]", name):
                return datetime.date(int(year), 3 * int(name[1]) - 2, 1)
        if re.fullmatch(r"[2-6]\d{4}(\.\d*)?", text):
            return _EXCEL_EPOCH + datetime.timedelta(int(float(text)))
        parts = _numeric_parts(text.removesuffix(".0"), order) or _named_parts(text)
        return None if parts is None else datetime.date(_year(parts[0]), int(parts[1]), int(parts[2]))
    except ValueError:
        return None


def _year(text: str) -> int:
    return int(text) if len(text) == 4 else int(text) + (2000 if int(text) < _FIRST_SHORT_YEAR else 1900)


def _numeric_parts(text: str, order: str) -> tuple[str, ...] | None:
    if match := _THREE_NUMBERS.fullmatch(text):
        return match.group(*_PLACES["dmy" if order == "ymd" and len(match[3]) == 4 else order])
    for pattern in (r"(\d{4})[./\-m](\d{1,2})(?:[./\-](\d{1,2}))?", r"((?:19|20)\d\d)(\d\d)(\d\d)?"):
        if match := re.fullmatch(pattern, text):
            return match[1], match[2], match[3] or "1"
    match = re.fullmatch(r"(\d{1,2})[./\-](\d{4})", text)
    return None if match is None else (match[2], match[1], "1")


def _named_parts(text: str) -> tuple[str, ...] | None:
    weekdays = [name.lower() for name in calendar.day_name]
    words = [word for word in re.findall(r"[a-z]+", text) if word not in ("st", "nd", "rd", "th", "of")]
    words = [word for word in words if len(word) < 3 or not any(day.startswith(word) for day in weekdays)]
    numbers = re.findall(r"\d+", text)
    if len(words) != 1 or words[0] not in MONTHS or len(numbers) not in (1, 2):
        return None
    year, *day = numbers if len(numbers[0]) == 4 else numbers[::-1]
    return (year, str(MONTHS[words[0]]), *(day or ["1"])) if len(year) in (2, 4) else None
