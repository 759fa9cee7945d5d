"""One safeguarded move of the multipliers: a Newton step if it holds up, and bisection if it does not."""

from collections.abc import Callable

import numpy as np

from . import tolerances
from .newton import newton_step
from .problem import Sweep, dot

Sweeper = Callable[[np.ndarray], Sweep]


class Brackets:
    """How far each multiplier may move. Passing its root halves that; pressing on it widens it again."""

    def __init__(self, radius: np.ndarray, is_rough: bool = False) -> None:
        self.radius = radius
        self.box_steps = tolerances.ROUGH_BOX_STEPS if is_rough else tolerances.BOX_STEPS
        self.presses = np.full(len(radius), tolerances.FIRST_PRESSES)
        self.are_widening = False
        # How much faster usage has moved than its curvature said. A blend sees one second best only.
        self.stiffness = 1.0

    def propose(self, point: Sweep, aim: np.ndarray) -> np.ndarray:
        """Return a step of the multipliers, within their brackets, that should bring usage to the `aim`."""
        excess = (point.usage - aim) / self.stiffness
        low = -np.minimum(point.multipliers, self.radius)
        # Newton's method on 1 / usage^2, which is nearly linear in the multiplier under a square-root law.
        ratio = np.divide(point.usage, aim, out=np.ones(len(aim)), where=(point.usage > 0) & (aim > 0))
        ratio = np.clip(ratio, *tolerances.USAGE_RATIO_RANGE)
        step = newton_step(point.curvature, excess * ratio * (ratio + 1) / 2, low, self.radius, self.box_steps)
        if len(aim) > 1 and dot(step, excess) <= tolerances.LEAST_GAIN * dot(step, point.curvature.times(step)):
            return newton_step(point.curvature, excess, low, self.radius, self.box_steps)
        return step

    def move(self, sweep: Sweeper, point: Sweep, aim: np.ndarray, step: np.ndarray) -> Sweep:
        """Try a step, shorten it if it goes too far, adjust the brackets, and return the new point."""
        trial = sweep(np.maximum(point.multipliers + step, 0.0))
        slopes_before = step * (point.usage - aim)
        slopes_after = step * (trial.usage - aim)
        is_pressed = np.abs(step) >= self.radius * tolerances.PRESSED
        gains = _gains(point, trial, aim, step)
        if len(step) <= tolerances.FEW_CAPS:
            length = 1.0
            if not gains or slopes_after.sum() < -tolerances.OVERSHOT_TOGETHER * slopes_before.sum():
                length, trial = _line_search(sweep, point, trial, aim, step, tolerances.FEW_CAPS_LINE_SWEEPS)
            radius = self._after_line_search(length, is_pressed)
        else:
            is_overshot = slopes_after < -tolerances.OVERSHOT_ALONE * np.abs(slopes_before)
            radius = self._each_by_itself(step, is_overshot, is_pressed & (slopes_after >= 0))
            if not gains:
                trial = _line_search(sweep, point, trial, aim, step, tolerances.MANY_CAPS_LINE_SWEEPS)[1]
        self._note_stiffness(point, trial)
        radius = np.maximum(radius, tolerances.LEAST_STEP / 2 * trial.multipliers)
        self.radius = np.clip(radius, *tolerances.RADIUS_RANGE)
        return trial

    def _note_stiffness(self, point: Sweep, trial: Sweep) -> None:
        step = trial.multipliers - point.multipliers
        is_short = dot(np.abs(step), np.abs(point.usage)) < tolerances.SHORT_STEP * dot(
            point.multipliers, np.abs(point.usage)
        )
        if is_short and min(point.softening, trial.softening) > 0:
            expected = dot(step, point.curvature.times(step) + trial.curvature.times(step)) / 2
            if expected > 0:
                self.stiffness = float(np.clip(dot(step, point.usage - trial.usage) / expected, 1, tolerances.STIFFEST))

    def _after_line_search(self, length: float, is_pressed: np.ndarray) -> np.ndarray:
        self.are_widening = length == 1 and bool(is_pressed.any())
        if length == 1:
            return np.where(is_pressed, tolerances.WIDENING, 1.0) * self.radius
        return self.radius * min(tolerances.NARROWING * length, tolerances.LEAST_NARROWING)

    def _each_by_itself(self, step: np.ndarray, is_overshot: np.ndarray, is_pressed: np.ndarray) -> np.ndarray:
        self.presses = np.where(is_overshot, 0, self.presses + is_pressed)
        growth = np.where(is_pressed, np.take(tolerances.GROWTH, self.presses, mode="clip"), 1.0)
        return np.where(is_overshot, np.abs(step) / 2, self.radius * growth)


def _height(point: Sweep, aim: np.ndarray) -> float:
    """The function being climbed: the dual, smoothed where rows are blended."""
    return point.dual(aim) - point.softening


def _gains(point: Sweep, trial: Sweep, aim: np.ndarray, step: np.ndarray) -> bool:
    noise = tolerances.SUM_NOISE * (abs(point.cost) + dot(point.multipliers, np.abs(aim)))
    noise += tolerances.BLEND_NOISE * min(point.softening, trial.softening)
    return _height(trial, aim) >= _height(point, aim) - noise or dot(step, trial.usage - aim) >= 0


def _line_search(
    sweep: Sweeper, start: Sweep, end: Sweep, aim: np.ndarray, step: np.ndarray, most_sweeps: int
) -> tuple[float, Sweep]:
    """Close in on the top of the dual along a step that went past it. Returns the share of the step taken."""

    def slope(point: Sweep) -> float:
        return dot(step, point.usage - aim)

    low = 0.0
    below = start
    high = 1.0
    above = end
    length = high
    latest = end
    for _ in range(most_sweeps):
        width = high - low
        bend = dot(step, latest.curvature.times(step))
        length = length + slope(latest) / bend if bend > 0 else low
        if not low + tolerances.LINE_EDGE * width < length < high - tolerances.LINE_EDGE * width:
            # Where the tangents meet: the middle of a parabola, and the exact place of a corner.
            rise = _height(above, aim) - _height(below, aim) - width * slope(above)
            share = rise / (width * (slope(below) - slope(above)) or np.inf)
            share = min(max(share, tolerances.LEAST_CUT), 1 - tolerances.LEAST_CUT) if 0 < share < 1 else 0.5
            length = low + width * share
        latest = sweep(np.maximum(start.multipliers + length * step, 0.0))
        if abs(slope(latest)) <= tolerances.FLAT_ENOUGH * slope(start) and _gains(start, latest, aim, step):
            return length, latest
        if slope(latest) > 0:
            low = length
            below = latest
        else:
            high = length
            above = latest
        is_spent = (high - low) * slope(below) <= tolerances.LINE_PRECISION * abs(start.cost)
        if is_spent and high - low < tolerances.NARROW_LINE:
            break
    return (low, below) if low else (high / tolerances.BACKING_OFF, start)
