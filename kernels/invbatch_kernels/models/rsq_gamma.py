"""Whole lots at every review, for gamma demand. The protection is the reorder point s, and need not be whole.

The symbols are those of `rsq_counts`, with the position Y uniform on (s, s + Q].
"""

import math
from typing import NamedTuple

from ..contract import (
    Choice,
    Measures,
    Outcome,
    Policy,
    Sensitivity,
    between_packs,
    bracketed_step,
    carrying_cost,
    either,
    nothing,
    offer,
    orderable,
    rigid,
    with_distant_second_best,
    without_second_best,
)
from ..lanes import Lanes, Mask, any_of, clamp, compiled, maximum, minimum, spread, sqrt, where
from ..rows import Rows, lead_time, lead_time_count
from ..special import exp, log
from .gamma_costs import Evaluation, deviation_of, evaluate, orders_at, prepare
from .lost_sales import orders_spared
from .rsq_counts import Item, guessed_lot, order_price, overall_dispersion, pace_of, waste_at
from .waste import held_scale, most_short, scaled_prices, short_anyway, short_scale, with_short_anyway

# Of a deviation. Newton's method squares the error, so a last step this short leaves none in the cost.
_LAST_STEP = 1e-3
_LAST_FLOOR_STEP = 1e-7  # A floor must hold to its tenth digit.
_LONG_SHOT = 1.03  # Times the best cost: a start that costs more is not followed.
_BARELY_STOCKED = 0.25  # A basin below the one that serves demand is short of more than this share of it.
_BARELY_LOT = 1.5  # With no safety stock the best lot is larger, and from a smaller one s would climb.
_CLEAR = 2.5  # Deviations between two humps of demand, below which there is no dip between them.
_NO_STOCK = 1e-9  # Of a review's demand. Less is rounding, and its cost would mislead the search about scale.
_PARTLY_POINT = 0.4  # Of the lot. Under lost sales there can be a basin here, with one order on its way at a time.
_SERVING, _EVERY_REVIEW, _BARELY, _BARELY_AND_SMALL, _PARTLY, _FIXED_STARTS = range(6)


class _Found(NamedTuple):
    """A local minimum in s, costed without ordering."""

    policy: Policy
    per_lot: Lanes  # The slope of that cost in Q.
    drift: Lanes
    has_left: Lanes  # 1 where it climbed out of the low basin.


@compiled
def _is_from_below(start: int) -> bool:
    return start in (_BARELY, _BARELY_AND_SMALL)


@compiled
def _is_small(start: int) -> bool:
    return start in (_EVERY_REVIEW, _BARELY_AND_SMALL)


@compiled
def _is_plain(item: Item, prices: Measures, rows: Rows) -> Mask:
    """Whether a row has one basin that serves demand. In any other row, a search from below may find a second."""
    has_no_rule = (item.shelf_life == math.inf) & (item.short_share == math.inf) & (prices.safety_stock == 0.0)
    return has_no_rule & (spread(lead_time_count(rows)) == 1.0)


@compiled
def _newton(ratio: Lanes, fall: Lanes, stride: Lanes) -> Lanes:
    """The step that takes a ratio to 1, given how fast its log falls."""
    log_ratio = log(ratio)
    blind = where(log_ratio > 0.0, stride, -stride)
    return where((fall > 0.0) & (ratio > 0.0), clamp(log_ratio / fall, -stride, stride), blind)


@compiled
def _economic_step(
    item: Item, prices: Measures, point: Evaluation, reorder_point: Lanes, stride: Lanes
) -> tuple[Lanes, Lanes]:
    """The step in s towards least cost, and the cost's slope. A price on safety stock puts a corner at its start."""
    corner = item.demand * item.lead_time
    charged = (reorder_point > corner) | ((reorder_point == corner) & (point.pull > point.push))
    push = point.push + where(charged, prices.safety_stock, 0.0)
    step = _newton(point.pull / push, point.push_slope / push - point.pull_slope / point.pull, stride)
    stopped = where(charged, maximum(step, corner - reorder_point), minimum(step, corner - reorder_point))
    return where(prices.safety_stock > 0.0, stopped, step), push - point.pull


