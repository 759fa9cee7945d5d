"""Pick an option for each member, so that the greatest of the probes' bounds is least.

An option is a box or a point, with a value at each probe. The search is depth first, and a branch's bound assumes
that at each probe the remaining members take their cheapest.
"""

import math
from typing import NamedTuple

from ..lanes import (
    Lanes,
    Pointer,
    advanced,
    compiled,
    greatest,
    integers_at,
    load,
    maximum,
    minimum,
    spread,
    store,
    where,
)
from ..layout import WIDTH
from .layout import PROBES
from .state import (
    FIRST_POINT,
    KIND,
    NEXT_BOX,
    NEXT_POINT,
    NONE,
    SET_ASIDE,
    Knapsack,
    priced_at_probes,
    set_aside,
)

_HALVES = (0, WIDTH)


class Options(NamedTuple):
    """Scratch, shared by all the knapsacks of a batch."""

    first: Pointer  # Each member's first option, and one past the last member's.
    source: Pointer  # Each option's box or point.
    values: Pointer  # PROBES for each option.
    bound: Pointer  # Each option's bound in the current branch; infinite once it has been tried.
    cheapest: Pointer  # PROBES for each member.
    order: Pointer  # The members that have a choice, largest first.
    size: Pointer
    ahead: Pointer  # PROBES for each depth: what the members from there on cost at least.
    behind: Pointer  # And what those before it cost in the current branch.
    path: Pointer
    chosen: Pointer  # The answer: each member's box or point.


class Found(NamedTuple):
    value: float  # Of the combination in `chosen`; infinite if there is none under the cutoff.
    bound: float  # No combination has less; minus infinity if the search ran out of nodes.


@compiled
def lay_out_options(memory: Pointer, members: int, options: int) -> tuple[Options, int]:
    """Return the tables of options in some memory, and how many doubles they take."""
    per_member = members + 1
    per_option = 5 * (members + 1)
    vectors = per_option + 2 * options
    return Options(
        first=integers_at(memory),
        order=integers_at(advanced(memory, per_member)),
        size=advanced(memory, 2 * per_member),
        path=integers_at(advanced(memory, 3 * per_member)),
        chosen=integers_at(advanced(memory, 4 * per_member)),
        source=integers_at(advanced(memory, per_option)),
        bound=advanced(memory, per_option + options),
        cheapest=advanced(memory, vectors),
        ahead=advanced(memory, vectors + per_member * PROBES),
        behind=advanced(memory, vectors + 2 * per_member * PROBES),
        values=advanced(memory, vectors + 3 * per_member * PROBES),
    ), vectors + (3 * per_member + options) * PROBES


@compiled
def list_options(knapsack: Knapsack, options: Options, of_points: bool) -> None:
    """Fill the tables of options with the points, or else the live boxes."""
    count = 0
    for member in range(knapsack.size):
        options.first[member] = count
        box = knapsack.first_box[member]
        while box != NONE:
            if of_points:
                point = knapsack.boxes[box, FIRST_POINT]
                while point != NONE:
                    for half in _HALVES:
                        values = priced_at_probes(knapsack, member, point, half)
                        store(options.values, count * PROBES + half, values)
                    options.source[count] = point
                    count = count + 1
                    point = knapsack.points[point, NEXT_POINT]
            elif knapsack.boxes[box, KIND] != SET_ASIDE:
                for half in _HALVES:
                    store(options.values, count * PROBES + half, load(knapsack.bounds, box * PROBES + half))
                options.source[count] = box
                count = count + 1
            box = knapsack.boxes[box, NEXT_BOX]
    options.first[knapsack.size] = count


@compiled
def _both(values: Pointer, index: int) -> tuple[Lanes, Lanes]:
    return load(values, index * PROBES), load(values, index * PROBES + WIDTH)


@compiled
def _keep(values: Pointer, index: int, front: Lanes, back: Lanes) -> None:
    store(values, index * PROBES, front)
    store(values, index * PROBES + WIDTH, back)


@compiled
def _highest(front: Lanes, back: Lanes) -> float:
    """A probe that is unused, or unknown for some box, comes to minus infinity or NaN, and is passed over."""
    return greatest(maximum(front, maximum(back, -math.inf)))


@compiled
def _find_cheapest(knapsack: Knapsack, options: Options) -> tuple[Lanes, Lanes]:
    """Note each member's least value at each probe. Returns the probes' bounds when all take those."""
    front = -load(knapsack.offsets, 0)
    back = -load(knapsack.offsets, WIDTH)
    for member in range(knapsack.size):
        least_front = spread(math.inf)
        least_back = spread(math.inf)
        for option in range(options.first[member], options.first[member + 1]):
            values = _both(options.values, option)
            least_front = minimum(values[0], least_front)
            least_back = minimum(values[1], least_back)
        _keep(options.cheapest, member, least_front, least_back)
        front = front + least_front
        back = back + least_back
    return front, back


