"""Whole lots at every review, for Poisson and negative binomial demand. The protection is the reorder point s.

A is the cost of an order, h the holding cost, b the backorder cost, p the shortage cost, L the lead time, R the
review period and Q the lot. X(t) is the demand over a time t. After a review the position Y is uniform on
s + 1 .. s + Q.

    owed(t) = E max(X(t) - Y, 0)        held(t) = E max(Y - X(t), 0)
"""

import math
from typing import NamedTuple

from ..contract import CLOSE_RACE, Choice, Measures, Outcome, Policy, rigid
from ..lanes import (
    Lanes,
    Mask,
    Pointer,
    advanced,
    any_of,
    compiled,
    lane,
    least,
    load,
    maximum,
    minimum,
    positions,
    spread,
    store,
    where,
)
from ..layout import MOST_COUNTED, MOST_LEAD_TIMES, WIDTH
from ..rows import Rows, lead_time, lead_time_count

_TABLE = 2 * MOST_COUNTED + 200  # Not a multiple of 512, or the tables would share cache sets.
_REORDER_POINTS = MOST_COUNTED + 72
_CHUNK = 16
_STATE = 6
_RESULTS = 8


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
    min_quantity: Lanes
    max_quantity: Lanes
    pack_size: Lanes
    min_protection: Lanes
    max_protection: Lanes


class PricedCosts(NamedTuple):
    """One row's numbers, with prices added to its costs."""

    demand: float
    review: float
    lead_demand: float
    growth: float  # 1 - 1 / dispersion
    per_order: float
    holding: float
    owing: float
    shortage: float
    peak: float
    safety: float
    lot: float
    most_short: float


class Tables(NamedTuple):
    """Indexed by position y, except that the two running sums cover the positions below their index."""

    owed_opening: Pointer
    owed_closing: Pointer
    owed_review: Pointer
    cost: Pointer
    cost_sum: Pointer
    short_sum: Pointer
    peak_charge: Pointer
    by_reorder_point: (
        Pointer  # Four arrays: the cost and lot of each reorder point's best policy, and of its second best.
    )
    states: Pointer
    results: Pointer


@compiled
def _tables(workspace: Pointer) -> Tables:
    return Tables(
        advanced(workspace, 0),
        advanced(workspace, _TABLE),
        advanced(workspace, 2 * _TABLE),
        advanced(workspace, 3 * _TABLE),
        advanced(workspace, 4 * _TABLE),
        advanced(workspace, 5 * _TABLE),
        advanced(workspace, 6 * _TABLE),
        advanced(workspace, 7 * _TABLE),
        advanced(workspace, 7 * _TABLE + 4 * _REORDER_POINTS),
        advanced(workspace, 7 * _TABLE + 4 * _REORDER_POINTS + _STATE * (2 * MOST_LEAD_TIMES + 1)),
    )


@compiled
def _priced_costs(item: Item, prices: Measures, row: int) -> PricedCosts:
    demand = lane(item.demand, row)
    return PricedCosts(
        demand=demand,
        review=lane(item.review_period, row),
        lead_demand=demand * lane(item.lead_time, row),
        growth=1.0 - 1.0 / lane(item.dispersion, row),
        per_order=lane(item.order_cost + prices.orders, row),
        holding=lane(item.holding_cost + prices.average_stock, row),
        owing=lane(item.backorder_cost, row),
        shortage=lane(item.shortage_cost + prices.shortage, row),
        peak=lane(prices.peak_stock, row),
        safety=lane(prices.safety_stock, row),
        lot=lane(prices.order_quantity + 0.5 * prices.cycle_stock, row),
        most_short=demand * lane(item.short_share, row),
    )


@compiled
def _begin(state: Pointer, priced: PricedCosts, time: float, probability: float) -> None:
    """Start the recurrence for the demand over some time."""
    mean, growth = priced.demand * time, priced.growth
    log_none = -mean if growth < 1e-9 else mean * (1.0 - growth) / growth * math.log1p(-growth)
    state[0], state[1] = mean, probability
    # A chance of no demand too small for a double is carried with a deficit in its exponent.
    state[2], state[3] = math.exp(max(log_none, -600.0)), max(-600.0 - log_none, 0.0)
    state[4], state[5] = 1.0, mean


