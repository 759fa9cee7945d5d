"""Leave out the rows that people add to a table and that are not items: blanks, totals and footnotes."""

import math
from collections.abc import Sequence

import polars as pl

from ..spec.wording import counted, listed
from .table import ROW, Segment, Table, exactly

_WORDS = "totals?|sum|summe|gesamt(summe|ergebnis)?|totaal|totale|total général|somme|suma|average|mean"
_TOTAL = rf"(?i)^(grand |sub[ -]?)?({_WORDS})\s*(\([^)]*\))?\s*:?$"
_TAIL = 12


def without_extra_rows(table: Table, labels: Sequence[str], numbers: Sequence[str]) -> tuple[Table, list[str]]:
    """`labels` are the text columns that name a row. Returns the table and what to tell the user."""
    name, frame, _ = table.segments[0]
    rows = frame.lazy()
    blank = pl.all_horizontal(column.is_null() for column in exactly([*labels, *numbers]))
    last = rows.filter(~blank).tail(_TAIL).collect() if _any(rows.tail(1), blank) else rows.tail(_TAIL).collect()
    extra = _closing_rows(last.filter(~blank), rows, labels, numbers) | _subtotals(rows, labels, numbers)
    if not extra and not _any(rows, blank):
        return table, []
    kept = frame.filter(~blank & ~pl.col(ROW).is_in(list(extra)))
    described = listed(f"row {row} ({label!r})" for row, label in sorted(extra.items()))
    notices = [f"Left out {counted(len(extra), 'row')} of totals or notes: {described}."] if extra else []
    return Table([Segment(name, kept, kept.lazy().select(pl.len()).collect().item())]), notices


def _any(rows: pl.LazyFrame, test: pl.Expr) -> bool:
    return bool(rows.select(test.any()).collect().item())


def _text(column: pl.Expr) -> pl.Expr:
    return column.cast(pl.String)


def _closing_rows(
    last: pl.DataFrame, rows: pl.LazyFrame, labels: Sequence[str], numbers: Sequence[str]
) -> dict[int, str]:
    """From the bottom up: notes set apart from the table, then its totals."""
    if not labels or not numbers:
        return {}
    is_total = pl.any_horizontal(_text(column).str.contains(_TOTAL) for column in exactly(labels)).fill_null(False)
    label = pl.coalesce(*map(_text, exactly(labels)), pl.lit(""))
    bare = pl.all_horizontal(column.is_null() for column in exactly(numbers))
    marks = last.select(
        row=ROW, label=label, is_total=is_total, bare=bare, after_gap=pl.col(ROW).diff().fill_null(1) > 1
    )
    extra: dict[int, str] = {}
    notes: dict[int, str] = {}
    for row, text, total, is_bare, after_gap in reversed(marks.rows()[1:]):
        if total or (not text and _adds_up(rows, row, numbers)):
            extra |= notes | {row: text}
            continue
        if not is_bare:
            break
        notes[row] = text
        if after_gap:
            extra |= notes
    return extra


def _adds_up(rows: pl.LazyFrame, row: int, numbers: Sequence[str]) -> bool:
    """Whether some number in a row is the sum of those above it."""
    values = [column.cast(pl.Float64, strict=False) for column in exactly(numbers)]
    if rows.filter(pl.col(ROW) < row).head(2).collect().height < 2:
        return False
    stated = rows.filter(pl.col(ROW) == row).select(values).collect().row(0)
    above = rows.filter(pl.col(ROW) < row).select(values).sum().collect().row(0)
    return any(value and math.isclose(value, total, rel_tol=1e-6) for value, total in zip(stated, above, strict=True))


def _subtotals(rows: pl.LazyFrame, labels: Sequence[str], numbers: Sequence[str]) -> dict[int, str]:
    """Rows inside the table that say `Subtotal`, or `north Total` under the rows of `north`."""
    extra: dict[int, str] = {}
    has_gap = pl.any_horizontal(pl.lit(False), *(column.is_null() for column in exactly([*labels, *numbers])))
    suspects = rows.filter(has_gap)
    for column in map(_text, exactly(labels)):
        found = suspects.filter(column.str.contains(f"{_TOTAL}| total$")).select(ROW, column)
        named = found.select(ROW, column, stem=column.str.slice(0, column.str.len_chars() - 6)).collect()
        if named.height:
            stems = rows.select(column.filter(column.is_in(named["stem"].implode())).unique()).collect().to_series()
            totals = named.filter(column.str.contains(_TOTAL) | pl.col("stem").is_in(stems.implode()))
            extra |= {row: text for row, text, _ in totals.rows()}
    return extra
