"""Columns that a job does not use: those that matter stop it, with advice that leads to the right order."""

import datetime

import polars as pl
import pytest

from invbatch.inputs.guards import spare

from .advice import STEADY, TWO_ITEMS, advised, daily_sales, night, orders, refusal

FROM_SALES = {"defaults": {name: value for name, value in STEADY["defaults"].items() if name != "demand"}}


def lines(header, for_a, for_b):
    """A's line has nothing to bring, and B's has at least 100."""
    return f"sku,due_date,{header}\nA,2026-06-05,{for_a}\nB,2026-06-05,{for_b}\n"


MISLEADING_ORDERS = {
    "a status": lines("quantity,Status", "100,Cancelled", "100,Open"),
    "a status under any header": lines("quantity,ZZ7", "100,CANCELED", "100,"),
    "a code beside the word": lines("quantity,Line Status", "100,40 - Fully received", "100,20 - Partially received"),
    "a draft": lines("quantity,State", "100,RFQ Sent", "100,Purchase Order"),
    "a deletion mark": lines("quantity,Deletion indicator", "100,L", "100,"),
    "a closed flag": lines("quantity,Closed", "100,T", "100,F"),
    "an open flag": lines("quantity,Is Open", "100,0", "100,1"),
    "a day of delivery": lines("quantity,Delivered to Client Date", "100,2026-05-01", "100,"),
    "what is left": lines("quantity,Left to receive", "100,0", "100,100"),
    "what has come": lines("quantity,GR Qty", "100,100", "100,0"),
    "what was rejected": lines("quantity,Qty rejected", "100,100", "100,0"),
    "boxes with a factor": lines("quantity,UOM,Qty. per Unit of Measure", "5,PCS,1", "10,BOX,12"),
    "a unit of its own name": lines("quantity,Unit,Conversion Factor", "5,Nos,1", "10,Sleeve,12"),
    "a base quantity": lines("quantity,Quantity (Base)", "5,5", "10,120"),
    "closed with a part received": lines("quantity,Status", "100,Closed - Partially Received", "100,Not received"),
    "not approved": lines("quantity,Status", "100,Not Approved", "100,Approved"),
    "a short header": lines("quantity,Deliv. Compl.", "100,X", "100,"),
    "the size of a case": lines("quantity,UOM,Units per Case", "10,EA,12", "10,Case,12"),
    "two exports": lines("quantity,Snapshot Date", "100,2026-05-25", "100,2026-06-01"),
    "a new date": "sku,quantity,due_date,Revised Delivery Date\nA,100,2026-06-05,2026-12-01\nB,100,2026-06-05,\n",
    "the order's own date": "sku,quantity,Date,Wanted\nA,100,2026-01-05,2026-12-01\nB,100,2026-05-29,2026-06-05\n",
    "two at once": lines("quantity,Status,Left to receive", "100,Void,100", "900,Open,100")
    + "A,2026-06-05,90,Open,0\n",
}


@pytest.mark.parametrize("text", MISLEADING_ORDERS.values(), ids=MISLEADING_ORDERS)
def test_open_orders_that_would_be_misread(text, tmp_path):
    result = night(tmp_path, open_orders=text, **advised(refusal(tmp_path, open_orders=text)))
    assert result.plan["order_now"].to_list() == [100, 0]
    assert [notice for notice in result.summary.notices if "not used" in notice] == []