@compiled
def _continue(state: Pointer, growth: float, owed: Pointer, first: int) -> None:
    """Add a chunk of E max(X - y, 0) to a table."""
    mean, probability, mass, deficit, tail, loss = state[0], state[1], state[2], state[3], state[4], state[5]
    if loss == 0.0:
        return
    for position in range(first, first + _CHUNK):
        owed[position] += probability * loss
        tail -= mass
        loss = max(loss - tail, 0.0)
        mass *= (mean * (1.0 - growth) + growth * position) / (position + 1)
    if deficit > 0.0 and mass > 1e-260:
        shift = min(deficit, math.log(mass) + 600.0)
        mass, deficit = mass * math.exp(-shift), deficit - shift
    if first > mean and mass < 1e-17 * min(mean, 1.0) * (1.0 - growth):
        loss = 0.0
    state[2], state[3], state[4], state[5] = mass, deficit, tail, loss


@compiled
def _short(tables: Tables, priced: PricedCosts, position: int) -> float:
    if priced.review > 0.0:
        return max(tables.owed_closing[position] - tables.owed_opening[position], 0.0) * (1.0 / priced.review)
    if position == 0:
        return priced.demand
    return priced.demand * (tables.owed_opening[position - 1] - tables.owed_opening[position])


@compiled
def _held(tables: Tables, priced: PricedCosts, position: int) -> tuple[float, float]:
    """The stock held and the stock owed, on the mean of a period's opening and closing."""
    owed = 0.5 * (tables.owed_opening[position] + tables.owed_closing[position])
    return max(position - priced.lead_demand - 0.5 * priced.demand * priced.review + owed, 0.0), owed


@compiled
def _peak(tables: Tables, priced: PricedCosts, position: int) -> float:
    return max(position - priced.lead_demand + tables.owed_opening[position], 0.0)


@compiled
def _orders(tables: Tables, priced: PricedCosts, quantity: int) -> float:
    if priced.review == 0.0:
        return priced.demand / quantity
    return (priced.demand * priced.review - tables.owed_review[quantity]) / (quantity * priced.review)


@compiled
def _extend(tables: Tables, priced: PricedCosts, lead_times: int, first: int) -> int:
    """Tabulate one more chunk, and return the new length."""
    for position in range(first, first + _CHUNK):
        tables.owed_opening[position] = tables.owed_closing[position] = tables.owed_review[position] = 0.0
    for index in range(2 * lead_times + 1):
        owed = tables.owed_review if index == 0 else tables.owed_opening if index % 2 else tables.owed_closing
        _continue(advanced(tables.states, _STATE * index), priced.growth, owed, first)
    cost_sum, short_sum = tables.cost_sum[first], tables.short_sum[first]
    for position in range(first, first + _CHUNK):
        held, owed = _held(tables, priced, position)
        short = _short(tables, priced, position)
        cost = priced.holding * held + priced.owing * owed + priced.shortage * short
        cost_sum, short_sum = cost_sum + cost, short_sum + short
        tables.cost[position], tables.peak_charge[position] = cost, priced.peak * _peak(tables, priced, position)
        tables.cost_sum[position + 1], tables.short_sum[position + 1] = cost_sum, short_sum
    return first + _CHUNK


@compiled
def _highest_reorder_point(tables: Tables, priced: PricedCosts, lead_times: int) -> tuple[int, int]:
    """The position past which G only rises and the floor is met, and the length tabulated to prove it."""
    steepest = (
        priced.holding + priced.owing + priced.shortage * (1.0 / priced.review if priced.review else priced.demand)
    )
    length = 0
    while length < MOST_COUNTED:
        length = _extend(tables, priced, lead_times, length)
        tail = tables.owed_closing[length - 2] - tables.owed_closing[length - 1]
        if steepest * tail <= priced.holding and _short(tables, priced, length - 1) <= priced.most_short:
            break
    top = length - 1
    while top > 0 and tables.cost[top] >= tables.cost[top - 1] and _short(tables, priced, top) <= priced.most_short:
        top -= 1
    return top, length


