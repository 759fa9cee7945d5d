"""PostgreSQL, through its ADBC driver."""

import json
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar

import polars as pl

from ...spec.errors import InputError
from ...system.extras import require
from ..table import TableId
from .adbc import AdbcConnection
from .address import ESCAPING_ADVICE, Address, TableName
from .connection import EXTRA, WAIT_SECONDS, Column, Fetched, as_duration, as_finite, as_selected, literal

_PLAIN_TYPES = ("bool", "int2", "int4", "int8", "float4", "float8", "text", "varchar", "bytea", "time")
_DATE_TYPES = ("date", "timestamp", "timestamptz")
# Only these errors of a login are sure to repeat no part of a badly escaped password.
_SAFE_TO_SHOW = re.compile(r"connection to server (at|on socket) |could not translate host name |timeout expired")
_SETTINGS = {
    "client_encoding": "UTF8",
    "standard_conforming_strings": "on",
    "synchronize_seqscans": "off",  # Otherwise a large table is read from wherever another reader has got to.
}


class PostgreSQL(AdbcConnection):
    """A PostgreSQL server."""

    # First by the class of the SQLSTATE: connection, rollback, resources, lock, shutdown and system. A failed login
    # and a failure in the middle of a stream have none.
    outage = re.compile(
        r"^(08|40|53|55P03|57|58)|^ .*(Connection (refused|reset|timed out)|timeout expired|server closed|No route"
        r"|unreachable|Temporary failure|No such file|the database system is|too many|slots are reserved"
        r"|terminating connection|canceling statement|no connection|could not (receive|send)|SSL SYSCALL|SSL connection"
        r"|connection not open)"
    )
    staging_schema = "pg_temp"
    small_result_options: ClassVar[Mapping[str, Any]] = {"adbc.postgresql.use_copy": False}  # EXPLAIN cannot be copied.

    def __init__(self, address: Address, writes: bool) -> None:
        super().__init__(address)
        self._log_in()
        self.execute("BEGIN ISOLATION LEVEL READ COMMITTED, READ " + ("WRITE" if writes else "ONLY"))
        settings = _SETTINGS | {"lock_timeout": f"{WAIT_SECONDS}s"}
        self.rows("SELECT " + ", ".join(f"set_config('{name}', '{value}', true)" for name, value in settings.items()))
        self.execute("SET CONSTRAINTS ALL IMMEDIATE")  # So that the commit has nothing left to refuse.

    def _log_in(self) -> None:
        dbapi = require("adbc_driver_postgresql.dbapi", EXTRA)
        uri = self.address.location
        if "connect_timeout=" not in uri and "PGCONNECT_TIMEOUT" not in os.environ:
            uri += f"{'&' if '?' in uri else '?'}connect_timeout={WAIT_SECONDS}"
        try:
            self.driver = dbapi.connect(uri, autocommit=True)
            return
        except self.driver_errors as error:
            failure = self.failure(error, self.address.shown)
            if not _SAFE_TO_SHOW.search(str(error)):
                failure = InputError(f"{self.address.shown}: the address is not valid. {ESCAPING_ADVICE}")
        raise failure  # Outside the handler, so that it does not carry the driver's error along.

    def execute(self, sql: str) -> None:
        with self.cursor(self.small_result_options) as cursor:
            cursor.adbc_statement.set_sql_query(sql)
            cursor.adbc_statement.execute_update()

    def result_types(self, query: str) -> list[tuple[str, str]]:
        return [(field.name, field.metadata[b"POSTGRESQL:type"].decode()) for field in self.result_schema(query)]

    def fetched(self, column: str, kind: str) -> Fetched:
        if kind in _PLAIN_TYPES:
            return as_selected(column)
        if kind in _DATE_TYPES:
            return as_finite(column)
        if kind in ("numeric", "money"):
            return Fetched({column: f"{column}::numeric"}, pl.col(column).ext.storage(), is_decimal_text=True)
        if kind == "interval":
            return as_duration(column, f"extract(epoch FROM {column})::float8")
        return as_selected(column, f"{column}::text")  # That also takes the padding off CHAR(n).

    def tables_read(self, query: str) -> set[TableId]:
        ((plan,),) = self.rows(f"EXPLAIN (VERBOSE, FORMAT JSON) {query}")
        return set(map(self.table_id, _tables_in(json.loads(plan)[0]["Plan"])))

    def tables_changed(self, table: TableName) -> set[TableId]:
        return {self.table_id(table)} | self.tables_read(f"DELETE FROM {self.sql_name(table)}")

    def resolved(self, table: TableName) -> TableName:
        if table.schema is not None:
            return table
        ((schema,),) = self.rows(
            "SELECT coalesce((SELECT nspname FROM pg_class JOIN pg_namespace ON relnamespace = pg_namespace.oid"
            f" WHERE pg_class.oid = {self._oid(table)}), current_schema())::text"
        )
        return TableName(schema, table.name)

    def table_id(self, table: TableName) -> TableId:
        return TableId(self._database_id, self.resolved(table).schema or "", table.name)

    def login(self) -> str:
        return str(self.rows("SELECT current_user::text")[0][0])

    def columns(self, table: TableName) -> list[Column]:
        found = self.rows(
            "SELECT attname::text, format_type(atttypid, atttypmod), typcategory::text,"
            " CASE typtype WHEN 'd' THEN format_type(typbasetype, typtypmod) ELSE format_type(atttypid, atttypmod) END"
            f" FROM pg_attribute JOIN pg_type ON atttypid = pg_type.oid WHERE attrelid = {self._oid(table)}"
            " AND attnum > 0 AND NOT attisdropped ORDER BY attnum"
        )
        # Text that is too long is refused by an INSERT, but a CAST would cut it short.
        return [
            Column(
                name,
                kind,
                needs_cast=category != "S",
                is_number=category == "N",
                is_whole=bool(re.fullmatch(r"smallint|integer|bigint|numeric\(\d+,0\)", base)),
            )
            for name, kind, category, base in found
        ]

    def lock(self, tables: Sequence[TableName]) -> None:
        # Unlike LOCK TABLE, this also covers a table that is yet to be made.
        for name in sorted(map(self.sql_name, tables)):
            self.execute(f"SELECT pg_advisory_xact_lock(hashtext({literal(name)}))")

    @cached_property
    def _database_id(self) -> str:
        """One server has many names, but only one time at which it started."""
        return str(self.rows("SELECT extract(epoch FROM pg_postmaster_start_time()) || current_database()")[0][0])

    def _oid(self, table: TableName) -> str:
        return f"to_regclass({literal(self.sql_name(table))})"


def _tables_in(step: dict[str, Any]) -> Iterator[TableName]:
    if "Relation Name" in step:
        yield TableName(step["Schema"], step["Relation Name"])
    for inner in step.get("Plans", ()):
        yield from _tables_in(inner)
