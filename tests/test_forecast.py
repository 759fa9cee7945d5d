"""Seasons, stock-outs and calibration, on generated sales whose truth is known."""

import datetime
import re

import numpy as np
import polars as pl
import pytest
from scipy import stats

import invbatch
from invbatch import InputError, Limit
from invbatch.engine.arrays import by_vectors
from invbatch.forecast.cycles import Cycle
from invbatch.forecast.series import states_at
from invbatch.forecast.stockouts import _GAMMA_EXCESS

START = np.datetime64("2022-01-03")
WEEKLY = {"period": "week", "defaults": {"lead_time": 1, "review_period": 1}}
COSTS = {"order_cost": 5, "holding_cost": 0.05, "unit_cost": 10}


def lines(sold, days=7, **others):
    bucket, item = np.indices(sold.shape).reshape(2, -1)
    columns = {name: table.ravel() for name, table in ({"quantity": sold} | others).items()}
    return pl.DataFrame({"sku": item, "date": START + days * bucket, **columns})


def wave(weeks, peak, rise=2.0):
    return 1 + rise * np.exp(-0.5 * (((np.arange(weeks) - peak + 26.09) % 52.18 - 26.09) / 3) ** 2)


def error_of(found, truth):
    return float(np.median(np.abs(found["demand"].to_numpy() / truth - 1)))


@pytest.mark.parametrize("weeks", [52, 60, 104, 160])
def test_a_pooled_season_is_forecast_from_one_year_on(weeks):
    random = np.random.default_rng(weeks)
    means = wave(weeks + 2, weeks + 4)[:, None] * random.lognormal(2.5, 0.7, 200)
    found = invbatch.estimate(lines(random.poisson(means[:weeks])), **WEEKLY)
    assert error_of(found, means[weeks:].mean(axis=0)) < (
        0.1 if weeks > 52 else 0.15
    )  # The last weeks' mean would be 40% low.
    assert found["demand_shape"].null_count() == 0


@pytest.mark.parametrize("growth", [0, 0.012])
@pytest.mark.parametrize("weeks", [52, 120])
def test_neither_noise_nor_growth_is_a_season(weeks, growth):
    random = np.random.default_rng(1)
    means = np.exp(growth * np.arange(weeks + 2))[:, None] * random.lognormal(2.5, 0.7, 300)
    found = invbatch.estimate(lines(random.poisson(means[:weeks])), **WEEKLY)
    assert error_of(found, means[weeks:].mean(axis=0)) < 0.07
    assert growth or "demand_shape" not in found.columns


@pytest.mark.parametrize(("weeks", "season_by"), [(52, "family"), (156, None)])
def test_families_with_seasons_of_their_own(weeks, season_by):
    random = np.random.default_rng(2)
    family = np.arange(150) % 3
    seasons = np.array([wave(weeks + 2, weeks + 3), wave(weeks + 2, weeks - 4), np.ones(weeks + 2)]).T
    means = seasons[:, family] * random.lognormal(4, 0.5, 150)
    master = {"sku": np.arange(150), "family": family}
    found = invbatch.estimate(lines(random.poisson(means[:weeks])), items=master, season_by=season_by, **WEEKLY)
    assert max(error_of(found.filter(family=one), means[weeks:, family == one].mean(axis=0)) for one in range(3)) < 0.15


def test_weekdays():
    random = np.random.default_rng(3)
    week = np.array([0.5, 0.5, 0.5, 1, 1.5, 3, 0])
    sold = random.poisson(np.tile(week, 12)[:-3, None] * np.full(60, 20))
    found = invbatch.estimate(lines(sold, 1), bucket="day", period="day", defaults={"lead_time": 1})
    assert error_of(found, 45) < 0.07  # Friday and Saturday.
    assert found["demand_shape"][0].startswith("1:0.6")


