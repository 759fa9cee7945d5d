"""Whole lots at every review, for Poisson and negative binomial demand. The protection is the reorder point s.

A is the cost of an order, h the holding cost, b the backorder cost, p the shortage cost, L the lead time, R the
review period and Q the lot. X(t) is the demand over a time t. After a review the position Y is uniform on
s + 1 .. s + Q.

    owed(t) = E max(X(t) - Y, 0)        held(t) = E max(Y - X(t), 0)
"""

import math
from typing import NamedTuple

from ..contract import CLOSE_RACE, Choice, Measures, Outcome, Policy, carrying_cost, orderable, rigid
from ..lanes import Lanes, Pointer, advanced, any_of, compiled, lane, load, maximum, minimum, spread, sqrt, where
from ..layout import MOST_COUNTED, WIDTH
from ..rows import Rows, lead_time, lead_time_count, tier_count
from .count_search import REORDER_POINTS, Row, lost_at, lots_ordered, search
from .count_tables import ROOM, Tables, begin_row, begin_vector, place, tables_in
from .lost_sales import Pace, orders_spared
from .waste import Shelf, held_scale, most_short, scaled_prices, short_anyway, short_scale, wasted, with_short_anyway

# What is kept of a policy, a vector each.
_QUANTITY, _POINT, _COST, _HELD, _OWED, _SHORT, _PEAK, _ORDERS, _GONE, _RECORD = range(0, 10 * WIDTH, WIDTH)
_SHORT_LIFE = 12.0  # Covers.

Entry = tuple[float, int, int]  # A priced cost, a lot and a reorder point.


class Item(NamedTuple):
    demand: Lanes
    order_cost: Lanes
    holding_cost: Lanes
    backorder_cost: Lanes
    shortage_cost: Lanes
    dispersion: Lanes  # Variance over mean; 1 is Poisson.
    review_period: Lanes
    lead_time: Lanes
    short_share: Lanes
    is_lost: Lanes
    lost_factor: Lanes  # With these seven, a simulation corrects the forms of `lost_sales` and `waste`.
    held_factor: Lanes
    orders_factor: Lanes
    waste_factor: Lanes
    waste_tilt: Lanes
    simulated_lot: Lanes
    simulated_point: Lanes
    shelf_life: Lanes
    is_lifo: Lanes
    waste_cost: Lanes
    open_share: Lanes  # Of the time. It is below 1 if the life ends before the next delivery can come.
    min_quantity: Lanes
    max_quantity: Lanes
    pack_size: Lanes
    min_protection: Lanes
    max_protection: Lanes
    near_protection: Lanes  # If above 0, `rsq_gamma` searches only the basin that has this reorder point.


@compiled
def overall_dispersion(item: Item, rows: Rows) -> Lanes:
    """Return the dispersion of demand over lead time and review, with the lead time's own variance."""
    variance = spread(0.0)
    for index in range(lead_time_count(rows)):
        time, probability = lead_time(rows, index)
        variance += probability * (time - item.lead_time) * (time - item.lead_time)
    return item.dispersion + maximum(item.demand * variance / (item.lead_time + item.review_period), 0.0)


@compiled
def order_price(item: Item, prices: Measures) -> Lanes:
    """Return the priced cost of one order, as the formulas count them."""
    return (item.order_cost + prices.orders) * item.orders_factor


@compiled
def shelf_of(item: Item, step: float) -> Shelf:
    """Return an item as the formula for waste takes it."""
    return Shelf(
        item.demand,
        item.lead_time,
        item.review_period,
        item.dispersion,
        spread(step),
        item.shelf_life,
        item.is_lifo,
        item.is_lost,
        item.waste_factor,
        item.waste_tilt,
        item.simulated_lot,
        item.simulated_point,
    )


@compiled
def waste_at(item: Item, step: float, reorder_point: Lanes, quantity: Lanes) -> Lanes:
    """Return the units that a policy throws away in each period, which are none without a shelf life."""
    perishes = (item.shelf_life < math.inf) & ((reorder_point >= 0.0) | (item.is_lost == 0.0))
    if not any_of(perishes):
        return spread(0.0)
    return where(perishes, wasted(shelf_of(item, step), reorder_point, quantity), 0.0)


@compiled
def pace_of(item: Item) -> Pace:
    """Return an item's demand and timing as the lost-sales formulas take them."""
    unit = minimum(item.pack_size, 1.0)
    return Pace(
        item.demand, item.lead_time, item.review_period, item.dispersion, unit, item.lost_factor, item.held_factor
    )


@compiled
def guessed_lot(item: Item, prices: Measures, dispersion: Lanes) -> Lanes:
    """Return the economic lot, and a little more for the shortages that a longer cycle spares."""
    economic = sqrt(
        item.demand * (item.order_cost + prices.orders) / carrying_cost(item.holding_cost, prices, spread(1.0))
    )
    deviation = sqrt(dispersion * item.demand * (item.lead_time + item.review_period))
    return economic + minimum(0.7 * deviation, 0.5 * economic)


