"""The whole search: named strategies, and the one function that says when each takes over."""

import enum
import logging
from typing import Any

import numpy as np

from . import tolerances
from .infeasible import diagnose
from .large_groups import ascend_and_round, repair_groups
from .problem import AnyDivisible, AnyProblem, Caps, Optimum, cheaper
from .progress import Grouped, Progress, WarmStart
from .small_groups import Pricings, start_groups
from .starts import has_small_groups

_log = logging.getLogger("invbatch.search")


class Strategy(enum.Enum):
    SHORT_ASCENT = "a short ascent"  # Gives small groups their start, and is exact if no row jumps.
    ROUNDING = "ascent and rounding"
    GROUP_REPAIR = "exact solutions of the groups that rounding failed"
    GROUP_PRICING = "exact solutions of all groups, at prices on the caps that they share"
    LOCAL_SEARCH = "local search across the shared caps"
    NESTED_KNAPSACK = "one knapsack of all the groups"


def next_strategy(last: Strategy | None, progress: Progress[Any], pricings: Pricings[Any] | None) -> Strategy | None:
    """Return the strategy that takes over from the `last`, or None when the search is over."""
    grouped = progress.grouped
    if progress.is_exact:
        return None
    if last is None:
        is_small = progress.problem.can_jump and has_small_groups(progress.problem, progress.caps)
        return Strategy.SHORT_ASCENT if is_small else Strategy.ROUNDING
    if last is Strategy.SHORT_ASCENT:
        return Strategy.GROUP_PRICING if grouped and grouped.are_all_solvable else Strategy.ROUNDING
    if last is Strategy.ROUNDING:
        return None if progress.is_within(tolerances.group_gap(progress.problem.rows)) else Strategy.GROUP_REPAIR
    if last is Strategy.GROUP_REPAIR:
        may_price = grouped and len(grouped.shared) and grouped.are_all_solvable
        return Strategy.GROUP_PRICING if may_price and not progress.is_within(tolerances.POOR_GAP) else None
    if last is Strategy.NESTED_KNAPSACK or pricings is None or pricings.has_gone_too_far:
        return None
    if last is Strategy.GROUP_PRICING and pricings.needs_local_search:
        return Strategy.LOCAL_SEARCH
    if pricings.has_few_groups:
        return None if pricings.is_within(pricings.nested_gap) else Strategy.NESTED_KNAPSACK
    return Strategy.GROUP_PRICING if pricings.is_worth_another else None


def optimise(
    problem: AnyProblem, caps: Caps, warm: WarmStart | None = None, on_trust: bool = False, enough: float = 0.0
) -> Optimum[AnyProblem]:
    """Return the cheapest plan found, and a bound. Raises `Unreachable` if it finds none that meets the caps.

    With `on_trust` the caller must check the plan, as `ascend` describes. A gap of `enough` ends the search early.
    """
    progress = Progress(problem, caps, warm, on_trust)
    return _search(progress, next_strategy(None, progress, None), enough)


def solve_separately(problem: AnyDivisible, grouped: Grouped) -> Optimum[AnyDivisible]:
    """Return what `optimise` does, for a problem that is divided into small groups already."""
    return _search(Progress(problem, grouped.setting.caps, grouped=grouped), Strategy.GROUP_PRICING)


def _search(progress: Progress[Any], strategy: Strategy | None, enough: float = 0.0) -> Optimum[Any]:
    pricings: Pricings[Any] | None = None
    while strategy:
        _log.info("%-7s %s", "next", strategy.value)
        if strategy is Strategy.SHORT_ASCENT:
            start_groups(progress)
        elif strategy is Strategy.ROUNDING:
            ascend_and_round(progress)
        elif strategy is Strategy.GROUP_REPAIR:
            repair_groups(progress)
        else:
            pricings = pricings or Pricings(progress)
            steps = {
                Strategy.GROUP_PRICING: pricings.price,
                Strategy.LOCAL_SEARCH: pricings.search_locally,
                Strategy.NESTED_KNAPSACK: pricings.nest,
            }
            steps[strategy]()
            if enough and pricings.is_within(enough):
                break
        strategy = next_strategy(strategy, progress, pricings)
    return _result(progress, pricings)


def _result(progress: Progress[Any], pricings: Pricings[Any] | None) -> Optimum[Any]:
    plan = cheaper(progress.plan, pricings.plan) if pricings else progress.plan
    bound = max(progress.bound, pricings.bound) if pricings else progress.bound
    caps = progress.caps
    if plan is None:
        if pricings:
            raise pricings.failure()
        assert progress.grouped and progress.rounded
        broken = np.flatnonzero(progress.rounded.room < 0)
        raise diagnose(progress.problem, caps, progress.grouped.setting.scales, [], [broken])
    if progress.is_exact:
        return Optimum(plan, bound, plan.multipliers, dual_value=np.nan, on_trust=progress.on_trust)
    if progress.rounded:
        return Optimum(plan, bound, progress.rounded.point.multipliers, progress.rounded.point.dual(caps.outermost))
    assert pricings is not None
    return Optimum(plan, bound, pricings.multipliers, dual_value=np.nan)
