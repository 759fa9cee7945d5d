"""DuckDB, through its own package."""

import json
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import polars as pl

from ...spec.errors import InputError
from ...spec.wording import first_line
from ...system.extras import require
from ..folders import read_file
from ..table import TableId, quoted
from .address import Address, TableName, name_parts
from .connection import (
    BATCH_ROWS,
    EXTRA,
    Column,
    Connection,
    Fetched,
    as_duration,
    as_finite,
    as_selected,
    literal,
    require_file,
)

_MAGIC = b"DUCK"
_MAGIC_START = 8  # After a checksum.
_WHOLE_TYPES = r"U?(TINYINT|SMALLINT|INTEGER|BIGINT|HUGEINT)|DECIMAL\(\d+,0\)"
_NUMBER_TYPES = rf"{_WHOLE_TYPES}|FLOAT|DOUBLE|DECIMAL\(\d+,\d+\)"
_PLAIN_TYPES = rf"{_NUMBER_TYPES}|BOOLEAN|VARCHAR|BLOB|TIME"
_SETTINGS = {"autoinstall_known_extensions": False}  # A run downloads nothing.
# Left to itself, DuckDB keeps what it reads in up to 80% of the machine's memory. This fits the least --memory.
_BOUNDED_SETTINGS = {"memory_limit": "128MB", "threads": 1, "temp_directory": ""}


class DuckDB(Connection):
    """A DuckDB file. Only one process at a time can have it open for writing."""

    outage = re.compile(
        r"Could not set lock|used by another process|[Cc]onflict on|write-write|different configuration|No space"
    )
    staging_schema = "temp"

    def __init__(self, address: Address, writes: bool, saves_memory: bool) -> None:
        super().__init__(address)
        duckdb = require("duckdb", EXTRA)
        self.driver_errors = (duckdb.Error, OSError)
        path = Path(address.location) if writes else require_file(address)
        # DuckDB would open another kind of file as a database in memory, and writes to that would be lost.
        if path.exists() and not is_duckdb(read_file(str(path), _MAGIC_START + len(_MAGIC))):
            raise InputError(f"{address.shown}: this is not a DuckDB file.")
        bounds = _BOUNDED_SETTINGS if saves_memory else {}
        with self.errors():
            try:
                self.driver = duckdb.connect(path, read_only=not writes, config=_SETTINGS | bounds)
            except duckdb.ConnectionException:  # The calling program has it open, and its settings must be shared.
                self.driver = duckdb.connect(path)
        self._catalog = self.rows("SELECT current_database()")[0][0]
        self.execute("BEGIN TRANSACTION" if writes else "BEGIN TRANSACTION READ ONLY")

    def rows(self, sql: str) -> list[tuple[Any, ...]]:
        with self.errors():
            return list(self.driver.execute(sql).fetchall())

    def frames(self, sql: str) -> Iterator[pl.DataFrame]:
        with self.errors():
            reader = self.driver.sql(sql).to_arrow_reader(BATCH_ROWS)
            yield pl.DataFrame(reader.schema.empty_table())
            for batch in reader:
                yield pl.DataFrame(batch)

    def result_types(self, query: str) -> list[tuple[str, str]]:
        return [(name, kind) for name, kind, *_ in self.rows(f"DESCRIBE SELECT * FROM ({query})")]

    def fetched(self, column: str, kind: str) -> Fetched:
        if re.fullmatch(_PLAIN_TYPES, kind):
            return as_selected(column)
        if kind == "TIMESTAMP WITH TIME ZONE":  # It comes in the machine's zone, which should not change an output.
            return as_finite(column)._replace(finish=pl.col(column).dt.convert_time_zone("UTC"))
        if re.fullmatch(r"DATE|TIMESTAMP\w*", kind):
            return as_finite(column)
        if kind == "INTERVAL":
            return as_duration(column, f"epoch({column})")
        return as_selected(column, f"CAST({column} AS VARCHAR)")

    def tables_read(self, query: str) -> set[TableId]:
        ((_, plan),) = self.rows(f"EXPLAIN (FORMAT JSON) {query}")
        return set(map(self.table_id, _tables_in(json.loads(plan))))

    def columns(self, table: TableName) -> list[Column]:
        catalog, schema = ("temp", "main") if table.schema == self.staging_schema else (self._catalog, table.schema)
        found = self.rows(
            f"SELECT column_name, data_type FROM duckdb_columns() WHERE database_name = {literal(catalog)}"
            f" AND lower(schema_name) = lower({literal(str(schema))})"
            f" AND lower(table_name) = lower({literal(table.name)})"
        )
        return [
            Column(
                name,
                kind,
                needs_cast=False,
                is_number=bool(re.fullmatch(_NUMBER_TYPES, kind)),
                is_whole=bool(re.fullmatch(_WHOLE_TYPES, kind)),
            )
            for name, kind in found
        ]

    def sql_name(self, table: TableName) -> str:
        """The file's own name comes first, since a schema of the same name would be ambiguous without it."""
        if table.schema == self.staging_schema:
            return super().sql_name(table)
        return f"{quoted(self._catalog)}.{super().sql_name(self.resolved(table))}"

    def stage(self, path: str, name: str) -> None:
        rows = f"read_parquet({literal(path)}, hive_partitioning = false)"
        self.execute(f"CREATE TEMPORARY VIEW {quoted(name)} AS SELECT * FROM {rows}")

    def lock(self, tables: Sequence[TableName]) -> None:
        """Opening the file for writing has locked it."""

    def failure(self, error: Exception, name: str) -> Exception:
        if "Out of Memory Error" in str(error):
            return MemoryError(f"{name}: {first_line(error)}")
        return super().failure(error, name)

    def close(self) -> None:
        self.driver.close()


def is_duckdb(start: bytes) -> bool:
    """Return whether a file that starts with these bytes is a DuckDB database."""
    return start.startswith(_MAGIC, _MAGIC_START)


def _tables_in(steps: list[dict[str, Any]]) -> Iterator[TableName]:
    for step in steps:
        if parts := name_parts(step.get("extra_info", {}).get("Table", "")):
            yield TableName(parts[-2] if len(parts) > 1 else None, parts[-1])
        yield from _tables_in(step.get("children", []))
