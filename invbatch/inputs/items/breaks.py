"""`price_breaks`: from each quantity on, a lower price."""

import math
from typing import NamedTuple

import numpy as np

from invbatch_kernels.layout import BREAK_INPUTS, INCREMENTAL_INPUT, MOST_BREAKS, TIER_SLOTS
from invbatch_kernels.native import Kernel

from ...engine.arrays import Column, anywhere, empty, filled, select
from ...spec.columns import TOLERANCE
from ...spec.job import Job
from ..values import Values
from .pairs import read_pairs

_SPREAD = Kernel("steps:spread_breaks")


class Breaks(NamedTuple):
    tiers: tuple[Column, ...]  # As a block has them.
    inputs: dict[str, Column]  # For the sweep, with the lowest price as `unit_cost`.


def break_inputs(job: Job) -> tuple[str, ...]:
    """Return the names of the inputs that a sweep with price breaks reads besides its model's."""
    return (*BREAK_INPUTS, INCREMENTAL_INPUT) if job.discount == "incremental" else BREAK_INPUTS


def read_breaks(values: Values, pack: Column) -> Breaks:
    """Return some rows' price tiers, and the sweep's inputs for them. Each tier starts at a whole pack."""
    if not values.has("price_breaks"):
        return Breaks((), {"unit_cost": values.optional("unit_cost", 0.0)})
    has_commas = any(field.decimal == "," for field in values.reading.fields.values())
    pairs = read_pairs(values, "price_breaks", ("quantity", "price"), "," if has_commas else values.job.decimal)
    counts = np.diff(pairs.starts)
    values.required("unit_cost", counts > 0, "price_breaks need")
    values.record(counts > MOST_BREAKS, "price_breaks", f"has more than {MOST_BREAKS} entries")
    list_price = values.optional("unit_cost", 0.0)
    most = int(np.clip(counts.max(), 1, MOST_BREAKS))
    columns = empty(2 * most * values.count).reshape(most, 2, -1)
    is_bad = np.empty(values.count, np.uint8)
    _SPREAD(*pairs, filled(list_price, values.count), values.count, most, columns, is_bad)
    rule = "must be quantity:price pairs, with rising quantities, and prices above 0 that fall from unit_cost"
    values.record(is_bad.view(bool) & values.present("unit_cost"), "price_breaks", rule)
    tiers = []
    last_price = list_price
    surcharge = 0.0
    for start, price in columns:
        if values.job.discount == "incremental":
            surcharge = surcharge + np.where(start < math.inf, start, 0.0) * (last_price - price)
            last_price = price
        if anywhere(pack > 0):
            start = select(pack > 0, np.ceil(start / pack - TOLERANCE) * pack, start)
        tiers += [start, price, surcharge]
    rate = select(values.present("holding_cost"), 0.0, values.optional("holding_rate", 0.0))
    inputs = dict(zip(break_inputs(values.job), (list_price, rate, 1.0), strict=False))
    return Breaks(tuple(tiers), inputs | {"unit_cost": columns[-1, 1]})


def price_paid(list_price: Column, tiers: tuple[Column, ...], quantity: np.ndarray) -> Column:
    """Return the mean price of a unit in one order of each quantity."""
    paid = list_price
    for start, price, surcharge in zip(tiers[::TIER_SLOTS], tiers[1::TIER_SLOTS], tiers[2::TIER_SLOTS], strict=True):
        is_reached = (quantity * (1 + TOLERANCE) >= start) & (quantity > 0)
        paid = np.where(is_reached, price + surcharge / np.where(is_reached, quantity, 1.0), paid)
    return paid
