"""The inputs that several models derive in the same way."""

import math

import numpy as np

from ..blocks.arrays import Column, anywhere, choose, everywhere
from ..columns import SMALLEST
from ..errors import InputError
from ..items.chances import read_chances
from ..items.values import Values
from ..units import conversion

COLUMNS = (
    *("demand", "order_cost", "holding_cost", "holding_rate", "unit_cost", "lead_time"),
    *("min_quantity", "max_quantity", "pack_size", "on_hand", "on_order", "backlog"),
)
TOLERANCE = 1e-9  # So that three thirds are one.


def demand(values: Values) -> Column:
    rate = values.required("demand")
    values.note_demand(rate)
    return rate


def holding_cost(values: Values) -> Column:
    direct = values.present("holding_cost")
    values.require_positive("holding_cost")
    if everywhere(direct) or not values.has("holding_rate"):
        return values.required("holding_cost", purpose="every model needs, unless there are holding_rate and unit_cost")
    for name in ("holding_rate", "unit_cost"):
        values.required(name, ~direct, "is needed to work out holding_cost")
        values.require_positive(name, where=~direct)
    rate = values.optional("holding_rate", 0.0)
    if np.max(rate) * conversion(-1, values.job.period, "year") > 1:
        values.notice("holding_rate comes to over 100% a year. It is a share of unit_cost per period: 0.25 for 25%.")
    return values.optional("holding_cost", rate * values.optional("unit_cost", 1.0))


def mean_and_deviation(values: Values, name: str) -> tuple[Column, Column]:
    """Of `demand` or `lead_time`, from its columns or else its table; NaN where neither gives one."""
    mean, deviation = values.given(name), values.given(f"{name}_sd")
    if values.has(f"{name}_table"):
        table = read_chances(values, f"{name}_table")
        both = ~np.isnan(table.mean) & (np.abs(mean - table.mean) > 0.01 * table.mean)
        if values.reading.fields.get(name) and values.reading.fields[name].default is None:
            values.record(both, name, f"disagrees with {name}_table")
        mean, deviation = (
            np.where(np.isnan(own), given, own) for given, own in ((mean, table.mean), (deviation, table.deviation))
        )
    return mean, deviation


def uncertain_demand(values: Values) -> tuple[Column, Column]:
    """The mean, and the deviation or NaN."""
    rate, deviation = mean_and_deviation(values, "demand")
    values.required("demand", np.isnan(rate))
    rate = or_else(rate, 1.0)
    values.note_demand(rate)
    return rate, deviation


def or_else(column: Column, otherwise: Column) -> Column:
    return choose(np.isnan(column), otherwise, column)


def lot_bounds(values: Values, low: Column = 0.0, high: Column = math.inf, pack: float = 0.0) -> dict[str, Column]:
    """The row's bounds joined with a model's own, and moved inwards to whole packs."""
    packs = values.optional("pack_size", pack)
    low, high = (
        np.maximum(low, values.optional("min_quantity", 0.0)),
        np.minimum(high, values.optional("max_quantity", math.inf)),
    )
    crossed = "is below the least that the row's other bounds allow"
    culprit = "max_quantity" if values.has("max_quantity") else "max_cycle"
    values.reject(low > high * (1 + TOLERANCE), culprit, crossed)
    if anywhere(packed := packs > 0):
        low = choose(packed, np.maximum(np.ceil(low / packs - TOLERANCE), 1) * packs, low)
        high = choose(packed, np.floor(high / packs + TOLERANCE) * packs, high)
        values.reject(low > high, "pack_size", "has no multiple within the row's bounds")
    return {
        "min_quantity": low,
        "max_quantity": high if everywhere(high == math.inf) else np.maximum(high, low),
        "pack_size": packs,
    }


def order_cost(values: Values, smallest_lot: Column, where: object = True) -> Column:
    values.required("order_cost", where)
    unbounded = smallest_lot < SMALLEST
    values.require_positive("order_cost", "must be above 0, unless the lot has a minimum or a pack", unbounded)
    return values.optional("order_cost", 0.0)


def short_share(values: Values) -> Column:
    """The share of demand that `min_fill_rate` lets go short; infinite with no floor."""
    floor = values.optional("min_fill_rate", 0.0)
    return choose(floor > 0, 1 - floor, math.inf)


def require_reason_to_stock(values: Values, costs: tuple[str, ...], floors: tuple[str, ...] = ()) -> None:
    """With nothing against shortages, the cheapest plan is one that nobody wants."""
    if any(limit.measure in ("fill_rate", "shortage") for limit in values.job.limits):
        return
    names = " or ".join((*costs, *floors))
    if not any(map(values.has, (*costs, *floors))):
        raise InputError(
            f"Model {values.model} has no shortage cost and no service floor, so nothing speaks for stock."
            f" Give {names}, or a fill-rate limit (--fill-rate)."
        )
    reasons = [values.present(name) for name in (*costs, *floors)]
    values.reject(~np.logical_or.reduce(np.broadcast_arrays(*reasons)), costs[0], f"is empty; the row needs {names}")
