"""Continuous review. The level is the safety factor k, and E(k) the expected units short per cycle.

    priced cost = (ordering + short E + lost_extra lost(E)) / Q + carrying Q + safety sd k + lost_stock lost(E)

For each k the best Q is explicit, which leaves a root to find in k. The cost is convex for k >= 0 unless
impatience makes large shortages cheaper per unit; other rows are scanned for every basin first.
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
    bracketed_step,
    carrying_cost,
    nothing,
    offer,
    orderable,
    quantity_is_free,
    unrivalled,
)
from ..lanes import Lanes, Mask, any_of, clamp, compiled, maximum, minimum, spread, sqrt, where
from ..rows import Rows
from ..special import exp, log, normal

_SCAN_POINTS = 48


class Item(NamedTuple):
    demand: Lanes
    order_cost: Lanes
    holding_cost: Lanes
    shortage_cost: Lanes
    lost_sale_cost: Lanes
    lead_demand_mean: Lanes
    lead_demand_sd: Lanes
    impatience: Lanes
    lost_share: Lanes  # The share lost however small the shortage.
    short_share: Lanes  # 1 - min_fill_rate, or infinite.
    is_normal: Lanes
    min_quantity: Lanes
    max_quantity: Lanes
    pack_size: Lanes
    min_level: Lanes
    max_level: Lanes


class Terms(NamedTuple):
    ordering: Lanes
    short: Lanes
    lost_extra: Lanes
    carrying: Lanes
    safety: Lanes
    lost_stock: Lanes


class Point(NamedTuple):
    """The priced cost at one k, with Q fixed or at its best. Its slope in k is safety x sd - pull."""

    quantity: Lanes
    priced_cost: Lanes
    pull: Lanes
    bend: Lanes
    drift: Lanes  # dQ / dk
    quantity_give: Lanes
    short: Lanes
    short_rate: Lanes
    lost: Lanes
    lost_rate: Lanes


@compiled
def _terms(item: Item, prices: Measures) -> Terms:
    safety = item.holding_cost + prices.peak_stock + prices.average_stock + prices.safety_stock
    return Terms(
        ordering=maximum(item.demand * (item.order_cost + prices.orders), 1e-100),
        short=item.demand * (item.shortage_cost + prices.shortage),
        lost_extra=item.demand * (item.lost_sale_cost - item.shortage_cost),
        carrying=carrying_cost(item.holding_cost, prices, spread(1.0)),
        safety=safety,
        lost_stock=safety + prices.lost,
    )


@compiled
def _is_normal(item: Item) -> bool:
    return any_of(item.is_normal > 0.0)


@compiled
def _loss(item: Item, k: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """E / sd, minus its slope, and its second derivative."""
    if _is_normal(item):
        tail, density = normal(k)
        return density - k * tail, tail, density
    root = sqrt(1.0 + k * k)
    wide = root + abs(k)
    both = 1.0 / (root * wide)
    loss, reciprocal = 0.5 * where(k > 0.0, both * root, wide), both * wide
    return loss, loss * reciprocal, 0.5 * reciprocal * reciprocal * reciprocal


@compiled
def _level_for_loss(item: Item, loss: Lanes, wanted: Mask) -> Lanes:
    if not _is_normal(item):
        return 0.25 / loss - loss
    k = where(loss > 0.4, 0.4 - loss, minimum(sqrt(maximum(-2.0 * log(loss), 0.0)), 36.0))
    for _ in range(60):
        value, tail, _ = _loss(item, k)
        step = log(value / loss) * value / tail
        k = where(wanted, minimum(k + step, 36.0), k)
        wanted &= abs(step) > 1e-8
        if not any_of(wanted):
            break
    return k


@compiled
def _point(item: Item, terms: Terms, k: Lanes, fixed: Lanes) -> Point:
    """`fixed` is the quantity, or 0 to leave it free of everything but the fill-rate floor."""
    sd = item.lead_demand_sd
    loss, tail, density = _loss(item, k)
    short, short_rate, short_bend = sd * loss, -sd * tail, sd * density
    lost, lost_slope, lost_bend = item.lost_share * short, item.lost_share, spread(0.0)
    if any_of(item.impatience > 0.0):
        waits = 1.0 / (1.0 + item.impatience * short)
        lost += item.impatience * short * waits * short
        lost_slope += item.impatience * short * waits * (1.0 + waits)
        lost_bend = 2.0 * item.impatience * waits * waits * waits
    per_cycle = terms.ordering + maximum(terms.short * short + terms.lost_extra * lost, 0.0)
    per_cycle_slope = terms.short + terms.lost_extra * lost_slope

    quantity = where(fixed > 0.0, fixed, sqrt(per_cycle / terms.carrying))
    filling = (fixed == 0.0) & (short > item.short_share * quantity)
    if any_of(filling):
        quantity = where(filling, short / item.short_share, quantity)
    both = 1.0 / (quantity * per_cycle)
    reciprocal, square = both * per_cycle, quantity * quantity
    give = where((fixed > 0.0) | filling, 0.0, 0.5 * (both * square) * square)
    coupling = -per_cycle_slope * short_rate * reciprocal * reciprocal
    per_short = per_cycle_slope * reciprocal + terms.lost_stock * lost_slope
    drift = -coupling * give
    bend = (terms.lost_extra * reciprocal + terms.lost_stock) * lost_bend * short_rate * short_rate + coupling * drift
    if any_of(filling):
        drift = where(filling, short_rate / item.short_share, drift)
        stiffness = 2.0 * per_cycle * reciprocal * reciprocal * reciprocal
        bend += where(filling, (2.0 * coupling + stiffness * drift) * drift, 0.0)
        per_short += where(filling, (terms.carrying - per_cycle * reciprocal * reciprocal) / item.short_share, 0.0)
    cost = per_cycle * reciprocal + terms.carrying * quantity + terms.safety * sd * k + terms.lost_stock * lost
    bend += per_short * short_bend
    return Point(
        quantity, cost, -per_short * short_rate, bend, drift, give, short, short_rate, lost, lost_slope * short_rate
    )


@compiled
def _first_guess(item: Item, terms: Terms, fixed: Lanes) -> Lanes:
    """The textbook's first iteration, roughly: the k whose tail balances the costs at the economic lot."""
    quantity = where(
        fixed > 0.0, fixed, sqrt((terms.ordering + 0.1 * terms.short * item.lead_demand_sd) / terms.carrying)
    )
    tail = clamp(terms.safety * quantity / terms.short, spread(1e-200), spread(0.5))
    if _is_normal(item):
        root = sqrt(-2.0 * log(tail))
        return root - 2.3 / (1.0 + 0.81 * root)
    return (0.5 - tail) / sqrt(tail * (1.0 - tail))


