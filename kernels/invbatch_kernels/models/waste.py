"""What `rsq` throws away when goods expire, and what else a short life does to its measures.

No exact form is known. With m the life, T the time between orders, and the other symbols of `rsq_counts`:

    a lot that does not sell      what the position after an order leaves of X(L + m), once in each life or cycle
    the back of the shelf         where the freshest sells first, the least stock of a whole life, once in each life

Both vanish as the life grows. Where they matter, a simulation of the row supplies a factor that makes them exact at one
policy, a tilt that gives them the right slope there, and factors on its shortage, stock and orders.
"""

import math
from collections.abc import Callable
from types import ModuleType
from typing import Any, NamedTuple

from .. import lanes, stock
from ..contract import Choice, Measures, Policy
from ..lanes import Lanes, any_of, clamp, compiled, maximum, minimum, not_inlined, spread, sqrt, where
from ..special import log, normal

_FOR_EVER = 1e30
_NONE = 1e-9  # Of demand. Less waste is taken as none, so that a long life changes nothing.
_MOST_TILT = 4.0
_LEAST_TILT = 0.25
_OUT_OF_REACH = 5.0  # Deviations.
# These are fitted to simulations, and leave an error of about a quarter in a row's waste.
_KEPT = 0.85  # Of the sales that a low reorder point loses: the share that stays in the position.
_KEPT_BEHIND = 0.35  # The same, for the back of the shelf.
_EMPTY = 0.3  # Deviations of a lead time's demand, by which the formula lets that shelf be less than empty.
_SLOWER = 0.75  # Of the lead time, which passes between one expiry and the next besides the life.
_NARROWING = 0.75  # The largest of many demands varies less than one does, by this for each deviation that it adds.
_LONG_CYCLE = 0.85  # A cycle that is long beside the life leaves the back of the shelf to expire that much sooner.
_RESONANCE = 0.7  # Large lots that fall out of step with their life waste far more, so the formula is wary of them.
_usual_loss = compiled(stock.usual_loss)


class Shelf(NamedTuple):
    """One row's or one vector's demand, timing and life."""

    demand: Lanes
    lead_time: Lanes
    review: Lanes
    dispersion: Lanes
    step: Lanes  # Between positions: 1 for whole units, and otherwise 0.
    life: Lanes
    is_lifo: Lanes
    is_lost: Lanes
    factor: Lanes
    tilt: Lanes  # How fast that factor rises with the reorder point,
    simulated_lot: Lanes  # from the policy at which it was found.
    simulated_point: Lanes


class _Risk(NamedTuple):
    """Waste is E (s + `offset` - X)+ over a time, where the root of X is normal."""

    offset: Lanes
    root_mean: Lanes
    root_spread: Lanes


@compiled
def _margin(risk: _Risk, point: Lanes) -> tuple[Lanes, Lanes]:
    """By how many deviations the supply is above demand, and the size of one."""
    root = sqrt(maximum(point + risk.offset, 0.0))
    return (root - risk.root_mean) * (1.0 / risk.root_spread), risk.root_spread * (root + risk.root_mean)


@compiled
def _left_over(risk: _Risk, point: Lanes) -> tuple[Lanes, Lanes]:
    """And the chance of any."""
    factor, deviation = _margin(risk, point)
    if not any_of(factor > -_OUT_OF_REACH):
        return spread(0.0), spread(0.0)
    chance, density = normal(-factor)
    return where(factor > -_OUT_OF_REACH, deviation * maximum(factor * chance + density, 0.0), 0.0), chance


