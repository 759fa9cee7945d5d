"""Typed columns in the forms that a cell of a text file, a sheet or a database can hold."""

import polars as pl

from .numbers import is_text
from .table import exactly

_CONTROL_CHARACTER = r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f]"  # All but tabs and line ends.


def binary_as_text(cells: pl.Series) -> pl.Series:
    """Return binary cells as text: as they are where they hold readable UTF-8, and otherwise as `0x` and hex digits."""
    try:
        text = cells.cast(pl.String)
    except pl.exceptions.ComputeError:
        text = pl.Series(cells.name, map(_decoded, cells), pl.String)
    is_readable = ~text.str.contains(_CONTROL_CHARACTER).fill_null(True)
    return text.zip_with(is_readable, "0x" + cells.bin.encode("hex"))


def flattened(table: pl.LazyFrame, keep_binary: bool = False) -> pl.LazyFrame:
    """Return a table with its nested columns as JSON, and its durations, dictionaries and binary columns as text."""
    schema = table.collect_schema()
    columns = zip(exactly(schema.names()), schema.items(), strict=True)
    return table.select(
        column if keep_binary and kind == pl.Binary else _flat(column, kind).alias(name)
        for column, (name, kind) in columns
    )


def _flat(column: pl.Expr, kind: pl.DataType) -> pl.Expr:
    if kind.is_nested():
        return pl.struct(value=column).struct.json_encode().str.strip_prefix('{"value":').str.strip_suffix("}")
    if kind == pl.Duration:
        return column.dt.to_string()
    if kind == pl.Binary:
        return column.map_batches(binary_as_text, pl.String, is_elementwise=True)
    return column.cast(pl.String) if is_text(kind) else column


def _decoded(cell: bytes | None) -> str | None:
    try:
        return None if cell is None else cell.decode()
    except UnicodeDecodeError:
        return None
