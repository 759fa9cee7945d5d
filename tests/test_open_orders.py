"""Dated open orders, order days and the list of lines. Unless a row differs, Q is 100 and the reorder point 70."""

import datetime
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import invbatch
from invbatch import InputError
from invbatch.inputs.items.order_days import weekdays_in
from invbatch.pipeline import reading

TUESDAY = datetime.date(2026, 6, 2)
JOB = {"period": "day", "defaults": {"demand": 10, "order_cost": 50, "holding_cost": 0.1, "lead_time": 7}}


def day(offset):
    return TUESDAY + datetime.timedelta(offset)


def solve(lines=(), as_of=TUESDAY, job=None, **row):
    """A line is a quantity, the days until it is due, and perhaps the days since it was ordered."""
    orders = pl.DataFrame(
        [("A", float(quantity), day(due), day(-age[0]) if age else None) for quantity, due, *age in lines],
        {"sku": pl.String, "quantity": pl.Float64, "due_date": pl.Date, "order_date": pl.Date},
        orient="row",
    )
    items = {name: [value] for name, value in ({"sku": "A"} | row).items()}
    return invbatch.solve(items, open_orders=orders, as_of=as_of, **JOB | (job or {}))


@pytest.mark.parametrize(
    ("on_hand", "lines", "order", "expedite", "runs_out"),
    [
        (45, [], 100, 0, 4),
        (45, [(100, 4)], 0, 0, 14),
        (40, [(100, 4)], 0, 0, 14),
        (45, [(100, 5)], 0, 0, 4),
        (45, [(100, -9)], 0, 0, 14),
        (-5, [(100, 0)], 0, 0, 9),
        (45, [(100, 15)], 0, 100, 4),
        (45, [(100, 16)], 100, 100, 4),
        (45, [(300, 90)], 100, 100, 4),
        (45, [(100, 90, 7)], 0, 100, 4),
        (45, [(100, 90, 8)], 100, 100, 4),
        (85, [(100, 90)], 0, 0, 8),
        (45, [(20, 90), (10, 2), (10, 5), (10, 7)], 0, 20, 6),
        (3700, [], 0, 0, None),
    ],
)
def test_what_counts_and_what_to_chase(on_hand, lines, order, expedite, runs_out):
    found = solve(lines, on_hand=on_hand).plan.select("order_now", "expedite", "runs_out_on").row(0)
    assert found == (pytest.approx(order), pytest.approx(expedite), None if runs_out is None else day(runs_out))


def test_the_shelf_runs_out_along_the_season():
    assert solve([(100, 4)], on_hand=45, demand_shape="2:0.5 10:1 99:4").plan["runs_out_on"][0] == day(11)


@pytest.mark.parametrize(
    "job", [{}, {"model": "qr"}, {"model": "periodic"}, {"model": "rsq"}, {"model": "rsq", "shortages": "lost"}]
)
def test_the_lines_placed_are_tomorrows_open_orders_and_are_not_placed_again(job, tmp_path):
    random = np.random.default_rng(0)
    count = 300
    items = pl.DataFrame(
        {
            "sku": [f"{number:04d}" for number in range(count)],
            "vendor": random.choice(["x", "y", "z"], count),
            "demand": random.lognormal(0.5, 1.5, count),
            "lead_time": random.uniform(0, 20, count),
            "order_cost": random.choice([0.01, 30], count),
            "pack_size": random.choice([1, 6], count),
            "on_hand": random.integers(-3, 40, count),
        }
    ).with_columns(demand_sd=(3 * pl.col("demand")).sqrt(), demand_shape=pl.lit("5:0.5 12:2 30:1"))
    job |= {"period": "day", "as_of": TUESDAY, "defaults": {"holding_cost": 0.02, "shortage_cost": 4, "unit_cost": 2}}
    first = invbatch.solve(items, orders=tmp_path / "orders.csv", **job)
    lines = pl.read_csv(tmp_path / "orders.csv", try_parse_dates=True, schema_overrides={"sku": pl.String})
    wanted = items.hstack(first.plan.select("order_now")).filter(pl.col("order_now") > 0).sort("vendor", "sku")
    assert lines.columns == ["supplier", "sku", "quantity", "value", "due_date"]
    assert lines.select("sku", "quantity").rows() == wanted.select("sku", "order_now").rows()
    assert (lines.height, lines["value"].sum()) == (first.summary.order_lines, pytest.approx(first.summary.order_value))
    assert lines["due_date"].to_list() == [day(int(np.ceil(days))) for days in wanted["lead_time"]]
    assert first.summary.order_lines > 100
    assert invbatch.solve(items, open_orders=tmp_path / "orders.csv", **job).summary.order_lines == 0


