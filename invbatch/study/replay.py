"""Play sales against reorder points and lots, bucket by bucket. Shortages wait, as the models assume."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..spec.columns import TOLERANCE


class StandingRule(NamedTuple):
    reorder_point: np.ndarray
    quantity: np.ndarray  # 0 where the item is not stocked.
    demand: np.ndarray  # Expected per bucket.
    promised: float


class ItemEconomics(NamedTuple):
    """Per item. Times are in buckets, and rates per bucket."""

    lead_time: np.ndarray
    review: np.ndarray  # Whole buckets.
    unit_cost: np.ndarray
    order_cost: np.ndarray
    holding_cost: np.ndarray
    shortage_cost: np.ndarray
    backorder_cost: np.ndarray


class Trace(NamedTuple):
    """Per bucket, over all items."""

    demand: np.ndarray
    filled: np.ndarray
    promised: np.ndarray
    stock_value: np.ndarray
    orders: np.ndarray
    cost: np.ndarray

    @property
    def delivered(self) -> float:
        return float(self.filled.sum() / self.demand.sum()) if self.demand.any() else 1.0


def replay(sales: np.ndarray, policies: Sequence[StandingRule], economics: ItemEconomics) -> Trace:
    """`policies` has one per bucket. Each item starts as its first policy would leave it on an average day."""
    items, first = np.arange(sales.shape[1]), policies[0]
    delay = np.floor(economics.lead_time + TOLERANCE).astype(np.int64)
    late = np.maximum(economics.lead_time - delay, 0.0)  # How far into its bucket a delivery comes.
    arrivals = np.zeros((len(sales) + 1, len(items)))
    position = np.where(first.quantity > 0, np.maximum(first.reorder_point, 0) + first.quantity / 2, 0.0)
    on_the_way = np.minimum(first.demand * delay, position) / np.maximum(delay, 1)
    arrivals[:-1] = on_the_way * (np.arange(len(sales))[:, None] < delay)
    net, rows = position - on_the_way * delay, []
    for bucket, (sold, policy) in enumerate(zip(sales, policies, strict=True)):
        with np.errstate(all="ignore"):
            lots = np.maximum(np.floor((policy.reorder_point - position) / policy.quantity + TOLERANCE) + 1, 0)
        order = np.where(
            policy.quantity > 0, np.nan_to_num(lots, posinf=0) * policy.quantity, np.maximum(-position, 0)
        ) * (bucket % economics.review == 0)
        arrivals[np.minimum(bucket + delay, len(sales)), items] += order
        # Sales are taken as even within a bucket.
        early, opening = sold * late, net + arrivals[bucket] * (late == 0)
        filled = np.clip(net, 0, early) + np.clip(net - early + arrivals[bucket], 0, sold - early)
        net, position = net + arrivals[bucket] - sold, position + order - sold
        held, owed = (
            (np.maximum(opening, 0) + np.maximum(net, 0)) / 2,
            (np.maximum(-opening, 0) + np.maximum(-net, 0)) / 2,
        )
        cost = (
            economics.order_cost * (order > 0)
            + economics.holding_cost * held
            + economics.shortage_cost * (sold - filled)
            + economics.backorder_cost * owed
        )
        rows.append(
            (
                sold.sum(),
                filled.sum(),
                policy.promised,
                (held * economics.unit_cost).sum(),
                np.count_nonzero(order),
                cost.sum(),
            )
        )
    return Trace(*np.array(rows, float).T)
