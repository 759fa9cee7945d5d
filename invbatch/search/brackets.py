"""One safeguarded move of the multipliers: a Newton step if it holds up, and bisection if it does not."""

from collections.abc import Callable

import numpy as np

from .newton import newton_step
from .problem import Sweep, dot

Sweeper = Callable[[np.ndarray], Sweep]

# With few cells, one line search serves them all. With many, their total would hide each one's own trouble.
_FEW_CELLS = 48
_GROWTH = np.array([1.0, 0.5, 1.0, 2.0, 4.0, 16.0])  # By how many steps in a row have pressed on a bracket.


class Brackets:
    """How far each multiplier may move. Passing its root halves that; pressing on it widens it again."""

    def __init__(self, radius: np.ndarray) -> None:
        self.radius = radius
        self.presses = np.full(len(radius), 4)
        self.are_widening = False

    def propose(self, point: Sweep, aim: np.ndarray) -> np.ndarray:
        excess, low = point.usage - aim, -np.minimum(point.multipliers, self.radius)
        # Newton's method on 1 / usage^2, which is nearly linear in the multiplier under a square-root law.
        positive = (point.usage > 0) & (aim > 0)
        ratio = np.clip(np.divide(point.usage, aim, out=np.ones(len(aim)), where=positive), 1e-3, 1e3)
        step = newton_step(point.curvature, excess * ratio * (ratio + 1) / 2, low, self.radius)
        if len(aim) > 1 and dot(step, excess) <= 0.25 * dot(step, point.curvature.times(step)):
            return newton_step(point.curvature, excess, low, self.radius)
        return step

    def move(self, sweep: Sweeper, point: Sweep, aim: np.ndarray, step: np.ndarray) -> Sweep:
        trial = sweep(np.maximum(point.multipliers + step, 0.0))
        before, after = step * (point.usage - aim), step * (trial.usage - aim)
        pressed, holds = np.abs(step) >= self.radius * (1 - 1e-9), _gains(point, trial, aim, step)
        length = 1.0
        if len(step) <= _FEW_CELLS:
            if not holds or after.sum() < -0.8 * before.sum():
                length, trial = _along(sweep, point, trial, aim, step, most_sweeps=25)
            self.are_widening = length == 1 and bool(pressed.any())
            radius = np.where(pressed, 8.0, 1.0) * self.radius if length == 1 else self.radius * min(4 * length, 0.9)
        else:
            overshot, pressed = after < -0.5 * np.abs(before), pressed & (after >= 0)
            self.presses = np.where(overshot, 0, self.presses + pressed)
            grown = self.radius * np.where(pressed, _GROWTH[np.minimum(self.presses, 5)], 1.0)
            radius = np.where(overshot, np.abs(step) / 2, grown)
            if not holds:
                trial = _along(sweep, point, trial, aim, step, most_sweeps=3)[1]
        self.radius = np.clip(np.maximum(radius, 1e-14 * trial.multipliers), 1e-150, 1e150)
        return trial


def _height(point: Sweep, aim: np.ndarray) -> float:
    """The function being climbed: the dual, smoothed where rows are blended."""
    return point.dual(aim) - point.softening


def _gains(point: Sweep, trial: Sweep, aim: np.ndarray, step: np.ndarray) -> bool:
    noise = 1e-13 * (abs(point.cost) + dot(point.multipliers, np.abs(aim))) + 0.1 * min(
        point.softening, trial.softening
    )
    return _height(trial, aim) >= _height(point, aim) - noise or dot(step, trial.usage - aim) >= 0


def _along(
    sweep: Sweeper, start: Sweep, end: Sweep, aim: np.ndarray, step: np.ndarray, most_sweeps: int
) -> tuple[float, Sweep]:
    """Close in on the top of the dual along a step that went past it. Returns the share of the step taken."""

    def slope(point: Sweep) -> float:
        return dot(step, point.usage - aim)

    (low, below), (high, above) = (0.0, start), (1.0, end)
    length, latest = high, end
    for _ in range(most_sweeps):
        width, bend = high - low, dot(step, latest.curvature.times(step))
        length = length + slope(latest) / bend if bend > 0 else low
        if not low + 0.02 * width < length < high - 0.02 * width:
            # Where the tangents meet: the middle of a parabola, and the exact place of a corner.
            rise = _height(above, aim) - _height(below, aim) - width * slope(above)
            share = rise / (width * (slope(below) - slope(above)) or np.inf)
            length = low + width * (min(max(share, 0.01), 0.99) if 0 < share < 1 else 0.5)
        latest = sweep(np.maximum(start.multipliers + length * step, 0.0))
        if abs(slope(latest)) <= 0.5 * slope(start) and _gains(start, latest, aim, step):
            return length, latest
        if slope(latest) > 0:
            low, below = length, latest
        else:
            high, above = length, latest
        if (high - low) * slope(below) <= 1e-10 * abs(start.cost) and high - low < 1e-3:
            break
    return (low, below) if low else (high / 4, start)
