"""What a given set of order quantities costs and uses, once the rest of each policy is at its best."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from invbatch_kernels import layout

from ..engine.arrays import select
from ..engine.assembly import BlockPrices
from ..engine.block import Block
from ..engine.catalogue import Part
from ..engine.search import tolerances
from ..engine.search.infeasible import Unreachable
from ..engine.search.optimise import optimise
from ..engine.search.progress import WarmStart
from ..inputs.items.lookup import NamedRow, find_items
from ..planning.policies import Figures, planned_part
from ..planning.problem import PlanningProblem
from ..spec.errors import InputError
from ..spec.limit import is_service
from ..spec.wording import listed


class Trial(NamedTuple):
    cost: float
    used: np.ndarray  # Per cap, as the summary counts it.
    scale: float = 1.0  # What the free quantities were multiplied by.
    quantity: float | None = None  # The one item's quantity, if one was set apart.


class Trials:
    """Needs the items in memory. A service floor is kept by the rest of the policy, and other limits are not."""

    def __init__(self, problem: PlanningProblem, sku: str | None = None) -> None:
        if problem.has_families:
            raise InputError(
                "Lots cannot be varied one by one where rsq plans sources with their families. Use curve, or leave"
                " supplied_by out with [items] ignore."
            )
        self.problem = problem
        self.caps = problem.caps.stated
        table = problem.caps
        catalogue = problem.catalogue
        self.is_service = np.array(list(map(is_service, table.limits)), bool)[table.limit]
        self.loose = table.for_search._replace(
            values=np.where(self.is_service, table.for_search.values, tolerances.UNLIMITED)
        )
        self.blocks = catalogue.parts.map(lambda part: part.blocks)
        self.start = optimise(catalogue, self.loose).multipliers
        self.free = catalogue.map_blocks(_quantities, catalogue.assembly.prices(self.start))
        self.place = self._place(None if sku is None else _only(problem, sku))

    @property
    def free_quantity(self) -> float:
        part, block, row = self.place
        return float(self.free[part][block][row])

    def _place(self, item: NamedRow | None) -> tuple[int, int, int]:
        """The partition, block and row of an item, or of the first that is stocked."""
        if item is None:
            for part, blocks in enumerate(self.free):
                for block, quantities in enumerate(blocks):
                    if quantities.any():
                        return part, block, int(np.argmax(quantities > 0))
            raise InputError("No item has an order quantity to vary.")
        found = self.problem.catalogue.parts.map(Part.locate, item.row)[item.part]
        if found is None or not self.free[item.part][found[0]][found[1]]:
            raise InputError(f"Item {item.name} is never ordered, so it has no quantity to vary.")
        return item.part, *found

    def quantities(self, scale: float, quantity: float | None = None) -> list[list[np.ndarray]]:
        """Return each block's free quantities times `scale`, as far as its rules allow, with one item's set apart."""
        wanted = [[scale * free for free in part] for part in self.free]
        if quantity is not None:
            wanted[self.place[0]][self.place[1]][self.place[2]] = quantity
        return self.problem.catalogue.map_blocks(_orderable, wanted)

    def run(self, scale: float, quantity: float | None = None) -> Trial:
        """Return the cost and usage of those quantities, with the rest of each policy at its best."""
        quantities = self.quantities(scale, quantity)
        fixed = self.problem.catalogue.rebuilt(_with_quantities, quantities)
        multipliers = self.start
        switched = np.zeros(0, np.int64)
        if self.is_service.any():
            try:
                fixed, multipliers, switched, _ = optimise(fixed, self.loose, WarmStart(self.start)).plan
            except Unreachable:
                return Trial(np.inf, np.full(len(self.caps), np.inf), scale, quantity)
        parts = fixed.parts.map(planned_part, Figures.NONE, each=fixed.assembly.prices(multipliers, switched))
        sums = fixed.assembly.add_up([[planned.sums for planned in part.blocks] for part in parts])
        used = sums[layout.TOTALS :][: len(self.caps)] + self.problem.caps.reserves
        ordered = None if quantity is None else float(quantities[self.place[0]][self.place[1]][self.place[2]])
        return Trial(float(sums[layout.COST]), used, scale, ordered)

    def excess(self, trial: Trial, limit: int | None = None) -> float:
        """Say how far the worst cap of a limit, or of all, is passed, as a share of it."""
        of_limit = slice(None) if limit is None else self.problem.caps.limit == limit
        return float(((trial.used - self.caps) / np.maximum(self.caps, 1e-300))[of_limit].max(initial=-1.0))

    def fits(self, trial: Trial) -> bool:
        """Say whether a trial keeps every limit."""
        return trial.cost < np.inf and self.excess(trial) <= 1e-12

    def filling(self, limit: int, attempt: Callable[[float], Trial], guess: float) -> Trial | None:
        """Return the attempt whose argument uses a limit as fully as it can be used."""
        towards_room = 2.0 if self.problem.caps.limits[limit].measure == "orders" else 0.5
        ends: dict[bool, tuple[float, float, Trial]] = {}  # By whether they fit.
        at = guess
        for round_number in range(60):
            trial = attempt(at)
            excess = self.excess(trial, limit)
            ends[excess <= 0] = at, excess, trial
            if -1e-11 < excess <= 0 or (len(ends) == 1 and round_number > 30):
                break
            if len(ends) == 1:
                at *= towards_room if excess > 0 else 1 / towards_room
                continue
            inside, room, _ = ends[True]
            outside, over, _ = ends[False]
            if abs(inside - outside) < 1e-10 * inside:
                break
            # False position, with a bisection every third step for usage that comes in steps.
            share = 0.5 if round_number % 3 == 2 or not np.isfinite(over) else (room + 1e-12) / (room - over)
            at = inside + share * (outside - inside)
        return ends[True][2] if True in ends else None


def _only(problem: PlanningProblem, sku: str) -> NamedRow:
    found = find_items(problem.items, sku)
    if len(found) > 1:
        raise InputError(f"{sku!r} has several rows. Name one of: {listed(item.name for item in found)}.")
    return found[0]


def _quantities(block: Block, prices: BlockPrices) -> np.ndarray:
    return block.call(outputs=("order_quantity",)).run(prices.multipliers).columns["order_quantity"]


def _orderable(block: Block, wanted: np.ndarray) -> np.ndarray:
    pack = block.inputs["pack_size"]
    with np.errstate(all="ignore"):
        stepped = select(pack > 0, np.floor(wanted / pack + 1e-9) * pack, wanted)
    return np.where(wanted > 0, np.clip(stepped, block.inputs["min_quantity"], block.inputs["max_quantity"]), 0.0)


def _with_quantities(block: Block, quantities: np.ndarray) -> Block:
    names = ("min_quantity", "max_quantity")
    return block.changed(**{name: np.where(quantities > 0, quantities, block.inputs[name]) for name in names})
