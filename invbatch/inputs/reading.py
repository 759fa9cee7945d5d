"""Loading any table: the columns that it needs, without its totals and notes, and the rows that count."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from ..spec.columns import PLACE_KEYS, SKU_SYNONYMS, TABLES, Spec
from ..spec.errors import InputError, NoRows
from ..spec.job import Job
from ..spec.wording import listed
from ..tables import numbers
from ..tables.dates import order_proved
from ..tables.table import INTERNAL, Request, Source, Table, exactly
from ..tables.tidy import without_extra_rows
from .guards.spare import is_telling, spare_columns
from .matching import Matcher
from .selection import selected, where_columns


class Field(NamedTuple):
    """Where one numeric column comes from."""

    column: str | None
    default: float | str | None
    unit: str | None
    factor: float  # From its unit to the job's period.
    is_percent: bool = False
    decimal: str = "."
    spec: Spec = Spec()
    is_loose: bool = False  # It was found by a name with other uses, so it stands only if it holds numbers.


class Inheritance(NamedTuple):
    """The items that replace, are replaced by, or sell like another."""

    rows: np.ndarray  # Their places in the input, rising.
    figures: dict[str, np.ndarray]  # What stands in place of their own cells, or NaN; and `is_replaced`.
    successor: Mapping[tuple[str | None, ...], tuple[str | None, ...]]  # By their keys.
    batches: pl.Series | None = None  # Each row's, where the stock has dates.


@dataclass(frozen=True)
class Reading:
    """Small enough to send to every worker."""

    matcher: Matcher
    fields: dict[str, Field]
    keys: dict[str, str]  # Each of these three maps our name to the source's column.
    labels: dict[str, str]
    kept: dict[str, str]
    notices: list[str] = field(default_factory=list)
    spare: Sequence[str] = ()  # Columns that are not used, and were loaded for the guards.
    rows_read: int = 0
    rows_picked: int = 0  # By `where`.
    inheritance: Inheritance | None = None
    last_days: Mapping[str, float] = field(default_factory=dict)  # The day of each text in `end_of_life`, or infinity.
    expiry_days: Mapping[str, float] = field(default_factory=dict)  # The same for `expiry_date`.

    @property
    def job(self) -> Job:
        return self.matcher.job

    def columns(self, names: Iterable[str] | None = None) -> list[str]:
        """Return the source's columns for these numeric fields, or for all of them."""
        found = (self.fields[name].column for name in (self.fields if names is None else names) if name in self.fields)
        return list(dict.fromkeys(column for column in found if column is not None))

    def taken(self) -> dict[str, str]:
        """Return the header of each of our columns that the table has."""
        columns = self.keys | self.labels | {name: field.column for name, field in self.fields.items() if field.column}
        headers = {name: self.matcher.headers.get(column, INTERNAL) for name, column in columns.items()}
        return {name: header for name, header in headers.items() if not header.startswith(INTERNAL)}


def other_sku_columns(matcher: Matcher, chosen: str) -> list[str]:
    """Return other columns that could be the sku, where the chosen one could be a line number."""
    could_count_lines = chosen in matcher.spelled(["item", "item_no", "item_number"])
    return [column for column in matcher.spelled(SKU_SYNONYMS) if could_count_lines and column != chosen]


def find_keys(matcher: Matcher) -> dict[str, str]:
    """Return the source's column for each key: those that the job names, or else the SKU and any place."""
    if matcher.job.keys is not None:
        return {name: matcher.require(name, "`keys` names") for name in matcher.job.keys}
    if matcher.find("sku") is None:
        return {}
    return {name: column for name in ("sku", *PLACE_KEYS) if (column := matcher.find(name))}


