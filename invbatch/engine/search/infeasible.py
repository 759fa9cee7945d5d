"""Telling limits that are dear from limits that cannot be met.

At multipliers so large that cost no longer matters, every row minimises its weighted usage alone. If even
that passes the weighted caps, no plan fits.
"""

from functools import cached_property

import numpy as np

from .problem import Caps, Problem, Sweep, dot

_HUGE = 1e22


class Unreachable(Exception):
    """No plan meets these caps. `least` is the least usage of each, when each fails by itself."""

    def __init__(self, caps: np.ndarray, least: np.ndarray | None = None, proven: bool = True) -> None:
        super().__init__()
        self.caps, self.least, self.proven = caps, least, proven


def natural_scale(point: Sweep, caps: Caps) -> np.ndarray:
    """For each cap, a multiplier at which its limit would charge about as much as the plan costs."""
    size = np.bincount(caps.limit, np.abs(point.usage))[caps.limit]
    return (abs(point.cost) or 1.0) / np.where(size > 0, size, 1.0)


class Feasibility:
    def __init__(self, problem: Problem, caps: Caps, first: Sweep) -> None:
        self.problem, self.caps, self.first = problem, caps, first
        self.scale = natural_scale(first, caps)

    def check(self, point: Sweep) -> None:
        """Raise `Unreachable` if the multipliers are running away, and a pass at huge ones proves why."""
        caps, multipliers = self.caps, point.multipliers
        overshoot = dot(multipliers, point.usage - caps.values - caps.allowance)
        if overshoot <= 300 * abs(point.cost) and not (multipliers > 1e9 * self.scale).any():
            return
        if len(alone := np.flatnonzero(self.least > caps.values + caps.allowance)):
            vanishes = (self.least[alone] > 0) & (self.least[alone] < 1e-9 * self.first.usage[alone])
            raise Unreachable(alone, np.where(vanishes, 0.0, self.least[alone]))
        far = self.problem.sweep(multipliers * 1e12)
        if dot(multipliers, far.usage - caps.values - caps.allowance) > 0:
            stakes = multipliers * np.abs(far.usage)
            raise Unreachable(np.flatnonzero(stakes >= 1e-3 * stakes.max()))

    @cached_property
    def least(self) -> np.ndarray:
        """Each cap's least usage, when no other limit applies."""
        least = np.zeros(len(self.scale))
        for limit in np.unique(self.caps.limit):
            of_limit = self.caps.limit == limit
            least[of_limit] = self.problem.sweep(of_limit * self.scale * _HUGE).usage[of_limit]
        return least
