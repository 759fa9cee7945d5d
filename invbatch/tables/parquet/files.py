"""Parquet files, and what their footers say of their columns and rows."""

import io
import itertools
import os
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import polars as pl

from .. import remote
from ..extension_types import may_hide_extensions, with_extensions
from ..table import file_errors

MAGIC = b"PAR1"
_FEW_FILES = 8  # Up to here, importing PyArrow to compare footers would take longer than asking Polars about each.
_USUAL_FOOTER = 1 << 16  # Bytes; most footers fit, and so take one request to a store.
_AFTER_FOOTER = 8  # A file ends with its footer's length in four bytes, and the magic.


class ParquetFile(NamedTuple):
    """One file, with the values of the partition columns for all its rows."""

    name: str
    partition: Mapping[str, Any]
    content: bytes | None = None  # If it is not to be read by its name.

    @property
    def is_remote(self) -> bool:
        """Whether the file is to be fetched from an object store."""
        return self.content is None and remote.is_remote(self.name)

    @property
    def location(self) -> Any:
        """The bytes, address or absolute path to give to a reader."""
        return self.content or (self.name if self.is_remote else os.path.abspath(os.path.expanduser(self.name)))


class Run(NamedTuple):
    """Consecutive files with one schema, which Polars can scan as one."""

    files: list[ParquetFile]
    rows: list[int]
    schema: pl.Schema  # The columns to take from the files, with the extension types that Polars drops.
    stored: pl.Schema  # As Polars reads it.

    def scan(self) -> pl.LazyFrame:
        """Return the files' rows as they are stored."""
        return _scan(self.files, self.stored)

    def one_by_one(self) -> list["Run"]:
        """Return a run for each of the files."""
        return [self._replace(files=[file], rows=[rows]) for file, rows in zip(self.files, self.rows, strict=True)]


class _Footer(NamedTuple):
    file: ParquetFile
    layout: object  # Equal for files with the same schema.
    rows: int


def runs_of(files: Sequence[ParquetFile]) -> list[Run]:
    """Read the files' footers, and return the files in their order, grouped where the schema stays the same."""
    read_footer = _footer_by_polars if len(files) <= _FEW_FILES else _footer_by_arrow
    with ThreadPoolExecutor(remote.REQUESTS_AT_ONCE) as pool:
        footers = list((pool.map if files[0].is_remote else map)(read_footer, files))
    runs = []
    for _, group in itertools.groupby(footers, key=lambda footer: footer.layout):
        alike = list(group)
        first = alike[0].file
        with file_errors(first.name):
            stored = _scan([first]).collect_schema()
            schema = _full_schema(first, stored)
        runs.append(Run([footer.file for footer in alike], [footer.rows for footer in alike], schema, stored))
    return runs


def _scan(files: Sequence[ParquetFile], schema: pl.Schema | None = None) -> pl.LazyFrame:
    store = remote.storage_options(files[0].name) if files[0].is_remote else None
    locations = [file.location for file in files]
    return pl.scan_parquet(locations, schema=schema, glob=False, hive_partitioning=False, storage_options=store)


def _full_schema(file: ParquetFile, schema: pl.Schema) -> pl.Schema:
    if not may_hide_extensions(schema):
        return schema
    import pyarrow as pa

    try:
        return with_extensions(schema, _arrow_reader(file).schema_arrow)
    except pa.ArrowException:
        return schema


def _footer_by_polars(file: ParquetFile) -> _Footer:
    with file_errors(file.name, "not a whole Parquet file; it may be truncated"):
        rows = _scan([file])
        return _Footer(file, _full_schema(file, rows.collect_schema()), rows.select(pl.len()).collect().item())


def _footer_by_arrow(file: ParquetFile) -> _Footer:
    import pyarrow as pa

    try:
        footer = _arrow_reader(file).metadata
        return _Footer(file, (footer.schema, (footer.metadata or {}).get(b"ARROW:schema")), footer.num_rows)
    except (pa.ArrowException, OSError):
        return _footer_by_polars(file)


def _arrow_reader(file: ParquetFile) -> Any:
    """The reader is good for the footer only, since no more of a remote file is fetched."""
    import pyarrow.parquet as pq

    content = _remote_footer(file.name) if file.is_remote else file.content
    reader = pq.ParquetReader()
    reader.open(file.location if content is None else io.BytesIO(content), arrow_extensions_enabled=True)
    return reader


def _remote_footer(name: str) -> bytes:
    end = remote.read(name, -_USUAL_FOOTER)
    length = int.from_bytes(end[-_AFTER_FOOTER : -len(MAGIC)], "little") + _AFTER_FOOTER
    return end if length <= len(end) else remote.read(name, -length)
