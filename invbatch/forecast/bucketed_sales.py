"""Some items' sales, lined up by bucket."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from ..inputs.items.master import Master
from ..inputs.promotions.calendar import Promotions
from ..inputs.sales.calendar import MOST_BUCKETS, Activity, Calendar, exposure
from ..inputs.sales.partitions import SalesPartition
from ..spec.job import Job
from ..spec.units import DAYS
from . import buckets
from .cycles import Clock
from .history import History, Launches, cleaned, made_good, without_promotions
from .stockouts import Outages
from .uplifts import Effects, Regression, Spells, learn, spells_of

_LAUNCH_DAYS = 3  # Sales on so many days of an item's first bucket are a launch, not one rare order.
_LEAST_WAIT = 4  # Buckets before that.


@dataclass(frozen=True)
class BucketedSales:
    """Sales by bucket and by row of the master. `known_at` is the only way to a forecast."""

    master: Master
    calendar: Calendar
    sales: np.ndarray
    outages: Outages | None
    given: np.ndarray | None
    activity: Activity
    reported: np.ndarray | None  # By bucket and by the master's `site`: the share of its lines that the export has.
    first_days: np.ndarray  # Two rows, as `buckets.first_days` gives them.
    promotions: Promotions | None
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
            shares = exposure(self.calendar, self.activity.before(self.calendar.edges[now]).without_strays(), now)
            self._trading[now] = np.ascontiguousarray(shares[self.first_used(now) :], float)
        return self._trading[now]

    def known_at(self, now: int, rows: np.ndarray | slice, effects: Effects | None = None) -> History:
        """Return some items' history before a bucket, cleaned with nothing from that bucket on.

        Unless the shared `effects` of promotions are given, they are learned from these items.
        """
        first = self.first_used(now)
        pool = self.master.pool[rows]

        def used(table: np.ndarray, end: int | None = now) -> np.ndarray:
            return np.ascontiguousarray(table[first:end][:, rows])

        dated = np.searchsorted(self.calendar.edges, self.master.launch[rows], side="right") - 1 - first
        launch = np.where(np.isnan(self.master.launch[rows]), -1, np.maximum(dated, 0))
        sales = used(self.sales)
        days, share = self.first_days[:, rows]
        if len(busy := np.flatnonzero((launch < 0) & (days >= _LAUNCH_DAYS))):
            start = (sales[:, busy] > 0).argmax(axis=0)
            launch[busy] = np.where(start >= _LEAST_WAIT, start, -1)
        if first:
            launch = np.where(self.sales[:first][:, rows].max(axis=0) > 0, 0, launch)
        outages = None if self.outages is None else Outages(*map(used, self.outages))
        given = None if self.given is None else used(self.given, None)
        trading = self.trading(now)
        if not trading.all():  # Stray lines in a closed bucket.
            sales = sales * (trading[:, None] > 0)
        if self.reported is not None:
            reported = self.reported[first:now].take(self.master.site[rows], 1)
            # Lines that stand twice are halved, and what is missing was never a chance to sell.
            sales = sales / np.maximum(reported, 1.0)
            trading = trading[:, None] * np.minimum(reported, 1.0)
        sales, exposed = cleaned(sales, trading, Launches(launch, share), outages)
        network = self.master.network
        history = History(sales, exposed, pool, given, None, self.master.sku[rows], network and network.is_source[rows])
        if self.promotions is None:
            return history._replace(sales=made_good(sales, exposed, outages, self.clock.year))
        spells = self.spells(rows, slice(first, now + 1))
        shared = partial(learn, kinds=len(self.promotions.kinds), pools=self.master.pools)
        skus = Regression(sales, exposed, spells, history.sku, pool, self.clock)
        sales, exposed, uplifts = without_promotions(skus, outages, lambda sample: effects or shared(sample))
        return history._replace(sales=sales, exposure=exposed, uplifts=uplifts)

    def spells(self, rows: np.ndarray | slice, edges: slice) -> Spells:
        """Return some items' spells of promotions, between some of the calendar's edges and after the last."""
        assert self.promotions is not None
        return spells_of(self.promotions.of(rows), self.master.sku[rows], self.calendar.edges[edges])

    def evidence(self, dates: list[int], rows: np.ndarray) -> tuple[Any, ...]:
        """Return all that some items' forecasts at these rising buckets are made from."""
        end = dates[-1]
        master = self.master
        by_bucket = [self.sales[:end, rows], *(table[:end, rows] for table in self.outages or ())]
        by_row = [
            column[..., rows] for column in (self.first_days, master.launch, master.pool, master.site, master.sku)
        ]
        given = None if self.given is None else self.given[:, rows]
        reported = None if self.reported is None else self.reported[:end]
        promotions = self.promotions and (self.promotions.kinds, self.spells(rows, slice(end + 1)))
        calendar = self.calendar.edges[: end + 1], list(map(self.trading, dates)), master.pools
        return by_bucket, by_row, given, reported, promotions, calendar

    def days_ahead(self, now: int, count: int) -> np.ndarray:
        """Return the days from the start of a bucket to the end of each of `count` buckets from it on."""
        start = int(self.calendar.edges[now])
        edges = self.calendar.extended(start + round((count + 1) * self.clock.days))
        return edges[now + 1 : now + 1 + count].astype(np.int64) - start

    def of(self, rows: np.ndarray) -> "BucketedSales":
        """Return the sales of some rows."""
        outages = None if self.outages is None else Outages(*(table.take(rows, 1) for table in self.outages))
        given = None if self.given is None else self.given.take(rows, 1)
        sales = self.sales.take(rows, 1)
        first_days = self.first_days.take(rows, 1)
        return replace(
            self,
            master=self.master.of(rows),
            sales=sales,
            outages=outages,
            given=given,
            first_days=first_days,
            promotions=self.promotions and self.promotions.of(rows),
        )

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
    is_by_day = not calendar.is_totals and calendar.frequency.days > 1
    first_days = (
        np.array(buckets.first_days(partition.lines, sales, calendar.edges)) if is_by_day else np.ones((2, items))
    )
    return BucketedSales(
        partition.master,
        calendar,
        sales,
        outages,
        given,
        partition.activity,
        partition.reported,
        first_days,
        partition.promotions,
    )
