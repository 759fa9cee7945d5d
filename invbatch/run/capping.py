"""Give each group that the blocks found its cap or floor."""

import numpy as np
import polars as pl

from ..engine.assembly import Assembly, Profile, assemble
from ..engine.caps import CapTable
from ..items.amounts import amounts_of
from ..items.labels import as_labels
from ..spec.errors import InputError
from ..spec.job import Job
from ..spec.limit import Limit
from ..spec.wording import counted, listed

MOST_CAPS = 2_000_000  # The summary has an entry for each.


def set_caps(job: Job, profiles: list[list[Profile]], notices: list[str]) -> tuple[CapTable, Assembly]:
    blocks = [profile for part in profiles for profile in part]
    numbered: dict[str | None, tuple[list[str | None], list[np.ndarray]]] = {
        by: _number_groups([as_labels(block.groups.labels[by]) for block in blocks]) for by in job.groupings
    }
    numbered[None] = [None], [np.zeros(1, np.int64)] * len(blocks)
    groups: list[str | None] = []
    amounts: list[np.ndarray] = []
    caps: list[list[np.ndarray]] = [[] for _ in blocks]
    for limit in job.limits:
        present, codes = numbered[limit.by]
        names, limit_amounts, position = _amounts(limit, job, present, notices)
        for block_caps, block_codes in zip(caps, codes, strict=True):
            block_caps.append(len(groups) + position[block_codes])
        groups += names
        amounts.append(limit_amounts)
        if len(groups) > MOST_CAPS:
            raise InputError(f"Limit {limit.name!r} takes the job past the limit of {MOST_CAPS:,} groups.")
    moments = np.zeros(len(groups))
    for block, block_caps in zip(blocks, caps, strict=True):
        for places, moment in zip(block_caps, block.groups.moments, strict=True):
            if moment is not None:
                np.add.at(moments, places, moment)
    limit_of = np.repeat(np.arange(len(amounts)), list(map(len, amounts)))
    table = CapTable(job.limits, limit_of, groups, np.concatenate([np.zeros(0), *amounts]), moments)
    return table, assemble([limit.by for limit in job.limits], profiles, caps, len(groups))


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
