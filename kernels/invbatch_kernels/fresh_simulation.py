"""What a policy delivers when goods expire, by simulating it on a vector of paths. Time is counted in reviews.

The stock is a stack of deliveries between a `base` and a `top`. A sale takes from the base or, where the freshest sells
first, from the top. Each delivery's *mark* is the height up to which it reaches, and its expiry lifts the base to that.
An order lifts the position above the reorder point, without what mean demand would leave to expire within its cover,
and with what that would lose in the lead time beyond the usual.
"""

import math
from typing import NamedTuple

from . import lanes, stock
from .draws import INSTANT, TABLE, VECTORS, Demand, drawn, tabulate
from .lanes import (
    Floats,
    Lanes,
    Pointer,
    advanced,
    compiled,
    entry_point,
    floor,
    load,
    local_floats,
    maximum,
    minimum,
    not_inlined,
    positions,
    spread,
    store,
    total,
)
from .layout import LONGEST_SIMULATED_LIFE, WIDTH

# On each path, for a row that orders at every review. It leaves some 0.3 points of error in a fill rate.
_REVIEWS = 256
_CYCLES = 48  # Orders on each path, for a row that orders less often,
_MOST_REVIEWS = 1024  # up to this.
_SETTLING = 8  # Reviews that are not counted, beyond a lead time, two lives and a cycle.
_RARE = 1e-3  # A lead time less likely than this is left out.
_NEAR_ENOUGH = 0.25  # Of the share short. A factor can make up for a smaller miss, and the search then moves the row.
_LEAST_SHORT = 2e-3  # Added to both shares short, since a run cannot see less.
_MOST_MOVES = 3
_USUAL_FALL = 1.8  # Of the log of the share short, for each deviation of demand that the reorder point rises.
_RING = 4 * LONGEST_SIMULATED_LIFE  # A power of two, above a lead time and a life.
_tables = local_floats(3 * TABLE)
_spans = local_floats(3)
_rings = local_floats(2 * _RING * WIDTH)

_sell = compiled(stock.sell)
_usual_loss = compiled(stock.usual_loss)
_lots_to_order = compiled(stock.lots_to_order)


class _Row(NamedTuple):
    demand: Demand
    quantity: float
    life: float
    is_lifo: bool
    is_lost: bool
    lead_times: Pointer
    chances: Pointer
    lead_time_count: int


class _Timing(NamedTuple):
    """An order comes so many reviews later, and part of the way through that one; and it expires likewise."""

    delay: int
    arrival: float  # From 0, and below 1.
    age: int
    expiry: float  # Above 0, and up to 1.


class _Result(NamedTuple):
    short: float  # A share of demand.
    held: float  # The mean of the stock just before and just after the time of a delivery.
    orders: float  # These two are per review.
    waste: float


@compiled
def _at(order: int) -> int:
    return (order & (_RING - 1)) * WIDTH


