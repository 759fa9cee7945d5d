"""One knapsack's memory, and the small operations on it."""

from typing import NamedTuple

from ..grid import Grid
from ..lanes import Lanes, Pointer, advanced, compiled, integers_at, load, spread, store
from ..layout import WIDTH
from . import layout
from .layout import PROBES

NONE = -1

# The rest of the header.
(
    SCALE,  # The size of the knapsack's cost.
    IMPOSSIBLE,  # A bound this high proves that there is no plan.
    TOLERANCE,  # The gap that closes it, as a cost.
    DROPPED,  # The least bound of any box that was set aside.
    BOX_COUNT,
    POINT_COUNT,
    SEARCHED_POINTS,  # How many points the last search for a plan knew of.
    ROUNDS,
    WORK,  # Answers asked for so far.
    PRESSES,  # Rounds in a row in which the multipliers went as far as they were allowed.
    STALLS,  # Rounds that could not raise the bound, since the last split or better plan.
    FIRST_REQUEST,
    REQUESTS,
    HAS_SPLIT,
) = range(layout.FIGURES, layout.FIGURES + 14)

# Columns of `boxes`, and what a box can be.
MEMBER, NEXT_BOX, FIRST_POINT, KIND, BOX_FIELDS = range(5)
LIVE, FRESH, SET_ASIDE = range(3)  # A fresh box has only its parent's bounds so far.
# Columns of `points`.
NEXT_POINT, IS_MIXTURE, POINT_FIELDS = range(3)

box_room = compiled(layout.box_room)
point_room = compiled(layout.point_room)


class Members(NamedTuple):
    """A row per member. A limit's cap is one of the knapsack's, or else NONE, and then it has a fixed price."""

    cap: Grid
    price: Grid
    step: Grid


class Knapsack(NamedTuple):
    size: int
    cap_count: int
    limits: int
    decisions: int
    members: Members
    caps: Pointer
    scales: Pointer  # For each cap, a multiplier of the right order.
    header: Pointer
    multipliers: Pointer  # PROBES for each cap.
    offsets: Pointer  # Per probe: multipliers . caps, or infinite while it is unused.
    last_used: Pointer  # Per probe: the last round in which it decided a bound.
    first_box: Pointer
    plan: Pointer  # Each member's point in the best plan so far.
    trial: Pointer  # And in a plan that waits for answers, unless the first is NONE.
    boxes: Grid
    bounds: Pointer  # PROBES for each box: at most its least priced cost.
    low: Grid
    high: Grid
    points: Grid
    cost: Grid
    charge: Grid  # What the fixed prices add to the cost.
    usage: Grid
    policy: Grid


@compiled
def lay_out(
    memory: Pointer, size: int, shape: Pointer, members: Members, caps: Pointer, scales: Pointer
) -> tuple[Knapsack, int]:
    """Return the knapsack in some memory, and how many doubles of it that takes."""
    cap_count = shape[layout.CAPS]
    limits = shape[layout.LIMITS]
    decisions = shape[layout.DECISIONS]
    boxes = box_room(size)
    points = point_room(size)
    multipliers, end = _floats(memory, layout.HEADER, cap_count * PROBES)
    offsets, end = _floats(memory, end, PROBES)
    last_used, end = _floats(memory, end, PROBES)
    first_box, end = _floats(memory, end, size)
    plan, end = _floats(memory, end, size)
    trial, end = _floats(memory, end, size)
    box_fields, end = _floats(memory, end, boxes * BOX_FIELDS)
    low, end = _floats(memory, end, boxes * decisions)
    high, end = _floats(memory, end, boxes * decisions)
    bounds, end = _floats(memory, end, boxes * PROBES)
    point_fields, end = _floats(memory, end, points * POINT_FIELDS)
    cost, end = _floats(memory, end, points)
    charge, end = _floats(memory, end, points)
    usage, end = _floats(memory, end, points * limits)
    policy, end = _floats(memory, end, points * decisions)
    knapsack = Knapsack(
        size=size,
        cap_count=cap_count,
        limits=limits,
        decisions=decisions,
        members=members,
        caps=caps,
        scales=scales,
        header=memory,
        multipliers=multipliers,
        offsets=offsets,
        last_used=last_used,
        first_box=integers_at(first_box),
        plan=integers_at(plan),
        trial=integers_at(trial),
        boxes=Grid(integers_at(box_fields), BOX_FIELDS),
        bounds=bounds,
        low=Grid(low, decisions),
        high=Grid(high, decisions),
        points=Grid(integers_at(point_fields), POINT_FIELDS),
        cost=cost,
        charge=charge,
        usage=Grid(usage, limits),
        policy=Grid(policy, decisions),
    )
    return knapsack, end


@compiled
def _floats(memory: Pointer, start: int, count: int) -> tuple[Pointer, int]:
    return advanced(memory, start), start + count


@compiled
def priced(knapsack: Knapsack, member: int, point: int, multipliers: Pointer) -> float:
    """Return a point's cost with its usage at some multipliers."""
    value = knapsack.cost[point] + knapsack.charge[point]
    for limit in range(knapsack.limits):
        cap = knapsack.members.cap[member, limit]
        if cap != NONE:
            value += multipliers[cap] * knapsack.usage[point, limit]
    return value


@compiled
def priced_at_probes(knapsack: Knapsack, member: int, point: int, first: int) -> Lanes:
    """Return a point's priced cost at WIDTH probes from `first`."""
    values = spread(knapsack.cost[point] + knapsack.charge[point])
    for limit in range(knapsack.limits):
        cap = knapsack.members.cap[member, limit]
        if cap != NONE:
            values += load(knapsack.multipliers, cap * PROBES + first) * knapsack.usage[point, limit]
    return values


@compiled
def is_single(knapsack: Knapsack, box: int) -> bool:
    """Say whether a box holds one policy, whose priced cost is then known at every probe."""
    single = True
    for decision in range(knapsack.decisions):
        single &= knapsack.low[box, decision] == knapsack.high[box, decision]
    return single


@compiled
def take_bounds_from_point(knapsack: Knapsack, box: int) -> None:
    """Set the bounds of a box that holds one policy to that policy's priced costs."""
    member = knapsack.boxes[box, MEMBER]
    point = knapsack.boxes[box, FIRST_POINT]
    for first in range(0, PROBES, WIDTH):
        store(knapsack.bounds, box * PROBES + first, priced_at_probes(knapsack, member, point, first))


@compiled
def set_aside(knapsack: Knapsack, box: int, bound: float) -> None:
    """Stop looking at a box, in which no plan costs less than `bound`."""
    knapsack.boxes[box, KIND] = SET_ASIDE
    knapsack.header[DROPPED] = min(knapsack.header[DROPPED], bound)


@compiled
def consider_plan(knapsack: Knapsack, chosen: Pointer, used: Pointer) -> None:
    """Keep a point for each member as the plan, if they fit and cost less. `used` is scratch, a double per cap."""
    cost = 0.0
    for cap in range(knapsack.cap_count):
        used[cap] = 0.0
    for member in range(knapsack.size):
        cost += knapsack.cost[chosen[member]] + knapsack.charge[chosen[member]]
        for limit in range(knapsack.limits):
            cap = knapsack.members.cap[member, limit]
            if cap != NONE:
                used[cap] += knapsack.usage[chosen[member], limit]
    for cap in range(knapsack.cap_count):
        if not used[cap] <= knapsack.caps[cap]:
            return
    if cost < knapsack.header[layout.COST]:
        knapsack.header[layout.COST] = cost
        knapsack.header[STALLS] = 0
        for member in range(knapsack.size):
            knapsack.plan[member] = chosen[member]
