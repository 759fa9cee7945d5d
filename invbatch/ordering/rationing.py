"""Cutting tonight's order to its caps, so as to leave the least shortage.

The policies' search prices the caps. Room is then handed out by those prices, and a small job is solved exactly.
"""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from invbatch_kernels.knapsack.layout import CONVEX
from invbatch_kernels.native import Kernel

from ..engine.numbering import factorise
from ..engine.search import tolerances
from ..engine.search.ascent import ascend
from ..engine.search.division import divide
from ..engine.search.groups import Setting, group_sizes
from ..engine.search.infeasible import Unreachable
from ..engine.search.optimise import solve_separately
from ..engine.search.problem import Answers, Caps, Curvature, Sweep
from ..engine.search.progress import Grouped
from ..spec.columns import TOLERANCE
from ..system.threads import ThreadPool
from .steps import Steps

_SWEEP = Kernel("tonight:sweep")
_ANSWER = Kernel("tonight:answer")
_FILL = Kernel("tonight:fill")
# Prices only rank the steps, so they need not be fine.
_SOFTNESS = 0.05
_PRECISION = 3e-5
_MOST_SWEEPS = 25
_HEAD_START = 1.25  # Times its price: a step that saves more is taken without queueing.
# Rows that knapsacks solve in seconds, where caps cross and where not.
_MOST_CROSSED = 4000
_MOST_APART = 50_000
_BACKING_OFF = 8  # Times the excess.
_DECIMALS = 4
_EXACT_GAP = 2e-4  # A fifth of what is promised.
_CHUNK_ROWS = 1 << 15


class Rationed(NamedTuple):
    orders: np.ndarray
    multipliers: np.ndarray


