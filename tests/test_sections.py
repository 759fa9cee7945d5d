"""The settings that every table has, the stock table, and control totals."""

import datetime
import sqlite3
from contextlib import closing
from pathlib import Path

import polars as pl
import pytest
import xlsxwriter

import invbatch
from invbatch import InputError, Limit
from invbatch.tables import table

from .advice import MORNING, STEADY, TWO_ITEMS, advised, daily_sales, night, orders, refusal, stored
from .test_unused_columns import FROM_SALES

JOB = 'period = "day"\ndefaults = { demand = 10, order_cost = 50, holding_cost = 0.1, lead_time = 7 }\n'
THREE = "sku\nA\nB\nC\n"


def test_every_table_comes_from_the_job_file(cli, monkeypatch):
    Path("job/exports").mkdir(parents=True)
    with xlsxwriter.Workbook("job/exports/erp.xlsx") as book:
        pl.DataFrame({"Code": ["A", "B", "C"]}).write_excel(book, "Master")
        pl.DataFrame({"Item": ["A", "B", "C"], "Quantity": [20, 20, 90]}).write_excel(book, "Stock")
    with closing(sqlite3.connect("job/po.db")) as database:
        database.executescript("CREATE TABLE po (sku, q, s); INSERT INTO po VALUES ('A', 100, 9), ('B', 100, 1);")
    sections = f"""
        [items]
        from = "exports/erp.xlsx"
        sheet = "Master"
        columns = {{ sku = "Code" }}
        [stock]
        from = "${{EXPORTS}}/erp.xlsx"
        [open_orders]
        from = "sqlite:///po.db"
        query = "SELECT sku, q AS quantity, '{MORNING}' AS due_date FROM po WHERE s = 1"
    """
    Path("job/job.toml").write_text(JOB + sections)
    command = f"solve --config job/job.toml --as-of {MORNING} -o plan.csv"
    assert "environment variable EXPORTS" in cli(command).err
    monkeypatch.setenv("EXPORTS", str(Path("job/exports").absolute()))
    done = cli(command)
    assert (done.code, done.err) == (0, "")
    assert pl.read_csv("plan.csv")["order_now"].to_list() == [100, 0, 0]
    Path("stock.csv").write_text("sku,on_hand\nA,90\n")
    assert cli(f"{command} --stock stock.csv").code == 0
    assert pl.read_csv("plan.csv")["order_now"].to_list() == [0, 0, 100]
    assert cli(command.replace("plan.csv", "job/exports/erp.xlsx")).code == 2
    assert cli("check job/exports/erp.xlsx --config job/job.toml").code == 0


def test_a_sections_mapping_is_its_own_and_the_jobs_is_everyones(tmp_path):
    lines = "Item,Material,quantity,due_date\n10,B,100,2026-06-05\n"
    job = {"open_orders": lines, "open_orders_format": {"columns": {"sku": "Material"}}}
    assert orders(tmp_path, TWO_ITEMS.replace("sku", "Item"), columns={"sku": "Item"}, **job) == [100, 0]
    job = {"stock": "Code,Have\nB,90\n", "columns": {"sku": "Code", "on_hand": "Have"}}
    assert orders(tmp_path, "Code\nA\nB\n", **job) == [100, 0]


@pytest.mark.parametrize(
    "where",
    [
        {"Kind": "keep"},
        {"kind": ["KEEP", "other"], "Code": ["007", 8]},
        "kind = 'keep'",
        "\"Since\" >= DATE '2026-02-01'",
        "Since >= '2026-02-01' AND Price > 1000",
        "Code = '007' -- A remark",
    ],
)
def test_where(where, tmp_path):
    items = "sku;on_hand;Kind;Since;Price;Code\nA;x;drop;31/01/2026;9,5;7\nB;20;keep;01/02/2026;1.200,5;007\n"
    result = night(tmp_path, items, items_format={"where": where})
    assert result.plan["sku", "order_now"].rows() == [("B", 100)]
    assert result.summary.inputs["items"] == {
        "rows": 2,
        "rows_left_out": 1,
        "columns": {"sku": "sku", "on_hand": "on_hand"},
        "units": 20,
    }


def test_sql_names_the_rows_that_it_cannot_compare(tmp_path):
    items = "sku,on_hand,Kind\nA,20,\nB,20,x\n"
    result = night(tmp_path, items, items_format={"where": "Kind <> 'y'"})
    assert 'OR "Kind" IS NULL' in result.summary.notices[0]
    assert orders(tmp_path, items, items_format={"where": "Kind <> 'y' OR \"Kind\" IS NULL"}) == [100, 100]


