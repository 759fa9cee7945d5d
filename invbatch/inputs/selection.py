"""A section's `where`: which of a table's rows count."""

import difflib
import re
from collections.abc import Callable, Mapping
from typing import Any

import polars as pl

from ..spec.errors import InputError, NoRows
from ..spec.sections import toml_of
from ..spec.wording import counted, listed, printable
from ..tables.table import ROW, Segment, Source, Table, exactly, quoted
from .guards.vocabulary import PLACEHOLDER, VOCABULARIES, meaning_of
from .labels import as_labels
from .matching import Matcher
from .query import engine, mentioned
from .typed import typed_columns

_NEAR = 0.8  # How alike two values must be for one to be taken as a slip for the other.


def where_columns(matcher: Matcher) -> list[str]:
    """Return the columns that a table's `where` reads."""
    where = None if matcher.section.is_applied else matcher.section.where
    if isinstance(where, str):
        return mentioned(where, matcher.headers) or list(matcher.headers)[:1]
    return [matcher.named(header, f"[{matcher.section.name}] where") for header in where or ()]


def selected(source: Source, table: Table, matcher: Matcher, notices: list[str]) -> Table:
    """Return the rows that `where` picks, or raise `NoRows`."""
    where = matcher.section.where
    if not where or matcher.section.is_applied:
        return table
    columns = where_columns(matcher)
    if isinstance(where, str):
        picked = _by_sql(where, source, table, matcher, notices)
    else:
        wanted = dict(zip(columns, map(_value_list, where.values()), strict=True))
        for column, values in wanted.items():
            notices += _check_values(table, matcher, column, values)
        picked = keeping(table, columns, lambda frame: _has_values(frame, wanted))
    if not picked.rows and matcher.section.name == "open_orders":
        _refuse_if_live(table, matcher, columns)
    if not picked.rows:
        raise NoRows(f"{source.name}: [{matcher.section.name}] where leaves out every row.")
    return picked


def _refuse_if_live(table: Table, matcher: Matcher, columns: list[str]) -> None:
    """No open order at all is believed only if no line says that it is open, or everything would be ordered again."""
    for column, cells in zip(columns, exactly(columns), strict=True):
        values = as_labels(table.lazy().select(cells.unique()).collect().to_series()).drop_nulls().sort().head(1000)
        live = [
            value
            for value in values
            if re.search("[a-zA-Z]", value) and meaning_of(value, VOCABULARIES["open_orders"]) == "counts"
        ]
        if (live and not matcher.is_ignored(column)) or PLACEHOLDER in str(matcher.section.where):
            raise InputError(
                f"{matcher.source}: [open_orders] where leaves out every line, though {matcher.headers[column]!r} holds"
                f" {listed(map(printable, values))}. Correct it, or everything on order would be ordered again."
            )


def keeping(table: Table, columns: list[str], test: Callable[[pl.DataFrame], pl.Series]) -> Table:
    """Return the rows that pass a test of some of their columns. Each keeps the number that a message gives it."""
    segments = []
    for piece in table.chunks():
        name, frame, _ = piece.slices[0]
        is_kept = test(piece.load(columns))
        numbered = frame if ROW in frame.collect_schema() else frame.with_row_index(ROW, piece.start + 1)
        if kept := int(is_kept.sum()):
            segments.append(Segment(name, numbered if kept == piece.rows else numbered.filter(is_kept), kept))
    return Table(segments, table.origins)


def _value_list(wanted: Any) -> list[str]:
    values = wanted if isinstance(wanted, list | tuple) else [wanted]
    return _compared(pl.Series([str(value) for value in values], dtype=pl.String)).to_list()


def _compared(cells: pl.Series) -> pl.Series:
    """An empty cell is the value "", and neither case nor padding matters."""
    return as_labels(cells).fill_null("").str.strip_chars().str.strip_suffix(".0").str.to_lowercase()


def _has_values(frame: pl.DataFrame, wanted: Mapping[str, list[str]]) -> pl.Series:
    def has(cells: pl.Series, values: list[str]) -> pl.Series:
        distinct = cells.unique()
        return cells.is_in(distinct.filter(_compared(distinct).is_in(values)).implode(), nulls_equal=True)

    return pl.select(pl.all_horizontal(has(frame[column], values) for column, values in wanted.items())).to_series()


def _check_values(table: Table, matcher: Matcher, column: str, wanted: list[str]) -> list[str]:
    """A list of values goes out of date when the ERP uses a new one, and may have a slip in it."""
    section = matcher.section
    header = matcher.headers[column]
    cells = table.lazy().select(exactly([column])[0].unique(maintain_order=True)).collect().to_series()
    if cells.dtype.is_nested():
        raise InputError(f"{matcher.source}: [{section.name}] where cannot compare {header!r}, which holds lists.")
    present = dict(zip(_compared(cells), as_labels(cells).fill_null(""), strict=True))
    others = {value: written for value, written in present.items() if value not in wanted}
    is_slip = any(difflib.get_close_matches(value, list(others)[:1000], 1, _NEAR) for value in wanted)
    if len(others) == len(present) and (section.name != "open_orders" or is_slip):
        raise InputError(
            f"{matcher.source}: no row has {header} = {listed(map(repr, wanted))}, as [{section.name}] where asks."
            f" It holds {listed(map(printable, present.values()))}."
        )
    if section.name != "open_orders" or matcher.is_ignored(column):
        return []
    vocabulary = VOCABULARIES[section.name]
    if missed := [written for written in others.values() if written and meaning_of(written, vocabulary) == "counts"]:
        return [
            f"{matcher.source}: where leaves out the lines whose {header!r} is {listed(map(repr, missed))}. If those"
            f" are still to come, add that to its list; if not, set ignore = {toml_of([header])} too."
        ]
    return []


def _by_sql(condition: str, source: Source, table: Table, matcher: Matcher, notices: list[str]) -> Table:
    columns = where_columns(matcher)
    typed = typed_columns(source, table, columns, matcher.job, needed=columns)
    setting = f"{source.name}: [{matcher.section.name}] where"
    undecided = 0
    with engine(setting, {matcher.section.name: source.headers}) as connection:

        def test(frame: pl.DataFrame) -> pl.Series:
            nonlocal undecided
            connection.register(matcher.section.name, frame.select(typed).to_arrow())
            sql = f"SELECT CAST(({condition}\n) AS BOOLEAN) FROM {quoted(matcher.section.name)}"
            answers = connection.sql(sql).pl().to_series()
            undecided += answers.null_count()
            return answers.fill_null(False)

        picked = keeping(table, columns, test)
    if undecided:
        notices.append(
            f"{setting} also leaves out {counted(undecided, 'row')} with an empty {listed(columns)}, since SQL cannot"
            f" compare that. To keep them, add: OR {quoted(columns[0])} IS NULL"
        )
    return picked