@dataclass(frozen=True)
class _Cuts:
    """Some rows between bounds, as a problem for the search and as a set of rows for its knapsacks."""

    steps: Steps
    row: np.ndarray
    low: np.ndarray  # Both for all rows.
    high: np.ndarray
    thread_pool: ThreadPool

    @property
    def rows(self) -> int:
        return len(self.row)

    @cached_property
    def caps(self) -> np.ndarray:
        return self.steps.needs.caps[self.row]

    @cached_property
    def weights(self) -> np.ndarray:
        """At the price of the largest order."""
        return self.steps.standing(self.high).usage[self.row] / self.high[self.row, None]

    @cached_property
    def _pairs(self) -> list[tuple[int, int, np.ndarray, np.ndarray]]:
        """Two limits, each row's pair of their caps, and a row that has each pair."""
        pairs = combinations(range(self.caps.shape[1]), 2)
        return [(one, other, *factorise(self.caps[:, one] << 32 | self.caps[:, other])) for one, other in pairs]

    def orders_at(self, multipliers: np.ndarray, softness: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        orders, slopes = np.empty((2, self.rows))
        chunks = range(0, self.rows, _CHUNK_ROWS)
        totals = np.empty((len(chunks), 3))

        def chunk(first: int, sums: np.ndarray) -> None:
            some = slice(first, first + _CHUNK_ROWS)
            rows = self.row[some]
            _SWEEP(
                self.steps.about,
                rows,
                len(rows),
                self.low,
                self.high,
                multipliers,
                softness,
                orders[some],
                slopes[some],
                sums,
            )

        self.thread_pool.run(chunk, list(zip(chunks, totals, strict=True)))
        return orders, slopes, totals.sum(axis=0)

    def sweep(self, multipliers: np.ndarray, softness: float = 0.0, thinning: int = 1) -> Sweep:
        orders, slopes, (cost, regret, softening) = self.orders_at(multipliers, softness)
        caps = self.caps
        weights = self.weights
        blended = np.flatnonzero(slopes)
        usage = np.bincount(caps.ravel(), (weights * orders[:, None]).ravel(), len(multipliers))
        weights = weights[blended]
        slopes = slopes[blended]
        diagonal = np.bincount(caps[blended].ravel(), (weights**2 * slopes[:, None]).ravel(), len(multipliers))
        entries = [
            (
                caps[firsts, other],
                caps[firsts, one],
                np.bincount(codes[blended], slopes * weights[:, one] * weights[:, other], len(firsts)),
            )
            for one, other, codes, firsts in self._pairs
        ]
        below = map(
            np.concatenate, zip((np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0)), *entries, strict=True)
        )
        return Sweep(multipliers, self.rows, cost, usage, Curvature(diagonal * 1.0, *below), regret, softening)

    def fixed(self, rows: np.ndarray, policies: np.ndarray) -> "_Cuts":
        low = self.low.copy()
        high = self.high.copy()
        low[rows] = high[rows] = policies[:, 0]
        return replace(self, low=low, high=high)

    def rows_per_cap(self) -> np.ndarray:
        return np.bincount(self.caps.ravel(), minlength=len(self.steps.caps.limit))

    def rows_under(self, caps: np.ndarray) -> "_Cuts":
        return replace(self, row=self.row[caps[self.caps].any(axis=1)])

    def side_by_side(self, function: Callable[..., Any], calls: Sequence[tuple[Any, ...]]) -> list[Any]:
        return self.thread_pool.run(function, calls)

    def ranges(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        needs = self.steps.needs
        step = np.where(needs.pack > 0, needs.pack, np.where((needs.least > 0) | bool(needs.tiers.size), 0.0, CONVEX))
        return self.low[self.row, None], self.high[self.row, None], step[self.row, None]

    def answer(self, rows: np.ndarray, low: np.ndarray, high: np.ndarray, multipliers: np.ndarray) -> Answers:
        orders, costs = np.empty((2, len(rows)))
        usage = np.empty(multipliers.shape)
        _ANSWER(
            self.steps.about,
            self.row[rows],
            len(rows),
            *map(np.ascontiguousarray, (low, high, multipliers)),
            orders,
            costs,
            usage,
        )
        return Answers(costs + np.einsum("ql,ql->q", usage, multipliers), costs, usage, orders[:, None])


def room_left(steps: Steps, orders: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the room that some orders leave under each cap, and above each minimum."""
    used = steps.used(orders)
    caps = steps.caps
    return caps.caps * (1 + tolerances.ALLOWANCE) - used, used - caps.minimums * (1 - tolerances.ALLOWANCE)


def ration(
    steps: Steps, low: np.ndarray, high: np.ndarray, thread_pool: ThreadPool, start: np.ndarray | None = None
) -> Rationed:
    """Return the orders from `low` to `high` that keep the caps and leave the least shortage.

    The `low` orders must keep the caps. `start` is a guess at the multipliers.
    """
    row_caps = steps.needs.caps
    weights = steps.needs.weights
    is_broken = room_left(steps, high)[0] < 0
    # A smaller order can cost more than one that reaches a price break, and so break a cap that was whole.
    is_at_risk = is_broken | (steps.by_cap(weights * high[:, None]) > steps.caps.caps)
    rows = np.flatnonzero((is_at_risk[row_caps] & (weights > 0)).any(axis=1) & (low < high))
    if not is_broken.any() or not len(rows):
        return Rationed(high, np.zeros(len(is_broken)))
    base = high.copy()
    base[rows] = 0.0
    cuts = _Cuts(steps, rows, low, high, thread_pool)
    least = np.bincount(cuts.caps.ravel(), (cuts.weights * low[rows, None]).ravel(), len(is_broken))
    room = np.maximum(np.minimum(steps.caps.caps, tolerances.UNLIMITED) - steps.used(base), least)
    caps = Caps(room, tolerances.ALLOWANCE / 2 * room, steps.caps.limit)
    base[rows] = low[rows]
    scales = _scales(cuts)[caps.limit]
    point = ascend(
        cuts,
        caps,
        scales * is_broken if start is None else start,
        softness=_SOFTNESS,
        precision=_PRECISION,
        most_sweeps=_MOST_SWEEPS,
        is_rough=True,
    ).point
    prices = (point.multipliers + tolerances.LEAST_PRICE * scales) * is_at_risk
    orders = fill(steps, _head_start(cuts, base, prices), high, prices)
    multipliers = _at_the_margin(cuts, orders, point.multipliers * is_broken)
    cost = steps.standing(orders).cost[rows].sum()
    gap = max(tolerances.group_gap(len(rows)), _EXACT_GAP)
    division = divide(caps, point.curvature, len(rows), is_at_risk) if len(rows) <= _MOST_APART else None
    if (
        division
        and (len(rows) <= _MOST_CROSSED or not is_at_risk[division.shared].any())
        and (steps.needs.tiers.size or cost - cuts.sweep(multipliers).dual(room) > gap * cost)
        and (sizes := group_sizes(cuts, caps, division)).max() <= _MOST_CROSSED
    ):
        with contextlib.suppress(Unreachable):  # Only by giving up, and there is a plan already.
            exact = solve_separately(cuts, Grouped(Setting(caps, division, multipliers, scales, gap), sizes)).plan
            base[rows] = exact.problem.low[rows]
            if exact.cost < cost * (1 - tolerances.NEGLIGIBLE_COST * 100) and _keeps_limits(steps, base, orders):
                orders = fill(steps, base, high, prices)
    return Rationed(orders, np.where(multipliers > TOLERANCE * scales, multipliers, 0.0))


def fill(steps: Steps, orders: np.ndarray, high: np.ndarray, prices: np.ndarray) -> np.ndarray:
    """Raise orders towards `high`, the best step first, until the caps are full.

    Many small steps can add up to a rounding error beyond a cap. It is then filled again, a little less.
    """
    rows = np.flatnonzero(orders < high)
    room, above = room_left(steps, orders)
    while True:
        filled = orders.copy()
        work = (np.zeros(len(prices)), np.empty(3 * len(rows)))
        _FILL(steps.about, rows, len(rows), high, prices, room.copy(), above.copy(), *work, filled)
        excess = np.where(room > 0, np.maximum(-room_left(steps, filled)[0], 0.0), 0.0)
        if not excess.any():
            return filled
        room = np.maximum(room - _BACKING_OFF * excess, np.minimum(room, 0.0))


def with_round_figures(steps: Steps, orders: np.ndarray) -> np.ndarray:
    """Return orders without round-off.

    An order that fills a cap or makes a minimum is 150, not 149.99999999995, where that keeps the limits too.
    """
    rounded = np.round(orders, _DECIMALS)
    was_above = room_left(steps, orders)[1] >= 0
    has_round_off = (orders != steps.needs.wanted) & (np.abs(rounded - orders) < TOLERANCE * orders)
    while has_round_off.any():
        left, above = room_left(steps, np.where(has_round_off, rounded, orders))
        is_harmful = has_round_off & ((left < 0) | (was_above & (above < 0)))[steps.needs.caps].any(axis=1)
        if not is_harmful.any():
            break
        has_round_off &= ~is_harmful
    return np.where(has_round_off, rounded, orders)


def _scales(cuts: _Cuts) -> np.ndarray:
    """For each limit, a multiplier at which it would cut a good share of the order."""
    orders = cuts.high[cuts.row]
    weighted = (cuts.weights * orders[:, None]).sum(axis=0)
    return 0.3 * (cuts.steps.value[cuts.row] * orders).sum() / np.where(weighted > 0, weighted, 1.0) / len(weighted)


def _head_start(cuts: _Cuts, base: np.ndarray, prices: np.ndarray) -> np.ndarray:
    """Rows under a cap that this would break, where the prices are not yet right, get none."""
    orders = base.copy()
    orders[cuts.row] = cuts.orders_at(_HEAD_START * prices, 0.0)[0]
    while (is_broken := room_left(cuts.steps, orders)[0] < 0).any():
        reset = np.where(is_broken[cuts.steps.needs.caps].any(axis=1), base, orders)
        if np.array_equal(reset, orders):
            break
        orders = reset
    return orders


def _at_the_margin(cuts: _Cuts, orders: np.ndarray, multipliers: np.ndarray) -> np.ndarray:
    """No cap is worth more than the best step that it refused, less what the other caps charge for that."""
    worth = np.where(orders < cuts.high, cuts.steps.standing(orders).worth, 0.0)[cuts.row]
    charges = multipliers[cuts.caps] * cuts.weights
    refused = np.zeros(len(multipliers))
    spare = (worth - charges.sum(axis=1))[:, None] + charges
    np.maximum.at(
        refused,
        cuts.caps.ravel(),
        np.divide(spare, cuts.weights, out=np.zeros(spare.shape), where=cuts.weights > 0).ravel(),
    )
    return refused if cuts.caps.shape[1] == 1 else np.minimum(multipliers * (1 + 2 * _SOFTNESS), refused)


def _keeps_limits(steps: Steps, orders: np.ndarray, known: np.ndarray) -> bool:
    """Every cap, and with price breaks, every minimum that the known orders keep."""
    left, above = room_left(steps, orders)
    return bool(
        (left >= 0).all() and (not steps.needs.tiers.size or (above >= 0)[room_left(steps, known)[1] >= 0].all())
    )
