"""The buckets that sales are summed into, and how much trading each had."""

from typing import NamedTuple

import numpy as np

from ...spec.errors import InputError
from ...spec.units import DAYS
from ...tables.days import first_day_of, month_of

BUCKETS = ("day", "week", "month")
MOST_BUCKETS = {"day": 1100, "week": 209, "month": 120}  # That a forecast uses: three seasons and more.
_LONG_NAMES = {("week", 2): "fortnight", ("month", 3): "quarter", ("month", 6): "half-year", ("month", 12): "year"}
_STRAY_SHARE = 0.03  # Of the lines in a file of totals, that may be corrections dated between them.
_LEAST_TOTALS = 5  # Dates that must keep a frequency before one that breaks it counts as a stray.
_BUSY_DAY = 10  # On a day that would usually have this many lines, none at all means closed rather than quiet.
_RECENT_DAYS = 60  # With sales. Their median is the usual day.
_STRAY_DAY = 0.1  # Share of the usual day's lines.
_LONG_WEEKEND = 4  # Days.
_REGULAR = 0.75  # Share of the open weeks in which a weekday must trade, for a day without to count as closed.
_BUCKETS_PER_CLOSURE = 8  # Empty buckets that recur more often than this are the frequency of the sales.


class Activity(NamedTuple):
    """How many lines each day has, how many of them sell something, and their total."""

    first: int
    lines: np.ndarray
    selling: np.ndarray
    sold: np.ndarray

    @property
    def last(self) -> int:
        return self.first + len(self.lines) - 1

    def before(self, day: int) -> "Activity":
        """Return the activity up to the last day with lines before a day."""
        end = int(np.flatnonzero(self.lines[: max(day - self.first, 0)]).max(initial=-1)) + 1
        return Activity(self.first, self.lines[:end], self.selling[:end], self.sold[:end])

    def without_strays(self) -> "Activity":
        """Return the activity without a few lines that come long after a busy export has stopped."""
        days = np.flatnonzero(self.selling)[-_RECENT_DAYS:]
        usual = np.median(self.selling[days]) if len(days) else 0
        if usual < _BUSY_DAY:
            return self
        last = days[self.selling[days] > _STRAY_DAY * usual][-1]
        is_stopped = days[-1] - last > max(_LONG_WEEKEND, 1.5 * np.median(np.diff(days, prepend=days[0])))
        return self.before(self.first + last + 1) if is_stopped else self


