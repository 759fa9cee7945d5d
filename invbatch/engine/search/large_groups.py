"""The search when caps hold many rows each: climb, round, and solve exactly only the groups that rounding fails."""

import numpy as np

from . import tolerances
from .ascent import ascend
from .division import divide
from .groups import solve_groups
from .problem import AnyProblem, Caps, Problem, cheaper, is_within
from .progress import Progress, WarmStart, grouped_at
from .rounding import Rounded, first_softness, round_at
from .small_groups import raise_failures
from .starts import cold_start, has_very_large_groups


def _rounding_gap(problem: Problem, caps: Caps) -> float:
    return float(
        np.clip(tolerances.ROUNDING_GAP * len(caps.values) / max(problem.rows, 1), *tolerances.ROUNDING_GAP_RANGE)
    )


def ascend_and_round(progress: Progress[AnyProblem]) -> None:
    """Ascend with rows blended, round, and do both again with less blending while that narrows the gap.

    If a warm start still gives its dual value, neither the input nor the plan has changed, and one rounding is enough.
    """
    problem = progress.problem
    caps = progress.caps
    start, dual_value = progress.warm or WarmStart(cold_start(problem, caps))
    cap_count = len(caps.values)
    gap = _rounding_gap(problem, caps)
    softness = first_softness(problem.rows, cap_count) if cap_count and problem.can_jump else 0.0
    if np.isfinite(dual_value):
        softness = min(softness, tolerances.WARM_SOFTNESS)
    best: Rounded[AnyProblem] | None = None
    bound = -np.inf
    multipliers = start
    radius = tolerances.FIRST_RADIUS
    for _ in range(tolerances.MOST_ROUNDINGS):
        last_gap = best.plan.cost - bound if best and best.plan else np.inf
        precision = gap * tolerances.ASCENT_SHARE_OF_GAP
        leaps = (0.0, 0.0)
        if best is None and has_very_large_groups(problem, caps):
            # Expensive rows keep their policies, so rounding where they stand saves a sweep, if that is near enough.
            leaps = (gap * problem.is_expensive, tolerances.LEAP * precision)
            precision = max(precision, leaps[0]) if softness else precision
        ascent = ascend(
            problem,
            caps,
            multipliers,
            softness=softness,
            precision=precision,
            radius=radius,
            cutoff=best.plan.cost * (1 - gap) if best and best.plan else np.inf,
            most_sweeps=tolerances.MOST_BLENDED_SWEEPS if softness else tolerances.MOST_SWEEPS,
            on_trust=progress.on_trust,
            known_value=dual_value if softness else np.nan,
            leaps=leaps,
        )
        bound = max(bound, ascent.bound)
        point = ascent.point
        multipliers = ascent.point.multipliers
        if ascent.is_exact:
            progress.bound = bound
            progress.accept_exact(ascent)
            return
        if best and is_within(best.plan, bound, gap):
            break
        multipliers = multipliers if ascent.leap is None else ascent.leap
        rounded = round_at(problem, caps, multipliers, gap)
        bound = max(bound, rounded.point.dual(caps.outermost))
        if best is None or best.plan is None or cheaper(best.plan, rounded.plan) is rounded.plan:
            best = rounded
        # What is left of the gap belongs to the problem once blending costs much less than it.
        left = best.plan.cost - bound if best.plan else np.inf
        is_stuck = left >= tolerances.STUCK_GAP * last_gap and point.softening < tolerances.STUCK_SOFTENING * left
        needs_repair = not best.plan and problem.rows < tolerances.LARGEST_GROUP * cap_count
        if ascent.is_known or is_within(best.plan, bound, gap) or is_stuck or needs_repair:
            break
        radius = 2 * softness or radius
        softness = softness / tolerances.HARDENING
    assert best is not None
    progress.rounded = best
    progress.plan = best.plan
    progress.bound = bound


def repair_groups(progress: Progress[AnyProblem]) -> None:
    """Solve exactly the groups that rounding left broken or wasteful, and round the rest again around them."""
    assert progress.rounded is not None
    problem = progress.problem
    caps = progress.caps
    _, point, room = progress.rounded
    bound = point.dual(caps.outermost)
    progress.grouped = grouped_at(problem, caps, point, divide(caps, point.curvature, problem.rows))
    setting, sizes = progress.grouped
    local = setting.division.local
    may_be_solved = (sizes > 0) & (sizes <= tolerances.LARGEST_GROUP)
    waste = (point.multipliers * np.maximum(room, 0))[local].sum(axis=1)
    is_wasteful = waste > tolerances.WASTEFUL * setting.gap * abs(point.cost) * sizes / problem.rows
    repaired = problem
    for _ in range(tolerances.MOST_REPAIRS):
        groups = np.flatnonzero(may_be_solved & (is_wasteful | (room < 0)[local].any(axis=1) | (len(sizes) == 1)))
        if not len(groups):
            break
        solved = solve_groups(problem, setting, groups, sizes[groups])
        if not progress.plan:
            raise_failures(problem, setting, solved)
        elif solved.failed.any():
            break
        bound += np.maximum(solved.bound - solved.first_bound, 0).sum()
        repaired = repaired.fixed(solved.row, solved.policy)
        may_be_solved[groups] = False
        found, _, room = round_at(repaired, caps, point.multipliers, max(setting.gap, _rounding_gap(problem, caps)))
        progress.plan = cheaper(progress.plan, found)
        if found:
            break
    progress.bound = max(progress.bound, bound)
    progress.rounded = progress.rounded._replace(room=room)
