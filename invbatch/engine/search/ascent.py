"""Climb the dual function until the multipliers are optimal, or as good as blended rows allow."""

import logging
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from . import tolerances
from .brackets import Brackets, Sweeper
from .infeasible import Feasibility, natural_scale
from .problem import Caps, Sweep, Sweepable, dot

_log = logging.getLogger("invbatch.search")


class Ascent(NamedTuple):
    point: Sweep
    bound: float
    feasible: Sweep | None  # The cheapest point met on the way whose plan meets the caps.
    is_exact: bool  # That is the last point, and its plan is optimal, or with `on_trust` all but surely so.
    is_known: bool = False  # It stopped at its start, which gave `known_value`.
    leap: np.ndarray | None = None  # Multipliers a last step on, which rounding will check.


def ascend(
    problem: Sweepable,
    caps: Caps,
    start: np.ndarray,
    *,
    softness: float = 0.0,
    precision: float = tolerances.STEP_PRECISION,
    radius: float = tolerances.FIRST_RADIUS,
    cutoff: float = np.inf,
    most_sweeps: int = tolerances.MOST_SWEEPS,
    on_trust: bool = False,
    known_value: float = np.nan,
    is_rough: bool = False,
    leaps: tuple[float, float] = (0.0, 0.0),
) -> Ascent:
    """Move the multipliers from `start` towards the best, and return where they ended and the bound.

    Raises `Unreachable` if no plan meets the caps, and stops early once the bound passes `cutoff`.

    While rows are blended no point is exact, so it stops when a step would gain under `precision` of the cost.
    `radius` is the first bracket, relative to the multipliers. `on_trust` leaves the check of a last, tiny step
    to the caller, whose pass for the plan adds up the same sums. Rounding checks a last step that gains a share
    of the cost between the two `leaps`. `is_rough` spends less on each step.
    """
    bound = -np.inf
    feasible = None
    sweeps = 0

    def sweep(multipliers: np.ndarray) -> Sweep:
        nonlocal bound, feasible, sweeps
        found = problem.sweep(multipliers, softness)
        bound = max(bound, found.dual(caps.outermost))
        sweeps = sweeps + 1
        if found.softening == 0 and found.fits(caps) and (feasible is None or found.cost < feasible.cost):
            feasible = found
        _log_step("sweep", found, caps.values)
        return found

    point = sweep(start)
    is_known = abs(bound - known_value) <= tolerances.SAME_VALUE * abs(bound)
    brackets = Brackets(radius * (start + natural_scale(point, caps) * min(1.0, radius)), is_rough)
    feasibility = Feasibility(problem, caps, point)
    while True:
        margin = _margin(point, caps)
        if point.softening == 0 and _is_optimal(point, caps, margin):
            point = _with_least_multipliers(sweep, point, caps)
            return Ascent(point, bound, point, is_exact=True)
        if is_known or bound >= cutoff or sweeps >= most_sweeps:
            break
        feasibility.check(point)
        aim = caps.values - margin * np.abs(caps.values)
        aim = np.where(_is_full(point, caps) & (point.usage > aim), point.usage, aim)
        step = brackets.propose(point, aim)
        if on_trust and point.softening == 0 and _is_last_step(point, aim, step, margin):
            landing = replace(point, multipliers=point.multipliers + step, cost=point.dual(aim), usage=aim)
            return Ascent(landing, bound, landing, is_exact=True)
        is_negligible = (np.abs(step) <= tolerances.LEAST_STEP * point.multipliers).all()
        gain = np.inf if brackets.are_widening else dot(step, point.usage - aim)
        gains_little = gain < precision * abs(point.cost)
        if point.softening > 0 and leaps[0] * abs(point.cost) <= gain < leaps[1] * abs(point.cost):
            return Ascent(point, bound, feasible, is_exact=False, leap=np.maximum(point.multipliers + step, 0.0))
        is_at_corner = softness > 0 and (brackets.radius < precision * point.multipliers).any()
        if is_negligible or (gains_little and (point.softening > 0 or is_at_corner)):
            break
        point = brackets.move(sweep, point, aim, step)
    return Ascent(point, bound, feasible, is_exact=False, is_known=is_known)


