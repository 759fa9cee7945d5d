"""Finding the rows that a user names by key."""

from typing import NamedTuple

import numpy as np
import polars as pl

from ...spec.errors import InputError
from ..labels import as_labels, names_of
from .partitions import ItemRows, Items


class NamedRow(NamedTuple):
    name: str
    part: int
    row: int  # Within the partition.


def find_items(items: Items, wanted: str) -> list[NamedRow]:
    """Return the rows that `wanted` names: a SKU, for all its rows, or all the keys joined by a slash."""
    found = items.partitions.map(_matches, list(items.reading.keys.values()), wanted)
    rows = [NamedRow(name, part, row) for part, matches in enumerate(found) for row, name in matches]
    if not rows:
        raise InputError(f"{items.source.name} has no item {wanted!r}.")
    return rows


def row_names(rows: ItemRows, columns: list[str]) -> pl.Series:
    """Return each row's name, from the key `columns` or, without any, from its place."""
    return names_of(rows.load(columns) if columns else pl.DataFrame(height=rows.rows), int(rows.input_rows[0]))


def _matches(rows: ItemRows, columns: list[str], wanted: str) -> list[tuple[int, str]]:
    names = row_names(rows, columns)
    is_match = names == wanted
    if len(columns) > 1:
        is_match |= as_labels(rows.load(columns[:1]).to_series()) == wanted
    return [(int(row), names[int(row)]) for row in np.flatnonzero(is_match.fill_null(False).to_numpy())]