class Frequency(NamedTuple):
    """Buckets of `count` days, weeks or months, one of which starts at `phase`: a day, or for months a month."""

    unit: str
    count: int  # type: ignore[assignment]
    phase: int
    starts: np.ndarray | None = None  # Their own first days, for months of four and five weeks.

    @property
    def name(self) -> str:
        return (
            self.unit
            if self.count == 1
            else _LONG_NAMES.get((self.unit, self.count), f"{self.count}-{self.unit} period")
        )

    @property
    def days(self) -> float:
        return self.count * DAYS[self.unit]

    def edges(self, first: int, last: int) -> np.ndarray:
        """Return the edges from the start of the bucket that holds one day to the end of that which holds another."""
        if self.starts is not None:
            later = self.starts[-1] + 7 * np.round(np.arange(1, (last - self.starts[-1]) // 28 + 3) * self.days / 7)
            edges = np.append(self.starts, later.astype(np.int64))
            return edges[: np.searchsorted(edges, last, side="right") + 1]
        step = self.count * (7 if self.unit == "week" else 1)
        low, high = month_of(np.array([first, last])) if self.unit == "month" else (first, last)
        edges = np.arange(low - (low - self.phase) % step, high + step + 1, step)
        return first_day_of(edges) if self.unit == "month" else edges


class Calendar(NamedTuple):
    frequency: Frequency
    edges: np.ndarray  # The first day of each bucket, and the day after the last.
    is_totals: bool  # The lines were totals for such buckets already.

    def extended(self, day: int) -> np.ndarray:
        """Return the edges, carried on until they take in a later day."""
        edges = self.frequency.edges(int(self.edges[0]), max(day, int(self.edges[-1]) - 1))
        return edges[edges >= self.edges[0]]


def frequency_of(activity: Activity) -> Frequency | None:
    """The periods that the lines are totals for, if they are. A few corrections may be dated between them."""
    days = activity.first + np.flatnonzero(activity.lines)
    lines = activity.lines[days - activity.first]
    months = month_of(days)
    is_month_end = month_of(days + 1) > months
    if (regular := _keeping_to(np.where(is_month_end, -1, days - first_day_of(months)), lines)) is not None:
        count = int(np.gcd.reduce(np.diff(months[regular])))
        count = count if 12 % count == 0 else 1
        return Frequency("month", count, months[regular][0] + is_month_end[regular][0] * (1 - count))
    if (regular := _keeping_to(days % 7, lines)) is not None:
        weeks = np.diff(days[regular]) // 7
        if set(weeks) == {4, 5}:
            return Frequency("month", 1, 0, days[regular])
        return Frequency("week", int(np.gcd.reduce(weeks)) if len(weeks) > 1 else 1, days[regular][0])
    is_one_a_month = len(days) > 1 and np.diff(days).min() >= 26 and np.ptp((days - first_day_of(months) + 4) % 31) <= 8
    return Frequency("month", 1, 0) if is_one_a_month else None


def _keeping_to(places: np.ndarray, lines: np.ndarray) -> np.ndarray | None:
    """Which dates have the usual place in their week or month, if nearly all the lines do."""
    distinct, codes = np.unique(places, return_inverse=True)
    regular = places == distinct[np.argmax(np.bincount(codes, lines))]
    allowed = max(_STRAY_SHARE * lines.sum(), 1) if regular.sum() >= _LEAST_TOTALS else 0
    return regular if regular.sum() > 1 and lines[~regular].sum() <= allowed else None


def calendar_for(
    sales: Activity, bucket: str | None, as_of: int | None, today: int, forecasts: Activity | None
) -> tuple[Calendar, int]:
    """Return whole buckets over all the lines, and how many of them end by `as_of`, or else by the last sale.

    Weeks of single sales are counted back from that day, so the latest is never part-finished. With weekly
    forecasts they follow those instead.
    """
    totals = frequency_of(sales)
    planned = forecasts and frequency_of(forecasts)
    if totals and (unit := bucket or (planned.unit if planned else totals.unit)) != totals.unit:
        raise InputError(
            f"The sales are totals per {totals.name}, so the bucket and any forecast cannot be per {unit}."
        )
    if totals:
        frequency = totals._replace(count=1) if bucket else totals
        covered = int(frequency.edges(sales.first, sales.last)[-1])
        end = min(covered, today) if as_of is None and sales.first < today else as_of or covered
    else:
        covered = sales.last + 1
        end = as_of or (today if sales.first < today == sales.last else covered)  # Today's sales are still coming in.
        frequency = planned if planned and bucket in (None, planned.unit) else Frequency(bucket or "week", 1, end)
    edges = frequency.edges(sales.first, max(covered, end))
    # A first month that lacks less than a week is as good as whole.
    earliest = edges[0] if totals else sales.first - (6 if frequency.unit == "month" else 0)
    edges = edges[(edges >= earliest) & (edges <= max(covered, end))]
    return Calendar(frequency, edges, totals is not None), int(np.searchsorted(edges, end, side="right")) - 1


def exposure(calendar: Calendar, activity: Activity, buckets: int) -> np.ndarray:
    """Say how much of a usual bucket's trading each of the first buckets had: 0 if it was closed throughout."""
    edges = calendar.edges[: buckets + 1]
    frequency = calendar.frequency
    days = np.arange(edges[0], edges[-1])
    is_inside = (days >= activity.first) & (days <= activity.last)
    per_day = np.where(is_inside, activity.selling[np.clip(days - activity.first, 0, len(activity.lines) - 1)], 0)
    bucket = np.searchsorted(edges, days, side="right") - 1
    by_bucket = np.bincount(bucket, per_day, buckets)
    shares = np.diff(edges) / frequency.days if frequency.starts is not None else np.ones(buckets)
    if frequency.unit == "day" or not per_day.any():  # A closed day is then part of the week's pattern.
        is_busy = per_day.any() and np.median(per_day[per_day > 0]) >= _BUSY_DAY
        return np.where(is_busy & (edges[:-1] > activity.last), 0.0, shares)  # Unless the export has stopped.
    is_open = by_bucket > 0
    if not calendar.is_totals and np.median(per_day[per_day > 0]) >= _BUSY_DAY:
        weekday = days % 7
        counts = is_open[bucket]
        trades = np.bincount(weekday, counts & (per_day > 0), 7)
        is_regular = trades >= _REGULAR * np.bincount(weekday, counts, 7)
        weights = is_regular * np.bincount(weekday, per_day, 7) / np.maximum(trades, 1)
        open_weight = np.bincount(bucket, weights[weekday] * (per_day > 0), buckets)
        if open_weight.any():
            shares = np.where(
                open_weight > 0,
                open_weight / np.median(open_weight[open_weight > 0]),
                weights[weights > 0].min() / weights.sum(),
            )
    closures = np.count_nonzero(np.diff(is_open.astype(int), prepend=1) < 0)
    is_closed = ~is_open & (np.median(by_bucket) >= _BUSY_DAY) & (closures <= 1 + buckets / _BUCKETS_PER_CLOSURE)
    return np.where(is_closed, 0.0, np.where(is_open, shares, 1.0))
