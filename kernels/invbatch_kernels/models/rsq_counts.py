"""Whole lots at every review, for Poisson and negative binomial demand. The level is the reorder point s.

With G(y) the priced cost of opening a period at position y, a policy costs the mean of G over s + 1 .. s + Q,
plus its ordering cost and the prices of its peak, lot and safety stock. Each row tabulates G as far as needed
and then tries every s and Q that could win, a vector of reorder points at a time, so the minimum is exact.
"""

import math
from typing import NamedTuple

from ..contract import CLOSE_RACE, Measures, Outcome, Podium, Policy, rigid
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
_LEVELS = MOST_COUNTED + 72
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
    min_level: Lanes
    max_level: Lanes


class Terms(NamedTuple):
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
    by_level: Pointer  # Four arrays: the cost and lot of each level's best policy, and of its second best.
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
        advanced(workspace, 7 * _TABLE + 4 * _LEVELS),
        advanced(workspace, 7 * _TABLE + 4 * _LEVELS + _STATE * (2 * MOST_LEAD_TIMES + 1)),
    )


@compiled
def _terms(item: Item, prices: Measures, row: int) -> Terms:
    demand = lane(item.demand, row)
    return Terms(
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
def _begin(state: Pointer, terms: Terms, time: float, probability: float) -> None:
    """Start the recurrence for the demand over some time."""
    mean, growth = terms.demand * time, terms.growth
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
def _short(tables: Tables, terms: Terms, position: int) -> float:
    if terms.review > 0.0:
        return max(tables.owed_closing[position] - tables.owed_opening[position], 0.0) * (1.0 / terms.review)
    if position == 0:
        return terms.demand
    return terms.demand * (tables.owed_opening[position - 1] - tables.owed_opening[position])


@compiled
def _held(tables: Tables, terms: Terms, position: int) -> tuple[float, float]:
    """The stock held and the stock owed, on the mean of a period's opening and closing."""
    owed = 0.5 * (tables.owed_opening[position] + tables.owed_closing[position])
    return max(position - terms.lead_demand - 0.5 * terms.demand * terms.review + owed, 0.0), owed


@compiled
def _peak(tables: Tables, terms: Terms, position: int) -> float:
    return max(position - terms.lead_demand + tables.owed_opening[position], 0.0)


@compiled
def _orders(tables: Tables, terms: Terms, quantity: int) -> float:
    if terms.review == 0.0:
        return terms.demand / quantity
    return (terms.demand * terms.review - tables.owed_review[quantity]) / (quantity * terms.review)


@compiled
def _extend(tables: Tables, terms: Terms, lead_times: int, first: int) -> int:
    """Tabulate one more chunk, and return the new length."""
    for position in range(first, first + _CHUNK):
        tables.owed_opening[position] = tables.owed_closing[position] = tables.owed_review[position] = 0.0
    for index in range(2 * lead_times + 1):
        owed = tables.owed_review if index == 0 else tables.owed_opening if index % 2 else tables.owed_closing
        _continue(advanced(tables.states, _STATE * index), terms.growth, owed, first)
    cost_sum, short_sum = tables.cost_sum[first], tables.short_sum[first]
    for position in range(first, first + _CHUNK):
        held, owed = _held(tables, terms, position)
        short = _short(tables, terms, position)
        cost = terms.holding * held + terms.owing * owed + terms.shortage * short
        cost_sum, short_sum = cost_sum + cost, short_sum + short
        tables.cost[position], tables.peak_charge[position] = cost, terms.peak * _peak(tables, terms, position)
        tables.cost_sum[position + 1], tables.short_sum[position + 1] = cost_sum, short_sum
    return first + _CHUNK


@compiled
def _highest_level(tables: Tables, terms: Terms, lead_times: int) -> tuple[int, int]:
    """The position past which G only rises and the floor is met, and the length tabulated to prove it."""
    steepest = terms.holding + terms.owing + terms.shortage * (1.0 / terms.review if terms.review else terms.demand)
    length = 0
    while length < MOST_COUNTED:
        length = _extend(tables, terms, lead_times, length)
        tail = tables.owed_closing[length - 2] - tables.owed_closing[length - 1]
        if steepest * tail <= terms.holding and _short(tables, terms, length - 1) <= terms.most_short:
            break
    top = length - 1
    while top > 0 and tables.cost[top] >= tables.cost[top - 1] and _short(tables, terms, top) <= terms.most_short:
        top -= 1
    return top, length


@compiled
def _search(item: Item, tables: Tables, terms: Terms, lead_times: int, row: int) -> tuple[int, int]:
    """Fill in the best two lots for each reorder point that could win, and return the lowest and highest."""
    top, length = _highest_level(tables, terms, lead_times)
    pack, smallest = int(lane(item.pack_size, row)), int(lane(item.min_quantity, row))
    largest = int(min(lane(item.max_quantity, row), MOST_COUNTED))
    lowest = math.ceil(lane(item.min_level, row))
    highest = max(math.floor(min(lane(item.max_level, row), top)), lowest)
    first, cutoff, dear = highest, math.inf, -1
    while highest >= lowest:
        base = max(highest - WIDTH + 1, lowest)
        levels = positions() + base
        fixed = terms.safety * maximum(levels - terms.lead_demand, 0.0)
        best, second, best_lot, second_lot = spread(math.inf), spread(math.inf), spread(1.0), spread(1.0)
        for tried, quantity in enumerate(range(smallest, largest + 1, pack)):
            while length <= base + quantity + WIDTH:
                length = _extend(tables, terms, lead_times, length)
            beside = fixed + load(tables.peak_charge, base + quantity) + terms.lot * quantity
            window = load(tables.cost_sum, base + quantity + 1) - load(tables.cost_sum, base + 1)
            cost = window * (1.0 / quantity) + beside + terms.per_order * _orders(tables, terms, quantity)
            allowed = cost
            if terms.most_short < math.inf:
                short = load(tables.short_sum, base + quantity + 1) - load(tables.short_sum, base + 1)
                allowed = where(short <= terms.most_short * quantity, cost, math.inf)
            second_lot = where(allowed < best, best_lot, where(allowed < second, quantity, second_lot))
            best_lot = where(allowed < best, quantity, best_lot)
            best, second = minimum(allowed, best), minimum(maximum(allowed, best), second)
            if tried % 4 == 3:
                # Once G rises, a larger lot only averages in costs of at least G at its top.
                cutoff = min(cutoff, least(maximum(second, best * (1.0 + CLOSE_RACE))))
                bound = minimum(cost, load(tables.cost, base + quantity) + beside)
                if not any_of((levels <= highest) & ((levels + quantity < top) | (bound < cutoff))):
                    break
        for field, values in enumerate((best, best_lot, second, second_lot)):
            at = field * _LEVELS + base + 1
            store(tables.by_level, at, where(levels <= highest, values, load(tables.by_level, at)))
        highest = base - 1
        # Positions up to `dear` each cost more than the cutoff, so a policy does better without them.
        while dear < highest + smallest and dear + 1 < length and tables.cost[dear + 1] >= cutoff:
            dear += 1
        if highest < dear - smallest and (terms.safety == 0.0 or dear <= terms.lead_demand):
            break
    return highest + 1, first


@compiled
def _entry(tables: Tables, level: int, place: int) -> tuple[float, int, int]:
    """The priced cost, lot and level of a level's best policy, or of its second best."""
    at = 2 * place * _LEVELS + level + 1
    return tables.by_level[at], int(tables.by_level[at + _LEVELS]), level


@compiled
def _best_two(tables: Tables, lowest: int, highest: int) -> tuple[tuple[float, int, int], tuple[float, int, int]]:
    """As `with_distant_rival` does, it prefers a close rival in another basin to a neighbour."""
    best = _entry(tables, lowest, 0)
    for level in range(lowest + 1, highest + 1):
        best = _entry(tables, level, 0) if _entry(tables, level, 0)[0] < best[0] else best
    rival, distant = _entry(tables, best[2], 1), (math.inf, 1, lowest)
    for direction in (-1, 1):
        ridge = best[0]
        for level in range(best[2] + direction, lowest - 1 if direction < 0 else highest + 1, direction):
            other = _entry(tables, level, 0)
            rival = other if other[0] < rival[0] else rival
            distant = other if other[0] < min(distant[0], ridge) and abs(level - best[2]) > 2 else distant
            ridge = max(ridge, other[0])
    return best, distant if distant[0] < best[0] * (1.0 + CLOSE_RACE) else rival


@compiled
def _record(tables: Tables, terms: Terms, results: Pointer, cost: float, quantity: int, level: int) -> None:
    """Keep what `assess` needs of a policy, while this row's tables stand."""
    held, owed, short = 0.0, 0.0, 0.0
    for position in range(level + 1, level + quantity + 1):
        stock = _held(tables, terms, position)
        held, owed, short = held + stock[0], owed + stock[1], short + _short(tables, terms, position)
    peak, orders = _peak(tables, terms, level + quantity), _orders(tables, terms, quantity)
    fields = (float(quantity), float(level), cost, held / quantity, owed / quantity, short / quantity, peak, orders)
    for field, value in enumerate(fields):
        results[field * WIDTH] = value


@compiled
def _recorded(results: Pointer) -> Policy:
    return Policy(load(results, 0), load(results, WIDTH), load(results, 2 * WIDTH))


@compiled
def choose(item: Item, prices: Measures, rows: Rows) -> Podium:
    tables, lead_times = _tables(rows.workspace), lead_time_count(rows)
    for row in range(WIDTH):
        terms = _terms(item, prices, row)
        tables.cost_sum[0] = tables.short_sum[0] = 0.0
        _begin(tables.states, terms, terms.review, 1.0)
        for index in range(2 * lead_times):
            time, probability = lead_time(rows, index // 2)
            horizon = lane(time, row) + terms.review * (index % 2)
            _begin(advanced(tables.states, _STATE * (index + 1)), terms, horizon, lane(probability, row))
        lowest, highest = _search(item, tables, terms, lead_times, row)
        for place, (cost, quantity, level) in enumerate(_best_two(tables, lowest, highest)):
            _record(tables, terms, advanced(tables.results, place * _RESULTS * WIDTH + row), cost, quantity, level)
    return Podium(_recorded(tables.results), _recorded(advanced(tables.results, _RESULTS * WIDTH)), spread(math.inf))


@compiled
def _field(results: Pointer, is_best: Mask, field: int) -> Lanes:
    return where(is_best, load(results, field * WIDTH), load(results, (_RESULTS + field) * WIDTH))


@compiled
def assess(item: Item, prices: Measures, rows: Rows, quantity: Lanes, level: Lanes) -> Outcome:
    results = _tables(rows.workspace).results
    is_best = (quantity == load(results, 0)) & (level == load(results, WIDTH))
    held, owed, short = _field(results, is_best, 3), _field(results, is_best, 4), _field(results, is_best, 5)
    peak, orders = _field(results, is_best, 6), _field(results, is_best, 7)
    safety = maximum(level - item.demand * item.lead_time, 0.0)
    return Outcome(
        measures=Measures(quantity, peak, held, 0.5 * quantity, safety, orders, short, spread(0.0)),
        cost_ordering=item.order_cost * orders,
        cost_holding=item.holding_cost * held,
        cost_shortage=item.shortage_cost * short + item.backorder_cost * owed,
        reorder_point=level,
        along_quantity=rigid(),
        along_level=rigid(),
    )
