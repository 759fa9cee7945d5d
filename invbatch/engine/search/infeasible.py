"""Telling limits that are expensive from limits that cannot be met.

At multipliers so large that cost no longer matters, every row minimises its weighted usage alone. If even
that passes the weighted caps, no plan fits.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from . import tolerances
from .division import divide
from .problem import NO_ROWS, Caps, Sweep, Sweepable, dot


class Unreachable(Exception):
    """No plan was found. Each of `proved` and `given_up` is a set of caps that fail together."""

    def __init__(
        self,
        alone: np.ndarray = NO_ROWS,
        least: np.ndarray = NO_ROWS,
        proved: Sequence[np.ndarray] = (),
        given_up: Sequence[np.ndarray] = (),
    ) -> None:
        """`alone` are the caps that fail by themselves. `least` is the least usage of each, or 0 if it tends to 0."""
        super().__init__()
        self.alone = alone
        self.least = least
        self.proved = list(proved)
        self.given_up = list(given_up)

    @property
    def caps(self) -> np.ndarray:
        return np.concatenate([self.alone, *self.proved, *self.given_up])


def _cost_scale(point: Sweep, caps: Caps) -> float:
    return max(abs(point.cost), tolerances.LEAST_COST * caps.stocking_cost)


def natural_scale(point: Sweep, caps: Caps) -> np.ndarray:
    """Return, for each cap, a multiplier at which its limit would charge about as much as the plan costs."""
    size = np.bincount(caps.limit, np.abs(point.usage))[caps.limit]
    return (_cost_scale(point, caps) or 1.0) / np.where(size > 0, size, 1.0)


def least_usage(problem: Sweepable, caps: Caps, scale: np.ndarray) -> np.ndarray:
    """Each cap's, when no other limit applies."""
    least = np.zeros(len(scale))
    for limit in np.unique(caps.limit):
        of_limit = caps.limit == limit
        least[of_limit] = problem.sweep(of_limit * scale * tolerances.COST_BLIND).usage[of_limit]
    return least


def diagnose(
    problem: Sweepable, caps: Caps, scale: np.ndarray, proved: Sequence[np.ndarray], given_up: Sequence[np.ndarray]
) -> Unreachable:
    """Return the failure to raise for sets of caps that have no plan.

    A set of caps in which one fails by itself is reported as that one.
    """
    least = least_usage(problem, caps, scale)
    fails = least > caps.outermost
    is_vanishing = (least > 0) & (least < tolerances.VANISHING * problem.sweep(np.zeros(len(scale))).usage)
    sets = ([together for together in kind if not fails[together].any()] for kind in (proved, given_up))
    return Unreachable(np.flatnonzero(fails), np.where(is_vanishing, 0.0, least)[fails], *sets)


class Feasibility:
    def __init__(self, problem: Sweepable, caps: Caps, first: Sweep) -> None:
        self.problem = problem
        self.caps = caps
        self.scale = natural_scale(first, caps)

    def check(self, point: Sweep) -> None:
        """Raise `Unreachable` if the multipliers are running away, and a pass at huge ones proves why."""
        caps = self.caps
        multipliers = point.multipliers
        is_charged = dot(multipliers, point.usage - caps.outermost) > tolerances.RUNAWAY_OVERSHOOT * _cost_scale(
            point, caps
        )
        if not is_charged and not (multipliers > tolerances.RUNAWAY_MULTIPLIER * self.scale).any():
            return
        if (proved := [] if self._fails_alone else self._sets_that_fail(point)) or self._fails_alone:
            raise diagnose(self.problem, caps, self.scale, proved, [])

    @cached_property
    def _fails_alone(self) -> bool:
        return bool((least_usage(self.problem, self.caps, self.scale) > self.caps.outermost).any())

    def _sets_that_fail(self, point: Sweep) -> list[np.ndarray]:
        """Each group that fails under its own caps, or if none does, the caps that fail as a whole."""
        division = divide(self.caps, point.curvature, self.problem.rows)
        if division.local.shape[1] > 1 and len(division.local) > 1:
            stakes, excess = self._far(np.where(division.group < 0, 0.0, point.multipliers))
            if len(failing := division.local[excess[division.local].sum(axis=1) > 0]):
                return [local[stakes[local] >= tolerances.BLAMED * stakes[local].max()] for local in failing]
        stakes, excess = self._far(point.multipliers)
        return [np.flatnonzero(stakes >= tolerances.BLAMED * stakes.max())] if excess.sum() > 0 else []

    def _far(self, multipliers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What each cap's usage and its excess are charged, once cost no longer matters."""
        usage = self.problem.sweep(
            multipliers * tolerances.COST_BLIND / ((multipliers / self.scale).max() or 1.0)
        ).usage
        return multipliers * np.abs(usage), multipliers * (usage - self.caps.outermost)
