"""Giving columns of text the types that SQL needs, by the rules that the readers use for numbers and dates."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import polars as pl

from ..spec.columns import NUMBERS
from ..spec.errors import InputError
from ..spec.job import Job
from ..tables import numbers
from ..tables.dates import has_time, is_month_alone, parse_dates, parse_times
from ..tables.table import Source, Table, exactly
from .matching import is_key, may_hold

_SAMPLE_ROWS = 1000  # Most text shows in these that it is neither numbers nor dates.
_CODE = r"^\s*[+-]?(0\d|\d{16,}\s*$)"  # A number would lose its leading zeros, or its last digits.
_LIKE_DATE = r"\d.*[-./ ].*\d"
_WITHOUT_DASHES = [name for name, spec in NUMBERS.items() if not (spec.is_count or spec.zero_is_none)]  # For a 0.
_LAST_DAYS = ("expiry_date", "end_of_life")  # Here a month alone lasts to its end.


class Passing(NamedTuple):
    """How columns pass through a query to a reader, for which they must mean what they would have without it."""

    aliases: Sequence[tuple[str, str]]  # Each column that the query renames, with a new name. It may have several.
    keeps_times: bool  # Those of snapshots, which would add up if they had only their day.

    def may_reach(self, source: Source, column: str, names: Sequence[str], job: Job) -> bool:
        """Say whether a reader may take a column for one of these, under its own header or under any alias."""
        headers = [source.headers[column], *(alias for renamed, alias in self.aliases if renamed == column)]
        return any(may_hold(header, names, job) for header in headers)


def typed_columns(
    source: Source,
    table: Table,
    columns: Sequence[str],
    job: Job,
    needed: Collection[str] = (),
    passing: Passing | None = None,
) -> list[pl.Expr]:
    """Return each column as numbers or dates if all its values are, and otherwise as it is. Keys stay as they are.

    A column that the SQL has `needed` is an error if it could be read two ways, since as text it would compare wrongly.
    Any other keeps its currency signs, so that the guards can still see money. If it is only `passing`, it also stays
    text where a type would lose something.
    """
    schema = table.lazy().collect_schema()
    sample = table.piece(0, _SAMPLE_ROWS).load(columns) if table.rows else pl.DataFrame(schema=schema)
    texts = [name for name in columns if schema[name] == pl.String and not is_key(source.headers[name], job)]
    numeric = [name for name in texts if _may_be_numbers(sample[name])]
    marks = _marks(source, table, numeric, job, needed)
    typed = dict(zip(columns, exactly(columns), strict=True))
    for name in texts:
        if name not in marks and not sample[name].drop_nulls().str.contains(_LIKE_DATE).all():
            continue
        distinct = table.lazy().select(typed[name].unique().drop_nulls()).collect().to_series()
        if not len(distinct):  # SQL can compare a column of no type with anything.
            typed[name] = pl.repeat(None, pl.len()).alias(name)
        elif (values := _typed_values(source, distinct, marks.get(name), job, name in needed, passing)) is not None:
            typed[name] = typed[name].replace_strict(distinct, values, default=None, return_dtype=values.dtype)
    return list(typed.values())


def _typed_values(
    source: Source, distinct: pl.Series, mark: str | None, job: Job, is_needed: bool, passing: Passing | None
) -> pl.Series | None:
    """A column's distinct texts as numbers, if it has a decimal mark, or else as dates. None if it stays text."""
    name = distinct.name
    if passing and not is_needed and _says_more(distinct):
        return None
    if mark:
        dash = None if passing and passing.may_reach(source, name, _WITHOUT_DASHES, job) else "0"
        if (values := _as_numbers(distinct, mark, int(is_needed), dash)) is not None:
            return values
    where = f"{source.name}: {name}" if is_needed else None
    dates = _as_dates(distinct, job, where)
    if dates is None or not passing:
        return dates
    if passing.keeps_times and dates.n_unique() < len(dates) and has_time(distinct).any():
        return parse_times(distinct, job.date_order, where or "")
    if passing.may_reach(source, name, _LAST_DAYS, job):
        return dates.dt.month_end().zip_with(is_month_alone(distinct), dates)
    return dates


def _says_more(texts: pl.Series) -> bool:
    """Whether a reader would make more of these texts than of their numbers or days."""
    is_more = numbers.is_dash(texts) | texts.str.contains("%") | is_month_alone(texts) | has_time(texts)
    return bool(is_more.any())


def _may_be_numbers(cells: pl.Series) -> bool:
    readings = (numbers.parse(cells.set(numbers.is_dash(cells), "0"), mark).unreadable for mark in ".,")
    return any(unreadable is None or not unreadable.any() for unreadable in readings)


def _marks(source: Source, table: Table, columns: list[str], job: Job, needed: Collection[str]) -> dict[str, str]:
    """A column that leaves its mark open stays text. That matters only if it is used, and then the reader says so."""
    if job.decimal:
        return dict.fromkeys(columns, job.decimal)
    try:
        return numbers.decimal_marks(table, columns, source.decimal, source.name)
    except numbers.UnsettledMark as error:
        if error.column in needed and "sheet" not in source.details:
            raise
        return _marks(source, table, [name for name in columns if name != error.column], job, needed)


def _as_numbers(distinct: pl.Series, mark: str, most_currencies: int, dash: str | None) -> pl.Series | None:
    parsed = numbers.parse(distinct.set(numbers.is_dash(distinct), dash), mark)
    is_unreadable = parsed.unreadable is not None and parsed.unreadable.any()
    if is_unreadable or distinct.str.contains(_CODE).any() or len(numbers.currencies(distinct)) > most_currencies:
        return None
    values = parsed.as_shares()
    return values.cast(pl.Int64) if numbers.are_whole(values) else values


def _as_dates(distinct: pl.Series, job: Job, where: str | None) -> pl.Series | None:
    if not distinct.head(_SAMPLE_ROWS).str.contains(_LIKE_DATE).all():
        return None
    try:
        dates = parse_dates(distinct, job.date_order, where or "", job.timezone)
    except InputError:
        if where:
            raise
        return None
    return dates if len(dates) and not dates.has_nulls() else None
