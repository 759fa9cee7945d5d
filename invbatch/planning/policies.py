"""What the Plan stage hands on: each row's policy, with the figures that are true of it."""

import enum
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from invbatch_kernels import layout

from ..engine import choices
from ..engine.arrays import Column, select
from ..engine.assembly import BlockPrices
from ..engine.block import Block
from ..engine.catalogue import Catalogue, Part
from ..engine.search.problem import Optimum
from ..inputs.items.lots import without_round_off
from ..inputs.items.partitions import ItemRows
from ..models import MODELS
from ..spec.summary import Summary
from ..system.partitions import Partitions, derived
from .building import BlockInputs, PartInputs
from .families.family import Families
from .problem import PlanningProblem

STATUSES = ("ok", "no_demand", "no_stock", "discontinued", "invalid")
OK, NO_DEMAND, NO_STOCK, DISCONTINUED, INVALID = map(float, range(len(STATUSES)))
ALWAYS = ("order_quantity", "reorder_point", "safety_stock", "peak_stock", "fill_rate", "cost")
WITH_BREAKS = ("unit_price", "cost_price")
WITH_SHELF_LIFE = ("waste", "cost_waste")
_FOR_ORDERS = ("lost", "protection")  # Of a model with uncertain demand.
_FOR_DETAIL = ("orders", "average_stock", "shortage", *_FOR_ORDERS, "cost_ordering", "cost_holding", "cost_shortage")


class Figures(enum.Enum):
    """How much to work out for each row."""

    NONE = enum.auto()  # Only the sums.
    PLAN = enum.auto()
    DETAIL = enum.auto()


class PlannedBlock(NamedTuple):
    block: Block
    inputs: BlockInputs
    multipliers: np.ndarray  # Of the block's own groups.
    sums: np.ndarray  # The kernel's.
    columns: dict[str, Column]  # The Order stage adds to them.


class PlannedPart(NamedTuple):
    """One partition, with its policies."""

    rows: ItemRows
    reasons: pl.DataFrame | None
    blocks: tuple[PlannedBlock, ...]
    has_open_orders: bool
    families: Families | None
    has_orders: bool = False  # Whether the Order stage has added its columns.

    @property
    def is_one_block(self) -> bool:
        """Whether its rows are all valid, share a kernel, and are in their own order."""
        return len(self.blocks) == 1 and self.blocks[0].block.positions is None

    @property
    def is_supplied(self) -> Column:
        """Which rows get their stock from a source, and do not buy it."""
        return np.False_ if self.families is None else self.families.network.is_supplied

    def column(self, name: str, elsewhere: float = math.nan) -> Column:
        """Return one figure for every row: NaN where a model has none, and `elsewhere` for an invalid row."""
        return self.gathered([planned.columns.get(name, math.nan) for planned in self.blocks], elsewhere)

    def gathered(self, columns: Sequence[Column], elsewhere: float = math.nan) -> Column:
        """Join a column of each block into one for the partition, in the order of its rows."""
        if self.is_one_block:
            return columns[0]
        whole = np.full(self.rows.rows, elsewhere)
        for planned, column in zip(self.blocks, columns, strict=True):
            whole[planned.block.positions] = column
        return whole


@dataclass(frozen=True)
class Policies:
    problem: PlanningProblem  # With any caps that were loosened.
    optimum: Optimum[Catalogue]
    parts: Partitions  # Of `PlannedPart`.
    summary: Summary  # As yet without tonight's order.
    as_posed: PlanningProblem  # The same problem, before its sources were held to their policies.

    def in_detail(self, part: int) -> Partitions:
        """Return one partition with every figure, whatever was asked for at first."""
        plan = self.optimum.plan
        some = slice(part, part + 1)
        prices = plan.problem.assembly.prices(plan.multipliers, plan.switched)[some]
        return derived(plan.problem.parts.subset(some), planned_part, Figures.DETAIL, each=prices, keep=False)


def planned_part(part: Part, figures: Figures, prices: list[BlockPrices]) -> PlannedPart:
    """Return a partition with the policies that its blocks choose at their prices."""
    inputs: PartInputs = part.context
    with np.errstate(all="ignore"):
        blocks = tuple(_planned(*block, figures) for block in zip(part.blocks, inputs.blocks, prices, strict=True))
    return PlannedPart(inputs.rows, inputs.reasons, blocks, inputs.has_open_orders, inputs.families)


def _planned(block: Block, inputs: BlockInputs, prices: BlockPrices, figures: Figures) -> PlannedBlock:
    decided = choices.decided(block, prices)
    if figures is Figures.NONE:
        return PlannedBlock(
            block, inputs, prices.multipliers, decided.call(outputs=()).run(prices.multipliers).sums, {}
        )
    model = MODELS[block.model]
    known = model.shortcuts(block)
    wanted = tuple(name for name in _outputs(block, inputs, figures) if name not in known)
    answer = decided.call(outputs=wanted).run(prices.multipliers)
    columns: dict[str, Column] = answer.columns | {
        name: answer.columns.get(str(same), same) for name, same in known.items()
    }
    quantity = columns["order_quantity"]
    columns["status"] = OK
    if answer.sums[layout.NO_DEMAND] or answer.sums[layout.NO_STOCK]:
        columns["status"] = np.where(quantity > 0, OK, np.where(block.inputs["demand"] > 0, NO_STOCK, NO_DEMAND))
        columns["status"] = np.where(inputs.life.is_discontinued, DISCONTINUED, columns["status"])
    columns["order_quantity"] = without_round_off(quantity, block.inputs["pack_size"])
    if block.is_of_sources:
        own = block.customer_demand
        columns["fill_rate"] = np.where(own > 0, 1 - columns["shortage"] / own, block.notes["at_once"])
    if figures is Figures.DETAIL:
        columns |= model.details(block, columns)
        columns["cycle_time"] = select(columns["orders"] > 0, 1 / columns["orders"], math.nan)
    if model.orders_up_to:
        columns |= {"order_up_to": columns["reorder_point"], "reorder_point": math.nan}
    return PlannedBlock(block, inputs, prices.multipliers, answer.sums, columns)


def _outputs(block: Block, inputs: BlockInputs, figures: Figures) -> list[str]:
    """Besides the plan's columns, the final check needs each measure that a limit counts."""
    names = [*ALWAYS, *(layout.MEASURES[charge.measure] for charge in block.charges)]
    if any(charge.form == layout.WITH_LOST for charge in block.charges):
        names.append("lost")
    if block.is_of_sources:
        names.append("shortage")
    if block.tiers:
        names += WITH_BREAKS
    if "waste_cost" in block.inputs:
        names += WITH_SHELF_LIFE
    if inputs.stock and MODELS[block.model].is_uncertain:
        names += _FOR_ORDERS
    if figures is Figures.DETAIL:
        names += _FOR_DETAIL
    return list(dict.fromkeys(names))
