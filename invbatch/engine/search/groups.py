"""Solve groups of rows as knapsacks, with the caps that they share at fixed prices."""

import logging
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from invbatch_kernels.knapsack import layout

from . import tolerances
from .division import Division
from .knapsack import Knapsacks, Members, Packed, pack
from .problem import Caps, Divisible, RowSet

_log = logging.getLogger("invbatch.search")


class Setting(NamedTuple):
    """What every group is solved under."""

    caps: Caps
    division: Division
    multipliers: np.ndarray  # The price of each shared cap, and a start for the others.
    scales: np.ndarray
    gap: float


class Gathered(NamedTuple):
    """The rows of some groups, group after group."""

    groups: np.ndarray
    first_rows: np.ndarray  # And one past the last.
    places: np.ndarray  # Each row's place in `rows`.
    rows: RowSet


class Solved(NamedTuple):
    groups: np.ndarray
    status: np.ndarray
    bound: np.ndarray  # Both with the prices of the shared caps, as in `Packed`.
    first_bound: np.ndarray
    multipliers: np.ndarray  # Of each group's own caps.
    row: np.ndarray  # From here on, per row.
    cost: np.ndarray
    policy: np.ndarray
    usage: np.ndarray
    caps: np.ndarray

    @property
    def failed(self) -> np.ndarray:
        return self.status != layout.SOLVED

    def used(self, cap_count: int) -> np.ndarray:
        """Return what the groups' plans use of each of the job's caps."""
        return np.bincount(self.caps.ravel(), self.usage.ravel(), cap_count)


def group_sizes(problem: Divisible, caps: Caps, division: Division) -> np.ndarray:
    """Say how many rows with demand each group has."""
    counts = problem.rows_per_cap()
    return counts[division.local[:, 0]] if len(division.local) > 1 else counts[caps.limit == 0].sum(keepdims=True)


def gather(problem: Divisible, division: Division, groups: np.ndarray) -> Gathered:
    """Bring the rows of some groups to the driver, group after group."""
    rows = problem.rows_under(np.isin(division.group, groups))
    group = division.group[rows.caps].max(axis=1)
    places = np.argsort(group, kind="stable")
    present, first_rows = np.unique(group[places], return_index=True)
    return Gathered(present, np.append(first_rows, len(places)), places, rows)


def solve_groups(problem: Divisible, setting: Setting, groups: np.ndarray, sizes: np.ndarray) -> Solved:
    """Solve some groups, which have these `sizes`, as knapsacks, and return their plans and bounds."""
    found: list[Solved] = []
    for start, end in _stretches(sizes, tolerances.GATHERED_ROWS):
        gathered = gather(problem, setting.division, groups[start:end])
        members = members_of(gathered, setting)
        # By the rows alone, although any other cut would give the same plan.
        batch_rows = np.clip(len(gathered.places) // 4, *tolerances.BATCH_ROWS)
        batches = _stretches(np.diff(gathered.first_rows), batch_rows)
        found += problem.side_by_side(_solve_batch, [(gathered, members, setting, *ends) for ends in batches])
    solved = Solved(*map(np.concatenate, zip(*found, strict=True)))
    figures = "groups", solved.cost.sum(), len(solved.groups), np.count_nonzero(solved.failed)
    _log.info("%-7s cost %-15.10g in %d groups, of which %d have no plan", *figures)
    return solved


def _stretches(sizes: np.ndarray, rows: int) -> Iterator[tuple[int, int]]:
    """Runs of groups with about that many rows each."""
    starts = np.flatnonzero(np.diff((np.cumsum(sizes) - sizes) // rows, prepend=-1))
    return pairwise([*starts.tolist(), len(sizes)])


def members_of(gathered: Gathered, setting: Setting) -> Members:
    """Return gathered rows as the members of their groups' knapsacks."""
    caps = gathered.rows.caps[gathered.places]
    low, high, step = (table[gathered.places] for table in gathered.rows.ranges())
    return Members(setting.division.place[caps], setting.multipliers[caps], step, low, high)


def pack_rows(
    rows: RowSet,
    places: np.ndarray,
    first_members: np.ndarray,
    members: Members,
    local: np.ndarray,
    setting: Setting,
) -> Packed:
    """Solve knapsacks whose members are rows.

    `places` has each member's place in `rows`, and `local` each knapsack's caps.
    """
    caps = setting.caps.values[local] + setting.caps.allowance[local]
    batch = Knapsacks(first_members, members, caps, setting.scales[local], setting.multipliers[local])
    return pack(batch, lambda asked, *box: rows.answer(places[asked], *box), setting.gap, tolerances.ROW_EFFORT)


def _solve_batch(gathered: Gathered, members: Members, setting: Setting, start: int, end: int) -> Solved:
    groups = gathered.groups[start:end]
    first_rows = gathered.first_rows[start : end + 1]
    some = slice(first_rows[0], first_rows[-1])
    places = gathered.places[some]
    members = Members(*(table[some] for table in members))
    local = setting.division.local[groups]
    packed = pack_rows(gathered.rows, places, first_rows - first_rows[0], members, local, setting)
    row = gathered.rows.row[places]
    caps = gathered.rows.caps[places]
    return Solved(
        groups,
        packed.status,
        packed.bound,
        packed.first_bound,
        packed.multipliers,
        row,
        packed.cost,
        packed.policy,
        packed.usage,
        caps,
    )
