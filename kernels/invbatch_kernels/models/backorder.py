"""Planned backorders. The level x is the share of demand met from stock.

    priced cost = ordering / Q + Q carrying(x) + shortage (1 - x)
    carrying(x) = holding x^2 + owing (1 - x)^2 + peak x + lot

Without Q this is 2 sqrt(ordering carrying(x)) plus a linear term: convex in x while carrying(x) has no real
root, with one minimum, and concave otherwise, with the minimum at one end. Quantity 0 means never ordering.
"""

import math
from typing import NamedTuple

from ..contract import (
    Freedom,
    Measures,
    Outcome,
    Podium,
    Policy,
    between_packs,
    nothing,
    offer,
    orderable,
    quantity_is_free,
    unrivalled,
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
    min_level: Lanes
    max_level: Lanes


class Terms(NamedTuple):
    ordering: Lanes
    holding: Lanes
    owing: Lanes
    peak: Lanes
    lot: Lanes
    shortage: Lanes


@compiled
def _terms(item: Item, prices: Measures) -> Terms:
    return Terms(
        ordering=maximum(item.demand * (item.order_cost + prices.orders), 1e-100),
        holding=0.5 * item.build_share * (item.holding_cost + prices.average_stock + prices.cycle_stock),
        owing=0.5 * item.build_share * item.backorder_cost,
        peak=item.build_share * prices.peak_stock,
        lot=prices.order_quantity,
        shortage=item.demand * (item.shortage_cost + prices.shortage),
    )


@compiled
def _carrying(terms: Terms, level: Lanes) -> Lanes:
    return (terms.holding * level + terms.peak) * level + terms.owing * (1.0 - level) * (1.0 - level) + terms.lot


@compiled
def _ideal_level(terms: Terms, quantity: Lanes) -> Lanes:
    return (2.0 * terms.owing - terms.peak + terms.shortage / quantity) / (2.0 * (terms.holding + terms.owing))


@compiled
def _priced(terms: Terms, quantity: Lanes, level: Lanes) -> Policy:
    cost = terms.ordering / quantity + quantity * _carrying(terms, level) + terms.shortage * (1.0 - level)
    return Policy(quantity, level, cost)


@compiled
def choose(item: Item, prices: Measures, rows: Rows) -> Podium:
    terms = _terms(item, prices)
    stocked = sqrt(terms.ordering / _carrying(terms, item.max_level))
    owed = sqrt(terms.ordering / _carrying(terms, item.min_level))
    both = terms.holding + terms.owing
    least_carrying = terms.lot + (terms.owing * (terms.holding + terms.peak) - 0.25 * terms.peak * terms.peak) / both
    concave = least_carrying <= 0.0
    inside = sqrt(maximum(terms.ordering - 0.25 * terms.shortage * terms.shortage / both, 0.0) / least_carrying)
    first = where(_ideal_level(terms, owed) <= item.min_level, owed, inside)
    first = where(concave | (_ideal_level(terms, stocked) >= item.max_level), stocked, first)

    may_lapse = (terms.owing == 0.0) & (item.min_level == 0.0) & (item.max_quantity == math.inf)
    packed = item.pack_size > 0.0
    podium = unrivalled(nothing())
    for candidate in range(4):
        ideal = first if candidate < 2 else owed
        quantity = orderable(item, ideal, candidate % 2 == 1)
        wanted = (quantity < math.inf) & (item.max_level > 0.0 if candidate < 2 else concave & ~may_lapse)
        if candidate < 2:
            wanted |= ~may_lapse
        if candidate % 2 == 1:
            wanted &= packed
        if any_of(wanted):
            level = clamp(_ideal_level(terms, quantity), item.min_level, item.max_level)
            # The loser of two ends stays at its end, so that the pair spans the jump.
            level = where(concave & (quantity == ideal), item.max_level if candidate < 2 else item.min_level, level)
            podium = offer(podium, _priced(terms, quantity, level), wanted)
    podium = offer(podium, Policy(spread(0.0), spread(0.0), terms.shortage), may_lapse)
    if any_of(packed):
        podium = between_packs(podium, item, 0.5 * terms.ordering / (podium.best.quantity * podium.best.quantity))
    return podium


@compiled
def assess(item: Item, prices: Measures, rows: Rows, quantity: Lanes, level: Lanes) -> Outcome:
    terms, zero, share = _terms(item, prices), spread(0.0), item.build_share
    reciprocal = where(quantity > 0.0, 1.0 / quantity, 0.0)
    orders, peak, owed = item.demand * reciprocal, share * quantity * level, share * quantity * (1.0 - level)
    average, shortage = 0.5 * peak * level, item.demand * (1.0 - level)

    quantity_give = where(quantity_is_free(item, quantity), 0.5 * quantity * quantity * quantity / terms.ordering, 0.0)
    coupling = 2.0 * (terms.holding * level - terms.owing * (1.0 - level)) + terms.peak
    drift = -coupling * quantity_give
    bend = 2.0 * (terms.holding + terms.owing) * quantity + coupling * drift
    level_is_free = (level > item.min_level) & (level < item.max_level) & (bend > 0.0)
    per_lot, fewer_orders = 0.5 * share * level * level, -orders * reciprocal
    peak_rate, average_rate = share * (quantity + drift * level), peak + drift * per_lot
    return Outcome(
        measures=Measures(quantity, peak, average, average, zero, orders, shortage, zero),
        cost_ordering=item.order_cost * orders,
        cost_holding=item.holding_cost * average,
        cost_shortage=0.5 * item.backorder_cost * owed * (1.0 - level) + item.shortage_cost * shortage,
        reorder_point=where(quantity > 0.0, item.demand * item.lead_time - owed, 0.0),
        along_quantity=Freedom(
            Measures(spread(1.0), share * level, per_lot, per_lot, zero, fewer_orders, zero, zero), quantity_give
        ),
        along_level=Freedom(
            Measures(drift, peak_rate, average_rate, average_rate, zero, drift * fewer_orders, -item.demand, zero),
            where(level_is_free, 1.0 / bend, 0.0),
        ),
    )
