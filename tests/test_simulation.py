"""What the models predict, against simulated demand."""

import numpy as np
import pytest

import invbatch
from invbatch import Limit
from invbatch.models.rsq import FAST_DEVIATION, FAST_MEAN
from invbatch.study.example import catalogue


@pytest.mark.parametrize(("bound", "low", "high"), [("cantelli", 0.9, 1), ("normal", 0.895, 0.905), ("markov", 0, 0.5)])
def test_chance_limits_deliver_their_confidence_except_markov(bound, low, high):
    items = catalogue(12).drop("pack_size")
    random = np.random.default_rng(0)
    job = {"model": "qr", "defaults": {"holding_rate": 0.25, "shortage_cost": 5}, "units": {"lead_time": "day"}}
    cap = 0.8 * invbatch.solve(items, **job).plan["peak_stock"].dot(items["unit_cost"])
    result = invbatch.solve(
        items, limits=[Limit("budget", "peak_stock", "unit_cost", cap, confidence=0.9, bound=bound)], **job
    )
    years = items["lead_time"].to_numpy() / 365
    demand = random.normal(
        items["demand"].to_numpy() * years, items["demand_sd"].to_numpy() * np.sqrt(years), (100_000, 12)
    )
    peaks = (result.plan["order_quantity"] + result.plan["reorder_point"]).to_numpy() - demand
    assert result.summary.limits[0].multiplier > 0
    assert low <= np.mean(peaks @ items["unit_cost"].to_numpy() <= cap) <= high
    assert any("markov" in notice for notice in result.summary.notices) == (bound == "markov")


def draw(random, distribution, row, time):
    mean = row["demand"] * time + 1e-300
    ratio = row["demand_sd"] ** 2 / row["demand"]
    if distribution == "gamma":
        return random.gamma(mean / ratio, ratio)
    return random.poisson(mean if distribution == "poisson" else random.gamma(mean / (ratio - 1), ratio - 1))


@pytest.mark.parametrize(
    ("distribution", "row"),
    [
        ("poisson", {"demand": 0.15, "demand_sd": 0}),
        ("poisson", {"demand": 6, "demand_sd": 0, "pack_size": 4}),
        ("negbin", {"demand": 0.4, "demand_sd": 1.6}),
        ("negbin", {"demand": 2, "demand_sd": 3, "lead_time_table": "1:0.5 3:0.5"}),
        ("negbin", {"demand": 3, "demand_sd": 3, "lead_time_sd": 1}),
        ("gamma", {"demand": 80, "demand_sd": 60}),
        ("gamma", {"demand": 80, "demand_sd": 30, "lead_time_sd": 0.7, "order_cost": 1}),
    ],
)
def test_rsq_predicts_its_fill_rate_and_stock(distribution, row):
    row = {"lead_time": 2, "review_period": 1, "order_cost": 8, "holding_cost": 0.1, "min_fill_rate": 0.93} | row
    items = {name: [value] for name, value in row.items()}
    plan = invbatch.solve(items, model="rsq", distribution=distribution, period="week", detail=True).plan.row(
        0, named=True
    )
    level = plan["reorder_point"]
    lot = plan["order_quantity"]
    random = np.random.default_rng(0)
    runs = 4000
    position = level + np.ceil(random.uniform(0, lot, runs))
    filled = 0.0
    sold = 0.0
    stock = []
    orders = []
    for _ in range(300):
        position = position - draw(random, distribution, row, np.ones(runs))
        lots = np.maximum(np.floor((level - position) / lot) + 1, 0)
        position = position + lots * lot
        # Orders do not overtake each other, so a lead time later the stock is this position less what sold meanwhile.
        lead_time = random.choice([1.0, 3.0], runs) if "lead_time_table" in row else np.full(runs, 2.0)
        if "lead_time_sd" in row:
            lead_time = random.gamma((2 / row["lead_time_sd"]) ** 2, row["lead_time_sd"] ** 2 / 2, runs)
        opening = np.maximum(position - draw(random, distribution, row, lead_time), 0)
        demand = draw(random, distribution, row, np.ones(runs))
        filled = filled + np.minimum(opening, demand).sum()
        sold = sold + demand.sum()
        stock.append(np.mean(opening + np.maximum(opening - demand, 0)) / 2)
        orders.append(np.mean(lots > 0))
    assert filled / sold == pytest.approx(plan["fill_rate"], abs=0.005)
    assert np.mean(stock) == pytest.approx(plan["average_stock"], rel=0.02)
    assert np.mean(orders) == pytest.approx(plan["orders"], rel=0.02)


@pytest.mark.parametrize(
    ("mean", "deviation"), [(FAST_MEAN, 8), (FAST_MEAN, 20), (25, FAST_DEVIATION), (6, FAST_DEVIATION)]
)
def test_negbin_and_gamma_agree_where_auto_changes_over(mean, deviation):
    def cost(distribution, scale=1.0):
        items = {"demand": [scale * mean / 3], "demand_sd": [scale * deviation / np.sqrt(3)]}
        defaults = {"lead_time": 2, "review_period": 1, "order_cost": 8, "holding_cost": 0.1, "min_fill_rate": 0.95}
        return invbatch.solve(items, model="rsq", distribution=distribution, defaults=defaults).summary.cost

    assert cost("negbin") == pytest.approx(cost("gamma"), rel=0.02)
    assert (cost("auto", 0.99), cost("auto", 1.01)) == (cost("negbin", 0.99), cost("gamma", 1.01))


def test_poisson_with_continuous_review_gives_the_textbook_policy():
    row = {
        "demand": [1.5],
        "lead_time": [2],
        "review_period": [0],
        "holding_cost": [20],
        "backorder_cost": [150],
        "order_cost": [100],
    }
    plan = invbatch.solve(row, model="rsq").plan
    assert plan.select("reorder_point", "order_quantity", "cost").row(0) == (3, 5, pytest.approx(107.92358063))
