"""Every spreadsheet format, with what its cells show besides their values."""

import io
import struct
import zipfile

import openpyxl
import pytest
import xlsxwriter
import xlwt

import invbatch
from invbatch import InputError

HEADER = ["sku", "site", "demand", "order_cost", "unit_cost", "holding_rate"]
# The site is merged over both rows, the second row is hidden, and the rate is formatted as a percentage.
ROWS = [["A", "north", 100, 50, 4, 0.25], ["B", None, 400, 50, 4, 0.25]]
ERROR = "#DIV/0!"


def xlsx(rows):
    book = openpyxl.Workbook()
    content = io.BytesIO()
    for row in (HEADER, *rows):
        book.active.append(row)
    book.active.merge_cells("B2:B3")
    book.active.row_dimensions[3].hidden = True
    book.active["F2"].number_format = book.active["F3"].number_format = "0%"
    book.save(content)
    return content.getvalue()


def xls(rows):
    book = xlwt.Workbook()
    content = io.BytesIO()
    percent = xlwt.easyxf(num_format_str="0%")
    sheet = book.add_sheet("Items")
    for number, row in enumerate((HEADER, *rows)):
        for column, value in enumerate(row):
            if value == ERROR:
                sheet.row(number).set_cell_error(column, ERROR)
            elif column != 1 or not number:
                sheet.write(number, column, value, *[percent] * (column == 5))
    sheet.write_merge(1, 2, 1, 1, rows[0][1])
    sheet.row(2).hidden = True
    book.save(content)
    return content.getvalue()


def zipped(members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    return content.getvalue()


def ods(rows):
    def cell(value):
        if value is None:
            return "<table:covered-table-cell/>"
        if value == ERROR:
            kind = (
                'table:formula="of:=1/0" office:value-type="string" office:string-value="" calcext:value-type="error"'
            )
        elif isinstance(value, str):
            kind = 'office:value-type="string"' + ' table:number-rows-spanned="2"' * (value == "north")
        else:
            kind = f'office:value-type="{"percentage" if value < 1 else "float"}" office:value="{value}"'
        return f"<table:table-cell {kind}><text:p>{value}</text:p></table:table-cell>"

    hidden = ["", "", ' table:visibility="collapse"']
    lines = (
        f"<table:table-row{mark}>{''.join(map(cell, row))}</table:table-row>"
        for mark, row in zip(hidden, (HEADER, *rows), strict=True)
    )
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"' for name in ("office", "table", "text")
    )
    spaces += ' xmlns:calcext="urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0"'
    table = f'<office:spreadsheet><table:table table:name="Items">{"".join(lines)}</table:table></office:spreadsheet>'
    content = f"<office:document-content {spaces}><office:body>{table}</office:body></office:document-content>"
    kind = "application/vnd.oasis.opendocument.spreadsheet"
    return zipped({"mimetype": kind, "content.xml": content, "META-INF/manifest.xml": "<manifest/>"})


def xlsb(rows):
    def record(kind, body=b""):
        return b"".join(bytes([n] if n < 128 else [n & 127 | 128, n >> 7]) for n in (kind, len(body))) + body

    def wide(text):
        return struct.pack("<I", len(text)) + text.encode("utf-16-le")

    cells = b""
    for number, row in enumerate((HEADER, *rows)):
        cells += record(0, struct.pack("<IIHBBBI", number, 0, 300, 0, 0x10 * (number == 2), 0, 0))
        for column, value in enumerate(row):
            place = struct.pack("<II", column, value == 0.25)
            if value == ERROR:
                cells += record(3, place + b"\x07")
            elif value is not None:
                cells += (
                    record(6, place + wide(value))
                    if isinstance(value, str)
                    else record(5, place + struct.pack("<d", value))
                )
    sheet = record(129) + record(148, struct.pack("<4I", 0, 2, 0, 5)) + record(145) + cells + record(146)
    styles = b"".join(record(47, struct.pack("<HH12x", 0, code)) for code in (0, 9))
    relation = '<Relationship Id="rId1" Type="worksheet" Target="worksheets/sheet1.bin"/>'
    space = "http://schemas.openxmlformats.org/package/2006/relationships"
    return zipped(
        {
            "xl/workbook.bin": record(131)
            + record(143)
            + record(156, bytes(8) + wide("rId1") + wide("Items"))
            + record(144)
            + record(132),
            "xl/_rels/workbook.bin.rels": f'<Relationships xmlns="{space}">{relation}</Relationships>',
            "xl/styles.bin": record(617, struct.pack("<I", 2)) + styles + record(618),
            "xl/worksheets/sheet1.bin": sheet + record(176, struct.pack("<4I", 1, 2, 1, 1)) + record(130),
        }
    )