PLAIN_ORDERS = {
    "live statuses": lines("quantity,Status", "5,Open", "100,Partially Received"),
    "a closed line with nothing left": lines("quantity,received,Status", "100,100,Closed", "100,0,Open"),
    "a cancelled line of nothing": lines("quantity,Status", "0,Cancelled", "100,Open"),
    "single units": lines("quantity,UOM", "5,EA", "100,Each"),
    "how it is paid": lines("quantity,Billing Status,Unit Price,Line No", "5,Fully Billed,3.5,1", "100,Waiting,2,2"),
    "a balance in money": lines("quantity,Open Balance,Deposit Received", "10,450.00,5", "100,4500.50,0"),
    "on its way": lines("quantity,Actual Ship Date,Ship Complete", "5,2026-05-20,Y", "100,2026-05-20,Y"),
    "other things that are done": lines("quantity,Freight Terms,Approval Status", "5,Delivered,Completed", "100,FOB,"),
    "a rate of exchange": lines("quantity,Conversion Rate", "5,83.2", "100,83.2"),
    "a tick for cancelled": lines("quantity,Cancelled", "100,Yes", "100,No"),
    "a tick for received": lines("quantity,Received", "100,TRUE", "100,FALSE"),
    "a day for received": lines("quantity,Received", "100,2026-05-30", "100,"),
    "part cancelled": lines("quantity,Open Qty,Cancelled Qty", "100,100,100", "200,100,0"),
    "money that says so": lines("quantity,received,Outstanding (EUR)", "30,25,800", "100,0,400"),
    "no date on a closed line": "sku,quantity,received,due_date\nA,100,100,\nB,100,0,2026-06-05\n",
    "a placeholder date": "sku,quantity,Confirmed Date,Expected Date\nA,5,2026-06-05,\nB,100,1900-01-01,2026-06-05\n",
}


@pytest.mark.parametrize("text", PLAIN_ORDERS.values(), ids=PLAIN_ORDERS)
def test_open_orders_that_need_no_question(text, tmp_path):
    result = night(tmp_path, open_orders=text)
    assert result.plan["order_now"].to_list() == [100, 0]
    assert [notice for notice in result.summary.notices if not notice.startswith("Read ")] == []


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (lines("quantity,Status", "5,K9", "100,K1"), "'K9' (1 row)"),
        (lines("quantity,In", "5,4", "100,0"), "'In' is not used"),
        (lines("quantity,Planned Arrival", "5,2026-06-09", "100,2026-06-05"), "2026-06-09"),
    ],
)
def test_a_column_that_might_matter_is_named_until_it_is_ignored(text, words, tmp_path):
    assert words in " ".join(night(tmp_path, open_orders=text).summary.notices)
    header = text.split("\n")[0].split(",")[-1]
    assert night(tmp_path, open_orders=text, open_orders_format={"ignore": [header]}).summary.notices == []


def test_boxes_without_a_factor_need_the_users_figure(tmp_path):
    text = lines("quantity,UOM", "5,Each", "10,Box")
    message = refusal(tmp_path, open_orders=text)
    assert "UNITS_IN_ONE" in refusal(tmp_path, open_orders=text, **advised(message))
    assert orders(tmp_path, open_orders=text, **advised(message, UNITS_IN_ONE=12)) == [100, 0]


def test_boxes_are_right_for_an_item_that_is_stocked_in_boxes(tmp_path):
    text = lines("quantity,UOM", "5,Each", "100,Box")
    assert orders(tmp_path, "sku,on_hand,Base UoM\nA,20,EA\nB,20,BOX\n", open_orders=text) == [100, 0]
    assert "'Box'" in refusal(tmp_path, "sku,on_hand,Base UoM\nA,20,BOX\nB,20,EA\n", open_orders=text)


def test_open_money_without_a_sign(tmp_path):
    text = lines("quantity,received,Outstanding", "30,25,800", "100,0,400")
    assert "may be money" in refusal(tmp_path, open_orders=text)
    assert orders(tmp_path, open_orders=text, open_orders_format={"ignore": ["Outstanding"]}) == [100, 0]


@pytest.mark.parametrize("header", ["Outstanding", "Saldo"])
def test_a_mapped_quantity_that_is_open_already_loses_nothing_more(header, tmp_path):
    text = lines(f"Ordered,received,{header}", "30,25,5", "300,200,100")
    assert orders(tmp_path, open_orders=text, columns={"quantity": header}) == [100, 0]


def test_a_new_live_status_is_not_left_out_in_silence(tmp_path):
    text = lines("quantity,Status", "100,Partially received", "100,Open")
    result = night(tmp_path, open_orders=text, open_orders_format={"where": {"Status": "Open"}})
    assert "'Partially received'" in " ".join(result.summary.notices)
    assert "no row has Status" in refusal(tmp_path, open_orders=text, open_orders_format={"where": {"Status": "Opn"}})


