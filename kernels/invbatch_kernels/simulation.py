"""The reorder point that delivers a fill rate under lost sales, by simulating the policy on a vector of paths.

Time is counted in reviews. An order comes part of the way through one, which splits that review's demand in two.
Every run draws the same demand, so the answer depends on the row alone.
"""

import math
from typing import NamedTuple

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
    positions,
    spread,
    store,
    total,
)
from .layout import LONGEST_SIMULATED_LEAD_TIME, QUANTILES, WIDTH

# Reviews on each path. The first leaves an error of some 0.2 points in a fill rate, and the second half that.
_GLANCE, _CLOSE_LOOK = 512, 2048
_SETTLING = 64  # Reviews that are not counted, beyond two lead times and two cycles.
_NEAR_ENOUGH = 0.006  # With that error, such a miss is still under a point.
_ON_TARGET = 0.001
_HALVINGS = 12  # Enough to place the reorder point just past a jump in the fill rate.
_LEAST_SHAPE = 0.1  # The cube is no gamma below this, and such a sliver of a review hardly matters.
_STRIDE = 13  # Odd, so that it visits every vector of a table in turn.
_MULTIPLIER, _INCREMENT, _MODULUS = 1664525, 1013904223, 1 << 32  # A linear congruential generator.
_tables, _pipeline = local_floats(2 * (QUANTILES + WIDTH)), local_floats((LONGEST_SIMULATED_LEAD_TIME + 1) * WIDTH)


class _Row(NamedTuple):
    before: Pointer  # Equally likely demands, from a review until its delivery.
    after: Pointer
    pipeline: Pointer
    delay: int  # Whole reviews that an order takes.
    quantity: float
    settling: int
    is_counted: bool


@compiled
def _place(rank: int) -> int:
    """Where a quantile stands, so that any vector of the table runs from low demand to high, and round again."""
    steps = QUANTILES // WIDTH
    return rank % steps * WIDTH + rank // steps


@compiled
def _tabulate_gamma(table: Pointer, mean: float, dispersion: float, normal_quantiles: Pointer) -> None:
    """By Wilson and Hilferty's cube, scaled to keep the mean."""
    ninth, summed = 1.0 / (9.0 * max(mean / dispersion, _LEAST_SHAPE)), 0.0
    for rank in range(QUANTILES):
        root = max(1.0 - ninth + math.sqrt(ninth) * normal_quantiles[rank], 0.0)
        table[_place(rank)] = root * root * root
        summed += root * root * root
    for first in range(0, QUANTILES, WIDTH):
        store(table, first, load(table, first) * (mean * QUANTILES / summed))


@compiled
def _tabulate_counts(table: Pointer, mean: float, dispersion: float) -> None:
    """Poisson or negative binomial. The masses are kept as logs, since the first can be too small for a double."""
    excess, growth = dispersion - 1.0, 1.0 - 1.0 / dispersion
    log_mass = -mean * (math.log1p(excess) / excess if excess > 1e-9 else 1.0)
    units, chance = 0, math.exp(log_mass)
    for rank in range(QUANTILES):
        while chance * QUANTILES < rank + 0.5:
            log_mass += math.log((mean * (1.0 - growth) + growth * units) / (units + 1))
            units, chance = units + 1, chance + math.exp(log_mass)
        table[_place(rank)] = units


@compiled
def _drawn(table: Pointer, turn: int, state: int) -> tuple[Lanes, int]:
    """Chance decides which path gets which demand, while every demand comes equally often."""
    state = (state * _MULTIPLIER + _INCREMENT) & (_MODULUS - 1)
    return load(table, (turn * _STRIDE * WIDTH & (QUANTILES - 1)) + (state * WIDTH >> 32)), state


