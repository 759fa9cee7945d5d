"""Steady demand, no shortages."""

import math

import numpy as np

from ..engine.arrays import Column, anywhere, select
from ..engine.block import Block
from ..engine.call import KernelTraits
from ..inputs.items.lots import LotRules
from ..inputs.values import Values
from ..spec.columns import TOLERANCE
from . import shared
from .declaration import KernelInputs, KernelOutputs, Model

_KERNEL = KernelTraits("eoq")


def steady_inputs(values: Values, lots: LotRules, kernel: KernelTraits) -> KernelInputs:
    """Return a kernel's inputs for rows with steady demand, which are bought or made."""
    demand = shared.demand(values)
    rate = values.optional("production_rate", math.inf)
    if values.has("production_rate"):
        values.reject(rate <= demand, "production_rate", "must be above demand")
    bounds = shared.lot_bounds(values, lots)
    is_fixed = values.present("fixed_cycle")
    if anywhere(is_fixed):
        bounds = _with_fixed_cycle(values, bounds, demand * values.given("fixed_cycle"), is_fixed & values.sells)
    lead_time = values.optional("lead_time", 0.0)
    columns = {
        "demand": demand,
        "order_cost": shared.order_cost(values, bounds["min_quantity"], where=~is_fixed),
        "holding_cost": shared.holding_cost(values),
        "build_share": 1 - demand / rate if values.has("production_rate") else 1.0,
        "lead_time": lead_time,
    }
    return KernelInputs(kernel, columns | bounds, {"production_rate": rate})


def _with_fixed_cycle(values: Values, bounds: dict[str, Column], lot: Column, is_fixed: Column) -> dict[str, Column]:
    packs = lot / bounds["pack_size"] if anywhere(bounds["pack_size"] > 0) else 0.0
    low = bounds["min_quantity"] * (1 - TOLERANCE)
    high = bounds["max_quantity"] * (1 + TOLERANCE)
    outside = (lot < low) | (lot > high)
    broken = (bounds["pack_size"] > 0) & (np.abs(packs - np.round(packs)) > TOLERANCE * np.maximum(packs, 1))
    values.reject(is_fixed & (outside | broken), "fixed_cycle", "gives a quantity that breaks the row's pack or bounds")
    return bounds | {name: select(is_fixed, lot, bounds[name]) for name in ("min_quantity", "max_quantity")}


def production_time(block: Block, outputs: KernelOutputs) -> Column:
    """Return how long each lot takes to make, or NaN if it comes at once."""
    rate = block.notes["production_rate"]
    return select(rate < math.inf, outputs["order_quantity"] / rate, math.nan)


def _details(block: Block, outputs: KernelOutputs) -> dict[str, Column]:
    return {"max_backorders": 0.0, "production_time": production_time(block, outputs)}


def _shortcuts(block: Block) -> dict[str, float | str]:
    def is_always(name: str, value: float) -> bool:
        return not isinstance(block.inputs[name], np.ndarray) and block.inputs[name] == value

    known: dict[str, float | str] = {"safety_stock": 0.0, "fill_rate": 1.0, "cost_shortage": 0.0}
    known |= {"peak_stock": "order_quantity"} if is_always("build_share", 1) else {}
    return known | ({"reorder_point": 0.0} if is_always("lead_time", 0) else {})


MODEL = Model(
    name="eoq",
    columns=("production_rate", "fixed_cycle"),
    prepare=lambda values, lots: [steady_inputs(values, lots, _KERNEL)],
    kernels=(_KERNEL,),
    details=_details,
    shortcuts=_shortcuts,
    limit_options=("exponent", "cantelli", "normal"),
    takes_incremental=True,
    has_plain_sawtooth=True,
    most_part_rows=1 << 20,  # Its rows are so quick that the driver's work for each part shows.
)