def solve(folder, content, suffix):
    (folder / f"items.{suffix}").write_bytes(content)
    return invbatch.solve(folder / f"items.{suffix}")


@pytest.mark.parametrize("write", [xlsx, xls, ods, xlsb])
def test_merged_hidden_and_formatted_cells(tmp_path, write):
    result = solve(tmp_path, write(ROWS), write.__name__)
    assert result.plan.select("site", "order_quantity").rows() == [
        ("north", pytest.approx(100)),
        ("north", pytest.approx(200)),
    ]
    assert "1 hidden row, read with the rest: 3" in " ".join(result.summary.notices)


@pytest.mark.parametrize("write", [xlsx, xls, ods, xlsb])
def test_an_error_cell_is_not_an_empty_one(tmp_path, write):
    with pytest.raises(InputError, match=f"row 3, sku B, site north: demand = {ERROR}"):
        solve(tmp_path, write([ROWS[0], ["B", None, ERROR, 50, 4, 0.25]]), write.__name__)


def test_a_formula_that_was_never_calculated_is_not_zero(tmp_path):
    content = io.BytesIO()
    with xlsxwriter.Workbook(content) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, HEADER)
        sheet.write_row(1, 0, ["A", "north", "=50*2", 50, 4, 0.25])
    with pytest.raises(InputError, match="C2 has never been calculated"):
        solve(tmp_path, content.getvalue(), "xlsx")


def test_a_zip_of_one_table(tmp_path):
    table = ",".join(HEADER) + "\nA,north,100,50,4,0.25\n"
    for members in ({"export/items.csv": table, "__MACOSX/._items.csv": "x"}, {"items.xlsx": xlsx(ROWS)}):
        assert solve(tmp_path, zipped(members), "zip").plan["order_quantity"][0] == pytest.approx(100)
    with pytest.raises(InputError, match=r"a\.csv"):
        solve(tmp_path, zipped({"a.csv": table, "b.csv": table}), "zip")


def formatted(folder, column, value, number_format):
    """The plan of one item, of which one cell has a number format."""
    cells = {"sku": "A", "demand": 100, "order_cost": 50, "unit_cost": 4, "holding_rate": 0.25, column: value}
    book = openpyxl.Workbook()
    book.active.append(list(cells))
    book.active.append(list(cells.values()))
    book.active.cell(2, list(cells).index(column) + 1).number_format = number_format
    book.save(folder / "items.xlsx")
    return invbatch.solve(folder / "items.xlsx").plan


@pytest.mark.parametrize(
    ("value", "number_format"),
    [
        (0.25, '0.00"%"'),
        (0.25, r"0.00\%"),
        (0.25, '0.00" % p.a."'),
        (0.0025, "0.00%_);[Red](0.00%)"),
        (0.0025, "0.0000;0%"),
        (0.25, '[>=1]0;[<0.1]0%;0.00"%"'),
    ],
)
def test_a_rate_is_read_as_it_shows(tmp_path, value, number_format):
    assert formatted(tmp_path, "holding_rate", value, number_format)["order_quantity"][0] == pytest.approx(1000)


@pytest.mark.parametrize("number_format", ["#,##0_%", "0*%", "0;0%", '0;-0;"0%"', '0_";0"%"', "#,##0,"])
def test_a_percent_sign_that_does_not_show_changes_nothing(tmp_path, number_format):
    assert formatted(tmp_path, "demand", 100, number_format)["order_quantity"][0] == pytest.approx(100)


@pytest.mark.parametrize(
    ("number_format", "sku"),
    [
        ("000;@", "007"),
        ("000_);(000)", "007"),
        ("[Blue]* 000", "007"),
        ("#000", "007"),
        ('"A;"000', "A;007"),
        (r"00\-00", "00-07"),
        ("[<10]000;0", "007"),
        ("[>10]000;0", "7"),
        ("0.00", "7"),
    ],
)
def test_a_key_is_read_as_it_shows(tmp_path, number_format, sku):
    assert formatted(tmp_path, "sku", 7, number_format)["sku"][0] == sku
