"""What `rsq` delivers when shortages are lost, from what the same policy would deliver if they waited.

No exact form is known, so two that are right at the extremes are blended. With b the share that would go short,
Y the mean position, M = D (L + R), and the other symbols of `rsq_counts`, the share lost is:

    many orders on their way (after Bijvank and Johansen)   (owed + b (Y - M)) / (Y + owed - b M), owed at L + R
    one at a time (after Hadley and Whitin)                 odds / (1 + odds), odds = b + E (X(L) - s - Q)+ / Q

The second counts for more as the lot outgrows the reorder point and one review's demand.
Stock follows from Little's law. Where these forms are known to be rough, a simulation of the row supplies factors that
make them exact at one policy.
"""

from typing import NamedTuple

from ..lanes import Lanes, clamp, compiled, maximum, spread, sqrt

# These are fitted to simulations.
# The squares of the lot over each, at which the second form's weight is halved.
_OVER_POINT = 0.3
_OVER_REVIEW = 1.5
# The first form loses too little, the more so the steadier a review's demand is.
_SHORTFALL = 0.22
_LUMPINESS = 4.0
# The square of the lot over a review's demand at which a lost unit spares half its share of an order.
_ORDERS_ANYWAY = 1.2
_ROUNDING = 0.02
_STEADYING = 1e-7  # Of M. A policy that would never have stock makes the first form 0 / 0, and it then tends to Y / M.


class Pace(NamedTuple):
    """One row's or one vector's demand and timing."""

    demand: Lanes
    lead_time: Lanes
    review: Lanes
    dispersion: Lanes
    unit: Lanes  # A lot of this size has no gap between orders.
    lost_factor: Lanes  # On the odds that a sale is lost.
    held_factor: Lanes


class Waiting(NamedTuple):
    """A policy, and what it comes to if shortages wait."""

    reorder_point: Lanes
    quantity: Lanes
    position: Lanes
    owed_closing: Lanes
    short: Lanes
    bottom_loss: Lanes  # E (X(L) - y)+ at the reorder point, and a lot above it.
    top_loss: Lanes


class Lost(NamedTuple):
    held: Lanes
    short: Lanes
    peak: Lanes
    gone: Lanes  # Demand lost during one order's lead time.


@compiled
def _review_size(pace: Pace) -> Lanes:
    """About what a review with any demand brings."""
    return pace.demand * pace.review + maximum(pace.dispersion - pace.unit, spread(0.0))


@compiled
def when_lost(pace: Pace, policy: Waiting) -> Lost:
    """Return a policy's stock and shortage if sales are lost, from what they would be if shortages waited."""
    zero = spread(0.0)
    one = spread(1.0)
    reorder_point = policy.reorder_point
    quantity = policy.quantity
    share = policy.short * (1.0 / pace.demand)
    lead_demand = pace.demand * pace.lead_time
    covered = lead_demand + pace.demand * pace.review + 1e-100
    steadying = _STEADYING * covered
    unmet = policy.owed_closing + share * (policy.position - covered)
    unmet += _STEADYING * maximum(covered - policy.position, 0.0)
    among_many = clamp(unmet / (policy.position + policy.owed_closing - share * covered + steadying), zero, one)
    per_review = pace.demand * pace.review
    correction = _SHORTFALL * per_review / (per_review + _LUMPINESS * pace.dispersion)
    among_many *= 1.0 + correction * maximum(1.0 - among_many / share, 0.0)
    per_cycle = share * quantity + policy.top_loss
    alone = per_cycle / (quantity + per_cycle)
    gap = maximum(quantity - pace.unit, 0.0)
    point = reorder_point + pace.unit
    review = _review_size(pace)
    weight = gap * gap / (gap * gap + _OVER_POINT * point * point)
    weight *= gap * gap / (gap * gap + _OVER_REVIEW * review * review + 1e-100)
    lost = among_many + weight * (alone - among_many)
    sold = pace.demand * (1.0 - lost)
    # An empty shelf holds the position at Q, where that is higher. The corner is rounded, for the search's sake.
    higher = quantity - policy.position
    stalling = weight * alone * 0.5 * (higher + sqrt(higher * higher + _ROUNDING * quantity * quantity))
    held = maximum(policy.position - sold * (pace.lead_time + 0.5 * pace.review) + stalling, 0.5 * sold * pace.review)
    held *= pace.held_factor
    lost *= pace.lost_factor / (1.0 + (pace.lost_factor - 1.0) * lost)
    gone = (1.0 - weight) * lead_demand * among_many + weight * policy.bottom_loss
    return Lost(held, pace.demand * lost, maximum(reorder_point + quantity - lead_demand + gone, held), gone)


@compiled
def orders_spared(pace: Pace, quantity: Lanes) -> Lanes:
    """Return the orders that each unit lost spares: one in Q for large lots, and none if every review orders."""
    review = _review_size(pace)
    return quantity / (quantity * quantity + _ORDERS_ANYWAY * review * review)
