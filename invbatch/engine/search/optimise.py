"""The whole search: start well, and take the way that suits the size of the groups."""

from typing import NamedTuple

import numpy as np

from . import tolerances
from .ascent import ascend, estimate_from_sample
from .division import divide
from .groups import Setting, group_sizes
from .infeasible import Unreachable, natural_scale
from .large_groups import solve_together
from .problem import NO_ROWS, AnyProblem, Candidate, Caps, Optimum, Problem
from .rounding import first_softness
from .small_groups import solve_separately


class WarmStart(NamedTuple):
    multipliers: np.ndarray
    dual_value: float = np.nan  # What they gave then, if that is known.


def optimise(
    problem: AnyProblem, caps: Caps, warm: WarmStart | None = None, on_trust: bool = False
) -> Optimum[AnyProblem]:
    """The cheapest plan found, and a bound. Raises `Unreachable` if it finds none that meets the caps.

    With `on_trust` the caller must check the plan, as `ascend` describes.
    """
    if problem.can_jump and _has_small_groups(problem, caps) and (found := _by_groups(problem, caps, warm, on_trust)):
        return found
    return solve_together(problem, caps, *warm or WarmStart(_cold_start(problem, caps)), on_trust)


def _by_groups(problem: AnyProblem, caps: Caps, warm: WarmStart | None, on_trust: bool) -> Optimum[AnyProblem] | None:
    """None if some group is too large, or none has demand. A plan with jumps owes nothing to a warm start."""
    softness, zeros = first_softness(problem.rows, len(caps.values)), np.zeros(len(caps.values))
    relaxed = problem.relaxed()
    sweeps = tolerances.GUESSING_SWEEPS if problem.has_steps else tolerances.HOPEFUL_SWEEPS
    for start in [warm.multipliers, zeros] if warm and not problem.has_steps else [zeros]:
        if relaxed:
            ascent = ascend(relaxed, caps, start, most_sweeps=sweeps, is_rough=True)
            continue
        ascent = ascend(problem, caps, start, softness=softness, most_sweeps=sweeps, on_trust=on_trust, is_rough=True)
        if ascent.is_exact:
            plan = Candidate(problem, ascent.point.multipliers, NO_ROWS, ascent.point.cost)
            return Optimum(plan, ascent.bound, plan.multipliers, dual_value=np.nan, on_trust=on_trust)
    point = ascent.point
    division = divide(caps, point.curvature, problem.rows)
    if len(division.shared) > 1:
        smooth, softness = (relaxed, 0.0) if relaxed else (problem, softness)
        point = ascend(
            smooth, caps, point.multipliers, softness=softness, most_sweeps=tolerances.SHARED_SWEEPS, is_rough=True
        ).point
    if not 0 < (sizes := group_sizes(problem, caps, division)).max(initial=0) <= tolerances.LARGEST_GROUP:
        return None
    setting = Setting(caps, division, point.multipliers, natural_scale(point, caps), tolerances.group_gap(problem.rows))
    return solve_separately(problem, setting, sizes)


def rough_multipliers(problem: Problem, caps: Caps) -> np.ndarray | None:
    """Return multipliers near the best, or None if only the whole search can tell: in small groups, or with no plan."""
    guess = _guess_from_sample(problem, caps)
    if guess.any() or not len(guess):
        return guess
    if _has_small_groups(problem, caps):
        return None
    softness = first_softness(problem.rows, len(guess)) * problem.can_jump
    try:
        return ascend(problem, caps, guess, softness=softness, precision=tolerances.SAMPLE_PRECISION).point.multipliers
    except Unreachable:
        return None


def _has_small_groups(problem: Problem, caps: Caps) -> bool:
    most_groups = np.bincount(caps.limit).max(initial=0)
    return bool(most_groups) and problem.rows <= max(tolerances.SMALL_GROUP * most_groups, tolerances.SMALL_JOB)


def _guess_from_sample(problem: Problem, caps: Caps) -> np.ndarray:
    """Zeros if the rows are too few for a sample, or it cannot meet its share of the caps."""
    cap_count = len(caps.values)
    smooth = problem.relaxed() or problem
    thinnest = tolerances.JUMPY_THINNING if smooth.can_jump else tolerances.SMOOTH_THINNING
    sample = max(tolerances.SAMPLE_ROWS_PER_CAP * cap_count, tolerances.LEAST_SAMPLE, problem.rows // thinnest)
    thinning = problem.rows // sample | 1  # Odd, so that it does not keep step with a period in the rows.
    if not cap_count or thinning < tolerances.LEAST_THINNING:
        return np.zeros(cap_count)
    return estimate_from_sample(smooth, caps, thinning, first_softness(sample, cap_count) * smooth.can_jump)


def _cold_start(problem: Problem, caps: Caps) -> np.ndarray:
    start = _guess_from_sample(problem, caps)
    if len(start) and not start.any() and (relaxed := problem.relaxed()):
        return ascend(relaxed, caps, start, most_sweeps=tolerances.RELAXED_SWEEPS).point.multipliers
    return start