def test_lines_without_a_date_are_not_to_be_skipped(tmp_path):
    text = "sku,quantity,due_date\nA,3,2026-06-05\nB,100,\n"
    assert "skip" not in refusal(tmp_path, open_orders=text)
    assert "97% of the open units" in refusal(tmp_path, open_orders=text, on_invalid="skip")


MISLEADING_SALES = {
    "receipts": (",Type", ",Sale", "A,2026-05-04,700,Purchase\n"),
    "in and out": (",X1", ",OUT", "A,2026-05-04,700,IN\n"),
    "cancelled orders": (",Order Status", ",Shipped", "A,2026-05-04,700,Cancelled\n"),
    "a day of cancellation": (",Cancelled at", ",", "A,2026-05-04,700,2026-05-05 10:00\n"),
    "an order beside its invoice": (",Type", ",Invoice", "A,2026-05-04,700,Sales Order\n"),
    "returns above 0": (",Is Return", ",false", "A,2026-05-04,700,true\n"),
    "cases": (",UOM,Factor", ",EA,1", "A,2026-05-04,-10,EA,1\nA,2026-05-04,1,Case,10\n"),
}


@pytest.mark.parametrize(("header", "cells", "more"), MISLEADING_SALES.values(), ids=MISLEADING_SALES)
def test_sales_that_would_be_misread(header, cells, more, tmp_path):
    job = FROM_SALES | {"sales": daily_sales(header, cells) + more}
    assert orders(tmp_path, **job, **advised(refusal(tmp_path, **job))) == pytest.approx([100, 100])


def test_a_ledger_with_sales_below_0(tmp_path):
    job = FROM_SALES | {"sales": daily_sales(",Entry Type", ",Sale", -10) + "A,2026-05-04,700,Purchase\n"}
    assert orders(tmp_path, **job, **advised(refusal(tmp_path, **job))) == pytest.approx([100, 100])


def test_movement_codes_are_for_the_user_to_pick(tmp_path):
    job = FROM_SALES | {"sales": daily_sales(",Movement Type", ",601") + "A,2026-05-04,700,101\n"}
    message = refusal(tmp_path, **job)
    assert "no row has" in refusal(tmp_path, **job, **advised(message))
    chosen = advised(message.replace("THE VALUES THAT SHOULD COUNT AS DEMAND", "601"))
    assert orders(tmp_path, **job, **chosen) == pytest.approx([100, 100])


@pytest.mark.parametrize(
    ("header", "cells", "more"),
    [
        (",Payment Method", ",Cash", "A,2026-05-04,0.001,Transfer\n"),
        (",State", ",OH", "A,2026-05-04,0.001,IN\n"),
        (",Category", ",Bottled", "A,2026-05-04,0.001,Draft\n"),
        (",Status", ",Delivered", "A,2026-05-04,0.001,In Transit\n"),
        (",Transaction Type", ",Invoice", "A,2026-05-04,0.001,Sales Receipt\n"),
        (",Return Eligible", ",N", "A,2026-05-04,0.001,Y\n"),
        (",Type", ",Sale", "A,2026-05-04,-0.001,Return\n"),
    ],
)
def test_words_with_other_uses_do_not_stop_sales(header, cells, more, tmp_path):
    result = night(tmp_path, **FROM_SALES, sales=daily_sales(header, cells) + more)
    assert [notice for notice in result.summary.notices if "not used" in notice] == []


@pytest.mark.parametrize(
    "column",
    [
        "Item Status\nActive\nObsolete",
        "Active\nYes\nNo",
        "Blocked\n\nX",
        "Status\nActive\nNot-active",
        "purchase_ok\nTrue\nFalse",
        "Remark\n\nDo not order",
    ],
)
@pytest.mark.parametrize("has_sales", [False, True])
def test_a_dead_item_stops_a_run_only_if_it_would_be_ordered(column, has_sales, tmp_path):
    header, live, dead = column.split("\n")
    job = FROM_SALES | {"sales": daily_sales()} if has_sales else {}
    items = f"sku,on_hand,{header}\nA,20,{live}\nB,20,{dead}\n"
    assert orders(tmp_path, items, **job, **advised(refusal(tmp_path, items, **job))) == pytest.approx([100])
    result = night(tmp_path, items.replace("B,20", "B,500"), **job)
    assert result.plan["order_now"].to_list() == pytest.approx([100, 0])
    assert f"{header!r} is not used" in " ".join(result.summary.notices)


