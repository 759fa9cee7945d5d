"""One knapsack from its first subproblem to its result, a round at a time."""

import math

from ..grid import Grid
from ..lanes import Pointer, compiled
from . import layout, state
from .combinations import Options, list_options, search
from .layout import BOUND, COST, PROBES, STATUS
from .mixture import Mixture, best_mixture
from .refine import MOST_NEW_BOXES, add_probe, ask_what_is_unknown, separate
from .state import FIRST_POINT, KIND, LIVE, MEMBER, NEXT_BOX, NONE, Knapsack, consider_plan, set_aside
from .subproblems import Subproblems, ask

_COST_BLIND = 1e30  # Times a multiplier's scale: at this probe, any excess over the cap outweighs any cost.
# A plan that stocks nothing does not say what a feasible one will cost.
_NO_COST = 1e-9
_BEYOND_ANY_COST = 1e18
_IMPOSSIBLE = 1e12  # Times the cost: a bound this high proves that there is no plan.
# The search for a plan runs every round, so it is kept short.
_PLAN_NODES = 200
_PLAN_NODES_PER_MEMBER = 40
_BOUND_NODES = 40_000  # About as expensive as a round's answers for the slowest model.
_SLACK = 0.1  # Share of the tolerance by which a combination must beat the best so far.
_CHARGE_SHARE = 0.1  # Fixed prices that dwarf the cost count for this much in the tolerance.
_FIRST_AIM = 0.01  # With no plan yet, work as if there were one this share above the bound.
_WORTH_PROBING = 0.1  # Share of what a bound lacks that a probe must be able to add.
_WORTH_SPLITTING = 0.5  # Split once a probe could add less than this share of what it would still leave.
_LOOSENING = 1.4  # Each round past the effort allowed multiplies the tolerance by this.
_MOST_ROUNDS = 600


@compiled
def begin(
    knapsack: Knapsack, subproblems: Subproblems, first_member: int, low: Grid, high: Grid, multipliers: Pointer
) -> None:
    """Set up a knapsack with one box for each member, and ask its first subproblems."""
    for field in range(layout.HEADER):
        if field != state.FIRST_REQUEST:
            knapsack.header[field] = 0.0
    knapsack.header[STATUS] = layout.OPEN
    knapsack.header[BOUND] = -math.inf
    knapsack.header[COST] = knapsack.header[state.DROPPED] = math.inf
    for probe in range(PROBES):
        knapsack.offsets[probe] = math.inf if probe else 0.0
        knapsack.last_used[probe] = 0.0
        for cap in range(knapsack.cap_count):
            knapsack.multipliers[cap * PROBES + probe] = 0.0
    for cap in range(knapsack.cap_count):
        knapsack.multipliers[cap * PROBES + cap + 1] = _COST_BLIND * knapsack.scales[cap]
        knapsack.offsets[cap + 1] = _COST_BLIND * knapsack.scales[cap] * knapsack.caps[cap]
    probe = add_probe(knapsack, multipliers)
    knapsack.header[state.BOX_COUNT] = knapsack.size
    knapsack.trial[0] = NONE
    for member in range(knapsack.size):
        knapsack.first_box[member] = knapsack.boxes[member, MEMBER] = member
        knapsack.boxes[member, NEXT_BOX] = knapsack.boxes[member, FIRST_POINT] = NONE
        knapsack.boxes[member, KIND] = LIVE
        for decision in range(knapsack.decisions):
            knapsack.low[member, decision] = low[first_member + member, decision]
            knapsack.high[member, decision] = high[first_member + member, decision]
        for other in range(PROBES):
            knapsack.bounds[member * PROBES + other] = -math.inf
        ask(knapsack, subproblems, first_member, member, probe, probe)


@compiled
def _take_measure(knapsack: Knapsack, tolerance: float) -> None:
    """From the first answers: the size of the cost, and the bound at the multipliers that the caller gave."""
    probe = knapsack.cap_count + 1
    cost = 0.0
    charge = 0.0
    stake = 0.0
    knapsack.header[layout.FIRST_BOUND] = -knapsack.offsets[probe]
    for member in range(knapsack.size):
        knapsack.header[layout.FIRST_BOUND] += knapsack.bounds[member * PROBES + probe]
        point = knapsack.boxes[member, FIRST_POINT]
        if point != NONE:
            cost = cost + abs(knapsack.cost[point])
            charge = charge + abs(knapsack.charge[point])
    for cap in range(knapsack.cap_count):
        stake = max(stake, knapsack.scales[cap] * abs(knapsack.caps[cap]))
    knapsack.header[state.TOLERANCE] = tolerance * max(cost, _CHARGE_SHARE * charge)
    has_cost = cost + charge > _NO_COST
    knapsack.header[state.SCALE] = cost + charge if has_cost else max(stake, 1.0)
    knapsack.header[state.IMPOSSIBLE] = (_IMPOSSIBLE if has_cost else _BEYOND_ANY_COST) * knapsack.header[state.SCALE]


@compiled
def _find_plan(knapsack: Knapsack, options: Options) -> bool:
    """Search the points for a cheaper plan, which is left in `options.chosen`."""
    list_options(knapsack, options, True)
    slack = _SLACK * knapsack.header[state.TOLERANCE]
    cutoff = min(knapsack.header[COST] - slack, knapsack.header[state.IMPOSSIBLE])
    nodes = _PLAN_NODES + _PLAN_NODES_PER_MEMBER * knapsack.size
    return search(knapsack, options, True, cutoff, slack, nodes).value < math.inf


