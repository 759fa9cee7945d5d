"""The marks of an .xls sheet, through xlrd."""

import io

from ...system.extras import require
from .marks import ERROR_CODES, Marks
from .number_formats import matters


def find_marks(content: bytes, title: str) -> Marks:
    """Return the marks of the sheet with this title, given an .xls file's bytes."""
    xlrd = require("xlrd", "excel")
    book = xlrd.open_workbook(file_contents=content, formatting_info=True, on_demand=True, logfile=io.StringIO())
    sheet = book.sheet_by_name(title)
    marks = Marks()
    codes = [getattr(book.format_map.get(style.format_key), "format_str", None) or "" for style in book.xf_list]
    formats = {style: code for style, code in enumerate(codes) if matters(code)}
    for row in range(sheet.nrows):
        for column, kind in enumerate(sheet.row_types(row)):
            if kind == xlrd.XL_CELL_ERROR:
                marks.errors[row, column] = ERROR_CODES.get(sheet.cell_value(row, column), "#N/A")
            elif formats and kind == xlrd.XL_CELL_NUMBER and sheet.cell_xf_index(row, column) in formats:
                marks.formats[row, column] = formats[sheet.cell_xf_index(row, column)]
    marks.hidden_rows = [row for row, settings in sheet.rowinfo_map.items() if settings.hidden]
    return marks