@compiled
def _descend(item: Item, terms: Terms, fixed: Lanes, floor: Lanes, ceiling: Lanes, wanted: Mask) -> Policy:
    """The minimum between two safety factors, by Newton's method on log(pull)."""
    push = terms.safety * item.lead_demand_sd
    moving = wanted & (push > 0.0) & (floor < ceiling)
    k = where(moving, clamp(_first_guess(item, terms, fixed), floor, ceiling), floor)
    # The bracket starts wider than the bounds, so that a step can land on a bound and stay there.
    low, high = floor - 1.0, ceiling + 1.0
    point = _point(item, terms, k, fixed)
    for _ in range(100):
        if not any_of(moving):
            break
        rises = point.pull > push
        low, high = where(rises, k, low), where(rises, high, k)
        stride = 4.0 + 4.0 * abs(k)
        step = clamp(log(point.pull / push) * point.pull / point.bend, -stride, stride)
        step = where((point.bend > 0.0) & (point.pull > 0.0), step, where(rises, stride, -stride))
        target = clamp(bracketed_step(k, clamp(k + step, floor, ceiling) - k, low, high), floor, ceiling)
        k, moving = where(moving, target, k), moving & (abs(target - k) > 2.5e-8 * stride)
        point = _point(item, terms, k, fixed)
    return Policy(point.quantity, k, point.priced_cost)


@compiled
def _basins(item: Item, terms: Terms, fixed: Lanes, floor: Lanes, ceiling: Lanes, scanned: Mask) -> Podium:
    """Brackets of the two lowest basins, as policies whose quantity and level are the bracket's ends."""
    found = Podium(Policy(spread(-1e300), floor, spread(math.inf)), nothing(), spread(math.inf))
    push, previous, falling = terms.safety * item.lead_demand_sd, floor, scanned
    for index in range(_SCAN_POINTS + 1):
        position = spread(index / _SCAN_POINTS)
        k = floor + position * (9.0 - minimum(floor, 0.0))
        if not _is_normal(item):
            start = log(sqrt(1.0 + floor * floor) + abs(floor)) * where(floor < 0.0, -1.0, 1.0)
            grown = exp(start + position * (12.0 - minimum(start, 0.0)))
            k = 0.5 * (grown - 1.0 / grown)
        k = floor if index == 0 else clamp(k, floor, ceiling)
        point = _point(item, terms, k, fixed)
        turns = falling & (point.pull <= push)
        if index == _SCAN_POINTS:
            k, turns = where(turns, k, ceiling), falling
        found = offer(found, Policy(previous, k, point.priced_cost), turns)
        previous, falling = k, scanned & (point.pull > push)
    return found