@compiled
def _fill_rate(row: _Row, reorder_point: float, reviews: int) -> float:
    quantity, per_lot = row.quantity, 1.0 / row.quantity
    shelf = reorder_point + quantity * (positions() + 1.0) * (1.0 / WIDTH)
    shelf = floor(shelf) if row.is_counted else shelf
    lots_coming, asked, lost, state, slot = spread(0.0), spread(0.0), spread(0.0), 0, 0
    for index in range(row.delay + 1):
        store(row.pipeline, index * WIDTH, spread(0.0))
    for review in range(-row.settling, reviews):
        if review == 0:
            asked, lost = spread(0.0), spread(0.0)
        lots = maximum(floor((reorder_point - shelf) * per_lot + 1e-9) + 1.0 - lots_coming, 0.0)
        store(row.pipeline, slot * WIDTH, lots)
        slot = 0 if slot == row.delay else slot + 1
        arriving = load(row.pipeline, slot * WIDTH)
        early, state = _drawn(row.before, review, state)
        late, state = _drawn(row.after, -review, state)
        stocked = maximum(shelf - early, 0.0) + arriving * quantity
        lost += early - minimum(early, shelf) + maximum(late - stocked, 0.0)
        shelf, lots_coming, asked = maximum(stocked - late, 0.0), lots_coming + lots - arriving, asked + early + late
    return 1.0 - total(lost) / total(asked)


@compiled
def _delivering(row: _Row, planned_point: float, planned_fill: float, reach: float) -> float:
    """Where the fill rate jumps past the plan's, this takes the side that keeps the promise."""
    at_a_glance = _fill_rate(row, planned_point, _GLANCE)
    miss = at_a_glance - planned_fill
    if abs(miss) > _NEAR_ENOUGH:
        miss = _fill_rate(row, planned_point, _CLOSE_LOOK) - planned_fill
    if abs(miss) <= _NEAR_ENOUGH:
        return planned_point
    low, low_miss, high, high_miss = planned_point, miss, planned_point + reach, math.inf
    if miss > 0.0:
        low, low_miss, high, high_miss = max(planned_point - reach, 0.0), -math.inf, planned_point, miss
    for _ in range(_HALVINGS):
        middle = math.floor(0.5 * (low + high)) if row.is_counted else 0.5 * (low + high)
        if middle == low or min(high_miss, -low_miss) < _ON_TARGET:
            break
        found = miss + _fill_rate(row, middle, _GLANCE) - at_a_glance  # Glances share their error.
        if found < 0.0:
            low, low_miss = middle, found
        else:
            high, high_miss = middle, found
    if -low_miss < min(high_miss, _NEAR_ENOUGH):
        return low
    return planned_point if 0.0 < miss < high_miss + _ON_TARGET else high


@entry_point
def reorder_points(
    means: Floats,
    dispersions: Floats,
    lead_times: Floats,
    quantities: Floats,
    fill_rates: Floats,
    count: int,
    is_counted: int,
    normal_quantiles: Floats,
    points: Floats,
) -> int:
    """Move each of `points` that misses its fill rate. `means` are of one review's demand."""
    before, pipeline = _tables(), _pipeline()
    after = advanced(before, QUANTILES + WIDTH)
    for index in range(count):
        mean, dispersion, lead_time, quantity = means[index], dispersions[index], lead_times[index], quantities[index]
        delay = int(lead_time + 1e-9)
        early = max(lead_time - delay, 0.0)
        for table, share in ((before, early), (after, 1.0 - early)):
            if is_counted:
                _tabulate_counts(table, mean * share, dispersion)
            else:
                _tabulate_gamma(table, mean * share, dispersion, normal_quantiles)
            store(table, QUANTILES, load(table, 0))
        settling = _SETTLING + 2 * int(lead_time + quantity / mean)
        row = _Row(before, after, pipeline, delay, quantity, settling, is_counted > 0)
        reach = math.ceil(quantity + mean * (1.0 + 0.1 * lead_time))
        points[index] = _delivering(row, points[index], fill_rates[index], reach)
    return 0
