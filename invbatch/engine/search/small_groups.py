"""The search when caps hold few rows each. One jump is then too big to round away, so groups are solved exactly."""

import numpy as np

from invbatch_kernels.knapsack import layout

from . import tolerances
from .groups import Setting, Solved, gather, solve_groups
from .infeasible import diagnose
from .mending import mend
from .nested import solve_nested
from .problem import NO_ROWS, AnyDivisible, Candidate, Divisible, Optimum, cheaper, dot, is_within
from .rounding import make_moves


def solve_separately(problem: AnyDivisible, setting: Setting, sizes: np.ndarray) -> Optimum[AnyDivisible]:
    """Raises `Unreachable` if it finds no plan."""
    caps, division, shared = setting.caps, setting.division, setting.division.shared
    groups = np.flatnonzero(sizes)
    is_few = len(groups) <= tolerances.NESTED_GROUPS and 0 < len(shared) <= layout.MOST_CAPS
    plan: Candidate[AnyDivisible] | None = None
    bound, multipliers, prices = -np.inf, setting.multipliers, _SharedPrices(setting)
    is_proved, first_cost = False, 0.0
    tried: list[Solved] = []  # The one with the best bound comes first.
    for pricing in range(1, 2 if is_few else tolerances.MOST_PRICINGS):
        solved = solve_groups(problem, setting, groups, sizes[groups])
        if tried and solved.failed.any():  # Every group is known to have a plan, so these prices are just too extreme.
            break
        raise_failures(problem, setting, solved)
        latest = setting.multipliers.copy()
        latest[division.local[solved.groups]] = solved.multipliers
        found = solved.bound.sum() - dot(latest[shared], caps.outermost[shared])
        tried = [solved, *tried] if found > bound else [tried[0], solved, *tried[1:]]
        del tried[tolerances.KEPT_PRICINGS :]
        if found > bound:
            bound, multipliers = found, latest
        plan = cheaper(plan, _within_shared_caps(problem, setting._replace(multipliers=multipliers), tried))
        may_mend = len(shared) > 1 and sizes.sum() <= tolerances.GATHERED_ROWS and pricing <= tolerances.MOST_MENDINGS
        if may_mend and (plan is None or (tried[0] is solved and not is_within(plan, bound, tolerances.POOR_GAP))):
            plan = cheaper(plan, _mended(problem, setting._replace(multipliers=multipliers), solved))
        is_spent = pricing >= tolerances.PRICINGS_WITH_PLAN and is_within(
            plan, bound, tolerances.POOR_GAP * len(shared)
        )
        first_cost = first_cost or abs(solved.cost.sum())
        is_proved = plan is None and bound > tolerances.IMPOSSIBLE * first_cost > 0
        if not len(shared) or is_proved or is_spent or is_within(plan, bound, setting.gap + tolerances.REPRICING_GAP):
            break
        moved = prices.after(latest, solved.used(len(latest)))
        if plan is None and len(shared) > 1:  # Each cap's usage is noisy, so all must be aimed lower together.
            raised = tolerances.RAISING * np.sqrt(latest * np.maximum(moved, latest))
            moved[shared] = np.where(latest > 0, raised, moved)[shared]
        setting = setting._replace(multipliers=moved)
    if is_few and not is_within(plan, bound, max(setting.gap, tolerances.NESTED_GAP)):
        outer = setting._replace(multipliers=multipliers, gap=max(setting.gap, tolerances.NESTED_GAP))
        nested = solve_nested(gather(problem, division, groups), outer)
        bound, is_proved = max(bound, nested.bound), nested.status == layout.INFEASIBLE
        if nested.status == layout.SOLVED:
            plan = cheaper(plan, Candidate(problem.fixed(nested.row, nested.policy), multipliers, NO_ROWS, nested.cost))
    if plan is None:
        broken = shared[(tried[0].used(len(multipliers)) > caps.outermost)[shared] | (multipliers[shared] > 0)]
        raise diagnose(problem, caps, setting.scales, [broken] if is_proved else [], [] if is_proved else [broken])
    return Optimum(plan, bound, multipliers, dual_value=np.nan)


def raise_failures(problem: Divisible, setting: Setting, solved: Solved) -> None:
    if solved.failed.any():
        local = setting.division.local[solved.groups]
        proved, given_up = (list(local[solved.status == status]) for status in (layout.INFEASIBLE, layout.GIVEN_UP))
        raise diagnose(problem, setting.caps, setting.scales, proved, given_up)


def _mended(problem: AnyDivisible, setting: Setting, solved: Solved) -> Candidate[AnyDivisible] | None:
    found = mend(gather(problem, setting.division, solved.groups), setting, solved)
    return found and Candidate(problem.fixed(solved.row, found.policy), setting.multipliers, NO_ROWS, found.cost)


def _within_shared_caps(problem: AnyDivisible, setting: Setting, tried: list[Solved]) -> Candidate[AnyDivisible] | None:
    """Let some groups take their plans at other prices, as rounding lets rows take their rivals."""
    base, is_shared = tried[0], setting.division.group < 0
    room = np.where(is_shared, setting.caps.outermost - base.used(len(is_shared)), np.inf)
    cost, policy = np.array([solved.cost for solved in tried]), np.array([solved.policy for solved in tried])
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
    chosen, every_row = np.zeros(len(base.row), np.int64), np.arange(len(base.row))
    is_taken = np.isin(rank, taken)
    chosen[row[is_taken]] = pricing[is_taken]
    fixed = problem.fixed(base.row, policy[chosen, every_row])
    return Candidate(fixed, setting.multipliers, NO_ROWS, float(cost[chosen, every_row].sum()))


class _SharedPrices:
    """The secant method, for each shared cap by itself."""

    def __init__(self, setting: Setting) -> None:
        self.shared = setting.division.shared
        self.caps = setting.caps.values[self.shared]
        size = (setting.multipliers + setting.scales)[self.shared]
        self.slope = tolerances.ELASTICITY * (np.abs(self.caps) + 1e-300) / size
        self.flat_steps = np.zeros(len(self.shared))  # In a row. Each allows a longer step than the last.
        self.last: tuple[np.ndarray, np.ndarray] | None = None

    def after(self, multipliers: np.ndarray, used: np.ndarray) -> np.ndarray:
        prices, excess = multipliers[self.shared], used[self.shared] - self.caps
        if self.last is not None:
            rise, fall = prices - self.last[0], self.last[1] - excess
            secant = np.divide(fall, rise, out=self.slope.copy(), where=rise != 0)
            flatter, steeper = tolerances.SLOPE_CHANGE
            self.flat_steps = np.where((secant < flatter * self.slope) & (rise != 0), self.flat_steps + 1, 0)
            self.slope = np.clip(secant, flatter ** np.maximum(self.flat_steps, 1) * self.slope, steeper * self.slope)
        self.last, moved = (prices, excess), multipliers.copy()
        moved[self.shared] = np.maximum(prices + tolerances.OVERSHOOT * excess / self.slope, 0.0)
        return moved
