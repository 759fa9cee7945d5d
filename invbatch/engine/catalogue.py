"""All the blocks of a job, wherever they are held, as one problem for the search."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ..system.partitions import Partitions
from ..system.threads import ThreadPool
from . import choices, rowset
from .assembly import Assembly, BlockPrices, Placement
from .block import Block
from .search.problem import Moves, Sweep

PerBlock = Sequence[Sequence[Any]]  # One entry for each block of each partition.


class Part(NamedTuple):
    """One partition of the input: its blocks, and what the plan needs beside them."""

    blocks: tuple[Block, ...]
    context: Any

    def locate(self, row: int) -> tuple[int, int] | None:
        """Say which block holds a row of the partition, and where; None for an invalid row."""
        for number, block in enumerate(self.blocks):
            if len(found := [row] if block.positions is None else np.flatnonzero(block.positions == row)):
                return number, int(found[0])
        return None


@dataclass
class Meter:
    """Counts the sweeps over all rows, across every narrowed copy of a catalogue."""

    report: Callable[[int], None] = lambda passes: None
    passes: int = 0

    def tick(self) -> None:
        """Count one more sweep, and report it."""
        self.passes += 1
        self.report(self.passes)


@dataclass(frozen=True)
class Catalogue:
    parts: Partitions
    assembly: Assembly
    rows: int
    thread_pool: ThreadPool
    meter: Meter = field(default_factory=Meter)
    ignore_packs: bool = False

    @property
    def can_jump(self) -> bool:
        return any(block.has_basins or (block.has_packs and not self.ignore_packs) for block in self.assembly.profiles)

    @property
    def can_slide(self) -> bool:
        return any(block.can_slide for block in self.assembly.profiles)

    @property
    def has_steps(self) -> bool:
        return any(block.has_packs for block in self.assembly.profiles)

    @property
    def is_expensive(self) -> bool:
        return any(block.is_expensive for block in self.assembly.profiles)

    def sweep(self, multipliers: np.ndarray, softness: float = 0.0, thinning: int = 1) -> Sweep:
        """Return the sums at some multipliers, over all rows or one in `thinning`."""
        if thinning == 1:
            self.meter.tick()
        sums = self.map_blocks(_sums, self.assembly.prices(multipliers), softness, thinning, self.ignore_packs)
        return self.assembly.sweep(multipliers, sums)

    def moves(self, multipliers: np.ndarray, window: float, share: float) -> tuple[Sweep, Moves]:
        """Return the sums at some multipliers, and the rows that are nearest to a jump."""
        self.meter.tick()
        found = self.map_blocks(choices.near_moves, self.assembly.prices(multipliers), window, share)
        point = self.assembly.sweep(multipliers, [[sums for sums, _ in part] for part in found])
        return point, self.assembly.joined([[moves for _, moves in part] for part in found])

    def relaxed(self) -> "Catalogue | None":
        """Return the catalogue without packs if that makes every row continuous, or else None."""
        without_packs = replace(self, ignore_packs=True)
        return without_packs if self.can_jump and not without_packs.can_jump else None

    def pinned(self, multipliers: np.ndarray, switched: np.ndarray, window: float) -> "Catalogue":
        """Return the catalogue with every discrete choice fixed as it is at these multipliers."""
        self.meter.tick()
        return self.rebuilt(choices.pinned, self.assembly.prices(multipliers, switched), window)

    def fixed(self, rows: np.ndarray, policies: np.ndarray) -> "Catalogue":
        """Return the catalogue with some rows held to the given policies."""
        order = np.argsort(rows)
        rows = rows[order]
        policies = policies[order]

        def of_block(place: Placement) -> tuple[np.ndarray, np.ndarray]:
            some = place.rows_among(rows)
            return rows[some] - place.first_row, policies[some]

        return self.rebuilt(choices.fixed, [list(map(of_block, part)) for part in self.assembly.placements])

    def rows_per_cap(self) -> np.ndarray:
        """Return how many rows with demand each cap has."""
        counts = np.zeros(self.assembly.cap_count, np.int64)
        for place, found in self._with_places(choices.rows_per_cap, lambda place: None):
            counts[place.caps] += found
        return counts

    def rows_under(self, caps: np.ndarray) -> rowset.RowSet:
        """Gather the rows with demand under any cap that a mask marks."""
        found = self._with_places(choices.under, lambda place: caps[place.caps])
        return rowset.joined(
            [(rows + place.first_row, place.caps[local], block) for place, (rows, local, block) in found if len(rows)]
        )

    def side_by_side(self, function: Callable[..., Any], calls: Sequence[tuple[Any, ...]]) -> list[Any]:
        """Make some calls on the driver's threads, and return their results in order."""
        return self.thread_pool.run(function, calls)

    def _with_places(
        self, function: Callable[..., Any], entry: Callable[[Placement], Any]
    ) -> list[tuple[Placement, Any]]:
        placements = self.assembly.placements
        found = self.map_blocks(function, [list(map(entry, part)) for part in placements])
        return [pair for part in zip(placements, found, strict=True) for pair in zip(*part, strict=True)]

    def map_blocks(self, function: Callable[..., Any], each: PerBlock, *shared: Any) -> list[list[Any]]:
        """Return `function(block, its entry of each, *shared)` for every block."""
        return self.parts.map(_on_blocks, function, shared, each=each)

    def rebuilt(self, function: Callable[..., Block], each: PerBlock, *shared: Any) -> "Catalogue":
        """Return the catalogue with every block replaced by what `map_blocks` would give."""
        return replace(self, parts=self.parts.transform(_rebuilt, function, shared, each=each))


def _on_blocks(part: Part, function: Callable[..., Any], shared: tuple[Any, ...], each: Sequence[Any]) -> list[Any]:
    return [function(block, entry, *shared) for block, entry in zip(part.blocks, each, strict=True)]


def _rebuilt(part: Part, *call: Any) -> Part:
    return Part(tuple(_on_blocks(part, *call)), part.context)


def _sums(block: Block, prices: BlockPrices, softness: float, thinning: int, ignore_packs: bool) -> np.ndarray:
    if ignore_packs:
        block = block.changed(pack_size=0.0)
    elif thinning == 1 and block.kernel.is_expensive and block.is_fixed:
        if "sums" not in block.remembered:
            block.remembered["sums"] = block.call().run(prices.multipliers).sums
        return block.remembered["sums"]
    elif thinning == 1 and block.kernel.is_expensive and softness > 0:
        return choices.sweep_and_keep(block, prices, softness).sums
    return block.call(with_second_best=softness > 0).run(prices.multipliers, softness, thinning).sums
