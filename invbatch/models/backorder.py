"""Steady demand, with shortages planned and made up later."""

import math

import numpy as np

from ..engine.arrays import Column
from ..engine.block import Block
from ..engine.call import KernelTraits, Protection
from ..inputs.items.lots import LotRules
from ..inputs.values import Values
from . import eoq, shared
from .declaration import KernelInputs, KernelOutputs, Model

_KERNEL = KernelTraits("backorder", Protection.NUMBER)
_COSTS = ("backorder_cost", "shortage_cost")


def _prepare(values: Values, lots: LotRules) -> list[KernelInputs]:
    inputs = eoq.steady_inputs(values, lots, _KERNEL)
    shared.require_reason_to_stock(values, _COSTS)
    costs = {name: values.optional(name, 0.0) for name in _COSTS}
    columns = inputs.columns | costs | {"min_protection": 0.0, "max_protection": 1.0}
    return eoq.with_point_bounds(values, inputs._replace(columns=columns), may_owe=True)


def _details(block: Block, outputs: KernelOutputs) -> dict[str, Column]:
    if block.kernel == eoq.BOUNDED:
        return eoq.MODEL.details(block, outputs)
    quantity = outputs["order_quantity"]
    owed = block.inputs["build_share"] * quantity * (1 - outputs["protection"])
    # An item that is never ordered owes more and more.
    most_owed = np.where(quantity > 0, owed, np.where(block.inputs["demand"] > 0, math.nan, 0.0))
    return {"max_backorders": most_owed, "production_time": eoq.production_time(block, outputs)}


MODEL = Model(
    name="backorder",
    columns=(*eoq.MODEL.columns, *_COSTS),
    prepare=_prepare,
    kernels=(_KERNEL,),
    details=_details,
    shortcuts=lambda block: {} if block.kernel == eoq.BOUNDED else {"safety_stock": 0.0},
    limit_options=("cantelli", "normal"),
    part_rows=1 << 15,
)