@compiled
def advance(
    knapsack: Knapsack,
    options: Options,
    mixture: Mixture,
    subproblems: Subproblems,
    first_member: int,
    multipliers: Pointer,
    tolerance: float,
    effort: int,
) -> None:
    """Run one round, which asks subproblems, ends the knapsack, or must be run again. It writes to `multipliers`."""
    header = knapsack.header
    if header[state.ROUNDS] == 0:
        _take_measure(knapsack, tolerance)
    header[state.ROUNDS] += 1
    if header[state.WORK] > effort * knapsack.size and header[COST] < math.inf:
        header[state.TOLERANCE] *= _LOOSENING
    if knapsack.trial[0] != NONE:
        consider_plan(knapsack, knapsack.trial, mixture.column)
        knapsack.trial[0] = NONE
    if header[state.SEARCHED_POINTS] < header[state.POINT_COUNT]:
        header[state.SEARCHED_POINTS] = header[state.POINT_COUNT]
        if _find_plan(knapsack, options):
            consider_plan(knapsack, options.chosen, mixture.column)

    has_plan = header[COST] < math.inf
    cutoff = header[COST] - header[state.TOLERANCE] if has_plan else header[state.IMPOSSIBLE]
    list_options(knapsack, options, False)
    found = search(knapsack, options, False, cutoff, _SLACK * header[state.TOLERANCE], _BOUND_NODES + 8 * knapsack.size)
    header[BOUND] = max(header[BOUND], min(found.bound, header[state.DROPPED], header[COST]))
    if header[BOUND] >= cutoff:
        header[STATUS] = layout.SOLVED if has_plan else layout.INFEASIBLE
    elif header[state.ROUNDS] > _MOST_ROUNDS or not _has_room(knapsack) or found.bound >= cutoff:
        header[STATUS] = layout.SOLVED if has_plan else layout.GIVEN_UP
    elif found.value < math.inf:
        _refine(knapsack, options.chosen, found.value, mixture, subproblems, first_member, multipliers)
    elif has_plan:  # There are too many combinations under the cutoff to rule out.
        header[state.TOLERANCE] = 2.0 * header[state.TOLERANCE] + 0.1 * (cutoff - header[BOUND])
    else:
        header[STATUS] = layout.GIVEN_UP


@compiled
def _has_room(knapsack: Knapsack) -> bool:
    boxes = knapsack.header[state.BOX_COUNT] + MOST_NEW_BOXES * (knapsack.cap_count + 1)
    points = knapsack.header[state.POINT_COUNT] + layout.SUBPROBLEMS_PER_BOX * boxes
    return boxes <= state.box_room(knapsack.size) and points <= state.point_room(knapsack.size)


@compiled
def _deciding_probe(knapsack: Knapsack, boxes: Pointer) -> int:
    """The ordinary probe that gives a combination its highest bound."""
    deciding = knapsack.cap_count + 1
    highest = -math.inf
    for probe in range(knapsack.cap_count + 1, PROBES):
        if knapsack.offsets[probe] < math.inf:
            bound = -knapsack.offsets[probe]
            for member in range(knapsack.size):
                bound += knapsack.bounds[boxes[member] * PROBES + probe]
            if bound > highest:
                deciding = probe
                highest = bound
    return deciding


@compiled
def _refine(
    knapsack: Knapsack,
    boxes: Pointer,
    bound: float,
    mixture: Mixture,
    subproblems: Subproblems,
    first_member: int,
    multipliers: Pointer,
) -> None:
    """Do what is most likely to raise the bound of a combination of boxes to the cutoff."""
    header = knapsack.header
    probe = _deciding_probe(knapsack, boxes)
    for member in range(knapsack.size):
        # The caller found no point, and no proof that none exists.
        if knapsack.boxes[boxes[member], FIRST_POINT] == NONE:
            set_aside(knapsack, boxes[member], header[BOUND])
            return
    knapsack.last_used[probe] = header[state.ROUNDS]
    reach = 1.0 + 0.5 * 3.0 ** min(header[state.PRESSES], 6.0)
    for cap in range(knapsack.cap_count):
        centre = knapsack.multipliers[cap * PROBES + probe]
        margin = 0.05 * knapsack.scales[cap]
        mixture.multipliers[cap] = centre
        mixture.low[cap] = max((centre + margin) / reach - margin, 0.0)
        mixture.high[cap] = (centre + margin) * reach
    ceiling, is_held_back = best_mixture(knapsack, mixture, boxes)
    header[state.PRESSES] = header[state.PRESSES] + 1 if is_held_back else 0
    if not header[state.HAS_SPLIT]:
        for cap in range(knapsack.cap_count):
            multipliers[cap] = mixture.multipliers[cap]
    has_plan = header[COST] < math.inf
    aim = header[COST] - header[state.TOLERANCE] if has_plan else bound + _FIRST_AIM * max(header[state.SCALE], bound)
    if bound >= aim:
        return
    gain = ceiling - bound
    header[state.STALLS] += gain < header[state.TOLERANCE] and not is_held_back
    wants_split = not is_held_back and gain < _WORTH_SPLITTING * (aim - ceiling)
    wants_probe = not wants_split or gain > _WORTH_PROBING * (aim - bound)
    if wants_probe:
        probe = add_probe(knapsack, mixture.multipliers)
    separated = 0
    if wants_split:
        for member in range(knapsack.size):
            if header[state.BOX_COUNT] + MOST_NEW_BOXES <= state.box_room(knapsack.size):
                separated += separate(knapsack, mixture, subproblems, first_member, boxes[member], probe)
            else:
                knapsack.trial[0] = NONE
    if not wants_probe and not separated:
        probe = add_probe(knapsack, mixture.multipliers)
        wants_probe = True
    ask_what_is_unknown(knapsack, subproblems, first_member, probe, wants_probe)
