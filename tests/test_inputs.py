"""An ordinary file gives the same plan as its clean twin, or a message that names the cause."""

import datetime
import gzip
import io
import zipfile
from decimal import Decimal
from pathlib import Path

import openpyxl
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from polars.testing import assert_frame_equal

import invbatch
from invbatch import InputError, Limit
from invbatch.tables import decoding, sources, writers

CLEAN = {
    "sku": ["007", "0120", "Müsli"],
    "demand": [1500.0, 1500.5, 2500],
    "unit_cost": [60.0, 30.25, 1080],
    "order_cost": [60.0] * 3,
    "holding_rate": [0.18] * 3,
}
HEADER = "sku,demand,unit_cost,order_cost,holding_rate\n"
TEXT = HEADER + "007,1500,60,60,0.18\n0120,1500.5,30.25,60,0.18\nMüsli,2500,1080,60,0.18\n"
GERMAN = (
    "sku;demand;unit_cost;order_cost;holding_rate\n007;1.500;60,00 €;60;0,18\n"
    "0120;1.500,5;30,25 €;60;18 %\nMüsli;2.500;1.080 €;6E1;0,18\n"
)
AMERICAN = (
    "Item No., Annual Demand ,Unit Cost ($),Ordering Cost,Holding Rate (%)\n"
    '007,"1,500",$60.00 ,$60,18\n0120, "1,500.5",30.25,60,18%\n Müsli ,2500,"$1,080",60,18\n'
)


def same_as_clean(items, **job):
    limits = [Limit("budget", "peak_stock", "unit_cost", 16_000)]
    result = invbatch.solve(items, limits=limits, **job)
    assert_frame_equal(result.plan.cast({"sku": pl.String}), invbatch.solve(CLEAN, limits=limits).plan, rel_tol=1e-12)
    return result.summary.notices


def saved(folder, content, name="items.csv"):
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder / name