@compiled
def _search(item: Item, tables: Tables, priced: PricedCosts, lead_times: int, row: int) -> tuple[int, int]:
    """Fill in the best two lots for each reorder point that could win, and return the lowest and highest."""
    top, length = _highest_reorder_point(tables, priced, lead_times)
    pack, smallest = int(lane(item.pack_size, row)), int(lane(item.min_quantity, row))
    largest = int(min(lane(item.max_quantity, row), MOST_COUNTED))
    lowest = math.ceil(lane(item.min_protection, row))
    highest = max(math.floor(min(lane(item.max_protection, row), top)), lowest)
    first, cutoff, dear = highest, math.inf, -1
    while highest >= lowest:
        base = max(highest - WIDTH + 1, lowest)
        reorder_points = positions() + base
        fixed = priced.safety * maximum(reorder_points - priced.lead_demand, 0.0)
        best, second, best_lot, second_lot = spread(math.inf), spread(math.inf), spread(1.0), spread(1.0)
        for tried, quantity in enumerate(range(smallest, largest + 1, pack)):
            while length <= base + quantity + WIDTH:
                length = _extend(tables, priced, lead_times, length)
            beside = fixed + load(tables.peak_charge, base + quantity) + priced.lot * quantity
            window = load(tables.cost_sum, base + quantity + 1) - load(tables.cost_sum, base + 1)
            cost = window * (1.0 / quantity) + beside + priced.per_order * _orders(tables, priced, quantity)
            allowed = cost
            if priced.most_short < math.inf:
                short = load(tables.short_sum, base + quantity + 1) - load(tables.short_sum, base + 1)
                allowed = where(short <= priced.most_short * quantity, cost, math.inf)
            second_lot = where(allowed < best, best_lot, where(allowed < second, quantity, second_lot))
            best_lot = where(allowed < best, quantity, best_lot)
            best, second = minimum(allowed, best), minimum(maximum(allowed, best), second)
            if tried % 4 == 3:
                # Once G rises, a larger lot only averages in costs of at least G at its top.
                cutoff = min(cutoff, least(maximum(second, best * (1.0 + CLOSE_RACE))))
                bound = minimum(cost, load(tables.cost, base + quantity) + beside)
                if not any_of((reorder_points <= highest) & ((reorder_points + quantity < top) | (bound < cutoff))):
                    break
        for field, values in enumerate((best, best_lot, second, second_lot)):
            at = field * _REORDER_POINTS + base + 1
            store(
                tables.by_reorder_point, at, where(reorder_points <= highest, values, load(tables.by_reorder_point, at))
            )
        highest = base - 1
        # Positions up to `dear` each cost more than the cutoff, so a policy does better without them.
        while dear < highest + smallest and dear + 1 < length and tables.cost[dear + 1] >= cutoff:
            dear += 1
        if highest < dear - smallest and (priced.safety == 0.0 or dear <= priced.lead_demand):
            break
    return highest + 1, first


@compiled
def _entry(tables: Tables, reorder_point: int, place: int) -> tuple[float, int, int]:
    """The priced cost, lot and reorder point of that reorder point's best policy, or of its second best."""
    at = 2 * place * _REORDER_POINTS + reorder_point + 1
    return tables.by_reorder_point[at], int(tables.by_reorder_point[at + _REORDER_POINTS]), reorder_point


@compiled
def _best_two(tables: Tables, lowest: int, highest: int) -> tuple[tuple[float, int, int], tuple[float, int, int]]:
    """As `with_distant_rival` does, it prefers a close rival in another basin to a neighbour."""
    best = _entry(tables, lowest, 0)
    for reorder_point in range(lowest + 1, highest + 1):
        best = _entry(tables, reorder_point, 0) if _entry(tables, reorder_point, 0)[0] < best[0] else best
    rival, distant = _entry(tables, best[2], 1), (math.inf, 1, lowest)
    for direction in (-1, 1):
        ridge = best[0]
        for reorder_point in range(best[2] + direction, lowest - 1 if direction < 0 else highest + 1, direction):
            other = _entry(tables, reorder_point, 0)
            rival = other if other[0] < rival[0] else rival
            distant = other if other[0] < min(distant[0], ridge) and abs(reorder_point - best[2]) > 2 else distant
            ridge = max(ridge, other[0])
    return best, distant if distant[0] < best[0] * (1.0 + CLOSE_RACE) else rival


