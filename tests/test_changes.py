"""Single items that break from the rest: freak lines, stops, steps, launches, seasons, and faults of the export."""

import datetime

import numpy as np
import polars as pl
import pytest

import invbatch
from invbatch import Limit

START = np.datetime64("2023-01-02")
DAYS = 1190
DAY = np.arange(DAYS + 15)
JOB = {"period": "day", "defaults": {"lead_time": 14, "order_cost": 2, "holding_cost": 0.01}}
ITEMS = 60


def shop(seed, factor=1.0, days=DAYS):
    """Daily sales, in which the first item's pace of 8 is multiplied by a factor; and that item's coming pace."""
    random = np.random.default_rng(seed)
    rate = np.ones((len(DAY), 1)) * random.lognormal(1.2, 0.6, ITEMS)
    rate[:, 0] = 8 * factor
    return random.poisson(random.gamma(rate * 2, 0.5))[:days] * 1.0, rate[days:, 0][:15].mean()


def lines(sold):
    day, item = np.nonzero(sold)
    return pl.DataFrame({"sku": item, "site": item % 3, "date": START + day, "quantity": sold[day, item]})


def estimate(sales, days=DAYS, **more):
    return invbatch.estimate(sales, as_of=str(START + days), detail=True, **JOB | more).sort("sku")


@pytest.mark.parametrize(("size", "ago"), [(2400, 3), (1e10, 3), (40_000, 355), (-1e10, 3)])
def test_a_freak_line_moves_neither_its_item_nor_the_others(size, ago, caplog):
    sold, _ = shop(1)
    job = {"model": "rsq", "limits": [Limit("service", "fill_rate", floor=0.95)]}
    usual = estimate(lines(sold), **job)
    sold[-ago, 0] += size
    found = estimate(lines(sold), **job)
    for name in ("demand", "demand_sd"):
        assert found[name][1:].sum() == pytest.approx(usual[name][1:].sum(), rel=0.03)
    assert found["demand"][0] == pytest.approx(usual["demand"][0], rel=0.15)
    assert ("0/0 sold" in caplog.text) == (size > 0 and ago < 90)


def test_lumpy_parts_keep_their_large_sales():
    random = np.random.default_rng(2)
    sold = np.ceil(random.lognormal(1, 1, (150, 400))) * (random.random((150, 400)) < 0.15)
    weekly = lines(sold).with_columns(date=pl.col("date").min() + 7 * (pl.col("date") - pl.col("date").min()))
    found = estimate(weekly, 7 * 150)
    assert found["conclusion"].str.contains("limited|no sale|pace|a year").mean() < 0.02


@pytest.mark.parametrize(
    ("factor", "tolerance", "words"),
    [
        (np.where(DAY >= DAYS - 70, 3, 1), 0.15, "times its old pace"),
        (np.where(DAY >= DAYS - 112, 0.5, 1), 0.2, "times its old pace"),
        (np.where(DAY >= DAYS - 70, 2, np.where(DAY >= 400, 1, 4)), 0.15, "times its old pace"),
        (0.7 ** ((DAY - DAYS) / 365), 0.15, "falling by 3"),
        (2 ** ((DAY - DAYS) / 365), 0.15, "growing"),
        (DAY >= DAYS - 7, 0.5, "new since"),
        (DAY >= DAYS - 4, 0.5, "new since"),
    ],
)
def test_an_item_follows_its_own_change(factor, tolerance, words):
    sold, truth = shop(3, factor)
    first = estimate(lines(sold)).row(0, named=True)
    assert first["demand"] == pytest.approx(truth, rel=tolerance)
    assert words in first["conclusion"]


def test_steady_items_are_left_alone():
    found = pl.concat(estimate(lines(shop(seed)[0]))["conclusion"] for seed in range(8))
    assert (found != "steady").mean() < 0.01


@pytest.mark.parametrize("weeks", [5, 26])
@pytest.mark.parametrize("has_stock_table", [False, True])
def test_a_stop_is_not_ordered_unless_its_shelf_is_empty(weeks, has_stock_table):
    sold, _ = shop(4, DAYS - 7 * weeks > DAY)
    sold[:, 1] = sold[:, 0]
    stock = pl.select(
        sku=pl.int_range(ITEMS), site=pl.int_range(ITEMS) % 3, on_hand=pl.lit(np.r_[10, np.zeros(ITEMS - 1)])
    )
    tables = {"items": stock.drop("on_hand"), "stock": stock} if has_stock_table else {"items": stock}
    result = invbatch.solve(**tables, sales=lines(sold), as_of=str(START + DAYS), keep=["demand"], **JOB)
    assert result.plan["alert"][:3].to_list() == ["stalled", "stalled", "out_of_stock"]
    assert result.plan["order_now"][0] == 0
    assert result.plan["demand"][1] == pytest.approx(8, rel=0.15)
    assert result.summary.alerts["stalled"] == 2


@pytest.mark.parametrize("morning", ["2025-06-09", "2025-10-06"])
def test_a_summer_item_among_steady_ones(morning):
    days = (np.datetime64(morning) - START).astype(int)
    month = (START + DAY).astype("datetime64[M]").astype(int) % 12
    sold, truth = shop(5, 3 * np.isin(month, (5, 6, 7)), days)
    first = estimate(lines(sold), int(days)).row(0, named=True)
    assert first["demand"] == pytest.approx(truth, rel=0.25, abs=0.6)
    assert first["conclusion"] == "a season of its own"


LAST_WEEK = pl.col("date") >= (START + DAYS - 7).item()
FAULTS = {
    "missing for 1 from 2026-03-30": lambda sales: sales.filter(~LAST_WEEK | (pl.col("site") != 1)),
    "stands twice: 0 from 2026-03-30": lambda sales: pl.concat([sales, sales.filter(LAST_WEEK)]),
    "stands twice: 2 from 2023-01-02": lambda sales: pl.concat([sales, sales.filter(site=2)]),
    "stale": lambda sales: pl.concat([sales.filter(pl.col("date") < (START + DAYS - 21).item()), sales[-1:]]),
}


@pytest.mark.parametrize("words", FAULTS)
def test_a_fault_of_the_export_is_named_and_changes_little(words, caplog):
    sales = lines(shop(6)[0])
    usual = estimate(sales)
    assert "twice" not in caplog.text
    assert "missing" not in caplog.text
    found = estimate(FAULTS[words](sales))
    assert words in caplog.text
    by_site = found.group_by("site").agg(pl.col("demand").sum()).sort("site")["demand"]
    assert by_site.to_list() == pytest.approx(
        usual.group_by("site").agg(pl.col("demand").sum()).sort("site")["demand"].to_list(), rel=0.03
    )


def test_a_peak_in_a_given_forecast_keeps_its_timing():
    sales = lines(np.full((140, 1), 10.0)).drop("site")
    coming = [(START + 140).item() + datetime.timedelta(weeks=week) for week in range(9)]
    forecast = pl.DataFrame({"sku": 0, "date": coming, "forecast": [700] + [70] * 8})
    job = JOB | {"as_of": coming[0], "sales": sales}
    plan = invbatch.solve({"sku": [0]}, forecast=forecast, **job).plan
    assert plan["reorder_point"][0] == pytest.approx(770, rel=0.01)
    assert plan["order_quantity"][0] == pytest.approx((2 * 10 * 2 / 0.01) ** 0.5, rel=0.01)
