"""Today's stock and what is coming, read for rows with and without demand. Times are in the job's period."""

from dataclasses import dataclass, replace

import numpy as np

from ...engine.arrays import Column, take
from ...spec.columns import TOLERANCE
from ..open_lines import OpenLines, Today
from ..values import Values
from .demand_path import DemandPath
from .lots import LotRules
from .order_days import OrderDays


@dataclass(frozen=True)
class Stock:
    net: Column  # On hand, less what is owed.
    position: Column  # With what counts of all that is on order.
    path: DemandPath
    lead_time: Column
    wait: Column  # From one chance to order to the next; 0 where stock is watched all the time.
    review: Column  # The same, or the longer time that a supplier's minimum puts between orders.
    may_order: Column
    lots: LotRules
    lines: OpenLines | None
    source_wait: Column = 0.0  # The part of the lead time that is the mean wait for its source.
    to_ship: Column = 0.0  # What a source owes the rows below it. It has been taken off `net` and `position`.

    @property
    def day(self) -> float:
        return self.path.day

    @property
    def cover(self) -> Column:
        return self.lead_time + np.maximum(self.review, self.day)

    def counts(self) -> np.ndarray:
        """Say which open lines count in the position. A supplier who confirms late must not get an order each night."""
        assert self.lines is not None
        lead_time = take(self.lead_time, self.lines.row)
        slack = TOLERANCE * self.day
        is_soon = self.lines.due * self.day <= take(self.cover, self.lines.row) + lead_time + slack
        return is_soon | (self.lines.age * self.day <= lead_time + slack) | (self.lines.unshipped > 0)

    def with_wait(self, wait: np.ndarray) -> "Stock":
        """Return the stock of rows that wait so long for their source, on average."""
        return replace(self, lead_time=self.lead_time - self.source_wait + wait, source_wait=wait)

    def owing(self, units: np.ndarray) -> "Stock":
        """Return the stock of sources that have so many units still to ship."""
        more = units - self.to_ship
        return replace(self, net=self.net - more, position=self.position - more, to_ship=units)

    def unshipped(self, count: int) -> np.ndarray:
        """Return the units that each of its `count` rows has ordered, and that its source has not yet shipped."""
        return np.zeros(count) if self.lines is None else np.bincount(self.lines.row, self.lines.unshipped, count) * 1.0

    def placed_today(self, count: int) -> np.ndarray:
        """Return the units of each of its `count` rows that were ordered today."""
        assert self.lines is not None
        return np.bincount(self.lines.row, self.lines.quantity * (self.lines.age == 0), count) * 1.0

    def of(self, rows: np.ndarray | None, count: int) -> "Stock":
        """Return the stock of some distinct ones among its `count` rows."""
        return Stock(
            net=take(self.net, rows),
            position=take(self.position, rows),
            path=self.path.of(rows),
            lead_time=take(self.lead_time, rows),
            wait=take(self.wait, rows),
            review=take(self.review, rows),
            may_order=take(self.may_order, rows),
            lots=LotRules(*(take(rule, rows) for rule in self.lots)),
            lines=self.lines and self.lines.of(rows, count),
            source_wait=take(self.source_wait, rows),
            to_ship=take(self.to_ship, rows),
        )


def read_stock(
    values: Values,
    path: DemandPath,
    lead_time: Column,
    wait: Column,
    review: Column,
    lots: LotRules,
    days: OrderDays,
    today: Today,
) -> Stock | None:
    """Return the stock of some rows, or None if the items have no `on_hand`. An unknown stock is not taken for none."""
    if not values.has("on_hand"):
        return None
    net = values.required_always("on_hand") - values.optional("backlog", 0.0)
    may_order = days.is_today & (True if today.may_order is None else take(today.may_order, values.rows))
    lines = today.open_lines and today.open_lines.of(values.rows, values.faults.count)
    stock = Stock(net, net, path, lead_time, wait, review, may_order, lots, lines)
    if lines is None:
        return replace(stock, position=net + np.maximum(values.optional("on_order", 0.0), 0.0))
    return replace(stock, position=net + np.bincount(lines.row, lines.quantity * stock.counts(), values.count))
