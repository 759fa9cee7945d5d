"""Steady demand with bounds on the reorder point. The protection is that point less the demand over the lead time.

Above 0 it is safety stock. Below 0, g = -protection units are owed when a lot arrives, and g <= u Q. D is demand, A the
cost of an order, h the holding cost, b the backorder cost, p the shortage cost, u the build share and Q the lot:

    cost = A D / Q + h (safety + (u Q - g)^2 / (2 u Q)) + b g^2 / (2 u Q) + p D g / (u Q)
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
    carrying_cost,
    nothing,
    offer,
    orderable,
    quantity_is_free,
    without_second_best,
)
from ..lanes import Lanes, clamp, compiled, maximum, minimum, spread, sqrt, where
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
    """Priced cost = (ordering + short g + square g^2) / Q + carrying Q - relief g + safety x safety stock."""

    ordering: Lanes
    short: Lanes
    square: Lanes
    carrying: Lanes
    relief: Lanes
    safety: Lanes


@compiled
def _priced_costs(item: Item, prices: Measures) -> PricedCosts:
    holding = item.holding_cost + prices.average_stock + prices.cycle_stock
    return PricedCosts(
        ordering=maximum(item.demand * (item.order_cost + prices.orders), LEAST_ORDERING),
        short=item.demand * (item.shortage_cost + prices.shortage) / item.build_share,
        square=0.5 * (holding + item.backorder_cost) / item.build_share,
        carrying=carrying_cost(item.holding_cost, prices, item.build_share),
        relief=holding + prices.peak_stock,
        safety=item.holding_cost + prices.average_stock + prices.peak_stock + prices.safety_stock,
    )


@compiled
def _per_cycle(priced: PricedCosts, owed: Lanes) -> Lanes:
    return priced.ordering + (priced.short + priced.square * owed) * owed


@compiled
def _ideal_lot(priced: PricedCosts, item: Item, regime: int, least: Lanes, most: Lanes) -> Lanes:
    """The best lot with g at its least, at its most, between those, or at u Q."""
    if regime < 2:
        return sqrt(_per_cycle(priced, least if regime == 0 else most) / priced.carrying)
    if regime == 2:
        top = priced.ordering - 0.25 * priced.short * priced.short / priced.square
        bottom = priced.carrying - 0.25 * priced.relief * priced.relief / priced.square
    else:
        top = priced.ordering
        bottom = priced.carrying + item.build_share * (priced.square * item.build_share - priced.relief)
    return where((top > 0.0) & (bottom > 0.0), sqrt(top / bottom), most / item.build_share)


@compiled
def choose(item: Item, prices: Measures, rows: Rows) -> Choice:
    """Try the lots beside the best of each regime of g. In each the cost is a / Q + b Q + c; they join smoothly."""
    priced = _priced_costs(item, prices)
    safety = maximum(item.min_protection, 0.0)
    least = maximum(-item.max_protection, 0.0)
    most = maximum(-item.min_protection, 0.0)
    smallest = least / item.build_share
    choice = without_second_best(nothing())
    for candidate in range(8):
        ideal = maximum(_ideal_lot(priced, item, candidate // 2, least, most), smallest)
        quantity = orderable(item, ideal, candidate % 2 == 1)
        owed = (priced.relief * quantity - priced.short) / (2.0 * priced.square)
        owed = clamp(minimum(owed, item.build_share * quantity), least, most)
        cost = _per_cycle(priced, owed) / quantity + priced.carrying * quantity - priced.relief * owed
        is_legal = (quantity > 0.0) & (quantity < math.inf) & (quantity >= smallest * (1.0 - 1e-12))
        choice = offer(choice, Policy(quantity, safety - owed, cost + priced.safety * safety), is_legal)
    return choice


@compiled
def assess(item: Item, prices: Measures, rows: Rows, quantity: Lanes, protection: Lanes) -> Outcome:
    """Return a policy's measures and costs. The reorder point is D L + protection."""
    priced = _priced_costs(item, prices)
    zero = spread(0.0)
    build = item.build_share
    safety = maximum(protection, 0.0)
    owed = maximum(-protection, 0.0)
    short_share = minimum(owed / (build * quantity), 1.0)
    peak = build * quantity * (1.0 - short_share)
    cycle = 0.5 * peak * (1.0 - short_share)
    orders = item.demand / quantity
    shortage = item.demand * short_share

    has_room = quantity_is_free(item, quantity) & (short_share < 1.0)
    inverse_curvature = where(has_room, 0.5 * quantity * quantity * quantity / _per_cycle(priced, owed), 0.0)
    per_lot = 0.5 * build * (1.0 - short_share * short_share)
    coupling = -(priced.short + 2.0 * priced.square * owed) / (quantity * quantity)
    drift = -coupling * inverse_curvature
    bend = 2.0 * priced.square / quantity + coupling * drift
    is_free = (
        (protection > item.min_protection) & (protection < minimum(item.max_protection, 0.0)) & (short_share < 1.0)
    )
    cycle_rate = drift * per_lot - (1.0 - short_share)
    shortage_rate = orders / build - drift * shortage / quantity
    return Outcome(
        measures=Measures(quantity, peak + safety, cycle + safety, cycle, safety, orders, shortage, zero, zero),
        cost_ordering=item.order_cost * orders,
        cost_holding=item.holding_cost * (cycle + safety),
        cost_shortage=0.5 * item.backorder_cost * owed * short_share + item.shortage_cost * shortage,
        reorder_point=item.demand * item.lead_time + protection,
        along_quantity=Sensitivity(
            Measures(spread(1.0), build, per_lot, per_lot, zero, -orders / quantity, -shortage / quantity, zero, zero),
            inverse_curvature,
        ),
        along_protection=Sensitivity(
            Measures(
                drift,
                drift * build - 1.0,
                cycle_rate,
                cycle_rate,
                zero,
                -drift * orders / quantity,
                shortage_rate,
                zero,
                zero,
            ),
            where(is_free & (bend > 0.0), 1.0 / bend, 0.0),
        ),
    )
