"""Economic order quantity (Harris). The policy has no protection.

D is demand, A the cost of an order, h the holding cost, L the lead time, u the build share and Q the lot.
"""

import math
from typing import NamedTuple

from .. import layout
from ..contract import (
    LEAST_ORDERING,
    Choice,
    Measures,
    Outcome,
    Policy,
    Sensitivity,
    between_packs,
    carrying_cost,
    offer,
    orderable,
    quantity_is_free,
    rigid,
    without_second_best,
)
from ..lanes import Lanes, Mask, any_of, clamp, compiled, maximum, spread, sqrt, where
from ..rows import Rows, entry, price, tier_count
from ..special import exp, log, power

_PEAK_STOCK = layout.MEASURES.index("peak_stock")


class Item(NamedTuple):
    demand: Lanes
    order_cost: Lanes
    holding_cost: Lanes
    build_share: Lanes  # u = 1 - demand / production_rate
    lead_time: Lanes
    min_quantity: Lanes
    max_quantity: Lanes
    pack_size: Lanes


@compiled
def _ordering(item: Item, prices: Measures) -> Lanes:
    return maximum(item.demand * (item.order_cost + prices.orders), LEAST_ORDERING)


@compiled
def carrying_per_unit(item: Item, prices: Measures) -> Lanes:
    """Return the priced cost of one more unit in the lot.

    That is constant, so the model can take incremental discounts.
    """
    return carrying_cost(item.holding_cost, prices, item.build_share)


@compiled
def _has_powers(rows: Rows) -> bool:
    found = False
    for limit in range(rows.layout[layout.LIMITS]):
        found |= entry(rows, layout.LIMIT_FORMS, limit) == layout.POWER
    return found


@compiled
def _power_charges(item: Item, rows: Rows, quantity: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """What non-linear limits charge for a quantity, and its first two derivatives in log Q."""
    charge = spread(0.0)
    slope = spread(0.0)
    bend = spread(0.0)
    for limit in range(rows.layout[layout.LIMITS]):
        if entry(rows, layout.LIMIT_FORMS, limit) == layout.POWER:
            on_peak = entry(rows, layout.LIMIT_MEASURES, limit) == _PEAK_STOCK
            exponent = rows.parameters[limit]
            term = price(rows, limit) * power(quantity * item.build_share if on_peak else quantity, exponent)
            charge = charge + term
            slope = slope + exponent * term
            bend = bend + exponent * exponent * term
    return charge, slope, bend


@compiled
def _under_powers(item: Item, rows: Rows, ordering: Lanes, carrying: Lanes, quantity: Lanes) -> Lanes:
    """Newton's method in log Q. It starts above the root of a convex function, so it cannot overshoot."""
    moving = quantity > 0.0
    for _ in range(60):
        _, slope, bend = _power_charges(item, rows, quantity)
        push = carrying * quantity + slope
        step = log(ordering / (quantity * push)) / (1.0 + (carrying * quantity + bend) / push)
        quantity = where(moving, quantity * exp(step), quantity)
        moving &= abs(step) > 1e-8
        if not any_of(moving):
            break
    return quantity


@compiled
def _policy(item: Item, rows: Rows, ordering: Lanes, carrying: Lanes, quantity: Lanes) -> Policy:
    charge = _power_charges(item, rows, quantity)[0]
    return Policy(quantity, spread(0.0), ordering / quantity + carrying * quantity + charge)


@compiled
def _is_bound(item: Item) -> Mask:
    return (item.min_quantity > 0.0) | (item.max_quantity < math.inf)


@compiled
def choose(item: Item, prices: Measures, rows: Rows) -> Choice:
    """Choose Q = sqrt(ordering / carrying), or the cheaper of the lots beside it that packs and bounds allow.

        ordering = D (A + price of orders)
        carrying = u ((h + prices of average and cycle stock) / 2 + price of peak stock) + price of quantity

    Each non-linear limit adds price x Q^exponent, and then Newton's method finds Q.
    """
    ordering = _ordering(item, prices)
    carrying = carrying_per_unit(item, prices)
    ideal = ordering * (1.0 / sqrt(ordering * carrying))
    if _has_powers(rows):
        ideal = _under_powers(item, rows, ordering, carrying, ideal)
    packed = item.pack_size > 0.0
    if not any_of(packed):
        bounded = where(_is_bound(item), clamp(ideal, item.min_quantity, item.max_quantity), ideal)
        if tier_count(rows) > 1:
            return without_second_best(_policy(item, rows, ordering, carrying, bounded))
        return without_second_best(Policy(bounded, spread(0.0), spread(0.0)))
    choice = without_second_best(_policy(item, rows, ordering, carrying, orderable(item, ideal, False)))
    choice = offer(choice, _policy(item, rows, ordering, carrying, orderable(item, ideal, True)), packed)
    return between_packs(choice, item, carrying)


@compiled
def assess(item: Item, prices: Measures, rows: Rows, quantity: Lanes, protection: Lanes) -> Outcome:
    """Return a lot's measures and costs.

    cost = A D / Q + h u Q / 2.
    Stock peaks at u Q, and the reorder point is D L.
    """
    zero = spread(0.0)
    share = item.build_share
    ordering = _ordering(item, prices)
    carrying = carrying_per_unit(item, prices)
    # The divider bounds this sweep. A free lot needs only the root that `choose` took, which the compiler reuses.
    root = 1.0 / sqrt(ordering * carrying)
    reciprocal = carrying * root
    square = quantity * quantity
    inverse_curvature = 0.5 * square * root
    if _has_powers(rows):
        _, slope, bend = _power_charges(item, rows, quantity)
        reciprocal = 1.0 / quantity
        inverse_curvature = square / (2.0 * ordering / quantity + bend - slope)
    if any_of(_is_bound(item)):
        reciprocal = where(_is_bound(item), 1.0 / quantity, reciprocal)
        inverse_curvature = where(quantity_is_free(item, quantity), inverse_curvature, 0.0)
    orders = item.demand * reciprocal
    peak = share * quantity
    direction = Measures(spread(1.0), share, 0.5 * share, 0.5 * share, zero, -orders * reciprocal, zero, zero, zero)
    return Outcome(
        measures=Measures(quantity, peak, 0.5 * peak, 0.5 * peak, zero, orders, zero, zero, zero),
        cost_ordering=item.order_cost * orders,
        cost_holding=item.holding_cost * (0.5 * peak),
        cost_shortage=zero,
        reorder_point=item.demand * item.lead_time,
        along_quantity=Sensitivity(direction, inverse_curvature),
        along_protection=rigid(),
    )
