"""Sales lines summed into days, weeks or months, and what is cleaned from them before forecasting."""

import numpy as np

from .calendar import Activity, Calendar
from .lines import Sales
from .stockouts import Outages

MOST_BUCKETS = {"day": 1100, "week": 209, "month": 120}  # Three seasons and more.


def totals(lines: Sales, edges: np.ndarray) -> np.ndarray:
    """A row per bucket and a column per item. Lines outside the edges are left out."""
    items = lines.keys.height
    count, low = len(edges) - 1, min(int(lines.day.min(initial=edges[0])), int(edges[0]))
    bucket = np.searchsorted(edges, np.arange(low, int(lines.day.max(initial=low)) + 1), side="right") - 1
    starts = np.where((bucket >= 0) & (bucket < count), bucket, count) * items
    sums = np.zeros((count + 1) * items)
    for start in range(0, len(lines.day), 1 << 18):
        some = slice(start, start + (1 << 18))
        np.add.at(sums, starts[lines.day[some] - low] + lines.item[some], lines.quantity[some])
    return sums.reshape(count + 1, items)[:count]


def outages(lines: Sales, calendar: Calendar, activity: Activity) -> Outages | None:
    """A line that is not in stock marks its whole day, or the period that it is a total for."""
    if lines.is_out is None or not lines.is_out.any():
        return None
    stamps = lines.item.astype(np.int64) << 20 | lines.day - activity.first
    marked, firsts = np.unique(stamps[lines.is_out], return_index=True)
    rows, on_those_days = np.flatnonzero(lines.is_out)[firsts], np.isin(stamps, marked)
    days = totals(
        lines._replace(item=lines.item[rows], day=lines.day[rows], quantity=np.ones(len(rows))), calendar.edges
    )
    sold = totals(lines._replace(quantity=lines.quantity * on_those_days), calendar.edges)
    open_days = np.diff(np.searchsorted(activity.first + np.flatnonzero(activity.lines), calendar.edges))
    return Outages(np.minimum(days / (1 if calendar.is_totals else np.maximum(open_days, 1)[:, None]), 1), sold)


def net_of_returns(sales: np.ndarray) -> np.ndarray:
    """Take what was returned or cancelled off the latest earlier bucket that can hold it, or else off several."""
    items = np.flatnonzero(sales.min(axis=0) < 0)
    if not len(items):
        return sales
    netted = sales[:, items]
    for bucket in np.flatnonzero(netted.min(axis=1) < 0):
        columns = np.flatnonzero(netted[bucket] < 0)
        owed, earlier = -netted[bucket, columns], netted[:bucket][::-1][:, columns]
        fits = earlier >= owed
        whole = fits & (np.cumsum(fits, axis=0) == 1)
        piecemeal = np.clip(owed - (np.cumsum(earlier, axis=0) - earlier), 0, earlier)
        netted[:bucket, columns] -= np.where(fits.any(axis=0), whole * owed, piecemeal)[::-1]
        netted[bucket, columns] = 0
    sales = sales.copy()
    sales[:, items] = netted
    return sales
