"""The inputs that several models derive in the same way."""

import math

import numpy as np

from ..engine.arrays import Column, anywhere, everywhere, or_else, select
from ..inputs.items.chances import mean_and_deviation
from ..inputs.items.lots import LotRules
from ..inputs.values import Values
from ..spec.columns import SMALLEST, TOLERANCE
from ..spec.errors import InputError
from ..spec.limit import is_service
from ..spec.units import conversion

COLUMNS = (
    *("demand", "order_cost", "holding_cost", "holding_rate", "unit_cost", "lead_time"),
    *("min_quantity", "max_quantity", "pack_size", "on_hand", "on_order", "backlog", "demand_shape", "order_days"),
    *("price_breaks", "shelf_life", "waste_cost"),
)

POINT_BOUNDS = ("min_reorder_point", "max_reorder_point")


def demand(values: Values) -> Column:
    """Return each row's demand, and note which rows have none."""
    rate = values.required("demand")
    values.note_demand(rate)
    return rate


def holding_cost(values: Values) -> Column:
    """Return each row's holding cost: as given, or else its rate times its unit cost."""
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


def uncertain_demand(values: Values) -> tuple[Column, Column]:
    """Return each row's mean demand, and its deviation or NaN."""
    rate, deviation = mean_and_deviation(values, "demand")
    values.required("demand", np.isnan(rate))
    rate = or_else(rate, 1.0)
    values.note_demand(rate)
    return rate, deviation


def lot_bounds(values: Values, lots: LotRules, low: Column = 0.0, high: Column = math.inf) -> dict[str, Column]:
    """Return the row's bounds joined with a model's own, and moved inwards to whole packs."""
    low = np.maximum(low, lots.min_quantity)
    high = np.minimum(high, lots.max_quantity)
    pack = lots.pack_size
    culprit = "max_quantity" if values.has("max_quantity") else "max_cycle"
    values.reject(low > high * (1 + TOLERANCE), culprit, "is below the least that the row's other bounds allow")
    if anywhere(packed := pack > 0):
        low = select(packed, np.maximum(np.ceil(low / pack - TOLERANCE), 1) * pack, low)
        high = select(packed, np.floor(high / pack + TOLERANCE) * pack, high)
        values.reject(low > high, "pack_size", "has no multiple within the row's bounds")
    high = high if everywhere(high == math.inf) else np.maximum(high, low)
    return {"min_quantity": low, "max_quantity": high, "pack_size": pack}


def point_bounds(values: Values) -> tuple[Column, Column]:
    """Return the least and the most that each row's reorder point may be, which are infinite where none is given."""
    low = values.optional("min_reorder_point", -math.inf)
    high = values.optional("max_reorder_point", math.inf)
    values.reject(low > high, "max_reorder_point", "is below min_reorder_point")
    return low, high


def require_room_for_floor(values: Values, largest_lot: Column) -> None:
    """Refuse rows whose own floor might not be met, since both their reorder point and their lot have a ceiling."""
    is_boxed = (
        (values.given("min_fill_rate") > 0) & (values.given("max_reorder_point") < math.inf) & (largest_lot < math.inf)
    )
    values.reject(
        is_boxed, "max_reorder_point", "cannot be given together with both min_fill_rate and max_quantity or shelf_life"
    )


def order_cost(values: Values, smallest_lot: Column, where: object = True) -> Column:
    """Return each row's order cost, which may be 0 only where the lot has a lower bound."""
    values.required("order_cost", where)
    unbounded = smallest_lot < SMALLEST
    values.require_positive("order_cost", "must be above 0, unless the lot has a minimum or a pack", unbounded)
    return values.optional("order_cost", 0.0)


def distribution(values: Values, offered: tuple[str, ...]) -> str:
    """Return the job's choice, unless that is meant for the rows of another model."""
    return values.job.distribution if values.job.distribution in offered else offered[0]


def short_share(values: Values) -> Column:
    """Return the share of demand that `min_fill_rate` lets go short; infinite with no floor."""
    floor = values.optional("min_fill_rate", 0.0)
    return select(floor > 0, 1 - floor, math.inf)


def require_reason_to_stock(values: Values, costs: tuple[str, ...], floors: tuple[str, ...] = ()) -> None:
    """Refuse a job or rows with none of the `costs` or `floors`, whose cheapest plan nobody wants."""
    if any(map(is_service, values.job.limits)):
        return
    names = " or ".join((*costs, *floors))
    if not any(map(values.has, (*costs, *floors))):
        raise InputError(
            f"Model {values.model} has no shortage cost and no service floor, so nothing speaks for stock."
            f" Give {names}, or a fill-rate limit (--fill-rate)."
        )
    reasons = [values.present(name) for name in (*costs, *floors)]
    reasons.append(values.own_demand == 0)  # The rows below such a source speak for its stock.
    values.reject(~np.logical_or.reduce(np.broadcast_arrays(*reasons)), costs[0], f"is empty; the row needs {names}")