@compiled
def _thin(knapsack: Knapsack, options: Options, cutoff: float, of_points: bool) -> bool:
    """Leave out each option that alone takes the bound to the cutoff. False if a member is left with none."""
    front, back = _find_cheapest(knapsack, options)
    count = 0
    start = 0
    is_whole = True
    for member in range(knapsack.size):
        least = _both(options.cheapest, member)
        end = options.first[member + 1]
        options.first[member] = count
        for option in range(start, end):
            values = _both(options.values, option)
            bound = _highest(front + (values[0] - least[0]), back + (values[1] - least[1]))
            if bound < cutoff:
                _keep(options.values, count, values[0], values[1])
                options.source[count] = options.source[option]
                options.bound[count] = bound
                count = count + 1
            elif not of_points:
                set_aside(knapsack, options.source[option], bound)
        is_whole &= count > options.first[member]
        start = end
    options.first[knapsack.size] = count
    return is_whole


@compiled
def _move_size(knapsack: Knapsack, options: Options, member: int) -> float:
    """How much the step from a member's best option to its next best changes the bounds."""
    best = second = NONE
    for option in range(options.first[member], options.first[member + 1]):
        if best == NONE or options.bound[option] < options.bound[best]:
            second = best
            best = option
        elif second == NONE or options.bound[option] < options.bound[second]:
            second = option
    size = spread(0.0)
    for half in _HALVES:
        change = abs(load(options.values, best * PROBES + half) - load(options.values, second * PROBES + half))
        size = maximum(where((load(knapsack.last_used, half) > 0.0) & (change < math.inf), change, 0.0), size)
    return greatest(size)


@compiled
def _order_members(knapsack: Knapsack, options: Options) -> int:
    """Large moves first, so that the small ones are left to fill the room. Returns how many members have a choice."""
    _find_cheapest(knapsack, options)
    front = -load(knapsack.offsets, 0)
    back = -load(knapsack.offsets, WIDTH)
    depths = 0
    for member in range(knapsack.size):
        options.chosen[member] = options.source[options.first[member]]
        if options.first[member + 1] - options.first[member] > 1:
            options.size[member] = _move_size(knapsack, options, member)
            options.order[depths] = member
            depths += 1
        else:
            values = _both(options.cheapest, member)
            front = front + values[0]
            back = back + values[1]
    _keep(options.behind, 0, front, back)
    _shell_sort(options.order, depths, options.size)
    front = spread(0.0)
    back = spread(0.0)
    for depth in range(depths, 0, -1):
        _keep(options.ahead, depth, front, back)
        values = _both(options.cheapest, options.order[depth - 1])
        front = front + values[0]
        back = back + values[1]
    return depths


@compiled
def _shell_sort(order: Pointer, count: int, keys: Pointer) -> None:
    """Greatest key first."""
    gap = count
    while gap > 1:
        gap = gap // 3 + 1 if gap > 2 else 1
        for end in range(gap, count):
            moving = order[end]
            place = end
            while place >= gap and keys[order[place - gap]] < keys[moving]:
                order[place] = order[place - gap]
                place = place - gap
            order[place] = moving


@compiled
def search(knapsack: Knapsack, options: Options, of_points: bool, cutoff: float, slack: float, nodes: int) -> Found:
    """Return the least combination of the listed options that is under the cutoff, to within `slack`."""
    if not _thin(knapsack, options, cutoff, of_points):
        return Found(math.inf, math.inf)
    depths = _order_members(knapsack, options)
    if depths == 0:
        value = _highest(*_both(options.behind, 0))
        return Found(value if value < cutoff else math.inf, value)
    best = math.inf
    pruned = math.inf
    depth = 0
    is_new = True
    while depth >= 0 and nodes > 0:
        member = options.order[depth]
        behind = _both(options.behind, depth)
        start = options.first[member]
        end = options.first[member + 1]
        if is_new:
            ahead = _both(options.ahead, depth + 1)
            front = behind[0] + ahead[0]
            back = behind[1] + ahead[1]
            for option in range(start, end):
                values = _both(options.values, option)
                options.bound[option] = _highest(front + values[0], back + values[1])
            nodes -= end - start
        next_option = start
        for option in range(start + 1, end):
            next_option = option if options.bound[option] < options.bound[next_option] else next_option
        bound = options.bound[next_option]
        options.bound[next_option] = math.inf
        options.path[depth] = next_option
        is_new = False
        if bound >= min(cutoff, best - slack):
            pruned = min(pruned, bound)
            depth = depth - 1
        elif depth + 1 < depths:
            values = _both(options.values, next_option)
            _keep(options.behind, depth + 1, behind[0] + values[0], behind[1] + values[1])
            depth = depth + 1
            is_new = True
        else:
            best = bound
            for step in range(depths):
                options.chosen[options.order[step]] = options.source[options.path[step]]
    return Found(best, min(best, pruned) if depth < 0 else -math.inf)
