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
    unrivalled,
    with_distant_rival,
)
from ..lanes import Lanes, Mask, any_of, clamp, compiled, load, maximum, minimum, spread, sqrt, store, where
from ..layout import WIDTH
from ..rows import Rows, lead_time, lead_time_count
from ..special import exp, gamma_norm, incomplete_gamma, log
from .rsq_counts import Item

_HORIZON = 3 * WIDTH  # The workspace holds a shape, its norm and a probability for each span of time.


class Losses(NamedTuple):
    """Of the demand X over some time, at a position y: its density, P(X > y), E (X - y)+ and E (X - y)+^2 / 2."""

    density: Lanes
    tail: Lanes
    first: Lanes
    second: Lanes


class Window(NamedTuple):
    """The stock owed, averaged over positions in (s, s + Q], and its derivatives."""

    owed: Lanes
    fall: Lanes  # Minus the slope in s.
    bend: Lanes
    per_lot: Lanes


class Evaluation(NamedTuple):
    held: Lanes
    owed: Lanes
    short: Lanes
    peak: Lanes
    stock_cost: Lanes  # The priced cost without ordering.
    short_fall: Lanes
    short_per_lot: Lanes
    held_rise: Lanes
    peak_rise: Lanes
    pull: Lanes  # The slope of the stock cost in s is push - pull, and the price of safety stock if there is any.
    push: Lanes
    pull_slope: Lanes
    push_slope: Lanes
    per_lot: Lanes  # The slope of the stock cost in Q.


