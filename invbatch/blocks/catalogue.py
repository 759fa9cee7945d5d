"""All the blocks of a job, wherever they are held, as one problem for the search.

A block numbers its groups by itself, so it is built without knowing the others, and its sums stay as small as
it is. `Wiring` joins those numbers to the job's cells. Only multipliers and sums cross it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from invbatch_kernels import layout

from ..execution.partitions import Partitions
from ..search.problem import Curvature, Moves, Sweep
from . import choices
from .block import Block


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


class Link(NamedTuple):
    """One block's place in the job."""

    first_row: int  # Rows are numbered block after block.
    count: int  # type: ignore[assignment]
    cells: np.ndarray  # The job's cell for each of the block's multipliers.
    targets: np.ndarray  # Where in the job's sums each of the block's sums is added.


@dataclass(frozen=True)
class Wiring:
    links: list[list[Link]]
    cells: int
    pair_rows: np.ndarray
    pair_columns: np.ndarray
    has_packs: bool
    has_levels: bool
    can_slide: bool

    def add_up(self, sums: Sequence[Sequence[np.ndarray]]) -> np.ndarray:
        """Totals, usage, the diagonal of the curvature, and the rest of it."""
        result = np.zeros(layout.TOTALS + 2 * self.cells + len(self.pair_rows))
        for links, part in zip(self.links, sums, strict=True):
            for link, block in zip(links, part, strict=True):
                np.add.at(result, link.targets, block)
        return result

    def sweep(self, multipliers: np.ndarray, sums: Sequence[Sequence[np.ndarray]]) -> Sweep:
        result = self.add_up(sums)
        if not np.isfinite(result[: layout.TOTALS + self.cells]).all():
            raise FloatingPointError("a sweep overflowed: the items' values span too many orders of magnitude")
        usage, diagonal = result[layout.TOTALS :][: self.cells], result[layout.TOTALS + self.cells :][: self.cells]
        curvature = Curvature(diagonal, self.pair_rows, self.pair_columns, result[layout.TOTALS + 2 * self.cells :])
        rows, cost, regret, softening = result[[layout.ROWS, layout.COST, layout.REGRET, layout.SOFTENING]].tolist()
        return Sweep(multipliers, rows, cost, usage, curvature, regret, softening)

    def joined(self, found: Sequence[Sequence[Moves]]) -> Moves:
        moves = [
            own._replace(row=own.row + link.first_row, cells=link.cells[own.cells])
            for links, part in zip(self.links, found, strict=True)
            for link, own in zip(links, part, strict=True)
        ]
        return Moves(*map(np.concatenate, zip(*moves, strict=True)))

    def shares(self, multipliers: np.ndarray, rows: np.ndarray | None = None) -> list[list[tuple[Any, ...]]]:
        """For each block, its multipliers and, given sorted rows of the job, those that are its own."""

        def share(link: Link) -> tuple[Any, ...]:
            if rows is None:
                return (multipliers[link.cells],)
            start, end = np.searchsorted(rows, [link.first_row, link.first_row + link.count])
            return multipliers[link.cells], rows[start:end] - link.first_row

        return [[share(link) for link in links] for links in self.links]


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
    wiring: Wiring
    rows: int
    meter: Meter = field(default_factory=Meter)
    ignore_packs: bool = False

    @property
    def can_jump(self) -> bool:
        return self.wiring.has_levels or (self.wiring.has_packs and not self.ignore_packs)

    @property
    def can_slide(self) -> bool:
        return self.wiring.can_slide

    def sweep(self, multipliers: np.ndarray, softness: float = 0.0, thinning: int = 1) -> Sweep:
        if thinning == 1:
            self.meter.tick()
        options = (softness, thinning, self.ignore_packs)
        return self.wiring.sweep(
            multipliers, self.parts.map(_each, _sums, options, each=self.wiring.shares(multipliers))
        )

    def moves(self, multipliers: np.ndarray, window: float, share: float) -> tuple[Sweep, Moves]:
        self.meter.tick()
        found = self.parts.map(_each, choices.near_moves, (window, share), each=self.wiring.shares(multipliers))
        point = self.wiring.sweep(multipliers, [[sums for sums, _ in part] for part in found])
        return point, self.wiring.joined([[moves for _, moves in part] for part in found])

    def differences(self, one: np.ndarray, other: np.ndarray) -> Moves:
        each = [[(one[link.cells], other[link.cells]) for link in links] for links in self.wiring.links]
        return self.wiring.joined(self.parts.map(_each, choices.differences, (), each=each))

    def relaxed(self) -> "Catalogue | None":
        return replace(self, ignore_packs=True) if self.wiring.has_packs and not self.wiring.has_levels else None

    def pinned(self, multipliers: np.ndarray, switched: np.ndarray, window: float) -> "Catalogue":
        self.meter.tick()
        return self.rebuilt(choices.pinned, (window,), self.wiring.shares(multipliers, switched))

    def restricted(self, row: int, on_quantity: bool, low: float, high: float) -> "Catalogue":
        rows = [[(row - link.first_row,) for link in links] for links in self.wiring.links]
        return self.rebuilt(_restricted, (on_quantity, low, high), rows)

    def rebuilt(self, function: Callable[..., Block], shared: tuple[Any, ...], each: list[Any]) -> "Catalogue":
        """The catalogue with every block replaced by `function(block, *its own of each, *shared)`."""
        return replace(self, parts=self.parts.transform(_rebuilt, function, shared, each=each))


def _each(part: Part, function: Callable[..., Any], shared: tuple[Any, ...], own: list[tuple[Any, ...]]) -> list[Any]:
    return [function(block, *arguments, *shared) for block, arguments in zip(part.blocks, own, strict=True)]


def _rebuilt(part: Part, *call: Any) -> Part:
    return Part(tuple(_each(part, *call)), part.context)


def _sums(block: Block, multipliers: np.ndarray, softness: float, thinning: int, ignore_packs: bool) -> np.ndarray:
    if ignore_packs:
        block = block.changed(pack_size=0.0)
    return block.call(rivals=softness > 0).run(multipliers, softness, thinning).sums


def _restricted(block: Block, row: int, on_quantity: bool, low: float, high: float) -> Block:
    return choices.restricted(block, row, on_quantity, low, high) if 0 <= row < block.count else block
