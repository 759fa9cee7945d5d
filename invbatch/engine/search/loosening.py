"""What to do when caps cannot be met: find all that are at fault, or loosen those as little as it takes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from . import tolerances
from .ascent import ascend
from .division import divide
from .groups import Setting, group_sizes, solve_groups
from .infeasible import Unreachable, natural_scale
from .optimise import optimise
from .problem import Caps, Problem, Sweep, dot
from .progress import WarmStart
from .rounding import first_softness

# Given each set's stretch, says which sets then have a plan, and what that plan uses of every cap.
Attempt = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


def with_the_rest(problem: Problem, caps: Caps, failure: Unreachable) -> Unreachable:
    """Return a failure with any other caps that fail too.

    The search stops at the first proof. Lifting the caps that it names shows whether other groups fail too.
    """
    for _ in range(tolerances.MOST_DIAGNOSES):
        if len(failure.caps) == len(caps.values) or len(np.unique(caps.limit)) == 1:
            break
        try:
            optimise(problem, _lifted(caps, failure.caps))
            break
        except Unreachable as more:
            sets = failure.proved + more.proved, failure.given_up + more.given_up
            failure = Unreachable(failure.alone, failure.least, *sets)
    return failure


class Loosened(NamedTuple):
    values: np.ndarray  # Of the caps.
    start: WarmStart | None = None  # For the search under them.


def loosened(problem: Problem, caps: Caps, failure: Unreachable) -> Loosened:
    """Return new values for the caps, which are higher only for those that failed. They may fail again."""
    values = caps.values.copy()
    free = problem.sweep(np.zeros(len(caps.values)))
    tends_to_zero = (failure.least == 0) & (free.usage[failure.alone] > 0)
    values[failure.alone] = np.where(tends_to_zero, tolerances.NEARLY_NONE * free.usage[failure.alone], failure.least)
    sets = failure.proved + failure.given_up
    if len(failure.alone) or not sets:  # What is left fails again, and is then seen under the loosened caps.
        return Loosened(values)
    division = divide(caps, free.curvature, problem.rows)
    sizes = group_sizes(problem, caps, division)
    owners = [np.unique(division.group[together]) for together in sets]
    is_one_group = [
        len(owner) == 1 and owner[0] >= 0 and sizes[owner[0]] <= tolerances.LARGEST_GROUP for owner in owners
    ]
    shared = sets[0][division.group[sets[0]] < 0]
    if not any(is_one_group) and len(shared) == 1 and problem.rows > tolerances.SMALL_JOB:
        least, start = _least_by_price(problem, _lifted(caps, np.setdiff1d(failure.caps, sets[0])), shared[0])
        if least > values[shared[0]] * (1 + tolerances.STRETCH_PRECISION):
            values[shared] = least
            return Loosened(values, start)
    # A cap of 0 is stretched by a share of what would be used without it.
    unit = np.where(values > 0, values, np.abs(free.usage))

    def stretched(sets: list[np.ndarray], stretch: np.ndarray) -> Caps:
        moved = values.copy()
        indices = np.concatenate(sets)
        moved[indices] += unit[indices] * stretch.repeat(list(map(len, sets)))
        return caps._replace(values=moved)

    if any(is_one_group):
        groups = np.unique([owner[0] for owner, is_small in zip(owners, is_one_group, strict=True) if is_small])
        sets = list(division.local[groups])
        gap = tolerances.ANY_PLAN_GAP
        zeros = np.zeros(len(values))

        def attempt(stretch: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            setting = Setting(stretched(sets, stretch), division, zeros, natural_scale(free, caps), gap)
            solved = solve_groups(problem, setting, groups, sizes[groups])
            return ~solved.failed, solved.used(len(values))
    else:
        sets = [shared if len(shared) else sets[0]]
        others = np.setdiff1d(failure.caps, (failure.proved + failure.given_up)[0])

        def attempt(stretch: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            trial = stretched(sets, stretch)
            try:
                optimise(problem, _lifted(trial, others))
            except Unreachable as more:
                return np.array([not np.isin(more.caps, sets[0]).any()]), trial.values
            return np.array([True]), trial.values

    needed = _least_stretch(attempt, sets, len(values))
    if not failure.proved:  # So near the least usage, whether a search finds a plan is a matter of luck.
        needed = np.maximum(needed, stretched(sets, np.full(len(sets), tolerances.ROOM_ABOVE_LEAST)).values)
    return Loosened(np.maximum(values, needed))


@dataclass(frozen=True)
class _Charged:
    """A problem whose cost includes fixed prices on some caps' usage."""

    problem: Problem
    prices: np.ndarray

    @property
    def rows(self) -> int:
        return self.problem.rows

    def sweep(self, multipliers: np.ndarray, softness: float = 0.0, thinning: int = 1) -> Sweep:
        found = self.problem.sweep(multipliers + self.prices, softness, thinning)
        return replace(found, multipliers=multipliers, cost=found.cost + dot(self.prices, found.usage))


def _least_by_price(problem: Problem, caps: Caps, cap: int) -> tuple[float, WarmStart | None]:
    """A little above the least usage of one cap that the others allow, and a start for it; 0 if they clash too.

    At a high price the plan uses nearly that. One ascent finds it, where bisection needs a whole search for each trial.
    """
    others = _lifted(caps, np.array([cap]))
    softness = first_softness(problem.rows, len(caps.values)) * problem.can_jump
    prices = np.zeros(len(caps.values))
    try:
        first = ascend(problem, others, prices, softness=softness, precision=tolerances.SAMPLE_PRECISION).point
        prices[cap] = tolerances.HIGH_PRICE * natural_scale(first, caps)[cap]
        # The other multipliers rise about as the priced cost of a plan does.
        start = first.multipliers * tolerances.HIGH_PRICE
        point = ascend(
            _Charged(problem, prices), others, start, softness=softness, precision=tolerances.HIGH_PRICE_PRECISION
        ).point
    except Unreachable:
        return 0.0, None
    # Where the ascent stopped short of the other caps, meeting them takes this much more.
    least = point.usage[cap] + dot(point.multipliers, point.usage - others.values) / prices[cap]
    start = (point.multipliers + prices) / tolerances.PRICE_OF_ROOM
    return least * (1 + tolerances.ROOM_ABOVE_LEAST), WarmStart(start)


def _lifted(caps: Caps, lifted: np.ndarray) -> Caps:
    values = caps.values.copy()
    values[lifted] = tolerances.UNLIMITED
    return caps._replace(values=values)


def _least_stretch(attempt: Attempt, sets: list[np.ndarray], cap_count: int) -> np.ndarray:
    """Bisect for each set at once. Returns what its tightest plan needs of its caps, and minus infinity elsewhere."""
    needed = np.full(cap_count, -np.inf)
    set_of = np.full(cap_count, -1)
    set_of[np.concatenate(sets)] = np.arange(len(sets)).repeat(list(map(len, sets)))
    low = np.zeros(len(sets))
    high = np.full(len(sets), np.inf)
    for _ in range(tolerances.STRETCH_TRIALS):
        stretch = np.where(high < np.inf, (low + high) / 2, np.maximum(tolerances.FIRST_STRETCH, 4 * low))
        fits, used = attempt(stretch)
        needed = np.where((set_of >= 0) & fits[set_of], used, needed)
        low = np.where(fits, low, stretch)
        high = np.where(fits, stretch, high)
        if (high - low <= tolerances.STRETCH_PRECISION * (1 + low)).all():
            break
    return needed