@compiled
def _row(item: Item, prices: Measures, guess: Lanes, index: int) -> Row:
    demand = lane(item.demand, index)
    time = lane(item.lead_time, index)
    pack = int(lane(item.pack_size, index))
    largest = int(min(lane(item.max_quantity, index), max(MOST_COUNTED // pack * pack, lane(item.min_quantity, index))))
    lost_factor = lane(item.lost_factor, index)
    held_factor = lane(item.held_factor, index)
    timing = demand, time, lane(item.review_period, index), lane(item.dispersion, index), 1.0
    is_lost = lane(item.is_lost, 0) > 0.0
    caution = max(lost_factor, 1.0) / min(held_factor, 1.0) if is_lost else 1.0
    is_rough = lane(item.shelf_life, index) <= _SHORT_LIFE * (time + lane(item.review_period, index))
    factors = lost_factor, held_factor
    life = lane(item.shelf_life, index), lane(item.is_lifo, index), 1.0 * is_lost, lane(item.waste_factor, index)
    tilt = lane(item.waste_tilt, index), lane(item.simulated_lot, index), lane(item.simulated_point, index)
    return Row(
        pace=Pace(*timing + factors),
        shelf=Shelf(*timing + life + tilt),
        wasting=lane(item.waste_cost + prices.waste, index),
        caution=caution,
        lead_demand=demand * time,
        per_order=lane(order_price(item, prices), index),
        holding=lane(item.holding_cost + prices.average_stock, index),
        owing=lane(item.backorder_cost, index),
        shortage=lane(item.shortage_cost + prices.shortage, index),
        peak=lane(prices.peak_stock, index),
        safety=lane(prices.safety_stock, index),
        lot=lane(prices.order_quantity + 0.5 * prices.cycle_stock, index),
        most_short=lane(most_short(item), index),
        pack=pack,
        smallest=int(lane(item.min_quantity, index)),
        largest=largest,
        guess=int(min(lane(guess, index), largest)),
        is_lost=is_lost,
        is_rough=is_rough,
    )


@compiled
def _entry(rankings: Pointer, reorder_point: int, rank: int) -> Entry:
    at = 2 * rank * REORDER_POINTS + reorder_point + 1
    return rankings[at], int(rankings[at + REORDER_POINTS]), reorder_point


@compiled
def _best_two(rankings: Pointer, lowest: int, highest: int, cutoff: float) -> tuple[Entry, Entry]:
    """As `with_distant_second_best` does, it prefers a close second best in another basin to a neighbour."""
    best = _entry(rankings, lowest, 0)
    for reorder_point in range(lowest + 1, highest + 1):
        best = _entry(rankings, reorder_point, 0) if _entry(rankings, reorder_point, 0)[0] < best[0] else best
    second_best = _entry(rankings, best[2], 1)
    distant = (math.inf, 1, lowest)
    for direction in (-1, 1):
        ridge = best[0]
        for reorder_point in range(best[2] + direction, lowest - 1 if direction < 0 else highest + 1, direction):
            other = _entry(rankings, reorder_point, 0)
            second_best = other if other[0] < second_best[0] else second_best
            distant = other if other[0] < min(distant[0], ridge) and abs(reorder_point - best[2]) > 2 else distant
            ridge = max(ridge, other[0])
    return best, distant if distant[0] < min(best[0] * (1.0 + CLOSE_RACE), cutoff) else second_best


@compiled
def _with_never_ordering(row: Row, best: Entry, second_best: Entry) -> tuple[Entry, Entry]:
    """Where sales are lost the position never falls to -1."""
    cost = row.shortage * row.pace.demand + row.lot * row.smallest if row.most_short == math.inf else math.inf
    never = cost, row.smallest, -1
    if cost < best[0]:
        return never, best
    return best, never if cost < max(second_best[0], best[0] * (1.0 + CLOSE_RACE)) else second_best


@compiled
def _record(tables: Tables, row: Row, record: Pointer, entry: Entry) -> None:
    """Keep what `assess` needs of a policy, while this row's tables stand."""
    cost, quantity, reorder_point = entry
    top = place(tables, reorder_point + quantity)
    bottom = place(tables, reorder_point)
    share = 1.0 / quantity
    owed = (tables.owed[bottom] - tables.owed[top]) * share
    short = (tables.short[bottom] - tables.short[top]) * share
    held = reorder_point + 0.5 * (quantity + 1 - row.pace.demand * row.pace.review) - row.lead_demand + owed
    peak = reorder_point + quantity - row.lead_demand + tables.lead_loss[top]
    orders = lots_ordered(tables, row, quantity) * share
    gone = 0.0
    if reorder_point + quantity == 0:  # Or rounding would leave some round-off in the stock.
        held = peak = 0.0
    if row.is_lost and reorder_point < 0:
        held = 0.0
        owed = 0.0
        short = row.pace.demand
        peak = 0.0
        orders = 0.0
    elif row.is_lost:
        lost = lost_at(tables, row, reorder_point, quantity)
        held = lane(lost.held, 0)
        owed = 0.0
        short = lane(lost.short, 0)
        peak = lane(lost.peak, 0)
        gone = lane(lost.gone, 0)
        orders -= short * lane(orders_spared(row.pace, spread(quantity)), 0)
    record[_QUANTITY] = quantity
    record[_POINT] = reorder_point
    record[_COST] = cost
    record[_GONE] = gone
    record[_HELD] = max(held, 0.0)
    record[_OWED] = max(owed, 0.0)
    record[_SHORT] = max(short, 0.0)
    record[_PEAK] = max(peak, 0.0)
    record[_ORDERS] = orders


@compiled
def _records(rows: Rows, tier: int) -> Pointer:
    """Of a tier's best policy, and then its second best."""
    return advanced(rows.workspace, ROOM + 4 * REORDER_POINTS + 2 * tier * _RECORD)


@compiled
def _recorded(record: Pointer) -> Policy:
    return Policy(load(record, _QUANTITY), load(record, _POINT), load(record, _COST))


@compiled
def choose(item: Item, true_prices: Measures, rows: Rows) -> Choice:
    """Minimise the mean of G(Y), plus the priced cost of ordering and the prices of peak, lot and safety stock.

    G(y) is the priced cost of opening a period at position y. `count_search` says how.
    """
    prices = scaled_prices(item, true_prices)
    tables = tables_in(rows.workspace)
    rankings = advanced(rows.workspace, ROOM)
    records = _records(rows, rows.tier)
    begin_vector(rows, item.demand, item.dispersion, item.review_period)
    guess = orderable(item, guessed_lot(item, prices, overall_dispersion(item, rows)) + 0.5 * item.pack_size, False)
    for index in range(WIDTH):
        row = _row(item, prices, guess, index)
        lowest = math.ceil(lane(item.min_protection, index))
        most = lane(item.max_protection, index)
        begin_row(
            tables,
            index,
            row.pace.demand,
            row.pace.dispersion,
            row.pace.review,
            row.holding + row.owing,
            row.shortage * row.caution,
        )
        best = second_best = math.inf, row.smallest, 0
        if most >= 0.0 or not row.is_lost:
            best, second_best = _best_two(rankings, *search(tables, row, rankings, max(lowest, row.is_lost - 1), most))
        if row.is_lost and lowest < 0:
            best, second_best = _with_never_ordering(row, best, second_best)
        for rank, entry in enumerate((best, second_best)):
            _record(tables, row, advanced(records, rank * _RECORD + index), entry)
    choice = Choice(_recorded(records), _recorded(advanced(records, _RECORD)), spread(math.inf))
    return with_short_anyway(item, true_prices, choice)


@compiled
def assess(item: Item, prices: Measures, rows: Rows, quantity: Lanes, reorder_point: Lanes) -> Outcome:
    """Return a policy's measures and costs.

    cost = A orders + h (held(L) + held(L + R)) / 2 + b (owed(L) + owed(L + R)) / 2 + p shortage.
    orders = E min(X(R), Q) / (Q R)        shortage = (owed(L + R) - owed(L)) / R
    """
    held = owed = short = peak = orders = gone = spread(0.0)
    for number in range(2 * tier_count(rows)):
        record = advanced(_records(rows, 0), number * _RECORD)
        is_it = (quantity == load(record, _QUANTITY)) & (reorder_point == load(record, _POINT))
        held = where(is_it, load(record, _HELD), held)
        owed = where(is_it, load(record, _OWED), owed)
        short = where(is_it, load(record, _SHORT), short)
        peak = where(is_it, load(record, _PEAK), peak)
        orders = where(is_it, load(record, _ORDERS), orders)
        gone = where(is_it, load(record, _GONE), gone)
    waste = waste_at(item, 1.0, reorder_point, quantity)
    orders = (orders + waste * orders_spared(pace_of(item), quantity)) * item.orders_factor
    held *= held_scale(item)
    short = short * short_scale(item) + short_anyway(item)
    safety = maximum(reorder_point - item.demand * item.lead_time, 0.0)
    return Outcome(
        measures=Measures(quantity, peak, held, 0.5 * quantity, safety, orders, short, gone, waste),
        cost_ordering=item.order_cost * orders,
        cost_holding=item.holding_cost * held,
        cost_shortage=item.shortage_cost * short + item.backorder_cost * owed,
        reorder_point=reorder_point,
        along_quantity=rigid(),
        along_protection=rigid(),
    )