@pytest.mark.parametrize("kind", ["csv", "parquet"])
def test_a_large_tables_columns_are_chosen_by_its_first_rows(kind, tmp_path, monkeypatch):
    monkeypatch.setattr(spare, "_SMALL_TABLE", 0)
    monkeypatch.setattr(spare, "_SAMPLE_ROWS", 10)
    count = 50
    stock = pl.DataFrame(
        {"sku": ["A"] * count, "on_hand": 1, "Note": "a, b", "C7": ["Good"] * (count - 1) + ["Damaged"]}
    )
    getattr(stock, f"write_{kind}")(tmp_path / "stock")
    assert "'Damaged' (1 row)" in refusal(tmp_path, stock=tmp_path / "stock")


def test_a_column_that_cannot_be_loaded_is_no_error_if_it_is_not_used(tmp_path):
    (tmp_path / "items").mkdir()
    for sku, note in (("A", [datetime.date(2026, 1, 1)]), ("B", [[1, 2]])):
        pl.DataFrame({"sku": [sku], "on_hand": [20], "Note": note}).write_parquet(tmp_path / f"items/{sku}.parquet")
    assert orders(tmp_path, tmp_path / "items") == [100, 100]


REPEATS = {
    "snapshots": ("snapshot_date,sku,on_hand\n2026-05-18,A,170\n2026-06-02,A,20\n", [100]),
    "weeks": ("Week,sku,on_hand\n21,A,170\n22,A,20\n", [100]),
    "suppliers": ("sku,Vendor,on_hand\nA,S1,40\nA,S2,40\n", [100]),
    "batches": ("sku,Batch,on_hand\nA,L1,40\nA,L2,41\n", [0]),
    "plants": ("sku,Plant,on_hand\nA,1000,40\nA,2000,90\n", [100, 0]),
    "copies": ("sku,on_hand\nA,40\nA,40\n", [100]),
}


@pytest.mark.parametrize(("items", "right"), REPEATS.values(), ids=REPEATS)
@pytest.mark.parametrize("has_sales", [False, True])
def test_the_advice_on_repeated_keys(items, right, has_sales, tmp_path):
    sales = daily_sales(",site", ",1000", skus="A") + daily_sales(",site", ",2000", skus="A").partition("\n")[2]
    job = FROM_SALES | {"sales": sales if "Plant" in items else daily_sales(skus="A")} if has_sales else {}
    assert orders(tmp_path, items, **job, **advised(refusal(tmp_path, items, **job))) == pytest.approx(right)


@pytest.mark.parametrize("kind", ["snapshots", "weeks", "suppliers"])
def test_rows_that_are_not_batches_are_not_added_up(kind, tmp_path):
    items, right = REPEATS[kind]
    message = refusal(tmp_path, items, repeated_keys="sum")
    assert orders(tmp_path, items, repeated_keys="sum", **advised(message)) == right


def test_a_supplier_among_the_keys(tmp_path):
    assert "once for each" in refusal(
        tmp_path, REPEATS["suppliers"][0].replace("Vendor", "supplier"), keys=["sku", "supplier"]
    )
    own_stock = night(tmp_path, "sku,supplier,on_hand\nA,S1,40\nA,S2,90\n", keys=["sku", "supplier"])
    assert "once for each" in " ".join(own_stock.summary.notices)


YEARLY = {"period": "year", "defaults": {"order_cost": 50, "holding_cost": 36.5}}


@pytest.mark.parametrize("header", ["avg_daily_demand", "ADU"])
def test_a_daily_demand_is_not_mapped_as_yearly(header, tmp_path):
    items = f"sku,{header},Lead Time (days),on_hand\nA,10,7,20\n"
    assert orders(tmp_path, items, **YEARLY, **advised(refusal(tmp_path, items, **YEARLY), HEADER=header)) == [100]


