"""Open the right kind of connection for an address."""

from collections.abc import Callable
from contextlib import closing
from typing import TypeVar

from .address import Address
from .connection import Connection
from .duckdb import DuckDB
from .postgresql import PostgreSQL
from .sqlite import SQLite

Result = TypeVar("Result")


def connected(address: Address, writes: bool = False, saves_memory: bool = False) -> closing[Connection]:
    """Return a connection for a `with` block, read-only unless it `writes`.

    One that `saves_memory` may raise `MemoryError` for work that an ordinary one can do.
    """
    if address.scheme == "duckdb":
        return closing(DuckDB(address, writes, saves_memory))
    if address.scheme == "sqlite":
        return closing(SQLite(address, writes))
    return closing(PostgreSQL(address, writes))


def in_least_memory(work: Callable[[bool], Result]) -> Result:
    """Return `work(saves_memory)`: with True if that succeeds, and with False if wide rows or an index need more."""
    try:
        return work(True)
    except MemoryError:
        return work(False)