def estimate_from_sample(
    problem: Sweepable,
    caps: Caps,
    thinning: int,
    softness: float,
    start: np.ndarray | None = None,
    precision: float = tolerances.SAMPLE_PRECISION,
) -> np.ndarray:
    """Return rough multipliers from one row in `thinning`, or zeros if those cannot meet their share of the caps."""

    def sweep(multipliers: np.ndarray) -> Sweep:
        found = problem.sweep(multipliers, softness, thinning)
        _log_step("sample", found, caps.values * found.rows / problem.rows)
        return found

    zeros = np.zeros(len(caps.values))
    if start is None:
        rows = problem.rows // thinning
        thinner = rows // max(tolerances.FIRST_SAMPLE, tolerances.SAMPLE_ROWS_PER_CAP * len(zeros)) if softness else 0
        start = estimate_from_sample(problem, caps, thinning * thinner | 1, softness) if thinner > 3 else zeros
    point = sweep(start)
    aim = caps.values * point.rows / problem.rows
    its_share = caps._replace(stocking_cost=caps.stocking_cost * point.rows / problem.rows)
    brackets = Brackets(tolerances.FIRST_RADIUS * (start + natural_scale(point, its_share)))
    for _ in range(tolerances.SAMPLE_STEPS):
        step = brackets.propose(point, aim)
        if dot(step, point.usage - aim) <= precision * abs(point.cost):
            return np.maximum(point.multipliers + step, 0.0)
        point = brackets.move(sweep, point, aim, step)
    return zeros


def _log_step(kind: str, point: Sweep, caps: np.ndarray) -> None:
    if _log.isEnabledFor(logging.INFO):
        worst = ((point.usage - caps) / np.where(caps == 0, 1.0, np.abs(caps))).max(initial=0.0)
        priced = np.count_nonzero(point.multipliers)
        figures = kind, point.cost, point.dual(caps), worst, priced
        _log.info("%-7s cost %-15.10g bound %-15.10g worst excess %-9.2e caps priced %d", *figures)


def _margin(point: Sweep, caps: Caps) -> float:
    """How far below each cap to aim, so that the last step lands on the feasible side."""
    at_stake = dot(point.multipliers, np.abs(caps.values))
    share = min(1.0, abs(point.cost) / at_stake) if at_stake else 1.0
    return share * (tolerances.FEW_ROWS_MARGIN if point.rows < tolerances.MANY_ROWS else tolerances.MANY_ROWS_MARGIN)


def _is_full(point: Sweep, caps: Caps) -> np.ndarray:
    """The caps that rows on their bounds fill exactly. Aiming inside one would raise its multiplier for ever."""
    return (point.curvature.diagonal == 0) & (np.abs(point.usage - caps.values) <= caps.allowance)


def _with_least_multipliers(sweep: Sweeper, point: Sweep, caps: Caps) -> Sweep:
    """Any large multiplier suits a full cap, and the least is what one more unit of it would save."""
    is_full = _is_full(point, caps) & (point.multipliers > 0)
    if not is_full.any():
        return point
    low = np.where(is_full, 0.0, point.multipliers)
    high = point.multipliers
    for _ in range(tolerances.FULL_CAP_BISECTIONS):
        middle = (low + high) / 2
        holds = ~is_full | (sweep(middle).usage <= caps.outermost)
        low = np.where(holds, low, middle)
        high = np.where(holds, middle, high)
    lowered = sweep(high)
    return lowered if lowered.softening == 0 and _is_optimal(lowered, caps, _margin(lowered, caps)) else point


def _is_optimal(point: Sweep, caps: Caps, margin: float) -> bool:
    """Feasibility and complementary slackness."""
    room = caps.values - point.usage
    size = np.abs(caps.values)
    aimed_for = tolerances.UNUSED_MARGINS * margin * dot(point.multipliers, size)
    wastes_little = dot(point.multipliers, room) <= max(aimed_for, tolerances.NEGLIGIBLE_COST * abs(point.cost))
    is_used_up = (point.multipliers == 0) | (room <= tolerances.BINDING_ROOM * size)
    return point.fits(caps) and wastes_little and bool(is_used_up.all())


def _is_last_step(point: Sweep, aim: np.ndarray, step: np.ndarray, margin: float) -> bool:
    excess = point.usage - aim
    is_active = point.multipliers > 0
    is_near = (np.abs(excess) < tolerances.LAST_STEP_REACH * margin**0.5 * aim) & (point.multipliers + step > 0)
    is_smooth = np.abs(point.curvature.times(step) - excess) < tolerances.LAST_STEP_MISFIT * margin * aim
    return bool(np.where(is_active, is_near & is_smooth, excess < -tolerances.CLEARLY_SLACK * aim).all())
