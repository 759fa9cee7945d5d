"""Steady demand, no shortages."""

import math

import numpy as np

from ..engine.arrays import Column, anywhere, filled, select
from ..engine.block import Block
from ..engine.call import KernelTraits, Protection
from ..inputs.items.lots import LotRules
from ..inputs.values import Values
from ..spec.columns import TOLERANCE
from ..spec.errors import InputError
from ..spec.job import Job
from ..spec.units import conversion
from . import shared
from .declaration import KernelInputs, KernelOutputs, Model

_KERNEL = KernelTraits("eoq")
BOUNDED = KernelTraits("steady_bounded", Protection.NUMBER)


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


def with_point_bounds(values: Values, free: KernelInputs, may_owe: bool) -> list[KernelInputs]:
    """Give rows with a bounded reorder point a kernel of their own. Only if they `may_owe` can that point vary."""
    if not any(map(values.has, shared.POINT_BOUNDS)):
        return [free]
    columns = free.columns
    lead_demand = columns["demand"] * columns["lead_time"]
    low, high = (bound - lead_demand for bound in shared.point_bounds(values))
    if may_owe:
        is_bounded = (low > -math.inf) | (high < 0)
        most_owed = columns["demand"] * conversion(1, "year", values.job.period)  # So that the row is still stocked.
        bounds = {"min_protection": np.maximum(low, np.minimum(high, 0.0) - most_owed)}
        bounds["max_protection"] = np.minimum(high, np.maximum(low, 0.0))
    else:
        is_bounded = (low > TOLERANCE * lead_demand) | (high < -TOLERANCE * lead_demand)
        bounds = dict.fromkeys(("min_protection", "max_protection"), np.minimum(np.maximum(low, 0.0), high))
    is_bounded = filled(is_bounded & values.sells, values.count)
    if is_bounded.any():
        _refuse_unsupported(values.job)
    largest = columns["max_quantity"] * columns["build_share"]
    values.reject(
        is_bounded & (bounds["max_protection"] < -largest), "max_reorder_point", "leaves more owed than a lot brings"
    )
    costs = {name: columns.get(name, 0.0) for name in ("backorder_cost", "shortage_cost")}
    return [
        free._replace(where=~is_bounded),
        free._replace(kernel=BOUNDED, columns=columns | costs | bounds, where=is_bounded),
    ]


def _refuse_unsupported(job: Job) -> None:
    if job.discount == "incremental":
        raise InputError('Bounds on the reorder point do not work together with discount = "incremental".')
    for limit in job.limits:
        if limit.exponent is not None:
            raise InputError(
                f"Limit {limit.name!r}: an exponent does not work together with bounds on the reorder point."
            )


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
    owed = np.maximum(-outputs["protection"], 0.0) if block.kernel == BOUNDED else 0.0
    return {"max_backorders": owed, "production_time": production_time(block, outputs)}


def _shortcuts(block: Block) -> dict[str, float | str]:
    def is_always(name: str, value: float) -> bool:
        return not isinstance(block.inputs[name], np.ndarray) and block.inputs[name] == value

    if block.kernel == BOUNDED:
        return {}
    known: dict[str, float | str] = {"safety_stock": 0.0, "fill_rate": 1.0, "cost_shortage": 0.0}
    known |= {"peak_stock": "order_quantity"} if is_always("build_share", 1) else {}
    return known | ({"reorder_point": 0.0} if is_always("lead_time", 0) else {})


MODEL = Model(
    name="eoq",
    columns=("production_rate", "fixed_cycle", *shared.POINT_BOUNDS),
    prepare=lambda values, lots: with_point_bounds(values, steady_inputs(values, lots, _KERNEL), may_owe=False),
    kernels=(_KERNEL,),
    details=_details,
    shortcuts=_shortcuts,
    limit_options=("exponent", "cantelli", "normal"),
    takes_incremental=True,
    has_plain_sawtooth=True,
    most_part_rows=1 << 20,  # Its rows are so quick that the driver's work for each part shows.
)
