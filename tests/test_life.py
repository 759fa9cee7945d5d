"""What the planner knows: an end of life, successors, look-alikes, and bounds on the reorder point."""

import numpy as np
import polars as pl
import pytest
from scipy import optimize

import invbatch
from invbatch import InputError, Limit

from .advice import STEADY, daily_sales, night, orders, refusal
from .test_unused_columns import FROM_SALES

LOST = {"model": "rsq", "shortages": "lost", "defaults": STEADY["defaults"] | {"shortage_cost": 20}}


@pytest.mark.parametrize(
    ("row", "job", "order"),
    [
        ("70,2026-06-13,", {}, 50),
        ("70,2026-06-13,12", {}, 48),
        ("70,2026-06-09,24", {}, 0),
        ("60,2026-06-08,", {}, 0),
        ("0,2026-01-01,", {}, 0),
        ("70,2027-06-01,", {}, 100),
        ("0,2026-06-13,", LOST, 50),
        ("70,2026-06-13,", {"open_orders": "sku,quantity,due_date\nA,20,2026-06-12\n"}, 0),
    ],
)
def test_the_last_order_is_what_can_still_sell(row, job, order, tmp_path):
    assert orders(tmp_path, f"sku,on_hand,end_of_life,pack_size\nA,{row}\n", **job) == [order]


def test_a_minimum_is_not_topped_up_with_what_cannot_sell(tmp_path):
    items = "sku,on_hand,end_of_life\nA,70,2026-06-13\nB,500,\n"
    assert orders(tmp_path, items, limits=[Limit("least", "order_now", minimum=300)]) == [50, 250]


@pytest.mark.parametrize("has_sales", [False, True])
@pytest.mark.parametrize(("coming", "order"), [(10, 100), (11, 0)])
def test_a_successor_takes_over_demand_stock_and_open_orders(has_sales, coming, order, tmp_path):
    items = "sku,on_hand,replaces,demand\nA,20,,6\nB,20,A,4\nC,20,B,\n"
    job = FROM_SALES | ({"sales": daily_sales(quantity=5)} if has_sales else {})
    plan = night(tmp_path, items, open_orders=f"sku,quantity,due_date\nA,{coming - 1e-6},2026-06-05\n", **job).plan
    assert plan["status"].to_list() == ["discontinued", "discontinued", "ok"]
    assert plan["order_now"].to_list() == pytest.approx([0, 0, order])


def test_a_new_product_gets_a_row_wherever_the_old_one_sold(tmp_path):
    sales = daily_sales(",site", ",n") + daily_sales(",site", ",s", 20, "A").partition("\n")[2]
    result = night(
        tmp_path, "sku,replaces,sells_like\nB,,\nNEW,A,\nLIKE,,B\n", **FROM_SALES, sales=sales, keep=["demand"]
    )
    rows = [(sku, site, round(demand, 6)) for sku, site, demand in result.plan["sku", "site", "demand"].rows()]
    assert rows == [("B", "n", 10), ("NEW", "n", 10), ("NEW", "s", 20), ("LIKE", "n", 10)]


@pytest.mark.parametrize(("days", "least", "most"), [(0, 10, 10), (7, 12, 24), (56, 26, 30)])
def test_borrowed_sales_give_way_to_the_items_own(days, least, most, tmp_path):
    own = daily_sales(quantity=30, skus="B").splitlines(keepends=True)[85 - days :]
    sales = daily_sales(skus="A") + "".join(own)
    demand = night(tmp_path, "sku,sells_like\nA,\nB,A\n", **FROM_SALES, sales=sales, keep=["demand"]).plan["demand"][1]
    assert least - 1e-6 <= demand <= most + 1e-6


@pytest.mark.parametrize(
    ("items", "words"),
    [
        ("sku,replaces\nA,B\nB,A\n", "replaces goes round in a circle: row 3 (B), row 2 (A)"),
        ("sku,sells_like\nA,A\n", "sells_like goes round in a circle: row 2 (A)"),
        ("sku,replaces\nA,Z\n", "row 2: replaces = Z"),
        ("sku,replaces\nA,\nB,A\nC,A\n", "row 3 and row 4 both have replaces = A"),
        ("sku,end_of_life\nA,soon\n", "end_of_life = soon"),
        ("sku,min_reorder_point,max_reorder_point\nA,5,4\n", "is below min_reorder_point"),
    ],
)
def test_what_cannot_be_meant(items, words, tmp_path):
    assert words in refusal(tmp_path, items)


