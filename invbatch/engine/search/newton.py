"""The Newton step: maximise gradient . step - step . curvature . step / 2 within a box."""

import numpy as np

from . import tolerances
from .problem import Curvature, dot


def newton_step(
    curvature: Curvature, gradient: np.ndarray, low: np.ndarray, high: np.ndarray, box_steps: int
) -> np.ndarray:
    """Return the step of the multipliers between `low` and `high`.

    The box holds 0. A cap without curvature goes to the side of the box that its gradient points at.
    """
    curved = curvature.diagonal > tolerances.FLAT * np.abs(gradient) / (high - low)
    blind = np.where(gradient > 0, high, np.where(gradient < 0, low, 0.0))
    if not len(curvature.values):
        return np.where(curved, np.clip(gradient / np.where(curved, curvature.diagonal, 1.0), low, high), blind)
    size = np.sqrt(np.where(curved, curvature.diagonal, 1.0))
    values = curvature.values * (curved / size)[curvature.rows] * (curved / size)[curvature.columns]
    unit = Curvature(np.ones(len(size)), curvature.rows, curvature.columns, values)
    bounds = low * size, high * size
    if curved.all() and len(size) <= tolerances.FEW_CAPS:
        free_step = _solve(unit, np.full(len(size), tolerances.RIDGE), gradient / size, curved) / size
        if ((free_step >= low) & (free_step <= high)).all():
            return free_step
    step = _within_box(unit, gradient * curved / size, *bounds, box_steps)
    # Exactly on a bound, so that a slack limit's multiplier is exactly 0.
    step = np.select([step <= bounds[0], step >= bounds[1]], [low, high], step / size)
    return np.where(curved, step, blind)


def _within_box(
    curvature: Curvature, gradient: np.ndarray, low: np.ndarray, high: np.ndarray, box_steps: int
) -> np.ndarray:
    step = np.zeros(len(gradient))
    gained = 0.0
    slope = gradient
    for _ in range(box_steps):
        at_low = step <= low
        at_high = step >= high
        free = ~((at_low & (slope <= 0)) | (at_high & (slope >= 0)))
        ridge = tolerances.RIDGE + tolerances.BOX_RIDGE * np.abs(slope) / (high - low)
        for _ in range(tolerances.BLOCKING_ROUNDS):
            direction = _solve(curvature, ridge, slope * free, free)
            blocked = (at_low & (direction < 0)) | (at_high & (direction > 0))
            if not blocked.any():
                break
            free &= ~blocked
        moved, gain = _best_move(curvature, slope, step, direction, low, high)
        if gain <= tolerances.LEAST_BOX_GAIN * gained:
            break
        step = moved
        gained = gained + gain
        slope = gradient - curvature.times(step)
    return step


def _best_move(
    curvature: Curvature, slope: np.ndarray, step: np.ndarray, direction: np.ndarray, low: np.ndarray, high: np.ndarray
) -> tuple[np.ndarray, float]:
    """Back off along the projected direction, at worst to the first bound that it meets."""
    with np.errstate(divide="ignore", invalid="ignore"):
        to_bound = np.where(direction > 0, high - step, low - step) / direction
    first_bound = float(to_bound[to_bound > 0].min(initial=1.0)) * tolerances.PAST_BOUND
    length = 1.0
    while True:
        moved = np.clip(step + length * direction, low, high)
        change = moved - step
        gain = dot(change, slope - 0.5 * curvature.times(change))
        if gain > 0 or length <= first_bound:
            return moved, gain
        length = max(length / tolerances.BACKING_OFF, first_bound)


def _solve(curvature: Curvature, ridge: np.ndarray, target: np.ndarray, free: np.ndarray) -> np.ndarray:
    if len(target) <= tolerances.FEW_CAPS:
        matrix = np.diag(1 + ridge)
        values = curvature.values * free[curvature.rows] * free[curvature.columns]
        matrix[curvature.rows, curvature.columns] = matrix[curvature.columns, curvature.rows] = values
        return np.linalg.solve(matrix, target)
    # Conjugate gradients. A site's two caps are nearly dependent, so such pairs are solved together first.
    partner, coupling = _pairs(curvature, free)
    diagonal = 1 + ridge
    determinant = diagonal * diagonal[partner] - coupling**2
    solution = np.zeros(len(target))
    residual = target
    direction = np.zeros(len(target))
    norm = 1.0
    goal = tolerances.GRADIENT_PRECISION * dot(target, target)
    for _ in range(tolerances.GRADIENT_STEPS):
        if dot(residual, residual) <= goal:
            break
        preconditioned = (diagonal[partner] * residual - coupling * residual[partner]) / determinant
        last_norm = norm
        norm = dot(residual, preconditioned)
        direction = preconditioned + norm / last_norm * direction
        image = (curvature.times(direction) + ridge * direction) * free
        bend = dot(direction, image)
        if bend <= 0:
            break
        solution = solution + norm / bend * direction
        residual = residual - norm / bend * image
    return solution


def _pairs(curvature: Curvature, free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each cap's partner, if the two are strongly coupled to each other alone, and their entry; else itself and 0."""
    partner = np.arange(len(free))
    coupling = np.zeros(len(free))
    strength = np.abs(curvature.values) * free[curvature.rows] * free[curvature.columns]
    strong = np.flatnonzero(strength > tolerances.STRONG_COUPLING)
    rows = curvature.rows[strong]
    columns = curvature.columns[strong]
    links = np.bincount(np.concatenate([rows, columns]), minlength=len(free))
    is_pair = (links[rows] == 1) & (links[columns] == 1)
    rows = rows[is_pair]
    columns = columns[is_pair]
    partner[rows] = columns
    partner[columns] = rows
    coupling[rows] = coupling[columns] = np.clip(curvature.values[strong[is_pair]], -1, 1)
    return partner, coupling
