"""Climb the dual function until the multipliers are optimal, or as good as blended rows allow."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .brackets import Brackets
from .infeasible import Feasibility, natural_scale
from .problem import Caps, Problem, Sweep, dot

_FEW_ROWS = 50_000


class Ascent(NamedTuple):
    point: Sweep
    bound: float
    feasible: Sweep | None  # The cheapest point met on the way whose own plan meets the caps.
    exact: bool  # That is the last point, and its plan is optimal, or with `on_trust` all but surely so.


def ascend(
    problem: Problem,
    caps: Caps,
    start: np.ndarray,
    *,
    softness: float = 0.0,
    precision: float = 1e-8,
    spread: float = 8.0,
    cutoff: float = np.inf,
    most_sweeps: int = 300,
    on_trust: bool = False,
) -> Ascent:
    """Raises `Unreachable` if no plan meets the caps, and stops early once the bound passes `cutoff`.

    While rows are blended no point is exact, so it stops when a step would gain under `precision` of the cost.
    `spread` is the first bracket, relative to the multipliers. `on_trust` leaves the check of a last, tiny step
    to the caller, whose pass for the plan adds up the same sums.
    """
    bound, feasible, sweeps = -np.inf, None, 0

    def sweep(multipliers: np.ndarray) -> Sweep:
        nonlocal bound, feasible, sweeps
        found = problem.sweep(multipliers, softness)
        bound, sweeps = max(bound, found.dual(caps.values)), sweeps + 1
        if found.softening == 0 and found.fits(caps) and (feasible is None or found.cost < feasible.cost):
            feasible = found
        return found

    point = sweep(start)
    brackets = Brackets(spread * (start + natural_scale(point, caps) * min(1.0, spread)))
    feasibility = Feasibility(problem, caps, point)
    while True:
        margin = _margin(point, caps)
        if point.softening == 0 and _is_optimal(point, caps, margin):
            return Ascent(point, bound, point, exact=True)
        if bound >= cutoff or sweeps >= most_sweeps:
            break
        feasibility.check(point)
        aim = caps.values - margin * np.abs(caps.values)
        step = brackets.propose(point, aim)
        if on_trust and point.softening == 0 and _is_last_step(point, aim, step, margin):
            landing = replace(point, multipliers=point.multipliers + step, cost=point.dual(aim), usage=aim)
            return Ascent(landing, bound, landing, exact=True)
        is_small = dot(step, point.usage - aim) < precision * abs(point.cost) and not brackets.are_widening
        at_corner = softness > 0 and (brackets.radius < precision * point.multipliers).any()
        if (np.abs(step) <= 2e-14 * point.multipliers).all() or (is_small and (point.softening > 0 or at_corner)):
            break
        point = brackets.move(sweep, point, aim, step)
    return Ascent(point, bound, feasible, exact=False)


def estimate_from_sample(problem: Problem, caps: Caps, thinning: int, softness: float) -> np.ndarray:
    """Rough multipliers from one row in `thinning`; zeros if the sample alone cannot meet its share of the caps."""

    def sweep(multipliers: np.ndarray) -> Sweep:
        return problem.sweep(multipliers, softness, thinning)

    zeros = np.zeros(len(caps.values))
    point = sweep(zeros)
    aim = caps.values * point.rows / problem.rows
    brackets = Brackets(8 * natural_scale(point, caps))
    for _ in range(15):
        step = brackets.propose(point, aim)
        if dot(step, point.usage - aim) <= 1e-4 * abs(point.cost):
            return np.maximum(point.multipliers + step, 0.0)
        point = brackets.move(sweep, point, aim, step)
    return zeros


def _margin(point: Sweep, caps: Caps) -> float:
    """How far below each cap to aim, so that the last step lands on the feasible side."""
    at_stake = dot(point.multipliers, np.abs(caps.values))
    share = min(1.0, abs(point.cost) / at_stake) if at_stake else 1.0
    return share * (1e-12 if point.rows < _FEW_ROWS else 3e-10)


def _is_optimal(point: Sweep, caps: Caps, margin: float) -> bool:
    room, size = caps.values - point.usage, np.abs(caps.values)
    enough = max(3 * margin * dot(point.multipliers, size), 1e-11 * abs(point.cost))
    used_up = (point.multipliers == 0) | (room <= 1e-7 * size)
    return point.fits(caps) and dot(point.multipliers, room) <= enough and bool(used_up.all())


def _is_last_step(point: Sweep, aim: np.ndarray, step: np.ndarray, margin: float) -> bool:
    """Newton's method squares the error, which takes this much to within the margin."""
    excess, is_active = point.usage - aim, point.multipliers > 0
    is_near = (np.abs(excess) < 1.15 * margin**0.5 * aim) & (point.multipliers + step > 0)
    is_smooth = np.abs(point.curvature.times(step) - excess) < 7 * margin * aim
    return bool(np.where(is_active, is_near & is_smooth, excess < -1e-3 * aim).all())
