"""The job's caps, one for each limit or group, and how every block is wired to them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
import polars as pl

from invbatch_kernels import layout

from ..blocks.catalogue import Link, Wiring
from ..errors import InputError, counted, listed
from ..job import Job, Limit
from ..search.problem import Caps
from ..summary import LimitSummary
from .amounts import amounts_of
from .charges import Groups, bound_of

MOST_CELLS = 2_000_000


class Profile(NamedTuple):
    """What the driver knows about one block."""

    model: str
    count: int  # type: ignore[assignment]
    groups: Groups
    has_packs: bool
    has_level: bool
    can_slide: bool


@dataclass(frozen=True)
class Cells:
    limits: Sequence[Limit]
    limit: np.ndarray  # From here on, one entry per cell.
    groups: list[str | None]
    amounts: np.ndarray  # The cap or the floor.
    moments: np.ndarray

    @property
    def is_floor(self) -> np.ndarray:
        return np.array([limit.measure == "fill_rate" for limit in self.limits], bool)[self.limit]

    @property
    def stated(self) -> np.ndarray:
        """Each cap as the summary shows it. A floor's is the weighted units that may go short."""
        return np.where(self.is_floor, (1 - self.amounts) * self.moments, self.amounts)

    @property
    def reserves(self) -> np.ndarray:
        """The part of each chance limit's usage that no policy changes."""
        reserves = np.zeros(len(self.limit))
        for position, limit in enumerate(self.limits):
            if (confidence := limit.confidence) is not None:
                own, bound = self.limit == position, bound_of(limit)
                factor = (
                    NormalDist().inv_cdf(confidence) if bound == "normal" else math.sqrt(confidence / (1 - confidence))
                )
                markov = -(1 - confidence) / confidence * self.moments[own]
                reserves[own] = markov if bound == "markov" else factor * np.sqrt(self.moments[own])
        return reserves

    @property
    def caps(self) -> Caps:
        return Caps(self.stated - self.reserves, 4e-13 * self.stated, self.limit)

    def label(self, cell: int) -> str:
        limit, group = self.limits[self.limit[cell]], self.groups[cell]
        return repr(limit.name) + ("" if group is None else f" ({limit.by} {group})")

    def achieved(self, used: np.ndarray) -> np.ndarray:
        return np.maximum(1 - used / np.where(self.moments > 0, self.moments, 1.0), 0.0)

    def summaries(self, usage: np.ndarray, multipliers: np.ndarray) -> list[LimitSummary]:
        used, is_floor = usage + self.reserves, self.is_floor
        names = [self.limits[position].name for position in self.limit]
        floors = (np.where(is_floor, column, None).tolist() for column in (self.amounts, self.achieved(used)))  # type: ignore[call-overload]
        return list(
            map(LimitSummary, names, self.groups, self.stated.tolist(), used.tolist(), multipliers.tolist(), *floors)
        )


def wire(job: Job, profiles: list[list[Profile]], notices: list[str]) -> tuple[Cells, Wiring]:
    blocks = [profile for part in profiles for profile in part]
    numbered = {by: _number_groups([block.groups.labels[by] for block in blocks]) for by in job.groupings}
    groups: list[str | None] = []
    amounts, places = [], []  # `places` has, per limit and block, the cell of each of the block's groups.
    for limit in job.limits:
        names, own, position = _amounts(limit, job, numbered[limit.by][0] if limit.by else [None], notices)
        codes = numbered[limit.by][1] if limit.by else [np.zeros(1, np.int64)] * len(blocks)
        places.append([len(groups) + position[block_codes] for block_codes in codes])
        groups += names
        amounts.append(own)
        if len(groups) > MOST_CELLS:
            raise InputError(f"Limit {limit.name!r} takes the job past the limit of {MOST_CELLS:,} groups.")
    moments = np.zeros(len(groups))
    for index, own_places in enumerate(places):
        for block, cells in zip(blocks, own_places, strict=True):
            if (moment := block.groups.moments[index]) is not None:
                np.add.at(moments, cells, moment)
    limit_of = np.repeat(np.arange(len(amounts)), [len(own) for own in amounts])
    table = Cells(job.limits, limit_of, groups, np.concatenate([np.zeros(0), *amounts]), moments)
    return table, _wiring(job.limits, profiles, places, len(groups))


