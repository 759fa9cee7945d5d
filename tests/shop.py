"""A shop that places each night's `order_now` and sells what it has. It shares no code with the product."""

import datetime
from typing import NamedTuple

import numpy as np
import polars as pl

import invbatch

MONDAY = datetime.date(2026, 1, 5)


class Outcome(NamedTuple):
    """A row for each scored day, and a column for each item."""

    asked: np.ndarray
    filled: np.ndarray
    held: np.ndarray  # The mean of the day's opening and closing stock.
    ordered: np.ndarray
    promised: float
    planned_stock: np.ndarray

    @property
    def fill_rate(self):
        return self.filled.sum() / self.asked.sum()


def negative_binomial(items, seed=0, season=lambda day: 1.0):
    """Daily demand with the items' mean and deviation."""
    random = np.random.default_rng(seed)
    mean = items["demand"].to_numpy()
    excess = np.maximum(items["demand_sd"].to_numpy() ** 2 / mean - 1, 1e-6)
    return lambda day: random.poisson(random.gamma(mean * season(day) / excess, excess))


def trade(items, job, demand, days, unscored, weekdays=range(7), each_day=lambda day: {}):
    """`items` are by the day, with whole lead times. It plans on some `weekdays`, and `each_day` gives more columns."""
    lead_time = items["lead_time"].to_numpy().astype(int)
    rows = np.arange(items.height)
    net = np.round(items["demand"].to_numpy() * (lead_time + 7))
    arriving = np.zeros((days + lead_time.max() + 1, items.height))
    log = []
    for day in range(days):
        today = MONDAY + datetime.timedelta(day)
        ahead, row = np.nonzero(arriving[day:])
        due = np.datetime64(today) + ahead
        lines = {
            "sku": row,
            "quantity": arriving[day + ahead, row],
            "due_date": due,
            "order_date": due - lead_time[row],
        }
        order = np.zeros(items.height)
        if today.weekday() in weekdays:
            tonight = items.with_columns(sku=rows, on_hand=net, **each_day(day))
            result = invbatch.solve(tonight, open_orders=lines, as_of=today, period="day", detail=True, **job)
            order = result.plan["order_now"].to_numpy()
        arriving[day + lead_time, rows] += order
        opening = net + arriving[day]
        asked = demand(day)
        filled = np.clip(opening, 0, asked)
        net = opening - (filled if job.get("shortages") == "lost" else asked)
        held = (np.maximum(opening, 0) + np.maximum(net, 0)) / 2
        log.append((asked, filled, held, order, result.summary.fill_rate, result.plan["average_stock"].to_numpy()))
    asked, filled, held, ordered, promised, planned = map(np.array, zip(*log[unscored:], strict=True))
    return Outcome(asked, filled, held, ordered, promised.mean(), planned.mean(axis=0))


def suppliers(seed, count=8, items_each=30, order_cost=0.5):
    """Items that sell from one in two days to dozens a day."""
    random = np.random.default_rng(seed)
    size = count * items_each
    demand = random.lognormal(1.2, 0.8, size)
    unit_cost = random.lognormal(1.5, 0.6, size).round(2)
    supplier = np.arange(size) // items_each
    return pl.DataFrame(
        {
            "supplier": supplier,
            "demand": demand,
            "demand_sd": np.sqrt(demand * random.uniform(1.2, 3, size)),
            "lead_time": random.integers(2, 10, count)[supplier],
            "unit_cost": unit_cost,
            "holding_cost": unit_cost * 0.25 / 365,
            "order_cost": np.full(size, order_cost),
            "pack_size": random.choice([1, 1, 6], size),
        }
    )


def minimum_of(items, days):
    """Each supplier's purchases over some days, as a limit."""
    purchases = items.group_by("supplier").agg(days * pl.col("demand").dot("unit_cost"))
    return invbatch.Limit("minimum", "order_now", "unit_cost", by="supplier", minimum=dict(purchases.rows()))
