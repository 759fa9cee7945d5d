"""Everything that the rest of invbatch asks about a model. Nothing outside this package tests a model's name."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from invbatch_kernels.layout import STEADY

from ..engine.arrays import Column
from ..engine.block import Block
from ..engine.call import KernelTraits
from ..inputs.items.lots import LotRules
from ..inputs.values import Values


class KernelInputs(NamedTuple):
    """What one kernel needs for some of a model's rows."""

    kernel: KernelTraits
    columns: dict[str, Column]  # The fields of the kernel's `Item`.
    notes: Mapping[str, Column] = {}  # What its plan columns need besides.
    where: Any = True
    lead_times: tuple[Column, ...] = ()  # A time and its probability, in turn.
    # Small integers. A vector is as slow as its rows are unlike, so they are sorted by it.
    likeness: np.ndarray | None = None
    is_proven: Any = True  # Where the kernel's minimum is proved to be global.


KernelOutputs = Mapping[str, np.ndarray]


class Correction(NamedTuple):
    """Inputs that make a kernel's figures exact at the simulated policies of some rows."""

    rows: np.ndarray
    inputs: dict[str, np.ndarray]
    bounds: dict[str, np.ndarray]  # On the decisions, within which they stay nearly exact. NaN where that is anywhere.

    def where(self, chosen: np.ndarray) -> "Correction":
        """Return the correction of the rows that a mask chooses."""
        inputs = {name: values[chosen] for name, values in self.inputs.items()}
        return Correction(self.rows[chosen], inputs, {name: values[chosen] for name, values in self.bounds.items()})

    def after(self, earlier: "Correction | None") -> "Correction":
        """Return this correction, together with an earlier one of any other rows."""
        if earlier is None:
            return self
        kept = earlier.where(~np.isin(earlier.rows, self.rows))
        inputs = {name: np.append(kept.inputs[name], values) for name, values in self.inputs.items()}
        bounds = {name: np.append(kept.bounds[name], values) for name, values in self.bounds.items()}
        return Correction(np.append(kept.rows, self.rows), inputs, bounds)


def _lead_demand(block: Block) -> Column:
    return block.inputs["demand"] * block.inputs["lead_time"]


def _cost_of_short(block: Block, wait: Column) -> Column:
    return block.inputs.get("shortage_cost", 0.0) + block.inputs.get("backorder_cost", 0.0) * wait


class Model(NamedTuple):
    name: str
    columns: tuple[str, ...]  # Beyond those of every model.
    prepare: Callable[[Values, LotRules], list[KernelInputs]]
    kernels: tuple[KernelTraits, ...]  # The usual ones, which are compiled ahead.
    # Its own plan columns, from the kernel's outputs. NaN is written as null.
    details: Callable[[Block, KernelOutputs], dict[str, Column]] = lambda block, outputs: {}
    # Where it loses sales or goods expire: what a simulation of some policies shows its kernel to need.
    simulated: Callable[[Block, KernelOutputs, int], Correction | None] = lambda block, outputs, checks: None
    # Given its waste, which rows were simulated with their life, and so must order by the rule of that simulation.
    is_fresh: Callable[[Block, np.ndarray], Column] = lambda block, waste: np.False_
    # Outputs that need not be computed: a constant, or the name of an output that is the same.
    shortcuts: Callable[[Block], dict[str, float | str]] = lambda block: {}
    lead_demand: Callable[[Block], Column] = _lead_demand  # The mean demand over the lead time.
    dispersion: Callable[[Block], Column] = lambda block: 0.0  # Of the demand to cover: its variance over its mean.
    family: Callable[[Block], int] = lambda block: STEADY  # Of that demand.
    # What a unit short costs a row by itself, if it waits for the given time.
    cost_of_short: Callable[[Block, Column], Column] = _cost_of_short
    own_floors: Callable[[Block], Column] = lambda block: np.False_  # Which rows have a floor on their own service.
    source_kernel: KernelTraits | None = None  # With one, a source is planned together with its family.
    distributions: tuple[str, ...] = ()  # The first is the default.
    default_pack: float = 0.0
    limit_options: tuple[str, ...] = ()  # Of `exponent` and the chance limits' bounds, those that it can take.
    has_random_peak: bool = False  # A chance limit means something for it, and needs one such model in the job.
    may_lose_sales: bool = False  # It takes the job's `shortages`, as its kernel's `is_lost`.
    weighs_waste: bool = False  # Its kernels take `shelf_life`. Other models only keep a lot within it.
    takes_incremental: bool = False  # Discounts; its kernel must have `carrying_per_unit`.
    orders_up_to: bool = False  # It has a position to order up to, and no reorder point.
    has_plain_sawtooth: bool = False  # Cost is A D / Q + h Q / 2, as the common cycle assumes.
    specialises: bool = True  # Whether compiling a large job's layout into the kernel pays.
    part_rows: int = 1 << 18  # The fewest rows worth a task of their own.
    most_part_rows: int = 1 << 19

    @property
    def is_reviewed(self) -> bool:
        """Whether it looks at stock once every `review_period`."""
        return "review_period" in self.columns

    @property
    def is_uncertain(self) -> bool:
        return "demand_sd" in self.columns

    @property
    def may_fall_short(self) -> bool:
        return "shortage_cost" in self.columns

    def loses_sales(self, block: Block) -> bool:
        """Say whether a block of this model loses the demand that it cannot meet."""
        return self.may_lose_sales and bool(block.inputs["is_lost"])