def _number_groups(labels: list[pl.Series]) -> tuple[list[str | None], list[np.ndarray]]:
    """All groups in order of appearance, and where in that list each block's own groups stand."""
    if not labels:
        return [], []
    every = pl.concat(labels)
    distinct = every.unique(maintain_order=True)
    codes = every.cast(pl.Enum(distinct)).to_physical().to_numpy().astype(np.int64)
    return distinct.to_list(), np.split(codes, np.cumsum([len(own) for own in labels])[:-1])


def _amounts(
    limit: Limit, job: Job, present: list[str | None], notices: list[str]
) -> tuple[list[str | None], np.ndarray, np.ndarray]:
    """The limit's groups, their caps or floors, and the position among them of each group that has rows."""
    stated = amounts_of(limit, job)
    if isinstance(stated, float):
        names, amounts, position = present, np.full(len(present), stated), np.arange(len(present))
    else:
        names, amounts = list(stated), np.array(list(stated.values()))
        order = {name: index for index, name in enumerate(names)}
        if lacking := [name for name in present if name not in order]:
            raise InputError(f"Limit {limit.name!r} has no cap for {limit.by} {listed(map(repr, lacking))}.")
        if unused := len(names) - len(present):
            notices.append(f"Limit {limit.name!r} lists {counted(unused, 'group')} with no items.")
        position = np.array([order[name] for name in present], np.int64)
    if limit.measure == "fill_rate" and (amounts > 1).any():
        notices.append(f"Limit {limit.name!r}: floors above 1 were read as percentages.")
        amounts = np.where(amounts > 1, amounts / 100, amounts)
    return names, amounts, position


def _wiring(
    limits: Sequence[Limit], profiles: list[list[Profile]], places: list[list[np.ndarray]], count: int
) -> Wiring:
    blocks = [profile for part in profiles for profile in part]
    none = np.zeros(0, np.int64)
    targets = [
        [np.arange(layout.TOTALS), *(layout.TOTALS + own[index] for own in places)] for index in range(len(blocks))
    ]
    entries, taken = [none], layout.TOTALS + 2 * count
    for first, limit in enumerate(limits):
        for second, other in enumerate(limits[:first]):
            keys = [
                _pair_keys(block.groups, limit.by, other.by, places[first][index] * count, places[second][index])
                for index, block in enumerate(blocks)
            ]
            distinct = np.unique(np.concatenate([none, *keys]))
            for own, block_keys in zip(targets, keys, strict=True):
                own.append(taken + np.searchsorted(distinct, block_keys))
            entries.append(distinct)
            taken += len(distinct)
        for own, cells in zip(targets, places[first], strict=True):
            own.append(layout.TOTALS + count + cells)
    starts = np.cumsum([0, *(block.count for block in blocks)]).tolist()
    links = iter(
        Link(
            starts[index],
            block.count,
            np.concatenate([none, *(own[index] for own in places)]),
            np.concatenate(targets[index]),
        )
        for index, block in enumerate(blocks)
    )
    rows, columns = np.divmod(np.concatenate(entries), max(count, 1))
    return Wiring(
        links=[[next(links) for _ in part] for part in profiles],
        cells=count,
        pair_rows=rows,
        pair_columns=columns,
        has_packs=any(block.has_packs for block in blocks),
        has_levels=any(block.has_level for block in blocks),
        can_slide=any(block.can_slide for block in blocks),
    )


def _pair_keys(
    groups: Groups, by: str | None, other_by: str | None, rows: np.ndarray, columns: np.ndarray
) -> np.ndarray:
    """One number for each of a block's pairs of cells under two limits."""
    if by is None or other_by is None or by == other_by:
        return rows + columns
    if (by, other_by) in groups.crossings:
        own, other = groups.crossings[by, other_by]
    else:
        other, own = groups.crossings[other_by, by]
    return rows[own] + columns[other]
