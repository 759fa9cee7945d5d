"""A job that names no model, and promises a fill rate on uncertain demand."""

import numpy as np
import pytest

import invbatch
from invbatch import InputError, Limit

ITEMS = {"sku": ["A", "B"], "demand": [10, 4], "demand_sd": [6, 3], "lead_time": [7, 3]}
JOB = {"period": "day", "defaults": {"order_cost": 0.5, "holding_cost": 0.1}}
FLOOR = [Limit("service", "fill_rate", floor=0.95)]


@pytest.mark.parametrize(
    ("items", "job", "model"),
    [
        (ITEMS, {"limits": FLOOR}, "rsq"),
        (ITEMS | {"min_fill_rate": [0.9, 0.99]}, {}, "rsq"),
        (ITEMS, {"limits": FLOOR, "shortages": "lost"}, "rsq"),
        (ITEMS, {}, "eoq"),
        ({name: ITEMS[name] for name in ("sku", "demand", "lead_time")}, {"limits": FLOOR}, "eoq"),
    ],
)
def test_the_plan_is_that_of_the_implied_model(items, job, model):
    assert invbatch.solve(items, **JOB, **job).plan.equals(invbatch.solve(items, model=model, **JOB, **job).plan)


def test_a_named_model_stands():
    assert invbatch.solve(ITEMS, model="eoq", limits=FLOOR, **JOB).plan["safety_stock"].to_list() == [0, 0]


@pytest.mark.parametrize(
    ("items", "limits", "reason"),
    [
        ({name: ITEMS[name] for name in ("sku", "demand", "demand_sd")}, [], "no column lead_time"),
        (ITEMS | {"lead_time": [7, None]}, [], "lead_time is empty"),
        (ITEMS | {"production_rate": [30, 30]}, [], "production_rate"),
        (ITEMS, [Limit("room", "order_quantity", cap=1e6, exponent=2)], "exponent"),
    ],
)
def test_a_job_that_rsq_cannot_take_stays_eoq_with_a_notice(items, limits, reason):
    result = invbatch.solve(items, limits=FLOOR + limits, **JOB)
    assert result.plan["safety_stock"].to_list() == [0, 0]
    (notice,) = (notice for notice in result.summary.notices if "ignores the deviation" in notice)
    assert reason in notice


def test_a_bad_row_is_named_although_eoq_would_refuse_the_job():
    with pytest.raises(InputError, match="demand = -4"):
        invbatch.solve(ITEMS | {"demand": [10, -4]}, limits=FLOOR, shortages="lost", **JOB)


def test_sales_imply_a_deviation():
    sold = np.random.default_rng(0).negative_binomial(3, 0.1, 60)
    sales = {"sku": ["A"] * 60, "date": np.datetime64("2025-01-06") + 7 * np.arange(60), "quantity": sold}
    job = JOB | {"sales": sales, "limits": FLOOR}
    implied = invbatch.solve({"sku": ["A"], "lead_time": [7]}, **job).plan
    assert implied.equals(invbatch.solve({"sku": ["A"], "lead_time": [7]}, model="rsq", **job).plan)
    assert implied["safety_stock"][0] > 5
