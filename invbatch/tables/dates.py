"""Dates as people write them."""

import calendar
import datetime
import re

import polars as pl

from ..spec.errors import InputError
from .numbers import is_text

_ENGLISH = "january february march april may june july august september october november december"
_MONTHS = {name[:length]: number for number, name in enumerate(_ENGLISH.split(), 1) for length in (3, 4, 9)}
_TIME = r"[T\s,]+\d{1,2}:\d{2}.*$"
_TWO_WAYS = re.compile(r"(\d{1,2})[./\- ]+(\d{1,2})[./\- ]+(\d{4}|\d{2})")
_EXCEL_EPOCH = datetime.date(1899, 12, 30)


def parse_dates(cells: pl.Series, order: str | None, where: str) -> pl.Series:
    """Null where a cell is no date. `order` is dmy or mdy, for dates that could be either."""
    if cells.dtype in (pl.Date, pl.Datetime):
        return cells.dt.date()
    if not (is_text(cells.dtype) or cells.dtype.is_numeric()):
        raise InputError(f"{where} holds {cells.dtype}, not dates.")
    text = cells.cast(pl.String)
    distinct = text.unique().drop_nulls()
    days = distinct.str.strip_chars().str.replace(_TIME, "")
    spellings = days.unique().sort().to_list()
    order = order or _order_shown(spellings, where)
    dates = days.replace_strict({day: parse_date(day, order) for day in spellings}, return_dtype=pl.Date)
    return text.replace_strict(distinct, dates, default=None, return_dtype=pl.Date)


def _order_shown(spellings: list[str], where: str) -> str:
    matches = [match for text in spellings if (match := _TWO_WAYS.fullmatch(text))]
    day_first, month_first = ([match[0] for match in matches if int(match[place]) > 12] for place in (1, 2))
    if day_first and month_first:
        raise InputError(f"{where} has the day first in {day_first[0]} and the month first in {month_first[0]}.")
    doubts = [match[0] for match in matches if int(match[1]) != int(match[2])]
    if doubts and not (day_first or month_first):
        raise InputError(
            f"{where}: {doubts[0]} is ambiguous: it could have the day or the month first, and no date settles which."
            ' Set date_order = "dmy" or "mdy" in the job file, or pass --date-order.'
        )
    return "mdy" if month_first else "dmy"


def parse_date(text: str, order: str = "dmy") -> datetime.date | None:
    """A month or an ISO week stands for its first day."""
    text = re.sub(_TIME, "", text.strip()).lower()
    try:
        if match := re.fullmatch(r"(\d{4})[-\s]?w(\d{1,2})", text):
            return datetime.date.fromisocalendar(int(match[1]), int(match[2]), 1)
        if re.fullmatch(r"[2-6]\d{4}(\.\d*)?", text):
            return _EXCEL_EPOCH + datetime.timedelta(int(float(text)))
        parts = _numeric_parts(text.removesuffix(".0"), order) or _named_parts(text)
        return None if parts is None else datetime.date(_year(parts[0]), int(parts[1]), int(parts[2]))
    except ValueError:
        return None


def _year(text: str) -> int:
    return int(text) if len(text) == 4 else int(text) + (2000 if int(text) < 70 else 1900)


def _numeric_parts(text: str, order: str) -> tuple[str, ...] | None:
    if match := _TWO_WAYS.fullmatch(text):
        return match.group(3, 2, 1) if order == "dmy" else match.group(3, 1, 2)
    if match := re.fullmatch(r"(\d{4})[./\-m](\d{1,2})(?:[./\-](\d{1,2}))?", text) or re.fullmatch(
        r"((?:19|20)\d\d)(\d\d)(\d\d)?", text
    ):
        return match[1], match[2], match[3] or "1"
    match = re.fullmatch(r"(\d{1,2})[./\-](\d{4})", text)
    return None if match is None else (match[2], match[1], "1")


def _named_parts(text: str) -> tuple[str, ...] | None:
    weekdays = [name.lower() for name in calendar.day_name]
    words = [word for word in re.findall(r"[a-z]+", text) if word not in ("st", "nd", "rd", "th", "of")]
    words = [word for word in words if len(word) < 3 or not any(day.startswith(word) for day in weekdays)]
    numbers = re.findall(r"\d+", text)
    if len(words) != 1 or words[0] not in _MONTHS or len(numbers) not in (1, 2):
        return None
    year, *day = numbers if len(numbers[0]) == 4 else numbers[::-1]
    return (year, str(_MONTHS[words[0]]), *(day or ["1"])) if len(year) in (2, 4) else None