@compiled
def _best_reorder_point(
    item: Item, prices: Measures, rows: Rows, quantity: Lanes, reorder_point: Lanes, start: int, wanted: Mask
) -> _Found:
    """The one nearest to a reorder point. A `start` from below first finds the lowest s that meets the floor.

    A search for a low basin ends with an infinite cost once a plain row climbs out of it.
    """
    from_below = _is_from_below(start)
    least_short = item.demand * (_BARELY_STOCKED if from_below or start == _PARTLY else 0.0)
    least_short = where(_is_plain(item, prices, rows), least_short, 0.0)
    least = maximum(item.min_protection, 0.0)
    most = maximum(item.max_protection, least)
    allowed = most_short(item) * (1.0 - 1e-10)
    has_floor = allowed < math.inf
    stride = 2.0 * (deviation_of(item) + item.dispersion) + 0.5 * quantity
    tolerance = _LAST_FLOOR_STEP * deviation_of(item)
    low = least - stride
    high = spread(math.inf)
    cost = spread(math.inf)
    per_lot = spread(-1.0)
    drift = spread(-0.5)
    left = spread(0.0)
    seeking = wanted & has_floor & (spread(1.0 if from_below else 0.0) > 0.0)
    for _ in range(120):
        point = evaluate(item, prices, rows, quantity, reorder_point)
        step, slope = _economic_step(item, prices, point, reorder_point, stride)
        newton = step
        floor_step = -stride
        if any_of(has_floor):
            floor_step = where(
                has_floor, _newton(point.short / allowed, point.short_fall / point.short, stride), -stride
            )
        on_floor = has_floor & (seeking | (floor_step > step))
        step = where(on_floor, floor_step, step)
        low = where(step > 0.0, reorder_point, low)
        high = where(step > 0.0, high, reorder_point)
        step = clamp(reorder_point + step, least, most) - reorder_point
        target = clamp(bracketed_step(reorder_point, step, low, high), least, most)
        corner = item.demand * item.lead_time
        target = where(abs(target - corner) < 1e-3 * tolerance, clamp(corner, least, most), target)
        is_newton = ~has_floor & (abs(target - reorder_point - newton) <= 1e-3 * tolerance)
        is_newton &= ~(target == corner) & (target > least) & (target < most)
        settled = abs(target - reorder_point) <= where(is_newton, _LAST_STEP / _LAST_FLOOR_STEP, 1.0) * tolerance
        meets_floor = point.short - point.short_fall * (target - reorder_point) <= allowed * (1.0 + 1e-6)
        has_left = ~settled & ~seeking & (step > 0.0) & (point.short < least_short)
        meets_floor &= ~has_left
        left = where(wanted & has_left, 1.0, left)
        gain = where(is_newton, 0.5, 1.0) * slope * (target - reorder_point)
        cost = where(wanted, where(meets_floor, point.stock_cost + gain, math.inf), cost)
        drift = where(
            wanted,
            where(on_floor, minimum(maximum(point.short_per_lot / point.short_fall, -1.0), 0.0), point.drift),
            drift,
        )
        sliding = where(on_floor & (target > least), slope * point.short_per_lot / point.short_fall, 0.0)
        sliding = where(is_newton, slope * point.drift, sliding)
        per_lot = where(wanted, where(meets_floor, point.per_lot + sliding, -1.0), per_lot)
        reorder_point = where(wanted, target, reorder_point)
        wanted &= (~settled | seeking) & ~has_left
        low = where(seeking & settled, reorder_point - stride, low)
        high = where(seeking & settled, math.inf, high)
        seeking &= ~settled
        if not any_of(wanted):
            break
        stride = where(abs(step) >= 0.99 * stride, 1.5 * stride, stride)
    return _Found(Policy(quantity, reorder_point, cost), per_lot, drift, left)


