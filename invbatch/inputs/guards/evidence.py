"""A table's rows as the guards see them."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import polars as pl

from ...spec.errors import InputError
from ...spec.wording import counted, listed, printable
from ...tables import numbers
from ...tables.dates import parse_dates
from ...tables.table import INTERNAL, Table, exactly
from ..labels import as_labels
from ..matching import Matcher
from ..reading import Reading
from .spare import MOST_VALUES
from .vocabulary import plain

UNITS = f"{INTERNAL}units"
SAMPLE_ROWS = 200_000
_FEW_ROWS = 200  # A column of anything but dates shows that in so many.
_SHOWN = 3


class Count(NamedTuple):
    """The rows that have one value."""

    rows: int
    above: int  # Those whose units are above 0.
    below: int


@dataclass
class Evidence:
    """`units` gives what each row adds to the table's total. For a long table, its sign is enough."""

    table: Table
    reading: Reading
    units: pl.Expr
    item_units: Callable[[], pl.DataFrame | None] = lambda: None  # The items' own `sku` and `unit`, if they say.
    _counts: dict[str, dict[str, Count] | None] = field(default_factory=dict)

    @property
    def matcher(self) -> Matcher:
        return self.reading.matcher

    @cached_property
    def spare(self) -> dict[str, str]:
        """Each unused column of plain values, with its header as plain words."""
        schema = self.table.segments[0].frame.collect_schema()
        odd = (pl.Object, pl.Binary, pl.Null, pl.Duration, pl.Time)
        columns = [name for name in self.reading.spare if not schema[name].is_nested() and schema[name] not in odd]
        return {column: plain(self.header(column)) for column in columns}

    @cached_property
    def sample(self) -> pl.DataFrame:
        """The first rows that add anything."""
        rows = self.table.lazy().with_columns(self.units.alias(UNITS))
        return rows.head(SAMPLE_ROWS).filter(pl.col(UNITS) != 0).collect()

    def header(self, column: str) -> str:
        """Return a column's header as it is written."""
        return self.matcher.headers[column]

    def counts(self, column: str) -> dict[str, Count] | None:
        """Return a column's values in all rows, the most frequent first, or None if they are many."""
        if column not in self._counts:
            is_few = self.table.piece(0, SAMPLE_ROWS // 10).load([column]).to_series().n_unique() <= MOST_VALUES
            self._counts[column] = self._counted(column) if is_few else None
        return self._counts[column]

    def _counted(self, column: str) -> dict[str, Count] | None:
        units = pl.col(UNITS)
        rows = self.table.lazy().select(exactly([column])[0].alias("value"), self.units.alias(UNITS))
        sums = rows.group_by("value").agg(rows=pl.len(), above=(units > 0).sum(), below=(units < 0).sum()).collect()
        sums = sums.with_columns(value=as_labels(sums["value"]).fill_null("").str.strip_chars()).group_by("value").sum()
        ordered = sums.sort("rows", "value", descending=[True, False]).rows()
        return {value: Count(*figures) for value, *figures in ordered} if len(ordered) <= 2 * MOST_VALUES else None

    def numbers(self, column: str) -> pl.Series | None:
        """Return a column of the sample as numbers, with 0 for an empty cell, or None if it holds anything else."""
        cells = self.sample[column]
        if numbers.is_text(cells.dtype):
            text = cells.cast(pl.String).set(numbers.is_dash(cells), None)
            if numbers.parse_either_way(text.drop_nulls().head(_FEW_ROWS), ".").has_nulls():
                return None
            marks = (found.decimal for found in self.reading.fields.values() if found.column)
            cells = numbers.parse_either_way(text, next(marks, "."))
        return cells.cast(pl.Float64).fill_nan(None).fill_null(0.0) if cells.dtype.is_numeric() else None

    def dates(self, column: str) -> pl.Series | None:
        """Return a column of the sample as dates, or None if it holds anything else."""
        cells = self.sample[column]
        if cells.dtype not in (pl.Date, pl.Datetime):
            first = cells.drop_nulls().head(_FEW_ROWS).cast(pl.String)
            if not first.str.contains(r"\d.*[-./ ].*\d{2}|^(19|20)\d{6}$").all():
                return None
        job = self.matcher.job
        for order in (job.date_order, "dmy"):  # Where the order is open, either shows whether two dates differ.
            try:
                dates = parse_dates(cells, order, "", job.timezone)
            except InputError:
                continue
            return dates if dates.null_count() < len(dates) and dates.count() >= 0.9 * cells.count() else None
        return None

    def examples(self, column: str, chosen: pl.Series) -> str:
        """Return a few of a column's values in the chosen rows of the sample."""
        cells = self.sample[column].filter(chosen).unique(maintain_order=True).head(_SHOWN)
        return listed(printable(value) for value in as_labels(cells).fill_null("nothing"))


def holding(counts: dict[str, Count]) -> str:
    """Return a column's values with the number of rows of each."""
    return listed(f"{quoted_value(value)} ({counted(count.rows, 'row')})" for value, count in counts.items())


def quoted_value(value: str) -> str:
    """Return a value in quotes, or a word for an empty one."""
    return repr(printable(value)) if value else "nothing"


def any_of(values: Iterable[str]) -> str:
    """Return some values in quotes, with commas between."""
    return listed(map(quoted_value, values))


def signs_of(column: str, schema: pl.Schema, negated: bool = False) -> pl.Expr:
    """Return whether each cell of a column of numbers is above or below 0, without parsing any text."""
    cells = exactly([column])[0]
    if numbers.is_text(schema[column]):
        text = cells.cast(pl.String)
        cells = text.str.contains("[1-9]").cast(pl.Int8) * (1 - 2 * text.str.contains("[-(\u2212]").cast(pl.Int8))
    return (cells.cast(pl.Float64, strict=False) * (-1 if negated else 1)).fill_null(0.0)
