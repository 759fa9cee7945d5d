"""The user's own forecasts, lined up with the sales."""

import numpy as np
import polars as pl

from ..items.labels import as_labels
from ..spec.errors import InputError
from ..spec.wording import counted
from . import buckets
from .calendar import Calendar
from .lines import Sales
from .master import Master


def given_forecasts(
    planned: Sales, sold: pl.DataFrame, master: Master, calendar: Calendar, notices: list[str]
) -> np.ndarray:
    """By bucket and row of the master, and NaN outside the dates that they cover."""
    if planned.keys.columns != sold.columns:
        raise InputError(f"The forecast has the keys {planned.keys.columns}, and the sales have {sold.columns}.")
    edges = calendar.extended(int(planned.day.max()))[
        : len(calendar.edges) + buckets.MOST_BUCKETS[calendar.rhythm.unit]
    ]
    given = buckets.totals(planned, edges)
    is_covered = buckets.totals(planned._replace(quantity=np.ones(len(planned.day))), edges) > 0
    inside = np.maximum.accumulate(is_covered) & np.maximum.accumulate(is_covered[::-1])[::-1]
    left, right = (pl.DataFrame(list(map(as_labels, keys))) for keys in (sold, planned.keys))
    matched = left.join(right.with_row_index("\0"), on=sold.columns, how="left", maintain_order="left")["\0"]
    place = np.where(master.sold_as >= 0, matched.cast(pl.Int64).fill_null(-1).to_numpy()[master.sold_as], -1)
    if lacking := np.count_nonzero(place < 0):
        notices.append(
            f"Forecast {counted(lacking, 'item')} from sales alone: they have no forecast, or no sales to match it to."
        )
    if not inside[: len(calendar.edges) - 1].any():
        notices.append(
            "The forecast has no past dates, so its error is unknown; the error of invbatch's own forecast stands in."
        )
    return np.where(inside[:, place] & (place >= 0), given[:, place], np.nan)
