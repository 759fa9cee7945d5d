"""Steady demand, with shortages planned and made up later."""

import math

import numpy as np

from ..blocks.arrays import Column
from ..blocks.block import Block
from ..items.values import Values
from . import eoq, shared
from .declaration import Inputs, Model, Outputs

_COSTS = ("backorder_cost", "shortage_cost")


def _prepare(values: Values) -> list[Inputs]:
    inputs = eoq.steady_inputs(values, "backorder")
    shared.require_reason_to_stock(values, _COSTS)
    own = {name: values.optional(name, 0.0) for name in _COSTS} | {"min_level": 0.0, "max_level": 1.0}
    return [inputs._replace(columns=inputs.columns | own)]


def _details(block: Block, outputs: Outputs) -> dict[str, Column]:
    quantity = outputs["order_quantity"]
    owed = block.inputs["build_share"] * quantity * (1 - outputs["level"])
    # An item that is never ordered owes more and more.
    most_owed = np.where(quantity > 0, owed, np.where(block.inputs["demand"] > 0, math.nan, 0.0))
    return {"max_backorders": most_owed, "production_time": eoq.production_time(block, outputs)}


MODEL = Model(
    name="backorder",
    columns=(*eoq.MODEL.columns, *_COSTS),
    prepare=_prepare,
    details=_details,
    shortcuts=lambda block: {"safety_stock": 0.0},
    limit_options=("cantelli", "normal"),
    part_rows=1 << 15,
)
