"""Continuous review (Gholami-Qadikolaie, Mirzazadeh and Kajizad). The protection is the safety factor k.

D is demand, A the cost of an order, h the holding cost, p the shortage cost and Q the lot. Demand over the lead time
has mean m and deviation sd. E is the expected units short in a cycle, of which `lost` are lost:

    normal: E = sd (pdf(k) - k (1 - cdf(k)))        free: E = sd (sqrt(1 + k^2) - k) / 2
    lost = lost_share E + impatience E^2 / (1 + impatience E)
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
    bracketed_step,
    carrying_cost,
    nothing,
    offer,
    orderable,
    quantity_is_free,
    without_second_best,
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
    min_protection: Lanes
    max_protection: Lanes


class PricedCosts(NamedTuple):
    ordering: Lanes
    short: Lanes
    lost_extra: Lanes
    carrying: Lanes
    safety: Lanes
    lost_stock: Lanes


class Evaluation(NamedTuple):
    """The priced cost at one k, with Q fixed or at its best. Its slope in k is safety x sd - pull."""

    quantity: Lanes
    priced_cost: Lanes
    pull: Lanes
    bend: Lanes
    drift: Lanes  # dQ / dk
    quantity_inverse_curvature: Lanes
    short: Lanes
    short_rate: Lanes
    lost: Lanes
    lost_rate: Lanes


@compiled
def _priced_costs(item: Item, prices: Measures) -> PricedCosts:
    safety = item.holding_cost + prices.peak_stock + prices.average_stock + prices.safety_stock
    return PricedCosts(
        ordering=maximum(item.demand * (item.order_cost + prices.orders), LEAST_ORDERING),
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
    loss = 0.5 * where(k > 0.0, both * root, wide)
    reciprocal = both * wide
    return loss, loss * reciprocal, 0.5 * reciprocal * reciprocal * reciprocal


@compiled
def _factor_for_loss(item: Item, loss: Lanes, wanted: Mask) -> Lanes:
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
def _evaluate(item: Item, priced: PricedCosts, k: Lanes, fixed: Lanes) -> Evaluation:
    """`fixed` is the quantity, or 0 to leave it free of everything but the fill-rate floor."""
    sd = item.lead_demand_sd
    loss, tail, density = _loss(item, k)
    short = sd * loss
    short_rate = -sd * tail
    short_bend = sd * density
    lost = item.lost_share * short
    lost_slope = item.lost_share
    lost_bend = spread(0.0)
    if any_of(item.impatience > 0.0):
        waits = 1.0 / (1.0 + item.impatience * short)
        lost += item.impatience * short * waits * short
        lost_slope += item.impatience * short * waits * (1.0 + waits)
        lost_bend = 2.0 * item.impatience * waits * waits * waits
    per_cycle = priced.ordering + maximum(priced.short * short + priced.lost_extra * lost, 0.0)
    per_cycle_slope = priced.short + priced.lost_extra * lost_slope

    quantity = where(fixed > 0.0, fixed, sqrt(per_cycle / priced.carrying))
    filling = (fixed == 0.0) & (short > item.short_share * quantity)
    if any_of(filling):
        quantity = where(filling, short / item.short_share, quantity)
    both = 1.0 / (quantity * per_cycle)
    reciprocal = both * per_cycle
    square = quantity * quantity
    inverse_curvature = where((fixed > 0.0) | filling, 0.0, 0.5 * (both * square) * square)
    coupling = -per_cycle_slope * short_rate * reciprocal * reciprocal
    per_short = per_cycle_slope * reciprocal + priced.lost_stock * lost_slope
    drift = -coupling * inverse_curvature
    bend = (priced.lost_extra * reciprocal + priced.lost_stock) * lost_bend * short_rate * short_rate + coupling * drift
    if any_of(filling):
        drift = where(filling, short_rate / item.short_share, drift)
        stiffness = 2.0 * per_cycle * reciprocal * reciprocal * reciprocal
        bend += where(filling, (2.0 * coupling + stiffness * drift) * drift, 0.0)
        per_short += where(filling, (priced.carrying - per_cycle * reciprocal * reciprocal) / item.short_share, 0.0)
    cost = per_cycle * reciprocal + priced.carrying * quantity + priced.safety * sd * k + priced.lost_stock * lost
    bend += per_short * short_bend
    return Evaluation(
        quantity,
        cost,
        -per_short * short_rate,
        bend,
        drift,
        inverse_curvature,
        short,
        short_rate,
        lost,
        lost_slope * short_rate,
    )


@compiled
def _first_guess(item: Item, priced: PricedCosts, fixed: Lanes) -> Lanes:
    """The textbook's first iteration, roughly: the k whose tail balances the costs at the economic lot."""
    quantity = where(
        fixed > 0.0, fixed, sqrt((priced.ordering + 0.1 * priced.short * item.lead_demand_sd) / priced.carrying)
    )
    tail = clamp(priced.safety * quantity / priced.short, spread(1e-200), spread(0.5))
    if _is_normal(item):
        root = sqrt(-2.0 * log(tail))
        return root - 2.3 / (1.0 + 0.81 * root)
    return (0.5 - tail) / sqrt(tail * (1.0 - tail))


