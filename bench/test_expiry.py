"""Goods that expire: the cost of tonight's orders against known optima, and the time that a shelf life adds."""

import datetime
import itertools

import numpy as np
import polars as pl
import pytest

import invbatch
from invbatch import Limit
from tests.fresh_shop import Shop

from .conftest import FIGURES, Measure

ROWS = 100_000
# De Moor, Gijsbrechts and Boute (2022), by value iteration: for each life, lead time, cost of disposal and picking.
_CASES = list(itertools.product((2, 3, 4), (1, 2), (7, 10), ("lifo", "fifo")))
_OPTIMA = (
    *(15.9206, 14.9544, 16.1035, 15.0179, 15.9206, 14.9956, 16.1035, 15.0748),
    *(15.2899, 14.6169, 15.3797, 14.6241, 15.5196, 14.7327, 15.6521, 14.7443),
    *(14.9764, 14.5879, 15.0344, 14.5883, 15.1943, 14.7007, 15.2820, 14.7015),
)
_COPIES, _DAYS, _SETTLING = 200, 100, 15


def test_de_moor() -> None:
    """A unit costs 3 to buy, 5 when short and 1 a night. Ours charges holding on the mean stock instead."""
    cases = pl.DataFrame(_CASES * _COPIES, ["shelf_life", "lead_time", "disposal", "picking"], orient="row")
    items = cases.with_row_index("sku").with_columns(waste_cost=pl.col("disposal") + 2.5)
    defaults = {"demand": 4, "demand_sd": 2, "order_cost": 0, "holding_cost": 1, "shortage_cost": 2.5}
    shop = Shop(items)
    random = np.random.default_rng(0)
    cost = np.zeros(items.height)
    for day in range(-_SETTLING, _DAYS):
        today = datetime.date(2026, 3, 1) + datetime.timedelta(day)
        job = {"model": "rsq", "period": "day", "shortages": "lost", "defaults": defaults, **shop.exports(today)}
        shop.order(invbatch.solve(items, **job).plan["order_now"].to_numpy())
        short, wasted = shop.trade(np.round(random.gamma(4, 1, items.height)))
        cost += (day >= 0) * (3 * 4 + 2 * short + (cases["disposal"].to_numpy() + 3) * wasted + shop.shelf.sum(axis=1))
    excess = cost.reshape(_COPIES, -1).mean(axis=0) / _DAYS / _OPTIMA - 1
    FIGURES.update({"de moor mean": excess.mean(), "de moor worst": excess.max()})
    assert excess.min() > -0.01


@pytest.mark.parametrize("label", ["lost sales", "shelf life"])
def test_time(measure: Measure, label: str) -> None:
    random = np.random.default_rng(0)
    demand = random.lognormal(1.8, 1, ROWS)
    columns = {
        "demand": demand,
        "demand_sd": np.sqrt(demand + (0.4 * demand) ** 2),
        "lead_time": random.choice([1, 2, 3], ROWS),
        "order_cost": random.choice([0, 0.5], ROWS),
        "pack_size": random.choice([1, 6], ROWS),
    }
    if label == "shelf life":
        columns["shelf_life"] = random.choice([3, 5, 9, 21, 60, 365], ROWS)
        columns["picking"] = random.choice(["fifo", "lifo"], ROWS)
    job = {"model": "rsq", "period": "day", "shortages": "lost", "defaults": {"holding_cost": 0.002, "unit_cost": 3}}
    floor = Limit("service", "fill_rate", floor=0.95)
    assert measure(label, lambda: invbatch.solve(columns, limits=[floor], **job), rounds=1).summary.fill_rate >= 0.95