@compiled
def _follow(
    item: Item,
    prices: Measures,
    rows: Rows,
    choice: Choice,
    quantity: Lanes,
    reorder_point: Lanes,
    start: int,
    wanted: Mask,
) -> tuple[Choice, Policy]:
    """Follow one basin in s to its best lot, offering each policy on the way. Also returns its own best.

    A `start` at the smallest lot is a long shot, and is followed only where it is close to the best policy so far.
    """
    per_order = order_price(item, prices)
    half_pack = 0.5 * item.pack_size
    low = item.min_quantity
    high = item.max_quantity
    last_quantity = quantity
    last_log_ratio = spread(0.0)
    best = Policy(quantity, reorder_point, spread(math.inf))
    drift = spread(0.0)
    for _ in range(60):
        first = best.protection + drift * best.quantity * log(quantity / best.quantity)
        first = spread(0.0) if _is_from_below(start) else first
        first = maximum(clamp(first, item.min_protection, item.max_protection), 0.0)
        policy, push, latest_drift, has_left = _best_reorder_point(item, prices, rows, quantity, first, start, wanted)
        wanted &= has_left == 0.0
        orders, fall = orders_at(item, rows, quantity)
        policy = Policy(quantity, policy.protection, policy.priced_cost + per_order * orders)
        choice = offer(choice, policy, wanted)
        is_tried = wanted
        if _is_small(start):
            wanted &= policy.priced_cost < _LONG_SHOT * choice.best.priced_cost
        log_ratio = where(push > 0.0, log(per_order * fall / push), 2.0)
        # A lot that costs more than an earlier one has a minimum between them, whatever its own slope says.
        worse = policy.priced_cost > best.priced_cost * (1.0 + 1e-9)
        grows = (worse & (quantity < best.quantity)) | (~worse & (log_ratio > 0.0))
        misleads = (grows & (log_ratio <= 0.0)) | (~grows & (log_ratio > 0.0))
        best = either(worse | ~is_tried, best, policy)
        drift = where(worse, drift, latest_drift)
        low = where(grows, quantity + item.pack_size, low)
        high = where(grows, high, quantity - item.pack_size)
        wanted &= low < high + half_pack
        if not any_of(wanted):
            break
        # The ratio falls like Q^-2 or a little faster; a secant refines that.
        secant = (last_log_ratio - log_ratio) / log(quantity / last_quantity)
        steepness = where((secant > 0.05) & (secant < 50.0), secant, where(secant <= 0.05, 0.05, 2.0))
        ideal = quantity * exp(clamp(log_ratio / steepness, spread(-8.0), spread(1.5)))
        overshoots = ((ideal > high + item.pack_size) & (high < item.max_quantity)) | (
            (ideal < low - item.pack_size) & (low > item.min_quantity)
        )
        ideal = clamp(where(overshoots | misleads, sqrt(low * high), ideal), low, high)
        last_quantity = quantity
        last_log_ratio = log_ratio
        quantity = where(wanted, orderable(item, ideal + half_pack, False), quantity)
    return choice, best


@compiled
def _is_apart(item: Item, one: Policy, other: Policy) -> Mask:
    distance = abs(one.protection - other.protection) + abs(one.quantity - other.quantity)
    return distance > 0.25 * deviation_of(item) + 3.0 * item.pack_size


@compiled
def _guessed_reorder_point(item: Item, prices: Measures, quantity: Lanes, dispersion: Lanes) -> Lanes:
    """Where the chance of a stock-out balances the costs, by Wilson and Hilferty's cube of a rough normal quantile."""
    carrying = item.holding_cost + prices.average_stock + prices.peak_stock
    cycle = maximum(quantity / item.demand, item.review_period)
    tail = (
        carrying
        * cycle
        / (item.shortage_cost + prices.shortage + 0.3 * item.backorder_cost * cycle + item.is_lost * carrying * cycle)
    )
    tail = clamp(
        minimum(tail, 2.0 * item.short_share * quantity / deviation_of(item)),
        spread(1e-12),
        where(prices.peak_stock + item.is_lost > 0.0, 0.3, 0.9),
    )
    # That errs high where a low basin could capture the search.
    root = sqrt(-2.0 * log(minimum(tail, 1.0 - tail)))
    factor = where(tail < 0.5, 1.0, -1.0) * (root - (2.31 + 0.27 * root) / (1.0 + root * (0.99 + 0.045 * root)))
    mean = item.demand * (item.lead_time + 0.5 * item.review_period)
    ninth = minimum(dispersion / (9.0 * mean), 0.2)
    cube_root = maximum(1.0 - ninth + factor * sqrt(ninth), 0.3)
    return mean * cube_root * cube_root * cube_root


@compiled
def _may_order_every_review(item: Item, prices: Measures, rows: Rows, best: Policy, carrying: Lanes) -> Mask:
    """A smaller lot saves at most `carrying` a unit, which must pay for its further orders."""
    more_orders = orders_at(item, rows, item.min_quantity)[0] - minimum(
        item.demand / best.quantity, 1.0 / item.review_period
    )
    extra = order_price(item, prices) * more_orders - carrying * (best.quantity - item.min_quantity)
    return (best.quantity > item.min_quantity) & (extra < (_LONG_SHOT - 1.0) * best.priced_cost)


@compiled
def _least_if_low(item: Item, prices: Measures, rows: Rows, all_short: Lanes) -> Lanes:
    """A bound on a low basin's cost. Meeting a share of demand costs at least that share of the steady cost."""
    carrying = 0.5 * (item.holding_cost + prices.average_stock) * minimum(item.held_factor, 1.0) + prices.peak_stock
    steady = where(_is_plain(item, prices, rows), 2.0 * sqrt(order_price(item, prices) * item.demand * carrying), 0.0)
    return _BARELY_STOCKED * all_short + (1.0 - _BARELY_STOCKED) * minimum(steady, all_short)


