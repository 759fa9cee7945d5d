"""The search over one row's whole-unit policies, a vector of reorder points at a time.

G(y) is the priced cost of opening a period at position y, and t = s + Q. A few trial policies give a cutoff. Where
shortages wait, Q (cost - cutoff) is at least F(t) - F(s) + a constant, with F the running sum of G less a line. So two
scans of F rule out nearly every policy, the rest are tried, and the minimum is exact.
"""

import math
from typing import NamedTuple

from ..contract import CLOSE_RACE
from ..lanes import (
    Lanes,
    Pointer,
    any_of,
    compiled,
    greatest,
    lane,
    least,
    least_onwards,
    load,
    maximum,
    minimum,
    not_inlined,
    positions,
    spread,
    sqrt,
    store,
    where,
)
from ..layout import MOST_COUNTED, WIDTH
from .count_tables import Tables, place
from .lost_sales import Lost, Pace, Waiting, orders_spared, when_lost
from .waste import Shelf, wasted_by_row

REORDER_POINTS = MOST_COUNTED + 72
_ROUNDING = 1e-11  # Share of a cost that no policy is ruled out by.
_FAR_OUT = 8  # Times the likely lot. Only a runaway price on shortage leads there, and the cost is then nearly flat.
_FAR_STRIDE = 1.25  # From one lot to the next that is tried out there.
_HOPELESS = 1.25  # Times the cutoff. Under lost sales, lower reorder points than those that cost this are not tried.


class Row(NamedTuple):
    """One row's numbers, with prices added to its costs."""

    pace: Pace
    shelf: Shelf
    wasting: float
    caution: float  # At least 1: how much more a shortage may weigh than the tables say.
    lead_demand: float
    per_order: float
    holding: float
    owing: float
    shortage: float
    peak: float
    safety: float
    lot: float
    most_short: float
    pack: int
    smallest: int
    largest: int
    guess: int  # Of the best lot.
    is_lost: bool
    is_rough: bool  # Its life is so short that the formula for waste cannot tell lots apart that are close.


class Ranking(NamedTuple):
    """The best two lots of each of a vector of reorder points, and their priced costs."""

    best: Lanes
    best_lot: Lanes
    second: Lanes
    second_lot: Lanes


class _Line(NamedTuple):
    """F(y) = bend y (y + 1) - slope y - charge(y). A policy can win only if F(s) - F(t) is at least `drop`."""

    bend: float
    slope: float
    drop: float


@compiled
def lots_ordered(tables: Tables, row: Row, quantity: int) -> float:
    """Return Q x orders, which rises with Q."""
    demand = row.pace.demand
    review = row.pace.review
    return float(demand - tables.review_loss[place(tables, quantity)] / review if review > 0.0 else demand)


@compiled
def _mean_covered(row: Row) -> float:
    return float(row.lead_demand + 0.5 * row.pace.demand * row.pace.review)


@compiled
def lost_at(tables: Tables, row: Row, base: int, quantity: int) -> Lost:
    """Return what a lot comes to under lost sales, at each reorder point from `base` on."""
    top = place(tables, base + quantity)
    bottom = place(tables, base)
    share = 1.0 / quantity
    short = (load(tables.short, bottom) - load(tables.short, top)) * share
    closing = (load(tables.owed, bottom) - load(tables.owed, top)) * share + 0.5 * row.pace.review * short
    points = positions() + base
    losses = (load(tables.lead_loss, bottom), load(tables.lead_loss, top))
    return when_lost(
        row.pace, Waiting(points, spread(quantity), points + 0.5 * (quantity + 1), closing, short, *losses)
    )


@not_inlined
def _lost_costs(tables: Tables, row: Row, base: int, quantity: int) -> tuple[Lanes, Lanes]:
    lost = lost_at(tables, row, base, quantity)
    orders = lots_ordered(tables, row, quantity) / quantity - lost.short * orders_spared(row.pace, spread(quantity))
    cost = row.holding * lost.held + row.shortage * lost.short + row.peak * lost.peak + row.per_order * orders
    return cost, lost.short


@compiled
def costs(tables: Tables, row: Row, base: int, quantity: int) -> tuple[Lanes, Lanes]:
    """Return the priced costs of the reorder points from `base` on, and the same but infinite below the floor."""
    points = positions() + base
    share = 1.0 / quantity
    if row.is_lost:
        cost, short = _lost_costs(tables, row, base, quantity)
    else:
        top = place(tables, base + quantity)
        bottom = place(tables, base)
        ordering = row.per_order * lots_ordered(tables, row, quantity)
        cost = (load(tables.charge, bottom) - load(tables.charge, top) + ordering) * share
        cost += row.holding * (points + (0.5 * (quantity + 1) - _mean_covered(row)))
        cost += row.peak * (points + (quantity - row.lead_demand) + load(tables.lead_loss, top))
        short = (load(tables.short, bottom) - load(tables.short, top)) * share
    cost += row.safety * maximum(points - row.lead_demand, 0.0) + row.lot * quantity
    if row.shelf.life < math.inf:  # Waste only adds to a cost and rises with the lot, so every bound here still holds.
        charge = row.wasting + row.per_order * orders_spared(row.pace, spread(quantity))
        cost += charge * wasted_by_row(row.shelf, points, 1.0 * quantity)
    return cost, where(short <= row.most_short, cost, math.inf)


