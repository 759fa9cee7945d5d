"""What a search has found so far. Each strategy reads it and adds to it."""

from dataclasses import dataclass
from typing import Generic, NamedTuple

import numpy as np

from . import tolerances
from .ascent import Ascent
from .division import Division
from .groups import Setting, group_sizes
from .infeasible import natural_scale
from .problem import NO_ROWS, AnyDivisible, Candidate, Caps, Divisible, Sweep, is_within
from .rounding import Rounded


class WarmStart(NamedTuple):
    multipliers: np.ndarray
    dual_value: float = np.nan  # What they gave then, if that is known.


class Grouped(NamedTuple):
    """The job as groups that can each be solved exactly."""

    setting: Setting
    sizes: np.ndarray

    @property
    def shared(self) -> np.ndarray:
        return self.setting.division.shared

    @property
    def are_all_solvable(self) -> bool:
        return bool(0 < self.sizes.max(initial=0) <= tolerances.LARGEST_GROUP)


@dataclass
class Progress(Generic[AnyDivisible]):
    problem: AnyDivisible
    caps: Caps
    warm: WarmStart | None = None
    on_trust: bool = False
    plan: Candidate[AnyDivisible] | None = None
    bound: float = -np.inf
    is_exact: bool = False  # An ascent met the conditions for the optimum.
    rounded: Rounded | None = None  # The best rounding, with the room that is left after any repairs.
    grouped: Grouped | None = None

    def accept_exact(self, ascent: Ascent) -> None:
        """Take the last point of an exact ascent as the plan."""
        self.plan = Candidate(self.problem, ascent.point.multipliers, NO_ROWS, ascent.point.cost)
        self.bound = max(self.bound, ascent.bound)
        self.is_exact = True

    def is_within(self, gap: float) -> bool:
        """Say whether there is a plan, and its cost is within a share `gap` of the bound."""
        return is_within(self.plan, self.bound, gap)


def grouped_at(problem: Divisible, caps: Caps, point: Sweep, division: Division) -> Grouped:
    """Return a problem's groups, to be solved from the multipliers of a sweep."""
    gap = tolerances.group_gap(problem.rows)
    return Grouped(
        Setting(caps, division, point.multipliers, natural_scale(point, caps), gap),
        group_sizes(problem, caps, division),
    )
