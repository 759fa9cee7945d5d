"""SQLite, through its ADBC driver."""

import re
from collections.abc import Generator, Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar

import polars as pl

from ...system.extras import require
from ..numbers import without_mark
from ..table import TableId
from .adbc import AdbcConnection
from .address import Address, TableName
from .connection import BATCH_ROWS, EXTRA, WAIT_SECONDS, Column, Fetched, Relation, as_selected, literal, require_file

_MIXED = "text and real"


class SQLite(AdbcConnection):
    """An SQLite file. Any cell may have any type, whatever its column declares."""

    outage = re.compile(r"is locked|disk I/O error|disk is full")
    staging_schema = "temp"
    large_result_options: ClassVar[Mapping[str, Any]] = {"adbc.sqlite.query.batch_rows": BATCH_ROWS}

    def __init__(self, address: Address, writes: bool) -> None:
        super().__init__(address)
        dbapi = require("adbc_driver_sqlite.dbapi", EXTRA)
        path = Path(address.location) if writes else require_file(address)
        uri = re.sub("^file://(?!/)", "file:////", path.as_uri())  # SQLite takes a Windows share as part of the path.
        with self.errors():
            self.driver = dbapi.connect(f"{uri}?mode={'rwc' if writes else 'ro'}", autocommit=True)
        self.execute(f"PRAGMA busy_timeout = {1000 * WAIT_SECONDS}")
        if not writes:
            self.execute("BEGIN")

    def result_types(self, query: str) -> list[tuple[str, str]]:
        return [(name, "") for name in self.result_schema(query).names]

    def stored_types(self, relation: Relation, declared: Mapping[str, str]) -> Mapping[str, str]:
        lists = ", ".join(f"group_concat(DISTINCT typeof({column}))" for column in declared)
        (found,) = self.rows(relation.select(lists))
        return {column: _common_type(str(kinds)) for column, kinds in zip(declared, found, strict=True)}

    def fetched(self, column: str, kind: str) -> Fetched:
        if kind != _MIXED:
            return as_selected(column, f"CAST({column} AS {kind})")
        # The text may have a decimal comma, so the numbers among it are written without a mark.
        real = f"{column}_real"
        parts = {
            column: f"CAST(CASE WHEN typeof({column}) <> 'real' THEN {column} END AS TEXT)",
            real: f"CAST(CASE WHEN typeof({column}) = 'real' THEN {column} END AS REAL)",
        }
        return Fetched(parts, pl.coalesce(column, without_mark(pl.col(real))))

    def selected(self, relation: Relation, expressions: Mapping[str, str]) -> Generator[pl.DataFrame, None, None]:
        """The driver takes each column's type from the first batch, so a row without nulls is put in front.

        Every expression from `fetched` is a CAST, which says what that row must hold.
        """
        kinds = {alias: sql.removesuffix(")").rpartition(" AS ")[2] for alias, sql in expressions.items()}
        samples = (f"CAST(0 AS {kind}) AS {alias}" for alias, kind in kinds.items())
        query = relation.select(f"{', '.join(samples)} UNION ALL SELECT {', '.join(expressions.values())}")
        to_skip = 1
        for frame in self.frames(query):
            yield frame.slice(to_skip)
            to_skip = 0 if frame.height else to_skip

    def tables_read(self, query: str) -> set[TableId]:
        # The compiled program names each table or index by its first page.
        with self.cursor(self.large_result_options) as cursor:
            cursor.execute(f"EXPLAIN {query}")
            steps = pl.DataFrame(cursor.fetch_arrow_table())
        pages = set(steps.filter(pl.col("opcode").is_in(["OpenRead", "ReopenIdx"]))["p2"])
        stored = self.rows("SELECT rootpage, tbl_name FROM sqlite_master")
        return {self.table_id(TableName(None, name)) for page, name in stored if page in pages}

    def columns(self, table: TableName) -> list[Column]:
        found = self.rows(
            f"SELECT name, type FROM pragma_table_info({literal(table.name)}, {literal(str(table.schema))})"
        )
        # SQLite converts a value by these words in the declared type. A DATE column is numeric too, yet holds text.
        return [
            Column(
                name,
                kind or "BLOB",
                needs_cast=False,
                is_number=bool(re.search(r"(?i)INT|REAL|FLOA|DOUB|NUM|DEC", kind)),
                is_whole="INT" in kind.upper(),
            )
            for name, kind in found
        ]

    def lock(self, tables: Sequence[TableName]) -> None:
        # The transaction begins only here, since staging makes its own. Once it is exclusive, no reader can fail it.
        self.execute("BEGIN EXCLUSIVE")


def _common_type(kinds: str) -> str:
    if "blob" in kinds and "real" not in kinds:
        return "BLOB"
    if "text" in kinds or "blob" in kinds:
        return _MIXED if "real" in kinds else "TEXT"
    if "real" in kinds:
        return "REAL"
    return "INTEGER" if "integer" in kinds else "TEXT"
