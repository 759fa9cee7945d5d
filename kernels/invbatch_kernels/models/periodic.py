"""Periodic review (Fergany). The policy has no protection.

D is demand, h the holding cost, L the lead time and v the safety time. An order costs A N^e, where N = Q / D is
the cycle.
"""

from typing import NamedTuple

from ..contract import (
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
from ..lanes import Lanes, any_of, clamp, compiled, maximum, spread, where
from ..rows import Rows, tier_count
from ..special import exp, log, power


class Item(NamedTuple):
    demand: Lanes
    order_cost: Lanes
    holding_cost: Lanes
    order_cost_exponent: Lanes
    safety_time: Lanes
    lead_time: Lanes
    min_quantity: Lanes
    max_quantity: Lanes
    pack_size: Lanes


@compiled
def _ordering_cost(item: Item, cycle: Lanes) -> Lanes:
    return item.order_cost * power(cycle, item.order_cost_exponent - 1.0)


@compiled
def _ideal_cycle(item: Item, per_order: Lanes, per_cycle: Lanes) -> Lanes:
    rise = item.order_cost_exponent - 1.0
    falling = item.order_cost * maximum(-rise, 0.0)
    rising = item.order_cost * maximum(rise, 0.0)
    log_cycle = log(falling / per_cycle) / maximum(1.0 - rise, 1.0)
    moving = per_order > 0.0
    if any_of(moving):
        # From this side Newton's method cannot overshoot.
        log_cycle = where(moving, maximum(log_cycle, 0.5 * log(per_order / per_cycle)), log_cycle)
        for _ in range(60):
            cycle = exp(log_cycle)
            scaled = exp(rise * log_cycle)
            pull = per_order / cycle + falling * scaled
            push = per_cycle * cycle + rising * scaled
            pull_slope = (per_order / cycle - rise * falling * scaled) / pull
            step = log(pull / push) / (pull_slope + (per_cycle * cycle + rise * rising * scaled) / push)
            log_cycle = where(moving, log_cycle + step, log_cycle)
            moving &= abs(step) > 1e-8
            if not any_of(moving):
                break
    return exp(log_cycle)


@compiled
def _policy(item: Item, prices: Measures, carrying: Lanes, quantity: Lanes) -> Policy:
    cycle = quantity / item.demand
    safety = (
        item.demand
        * item.safety_time
        * (item.holding_cost + prices.peak_stock + prices.average_stock + prices.safety_stock)
    )
    return Policy(
        quantity, spread(0.0), _ordering_cost(item, cycle) + prices.orders / cycle + carrying * quantity + safety
    )


@compiled
def choose(item: Item, prices: Measures, rows: Rows) -> Choice:
    """Minimise A N^(e - 1) + price of orders / N + carrying D N, which is convex in log N.

    `carrying` is h / 2 plus the prices of a unit more in the lot. With no price on orders,
    N = (A (1 - e) / (carrying D))^(1 / (2 - e)).
    """
    carrying = carrying_cost(item.holding_cost, prices, spread(1.0))
    ideal = item.demand * _ideal_cycle(item, prices.orders, carrying * item.demand)
    packed = item.pack_size > 0.0
    if not any_of(packed):
        bounded = clamp(ideal, item.min_quantity, item.max_quantity)
        return without_second_best(
            _policy(item, prices, carrying, bounded)
            if tier_count(rows) > 1
            else Policy(bounded, spread(0.0), spread(0.0))
        )
    choice = without_second_best(_policy(item, prices, carrying, orderable(item, ideal, False)))
    choice = offer(choice, _policy(item, prices, carrying, orderable(item, ideal, True)), packed)
    return between_packs(choice, item, 0.5 * carrying)


@compiled
def assess(item: Item, prices: Measures, rows: Rows, quantity: Lanes, protection: Lanes) -> Outcome:
    """Return a cycle's measures and costs.

    cost = A N^(e - 1) + h D (N / 2 + v).
    Each review orders up to D (N + v + L).
    """
    zero = spread(0.0)
    one = spread(1.0)
    half = spread(0.5)
    orders = item.demand / quantity
    safety = item.demand * item.safety_time
    ordering = _ordering_cost(item, quantity / item.demand)
    rise = item.order_cost_exponent - 1.0
    bend = rise * (rise - 1.0) * ordering + 2.0 * prices.orders * orders
    inverse_curvature = where(quantity_is_free(item, quantity) & (bend > 0.0), quantity * quantity / bend, 0.0)
    average = 0.5 * quantity + safety
    return Outcome(
        measures=Measures(quantity, quantity + safety, average, 0.5 * quantity, safety, orders, zero, zero, zero),
        cost_ordering=ordering,
        cost_holding=item.holding_cost * average,
        cost_shortage=zero,
        # This model has no reorder point. The slot carries the position that it orders up to.
        reorder_point=quantity + safety + item.demand * item.lead_time,
        along_quantity=Sensitivity(
            Measures(one, one, half, half, zero, -orders / quantity, zero, zero, zero), inverse_curvature
        ),
        along_protection=rigid(),
    )
