"""Delimited text. Polars reads it when it is regular, and Python's csv module first repairs it when it is not."""

import csv
import io
import itertools
import re
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl

from ..spec.errors import InputError
from .batches import SCRATCH_ROW_GROUP
from .decoding import LONGEST_LINE, Survey, decoded, decoder_for, survey
from .headings import TITLE_ROWS, find_heading, joined_notices
from .table import ROW, Frame, Hints, Request, Segment, Source, Table, exactly, file_errors, unique_headers

_SEPARATORS = {",": "comma", ";": "semicolon", "\t": "tab", "|": "pipe"}
_SURPLUS = "\0surplus"  # One column more than the header has, which catches any field too many.


def open_text(name: str, content: Path | bytes, hints: Hints) -> Source:
    """Return the source for a delimited text file, given by its path or its bytes."""
    found = survey(name, content, hints.encoding)
    if not found.head.strip():
        raise InputError(f"{name}: the file is empty.")
    if re.match(r'\s*(\[?\s*\{\s*"|<[?!a-zA-Z])', found.head):
        raise InputError(f"{name}: this looks like JSON, XML or HTML, not a delimited table.")
    csv.field_size_limit(max(csv.field_size_limit(), LONGEST_LINE))
    starts = {separator: _first_records(found.head, separator) for separator in _SEPARATORS}
    headings = {
        separator: find_heading([cells for cells, _ in rows], hints.is_header) for separator, rows in starts.items()
    }
    separator = max(headings, key=lambda separator: headings[separator].score)
    heading = headings[separator]
    line = starts[separator][heading.row][1]
    file = _File(name, content, found, separator, line, unique_headers(name, heading.cells))
    file.check_last_line()
    details = {
        "format": "text",
        "encoding": found.encoding,
        "separator": _SEPARATORS[separator],
        "header row": str(line),
    }
    rows = found.size * max(found.head.count("\n"), 1) // len(found.head)
    source = Source(
        name, file.headers, rows, file.load, details, decimal="." if separator == "," else None, hand_kept=True
    )
    source.notices += joined_notices(name, heading, line)
    if found.guessed:
        source.notices.append(f"{name} is not UTF-8, and was read as Windows-1252. Set `encoding` if that is wrong.")
    return source


def _records(lines: Iterable[str], separator: str) -> Any:
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _first_records(head: str, separator: str) -> list[tuple[list[str], int]]:
    """Each record with the line that it ends on."""
    reader = _records(io.StringIO(head[:LONGEST_LINE]), separator)
    return [(cells, reader.line_num) for cells in itertools.islice(reader, TITLE_ROWS)]


