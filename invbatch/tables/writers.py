"""Frames to a database, or by the name's extension to Parquet, CSV or a workbook."""

import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import polars as pl
from polars.io.plugins import register_io_source

from ..spec.errors import InputError
from ..spec.wording import first_line
from ..system.extras import require
from . import remote
from .addresses import is_database, shown
from .cells import flattened
from .databases.address import parse_address
from .databases.writing import storable
from .outputs import Output, Outputs
from .outputs.output import WORKERS_PREFIX
from .outputs.syncing import sync, syncing
from .table import exactly
from .workbooks.writing import write_workbook

SHEET_ROWS = 1_048_575  # Excel's limit, less the header.
_ROW_GROUP = 1 << 17  # Rows; a reader decodes a group whole.
_DATABASE = "database"
_FORMATS = (".parquet", ".csv", ".xlsx")


def output_format(name: str, rows: int = 0) -> str:
    """Return `database`, or the extension of an output's name, after checking that so many rows can be written so."""
    if is_database(name):
        return _DATABASE
    remote.is_remote(name)  # An address of an unknown kind is refused as that, and not for its extension.
    suffix = Path(name).suffix.lower()
    if suffix not in _FORMATS:
        raise InputError(f"{shown(name)}: the output's extension must be .parquet, .csv or .xlsx.")
    if suffix == ".xlsx":
        require("xlsxwriter", "excel")
        if rows > SHEET_ROWS:
            raise InputError(f"{name}: {rows:,} rows do not fit in a sheet of {SHEET_ROWS:,}. Write .parquet or .csv.")
    return suffix


def claim_table(outputs: Outputs, name: str) -> Output:
    """Claim a path or address for a table, and return its output."""
    output_format(name)
    return outputs.claim(name)


def streamed(frames: Callable[[], Iterator[pl.DataFrame]], schema: pl.Schema) -> pl.LazyFrame:
    """Return a table of the frames that a function yields, which are made only as fast as they are written."""
    return register_io_source(lambda *pushed_down: frames(), schema=schema)


def write_table(
    table: pl.DataFrame | pl.LazyFrame,
    output: Output,
    metadata: dict[str, str] | None = None,
    decimal: str | None = None,
) -> None:
    """Write a table to an output's staged file. `metadata` applies to Parquet, and the `decimal` mark to CSV."""
    kind = output_format(output.address, table.height if isinstance(table, pl.DataFrame) else 0)
    try:
        if kind == _DATABASE:
            rows = storable(table.lazy(), parse_address(output.address))
            rows.sink_parquet(output.staged, compression="snappy", row_group_size=_ROW_GROUP)
        elif kind == ".parquet":
            _write_parquet(table.lazy(), output.staged, metadata)
        elif kind == ".csv":
            _write_csv(flattened(table.lazy()), output.staged, decimal == ",")
        else:
            write_workbook(flattened(table.lazy()).collect(), output.staged)
    except (OSError, pl.exceptions.ComputeError) as error:
        raise OSError(f"{output.name}: could not be written: {first_line(error)}") from None


def write_part(frame: pl.DataFrame | None, folder: str, name: str, metadata: dict[str, str] | None = None) -> None:
    """Write a frame as one file of a folder, or an empty file for None. It may be written twice, even at once."""
    is_remote = remote.is_remote(folder)
    with tempfile.TemporaryDirectory(dir=None if is_remote else folder, prefix=WORKERS_PREFIX) as staging:
        staged = Path(staging, name)
        staged.touch()
        if frame is not None:
            _write_parquet(frame.lazy(), str(staged), metadata)
        if is_remote:
            remote.upload(staged, f"{folder}/{name}")
        else:
            sync(staged)
            staged.replace(Path(folder, name))


def _write_parquet(table: pl.LazyFrame, path: str, metadata: dict[str, str] | None) -> None:
    with syncing(path):
        table.sink_parquet(path, compression="snappy", row_group_size=_ROW_GROUP, metadata=metadata)


def _write_csv(table: pl.LazyFrame, path: str, decimal_comma: bool) -> None:
    def as_text(cells: pl.Expr) -> pl.Expr:
        # A spreadsheet would run these. A signed number is harmless, and keeps its spelling.
        risky = cells.str.contains(r"^[=+\-@\t\r]") & ~cells.str.contains(r"^[+-][0-9.]+$")
        return pl.when(risky).then("'" + cells).otherwise(cells)

    schema = table.collect_schema()
    headers = pl.select(as_text(pl.lit(pl.Series(schema.names())))).to_series()
    columns = zip(exactly(schema.names()), schema.dtypes(), headers, strict=True)
    table.select(
        (as_text(cells) if kind == pl.String else cells).alias(name) for cells, kind, name in columns
    ).sink_csv(path, separator=";" if decimal_comma else ",", decimal_comma=decimal_comma)