@compiled
def _descend(item: Item, priced: PricedCosts, fixed: Lanes, floor: Lanes, ceiling: Lanes, wanted: Mask) -> Policy:
    """The minimum between two safety factors, by Newton's method on log(pull)."""
    push = priced.safety * item.lead_demand_sd
    moving = wanted & (push > 0.0) & (floor < ceiling)
    k = where(moving, clamp(_first_guess(item, priced, fixed), floor, ceiling), floor)
    # The bracket starts wider than the bounds, so that a step can land on a bound and stay there.
    low = floor - 1.0
    high = ceiling + 1.0
    point = _evaluate(item, priced, k, fixed)
    for _ in range(100):
        if not any_of(moving):
            break
        rises = point.pull > push
        low = where(rises, k, low)
        high = where(rises, high, k)
        stride = 4.0 + 4.0 * abs(k)
        step = clamp(log(point.pull / push) * point.pull / point.bend, -stride, stride)
        step = where((point.bend > 0.0) & (point.pull > 0.0), step, where(rises, stride, -stride))
        target = clamp(bracketed_step(k, clamp(k + step, floor, ceiling) - k, low, high), floor, ceiling)
        has_far_to_go = abs(target - k) > 2.5e-8 * stride
        k = where(moving, target, k)
        moving &= has_far_to_go
        point = _evaluate(item, priced, k, fixed)
    return Policy(point.quantity, k, point.priced_cost)


@compiled
def _basins(item: Item, priced: PricedCosts, fixed: Lanes, floor: Lanes, ceiling: Lanes, scanned: Mask) -> Choice:
    """Brackets of the two lowest basins, as policies whose quantity and protection are the bracket's ends."""
    found = Choice(Policy(spread(-1e300), floor, spread(math.inf)), nothing(), spread(math.inf))
    push = priced.safety * item.lead_demand_sd
    previous = floor
    falling = scanned
    for index in range(_SCAN_POINTS + 1):
        position = spread(index / _SCAN_POINTS)
        k = floor + position * (9.0 - minimum(floor, 0.0))
        if not _is_normal(item):
            start = log(sqrt(1.0 + floor * floor) + abs(floor)) * where(floor < 0.0, -1.0, 1.0)
            grown = exp(start + position * (12.0 - minimum(start, 0.0)))
            k = 0.5 * (grown - 1.0 / grown)
        k = floor if index == 0 else clamp(k, floor, ceiling)
        point = _evaluate(item, priced, k, fixed)
        turns = falling & (point.pull <= push)
        if index == _SCAN_POINTS:
            k = where(turns, k, ceiling)
            turns = falling
        found = offer(found, Policy(previous, k, point.priced_cost), turns)
        previous = k
        falling = scanned & (point.pull > push)
    return found


@compiled
def _minima(item: Item, priced: PricedCosts, fixed: Lanes, wanted: Mask) -> Choice:
    """The best two local minima in k."""
    floor = item.min_protection
    ceiling = maximum(minimum(item.max_protection, 36.0 if _is_normal(item) else 1e12), floor)
    floored = wanted & (fixed > 0.0) & (item.short_share < math.inf) & (item.lead_demand_sd > 0.0)
    if any_of(floored):
        needed = _factor_for_loss(item, item.short_share * fixed / item.lead_demand_sd, floored)
        wanted &= ~floored | (needed <= ceiling + 1e-9 * (1.0 + abs(ceiling)))
        floor = where(floored, clamp(needed, floor, ceiling), floor)
    bumpy = (floor < 0.0) | ((item.impatience > 0.0) & (priced.lost_extra < 0.0))
    scanned = wanted & bumpy & (item.lead_demand_sd > 0.0)
    basins = without_second_best(nothing())
    if any_of(scanned):
        basins = _basins(item, priced, fixed, floor, ceiling, scanned)
    choice = without_second_best(nothing())
    for basin in (basins.best, basins.second_best):
        if any_of(wanted):
            low = where(scanned, basin.quantity, floor)
            high = where(scanned, basin.protection, ceiling)
            choice = offer(choice, _descend(item, priced, fixed, low, high, wanted), wanted)
        wanted = scanned & (basins.second_best.priced_cost < math.inf)
    return choice