@pytest.mark.parametrize(
    "content",
    [
        *(TEXT.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        *(TEXT.replace(",", separator) for separator in ";\t|"),
        *(TEXT.replace("\n", ending) for ending in ("\r\n", "\r", "\n\n", ",,\n", "\r\r\n")),
        gzip.compress(TEXT.encode()),
        gzip.compress(GERMAN.encode("cp1252")),
        GERMAN,
        AMERICAN,
        TEXT.rstrip(),
        TEXT + "\x1a",
        'Stock list, "north\'s"\n\n' + TEXT,
        "sep=;\n" + GERMAN,
        TEXT + ",,,,\n , ,,,\n",
        TEXT.replace("007", '"=""007"""'),
        TEXT.replace("\n", ',5" pipe\n').replace('rate,5" pipe', "rate,note"),
        TEXT.replace("\n", ',"two\nlines"\n'),
        "\n".join(",".join(f'"{cell}"' for cell in line.split(",")) for line in TEXT.splitlines()),
    ],
    ids=lambda content: "",
)
def test_text_as_people_save_it(tmp_path, content):
    same_as_clean(saved(tmp_path, content))


@pytest.mark.parametrize(
    "rows",
    [
        "TOTAL,5500.5,,,\n",
        "Grand Total,5500.5,1170.25,180,0.54\n\nExported by the ERP\n",
        ",5500.5,,,\n",
        "Total (3 items),5500.5,1170.25,180,0.54\nAverage,1833.5,390,60,0.18\n",
        "\nPage 1 of 1\n",
    ],
)
def test_totals_and_notes_are_left_out_with_a_notice(tmp_path, rows):
    assert "Left out" in same_as_clean(saved(tmp_path, TEXT + rows))[0]


def test_subtotals_go_and_an_item_named_like_one_stays(tmp_path):
    text = "site,sku,demand,lead_time\nnorth,Total Wash,5,\nnorth Total,,5,\nsouth,Net Total,7,\nsouth,B,2,1\n"
    result = invbatch.solve(saved(tmp_path, text), defaults={"order_cost": 1, "holding_cost": 1})
    assert result.plan["sku"].to_list() == ["Total Wash", "Net Total", "B"]


def test_settings_settle_what_a_file_leaves_open(tmp_path):
    path = saved(tmp_path, "sku;demand;order_cost;holding_cost\nЧайник;1.500;60;11\n".encode("cp1251"))
    with pytest.raises(InputError, match="encoding"):
        invbatch.solve(path)
    with pytest.raises(InputError, match=r"1\.500 could be 1500 or 1\.5.*decimal"):
        invbatch.solve(path, encoding="cp1251")
    plans = [invbatch.solve(path, encoding="cp1251", decimal=mark, keep=["demand"]).plan for mark in ".,"]
    assert [plan.row(0)[:2] for plan in plans] == [("Чайник", 1.5), ("Чайник", 1500)]


def test_columns_defaults_and_units():
    items = {
        "Artikel": CLEAN["sku"],
        "Bedarf": [value / 12 for value in CLEAN["demand"]],
        "demand": [1] * 3,
        "unit_cost": CLEAN["unit_cost"],
    }
    job = {"columns": {"sku": "artikel", "demand": "Bedarf"}, "units": {"demand": "month"}}
    same_as_clean(items | {"order_cost": [60, None, None]}, defaults={"order_cost": 60, "holding_rate": 0.18}, **job)


def test_a_deviation_takes_the_unit_of_its_mean():
    job = {"model": "qr", "defaults": {"order_cost": 8, "holding_cost": 1, "min_service_level": 97.5}}
    weekly = invbatch.solve({"Weekly demand": [70], "demand_sd": [7], "lead_time": [datetime.timedelta(14)]}, **job)
    assert weekly.plan["reorder_point"][0] == pytest.approx(140 + 1.959964 * 7 * 2**0.5)
    assert "97.5%" in weekly.summary.notices[-1]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "empty"),
        (HEADER, "no rows"),
        (TEXT.replace("unit_cost", "Weekly Demand"), "'demand', 'Weekly Demand' could each be demand"),
        (TEXT.replace("unit_cost", "demand"), "could each be demand"),
        (TEXT.replace("demand", "demnad"), "no column demand.*Headers found: sku, demnad.*likely match is 'demnad'"),
        (TEXT.replace("0120", "007"), "1 key repeated(.|\n)*sku 007: row 2, row 3"),
        (TEXT.replace("2500", "2,500"), "line 4: it has 6 fields"),
        (TEXT.replace("2500", "#N/A"), "row 4, sku Müsli: demand = #N/A"),
        (TEXT.replace("2500", "25%"), "demand = 25%"),
        (TEXT.replace("0120", '"0120'), "line 3"),
        (TEXT.replace("0120", ""), "sku is empty"),
        (TEXT + ",each,$,$,%\n", "sku is empty(.|\n)*demand = each"),
        (TEXT.encode() + b"caf\xe9,1,1,1,1\n", "some bytes in another encoding"),
        (TEXT[:-10], "truncated"),
        (gzip.compress(TEXT.encode())[:-20], "truncated"),
        ('[{"sku": 1}]', "JSON"),
        (b"%PDF-1.4", "PDF"),
        (bytes(range(256)) * 9, "binary|not text"),
        (b"PAR1" + bytes(99), "truncated"),
        (b"PK\x03\x04" + bytes(99), "not a whole .xlsx"),
        ("x" * (decoding.LONGEST_LINE + 9), "longer than the limit"),
        ("sku," * 20_001 + "\n", "20,000"),
    ],
    ids=lambda value: str(value)[:20] if len(value) < 60 else "",
)
def test_what_cannot_be_read_says_why(tmp_path, content, words):
    with pytest.raises(InputError, match=words):
        invbatch.solve(saved(tmp_path, content))


