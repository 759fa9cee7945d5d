"""A database table or query as a source."""

import re
from contextlib import closing
from functools import partial

import polars as pl

from ...spec.errors import InputError
from ..batches import gathered
from ..numbers import DECIMAL_DIGITS
from ..table import Frame, Request, Source, Table, TableId, exactly, unique_headers
from .address import Address, parse_address
from .connecting import connected, in_least_memory
from .connection import Connection, Relation

_FORMATS = {"postgresql": "PostgreSQL", "sqlite": "SQLite", "duckdb": "DuckDB"}
_CLOSING_SEMICOLON = re.compile(r";(?:\s|;|--[^\n']*)*$")


def open_database(text: str, query: str | None) -> Source:
    """Return the source for the table that an address names or, given a query, for that query's result there."""
    address = parse_address(text)
    if query is None and address.table is None:
        raise InputError(f"{address.shown}: name a table after #, or give a query.")
    with connected(address) as database:
        select = _select(database, address, query)
        names, kinds = zip(*database.result_types(select), strict=True)
        relation = Relation(select, [f"column_{place}" for place in range(len(names))])
        tables = _tables(database, address, query)
        # A planner's estimate can be far too low, and the memory that a run takes is decided by this figure.
        ((rows,),) = database.rows(relation.select("count(*)"))
    headers = unique_headers(address.name, names)
    aliases = dict(zip(headers, relation.columns, strict=True))
    types = dict(zip(relation.columns, kinds, strict=True))

    def load(request: Request) -> Table:
        return fetch(request, False) if request.scratch is None else in_least_memory(partial(fetch, request))

    def fetch(request: Request, saves_memory: bool) -> Table:
        with connected(address, saves_memory=saves_memory) as database:
            declared = {aliases[header]: types[aliases[header]] for header in request.columns}
            wanted = relation if request.most_rows is None else relation.head(request.most_rows)
            stored = database.stored_types(wanted, declared)
            ways = {header: database.fetched(aliases[header], stored[aliases[header]]) for header in request.columns}
            decimals = [header for header, way in ways.items() if way.is_decimal_text]
            doubles = set(decimals).intersection(request.numeric)
            columns = [
                (way.finish.cast(pl.Float64) if header in doubles else way.finish).alias(header)
                for header, way in ways.items()
            ]
            expressions = {alias: sql for way in ways.values() for alias, sql in way.sql.items()}
            with closing(database.selected(wanted, expressions)) as frames:
                segment = gathered(address.name, (frame.select(columns) for frame in frames), request.scratch)
        exact = [_as_decimal(segment.frame, header) for header in decimals if header not in doubles]
        return Table([segment._replace(frame=segment.frame.with_columns(exact))])

    details = {"format": f"{_FORMATS[address.scheme]} {'table' if query is None else 'query'}"}
    files = [address.file] if address.file else []
    return Source(address.name, headers, rows, load, details, files=files, tables=tables)


def tables_behind(text: str) -> list[TableId]:
    """Return the table that a database address names, with those behind it if it is a view. With no table, none."""
    address = parse_address(text)
    if address.table is None:
        return []
    with connected(address) as database:
        return _tables(database, address, None)


def _select(database: Connection, address: Address, query: str | None) -> str:
    if query is None and address.table is not None:
        return f"SELECT * FROM {database.sql_name(address.table)}"
    return _CLOSING_SEMICOLON.sub("", query or "") + "\n"  # It goes inside brackets, and may end in a comment.


def _tables(database: Connection, address: Address, query: str | None) -> list[TableId]:
    tables = database.tables_read(_select(database, address, query))
    if query is None and address.table is not None:
        tables.add(database.table_id(address.table))
    return sorted(tables)


def _as_decimal(frame: Frame, header: str) -> pl.Expr:
    """This gives exact numbers the scale that they need. Where no decimal holds them, whole ones stay as text."""
    text = exactly([header])[0]
    scale = frame.lazy().select(text.str.extract(r"\.(\d*)").str.len_bytes().max()).collect().item() or 0
    if scale <= DECIMAL_DIGITS:
        exact = text.cast(pl.Decimal(DECIMAL_DIGITS, scale), strict=False)
        if frame.lazy().select(exact.null_count() == text.null_count()).collect().item():
            return exact
    return text.cast(pl.Float64) if scale else text