@compiled
def _at(tables: Tables, table: Pointer, position: int) -> Lanes:
    return load(table, place(tables, position))


@compiled
def _opening_costs(tables: Tables, row: Row, first: int) -> Lanes:
    """G, from a position of 0 or more."""
    charge = _at(tables, tables.charge, first - 1) - _at(tables, tables.charge, first)
    return row.holding * (positions() + (first - _mean_covered(row))) + charge


@compiled
def _landmarks(tables: Tables, row: Row) -> tuple[int, float]:
    """The position from which G only rises and the floor is met, and the least of G."""
    review = row.pace.review
    steepest = row.holding + row.owing + row.caution * row.shortage * (1.0 / review if review else row.pace.demand)
    top = spread(0.0)
    lowest = spread(math.inf)
    place(tables, int(row.lead_demand) + 2 * WIDTH)
    for first in range(0, MOST_COUNTED, WIDTH):
        later = _opening_costs(tables, row, first + 1)
        cost = _opening_costs(tables, row, first)
        short = _at(tables, tables.short, first - 1) - _at(tables, tables.short, first)
        is_low = (later < cost) | (short * row.caution > row.most_short)
        top = where(is_low, positions() + (first + 1), top)
        lowest = minimum(lowest, cost)
        # The tail falls, so beyond one that is too small to pay for a unit held, G rises.
        tail = _at(tables, tables.owed, first - 1) + 0.5 * review * _at(tables, tables.short, first - 1)
        falls = lane(tail, WIDTH - 3) - 2.0 * lane(tail, WIDTH - 2) + lane(tail, WIDTH - 1)
        if steepest * falls <= row.holding and lane(short, WIDTH - 1) * row.caution <= row.most_short:
            break
    return int(min(greatest(top), MOST_COUNTED - WIDTH)), least(lowest)


@compiled
def _whole_lot(row: Row, quantity: float) -> int:
    """The next at or above."""
    return int(min(max(math.ceil(min(quantity, MOST_COUNTED) / row.pack) * row.pack, row.smallest), row.largest))


