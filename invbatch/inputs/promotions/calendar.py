"""The promotions that concern each item."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import polars as pl

from invbatch_kernels.promotions.layout import MOST_KINDS

from ...engine.arrays import ranks_within, runs_of
from ...spec.errors import InputError
from ...spec.wording import counted, listed, printable
from ...system.workspace import Workspace
from ...tables.table import Source
from ..hashes import key_hashes
from ..items.master import Master
from ..labels import as_labels, names_of, near_twins, twin_keys
from ..selection import keeping
from ..totals import Totals
from .table import Offers, PromotionTable, read_promotions, scope_keys

_FOR_EVER = np.iinfo(np.int32).max
_EXAMPLES = 40  # Rows that show each kind's effect, however rare it is among the items.
_MOST_COMPARED = 1000  # Unknown keys, with the items' for a difference of spelling.
_NAMED = 5


class Owners(NamedTuple):
    """The items whose promotions are each row's: itself, those that it replaces, and any that it sells like."""

    row: np.ndarray
    keys: pl.DataFrame
    until: np.ndarray  # The first day on which they no longer are.


class Promotions(NamedTuple):
    """Each row has some scopes, and each scope some offers. Either list runs from its own start to the next one's."""

    row_starts: np.ndarray
    scope: np.ndarray
    until: np.ndarray
    scope_starts: np.ndarray
    offer: np.ndarray
    offers: Offers
    kinds: list[str]

    def of(self, rows: np.ndarray | slice) -> "Promotions":
        """Return the promotions of some rows."""
        starts, links = runs_of(self.row_starts, np.arange(len(self.row_starts) - 1)[rows])
        return self._replace(row_starts=starts, scope=self.scope[links], until=self.until[links])

    def differs_from_last(self) -> np.ndarray:
        """Say which rows have other promotions than the row before them."""
        counts = np.diff(self.row_starts)
        row = np.repeat(np.arange(len(counts)), counts)
        earlier = np.maximum(np.arange(len(row)) - counts[row], 0)
        differs = np.diff(counts, prepend=-1) != 0
        differs[row[(self.scope != self.scope[earlier]) | (self.until != self.until[earlier])]] = True
        return differs

    def compact(self) -> "Promotions":
        """Return the same without the scopes and offers that no row has, to be sent to a worker."""
        scopes, scope = np.unique(self.scope, return_inverse=True)
        starts, lines = runs_of(self.scope_starts, scopes)
        is_used = np.bincount(self.offer[lines], minlength=len(self.offers.start)) > 0
        offer = (np.cumsum(is_used, dtype=np.int32) - 1)[self.offer[lines]]
        return self._replace(
            scope=scope.astype(np.int32), scope_starts=starts, offer=offer, offers=self.offers.of(is_used)
        )

    def examples(self, first_day: int, today: int) -> np.ndarray:
        """Return some rows that had each kind between two days, for the kinds that few rows had."""
        rows = len(self.row_starts) - 1
        row_of = np.full(len(self.scope_starts) - 1, -1)
        row_of[self.scope] = np.repeat(np.arange(rows), np.diff(self.row_starts))
        is_past = (self.offers.start < today) & (self.offers.end >= first_day) & np.isnan(self.offers.uplift)
        is_past &= (self.offers.is_event == 0) & (self.offers.kind >= 0)
        counts = np.bincount(self.offers.kind.clip(0), np.bincount(self.offer, minlength=len(is_past)) * is_past)
        lines = np.flatnonzero((is_past & (counts[self.offers.kind] < rows / _EXAMPLES))[self.offer])
        lines = lines[np.argsort(self.offers.kind[self.offer[lines]], kind="stable")]
        kind = self.offers.kind[self.offer[lines]]
        lines = lines[ranks_within(kind) % np.ceil(counts[kind] / _EXAMPLES) == 0]
        found = row_of[np.searchsorted(self.scope_starts, lines, side="right") - 1]
        return np.unique(found[found >= 0])


def owners_of(master: Master, sold: pl.DataFrame, borrowed_until: np.ndarray, takes_any: np.ndarray) -> Owners:
    """Return whose promotions each row has. `sold` has the keys of the sales, and a mask the rows that take any."""
    inherited, borrowed = master.relations
    keys = pl.DataFrame({name: as_labels(master.frame[column]) for name, column in master.reading.keys.items()})
    others = pl.DataFrame(
        {name: as_labels(sold[name][np.append(inherited.sold, borrowed.sold)]) for name in keys.columns}
    )
    row = np.concatenate([np.arange(keys.height), inherited.row, borrowed.row])
    until = np.append(np.full(len(row) - len(borrowed.row), _FOR_EVER), borrowed_until)
    return Owners(row, pl.concat([keys, others]), until * takes_any[row])


