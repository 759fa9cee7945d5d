"""The reorder point that delivers a fill rate under lost sales, by simulating the policy on a vector of paths.

Time is counted in reviews. An order comes part of the way through one, which splits that review's demand in two.
Each possible lead time has a run of its own, as the model mixes them. Every run makes the same draws, so the answer
depends on the row alone.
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
    not_inlined,
    positions,
    spread,
    store,
    total,
)
from .layout import LONGEST_SIMULATED_LEAD_TIME, QUANTILES, WIDTH
from .special import log_chance_of_none

# Reviews on each path. The first leaves an error of some 0.2 points in a fill rate, and the second half that.
_GLANCE, _CLOSE_LOOK = 512, 2048
_SETTLING = 64  # Reviews that are not counted, beyond two lead times and two cycles.
_NEAR_ENOUGH = 0.006  # With that error, such a miss is still under a point.
_ON_TARGET = 0.001
_LARGEST_MOVE = 0.1  # Of the reorder point, beyond a lot and a review's demand.
_HALVINGS = 12  # Enough to place the reorder point just past a jump in the fill rate.
_LEAST_SHAPE = 0.1  # The cube is no gamma below this, and such a sliver of a review hardly matters.
_INSTANT = 1e-9  # Of a review: rounding, in a lead time that is a whole number of them.
_RARE = 1e-4  # A lead time less likely than this cannot move the fill rate by more.
_VECTORS = QUANTILES // WIDTH
_STRIDE = 13  # Odd, so that it visits every vector of a table in turn.
_MULTIPLIER, _INCREMENT, _MODULUS = 1664525, 1013904223, 1 << 32  # A linear congruential generator.
_tables, _pipeline = local_floats(2 * (QUANTILES + WIDTH)), local_floats((LONGEST_SIMULATED_LEAD_TIME + 1) * WIDTH)


class _Row(NamedTuple):
    mean: float  # Of one review's demand.
    dispersion: float
    quantity: float
    lead_times: Pointer
    chances: Pointer
    lead_time_count: int
    is_counted: bool
    normal_quantiles: Pointer


@compiled
def _place(rank: int) -> int:
    """Where a quantile stands, so that any vector of the table runs from low demand to high, and round again."""
    return rank % _VECTORS * WIDTH + rank // _VECTORS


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
    log_mass = log_chance_of_none(mean, excess)
    units, chance = 0, math.exp(log_mass)
    for rank in range(QUANTILES):
        while chance * QUANTILES < rank + 0.5:
            log_mass += math.log((mean * (1.0 - growth) + growth * units) / (units + 1))
            units, chance = units + 1, chance + math.exp(log_mass)
        table[_place(rank)] = units


@compiled
def _tabulate(table: Pointer, row: _Row, time: float) -> None:
    """Equally likely demands over some time."""
    if time < _INSTANT:
        for first in range(0, QUANTILES, WIDTH):
            store(table, first, spread(0.0))
    elif row.is_counted:
        _tabulate_counts(table, row.mean * time, row.dispersion)
    else:
        _tabulate_gamma(table, row.mean * time, row.dispersion, row.normal_quantiles)
    store(table, QUANTILES, load(table, 0))


@compiled
def _drawn(table: Pointer, turn: int, state: int) -> tuple[Lanes, int]:
    """Chance decides which path gets which demand, while every demand comes equally often."""
    state = (state * _MULTIPLIER + _INCREMENT) & (_MODULUS - 1)
    return load(table, (turn * _STRIDE * WIDTH & (QUANTILES - 1)) + (state * WIDTH >> 32)), state


@not_inlined
def _share_lost(row: _Row, reorder_point: float, lead_time: float, reviews: int) -> float:
    before, pipeline, delay = _tables(), _pipeline(), int(lead_time + _INSTANT)
    after, quantity, per_lot = advanced(before, QUANTILES + WIDTH), row.quantity, 1.0 / row.quantity
    _tabulate(before, row, lead_time - delay)
    _tabulate(after, row, 1.0 + delay - lead_time)
    shelf = reorder_point + quantity * (positions() + 1.0) * (1.0 / WIDTH)
    shelf = floor(shelf) if row.is_counted else shelf
    lots_coming, asked, lost, state, slot = spread(0.0), spread(0.0), spread(0.0), 0, 0
    for index in range(delay + 1):
        store(pipeline, index * WIDTH, spread(0.0))
    for review in range(-_SETTLING - 2 * int(lead_time + quantity / row.mean), reviews):
        if review == 0:
            asked, lost = spread(0.0), spread(0.0)
        lots = maximum(floor((reorder_point - shelf) * per_lot + 1e-9) + 1.0 - lots_coming, 0.0)
        store(pipeline, slot * WIDTH, lots)
        slot = 0 if slot == delay else slot + 1
        arriving = load(pipeline, slot * WIDTH)
        early, state = _drawn(before, review, state)
        late, state = _drawn(after, -review, state)
        stocked = maximum(shelf - early, 0.0) + arriving * quantity
        lost += early - minimum(early, shelf) + maximum(late - stocked, 0.0)
        shelf, lots_coming, asked = maximum(stocked - late, 0.0), lots_coming + lots - arriving, asked + early + late
    return total(lost) / total(asked)


@compiled
def _fill_rate(row: _Row, reorder_point: float, reviews: int) -> float:
    fill_rate = 1.0
    for index in range(row.lead_time_count):
        chance = row.chances[index]
        if chance > _RARE:
            rounds = math.ceil(reviews * chance / _VECTORS)
            fill_rate -= chance * _share_lost(row, reorder_point, row.lead_times[index], rounds * _VECTORS)
    return fill_rate


@compiled
def _delivering(row: _Row, planned_point: float, planned_fill: float) -> float:
    """Where the fill rate jumps past the plan's, this takes the side that keeps the promise."""
    at_a_glance = _fill_rate(row, planned_point, _GLANCE)
    miss = at_a_glance - planned_fill
    if abs(miss) > _NEAR_ENOUGH:
        miss = _fill_rate(row, planned_point, _CLOSE_LOOK) - planned_fill
    if abs(miss) <= _NEAR_ENOUGH:
        return planned_point
    reach = math.ceil(row.quantity + row.mean + _LARGEST_MOVE * planned_point)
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
    quantities: Floats,
    fill_rates: Floats,
    lead_times: Floats,
    chances: Floats,
    lead_time_count: int,
    count: int,
    is_counted: int,
    normal_quantiles: Floats,
    points: Floats,
) -> int:
    """Move each of `points` that misses its fill rate. A row's lead times stand together, and so do their chances."""
    for index in range(count):
        row = _Row(
            means[index],
            dispersions[index],
            quantities[index],
            advanced(lead_times, index * lead_time_count),
            advanced(chances, index * lead_time_count),
            lead_time_count,
            is_counted > 0,
            normal_quantiles,
        )
        points[index] = _delivering(row, points[index], fill_rates[index])
    return 0