@dataclass
class _File:
    name: str
    content: Path | bytes
    found: Survey
    separator: str
    header_line: int
    headers: dict[str, str]

    def check_last_line(self) -> None:
        *earlier, last = self.found.tail.split("\n")
        before = next(_records([earlier[-1] if earlier else ""], self.separator))
        cells = next(_records([last], self.separator))
        if 1 < len(cells) < len(self.headers) == len(before) and last.count('"') != 1:
            raise InputError(f"{self.name}: the last line stops after {len(cells)} fields; the file looks truncated.")

    def load(self, request: Request) -> Table:
        with file_errors(self.name):
            plain = self.content if self.found.is_plain else _spool(self._chunks(), request.scratch)
            # In a comma-separated file, a column of plain numbers can only have the point as its decimal mark.
            attempts = [request.numeric, []] if request.numeric and self.separator == "," else [[]]
            for numeric in attempts:
                try:
                    frame, rows, regular = self._read(plain, request, numeric)
                except pl.exceptions.ComputeError:
                    continue
                is_whole = rows in (request.most_rows, self.found.lines - self.header_line)
                if regular and ('"' not in self.found.marks or is_whole):
                    return Table([Segment(self.name, frame, rows)])
                break
            frame, rows, _ = self._read(_spool(self._repaired(), request.scratch), request, [])
            return Table([Segment(self.name, frame, rows)])

    def _chunks(self) -> Iterator[str]:
        return decoded(self.name, self.content, decoder_for(self.found.encoding))

    def _read(self, plain: Path | bytes, request: Request, numeric: list[str]) -> tuple[Frame, int, bool]:
        """The rows, their number, and whether none has more fields than the header."""
        schema = {column: pl.Float64 if column in numeric else pl.String for column in [*self.headers, _SURPLUS]}
        scan = pl.scan_csv(
            plain.absolute() if isinstance(plain, Path) else plain,
            has_header=False,
            separator=self.separator,
            skip_lines=self.header_line,
            schema=schema,
            truncate_ragged_lines=True,
            missing_columns="insert",
            extra_columns="ignore",
            raise_if_empty=False,
            glob=False,
        )
        columns = zip(request.columns, exactly(request.columns), strict=True)
        chosen = [column if name in numeric else self._unpadded(column) for name, column in columns]
        query = scan.select(*chosen, pl.col(_SURPLUS).str.len_bytes() > 0).with_row_index(ROW, self.header_line + 1)
        frame = _held(query.slice(0, request.most_rows), request.scratch)
        rows, surplus = frame.lazy().select(pl.len(), pl.col(_SURPLUS).any()).collect().row(0)
        return frame.drop(_SURPLUS), rows, not surplus

    def _unpadded(self, column: pl.Expr) -> pl.Expr:
        marks = self.found.marks
        if marks - {"'", self.separator}:
            column = column.str.strip_chars().replace("", None)
        if marks & {"'", '"'}:
            # Two ways of keeping text as text in a spreadsheet; the first is how plans are written.
            column = column.str.replace(r"""^'([=+\-@].*)$|^="(.*)"$""", "${1}${2}")
        return column

    def _repaired(self) -> Iterator[str]:
        """The file again with regular quoting, or the line that cannot be repaired."""
        yield "\n" * self.header_line
        reader = _records(itertools.islice(_lines(self._chunks()), self.header_line, None), self.separator)
        width = len(self.headers)
        line = self.header_line
        buffer = io.StringIO()
        writer = csv.writer(buffer, delimiter=self.separator, lineterminator="\n")
        try:
            for cells in reader:
                if any(cell.strip() for cell in cells[width:]):
                    raise csv.Error(
                        f"it has {len(cells)} fields and the header has {width}. Quote values that hold the separator"
                    )
                if any(cell.count(self.separator) >= width - 1 > 0 and "\n" in cell for cell in cells):
                    raise csv.Error("a quote opens there and swallows the rows after it")
                writer.writerow(cells[:width])
                line = self.header_line + reader.line_num
                if buffer.tell() > LONGEST_LINE:
                    yield buffer.getvalue()
                    buffer.seek(0)
                    buffer.truncate()
        except csv.Error as error:
            raise InputError(f"{self.name}: cannot read line {line + 1}: {error}.") from None
        yield buffer.getvalue()


def _lines(chunks: Iterable[str]) -> Iterator[str]:
    rest = ""
    for chunk in chunks:
        *whole, rest = (rest + chunk).split("\n")
        yield from (line + "\n" for line in whole)
    if rest:
        yield rest


def _spool(chunks: Iterable[str], scratch: Path | None) -> Path | bytes:
    if scratch is None:
        return b"".join(chunk.encode() for chunk in chunks)
    with tempfile.NamedTemporaryFile("w", encoding="utf-8", newline="", dir=scratch, delete=False) as file:
        file.writelines(chunks)
    return Path(file.name)


def _held(query: pl.LazyFrame, scratch: Path | None) -> Frame:
    """Text cannot be read from the middle, so rows that must stay on disk move to Parquet."""
    if scratch is None:
        return query.collect()
    path = Path(tempfile.mkdtemp(dir=scratch), "rows.parquet")
    query.sink_parquet(path, compression="lz4", row_group_size=SCRATCH_ROW_GROUP)
    return pl.scan_parquet(path, glob=False)
