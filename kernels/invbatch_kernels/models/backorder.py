"""Planned backorders (Geetharamani, Thangavel and Elango). The protection x is the share of demand met from stock.

D is demand, A the cost of an order, h the holding cost, b the backorder cost, p the shortage cost, L the lead time,
u the build share and Q the lot. Q = 0 means never ordering.
"""

import math
from typing import NamedTuple

from ..contract import (
    LEAST_ORDERING,
    Choice,
    Measures,
    Outcome,
    Policy,
    Sensitivity,
    between_packs,
    nothing,
    offer,
    orderable,
    quantity_is_free,
    without_second_best,
)
from ..lanes import Lanes, any_of, clamp, compiled, maximum, spread, sqrt, where
from ..rows import Rows


class Item(NamedTuple):
    demand: Lanes
    order_cost: Lanes
    holding_cost: Lanes
    backorder_cost: Lanes
    shortage_cost: Lanes
    build_share: Lanes
    lead_time: Lanes
    min_quantity: Lanes
    max_quantity: Lanes
    pack_size: Lanes
    min_protection: Lanes
    max_protection: Lanes


class PricedCosts(NamedTuple):
    ordering: Lanes
    holding: Lanes
    owing: Lanes
    peak: Lanes
    lot: Lanes
    shortage: Lanes


@compiled
def _priced_costs(item: Item, prices: Measures) -> PricedCosts:
    return PricedCosts(
        ordering=maximum(item.demand * (item.order_cost + prices.orders), LEAST_ORDERING),
        holding=0.5 * item.build_share * (item.holding_cost + prices.average_stock + prices.cycle_stock),
        owing=0.5 * item.build_share * item.backorder_cost,
        peak=item.build_share * prices.peak_stock,
        lot=prices.order_quantity,
        shortage=item.demand * (item.shortage_cost + prices.shortage),
    )


@compiled
def _carrying(priced: PricedCosts, share: Lanes) -> Lanes:
    return (priced.holding * share + priced.peak) * share + priced.owing * (1.0 - share) * (1.0 - share) + priced.lot


@compiled
def _ideal_share(priced: PricedCosts, quantity: Lanes) -> Lanes:
    return (2.0 * priced.owing - priced.peak + priced.shortage / quantity) / (2.0 * (priced.holding + priced.owing))


@compiled
def _policy(priced: PricedCosts, quantity: Lanes, share: Lanes) -> Policy:
    cost = priced.ordering / quantity + quantity * _carrying(priced, share) + priced.shortage * (1.0 - share)
    return Policy(quantity, share, cost)


@compiled
def choose(item: Item, prices: Measures, rows: Rows) -> Choice:
    """Minimise ordering / Q + Q carrying(x) + shortage (1 - x), with the coefficients of `PricedCosts`.

        carrying(x) = holding x^2 + owing (1 - x)^2 + peak x + lot

    Without Q this is 2 sqrt(ordering carrying(x)) plus a linear term: convex in x while carrying(x) has no real
    root, with one minimum, and concave otherwise, with the minimum at one end.
    """
    priced = _priced_costs(item, prices)
    stocked = sqrt(priced.ordering / _carrying(priced, item.max_protection))
    owed = sqrt(priced.ordering / _carrying(priced, item.min_protection))
    both = priced.holding + priced.owing
    least_carrying = (
        priced.lot + (priced.owing * (priced.holding + priced.peak) - 0.25 * priced.peak * priced.peak) / both
    )
    concave = least_carrying <= 0.0
    inside = sqrt(maximum(priced.ordering - 0.25 * priced.shortage * priced.shortage / both, 0.0) / least_carrying)
    first = where(_ideal_share(priced, owed) <= item.min_protection, owed, inside)
    first = where(concave | (_ideal_share(priced, stocked) >= item.max_protection), stocked, first)

    may_lapse = (priced.owing == 0.0) & (item.min_protection == 0.0) & (item.max_quantity == math.inf)
    packed = item.pack_size > 0.0
    choice = without_second_best(nothing())
    for candidate in range(4):
        ideal = first if candidate < 2 else owed
        quantity = orderable(item, ideal, candidate % 2 == 1)
        wanted = (quantity < math.inf) & (item.max_protection > 0.0 if candidate < 2 else concave & ~may_lapse)
        if candidate < 2:
            wanted |= ~may_lapse
        if candidate % 2 == 1:
            wanted &= packed
        if any_of(wanted):
            share = clamp(_ideal_share(priced, quantity), item.min_protection, item.max_protection)
            # The loser of two ends stays at its end, so that the pair spans the jump.
            share = where(
                concave & (quantity == ideal), item.max_protection if candidate < 2 else item.min_protection, share
            )
            choice = offer(choice, _policy(priced, quantity, share), wanted)
    choice = offer(choice, Policy(spread(0.0), spread(0.0), priced.shortage), may_lapse)
    if any_of(packed):
        choice = between_packs(choice, item, 0.5 * priced.ordering / (choice.best.quantity * choice.best.quantity))
    return choice


@compiled
def assess(item: Item, prices: Measures, rows: Rows, quantity: Lanes, share: Lanes) -> Outcome:
    """Return a policy's measures and costs.

    cost = A D / Q + h u Q x^2 / 2 + b u Q (1 - x)^2 / 2 + p D (1 - x).
    Stock peaks at u Q x, and the reorder point is D L - u Q (1 - x).
    """
    priced = _priced_costs(item, prices)
    zero = spread(0.0)
    build = item.build_share
    reciprocal = where(quantity > 0.0, 1.0 / quantity, 0.0)
    orders = item.demand * reciprocal
    peak = build * quantity * share
    owed = build * quantity * (1.0 - share)
    average = 0.5 * peak * share
    shortage = item.demand * (1.0 - share)

    quantity_inverse_curvature = where(
        quantity_is_free(item, quantity), 0.5 * quantity * quantity * quantity / priced.ordering, 0.0
    )
    coupling = 2.0 * (priced.holding * share - priced.owing * (1.0 - share)) + priced.peak
    drift = -coupling * quantity_inverse_curvature
    bend = 2.0 * (priced.holding + priced.owing) * quantity + coupling * drift
    protection_is_free = (share > item.min_protection) & (share < item.max_protection) & (bend > 0.0)
    per_lot = 0.5 * build * share * share
    fewer_orders = -orders * reciprocal
    peak_rate = build * (quantity + drift * share)
    average_rate = peak + drift * per_lot
    return Outcome(
        measures=Measures(quantity, peak, average, average, zero, orders, shortage, zero, zero),
        cost_ordering=item.order_cost * orders,
        cost_holding=item.holding_cost * average,
        cost_shortage=0.5 * item.backorder_cost * owed * (1.0 - share) + item.shortage_cost * shortage,
        reorder_point=where(quantity > 0.0, item.demand * item.lead_time - owed, 0.0),
        along_quantity=Sensitivity(
            Measures(spread(1.0), build * share, per_lot, per_lot, zero, fewer_orders, zero, zero, zero),
            quantity_inverse_curvature,
        ),
        along_protection=Sensitivity(
            Measures(
                drift, peak_rate, average_rate, average_rate, zero, drift * fewer_orders, -item.demand, zero, zero
            ),
            where(protection_is_free, 1.0 / bend, 0.0),
        ),
    )
