"""A Delta table, read through its log."""

from urllib.parse import unquote

import polars as pl

from ..spec.errors import InputError, NoRows, PassingFailure
from ..spec.wording import first_line
from ..system.extras import require
from . import remote
from .frames import frame_source
from .parquet import ParquetFile, parquet_source
from .table import Source


def open_delta(name: str, root: str) -> Source:
    deltalake = require("deltalake", "delta")
    try:
        table = deltalake.DeltaTable(root, storage_options=remote.storage_options(root))
        protocol, live = table.protocol(), pl.DataFrame(table.get_add_actions(flatten=True)).sort("path")
        # Renamed columns and deleted rows are not in the files, so only a reader of the whole format gets them right.
        if protocol.min_reader_version > 1 and set(protocol.reader_features or ["columnMapping"]) - {"timestampNtz"}:
            return frame_source(name, pl.scan_delta(table), "Delta table")
    except (deltalake.exceptions.DeltaError, OSError) as error:
        kind = PassingFailure if remote.is_passing(error, root) else InputError
        raise kind(f"{name}: the Delta table cannot be read: {first_line(error)}") from None
    if live.is_empty():
        raise NoRows(f"{name}: the Delta table has no rows.")
    columns = table.metadata().partition_columns
    partitions = live.select(
        "path", *(pl.col(f"partition.{column}").cast(pl.String).alias(column) for column in columns)
    )
    files = [ParquetFile(f"{root}/{unquote(entry.pop('path'))}", entry) for entry in partitions.to_dicts()]
    source = parquet_source(name, root, files)
    source.details["format"] = f"Delta table, version {table.version()}"
    return source
