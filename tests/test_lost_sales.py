"""Lost sales, against simulations and against optima that are known."""

import datetime

import numpy as np
import polars as pl
import pytest
from scipy import stats

import invbatch
from invbatch import InputError, Limit
from invbatch.engine.search import tolerances
from invbatch.models.shortfalls import gamma_shortfalls
from invbatch.planning import lost_sales
from invbatch.study.example import catalogue

from .audit import audited
from .twins import simulated_when_lost

LOST = {"model": "rsq", "period": "day", "shortages": "lost"}


def simulated(items, plan, distribution):
    row = {name: np.asarray(column, float) for name, column in items.items()}
    row |= {"distribution": distribution, "review_period": 1}
    return simulated_when_lost(row, plan["order_quantity"].to_numpy(), plan["reorder_point"].to_numpy())


@pytest.mark.parametrize("distribution", ["negbin", "gamma"])
@pytest.mark.parametrize("variation", [(0.1, 0.4), (0.4, 1.3)])
def test_the_predicted_fill_rate_and_stock_against_a_simulation(distribution, variation):
    random = np.random.default_rng(1)
    count = 120
    demand = random.uniform(3, 30, count) * (10 if distribution == "gamma" else 1)
    items = {"demand": demand, "demand_sd": np.hypot(demand * random.uniform(*variation, count), demand**0.5)}
    items |= {"lead_time": random.choice([0, 0.4, 1, 2, 2.6, 5, 8], count)}
    items |= {"order_cost": demand * random.choice([0, 0.1, 0.3, 1], count)}
    items |= {"min_fill_rate": random.uniform(0.85, 0.99, count)}
    plan = audited(items, distribution=distribution, defaults={"holding_cost": 0.1}, **LOST).plan
    delivered, held = simulated(items, plan, distribution)
    misses = np.sort(plan["fill_rate"].to_numpy() - delivered)
    assert misses.max() < 0.012, misses
    assert np.mean(misses > -0.01) >= 0.94, misses
    assert plan["average_stock"].sum() == pytest.approx(held.sum(), rel=0.015)


@pytest.mark.parametrize("lead_times", [{"lead_time": 1}, {"lead_time_table": "0.97:0.5 1.03:0.5"}])
def test_a_reorder_point_just_under_a_lot_does_not_wait_a_review_after_each_stock_out(lead_times):
    """By the formulas it is about 274, which delivers 87%."""
    items = {"demand": [159], "demand_sd": [23], "lead_time": [1], "min_fill_rate": [0.973]}
    job = LOST | {"defaults": {"holding_cost": 1, "order_cost": 0, "min_quantity": 276, "max_quantity": 276}}
    job["defaults"] |= lead_times
    plan = audited(items, **job).plan
    assert 276 <= plan["reorder_point"][0] < 280
    assert simulated(items, plan, "gamma")[0] == pytest.approx(0.973, abs=0.005)
    limited = audited(items, limits=[Limit("safety", "safety_stock", cap=125)], **job).plan
    assert simulated(items, limited, "gamma")[0] == pytest.approx(0.973, abs=0.005)