def promotions_of(
    source: Source, master: Master, owners: Owners, days: range, work: Workspace, notices: list[str]
) -> tuple[Promotions | None, Totals]:
    """Read the promotions of a master's rows, whose sales cover some `days`. Unknown items get a notice."""
    items = master.frame.with_columns(owners.keys.head(master.frame.height))
    read = read_promotions(source, master.job, owners.keys.columns, items, work)
    notices += read.notices
    return read.rows and _matched(read.rows, owners, items.height, days, notices), read.totals


def _matched(table: PromotionTable, owners: Owners, rows: int, days: range, notices: list[str]) -> Promotions:
    keys = owners.keys
    found = [table.scopes.find(key_hashes(_with_only(keys, pattern))) for pattern in sorted(table.patterns)]
    owner, place = np.nonzero(np.column_stack(found) >= 0)
    scope = np.column_stack(found)[owner, place]
    order = np.argsort(owners.row[owner], kind="stable")
    is_known = np.bincount(scope, minlength=table.scopes.count) > 0
    notices += _unknown_items(table, keys, is_known)
    lines = np.flatnonzero(is_known[table.scope])
    lines = lines[pl.Series(table.scope[lines]).arg_sort().to_numpy()]
    offer = table.offer[lines]
    offers, kinds = _with_few_kinds(table, np.bincount(offer, minlength=len(table.offers.start)), days, notices)
    return Promotions(
        row_starts=np.append(0, np.cumsum(np.bincount(owners.row[owner], minlength=rows))),
        scope=scope[order],
        until=owners.until[owner[order]].astype(np.int32),
        scope_starts=np.append(0, np.cumsum(np.bincount(table.scope[lines], minlength=table.scopes.count))),
        offer=offer,
        offers=offers,
        kinds=kinds,
    )


def _with_only(keys: pl.DataFrame, pattern: int) -> pl.DataFrame:
    return keys.with_columns(
        pl.lit("").alias(name) for place, name in enumerate(keys.columns) if not pattern >> place & 1
    )


def _unknown_items(table: PromotionTable, keys: pl.DataFrame, is_known: np.ndarray) -> Iterator[str]:
    if is_known.all():
        return
    name = table.reading.matcher.source
    columns = list(table.reading.keys.values())

    def is_unknown(frame: pl.DataFrame) -> pl.Series:
        scopes = table.scopes.find(key_hashes(scope_keys(frame, table.reading, keys.columns)))
        return pl.Series((scopes >= 0) & ~is_known[scopes])

    some = keeping(table.table, columns, is_unknown).piece(0, _MOST_COMPARED).load(columns)
    unknown = names_of(scope_keys(some, table.reading, keys.columns)).unique(maintain_order=True)
    for pattern in table.patterns:
        if twins := near_twins(names_of(_with_only(keys, pattern).unique(maintain_order=True)), unknown):
            raise InputError(f"{twin_keys('the items', name, twins)} Write them alike.")
    count = counted(np.count_nonzero(~is_known[table.scope]), "row")
    shown = listed(map(printable, unknown.str.strip_chars("/")), _NAMED)
    yield f"Left out {count} of {name} for unknown items: {shown}. For all items or sites, leave that key empty."


def _with_few_kinds(
    table: PromotionTable, uses: np.ndarray, days: range, notices: list[str]
) -> tuple[Offers, list[str]]:
    """Only a kind that has been seen gets an effect of its own, and those that are to come again are first."""
    offers = table.offers
    name = table.reading.matcher.source

    def rows_by_kind(chosen: np.ndarray) -> np.ndarray:
        return np.bincount(offers.kind, uses * (chosen & np.isnan(offers.uplift)), len(table.kinds))

    past = rows_by_kind((offers.start < days.stop) & (offers.end >= days.start))
    coming = rows_by_kind(offers.end >= days.stop)
    if len(new := np.flatnonzero((past == 0) & (coming > 0))):
        which = listed(repr(printable(table.kinds[kind])) for kind in new)
        subject = f"of the kind {which}" if "kind" in table.reading.labels else "at all"
        notices.append(
            f"{name} has no past promotion {subject}. Such a promotion is taken to be like the others, if there are"
            " any, and such an event to change nothing. The column uplift can say what to expect."
        )
    ranked = np.lexsort((-past, coming == 0))
    ranked = ranked[past[ranked] > 0]
    if len(ranked) > MOST_KINDS:
        notices.append(
            f"{name} has {len(ranked):,} kinds, and only {MOST_KINDS} get an effect of their own. These do not:"
            f" {listed(repr(printable(table.kinds[kind])) for kind in ranked[MOST_KINDS:])}. Join kinds that are alike."
        )
    own = np.sort(ranked[:MOST_KINDS])
    number = np.full(len(table.kinds), -1, np.int32)
    number[own] = np.arange(len(own))
    return offers._replace(kind=number[offers.kind]), [table.kinds[kind] for kind in own]
