"""Open whatever the user passed, going by a file's content rather than its name."""

import os
import zipfile
import zlib
from pathlib import Path
from typing import Any

import polars as pl

from ..spec.errors import InputError
from ..spec.wording import first_line, listed
from . import decoding, folders, frames, remote, text
from .addresses import is_database, shown
from .databases.duckdb import is_duckdb
from .databases.reading import open_database
from .dates import parse_dates
from .parquet.delta import open_delta
from .parquet.files import MAGIC, ParquetFile
from .parquet.folder import open_folder
from .parquet.reading import parquet_source
from .table import Hints, Request, Source, exactly, file_errors, file_version
from .workbooks import sheets

LARGEST_UNPACKED = 2_000_000_000  # Bytes; an archive's table is held in memory.
_SIGNATURE_BYTES = 16  # Every format is told by so many from its start.
_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
_REFUSED = {
    b"%PDF": "a PDF, not a table",
    b"\x89PNG": "a picture, not a table",
    b"\xff\xd8\xff": "a picture, not a table",
    b"SQLite format": "an SQLite database. Name its table as sqlite:///FILE#TABLE",
}


def open_source(items: Any, hints: Hints, what: str = "items") -> Source:
    """Return the source for a path, an address or a frame. `what` names a frame in messages."""
    if isinstance(items, Source):
        return items
    if not isinstance(items, str | os.PathLike):
        return frames.open_frame(items, what)
    name = os.fspath(items)
    with file_errors(shown(name)):
        source = open_database(name, hints.query) if is_database(name) else _open_path(name, hints)
    if hints.sheet is not None and "sheet" not in source.details:
        source.notices.append(f"sheet = {hints.sheet!r} does not apply: {source.name} is not a workbook.")
    return source


def _open_path(name: str, hints: Hints) -> Source:
    if remote.is_remote(name):
        if not remote.is_file(name):
            return _open_folder(name)
        if remote.read(name, 4) == MAGIC:
            return parquet_source(name, name, [ParquetFile(name, {})])
        return _open_file(name, remote.read(name), hints)
    path = Path(name).expanduser()
    if path.is_dir() or (not path.exists() and folders.is_pattern(name)):
        source = _open_folder(name)
        source.files.append(path)
        return source
    if not path.exists():
        raise InputError(f"{shown(name)}: no such file.")
    version = file_version(path)
    source = _open_file(name, path if path.is_file() else path.read_bytes(), hints)
    source.files = [path]
    source.has_changed = lambda: path.is_file() and file_version(path) != version
    return source


def _open_folder(name: str) -> Source:
    folder = folders.list_folder(name)
    if folders.is_delta_table(folder):
        return open_delta(name, folder.root)
    return open_folder(name, folder)


def _open_zip(name: str, content: Path | bytes, hints: Hints) -> Source:
    """A workbook, or an archive of one table."""
    try:
        with decoding.opened(content) as file, zipfile.ZipFile(file) as archive:
            size = sum(member.file_size for member in archive.infolist())
            if size > LARGEST_UNPACKED:
                raise InputError(f"{name}: unpacks to {size:,} bytes, more than the limit of {LARGEST_UNPACKED:,}.")
            if sheets.is_workbook(archive):
                return sheets.open_workbook(name, content, hints)
            members = [
                member for member in archive.namelist() if not member.endswith("/") and not folders.is_hidden(member)
            ]
            if len(members) != 1 or members[0].lower().endswith(".zip"):
                raise InputError(
                    f"{name}: an archive must hold one table, and this holds {listed(members) or 'nothing'}."
                )
            unpacked = archive.read(members[0])
    except (zipfile.BadZipFile, zlib.error, RuntimeError) as error:
        raise InputError(f"{name}: not a whole .xlsx workbook or archive: {first_line(error)}") from None
    return _open_file(f"{name}: {members[0]}", unpacked, hints)


def _open_file(name: str, content: Path | bytes, hints: Hints) -> Source:
    with decoding.opened(content) as file:
        start = file.read(_SIGNATURE_BYTES)
    if not start:
        raise InputError(f"{name}: the file is empty.")
    if start.startswith(MAGIC):
        file_content = content if isinstance(content, bytes) else None
        return parquet_source(name, ".", [ParquetFile(name, {}, file_content)])
    if start.startswith((b"ARROW1", b"\xff\xff\xff\xff")):
        return frames.open_arrow(name, content, is_stream=not start.startswith(b"ARROW1"))
    if start.startswith(b"PK\x03\x04"):
        return _open_zip(name, content, hints)
    if start.startswith(_OLD_WORKBOOK):
        return sheets.open_workbook(name, content, hints)
    for magic, kind in _REFUSED.items():
        if start.startswith(magic):
            raise InputError(f"{name}: this is {kind}.")
    if is_duckdb(start):
        raise InputError(f"{name}: this is a DuckDB database. Name its table as duckdb:///FILE#TABLE.")
    if (suffix := Path(name).suffix.lower()) in (".parquet", ".xlsx", ".xlsb", ".ods", ".arrow", ".feather"):
        raise InputError(f"{name}: this is not a {suffix} file, despite its name.")
    return text.open_text(name, content, hints)


def read_back(name: str) -> pl.DataFrame:
    """Return the whole plan that invbatch wrote to a path or address, which is an output's `address`."""
    source = open_source(name, Hints(lambda cell: cell == "status"))
    columns = list(source.headers)
    status = [column.lower() for column in columns].index("status")
    words = [*columns[: status + 1], "alert", "reason", "runs_out_on"]
    table = source.load(Request(columns, [column for column in columns if column not in words]))
    frame = table.lazy().select(exactly(columns)).collect()
    if "runs_out_on" in columns[status:]:
        return frame.with_columns(parse_dates(frame["runs_out_on"], "ymd", source.name))
    return frame
