"""Play demand against a way of ordering, bucket by bucket."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..forecast.coming import Moments
from ..inputs.items.breaks import Breaks, price_paid
from ..inputs.items.network import Network, network_of
from ..inputs.items.shelf import ShelfLife
from ..inputs.open_lines import OpenLines
from ..ordering.projection import ProjectedStock
from ..ordering.rule import whole_lots
from ..ordering.sharing import Claims, shared
from ..spec.columns import TOLERANCE
from .ageing import DatedStock


class StandingRule(NamedTuple):
    """Order whole lots when the position is at most the reorder point."""

    reorder_point: np.ndarray
    quantity: np.ndarray  # 0 where the item is not stocked.

    @property
    def needs(self) -> Moments:
        """With nothing else known, a short source fills each item to the same share of its reorder point."""
        return Moments(self.reorder_point, (1 + self.reorder_point.clip(0)) ** 2)

    def order(self, position: np.ndarray) -> np.ndarray:
        """Return each item's order at its position. One that is not stocked orders what it owes."""
        is_stocked = self.quantity > 0
        lots = whole_lots(position, self.reorder_point, np.where(is_stocked, self.quantity, 1))
        return np.where(is_stocked, lots, np.maximum(-position, 0))


class Timing(NamedTuple):
    """Per item, in buckets."""

    lead_time: np.ndarray
    review: np.ndarray  # Whole.
    network: Network | None = None
    shelf: ShelfLife | None = None


class Decision(NamedTuple):
    """What each item orders in a bucket, and what its source ships to it."""

    ordered: np.ndarray
    shipped: np.ndarray | None = None  # If None, a short source shares its stock by need.
    needs: Moments | None = None  # Of each item's demand over its cover.


class Day(NamedTuple):
    """What one bucket brought each item. Stock is the mean of its opening and closing."""

    ordered: np.ndarray
    filled: np.ndarray
    held: np.ndarray
    owed: np.ndarray
    is_empty: np.ndarray  # At some time.
    wasted: np.ndarray


class Inventory:
    """Each item starts as its first rule would leave it on an average day, with `demand` a bucket on its way."""

    def __init__(self, timing: Timing, buckets: int, first: StandingRule, demand: np.ndarray, is_lost: bool) -> None:
        self.timing = timing
        self.network = timing.network or network_of(np.full(len(demand), -1))
        self.bucket = 0
        self._delay = np.floor(timing.lead_time + TOLERANCE).astype(np.int64)
        late = timing.lead_time - self._delay
        self.late = np.where(late > TOLERANCE, late, 0.0)  # How far into its bucket a delivery comes.
        self.position = np.where(first.quantity > 0, np.maximum(first.reorder_point, 0) + first.quantity / 2, 0.0)
        each = np.minimum(self.network.with_all_below(demand), self.position / np.maximum(self._delay, 1))
        self.arrivals = each * (np.arange(buckets + self._delay.max() + 1)[:, None] < self._delay)
        self.stock = ProjectedStock(self.position - each * self._delay, is_lost)
        self.unshipped = np.zeros(len(demand))
        self.dated = timing.shelf and DatedStock(timing.shelf, self.network, self.stock.net, is_lost)
        if self.dated:
            for bucket in range(self._delay.max()):
                self.dated.add(self.arrivals[bucket], bucket + self.late)
        self._receive_at_sources()

    @property
    def is_reviewing(self) -> np.ndarray:
        return self.bucket % self.timing.review == 0

    def open_lines(self, days: float) -> OpenLines:
        """Return what is on its way or waits to be shipped, as open orders. `days` is the length of a bucket."""
        coming = self.arrivals[self.bucket : self.bucket + self._delay.max() + 1].T.copy()
        coming[np.arange(len(coming)), self._delay] += self.unshipped
        row, ahead = np.nonzero(coming)
        age = self._delay[row] - ahead
        is_waiting = (age == 0) & (self.unshipped[row] > 0)
        due = (ahead + self.late[row]) * days
        return OpenLines(row, coming[row, ahead], due, (age + is_waiting) * days, self.unshipped[row] * is_waiting)

    def decided_by(
        self, rule: Callable[[np.ndarray], np.ndarray], needs: Moments, rate: np.ndarray | None = None
    ) -> Decision:
        """Return what a rule orders at each item's position. A source's is net of the orders just placed with it.

        Given the `rate` of demand to expect, the position is without what that leaves to expire within the cover.
        """
        position = self.position
        if self.dated and rate is not None:
            cover = self.timing.lead_time + np.minimum(self.timing.review, self.dated.life)
            position = position - np.round(self.dated.expiring(self.network.with_all_below(rate), cover))
        order = np.zeros(len(position))
        for is_level in self.network.upwards():
            order = np.where(is_level, rule(position - self.network.to_sources(order)) * self.is_reviewing, order)
        return Decision(order, needs=needs)

    def play(self, decision: Decision, demand: np.ndarray) -> Day:
        """Order if a review is due, ship, and sell. Demand is taken as even within a bucket."""
        order = decision.ordered * self.is_reviewing
        sent = self._shipped(decision, order) if self.timing.network else order
        self.arrivals[self.bucket + self._delay, np.arange(len(order))] += sent
        arriving = self.arrivals[self.bucket]
        stock = self.stock
        opening = stock.net + arriving * (self.late == 0)
        early = demand * self.late
        filled = stock.sell(early)
        stock.receive(arriving)
        filled = filled + stock.sell(demand - early)
        wasted = np.zeros(len(demand))
        if self.dated:
            self.dated.send(sent, self.timing.lead_time)
            short, wasted = self.dated.play(demand)
            met = np.where(self.dated.perishes, demand - short, filled)
            stock.receive((filled - met) * stock.is_lost - wasted)
            self.dated.settle(stock.net)
            filled = met
        self.position = self.position + order - (filled if stock.is_lost else demand) - wasted
        self.bucket += 1
        held = (np.maximum(opening, 0) + np.maximum(stock.net, 0)) / 2
        is_empty = (stock.net <= TOLERANCE) | (filled < demand - TOLERANCE)
        day = Day(order, filled, held, held - (opening + stock.net) / 2, is_empty, wasted)
        self._receive_at_sources()
        return day

    def _shipped(self, decision: Decision, order: np.ndarray) -> np.ndarray:
        """What leaves for each item in this bucket, from its source or its supplier."""
        network = self.network
        owed = self.unshipped + order
        sent = owed.copy()
        rows = np.flatnonzero(network.is_supplied)
        if decision.shipped is not None:
            sent[rows] = decision.shipped[rows]
        elif decision.needs is not None:
            none = np.zeros(len(owed))
            lacking = decision.needs.mean - (self.position - self.unshipped - network.to_sources(order))
            claims = Claims(
                network.source, owed, none, lacking, np.sqrt(decision.needs.variance + TOLERANCE), none, none
            )
            sent[rows] = shared(claims.where(rows), np.maximum(self.stock.net, 0.0))
        self.unshipped = np.where(owed - sent > TOLERANCE * owed, owed - sent, 0.0)
        self.stock.receive(-network.to_sources(sent))
        self.position = self.position - network.to_sources(order)
        return sent

    def _receive_at_sources(self) -> None:
        """What comes at the start of a bucket is on hand in time to be shipped."""
        rows = np.flatnonzero(self.network.is_source & (self.late == 0))
        self.stock.receive(self.arrivals[self.bucket, rows], rows)
        self.arrivals[self.bucket, rows] = 0.0


