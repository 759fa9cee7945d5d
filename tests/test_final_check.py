"""The rows are checked against the summary and the job before anything appears."""

from dataclasses import replace
from pathlib import Path

import polars as pl
import pytest

import invbatch
from invbatch.engine.arrays import anywhere, select, take
from invbatch.ordering import shaping
from invbatch.pipeline import job, reading, writing

JOB = """\
model = "rsq"
period = "day"
defaults = { order_cost = 5, holding_cost = 0.01, lead_time = 7, min_fill_rate = 0.9, unit_cost = 2 }
[[limit]]
name = "budget"
measure = "peak_stock"
weight = "unit_cost"
by = "site"
cap = 400
[[limit]]
name = "minimum"
measure = "order_now"
by = "site"
minimum = 250
"""
ITEMS = (
    "sku,site,demand,on_hand,pack_size,min_quantity,max_quantity\nA,n,9,0,6,12,300\nB,n,3,5,1,0,900\nC,s,7,0,4,0,400\n"
)
COMMAND = "solve items.csv --config job.toml -o plan.csv --orders orders.csv --summary summary.json"


@pytest.fixture(params=["in memory", "from scratch"])
def refused(request, cli, monkeypatch):
    """Run the job, expect exit 1 and no output, and give the message."""
    Path("job.toml").write_text(JOB)
    Path("items.csv").write_text(ITEMS)
    monkeypatch.setattr(reading, "_size_up", lambda *job: reading._Sizing(request.param != "in memory", threads=1))
    assert cli(COMMAND.replace("plan.csv", "right.csv").split(" --orders")[0]).code == 0

    def run():
        done = cli(COMMAND)
        assert done.code == 1
        assert sorted(path.name for path in Path().iterdir()) == ["items.csv", "job.toml", "right.csv"]
        return done.err

    return run


@pytest.mark.parametrize(
    ("column", "change", "words"),
    [
        ("cost", pl.col("cost") * 1.000001, "for cost"),
        ("status", pl.lit("no_demand"), "for ok rows"),
        ("peak_stock", pl.col("peak_stock") + 0.01, "usage of limit 'budget' (n)"),
        ("order_quantity", pl.col("order_quantity") + 1, "order_quantity is not in whole packs in row 1"),
        ("order_quantity", pl.col("order_quantity") * 100, "above max_quantity in row 1"),
        ("order_now", pl.lit(0.0), "for order lines"),
        ("order_now", pl.Series([6.0, 1, 4]), "order_now is under min_quantity in row 1"),
        ("order_now", pl.col("order_now") * 2, "for order value"),
        ("fill_rate", pl.lit(0.8), "under min_fill_rate"),
        ("fill_rate", pl.lit(1.0), "for fill rate"),
        ("alert", pl.lit("held"), "for held alerts"),
    ],
)
def test_rows_that_contradict_the_summary_or_the_job(refused, monkeypatch, column, change, words):
    plan_frame = writing.plan_frame
    monkeypatch.setattr(writing, "plan_frame", lambda *part: plan_frame(*part).with_columns(change.alias(column)))
    assert words in refused()


def test_an_order_under_its_minimum(refused, monkeypatch):
    keep_minimums = shaping.keep_minimums
    monkeypatch.setattr(
        shaping, "keep_minimums", lambda steps, cut, pool: keep_minimums(steps, cut, pool)._replace(orders=cut.orders)
    )
    assert "under its minimum of 250" in refused()


def test_a_cap_that_is_broken(refused, monkeypatch):
    run_night = job.run_night

    def with_lower_caps(*arguments):
        night = run_night(*arguments)
        limits = [replace(limit, cap=limit.cap and 10.0) for limit in night.summary.limits]
        return night._replace(summary=replace(night.summary, limits=limits))

    monkeypatch.setattr(job, "run_night", with_lower_caps)
    assert "above its cap of 10" in refused()


@pytest.mark.parametrize(
    ("items", "defaults"),
    [
        ({"demand": [500, 2]}, {}),
        ({"demand": [1e6 / 365, 2]}, {"pack_size": 0.5}),
        ({"sku": ["A", "B"]}, {"demand": 500, "demand_sd": 10}),
    ],
)
def test_one_dispersion_for_all_rows_sends_each_to_one_kernel(items, defaults):
    defaults |= {"order_cost": 50, "holding_cost": 0.004, "min_fill_rate": 0.95, "lead_time": 7}
    result = invbatch.solve(items, model="rsq", period="day", defaults=defaults)
    assert result.summary.rows_by_status == {"ok": 2}
    assert result.summary.cost == pytest.approx(result.plan["cost"].sum())


def test_a_column_of_one_number_is_never_a_python_number():
    assert not ~(select(False, 2.0, 1.0) <= 1)
    assert not ~(take(1.0, None) <= 1)
    with pytest.raises(TypeError, match="truth values"):
        anywhere(-2)
