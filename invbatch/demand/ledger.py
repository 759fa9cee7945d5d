"""Sales and a master, lined up by item and bucket."""

import datetime
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from ..spec.checks import check_choice
from ..spec.errors import InputError
from ..spec.job import Job
from ..spec.units import DAYS
from ..spec.wording import counted
from ..system.threads import Pool
from . import buckets
from .calendar import BUCKETS, Activity, Calendar, calendar_for, exposure
from .cycles import Clock
from .days import date_of, day_number
from .forecast import Forecast
from .given import given_forecasts
from .history import History, cleaned
from .lines import Sales, read_sales
from .master import Master, read_master
from .stockouts import Outages

_LEAST_BUCKETS = 2
_SAMPLE, _POOL_SAMPLE, _MOST_OVERSAMPLING = 4000, 200, 5  # Items; more would hardly move a pooled fit.
_GOLDEN = (5**0.5 - 1) / 2  # Its multiples fall in with no order that rows may have.


class SalesInputs(NamedTuple):
    sales: Any
    master: Any = None
    forecast: Any = None
    bucket: str | None = None


@dataclass(frozen=True)
class Ledger:
    """All the sales, by bucket and by row of the master. `known_at` is the only way to a forecast."""

    job: Job
    master: Master
    calendar: Calendar
    sales: np.ndarray
    outages: Outages | None
    given: np.ndarray | None
    activity: Activity
    notices: list[str]

    @property
    def items(self) -> int:
        return self.sales.shape[1]

    @property
    def clock(self) -> Clock:
        return Clock(self.calendar.rhythm.days)

    def first_used(self, now: int) -> int:
        return max(now - buckets.MOST_BUCKETS[self.calendar.rhythm.unit], 0)

    def trading(self, now: int) -> np.ndarray:
        return exposure(self.calendar, self.activity.before(self.calendar.edges[now]), now)[self.first_used(now) :]

    def bucket_totals(self) -> np.ndarray:
        return self.sales.sum(axis=1)

    def known_at(self, now: int, rows: np.ndarray | slice) -> History:
        """Some items' history before a bucket, cleaned with nothing from that bucket on."""
        first, pool = self.first_used(now), self.master.pool[rows]

        def used(table: np.ndarray, end: int | None = now) -> np.ndarray:
            return np.ascontiguousarray(table[first:end][:, rows])

        dated = np.searchsorted(self.calendar.edges, self.master.launch[rows], side="right") - 1 - first
        launch = np.where(np.isnan(self.master.launch[rows]), -1, np.maximum(dated, 0))
        if first:
            launch = np.where(self.sales[:first][:, rows].max(axis=0) > 0, 0, launch)
        outages = None if self.outages is None else Outages(*map(used, self.outages))
        given = None if self.given is None else used(self.given, None)
        return History(*cleaned(used(self.sales), self.trading(now), launch, outages), pool, given)

    def sample(self) -> np.ndarray:
        """The rows that pooled fits are made from: spread evenly, with enough of every pool."""
        pool = self.master.pool
        least = min(_POOL_SAMPLE, _SAMPLE * _MOST_OVERSAMPLING / self.master.pools) / np.bincount(pool)[pool]
        return np.flatnonzero(np.arange(self.items) * _GOLDEN % 1 < np.maximum(_SAMPLE / self.items, least))

    def days_ahead(self, now: int, found: Forecast | None) -> np.ndarray:
        """From the start of a bucket to the end of it, and of each later one that a forecast's shape has."""
        count, start = 1 if found is None or found.shape is None else len(found.shape), int(self.calendar.edges[now])
        return (
            self.calendar.extended(start + round((count + 1) * self.clock.days))[now + 1 : now + 1 + count].astype(
                np.int64
            )
            - start
        )

    def of(self, rows: np.ndarray) -> "Ledger":
        outages = None if self.outages is None else Outages(*(table.take(rows, 1) for table in self.outages))
        given = None if self.given is None else self.given.take(rows, 1)
        return replace(self, master=self.master.of(rows), sales=self.sales.take(rows, 1), outages=outages, given=given)

    def buckets_in(self, unit: str) -> float:
        return DAYS[unit] / self.calendar.rhythm.days

    def in_buckets(self, times: np.ndarray) -> np.ndarray:
        return times * self.buckets_in(self.job.period)

    def with_demand(self, mean: np.ndarray, variance: np.ndarray, shapes: pl.Series | None) -> pl.DataFrame:
        """The master, with demand under the headers and in the units that the job expects."""
        job = self.job
        demand_unit = job.units.get("demand", job.period)
        columns = {
            "demand": pl.Series(mean * self.buckets_in(demand_unit)),
            "demand_sd": pl.Series(np.sqrt(variance * self.buckets_in(job.units.get("demand_sd", demand_unit)))),
        }
        if shapes is not None or "demand_shape" in job.columns:
            columns["demand_shape"] = pl.Series([None] * len(mean), dtype=pl.String) if shapes is None else shapes
        return self.master.frame.with_columns(
            column.alias(job.columns.get(name, name)) for name, column in columns.items()
        )


def open_ledger(
    inputs: SalesInputs, job: Job, as_of: datetime.date | None, with_future: bool, pool: Pool
) -> tuple[Ledger, int]:
    """The ledger, and how many of its buckets end by `as_of`."""
    if inputs.bucket is not None:
        check_choice("bucket", inputs.bucket, BUCKETS)
    today = datetime.date.today()
    latest = today if with_future else as_of or today
    sales = _until(read_sales(inputs.sales, job, latest, pool), None if with_future else as_of, day_number(today))
    planned = None if inputs.forecast is None else read_sales(inputs.forecast, job, latest, pool, "forecast")
    activity = sales.activity()
    calendar, now = calendar_for(
        activity, inputs.bucket, day_number(as_of) if as_of else None, day_number(today), planned and planned.activity()
    )
    if now < _LEAST_BUCKETS:
        whole = f"{_LEAST_BUCKETS} whole {calendar.rhythm.name}s"
        raise InputError(f"The sales must cover at least {whole}, and cover {max(now, 0)}.")
    master = read_master(inputs.master, sales.keys, job)
    notices = [*sales.notices, *(planned.notices if planned else ()), *master.notices]
    if not with_future and calendar.edges[now] <= activity.last:
        is_today = not calendar.is_totals and calendar.edges[now] == day_number(today)
        unfinished = "day" if is_today else calendar.rhythm.name
        notices.append(f"Left out the part-finished {unfinished} from {date_of(calendar.edges[now])}.")
    if calendar.is_totals and (strays := np.count_nonzero(activity.lines) - len(calendar.edges) + 1) > 0:
        notices.append(
            f"The sales are totals per {calendar.rhythm.name}. Added {counted(strays, 'date')} between to theirs."
        )

    def by_master(table: np.ndarray) -> np.ndarray:
        return table if inputs.master is None else table.take(master.sold_as, 1) * (master.sold_as >= 0)

    totals, outages = by_master(buckets.totals(sales, calendar.edges)), buckets.outages(sales, calendar, activity)
    outages = None if outages is None else Outages(*map(by_master, outages))
    given = None if planned is None else given_forecasts(planned, sales.keys, master, calendar, notices)
    return Ledger(job, master, calendar, totals, outages, given, activity, notices), now


def _until(sales: Sales, as_of: datetime.date | None, today: int) -> Sales:
    if as_of is not None:
        return sales.before(day_number(as_of))
    if sales.day.min() <= today < sales.day.max():
        sales.notices.append(f"Left out the sales dated after today, up to {date_of(sales.day.max())}.")
        return sales.before(today + 1)
    return sales
