"""Today's stock and what is coming, read for rows with and without demand. Times are in the job's period."""

from dataclasses import dataclass, replace

import numpy as np

from ...engine.arrays import Column, anywhere, take
from ...spec.columns import TOLERANCE
from ...tables.days import day_number
from ..open_lines import NO_LINES, OpenLines, Today
from ..values import Values
from .demand_path import DemandPath
from .lots import LotRules
from .order_days import OrderDays
from .pairs import Pairs
from .shelf import FOR_EVER, ShelfLife, read_batches

_LONGEST_LIKELY_LIVES = 2.0  # A supplier may deliver fresher than it promises, but not by more.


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
    backlog: Column = 0.0  # What it owes to customers.
    shelf: ShelfLife = FOR_EVER
    batches: Pairs | None = None  # Of the stock on hand: the days until each expires, and its units.
    # The Order stage fills in these two: what mean demand leaves to expire, as deliveries of less than nothing, and
    # how much of that has been taken off `position`.
    spoiling: OpenLines = NO_LINES
    written_off: Column = 0.0

    @property
    def on_order(self) -> Column:
        """What counts of all that is coming."""
        return self.position + self.written_off - self.net

    @property
    def day(self) -> float:
        return self.path.day

    @property
    def cover(self) -> Column:
        return self.lead_time + np.maximum(self.review, self.day)

    @property
    def good_until(self) -> Column:
        """The end of the cover, or the earlier time at which tonight's order will expire."""
        return np.minimum(self.cover, self.lead_time + self.shelf.life)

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
            backlog=take(self.backlog, rows),
            shelf=self.shelf.of(rows),
            batches=self.batches if rows is None else self.batches and self.batches.of(rows),
            spoiling=self.spoiling.of(rows, count) if len(self.spoiling.row) else NO_LINES,
            written_off=take(self.written_off, rows),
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
    shelf: ShelfLife,
) -> Stock | None:
    """Return the stock of some rows, or None if the items have no `on_hand`. An unknown stock is not taken for none."""
    if not values.has("on_hand"):
        return None
    backlog = values.optional("backlog", 0.0)
    net = values.required_always("on_hand") - backlog
    may_order = days.is_today & (True if today.may_order is None else take(today.may_order, values.rows))
    lines = today.open_lines and today.open_lines.of(values.rows, values.faults.count)
    if batches := read_batches(values):
        batches = batches._replace(first=batches.first + 1 - day_number(today.date))
        if anywhere(shelf.life < np.inf) and _outlasts(batches, net + backlog, shelf.life / path.day, values.count):
            values.notice(
                "Some stock of items with a shelf_life has no real expiry_date, or one that is over twice that life"
                " away. It is counted as good, and may hold back an order. Check those batches' dates."
            )
    elif anywhere(shelf.life < np.inf):
        values.notice(
            "The stock has no expiry_date, so it is taken to have the ages that its policy usually leaves. A table of"
            " batches with their dates gives better orders."
        )
    stock = Stock(
        net, net, path, lead_time, wait, review, may_order, lots, lines, backlog=backlog, shelf=shelf, batches=batches
    )
    if lines is None:
        return replace(stock, position=net + np.maximum(values.optional("on_order", 0.0), 0.0))
    return replace(stock, position=net + np.bincount(lines.row, lines.quantity * stock.counts(), values.count))


def _outlasts(batches: Pairs, on_hand: Column, life_in_days: Column, count: int) -> bool:
    """Whether some perishable stock is undated, or dated later than a delivery of today could well be."""
    is_likely = batches.first <= _LONGEST_LIKELY_LIVES * take(life_in_days, batches.row)
    dated = np.bincount(batches.row, batches.second * is_likely, count)
    return anywhere((on_hand > dated * (1 + TOLERANCE)) & (life_in_days < np.inf))