@pytest.mark.parametrize("kind", ["at random", "sold out", "days of a week"])
@pytest.mark.parametrize(("mean", "dispersion"), [(4, 1.5), (40, 6)])
def test_stock_outs_do_not_lower_demand(kind, mean, dispersion):
    random = np.random.default_rng(4)
    days = 1 if kind == "days of a week" else 7
    demand = random.negative_binomial(mean * days / 7 / (dispersion - 1), 1 / dispersion, (420 // days, 200))
    shelf = (
        np.round(random.uniform(0.8, 1.6, demand.shape) * mean)
        if kind == "sold out"
        else 1e9 * (random.random(demand.shape) > 0.3)
    )
    sold = np.minimum(demand, shelf)
    found = invbatch.estimate(lines(sold, days, in_stock=sold < shelf), **WEEKLY)
    assert sold.mean() < 0.92 * demand.mean()
    assert found["demand"].mean() == pytest.approx(mean, rel=0.05)


def test_one_good_week_of_four_is_not_the_level():
    sold = np.array([[1.0], [1], [1], [1.5]]) * np.arange(20, 120, 4)
    assert invbatch.estimate(lines(sold), **WEEKLY)["demand"][0] < 26


@pytest.mark.parametrize(("kind", "floor"), [("seasonal", 0.9), ("long tails", 0.98)])
def test_the_promise_holds(kind, floor):
    random = np.random.default_rng(6)
    means = (wave(130, 20)[:, None] if kind == "seasonal" else np.ones((130, 1))) * random.lognormal(2, 1, 200)
    sold = random.poisson(means * random.lognormal(0, 0.2 if kind == "seasonal" else 1, means.shape))
    job = {
        "period": "week",
        "defaults": WEEKLY["defaults"] | COSTS,
        "limits": [Limit("service", "fill_rate", floor=floor)],
    }
    table = invbatch.backtest(
        lines(sold),
        start=datetime.date(2024, 3, 4) if kind == "seasonal" else datetime.date(2023, 7, 3),
        every=1 if kind == "seasonal" else 8,
        **job,
    )
    assert table["delivered_fill_rate"][0] == pytest.approx(floor, abs=0.02)


def test_the_replay_corrects_a_distribution_that_does_not_fit(caplog):
    sold = np.random.default_rng(7).choice([0, 10], (100, 600))  # It never passes 10, as the models' tails do.
    job = {"period": "week", "defaults": COSTS | {"lead_time": 0, "review_period": 1, "order_cost": 0}, "model": "rsq"}
    found = invbatch.estimate(lines(sold), limits=[Limit("service", "fill_rate", floor=0.97)], **job)
    assert found["demand_sd"].median() < 0.9 * invbatch.estimate(lines(sold), **job)["demand_sd"].median()
    assert "plans that promised 97" in caplog.text


def test_the_pools_own_error_is_in_each_items_deviation():
    random = np.random.default_rng(8)
    sold = random.poisson(400 * random.lognormal(0, 0.3, (48, 1)) * np.ones(100))  # All share each week's luck.
    found = invbatch.estimate(lines(sold), **WEEKLY)
    assert found["demand_sd"].median() == pytest.approx(sold.std(), rel=0.35)  # An item's own noise is a sixth of that.


def test_a_cover_that_starts_in_the_middle_of_a_bucket():
    weeks = 30
    job = {"period": "week", "defaults": {"lead_time": 0, "review_period": 1}}
    monday = (START + 7 * weeks).item()
    sales = lines(np.random.default_rng(9).poisson(200, (weeks, 60)))
    coming = lines(np.array([[1000.0], [200.0], [200.0]]) * np.ones(60)).with_columns(
        pl.col("date") + datetime.timedelta(weeks=weeks)
    )
    found = invbatch.estimate(sales, forecast=coming, as_of=monday + datetime.timedelta(4), **job)
    assert found["demand"].mean() == pytest.approx((3 * 1000 + 4 * 200) / 7)


def test_calibration_replays_lost_sales_as_lost(caplog):
    """Were they owed, each shortage would use up the next delivery, and the replay would fall far short."""
    sold = np.random.default_rng(10).poisson(20, (100, 300))
    defaults = COSTS | {"lead_time": 4, "review_period": 1, "order_cost": 0}
    job = {"period": "week", "defaults": defaults, "model": "rsq", "shortages": "lost"}
    invbatch.estimate(lines(sold), limits=[Limit("service", "fill_rate", floor=0.85)], **job)
    promised, delivered = map(float, re.search(r"promised ([\d.]+)% delivered ([\d.]+)%", caplog.text).groups())
    assert delivered == pytest.approx(promised, abs=1.5)


def test_a_default_does_not_override_the_forecast(caplog):
    sales = lines(np.random.default_rng(11).poisson(20, (30, 5)))
    job = {"sales": sales, "period": "week", "defaults": WEEKLY["defaults"] | COSTS}
    plain = invbatch.solve({"sku": np.arange(5)}, **job)
    job["defaults"] |= {"demand_shape": "7:3"}
    shaped = invbatch.solve({"sku": np.arange(5)}, **job)
    assert shaped.plan.equals(plain.plan)
    assert "takes the place of the default for demand_shape" in " ".join(shaped.summary.notices)


ITEM = {
    "sku": ["A"],
    "demand": [10.0],
    "demand_sd": [4.0],
    "lead_time": [7],
    "order_cost": [500],
    "holding_cost": [0.1],
}


def planned(model="eoq", **columns):
    defaults = {"shortage_cost": 20} if model != "eoq" else {}
    items = ITEM | {name: [value] for name, value in columns.items()}
    return invbatch.solve(items, model=model, period="day", defaults=defaults).plan.row(0, named=True)


@pytest.mark.parametrize("model", ["eoq", "qr", "rsq"])
@pytest.mark.parametrize("shape", ["5:2", "3:2; 9: 2", [{"day": 4, "factor": 2}]])
def test_a_flat_shape_is_more_demand(model, shape):
    assert planned(model, demand_shape=shape) == pytest.approx(planned(model, demand=20.0, demand_sd=4 * 2**0.5))


def test_a_lot_at_the_end_of_a_season_is_sized_for_what_follows():
    plan = planned(demand_shape="3:0.5 7:1.5 400:0.25")
    assert (plan["reorder_point"], plan["order_quantity"]) == pytest.approx((75, planned(demand=2.5)["order_quantity"]))


@pytest.mark.parametrize("shape", ["7:1 7:2", "7", "soon:1", "7:-1"])
def test_a_bad_shape(shape):
    with pytest.raises(InputError, match="row 1, sku A: demand_shape = "):
        planned(demand_shape=shape)


def test_odd_plans_get_a_notice():
    items = {"sku": ["cheap", "dear", "slow"], "demand": [5000, 50, 0.4], "unit_cost": [0.1, 900, 0.1]}
    job = {"model": "rsq", "defaults": {"order_cost": 5, "holding_rate": 0.25, "lead_time": 0.1}}
    by_units, by_value = (
        " ".join(
            invbatch.solve(items, limits=[Limit("service", "fill_rate", weight, floor=0.95)], **job).summary.notices
        )
        for weight in (None, "unit_cost")
    )
    assert "1 item over 2 years" in by_units
    assert "by value" in by_units
    assert "by value" not in by_value


def test_the_backtest_replays_the_planners_own_rule():
    master = {"sku": [0], "current_reorder_point": [10], "current_order_up_to": [20]}
    defaults = WEEKLY["defaults"] | COSTS | {"shortage_cost": 1}
    table = invbatch.backtest(
        lines(np.full((30, 1), 10)), items=master, start="2022-03-14", period="week", defaults=defaults
    )
    # It starts with 5 on the shelf and 10 on their way, and orders nothing until the second week, which then has none.
    row = table.filter(method="current min and max").row(0, named=True)
    assert (row["delivered_fill_rate"], row["delivered_by_value"]) == pytest.approx((1 - 5 / 200,) * 2)


def test_the_states_kernel_against_plain_sums():
    random = np.random.default_rng(8)
    exposure = random.uniform(0.5, 2, (30, 7)) * (random.random((30, 7)) > 0.2)
    sales = random.poisson(3 * exposure) * 1.0
    found = states_at(np.array([11, 29]), sales, exposure, None, False)
    for item in range(7):
        is_open = exposure[:, item] > 0
        weights = 0.5 ** (np.arange(is_open.sum())[::-1] / 4)
        assert found.levels[1, 1, item] == pytest.approx(
            weights @ sales[is_open, item] / (weights @ exposure[is_open, item])
        )
    assert found.selling[0].tolist() == (sales[:12] > 0).sum(axis=0).tolist()


def test_a_cycle_leaves_out_its_own():
    sums, weights = (Cycle(12, 1).sums(table, 5, True)[[2, 10, 14, 21]] for table in (np.arange(20.0), np.ones(20)))
    assert sums / weights == pytest.approx([14, 10, 2, 9])


def test_the_gamma_excess_against_scipy():
    mean, variance, level = np.array([[5.0, 40, 0.3], [9, 100, 1], [2, 70, 4]])
    laws = [stats.gamma(m * m / v, scale=v / m) for m, v in zip(mean, variance, strict=True)]
    right = [law.expect(lb=x, conditional=True) - x for law, x in zip(laws, level, strict=True)]
    assert by_vectors(_GAMMA_EXCESS, (mean, variance, level))[0] == pytest.approx(right, rel=1e-6)
