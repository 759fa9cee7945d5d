"""What a successor takes over from the items that it replaces: their sales, or stated demand, and their stock."""

from dataclasses import replace

import numpy as np
import polars as pl

from ...engine.arrays import filled
from ...spec.columns import STOCK_COLUMNS
from ...tables.table import Table, exactly
from ..faults import Faults
from ..labels import as_labels
from ..reading import Inheritance, Reading
from ..values import Values
from .pairs import Pairs, as_lists
from .relations import RELATIONS, Key, Links, Relations, SalesRelations, keys_of, read_relations
from .shelf import BATCH_FIELDS, read_batches

_DEMAND = ("demand", "demand_sd")


def with_heirs(
    sold: pl.DataFrame, relations: Relations, own_keys: list[str]
) -> tuple[pl.DataFrame, list[tuple[str, Key, int]]]:
    """Return the sold keys with those that inherit or borrow sales, and each one's relation, key and item of the sales.

    The master has only the `own_keys`. A product then has a row wherever the one that it names has sold.
    """
    heirs: dict[Key, list[Key]] = {}
    for old, heir in relations.successor.items():
        heirs.setdefault(heir, []).append(old)
    named = {key[0] for key in (*relations.successor, *relations.successor.values(), *relations.lender)}
    named |= {key[0] for chain in relations.lender.values() for key in chain}
    if not named:
        return sold, []
    rows = as_labels(sold[:, 0]).is_in(list(named)).arg_true()
    places = [sold.columns.index(name) for name in own_keys]
    whole_keys = keys_of(sold[rows])
    by_own: dict[Key, list[tuple[Key, int]]] = {}
    for key, row in zip(whole_keys, rows, strict=True):
        by_own.setdefault(tuple(key[place] for place in places), []).append((key, row))
    links = [
        ("replaces", (heir[0], *key[1:]), row)
        for old, heir in relations.successor.items()
        for key, row in by_own.get(old, ())
    ]
    for borrower, chain in relations.lender.items():
        families = ([relations.heir(lender), *heirs.get(relations.heir(lender), ())] for lender in chain)
        lent = next(
            filter(None, ([one for member in family for one in by_own.get(member, ())] for family in families)), []
        )
        links += [
            ("sells_like", (borrower[0], *key[1:]), row) for key, row in lent if borrower not in relations.successor
        ]
    known = set(whole_keys)
    new = {key: row for _, key, row in links if key not in known}
    added = sold[list(new.values())].with_columns(pl.Series(sold.columns[0], [key[0] for key in new], pl.String))
    return pl.concat([sold.with_columns(as_labels(sold[:, 0])), added]), links


def sales_relations(links: list[tuple[str, Key, int]], sold: pl.DataFrame, sold_as: np.ndarray) -> SalesRelations:
    """Return the links of `with_heirs` by the master's rows, given each row's item among those `sold`."""
    if not links:
        return SalesRelations()
    rows = np.flatnonzero(np.isin(sold_as, as_labels(sold[:, 0]).is_in([key[0] for _, key, _ in links]).arg_true()))
    row_of = dict(zip(keys_of(sold[sold_as[rows]]), rows, strict=True))
    pairs = ([(row_of[key], item) for kind, key, item in links if kind == name and key in row_of] for name in RELATIONS)
    return SalesRelations(*(Links(*np.array(found, np.int64).reshape(-1, 2).T) for found in pairs))


def with_inheritance(table: Table, reading: Reading) -> Reading:
    """Return the reading with the figures that replace those of the rows which `replaces` or `sells_like` concerns."""
    if reading.labels.keys().isdisjoint(RELATIONS):
        return reading
    relations = read_relations(table, reading)
    concerned = {*relations.successor, *relations.successor.values(), *relations.lender}
    concerned |= {key for chain in relations.lender.values() for key in chain}
    skus = list({key[0] for key in concerned})
    names = [name for name in (*STOCK_COLUMNS, *_DEMAND) if name in reading.fields and reading.fields[name].column]
    keys = list(reading.keys.values())
    dates = [column for name, column in reading.labels.items() if name == "expiry_date"]
    places = []
    frames = []
    for piece in table.chunks():
        frame = piece.load(list(dict.fromkeys([*keys, *reading.columns(names), *dates])))
        chosen = as_labels(frame[keys[0]]).is_in(skus).arg_true()
        places.append(piece.start + chosen.to_numpy().astype(np.int64))
        frames.append(frame[chosen])
    frame = pl.concat(frames)
    bare = replace(reading, fields={name: reading.fields[name]._replace(default=None) for name in names})
    values = Values(frame, bare, Faults(range(frame.height)), None, "")
    figures = {name: filled(values.given(name), frame.height).copy() for name in names}
    row_of = {key: row for row, key in enumerate(keys_of(frame.select(exactly(keys))))}
    is_replaced = np.zeros(frame.height)
    owner = np.arange(frame.height)
    for old, heir in relations.successor.items():
        if old in row_of and heir in row_of:
            is_replaced[row_of[old]] = 1.0
            owner[row_of[old]] = row_of[heir]
            _hand_over(figures, row_of[old], row_of[heir])
    for borrower, chain in relations.lender.items() if "demand" in figures else ():
        lenders = [row_of[relations.heir(key)] for key in chain if relations.heir(key) in row_of]
        lender = next((row for row in lenders if figures["demand"][row] > 0), None)
        if lender is not None and np.isnan(figures["demand"][row_of[borrower]]):
            for name in figures.keys() & _DEMAND:
                figures[name][row_of[borrower]] = figures[name][lender]
    inheritance = Inheritance(
        np.concatenate(places),
        figures | {"is_replaced": is_replaced},
        relations.successor,
        _handed_over(read_batches(values), owner),
    )
    return replace(reading, inheritance=inheritance, notices=[*reading.notices, *relations.notices])


def _handed_over(batches: Pairs | None, owner: np.ndarray) -> pl.Series | None:
    if batches is None:
        return None
    order = np.argsort(owner[batches.row], kind="stable")
    starts = np.searchsorted(owner[batches.row][order], np.arange(len(owner) + 1))
    return as_lists(Pairs(starts, batches.first[order], batches.second[order]), BATCH_FIELDS)


def _hand_over(figures: dict[str, np.ndarray], old: int, heir: int) -> None:
    """An heir's empty cell takes the old item's figure, and an old item's empty cell adds nothing."""
    for name, column in figures.items():
        if not np.isnan(column[old]):
            own = 0.0 if np.isnan(column[heir]) else column[heir]
            column[heir] = np.hypot(own, column[old]) if name == "demand_sd" else own + column[old]
            column[old] = 0.0