@pytest.mark.parametrize("kind", ["csv", "parquet"])
def test_a_bad_row_keeps_its_number_after_where(kind, tmp_path):
    items = pl.DataFrame({"sku": ["A", "B", "C"], "on_hand": ["x", "1", "y"], "Kind": [0, 1, 1]})
    getattr(items, f"write_{kind}")(tmp_path / "items")
    message = refusal(tmp_path, tmp_path / "items", items_format={"where": {"Kind": 1}})
    assert f"row {3 + (kind == 'csv')}, sku C: on_hand = y" in message


def test_a_query_sees_numbers_dates_and_codes(tmp_path):
    (tmp_path / "items.csv").write_text("Stock report\n\nsku;Bin;Cases\n12;007;1.000,5\n13;7;2\nTotal;;1.002,5\n")
    (tmp_path / "sizes.csv").write_text("sku,units,since\n12,2,31/01/2026\n12,4,01/03/2026\n13,10,13/01/2026\n")
    query = """
        SELECT sku, cases * units AS on_hand, bin AS site FROM items JOIN sizes USING (sku)
        QUALIFY since = max(since) OVER (PARTITION BY sku) ORDER BY sku;
    """
    section = {"from": {name: tmp_path / f"{name}.csv" for name in ("items", "sizes")}, "query": query}
    result = night(tmp_path, None, items_format=section)
    assert result.plan["sku", "site", "order_now"].rows() == [("12", "007", 0), ("13", "7", 100)]
    assert result.summary.inputs["items"]["units"] == 4022


def test_a_query_over_a_sheet_and_a_frame(tmp_path):
    pl.DataFrame({"sku": ["A", "B"], "tonnes": [0.125, 1.125]}).write_excel(tmp_path / "items.xlsx")
    section = {"from": {"items": tmp_path / "items.xlsx", "unit": pl.DataFrame({"factor": [80]})}}
    section["query"] = "SELECT sku, tonnes * factor AS on_hand FROM items, unit ORDER BY sku"
    assert orders(tmp_path, None, items_format=section) == [100, 0]


@pytest.mark.parametrize(
    ("section", "words"),
    [
        ({"query": "SELECT stock FROM items"}, "The table items has sku, on_hand"),
        ({"query": "DROP VIEW items"}, "one SELECT"),
        ({"query": "SELECT *, on_hand * 2 AS on_hand FROM items"}, "could each be on_hand"),
        ({"query": "SELECT * FROM read_csv('items.csv')"}, "Permission"),
        ({"where": "stock > 0"}, "The table items has sku, on_hand"),
        ({"where": {"Kind": 1}}, "names 'Kind', which is not there"),
        ({"where": "on_hand > 50"}, "leaves out every row"),
        ({"were": {}}, "Did you mean 'where'"),
        ({"from": {"a": "a.csv", "b": "b.csv"}}, "needs a query"),
        ({"negative": True}, "Unknown setting in [items]"),
    ],
)
def test_a_bad_section(section, words, tmp_path):
    assert words in refusal(tmp_path, items_format=section)


STOCKS = {
    "bins": "Item,Bin,Quantity\nA,1,30\nA,2,30\nB,1,40\nB,7,40\n",
    "what is owed and coming": "sku,On Hand,Reserved,Incoming\nA,90,30,0\nB,40,0,40\n",
    "snapshots": "sku,date,on_hand\nC,2026-05-26,500\nA,2026-06-01,60\nB,2026-06-01,80\nA,2026-06-09,500\n",
    "each site's own day": "sku,site,As of,Qty\nB,n,2026-05-31,40\nB,s,2026-05-31,1\nB,s,2026-06-01,40\n",
    "batches": "sku,Expiry,on_hand\nA,2026-06-01,90\nB,2026-06-02,10\nB,,60\nB,06/2026,10\nC,05/2026,90\n",
    "an unknown item": "sku,on_hand\nB,80\nZ,5\n",
}


@pytest.mark.parametrize("stock", STOCKS.values(), ids=STOCKS)
@pytest.mark.parametrize("has_sales", [False, True])
def test_the_stock_table(stock, has_sales, tmp_path):
    job = FROM_SALES | {"sales": daily_sales(skus="ABC")} if has_sales else {}
    assert orders(tmp_path, THREE, stock=stock, **job) == pytest.approx([100, 0, 100])


def test_stock_by_site_under_a_master_of_products(tmp_path):
    sales = daily_sales(",site", ",n", skus="A") + daily_sales(",site", ",s", skus="A").partition("\n")[2]
    result = night(tmp_path, "sku,on_hand\nA,999\n", **FROM_SALES, sales=sales, stock="sku,site,on_hand\nA,s,90\n")
    assert result.plan["site", "order_now"].rows() == [("n", pytest.approx(100)), ("s", 0)]
    assert "takes the place of 'on_hand'" in " ".join(result.summary.notices)


