"""Open whatever the user passed, going by a file's content rather than its name."""

import os
from pathlib import Path
from typing import Any

import polars as pl

from ..spec.errors import InputError
from . import decoding, frames, parquet, remote, text, workbook
from .table import Hints, Request, Source, exactly, file_errors

_REFUSED = {
    b"\xd0\xcf\x11\xe0": "an old .xls or a password-protected workbook. Save it as .xlsx or CSV",
    b"%PDF": "a PDF, not a table",
    b"\x89PNG": "a picture, not a table",
    b"\xff\xd8\xff": "a picture, not a table",
    b"SQLite format": "an SQLite database. Export the table as Parquet or CSV",
}


def open_source(items: Any, hints: Hints) -> Source:
    if not isinstance(items, str | os.PathLike):
        return frames.open_frame(items)
    name = os.fspath(items)
    with file_errors(name):
        source = _open_path(name, hints)
    if hints.sheet is not None and "sheet" not in source.details:
        source.notices.append(f"sheet = {hints.sheet!r} does not apply: {name} is not a workbook.")
    return source


def _open_path(name: str, hints: Hints) -> Source:
    if remote.is_remote(name):
        return _open_remote(name, hints)
    path = Path(name).expanduser()
    if path.is_dir() or (not path.exists() and parquet.is_pattern(name)):
        return parquet.open_local_files(name)
    if not path.exists():
        raise InputError(f"{name}: no such file.")
    source = _open_file(name, path if path.is_file() else path.read_bytes(), hints)
    source.files = [path]
    return source


def _open_remote(name: str, hints: Hints) -> Source:
    if not remote.is_file(name):
        return parquet.open_files(name, *remote.listing(name))
    if remote.read(name, 4) == parquet.MAGIC:
        return parquet.open_files(name, name, [name])
    return _open_file(name, remote.read(name), hints)


def _open_file(name: str, content: Path | bytes, hints: Hints) -> Source:
    with decoding.opened(content) as file:
        start = file.read(16)
    if not start:
        raise InputError(f"{name}: the file is empty.")
    if start.startswith(parquet.MAGIC):
        return parquet.open_file(name, content)
    if start.startswith((b"ARROW1", b"\xff\xff\xff\xff")):
        return frames.open_arrow(name, content, is_stream=not start.startswith(b"ARROW1"))
    if start.startswith(b"PK\x03\x04"):
        return workbook.open_workbook(name, content, hints)
    for magic, kind in _REFUSED.items():
        if start.startswith(magic):
            raise InputError(f"{name}: this is {kind}.")
    if (suffix := Path(name).suffix.lower()) in (".parquet", ".xlsx", ".arrow", ".feather"):
        raise InputError(f"{name}: this is not a {suffix} file, despite its name.")
    return text.open_text(name, content, hints)


def read_back(name: str) -> pl.DataFrame:
    """A whole table that invbatch wrote."""
    source = open_source(name, Hints(lambda cell: cell == "status"))
    columns = list(source.headers)
    words = [*columns[: columns.index("status") + 1], "alert", "reason"]
    table = source.load(Request(columns, [column for column in columns if column not in words]))
    return table.lazy().select(exactly(columns)).collect()
