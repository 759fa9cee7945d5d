"""What the search needs from a problem: sums at given multipliers, and ways to narrow the items' choices.

A *cap* is one constraint: a limit, or one group of a grouped limit. Each has a multiplier.
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol, Self

import numpy as np


def dot(left: np.ndarray, right: np.ndarray) -> float:
    """Not BLAS, whose sums depend on its thread count."""
    return float((left * right).sum())


class Curvature(NamedTuple):
    """Minus the derivative of usage in the multipliers: its diagonal, and each entry below that is not empty."""

    diagonal: np.ndarray
    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray

    def times(self, vector: np.ndarray) -> np.ndarray:
        below = np.bincount(self.rows, self.values * vector[self.columns], len(vector))
        above = np.bincount(self.columns, self.values * vector[self.rows], len(vector))
        return self.diagonal * vector + below + above


class Caps(NamedTuple):
    values: np.ndarray
    allowance: np.ndarray  # Rounding error by which usage may pass a cap.
    limit: np.ndarray  # Which limit each cap belongs to.


@dataclass(frozen=True)
class Sweep:
    """The sums of one pass. Where rows were blended with their rivals, cost and usage are the blend's."""

    multipliers: np.ndarray
    rows: float
    cost: float
    usage: np.ndarray
    curvature: Curvature
    regret: float
    softening: float

    def dual(self, caps: np.ndarray) -> float:
        """The Lagrangian bound: no plan within these caps costs less."""
        return self.cost - self.regret + dot(self.multipliers, self.usage - caps)

    def fits(self, caps: Caps) -> bool:
        return bool((self.usage <= caps.values + caps.allowance).all())


class Moves(NamedTuple):
    """Rows that are close to preferring their rival policy, and what switching would do."""

    row: np.ndarray
    distance: np.ndarray  # Roughly the relative change in prices at which the row would switch.
    extra_cost: np.ndarray
    changes: np.ndarray  # A column per limit.
    caps: np.ndarray  # The cap that each change falls on.
    on_quantity: np.ndarray  # Whether the two policies are told apart by quantity, rather than protection.
    below: np.ndarray  # That decision is at most this in one policy...
    above: np.ndarray  # ...and at least this in the other.


class Problem(Protocol):
    @property
    def rows(self) -> int: ...

    @property
    def can_jump(self) -> bool:
        """Whether some row's policy might jump as prices move."""

    @property
    def can_slide(self) -> bool:
        """Whether some row has a continuous decision."""

    def sweep(self, multipliers: np.ndarray, softness: float = 0.0, thinning: int = 1) -> Sweep:
        """Sum over all rows, or over one row in `thinning`."""

    def moves(self, multipliers: np.ndarray, window: float, share: float) -> tuple[Sweep, Moves]:
        """The unblended sums, and the moves within `window`: for about `share` of the rows at most, ties apart."""

    def differences(self, one: np.ndarray, other: np.ndarray) -> Moves:
        """The rows whose policies differ between two sets of multipliers, without their `changes`."""

    def relaxed(self) -> Self | None:
        """The problem without packs, if that makes every row continuous."""

    def pinned(self, multipliers: np.ndarray, switched: np.ndarray, window: float) -> Self:
        """The problem with every discrete choice fixed as it is at these multipliers."""

    def restricted(self, row: int, on_quantity: bool, low: float, high: float) -> Self:
        """The problem with one row's quantity or protection kept within bounds."""
