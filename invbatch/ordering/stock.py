"""Today's stock and what is coming, read for rows with and without demand. Times are in the job's period."""

from typing import Any, NamedTuple

import numpy as np

from ..engine.arrays import Column, or_else, take
from ..items.chances import mean_and_deviation
from ..items.lots import LotRules
from ..items.order_days import OrderDays
from ..items.shape import Shape
from ..items.values import Values
from ..models.declaration import Model
from ..spec.columns import TOLERANCE
from ..spec.units import conversion
from .morning import Morning, OpenLines


class Share(NamedTuple):
    """How one limit on tonight's order counts a block's rows."""

    weight: Column
    codes: np.ndarray | None  # Of their groups, numbered within the block.


class Stock(NamedTuple):
    net: Column  # On hand, less what is owed.
    position: Column  # With what counts of all that is on order.
    rate: Column  # Of demand, before its shape.
    lead_time: Column
    review: Column  # 0 where stock is watched all the time.
    may_order: Any
    lots: LotRules
    shape: Shape
    lines: OpenLines | None
    day: float  # How long one is.
    shares: tuple[Share, ...] = ()

    @property
    def cover(self) -> Column:
        return self.lead_time + np.maximum(self.review, self.day)

    def demand_until(self, time: Column) -> Column:
        return self.rate * self.shape.area(time)

    def counts(self) -> np.ndarray:
        """Which open lines count in the position. A supplier who confirms late must not get an order each night."""
        assert self.lines is not None
        lead_time, slack = take(self.lead_time, self.lines.row), TOLERANCE * self.day
        is_soon = self.lines.due * self.day <= take(self.cover, self.lines.row) + lead_time + slack
        return is_soon | (self.lines.age * self.day <= lead_time + slack)

    def of(self, rows: np.ndarray | None, count: int) -> "Stock":
        """Some of its `count` rows."""
        columns = (take(column, rows) for column in self[:6])
        lots, lines = LotRules(*(take(rule, rows) for rule in self.lots)), self.lines and self.lines.of(rows, count)
        return Stock._make([*columns, lots, self.shape.of(rows), lines, self.day, ()])


def read_stock(
    values: Values, model: Model, lots: LotRules, shape: Shape, days: OrderDays, review: Column, morning: Morning
) -> Stock | None:
    """Before the season has been made steady. An unknown stock is not taken for none."""
    if not values.has("on_hand"):
        return None
    net = values.required_always("on_hand") - values.optional("backlog", 0.0)
    rate, lead_time = (
        mean_and_deviation(values, name)[0] if model.is_uncertain else values.given(name)
        for name in ("demand", "lead_time")
    )
    if "lead_demand_mean" in model.columns:
        lead_time = or_else(lead_time, np.nan_to_num(values.given("lead_demand_mean") / rate, posinf=0.0))
    may_order = days.is_today & (True if morning.is_reviewing is None else take(morning.is_reviewing, values.rows))
    lines, day = (
        morning.open_orders and morning.open_orders.of(values.rows, values.faults.count),
        conversion(1, "day", values.job.period),
    )
    stock = Stock(net, net, or_else(rate, 0.0), or_else(lead_time, 0.0), review, may_order, lots, shape, lines, day)
    if lines is None:
        return stock._replace(position=net + np.maximum(values.optional("on_order", 0.0), 0.0))
    return stock._replace(position=net + np.bincount(lines.row, lines.quantity * stock.counts(), values.count))