@pytest.mark.parametrize("measure", ["average_stock", "orders", "safety_stock"])
@pytest.mark.parametrize("are_alike", [False, True])
def test_a_cap_holds_for_the_policies_that_are_written(measure, are_alike):
    random = np.random.default_rng(3)
    draws = 1 if are_alike else 100
    demand, variation, cycle = (
        random.uniform(*ends, draws).repeat(100 // draws) for ends in ((20, 300), (0.08, 0.3), (1, 3))
    )
    items = {"demand": demand, "demand_sd": demand * variation, "order_cost": cycle**2 * demand / 2}
    items["lead_time"] = random.choice([1, 2, 5], draws).repeat(100 // draws)
    job = LOST | {"distribution": "gamma", "defaults": {"holding_cost": 1, "shortage_cost": 10}, "detail": True}
    cap = 0.75 * invbatch.solve(items, **job).plan[measure].sum()
    result = invbatch.solve(items, limits=[Limit("cap", measure, cap=cap)], **job)
    plan = result.plan
    delivered, held = simulated(items, plan, "gamma")
    assert plan[measure].sum() == pytest.approx(cap, rel=0.01)
    assert plan["average_stock"].sum() == pytest.approx(held.sum(), rel=0.015)
    cost = held.sum() + plan["cost_ordering"].sum() + 10 * demand @ (1 - delivered)
    assert result.summary.cost == pytest.approx(cost, rel=0.015)


def steady_items(count):
    random = np.random.default_rng(4)
    demand = random.lognormal(3.5, 0.8, count)
    items = {"demand": demand, "demand_sd": np.hypot(demand * random.uniform(0.1, 0.6, count), demand**0.5)}
    items |= {"lead_time": random.choice([1, 2, 4], count), "order_cost": demand * random.choice([0, 0.3, 1], count)}
    return pl.DataFrame(items).with_columns(holding_cost=0.1)


def test_a_very_large_job_is_checked_before_its_one_search(monkeypatch):
    monkeypatch.setattr(tolerances, "MANY_ROWS", 2000)
    monkeypatch.setattr(tolerances, "LEAST_SAMPLE", 2000)
    items = steady_items(21_000)
    job = LOST | {"distribution": "gamma", "limits": [Limit("service", "fill_rate", floor=0.95)], "detail": True}
    checked_first = lost_sales._checked_before_search
    found = []
    monkeypatch.setattr(
        lost_sales, "_checked_before_search", lambda *given: found.append(checked_first(*given)) or found[-1]
    )
    result = invbatch.solve(items, **job)
    assert found[0]
    assert result.summary.fill_rate >= 0.95
    some = result.plan.head(200)
    delivered, held = simulated(items.head(200).to_dict(), some, "gamma")
    assert (some["fill_rate"].to_numpy() - delivered).max() < 0.012
    assert some["average_stock"].sum() == pytest.approx(held.sum(), rel=0.015)

    # A search that ends far from where the policies were checked is not trusted.
    monkeypatch.setattr(lost_sales, "_FORESEEN", 0.0)
    searched_first = invbatch.solve(items, **job).summary
    assert found[1] is None
    assert result.summary.cost == pytest.approx(searched_first.cost, rel=5e-4)


@pytest.mark.parametrize("seed", [11, 16, 17])
def test_an_ordinary_night_has_no_bound_above_its_cost(seed):
    items = catalogue(3000, seed).drop("pack_size") if seed % 2 else catalogue(300, seed)
    job = {
        "defaults": {"holding_rate": 0.25, "review_period": 1},
        "units": {"lead_time": "day", "review_period": "day"},
    }
    summary = invbatch.solve(
        items, limits=[Limit("service", "fill_rate", floor=0.85)], **LOST | {"period": "year"}, **job
    ).summary
    assert 0 <= summary.gap < 1e-3
    assert [notice for notice in summary.notices if "bound" in notice] == []


@pytest.mark.parametrize(
    ("row", "order"), [({}, 14), ({"on_hand": 120}, 14), ({"pack_size": 6}, 18), ({"min_quantity": 25}, 25)]
)
def test_a_shelf_that_will_be_empty_gets_one_reviews_newsvendor_quantity(row, order):
    """Poisson demand of 10 is at most 14 with a chance of 92%, and at most 13 with one of 86%."""
    items = {name: [value] for name, value in ({"sku": "A", "on_hand": 0} | row).items()}
    job = LOST | {
        "as_of": "2026-01-01",
        "defaults": {"demand": 10, "lead_time": 20, "order_cost": 0, "holding_cost": 1, "shortage_cost": 9.5},
    }
    assert invbatch.solve(items, **job).plan["order_now"][0] == order
    placed = {"sku": ["A"], "quantity": [order], "due_date": ["2026-01-21"]}
    assert invbatch.solve(items, open_orders=placed, **job).plan["order_now"][0] == 0


def test_tonights_orders_deliver_the_plans_fill_rate_with_coarse_lots():
    """Demand, its deviation, lead time, lot and floor. By the projected shelf alone these are 6 to 20 points short."""
    cases = np.array(
        [(192, 16, 5, 276, 0.914), (112, 19, 2, 173, 0.888), (176, 61, 5, 271, 0.852), (28, 6, 2, 12, 0.908)]
    )
    demand, deviation, lead_time, lot, floor = cases.repeat(100, axis=0).T
    items = {"demand": demand, "demand_sd": deviation, "lead_time": lead_time, "min_fill_rate": floor}
    items |= {"min_quantity": lot, "max_quantity": lot}
    random = np.random.default_rng(0)
    job = {"defaults": {"holding_cost": 1, "order_cost": 0}, "distribution": "gamma"}
    _, lost = played(items, job, 2 * demand, lambda: random.gamma((demand / deviation) ** 2, deviation**2 / demand))
    delivered = 1 - (lost / demand).reshape(len(cases), -1).mean(axis=1)
    assert (delivered > cases[:, 4] - 0.01).all(), delivered


def played(items, job, shelf, asked, days=70, unscored=15):
    """Each row's mean closing stock and lost sales, under `order_now`."""
    today = datetime.date(2026, 1, 1)
    lead_time = items["lead_time"]
    items = pl.DataFrame(items).with_row_index("sku")
    coming = np.zeros((int(lead_time.max()) + 1, len(shelf)))
    figures = []
    for _ in range(days):
        due, rows = np.nonzero(coming)
        lines = {"sku": rows, "quantity": coming[due, rows], "due_date": np.datetime64(today) + due}
        plan = invbatch.solve(items.with_columns(on_hand=shelf), open_orders=lines, as_of=today, **job, **LOST).plan
        coming[lead_time.astype(int), np.arange(len(shelf))] += plan["order_now"].to_numpy()
        left = shelf + coming[0] - asked()
        coming[0] = 0
        shelf = np.maximum(left, 0)
        coming = np.roll(coming, -1, axis=0)
        figures.append((shelf, shelf - left))
    return np.mean(figures[unscored:], axis=0)


def test_tonights_orders_come_close_to_zipkins_optima():
    """Variance, the cost of a lost sale, lead time and the optimal cost, from Zipkin (2008)."""
    cases = np.array([(5, 4, 4, 4.73), (5, 39, 2, 9.11), (30, 4, 1, 9.82), (30, 19, 3, 22.06)])
    runs = 1000
    variance, price, lead_time, _ = cases.repeat(runs, axis=0).T
    items = {"demand_sd": variance**0.5, "shortage_cost": price + 0.5, "lead_time": lead_time}
    random = np.random.default_rng(0)
    job = {"defaults": {"demand": 5, "holding_cost": 1, "order_cost": 0}}

    def asked():
        return np.where(variance > 5, random.geometric(1 / 6, len(price)) - 1, random.poisson(5, len(price)))

    closing, lost = played(items, job, 5 * (lead_time + 1), asked)
    excess = (closing + price * lost).reshape(-1, runs).mean(axis=1) / cases[:, 3] - 1
    assert excess.mean() < 0.02, excess
    assert excess.max() < 0.05, excess


def test_an_empty_shelf_does_not_buy_for_demand_that_will_be_gone():
    defaults = {"demand": 10, "order_cost": 0, "holding_cost": 1, "shortage_cost": 9.5}
    items = {"lead_time": [3, 9, 3], "on_hand": [0, 0, 0], "demand_shape": [None, None, "3:1 99:3"]}
    lost, waiting = (
        invbatch.solve(items, defaults=defaults, **LOST | {"shortages": kind}).plan["order_now"]
        for kind in ("lost", "wait")
    )
    assert 10 < lost[0] <= lost[1] < 20, lost
    assert 30 < lost[2] < 42, lost
    assert waiting[1] > 100, lost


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
    assert summary.cost > free.summary.cost
    assert summary.gap < 0.005
    assert not summary.bound_proven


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
