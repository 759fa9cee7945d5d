"""First multipliers, for a search that has none from an earlier night."""

import numpy as np

from . import tolerances
from .ascent import ascend, estimate_from_sample
from .infeasible import Unreachable
from .problem import Caps, Problem
from .rounding import first_softness


def rough_multipliers(problem: Problem, caps: Caps) -> np.ndarray | None:
    """Return multipliers near the best, or None if only the whole search can tell: in small groups, or with no plan."""
    guess = _guess_from_sample(problem, caps)
    if guess.any() or not len(guess):
        return guess
    if has_small_groups(problem, caps):
        return None
    try:
        return ascended(problem, caps, _guess_from_small_sample(problem, caps))
    except Unreachable:
        return None


def ascended(problem: Problem, caps: Caps, start: np.ndarray) -> np.ndarray:
    """Return the multipliers of one rough ascent. Raises `Unreachable` if it proves that no plan meets the caps."""
    softness = first_softness(problem.rows, len(start)) * problem.can_jump
    return ascend(problem, caps, start, softness=softness, precision=tolerances.SAMPLE_PRECISION).point.multipliers


def has_small_groups(problem: Problem, caps: Caps) -> bool:
    """Say whether caps hold so few rows each that rounding is not worth trying."""
    most_groups = np.bincount(caps.limit).max(initial=0)
    return bool(most_groups) and problem.rows <= max(tolerances.SMALL_GROUP * most_groups, tolerances.SMALL_JOB)


def _guess_from_small_sample(problem: Problem, caps: Caps) -> np.ndarray:
    """Multipliers within about a tenth of the best, or zeros. Only expensive rows repay so small a sample."""
    if not problem.is_expensive:
        return np.zeros(len(caps.values))
    return _guess_from_sample(problem, caps, max(problem.rows // tolerances.LEAST_THINNING, tolerances.SMALL_SAMPLE))


def _guess_from_sample(problem: Problem, caps: Caps, least: int = tolerances.LEAST_SAMPLE) -> np.ndarray:
    """Zeros if the rows are too few for a sample, or it cannot meet its share of the caps."""
    cap_count = len(caps.values)
    smooth = problem.relaxed() or problem
    thinnest = tolerances.JUMPY_THINNING if smooth.can_jump else tolerances.SMOOTH_THINNING
    sample = max(tolerances.SAMPLE_ROWS_PER_CAP * cap_count, least, problem.rows // thinnest)
    thinning = problem.rows // sample | 1  # Odd, so that it does not keep step with a period in the rows.
    if not cap_count or thinning < tolerances.LEAST_THINNING:
        return np.zeros(cap_count)
    return estimate_from_sample(smooth, caps, thinning, first_softness(sample, cap_count) * smooth.can_jump)


def cold_start(problem: Problem, caps: Caps) -> np.ndarray:
    """Return multipliers to start an ascent from: a sample's, or those of the problem without packs, or zeros."""
    start = _guess_from_sample(problem, caps)
    if len(start) and not start.any() and (relaxed := problem.relaxed()):
        return ascend(relaxed, caps, start, most_sweeps=tolerances.RELAXED_SWEEPS).point.multipliers
    return start if start.any() else _guess_from_small_sample(problem, caps)
