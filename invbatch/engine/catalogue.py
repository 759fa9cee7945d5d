"""All the blocks of a job, wherever they are held, as one problem for the search."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ..system.partitions import Partitions
from . import choices
from .assembly import Assembly, BlockPrices
from .block import Block
from .search.problem import Moves, Sweep

PerBlock = Sequence[Sequence[Any]]  # One entry for each block of each partition.


class Part(NamedTuple):
    """One partition of the input: its blocks, and what the plan needs beside them."""

    blocks: tuple[Block, ...]
    context: Any

    def locate(self, row: int) -> tuple[int, int] | None:
        """Which block holds a row of the partition, and where; None for an invalid row."""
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
        self.passes += 1
        self.report(self.passes)


@dataclass(frozen=True)
class Catalogue:
    parts: Partitions
    assembly: Assembly
    rows: int
    meter: Meter = field(default_factory=Meter)
    ignore_packs: bool = False

    @property
    def can_jump(self) -> bool:
        return any(
            block.has_protection or (block.has_packs and not self.ignore_packs) for block in self.assembly.profiles
        )

    @property
    def can_slide(self) -> bool:
        return any(block.can_slide for block in self.assembly.profiles)

    def sweep(self, multipliers: np.ndarray, softness: float = 0.0, thinning: int = 1) -> Sweep:
        if thinning == 1:
            self.meter.tick()
        sums = self.map_blocks(_sums, self.assembly.prices(multipliers), softness, thinning, self.ignore_packs)
        return self.assembly.sweep(multipliers, sums)

    def moves(self, multipliers: np.ndarray, window: float, share: float) -> tuple[Sweep, Moves]:
        self.meter.tick()
        found = self.map_blocks(choices.near_moves, self.assembly.prices(multipliers), window, share)
        point = self.assembly.sweep(multipliers, [[sums for sums, _ in part] for part in found])
        return point, self.assembly.joined([[moves for _, moves in part] for part in found])

    def differences(self, one: np.ndarray, other: np.ndarray) -> Moves:
        each = [[(one[place.caps], other[place.caps]) for place in part] for part in self.assembly.placements]
        return self.assembly.joined(self.map_blocks(choices.differences, each))

    def relaxed(self) -> "Catalogue | None":
        without_packs = replace(self, ignore_packs=True)
        return without_packs if self.can_jump and not without_packs.can_jump else None

    def pinned(self, multipliers: np.ndarray, switched: np.ndarray, window: float) -> "Catalogue":
        self.meter.tick()
        return self.rebuilt(choices.pinned, self.assembly.prices(multipliers, switched), window)

    def restricted(self, row: int, on_quantity: bool, low: float, high: float) -> "Catalogue":
        rows = [[row - place.first_row for place in part] for part in self.assembly.placements]
        return self.rebuilt(choices.restricted, rows, on_quantity, low, high)

    def map_blocks(self, function: Callable[..., Any], each: PerBlock, *shared: Any) -> list[list[Any]]:
        """`function(block, its entry of each, *shared)` for every block."""
        return self.parts.map(_on_blocks, function, shared, each=each)

    def rebuilt(self, function: Callable[..., Block], each: PerBlock, *shared: Any) -> "Catalogue":
        """The catalogue with every block replaced by what `map_blocks` would give."""
        return replace(self, parts=self.parts.transform(_rebuilt, function, shared, each=each))


def _on_blocks(part: Part, function: Callable[..., Any], shared: tuple[Any, ...], each: Sequence[Any]) -> list[Any]:
    return [function(block, entry, *shared) for block, entry in zip(part.blocks, each, strict=True)]


def _rebuilt(part: Part, *call: Any) -> Part:
    return Part(tuple(_on_blocks(part, *call)), part.context)


def _sums(block: Block, prices: BlockPrices, softness: float, thinning: int, ignore_packs: bool) -> np.ndarray:
    if ignore_packs:
        block = block.changed(pack_size=0.0)
    return block.call(rivals=softness > 0).run(prices.multipliers, softness, thinning).sums
