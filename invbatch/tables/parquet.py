"""Parquet: one file, a folder, or a glob, with hive partitions read as text."""

import glob
import io
import re
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import polars as pl

from ..spec.errors import InputError
from ..spec.wording import counted, first_line, listed
from . import remote
from .table import Request, Segment, Source, Table, exactly, file_errors

MAGIC = b"PAR1"
_SUFFIXES = (".parquet", ".parq", ".pq")


def is_pattern(name: str) -> bool:
    return any(mark in name for mark in "*?[")


def open_file(name: str, content: Path | bytes) -> Source:
    return _source(name, {name: (content if isinstance(content, bytes) else str(content.absolute()), {})})


def open_local_files(name: str) -> Source:
    path = Path(name).expanduser()
    matches = [path] if path.is_dir() else [Path(match) for match in glob.glob(str(path), recursive=True)]
    found = {file for match in matches for file in (match.rglob("*") if match.is_dir() else [match]) if file.is_file()}
    root = path if path.is_dir() else next(folder for folder in path.parents if not is_pattern(str(folder)))
    source = open_files(name, root.as_posix(), [file.as_posix() for file in found])
    source.files.append(path)
    return source


def open_files(name: str, root: str, paths: list[str]) -> Source:
    """Files are taken in the order of their names, with numbers in them compared as numbers."""
    visible = [path for path in paths if not re.search(r"/[._][^/=]*(/|$)", "/" + path.removeprefix(root + "/"))]
    chosen = sorted(filter(_is_parquet, visible) if paths != [root] else paths, key=_natural)
    if not chosen:
        raise InputError(f"{name}: no Parquet files there.")
    located = {path: path if remote.is_remote(path) else str(Path(path).absolute()) for path in chosen}
    source = _source(name, {path: (located[path], _partition_values(path)) for path in chosen})
    source.files = [Path(path) for path in chosen if not remote.is_remote(path)]
    if strays := sorted(set(visible) - set(chosen)):
        source.notices.append(
            f"Left out {counted(len(strays), 'file')} that Parquet did not write: {listed(strays, 3)}."
        )
    return source


def _natural(path: str) -> list[Any]:
    return [(int(part), part) if index % 2 else part for index, part in enumerate(re.split(r"([0-9]+)", path))]


def _is_parquet(path: str) -> bool:
    if path.lower().endswith(_SUFFIXES) or Path(path).suffix:
        return path.lower().endswith(_SUFFIXES)
    if remote.is_remote(path):
        return remote.read(path, 4) == MAGIC
    with open(path, "rb") as file:
        return file.read(4) == MAGIC


def _partition_values(path: str) -> dict[str, str | None]:
    pairs = (folder.split("=", 1) for folder in path.split("/")[:-1] if "=" in folder[1:])
    return {unquote(key): None if value == "__HIVE_DEFAULT_PARTITION__" else unquote(value) for key, value in pairs}


def _source(name: str, files: dict[str, tuple[str | bytes, dict[str, str | None]]]) -> Source:
    scans, counts = {}, {}
    for label, (where, partition) in files.items():
        try:
            scan = pl.scan_parquet(where, glob=False, hive_partitioning=False)
            counts[label] = scan.select(pl.len()).collect().item()
        except pl.exceptions.PolarsError as error:
            raise InputError(f"{label}: not a whole Parquet file; it may be truncated. ({first_line(error)})") from None
        scans[label] = _with_partition(scan, partition)
    # Files written on different nights differ in types and columns, so each is brought to the schema of all.
    empties = [pl.DataFrame(schema=scan.collect_schema()) for scan in scans.values()]
    schema = pl.concat(empties, how="diagonal_relaxed").schema

    def load(request: Request) -> Table:
        wanted, segments = {column: schema[column] for column in request.columns}, []
        for label, (where, partition) in files.items():
            scan = _conformed(scans[label], wanted)
            with file_errors(label):
                try:
                    frame = scan.head(1).collect() if request.lazy else scan.collect()
                    segments.append(Segment(label, scan if request.lazy else frame, counts[label]))
                except (pl.exceptions.ComputeError, pl.exceptions.PanicException):
                    whole = _with_partition(_read_with_pyarrow(label, where, request.columns).lazy(), partition)
                    segments.append(Segment(label, _conformed(whole, wanted).collect(), counts[label]))
        return Table(segments)

    details = {"format": "Parquet" + (f", {len(files):,} files" if len(files) > 1 else "")}
    source = Source(name, {column: column for column in schema}, sum(counts.values()), load, details)
    if partial := [column for column in schema if any(column not in empty.columns for empty in empties)]:
        source.notices.append(f"Some files lack {listed(partial)}; their rows count as empty there.")
    return source


def _with_partition(scan: pl.LazyFrame, partition: dict[str, str | None]) -> pl.LazyFrame:
    present = scan.collect_schema()
    return scan.with_columns(
        pl.lit(value, pl.String).alias(key) for key, value in partition.items() if key not in present
    )


def _conformed(scan: pl.LazyFrame, schema: dict[str, pl.DataType]) -> pl.LazyFrame:
    present = scan.collect_schema()
    missing = [pl.lit(None, kind).alias(column) for column, kind in schema.items() if column not in present]
    columns = exactly(list(schema))
    return scan.with_columns(missing).select(
        column.cast(kind) for column, kind in zip(columns, schema.values(), strict=True)
    )


def _read_with_pyarrow(label: str, where: str | bytes, columns: list[str]) -> pl.DataFrame:
    """PyArrow knows some encodings that Polars does not."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    if isinstance(where, str) and remote.is_remote(where):
        where = remote.read(where)
    try:
        file = pq.ParquetFile(io.BytesIO(where) if isinstance(where, bytes) else where)
        return pl.DataFrame(file.read([column for column in columns if column in file.schema_arrow.names]))
    except pa.ArrowException as error:
        raise InputError(f"{label}: the Parquet data is damaged: {first_line(error)}") from None