@pytest.mark.parametrize(
    ("stock", "words"),
    [
        ("sku,on_hand\na,90\n", "differ only in case"),
        ("sku,on_hand\nX,90\n", "No sku in"),
        ("sku,on_hand\nA,lots\n", "row 2, sku A: on_hand = lots"),
        ("sku,on_hand\n", "no rows"),
        ("sku,date,on_hand\nA,2026-06-01,1\nB,soon,1\n", "row 3: date (column 'date') = soon"),
        ("sku,date,on_hand\nA,2026-07-01,1\n", "is after 2026-06-02"),
        ("sku,date,on_hand\nA,2026-06-01 08:00,1\nA,2026-06-01 20:00,1\n", "several times on one day"),
        ("sku,On Hand (cases)\nA,1\n", "does not convert"),
        (
            "sku,date,on_hand\n" + "".join(f"P{day},2026-05-{day:02},1\n" for day in range(1, 30)),
            "has 1 of its 29 items",
        ),
    ],
)
def test_bad_stock(stock, words, tmp_path):
    assert words in refusal(tmp_path, THREE, stock=stock)


@pytest.mark.parametrize(
    "stock",
    [
        "sku,Stock Type,Qty\nA,Blocked,500\nB,Unrestricted,80\n",
        "sku,Location,Qty\nA,Virtual Locations/Scrap,500\nB,WH/Stock,80\n",
        "sku,Bin,Qty\nA,A1,20\nA,A2,20\nA,Total,40\nB,A2,80\nB,Total,80\n",
        "sku,Posting Date,Voucher,Balance Qty\nA,2026-05-20,1,60\nA,2026-05-25,2,20\nB,2026-05-25,3,80\n",
        "sku,Lot,Qty,Date\nB,L1,75,2026-04-30\nB,L2,5,2026-06-01\n",
        "sku,date,Status,Qty\nA,2026-05-31,OK,90\nA,2026-06-01,Blocked,90\nB,2026-06-01,OK,80\n",
        "sku,Week Ending,Qty\nA,2026-05-24,500\nA,2026-05-31,1\nB,2026-05-31,80\n",
    ],
)
def test_stock_that_would_be_misread(stock, tmp_path):
    assert orders(tmp_path, stock=stock, **advised(refusal(tmp_path, stock=stock))) == [100, 0]


def test_an_item_with_an_unreadable_row_of_stock_is_not_ordered(tmp_path):
    plan = night(tmp_path, stock="sku,on_hand\nA,5\nA,?\nB,5\n", on_invalid="skip").plan
    assert plan["status", "order_now"].rows() == [("invalid", None), ("ok", 100)]


def test_where_and_stock_on_rows_that_stay_on_disk(tmp_path, monkeypatch):
    monkeypatch.setattr(table, "_CHUNK_ROWS", 64)
    items = pl.select(sku=pl.int_range(1000), kind=pl.int_range(1000) % 3)
    items.write_parquet(tmp_path / "items.parquet")
    job = {"stock": items.select("sku", on_hand=pl.col("sku") % 140), "items_format": {"where": "kind > 0"}}
    whole = night(tmp_path, tmp_path / "items.parquet", **job).plan
    assert whole["order_now"].to_list() == [100 * (sku % 140 <= 70) for sku in range(1000) if sku % 3]
    sizing = invbatch.pipeline.reading._Sizing(True, threads=2, part_rows=50)
    monkeypatch.setattr(invbatch.pipeline.reading, "_size_up", lambda *job: sizing)
    assert night(tmp_path, tmp_path / "items.parquet", **job).plan.equals(whole)


@pytest.mark.parametrize("has_sales", [False, True])
def test_expired_batches_among_the_items(has_sales, tmp_path):
    items = (
        "sku,batch,Best Before,on_hand\nA,1,31.05.2026,200\nA,2,31.01.2028,20\nB,1,01.06.2026,1\nB,2,00.00.0000,80\n"
    )
    result = night(tmp_path, items, repeated_keys="sum", **(FROM_SALES | {"sales": daily_sales()} if has_sales else {}))
    assert result.plan["order_now"].to_list() == pytest.approx([100, 0])
    assert "201 expired units in 2 rows" in " ".join(result.summary.notices)


