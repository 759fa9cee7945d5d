"""The lines to place, as a buyer sends them, and as tomorrow's open orders can list them."""

import datetime

import numpy as np
import polars as pl

from ..items.reading import Reading
from ..spec.columns import TOLERANCE
from ..tables.days import LAST_DAY, day_number
from ..tables.table import Piece

COLUMNS = ("quantity", "value", "due_date")


def order_lines(
    piece: Piece, reading: Reading, today: datetime.date, order: np.ndarray, value: np.ndarray, lead_days: np.ndarray
) -> pl.DataFrame:
    """One partition's. Without keys, a line names its row."""
    rows, named = (
        np.flatnonzero(order > 0),
        {name: column for name, column in reading.labels.items() if name == "supplier"} | reading.keys,
    )
    frame = piece.load(list(dict.fromkeys(named.values())))[rows] if named else pl.DataFrame()
    columns = {name: frame[column] for name, column in named.items()}
    columns |= {} if reading.keys else {"row": pl.Series(rows + piece.start + 1)}
    due = np.minimum(day_number(today) + np.ceil(lead_days[rows] - TOLERANCE), LAST_DAY)
    worth = np.round(value[rows], 9) if "unit_cost" in reading.fields else np.full(len(rows), np.nan)
    figures = order[rows], pl.Series(worth, nan_to_null=True), pl.Series(due.astype(np.int32)).cast(pl.Date)
    return pl.DataFrame(columns | dict(zip(COLUMNS, figures, strict=True)))


def by_supplier(parts: list[pl.DataFrame]) -> pl.DataFrame:
    lines = pl.concat(parts)
    return lines.sort("supplier", nulls_last=True, maintain_order=True) if "supplier" in lines.columns else lines