@compiled
def choose(item: Item, prices: Measures, rows: Rows) -> Choice:
    """Minimise this, with the coefficients of `PricedCosts`:

        (ordering + short E + lost_extra lost) / Q + carrying Q + safety sd k + lost_stock lost

    For each k the best Q is explicit, which leaves a root to find in k. The cost is convex for k >= 0 unless
    impatience makes large shortages cheaper per unit; other rows are scanned for every basin first.
    """
    priced = _priced_costs(item, prices)
    packed = item.pack_size > 0.0
    # Round -1 leaves the quantity free. The others make each minimum that it found orderable, from each side.
    ideal = without_second_best(nothing())
    choice = without_second_best(nothing())
    for candidate in range(-1, 4):
        fixed = spread(0.0)
        wanted = item.demand > 0.0
        if candidate >= 0:
            policy = ideal.best if candidate < 2 else ideal.second_best
            exists = policy.priced_cost < math.inf
            fixed = orderable(item, policy.quantity, candidate % 2 == 1)
            wanted = exists & packed
            if candidate % 2 == 0 and any_of(exists):
                wanted |= exists & ~(fixed == policy.quantity)
                choice = offer(choice, policy, exists & ~wanted)
        if any_of(wanted):
            found = _minima(item, priced, fixed, wanted)
            if candidate < 0:
                ideal = found
            else:
                choice = offer(offer(choice, found.best, wanted), found.second_best, wanted)
    return between_packs(choice, item, 0.5 * priced.carrying) if any_of(packed) else choice


@compiled
def assess(item: Item, prices: Measures, rows: Rows, quantity: Lanes, k: Lanes) -> Outcome:
    """Return a policy's measures and costs.

    cost = (D / Q) (A + p (E - lost) + lost_sale_cost lost) + h (Q / 2 + k sd + lost).
    The reorder point is m + k sd.
    """
    zero = spread(0.0)
    one = spread(1.0)
    half = spread(0.5)
    sd = item.lead_demand_sd
    free = quantity_is_free(item, quantity)
    point = _evaluate(item, _priced_costs(item, prices), k, where(free, 0.0, quantity))
    reciprocal = 1.0 / quantity
    orders = item.demand * reciprocal
    safety = k * sd + point.lost
    average = 0.5 * quantity + safety
    shortage = orders * point.short
    held_by_floor = ~free & (point.short > item.short_share * quantity * (1.0 - 1e-9))
    protection_is_free = (k > item.min_protection) & (k < item.max_protection) & (point.bend > 0.0) & ~held_by_floor
    drift = point.drift
    safety_rate = sd + point.lost_rate
    return Outcome(
        measures=Measures(
            quantity, quantity + safety, average, 0.5 * quantity, safety, orders, shortage, point.lost, zero
        ),
        cost_ordering=item.order_cost * orders,
        cost_holding=item.holding_cost * average,
        cost_shortage=orders * (item.shortage_cost * (point.short - point.lost) + item.lost_sale_cost * point.lost),
        reorder_point=item.lead_demand_mean + k * sd,
        along_quantity=Sensitivity(
            Measures(one, one, half, half, zero, -orders * reciprocal, -shortage * reciprocal, zero, zero),
            point.quantity_inverse_curvature,
        ),
        along_protection=Sensitivity(
            Measures(
                order_quantity=drift,
                peak_stock=drift + safety_rate,
                average_stock=0.5 * drift + safety_rate,
                cycle_stock=0.5 * drift,
                safety_stock=safety_rate,
                orders=-orders * reciprocal * drift,
                shortage=orders * point.short_rate - shortage * reciprocal * drift,
                lost=point.lost_rate,
                waste=zero,
            ),
            where(protection_is_free, 1.0 / point.bend, 0.0),
        ),
    )