def load_table(
    source: Source, reading: Reading, lazy: bool = False, scratch: Path | None = None
) -> tuple[Table, Reading]:
    """Return the rows that count, and the reading with each text column's decimal mark settled."""
    job = reading.job
    matcher = reading.matcher
    labels = list(dict.fromkeys([*reading.keys.values(), *reading.labels.values()]))
    names = [name for name in reading.fields if name not in TABLES]
    numeric = [column for column in reading.columns(names) if column not in labels]
    used = [*labels, *reading.columns(), *where_columns(matcher)]
    if source.hand_kept and not labels:  # Totals rows are labelled in the first column, key or not.
        labels = [column for column in list(source.headers)[:1] if column not in numeric]
    numeric.sort(key={column: place for place, column in enumerate(source.headers)}.__getitem__)
    columns = list(dict.fromkeys([*labels, *used, *reading.kept.values()])) or list(source.headers)[:1]
    request = Request(columns, plain_numbers(source, numeric, job), lazy, scratch)
    table, spare = _with_spare(source, request, spare_columns(source, used))
    notices = list[str]()
    if source.hand_kept and (labels or numeric):
        table, notices = without_extra_rows(table, labels, numeric, list(reading.keys.values()))
    if not (rows_read := table.rows):
        raise NoRows(f"{source.name}: there are no rows under the header.")
    dated = [column for name, column in reading.labels.items() if "date" in name or name in ("start", "end")]
    matcher = _with_date_order(matcher, table, list(dict.fromkeys(dated)))
    table = selected(source, table, matcher, notices)
    marks = decimal_marks(source, table, [column for column in reading.columns(names) if column in numeric], job)
    fields = {
        name: found._replace(decimal=marks.get(found.column or "", job.decimal or "."))
        for name, found in reading.fields.items()
    }
    notices = [*source.notices, *reading.notices, *notices]
    return table, replace(
        reading,
        matcher=matcher,
        fields=fields,
        notices=notices,
        spare=spare,
        rows_read=rows_read,
        rows_picked=table.rows,
    )


def _with_date_order(matcher: Matcher, table: Table, columns: list[str]) -> Matcher:
    """Another column, or a row that `where` leaves out, may be the only one to show if days or months come first."""
    schema = table.segments[0].frame.collect_schema()
    texts = [column for column in columns if schema[column] == pl.String]
    if matcher.job.date_order or not texts or (len(texts) == 1 and not matcher.section.where):
        return matcher
    order = order_proved(table.lazy().select(cells.unique()).collect().to_series() for cells in exactly(texts))
    return replace(matcher, job=replace(matcher.job, date_order=order))


def _with_spare(source: Source, request: Request, spare: list[str]) -> tuple[Table, list[str]]:
    """A column that is not used must not stop a run merely because it cannot be loaded."""
    for wanted in (spare, [column for column in spare if is_telling(source.headers[column])]):
        if wanted:
            with suppress(InputError):
                return source.load(request._replace(columns=list(dict.fromkeys([*request.columns, *wanted])))), wanted
    return source.load(request), []


def plain_numbers(source: Source, columns: list[str], job: Job) -> list[str]:
    """The columns that a reader may parse itself: a sheet's cells are typed, but text assumes a decimal point."""
    return columns if job.decimal != "," or "sheet" in source.details else []


def decimal_marks(source: Source, table: Table, columns: Sequence[str], job: Job) -> dict[str, str]:
    """Return the decimal mark of each of some columns that hold text. Mixed currencies are an error."""
    schema: pl.Schema = table.segments[0].frame.collect_schema()
    texts = [column for column in columns if numbers.is_text(schema[column])]
    for column in texts:
        cells = exactly([column])[0].cast(pl.String)
        dressed = table.lazy().select(cells.filter(cells.cast(pl.Float64, strict=False).is_null()).unique()).collect()
        if len(signs := numbers.currencies(dressed.to_series())) > 1:
            raise InputError(
                f"{source.name}: the column {column!r} mixes currencies: {listed(signs)}. Convert it to one."
            )
    if job.decimal:
        return dict.fromkeys(texts, job.decimal)
    return numbers.decimal_marks(table, texts, source.decimal, source.name)
