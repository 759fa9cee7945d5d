"""A frame as an .xlsx workbook."""

import datetime
import decimal
from typing import Any

import polars as pl

from ...spec.errors import InputError
from ...system.extras import require

_LONGEST_CELL = 32_767  # Excel's limit, in characters.
_DIGITS_KEPT = 15  # Excel rounds a number to these, which are too few for some keys.
_SHOWN_WITH_EXPONENT = 10**11  # From here Excel shows a number as 1.2E+11 by default, and saves it so in a CSV.
_LEAST_WIDTH = 10  # Characters; enough for a date.
_FILTER_BUTTON_WIDTH = 3
_OPTIONS = {"constant_memory": True, "default_date_format": "yyyy-mm-dd", "use_zip64": True, "nan_inf_to_errors": True}


def write_workbook(frame: pl.DataFrame, path: str) -> None:
    """Write a frame of flat columns to this path as one sheet. What a sheet's types would change is stored as text."""
    xlsxwriter = require("xlsxwriter", "excel")
    book = xlsxwriter.Workbook(path, _OPTIONS)
    sheet = book.add_worksheet("plan")
    sheet.freeze_panes(1, 0)
    sheet.autofilter(0, 0, frame.height, frame.width - 1)
    bold = book.add_format({"bold": True})
    all_digits = book.add_format({"num_format": "0"})
    for position, name in enumerate(frame.columns):
        sheet.set_column(position, position, max(len(name), _LEAST_WIDTH) + _FILTER_BUTTON_WIDTH)
        sheet.write_string(0, position, name, bold)
    for number, row in enumerate(frame.iter_rows(), 1):
        for position, value in enumerate(row):
            if value is not None:
                _write_cell(sheet, number, position, _storable(value), all_digits)
    try:
        book.close()
    except xlsxwriter.exceptions.FileCreateError as error:
        raise OSError(str(error)) from None


def _storable(value: Any) -> Any:
    if isinstance(value, decimal.Decimal):
        if value == int(value):
            return _storable(int(value))
        text = f"{value:f}"
        return float(value) if len(text.replace(".", "").strip("-0")) <= _DIGITS_KEPT else text
    is_too_long = isinstance(value, int) and abs(value) >= 10**_DIGITS_KEPT
    has_zone = isinstance(value, datetime.datetime) and value.tzinfo is not None
    return str(value) if is_too_long or has_zone else value


def _write_cell(sheet: Any, row: int, position: int, value: Any, all_digits: Any) -> None:
    if isinstance(value, str):
        if len(value) > _LONGEST_CELL:
            raise InputError(
                f"Row {row} has text longer than a cell's {_LONGEST_CELL:,} characters. Write .parquet or .csv."
            )
        sheet.write_string(row, position, value)
    elif isinstance(value, int) and abs(value) >= _SHOWN_WITH_EXPONENT:
        sheet.write_number(row, position, value, all_digits)
    else:
        sheet.write(row, position, value)
