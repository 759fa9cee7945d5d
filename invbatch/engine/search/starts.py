"""First multipliers, for a search that has none from an earlier night."""

import numpy as np

from . import tolerances
from .ascent import ascend, estimate_from_sample
from .infeasible import Unreachable
from .problem import Caps, Problem, Sweep
from .rounding import first_softness


def rough_multipliers(problem: Problem, caps: Caps) -> np.ndarray | None:
    """Return multipliers near the best, or None if only the whole search can tell: in small groups, or with no plan."""
    guess = _guess_from_sample(problem, caps, tolerances.LEAST_SAMPLE)
    if guess.any() or not len(guess):
        return guess
    if has_small_groups(problem, caps):
        return None
    try:
        return ascended(problem, caps, _guess_from_small_sample(problem, caps))
    except Unreachable:
        return None


def corrected_multipliers(changed: Problem, before: Problem, whole: Sweep, caps: Caps) -> np.ndarray | None:
    """Return multipliers very near the best for a problem, given the `whole` sweep of one that is nearly the same.

    A sample misjudges both problems' usage by nearly the same factor, and the sweep shows that factor. None if the rows
    are too few for a sample, or it cannot meet the caps.
    """
    cap_count = len(caps.values)
    if not (thinning := _thinning(changed, cap_count, tolerances.LEAST_SAMPLE)):
        return None
    softness = first_softness(changed.rows // thinning, cap_count)
    sampled = before.sweep(whole.multipliers, softness, thinning)
    estimated = sampled.usage * whole.rows / sampled.rows
    factors = np.divide(estimated, whole.usage, out=np.ones(cap_count), where=(whole.usage > 0) & (estimated > 0))
    as_sampled = caps._replace(values=caps.values * factors)
    found = estimate_from_sample(
        changed, as_sampled, thinning, softness, whole.multipliers, tolerances.CHANGE_PRECISION
    )
    return found if found.any() else None


def ascended(problem: Problem, caps: Caps, start: np.ndarray) -> np.ndarray:
    """Return the multipliers of one rough ascent. Raises `Unreachable` if it proves that no plan meets the caps."""
    softness = first_softness(problem.rows, len(start)) * problem.can_jump
    return ascend(problem, caps, start, softness=softness, precision=tolerances.SAMPLE_PRECISION).point.multipliers


def has_small_groups(problem: Problem, caps: Caps) -> bool:
    """Say whether caps hold so few rows each that rounding is not worth trying."""
    most_groups = np.bincount(caps.limit).max(initial=0)
    return bool(most_groups) and problem.rows <= max(tolerances.SMALL_GROUP * most_groups, tolerances.SMALL_JOB)


def has_very_large_groups(problem: Problem, caps: Caps) -> bool:
    """Say whether caps hold so many rows each that their usage is nearly smooth."""
    return problem.rows >= tolerances.MANY_ROWS * len(caps.values)


def _guess_from_small_sample(problem: Problem, caps: Caps) -> np.ndarray:
    """Multipliers within about a tenth of the best, or zeros. Only expensive rows repay so small a sample."""
    if not problem.is_expensive:
        return np.zeros(len(caps.values))
    return _guess_from_sample(problem, caps, max(problem.rows // tolerances.LEAST_THINNING, tolerances.SMALL_SAMPLE))


def _guess_from_sample(problem: Problem, caps: Caps, least: int) -> np.ndarray:
    """Zeros if the rows are too few for a sample, or it cannot meet its share of the caps."""
    cap_count = len(caps.values)
    smooth = problem.relaxed() or problem
    if not (thinning := _thinning(smooth, cap_count, least)):
        return np.zeros(cap_count)
    softness = first_softness(_sample_rows(smooth, cap_count, least), cap_count) * smooth.can_jump
    return estimate_from_sample(smooth, caps, thinning, softness)


def _sample_rows(problem: Problem, cap_count: int, least: int) -> int:
    thinnest = tolerances.JUMPY_THINNING if problem.can_jump else tolerances.SMOOTH_THINNING
    return max(tolerances.SAMPLE_ROWS_PER_CAP * cap_count, least, problem.rows // thinnest)


def _thinning(problem: Problem, cap_count: int, least: int) -> int:
    """0 if a sample would save too little. It is odd, so that it does not keep step with a period in the rows."""
    thinning = problem.rows // _sample_rows(problem, cap_count, least) | 1
    return thinning if cap_count and thinning >= tolerances.LEAST_THINNING else 0


def cold_start(problem: Problem, caps: Caps) -> np.ndarray:
    """Return multipliers to start an ascent from: a sample's, or those of the problem without packs, or zeros."""
    start = _guess_from_sample(problem, caps, tolerances.LEAST_SAMPLE)
    if len(start) and not start.any() and (relaxed := problem.relaxed()):
        return ascend(relaxed, caps, start, most_sweeps=tolerances.RELAXED_SWEEPS).point.multipliers
    return start if start.any() else _guess_from_small_sample(problem, caps)