def test_repeats_are_found_among_many_rows():
    keys = pl.int_range(200_000, eager=True)
    for column in (keys.clone().scatter(150_000, 7), keys.clone().scatter(150_000, 7).cast(pl.String)):
        with pytest.raises(InputError, match="sku 7: row 8, row 150001"):
            invbatch.solve({"sku": column, "demand": keys}, defaults={"order_cost": 1, "holding_cost": 1})


def book(folder, **sheets):
    workbook = openpyxl.Workbook()
    workbook.remove(workbook.active)
    for title, rows in sheets.items():
        sheet = workbook.create_sheet(title)
        for row in rows:
            sheet.append([cell[0] if isinstance(cell, tuple) else cell for cell in row])
            for position, cell in enumerate(row, 1):
                if isinstance(cell, tuple):
                    sheet.cell(sheet.max_row, position).number_format = cell[1]
    workbook.save(folder / "items.xlsx")
    return folder / "items.xlsx"


SHEET = [
    ["Stock list"],
    [],
    ["SKU", "Demand", "Unit cost", "Order cost", "Holding rate (%)"],
    [(7, "000"), 1500, 60, 60, (0.18, "0%")],
    ["0120", "1.500,5", 30.25, 60, 18],
    ["Müsli", 2500.0, 1080, "60", (0.18, "0.0%")],
    ["Total", 5500.5],
]


def test_workbooks(tmp_path):
    same_as_clean(book(tmp_path, Notes=[["Read me"]], Items=SHEET))
    path = book(tmp_path, Old=SHEET[:4], New=SHEET)
    with pytest.raises(InputError, match=r"Old, New.*sheet"):
        invbatch.solve(path)
    same_as_clean(path, sheet="New")


@pytest.mark.parametrize(("cell", "words"), [("#N/A", "row 2, sku A: demand = #N/A"), ("=1+1", "formula in B2")])
def test_a_broken_cell_is_not_filled_by_a_default(tmp_path, cell, words):
    with pytest.raises(InputError, match=words):
        invbatch.solve(
            book(tmp_path, Items=[["sku", "demand"], ["A", cell]]),
            defaults={"demand": 1, "order_cost": 1, "holding_cost": 1},
        )