@compiled
def _prepare(item: Item, rows: Rows) -> None:
    for index in range(2 * lead_time_count(rows) + 1):
        time, probability = item.review_period, spread(1.0)
        if index:
            time, probability = lead_time(rows, (index - 1) // 2)
            time += item.review_period * ((index - 1) % 2)
        shape = maximum(item.demand * time / item.dispersion, 1e-30)
        for field, values in enumerate((shape, gamma_norm(shape), probability)):
            store(rows.workspace, index * _HORIZON + field * WIDTH, values)


@compiled
def _losses(item: Item, rows: Rows, first: int, count: int, position: Lanes) -> Losses:
    """Averaged over `count` spans of time: every second one from `first`."""
    scale, zero = item.dispersion, spread(0.0)
    x = position / scale
    mixed = Losses(zero, zero, zero, zero)
    for index in range(first, first + 2 * count, 2):
        shape, share = load(rows.workspace, index * _HORIZON), load(rows.workspace, index * _HORIZON + 2 * WIDTH)
        tail, mass = incomplete_gamma(shape, load(rows.workspace, index * _HORIZON + WIDTH), x)
        above = shape - x
        mixed = Losses(
            mixed.density + share * mass,
            mixed.tail + share * tail,
            mixed.first + share * maximum(above * tail + mass, 0.0),
            mixed.second + share * maximum((above * above + shape) * tail + (above + 1.0) * mass, 0.0),
        )
    return Losses(mixed.density / position, mixed.tail, scale * mixed.first, 0.5 * scale * scale * mixed.second)


@compiled
def _window(bottom: Losses, top: Losses, reciprocal: Lanes) -> Window:
    owed = (bottom.second - top.second) * reciprocal
    fall = (bottom.first - top.first) * reciprocal
    return Window(owed, fall, (bottom.tail - top.tail) * reciprocal, (top.first - owed) * reciprocal)


@compiled
def _evaluate(item: Item, prices: Measures, rows: Rows, quantity: Lanes, reorder_point: Lanes) -> Evaluation:
    zero = spread(0.0)
    # One call in a loop, because each call would be inlined.
    opening_bottom = opening_top = closing_bottom = closing_top = Losses(zero, zero, zero, zero)
    for corner in range(4):
        found = _losses(item, rows, 1 + corner // 2, lead_time_count(rows), reorder_point + quantity * (corner % 2))
        opening_bottom, opening_top, closing_bottom, closing_top = opening_top, closing_bottom, closing_top, found
    reciprocal, reviews = 1.0 / quantity, 1.0 / item.review_period
    opening, closing = (
        _window(opening_bottom, opening_top, reciprocal),
        _window(closing_bottom, closing_top, reciprocal),
    )
    lead_demand, holding = item.demand * item.lead_time, item.holding_cost + prices.average_stock
    shortage, lot = item.shortage_cost + prices.shortage, prices.order_quantity + 0.5 * prices.cycle_stock

    owed, owed_fall = 0.5 * (opening.owed + closing.owed), 0.5 * (opening.fall + closing.fall)
    owed_bend, owed_per_lot = 0.5 * (opening.bend + closing.bend), 0.5 * (opening.per_lot + closing.per_lot)
    held = maximum(reorder_point + 0.5 * quantity - lead_demand - 0.5 * item.demand * item.review_period + owed, 0.0)
    short = maximum((closing.owed - opening.owed) * reviews, 0.0)
    short_fall, short_per_lot = (closing.fall - opening.fall) * reviews, (closing.per_lot - opening.per_lot) * reviews
    peak, peak_rise = maximum(reorder_point + quantity - lead_demand + opening_top.first, 0.0), 1.0 - opening_top.tail
    cost = holding * held + item.backorder_cost * owed + shortage * short + prices.peak_stock * peak + lot * quantity
    owed_charge = (holding + item.backorder_cost) * owed_per_lot
    return Evaluation(
        held=held,
        owed=owed,
        short=short,
        peak=peak,
        stock_cost=cost + prices.safety_stock * maximum(reorder_point - lead_demand, 0.0),
        short_fall=short_fall,
        short_per_lot=short_per_lot,
        held_rise=1.0 - owed_fall,
        peak_rise=peak_rise,
        pull=shortage * short_fall + item.backorder_cost * owed_fall,
        push=maximum(holding * (1.0 - owed_fall) + prices.peak_stock * peak_rise, 1e-12 * holding),
        pull_slope=-shortage * (closing.bend - opening.bend) * reviews - item.backorder_cost * owed_bend,
        push_slope=holding * owed_bend + prices.peak_stock * opening_top.density,
        per_lot=0.5 * holding + owed_charge + shortage * short_per_lot + prices.peak_stock * peak_rise + lot,
    )


@compiled
def _orders(item: Item, rows: Rows, quantity: Lanes) -> tuple[Lanes, Lanes]:
    """Orders per period, and how fast they fall as the lot grows."""
    review = _losses(item, rows, 0, 1, quantity)
    orders = (item.demand * item.review_period - review.first) / (quantity * item.review_period)
    return orders, maximum(orders - review.tail / item.review_period, 0.0) / quantity


@compiled
def _spread(item: Item) -> Lanes:
    return sqrt(item.dispersion * item.demand * (item.lead_time + item.review_period))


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
    item: Item, prices: Measures, rows: Rows, quantity: Lanes, reorder_point: Lanes, from_below: bool, wanted: Mask
) -> tuple[Policy, Lanes]:
    """The local minimum in s nearest a start, costed without ordering, and the slope of that cost in Q.

    `from_below` first finds the lowest s that meets the fill-rate floor.
    """
    most_short = item.demand * item.short_share * (1.0 - 1e-10)
    has_floor = most_short < math.inf
    stride = 2.0 * (_spread(item) + item.dispersion) + 0.5 * quantity
    tolerance = 1e-7 * _spread(item)
    low, high = item.min_protection - stride, spread(math.inf)
    cost, per_lot = spread(math.inf), spread(-1.0)
    seeking = wanted & has_floor & (spread(1.0 if from_below else 0.0) > 0.0)
    for _ in range(120):
        point = _evaluate(item, prices, rows, quantity, reorder_point)
        step, slope = _economic_step(item, prices, point, reorder_point, stride)
        floor_step = -stride
        if any_of(has_floor):
            floor_step = where(
                has_floor, _newton(point.short / most_short, point.short_fall / point.short, stride), -stride
            )
        on_floor = has_floor & (seeking | (floor_step > step))
        step = where(on_floor, floor_step, step)
        low, high = where(step > 0.0, reorder_point, low), where(step > 0.0, high, reorder_point)
        step = clamp(reorder_point + step, item.min_protection, item.max_protection) - reorder_point
        target = clamp(bracketed_step(reorder_point, step, low, high), item.min_protection, item.max_protection)
        corner = item.demand * item.lead_time
        target = where(
            abs(target - corner) < 1e-3 * tolerance, clamp(corner, item.min_protection, item.max_protection), target
        )
        settled = abs(target - reorder_point) <= tolerance
        meets_floor = point.short - point.short_fall * (target - reorder_point) <= most_short * (1.0 + 1e-6)
        cost = where(wanted, where(meets_floor, point.stock_cost + slope * (target - reorder_point), math.inf), cost)
        sliding = where(on_floor & (target > item.min_protection), slope * point.short_per_lot / point.short_fall, 0.0)
        per_lot = where(wanted, where(meets_floor, point.per_lot + sliding, -1.0), per_lot)
        reorder_point = where(wanted, target, reorder_point)
        wanted &= ~settled | seeking
        low, high = where(seeking & settled, reorder_point - stride, low), where(seeking & settled, math.inf, high)
        seeking &= ~settled
        if not any_of(wanted):
            break
        stride = where(abs(step) >= 0.99 * stride, 1.5 * stride, stride)
    return Policy(quantity, reorder_point, cost), per_lot


@compiled
def _follow(
    item: Item,
    prices: Measures,
    rows: Rows,
    choice: Choice,
    quantity: Lanes,
    reorder_point: Lanes,
    from_below: bool,
    is_long_shot: bool,
) -> tuple[Choice, Policy]:
    """Follow one basin in s to its best lot, offering each policy on the way. Also returns its own best.

    A long shot is followed only where it starts close to the best policy so far.
    """
    per_order, half_pack = item.order_cost + prices.orders, 0.5 * item.pack_size
    low, high = item.min_quantity, item.max_quantity
    last_quantity, last_log_ratio = quantity, spread(0.0)
    wanted, best = quantity > 0.0, nothing()
    for _ in range(60):
        start = minimum(reorder_point + 0.5 * maximum(last_quantity - quantity, 0.0), item.max_protection)
        if from_below:
            start = item.min_protection
        policy, push = _best_reorder_point(item, prices, rows, quantity, start, from_below, wanted)
        orders, fall = _orders(item, rows, quantity)
        policy = Policy(quantity, policy.protection, policy.priced_cost + per_order * orders)
        choice = offer(choice, policy, wanted)
        if is_long_shot:
            wanted &= policy.priced_cost < 1.03 * choice.best.priced_cost
        log_ratio = where(push > 0.0, log(per_order * fall / push), 2.0)
        # A lot that costs more than an earlier one has a minimum between them, whatever its own slope says.
        worse = policy.priced_cost > best.priced_cost * (1.0 + 1e-9)
        grows = (worse & (quantity < best.quantity)) | (~worse & (log_ratio > 0.0))
        misleads = (grows & (log_ratio <= 0.0)) | (~grows & (log_ratio > 0.0))
        best = either(worse, best, policy)
        reorder_point = best.protection
        low, high = where(grows, quantity + item.pack_size, low), where(grows, high, quantity - item.pack_size)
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
        last_quantity, last_log_ratio = quantity, log_ratio
        quantity = where(wanted, orderable(item, ideal + half_pack, False), quantity)
    return choice, best


@compiled
def _is_apart(item: Item, one: Policy, other: Policy) -> Mask:
    distance = abs(one.protection - other.protection) + abs(one.quantity - other.quantity)
    return distance > 0.25 * _spread(item) + 3.0 * item.pack_size


@compiled
def choose(item: Item, prices: Measures, rows: Rows) -> Choice:
    """Minimise the cost that `assess` states plus sum(price x measure), by local searches.

    In s that has a basin that serves demand and, when stock is dear, one that barely stocks the item. In Q it has a
    basin near the economic lot and one at the smallest lot, which is ordered at every review. All four are searched,
    by Newton's method on the log of what pulls a decision up over what pushes it down.
    """
    _prepare(item, rows)
    carrying, per_review = carrying_cost(item.holding_cost, prices, spread(1.0)), item.demand * item.review_period
    economic = sqrt(item.demand * (item.order_cost + prices.orders) / carrying)
    large = orderable(
        item, maximum(economic, per_review + sqrt(item.dispersion * per_review)) + 0.3 * _spread(item), True
    )
    lead_times = lead_time_count(rows)
    # Only a price that G does not average, or a mixture of lead times, makes a second basin in s.
    has_low_basin = lead_times > 1 or any_of((prices.peak_stock > 0.0) | (prices.safety_stock > 0.0))
    choice, distant = unrivalled(nothing()), nothing()
    for start in range(4 + (lead_times if lead_times > 1 else 0)):
        from_below, smallest = start == 2 or start == 3, start == 1 or start == 3
        if from_below and not has_low_basin:
            continue
        quantity, time = item.min_quantity if smallest else large, item.lead_time
        if start >= 4:
            quantity, time = choice.best.quantity, lead_time(rows, start - 4)[0]
        reorder_point = item.demand * time + per_review + _spread(item)
        reorder_point = clamp(reorder_point, item.min_protection, item.max_protection)
        leader = choice.best
        choice, found = _follow(item, prices, rows, choice, quantity, reorder_point, from_below, smallest)
        distant = either(_is_apart(item, distant, choice.best), distant, nothing())
        for other in (leader, found):
            distant = either(
                _is_apart(item, other, choice.best) & (other.priced_cost < distant.priced_cost), other, distant
            )
    return between_packs(with_distant_rival(choice, distant), item, 0.5 * carrying)


@compiled
def assess(item: Item, prices: Measures, rows: Rows, quantity: Lanes, reorder_point: Lanes) -> Outcome:
    """cost = A orders + h (held(L) + held(L + R)) / 2 + b (owed(L) + owed(L + R)) / 2 + p shortage.

    owed(t) = (F(s) - F(s + Q)) / Q, where F(y) = E max(X(t) - y, 0)^2 / 2.
    """
    zero, point, orders = (
        spread(0.0),
        _evaluate(item, prices, rows, quantity, reorder_point),
        _orders(item, rows, quantity)[0],
    )
    safety = maximum(reorder_point - item.demand * item.lead_time, 0.0)
    bend = point.push_slope - point.pull_slope
    balanced = (abs(point.push + where(safety > 0.0, prices.safety_stock, 0.0) - point.pull) < 1e-5 * point.push) & (
        bend > 0.0
    )
    protection_is_free = balanced & (reorder_point > item.min_protection) & (reorder_point < item.max_protection)
    safety_rise = where(safety > 0.0, 1.0, 0.0)
    direction = Measures(zero, point.peak_rise, point.held_rise, zero, safety_rise, zero, -point.short_fall, zero)
    return Outcome(
        measures=Measures(quantity, point.peak, point.held, 0.5 * quantity, safety, orders, point.short, zero),
        cost_ordering=item.order_cost * orders,
        cost_holding=item.holding_cost * point.held,
        cost_shortage=item.shortage_cost * point.short + item.backorder_cost * point.owed,
        reorder_point=reorder_point,
        along_quantity=rigid(),
        along_protection=Sensitivity(direction, where(protection_is_free, 1.0 / bend, 0.0)),
    )
