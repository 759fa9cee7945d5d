"""estimate and backtest."""

import datetime
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from invbatch import Limit
from invbatch.forecast.buckets import net_of_returns
from invbatch.inputs.sales.partitions import SalesInputs
from invbatch.pipeline.forecasting import estimate
from invbatch.simulation.replay import Costs, Inventory, StandingRule, Timing, following, replay
from invbatch.spec.job import Job
from invbatch.spec.options import Options
from invbatch.study.backtest import backtest

MONDAY = datetime.date(2024, 1, 1)


def day(number):
    return MONDAY + datetime.timedelta(int(number))


def lines(**items):
    """Each item's sales on successive Mondays."""
    rows = [
        (sku, day(7 * week), float(sold)) for sku, weeks in items.items() for week, sold in enumerate(weeks) if sold
    ]
    return pl.DataFrame(rows, ["sku", "date", "quantity"], orient="row")


def weekly(sales, master=None, forecast=None, as_of=None):
    items, notices = estimate(SalesInputs(sales, master, forecast), Job(period="week"), as_of, Options(threads=1))
    return {row[0]: row[1:] for row in items.select("sku", "demand", "demand_sd").rows()}, " ".join(notices)


def test_gaps_are_zeros_but_not_before_a_launch():
    found, _ = weekly(lines(steady=[10] * 40, new=[0] * 30 + [10] * 10, gappy=[20, 0] * 20))
    assert (found["steady"], found["new"]) == (pytest.approx((10, 0), abs=1e-4), pytest.approx((10, 0), abs=1e-4))
    assert found["gappy"] == pytest.approx((10, 10), rel=0.15)


def test_a_launch_date_in_the_master_overrides_the_guess():
    master = {"sku": ["old", "other"], "Launch Date": ["2020-01-01", None]}
    found, _ = weekly(lines(old=[0] * 20 + [10] * 20, other=[0] * 20 + [10] * 20).vstack(lines(x=[1] * 40)), master)
    assert found["old"][0] < found["other"][0] == pytest.approx(10)


def test_returns_come_off_the_sale_that_they_undo():
    sales = np.array([[5.0, 900, 5, -890, 5], [4, 3, -6, 2, 0], [-9, 1, 1, 1, 1]]).T
    assert net_of_returns(sales).T.tolist() == [[5, 10, 5, 0, 5], [1, 0, 0, 2, 0], [0, 1, 1, 1, 1]]


def test_closed_days_and_a_part_finished_week_do_not_lower_demand():
    days = [number for number in range(101) if number % 7 < 5 and not 30 <= number < 45]
    found, notices = weekly(
        pl.DataFrame(
            [(sku, day(number), 2) for sku in range(12) for number in days], ["sku", "date", "quantity"], orient="row"
        )
    )
    assert found[0] == pytest.approx((10, 0), abs=1e-4)
    assert "closed" in notices


def test_as_of_hides_later_sales_and_the_period_that_it_cuts():
    found, notices = weekly(lines(A=[10] * 9 + [3, 500], later=[0] * 10 + [5]), as_of=day(65))
    assert (list(found), found["A"][0]) == (["A"], pytest.approx(10))
    assert "part-finished" in notices


def test_items_on_one_side_of_the_join():
    found, notices = weekly(lines(A=[5] * 9, POST=[1] * 9), {"sku": ["B", "A"], "unit_cost": [1, 2]})
    assert (list(found), found["B"]) == (["B", "A"], (0, 0))
    assert "POST" in notices
    assert "Demand is 0 for 1 item" in notices


def test_a_users_forecast_gives_the_mean_and_has_its_error_measured():
    season = 100 + 80 * np.sin(np.arange(64) / 2)
    sales = lines(A=season[:60] + np.random.default_rng(0).normal(0, 5, 60))
    found, _ = weekly(sales, forecast=lines(A=season).rename({"quantity": "forecast"}))
    assert found["A"] == (pytest.approx(season[60]), pytest.approx(5, rel=0.3))


def test_a_sheet_with_a_column_per_month_reaches_a_plan(cli):
    Path("sales.csv").write_text("Item;Jan 2024;Feb 2024;Mar 2024;Apr 2024;Total\n007;1,5;1,5;1,5;1,5;6\n008;;;4;4;8\n")
    Path("master.csv").write_text(
        "SKU;Unit Cost;Annual Demand;Lead Time (days);Holding Rate (%)\n007;1.200;9;14;25\n008;2,5;9;7;25\n"
    )
    assert cli("estimate sales.csv --items master.csv -o items.parquet").code == 0
    assert pl.read_parquet("items.parquet").select("SKU", "Unit Cost", "demand").rows() == [
        ("007", 1200, pytest.approx(18)),
        ("008", 2.5, pytest.approx(48)),
    ]
    assert cli("solve items.parquet --set order_cost=3 -o plan.parquet").code == 0
    assert pl.read_parquet("plan.parquet")["order_quantity"][0] == pytest.approx(0.6)


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("A,01/02/2024,5\nA,03/04/2024,5", "ambiguous"),
        ("A,2024-01-01,5\nA,2024-02-30,5", "row 3, sku A: date = 2024-02-30"),
        ("A,2024-01-01,5\nA,2024-03-02,five", "row 3, sku A: quantity = five"),
        ("A,2024-01-01,5", "at least 2 whole weeks"),
    ],
)
def test_bad_sales(cli, rows, words):
    Path("sales.csv").write_text(f"sku,date,quantity\n{rows}\n")
    done = cli("estimate sales.csv -o items.csv")
    assert done.code == 2
    assert words in done.err


