"""From invented exports, in the layouts of five ERPs, to the right order: `init`, an edit, and `solve`.

Each has the same shop. All three items sell 10 a day, and have a week's lead time. A has 20 and nothing coming, B has
20 and 300 coming, and C has 300. So A alone is ordered.
"""

import datetime
import re
import tomllib
from pathlib import Path

import polars as pl
import pytest
import xlsxwriter

from .advice import MORNING, daily_sales, stored

DAYS = [datetime.date(2026, 3, 10) + datetime.timedelta(day) for day in range(84)]


def sales(header, line, *more, day="%Y-%m-%d"):
    lines = (line.format(sku=sku, day=date.strftime(day)) for date in DAYS for sku in "ABC")
    return "\n".join([header, *lines, *more])


SAP = {
    "marc.csv": "Material;Plant;Description;BUn;Lead time (days);Standard cost;Deletion flag\n"
    "A;1000;Bolt;ST;7;4,50;\nB;1000;Nut;ST;7;4,50;\nC;1000;Pin;ST;7;4,50;\nD;1000;Old;ST;7;1,00;X",
    "mb52.csv": "Material;Plant;Storage bin;Unrestricted;Blocked\n"
    "A;1000;1;20,0;500\nB;1000;1;20,0;0\nC;1000;1;100,0;0\nC;1000;2;200,0;0",
    "me2m.csv": "Purchasing Document;Item;Material;Plant;Order Quantity;OUn;Still to be delivered (qty);Delivery Date;"
    "Deletion indicator\n4501;10;A;1000;300;ST;300;15.06.2026;L\n4502;10;B;1000;500;ST;300;05.06.2026;",
    "mb51.csv": sales(
        "Material;Plant;Movement Type;Posting Date;Quantity",
        "{sku};1000;601;{day};10-",
        "A;1000;101;14.05.2026;900",
        day="%d.%m.%Y",
    ),
}
BUSINESS_CENTRAL = {
    "Items": "No.,Description,Type,Inventory,Base Unit of Measure,Unit Cost,Lead Time,Vendor No.,Blocked\n"
    "A,Bolt,Inventory,20,PCS,4.5,7,V1,No\nB,Nut,Inventory,20,PCS,4.5,7,V1,No\nC,Pin,Inventory,300,PCS,4.5,7,V2,No",
    "Item Ledger Entries": sales(
        "Posting Date,Entry Type,Item No.,Quantity,Cost Amount",
        "{day},Sale,{sku},-10,45",
        "2026-05-14,Purchase,A,900,4050",
        "2026-05-15,Negative Adjmt.,C,-70,315",
    ),
    "Purchase Lines": "Document No.,No.,Quantity,Unit of Measure Code,Qty. per Unit of Measure,Outstanding Quantity,"
    "Promised Receipt Date,Expected Receipt Date\nP1,B,30,BOX,12,25,,2026-06-05\nP0,A,40,PCS,1,0,2026-05-01,2026-05-01",
}
NETSUITE = {
    "ItemSearchResults.csv": "Internal ID,Name,Type,On Hand,Committed,Purchase Price,Lead Time,Inactive\n"
    "71,A,Inventory Item,50,30,4.5,7,No\n"
    "72,B,Inventory Item,20,0,4.5,7,No\n73,C,Inventory Item,300,0,4.5,7,No",
    "OpenPOs.csv": "Date,Document Number,Vendor,Item,Quantity,Quantity Fulfilled/Received,"
    "Expected Receipt Date,Status\n"
    "5/14/2026,PO1,Acme,A,300,0,6/15/2026,Closed\n5/28/2026,PO2,Acme,B,500,200,6/5/2026,Partially Received",
    "SalesByItemDetail.csv": sales(
        "Acme Ltd\nSales by Item Detail\n\nType,Date,Customer,Item,Quantity,Amount",
        "Invoice,{day},Shop,{sku},10,$90.00",
        day="%m/%d/%Y",
    ),
}
ODOO = {
    "product.product.csv": "Internal Reference,Name,Cost Price,Unit of Measure,Active\n"
    "A,Bolt,4.5,Units,True\nB,Nut,4.5,Units,True\nC,Pin,4.5,Units,True",
    "stock.quant.csv": "Product,Location,Lot/Serial Number,Expiration Date,Quantity,Reserved Quantity\n"
    "A,WH/Stock,L1,2026-05-20 00:00:00,400,0\nA,WH/Stock,L2,,20,0\nA,Virtual Locations/Scrap,L3,,400,0\n"
    "B,WH/Stock,L4,,20,0\nC,WH/Stock/Shelf 2,L5,,300,0",
    "purchase.order.line.csv": "Order Reference,Product,Quantity,Received Qty,Expected Arrival,Status\n"
    "P1,A,300,0,2026-06-04 10:00:00,RFQ\nP2,B,300,0,2026-06-05 10:00:00,Purchase Order\n"
    "P3,A,300,0,2026-06-04 10:00:00,Cancelled",
    "sale.report.csv": sales(
        "Order Date,Product,Qty Ordered,Status",
        "{day} 09:30:00,{sku},10,Sales Order",
        "2026-05-14 09:30:00,C,900,Quotation",
    ),
}
ERPNEXT = {
    "Item.csv": "Item Code,Item Group,Default Unit of Measure,Standard Cost,Lead Time in days,Disabled\n"
    "A,Parts,Nos,4.5,7,0\nB,Parts,Nos,4.5,7,0\nC,Parts,Nos,4.5,7,0",
    "Bin.csv": "Item Code,Warehouse,Actual Qty\nA,Stores - X,20\nB,Stores - X,20\nC,Stores - X,300",
    "Purchase Order Analysis.csv": "Date,Required By,Purchase Order,Status,Item Code,Warehouse,Qty,Received Qty,"
    "Pending Qty\n"
    "2026-01-10,2026-12-01,PO1,To Receive and Bill,A,Stores - X,300,0,300\n"
    "2026-05-29,2026-06-05,PO2,To Receive,B,Stores - X,400,100,300\n"
    "2026-05-01,2026-05-08,PO0,Closed,A,Stores - X,400,100,300",
    "Sales Register.csv": sales(
        "Item Code,Warehouse,Invoice,Posting Date,Qty,Stock UOM", "{sku},Stores - X,I1,{day},10,Nos"
    ),
}


