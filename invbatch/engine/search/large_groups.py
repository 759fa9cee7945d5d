"""The search when caps hold many rows each: climb, round, and solve exactly only the groups that rounding fails."""

import contextlib

import numpy as np

from . import tolerances
from .ascent import ascend
from .division import divide
from .groups import Setting, group_sizes, solve_groups
from .infeasible import Unreachable, diagnose, natural_scale
from .problem import NO_ROWS, AnyProblem, Candidate, Caps, Optimum, cheaper, is_within
from .rounding import Rounded, first_softness, round_at
from .small_groups import raise_failures, solve_separately


def solve_together(
    problem: AnyProblem, caps: Caps, start: np.ndarray, dual_value: float, on_trust: bool
) -> Optimum[AnyProblem]:
    """`dual_value` is what `start` gave in an earlier run. If it still does, neither input nor plan has changed."""
    cap_count = len(caps.values)
    gap = float(np.clip(tolerances.ROUNDING_GAP * cap_count / max(problem.rows, 1), *tolerances.ROUNDING_GAP_RANGE))
    softness = first_softness(problem.rows, cap_count) if cap_count and problem.can_jump else 0.0
    best: Rounded[AnyProblem] | None = None
    bound, multipliers, radius = -np.inf, start, tolerances.FIRST_RADIUS
    for _ in range(tolerances.MOST_ROUNDINGS):
        last_gap = best.plan.cost - bound if best and best.plan else np.inf
        ascent = ascend(
            problem,
            caps,
            multipliers,
            softness=softness,
            precision=gap * tolerances.ASCENT_SHARE_OF_GAP,
            radius=radius,
            cutoff=best.plan.cost * (1 - gap) if best and best.plan else np.inf,
            most_sweeps=tolerances.MOST_BLENDED_SWEEPS if softness else tolerances.MOST_SWEEPS,
            on_trust=on_trust,
            known_value=dual_value if softness else np.nan,
            may_leap=best is None and problem.rows >= tolerances.MANY_ROWS * cap_count,
        )
        bound, point, multipliers = max(bound, ascent.bound), ascent.point, ascent.point.multipliers
        if ascent.is_exact:
            plan = Candidate(problem, multipliers, NO_ROWS, point.cost)
            return Optimum(plan, bound, multipliers, dual_value=np.nan, on_trust=on_trust)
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
        softness, radius = softness / tolerances.HARDENING, 2 * softness or radius
    assert best is not None
    plan, repaired_bound = _repaired(problem, caps, best, gap)
    return Optimum(plan, max(bound, repaired_bound), best.point.multipliers, best.point.dual(caps.outermost))


def _repaired(
    problem: AnyProblem, caps: Caps, rounded: Rounded[AnyProblem], rounding_gap: float
) -> tuple[Candidate[AnyProblem], float]:
    """The plan and the bound, once the groups that are broken or waste the most room have been solved exactly."""
    plan, point, room = rounded
    bound, gap = point.dual(caps.outermost), tolerances.group_gap(problem.rows)
    if plan and is_within(plan, bound, gap):
        return plan, bound
    division = divide(caps, point.curvature, problem.rows)
    setting = Setting(caps, division, point.multipliers, natural_scale(point, caps), gap)
    sizes, repaired = group_sizes(problem, caps, division), problem
    may_be_solved = (sizes > 0) & (sizes <= tolerances.LARGEST_GROUP)
    waste = (point.multipliers * np.maximum(room, 0))[division.local].sum(axis=1)
    is_wasteful = waste > tolerances.WASTEFUL * gap * abs(point.cost) * sizes / problem.rows
    for _ in range(tolerances.MOST_REPAIRS):
        groups = np.flatnonzero(
            may_be_solved & (is_wasteful | (room < 0)[division.local].any(axis=1) | (len(sizes) == 1))
        )
        if not len(groups):
            break
        solved = solve_groups(problem, setting, groups, sizes[groups])
        if not plan:
            raise_failures(problem, setting, solved)
        elif solved.failed.any():
            break
        bound += np.maximum(solved.bound - solved.first_bound, 0).sum()
        repaired, may_be_solved[groups] = repaired.fixed(solved.row, solved.policy), False
        found, _, room = round_at(repaired, caps, point.multipliers, max(gap, rounding_gap))
        plan = cheaper(plan, found)
        if found:
            break
    if (
        len(division.shared)
        and sizes.max() <= tolerances.LARGEST_GROUP
        and not is_within(plan, bound, tolerances.POOR_GAP)
    ):
        with contextlib.suppress(*[Unreachable] * bool(plan)):
            separately = solve_separately(problem, setting, sizes)
            plan, bound = cheaper(plan, separately.plan), max(bound, separately.bound)
    if plan := plan or _aiming_lower(repaired, caps, point.multipliers, room):
        return plan, bound
    raise diagnose(problem, caps, setting.scales, [], [np.flatnonzero(room < 0)])


def _aiming_lower(
    problem: AnyProblem, caps: Caps, multipliers: np.ndarray, room: np.ndarray
) -> Candidate[AnyProblem] | None:
    """For groups too large to solve exactly: aim below each broken cap by a few times its excess."""
    spare = np.zeros(len(room))
    softness = first_softness(problem.rows, len(room)) if problem.can_jump else 0.0
    with contextlib.suppress(Unreachable):
        for _ in range(tolerances.MOST_ROUNDINGS):
            spare = np.where(room < 0, 2 * (spare - room), spare)
            lower = caps._replace(values=caps.values - spare)
            point = ascend(problem, lower, multipliers, softness=softness, most_sweeps=tolerances.SLIDE_SWEEPS).point
            plan, _, room = round_at(problem, caps, point.multipliers, tolerances.POOR_GAP)
            if plan:
                return plan
    return None
