"""A cell means the same whichever way it comes in, and a row that is an item is never taken for a total."""

import datetime
from pathlib import Path

import polars as pl
import pytest

import invbatch
from invbatch import InputError, Limit

TODAY = datetime.date(2026, 6, 10)
COSTS = {"order_cost": 5, "holding_cost": 0.1}
ITEMS = pl.DataFrame({"sku": ["A"], "demand": [10.0], "lead_time": [30.0]})


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def file(name, *lines):
    Path(name).write_text("\n".join(lines) + "\n", encoding="utf-8")
    return name


def solve(items, **job):
    return invbatch.solve(items, **{"period": "day", "defaults": COSTS, "as_of": TODAY} | job)


@pytest.mark.parametrize(
    "columns", ["*", 'sku, demand, unit_cost, "Holding Rate %"', '*, "Holding Rate %" < 1 AS note']
)
def test_a_percentage_is_divided_once(columns):
    items = file("items.csv", "sku,demand,unit_cost,Holding Rate %", "A,100,8,25%")
    result = invbatch.solve(items, defaults={"order_cost": 4}, items_format={"query": f"SELECT {columns} FROM items"})
    assert result.plan["order_quantity"].to_list() == pytest.approx([20])


@pytest.mark.parametrize("columns", ["ref AS sku, ref AS label", "ref AS label, ref AS sku"])
def test_a_column_that_a_query_makes_a_key_keeps_its_spelling_whatever_else_it_is_called(columns):
    items = file("items.csv", "ref,demand", "1.10,10", "2.50,20")
    result = solve(items, items_format={"query": f"SELECT {columns}, demand FROM items"})
    assert result.plan["sku"].to_list() == ["1.10", "2.50"]


@pytest.mark.parametrize("times", [("08:00", "18:00"), ("11:30 AM", "1:15 PM"), ("09:00+02:00", "08:30Z")])
def test_a_query_picks_the_later_of_two_snapshots_on_one_day(times):
    stock = file("stock.csv", "sku,on_hand,date", f"A,10,2026-06-09 {times[0]}", f"A,8,2026-06-09 {times[1]}")
    latest = {"query": "SELECT * FROM stock WHERE date = (SELECT max(date) FROM stock)"}
    assert solve(ITEMS, stock=stock, stock_format=latest).summary.inputs["stock"]["units"] == 8
    with pytest.raises(InputError, match="several times on one day"):
        solve(ITEMS, stock=stock, stock_format={"query": "SELECT * FROM stock"})


@pytest.mark.parametrize(
    "columns", ["*", "sku, on_hand, expiry_date", "sku, on_hand, expiry_date, expiry_date AS label"]
)
def test_a_month_alone_lasts_to_its_end_through_a_query(columns):
    stock = file("stock.csv", "sku,on_hand,expiry_date", "A,10,2026-06", "A,7,2026-05")
    result = solve(ITEMS, stock=stock, stock_format={"query": f"SELECT {columns} FROM stock"})
    assert result.summary.inputs["stock"]["units"] == 10


@pytest.mark.parametrize(
    "columns",
    ["*", "sku, demand, lead_time, demand_sd", "sku, demand, lead_time AS lead_time, lead_time AS label, demand_sd"],
)
def test_a_dash_is_no_lead_time_of_zero_through_a_query(columns):
    items = file("items.csv", "sku,demand,demand_sd,lead_time", "A,10,3,7", "B,10,3,-")
    with pytest.raises(InputError, match="lead_time"):
        solve(
            items,
            model="rsq",
            defaults=COSTS | {"shortage_cost": 2},
            items_format={"query": f"SELECT {columns} FROM items"},
        )


@pytest.mark.parametrize("settings", [{}, {"items_format": {"query": "SELECT * FROM items"}}])
def test_items_whose_labels_sound_like_totals_are_kept(settings):
    items = file(
        "items.csv",
        "sku,supplier,demand,pack_size",
        "Colgate,Suma,10,6",
        "Colgate Total,Suma,20,",
        "oil,Total,30,",
        "rice,Suma,40,6",
        "Total,,100,",
    )
    by_supplier = [Limit("room", "peak_stock", cap=1e6, by="supplier")]
    assert solve(items, limits=by_supplier, **settings).plan["sku"].to_list() == [
        "Colgate",
        "Colgate Total",
        "oil",
        "rice",
    ]


@pytest.mark.parametrize("none", ["1900-01-01", "01/01/1753", "1970-01-01 00:00"])
@pytest.mark.parametrize("header", ["Received", "Cancelled"])
def test_a_placeholder_date_does_not_close_an_order(header, none):
    orders = file(
        "orders.csv", f"sku,quantity,due_date,{header}", f"A,100,2026-06-12,{none}", "A,9,2026-06-01,2026-06-02"
    )
    assert solve(ITEMS.with_columns(on_hand=0), open_orders=orders).summary.inputs["open_orders"]["units"] == 100


def test_cancelled_units_come_off_beside_a_column_that_repeats_the_quantity():
    orders = file("orders.csv", "sku,Qty,Cancelled Qty,Confirmed Qty,due_date", "A,10,4,10,2026-06-12")
    mapped = {"columns": {"quantity": "Qty"}}
    result = solve(ITEMS.with_columns(on_hand=0), open_orders=orders, open_orders_format=mapped)
    assert result.summary.inputs["open_orders"]["units"] == 6


@pytest.mark.parametrize(("second", "is_noticed"), [(100, True), (40, False)])
def test_an_amount_on_order_that_each_bin_repeats_is_noticed(second, is_noticed):
    stock = file("stock.csv", "sku,bin,on_hand,on_order", "A,1,5,100", f"A,2,7,{second}")
    assert any("overcounted" in notice for notice in solve(ITEMS, stock=stock).summary.notices) == is_noticed


def test_a_row_without_demand_keeps_its_own_pack_and_holding_cost():
    chain = pl.DataFrame(
        {
            "sku": "A",
            "site": ["DC", "east", "west"],
            "supplied_by": [None, "DC", "DC"],
            "demand": [None, 0.0, 5.0],
            "on_hand": [17, 0, 1000],
            "backlog": [0, 20, 0],
        }
    )
    defaults = {"order_cost": 5, "holding_cost": 0.05, "lead_time": 3, "pack_size": 12, "shortage_cost": 3}
    plan = solve(chain, model="rsq", defaults=defaults).plan
    assert plan.select("order_now", "ship_now").row(1) == (24, 12)
    limit = Limit("carrying", "order_now", "holding_cost", cap=100)
    alone = solve(chain[1].drop("supplied_by"), model="rsq", defaults=defaults, limits=[limit])
    assert alone.summary.limits[0].used == pytest.approx(24 * 0.05)


def test_steady_demand_needs_no_reserve_however_far_its_reorder_point_is_held():
    items = ITEMS.with_columns(demand_sd=0.0, lead_time=5.0, min_reorder_point=350.0, shortage_cost=2.0)
    result = solve(items, model="qr", limits=[Limit("room", "peak_stock", cap=1e4, confidence=0.95)])
    assert result.summary.limits[0].used == pytest.approx(result.plan["peak_stock"][0])