@pytest.mark.parametrize(
    ("text", "coming", "notice"),
    [
        ("sku,quantity,due_date\n", 0, "nothing is on order"),
        (
            "Open POs\n\nItem;Order Qty;Open Qty;ETA\n7;500;1.000,5;13.06.2026\nTotal;500;1.000,5;\n",
            1000.5,
            "'Open Qty'",
        ),
        ("sku,Qty Ordered,Qty Received,Delivery Date\n7,100,30,2026-06-03\n7,9,9,\n", 70, "less 'Qty Received'"),
        (
            "sku,site,quantity,due_date\n7,n,20,2026-06-03\n7,s,20,2026-06-03\n8,s,5,2026-06-03\n",
            40,
            "unknown items: 8",
        ),
        ("sku,quantity,due_date\n7,-20,2026-06-03\n7,20,2026-05-03\n", 20, "1 overdue line"),
    ],
)
def test_exports_of_open_orders(text, coming, notice, tmp_path):
    (tmp_path / "open.csv").write_text(text)
    items = {"sku": [7], "on_hand": [200], "on_order": [999]}
    result = invbatch.solve(items, open_orders=tmp_path / "open.csv", as_of=TUESDAY, **JOB)
    assert result.plan["runs_out_on"][0] == day(int(200 + coming) // 10)
    assert notice in " ".join(result.summary.notices)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("sku,site,quantity,due_date\n7,n,5,soon\n", "open.csv: 1 invalid row.*row 2, sku 7, site n: due_date = soon"),
        ("sku,site,quantity,due_date\n7,n,x,2026-06-03\n", "quantity = x"),
        ("sku,site,quantity\n7,n,5\n", "no column due_date"),
        ("sku,quantity,due_date\n7,5,2026-06-03\n", "no column site"),
        ("sku,site,quantity,due_date\n007,N,5,2026-06-03\n", "'7/n' / '007/N'"),
        ("sku,site,quantity,due_date\n7,n,5,03/06/2026\n", "date_order"),
    ],
)
def test_bad_open_orders(text, words, tmp_path):
    (tmp_path / "open.csv").write_text(text)
    with pytest.raises(InputError, match=f"(?s){words}"):
        invbatch.solve({"sku": [7], "site": ["n"], "on_hand": [0]}, open_orders=tmp_path / "open.csv", **JOB)


@pytest.mark.parametrize("flags", ["--open-orders open.csv", "--orders out.csv"])
def test_orders_need_stock(cli, three, flags):
    Path("open.csv").write_text("sku,quantity,due_date\nA,1,2026-01-01\n")
    done = cli(f"solve three.csv -o plan.csv {flags}")
    assert done.code == 2
    assert "no column on_hand" in done.err
    assert not Path("plan.csv").exists()


@pytest.mark.parametrize(
    ("text", "days"),
    [
        ("Mon Thu", {0, 3}),
        ("tues, THURSDAYS", {1, 3}),
        ("Fri - Mon", {4, 5, 6, 0}),
        ("Mo/We and Su", {0, 2, 6}),
        ("T", None),
        ("3", None),
    ],
)
def test_weekdays(text, days):
    assert weekdays_in(text) == days


@pytest.mark.parametrize(
    ("offset", "is_order_day", "review"), [(-1, True, 3), (0, False, 4), (2, True, 4), (3, False, 3)]
)
def test_a_supplier_is_covered_until_the_next_chance(offset, is_order_day, review):
    row = {"on_hand": 0, "shortage_cost": 5}
    job = {"model": "rsq"}
    kept = solve([], day(offset), job, order_days="Mon Thu", **row).plan
    plain = solve([], job=job, review_period=review, **row).plan
    assert kept["reorder_point"][0] == plain["reorder_point"][0]
    assert kept["order_now"][0] == plain["order_now"][0] * is_order_day


