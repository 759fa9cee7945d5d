"""Finding the rows that a user names by key."""

from typing import NamedTuple

import numpy as np
import polars as pl

from ..items.labels import as_labels, names_of
from ..spec.errors import InputError
from ..tables.table import Piece
from .opening import Opened


class NamedRow(NamedTuple):
    name: str
    part: int
    row: int  # Within the partition.


def find_items(items: Opened, wanted: str) -> list[NamedRow]:
    """`wanted` is a SKU, for all its rows, or all the keys joined by a slash."""
    found = items.pieces.map(_matches, list(items.reading.keys.values()), wanted)
    rows = [NamedRow(name, part, row) for part, matches in enumerate(found) for row, name in matches]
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
