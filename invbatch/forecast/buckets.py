"""Sales lines summed into days, weeks or months, and what is cleaned from them before forecasting."""

import numpy as np

from invbatch_kernels.native import Kernel

from ..inputs.sales.calendar import Activity, Calendar
from ..inputs.sales.lines import Batch
from .stockouts import Outages

_ADD_LINES = Kernel("series:add_lines")
_MOST_RETURNED = 2.0  # Times all earlier sales.
_LONG_HISTORY = 8  # Buckets with a sale.


def totals(lines: Batch, items: int, edges: np.ndarray) -> np.ndarray:
    """Add up lines into a row per bucket and a column per item. Lines outside the edges are left out."""
    sums = np.zeros((len(edges) - 1, items))
    starts = np.repeat(np.arange(len(edges) - 1) * items, np.diff(edges))
    _ADD_LINES(
        *map(np.ascontiguousarray, (lines.item, lines.day, lines.quantity)),
        len(lines.day),
        starts,
        int(edges[0]),
        len(starts),
        sums,
    )
    return sums


def first_days(lines: Batch, sales: np.ndarray, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each item's first bucket with a sale: return the days with one, and its share from the first of those on."""
    first = (sales > 0).argmax(axis=0)
    ends = np.where(first > 0, edges[first + 1], 0)
    some = lines.where(np.flatnonzero(lines.day < ends[lines.item]))
    stamps = np.unique(
        (some.item.astype(np.int64) << 20 | some.day)[(some.quantity > 0) & (some.day >= edges[first[some.item]])]
    )
    items, places, days = np.unique(stamps >> 20, return_index=True, return_counts=True)
    share = np.ones(len(first))
    share[items] = (ends[items] - (stamps[places] & (1 << 20) - 1)) / np.diff(edges)[first[items]]
    return np.bincount(items, days, len(first)), share


def outages(lines: Batch, items: int, calendar: Calendar, activity: Activity) -> Outages | None:
    """Return the share of each bucket with an empty shelf and what sold then, or None if there was none.

    A line that is not in stock marks its whole day, or the period that it is a total for.
    """
    if lines.is_out is None or not lines.is_out.any():
        return None
    stamps = lines.item.astype(np.int64) << 20 | lines.day - activity.first
    marked, firsts = np.unique(stamps[lines.is_out], return_index=True)
    once = lines.where(np.flatnonzero(lines.is_out)[firsts])._replace(quantity=np.ones(len(firsts)))
    days, sold = (totals(some, items, calendar.edges) for some in (once, lines.where(np.isin(stamps, marked))))
    open_days = np.diff(np.searchsorted(activity.first + np.flatnonzero(activity.lines), calendar.edges))
    return Outages(np.minimum(days / (1 if calendar.is_totals else np.maximum(open_days, 1)[:, None]), 1), sold)


def given_forecasts(lines: Batch, items: int, edges: np.ndarray) -> np.ndarray:
    """Return the user's forecasts by bucket, with NaN outside the dates that an item's forecasts cover."""
    is_covered = totals(lines._replace(quantity=np.ones(len(lines.day))), items, edges) > 0
    inside = np.maximum.accumulate(is_covered) & np.maximum.accumulate(is_covered[::-1])[::-1]
    return np.where(inside, totals(lines, items, edges), np.nan)


def net_of_returns(sales: np.ndarray) -> np.ndarray:
    """Take what was returned or cancelled off the latest earlier bucket that can hold it, or else off several."""
    items = np.flatnonzero(sales.min(axis=0) < 0)
    if not len(items):
        return sales
    netted = sales[:, items]
    for bucket in np.flatnonzero(netted.min(axis=1) < 0):
        columns = np.flatnonzero(netted[bucket] < 0)
        owed = -netted[bucket, columns]
        earlier = netted[:bucket][::-1][:, columns]
        fits = earlier >= owed
        whole = fits & (np.cumsum(fits, axis=0) == 1)
        piecemeal = np.clip(owed - (np.cumsum(earlier, axis=0) - earlier), 0, earlier)
        # A return of far more than ever sold is a typing error, and must not wipe out a long history.
        piecemeal *= (owed <= _MOST_RETURNED * earlier.sum(axis=0)) | (
            np.count_nonzero(earlier, axis=0) < _LONG_HISTORY
        )
        netted[:bucket, columns] -= np.where(fits.any(axis=0), whole * owed, piecemeal)[::-1]
        netted[bucket, columns] = 0
    sales = sales.copy()
    sales[:, items] = netted
    return sales
