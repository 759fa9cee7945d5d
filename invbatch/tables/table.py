"""What every reader gives: a `Source` whose headers are known, and a `Table` once columns are chosen."""

import os
import sys
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import polars as pl

from ..spec.errors import InputError, PassingFailure
from ..spec.sections import Section
from ..spec.wording import first_line
from .remote import is_passing

INTERNAL = "\0"  # The names of our own columns start with this, which no header has.
ROW = f"{INTERNAL}row"  # In text files and sheets, the number that an editor shows for the row.
MOST_COLUMNS = 20_000  # More than a sheet has, and than fifty years of days.
_CHUNK_ROWS = 1 << 17  # A usual row group, which is decoded whole.

Frame = pl.DataFrame | pl.LazyFrame


class Hints(NamedTuple):
    """What the caller knows about a file before it is opened."""

    is_header: Callable[[str], bool]
    encoding: str | None = None
    sheet: str | None = None
    suits: Callable[[Sequence[str]], bool] = lambda headers: True  # Tells the wanted sheet from others.
    query: str | None = None  # For a database, the SQL whose result is the table.
    title: str = ""  # A sheet of this name is the table, unless `sheet` names another.


class Request(NamedTuple):
    """The columns to load from a source, and where their rows may be kept."""

    columns: list[str]
    numeric: list[str]  # Those that a reader may parse as plain numbers, if every value is one.
    lazy: bool = False  # Leave the rows on disk where that is possible.
    scratch: Path | None = None  # Where to put rows that must be converted and may not fit in memory.
    most_rows: int | None = None  # Only the first so many are wanted. A reader may give more.


class Segment(NamedTuple):
    """Consecutive rows from one file or frame, with its name for messages."""

    name: str
    frame: Frame
    rows: int


class Piece(NamedTuple):
    """Some consecutive rows, which any thread or worker can load."""

    start: int
    rows: int
    slices: list[Segment]

    def load(self, columns: Sequence[str]) -> pl.DataFrame:
        """Return these columns of the piece's rows."""
        frames: list[pl.DataFrame] = []
        for segment in self.slices:
            with file_errors(segment.name):
                if isinstance(segment.frame, pl.DataFrame):
                    frames.append(segment.frame[list(columns)])
                else:
                    frames.append(segment.frame.select(exactly(columns)).collect())
        return pl.concat(frames, rechunk=False) if len(frames) > 1 else frames[0]


@dataclass
class Table:
    """The loaded columns of a source, in one or more segments."""

    segments: list[Segment]
    origins: Sequence[tuple[str, int]] = ()  # Each file and its rows, where there are several.

    @property
    def rows(self) -> int:
        """The number of rows in all segments."""
        return sum(segment.rows for segment in self.segments)

    def lazy(self) -> pl.LazyFrame:
        """Return all the rows as one lazy frame."""
        return pl.concat(segment.frame.lazy() for segment in self.segments)

    def piece(self, start: int, rows: int) -> Piece:
        """Return the piece that has at most so many rows from `start` on."""
        slices: list[Segment] = []
        offset = 0
        for name, frame, length in self.segments:
            first = max(start - offset, 0)
            end = min(start + rows - offset, length)
            if first < end:
                slices.append(Segment(name, frame.slice(first, end - first), end - first))
            offset += length
        return Piece(start, sum(segment.rows for segment in slices), slices)

    def pieces(self, size: int) -> list[Piece]:
        """Return all the rows, cut into pieces of this size."""
        return [self.piece(start, size) for start in range(0, self.rows, size)]

    def chunks(self) -> list[Piece]:
        """Return all the rows as pieces of one segment each. Rows that are on disk come a row group at a time."""
        pieces = []
        start = 0
        for name, frame, length in self.segments:
            size = _CHUNK_ROWS if isinstance(frame, pl.LazyFrame) else max(length, 1)
            for first in range(0, length, size):
                rows = min(size, length - first)
                pieces.append(Piece(start + first, rows, [Segment(name, frame.slice(first, rows), rows)]))
            start += length
        return pieces

    def place(self, index: int) -> str:
        """Return the words that tell a user where to find the row with this index."""
        if ROW in self.segments[0].frame.collect_schema():
            index = self.piece(index, 1).load([ROW]).item() - 1
        for name, length in self.origins:
            if index < length:
                return f"{name} row {index + 1}"
            index -= length
        return f"row {index + 1}"


