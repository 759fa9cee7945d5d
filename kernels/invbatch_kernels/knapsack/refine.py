"""The two ways to raise a combination's bound: a new probe, and splitting a box that hides a jump."""

import math

from ..lanes import Pointer, compiled, lane, minimum, spread
from ..layout import WIDTH
from . import state
from .layout import CONVEX, PROBES
from .mixture import Mixture
from .state import (
    FIRST_POINT,
    FRESH,
    IS_MIXTURE,
    KIND,
    LIVE,
    MEMBER,
    NEXT_BOX,
    NEXT_POINT,
    NONE,
    SET_ASIDE,
    Knapsack,
    is_single,
    priced_at_probes,
    take_bounds_from_point,
)
from .subproblems import MIXTURE, Subproblems, ask

_SINGLES = 2  # Policies cut out on each side of a split in the last open decision. Each then needs one answer only.
_RECENT_PROBES = 3  # A new box is asked about at this many of the probes last used, and inherits the rest.
_LEAST_WEIGHT = 1e-9  # Less is rounding in the mixture.
_SAME_POLICY = 1e-7  # Continuous decisions this close are the same, to the kernels' own precision.
MOST_NEW_BOXES = 2 * _SINGLES + 1  # For one member in one round.


@compiled
def add_probe(knapsack: Knapsack, multipliers: Pointer) -> int:
    """Put it in place of the probe that has gone longest unused. No box's bound there is known yet."""
    probe = knapsack.cap_count + 1
    for other in range(probe + 1, PROBES):
        probe = other if knapsack.last_used[other] < knapsack.last_used[probe] else probe
    knapsack.offsets[probe] = 0.0
    knapsack.last_used[probe] = knapsack.header[state.ROUNDS] + 0.5
    for cap in range(knapsack.cap_count):
        knapsack.multipliers[cap * PROBES + probe] = multipliers[cap]
        knapsack.offsets[probe] += multipliers[cap] * knapsack.caps[cap]
    for box in range(int(knapsack.header[state.BOX_COUNT])):
        knapsack.bounds[box * PROBES + probe] = -math.inf
    return probe


@compiled
def ask_what_is_unknown(
    knapsack: Knapsack, subproblems: Subproblems, first_member: int, probe: int, is_new: bool
) -> None:
    """Ask about every live box at a new probe, and about fresh boxes at the probes that matter."""
    recent = _age_of_recent(knapsack)
    for box in range(int(knapsack.header[state.BOX_COUNT])):
        kind = knapsack.boxes[box, KIND]
        if kind == SET_ASIDE:
            continue
        knapsack.boxes[box, KIND] = LIVE
        if is_single(knapsack, box) and knapsack.boxes[box, FIRST_POINT] != NONE:
            take_bounds_from_point(knapsack, box)
        elif kind == FRESH and not is_single(knapsack, box):
            for other in range(knapsack.cap_count + 1, PROBES):
                if (other == probe or knapsack.last_used[other] >= recent) and not _is_exact(knapsack, box, other):
                    ask(knapsack, subproblems, first_member, box, other, other)
        elif is_new or kind == FRESH:
            ask(knapsack, subproblems, first_member, box, probe, probe)


@compiled
def _age_of_recent(knapsack: Knapsack) -> float:
    threshold = math.inf
    for _ in range(_RECENT_PROBES):
        latest = 0.0
        for probe in range(knapsack.cap_count + 1, PROBES):
            latest = max(latest, knapsack.last_used[probe]) if knapsack.last_used[probe] < threshold else latest
        threshold = latest if latest > 0.0 else threshold
    return threshold


