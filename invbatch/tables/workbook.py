"""Excel workbooks. openpyxl is not the fastest reader, but it shows error cells and number formats."""

import datetime
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal
from pathlib import Path
from typing import Any

import polars as pl

from ..spec.checks import check_choice
from ..spec.errors import InputError
from ..spec.wording import first_line, listed
from ..system.extras import require
from .decoding import opened
from .table import ROW, Hints, Request, Segment, Source, Table, header_row, unique_headers

LARGEST_UNPACKED = 2_000_000_000
_TITLE_ROWS = 60


def open_workbook(name: str, content: Path | bytes, hints: Hints) -> Source:
    with _workbook(name, content) as book:
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        if hints.sheet is not None:
            check_choice(f"sheet in {name}", hints.sheet, sheets)
        titles = [hints.sheet] if hints.sheet else [title for title in sheets if sheets[title].sheet_state == "visible"]
        starts = {
            title: [list(map(_text, row)) for row in itertools.islice(_rows(sheets[title]), _TITLE_ROWS)]
            for title in titles
        }
    scores = {title: header_row(rows, hints.is_header) for title, rows in starts.items()}
    title = max(scores, key=lambda title: scores[title][0], default="")
    if not title or not scores[title][0][1]:
        raise InputError(f"{name}: the sheet is empty.")
    # Of two sheets that could each be the table, neither is a safe guess.
    rivals = [
        other for other, ((known, _), _) in scores.items() if known >= min(2, scores[title][0][0]) and starts[other]
    ]
    if len(rivals) > 1:
        raise InputError(
            f"{name}: more than one sheet could hold the table: {listed(rivals)}. Choose one with `sheet`."
        )
    position = scores[title][1]
    headers = unique_headers(name, starts[title][position])
    details = {"format": "Excel workbook", "sheet": title, "header row": str(position + 1)}

    def load(request: Request) -> Table:
        with _workbook(name, content) as book:
            frame = _read(book[title], position + 1, list(headers), request)
        if any(frame[column].has_nulls() for column in request.columns):
            _refuse_uncalculated(name, content, title, frame, list(headers))
        return Table([Segment(name, frame, frame.height)])

    return Source(name, headers, 0, load, details, decimal=None, hand_kept=True)


@contextmanager
def _workbook(name: str, content: Path | bytes, formulas: bool = False) -> Iterator[Any]:
    openpyxl = require("openpyxl", "excel")
    try:
        with opened(content) as file, warnings.catch_warnings(action="ignore"):
            size = sum(member.file_size for member in zipfile.ZipFile(file).infolist())
            if size > LARGEST_UNPACKED:
                raise InputError(f"{name}: unpacks to {size:,} bytes, more than the limit of {LARGEST_UNPACKED:,}.")
            yield openpyxl.load_workbook(file, read_only=True, data_only=not formulas)
    except InputError:
        raise
    except Exception as error:  # A damaged workbook can fail anywhere in the ZIP and XML layers.
        raise InputError(f"{name}: not a whole .xlsx workbook: {first_line(error)}") from None


def _rows(sheet: Any) -> Iterator[Any]:
    sheet.reset_dimensions()  # Some writers state a size smaller than the sheet's.
    return iter(sheet.iter_rows())


def _read(sheet: Any, header_line: int, headers: list[str], request: Request) -> pl.DataFrame:
    places = {column: headers.index(column) for column in request.columns}
    cells: dict[str, list[Any]] = {column: [] for column in places}
    for row in itertools.islice(_rows(sheet), header_line, None):
        for column, place in places.items():
            read = _number if column in request.numeric else _text
            cells[column].append(None if place >= len(row) or row[place].value is None else read(row[place]))
    return pl.DataFrame([_series(column, values) for column, values in cells.items()]).with_row_index(
        ROW, header_line + 1
    )


def _series(name: str, values: list[Any]) -> pl.Series:
    if any(isinstance(value, str) for value in values):
        texts = [_without_mark(value) if isinstance(value, float) else value or None for value in values]
        return pl.Series(name, texts, pl.String)
    return pl.Series(name, values, pl.Float64)


def _without_mark(value: float, shift: int = 0) -> str:
    """A number as text that reads the same whichever decimal mark the column's other cells use."""
    sign, digits, exponent = Decimal(repr(value)).scaleb(shift).normalize().as_tuple()
    whole = "-" * sign + "".join(map(str, digits))
    return whole + "0" * int(exponent) if 0 <= int(exponent) < 20 else f"{whole}e{exponent}"


def _number(cell: Any) -> float | str:
    if isinstance(cell.value, bool) or not isinstance(cell.value, int | float):
        return _text(cell)
    is_percent = "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format or "")
    return _without_mark(float(cell.value), shift=2) + "%" if is_percent else float(cell.value)


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime.datetime):
        return value.date().isoformat() if value.time() == datetime.time() else value.isoformat(" ", "seconds")
    if isinstance(value, int | float) and not isinstance(value, bool) and value == int(value):
        # A key shown as 007 is stored as 7, with its zeros in the format.
        return str(int(value)).zfill(len(cell.number_format) if re.fullmatch("0+", cell.number_format or "") else 0)
    return "" if value is None else str(value).strip()


def _refuse_uncalculated(name: str, content: Path | bytes, title: str, frame: pl.DataFrame, headers: list[str]) -> None:
    """A formula that no spreadsheet has calculated has no value, and would pass for an empty cell."""
    with opened(content) as file, zipfile.ZipFile(file) as archive:
        sheets = (archive.read(member) for member in archive.namelist() if member.startswith("xl/worksheets/"))
        if not any(re.search(rb"</f>(<v ?/>|<v></v>)?</c>", sheet) for sheet in sheets):
            return
    gaps = {
        (row, headers.index(column) + 1)
        for column in frame.columns[1:]
        for row in frame[ROW].filter(frame[column].is_null())
    }
    with _workbook(name, content) as values, _workbook(name, content, formulas=True) as formulas:
        for value, formula in zip(*(itertools.chain(*_rows(book[title])) for book in (values, formulas)), strict=True):
            if formula.data_type == "f" and value.data_type == "n" and (formula.row, formula.column) in gaps:
                raise InputError(
                    f"{name}: the formula in {formula.coordinate} has no stored value. Open and save the workbook."
                )
