"""What every reader gives: a `Source` whose headers are known, and a `Table` once columns are chosen."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import polars as pl

from ..spec.errors import InputError, PassingFailure
from ..spec.wording import first_line
from .remote import is_passing

ROW = "\0row"  # In text files and sheets, the number that an editor shows for the row.
MOST_COLUMNS = 20_000

Frame = pl.DataFrame | pl.LazyFrame


class Hints(NamedTuple):
    """What the caller knows about a file before it is opened."""

    is_header: Callable[[str], bool]
    encoding: str | None = None
    sheet: str | None = None
    suits: Callable[[Sequence[str]], bool] = lambda headers: True  # Tells the wanted sheet from others.
    query: str | None = None  # For a database, the SQL whose result is the table.


class Request(NamedTuple):
    columns: list[str]
    numeric: list[str]  # Those that a reader may parse as plain numbers, if every value is one.
    lazy: bool = False  # Leave the rows on disk where that is possible.
    scratch: Path | None = None  # Where to put rows that must be converted and may not fit in memory.


class Segment(NamedTuple):
    name: str
    frame: Frame
    rows: int


class Piece(NamedTuple):
    """Some consecutive rows, which any thread or worker can load."""

    start: int
    rows: int
    slices: list[Segment]

    def load(self, columns: Sequence[str]) -> pl.DataFrame:
        frames = []
        for name, frame, _ in self.slices:
            with file_errors(name):
                is_loaded = isinstance(frame, pl.DataFrame)
                frames.append(frame[list(columns)] if is_loaded else frame.lazy().select(exactly(columns)).collect())  # type: ignore[index]
        return pl.concat(frames, rechunk=False) if len(frames) > 1 else frames[0]  # type: ignore[type-var,return-value]


@dataclass
class Table:
    segments: list[Segment]
    origins: Sequence[tuple[str, int]] = ()  # Each file and its rows, where there are several.

    @property
    def rows(self) -> int:
        return sum(segment.rows for segment in self.segments)

    def lazy(self) -> pl.LazyFrame:
        return pl.concat(segment.frame.lazy() for segment in self.segments)

    def piece(self, start: int, rows: int) -> Piece:
        slices, offset = [], 0
        for name, frame, length in self.segments:
            first, end = max(start - offset, 0), min(start + rows - offset, length)
            if first < end:
                slices.append(Segment(name, frame.slice(first, end - first), end - first))
            offset += length
        return Piece(start, sum(segment.rows for segment in slices), slices)

    def pieces(self, size: int) -> list[Piece]:
        return [self.piece(start, size) for start in range(0, self.rows, size)]

    def place(self, index: int) -> str:
        """Where the user will find a row."""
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


def exactly(columns: Sequence[str]) -> list[pl.Expr]:
    """`pl.col` would take a header such as `*` or `^a$` for a pattern."""
    return [pl.col(f"^{pl.escape_regex(name)}$" if name[:1] in "*^" and name else name) for name in columns]


def quoted(identifier: str) -> str:
    """Return the name of a table or column as SQL that stands for exactly that name."""
    return '"' + identifier.replace('"', '""') + '"'


def file_version(name: str | Path) -> object:
    """Return a value that changes when the local file of this name does."""
    try:
        found = os.stat(os.path.expanduser(name))
    except FileNotFoundError:
        return None
    return found.st_size, found.st_mtime_ns, found.st_ino


def unique_headers(name: str, cells: Sequence[str]) -> dict[str, str]:
    if len(cells) > MOST_COLUMNS:
        raise InputError(f"{name}: {len(cells):,} columns is more than the limit of {MOST_COLUMNS:,}.")
    headers: dict[str, str] = {}
    for position, cell in enumerate(cells, 1):
        header = cell.strip()
        headers[header if header and header not in headers else f"{header} (column {position})".strip()] = header
    return headers


@contextmanager
def file_errors(name: str, meaning: str = "cannot be read") -> Iterator[None]:
    """Turn a library's complaint about a file into one line."""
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
    """Rows read from two versions of a file would not line up, whether or not that raises anything."""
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
