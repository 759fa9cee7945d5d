"""What the search needs from a problem: sums at given multipliers, and ways to narrow the items' choices.

A *cap* is one constraint: a limit, or one group of a grouped limit. Each has a multiplier.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, Protocol, Self, TypeVar

import numpy as np


def dot(left: np.ndarray, right: np.ndarray) -> float:
    """Return the scalar product, without BLAS, whose sums depend on its thread count."""
    return float((left * right).sum())


class Curvature(NamedTuple):
    """Minus the derivative of usage in the multipliers: its diagonal, and each entry below that is not empty."""

    diagonal: np.ndarray
    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray

    def times(self, vector: np.ndarray) -> np.ndarray:
        """Return the product of this matrix and a vector."""
        below = np.bincount(self.rows, self.values * vector[self.columns], len(vector))
        above = np.bincount(self.columns, self.values * vector[self.rows], len(vector))
        return self.diagonal * vector + below + above


class Caps(NamedTuple):
    values: np.ndarray
    allowance: np.ndarray  # Rounding error by which usage may pass a cap.
    limit: np.ndarray  # Which limit each cap belongs to.
    stocking_cost: float = 0.0  # Roughly, for a scale where the free plan stocks nothing.

    @property
    def outermost(self) -> np.ndarray:
        """Bounds are taken here, so that a sum's rounding error times a large multiplier cannot inflate them."""
        return self.values + self.allowance


@dataclass(frozen=True)
class Sweep:
    """The sums of one pass. Where rows were blended with their second best, cost and usage are the blend's."""

    multipliers: np.ndarray
    rows: float
    cost: float
    usage: np.ndarray
    curvature: Curvature
    regret: float
    softening: float

    def dual(self, caps: np.ndarray) -> float:
        """Return the Lagrangian bound: no plan within these caps costs less."""
        return self.cost - self.regret + dot(self.multipliers, self.usage - caps)

    def fits(self, caps: Caps) -> bool:
        """Say whether this usage keeps every cap."""
        return bool((self.usage <= caps.outermost).all())


class Moves(NamedTuple):
    """Rows that are close to preferring their second-best policy, and what switching would do."""

    row: np.ndarray
    distance: np.ndarray  # Roughly the relative change in prices at which the row would switch.
    extra_cost: np.ndarray
    changes: np.ndarray  # A column per limit.
    caps: np.ndarray  # The cap that each change falls on.


class Answers(NamedTuple):
    """For each subproblem about a row within bounds: its least priced cost, and the policy that has it."""

    bound: np.ndarray  # Infinite if the bounds leave no policy.
    cost: np.ndarray
    usage: np.ndarray  # A column per limit.
    policy: np.ndarray  # A column per decision.


class RowSet(Protocol):
    """Some rows, gathered in one place. A policy is a quantity, infinite for never ordering, and a protection."""

    @property
    def row(self) -> np.ndarray: ...

    @property
    def caps(self) -> np.ndarray:
        """Each row's cap under each limit."""

    def ranges(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the least and greatest of each decision, and its step, as `knapsack.Members` has them."""

    def answer(self, rows: np.ndarray, low: np.ndarray, high: np.ndarray, multipliers: np.ndarray) -> Answers:
        """Return each row's best policy within its bounds.

        `rows` are places in this set, and may repeat. `multipliers` has a column per limit.
        """


class Sweepable(Protocol):
    """Enough to move multipliers."""

    @property
    def rows(self) -> int: ...

    def sweep(self, multipliers: np.ndarray, softness: float = 0.0, thinning: int = 1) -> Sweep:
        """Sum over all rows, or over one row in `thinning`."""


class Divisible(Sweepable, Protocol):
    """Enough to solve small groups exactly too."""

    def fixed(self, rows: np.ndarray, policies: np.ndarray) -> Self:
        """Return the problem with these rows held to these policies."""

    def rows_per_cap(self) -> np.ndarray:
        """Return how many rows with demand each cap has."""

    def rows_under(self, caps: np.ndarray) -> RowSet:
        """Return the rows with demand under any cap that this mask marks."""

    def side_by_side(self, function: Callable[..., Any], calls: Sequence[tuple[Any, ...]]) -> list[Any]:
        """Make some calls on the caller's threads."""


class Problem(Divisible, Protocol):
    """Enough to round a large plan too."""

    @property
    def can_jump(self) -> bool:
        """Whether some row's policy might jump as prices move."""

    @property
    def can_slide(self) -> bool:
        """Whether some row has a continuous decision."""

    @property
    def has_steps(self) -> bool:
        """Whether some decision is in whole packs or units."""

    @property
    def is_expensive(self) -> bool:
        """Whether rows keep their policies from the last sweep, since finding them again would cost far more."""

    def moves(self, multipliers: np.ndarray, window: float, share: float) -> tuple[Sweep, Moves]:
        """Return the unblended sums, and the moves within `window`.

        Ties apart, those are of `share` of the rows at most.
        """

    def relaxed(self) -> Self | None:
        """Return the problem without packs, if that makes every row continuous."""

    def pinned(self, multipliers: np.ndarray, switched: np.ndarray, window: float) -> Self:
        """Return the problem with every discrete choice fixed as it is at these multipliers."""


AnyProblem = TypeVar("AnyProblem", bound=Problem)
AnyDivisible = TypeVar("AnyDivisible", bound=Divisible)
NO_ROWS = np.zeros(0, np.int64)


class Candidate(NamedTuple, Generic[AnyDivisible]):
    """A feasible plan: what `problem` answers to these multipliers, with the `switched` rows on their second best."""

    problem: AnyDivisible
    multipliers: np.ndarray
    switched: np.ndarray
    cost: float


class Optimum(NamedTuple, Generic[AnyDivisible]):
    plan: Candidate[AnyDivisible]
    bound: float
    multipliers: np.ndarray
    dual_value: float  # The bound that the multipliers alone give.
    on_trust: bool = False  # The plan is optimal only if its own pass says so.


def cheaper(
    one: Candidate[AnyDivisible] | None, other: Candidate[AnyDivisible] | None
) -> Candidate[AnyDivisible] | None:
    """Return the plan that costs less, or the first in a tie. Either may be None."""
    return one if other is None or (one is not None and one.cost <= other.cost) else other


def is_within(plan: Candidate[AnyDivisible] | None, bound: float, gap: float) -> bool:
    """Say whether there is a plan, and its cost is within a share `gap` of the bound."""
    return plan is not None and plan.cost - bound <= gap * abs(plan.cost)
