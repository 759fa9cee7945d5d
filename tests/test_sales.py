"""Sales exports give the right demand, or a message that names the setting which would."""

import datetime
from pathlib import Path

import openpyxl
import polars as pl
import pytest

MONDAY = datetime.date(2024, 1, 1)
WEEKS = [MONDAY + datetime.timedelta(7 * week) for week in range(30)]
DAYS = [MONDAY + datetime.timedelta(day) for day in range(140)]
MONTHS = [datetime.date(2024 + month // 12, month % 12 + 1, 1) for month in range(18)]
WEEKS_IN_A_MONTH = 365 / 12 / 7


def text(header, row, dates=WEEKS):
    return "\n".join([header, *(row.format(date=date, number=number) for number, date in enumerate(dates, 1))]) + "\n"


def sheet(headers, *rows):
    return "\n".join(",".join(map(str, row)) for row in (headers, *rows)) + "\n"


@pytest.fixture
def estimate(cli):
    """Weekly demand by item, and what was printed; or None, and the error."""

    def run(sales, job="", flags=""):
        Path("sales.csv").write_text(sales)
        Path("job.toml").write_text(f'period = "week"\n{job}')
        done = cli(f"estimate sales.csv --config job.toml -o items.parquet {flags}")
        assert done.code in (0, 2)
        items = None if done.code else pl.read_parquet("items.parquet")
        return None if done.code else dict(zip(items[:, 0], items["demand"], strict=True)), " ".join(done.err.split())

    return run


TODAY = datetime.date.today()
LEDGER = text("sku,date,Entry Type,quantity", "A,{date},Sale,-10\nA,{date},Purchase,70")
MEASURES = sheet(["sku", "Measure", *WEEKS], ["A", "Units", *[10] * 30], ["A", "Price", *[99] * 30])
MONEY = text("sku,date,Sales", "A,{date},10.25")
LINE_NUMBERS = text("Item,Material,date,quantity", "10,A,{date},10\n10,B,{date},3")
READ = {
    "sales beside a quantity": (text("sku,date,Sales,Quantity", "A,{date},1000,10"), "", 10, "from 'Quantity'"),
    "money that is mapped": (MONEY, '[columns]\nquantity = "Sales"', 10.25, ""),
    "a material that is mapped": (LINE_NUMBERS, '[sales]\ncolumns = { sku = "Material" }', 10, ""),
    "fortnights": (text("sku,date,quantity", "A,{date},20", WEEKS[::2]), "", 10, "15 fortnights"),
    "four weeks": (text("sku,date,quantity", "A,{date},40", WEEKS[::4]), "", 10, "4-week"),
    "quarters": (text("sku,date,quantity", "A,{date},30", MONTHS[::3]), "", 10 / WEEKS_IN_A_MONTH, "quarters"),
    "years": (sheet(["sku", 2021, 2022, 2023], ["A", 365, 365, 365]), "", 7, "3 years"),
    "months and a stray": (
        text("sku,date,quantity", "A,{date},10", MONTHS) + "B,2024-03-17,1\n",
        "",
        10 / WEEKS_IN_A_MONTH,
        "months",
    ),
    "year and week": (
        text("sku,Week,quantity", "A,2024{number:02},10", WEEKS[:12]),
        "",
        10,
        "12 weeks from 2024-01-01",
    ),
    "no year": (
        text("sku,date,quantity", "A,{date:%d-%b},10", [TODAY - datetime.timedelta(7 * n) for n in range(20, 1, -1)]),
        "",
        10,
        "no year",
    ),
    "two-digit years": (text("sku,date,quantity", "A,{date:%d/%m/%y},10"), 'date_order = "dmy"', 10, "from 2024-01-01"),
    "today": (
        text("sku,date,quantity", "A,{date},2", [TODAY - datetime.timedelta(n) for n in range(1, 29)])
        + f"A,{TODAY},1\n",
        "",
        14,
        "part-finished day",
    ),
    "month names": (
        sheet(["sku", "Jan", "Feb", "Mar", "Apr"], ["A", *[10] * 4]),
        "",
        10 / WEEKS_IN_A_MONTH,
        "consecutive",
    ),
    "week numbers": (sheet(["sku", "W51", "W52", "W1", "W2"], ["A", *[10] * 4]), "", 10, "consecutive"),
    "two header rows": (
        sheet(["", 2024, "", "", 2025], ["sku", "Oct", "Nov", "Dec", "Jan"], ["A", *[10] * 4]),
        "",
        10 / WEEKS_IN_A_MONTH,
        "2024-10-01",
    ),
    "a units row": (text("sku,date,quantity\n,,pcs", "A,{date},10"), "", 10, ""),
    "year and month": (
        text("sku,Year,Month,quantity", "A,{date.year},{date.month},10", MONTHS),
        "",
        10 / WEEKS_IN_A_MONTH,
        "18 months",
    ),
    "an item per column": (text("date,A,B,Total", "{date},10,3,13"), "", 10, "items from the header"),
    "a total on top": (
        sheet(["sku", *WEEKS], ["Total", *[13] * 30], ["A", *[10] * 30], ["B", *[3] * 30]),
        "",
        10,
        "Total",
    ),
    "a stray spelling": (text("sku,date,quantity", "A,{date},10") + "a,2024-01-01,1\n", "", 10, "'A' / 'a'"),
    "a ledger": (LEDGER, '[sales]\nwhere = { "Entry Type" = "Sale" }\nnegative = true', 10, ""),
    "one measure of several": (MEASURES, '[sales]\nwhere = { Measure = "Units" }', 10, ""),
    "rows per customer": (
        sheet(["sku", "Customer", *WEEKS], ["A", "x", *[4] * 30], ["A", "y", *[6] * 30]),
        "",
        10,
        "Added up",
    ),
}
REFUSED = {
    "money by its values": (MONEY, "may be money"),
    "money by its sign": (text("sku,date,quantity", "A,{date},$10"), "may be money"),
    "money by its header": (text("sku,date,Sales (EUR)", "A,{date},10"), "may be money"),
    "cases by the header": (text("sku,date,Quantity (cases)", "A,{date},10"), "cases"),
    "cases by a column": (text("sku,date,quantity,UoM", "A,{date},10,Case"), "in 'Case'"),
    "a line number": (LINE_NUMBERS, "line number"),
    "a ledger": (LEDGER, "with 'Purchase' would count as demand"),
    "several measures": (MEASURES, "Measure"),
    "negative sales": (text("sku,date,quantity", "A,{date},-10"), "negative = true"),
    "a blank site": (text("sku,site,date,quantity", "A,,{date},10") + "A,x,2024-01-01,1\n", "`keys`"),
}


@pytest.mark.parametrize("kind", READ)
def test_an_export_gives_its_weekly_demand(estimate, kind):
    sales, job, demand, words = READ[kind]
    found, printed = estimate(sales, job)
    assert found is not None, printed
    assert found["A"] == pytest.approx(demand, rel=0.01), printed
    assert words in printed, printed
    assert "Total" not in found, printed


@pytest.mark.parametrize("kind", REFUSED)
def test_an_export_with_two_readings_is_refused(estimate, kind):
    found, printed = estimate(REFUSED[kind][0])
    assert found is None, printed
    assert REFUSED[kind][1] in printed, printed


def test_an_accounting_dash_is_no_sale(estimate):
    dashes = estimate(sheet(["sku", *WEEKS], ["A", *[20, " - "] * 15], ["B", *[1] * 30]))[0]
    assert dashes == estimate(sheet(["sku", *WEEKS], ["A", *[20, 0] * 15], ["B", *[1] * 30]))[0]


def test_a_weekday_that_seldom_trades_is_no_closure_when_it_does_not(estimate):
    row = "\n".join(f"{sku},{{date}},2" for sku in "ABCDEFGHIJKL")
    sales = text("sku,date,quantity", row, [day for day in DAYS if day.weekday() < 5])
    found, _ = estimate(sales + "".join(f"Z,{day},1\n" for day in DAYS[5::14][:-2]))
    assert found["A"] == pytest.approx(10)


def test_a_single_late_sale_is_not_a_launch(estimate):
    found, _ = estimate(text("sku,date,quantity", "A,{date},10") + f"late,{WEEKS[-1]},6\n")
    assert found["late"] < 1


def test_keys_that_nearly_match_are_shown_side_by_side(estimate):
    Path("master.csv").write_text("sku,lead_time\n007,1\nab,1\nC,300\n")
    _, printed = estimate(text("sku,date,quantity", "7,{date},1\nAB,{date},1\nC,{date},1"), flags="--items master.csv")
    assert "'007' / '7', 'ab' / 'AB'" in printed.replace(" and ", ", ")
    assert "lead_time is over 2 years" in printed


def test_sales_and_master_as_two_sheets(cli):
    book = openpyxl.Workbook()
    for row in (["sku", "unit_cost", "lead_time"], ["A", 3, 1]):
        book.active.append(row)
    sales = book.create_sheet("Sold")
    for row in (["sku", "date", "quantity"], *(["A", week, 10] for week in WEEKS)):
        sales.append(row)
    book.save("both.xlsx")
    assert cli("estimate both.xlsx --items both.xlsx --period week -o items.parquet").code == 0
    assert pl.read_parquet("items.parquet").select("unit_cost", "demand").row(0) == pytest.approx((3, 10))


def test_check_names_the_section_that_a_negative_forecast_needs(cli):
    Path("plan.csv").write_text(text("sku,date,forecast", "A,{date},-10"))
    Path("job.toml").write_text('[forecast]\nfrom = "plan.csv"')
    done = cli("check plan.csv --config job.toml")
    assert "negative = true under [forecast]" in done.out + done.err


def test_check_says_how_sales_are_read(cli):
    Path("sales.csv").write_text(text("Material,Posting Date,Qty,Note", "A,{date},10,x"))
    done = cli("check sales.csv")
    assert done.code == 0
    assert all(
        words in done.out for words in ("Posting Date", "2024-01-01 to 2024-07-22", "30 whole weeks", "(not used)")
    )
    Path("sales.csv").write_text(text("sku,date,quantity", "A,{date},10") + "A,soon,x\n")
    done = cli("check sales.csv")
    assert done.code == 2
    assert "row 32, sku A: date = soon" in done.out