@compiled
def _taken(row: _Row, base: Lanes, top: Lanes, demand: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """The base and the top after some demand, and the units that were met at once."""
    met = _sell(lanes, top - base, demand, row.is_lost)[1]
    gone = met if row.is_lost else demand
    return (base, top - gone, met) if row.is_lifo else (base + gone, top, met)


@compiled
def _lower(marks: Pointer, first: int, end: int, top: Lanes) -> None:
    for order in range(first, end):
        store(marks, _at(order), minimum(load(marks, _at(order)), top))


@compiled
def _projected(
    row: _Row, timing: _Timing, review: int, base: Lanes, top: Lanes, units: Pointer, marks: Pointer
) -> tuple[Lanes, Lanes]:
    """What mean demand would leave to expire within the cover, and what it would lose within the lead time."""
    lead_time = timing.delay + timing.arrival
    end = lead_time if row.is_lost else 0.0
    first_coming = arriving = review - timing.delay
    expiring = review - timing.age
    last_expiring = min(review + math.ceil(1.0 - row.life - INSTANT), review)
    lowest = top
    expired = lost = spread(0.0)
    now = 0.0
    while expiring < last_expiring or now < end:
        arrival = arriving - review + lead_time if arriving < review else math.inf
        expiry = expiring - review + timing.age + timing.expiry if expiring < last_expiring else math.inf
        time = min(arrival, expiry, end if now < end else math.inf)
        if time > now:
            demand = row.demand.mean * (time - now)
            base, top, met = _taken(row, base, top, spread(demand))
            lost += (demand - met) * (1.0 if now < end else 0.0)
            lowest = minimum(lowest, top)
            now = time
        if expiry <= time + INSTANT:
            mark = load(marks, _at(expiring))
            higher = maximum(base, minimum(mark, lowest if row.is_lifo and expiring < first_coming else top))
            expired += higher - base
            base = higher
            expiring += 1
        if arrival <= time + INSTANT:
            if row.is_lifo:
                _lower(marks, max(first_coming, expiring), min(arriving, last_expiring), top)
            top += load(units, _at(arriving))
            store(marks, _at(arriving), top)
            arriving += 1
    return expired, lost


@not_inlined
def _run(row: _Row, reorder_point: float, lead_time: float, reviews: int) -> _Result:
    delay = int(lead_time + INSTANT)
    age = math.ceil(lead_time + row.life - INSTANT) - 1
    arrival = lead_time - delay if lead_time - delay > INSTANT else 0.0
    timing = _Timing(delay, arrival, age, min(lead_time + row.life - age, 1.0))
    expires_first = timing.expiry <= arrival + INSTANT
    spans = _spans()  # Of the three parts into which those two events cut a review.
    spans[0] = min(arrival, timing.expiry)
    spans[2] = 1.0 - max(arrival, timing.expiry)
    spans[1] = 1.0 - spans[0] - spans[2]
    tables = _tables()
    for part in range(3):
        tabulate(advanced(tables, part * TABLE), row.demand, spans[part])
    units = _rings()
    marks = advanced(units, _RING * WIDTH)
    start = -_SETTLING - int(lead_time + 2.0 * row.life + min(row.quantity / row.demand.mean, row.life))
    base = coming = asked = sold = held = orders = waste = spread(0.0)
    # The paths start with stock of different ages, so that their cycles are not in step.
    top = maximum(reorder_point + row.quantity * (positions() + 1.0) * (1.0 / WIDTH), 0.0)
    top = floor(top) if row.demand.is_counted else top
    for order in range(start - age, start):
        is_in = positions() * (age - delay) < WIDTH * (order - start + age + 1)
        # Where the freshest sells first, ordering at every review can keep itself going, so half the paths begin so.
        on_its_way = (positions() - 2.0 * floor(0.5 * positions())) * (
            row.quantity if row.is_lifo and order >= start - delay else 0.0
        )
        store(units, _at(order), on_its_way)
        coming += on_its_way
        store(marks, _at(order), lanes.where(is_in, top, 0.0))
    threshold = spread(reorder_point + 0.5 * row.demand.is_counted)
    allowance = _usual_loss(
        lanes, spread(reorder_point), row.demand.mean * lead_time, row.demand.mean * min(row.life, 1.0)
    )
    state = 0
    for review in range(start, reviews):
        if review == 0:
            asked = sold = held = orders = waste = spread(0.0)
        expired, lost = _projected(row, timing, review, base, top, units, marks)
        position = top - base + coming - expired
        lots = _lots_to_order(lanes, maximum(position, position + lost - allowance), threshold, spread(row.quantity))
        store(units, _at(review), lots * row.quantity)
        coming += lots * row.quantity - load(units, _at(review - delay))
        orders += minimum(lots, 1.0)
        for part in range(3):
            if spans[part] > INSTANT:
                demand, state = drawn(advanced(tables, part * TABLE), (2 * part + 1) * review, state)
                base, top, met = _taken(row, base, top, demand)
                asked += demand
                sold += met
            if part == (0 if expires_first else 1):
                higher = maximum(base, minimum(load(marks, _at(review - age)), top))
                waste += higher - base
                base = higher
            elif part < 2:
                if row.is_lifo:
                    _lower(marks, review - age, review - delay, top)
                held += maximum(top - base, 0.0)
                top += load(units, _at(review - delay))
                held += maximum(top - base, 0.0)
                store(marks, _at(review - delay), top)
    each = 1.0 / (WIDTH * reviews)
    return _Result(
        1.0 - total(sold) / total(asked), 0.5 * total(held) * each, total(orders) * each, total(waste) * each
    )


@compiled
def _simulate(row: _Row, reorder_point: float) -> _Result:
    cycle = max(min(row.quantity / row.demand.mean, row.life), 0.2 * row.life, row.demand.dispersion / row.demand.mean)
    reviews = min(max(_CYCLES * cycle, _REVIEWS), _MOST_REVIEWS)
    short = held = orders = waste = weight = 0.0
    for index in range(row.lead_time_count):
        chance = row.chances[index]
        if chance > _RARE:
            found = _run(row, reorder_point, row.lead_times[index], math.ceil(reviews * chance / VECTORS) * VECTORS)
            short += chance * found.short
            held += chance * found.held
            orders += chance * found.orders
            waste += chance * found.waste
            weight += chance
    return _Result(short / weight, held / weight, orders / weight, waste / weight)


@compiled
def _delivering(row: _Row, point: float, planned_short: float) -> tuple[float, _Result]:
    """A reorder point near to the planned share short, by the secant method, and what it delivers."""
    found = _simulate(row, point)
    cover = min(row.lead_times[0] + 1.0, row.life)
    usual = fall = _USUAL_FALL / math.sqrt(row.demand.dispersion * row.demand.mean * cover + row.quantity**2 / 12.0)
    for _ in range(_MOST_MOVES):
        miss = math.log((found.short + _LEAST_SHORT) / (planned_short + _LEAST_SHORT))
        target = max(point + miss / fall, 0.0)
        target = math.floor(target + 0.5) if row.demand.is_counted else target
        if not math.fabs(miss) > _NEAR_ENOUGH or target == point or point < 0.0:
            break
        there = _simulate(row, target)
        secant = math.log((found.short + _LEAST_SHORT) / (there.short + _LEAST_SHORT)) / (target - point)
        fall = min(max(secant, 0.3 * usual), 3.0 * usual)
        point, found = target, there
    return point, found


@entry_point
def simulate(
    means: Floats,
    dispersions: Floats,
    quantities: Floats,
    lead_times: Floats,
    chances: Floats,
    lead_time_count: int,
    count: int,
    is_counted: int,
    normal_quantiles: Floats,
    lives: Floats,
    are_lifo: Floats,
    is_lost: int,
    points: Floats,
    fill_rates: Floats,
    held: Floats,
    orders: Floats,
    wastes: Floats,
) -> int:
    """Write each policy's fill rate, stock, and orders and waste per review.

    `fill_rates` comes with the planned ones. A reorder point that clearly misses its own is first moved towards it,
    unless that is NaN.
    """
    for index in range(count):
        row = _Row(
            Demand(means[index], dispersions[index], is_counted > 0, normal_quantiles),
            quantities[index],
            lives[index],
            are_lifo[index] > 0.0,
            is_lost > 0,
            advanced(lead_times, index * lead_time_count),
            advanced(chances, index * lead_time_count),
            lead_time_count,
        )
        points[index], found = _delivering(row, points[index], 1.0 - fill_rates[index])
        fill_rates[index] = 1.0 - found.short
        held[index] = found.held
        orders[index] = found.orders
        wastes[index] = found.waste
    return 0