@compiled
def _cutoff(tables: Tables, row: Row, lowest: int, highest: int) -> tuple[float, int]:
    """A priced cost that two policies reach, and a lot near the best."""
    base = max(highest - WIDTH + 1, lowest)
    quantity = row.guess
    best = math.inf
    second = math.inf
    trials = 0
    while trials < 3:
        points = positions() + base
        found = where(points <= highest, costs(tables, row, base, quantity)[1], math.inf)
        cost = least(found)
        if trials == 0 and base > lowest and lane(found, 0) == cost < math.inf:
            base = max(base - WIDTH + 1, lowest)
            continue
        second = min(second, max(best, cost), least(where(found > cost, found, math.inf)))
        best = min(best, cost)
        trials = trials + 1
        last = quantity
        if cost == math.inf:
            break
        # One step of Dinkelbach's method, where G has become a line.
        point = greatest(where(found == cost, points, -math.inf))
        room = cost + row.holding * (_mean_covered(row) - point - 0.5) + row.peak * (row.lead_demand - point)
        ideal = room / (row.holding + 2.0 * (row.peak + row.lot))
        quantity = _whole_lot(row, ideal - 0.5 * row.pack)
        if quantity == last:
            quantity = _whole_lot(row, last + (row.pack if ideal > last else -row.pack))
            trials = max(trials, 2) + (trials == 2)
        if quantity == last or quantity == row.guess:
            break
        base = max(min(int(point) - WIDTH // 2, highest - WIDTH + 1), lowest)
    # A price that G does not average makes other basins, and the search wants to know of one that is close.
    return max(second, best * (1.0 + CLOSE_RACE * (row.peak + row.safety > 0.0))) * (1.0 + _ROUNDING), last


@compiled
def _unranked() -> Ranking:
    return Ranking(spread(math.inf), spread(1.0), spread(math.inf), spread(1.0))


@compiled
def _ranked(ranking: Ranking, cost: Lanes, quantity: int) -> Ranking:
    best, best_lot, second, second_lot = ranking
    second_lot = where(cost < best, best_lot, where(cost < second, quantity, second_lot))
    return Ranking(
        minimum(cost, best), where(cost < best, quantity, best_lot), minimum(maximum(cost, best), second), second_lot
    )


@compiled
def _running_cost(tables: Tables, line: _Line, first: int) -> Lanes:
    y = positions() + first
    return (line.bend * (y + 1.0) - line.slope) * y - _at(tables, tables.charge, first)


@compiled
def _least_lot(tables: Tables, row: Row, spare: float) -> int:
    """Smaller lots cost more than `spare` in ordering alone."""
    quantity = row.smallest
    for _ in range(3):
        quantity = _whole_lot(row, row.per_order * lots_ordered(tables, row, quantity) / max(spare, 1e-300))
    return quantity


@compiled
def _search_waiting(
    tables: Tables, row: Row, rankings: Pointer, lowest: int, highest: int, top: int, least_cost: float
) -> tuple[int, int, float]:
    cutoff, near = _cutoff(tables, row, lowest, highest)
    is_screened = cutoff < math.inf
    smallest = _least_lot(tables, row, (cutoff - least_cost) * (1.0 + _ROUNDING))
    # The peak is at least t - D L, and Q^2 at least its tangent at `near`.
    per_lot = row.lot + 0.5 * row.peak
    slope = cutoff + row.holding * _mean_covered(row) + row.peak * (row.lead_demand + 0.5) - 2.0 * near * per_lot
    drop = row.per_order * lots_ordered(tables, row, smallest) - per_lot * near * near
    line = _Line(0.5 * (row.holding + row.peak), slope, drop)
    base = highest - WIDTH + 1
    valley = spread(math.inf)
    for first in range(highest + 1 + smallest, highest + row.largest + 1 if is_screened else 0, WIDTH):
        running = _running_cost(tables, line, first)
        valley = minimum(valley, running)
        if first >= top and lane(running, WIDTH - 1) >= lane(running, WIDTH - 2):
            break
    floor = least(valley)
    first_kept = highest
    last_kept = lowest - 1
    while base + WIDTH > lowest:
        start = max(base, lowest)
        end = base + WIDTH - 1
        points = positions() + start
        ranking = _unranked()
        is_open = points <= end
        heights = spread(math.inf)
        if is_screened:
            heights = _running_cost(tables, line, start)
            below = _running_cost(tables, line, start + smallest)
            below = minimum(least_onwards(below), floor)
            heights += _ROUNDING * (abs(heights) + abs(below)) - line.drop
            floor = lane(below, 0)
            is_open = is_open & (heights >= below)
        if any_of(is_open):
            first_kept = int(least(where(is_open, points, math.inf)))
            last = int(greatest(where(is_open, points, -math.inf)))
            last_kept = max(last_kept, last)
            low = smallest
            high = row.largest
            if is_screened:
                ceiling = greatest(where(is_open, heights, -math.inf))
                low, high = _open_lots(tables, row, line, ceiling, first_kept, last, smallest, top)
            ranking = _try_lots(tables, row, start, is_open, low, high, top, cutoff)
        _keep(rankings, start, end, ranking)
        base -= WIDTH
    return first_kept, max(last_kept, first_kept), cutoff


@compiled
def _keep(rankings: Pointer, start: int, end: int, ranking: Ranking) -> None:
    is_kept = positions() <= end - start
    for field, values in enumerate(ranking):
        at = field * REORDER_POINTS + start + 1
        store(rankings, at, where(is_kept, values, load(rankings, at)))


@compiled
def _open_lots(
    tables: Tables, row: Row, line: _Line, ceiling: float, first: int, last: int, smallest: int, top: int
) -> tuple[int, int]:
    """The least and greatest lot that takes a reorder point in this range to where F is under the ceiling."""
    low = spread(math.inf)
    high = spread(-math.inf)
    for start in range(first + smallest, last + row.largest + 1, WIDTH):
        running = _running_cost(tables, line, start)
        y = positions() + start
        low = minimum(where(running <= ceiling, y, math.inf), low)
        high = where(running <= ceiling, y, high)
        if start >= top and lane(running, WIDTH - 1) > max(ceiling, lane(running, WIDTH - 2)):
            break
    return max(_whole_lot(row, least(low) - last), smallest), int(max(min(greatest(high) - first, row.largest), 0.0))


@compiled
def _try_lots(
    tables: Tables, row: Row, base: int, is_open: Lanes, low: int, high: int, top: int, cutoff: float
) -> Ranking:
    ranking = _unranked()
    points = positions() + base
    for tried, quantity in enumerate(range(low, high + 1, row.pack)):
        cost, allowed = costs(tables, row, base, quantity)
        ranking = _ranked(ranking, where(is_open, allowed, math.inf), quantity)
        if tried % 8 == 7:
            # Once G rises, a larger lot only averages in costs of at least G at its top.
            cutoff = min(cutoff, least(maximum(ranking.second, ranking.best * (1.0 + CLOSE_RACE))))
            beside = row.peak * maximum(points + (quantity - row.lead_demand), 0.0) + row.lot * quantity
            bound = minimum(cost, _opening_costs(tables, row, base + quantity) + beside)
            if not any_of(is_open & ((points + quantity < top) | (bound < cutoff))):
                break
    return ranking


class _Cycle(NamedTuple):
    """A bound on the cost of a cycle, Q x cost, at larger lots: fixed + holding x (above x Q + Q^2 / 2)."""

    fixed: Lanes
    holding: float
    above: Lanes  # The reorder point, less the mean demand that it must cover.


@compiled
def _cycle(row: Row, base: int, quantity: int, cost: Lanes) -> _Cycle:
    """That cost rises with Q, and at least by the holding of each further unit."""
    holding = row.holding * min(row.pace.held_factor, 1.0)
    above = positions() + (base - _mean_covered(row))
    held = maximum(above + quantity, 0.0)
    return _Cycle(cost * quantity + 0.5 * holding * (above * above - held * held), holding, above)


@compiled
def _next_lots(row: Row, base: int, quantity: int, cost: Lanes, cutoff: float) -> Lanes:
    """For each reorder point, the least lot beyond this one that could cost under the cutoff."""
    plain = cost * (quantity / cutoff)
    if row.shelf.life < math.inf or cutoff == math.inf:  # What expires is not held.
        return maximum(plain, 0.0)
    fixed, holding, above = _cycle(row, base, quantity, cost)
    slope = cutoff - holding * above
    room = slope * slope - 2.0 * holding * fixed
    root = sqrt(maximum(room, 0.0))
    is_open = (room >= 0.0) & (slope + root > holding * quantity)
    return where(plain + above <= 0.0, plain, where(is_open, (slope - root) * (1.0 / holding), math.inf))


@compiled
def _search_lost(
    tables: Tables, row: Row, rankings: Pointer, lowest: int, highest: int, top: int
) -> tuple[int, int, float]:
    """A lot that costs too much rules out those just above it, and often all that are larger."""
    cutoff, near = _cutoff(tables, row, lowest, highest)
    end = highest
    last_least = math.inf
    while end >= lowest:
        start = max(end - WIDTH + 1, lowest)
        is_open = positions() <= end - start
        ranking = _unranked()
        quantity = row.smallest
        before = spread(math.inf)
        untried = math.inf  # The least that a lot could cost which was ruled out.
        while True:
            cost, allowed = costs(tables, row, start, quantity)
            ranking = _ranked(ranking, where(is_open, allowed, math.inf), quantity)
            cutoff = min(cutoff, least(maximum(ranking.second, ranking.best * (1.0 + CLOSE_RACE))))
            is_past = quantity >= max(near, top - start) and not any_of(is_open & (cost <= maximum(before, cutoff)))
            if is_past or quantity == row.largest:
                break
            following = max(
                least(where(is_open, _next_lots(row, start, quantity, cost, cutoff), math.inf)), quantity + 1.0
            )
            if following == math.inf:
                fixed, holding, above = _cycle(row, start, quantity, cost)
                untried = least(where(is_open, sqrt(2.0 * holding * maximum(fixed, 0.0)) + holding * above, math.inf))
                break
            if quantity > _FAR_OUT * max(row.guess, top) or row.is_rough:
                following = max(following, quantity * _FAR_STRIDE)
            quantity = _whole_lot(row, following)
            before = cost
        _keep(rankings, start, end, ranking)
        end = start - 1
        found = min(least(ranking.best), untried)
        if found > max(last_least, _HOPELESS * cutoff) and row.peak + row.safety == 0.0:
            break
        last_least = found
    return end + 1, highest, cutoff


@compiled
def search(tables: Tables, row: Row, rankings: Pointer, lowest: int, most: float) -> tuple[int, int, float]:
    """Rank the lots of the reorder points that could win. Returns the lowest and highest, and how far that is exact."""
    if most <= lowest and row.smallest == row.largest:
        _keep(rankings, lowest, lowest, _ranked(_unranked(), costs(tables, row, lowest, row.smallest)[1], row.smallest))
        return lowest, lowest, math.inf
    top, least_cost = _landmarks(tables, row)
    if row.is_lost:  # Nothing is owed, so a unit more is worth holding a little further up.
        return _search_lost(tables, row, rankings, lowest, max(math.floor(min(most, top + 1)), lowest), top)
    return _search_waiting(tables, row, rankings, lowest, max(math.floor(min(most, top)), lowest), top, least_cost)
