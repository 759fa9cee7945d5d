"""A review every N periods that orders up to a level, with an order cost that depends on N."""

import math

from ..blocks.arrays import Column, anywhere
from ..blocks.block import Block
from ..columns import SMALLEST
from ..items.values import Values
from . import shared
from .declaration import Inputs, Model, Outputs


def _prepare(values: Values) -> list[Inputs]:
    demand = shared.demand(values)
    low = demand * values.given("min_cycle") if values.has("min_cycle") else 0.0
    high = demand * values.given("max_cycle") if values.has("max_cycle") else math.inf
    bounds = shared.lot_bounds(values, shared.or_else(low, 0.0), shared.or_else(high, math.inf))
    exponent = values.optional("order_cost_exponent", 0.0)
    if anywhere(shrinks := (exponent >= 1) & (bounds["min_quantity"] < SMALLEST)):
        values.reject(
            shrinks, "order_cost_exponent", "is 1 or more, so cost falls as the cycle shrinks; give a min_cycle"
        )
    columns = {
        "demand": demand,
        "order_cost": shared.order_cost(values, bounds["min_quantity"]),
        "holding_cost": shared.holding_cost(values),
        "order_cost_exponent": exponent,
        "safety_time": values.optional("safety_time", 0.0),
        "lead_time": values.optional("lead_time", 0.0),
    }
    return [Inputs("periodic", columns | bounds, {"since_review": values.optional("since_review", math.inf)})]


def _details(block: Block, outputs: Outputs) -> dict[str, Column]:
    return {"order_up_to": outputs["reorder_point"]}


MODEL = Model(
    name="periodic",
    columns=("order_cost_exponent", "safety_time", "min_cycle", "max_cycle", "since_review"),
    prepare=_prepare,
    details=_details,
    shortcuts=lambda block: {"fill_rate": 1.0, "cost_shortage": 0.0},
    limit_options=("cantelli", "normal"),
    orders_up_to=True,
    part_rows=1 << 15,
)
