"""Finding the rows that a user names by key."""

from typing import NamedTuple

import numpy as np
import polars as pl

from ..errors import InputError
from ..limits.charges import as_labels
from ..tables.table import Piece
from .opening import Opened


class Item(NamedTuple):
    name: str
    part: int
    row: int  # Within the partition.


def names_of(keys: pl.DataFrame, first_row: int) -> pl.Series:
    """Each row's keys joined by a slash, or without keys its number."""
    if not keys.width:
        return pl.int_range(first_row + 1, first_row + 1 + keys.height, eager=True).cast(pl.String)
    return pl.select(pl.concat_str([as_labels(column).fill_null("") for column in keys], separator="/")).to_series()


def find_items(items: Opened, wanted: str) -> list[Item]:
    """`wanted` is a SKU, for all its rows, or all the keys joined by a slash."""
    found = items.pieces.map(_matches, list(items.reading.keys.values()), wanted)
    rows = [Item(name, part, row) for part, matches in enumerate(found) for row, name in matches]
    if not rows:
        raise InputError(f"{items.source.name} has no item {wanted!r}.")
    return rows


def piece_names(piece: Piece, columns: list[str]) -> pl.Series:
    return names_of(piece.load(columns) if columns else pl.DataFrame(height=piece.rows), piece.start)


def _matches(piece: Piece, columns: list[str], wanted: str) -> list[tuple[int, str]]:
    names = piece_names(piece, columns)
    is_match = names == wanted
    if len(columns) > 1:
        is_match |= as_labels(piece.load(columns[:1]).to_series()) == wanted
    return [(int(row), names[int(row)]) for row in np.flatnonzero(is_match.fill_null(False).to_numpy())]
