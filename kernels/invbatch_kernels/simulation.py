"""What a policy delivers under lost sales, by simulating it on a vector of paths.

Time is counted in reviews. An order comes part of the way through one, which splits that review's demand in two.
Each possible lead time has a run of its own, as the model mixes them.
"""

import math
from typing import NamedTuple

from . import lanes, stock
from .draws import INSTANT, TABLE, VECTORS, Demand, drawn, tabulate, total_of
from .lanes import (
    Floats,
    Pointer,
    advanced,
    compiled,
    entry_point,
    floor,
    load,
    local_floats,
    minimum,
    multiply_add,
    not_inlined,
    positions,
    spread,
    store,
    total,
)
from .layout import LONGEST_SIMULATED_LEAD_TIME, WIDTH

# Reviews on each path. The first leaves an error of some 0.2 points in a fill rate, and the second half that.
_SHORT_RUN = 512
_LONG_RUN = 2048
_SETTLING = 64  # Reviews that are not counted, beyond two lead times and two cycles.
_CLOSE = 0.004  # A short run that differs from the plan by more is worth a long one.
_NEAR_ENOUGH = 0.01  # A factor can make up for a smaller miss, and the search then moves the row.
_ON_TARGET = 0.001
_LARGEST_MOVE = 0.1  # Of the reorder point, beyond a lot and a review's demand.
_HALVINGS = 12  # Enough to place the reorder point just past a jump in the fill rate.
_RARE = 1e-4  # A lead time less likely than this cannot move the fill rate by more.
_TABULATED = 2 * TABLE  # Where the lead time stands that the two tables of demand were made for.
_tables = local_floats(_TABULATED + 1)
_pipeline = local_floats((LONGEST_SIMULATED_LEAD_TIME + 1) * WIDTH)

_sell = compiled(stock.sell)
_lots_to_order = compiled(stock.lots_to_order)


class _Result(NamedTuple):
    fill_rate: float
    held: float  # The mean of the stock just before and just after the time of a delivery.
    orders: float  # Per review.


class _Row(NamedTuple):
    demand: Demand
    quantity: float
    lead_times: Pointer
    chances: Pointer
    lead_time_count: int
    tables: Pointer


@not_inlined
def _run(row: _Row, reorder_point: float, lead_time: float, reviews: int) -> _Result:
    before = row.tables
    after = advanced(before, TABLE)
    delay = int(lead_time + INSTANT)
    if row.tables[_TABULATED] != lead_time:
        tabulate(before, row.demand, lead_time - delay)
        tabulate(after, row.demand, 1.0 + delay - lead_time)
        row.tables[_TABULATED] = lead_time
    pipeline = _pipeline()
    for index in range(delay + 1):
        store(pipeline, index * WIDTH, spread(0.0))
    net = reorder_point + row.quantity * (positions() + 1.0) * (1.0 / WIDTH)
    position = net = floor(net) if row.demand.is_counted else net
    sold = held = orders = spread(0.0)
    state = slot = 0
    for review in range(-_SETTLING - 2 * int(lead_time + row.quantity / row.demand.mean), reviews):
        if review == 0:
            sold = held = orders = spread(0.0)
        lots = _lots_to_order(lanes, position, spread(reorder_point), spread(row.quantity))
        orders += minimum(lots, 1.0)
        position += lots * row.quantity
        store(pipeline, slot * WIDTH, lots * row.quantity)
        slot = 0 if slot == delay else slot + 1
        early, state = drawn(before, review, state)
        net, sold_early = _sell(lanes, net, early, True)
        arriving = load(pipeline, slot * WIDTH)
        held += multiply_add(arriving, 0.5, net)
        late, state = drawn(after, -review, state)
        net, sold_late = _sell(lanes, net + arriving, late, True)
        sold += sold_early + sold_late
        position -= sold_early + sold_late
    asked = (total_of(before) + total_of(after)) * (reviews / VECTORS)
    return _Result(min(total(sold) / asked, 1.0), total(held) / (WIDTH * reviews), total(orders) / (WIDTH * reviews))


@compiled
def _simulate(row: _Row, reorder_point: float, reviews: int) -> _Result:
    lost = held = orders = weight = 0.0
    for index in range(row.lead_time_count):
        chance = row.chances[index]
        if chance > _RARE:
            found = _run(row, reorder_point, row.lead_times[index], math.ceil(reviews * chance / VECTORS) * VECTORS)
            lost += chance * (1.0 - found.fill_rate)
            held += chance * found.held
            orders += chance * found.orders
            weight += chance
    return _Result(1.0 - lost / weight, held / weight, orders / weight)


@compiled
def _delivering(row: _Row, planned_point: float, planned_fill: float, miss: float, short_run_error: float) -> float:
    """The reorder point that has the planned fill rate. Where that jumps, the side that keeps the promise."""
    reach = math.ceil(row.quantity + row.demand.mean + _LARGEST_MOVE * planned_point)
    low = planned_point if miss < 0.0 else max(planned_point - reach, 0.0)
    high = planned_point + reach if miss < 0.0 else planned_point
    low_miss = miss if miss < 0.0 else -math.inf
    high_miss = math.inf if miss < 0.0 else miss
    for _ in range(_HALVINGS):
        middle = math.floor(0.5 * (low + high)) if row.demand.is_counted else 0.5 * (low + high)
        if middle == low or min(high_miss, -low_miss) < _ON_TARGET:
            break
        found = _simulate(row, middle, _SHORT_RUN).fill_rate - short_run_error - planned_fill
        if found < 0.0:
            low = middle
            low_miss = found
        else:
            high = middle
            high_miss = found
    if -low_miss < min(high_miss, _NEAR_ENOUGH):
        return low
    return planned_point if 0.0 < miss < high_miss + _ON_TARGET else high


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
    points: Floats,
    fill_rates: Floats,
    held: Floats,
    orders: Floats,
) -> int:
    """Write each policy's fill rate, stock and orders per review.

    A row's lead times stand together, and so do their chances.
    `fill_rates` comes with the planned ones. A reorder point that clearly misses its own is first moved to meet it.
    """
    tables = _tables()
    for index in range(count):
        tables[_TABULATED] = -1.0
        row = _Row(
            Demand(means[index], dispersions[index], is_counted > 0, normal_quantiles),
            quantities[index],
            advanced(lead_times, index * lead_time_count),
            advanced(chances, index * lead_time_count),
            lead_time_count,
            tables,
        )
        planned_fill = fill_rates[index]
        found = first = _simulate(row, points[index], _SHORT_RUN)
        if not abs(first.fill_rate - planned_fill) <= _CLOSE:
            found = _simulate(row, points[index], _LONG_RUN)
        miss = found.fill_rate - planned_fill
        if math.fabs(miss) > _NEAR_ENOUGH:
            moved = _delivering(row, points[index], planned_fill, miss, first.fill_rate - found.fill_rate)
            if moved != points[index]:
                points[index] = moved
                found = _simulate(row, moved, _LONG_RUN)
        fill_rates[index] = found.fill_rate
        held[index] = found.held
        orders[index] = found.orders
    return 0
