"""One `rsq` policy's priced cost under gamma demand, with the slopes that a search for the best needs."""

import math
from typing import NamedTuple

import numpy as np

from ..contract import Measures
from ..lanes import Lanes, Pointer, any_of, compiled, load, maximum, minimum, not_inlined, spread, sqrt, store, where
from ..layout import WIDTH
from ..rows import Rows, lead_time_count, span_count, time_span
from ..special import gamma_losses, gamma_norm, incomplete_gamma
from .lost_sales import Lost, Pace, Waiting, orders_spared, when_lost
from .rsq_counts import Item, order_price, pace_of, waste_at

_HORIZON = 3 * WIDTH  # The workspace holds a shape, its norm and a probability for each span of time.
_OUT_OF_REACH = 60.0  # Where (x - shape)^2 / x passes this, the tail is under 1e-13.
_LEAST_SHORT = 1e-30  # Share of demand. No stock meets it all, though the tail is cut off.
_REVIEW, _OPENING, _CLOSING, _ONE_SPAN = np.array([0, 1, 2, 1])  # Numba would compile a copy for each Python integer.
_NUDGE = 1e-4  # Of a deviation or a lot, for slopes under lost sales: far above rounding, and far below any bend.
_WASTE_NUDGE = 1e-3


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
    gone: Lanes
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
    drift: Lanes  # How the best s moves with Q.


@compiled
def prepare(item: Item, rows: Rows) -> None:
    """Store the shape of a vector's demand over each span of time in the workspace."""
    for index in range(span_count(rows)):
        time, probability = time_span(rows, index, item.review_period)
        shape = maximum(item.demand * time / item.dispersion, 1e-30)
        for field, values in enumerate((shape, gamma_norm(shape), probability)):
            store(rows.workspace, index * _HORIZON + field * WIDTH, values)


@not_inlined
def _losses(workspace: Pointer, scale: Lanes, first: int, count: int, position: Lanes) -> Losses:
    """Averaged over `count` spans of time: every second one from `first`."""
    zero = spread(0.0)
    x = position / scale
    mixed = Losses(zero, zero, zero, zero)
    for index in range(first, first + 2 * count, 2):
        shape = load(workspace, index * _HORIZON)
        share = load(workspace, index * _HORIZON + 2 * WIDTH)
        above = shape - x
        counts = (above > 0.0) | (above * above < _OUT_OF_REACH * x)
        if not any_of(counts):
            continue
        tail, mass = incomplete_gamma(shape, load(workspace, index * _HORIZON + WIDTH), x)
        share = where(counts, share, 0.0)
        first_loss, second_loss = gamma_losses(shape, x, tail, mass)
        mixed = Losses(
            mixed.density + share * mass,
            mixed.tail + share * tail,
            mixed.first + share * first_loss,
            mixed.second + share * second_loss,
        )
    return Losses(mixed.density / position, mixed.tail, scale * mixed.first, 0.5 * scale * scale * mixed.second)


@compiled
def _window(bottom: Losses, top: Losses, reciprocal: Lanes) -> Window:
    owed = (bottom.second - top.second) * reciprocal
    fall = (bottom.first - top.first) * reciprocal
    return Window(owed, fall, (bottom.tail - top.tail) * reciprocal, (top.first - owed) * reciprocal)


@compiled
def evaluate(item: Item, prices: Measures, rows: Rows, quantity: Lanes, reorder_point: Lanes) -> Evaluation:
    """Return a policy's measures and its priced cost without ordering, with their slopes."""
    point = _without_waste(item, prices, rows, quantity, reorder_point)
    if not any_of(item.shelf_life < math.inf):
        return point
    step = _WASTE_NUDGE * deviation_of(item)
    centre = maximum(reorder_point, step)
    larger = quantity * (1.0 + _NUDGE)
    charge = _waste_charge(item, prices, quantity)
    here = charge * waste_at(item, 0.0, reorder_point, quantity)
    rise = spread(0.0)
    bend = spread(0.0)
    per_lot = spread(0.0)
    if any_of(here > 0.0):
        above = charge * waste_at(item, 0.0, centre + step, quantity)
        below = charge * waste_at(item, 0.0, centre - step, quantity)
        rise = where(here > 0.0, 0.5 * (above - below) / step, 0.0)
        bend = where(
            (here > 0.0) & (reorder_point >= step), maximum(above + below - 2.0 * here, 0.0) / (step * step), 0.0
        )
        more = _waste_charge(item, prices, larger) * waste_at(item, 0.0, reorder_point, larger)
        per_lot = where(here > 0.0, (more - here) / (_NUDGE * quantity), 0.0)
    return Evaluation(
        held=point.held,
        owed=point.owed,
        short=point.short,
        peak=point.peak,
        gone=point.gone,
        stock_cost=point.stock_cost + here,
        short_fall=point.short_fall,
        short_per_lot=point.short_per_lot,
        held_rise=point.held_rise,
        peak_rise=point.peak_rise,
        pull=point.pull,
        push=point.push + maximum(rise, 0.0),
        pull_slope=point.pull_slope,
        push_slope=point.push_slope + bend,
        per_lot=point.per_lot + per_lot,
        drift=point.drift,
    )


