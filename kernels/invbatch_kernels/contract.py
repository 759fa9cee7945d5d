"""What the sweep and a model's kernel say to each other.

A *policy* is an order `quantity` and a `protection` against shortage: a share met from stock, a safety factor or a
reorder point. Its *priced cost* is cost + sum(price x measure). A kernel's file defines:

    Item                                       a NamedTuple of its inputs, by name
    choose(item, prices, rows) -> Choice       the policy of least priced cost, and its second best if it can jump
    assess(item, prices, rows, quantity, protection) -> Outcome

The engine relies on all of these:

1. `Item` has the `REQUIRED_INPUTS` below, and if the policy has a protection, `min_protection` and `max_protection`.
   `sweep.build` refuses one that does not.
2. `choose` keeps those bounds, however narrow, and takes whole packs. The search fixes or splits a row by them.
   If they leave no legal policy, its priced cost is infinite. It may be 0 with one tier and no second best.
3. `choose` finds the global minimum at any prices that are not negative. The lower bound is proven only if it does.
4. `assess` is called after `choose`, on the same lanes, with the best policy or the second best of any tier.
5. A lane's answer depends on no other lane. A row without demand comes with a demand of 1, and is discarded.
6. Neither allocates or raises. `rows.workspace` is scratch, and holds nothing from one vector of rows to the next.
"""

import math
from typing import Any, NamedTuple

from .lanes import Lanes, Mask, compiled, floor, maximum, minimum, spread, where
from .layout import MEASURES

REQUIRED_INPUTS = ("demand", "order_cost", "holding_cost", "min_quantity", "max_quantity", "pack_size")
CLOSE_RACE = 0.02  # A basin within this share of the best priced cost may win at the search's next step.
LEAST_ORDERING = 1e-100  # Stands for an ordering cost of 0, so that no lot comes to 0 / 0.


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
    waste: Lanes


class Sensitivity(NamedTuple):
    """One way in which a policy follows its prices.

    d measures = -inverse_curvature x (direction . d prices) x direction
    """

    direction: Measures
    inverse_curvature: Lanes


class Outcome(NamedTuple):
    measures: Measures
    cost_ordering: Lanes
    cost_holding: Lanes
    cost_shortage: Lanes
    reorder_point: Lanes
    along_quantity: Sensitivity
    along_protection: Sensitivity


class Policy(NamedTuple):
    quantity: Lanes
    protection: Lanes
    priced_cost: Lanes


class Choice(NamedTuple):
    """The best policy and its second best, whose priced cost is infinite where there is none.

    `blend_limit` is how far the second best can fall behind before a third policy takes its place.
    """

    best: Policy
    second_best: Policy
    blend_limit: Lanes


def check_kernel(kernel: Any) -> None:
    """Refuse, before it is compiled, what would otherwise compute wrongly."""
    if Measures._fields != MEASURES:
        raise TypeError("contract.Measures and layout.MEASURES must list the same measures in the same order")
    inputs = set(kernel.Item._fields)
    protection = {"min_protection", "max_protection"}
    if missing := {*REQUIRED_INPUTS, *(protection if protection & inputs else ())} - inputs:
        raise TypeError(f"the Item of {kernel.__name__} lacks {', '.join(sorted(missing))}")


@compiled
def rigid() -> Sensitivity:
    """Return the sensitivity of a decision that does not follow its prices."""
    zero = spread(0.0)
    return Sensitivity(Measures(zero, zero, zero, zero, zero, zero, zero, zero, zero), zero)


@compiled
def nothing() -> Policy:
    """Return a stand-in for a policy, whose priced cost is infinite."""
    return Policy(spread(1.0), spread(0.0), spread(math.inf))


@compiled
def without_second_best(best: Policy) -> Choice:
    """Return the choice of a policy that has no second best."""
    return Choice(best, Policy(best.quantity, best.protection, spread(math.inf)), spread(math.inf))


@compiled
def either(mask: Mask, yes: Policy, no: Policy) -> Policy:
    """Return one policy in the lanes of a mask, and another in the rest."""
    return Policy(
        where(mask, yes.quantity, no.quantity),
        where(mask, yes.protection, no.protection),
        where(mask, yes.priced_cost, no.priced_cost),
    )


@compiled
def offer(choice: Choice, policy: Policy, wanted: Mask) -> Choice:
    """Enter a policy in the wanted lanes. The earlier of two equally good policies stays ahead."""
    best = choice.best
    same = abs(policy.quantity - best.quantity) <= 1e-9 * best.quantity
    same &= abs(policy.protection - best.protection) <= 1e-6 * (1.0 + abs(best.protection))
    wins = wanted & (policy.priced_cost + 1e-14 * abs(policy.priced_cost) < best.priced_cost)
    places = wanted & ~same & (policy.priced_cost < choice.second_best.priced_cost)
    second_best = either(wins & ~same, best, either(places, policy, choice.second_best))
    return Choice(either(wins, policy, best), second_best, choice.blend_limit)


@compiled
def orderable(item: Any, quantity: Lanes, upwards: bool) -> Lanes:
    """Return the nearest quantity on one side that keeps the item's bounds and pack. The bounds are whole packs."""
    packs = floor(quantity / item.pack_size) + (1.0 if upwards else 0.0)
    stepped = where(item.pack_size > 0.0, packs * item.pack_size, quantity)
    return minimum(maximum(stepped, item.min_quantity), item.max_quantity)


@compiled
def between_packs(choice: Choice, item: Any, carrying: Lanes) -> Choice:
    """Set `blend_limit` for a cost like a / Q + carrying x Q, when the second best is the neighbouring pack."""
    larger = maximum(choice.best.quantity, choice.second_best.quantity)
    neighbours = abs(abs(choice.best.quantity - choice.second_best.quantity) - item.pack_size) < 0.5 * item.pack_size
    blend_limit = where(neighbours, carrying * item.pack_size * item.pack_size / larger, math.inf)
    return Choice(choice.best, choice.second_best, blend_limit)


@compiled
def quantity_is_free(item: Any, quantity: Lanes) -> Mask:
    """Say where a quantity can move a little either way."""
    return (quantity > item.min_quantity) & (quantity < item.max_quantity) & (item.pack_size == 0.0)


@compiled
def carrying_cost(holding_cost: Lanes, prices: Measures, build_share: Lanes) -> Lanes:
    """Return the priced cost of one more unit in the lot, when `build_share` of it goes into stock."""
    per_stock = 0.5 * (holding_cost + prices.average_stock + prices.cycle_stock) + prices.peak_stock
    return build_share * per_stock + prices.order_quantity


@compiled
def bracketed_step(at: Lanes, step: Lanes, low: Lanes, high: Lanes) -> Lanes:
    """Return a Newton step from one end of a bracket, unless it would hardly narrow the bracket: then its middle."""
    return where(abs(step) <= 0.75 * (high - low), at + step, 0.5 * (low + high))


@compiled
def with_distant_second_best(choice: Choice, distant: Policy) -> Choice:
    """Return a choice whose second best is another basin, if that is nearly as cheap.

    It matters more to the search than a neighbouring policy does.
    """
    close = distant.priced_cost < choice.best.priced_cost * (1.0 + CLOSE_RACE)
    return Choice(choice.best, either(close, distant, choice.second_best), choice.blend_limit)
