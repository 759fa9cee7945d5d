"""Probability tables in a cell: a list of {value, probability} structs, or text such as `4:0.25 5:0.75`."""

from typing import NamedTuple

import numpy as np
import polars as pl

from ..engine.arrays import Column
from ..spec.columns import LARGEST
from ..spec.errors import InputError
from ..tables import numbers
from .values import Values

# Tables are typed by hand, so three thirds may come to 0.999.
_SUM_TOLERANCE = 0.011
_MEAN_TOLERANCE = 0.01  # A mean given beside its table may have been rounded.


class Chances(NamedTuple):
    """One entry per value in any row's table, in row order. A row without a table has a NaN mean."""

    row: np.ndarray
    value: np.ndarray
    probability: np.ndarray
    mean: np.ndarray
    deviation: np.ndarray


def mean_and_deviation(values: Values, name: str) -> tuple[Column, Column]:
    """Of `demand` or `lead_time`, from its columns or else its table; NaN where neither gives one."""
    mean, deviation = values.given(name), values.given(f"{name}_sd")
    if not values.has(f"{name}_table"):
        return mean, deviation
    table = read_chances(values, f"{name}_table")
    if values.has(name) and values.reading.fields[name].default is None:
        values.record(np.abs(mean - table.mean) > _MEAN_TOLERANCE * table.mean, name, f"disagrees with {name}_table")
    has_table = ~np.isnan(table.mean)
    return np.where(has_table, table.mean, mean), np.where(has_table, table.deviation, deviation)


def read_chances(values: Values, name: str) -> Chances:
    if name not in values.derived:
        values.derived[name] = _read(values, name)
    return values.derived[name]


def _read(values: Values, name: str) -> Chances:
    field = values.reading.fields[name]
    cells = values.cells(field.column) if field.column else pl.repeat(None, values.count, dtype=pl.String, eager=True)
    entries = _entries(cells, name, values.reading.matcher.source)
    if field.default is not None:
        lacking = np.setdiff1d(np.arange(values.count), entries["row"].to_numpy())
        default = _entries(pl.Series([str(field.default)]), name, "[defaults]").drop("row")
        spread = pl.DataFrame({"row": lacking}, {"row": pl.Int64}).join(
            default, how="cross", maintain_order="left_right"
        )
        entries = pl.concat([entries, spread]).sort("row", maintain_order=True)
    row, value, probability = (entries[column].to_numpy() for column in ("row", "value", "probability"))

    def per_row(terms: np.ndarray) -> np.ndarray:
        return np.bincount(row, terms, values.count).astype(float)

    sound = (value >= 0) & (value <= LARGEST) & (probability >= 0)
    unsound, total = per_row(~sound) > 0, per_row(np.where(sound, probability, 0.0))
    uneven = ~unsound & (per_row(sound) > 0) & (np.abs(total - 1) > _SUM_TOLERANCE)
    values.record(unsound, name, "must be value:probability pairs, none negative")
    values.record(uneven, name, "must have probabilities that add up to 1")
    usable = ~(unsound | uneven)[row]
    row, value = row[usable], value[usable] * field.factor
    probability = probability[usable] / total[row]
    mean = np.where(per_row(probability) > 0, per_row(probability * value), np.nan)
    deviation = np.sqrt(per_row(probability * (value - mean[row]) ** 2)) + 0 * mean
    # Demands of successive periods add up, so a rate's deviation converts by the square root.
    return Chances(row, value, probability, mean, deviation / (field.factor**0.5 if name == "demand_table" else 1))


def _entries(cells: pl.Series, name: str, source: str) -> pl.DataFrame:
    rows = cells.to_frame("entry").with_row_index("row").cast({"row": pl.Int64})
    entry = pl.col("entry")
    if numbers.is_text(cells.dtype) or cells.null_count() == len(cells):
        tight = entry.cast(pl.String).str.replace_all(r"\s*:\s*", ":").str.replace_all(r",\s", " ")
        pairs = rows.with_columns(tight.str.extract_all(r"[^\s;]+")).explode("entry").drop_nulls("entry")
        halves = pairs["entry"].str.replace_all(",", ".").str.splitn(":", 2).struct.unnest()
        value, probability = halves.to_series(0), numbers.parse(halves.to_series(1), ".").as_shares()
        return pairs.select("row", value=value.cast(pl.Float64, strict=False), probability=probability)
    try:
        listed = rows.explode("entry").drop_nulls("entry")
        return listed.select("row", entry.struct.field("value", "probability").cast(pl.Float64))
    except pl.exceptions.PolarsError:
        raise InputError(
            f"{source}: {name} must be text or a list of {{value, probability}}, not {cells.dtype}."
        ) from None
