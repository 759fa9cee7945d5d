"""Columns in which one item names another at the same site: `replaces` and `sells_like`."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import polars as pl

from ...spec.errors import InputError
from ...spec.wording import listed, printable
from ...tables.table import Table, exactly
from ..labels import as_labels
from ..reading import Reading

RELATIONS = ("replaces", "sells_like")
Key = tuple[str | None, ...]  # The SKU, and then the place.


class Links(NamedTuple):
    """Pairs of a row of the master and an item of the sales."""

    row: np.ndarray = np.zeros(0, np.int64)
    sold: np.ndarray = np.zeros(0, np.int64)


class SalesRelations(NamedTuple):
    inherited: Links = Links()  # That item's sales are the row's.
    borrowed: Links = Links()  # They stand in for the row's.


class Relations(NamedTuple):
    """By the items' own keys."""

    successor: dict[Key, Key]  # Each replaced item's last successor.
    lender: dict[Key, list[Key]]  # The item that each one sells like, the one that sells like, and so on.
    notices: list[str]

    def heir(self, key: Key) -> Key:
        """Return the item whose row stands for this one."""
        return self.successor.get(key, key)


def keys_of(frame: pl.DataFrame) -> list[Key]:
    """Return a frame's rows as keys."""
    return pl.DataFrame(list(map(as_labels, frame))).rows()


def read_relations(table: Table, reading: Reading, also_known: pl.Series | None = None) -> Relations:
    """Return which items replace or sell like which. Unknown SKUs and circles are errors that name the rows."""
    notices: list[str] = []
    named = {name: _named(table, reading, name, also_known, notices) for name in RELATIONS if name in reading.labels}
    successors: dict[Key, Key] = {}
    rows = {key: row for key, (_, row) in named.get("replaces", {}).items()}
    for key, (old, row) in named.get("replaces", {}).items():
        if successors.setdefault(old, key) != key:
            places = f"{table.place(rows[successors[old]])} and {table.place(row)}"
            raise InputError(f"{reading.matcher.source}: {places} both have replaces = {printable(old[0])}.")
    successor = {old: _chain(old, successors, rows, "replaces", table, reading)[-1] for old in successors}
    lenders = {key: other for key, (other, _) in named.get("sells_like", {}).items()}
    rows = {key: row for key, (_, row) in named.get("sells_like", {}).items()}
    lender = {key: _chain(key, lenders, rows, "sells_like", table, reading) for key in lenders}
    return Relations(successor, lender, notices)


def _named(
    table: Table, reading: Reading, name: str, also_known: pl.Series | None, notices: list[str]
) -> dict[Key, tuple[Key, int]]:
    """For each row that names an item: that item, and the row's place."""
    column = reading.labels[name]
    matcher = reading.matcher
    if not reading.keys:
        raise matcher.missing("sku", f"{name} needs")
    keys = list(reading.keys.values())
    chosen = [cells.alias(str(place)) for place, cells in enumerate(exactly([column, *keys]))]
    frame = table.lazy().select(chosen).with_row_index().drop_nulls("0").collect()
    frame = frame.with_columns(as_labels(frame["0"]).str.strip_chars()).filter(pl.col("0") != "")
    others = frame["0"]
    is_known = others.is_in(as_labels(also_known).implode()) if also_known is not None else others.is_null()
    for piece in table.chunks():
        is_known |= others.is_in(as_labels(piece.load(keys[:1]).to_series()).implode())
    if not is_known.all():
        unknown = frame.filter(~is_known).select("index", "0").head(5).rows()
        places = listed(f"{table.place(row)}: {name} = {printable(sku)}" for row, sku in unknown)
        if matcher.headers[column] == name or name in reading.job.columns:
            raise InputError(f"{matcher.source}: {name} names a SKU that is not there. {places}.")
        notices.append(f"The column {matcher.headers[column]!r} is not used, since it names unknown SKUs. {places}.")
        return {}
    own = keys_of(frame.drop("index", "0"))
    return {key: ((other, *key[1:]), row) for key, other, row in zip(own, others, frame["index"], strict=True)}


def _chain(
    start: Key, links: Mapping[Key, Key], rows: Mapping[Key, int], name: str, table: Table, reading: Reading
) -> list[Key]:
    chain = [start]
    while (key := links.get(chain[-1])) is not None:
        if key in chain:
            places = listed(f"{table.place(rows[one])} ({printable(one[0])})" for one in chain[chain.index(key) :])
            raise InputError(f"{reading.matcher.source}: {name} goes round in a circle: {places}.")
        chain.append(key)
    return chain[1:]
