"""A sheet's cells as text or as numbers, each as its number format shows it."""

import datetime
from collections.abc import Sequence
from typing import Any

import polars as pl

from ..numbers import without_mark
from .number_formats import Section, section_for

_GENERAL = Section()


def as_text(value: Any, number_format: str = "") -> str:
    """Return the text of a cell that has this value and number format."""
    if isinstance(value, datetime.datetime):
        return value.date().isoformat() if value.time() == datetime.time() else value.isoformat(" ", "seconds")
    if type(value) not in (int, float):
        return str(value).strip()
    section = section_for(number_format, value) if number_format else _GENERAL
    text = section.spelled(int(value)).strip() if float(value).is_integer() else str(value)
    return text + "%" if section.percent_shift == 0 else text


def as_texts(values: Sequence[Any], formats: dict[int, str]) -> pl.Series:
    """Return a column's values as text, given the number formats of those rows that have one."""
    texts = [
        value.strip() if type(value) is str else as_text(value, formats.get(row, ""))
        for row, value in enumerate(values)
    ]
    return pl.Series([text or None for text in texts], dtype=pl.String)


def as_numbers(values: Sequence[Any], formats: dict[int, str]) -> pl.Series:
    """Return a column's values as doubles if all are plain numbers, and otherwise as text that keeps their meaning."""
    numbers = pl.Series([value if type(value) in (int, float) else None for value in values], dtype=pl.Float64)
    others = numbers.is_null().arg_true().to_list()
    texts = as_texts([values[row] for row in others], {})
    shifts: list[int | None] = [None] * len(values)
    for row, number_format in formats.items():
        if type(values[row]) in (int, float):
            shifts[row] = section_for(number_format, values[row]).percent_shift
    if shifts.count(None) == len(shifts) and texts.null_count() == len(texts):
        return numbers
    cells = pl.DataFrame({"number": numbers, "shift": pl.Series(shifts, dtype=pl.Int64)})
    sign = pl.when(pl.col("shift").is_null()).then(pl.lit("")).otherwise(pl.lit("%"))
    written = without_mark(pl.col("number"), pl.col("shift").fill_null(0)) + sign
    return cells.select(written).to_series().scatter(others, texts)