def _waste_by(xp: Any) -> Callable[..., Lanes]:
    """What does not depend on the reorder point is worked out by `xp`: on lanes, or faster on one row's numbers."""

    @not_inlined
    def wasted(shelf: Shelf, reorder_point: Lanes, quantity: Any) -> Lanes:
        """Return the units that a policy throws away in each period."""
        demand = shelf.demand
        life = xp.minimum(shelf.life, _FOR_EVER)
        per_review = demand * shelf.review
        undershoot = 0.5 * xp.maximum(per_review + shelf.dispersion - shelf.step, 0.0)
        gap = xp.maximum(quantity - shelf.step, 0.0)
        drop = gap * undershoot / xp.sqrt(gap * gap + 4.0 * undershoot * undershoot + 1e-100)
        squares = quantity * quantity, per_review * per_review
        cycle = xp.sqrt(xp.sqrt(squares[0] * squares[0] + squares[1] * squares[1])) / demand
        used = xp.minimum(cycle / life, 1.0)
        root_used = xp.sqrt(used)
        # Stock that will be gone before a delivery comes has no bearing on it.
        lead_time = xp.minimum(shelf.lead_time, xp.maximum(life - shelf.review, 0.0))
        offset = quantity - drop - demand * (shelf.lead_time - lead_time)
        lost = _usual_loss(lanes, reorder_point, demand * shelf.lead_time, per_review + 1e-100)
        point = reorder_point + _KEPT * shelf.is_lost * lost
        # Where sales are lost, a lot finds at worst an empty shelf.
        lowest = drop + demand * shelf.lead_time - _EMPTY * xp.sqrt(shelf.dispersion * demand * lead_time)
        supply = maximum(point, lowest - (1.0 - shelf.is_lost) * _FOR_EVER)
        root_spread = 0.5 * xp.sqrt(shelf.dispersion)
        waste, chance = _left_over(_Risk(offset, xp.sqrt(demand * (lead_time + life)), root_spread), supply)
        rarely = life * root_used
        waste /= rarely + chance * (life + _SLOWER * lead_time + shelf.is_lost * lost * (1.0 / demand) - rarely)
        if any_of(spread(shelf.is_lifo) > 0.0):
            cover = lead_time + shelf.review - xp.minimum(drop / demand, 0.5 * shelf.review)
            tries = xp.maximum(life / xp.maximum(cycle, xp.sqrt(xp.sqrt(cycle * cover) * cover)), 1.0)
            worst = 1.7 * (xp.sqrt(xp.log(tries) + 2.0) - math.sqrt(2.0))  # The largest of so many normal draws.
            root_mean = xp.sqrt(demand * cover) + worst * root_spread
            risk = _Risk(
                offset - demand * (cycle - cover + lead_time), root_mean, root_spread / (1.0 + _NARROWING * worst)
            )
            often = shelf.is_lifo * (1.0 - used * used * root_used) / (life * (1.0 - _LONG_CYCLE * used))
            behind = _left_over(risk, reorder_point + _KEPT_BEHIND * shelf.is_lost * lost)[0] * often
            wariness = 1.0 + shelf.is_lifo * _RESONANCE * (xp.sqrt(gap / (demand * life)) - 0.25)
            waste = sqrt(waste * waste + behind * behind) * wariness
        # A larger lot protects as a higher reorder point does, until it is a review's demand.
        more = 0.5 * (xp.minimum(quantity, 2.0 * undershoot) - xp.minimum(shelf.simulated_lot, 2.0 * undershoot))
        tilted = 1.0 + shelf.tilt * (reorder_point - shelf.simulated_point + more)
        factor = shelf.factor * clamp(tilted, spread(_LEAST_TILT), spread(_MOST_TILT))
        return where(reorder_point + quantity > 0.0, factor * maximum(waste - _NONE * demand, 0.0), 0.0)

    return wasted


def _arithmetic(**functions: Any) -> ModuleType:
    """Numba takes a module as a constant."""
    module = ModuleType("arithmetic")
    vars(module).update(functions)
    return module


wasted = _waste_by(_arithmetic(sqrt=sqrt, log=log, minimum=minimum, maximum=maximum))
wasted_by_row = _waste_by(_arithmetic(sqrt=math.sqrt, log=math.log, minimum=min, maximum=max))


@compiled
def short_scale(item: Any) -> Lanes:
    """Return the factor on the shortage that a search sees. Under lost sales, its formulas have their own factor."""
    return item.open_share * where(item.is_lost > 0.0, 1.0, item.lost_factor)


@compiled
def held_scale(item: Any) -> Lanes:
    """Return the same factor on the mean stock."""
    return where(item.is_lost > 0.0, 1.0, item.held_factor)


@compiled
def short_anyway(item: Any) -> Lanes:
    """Return the demand that comes while nothing can be on the shelf, because a life is shorter than a review."""
    return item.demand * (1.0 - item.open_share)


@compiled
def most_short(item: Any) -> Lanes:
    """Return the shortage that a row's own floor allows, as a search counts it."""
    return (item.demand * item.short_share - short_anyway(item)) / short_scale(item)


@compiled
def scaled_prices(item: Any, prices: Measures) -> Measures:
    """Return prices at which a search may leave out the factors on shortage and stock."""
    holding = prices.average_stock + (item.holding_cost + prices.average_stock) * (held_scale(item) - 1.0)
    shortage = prices.shortage + (item.shortage_cost + prices.shortage) * (short_scale(item) - 1.0)
    return Measures(
        prices.order_quantity,
        prices.peak_stock,
        holding,
        prices.cycle_stock,
        prices.safety_stock,
        prices.orders,
        shortage,
        prices.lost,
        prices.waste,
    )


@compiled
def with_short_anyway(item: Any, prices: Measures, choice: Choice) -> Choice:
    """Return a choice whose priced costs include the shortage that no policy can prevent."""
    cost = (item.shortage_cost + prices.shortage) * short_anyway(item)
    best, second_best, blend_limit = choice
    return Choice(
        Policy(best.quantity, best.protection, best.priced_cost + cost),
        Policy(second_best.quantity, second_best.protection, second_best.priced_cost + cost),
        blend_limit,
    )
