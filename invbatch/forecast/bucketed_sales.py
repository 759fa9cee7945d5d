"""Some items' sales, lined up by bucket."""

from dataclasses import dataclass, field, replace

import numpy as np

from ..inputs.items.master import Master
from ..inputs.sales.calendar import MOST_BUCKETS, Activity, Calendar, exposure
from ..inputs.sales.partitions import SalesPartition
from ..spec.job import Job
from ..spec.units import DAYS
from . import buckets
from .cycles import Clock
from .history import History, cleaned
from .stockouts import Outages


@dataclass(frozen=True)
class BucketedSales:
    """Sales by bucket and by row of the master. `known_at` is the only way to a forecast."""

    master: Master
    calendar: Calendar
    sales: np.ndarray
    outages: Outages | None
    given: np.ndarray | None
    activity: Activity
    _trading: dict[int, np.ndarray] = field(default_factory=dict, init=False, repr=False)

    @property
    def job(self) -> Job:
        return self.master.job

    @property
    def items(self) -> int:
        return self.sales.shape[1]

    @property
    def clock(self) -> Clock:
        return Clock(self.calendar.frequency.days)

    def first_used(self, now: int) -> int:
        """Return the first bucket that a forecast made at bucket `now` uses."""
        return max(now - MOST_BUCKETS[self.calendar.frequency.unit], 0)

    def trading(self, now: int) -> np.ndarray:
        """Return how much of a usual bucket's trading each used bucket before `now` had."""
        if now not in self._trading:
            shares = exposure(self.calendar, self.activity.before(self.calendar.edges[now]), now)
            self._trading[now] = np.ascontiguousarray(shares[self.first_used(now) :], float)
        return self._trading[now]

    def known_at(self, now: int, rows: np.ndarray | slice) -> History:
        """Return some items' history before a bucket, cleaned with nothing from that bucket on."""
        first = self.first_used(now)
        pool = self.master.pool[rows]

        def used(table: np.ndarray, end: int | None = now) -> np.ndarray:
            return np.ascontiguousarray(table[first:end][:, rows])

        dated = np.searchsorted(self.calendar.edges, self.master.launch[rows], side="right") - 1 - first
        launch = np.where(np.isnan(self.master.launch[rows]), -1, np.maximum(dated, 0))
        if first:
            launch = np.where(self.sales[:first][:, rows].max(axis=0) > 0, 0, launch)
        outages = None if self.outages is None else Outages(*map(used, self.outages))
        given = None if self.given is None else used(self.given, None)
        return History(*cleaned(used(self.sales), self.trading(now), launch, outages), pool, given)

    def days_ahead(self, now: int, count: int) -> np.ndarray:
        """Return the days from the start of a bucket to the end of each of `count` buckets from it on."""
        start = int(self.calendar.edges[now])
        edges = self.calendar.extended(start + round((count + 1) * self.clock.days))
        return edges[now + 1 : now + 1 + count].astype(np.int64) - start

    def of(self, rows: np.ndarray) -> "BucketedSales":
        """Return the sales of some rows."""
        outages = None if self.outages is None else Outages(*(table.take(rows, 1) for table in self.outages))
        given = None if self.given is None else self.given.take(rows, 1)
        return replace(self, master=self.master.of(rows), sales=self.sales.take(rows, 1), outages=outages, given=given)

    def buckets_in(self, unit: str) -> float:
        """Return how many buckets a day, week, month or year has."""
        return DAYS[unit] / self.calendar.frequency.days

    def in_buckets(self, times: np.ndarray) -> np.ndarray:
        """Convert times from the job's period to buckets."""
        return times * self.buckets_in(self.job.period)

    def covers(self) -> np.ndarray:
        """Return each row's lead time plus review, in buckets."""
        return self.in_buckets(self.master.lead_time + self.master.review_period)


def bucketed(partition: SalesPartition) -> BucketedSales:
    """Add up a partition's lines, and the user's forecasts, by bucket."""
    items = len(partition.master.pool)
    calendar = partition.calendar
    sales = buckets.totals(partition.lines, items, calendar.edges)
    outages = buckets.outages(partition.lines, items, calendar, partition.activity)
    given = partition.planned and buckets.given_forecasts(partition.planned, items, partition.planned_edges)
    return BucketedSales(partition.master, calendar, sales, outages, given, partition.activity)