class Costs(NamedTuple):
    """Per item. Rates are per bucket."""

    unit_cost: np.ndarray
    order_cost: np.ndarray
    holding_cost: np.ndarray
    shortage_cost: np.ndarray
    backorder_cost: np.ndarray
    waste_cost: np.ndarray
    breaks: Breaks | None = None


class Trace(NamedTuple):
    """Per bucket, over all items."""

    demand: np.ndarray
    filled: np.ndarray
    demand_value: np.ndarray
    filled_value: np.ndarray
    stock_value: np.ndarray
    orders: np.ndarray
    cost: np.ndarray
    promoted_demand: np.ndarray
    promoted_filled: np.ndarray
    wasted: np.ndarray

    @property
    def delivered(self) -> float:
        return _share(self.filled, self.demand)

    @property
    def delivered_by_value(self) -> float:
        return _share(self.filled_value, self.demand_value)

    @property
    def delivered_by_promotion(self) -> dict[str, float]:
        return {
            "delivered_in_promotions": _share(self.promoted_filled, self.promoted_demand),
            "delivered_outside_promotions": _share(
                self.filled - self.promoted_filled, self.demand - self.promoted_demand
            ),
        }


def _share(filled: np.ndarray, demand: np.ndarray) -> float:
    return float(filled.sum() / demand.sum()) if demand.sum() > TOLERANCE else 1.0


def replay(
    demand: np.ndarray,
    inventory: Inventory,
    order: Callable[[Inventory], Decision],
    costs: Costs,
    seen: Callable[[Day], None] | None = None,
    is_promoted: np.ndarray | None = None,
) -> Trace:
    """Play demand bucket by bucket, and return the totals of each.

    `order` decides at the start of each bucket, and `seen` hears how the bucket went.
    """
    rows = []
    price = costs.unit_cost
    holding = costs.holding_cost
    for asked, promoted in zip(demand, np.zeros(len(demand)) if is_promoted is None else is_promoted, strict=True):
        day = inventory.play(order(inventory), asked)
        cost = costs.order_cost * (day.ordered > 0)
        if costs.breaks and costs.breaks.tiers:  # Stock is held at the price last paid.
            price = np.where(day.ordered > 0, price_paid(costs.unit_cost, costs.breaks.tiers, day.ordered), price)
            holding = costs.holding_cost + costs.breaks.inputs["holding_rate"] * (price - costs.unit_cost)
            cost += day.ordered * (price - costs.breaks.inputs["unit_cost"])
        cost += holding * day.held
        cost += costs.shortage_cost * (asked - day.filled) + costs.backorder_cost * day.owed
        cost += costs.waste_cost * day.wasted
        values = ((units * costs.unit_cost).sum() for units in (asked, day.filled, day.held))
        in_promotions = ((units * promoted).sum() for units in (asked, day.filled))
        rows.append(
            (
                asked.sum(),
                day.filled.sum(),
                *values,
                np.count_nonzero(day.ordered),
                cost.sum(),
                *in_promotions,
                day.wasted.sum(),
            )
        )
        if seen:
            seen(day)
    return Trace(*np.array(rows, float).T)


def following(rules: Sequence[StandingRule]) -> Callable[[Inventory], Decision]:
    """Return a way of ordering by standing rules. `rules` has one for each bucket."""
    return lambda inventory: inventory.decided_by(rules[inventory.bucket].order, rules[inventory.bucket].needs)
