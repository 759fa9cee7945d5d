"""The best mixture of the points known in one box per member: a linear programme, by Dantzig-Wolfe decomposition.

Its multipliers are where the next probe would do most. Where they are as good as a probe already made, what it mixes
shows which box hides a jump. Each multiplier stays within a range, so the programme always has a solution.
"""

import math
from typing import NamedTuple

from ..grid import Grid
from ..lanes import Pointer, advanced, compiled, integers_at
from .layout import MOST_CAPS
from .state import FIRST_POINT, NEXT_POINT, NONE, SCALE, STALLS, Knapsack, consider_plan, priced

# What a row of the basis can hold, other than a combination of points.
_COMBINATION, _ROOM, _EXCESS = range(3)
_PIVOTS_PER_CAP = 25  # Cutting planes need about ten for each; more means that degeneracy is making it circle.
_PRECISION = 1e-11  # Share of the cost.
_MARGIN = 2e-13  # Share of a cap: half the caller's allowance, so that a mixture that fills it still fits once rounded.
# Points can close in on a cap from outside for ever, so each round that stalls aims further inside.
_MARGIN_GROWTH = 30.0
_MOST_STALLS = 6.0
_LEAST_PIVOT = 1e-11
_ROWS = MOST_CAPS + 1


class Mixture(NamedTuple):
    """Scratch, shared by all the knapsacks of a batch. Caps are scaled so that each multiplier runs from 0 to 1."""

    low: Pointer  # Each multiplier's range, which the caller sets.
    high: Pointer
    multipliers: Pointer
    weights: Pointer  # Of each row of the basis; 0 unless it holds a combination.
    amounts: Pointer
    costs: Pointer
    kinds: Pointer
    capped: Pointer  # For room and excess, whose they are.
    column: Pointer
    direction: Pointer
    inverse: Grid
    points: Grid  # Each member's point in each row's combination.
    entering: Pointer  # And in the one that may enter.


@compiled
def lay_out_mixture(memory: Pointer, members: int) -> tuple[Mixture, int]:
    """Return the tables of a mixture in some memory, and how many doubles they take."""
    return Mixture(
        low=memory,
        high=advanced(memory, _ROWS),
        multipliers=advanced(memory, 2 * _ROWS),
        weights=advanced(memory, 3 * _ROWS),
        amounts=advanced(memory, 4 * _ROWS),
        costs=advanced(memory, 5 * _ROWS),
        kinds=integers_at(advanced(memory, 6 * _ROWS)),
        capped=integers_at(advanced(memory, 7 * _ROWS)),
        column=advanced(memory, 8 * _ROWS),
        direction=advanced(memory, 9 * _ROWS),
        inverse=Grid(advanced(memory, 10 * _ROWS), _ROWS),
        points=Grid(integers_at(advanced(memory, (10 + _ROWS) * _ROWS)), members),
        entering=integers_at(advanced(memory, (10 + _ROWS + members) * _ROWS)),
    ), (10 + _ROWS) * _ROWS + (_ROWS + 1) * members


@compiled
def best_mixture(knapsack: Knapsack, mixture: Mixture, boxes: Pointer) -> tuple[float, bool]:
    """Find the cheapest mixture of known policies that keeps the caps.

    Starts from `mixture.multipliers`. Returns the least cost, and whether some multiplier's range held it back.
    """
    last = knapsack.cap_count
    _start(knapsack, mixture, _price(knapsack, mixture, boxes))
    for _ in range(_PIVOTS_PER_CAP * (last + 1)):
        kind, cap = _find_multipliers(knapsack, mixture)
        if kind == _COMBINATION:
            cost = reduced = _price(knapsack, mixture, boxes)
            for row in range(last + 1):
                reduced -= _dual(mixture, last, row) * mixture.column[row]
            if reduced > -_PRECISION:
                break
        else:
            cost = 1.0 if kind == _EXCESS else 0.0
            for row in range(last + 1):
                mixture.column[row] = (-1.0 if kind == _EXCESS else 1.0) * (row == cap)
        if not _pivot(knapsack, mixture, kind, cap, cost):
            break
    value = 0.0
    is_held_back = False
    for row in range(last + 1):
        kind = mixture.kinds[row]
        amount = mixture.amounts[row]
        value += mixture.costs[row] * amount
        mixture.weights[row] = amount if kind == _COMBINATION else 0.0
        if amount > _PRECISION and (kind == _EXCESS or (kind == _ROOM and mixture.low[mixture.capped[row]] > 0.0)):
            is_held_back = True
    return value * knapsack.header[SCALE], is_held_back


