"""Between the job's caps and each block's own groups.

A block numbers its groups by itself, so it is built without knowing the others, and its sums stay as small as it
is. The assembly hands each block its multipliers, and adds its sums into the job's.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from invbatch_kernels import layout

from .groups import Groups
from .search.problem import Curvature, Moves, Sweep

_NONE = np.zeros(0, np.int64)


class Profile(NamedTuple):
    """What the driver knows about one block, which may live elsewhere."""

    model: str
    rows: int
    groups: Groups
    has_packs: bool
    has_basins: bool  # A protection or price breaks, so that its cost may have several minima.
    can_slide: bool
    is_proven: bool  # Every row's minimum is proved to be global.
    is_expensive: bool
    stocking_cost: float
    is_of_sources: bool


class Placement(NamedTuple):
    """One block's place in the job."""

    profile: Profile
    first_row: int  # Rows are numbered block after block.
    caps: np.ndarray  # The job's cap for each of the block's multipliers.
    targets: np.ndarray  # Where in the job's sums each of the block's sums is added.

    def rows_among(self, rows: np.ndarray) -> slice:
        """Say which of some sorted rows of the job are the block's."""
        return slice(*np.searchsorted(rows, [self.first_row, self.first_row + self.profile.rows]))


class BlockPrices(NamedTuple):
    """What a block needs to give its part of a plan."""

    multipliers: np.ndarray
    switched: np.ndarray  # Its rows that take their second best.


@dataclass(frozen=True)
class Assembly:
    placements: list[list[Placement]]  # Per partition and block.
    cap_count: int
    pair_rows: np.ndarray  # The two caps of each entry of the curvature below its diagonal.
    pair_columns: np.ndarray

    @property
    def profiles(self) -> list[Profile]:
        return [placement.profile for part in self.placements for placement in part]

    def add_up(self, sums: Sequence[Sequence[np.ndarray]]) -> np.ndarray:
        """Add the blocks' sums into the job's: totals, usage, the diagonal of the curvature, and the rest of it."""
        result = np.zeros(layout.TOTALS + 2 * self.cap_count + len(self.pair_rows))
        for placements, part in zip(self.placements, sums, strict=True):
            for placement, block_sums in zip(placements, part, strict=True):
                np.add.at(result, placement.targets, block_sums)
        return result

    def sweep(self, multipliers: np.ndarray, sums: Sequence[Sequence[np.ndarray]]) -> Sweep:
        """Return the sweep that the blocks' sums at some multipliers add up to."""
        result = self.add_up(sums)
        first_diagonal = layout.TOTALS + self.cap_count
        if not np.isfinite(result[:first_diagonal]).all():
            raise FloatingPointError("a sweep overflowed: the items' values span too many orders of magnitude")
        diagonal = result[first_diagonal:][: self.cap_count]
        below = result[first_diagonal + self.cap_count :]
        curvature = Curvature(diagonal, self.pair_rows, self.pair_columns, below)
        rows, cost, regret, softening = result[[layout.ROWS, layout.COST, layout.REGRET, layout.SOFTENING]].tolist()
        return Sweep(multipliers, rows, cost, result[layout.TOTALS : first_diagonal], curvature, regret, softening)

    def joined(self, found: Sequence[Sequence[Moves]]) -> Moves:
        """Return the blocks' moves as one table, with rows and caps numbered as the job has them."""
        renumbered = [
            moves._replace(row=moves.row + placement.first_row, caps=placement.caps[moves.caps])
            for placements, part in zip(self.placements, found, strict=True)
            for placement, moves in zip(placements, part, strict=True)
        ]
        return Moves(*map(np.concatenate, zip(*renumbered, strict=True)))

    def prices(self, multipliers: np.ndarray, switched: np.ndarray = _NONE) -> list[list[BlockPrices]]:
        """Return the multipliers and switched rows of each block of each partition. `switched` is sorted."""

        def of_block(placement: Placement) -> BlockPrices:
            rows = switched[placement.rows_among(switched)] - placement.first_row if len(switched) else _NONE
            return BlockPrices(multipliers[placement.caps], rows)

        return [list(map(of_block, placements)) for placements in self.placements]


def assemble(
    by: Sequence[str | None], profiles: list[list[Profile]], caps: list[list[np.ndarray]], cap_count: int
) -> Assembly:
    """Return where each block's groups and sums stand in the job's.

    `by` has each limit's grouping column, and `caps`, per block and limit, the job's cap for each of its groups.
    """
    blocks = [profile for part in profiles for profile in part]
    targets = [[np.arange(layout.TOTALS), *(layout.TOTALS + places for places in block_caps)] for block_caps in caps]
    pairs = [_NONE]
    next_target = layout.TOTALS + 2 * cap_count
    # In the kernel's order: each limit with every earlier one, and then with itself.
    for limit in range(len(by)):
        for other in range(limit):
            keys = []
            for block, block_caps in zip(blocks, caps, strict=True):
                groups, other_groups = block.groups.pairs(by[limit], by[other])
                keys.append(block_caps[limit][groups] * cap_count + block_caps[other][other_groups])
            pairs.append(np.unique(np.concatenate([_NONE, *keys])))
            for block_targets, block_keys in zip(targets, keys, strict=True):
                block_targets.append(next_target + np.searchsorted(pairs[-1], block_keys))
            next_target += len(pairs[-1])
        for block_targets, block_caps in zip(targets, caps, strict=True):
            block_targets.append(layout.TOTALS + cap_count + block_caps[limit])
    first_rows = np.cumsum([0, *(block.rows for block in blocks)]).tolist()
    placements = (
        Placement(block, first_row, np.concatenate([_NONE, *block_caps]), np.concatenate(block_targets))
        for block, first_row, block_caps, block_targets in zip(blocks, first_rows, caps, targets, strict=False)
    )
    rows, columns = np.divmod(np.concatenate(pairs), max(cap_count, 1))
    return Assembly([[next(placements) for _ in part] for part in profiles], cap_count, rows, columns)
