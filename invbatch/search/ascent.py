"""Climb the dual function: Newton steps, kept inside a bracket on each multiplier."""

from typing import NamedTuple

import numpy as np

from .infeasible import Feasibility, natural_scale
from .newton import newton_step
from .problem import Caps, Problem, Sweep, dot

_FEW_ROWS = 50_000
_FEW_CELLS = 48


class Ascent(NamedTuple):
    point: Sweep
    bound: float
    exact: bool  # The point's own plan is feasible and optimal.


class Brackets:
    """How far each multiplier may move. Overshooting a cap halves that, which is bisection.

    Other multipliers can move a root out of its bracket, so one that keeps being pressed widens again.
    """

    def __init__(self, radius: np.ndarray) -> None:
        self.radius = radius
        self.presses = np.full(len(radius), 4)
        self.are_pressed = False

    def update(self, step: np.ndarray, overshot: np.ndarray, short: np.ndarray) -> None:
        pressed = short & (np.abs(step) >= self.radius * (1 - 1e-9))
        self.presses = np.where(overshot, 0, self.presses + pressed)
        growth = np.array([1.0, 0.5, 1.0, 2.0, 4.0, 16.0])[np.minimum(self.presses, 5)]
        radius = np.where(overshot, np.abs(step) / 2, np.where(pressed, self.radius * growth, self.radius))
        self.radius = np.clip(radius, 1e-150, 1e150)
        self.are_pressed = bool(pressed.any())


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
) -> Ascent:
    """Raises `Unreachable` if no plan meets the caps, and stops early once the bound passes `cutoff`.

    While rows are blended no point is exact, so it stops when a step would gain under `precision` of the cost.
    `spread` is the first bracket, relative to the multipliers.
    """
    point = problem.sweep(start, softness)
    scale = natural_scale(point, caps)
    brackets = Brackets(spread * (start + scale * min(1.0, spread)))
    feasibility = Feasibility(problem, caps, point)
    bound, is_rough = point.dual(caps.values), False
    for _ in range(most_sweeps):
        margin = _margin(point, caps)
        if point.softening == 0 and _is_optimal(point, caps, margin):
            return Ascent(point, bound, exact=True)
        if bound >= cutoff:
            break
        feasibility.check(point)
        aim = caps.values - margin * np.abs(caps.values)
        step = _step(point, aim, brackets.radius)
        gain, is_rough = dot(step, point.usage - aim), is_rough or point.softening > 0
        stalled = (np.abs(step) <= 4e-16 * point.multipliers).all()
        creeping = brackets.are_pressed and len(step) <= _FEW_CELLS
        if stalled or (
            is_rough and gain < (precision if point.softening else 1e-13) * abs(point.cost) and not creeping
        ):
            break
        trial = problem.sweep(np.maximum(point.multipliers + step, 0.0), softness)
        bound = max(bound, trial.dual(caps.values))
        point = _accept(point, trial, aim, step, brackets)
    return Ascent(point, bound, exact=False)


def estimate_from_sample(problem: Problem, caps: Caps, thinning: int, softness: float) -> np.ndarray:
    """Rough multipliers from one row in `thinning`; zeros if the sample alone cannot meet its share of the caps."""
    zeros = np.zeros(len(caps.values))
    point = problem.sweep(zeros, softness, thinning)
    aim = caps.values * point.rows / problem.rows
    brackets = Brackets(8 * natural_scale(point, caps))
    for _ in range(25):
        step = _step(point, aim, brackets.radius)
        if dot(step, point.usage - aim) <= 1e-5 * abs(point.cost):
            return np.maximum(point.multipliers + step, 0.0)
        trial = problem.sweep(np.maximum(point.multipliers + step, 0.0), softness, thinning)
        point = _accept(point, trial, aim, step, brackets)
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


def _step(point: Sweep, aim: np.ndarray, radius: np.ndarray) -> np.ndarray:
    excess, low = point.usage - aim, -np.minimum(point.multipliers, radius)
    # Newton's method on 1 / usage^2, which is nearly linear in the multiplier under a square-root law.
    positive = (point.usage > 0) & (aim > 0)
    ratio = np.clip(np.divide(point.usage, aim, out=np.ones(len(aim)), where=positive), 1e-3, 1e3)
    step = newton_step(point.curvature, excess * ratio * (ratio + 1) / 2, low, radius)
    straightened_gain = dot(step, excess)
    if len(aim) > 1 and straightened_gain <= 0.25 * dot(step, point.curvature.times(step)):
        return newton_step(point.curvature, excess, low, radius)
    return step


def _accept(point: Sweep, trial: Sweep, aim: np.ndarray, step: np.ndarray, brackets: Brackets) -> Sweep:
    """Narrow the brackets by what the trial showed, and return whichever point to go on from."""
    before, after = step * (point.usage - aim), step * (trial.usage - aim)
    noise = 1e-13 * (abs(point.cost) + dot(point.multipliers, np.abs(aim)))
    loss = (point.dual(aim) - point.softening) - (trial.dual(aim) - trial.softening)
    better = loss <= noise + 0.1 * min(point.softening, trial.softening) or after.sum() >= 0
    overshot = after < -0.5 * np.abs(before)
    if not better and not overshot.any():
        overshot = step != 0
    short = better & (after >= 0)
    foreseen = before.sum() - 0.5 * dot(step, point.curvature.times(step))
    if 1 < len(step) <= _FEW_CELLS and -loss > max(0.5 * foreseen, noise):
        # A step along a ridge changes signs, yet gains what it should. With many cells the total would hide each one.
        overshot, short = overshot & (point.curvature.diagonal == 0), short | (point.curvature.diagonal > 0)
    brackets.update(step, overshot, short)
    return trial if better else point
