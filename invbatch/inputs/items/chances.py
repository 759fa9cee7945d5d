"""Probability tables in a cell, such as `4:0.25 5:0.75`."""

from typing import NamedTuple

import numpy as np

from ...engine.arrays import Column
from ...spec.columns import LARGEST
from ..values import Values
from .pairs import read_pairs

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
    """Return those of `demand` or `lead_time`, from its columns or else its table. NaN is where neither gives one."""
    mean = values.given(name)
    deviation = values.given(f"{name}_sd")
    if not values.has(f"{name}_table"):
        return mean, deviation
    table = read_chances(values, f"{name}_table")
    if values.has(name) and values.reading.fields[name].default is None:
        values.record(np.abs(mean - table.mean) > _MEAN_TOLERANCE * table.mean, name, f"disagrees with {name}_table")
    has_table = ~np.isnan(table.mean)
    return np.where(has_table, table.mean, mean), np.where(has_table, table.deviation, deviation)


def read_chances(values: Values, name: str) -> Chances:
    """Return the checked probability tables of a column."""
    if name not in values.derived:
        values.derived[name] = _read(values, name)
    return values.derived[name]


def _read(values: Values, name: str) -> Chances:
    field = values.reading.fields[name]
    pairs = read_pairs(values, name, ("value", "probability"))
    row = pairs.row
    value = pairs.first
    probability = pairs.second

    def per_row(terms: np.ndarray) -> np.ndarray:
        return np.bincount(row, terms, values.count).astype(float)

    sound = (value >= 0) & (value <= LARGEST) & (probability >= 0)
    unsound = per_row(~sound) > 0
    total = per_row(np.where(sound, probability, 0.0))
    uneven = ~unsound & (per_row(sound) > 0) & (np.abs(total - 1) > _SUM_TOLERANCE)
    values.record(unsound, name, "must be value:probability pairs, none negative")
    values.record(uneven, name, "must have probabilities that add up to 1")
    usable = ~(unsound | uneven)[row]
    row = row[usable]
    value = value[usable] * field.factor
    probability = probability[usable] / total[row]
    mean = np.where(per_row(probability) > 0, per_row(probability * value), np.nan)
    deviation = np.sqrt(per_row(probability * (value - mean[row]) ** 2)) + 0 * mean
    # Demands of successive periods add up, so a rate's deviation converts by the square root.
    return Chances(row, value, probability, mean, deviation / (field.factor**0.5 if name == "demand_table" else 1))


def rescale_chances(values: Values, name: str, factor: np.ndarray, spread_factor: np.ndarray) -> None:
    """Multiply each row's table by one factor, and its deviation by another, if the column is there."""
    if values.has(name):
        table = read_chances(values, name)
        values.derived[name] = table._replace(
            value=table.value * factor[table.row], mean=table.mean * factor, deviation=table.deviation * spread_factor
        )


def without_chances(values: Values, name: str, rows: np.ndarray) -> None:
    """Have the models see no table in the rows of a mask, if the column is there."""
    if values.has(name):
        table = read_chances(values, name)
        values.derived[name] = table._replace(mean=np.where(rows, np.nan, table.mean))