@compiled
def _waste_charge(item: Item, prices: Measures, quantity: Lanes) -> Lanes:
    """With the orders that it takes to buy a unit again."""
    return item.waste_cost + prices.waste + order_price(item, prices) * orders_spared(pace_of(item), quantity)


@compiled
def _without_waste(item: Item, prices: Measures, rows: Rows, quantity: Lanes, reorder_point: Lanes) -> Evaluation:
    workspace = rows.workspace
    scale = item.dispersion
    count = lead_time_count(rows)
    top = reorder_point + quantity
    opening_bottom = _losses(workspace, scale, _OPENING, count, reorder_point)
    opening_top = _losses(workspace, scale, _OPENING, count, top)
    closing_bottom = _losses(workspace, scale, _CLOSING, count, reorder_point)
    closing_top = _losses(workspace, scale, _CLOSING, count, top)
    reciprocal = 1.0 / quantity
    reviews = 1.0 / item.review_period
    opening = _window(opening_bottom, opening_top, reciprocal)
    closing = _window(closing_bottom, closing_top, reciprocal)
    lead_demand = item.demand * item.lead_time
    holding = item.holding_cost + prices.average_stock
    shortage = item.shortage_cost + prices.shortage
    lot = prices.order_quantity + 0.5 * prices.cycle_stock

    owed = 0.5 * (opening.owed + closing.owed)
    owed_fall = 0.5 * (opening.fall + closing.fall)
    owed_bend = 0.5 * (opening.bend + closing.bend)
    owed_per_lot = 0.5 * (opening.per_lot + closing.per_lot)
    held = maximum(reorder_point + 0.5 * quantity - lead_demand - 0.5 * item.demand * item.review_period + owed, 0.0)
    short = maximum((closing.owed - opening.owed) * reviews, _LEAST_SHORT * item.demand)
    short_fall = (closing.fall - opening.fall) * reviews
    short_per_lot = (closing.per_lot - opening.per_lot) * reviews
    peak = maximum(reorder_point + quantity - lead_demand + opening_top.first, 0.0)
    peak_rise = 1.0 - opening_top.tail
    cost = holding * held + item.backorder_cost * owed + shortage * short + prices.peak_stock * peak + lot * quantity
    owed_charge = (holding + item.backorder_cost) * owed_per_lot
    pull_slope = -shortage * (closing.bend - opening.bend) * reviews - item.backorder_cost * owed_bend
    push_slope = holding * owed_bend + prices.peak_stock * opening_top.density
    coupling = shortage * ((closing_top.tail - opening_top.tail) * reviews - short_fall)
    coupling += (holding + item.backorder_cost) * (0.5 * (opening_top.tail + closing_top.tail) - owed_fall)
    drift = (coupling * reciprocal - prices.peak_stock * opening_top.density) / (push_slope - pull_slope)
    point = Evaluation(
        held=held,
        owed=owed,
        short=short,
        peak=peak,
        gone=spread(0.0),
        stock_cost=cost + prices.safety_stock * maximum(reorder_point - lead_demand, 0.0),
        short_fall=short_fall,
        short_per_lot=short_per_lot,
        held_rise=1.0 - owed_fall,
        peak_rise=peak_rise,
        pull=shortage * short_fall + item.backorder_cost * owed_fall,
        push=maximum(holding * (1.0 - owed_fall) + prices.peak_stock * peak_rise, 1e-12 * holding),
        pull_slope=pull_slope,
        push_slope=push_slope,
        per_lot=0.5 * holding + owed_charge + shortage * short_per_lot + prices.peak_stock * peak_rise + lot,
        drift=minimum(maximum(drift, -1.0), 0.0),
    )
    if not any_of(item.is_lost > 0.0):
        return point
    values = Waiting(
        reorder_point,
        quantity,
        reorder_point + 0.5 * quantity,
        closing.owed,
        short,
        opening_bottom.first,
        opening_top.first,
    )
    zero = spread(0.0)
    one = spread(1.0)
    slopes = Waiting(one, zero, one, -closing.fall, -short_fall, -opening_bottom.tail, -opening_top.tail)
    # The density has no limit at 0, and matters little.
    bends = Waiting(zero, zero, zero, closing.bend, (closing.bend - opening.bend) * reviews, zero, opening_top.density)
    per_lot = Waiting(zero, one, 0.5 * one, closing.per_lot, short_per_lot, zero, -opening_top.tail)
    return _with_lost_sales(item, prices, point, values, slopes, bends, per_lot)


