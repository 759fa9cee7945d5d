"""Lost sales, against simulations and against optima that are known."""

import datetime

import numpy as np
import polars as pl
import pytest
from scipy import stats

import invbatch
from invbatch import InputError, Limit
from invbatch.ordering.projection import gamma_shortfalls
from invbatch.study.example import catalogue

from .audit import audited

LOST = {"model": "rsq", "period": "day", "shortages": "lost"}


def negative_binomial(random, mean, ratio):
    return random.poisson(random.gamma(mean / (ratio - 1), ratio - 1))


@pytest.mark.parametrize("distribution", ["negbin", "gamma"])
def test_the_predicted_fill_rate_and_stock_against_a_simulation(distribution):
    random, count, runs = np.random.default_rng(1), 100, 40
    demand = random.uniform(1, 12, count) * (10 if distribution == "gamma" else 1)
    ratio, lead_time = demand * random.uniform(0.1, 1, count) + 1.1, random.integers(0, 9, count)
    items = {"demand": demand, "demand_sd": np.sqrt(demand * ratio), "lead_time": lead_time}
    items |= {"order_cost": random.choice([0, 2, 30], count), "min_fill_rate": random.uniform(0.85, 0.99, count)}
    plan = audited(items, distribution=distribution, defaults={"holding_cost": 0.1}, **LOST).plan
    point, lot = (np.tile(plan[name], (runs, 1)) for name in ("reorder_point", "order_quantity"))
    net, coming, figures = point + lot, np.zeros((9, runs, count)), []
    for _ in range(800):
        lots = np.maximum(np.floor((point - net - coming.sum(axis=0)) / lot) + 1, 0)
        coming[lead_time, :, np.arange(count)] += (lots * lot).T
        net, coming[0] = net + coming[0], 0
        coming, mean = np.roll(coming, -1, axis=0), np.tile(demand, (runs, 1))
        asked = random.gamma(mean / ratio, ratio) if distribution == "gamma" else negative_binomial(random, mean, ratio)
        sold = np.minimum(asked, net)
        net = net - sold
        figures.append([column.mean(axis=0) for column in (asked, sold, net + sold / 2)])
    asked, sold, held = np.mean(figures[50:], axis=0)
    misses = np.abs(plan["fill_rate"].to_numpy() - sold / asked)
    assert (np.mean(misses < 0.01) >= 0.9, misses.max() < 0.03) == (True, True), np.sort(misses)[-12:]
    assert plan["average_stock"].sum() == pytest.approx(held.sum(), rel=0.05)


def test_tonights_orders_come_close_to_zipkins_optima():
    """Variance, the cost of a lost sale, lead time and the optimal cost, from Zipkin (2008)."""
    cases, runs = np.array([(5, 4, 4, 4.73), (5, 39, 2, 9.11), (30, 4, 1, 9.82), (30, 19, 3, 22.06)]), 1000
    variance, price, lead_time, _ = cases.repeat(runs, axis=0).T
    items = pl.DataFrame(
        {"demand_sd": variance**0.5, "shortage_cost": price + 0.5, "lead_time": lead_time}
    ).with_row_index("sku")
    random, today, defaults = (
        np.random.default_rng(0),
        datetime.date(2026, 1, 1),
        {"demand": 5, "holding_cost": 1, "order_cost": 0},
    )
    net, coming, costs = np.full(len(price), 5.0), 4.0 * (np.arange(5)[:, None] < lead_time), []
    for _ in range(70):
        days, rows = np.nonzero(coming)
        lines = {"sku": rows, "quantity": coming[days, rows], "due_date": np.datetime64(today) + days}
        plan = invbatch.solve(
            items.with_columns(on_hand=net), open_orders=lines, as_of=today, defaults=defaults, **LOST
        ).plan
        coming[lead_time.astype(int), np.arange(len(net))] += plan["order_now"].to_numpy()
        net, coming[0] = net + coming[0], 0
        coming = np.roll(coming, -1, axis=0)
        asked = np.where(variance > 5, random.geometric(1 / 6, len(net)) - 1, random.poisson(5, len(net)))
        costs.append(np.maximum(net - asked, 0) + price * np.maximum(asked - net, 0))
        net = np.maximum(net - asked, 0)
    excess = np.mean(costs[15:], axis=0).reshape(-1, runs).mean(axis=1) / cases[:, 3] - 1
    assert (excess.mean() < 0.02, excess.max() < 0.05) == (True, True), excess


def test_an_empty_shelf_does_not_buy_for_demand_that_will_be_gone():
    defaults = {"demand": 10, "order_cost": 0, "holding_cost": 1, "shortage_cost": 9.5}
    items = {"lead_time": [3, 9, 3], "on_hand": [0, 0, 0], "demand_shape": [None, None, "3:1 99:3"]}
    lost, waiting = (
        invbatch.solve(items, defaults=defaults, **LOST | {"shortages": kind}).plan["order_now"]
        for kind in ("lost", "wait")
    )
    assert (10 < lost[0] <= lost[1] < 20, 30 < lost[2] < 42, waiting[1] > 100) == (True, True, True), lost


@pytest.mark.parametrize("demand", [2, 500])
def test_an_item_that_cannot_pay_for_its_stock_is_not_stocked(demand):
    row = {"demand": [demand], "demand_sd": [demand], "order_cost": [90], "holding_cost": [5], "on_hand": [0]}
    plan = audited(row, defaults={"shortage_cost": 0.5, "lead_time": 2}, **LOST).plan
    assert plan.select("reorder_point", "fill_rate", "cost", "order_now").row(0) == (-1, 0, demand / 2, 0)


@pytest.mark.parametrize("rows", [6, 60, 3000])
def test_limits_packs_and_floors_hold(rows):
    items = catalogue(rows).with_columns(min_fill_rate=pl.when(pl.col("pack_size") == 6).then(0.9))
    job = LOST | {"period": "year", "units": {"lead_time": "day"}, "defaults": {"holding_rate": 0.25}}
    floor = Limit("service", "fill_rate", floor=0.95, by="site")
    free = audited(items, limits=[floor], **job)
    budget = Limit("budget", "peak_stock", "unit_cost", 0.8 * free.plan["peak_stock"].dot(items["unit_cost"]))
    summary = audited(items, limits=[floor, budget], **job).summary
    assert (summary.cost > free.summary.cost, summary.gap < 5e-3, summary.bound_proven) == (True, True, False)


def test_other_models_do_not_lose_sales():
    with pytest.raises(InputError, match="eoq does not support shortages"):
        invbatch.solve({"demand": [1], "order_cost": [1], "holding_cost": [1]}, shortages="lost")


def test_the_gamma_shortfalls_against_scipy():
    mean, variance, level = np.array([[5.0, 40, 0.3, 9], [9, 50, 1, 2], [2, 50, 4, -1]])
    laws = [stats.gamma(m * m / v, scale=v / m) for m, v in zip(mean, variance, strict=True)]
    right = [
        [
            law.expect(lambda x, at=at, power=power: (x - at) ** power, lb=max(at, 0))
            for law, at in zip(laws, level, strict=True)
        ]
        for power in (1, 2)
    ]
    assert np.array(gamma_shortfalls(mean, variance, level)) == pytest.approx(np.array(right), rel=1e-6)