@pytest.mark.parametrize(("on_hand", "order"), [(141, 0), (140, 100)])
def test_a_model_without_reviews_adds_the_wait_to_its_test(on_hand, order):
    assert solve(on_hand=on_hand, order_days="Tue").plan.select("reorder_point", "order_now").row(0) == pytest.approx(
        (70, order)
    )


def test_bad_order_days():
    with pytest.raises(InputError, match="row 1, sku A: order_days = Mon Thx"):
        solve(on_hand=0, order_days="Mon Thx")


def test_the_last_row_of_each_partition_keeps_its_open_orders(monkeypatch):
    monkeypatch.setattr(reading, "_size_up", lambda *job: reading._Sizing(False, threads=2, part_rows=4))
    lines = {"sku": range(10), "quantity": [100] * 10, "due_date": [day(3)] * 10}
    plan = invbatch.solve({"sku": range(10), "on_hand": [45] * 10}, open_orders=lines, as_of=TUESDAY, **JOB).plan
    assert plan["order_now"].to_list() == [0] * 10


LOST = {"model": "rsq", "shortages": "lost", "defaults": JOB["defaults"] | {"order_cost": 0, "shortage_cost": 5}}


def test_a_line_that_is_far_off_is_not_in_the_projected_stock():
    without = solve(job=LOST, on_hand=30).plan["order_now"][0]
    assert without > 10
    assert solve([(500, 90)], job=LOST, on_hand=30).plan["order_now"][0] == without


def test_on_order_is_all_in_the_projected_stock():
    """Seven lots of 10 are taken to come on each of the seven days."""
    undated = invbatch.solve({"on_hand": [5], "on_order": [70]}, **JOB | LOST).plan["order_now"][0]
    assert undated == solve([(10, due) for due in range(7)], job=LOST, on_hand=5).plan["order_now"][0]
    assert 0 < undated < invbatch.solve({"on_hand": [5], "on_order": [35]}, **JOB | LOST).plan["order_now"][0]


def test_a_minimum_is_not_topped_up_from_an_item_whose_supplier_is_closed():
    items = {"supplier": ["x", "x"], "on_hand": [0, 75], "order_days": ["Tue", "Wed"]}
    limit = invbatch.Limit("minimum", "order_now", by="supplier", minimum=400)
    assert invbatch.solve(items, limits=[limit], as_of=TUESDAY, **JOB).plan["order_now"].to_list() == [400, 0]


@pytest.mark.parametrize("flag", ["--orders", "--summary", "-o"])
def test_no_output_may_replace_the_open_orders(cli, flag):
    Path("items.csv").write_text("sku,demand,order_cost,holding_cost,on_hand\nA,10,50,1,0\n")
    Path("open.csv").write_text(text := "sku,quantity,due_date\nA,5,2026-06-03\n")
    assert cli(f"solve items.csv --open-orders open.csv -o plan.csv {flag} open.csv").code == 2
    assert Path("open.csv").read_text() == text


def test_an_excel_serial_is_the_day_that_excel_shows():
    """Excel shows 46180 as 7 June 2026. The shelf lasts five days, so a day later would be too late."""
    for serial, runs_out in ((46180, 15), (46181, 5)):
        lines = {"sku": ["A"], "quantity": [100], "due_date": [serial]}
        plan = invbatch.solve({"sku": ["A"], "on_hand": [50]}, open_orders=lines, as_of=TUESDAY, **JOB).plan
        assert plan["runs_out_on"][0] == day(runs_out)


def test_an_order_pays_the_surcharge_of_an_incremental_discount():
    job = {"discount": "incremental"}
    result = solve(job=job, on_hand=0, unit_cost=4, price_breaks="60:3", min_quantity=100, max_quantity=100)
    assert result.summary.order_value == 60 * 4 + 40 * 3


def test_the_review_period_follows_the_season():
    """The lead time brings 70, and the week after it 210. Later lots are sized for a pace of 10."""
    job = {"model": "rsq", "distribution": "poisson"}
    row = {"on_hand": 0, "review_period": 7, "min_fill_rate": 0.999, "min_quantity": 900}
    seasonal = solve(job=job, demand_shape="7:1 14:3 15:1", **row).plan["reorder_point"][0]
    assert seasonal == pytest.approx(solve(job=job, **row | {"review_period": 21}).plan["reorder_point"][0], rel=0.02)
