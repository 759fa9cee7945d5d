"""Promises, played night after night through `order_now` in a shop that shares no code with the product."""

import numpy as np
import polars as pl
import pytest

from invbatch import Limit

from .shop import minimum_of, negative_binomial, suppliers, trade

FLOOR = Limit("service", "fill_rate", floor=0.95)


def value_of(stock, items):
    return stock @ items["unit_cost"].to_numpy()


@pytest.mark.parametrize(("days", "shortages"), [(10, "lost"), (30, "lost"), (20, "wait")])
def test_a_minimum_leaves_the_floor_and_the_stock_as_planned(days, shortages):
    items = suppliers(0, count=12)
    job = {"model": "rsq", "shortages": shortages, "defaults": {"order_days": "Mon Thu"}}
    # Nothing is ordered on the other days, so those nights are not run.
    outcome = trade(
        items, job | {"limits": [FLOOR, minimum_of(items, days)]}, negative_binomial(items), 200, 50, weekdays=(0, 3)
    )
    assert outcome.fill_rate == pytest.approx(0.95, abs=0.015)
    assert value_of(outcome.held.mean(axis=0), items) == pytest.approx(value_of(outcome.planned_stock, items), rel=0.07)


@pytest.mark.parametrize("shortages", ["wait", "lost"])
def test_a_floor_holds_through_a_season_with_packs_breaks_and_a_budget(shortages):
    items = suppliers(1, count=10).with_columns(price_breaks="60:" + (0.98 * pl.col("unit_cost")).cast(pl.String))
    budget = Limit("budget", "peak_stock", "unit_cost", 40 * items["demand"].dot(items["unit_cost"]))

    def season(day):
        return 2.0 if 40 <= day < 70 else 1.0

    def shape(day):
        steps = [f"{end - day}:{factor}" for end, factor in ((40, 1), (70, 2), (400, 1)) if end > day]
        return {"demand_shape": pl.lit(" ".join(steps))}

    job = {"model": "rsq", "shortages": shortages, "limits": [FLOOR, budget], "defaults": {"order_days": "Mon Thu"}}
    outcome = trade(items, job, negative_binomial(items, season=season), 130, 25, weekdays=(0, 3), each_day=shape)
    assert outcome.fill_rate == pytest.approx(outcome.promised, abs=0.015)
    assert outcome.promised == pytest.approx(0.95, abs=0.002)


def test_own_floors_hold_with_long_lead_times_and_lost_sales():
    items = suppliers(2, count=10, order_cost=0).with_columns(lead_time=pl.lit(14), pack_size=1)
    job = {"model": "rsq", "shortages": "lost", "defaults": {"min_fill_rate": 0.93}}
    outcome = trade(items, job, negative_binomial(items), 130, 45)
    assert outcome.fill_rate == pytest.approx(outcome.promised, abs=0.015)
    assert np.mean(outcome.held.sum(axis=1)) < 1.03 * outcome.planned_stock.sum()
