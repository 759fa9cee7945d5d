"""Sales lines summed into days, weeks or months, and what is cleaned from them before forecasting."""

import datetime
from typing import NamedTuple

import numpy as np

from ..spec.errors import InputError
from ..spec.units import DAYS
from .sales import Lines, date_of, day_number

MOST_BUCKETS = {"day": 364, "week": 156, "month": 120}
# On a day that would usually have this many lines, none at all means closed rather than quiet.
_BUSY_DAY = 10


class Calendar(NamedTuple):
    unit: str
    edges: np.ndarray  # The first day of each bucket, and the day after the last.


def spacing_of(lines: Lines) -> str | None:
    """`week` or `month` if the lines are already totals for those."""
    first = int(lines.day.min())
    gaps = np.diff(np.flatnonzero(np.bincount(lines.day - first)))
    if not len(gaps):
        return None
    if gaps.min() >= 28 and (np.abs(gaps / 30.44 - np.round(gaps / 30.44)) < 0.11).all():
        return "month"
    return "week" if not (gaps % 7).any() else None


def calendar_for(
    lines: Lines, unit: str | None, anchor: datetime.date | None, planned: Lines | None
) -> tuple[Calendar, int]:
    """Whole buckets over all the lines, and how many of them end by `anchor`, or by the last sale.

    Weeks of single sales are counted back from that day, so the latest is never part-finished. With weekly
    forecasts they follow those instead.
    """
    spacing, first, last = spacing_of(lines), int(lines.day.min()), int(lines.day.max())
    planned_by = spacing_of(planned) if planned else None
    unit = unit or planned_by or spacing or "week"
    if spacing and unit != spacing:
        raise InputError(f"The sales are totals per {spacing}, so the bucket and any forecast cannot be per {unit}.")
    covered = _month_start(last, 1) if spacing == "month" else last + (7 if spacing else 1)
    end = covered if anchor is None else day_number(anchor)
    if anchor is None and spacing and last <= day_number(datetime.date.today()) < covered:
        end = last  # That period is still going on.
    if unit == "month":
        months = np.arange(np.datetime64(date_of(first), "M"), np.datetime64(date_of(max(covered, end)), "M") + 1)
        edges = months.astype("datetime64[D]").astype(np.int64)
        edges = edges[edges >= first - (31 if spacing else 6)]
    else:
        days, phase = (7 if unit == "week" else 1), (first if spacing else end)
        if planned and planned_by and not spacing:
            phase = int(planned.day[0])
        edges = np.arange(first + (phase - first) % days, max(covered, end) + 1, days)
    return Calendar(unit, edges), int(np.searchsorted(edges, end, side="right")) - 1


def extended(calendar: Calendar, day: int) -> np.ndarray:
    """The edges, carried on until they take in a later day."""
    edges = calendar.edges.tolist()
    while edges[-1] <= day and len(edges) < len(calendar.edges) + MOST_BUCKETS[calendar.unit]:
        edges.append(_month_start(edges[-1], 1) if calendar.unit == "month" else edges[-1] + int(DAYS[calendar.unit]))
    return np.array(edges)


def _month_start(day: int, months_on: int) -> int:
    return int((np.datetime64(date_of(day), "M") + months_on).astype("datetime64[D]").astype(np.int64))


def totals(lines: Lines, edges: np.ndarray, items: int) -> np.ndarray:
    """A row per bucket and a column per item. Lines outside the edges are left out."""
    count, low = len(edges) - 1, min(int(lines.day.min(initial=edges[0])), int(edges[0]))
    bucket = np.searchsorted(edges, np.arange(low, int(lines.day.max(initial=low)) + 1), side="right") - 1
    starts = np.where((bucket >= 0) & (bucket < count), bucket, count) * items
    sums = np.zeros((count + 1) * items)
    for start in range(0, len(lines.day), 1 << 18):
        some = slice(start, start + (1 << 18))
        np.add.at(sums, starts[lines.day[some] - low] + lines.item[some], lines.quantity[some])
    return sums.reshape(count + 1, items)[:count]


def lines_per_day(lines: Lines, edges: np.ndarray) -> np.ndarray:
    """Of lines that sell something, from the first edge to the last."""
    low = min(int(lines.day.min()), int(edges[0]))
    return np.bincount(lines.day - low, lines.quantity > 0, edges[-1] - low)[edges[0] - low : edges[-1] - low]


def exposure(per_day: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """How much of a usual bucket's trading each bucket had: 0 if it was closed throughout."""
    per_day, starts = per_day[: edges[-1] - edges[0]], edges[:-1] - edges[0]
    by_bucket = np.add.reduceat(per_day, starts)
    if len(per_day) == len(starts) or not per_day.any():  # Daily buckets: a closed day is part of the week's pattern.
        return np.ones(len(starts))
    if np.median(per_day[per_day > 0]) < _BUSY_DAY:
        return np.where((by_bucket == 0) & (np.median(by_bucket) >= _BUSY_DAY), 0.0, 1.0)
    open_days = np.add.reduceat((per_day > 0).astype(float), starts)
    return open_days / np.median(open_days[open_days > 0])


def net_of_returns(sales: np.ndarray) -> np.ndarray:
    """Take what was returned or cancelled off the latest earlier bucket that can hold it, or else off several."""
    items = np.flatnonzero(sales.min(axis=0) < 0)
    if not len(items):
        return sales
    own = sales[:, items]
    for bucket in np.flatnonzero(own.min(axis=1) < 0):
        columns = np.flatnonzero(own[bucket] < 0)
        owed, earlier = -own[bucket, columns], own[:bucket][::-1][:, columns]
        fits = earlier >= owed
        whole = fits & (np.cumsum(fits, axis=0) == 1)
        piecemeal = np.clip(owed - (np.cumsum(earlier, axis=0) - earlier), 0, earlier)
        own[:bucket, columns] -= np.where(fits.any(axis=0), whole * owed, piecemeal)[::-1]
        own[bucket, columns] = 0
    sales = sales.copy()
    sales[:, items] = own
    return sales
