"""The whole search: start well, climb, settle, and branch if the problem is small."""

import contextlib
from typing import Generic, NamedTuple

import numpy as np

from . import branch
from .ascent import ascend, estimate_from_sample
from .infeasible import Unreachable
from .problem import Caps, Problem
from .settle import AnyProblem, Candidate, Settled, first_softness, settle

_SAMPLE_ROWS_PER_CELL = 150
_LEAST_THINNING = 7


class Optimum(NamedTuple, Generic[AnyProblem]):
    plan: Candidate[AnyProblem]
    bound: float
    multipliers: np.ndarray
    on_trust: bool  # The plan is optimal only if its own pass says so.


def optimise(
    problem: AnyProblem, caps: Caps, warm_start: np.ndarray | None = None, on_trust: bool = False
) -> Optimum[AnyProblem]:
    """The cheapest plan found, and a proven bound. Raises `Unreachable` if no plan meets the caps.

    With `on_trust` the caller must check the plan, as `ascend` describes.
    """
    cap_count = len(caps.values)
    start = _cold_start(problem, caps) if warm_start is None else warm_start
    gap = float(np.clip(0.03 * cap_count / max(problem.rows, 1), 5e-7, 3e-5))
    settled = settle(problem, caps, start, branch.EXACT if problem.rows <= branch.FEW_ROWS else gap, on_trust=on_trust)
    is_exact = settled.moves is None
    if problem.rows <= branch.MOST_ROWS and not is_exact:
        settled = branch.branch(problem, caps, settled)
    plan = settled.plan
    if plan is None and settled.bound < np.inf:
        plan = _with_room_to_spare(problem, caps, settled)
    if plan is None:
        binding = settled.point.multipliers > 0
        raise Unreachable(np.flatnonzero(binding | ~binding.any()), proven=settled.bound == np.inf)
    return Optimum(plan, settled.bound, settled.point.multipliers, on_trust and is_exact)


def _cold_start(problem: Problem, caps: Caps) -> np.ndarray:
    cap_count = len(caps.values)
    relaxed = problem.relaxed()
    smooth = relaxed or problem
    start = np.zeros(cap_count)
    sample = max(_SAMPLE_ROWS_PER_CELL * cap_count, 20_000, problem.rows // (40 if smooth.can_jump else 150))
    # Odd, so that it does not keep step with a period in the rows.
    thinning = problem.rows // sample | 1
    if cap_count and thinning >= _LEAST_THINNING:
        start = estimate_from_sample(
            smooth, caps, thinning, first_softness(sample, cap_count) if smooth.can_jump else 0.0
        )
    elif cap_count and relaxed:
        start = ascend(relaxed, caps, start, most_sweeps=6).point.multipliers
    return start


def _with_room_to_spare(problem: AnyProblem, caps: Caps, settled: Settled[AnyProblem]) -> Candidate[AnyProblem] | None:
    """When rounding finds no plan, aim further and further below the caps."""
    for spare in (1e-9, 1e-6, 1e-4, 1e-3, 1e-2, 3e-2, 0.1):
        margin = spare * np.abs(caps.values)
        tighter = Caps(caps.values - margin, caps.allowance + margin, caps.limit)
        with contextlib.suppress(Unreachable):
            if plan := settle(problem, tighter, settled.point.multipliers, spare, rounds=2).plan:
                return plan
    return None
