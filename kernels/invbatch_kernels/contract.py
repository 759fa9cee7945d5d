"""What the sweep and a model say to each other.

A policy is an order `quantity` and a `level`, the model's second decision. A model's file defines:

    Item                                       a NamedTuple of its inputs, by name
    choose(item, prices, rows) -> Podium       the policy of least priced cost, and the runner-up if it can jump
    assess(item, prices, rows, quantity, level) -> Outcome

The priced cost is cost + sum(price x measure). The lower bound holds only if `choose` finds its global minimum.
"""

import math
from typing import Any, NamedTuple

from .lanes import Lanes, Mask, compiled, floor, maximum, minimum, spread, where

CLOSE_RACE = 0.02


class Measures(NamedTuple):
    """One value per measure, in the order of `layout.MEASURES`: amounts, prices or derivatives."""

    order_quantity: Lanes
    peak_stock: Lanes
    average_stock: Lanes
    cycle_stock: Lanes
    safety_stock: Lanes
    orders: Lanes
    shortage: Lanes
    lost: Lanes


class Freedom(NamedTuple):
    """One way in which a policy follows its prices: d measures = -give x (direction . d prices) x direction."""

    direction: Measures
    give: Lanes


class Outcome(NamedTuple):
    measures: Measures
    cost_ordering: Lanes
    cost_holding: Lanes
    cost_shortage: Lanes
    reorder_point: Lanes
    along_quantity: Freedom
    along_level: Freedom


class Policy(NamedTuple):
    quantity: Lanes
    level: Lanes
    priced_cost: Lanes


class Podium(NamedTuple):
    """The best policy and its rival, whose priced cost is infinite where there is none.

    `reach` is how far the rival can fall behind before a third policy takes its place.
    """

    best: Policy
    rival: Policy
    reach: Lanes


@compiled
def rigid() -> Freedom:
    zero = spread(0.0)
    return Freedom(Measures(zero, zero, zero, zero, zero, zero, zero, zero), zero)


@compiled
def nothing() -> Policy:
    return Policy(spread(1.0), spread(0.0), spread(math.inf))


@compiled
def unrivalled(best: Policy) -> Podium:
    return Podium(best, Policy(best.quantity, best.level, spread(math.inf)), spread(math.inf))


@compiled
def either(mask: Mask, yes: Policy, no: Policy) -> Policy:
    return Policy(
        where(mask, yes.quantity, no.quantity),
        where(mask, yes.level, no.level),
        where(mask, yes.priced_cost, no.priced_cost),
    )


@compiled
def offer(podium: Podium, policy: Policy, wanted: Mask) -> Podium:
    """Enter a policy in the wanted lanes. The earlier of two equally good policies stays ahead."""
    best = podium.best
    same = (abs(policy.quantity - best.quantity) <= 1e-9 * best.quantity) & (
        abs(policy.level - best.level) <= 1e-6 * (1.0 + abs(best.level))
    )
    wins = wanted & (policy.priced_cost + 1e-14 * abs(policy.priced_cost) < best.priced_cost)
    places = wanted & ~same & (policy.priced_cost < podium.rival.priced_cost)
    rival = either(wins & ~same, best, either(places, policy, podium.rival))
    return Podium(either(wins, policy, best), rival, podium.reach)


@compiled
def orderable(item: Any, quantity: Lanes, upwards: bool) -> Lanes:
    """The nearest quantity on one side that keeps the item's bounds and pack. The bounds are whole packs."""
    packs = floor(quantity / item.pack_size) + (1.0 if upwards else 0.0)
    stepped = where(item.pack_size > 0.0, packs * item.pack_size, quantity)
    return minimum(maximum(stepped, item.min_quantity), item.max_quantity)


@compiled
def between_packs(podium: Podium, item: Any, carrying: Lanes) -> Podium:
    """Set the reach for a cost like a / Q + carrying x Q, when the rival is the neighbouring pack."""
    larger = maximum(podium.best.quantity, podium.rival.quantity)
    neighbours = abs(abs(podium.best.quantity - podium.rival.quantity) - item.pack_size) < 0.5 * item.pack_size
    reach = where(neighbours, carrying * item.pack_size * item.pack_size / larger, math.inf)
    return Podium(podium.best, podium.rival, reach)


@compiled
def quantity_is_free(item: Any, quantity: Lanes) -> Mask:
    return (quantity > item.min_quantity) & (quantity < item.max_quantity) & (item.pack_size == 0.0)


@compiled
def carrying_cost(holding_cost: Lanes, prices: Measures, build_share: Lanes) -> Lanes:
    """The priced cost of one more unit in the lot, when `build_share` of it goes into stock."""
    per_stock = 0.5 * (holding_cost + prices.average_stock + prices.cycle_stock) + prices.peak_stock
    return build_share * per_stock + prices.order_quantity


@compiled
def bracketed_step(at: Lanes, step: Lanes, low: Lanes, high: Lanes) -> Lanes:
    """A Newton step from one end of a bracket, unless it would hardly narrow the bracket: then its middle."""
    return where(abs(step) <= 0.75 * (high - low), at + step, 0.5 * (low + high))


@compiled
def with_distant_rival(podium: Podium, distant: Policy) -> Podium:
    """Another basin that is nearly as cheap matters more to the search than a neighbouring policy does."""
    close = distant.priced_cost < podium.best.priced_cost * (1.0 + CLOSE_RACE)
    return Podium(podium.best, either(close, distant, podium.rival), podium.reach)
