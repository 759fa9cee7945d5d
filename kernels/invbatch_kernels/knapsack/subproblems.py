"""Asking the caller about boxes, and taking in its answers."""

import math
from typing import NamedTuple

from ..grid import Grid
from ..lanes import Pointer, compiled, load, minimum, store
from ..layout import WIDTH
from . import state
from .layout import PROBES
from .state import (
    FIRST_POINT,
    IS_MIXTURE,
    MEMBER,
    NEXT_POINT,
    NONE,
    Knapsack,
    is_single,
    priced_at_probes,
    set_aside,
    take_bounds_from_point,
)

# Columns of `Subproblems.about`. The member is numbered within the batch.
ASKED_MEMBER, ASKED_BOX, ASKED_PROBE = range(3)
MIXTURE = -1  # In place of a probe: the subproblem is about one policy inside the box.


class Subproblems(NamedTuple):
    """A row per subproblem, and its answer. The caller fills in the last four."""

    about: Grid
    low: Grid
    high: Grid
    multipliers: Grid  # Per limit.
    bound: Pointer  # Infinite if the box is empty.
    cost: Pointer  # Infinite if no point was found.
    usage: Grid
    policy: Grid


@compiled
def ask(knapsack: Knapsack, subproblems: Subproblems, first_member: int, box: int, probe: int, price_probe: int) -> int:
    """Ask about a box at the multipliers of `price_probe`. Returns the subproblem's row."""
    row = int(knapsack.header[state.FIRST_REQUEST] + knapsack.header[state.REQUESTS])
    member = knapsack.boxes[box, MEMBER]
    knapsack.header[state.REQUESTS] += 1
    knapsack.header[state.WORK] += 1
    subproblems.about[row, ASKED_MEMBER] = first_member + member
    subproblems.about[row, ASKED_BOX] = box
    subproblems.about[row, ASKED_PROBE] = probe
    for decision in range(knapsack.decisions):
        subproblems.low[row, decision] = knapsack.low[box, decision]
        subproblems.high[row, decision] = knapsack.high[box, decision]
    for limit in range(knapsack.limits):
        cap = knapsack.members.cap[member, limit]
        price = (
            knapsack.members.price[member, limit] if cap == NONE else knapsack.multipliers[cap * PROBES + price_probe]
        )
        subproblems.multipliers[row, limit] = price
    return row


@compiled
def take_answers(knapsack: Knapsack, subproblems: Subproblems) -> None:
    """Enter the answers to a knapsack's subproblems as its points and bounds."""
    first = int(knapsack.header[state.FIRST_REQUEST])
    for row in range(first, first + int(knapsack.header[state.REQUESTS])):
        box = subproblems.about[row, ASKED_BOX]
        probe = subproblems.about[row, ASKED_PROBE]
        if probe != MIXTURE:
            if subproblems.bound[row] == math.inf:
                set_aside(knapsack, box, math.inf)
                continue
            knapsack.bounds[box * PROBES + probe] = subproblems.bound[row]
        if subproblems.cost[row] < math.inf:
            point = _add_point(knapsack, subproblems, row, box)
            if probe == MIXTURE:
                knapsack.points[point, IS_MIXTURE] = 1
                knapsack.trial[knapsack.boxes[box, MEMBER]] = point
    knapsack.header[state.REQUESTS] = 0


@compiled
def _add_point(knapsack: Knapsack, subproblems: Subproblems, row: int, box: int) -> int:
    member = knapsack.boxes[box, MEMBER]
    point = knapsack.boxes[box, FIRST_POINT]
    while point != NONE and not _is_same(knapsack, point, subproblems, row):
        point = knapsack.points[point, NEXT_POINT]
    if point == NONE:
        point = int(knapsack.header[state.POINT_COUNT])
        knapsack.header[state.POINT_COUNT] += 1
        knapsack.points[point, NEXT_POINT] = knapsack.boxes[box, FIRST_POINT]
        knapsack.points[point, IS_MIXTURE] = 0
        knapsack.boxes[box, FIRST_POINT] = point
        knapsack.cost[point] = subproblems.cost[row]
        knapsack.charge[point] = 0.0
        for decision in range(knapsack.decisions):
            knapsack.policy[point, decision] = subproblems.policy[row, decision]
        for limit in range(knapsack.limits):
            knapsack.usage[point, limit] = subproblems.usage[row, limit]
            if knapsack.members.cap[member, limit] == NONE:
                knapsack.charge[point] += knapsack.members.price[member, limit] * subproblems.usage[row, limit]
    if is_single(knapsack, box):
        take_bounds_from_point(knapsack, box)
    # A kernel that is not proved global can miss a minimum that a later answer shows.
    for first in range(0, PROBES, WIDTH):
        known = priced_at_probes(knapsack, member, point, first)
        store(knapsack.bounds, box * PROBES + first, minimum(known, load(knapsack.bounds, box * PROBES + first)))
    return point


@compiled
def _is_same(knapsack: Knapsack, point: int, subproblems: Subproblems, row: int) -> bool:
    is_same = True
    for decision in range(knapsack.decisions):
        is_same &= knapsack.policy[point, decision] == subproblems.policy[row, decision]
    return is_same
