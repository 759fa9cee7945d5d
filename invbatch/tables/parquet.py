"""Parquet: one file or many, with hive partitions read as text."""

import io
import itertools
import os
import re
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from ..spec.errors import InputError
from ..spec.wording import counted, first_line, listed
from . import remote
from .folders import Folder, is_hidden, partition_values
from .numbers import is_text, without_mark
from .table import Request, Segment, Source, Table, exactly, file_errors

MAGIC = b"PAR1"
_SUFFIXES = (".parquet", ".parq", ".pq")
_FEW_FILES = 8  # Up to here, importing PyArrow to compare footers would take longer than asking Polars about each.
_USUAL_FOOTER = 1 << 16


class ParquetFile(NamedTuple):
    name: str
    partition: dict[str, str | None]
    content: bytes | None = None  # If it is not to be read by its name.

    @property
    def location(self) -> Any:
        return self.content or (
            self.name if remote.is_remote(self.name) else os.path.abspath(os.path.expanduser(self.name))
        )


class _Run(NamedTuple):
    """Consecutive files with one schema, which Polars can scan as one."""

    files: list[ParquetFile]
    rows: list[int]
    schema: pl.Schema


def open_folder(name: str, folder: Folder) -> Source:
    """Files are taken in the order of their names, with numbers in them compared as numbers."""
    visible = {f"{folder.root}/{path}": path for path in folder.files if not is_hidden(path)}
    chosen = sorted(filter(_is_parquet, visible), key=_natural)
    if not chosen:
        raise InputError(f"{name}: no Parquet files there.")
    source = parquet_source(name, folder.root, [ParquetFile(path, partition_values(visible[path])) for path in chosen])
    if strays := sorted(visible.keys() - chosen):
        source.notices.append(
            f"Left out {counted(len(strays), 'file')} that Parquet did not write: {listed(strays, 3)}."
        )
    return source


def _natural(path: str) -> list[Any]:
    return [(int(part), part) if index % 2 else part for index, part in enumerate(re.split(r"([0-9]+)", path))]


def _is_parquet(path: str) -> bool:
    if os.path.splitext(path)[1]:
        return path.lower().endswith(_SUFFIXES)
    if remote.is_remote(path):
        return remote.read(path, 4) == MAGIC
    with open(path, "rb") as file:
        return file.read(4) == MAGIC


def parquet_source(name: str, root: str, files: Sequence[ParquetFile]) -> Source:
    names, is_remote = [file.name for file in files if file.content is None], remote.is_remote(root)

    def version() -> object:
        return remote.versions(root, names) if is_remote else list(map(file_version, names))

    first_version, runs = version(), _runs(files, is_remote)
    keys = list(dict.fromkeys(key for file in files for key in file.partition))
    columns = list(dict.fromkeys([*(column for run in runs for column in run.schema), *keys]))

    def load(request: Request) -> Table:
        kinds = {column: _common_kind(name, column, runs) for column in request.columns}
        segments = [segment for run in runs for segment in _read(run, kinds, request.lazy)]
        origins = [(file.name, rows) for run in runs for file, rows in zip(run.files, run.rows, strict=True)]
        return Table(segments, origins if len(files) > 1 else ())

    details = {"format": "Parquet" + (f", {len(files):,} files" if len(files) > 1 else "")}
    source = Source(name, {column: column for column in columns}, sum(sum(run.rows) for run in runs), load, details)
    source.files, source.has_changed = [] if is_remote else list(map(Path, names)), lambda: version() != first_version
    if partial := [
        column
        for column in columns
        if any(column not in run.schema and not all(column in file.partition for file in run.files) for run in runs)
    ]:
        source.notices.append(f"Some files lack {listed(partial)}; their rows count as empty there.")
    return source


def file_version(name: str | Path) -> object:
    try:
        found = os.stat(os.path.expanduser(name))
    except FileNotFoundError:
        return None
    return found.st_size, found.st_mtime_ns, found.st_ino


def _scan(files: Sequence[ParquetFile], **options: Any) -> pl.LazyFrame:
    locations = [file.location for file in files]
    store = None if files[0].content else remote.storage_options(files[0].name)
    return pl.scan_parquet(locations, glob=False, hive_partitioning=False, storage_options=store, **options)


def _runs(files: Sequence[ParquetFile], is_remote: bool) -> list[_Run]:
    footer = _footer_by_polars if len(files) <= _FEW_FILES else _footer_by_arrow
    with ThreadPoolExecutor(remote.REQUESTS_AT_ONCE) as pool:
        footers = list((pool.map if is_remote else map)(footer, files))
    runs = []
    for _, alike in itertools.groupby(zip(files, footers, strict=True), key=lambda pair: pair[1][0]):
        members, rows = map(list, zip(*((file, found[1]) for file, found in alike), strict=True))
        with file_errors(members[0].name):
            runs.append(_Run(members, rows, _scan(members[:1]).collect_schema()))
    return runs


