"""The rules that a backtest sets beside the plan: the textbook's, and the current min and max."""

from collections.abc import Callable, Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from ..simulation.replay import Costs, Decision, Inventory, StandingRule, Timing, Trace

SERVICE = 0.95
_WIDEST_FACTOR = 60.0
_BISECTIONS = 17
_SAME_FILL = 0.005


class Moments(NamedTuple):
    """Of each item's sales per bucket."""

    mean: np.ndarray
    deviation: np.ndarray


def textbook_rule(moments: Moments, factor: float, timing: Timing, costs: Costs) -> StandingRule:
    """Return the economic lot, and normal safety stock over lead time plus review from the scatter of past sales."""
    with np.errstate(all="ignore"):
        lot = np.nan_to_num(np.sqrt(2 * moments.mean * costs.order_cost / costs.holding_cost), posinf=1)
    cover = timing.lead_time + timing.review
    factors: np.ndarray | float = factor
    if timing.network:  # A source has seen this bucket's orders, and keeps to the usual service level.
        cover = cover - timing.network.is_source
        factors = np.where(timing.network.is_source, NormalDist().inv_cdf(SERVICE), factor)
    return StandingRule(
        moments.mean * cover + factors * moments.deviation * np.sqrt(cover),
        np.maximum(np.ceil(lot), 1) * (moments.mean > 0),
    )


def textbook_promise(moments: Moments, factor: float, timing: Timing, costs: Costs) -> float:
    """Return the fill rate that the textbook's own formula predicts for its rule."""
    normal = NormalDist()
    lot = textbook_rule(moments, factor, timing, costs).quantity
    per_cycle = (
        moments.deviation
        * np.sqrt(timing.lead_time + timing.review)
        * (normal.pdf(factor) - factor * normal.cdf(-factor))
    )
    own = moments.mean - (timing.network.to_sources(moments.mean) if timing.network else 0.0)
    return float(1 - (own * np.minimum(per_cycle / np.maximum(lot, 1), 1)).sum() / (own.sum() or 1))


def matching(plays: Sequence[Callable[[float], Trace]], delivered: float) -> tuple[int, float] | None:
    """Return, with hindsight, the play and safety factor that deliver as much on the least stock, if any does."""
    found = []
    for number, play in enumerate(plays):
        low = -_WIDEST_FACTOR
        high = _WIDEST_FACTOR
        if play(low).delivered < delivered <= play(high).delivered:
            for _ in range(_BISECTIONS):
                middle = (low + high) / 2
                low, high = (low, middle) if play(middle).delivered >= delivered else (middle, high)
            if (trace := play(high)).delivered - delivered < _SAME_FILL:
                found.append((trace.stock_value.sum(), number, high))
    return min(found)[1:] if found else None


def min_max(lowest: np.ndarray, highest: np.ndarray) -> Callable[[Inventory], Decision]:
    """Return a way of ordering that, at or below the minimum, orders up to the maximum."""
    return lambda inventory: inventory.decided_by(
        lambda position: (position <= lowest) * (highest - position), StandingRule(lowest, highest).needs
    )