def test_a_workbook_that_unpacks_too_far_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(sources, "LARGEST_UNPACKED", 10**6)
    with zipfile.ZipFile(path := book(tmp_path, Items=SHEET), "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("padding", bytes(10**6))
    with pytest.raises(InputError, match="unpacks to"):
        invbatch.solve(path)


def test_parquet_and_arrow_types(tmp_path):
    table = pa.table(
        {
            "sku": pa.array(CLEAN["sku"]).dictionary_encode(),
            "demand": ["1500", "1500.5", "2500.000"],
            "unit_cost": pa.array(CLEAN["unit_cost"]).cast(pa.float16()),
            "order_cost": pa.array([60] * 3, pa.int8()),
            "holding_rate": pa.array([Decimal("0.18")] * 3, pa.decimal128(9, 2)),
        }
    )
    for options in ({}, {"use_dictionary": False, "column_encoding": {"holding_rate": "BYTE_STREAM_SPLIT"}}):
        pq.write_table(table, tmp_path / "items[1].parquet", **options)
        same_as_clean(tmp_path / "items[1].parquet")
    for write in (pl.DataFrame.write_ipc, pl.DataFrame.write_ipc_stream):
        write(pl.DataFrame(table), tmp_path / "items.arrow")
        same_as_clean(tmp_path / "items.arrow")


def test_folders_globs_and_hive_partitions(tmp_path):
    for site, rows in (("007", slice(2)), ("x%20y", slice(2, 3))):
        (tmp_path / f"site={site}").mkdir()
        frame = pl.DataFrame(CLEAN)[rows]
        frame.cast({"order_cost": pl.Int32 if site == "007" else pl.Float32}).write_parquet(
            tmp_path / f"site={site}/0.parquet"
        )
    for stray in ("_SUCCESS", "notes.json", "site=007/.0.parquet.crc"):
        (tmp_path / stray).write_text("{}")
    for items in (tmp_path, tmp_path / "*" / "*.parquet"):
        plan = invbatch.solve(items).plan
        assert plan["site"].to_list() == ["007", "007", "x y"]
        assert_frame_equal(plan.drop("site"), invbatch.solve(CLEAN).plan)
    with pytest.raises(InputError, match=r"x%20y/0\.parquet row 1"):
        invbatch.solve(tmp_path, defaults={"production_rate": 2000})


def test_every_public_parquet_file_opens(public_data):
    for path in sorted((public_data / "parquet-testing").glob("*.parquet")):
        schema = pq.read_schema(path)
        numeric = [
            field.name
            for field in schema
            if pa.types.is_integer(field.type) or pa.types.is_floating(field.type) or pa.types.is_decimal(field.type)
        ]
        job = {
            "defaults": {"demand": 5, "order_cost": 1, "holding_cost": 1},
            "on_invalid": "skip",
            "keep": schema.names,
        }
        plan = invbatch.solve(
            path, columns={"on_hand": numeric[-1]} if numeric and "delta_b" not in path.name else {}, **job
        ).plan
        assert plan.height == pq.read_metadata(path).num_rows


FORMULAS = ["=1+1", "+cmd", "-2+3", "@SUM(A1)", "-5", "http://example.com"]


def test_text_stays_text_in_outputs(cli):
    pl.DataFrame({"sku": FORMULAS, "demand": [9] * 6, "=note": FORMULAS}).write_parquet("items.parquet")
    for name in ("plan.csv", "plan.xlsx"):
        assert cli(f"solve items.parquet --set order_cost=1 --set holding_cost=1 --keep =note -o {name}").code == 0
    written = pl.read_csv(io.BytesIO(Path("plan.csv").read_bytes()), infer_schema=False)
    assert written["'=note"].to_list() == ["'=1+1", "'+cmd", "'-2+3", "'@SUM(A1)", "-5", "http://example.com"]
    cells = [row[0] for row in openpyxl.load_workbook("plan.xlsx").active.iter_rows(min_row=2)]
    assert [(cell.value, cell.data_type, cell.hyperlink) for cell in cells] == [(text, "s", None) for text in FORMULAS]


def test_too_many_rows_for_a_sheet(cli, three, monkeypatch):
    monkeypatch.setattr(writers, "SHEET_ROWS", 2)
    done = cli("solve three.csv -o plan.xlsx")
    assert done.code == 2
    assert "do not fit in a sheet" in done.err
    assert not Path("plan.xlsx").exists()


def test_likely_slips_get_a_notice_on_every_run(tmp_path):
    result = invbatch.solve(
        saved(
            tmp_path,
            "Artikel,demand,order_cost,holding_cost,lead_time,on_ordr\nA,9,9,9,14,5\nB,9,9,9,14,5\nTotal,18,18,18,28,10\n",
        )
    )
    assert result.plan.height == 2
    assert [words in " ".join(result.summary.notices) for words in ("over 2 years", "If it is on_order")] == [
        True,
        True,
    ]


def test_only_the_service_levels_above_one_are_percentages():
    items = CLEAN | {"demand_sd": [100] * 3, "lead_time": [0.1] * 3}
    mixed, shares = (
        invbatch.solve(items | {"min_service_level": levels}, model="qr")
        for levels in ([0.9, 95, 0.99], [0.9, 0.95, 0.99])
    )
    assert_frame_equal(mixed.plan, shares.plan)


def test_a_percent_header_applies_to_a_column_of_numbers():
    items = {"demand": [1000], "order_cost": [50], "unit_cost": [40], "Holding Rate (%)": [25]}
    assert invbatch.solve(items).plan["order_quantity"][0] == pytest.approx(100)