@compiled
def _record(
    tables: Tables, priced: PricedCosts, results: Pointer, cost: float, quantity: int, reorder_point: int
) -> None:
    """Keep what `assess` needs of a policy, while this row's tables stand."""
    held, owed, short = 0.0, 0.0, 0.0
    for position in range(reorder_point + 1, reorder_point + quantity + 1):
        stock = _held(tables, priced, position)
        held, owed, short = held + stock[0], owed + stock[1], short + _short(tables, priced, position)
    peak, orders = _peak(tables, priced, reorder_point + quantity), _orders(tables, priced, quantity)
    fields = (
        float(quantity),
        float(reorder_point),
        cost,
        held / quantity,
        owed / quantity,
        short / quantity,
        peak,
        orders,
    )
    for field, value in enumerate(fields):
        results[field * WIDTH] = value


@compiled
def _recorded(results: Pointer) -> Policy:
    return Policy(load(results, 0), load(results, WIDTH), load(results, 2 * WIDTH))


@compiled
def choose(item: Item, prices: Measures, rows: Rows) -> Choice:
    """Minimise the mean of G(Y), plus the priced cost of ordering and the prices of peak, lot and safety stock.

    G(y) is the priced cost of opening a period at position y. Each row tabulates it as far as needed, and then tries
    every s and Q that could win, a vector of reorder points at a time, so the minimum is exact.
    """
    tables, lead_times = _tables(rows.workspace), lead_time_count(rows)
    for row in range(WIDTH):
        priced = _priced_costs(item, prices, row)
        tables.cost_sum[0] = tables.short_sum[0] = 0.0
        _begin(tables.states, priced, priced.review, 1.0)
        for index in range(2 * lead_times):
            time, probability = lead_time(rows, index // 2)
            horizon = lane(time, row) + priced.review * (index % 2)
            _begin(advanced(tables.states, _STATE * (index + 1)), priced, horizon, lane(probability, row))
        lowest, highest = _search(item, tables, priced, lead_times, row)
        for place, (cost, quantity, reorder_point) in enumerate(_best_two(tables, lowest, highest)):
            _record(
                tables, priced, advanced(tables.results, place * _RESULTS * WIDTH + row), cost, quantity, reorder_point
            )
    return Choice(_recorded(tables.results), _recorded(advanced(tables.results, _RESULTS * WIDTH)), spread(math.inf))


@compiled
def _field(results: Pointer, is_best: Mask, field: int) -> Lanes:
    return where(is_best, load(results, field * WIDTH), load(results, (_RESULTS + field) * WIDTH))


@compiled
def assess(item: Item, prices: Measures, rows: Rows, quantity: Lanes, reorder_point: Lanes) -> Outcome:
    """cost = A orders + h (held(L) + held(L + R)) / 2 + b (owed(L) + owed(L + R)) / 2 + p shortage.

    orders = E min(X(R), Q) / (Q R)        shortage = (owed(L + R) - owed(L)) / R
    """
    results = _tables(rows.workspace).results
    is_best = (quantity == load(results, 0)) & (reorder_point == load(results, WIDTH))
    held, owed, short = _field(results, is_best, 3), _field(results, is_best, 4), _field(results, is_best, 5)
    peak, orders = _field(results, is_best, 6), _field(results, is_best, 7)
    safety = maximum(reorder_point - item.demand * item.lead_time, 0.0)
    return Outcome(
        measures=Measures(quantity, peak, held, 0.5 * quantity, safety, orders, short, spread(0.0)),
        cost_ordering=item.order_cost * orders,
        cost_holding=item.holding_cost * held,
        cost_shortage=item.shortage_cost * short + item.backorder_cost * owed,
        reorder_point=reorder_point,
        along_quantity=rigid(),
        along_protection=rigid(),
    )
