"""`supplied_by`: which row ships to which. A row that is bought, and all the rows below it, are a family."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from ...spec.columns import PLACE_KEYS
from ...spec.errors import InputError
from ...spec.sections import toml_of
from ...spec.wording import listed, printable
from ...tables.table import Table, exactly
from ..faults import Faults, Kind
from ..hashes import matches
from ..labels import as_labels
from ..reading import Reading

_NAME = "supplied_by"


class Network(NamedTuple):
    """An entry for each row."""

    source: np.ndarray  # The row that ships to it, or -1.
    depth: np.ndarray  # How many rows are above it.
    height: np.ndarray  # How many are below it, at most, on the way to a row that ships to none.

    @property
    def is_source(self) -> np.ndarray:
        return self.height > 0

    @property
    def is_supplied(self) -> np.ndarray:
        return self.source >= 0

    def of(self, rows: np.ndarray | slice) -> "Network":
        """Return the network among some distinct rows. One whose source is not among them counts as bought."""
        rows = np.arange(*rows.indices(len(self.source))) if isinstance(rows, slice) else rows
        order = np.argsort(rows)
        sources = self.source[rows]
        places = order[np.searchsorted(rows, sources, sorter=order).clip(max=len(rows) - 1)]
        return network_of(np.where(rows[places] == sources, places, -1))

    def to_sources(self, amounts: np.ndarray) -> np.ndarray:
        """Return, for each row, the sum of an amount over the rows that it ships to."""
        return np.bincount(self.source + 1, amounts, len(self.source) + 1)[1:]

    def with_all_below(self, amounts: np.ndarray) -> np.ndarray:
        """Return each row's own amount, plus those of all the rows below it."""
        totals = amounts * 1.0
        for depth in range(self.depth.max(initial=0), 0, -1):
            totals = totals + self.to_sources(np.where(self.depth == depth, totals, 0.0))
        return totals

    def from_above(self, marked: np.ndarray) -> np.ndarray:
        """Say which rows are marked, or are below one that is."""
        for _ in range(self.depth.max(initial=0)):
            marked = marked | (marked[self.source] & self.is_supplied)
        return marked

    def roots(self) -> np.ndarray:
        """Return the row that is bought in each row's family."""
        roots = np.arange(len(self.source))
        for _ in range(self.depth.max(initial=0)):
            roots = np.where(self.is_supplied[roots], self.source[roots], roots)
        return roots

    def upwards(self) -> Iterator[np.ndarray]:
        """Give a mask of the rows that ship to none, and then of each level of sources in turn."""
        return (self.height == height for height in range(self.height.max(initial=0) + 1))


def network_of(source: np.ndarray) -> Network:
    """Return the network that each row's source makes. A row in a circle, or below one, has a depth of -1."""
    depth = np.where(source < 0, 0, -1)
    levels = [np.flatnonzero(source < 0)]
    while len(level := np.flatnonzero((depth < 0) & (depth[source] >= 0))):
        depth[level] = len(levels)
        levels.append(level)
    height = np.zeros(len(source), np.int64)
    for level in reversed(levels[1:]):
        np.maximum.at(height, source[level], height[level] + 1)
    return Network(np.where(depth < 0, -1, source), depth, height)


def site_key(reading: Reading) -> str | None:
    """Return the key that `supplied_by` names a value of."""
    places = list(reading.keys)[1:]
    return next((name for name in (*PLACE_KEYS, *places) if name in places), None)


def sources_named(cells: pl.Series) -> pl.Series:
    """Return a column of `supplied_by` as text, with null for a row that is bought."""
    return as_labels(cells).str.strip_chars().replace("", None)


def read_network(frame: pl.DataFrame, reading: Reading, faults: Faults) -> Network | None:
    """Return the network of some whole SKUs, if the items have one. A row with no way to a supply is invalid."""
    site = site_key(reading)
    if _NAME not in reading.labels or site is None:
        return None
    keys = pl.DataFrame({name: as_labels(frame[column]) for name, column in reading.keys.items()})
    named = sources_named(frame[reading.labels[_NAME]])
    source = np.where(named.is_null().to_numpy(), -1, matches(keys.with_columns(named.alias(site)), keys))
    network = network_of(source)
    reasons = {
        f"names a {site} that has no row for this SKU": named.is_not_null().to_numpy() & (source < 0),
        "goes round in a circle, so that no row is bought": network.depth < 0,
    }
    for reason, is_at_fault in reasons.items():
        if len(rows := np.flatnonzero(is_at_fault)):
            faults.record(rows, Kind(_NAME, reason), named.gather(rows))
    return network._replace(depth=np.maximum(network.depth, 0))


def with_sound_sources(table: Table, reading: Reading) -> Reading:
    """Return the reading without a column that is only named like `supplied_by`, and does not hold sites."""
    column = reading.labels.get(_NAME)
    if column is None:
        return reading
    matcher = reading.matcher
    header = matcher.headers[column]
    site = site_key(reading)

    def distinct(name: str) -> pl.Series:
        cells = table.lazy().select(exactly([name])[0].unique(maintain_order=True)).collect().to_series()
        return sources_named(cells).drop_nulls()

    named = distinct(column)
    unknown = named.filter(~named.is_in(distinct(reading.keys[site]).implode())) if site else named
    is_meant = header == _NAME or _NAME in reading.job.columns
    if is_meant and site is None and len(named):
        is_named = sources_named(table.lazy().select(exactly([column])).collect().to_series()).is_not_null()
        rows = listed(map(table.place, is_named.arg_true().head(3)))
        raise InputError(
            f"{matcher.source}: supplied_by names the site that ships to a row ({rows}: {printable(named[0])}), and the"
            " items have no site among their keys. Give them a site column, with a row for that site too. If"
            f" {header!r} means something else, set [items] ignore = {toml_of([*matcher.section.ignore, header])}."
        )
    if site and (is_meant or (len(named) and not len(unknown))):
        return reading
    text = f"The column {header!r} is not used, since it holds {listed(map(printable, unknown), 3)}, which is no site."
    labels = {name: found for name, found in reading.labels.items() if name != _NAME}
    return replace(reading, labels=labels, notices=[*reading.notices, *[text] * bool(len(unknown))])