@compiled
def _is_exact(knapsack: Knapsack, box: int, probe: int) -> bool:
    """Whether one of a box's points attains its bound at a probe."""
    member = knapsack.boxes[box, MEMBER]
    point = knapsack.boxes[box, FIRST_POINT]
    least = spread(math.inf)
    while point != NONE:
        least = minimum(priced_at_probes(knapsack, member, point, probe // WIDTH * WIDTH), least)
        point = knapsack.points[point, NEXT_POINT]
    return lane(least, probe % WIDTH) - knapsack.bounds[box * PROBES + probe] <= 1e-3 * knapsack.header[state.TOLERANCE]


@compiled
def separate(
    knapsack: Knapsack, mixture: Mixture, subproblems: Subproblems, first_member: int, box: int, probe: int
) -> bool:
    """If the mixture mixes policies of a box, split it between them, or ask for the policy between them.

    The second comes first for continuous decisions, which are usually convex. Returns whether it did either.
    """
    member = knapsack.boxes[box, MEMBER]
    heaviest = 0
    for row in range(1, knapsack.cap_count + 1):
        heaviest = row if mixture.weights[row] > mixture.weights[heaviest] else heaviest
    knapsack.trial[member] = mixture.points[heaviest, member]
    widest = NONE
    most_apart = 0.0
    is_mixed = False
    jumps = False
    for decision in range(knapsack.decisions):
        step = knapsack.members.step[member, decision]
        low, mean, high = _mixed(knapsack, mixture, member, decision)
        apart = 1.0 if high == math.inf else (high - low) / (abs(low) + abs(high) + (step if step > 0.0 else 1.0))
        if low < high and (step > 0.0 or high - low > _SAME_POLICY * abs(low)):
            is_mixed = True
            jumps = jumps or step > 0.0 or high == math.inf
            if step != CONVEX and high < math.inf and apart > most_apart:
                widest = decision
                most_apart = apart
    if not is_mixed:
        return False
    if widest != NONE and (jumps or _has_tried_between(knapsack, mixture, box, widest)):
        low, mean, high = _mixed(knapsack, mixture, member, widest)
        _split_around(knapsack, box, widest, low, mean, high)
        return True
    row = ask(knapsack, subproblems, first_member, box, MIXTURE, probe)
    for decision in range(knapsack.decisions):
        mean = _mixed(knapsack, mixture, member, decision)[1]
        if mean < math.inf:
            subproblems.low[row, decision] = subproblems.high[row, decision] = mean
    return True


@compiled
def _mixed(knapsack: Knapsack, mixture: Mixture, member: int, decision: int) -> tuple[float, float, float]:
    """The least, the mean and the greatest of a decision in the mixture."""
    low = math.inf
    total = 0.0
    weight = 0.0
    high = -math.inf
    for row in range(knapsack.cap_count + 1):
        if mixture.weights[row] > _LEAST_WEIGHT:
            value = knapsack.policy[mixture.points[row, member], decision]
            low = min(low, value)
            high = max(high, value)
            total = total + mixture.weights[row] * value
            weight = weight + mixture.weights[row]
    return low, min(max(total / weight, low), high), high


@compiled
def _has_tried_between(knapsack: Knapsack, mixture: Mixture, box: int, decision: int) -> bool:
    """A policy between those mixed that the mixture has passed over shows that the box is not convex."""
    low, _, high = _mixed(knapsack, mixture, knapsack.boxes[box, MEMBER], decision)
    point = knapsack.boxes[box, FIRST_POINT]
    while point != NONE:
        if knapsack.points[point, IS_MIXTURE] and low < knapsack.policy[point, decision] < high:
            return True
        point = knapsack.points[point, NEXT_POINT]
    return False


@compiled
def _split_around(knapsack: Knapsack, box: int, decision: int, low: float, mean: float, high: float) -> None:
    step = knapsack.members.step[knapsack.boxes[box, MEMBER], decision]
    knapsack.header[state.HAS_SPLIT] = 1
    knapsack.header[state.STALLS] = 0
    if step == 0.0:
        cut = min(max(mean, 0.9 * low + 0.1 * high), 0.1 * low + 0.9 * high)
        _split(knapsack, box, decision, cut, cut)
        return
    below = min(math.floor(mean / step + 1e-9), round(high / step) - 1)
    is_last_open = True
    for other in range(knapsack.decisions):
        is_last_open &= other == decision or knapsack.low[box, other] == knapsack.high[box, other]
    singles = _SINGLES if is_last_open else 0
    for cut in range(below - singles, below + singles + 1):
        if knapsack.low[box, decision] < (cut + 0.5) * step < knapsack.high[box, decision]:
            box = _split(knapsack, box, decision, cut * step, (cut + 1) * step)


@compiled
def _split(knapsack: Knapsack, box: int, decision: int, below: float, above: float) -> int:
    """The box keeps the decision up to `below`. Returns a new one that has it from `above`."""
    upper = int(knapsack.header[state.BOX_COUNT])
    knapsack.header[state.BOX_COUNT] += 1
    for other in range(knapsack.decisions):
        knapsack.low[upper, other] = knapsack.low[box, other]
        knapsack.high[upper, other] = knapsack.high[box, other]
    for probe in range(PROBES):
        knapsack.bounds[upper * PROBES + probe] = knapsack.bounds[box * PROBES + probe]
    knapsack.high[box, decision] = below
    knapsack.low[upper, decision] = above
    knapsack.boxes[upper, MEMBER] = knapsack.boxes[box, MEMBER]
    knapsack.boxes[upper, NEXT_BOX] = knapsack.boxes[box, NEXT_BOX]
    knapsack.boxes[box, NEXT_BOX] = upper
    knapsack.boxes[upper, KIND] = knapsack.boxes[box, KIND] = FRESH
    point = knapsack.boxes[box, FIRST_POINT]
    knapsack.boxes[upper, FIRST_POINT] = knapsack.boxes[box, FIRST_POINT] = NONE
    while point != NONE:
        home = upper if knapsack.policy[point, decision] > 0.5 * (below + above) else box
        following = knapsack.points[point, NEXT_POINT]
        knapsack.points[point, NEXT_POINT] = knapsack.boxes[home, FIRST_POINT]
        knapsack.boxes[home, FIRST_POINT] = point
        point = following
    return upper