def write(exports):
    if all(name.endswith(".csv") for name in exports):
        for name, text in exports.items():
            Path(name).write_text(text + "\n")
        return list(exports)
    with xlsxwriter.Workbook("export.xlsx") as book:
        for name, text in exports.items():
            pl.read_csv(text.encode(), try_parse_dates=True).write_excel(book, name)
    return ["export.xlsx"]


@pytest.mark.parametrize("exports", ["SAP", "BUSINESS_CENTRAL", "NETSUITE", "ODOO", "ERPNEXT"])
def test_from_raw_exports_to_the_right_order(exports, cli):
    done = cli("init", *write(globals()[exports]), "--as-of", MORNING)
    assert done.code == 0, done.err
    job = Path("job.toml").read_text()
    solve = f"solve --config job.toml --as-of {MORNING} -o plan.csv --orders orders.csv --summary summary.json"
    if exports == "SAP":  # Only its user knows what the codes mean.
        assert "Movement Type" in cli(solve).err.partition("Error")[2]
        job = re.sub(r"# where = .*DEMAND.*", 'where = { "Movement Type" = 601 }\nnegative = true', job)
    Path("job.toml").write_text(job.replace("lead_time = 14", "lead_time = 7"))
    done = cli(solve)
    assert done.code == 0, done.err + job
    assert "still marked TODO" in done.err
    assert pl.read_csv("orders.csv")["sku"].to_list() == ["A"], job
    inputs = stored("summary.json")["inputs"]
    assert inputs["sales"]["units"] == 30 * len(DAYS)
    assert inputs["open_orders"]["units"] == 300 + 300 * (exports == "ERPNEXT")  # It has a line for December too.


def test_the_job_pins_and_counts_and_marks(cli):
    Path("exports").mkdir()
    Path("exports/a.csv").write_text("Item No,Annual Demand,LT,SOH,Colour\nA,3650,7,20,red\n")
    Path("exports/notes.csv").write_text("Written by,On\nme,Monday\n")
    Path("jobs").mkdir()
    done = cli("init exports/a.csv exports/notes.csv -o jobs/night.toml")
    text = Path("jobs/night.toml").read_text()
    job = tomllib.loads(text)
    columns = {"sku": "Item No", "demand": "Annual Demand", "lead_time": "LT", "on_hand": "SOH"}
    assert job["items"] == {"from": "../exports/a.csv", "columns": columns}
    assert re.findall(r"(\w+) = .*# TODO", text) == ["order_cost", "holding_rate", "unit_cost", "lead_time"]
    assert "with 20 units in all.\n# Not used: Colour." in text
    assert "notes.csv is not used" in done.err
    assert cli(done.out.splitlines()[-1].removeprefix("  invbatch ")).code == 0
    assert "is there already" in cli("init exports/a.csv -o jobs/night.toml").err
    assert cli("init exports/a.csv -o exports/a.csv --force").code == 2


def test_users_text_cannot_become_a_setting(cli):
    Path("sales.csv").write_text(daily_sales(',"Note\nmodel = 1"', ",x"))
    Path("items.csv").write_text('sku,"Status \'\'\'""",on_hand\nA,"Act""ive\'",1\nB,Obsolete,1\n')
    assert cli("init sales.csv items.csv").code == 0
    assert tomllib.loads(Path("job.toml").read_text())["items"]["where"] == {"Status '''\"": ["Act\"ive'"]}


@pytest.mark.parametrize(("name", "kind"), [("OpenPOs.csv", "open orders"), ("Bin.csv", "stock")])
def test_check_tells_the_tables_apart(name, kind, cli):
    Path(name).write_text((NETSUITE | ERPNEXT)[name])
    assert re.search(rf"read as +{kind}", cli("check", name).out)