def test_the_replay_by_hand():
    one = np.ones(1)
    rule = StandingRule(4 * one, 10 * one)
    inventory = Inventory(Timing(one, one), 4, rule, 0 * one, False)
    costs = Costs(2 * one, 7 * one, 0 * one, 0 * one, 0 * one, 0 * one)
    trace = replay(np.array([[6.0], [6], [6], [0]]), inventory, following([rule] * 4), costs)
    # It starts with 9, orders 10 in the second bucket, gets them in the third, and orders again in the fourth.
    assert (trace.filled.tolist(), trace.orders.tolist()) == ([6, 3, 6, 0], [0, 1, 0, 1])
    assert trace.stock_value.tolist() == [12, 3, 8, 2]


def run_backtest(sales, master, start, unit="week", every=1):
    defaults = {"order_cost": 5, "holding_rate": 0.25, "lead_time": 2, "review_period": 1}
    job = Job(
        "rsq",
        defaults=defaults,
        units={"lead_time": unit, "review_period": unit},
        limits=[Limit("service", "fill_rate", floor=0.95)],
    )
    return backtest(SalesInputs(sales, master), job, start, every, Options(threads=1))


def generated(sales, dates):
    bucket, item = np.nonzero(sales)
    master = {"sku": np.arange(sales.shape[1]), "unit_cost": np.random.default_rng(9).lognormal(2, 1, sales.shape[1])}
    return pl.DataFrame({"sku": item, "date": dates[bucket], "quantity": sales[bucket, item]}), master


def test_the_backtest_cannot_see_the_future():
    random = np.random.default_rng(0)
    dates = np.datetime64(MONDAY) + 7 * np.arange(40)
    sales = random.poisson(random.gamma(0.5, 8, (40, 300)))
    other = np.vstack([sales[:34], random.integers(-40, 200, (6, 300))])  # Its returns must not reach back either.
    first, second = (run_backtest(*generated(sold, dates), day(7 * 30)).policies for sold in (sales, other))
    same = [all(map(np.array_equal, *pair)) for pair in zip(first, second, strict=True)]
    assert same == [True] * 5 + [False] * 5


def test_the_promise_holds_on_spare_parts():
    random = np.random.default_rng(5)
    months = np.arange("2018-01", "2024-01", dtype="datetime64[M]").astype("datetime64[D]")
    sales = (random.random((72, 2000)) < random.beta(2, 18, 2000)) * random.geometric(
        1 / (1 + random.lognormal(0.5, 1, 2000)), (72, 2000)
    )
    result = run_backtest(*generated(sales, months), datetime.date(2021, 1, 1), "month", every=3)
    assert np.mean(sales == 0) == pytest.approx(0.9, abs=0.01)
    assert result.methods["invbatch"].trace.delivered == pytest.approx(0.95, abs=0.02)


def test_the_promise_holds_on_online_retail(public_data):
    sales = pl.read_parquet(public_data / "online-retail-sales.parquet")
    sales = sales.filter(pl.col("sku").str.contains(r"^\d{5}"), pl.col("quantity").abs() < 70_000)
    master = (
        sales.filter(pl.col("unit_price") > 0)
        .group_by("sku")
        .agg(unit_cost=pl.col("unit_price").median() / 2)
        .sort("sku")
    )
    ours, _, matched = run_backtest(sales, master, datetime.date(2011, 6, 1)).table().to_dicts()
    assert ours["delivered_fill_rate"] == pytest.approx(0.95, abs=0.02)
    assert ours["stock_value"] <= 0.85 * matched["stock_value"]


def test_dates_that_have_not_come_are_not_periods_without_sales():
    stray = lines(A=[10] * 9).vstack(
        pl.DataFrame({"sku": ["B"], "date": [datetime.date(2152, 1, 1)], "quantity": [1.0]})
    )
    found, notices = weekly(stray)
    assert found["A"][0] == pytest.approx(10)
    assert "after today" in notices
    sheet = {"sku": ["A"]} | {str(day(7 * week)): [10 if week < 9 else None] for week in range(14)}
    assert weekly(sheet)[0]["A"][0] == pytest.approx(10)
    assert "out of date" in weekly(lines(A=[10] * 9), as_of=day(200))[1]


def test_a_period_whose_header_is_not_understood_is_an_error(cli):
    Path("sales.csv").write_text("sku,Jan 2025,Feb 2025,Mrz 2025,Apr 2025\nA,5,5,5,5\n")
    assert "'Mrz 2025' is not a period" in cli("estimate sales.csv -o items.csv").err


def test_a_job_with_a_decimal_comma_reads_its_own_estimate(cli):
    lines(A=[10] * 9).write_parquet("sales.parquet")
    Path("master.csv").write_text("sku;holding_cost;order_cost\nA;2,125;1.500\n")
    assert cli("estimate sales.parquet --items master.csv --decimal , -o items.csv").code == 0
    assert cli("solve items.csv --decimal , -o plan.parquet").code == 0
    assert pl.read_parquet("plan.parquet")["cost"][0] == pytest.approx((2 * 3650 / 7 * 1500 * 2.125) ** 0.5)