def _footer_by_polars(file: ParquetFile) -> tuple[Any, int]:
    """Something that is equal for files with the same schema, and the number of rows."""
    with file_errors(file.name, "not a whole Parquet file; it may be truncated"):
        scan = _scan([file])
        return scan.collect_schema(), scan.select(pl.len()).collect().item()


def _footer_by_arrow(file: ParquetFile) -> tuple[Any, int]:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        reader = pq.ParquetReader()
        reader.open(io.BytesIO(_remote_footer(file.name)) if remote.is_remote(file.name) else file.location)
        footer = reader.metadata
        return (footer.schema, (footer.metadata or {}).get(b"ARROW:schema")), footer.num_rows
    except (pa.ArrowException, OSError):
        return _footer_by_polars(file)


def _remote_footer(name: str) -> bytes:
    end = remote.read(name, -_USUAL_FOOTER)
    length = int.from_bytes(end[-8:-4], "little") + 8
    return end if length <= len(end) else remote.read(name, -length)


def _common_kind(name: str, column: str, runs: Sequence[_Run]) -> pl.DataType:
    """A type that holds every file's values without loss. Files written on different nights often differ."""
    found = {run.schema[column]: run.files[0].name for run in runs if run.schema.get(column, pl.Null) != pl.Null}
    found |= {
        pl.String(): file.name
        for run in runs
        if column not in run.schema
        for file in run.files[:1]
        if column in file.partition
    }
    kinds = list(found)
    if len(kinds) <= 1:
        return kinds[0] if kinds else pl.Null()
    if all(kind.is_integer() for kind in kinds):
        return pl.Int128() if pl.UInt64 in kinds else pl.Int64()
    if all(kind.is_numeric() for kind in kinds):
        return pl.Float64()
    if all(kind == pl.Duration for kind in kinds):
        return pl.Duration()
    for family in (lambda kind: kind.is_numeric(), lambda kind: kind in (pl.Date, pl.Datetime)):
        if all(is_text(kind) or family(kind) for kind in kinds):
            return pl.String()
    clash = listed((f"{kind} in {file}" for kind, file in found.items()), 3)
    raise InputError(f"{name}: the files hold {column} in types that cannot be joined: {clash}.")


def _read(run: _Run, kinds: dict[str, pl.DataType], is_lazy: bool) -> list[Segment]:
    name = run.files[0].name
    with file_errors(name if len(run.files) == 1 else f"{name}, or a file after it"):
        try:
            if not is_lazy:
                return [_segment(run, _scan(run.files, schema=run.schema), kinds, collect=True)]
            _segment(run._replace(files=run.files[:1]), _scan(run.files[:1]), kinds).frame.lazy().head(1).collect()
            return [_segment(one, _scan(one.files, schema=run.schema), kinds) for one in _one_by_one(run)]
        except (pl.exceptions.ComputeError, pl.exceptions.PanicException):
            return [
                _segment(one, _read_with_pyarrow(one.files[0], list(kinds)).lazy(), kinds, collect=True)
                for one in _one_by_one(run)
            ]


def _one_by_one(run: _Run) -> list[_Run]:
    return [_Run([file], [rows], run.schema) for file, rows in zip(run.files, run.rows, strict=True)]


def _segment(run: _Run, scan: pl.LazyFrame, kinds: dict[str, pl.DataType], collect: bool = False) -> Segment:
    columns = []
    for (name, kind), column in zip(kinds.items(), exactly(list(kinds)), strict=True):
        if name not in run.schema:
            values = pl.Series([file.partition.get(name) for file in run.files], dtype=pl.String)
            is_constant = values.n_unique() == 1
            column = (
                pl.lit(values[0], pl.String)
                if is_constant
                else pl.lit(values.gather(np.arange(len(values)).repeat(run.rows)))
            )
        elif kind == pl.String and run.schema[name].is_numeric():
            column = without_mark(column)
        columns.append(column.cast(kind).alias(name))
    frame = scan.with_columns(columns).select(exactly(list(kinds)))
    return Segment(run.files[0].name, frame.collect() if collect else frame, sum(run.rows))


def _read_with_pyarrow(file: ParquetFile, columns: list[str]) -> pl.DataFrame:
    """PyArrow knows some encodings that Polars does not."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    content = remote.read(file.name) if remote.is_remote(file.name) else file.content
    try:
        reader = pq.ParquetFile(io.BytesIO(content) if content else file.location)
        return pl.DataFrame(reader.read([column for column in columns if column in reader.schema_arrow.names]))
    except pa.ArrowException as error:
        raise InputError(f"{file.name}: the Parquet data is damaged: {first_line(error)}") from None
