"""Give each group that the blocks found its cap, floor or minimum."""

import math
from typing import NamedTuple

import numpy as np
import polars as pl

from ..engine.assembly import Assembly, Profile, assemble
from ..engine.caps import CapTable
from ..inputs.amounts import amounts_of
from ..inputs.labels import as_labels
from ..inputs.reading import Reading
from ..spec.errors import InputError
from ..spec.job import Job
from ..spec.limit import Limit
from ..spec.wording import counted, listed
from .order_caps import UNCOUNTED, OrderCaps, grouping_of

MOST_CAPS = 2_000_000  # The summary has an entry for each.


class _Groups(NamedTuple):
    """Those of some limits, one limit after another."""

    limit: np.ndarray
    names: list[str | None]
    amounts: np.ndarray  # A row for the cap or floor, and one for the minimum. Infinite where a limit has no cap.
    by_block: list[list[np.ndarray]]  # For each limit: where in all these each of the block's own groups stands.


def set_caps(
    reading: Reading, profiles: list[list[Profile]], notices: list[str]
) -> tuple[CapTable, Assembly, OrderCaps]:
    """Return the caps on the policies, how the blocks' groups map to them, and the caps on tonight's order."""
    blocks = [profile for part in profiles for profile in part]
    job = reading.job
    limits = job.policy_limits
    keys = filter(None, dict.fromkeys(grouping_of(limit, reading) for limit in job.limits))
    numbered: dict[str | None, tuple[list[str | None], list[np.ndarray]]] = {
        key: _number_groups([as_labels(block.groups.labels[key]) for block in blocks]) for key in keys
    }
    numbered[None] = [None], [np.zeros(1, np.int64)] * len(blocks)
    limit_of, groups, amounts, caps = _groups_of(limits, reading, numbered, notices)
    tonight = _groups_of(job.order_limits, reading, numbered, notices)
    by_block = iter(tonight.by_block)
    by_part = [[next(by_block) for _ in part] for part in profiles]
    moments = np.zeros(len(groups))
    for block, block_caps in zip(blocks, caps, strict=True):
        for places, moment in zip(block_caps, block.groups.moments, strict=True):
            if moment is not None:
                np.add.at(moments, places, moment)
    table = CapTable(limits, limit_of, groups, amounts[0], moments, sum(block.stocking_cost for block in blocks))
    assembly = assemble([limit.by for limit in limits], profiles, caps, len(groups))
    return (
        table,
        assembly,
        OrderCaps(
            job.order_limits,
            tonight.limit,
            tonight.names,
            tonight.amounts[0],
            tonight.amounts[1],
            by_part,
            np.zeros(len(tonight.names), bool),
        ),
    )


def _groups_of(
    limits: list[Limit],
    reading: Reading,
    numbered: dict[str | None, tuple[list[str | None], list[np.ndarray]]],
    notices: list[str],
) -> _Groups:
    groups: list[str | None] = []
    amounts: list[np.ndarray] = []
    by_block: list[list[np.ndarray]] = [[] for _ in numbered[None][1]]
    for limit in limits:
        present, codes = numbered[grouping_of(limit, reading)]
        is_counted = np.array([name != UNCOUNTED for name in present], bool)
        counted_groups: list[str | None] = [name for name in present if name != UNCOUNTED] if limit.by else [None]
        names, caps, places = _amounts(limit, reading.job, counted_groups, notices)
        minimums = _minimums(limit, reading.job, names, notices)
        position = np.full(len(present), len(names))
        position[is_counted] = places
        if not is_counted.all():
            names = [*names, UNCOUNTED]
            caps = np.append(caps, math.inf)
            minimums = np.append(minimums, 0.0)
        for block_caps, block_codes in zip(by_block, codes, strict=True):
            block_caps.append(len(groups) + position[block_codes])
        groups += names
        amounts.append(np.array([caps, minimums]))
        for group in np.flatnonzero(amounts[-1][1] > caps)[:1]:
            whose = f" for {limit.by} {names[group]!r}" if limit.by else ""
            raise InputError(f"Limit {limit.name!r} has a minimum above its cap{whose}.")
        if len(groups) > MOST_CAPS:
            raise InputError(f"Limit {limit.name!r} takes the job past the limit of {MOST_CAPS:,} groups.")
    limit_of = np.repeat(np.arange(len(amounts)), [table.shape[1] for table in amounts])
    return _Groups(limit_of, groups, np.hstack([np.zeros((2, 0)), *amounts]), by_block)


def _minimums(limit: Limit, job: Job, names: list[str | None], notices: list[str]) -> np.ndarray:
    """A group without one has none."""
    stated = 0.0 if limit.minimum is None else amounts_of(limit, job, "minimum")
    if isinstance(stated, float):
        return np.full(len(names), stated)
    if unused := sorted(stated.keys() - set(names)):
        notices.append(
            f"Limit {limit.name!r} has a minimum for {counted(len(unused), 'group')} with no items: {listed(unused)}."
        )
    return np.array([stated.get(str(name), 0.0) for name in names])


def _number_groups(labels: list[pl.Series]) -> tuple[list[str | None], list[np.ndarray]]:
    """All groups in order of appearance, and where in that list each block's groups stand."""
    if not labels:
        return [], []
    every = pl.concat(labels)
    distinct = every.unique(maintain_order=True)
    codes = every.cast(pl.Enum(distinct)).to_physical().to_numpy().astype(np.int64)
    return distinct.to_list(), np.split(codes, np.cumsum(list(map(len, labels)))[:-1])


def _amounts(
    limit: Limit, job: Job, present: list[str | None], notices: list[str]
) -> tuple[list[str | None], np.ndarray, np.ndarray]:
    """The limit's groups, their caps or floors, and the position among them of each group that has rows."""
    kind = "floor" if limit.measure == "fill_rate" else "cap"
    stated = math.inf if getattr(limit, kind) is None else amounts_of(limit, job, kind)
    if isinstance(stated, float):
        names = present
        amounts = np.full(len(present), stated)
        position = np.arange(len(present))
    else:
        names = list(stated)
        amounts = np.array(list(stated.values()))
        order = {name: index for index, name in enumerate(names)}
        if lacking := [name for name in present if name not in order]:
            raise InputError(f"Limit {limit.name!r} has no {kind} for {limit.by} {listed(map(repr, lacking))}.")
        if unused := len(names) - len(present):
            notices.append(f"Limit {limit.name!r} lists {counted(unused, 'group')} with no items.")
        position = np.array([order[name] for name in present], np.int64)
    if limit.measure == "fill_rate" and (amounts > 1).any():
        notices.append(f"Limit {limit.name!r}: floors above 1 were read as percentages.")
        amounts = np.where(amounts > 1, amounts / 100, amounts)
    return names, amounts, position
