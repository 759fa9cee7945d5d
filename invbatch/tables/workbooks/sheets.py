"""Choose a workbook's sheet, and turn its cells into columns."""

import io
import zipfile
from collections import defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import polars as pl

from ...spec.checks import check_choice
from ...spec.errors import InputError
from ...spec.wording import counted, first_line, listed
from ...system.extras import require
from ..headers import squashed
from ..headings import TITLE_ROWS, Heading, find_heading, joined_notices
from ..table import ROW, Hints, Request, Segment, Source, Table, unique_headers
from . import ods, xls, xlsb, xlsx
from .marks import Marks, address
from .number_formats import unit_of
from .values import as_numbers, as_text, as_texts

Rows = list[list[Any]]

_ZIPPED: dict[str, tuple[str, Callable[[zipfile.ZipFile, str], Marks]]] = {
    "xl/workbook.xml": (".xlsx", xlsx.find_marks),
    "xl/workbook.bin": (".xlsb", xlsb.find_marks),
    "content.xml": (".ods", ods.find_marks),
}


def is_workbook(archive: zipfile.ZipFile) -> bool:
    """Return whether a zip archive is a workbook."""
    return not _ZIPPED.keys().isdisjoint(archive.namelist())


def open_workbook(name: str, content: Path | bytes, hints: Hints) -> Source:
    """Return the source for the sheet that `hints` names or suits, given a workbook's path or its bytes."""
    calamine = require("python_calamine", "excel")
    data = content if isinstance(content, bytes) else content.read_bytes()
    with _damage_reported(name), ThreadPoolExecutor(1) as helper:
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        titles = _visible_sheets(book)
        if hints.sheet is not None:
            check_choice(f"sheet in {name}", hints.sheet, book.sheet_names)
            titles = [hints.sheet]
        early_marks = helper.submit(_find_marks, data, titles[0]) if len(titles) == 1 else None
        sheets = {title: book.get_sheet_by_name(title) for title in titles}
        headings = {title: _heading(sheet.to_python(False, TITLE_ROWS), hints) for title, sheet in sheets.items()}
        title = _choose(name, headings, hints)
        kind, marks = early_marks.result() if early_marks else _find_marks(data, title)
        rows = sheets[title].to_python(skip_empty_area=False)
        heading = headings[title]
        marks.merged += sheets[title].merged_cell_ranges or []
    first = heading.row + 1
    filled = _apply_marks(rows, marks, first)
    formats: dict[int, dict[int, str]] = defaultdict(dict)
    for (row, column), code in marks.formats.items():
        if first <= row < len(rows):
            formats[column][row - first] = code
    headers = unique_headers(name, [_with_unit(cell, formats[column]) for column, cell in enumerate(heading.cells)])
    places = {header: column for column, header in enumerate(headers)}

    def load(request: Request) -> Table:
        wanted = {places[header] for header in request.columns}
        for place in marks.uncalculated:
            if place[0] >= first and place[1] in wanted:
                fix = "Open the workbook in a spreadsheet, and save it"
                raise InputError(f"{name}: the formula in {address(place)} has never been calculated. {fix}.")
        columns = []
        for header in request.columns:
            read = as_numbers if header in request.numeric else as_texts
            column = places[header]
            columns.append(read([row[column] for row in rows[first:]], formats[column]).alias(header))
        return Table([Segment(name, pl.DataFrame(columns).with_row_index(ROW, first + 1), len(rows) - first)])

    details = {"format": f"{kind} workbook", "sheet": title, "header row": str(first)}
    source = Source(name, headers, 0, load, details, joined_notices(name, heading, first), decimal=None, hand_kept=True)
    if hidden := [row + 1 for row in marks.hidden_rows if first <= row < len(rows) and set(rows[row]) != {""}]:
        source.notices.append(f"{name} has {counted(len(hidden), 'hidden row')}, read with the rest: {listed(hidden)}.")
    if filled:
        source.notices.append(f"{name}: each row of {counted(filled, 'merged cell')} was given that cell's value.")
    return source


def sheet_titles(path: Path) -> list[str]:
    """Return the names of a workbook's visible sheets."""
    with _damage_reported(str(path)), path.open("rb") as file:
        return _visible_sheets(require("python_calamine", "excel").CalamineWorkbook.from_filelike(file))


def _visible_sheets(book: Any) -> list[str]:
    calamine = require("python_calamine", "excel")
    return [
        sheet.name
        for sheet in book.sheets_metadata
        if sheet.visible == calamine.SheetVisibleEnum.Visible and sheet.typ == calamine.SheetTypeEnum.WorkSheet
    ]


@contextmanager
def _damage_reported(name: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # A damaged workbook can fail anywhere in the ZIP, XML and record layers.
        raise InputError(f"{name}: not a whole workbook, or one with a password: {first_line(error)}") from None


def _find_marks(data: bytes, title: str) -> tuple[str, Marks]:
    if not data.startswith(b"PK"):
        return ".xls", xls.find_marks(data, title)
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        kind, find = next(found for member, found in _ZIPPED.items() if member in archive.namelist())
        return kind, find(archive, title)


def _heading(rows: Rows, hints: Hints) -> Heading:
    return find_heading([list(map(as_text, row)) for row in rows], hints.is_header)


def _choose(name: str, headings: dict[str, Heading], hints: Hints) -> str:
    """Of two sheets that could each be the table, neither is a safe guess."""
    filled = {title: heading for title, heading in headings.items() if heading.score[1]}
    if not filled:
        raise InputError(f"{name}: the sheet is empty.")
    suited = {title: heading for title, heading in filled.items() if hints.suits(heading.cells)} or filled
    most_known = max(heading.score[0] for heading in suited.values())
    candidates = [title for title, heading in suited.items() if heading.score[0] >= min(2, most_known)]
    candidates = [title for title in candidates if squashed(title) == squashed(hints.title)] or candidates
    if len(candidates) > 1:
        raise InputError(
            f"{name}: more than one sheet could hold the table: {listed(candidates)}. Choose one with `sheet`."
        )
    return candidates[0]


def _apply_marks(rows: Rows, marks: Marks, first: int) -> int:
    """Put errors in their cells, and fill merged cells downwards. Returns how many were filled."""
    for (row, column), text in marks.errors.items():
        if row < len(rows) and column < len(rows[row]):
            rows[row][column] = text
    merged = {(start, end) for start, end in marks.merged if first <= start[0] < min(end[0], len(rows) - 1)}
    for (top, column), (bottom, _) in merged:
        for row in range(top + 1, min(bottom + 1, len(rows))):
            if column < len(rows[row]):
                rows[row][column] = rows[top][column]
                if (top, column) in marks.formats:
                    marks.formats[row, column] = marks.formats[top, column]
    return len(merged)


def _with_unit(header: str, formats: dict[int, str]) -> str:
    """A unit in a column's number format counts as if it stood in the header."""
    units = {unit.lower().rstrip("s") + "s" for unit in map(unit_of, set(formats.values())) if unit}
    return f"{header} ({' and '.join(sorted(units))})" if units else header