@compiled
def _minima(item: Item, terms: Terms, fixed: Lanes, wanted: Mask) -> Podium:
    """The best two local minima in k."""
    floor = item.min_level
    ceiling = maximum(minimum(item.max_level, 36.0 if _is_normal(item) else 1e12), floor)
    floored = wanted & (fixed > 0.0) & (item.short_share < math.inf) & (item.lead_demand_sd > 0.0)
    if any_of(floored):
        needed = _level_for_loss(item, item.short_share * fixed / item.lead_demand_sd, floored)
        wanted &= ~floored | (needed <= ceiling + 1e-9 * (1.0 + abs(ceiling)))
        floor = where(floored, clamp(needed, floor, ceiling), floor)
    bumpy = (floor < 0.0) | ((item.impatience > 0.0) & (terms.lost_extra < 0.0))
    scanned = wanted & bumpy & (item.lead_demand_sd > 0.0)
    basins = unrivalled(nothing())
    if any_of(scanned):
        basins = _basins(item, terms, fixed, floor, ceiling, scanned)
    podium = unrivalled(nothing())
    for basin in (basins.best, basins.rival):
        if any_of(wanted):
            low, high = where(scanned, basin.quantity, floor), where(scanned, basin.level, ceiling)
            podium = offer(podium, _descend(item, terms, fixed, low, high, wanted), wanted)
        wanted = scanned & (basins.rival.priced_cost < math.inf)
    return podium


@compiled
def choose(item: Item, prices: Measures, rows: Rows) -> Podium:
    terms, packed = _terms(item, prices), item.pack_size > 0.0
    # Round -1 leaves the quantity free. The others make each minimum that it found orderable, from each side.
    ideal, podium = unrivalled(nothing()), unrivalled(nothing())
    for candidate in range(-1, 4):
        fixed, wanted = spread(0.0), item.demand > 0.0
        if candidate >= 0:
            policy = ideal.best if candidate < 2 else ideal.rival
            exists = policy.priced_cost < math.inf
            fixed = orderable(item, policy.quantity, candidate % 2 == 1)
            wanted = exists & packed
            if candidate % 2 == 0 and any_of(exists):
                wanted |= exists & ~(fixed == policy.quantity)
                podium = offer(podium, policy, exists & ~wanted)
        if any_of(wanted):
            found = _minima(item, terms, fixed, wanted)
            if candidate < 0:
                ideal = found
            else:
                podium = offer(offer(podium, found.best, wanted), found.rival, wanted)
    return between_packs(podium, item, 0.5 * terms.carrying) if any_of(packed) else podium


@compiled
def assess(item: Item, prices: Measures, rows: Rows, quantity: Lanes, level: Lanes) -> Outcome:
    zero, one, half, sd = spread(0.0), spread(1.0), spread(0.5), item.lead_demand_sd
    free = quantity_is_free(item, quantity)
    point = _point(item, _terms(item, prices), level, where(free, 0.0, quantity))
    reciprocal = 1.0 / quantity
    orders, safety = item.demand * reciprocal, level * sd + point.lost
    average, shortage = 0.5 * quantity + safety, orders * point.short
    held_by_floor = ~free & (point.short > item.short_share * quantity * (1.0 - 1e-9))
    level_is_free = (level > item.min_level) & (level < item.max_level) & (point.bend > 0.0) & ~held_by_floor
    drift, safety_rate = point.drift, sd + point.lost_rate
    return Outcome(
        measures=Measures(quantity, quantity + safety, average, 0.5 * quantity, safety, orders, shortage, point.lost),
        cost_ordering=item.order_cost * orders,
        cost_holding=item.holding_cost * average,
        cost_shortage=orders * (item.shortage_cost * (point.short - point.lost) + item.lost_sale_cost * point.lost),
        reorder_point=item.lead_demand_mean + level * sd,
        along_quantity=Freedom(
            Measures(one, one, half, half, zero, -orders * reciprocal, -shortage * reciprocal, zero),
            point.quantity_give,
        ),
        along_level=Freedom(
            Measures(
                order_quantity=drift,
                peak_stock=drift + safety_rate,
                average_stock=0.5 * drift + safety_rate,
                cycle_stock=0.5 * drift,
                safety_stock=safety_rate,
                orders=-orders * reciprocal * drift,
                shortage=orders * point.short_rate - shortage * reciprocal * drift,
                lost=point.lost_rate,
            ),
            where(level_is_free, 1.0 / point.bend, 0.0),
        ),
    )
