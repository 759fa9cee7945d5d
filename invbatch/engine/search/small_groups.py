"""The search when caps hold few rows each. One jump is then too big to round away, so groups are solved exactly."""

from typing import Generic

import numpy as np

from invbatch_kernels.knapsack import layout

from . import tolerances
from .ascent import ascend
from .division import divide
from .groups import Setting, Solved, gather, solve_groups
from .infeasible import Unreachable, diagnose
from .local_search import improve
from .nested import solve_nested
from .problem import NO_ROWS, AnyDivisible, AnyProblem, Candidate, Divisible, cheaper, dot, is_within
from .progress import Progress, grouped_at
from .rounding import first_softness, make_moves


def start_groups(progress: Progress[AnyProblem]) -> None:
    """Ascend a little, and divide the problem into groups. A plan with jumps owes nothing to a warm start."""
    problem = progress.problem
    caps = progress.caps
    relaxed = problem.relaxed()
    smooth = relaxed or problem
    softness = 0.0 if relaxed else first_softness(problem.rows, len(caps.values))
    sweeps = tolerances.GUESSING_SWEEPS if problem.has_steps else tolerances.HOPEFUL_SWEEPS
    on_trust = progress.on_trust and not relaxed
    zeros = np.zeros(len(caps.values))
    for start in [progress.warm.multipliers, zeros] if progress.warm and not problem.has_steps else [zeros]:
        ascent = ascend(smooth, caps, start, softness=softness, most_sweeps=sweeps, on_trust=on_trust, is_rough=True)
        if ascent.is_exact and not relaxed:
            progress.accept_exact(ascent)
            return
    point = ascent.point
    division = divide(caps, point.curvature, problem.rows)
    if len(division.shared) > 1:
        point = ascend(
            smooth, caps, point.multipliers, softness=softness, most_sweeps=tolerances.SHARED_SWEEPS, is_rough=True
        ).point
    progress.grouped = grouped_at(problem, caps, point, division)