def test_a_column_of_old_part_numbers_is_left_with_a_notice(tmp_path):
    assert "names unknown SKUs" in night(tmp_path, "sku,Replaces\nA,1998-B\n").summary.notices[0]


def steady_cost(row, lot, point):
    gap = point - row["demand"] * row["lead_time"]
    owed = max(-gap, 0)
    stock = max(gap, 0) + (lot - owed) ** 2 / (2 * lot)
    short = row["backorder_cost"] * owed**2 / 2 + row["shortage_cost"] * row["demand"] * owed
    return (row["order_cost"] * row["demand"] + short) / lot + row["holding_cost"] * stock


@pytest.mark.parametrize("seed", range(12))
def test_the_bounded_kernel_against_a_scan_of_lots_and_scipy(seed):
    random = np.random.default_rng(seed)
    row = {"demand": 10, "lead_time": 7, "order_cost": 50, "holding_cost": 0.1, "pack_size": 6}
    row |= {"backorder_cost": random.uniform(0.05, 1), "shortage_cost": random.choice([0, 0.1, 1])}
    low, high = np.sort(random.uniform(-20, 100, 2))
    bounds = {"min_reorder_point": low, "max_reorder_point": high}
    plan = invbatch.solve(
        {name: [value] for name, value in (row | bounds).items()}, model="backorder", period="day"
    ).plan

    def best_at(lot):
        ends = (max(low, 70 - lot), high)
        return optimize.minimize_scalar(
            lambda point: steady_cost(row, lot, point), bounds=ends, options={"xatol": 1e-9}
        ).fun

    assert plan["cost"][0] == pytest.approx(min(best_at(lot) for lot in range(6, 600, 6) if 70 - lot < high), rel=1e-6)
    assert plan["cost"][0] == pytest.approx(steady_cost(row, *plan["order_quantity", "reorder_point"].row(0)))


@pytest.mark.parametrize("model", ["eoq", "backorder", "qr", "rsq", "lost"])
@pytest.mark.parametrize("pack", [0, 5])
def test_bounds_hold_inside_a_budget(model, pack):
    random = np.random.default_rng(1)
    demand = random.uniform(1, 30, 60)
    items = pl.DataFrame({"demand": demand, "demand_sd": demand**0.6, "pack_size": pack})
    low = np.round(demand * random.uniform(3, 10, 60))
    items = items.with_columns(min_reorder_point=low, max_reorder_point=np.round(low + demand))
    job = {
        "period": "day",
        "defaults": STEADY["defaults"] | {"shortage_cost": 2, "backorder_cost": 0.3},
        "detail": True,
    }
    job |= {"model": "rsq", "shortages": "lost"} if model == "lost" else {"model": model}
    cap = 0.85 * invbatch.solve(items, **job).plan["peak_stock"].sum()
    result = invbatch.solve(items, limits=[Limit("budget", "peak_stock", cap=cap)], **job)
    assert result.plan["reorder_point"].is_between(low - 1e-6, items["max_reorder_point"] + 1e-6).all()
    assert result.plan["peak_stock"].sum() == pytest.approx(cap, rel=0.01)
    assert result.summary.gap < 1e-3


@pytest.mark.parametrize("model", ["eoq", "qr", "rsq"])
def test_a_display_minimum_holds_for_an_item_that_does_not_sell(model, tmp_path):
    items = "sku,demand,demand_sd,shortage_cost,on_hand,min_reorder_point\nA,0,0,1,1,3\n"
    assert orders(tmp_path, items, model=model) == [3]


def test_bounds_and_an_exponent_are_refused_together():
    with pytest.raises(InputError, match="an exponent does not work together with bounds"):
        invbatch.solve({"min_reorder_point": [90]}, limits=[Limit("room", "peak_stock", cap=9, exponent=2)], **STEADY)
