"""Leave out the rows that people add to a table and that are not items: blanks, totals and footnotes."""

import math
from collections.abc import Sequence
from itertools import chain

import polars as pl

from ..spec.wording import counted, listed
from .table import ROW, Segment, Table, exactly

_WORDS = "totals?|sum|summe|gesamt(summe|ergebnis)?|totaal|totale|total général|somme|suma|average|mean"
_TOTAL = rf"(?i)^(grand |sub[ -]?)?({_WORDS})\s*(\([^)]*\))?\s*:?$"
_PLAIN_TOTALS = [
    case(word)
    for word in ("total", "totals", "grand total", "subtotal")
    for case in (str, str.title, str.upper, str.capitalize)
]
_EVERYTHING = r"(?i)^(all|overall)\b"
_SUM_TOLERANCE = 1e-6  # A total is often rounded.
_TAIL = 12  # Rows at each end in which totals and notes are looked for.


def without_extra_rows(
    table: Table, labels: Sequence[str], numbers: Sequence[str], keys: Sequence[str] = ()
) -> tuple[Table, list[str]]:
    """Return a table without its blank rows, totals and notes, and the notices that say what was left out.

    `labels` are the text columns that name a row, and `numbers` those that a total would add up. A row whose
    `keys` are all filled is named by those alone, since a supplier can be called Total and a grade Average.
    """
    keys = keys or labels[:1]
    segment = table.segments[0]
    rows = segment.frame.lazy()
    blank = pl.all_horizontal(column.is_null() for column in exactly([*labels, *numbers]))
    last = rows.filter(~blank).tail(_TAIL).collect() if _any(rows.tail(1), blank) else rows.tail(_TAIL).collect()
    extra = _closing_rows(last.filter(~blank), rows, labels, numbers, keys)
    extra |= _subtotals(rows, labels, numbers, keys)
    extra |= _opening_totals(
        rows.head(_TAIL).filter(~blank).collect(), rows.filter(~pl.col(ROW).is_in(list(extra))), labels, numbers
    )
    if not extra and not _any(rows, blank):
        return table, []
    kept = segment.frame.filter(~blank & ~pl.col(ROW).is_in(list(extra)))
    described = listed(f"row {row} ({label!r})" for row, label in sorted(extra.items()))
    notices = [f"Left out {counted(len(extra), 'row')} of totals or notes: {described}."] if extra else []
    return Table([Segment(segment.name, kept, kept.lazy().select(pl.len()).collect().item())]), notices


def _any(rows: pl.LazyFrame, test: pl.Expr) -> bool:
    return bool(rows.select(test.any()).collect().item())


def _text(column: pl.Expr) -> pl.Expr:
    return column.cast(pl.String)


def _names(labels: Sequence[str], keys: Sequence[str]) -> list[pl.Expr]:
    """Each label as text, where it may be what names its row."""
    lacks_key = pl.any_horizontal(pl.lit(False), *(column.is_null() for column in exactly(keys)))
    pairs = zip(labels, map(_text, exactly(labels)), strict=True)
    return [text if label in keys else pl.when(lacks_key).then(text) for label, text in pairs]


def _closing_rows(
    last: pl.DataFrame, rows: pl.LazyFrame, labels: Sequence[str], numbers: Sequence[str], keys: Sequence[str]
) -> dict[int, str]:
    """From the bottom up: notes set apart from the table, then its totals."""
    if not labels or not numbers:
        return {}
    is_total = pl.any_horizontal(name.str.contains(_TOTAL) for name in _names(labels, keys)).fill_null(False)
    label = pl.coalesce(*map(_text, exactly(labels)), pl.lit(""))
    bare = pl.all_horizontal(column.is_null() for column in exactly(numbers))
    marks = last.select(
        row=ROW, label=label, is_total=is_total, bare=bare, after_gap=pl.col(ROW).diff().fill_null(1) > 1
    )
    extra: dict[int, str] = {}
    notes: dict[int, str] = {}
    for row, text, total, is_bare, after_gap in reversed(marks.rows()[1:]):
        if total or (not text and _adds_up(rows, row, pl.col(ROW) < row, numbers)):
            extra |= notes | {row: text}
            continue
        if not is_bare:
            break
        notes[row] = text
        if after_gap:
            extra |= notes
    return extra


def _opening_totals(
    first: pl.DataFrame, rows: pl.LazyFrame, labels: Sequence[str], numbers: Sequence[str]
) -> dict[int, str]:
    """A first row that is named like a total, or not at all, and holds the sum of the others."""
    if not labels or not numbers or first.is_empty():
        return {}
    label = pl.coalesce(*map(_text, exactly(labels)), pl.lit(""))
    is_candidate = (label == "") | label.str.contains(f"{_TOTAL}|{_EVERYTHING}|(?i)^total\\b")
    row, text, may_be_total = first.select(ROW, label.alias("label"), is_candidate.alias("candidate")).row(0)
    return {row: text} if may_be_total and _adds_up(rows, row, pl.col(ROW) > row, numbers) else {}


def _adds_up(rows: pl.LazyFrame, row: int, others: pl.Expr, numbers: Sequence[str], least: int = 2) -> bool:
    """Whether some number in a row is the sum of those in the others, of which there must be at `least` so many."""
    digits = (_text(column).str.replace_all(r"[^\d.,\-e]", "") for column in exactly(numbers))
    readings = [
        (text.str.replace_all(",", ""), text.str.replace_all(r"\.", "").str.replace(",", ".")) for text in digits
    ]
    values = [text.cast(pl.Float64, strict=False).alias(str(index)) for index, text in enumerate(chain(*readings))]
    if rows.filter(others).head(2).collect().height < least:
        return False
    stated = rows.filter(pl.col(ROW) == row).select(values).collect()
    totals = rows.filter(others).select(values).sum().collect().row(0)
    pairs = zip(stated.row(0), totals, strict=True) if stated.height else []
    return any(value and math.isclose(value, total, rel_tol=_SUM_TOLERANCE) for value, total in pairs)


def _subtotals(
    rows: pl.LazyFrame, labels: Sequence[str], numbers: Sequence[str], keys: Sequence[str]
) -> dict[int, str]:
    """Rows inside the table that say `Subtotal`, or `north Total` under the rows of `north`."""
    extra: dict[int, str] = {}
    has_gap = pl.any_horizontal(pl.lit(False), *(column.is_null() for column in exactly([*labels, *numbers])))
    is_plain_total = pl.any_horizontal(
        pl.lit(False), *(_text(column).is_in(_PLAIN_TOTALS) for column in exactly(labels[:1]))
    )
    candidates = rows.filter(has_gap | is_plain_total)
    is_whole = pl.all_horizontal(pl.lit(True), *(column.is_not_null() for column in exactly(labels)))
    for column, name in zip(map(_text, exactly(labels)), _names(labels, keys), strict=True):
        found = candidates.filter(name.str.contains(f"{_TOTAL}| total$"))
        stem = column.str.slice(0, column.str.len_chars() - len(" total"))
        named = found.select(
            ROW, text=column, stem=stem, is_word=column.str.contains(_TOTAL), is_whole=is_whole
        ).collect()
        if not named.height:
            continue
        stems = set(rows.select(column.filter(column.is_in(named["stem"].implode())).unique()).collect().to_series())
        for row, text, own_stem, is_word, has_all_labels in named.rows():
            # A toothpaste can be called X Total beside another called X.
            if is_word or (
                own_stem in stems and (not has_all_labels or _adds_up(rows, row, column == own_stem, numbers, least=1))
            ):
                extra[row] = text
    return extra