class Pricings(Generic[AnyDivisible]):
    """Every group solved exactly, at one set of prices on the shared caps after another."""

    def __init__(self, progress: Progress[AnyDivisible]) -> None:
        assert progress.grouped is not None
        self.problem = progress.problem
        self.setting, self.sizes = progress.grouped
        self.groups = np.flatnonzero(self.sizes)
        self.shared = progress.grouped.shared
        self.plan: Candidate[AnyDivisible] | None = None
        self.bound = -np.inf
        self.multipliers = self.setting.multipliers  # Those of the best bound.
        self.has_gone_too_far = False  # Every group is known to have a plan, and yet some failed at the last prices.
        self._has_other_plan = progress.plan is not None
        self._count = 0
        self._secant = _SharedPrices(self.setting)
        self._tried: list[Solved] = []  # The one with the best bound comes first.
        self._latest: tuple[Solved, np.ndarray] | None = None  # With its multipliers.
        self._first_cost = 0.0
        self._is_nest_infeasible = False

    def is_within(self, gap: float) -> bool:
        """Say whether there is a plan, and its cost is within a share `gap` of the bound."""
        return is_within(self.plan, self.bound, gap)

    @property
    def has_few_groups(self) -> bool:
        """Whether one group's jump is large beside a shared cap, so that prices alone would leave a gap."""
        return len(self.groups) <= tolerances.NESTED_GROUPS and 0 < len(self.shared) <= layout.MOST_CAPS

    @property
    def nested_gap(self) -> float:
        return max(self.setting.gap, tolerances.NESTED_GAP)

    @property
    def needs_local_search(self) -> bool:
        """Whether several shared caps have left no plan, or a poor one at the best prices so far."""
        is_affordable = self.sizes.sum() <= tolerances.GATHERED_ROWS and self._count <= tolerances.MOST_LOCAL_SEARCHES
        is_best = self._latest is not None and self._tried[0] is self._latest[0]
        is_poor = self.plan is None or (is_best and not self.is_within(tolerances.POOR_GAP))
        return len(self.shared) > 1 and bool(is_affordable) and is_poor

    @property
    def is_worth_another(self) -> bool:
        """Whether new prices on the shared caps could still give a plan, or narrow the gap enough to matter."""
        if not len(self.shared) or self._is_proved_infeasible or self._count >= tolerances.MOST_PRICINGS:
            return False
        if self._count >= tolerances.PRICINGS_WITH_PLAN and self.is_within(tolerances.POOR_GAP * len(self.shared)):
            return False
        return not self.is_within(self.setting.gap + tolerances.REPRICING_GAP)

    @property
    def _is_proved_infeasible(self) -> bool:
        return self.plan is None and self.bound > tolerances.IMPOSSIBLE * self._first_cost > 0

    def price(self) -> None:
        """Solve every group at the next prices, and mix the plans found so far to fill the shared caps."""
        setting = self.setting._replace(multipliers=self._next_prices())
        solved = solve_groups(self.problem, setting, self.groups, self.sizes[self.groups])
        if solved.failed.any() and (self._tried or self._has_other_plan):
            self.has_gone_too_far = True
            return
        raise_failures(self.problem, setting, solved)
        latest = setting.multipliers.copy()
        latest[setting.division.local[solved.groups]] = solved.multipliers
        bound = solved.bound.sum() - dot(latest[self.shared], setting.caps.outermost[self.shared])
        self._tried.insert(0 if bound > self.bound else 1, solved)
        del self._tried[tolerances.KEPT_PRICINGS :]
        if bound > self.bound:
            self.bound = bound
            self.multipliers = latest
        self._count += 1
        self._latest = solved, latest
        self._first_cost = self._first_cost or abs(solved.cost.sum())
        self.plan = cheaper(self.plan, _within_shared_caps(self.problem, self._best_setting, self._tried))

    def search_locally(self) -> None:
        """Move rows to policies near those of the latest pricing, until every cap holds."""
        assert self._latest is not None
        solved = self._latest[0]
        if found := improve(gather(self.problem, self.setting.division, solved.groups), self._best_setting, solved):
            self._offer(solved.row, found.policy, found.cost)

    def nest(self) -> None:
        """Solve the groups and their shared caps as one knapsack."""
        gathered = gather(self.problem, self.setting.division, self.groups)
        nested = solve_nested(gathered, self._best_setting._replace(gap=self.nested_gap))
        self.bound = max(self.bound, nested.bound)
        self._is_nest_infeasible = nested.status == layout.INFEASIBLE
        if nested.status == layout.SOLVED:
            self._offer(nested.row, nested.policy, nested.cost)

    def failure(self) -> Unreachable:
        """Return the failure to raise when there is no plan. It names the shared caps that are broken or priced."""
        caps = self.setting.caps
        is_broken = (self._tried[0].used(len(caps.values)) > caps.outermost) | (self.multipliers > 0)
        sets = [self.shared[is_broken[self.shared]]]
        is_proved = self._is_nest_infeasible if self.has_few_groups else self._is_proved_infeasible
        return diagnose(self.problem, caps, self.setting.scales, sets if is_proved else [], [] if is_proved else sets)

    @property
    def _best_setting(self) -> Setting:
        return self.setting._replace(multipliers=self.multipliers)

    def _offer(self, rows: np.ndarray, policies: np.ndarray, cost: float) -> None:
        self.plan = cheaper(self.plan, Candidate(self.problem.fixed(rows, policies), self.multipliers, NO_ROWS, cost))

    def _next_prices(self) -> np.ndarray:
        if self._latest is None:
            return self.setting.multipliers
        solved, latest = self._latest
        moved = self._secant.after(latest, solved.used(len(latest)))
        if self.plan is None and len(self.shared) > 1:  # Each cap's usage is noisy, so all prices must rise together.
            raised = tolerances.RAISING * np.sqrt(latest * np.maximum(moved, latest))
            moved[self.shared] = np.where(latest > 0, raised, moved)[self.shared]
        return moved


