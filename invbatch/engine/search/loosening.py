"""What to do when caps cannot be met: find all that are at fault, or loosen those as little as it takes."""

from collections.abc import Callable

import numpy as np

from . import tolerances
from .division import divide
from .groups import Setting, group_sizes, solve_groups
from .infeasible import Unreachable, natural_scale
from .optimise import optimise
from .problem import Caps, Problem

# Given each set's stretch, says which sets then have a plan, and what that plan uses of every cap.
Attempt = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


def with_the_rest(problem: Problem, caps: Caps, failure: Unreachable) -> Unreachable:
    """The search stops at the first proof. Lifting the caps that it names shows whether other groups fail too."""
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


def loosened(problem: Problem, caps: Caps, failure: Unreachable) -> np.ndarray:
    """New values for the caps, higher only for those that failed."""
    values, free = caps.values.copy(), problem.sweep(np.zeros(len(caps.values)))
    tends_to_zero = (failure.least == 0) & (free.usage[failure.alone] > 0)
    values[failure.alone] = np.where(tends_to_zero, tolerances.NEARLY_NONE * free.usage[failure.alone], failure.least)
    sets = failure.proved + failure.given_up
    if len(failure.alone) or not sets:  # What is left fails again, and is then seen under the loosened caps.
        return values
    division = divide(caps, free.curvature, problem.rows)
    sizes = group_sizes(problem, caps, division)
    owners = [np.unique(division.group[together]) for together in sets]
    is_one_group = [
        len(owner) == 1 and owner[0] >= 0 and sizes[owner[0]] <= tolerances.LARGEST_GROUP for owner in owners
    ]
    # A cap of 0 is stretched by a share of what would be used without it.
    unit = np.where(values > 0, values, np.abs(free.usage))

    def stretched(sets: list[np.ndarray], stretch: np.ndarray) -> Caps:
        moved, indices = values.copy(), np.concatenate(sets)
        moved[indices] += unit[indices] * stretch.repeat(list(map(len, sets)))
        return caps._replace(values=moved)

    if any(is_one_group):
        groups = np.unique([owner[0] for owner, is_small in zip(owners, is_one_group, strict=True) if is_small])
        sets = list(division.local[groups])
        gap, zeros = tolerances.ANY_PLAN_GAP, np.zeros(len(values))

        def attempt(stretch: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            setting = Setting(stretched(sets, stretch), division, zeros, natural_scale(free, caps), gap)
            solved = solve_groups(problem, setting, groups, sizes[groups])
            return ~solved.failed, solved.used(len(values))
    else:
        is_shared = division.group[sets[0]] < 0
        sets = [sets[0][is_shared] if is_shared.any() else sets[0]]
        others = np.setdiff1d(failure.caps, (failure.proved + failure.given_up)[0])

        def attempt(stretch: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            trial = stretched(sets, stretch)
            try:
                optimise(problem, _lifted(trial, others))
            except Unreachable as more:
                return np.array([not np.isin(more.caps, sets[0]).any()]), trial.values
            return np.array([True]), trial.values

    return np.maximum(values, _least_stretch(attempt, sets, len(values)))


def _lifted(caps: Caps, lifted: np.ndarray) -> Caps:
    values = caps.values.copy()
    values[lifted] = tolerances.UNLIMITED
    return caps._replace(values=values)


def _least_stretch(attempt: Attempt, sets: list[np.ndarray], cap_count: int) -> np.ndarray:
    """Bisect for each set at once. Returns what its tightest plan needs of its caps, and minus infinity elsewhere."""
    needed, set_of = np.full(cap_count, -np.inf), np.full(cap_count, -1)
    set_of[np.concatenate(sets)] = np.arange(len(sets)).repeat(list(map(len, sets)))
    low, high = np.zeros(len(sets)), np.full(len(sets), np.inf)
    for _ in range(tolerances.STRETCH_TRIALS):
        stretch = np.where(high < np.inf, (low + high) / 2, np.maximum(tolerances.FIRST_STRETCH, 4 * low))
        fits, used = attempt(stretch)
        needed = np.where((set_of >= 0) & fits[set_of], used, needed)
        low, high = np.where(fits, low, stretch), np.where(fits, stretch, high)
        if (high - low <= tolerances.STRETCH_PRECISION * (1 + low)).all():
            break
    return needed
