"""From sales to orders in one command, and the backtest that replays it."""

import datetime
import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from distributed import Client

import invbatch
from invbatch import InputError
from invbatch.engine.numbering import Numbering
from invbatch.inputs.sales import file, lines
from invbatch.inputs.sales import partitions as book
from invbatch.study import backtest_planner as planner
from invbatch.study.example import write_example
from invbatch.system import workspace

START = datetime.date(2024, 1, 1)
NIGHT = "--config demo/service.toml --as-of 2025-06-30"
COSTS = {"order_cost": 2, "holding_cost": 0.1, "shortage_cost": 1.5, "lead_time": 2, "review_period": 1}


def local_cluster():
    return Client(
        n_workers=1, threads_per_worker=2, processes=False, protocol="tcp://", host="127.0.0.1", dashboard_address=None
    )


def weekly(sold):
    week, item = np.nonzero(np.ones_like(sold))
    return pl.DataFrame({"sku": item, "date": np.datetime64(START) + 7 * week, "quantity": sold[week, item]})


def test_one_command_gives_the_plan_of_two(cli):
    cli("example demo --rows 300")
    assert cli(f"estimate demo/sales.csv --items demo/items.parquet {NIGHT} -o known.parquet").code == 0
    assert cli(f"solve known.parquet --open-orders demo/open_orders.csv {NIGHT} -o two.parquet").code == 0
    inputs = "--sales demo/sales.csv --open-orders demo/open_orders.csv"
    done = cli(f"solve demo/items.parquet {inputs} {NIGHT} -o one.parquet --summary summary.json")
    assert pl.read_parquet("one.parquet").equals(pl.read_parquet("two.parquet"))
    notices = json.loads(Path("summary.json").read_text())["notices"]
    assert "Found a season" in done.err
    assert "stale" not in done.err
    assert len(set(notices)) == len(notices)


@pytest.mark.parametrize("place", ["scratch", "cluster"])
def test_the_plan_is_the_same_wherever_the_night_runs(cli, monkeypatch, place):
    cli("example demo --rows 400")
    sales = pl.read_csv("demo/sales.csv").with_columns(in_stock=pl.col("quantity") % 11 > 0)
    sales.sample(fraction=1, shuffle=True, seed=0).write_parquet("sales.parquet")
    job = {
        "config": "demo/service.toml",
        "sales": "sales.parquet",
        "open_orders": "demo/open_orders.csv",
        "as_of": "2025-06-30",
    }
    whole = invbatch.solve("demo/items.parquet", **job).plan
    monkeypatch.setattr(book, "_PARTITION_CELLS", 5000)
    monkeypatch.setattr(lines, "_PIECE_CELLS", 3000)
    if place == "scratch":
        monkeypatch.setattr(workspace, "BASE_MEMORY", 600_000_000)
        assert invbatch.solve("demo/items.parquet", memory="500MB", **job).plan.equals(whole)
    else:
        with local_cluster() as client:
            assert invbatch.solve("demo/items.parquet", client=client, **job).plan.equals(whole)


def test_a_chain_with_promotions_and_fresh_goods_on_a_cluster(tmp_path):
    write_example(tmp_path, 1)
    job = {"config": tmp_path / "chain" / "job.toml", "as_of": "2025-06-30"}
    whole = invbatch.solve(**job).plan
    with local_cluster() as client:
        assert invbatch.solve(client=client, **job).plan.equals(whole)


def test_large_parquet_sales_are_never_loaded_whole(tmp_path, monkeypatch):
    sales = weekly(np.random.default_rng(0).poisson(5, (30, 40))).with_columns(status=pl.lit("Invoiced"))
    sales.write_parquet(tmp_path / "sales.parquet", row_group_size=100)
    whole = invbatch.estimate(tmp_path / "sales.parquet")
    monkeypatch.setattr(file, "_MOST_LOADED_ROWS", 1000)
    monkeypatch.setattr(lines, "_PIECE_CELLS", 250)
    read_lines = lines.read_lines
    kinds = set()
    monkeypatch.setattr(
        lines, "read_lines", lambda piece, plan: kinds.add(type(piece.slices[0].frame)) or read_lines(piece, plan)
    )
    assert invbatch.estimate(tmp_path / "sales.parquet").equals(whole)
    assert kinds == {pl.LazyFrame}
    sales[777, "quantity"] = None
    sales.write_parquet(tmp_path / "sales.parquet", row_group_size=100)
    with pytest.raises(InputError, match=r"(?s)sales.parquet.*quantity is empty.*row 778"):
        invbatch.estimate(tmp_path / "sales.parquet")


def test_a_bad_row_is_named_in_the_masters_own_file(tmp_path):
    (tmp_path / "master.csv").write_text("Products\nsku,order_cost\n0,5\n1,lots\n")
    sales = weekly(np.full((9, 2), 3)).join(pl.DataFrame({"site": ["n", "s"]}), how="cross")
    with pytest.raises(InputError, match=r"(?s)master.csv: 2 invalid.*row 4, sku 1, site n: order_cost = lots"):
        invbatch.solve(tmp_path / "master.csv", sales=sales, defaults={"holding_cost": 1})


