"""A Delta table, read through its log."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import polars as pl

from ...spec.errors import InputError, NoRows, PassingFailure
from ...spec.wording import first_line
from ...system.extras import require
from .. import remote
from ..batches import gathered
from ..table import Request, Source, Table, quoted
from .files import ParquetFile
from .reading import parquet_source

_PLAIN_FEATURES = {"timestampNtz", "v2Checkpoint", "vacuumProtocolCheck"}  # These leave a file's rows as they are.
_ABSOLUTE = re.compile(r"/|[a-z][a-z0-9+]*:/")
_IN_ORDER = {"datafusion.execution.target_partitions": "1"}  # With more, the order of the rows varies.


def open_delta(name: str, root: str) -> Source:
    """Return the source for the latest version of the Delta table in the folder `root`."""
    deltalake = require("deltalake", "delta")
    with _delta_errors(name):
        table = deltalake.DeltaTable(root, storage_options=remote.storage_options(root))
        live = pl.DataFrame(table.get_add_actions(flatten=True))
        schema = pl.Schema(table.schema().to_arrow())
    if live.is_empty():
        raise NoRows(f"{name}: the Delta table has no rows.")
    live = live.sort("path")
    paths = [_file_name(root, path) for path in live["path"]]
    if _has_plain_files(table):
        # Read as Parquet, the rows can stay where they are, and a cluster's workers can fetch their own.
        columns = table.metadata().partition_columns
        partitions = ({column: row[f"partition.{column}"] for column in columns} for row in live.iter_rows(named=True))
        source = parquet_source(name, root, list(map(ParquetFile, paths, partitions)), schema)
    else:
        source = _source_by_query(name, table, schema)
        source.files = [Path(path) for path in paths if not remote.is_remote(path)]
    source.details["format"] = f"Delta table, version {table.version()}"
    return source


def _has_plain_files(table: Any) -> bool:
    """Deleted rows and renamed columns do not show in the files."""
    protocol = table.protocol()
    if protocol.reader_features is None:
        return bool(protocol.min_reader_version == 1)
    return set(protocol.reader_features) <= _PLAIN_FEATURES


def _file_name(root: str, path: str) -> str:
    """The log has each path as a URI, which in a clone is absolute."""
    if not _ABSOLUTE.match(path):
        return f"{root}/{unquote(path)}"
    return re.sub(r"^s3[an]:", "s3:", re.sub(r"^file:(//)?(/(?=[A-Za-z]:))?", "", unquote(path)))


def _source_by_query(name: str, table: Any, schema: pl.Schema) -> Source:
    def frames(columns: list[str]) -> Iterator[pl.DataFrame]:
        session = require("deltalake", "delta").QueryBuilder(_IN_ORDER)
        with _delta_errors(name):
            query = f"SELECT {', '.join(map(quoted, columns))} FROM delta"
            yield pl.DataFrame(schema={column: schema[column] for column in columns})
            for batch in session.register("delta", table).execute(query):
                yield pl.DataFrame(batch)

    def load(request: Request) -> Table:
        return Table([gathered(name, frames(request.columns), request.scratch)])

    return Source(name, {column: column for column in schema}, table.count(), load)


@contextmanager
def _delta_errors(name: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # delta-rs raises a plain Exception for a failure in the middle of a scan.
        kind = PassingFailure if remote.is_passing(error, name) else InputError
        raise kind(f"{name}: the Delta table cannot be read: {first_line(error)}") from None