def raise_failures(problem: Divisible, setting: Setting, solved: Solved) -> None:
    """Raise `Unreachable` if any of the solved groups has no plan."""
    if solved.failed.any():
        local = setting.division.local[solved.groups]
        proved, given_up = (list(local[solved.status == status]) for status in (layout.INFEASIBLE, layout.GIVEN_UP))
        raise diagnose(problem, setting.caps, setting.scales, proved, given_up)


def _within_shared_caps(problem: AnyDivisible, setting: Setting, tried: list[Solved]) -> Candidate[AnyDivisible] | None:
    """Let some groups take their plans at other prices, as rounding lets rows take their second best."""
    base = tried[0]
    is_shared = setting.division.group < 0
    room = np.where(is_shared, setting.caps.outermost - base.used(len(is_shared)), np.inf)
    cost = np.array([solved.cost for solved in tried])
    policy = np.array([solved.policy for solved in tried])
    pricing, row = np.nonzero((policy != base.policy).any(axis=2))
    changes = np.array([solved.usage for solved in tried])[pricing, row] - base.usage[row]
    caps = base.caps[row]
    names, move = np.unique(setting.division.group[caps].max(axis=1) * len(tried) + pricing, return_inverse=True)
    extra_cost = np.bincount(move, cost[pricing, row] - base.cost[row]).astype(float)
    charge = np.bincount(move, (changes * (setting.multipliers * is_shared)[caps]).sum(axis=1))
    # Those nearest a tie at the present prices come first.
    order = np.argsort((extra_cost + charge) / (np.abs(extra_cost) + np.abs(charge) + 1e-300), kind="stable")
    rank = np.argsort(order)[move]
    entries = np.argsort(rank, kind="stable")
    ends = np.searchsorted(rank[entries], np.arange(len(order) + 1)) * caps.shape[1]
    moves = extra_cost[order], names[order] // len(tried), ends, changes[entries].ravel(), caps[entries].ravel()
    taken = make_moves(*moves, setting.multipliers + tolerances.LEAST_PRICE * setting.scales, room)
    if room.min() < 0:
        return None
    chosen = np.zeros(len(base.row), np.int64)
    every_row = np.arange(len(base.row))
    is_taken = np.isin(rank, taken)
    chosen[row[is_taken]] = pricing[is_taken]
    fixed = problem.fixed(base.row, policy[chosen, every_row])
    return Candidate(fixed, setting.multipliers, NO_ROWS, float(cost[chosen, every_row].sum()))


class _SharedPrices:
    """The secant method, for each shared cap by itself."""

    def __init__(self, setting: Setting) -> None:
        self.shared = setting.division.shared
        self.caps = setting.caps.values[self.shared]
        self.size = (setting.multipliers + setting.scales)[self.shared]
        self.slope = tolerances.ELASTICITY * np.abs(self.caps) / self.size
        self.flat_steps = np.zeros(len(self.shared))  # In a row. Each allows a longer step than the last.
        self.last: tuple[np.ndarray, np.ndarray] | None = None

    def after(self, multipliers: np.ndarray, used: np.ndarray) -> np.ndarray:
        prices = multipliers[self.shared]
        excess = used[self.shared] - self.caps
        if self.last is not None:
            rise = prices - self.last[0]
            fall = self.last[1] - excess
            secant = np.divide(fall, rise, out=self.slope.copy(), where=rise != 0)
            flatter, steeper = tolerances.SLOPE_CHANGE
            self.flat_steps = np.where((secant < flatter * self.slope) & (rise != 0), self.flat_steps + 1, 0)
            self.slope = np.clip(secant, flatter ** np.maximum(self.flat_steps, 1) * self.slope, steeper * self.slope)
        self.last = (prices, excess)
        # A cap of 0 has no slope, and no price need rise beyond that at which cost is lost in rounding.
        slope = np.maximum(self.slope, np.abs(excess) / (tolerances.COST_BLIND * self.size) + 1e-300)
        moved = multipliers.copy()
        moved[self.shared] = np.maximum(prices + tolerances.OVERSHOOT * excess / slope, 0.0)
        return moved