@pytest.mark.parametrize(
    ("step", "late", "is_stale"), [(1, 3, False), (1, 9, True), (7, 13, False), (7, 14, True), (7, None, True)]
)
def test_an_export_that_has_stopped_gets_a_notice_and_does_not_lower_demand(step, late, is_stale):
    day, item = np.nonzero(np.ones((20 * 7 // step, 30)))
    sales = pl.DataFrame({"sku": item, "date": np.datetime64(START) + step * day, "quantity": 2 * step})
    as_of = late and sales["date"].max() + datetime.timedelta(late)
    job = {"period": "day", "defaults": COSTS}
    result = invbatch.solve({"sku": range(30)}, sales=sales, as_of=as_of, bucket="day" if step == 1 else None, **job)
    assert any("stale" in notice for notice in result.summary.notices) == is_stale
    assert result.plan["reorder_point"].to_list() == pytest.approx([4] * 30, rel=0.01)


def test_numbering_against_a_dictionary():
    random = np.random.default_rng(0)
    numbering = Numbering()
    known = {}
    for size, spread in ((0, 9), (5, 900), (3000, 900), (40, 900), (600_000, 300_000)):
        hashes = random.integers(-spread, spread, size) * 64
        assert numbering.find(hashes).tolist() == [known.get(value, -1) for value in hashes.tolist()]
        before = len(known)
        numbers, firsts = numbering.add(hashes)
        assert numbers.tolist() == [known.setdefault(value, len(known)) for value in hashes.tolist()]
        assert hashes[firsts].tolist() == list(known)[before:]


def replayed(monkeypatch, sold, first, **job):
    """What each week of a backtest began with, and ordered."""
    weeks = []
    order = planner.NightlyPlanner.order

    def watched(self, inventory):
        weeks.append((inventory.stock.net.copy(), inventory.open_lines(7), order(self, inventory)))
        return weeks[-1][2]

    with monkeypatch.context() as patch:
        patch.setattr(planner.NightlyPlanner, "order", watched)
        invbatch.backtest(weekly(sold), start=START + datetime.timedelta(7 * first), **job)
    return weeks


@pytest.mark.parametrize("shortages", ["wait", "lost"])
def test_the_backtest_orders_what_each_night_would(monkeypatch, shortages):
    sold = np.random.default_rng(2).negative_binomial(2, 0.3, (26, 25))
    job = {"model": "rsq", "period": "week"}
    job |= {"shortages": shortages, "defaults": COSTS}
    seen = sold * 1.0
    in_stock = np.ones(sold.shape, bool)
    for week, (net, coming, order) in enumerate(replayed(monkeypatch, sold, 20, **job), 20):
        today = START + datetime.timedelta(7 * week)
        orders = {
            "sku": coming.row,
            "quantity": coming.quantity,
            "due_date": np.datetime64(today) + coming.due.astype(int),
        }
        sales = weekly(seen).with_columns(in_stock=in_stock.ravel())
        night = invbatch.solve({"sku": range(25), "on_hand": net}, sales=sales, open_orders=orders, as_of=today, **job)
        assert night.plan["order_now"].to_list() == order.ordered.tolist()
        if shortages == "lost":
            opening = net + np.bincount(coming.row, coming.quantity * (coming.due == 0), 25)
            seen[week] = np.minimum(sold[week], opening)
            in_stock[week] = sold[week] < opening
    assert in_stock.all() == (shortages == "wait")


def test_the_backtest_cannot_see_demand_that_was_lost(monkeypatch):
    sold = np.random.default_rng(3).poisson(6, (30, 20))
    job = {"period": "week", "defaults": COSTS, "shortages": "lost"}
    orders = []
    for rush in (500, 5000):
        sold[22] = rush
        orders.append([order.ordered.tolist() for *_, order in replayed(monkeypatch, sold, 20, **job)])
    assert orders[0] == orders[1]


def test_a_daily_backtest_keeps_to_order_days(monkeypatch):
    sold = np.random.default_rng(4).poisson(6, 70)
    orders = []
    order = planner.NightlyPlanner.order
    sales = {"sku": ["A"] * 70, "date": np.datetime64(START) + np.arange(70), "quantity": sold}
    monkeypatch.setattr(planner.NightlyPlanner, "order", lambda *call: orders.append(order(*call)) or orders[-1])
    defaults = COSTS | {"order_days": "Tue Fri", "order_cost": 0}
    table = invbatch.backtest(sales, start="2024-02-12", bucket="day", every=7, period="day", defaults=defaults)
    assert {day % 7 for day, placed in enumerate(orders) if placed[0]} == {1, 4}
    assert table["delivered_fill_rate"][0] > 0.9