@pytest.mark.parametrize("model", ["eoq", "backorder", "periodic", "qr", "rsq"])
def test_a_discontinued_row_is_never_ordered_and_needs_no_values(model):
    items = {"on_hand": [0, -5, None], "discontinued": [False, True, True], "demand": [10, 10, None]}
    items |= {"order_cost": [50, 50, None], "supplier": ["s"] * 3}
    defaults = {"holding_cost": 0.1, "lead_time": 7, "demand_sd": 4, "shortage_cost": 9, "backorder_cost": 1}
    limits = [Limit("minimum", "order_now", by="supplier", minimum=400)]
    result = invbatch.solve(items, model=model, period="day", defaults=defaults, limits=limits)
    first = ("ok", pytest.approx(405, abs=5))
    assert result.plan["status", "order_now"].rows() == [first, ("discontinued", 0), ("discontinued", 0)]
    assert result.summary.rows_by_status == {"ok": 1, "discontinued": 2}


def test_columns_that_only_resemble_ours_are_left_with_a_notice(tmp_path):
    result = night(tmp_path, "sku,on_hand,Discontinued,Expires\nA,20,2031-01-01,soon\nB,20,,\n")
    assert result.plan["order_now"].to_list() == [100, 100]
    assert ["Discontinued" in result.summary.notices[0], "Expires" in result.summary.notices[1]] == [True] * 2


def test_whole_columns_of_the_order_file_have_no_decimals(tmp_path):
    night(tmp_path, "sku,on_hand,unit_cost\nA,20,0.125\n", orders=tmp_path / "orders.csv")
    assert (tmp_path / "orders.csv").read_text() == "sku,quantity,value,due_date\nA,100,12.5,2026-06-09\n"


@pytest.mark.parametrize("is_typed", [False, True])
def test_timestamps_fall_on_the_days_of_the_jobs_zone(is_typed, tmp_path):
    times = pl.Series(["2026-06-01T23:30:00Z"])
    stock = pl.DataFrame(
        {"sku": "A", "on_hand": 90, "expiry_date": times.str.to_datetime(time_zone="UTC") if is_typed else times}
    )
    assert night(tmp_path, "sku\nA\n", stock=stock).plan["expiring"].to_list() == [0]  # It has expired already.
    assert night(tmp_path, "sku\nA\n", stock=stock, timezone="Asia/Tokyo").plan["expiring"].to_list() == [80]


def test_control_totals(cli):
    Path("items.csv").write_text(THREE)
    Path("stock.csv").write_text(STOCKS["snapshots"])
    Path("sales.csv").write_text(daily_sales() + f"A,{MORNING},7\n")
    Path("open.csv").write_text("Item,Qty,Received,ETA\nA,9,9,2026-06-05\nB,9,4,2026-06-05\n")
    Path("job.toml").write_text(JOB)
    tables = "items.csv --stock stock.csv --sales sales.csv --open-orders open.csv"
    done = cli(f"solve {tables} --config job.toml --as-of {MORNING} -o plan.csv --summary summary.json")
    inputs = stored("summary.json")["inputs"]
    figures = {name: [totals[key] for key in ("rows", "rows_left_out", "units")] for name, totals in inputs.items()}
    assert figures == {"items": [3, 0, None], "stock": [4, 2, 140], "sales": [169, 1, 1680], "open_orders": [2, 1, 5]}
    assert inputs["open_orders"]["columns"] == {
        "sku": "Item",
        "due_date": "ETA",
        "quantity": "Qty",
        "received": "Received",
    }
    assert ["sales", "169", "1", "1,680"] in [line.split() for line in done.out.splitlines()]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"items": "sku,on_hand\nA,40\n"}, "count of items: 2 before, and 1 now"),
        ({"stock": "sku,on_hand\nA,27\n"}, "on_hand: 40 before, and 27 now"),
        ({"sales": daily_sales(quantity=20)}, "sales from 2026-03-10 to 2026-05-25: 1,540 before, and 3,080 now"),
    ],
)
def test_a_night_whose_inputs_have_jumped_stops(change, words, tmp_path):
    job = FROM_SALES | {"sales": daily_sales(), "items": TWO_ITEMS}
    previous = night(tmp_path, **job, as_of=datetime.date(2026, 5, 26)).summary
    assert orders(tmp_path, **job, previous=previous) == pytest.approx([100, 100])
    assert words in refusal(tmp_path, **job | change, previous=previous)
    assert night(tmp_path, **job | change, previous=previous, max_change=1.5).summary.rows


def test_previous_is_the_warm_start_and_may_be_missing_or_old(cli, three):
    command = "solve three.csv --budget 9000 -o plan.csv --summary summary.json --previous summary.json"
    assert "There is no summary.json" in cli(command).err
    cold = stored("summary.json")["passes"]
    assert cli(command).err == ""
    assert stored("summary.json")["passes"] < cold
    Path("summary.json").write_text('{"limits": []}')
    assert "no control totals" in cli(command).err
    with pytest.raises(InputError, match="max_change must be at least 0"):
        invbatch.solve(three, max_change=-1, **STEADY)