@compiled
def _is_hump(item: Item, rows: Rows, index: int) -> Mask:
    """Whether demand over one lead time stands clear of that over the next."""
    time, probability = lead_time(rows, index)
    gap = spread(math.inf)
    for other in range(lead_time_count(rows)):
        other_time, chance = lead_time(rows, other)
        distance = item.demand * abs(other_time - time)
        gap = where((distance > 0.0) & (chance > 0.0), minimum(distance, gap), gap)
    variance = item.dispersion * item.demand * (time + item.review_period)
    return (probability > 0.0) & (gap * gap > _CLEAR * _CLEAR * variance) & (gap < math.inf)


@compiled
def _past_hump(item: Item, prices: Measures, rows: Rows, best: Policy, index: int) -> tuple[Lanes, Mask]:
    """A reorder point just past demand over one lead time, and whether another basin there could win.

    Holding that much, and being short in the longer lead times, must leave room under the best cost.
    """
    time = lead_time(rows, index)[0]
    mean = item.demand * (time + item.review_period)
    deviation = sqrt(item.dispersion * mean)
    longer = spread(0.0)
    for other in range(lead_time_count(rows)):
        other_time, chance = lead_time(rows, other)
        distance = item.demand * (other_time - time)
        longer += chance * clamp(distance / (best.quantity + 3.0 * deviation), spread(0.0), spread(1.0))
    held = (item.holding_cost + prices.average_stock + prices.peak_stock) * maximum(
        item.demand * (time - item.lead_time), 0.0
    )
    short = 0.5 * longer * item.demand * (item.shortage_cost + prices.shortage)
    reorder_point = clamp(mean + deviation, item.min_protection, item.max_protection)
    return reorder_point, _is_hump(item, rows, index) & (held + short < best.priced_cost)


@compiled
def choose(item: Item, true_prices: Measures, rows: Rows) -> Choice:
    """Minimise the cost that `assess` states plus sum(price x measure), by local searches.

    In s that has a basin that serves demand and, when stock is expensive, one that barely stocks the item.
    In Q it has a basin near the economic lot and one at the smallest lot, which is ordered at every review. Lost sales
    and lead times far apart make more. Each that could win is searched, by Newton's method on the log of what pulls a
    decision up over what pushes it down.
    """
    prices = scaled_prices(item, true_prices)
    prepare(item, rows)
    carrying = carrying_cost(item.holding_cost, prices, spread(1.0))
    per_review = item.demand * item.review_period
    beyond_review = where(item.order_cost + prices.orders > 0.0, per_review + sqrt(item.dispersion * per_review), 0.0)
    overall = overall_dispersion(item, rows)
    large = orderable(item, maximum(guessed_lot(item, prices, overall), beyond_review) + 0.5 * item.pack_size, False)
    lead_times = lead_time_count(rows)
    all_short = item.demand * (item.shortage_cost + prices.shortage)
    least_if_low = _least_if_low(item, prices, rows, all_short)
    is_stocked = item.max_protection >= 0.0
    is_near = item.near_protection > 0.0
    is_free = item.min_protection < item.max_protection
    # Only a price that G does not average, lost sales or lead times far apart make a second basin in s.
    has_low_basin = prices.peak_stock + prices.safety_stock + item.is_lost > 0.0
    for index in range(lead_times if lead_times > 1 else 0):
        has_low_basin |= _is_hump(item, rows, index)
    has_low_basin &= is_free
    choice = without_second_best(nothing())
    distant = nothing()
    for start in range(_FIXED_STARTS + (lead_times if lead_times > 1 else 0)):
        is_small = _is_small(start)
        leader = choice.best
        wanted = is_stocked if start == _SERVING else is_stocked & ~is_near
        quantity = item.min_quantity if is_small else large
        reorder_point = item.min_protection
        if _is_from_below(start):
            wanted &= has_low_basin & (least_if_low < _LONG_SHOT * leader.priced_cost)
            wanted &= (item.short_share > _BARELY_STOCKED) & (
                (item.min_quantity < large) | (spread(1.0 * is_small) == 0.0)
            )
            if not is_small:
                quantity = orderable(item, _BARELY_LOT * maximum(large, leader.quantity), False)
        elif start == _PARTLY:
            wanted &= is_free & (item.is_lost > 0.0) & (item.short_share > _BARELY_STOCKED)
            wanted &= least_if_low < _LONG_SHOT * leader.priced_cost
            reorder_point = _PARTLY_POINT * minimum(large, item.demand * item.lead_time)
        elif start == _EVERY_REVIEW:
            # The first search may have slid into the low basin, and past one that serves demand with small lots.
            has_slid = has_low_basin & (leader.protection <= maximum(item.min_protection, 0.0))
            has_slid |= ~(leader.priced_cost < math.inf)
            if any_of(leader.quantity > item.min_quantity):
                has_slid |= _may_order_every_review(item, prices, rows, leader, carrying)
            wanted &= has_slid
        elif start >= _FIXED_STARTS:
            quantity = leader.quantity
            reorder_point, may_win = _past_hump(item, prices, rows, leader, start - _FIXED_STARTS)
            wanted &= is_free & may_win
        if not any_of(wanted):
            continue
        if start <= _EVERY_REVIEW:
            reorder_point = where(
                is_near, item.near_protection, _guessed_reorder_point(item, prices, quantity, overall)
            )
        choice, found = _follow(item, prices, rows, choice, quantity, reorder_point, start, wanted)
        distant = either(_is_apart(item, distant, choice.best), distant, nothing())
        for other in (leader, found):
            distant = either(
                _is_apart(item, other, choice.best) & (other.priced_cost < distant.priced_cost), other, distant
            )
    if any_of(item.min_protection < 0.0):
        # Where sales are lost the position never falls to -1.
        cost = all_short + (prices.order_quantity + 0.5 * prices.cycle_stock) * item.min_quantity
        never = Policy(item.min_quantity, spread(-1.0), cost)
        may_lapse = (item.min_protection < 0.0) & (item.short_share == math.inf) & ~is_near
        distant = either(
            may_lapse & (cost < distant.priced_cost),
            either(cost < choice.best.priced_cost, choice.best, never),
            distant,
        )
        choice = offer(choice, never, may_lapse)
    choice = between_packs(with_distant_second_best(choice, distant), item, 0.5 * carrying)
    return with_short_anyway(item, true_prices, choice)