@compiled
def _moved(values: Waiting, rates: Waiting, step: Lanes) -> Waiting:
    return Waiting(
        values.reorder_point + step * rates.reorder_point,
        values.quantity + step * rates.quantity,
        values.position + step * rates.position,
        values.owed_closing + step * rates.owed_closing,
        values.short + step * rates.short,
        values.bottom_loss + step * rates.bottom_loss,
        values.top_loss + step * rates.top_loss,
    )


@not_inlined
def _when_lost(pace: Pace, policy: Waiting) -> Lost:
    return when_lost(pace, policy)


@compiled
def _with_lost_sales(
    item: Item, prices: Measures, point: Evaluation, values: Waiting, slopes: Waiting, bends: Waiting, per_lot: Waiting
) -> Evaluation:
    """Its slopes are differences, between Taylor steps from what would be if shortages waited."""
    pace = pace_of(item)
    quantity = values.quantity
    reorder_point = values.reorder_point
    step = _NUDGE * minimum(deviation_of(item), reorder_point + pace.unit)
    lot_step = _NUDGE * _NUDGE * quantity
    bent = _moved(values, bends, 0.5 * step * step)
    here = _when_lost(pace, values)
    above = _when_lost(pace, _moved(bent, slopes, step))
    below = _when_lost(pace, _moved(bent, slopes, -step))
    larger = _when_lost(pace, _moved(values, per_lot, lot_step))
    half = 0.5 / step
    square = 1.0 / (step * step)
    holding = item.holding_cost + prices.average_stock
    peak = prices.peak_stock
    lot = prices.order_quantity + 0.5 * prices.cycle_stock
    per_order = order_price(item, prices)
    spared = orders_spared(pace, quantity)
    shortage = item.shortage_cost + prices.shortage - per_order * spared
    short_fall = (below.short - above.short) * half
    short_per_lot = (larger.short - here.short) / lot_step
    held_rise = (above.held - below.held) * half
    peak_rise = (above.peak - below.peak) * half
    stock_per_lot = holding * (larger.held - here.held) + peak * (larger.peak - here.peak)
    stock_per_lot += per_order * here.short * (spared - orders_spared(pace, quantity + lot_step))
    stock_bend = holding * (above.held + below.held - 2.0 * here.held) + peak * (
        above.peak + below.peak - 2.0 * here.peak
    )
    cost = holding * here.held + shortage * here.short + peak * here.peak + lot * quantity
    return Evaluation(
        held=here.held,
        owed=spread(0.0),
        short=here.short,
        peak=here.peak,
        gone=here.gone,
        stock_cost=cost + prices.safety_stock * maximum(reorder_point - item.demand * item.lead_time, 0.0),
        short_fall=short_fall,
        short_per_lot=short_per_lot,
        held_rise=held_rise,
        peak_rise=peak_rise,
        pull=shortage * short_fall,
        push=maximum(holding * held_rise + peak * peak_rise, 1e-12 * holding),
        pull_slope=-shortage * (above.short + below.short - 2.0 * here.short) * square,
        push_slope=stock_bend * square,
        per_lot=stock_per_lot / lot_step + shortage * short_per_lot + lot,
        drift=point.drift,
    )


@compiled
def orders_at(item: Item, rows: Rows, quantity: Lanes) -> tuple[Lanes, Lanes]:
    """Return the orders per period, and how fast they fall as the lot grows."""
    review = _losses(rows.workspace, item.dispersion, _REVIEW, _ONE_SPAN, quantity)
    orders = (item.demand * item.review_period - review.first) / (quantity * item.review_period)
    return orders, maximum(orders - review.tail / item.review_period, 0.0) / quantity


@compiled
def deviation_of(item: Item) -> Lanes:
    """Return the deviation of demand over the lead time and the review."""
    return sqrt(item.dispersion * item.demand * (item.lead_time + item.review_period))
