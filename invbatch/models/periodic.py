"""A review every N periods that orders up to a position, with an order cost that depends on N."""

import math

from ..engine.arrays import anywhere, or_else
from ..engine.call import KernelTraits
from ..inputs.items.lots import LotRules
from ..inputs.values import Values
from ..spec.columns import SMALLEST
from . import shared
from .declaration import KernelInputs, Model

_KERNEL = KernelTraits("periodic")


def _prepare(values: Values, lots: LotRules) -> list[KernelInputs]:
    demand = shared.demand(values)
    low = demand * values.given("min_cycle") if values.has("min_cycle") else 0.0
    high = demand * values.given("max_cycle") if values.has("max_cycle") else math.inf
    bounds = shared.lot_bounds(values, lots, or_else(low, 0.0), or_else(high, math.inf))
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
    notes = {"since_review": values.optional("since_review", math.inf)}
    return [KernelInputs(_KERNEL, columns | bounds, notes)]


MODEL = Model(
    name="periodic",
    columns=("order_cost_exponent", "safety_time", "min_cycle", "max_cycle", "since_review"),
    prepare=_prepare,
    kernels=(_KERNEL,),
    shortcuts=lambda block: {"fill_rate": 1.0, "cost_shortage": 0.0},
    limit_options=("cantelli", "normal"),
    orders_up_to=True,
    part_rows=1 << 15,
)
