"""Uncertain demand under continuous review."""

import math
from statistics import NormalDist

import numpy as np

from invbatch_kernels.layout import FREE, NORMAL

from ..engine.arrays import Column, anywhere, everywhere, or_else, select
from ..engine.block import Block
from ..engine.call import KernelTraits, Protection
from ..inputs.items.chances import mean_and_deviation
from ..inputs.items.lots import LotRules
from ..inputs.values import Values
from . import shared
from .declaration import KernelInputs, KernelOutputs, Model

_KERNEL = KernelTraits("qr", Protection.NUMBER)
_FURTHEST = 30.0  # Deviations from the mean at which the normal tail is still a number.
_DISTRIBUTIONS = ("normal", "free")
_COSTS = ("shortage_cost", "lost_sale_cost")
_FLOORS = ("min_safety_factor", "min_service_level", "min_fill_rate")


def _prepare(values: Values, lots: LotRules) -> list[KernelInputs]:
    demand, demand_sd = shared.uncertain_demand(values)
    shared.require_reason_to_stock(values, _COSTS, _FLOORS)
    is_normal = shared.distribution(values, _DISTRIBUTIONS) == "normal"
    bounds = shared.lot_bounds(values, lots)
    shortage_cost = values.optional("shortage_cost", 0.0)
    columns = {
        "demand": demand,
        "order_cost": shared.order_cost(values, bounds["min_quantity"]),
        "holding_cost": shared.holding_cost(values),
        "shortage_cost": shortage_cost,
        "lost_sale_cost": values.optional("lost_sale_cost", shortage_cost),
        "short_share": shared.short_share(values),
        "is_normal": float(is_normal),
        "min_protection": _least_safety_factor(values, is_normal),
        "max_protection": math.inf,
    }
    columns |= bounds | _lead_demand(values, demand, demand_sd) | _patience(values)
    true_deviation = columns["lead_demand_sd"]
    columns |= _within_point_bounds(values, columns) if any(map(values.has, shared.POINT_BOUNDS)) else {}
    # Where the cost is not convex, the kernel finds its basins by a scan, which could step over a narrow one.
    is_convex = columns["min_protection"] >= 0
    if anywhere(columns["impatience"] > 0):
        is_convex = is_convex & ((columns["impatience"] == 0) | (columns["lost_sale_cost"] >= shortage_cost))
    notes = {"dispersion": or_else(demand_sd**2 / demand, 0.0)}  # For rows without a lead time to tell it by.
    notes["lead_demand_sd"] = true_deviation  # For chance limits.
    return [KernelInputs(_KERNEL, columns, notes, is_proven=is_convex)]


def _within_point_bounds(values: Values, columns: dict[str, Column]) -> dict[str, Column]:
    """The bounds as safety factors, which override the row's least. Steady demand gets a deviation to reach them."""
    low, high = (bound - columns["lead_demand_mean"] for bound in shared.point_bounds(values))
    deviation = np.maximum(columns["lead_demand_sd"], np.maximum(np.maximum(low, -high), 0.0) / _FURTHEST)
    most = np.where(deviation > 0, high / deviation, math.inf)
    least = np.maximum(columns["min_protection"], np.where(deviation > 0, low / deviation, -math.inf))
    shared.require_room_for_floor(values, columns["max_quantity"])
    return {"lead_demand_sd": deviation, "min_protection": np.minimum(least, most), "max_protection": most}


def _lead_demand(values: Values, demand: Column, demand_sd: Column) -> dict[str, Column]:
    has_mean = values.present("lead_demand_mean")
    has_sd = values.present("lead_demand_sd")
    lead_time, lead_time_sd = mean_and_deviation(values, "lead_time")
    needs = "model qr needs, unless lead_demand_mean and lead_demand_sd are given"
    values.required("lead_time", ~(has_mean & has_sd) & np.isnan(lead_time), needs)
    values.required("demand_sd", ~has_sd & np.isnan(demand_sd), needs)
    variance = demand_sd**2 * lead_time
    if not everywhere(np.isnan(lead_time_sd)):
        variance = variance + (demand * or_else(lead_time_sd, 0.0)) ** 2
    return {
        "lead_demand_mean": values.optional("lead_demand_mean", demand * lead_time),
        "lead_demand_sd": values.optional("lead_demand_sd", np.sqrt(variance)),
    }


def _patience(values: Values) -> dict[str, Column]:
    both = values.present("impatience") & values.present("backorder_fraction")
    values.reject(both, "backorder_fraction", "cannot be given together with impatience")
    impatience = values.optional("impatience", 0.0)
    lost_share = 1 - values.optional("backorder_fraction", 1.0)
    none_wait = impatience == math.inf
    if values.has("lost_sale_cost") and not (values.has("impatience") or values.has("backorder_fraction")):
        values.notice(
            "lost_sale_cost has no effect: every customer waits, unless impatience or backorder_fraction is given."
        )
    return {"impatience": select(none_wait, 0.0, impatience), "lost_share": select(none_wait, 1.0, lost_share)}


def _least_safety_factor(values: Values, is_normal: bool) -> Column:
    floor = values.optional("min_safety_factor", 0.0)
    if not values.has("min_service_level"):
        return floor
    service = values.optional("min_service_level", 0.0)
    if not is_normal:
        return np.maximum(floor, select(service > 0, np.sqrt(service / (1 - service)), -math.inf))
    distinct, codes = np.unique(service, return_inverse=True)
    factors = np.array([NormalDist().inv_cdf(share) if share > 0 else -math.inf for share in distinct])
    return np.maximum(floor, factors[codes])


def _details(block: Block, outputs: KernelOutputs) -> dict[str, Column]:
    sells = block.inputs["demand"] > 0
    short = outputs["shortage"] / outputs["orders"]
    waits = np.where(short > 0, 1 - outputs["lost"] / short, 1 - block.inputs["lost_share"])
    return {
        "safety_factor": np.where(sells, outputs["protection"], math.nan),
        "backorder_fraction": np.where(sells, np.clip(waits, 0, 1), math.nan),
    }


def _dispersion(block: Block) -> Column:
    mean = block.inputs["lead_demand_mean"]
    return select(mean > 0, np.divide(block.notes["lead_demand_sd"] ** 2, mean), block.notes["dispersion"])


def _cost_of_short(block: Block, wait: Column) -> Column:
    """A cut leaves a large shortage, which impatient customers do not wait out."""
    inputs = block.inputs
    lost_share = select(inputs["impatience"] > 0, 1.0, inputs["lost_share"])
    return inputs["shortage_cost"] + lost_share * (inputs["lost_sale_cost"] - inputs["shortage_cost"])


def _own_floors(block: Block) -> Column:
    return (block.inputs["short_share"] < math.inf) | (block.inputs["min_protection"] > 0)


MODEL = Model(
    name="qr",
    columns=(
        *(*_COSTS, *_FLOORS, "impatience", "backorder_fraction", "demand_sd", "lead_time_sd"),
        *("lead_demand_mean", "lead_demand_sd", "demand_table", "lead_time_table", *shared.POINT_BOUNDS),
    ),
    prepare=_prepare,
    kernels=(_KERNEL,),
    details=_details,
    lead_demand=lambda block: block.inputs["lead_demand_mean"],
    dispersion=_dispersion,
    family=lambda block: NORMAL if block.inputs["is_normal"] else FREE,
    cost_of_short=_cost_of_short,
    own_floors=_own_floors,
    distributions=_DISTRIBUTIONS,
    limit_options=("cantelli", "normal", "markov"),
    has_random_peak=True,
    part_rows=1 << 14,
)