class TableId(NamedTuple):
    """What identifies a table in a database, however its address is spelled."""

    database: str
    schema: str
    name: str


@dataclass
class Source:
    """An open input, whose headers are known and whose rows are not yet loaded."""

    name: str
    headers: dict[str, str]  # From a unique name for each column to its header as written.
    rows_estimate: int
    load: Callable[[Request], Table]
    details: dict[str, str] = field(default_factory=dict)
    notices: list[str] = field(default_factory=list)
    decimal: str | None = "."  # The mark to assume when no value shows it; None if that would be a guess.
    hand_kept: bool = False  # People may have added blank rows, totals and footnotes.
    files: list[Path] = field(default_factory=list)
    has_changed: Callable[[], bool] = lambda: False  # Since it was opened.
    tables: list[TableId] = field(default_factory=list)  # Like `files`, what no output may replace.
    section: Section = field(default_factory=Section)  # The user's settings for it.


def exactly(columns: Sequence[str]) -> list[pl.Expr]:
    """Return an expression for each named column. `pl.col` would take a header such as `*` for a pattern."""
    return [pl.col(f"^{pl.escape_regex(name)}$" if name[:1] in "*^" and name else name) for name in columns]


def quoted(identifier: str) -> str:
    """Return the name of a table or column as SQL that stands for exactly that name."""
    return '"' + identifier.replace('"', '""') + '"'


def compared_name(path: str | Path) -> str:
    """Return a resolved path as the system compares it. macOS and Windows usually ignore case."""
    return unicodedata.normalize("NFC", str(path)).casefold() if sys.platform in ("darwin", "win32") else str(path)


def file_version(name: str | Path) -> object:
    """Return a value that changes when the local file of this name does."""
    try:
        found = os.stat(os.path.expanduser(name))
    except FileNotFoundError:
        return None
    return found.st_size, found.st_mtime_ns, found.st_ino


def unique_headers(name: str, cells: Sequence[str]) -> dict[str, str]:
    """Return a unique name for each header cell of the named file, mapped to its text."""
    if len(cells) > MOST_COLUMNS:
        raise InputError(f"{name}: {len(cells):,} columns is more than the limit of {MOST_COLUMNS:,}.")
    headers: dict[str, str] = {}
    for position, cell in enumerate(cells, 1):
        header = cell.strip()
        headers[header if header and header not in headers else f"{header} (column {position})".strip()] = header
    return headers


@contextmanager
def file_errors(name: str, meaning: str = "cannot be read") -> Iterator[None]:
    """Turn a library's error about the named file into one line, which says `meaning` if its content is at fault."""
    try:
        yield
    except PassingFailure:
        raise
    except (OSError, EOFError, pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        cause = getattr(error, "strerror", None) or first_line(error)
        if is_passing(error, name):
            raise PassingFailure(f"{name}: cannot be reached for now: {cause}") from None
        raise InputError(f"{name}: {'cannot be read' if isinstance(error, OSError) else meaning}: {cause}") from None


@contextmanager
def unchanged(source: Source) -> Iterator[None]:
    """Raise a `PassingFailure` if a source changes during the block, since its rows would not line up."""
    changed = PassingFailure(f"{source.name} changed while it was being read. Run again.")
    try:
        yield
    except (InputError, pl.exceptions.PolarsError, IndexError, TypeError):
        if not source.has_changed():
            raise
        raise changed from None
    with file_errors(source.name):
        if source.has_changed():
            raise changed