@compiled
def _price(knapsack: Knapsack, mixture: Mixture, boxes: Pointer) -> float:
    """Make the column of the cheapest combination at the multipliers, and return its cost."""
    last = knapsack.cap_count
    cost = 0.0
    chosen = mixture.entering
    for member in range(knapsack.size):
        point = knapsack.boxes[boxes[member], FIRST_POINT]
        least = math.inf
        chosen[member] = point
        while point != NONE:
            value = priced(knapsack, member, point, mixture.multipliers)
            if value < least:
                chosen[member] = point
                least = value
            point = knapsack.points[point, NEXT_POINT]
        cost += knapsack.cost[chosen[member]] + knapsack.charge[chosen[member]]
    consider_plan(knapsack, chosen, mixture.column)
    margin = _MARGIN * _MARGIN_GROWTH ** min(knapsack.header[STALLS], _MOST_STALLS)
    for cap in range(last):
        excess = mixture.column[cap] - knapsack.caps[cap] + margin * abs(knapsack.caps[cap])
        cost += mixture.low[cap] * excess
        mixture.column[cap] = excess * (mixture.high[cap] - mixture.low[cap]) / knapsack.header[SCALE]
    mixture.column[last] = 1.0
    return cost / knapsack.header[SCALE]


@compiled
def _start(knapsack: Knapsack, mixture: Mixture, cost: float) -> None:
    """A basis of the combination just priced, with each cap's room or excess."""
    last = knapsack.cap_count
    for row in range(last + 1):
        for other in range(last + 1):
            mixture.inverse[row, other] = 0.0
    for cap in range(last):
        is_over = mixture.column[cap] > 0.0
        mixture.kinds[cap] = _EXCESS if is_over else _ROOM
        mixture.capped[cap] = cap
        mixture.costs[cap] = 1.0 if is_over else 0.0
        mixture.amounts[cap] = abs(mixture.column[cap])
        mixture.inverse[cap, cap] = -1.0 if is_over else 1.0
        mixture.inverse[cap, last] = abs(mixture.column[cap])
    mixture.kinds[last] = _COMBINATION
    mixture.costs[last] = cost
    mixture.amounts[last] = 1.0
    mixture.inverse[last, last] = 1.0
    for member in range(knapsack.size):
        mixture.points[last, member] = mixture.entering[member]


@compiled
def _dual(mixture: Mixture, last: int, constraint: int) -> float:
    value = 0.0
    for row in range(last + 1):
        value += mixture.costs[row] * mixture.inverse[row, constraint]
    return value


@compiled
def _find_multipliers(knapsack: Knapsack, mixture: Mixture) -> tuple[int, int]:
    """Returns what should enter the basis: room or excess for a cap whose multiplier is out of range, if any is."""
    kind = _COMBINATION
    entering = NONE
    for cap in range(knapsack.cap_count):
        share = -_dual(mixture, knapsack.cap_count, cap)
        if share < -_PRECISION or share > 1.0 + _PRECISION:
            kind = _ROOM if share < 0.0 else _EXCESS
            entering = cap
        share = 0.0 if share < _PRECISION else min(share, 1.0)
        mixture.multipliers[cap] = mixture.low[cap] + share * (mixture.high[cap] - mixture.low[cap])
    return kind, entering


@compiled
def _pivot(knapsack: Knapsack, mixture: Mixture, kind: int, cap: int, cost: float) -> bool:
    """Bring `mixture.column` into the basis. False if rounding leaves no row for it."""
    rows = knapsack.cap_count + 1
    leaving = NONE
    length = math.inf
    for row in range(rows):
        rate = 0.0
        for other in range(rows):
            rate += mixture.inverse[row, other] * mixture.column[other]
        mixture.direction[row] = rate
        if rate > _LEAST_PIVOT and mixture.amounts[row] / rate < length:
            leaving = row
            length = mixture.amounts[row] / rate
    if leaving == NONE:
        return False
    for other in range(rows):
        mixture.inverse[leaving, other] /= mixture.direction[leaving]
    for row in range(rows):
        if row != leaving:
            mixture.amounts[row] = max(mixture.amounts[row] - length * mixture.direction[row], 0.0)
            for other in range(rows):
                mixture.inverse[row, other] -= mixture.direction[row] * mixture.inverse[leaving, other]
    mixture.kinds[leaving] = kind
    mixture.capped[leaving] = cap
    mixture.costs[leaving] = cost
    mixture.amounts[leaving] = length
    for member in range(knapsack.size):
        mixture.points[leaving, member] = mixture.entering[member]
    return True
