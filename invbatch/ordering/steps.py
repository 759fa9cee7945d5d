"""The orders that each row could place tonight, and what the shortage that each leaves would cost."""

from typing import NamedTuple

import numpy as np

from invbatch_kernels.layout import FREE
from invbatch_kernels.native import Kernel, address

from ..planning.order_caps import OrderCaps
from ..spec.columns import TOLERANCE
from .needs import Needs

_DESCRIBE = Kernel("tonight:describe")
# A small job can afford a step for every pack.
_ALL_STEPS = 1_500_000
_STEPS_EACH = (10, 2000)
# Deviations of demand, beyond which the units short are as good as linear in the order.
_BELOW = 4.0
_ABOVE = 6.0


class Standing(NamedTuple):
    """Of each row, at some orders."""

    cost: np.ndarray  # Of the shortage that its whole order would have prevented.
    worth: np.ndarray  # Of one more unit.
    usage: np.ndarray  # A column per limit.


class Steps:
    def __init__(self, needs: Needs, caps: OrderCaps) -> None:
        self.needs = needs
        self.caps = caps
        self.count = len(needs.row)
        starts, quantities = _quantities(needs)
        shorts = needs.coverage.short_at_steps(starts, quantities)
        sizes = np.diff(starts)
        known = needs.value[needs.value > 0]
        self.value = np.where(needs.value > 0, needs.value, np.median(known) if len(known) else 1.0)
        costs = np.maximum(shorts - shorts[starts[1:] - 1].repeat(sizes), 0.0) * self.value.repeat(sizes)
        figures = np.column_stack(
            [needs.pack, needs.least, needs.supply, needs.rate, needs.early, needs.lot, needs.holding]
        )
        by_price = caps.by_price.astype(np.int64)
        self._arrays = list(
            map(
                np.ascontiguousarray,
                (figures, needs.weights, needs.caps, needs.tiers, by_price, starts, quantities, costs),
            )
        )
        self.about = np.array([len(caps.limits), needs.tiers.shape[1], *map(address, self._arrays)], np.int64)

    def standing(self, orders: np.ndarray) -> Standing:
        """Return what some orders leave in cost, what one more unit would save, and what they use."""
        found = Standing(np.empty(self.count), np.empty(self.count), np.empty(self.needs.weights.shape))
        _DESCRIBE(self.about, self.count, orders, *found)
        return found

    def used(self, orders: np.ndarray) -> np.ndarray:
        """Return what some orders use of each cap."""
        return self.by_cap(self.standing(orders).usage)

    def by_cap(self, amounts: np.ndarray) -> np.ndarray:
        """Return the sums of one amount for each row, or for each row and limit."""
        caps = self.needs.caps
        each = amounts.repeat(caps.shape[1]) if amounts.ndim == 1 else amounts.ravel()
        return np.bincount(caps.ravel(), each, len(self.caps.limit)) * 1.0


def _quantities(needs: Needs) -> tuple[np.ndarray, np.ndarray]:
    """None, the least, even steps where a shortage is in doubt, and all that is wanted."""
    wanted = needs.wanted
    pack = np.where(needs.pack > 0, needs.pack, 1.0)
    has_pack = needs.pack > 0
    least = np.minimum(needs.least, wanted)
    deviation = np.sqrt(needs.variance)
    centre = needs.mean - needs.supply
    most = int(np.clip(_ALL_STEPS // max(int(np.count_nonzero(wanted)), 1), *_STEPS_EACH))
    is_few = (has_pack & (wanted <= most * pack)) | (needs.family == FREE)
    tail = _ABOVE * (deviation + needs.variance / np.maximum(needs.mean, deviation + TOLERANCE))
    low = np.where(is_few, least, centre - _BELOW * deviation)
    high = np.where(is_few, wanted, centre + tail)
    low, high = (
        np.clip(np.where(has_pack, whole(end / pack) * pack, end), least, wanted)
        for end, whole in ((low, np.floor), (high, np.ceil))
    )
    gaps = np.where(has_pack, np.minimum(np.round((high - low) / pack), most), most * (high > low)).astype(np.int64)
    is_first = least < low
    is_last = high < wanted
    sizes = np.where(wanted > 0, 1 + (low > 0) + gaps + (is_first & (least > 0)) + is_last, 1)
    starts = np.append(0, np.cumsum(sizes))
    row = np.repeat(np.arange(len(sizes)), sizes)
    place = np.arange(len(row)) - (starts[:-1] + (low > 0) + (is_first & (least > 0)))[row]
    inside = low[row] + (high - low)[row] * place / np.maximum(gaps, 1)[row]
    inside = np.where(has_pack[row], np.round(inside / pack[row]) * pack[row], inside)
    quantities = np.where(place < 0, least[row], inside)
    quantities[starts[1:] - 1] = wanted
    quantities[starts[:-1]] = 0.0
    return starts, quantities
