"""What reading and writing need of a database."""

import contextlib
import re
import sys
from abc import ABC, abstractmethod
from collections.abc import Generator, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import polars as pl

from ...spec.errors import InputError, PassingFailure
from ..table import TableId, compared_name, quoted
from .address import Address, TableName

EXTRA = "database"
WAIT_SECONDS = 60  # For a server or a lock. After that the run exits with 1, and can be tried again.
BATCH_ROWS = 1 << 16  # Enough to make the cost of a call negligible, in a few megabytes.
# What drivers put around the database's own words. That may include the whole query.
_WRAPPING = re.compile(
    r"^(?:[A-Z_]+: )?(?:\[\w+\] )?(?:Failed to execute query '(?s:.*?)': (?=\S))?"
    r"(?:.*?(?:ERROR|FATAL):\s+|Failed to [\w ]+: )?|\.? SQLSTATE.*"
)


class Relation(NamedTuple):
    """A query, with plain names for its columns, since its own may repeat."""

    query: str
    columns: list[str]

    def select(self, expressions: str) -> str:
        """Return the SQL that selects these expressions from the query's rows."""
        return (
            f"WITH invbatch_rows ({', '.join(self.columns)}) AS ({self.query}) SELECT {expressions} FROM invbatch_rows"
        )

    def head(self, rows: int) -> "Relation":
        """Return the relation of at most so many of its first rows."""
        return self._replace(query=f"SELECT * FROM ({self.query}) AS invbatch_head LIMIT {rows}")


class Fetched(NamedTuple):
    """How to fetch one column so that its values arrive unchanged."""

    sql: dict[str, str]  # The expressions to select, each under its alias.
    finish: pl.Expr  # Makes the column from them.
    is_decimal_text: bool = False  # Exact numbers as text, whose scale is known only once all have been read.


class Column(NamedTuple):
    """A column of a table that is to be written."""

    name: str
    type: str  # As SQL.
    needs_cast: bool
    is_number: bool
    is_whole: bool


class Connection(ABC):
    """An open database, inside a transaction that only `commit` makes lasting."""

    outage: ClassVar[re.Pattern[str]]  # Matches the errors that may be gone on the next try.
    staging_schema: ClassVar[str]
    driver_errors: tuple[type[Exception], ...]

    def __init__(self, address: Address) -> None:
        self.address = address
        self.name = address.name  # What its errors begin with.

    @abstractmethod
    def rows(self, sql: str) -> list[tuple[Any, ...]]:
        """Run a statement, and return the few rows that it gives."""

    @abstractmethod
    def frames(self, sql: str) -> Iterator[pl.DataFrame]:
        """Run a query, and yield its rows a batch at a time. There is always a first batch."""

    @abstractmethod
    def result_types(self, query: str) -> list[tuple[str, str]]:
        """Return the name and the database's type of each column of a query."""

    @abstractmethod
    def fetched(self, column: str, kind: str) -> Fetched:
        """Return how to fetch a column of this name and type."""

    @abstractmethod
    def tables_read(self, query: str) -> set[TableId]:
        """Return the tables from which a query takes rows, whether directly or through views."""

    @abstractmethod
    def columns(self, table: TableName) -> list[Column]:
        """Return the columns of a table, or none if it does not exist."""

    @abstractmethod
    def stage(self, path: str, name: str) -> None:
        """Make the rows of a Parquet file a temporary table of this name."""

    @abstractmethod
    def lock(self, tables: Sequence[TableName]) -> None:
        """Keep other runs from writing these tables until the transaction ends."""

    @abstractmethod
    def close(self) -> None:
        """Close the connection, and so undo whatever was not committed."""

    def execute(self, sql: str) -> None:
        """Run a statement that gives no rows."""
        self.rows(sql)

    def commit(self) -> None:
        """Make the transaction's changes visible."""
        self.execute("COMMIT")

    def stored_types(self, relation: Relation, declared: Mapping[str, str]) -> Mapping[str, str]:
        """Return the types that some columns of a relation really hold, given those that they declare."""
        return declared

    def selected(self, relation: Relation, expressions: Mapping[str, str]) -> Generator[pl.DataFrame, None, None]:
        """Yield, in batches, these expressions of a relation's rows, each under its alias."""
        yield from self.frames(relation.select(", ".join(f"{sql} AS {alias}" for alias, sql in expressions.items())))

    def tables_changed(self, table: TableName) -> set[TableId]:
        """Return the tables whose rows go when those of this existing one are deleted."""
        return {self.table_id(table)}

    def resolved(self, table: TableName) -> TableName:
        """Return a table's name with the schema in which it is, or would be made."""
        return in_file(table)

    def table_id(self, table: TableName) -> TableId:
        """Return what identifies a table, however its address is spelled."""
        return id_in_file(self.address, table)

    def login(self) -> str:
        """Return the name of the user, where the database has users."""
        return ""

    def sql_name(self, table: TableName) -> str:
        """Return a table's name as SQL."""
        return ".".join(quoted(part) for part in table if part is not None)

    @contextlib.contextmanager
    def errors(self) -> Iterator[None]:
        """Turn the driver's errors into one line: a `PassingFailure` for an outage, and otherwise an `InputError`."""
        try:
            yield
        except self.driver_errors as error:
            raise self.failure(error, self.name) from None

    def failure(self, error: Exception, name: str) -> Exception:
        """Return the error to raise, under this name, for one of the driver's."""
        cause = _WRAPPING.sub("", str(error)).strip().partition("\n")[0].rstrip(".")
        if self.outage.search(f"{getattr(error, 'sqlstate', None) or ''} {cause}"):
            return PassingFailure(f"{name}: the database is not available for now: {cause}.")
        return InputError(f"{name}: {cause}.")


def in_file(table: TableName) -> TableName:
    """Return a table's name with the schema that SQLite and DuckDB take by default."""
    return TableName(table.schema or "main", table.name)


def id_in_file(address: Address, table: TableName) -> TableId:
    """Return what identifies a table of SQLite or DuckDB, neither of which minds the case of a name."""
    return TableId(compared_name(address.location), str(in_file(table).schema).lower(), table.name.lower())


def as_selected(column: str, sql: str | None = None) -> Fetched:
    """Return the way to fetch a column that needs no more than one SQL expression, by default the column itself."""
    return Fetched({column: sql or column}, pl.col(column))


def as_duration(column: str, seconds: str) -> Fetched:
    """Return the way to fetch an interval, which Polars cannot take, given the SQL for its length in seconds."""
    return Fetched({column: seconds}, (pl.col(column) * 1e6).round().cast(pl.Int64).cast(pl.Duration("us")))


def as_finite(column: str) -> Fetched:
    """Return the way to fetch a date or timestamp, with `infinity` as empty."""
    return as_selected(column, f"CASE WHEN isfinite({column}) THEN {column} END")


def literal(text: str) -> str:
    """Return a text as an SQL string."""
    return "'" + text.replace("'", "''") + "'"


def require_file(address: Address) -> Path:
    """Return the file of a database that is to be read, or raise an `InputError` if there is none."""
    path = Path(address.location)
    if not path.is_file():
        hint = "" if sys.platform == "win32" else " An absolute path follows four slashes."
        raise InputError(f"{address.shown}: there is no file {path}.{hint}")
    return path