def test_the_unit_is_taken_from_anywhere_in_a_mapped_header(tmp_path):
    items = "sku,avg_daily_demand,Lead Time (days),on_hand\nA,10,7,20\n"
    assert orders(tmp_path, items, **YEARLY, columns={"demand": "avg_daily_demand"}) == [100]


@pytest.mark.parametrize(
    "job", [{}, {"units": {"lead_time": "day"}}, {"columns": {"lead_time": "Lead time (working days)"}}]
)
def test_working_days_are_not_calendar_days(job, tmp_path):
    items = "sku,Lead time (working days),on_hand\nA,10,120\n"
    plan = night(tmp_path, items, **job | advised(refusal(tmp_path, items, **job))).plan
    assert plan["reorder_point", "order_now"].row(0) == pytest.approx((140, 100))


@pytest.mark.parametrize(
    ("header", "value", "factor"), [("Lead time (hours)", 168, 1 / 24), ("On hand (cases)", 2, 10)]
)
def test_the_advice_on_a_unit_that_is_not_converted(header, value, factor, tmp_path):
    items = f"sku,{header}{',on_hand' * (factor < 1)}\nA,{value}{',20' * (factor < 1)}\n"
    plan = night(tmp_path, items, **advised(refusal(tmp_path, items), FACTOR=factor)).plan
    assert plan["reorder_point", "order_now"].row(0) == pytest.approx((70, 100))


def test_stock_without_a_lead_time_gets_a_notice(tmp_path):
    defaults = {name: value for name, value in STEADY["defaults"].items() if name != "lead_time"}
    assert "no lead_time" in " ".join(night(tmp_path, TWO_ITEMS, defaults=defaults).summary.notices)


def test_keys_that_differ_show_the_part_that_does(tmp_path):
    message = refusal(tmp_path, "sku,site,on_hand\nA,depot,20\n", **FROM_SALES, sales=daily_sales(",site", ",shop"))
    assert message.endswith("(depot) matches one in the sales (shop).")


def test_no_message_shows_a_column_of_our_own(cli, tmp_path):
    (tmp_path / "sales.csv").write_text(daily_sales())
    (tmp_path / "items.csv").write_text(TWO_ITEMS)
    done = cli("backtest sales.csv --items items.csv --from 2026-05-04")
    assert done.code == 2
    assert "Headers found: sku, on_hand." in done.err


def test_a_flag_about_something_else_does_not_make_an_item_dead(tmp_path):
    result = night(tmp_path, "sku,on_hand,Lot Enabled,Web Active\nA,20,Y,Y\nB,20,N,N\n")
    assert (result.plan["order_now"].to_list(), result.summary.notices) == ([100, 100], [])


@pytest.mark.parametrize(
    ("text", "where", "words"),
    [
        (lines("quantity,% Received", "500,100", "100,0"), None, "'% Received' is not used"),
        (
            lines("quantity,Status", "100,Cancelled", "100,Open"),
            "Status <> 'cancelled'",
            "with 'Cancelled' would count",
        ),
        (lines("quantity,Status", "100,Cancelled", "100,Open"), "Status = 'open'", "leaves out every line"),
        (lines("quantity,Made", "1,01/06/2026", "1,02/05/2026"), "Made >= '2026-01-01'", "is ambiguous"),
        ("Item,Material,quantity,due_date\n10,A,1,2026-06-05\n20,B,1,2026-06-05\n", None, 'sku = "Material"'),
    ],
)
def test_more_open_orders_that_are_refused(text, where, words, tmp_path):
    assert words in refusal(tmp_path, open_orders=text, open_orders_format={"where": where} if where else None)


def test_a_query_hides_no_money_and_merges_no_keys(tmp_path):
    job = {"open_orders": lines("quantity", "$450", "$9"), "open_orders_format": {"query": "SELECT * FROM open_orders"}}
    assert "may be money" in refusal(tmp_path, **job)
    result = night(
        tmp_path, "Ref,on_hand\n1.10,5\n1.1,5\n", items_format={"query": "SELECT Ref AS sku, on_hand FROM items"}
    )
    assert result.plan["sku"].to_list() == ["1.10", "1.1"]