@compiled
def assess(item: Item, prices: Measures, rows: Rows, quantity: Lanes, reorder_point: Lanes) -> Outcome:
    """Return a policy's measures and costs.

    cost = A orders + h (held(L) + held(L + R)) / 2 + b (owed(L) + owed(L + R)) / 2 + p shortage.
    owed(t) = (F(s) - F(s + Q)) / Q, where F(y) = E max(X(t) - y, 0)^2 / 2.
    """
    zero = spread(0.0)
    point = evaluate(item, scaled_prices(item, prices), rows, quantity, maximum(reorder_point, 0.0))
    waste = waste_at(item, 0.0, reorder_point, quantity)
    orders = orders_at(item, rows, quantity)[0] + waste * orders_spared(pace_of(item), quantity)
    held = point.held
    short = point.short
    peak = point.peak
    held = where(held > _NO_STOCK * item.demand * item.review_period, held, 0.0)
    if any_of(item.is_lost > 0.0):
        is_stocked = reorder_point >= 0.0
        orders = where(is_stocked, (orders - short * orders_spared(pace_of(item), quantity)), 0.0)
        held = where(is_stocked, held, 0.0)
        short = where(is_stocked, short, item.demand)
        peak = where(is_stocked, peak, 0.0)
    orders *= item.orders_factor
    held *= held_scale(item)
    short = short * short_scale(item) + short_anyway(item)
    safety = maximum(reorder_point - item.demand * item.lead_time, 0.0)
    bend = point.push_slope - point.pull_slope
    balanced = (
        abs(point.push + where(safety > 0.0, prices.safety_stock, 0.0) - point.pull) < _LAST_STEP * point.push
    ) & (bend > 0.0)
    protection_is_free = (
        balanced & (reorder_point > maximum(item.min_protection, 0.0)) & (reorder_point < item.max_protection)
    )
    safety_rise = where(safety > 0.0, 1.0, 0.0)
    nudge = _LAST_STEP * deviation_of(item)
    waste_rise = (waste_at(item, 0.0, reorder_point + nudge, quantity) - waste) / nudge
    held_rise = point.held_rise * held_scale(item)
    short_rise = -point.short_fall * short_scale(item)
    direction = Measures(zero, point.peak_rise, held_rise, zero, safety_rise, zero, short_rise, zero, waste_rise)
    return Outcome(
        measures=Measures(quantity, peak, held, 0.5 * quantity, safety, orders, short, point.gone, waste),
        cost_ordering=item.order_cost * orders,
        cost_holding=item.holding_cost * held,
        cost_shortage=item.shortage_cost * short + item.backorder_cost * point.owed,
        reorder_point=reorder_point,
        along_quantity=rigid(),
        along_protection=Sensitivity(direction, where(protection_is_free, 1.0 / bend, 0.0)),
    )
