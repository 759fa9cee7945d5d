"""Arrow extension types as plain columns: in their natural form where they have one, and otherwise as stored."""

import json
from typing import Any

import polars as pl

_UUID = "arrow.uuid"
_JSON = "arrow.json"
_BOOLEAN = "arrow.bool8"
_PERIOD = "pandas.period"
_UUID_GROUPS = r"^(.{8})(.{4})(.{4})(.{4})(.{12})$"
# A pandas period is a count from 1970 of the unit that its frequency names. `W-WED` or `Q-MAR` says when one ends.
_PERIODS_PER_DAY = {"D": 1, "h": 24, "H": 24, "min": 24 * 60, "T": 24 * 60, "s": 24 * 3600, "S": 24 * 3600}
_MONTHS_PER_PERIOD = {"M": 1, "Q": 3, "Y": 12, "A": 12}
_WEEKDAYS = ("SUN", "MON", "TUE", "WED", "THU", "FRI", "SAT")
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_START_OF_WEEK_ZERO = -10  # In days from 1970, for weeks that end on Sunday.


def may_hide_extensions(schema: pl.Schema) -> bool:
    """Return whether a schema has a binary column, which is how Polars shows a UUID and Parquet's JSON."""
    return pl.Binary in schema.dtypes()


def with_extensions(schema: pl.Schema, arrow_schema: Any) -> pl.Schema:
    """Return a Polars schema with the extension types that it dropped put back, from the same table's Arrow schema."""
    restored = pl.Schema(schema)
    for field in arrow_schema:
        name = getattr(field.type, "extension_name", None)
        if name and schema.get(field.name) == pl.Binary:
            restored[field.name] = pl.Extension(name, pl.Binary)
    return restored


def plain_column(column: pl.Expr, kind: pl.DataType) -> pl.Expr:
    """Return a column of this type as one that has no extension type."""
    if not isinstance(kind, pl.BaseExtension):
        return column
    stored = column.ext.storage()
    if kind.ext_name() == _UUID:
        return stored.bin.encode("hex").str.replace(_UUID_GROUPS, "${1}-${2}-${3}-${4}-${5}")
    if kind.ext_name() == _JSON:
        return stored.cast(pl.String)
    if kind.ext_name() == _BOOLEAN:
        return stored != 0
    if kind.ext_name() == _PERIOD:
        return _first_day(stored, json.loads(kind.ext_metadata() or "{}").get("freq", ""))
    return stored


def plain_kind(kind: pl.DataType) -> pl.DataType:
    """Return the type of the column that `plain_column` makes from one of this type."""
    if not isinstance(kind, pl.BaseExtension):
        return kind
    stored = pl.LazyFrame(schema={"cells": kind.ext_storage()})
    return stored.select(plain_column(pl.col("cells"), kind)).collect_schema()["cells"]


def _first_day(count: pl.Expr, frequency: str) -> pl.Expr:
    unit, _, end = frequency.lstrip("0123456789").partition("-")
    if unit in _PERIODS_PER_DAY:
        return (count // _PERIODS_PER_DAY[unit]).cast(pl.Date)
    if unit == "W":
        return (count * 7 + _START_OF_WEEK_ZERO + _WEEKDAYS.index(end or "SUN")).cast(pl.Date)
    if unit in _MONTHS_PER_PERIOD:
        months = _MONTHS_PER_PERIOD[unit] * count + _MONTHS.index(end or "DEC") - _MONTHS.index("DEC")
        return pl.date(1970 + months // 12, months % 12 + 1, 1).name.keep()
    return count
