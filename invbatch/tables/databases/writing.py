"""Replace the rows of a database's tables, in a transaction that is left for the caller to commit."""

import tempfile
from collections.abc import Sequence
from typing import NamedTuple

import polars as pl

from ...spec.errors import InputError
from ...spec.wording import listed
from ..cells import flattened
from ..numbers import DECIMAL_DIGITS
from ..table import TableId, quoted
from .address import Address, TableName
from .connecting import connected
from .connection import Column, Connection, id_in_file, in_file


class Target(NamedTuple):
    """A table that has been found to be writable."""

    address: Address
    table: TableName  # With its schema.
    id: TableId
    changes: set[TableId]  # Itself, and any partitions or tables behind it.
    login: str


class Replacement(NamedTuple):
    """A table, and the Parquet file of its new rows."""

    target: Target
    path: str


def check_target(address: Address) -> Target:
    """Return the target that an address names, after a trial that changes nothing has shown that it can be written."""
    if address.table is None:
        raise InputError(f"{address.shown}: name the table to write after #.")
    if address.file and not address.file.exists():
        tempfile.TemporaryFile(dir=address.file.parent).close()
        table_id = id_in_file(address, address.table)
        return Target(address, in_file(address.table), table_id, {table_id}, "")
    with connected(address, writes=True) as database:
        table = database.resolved(address.table)
        table_id = database.table_id(table)
        database.lock([table])
        if database.columns(table):
            database.execute(f"DELETE FROM {database.sql_name(table)} WHERE 1 = 0")
            changes = database.tables_changed(table)
        else:
            database.execute(f"CREATE TABLE {database.sql_name(table)} (trial integer)")
            changes = {table_id}
        return Target(address, table, table_id, changes, database.login())


def storable(table: pl.LazyFrame, address: Address) -> pl.LazyFrame:
    """Return a table with only the types that the database at this address takes."""
    table = flattened(table, keep_binary=True)
    is_sqlite = address.scheme == "sqlite"

    def stored_as(kind: pl.DataType) -> pl.DataType:
        is_wide = kind in (pl.UInt64, pl.Int128)
        if kind == pl.Null or (is_sqlite and (is_wide or kind.is_decimal() or kind.is_temporal())):
            return pl.String()
        return pl.Decimal(DECIMAL_DIGITS, 0) if is_wide else kind

    return table.cast(pl.Schema({name: stored_as(kind) for name, kind in table.collect_schema().items()}))


def replace_rows(database: Connection, replacements: Sequence[Replacement]) -> None:
    """Load each file beside its table, then move its rows in. A table that exists keeps all but its old rows."""
    staged = [TableName(database.staging_schema, f"invbatch_staged_{place}") for place in range(len(replacements))]
    for replacement, staging in zip(replacements, staged, strict=True):
        database.name = replacement.target.address.name
        database.stage(replacement.path, staging.name)
    database.lock([replacement.target.table for replacement in replacements])
    # The first table is emptied last and filled first, so that a later one's rows may refer to it.
    for replacement in reversed(replacements):
        database.name = replacement.target.address.name
        if database.columns(replacement.target.table):
            database.execute(f"DELETE FROM {database.sql_name(replacement.target.table)}")
    for replacement, staging in zip(replacements, staged, strict=True):
        database.name = replacement.target.address.name
        _fill(database, replacement, staging)


def _fill(database: Connection, replacement: Replacement, staging: TableName) -> None:
    table = database.sql_name(replacement.target.table)
    rows = database.sql_name(staging)
    existing = database.columns(replacement.target.table)
    if not existing:
        database.execute(f"CREATE TABLE {table} AS SELECT * FROM {rows}")
        return
    schema = pl.scan_parquet(replacement.path, glob=False, hive_partitioning=False).collect_schema()
    new_columns = database.columns(staging)
    by_name = {column.name.lower(): column for column in existing} | {column.name: column for column in existing}
    places = {name: by_name.get(name) or by_name.get(name.lower()) for name in schema}
    if missing := [name for name, place in places.items() if place is None]:
        raise InputError(
            f"{database.name}: the table has no column for {listed(missing, len(missing))}."
            " Add those, or name a new table."
        )
    pairs = list(zip(new_columns, filter(None, places.values()), schema.dtypes(), strict=True))
    database.name += ": the rows do not fit the table"
    for new, old, kind in pairs:
        # A fraction may be rounded to the places that the table declares. Any other change could be to a key or a lot.
        if new.type != old.type and (old.is_whole or (old.is_number and not kind.is_float())):
            _refuse_changed_values(database, rows, new, old)
    names = ", ".join(quoted(old.name) for _, old, _ in pairs)
    values = (
        f"CAST({quoted(new.name)} AS {old.type})" if old.needs_cast else quoted(new.name) for new, old, _ in pairs
    )
    database.execute(f"INSERT INTO {table} ({names}) SELECT {', '.join(values)} FROM {rows}")


def _refuse_changed_values(database: Connection, rows: str, new: Column, old: Column) -> None:
    cell = quoted(new.name)
    is_changed = f"CAST(CAST({cell} AS {old.type}) AS {new.type}) <> {cell}"
    for (value,) in database.rows(f"SELECT CAST({cell} AS text) FROM {rows} WHERE {is_changed} LIMIT 1"):
        raise InputError(f"{database.name}: its column {old.name} is {old.type}, which cannot hold {value}.")
