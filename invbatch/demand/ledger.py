"""Sales and a master, lined up by item and bucket."""

import datetime
from dataclasses import dataclass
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
from .days import date_of, day_number
from .forecast import Forecast, History
from .given import given_forecasts
from .lines import Sales, read_sales
from .master import Master, read_master

_LEAST_BUCKETS = 2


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
    activity: Activity
    given: np.ndarray | None
    notices: list[str]

    def known_at(self, now: int) -> History:
        """The history before a bucket, cleaned with nothing from that bucket on."""
        edges, first = self.calendar.edges, max(now - buckets.MOST_BUCKETS[self.calendar.rhythm.unit], 0)
        launch = np.full(self.sales.shape[1], -1)
        if self.master.launch is not None:
            dated = np.searchsorted(edges, self.master.launch, side="right") - 1 - first
            launch = np.where(np.isnan(self.master.launch), -1, np.maximum(dated, 0))
        if first:
            launch = np.where(self.sales[:first].max(axis=0) > 0, 0, launch)
        trading = exposure(self.calendar, self.activity.before(edges[now]), now)[first:]
        given = None if self.given is None else self.given[first:]
        return History(buckets.net_of_returns(self.sales[first:now]), trading, launch, given)

    def buckets_in(self, unit: str) -> float:
        return DAYS[unit] / self.calendar.rhythm.days

    def in_buckets(self, times: np.ndarray) -> np.ndarray:
        return times * self.buckets_in(self.job.period)

    def items(self, found: Forecast) -> pl.DataFrame:
        """With demand under the header and in the unit that the job expects."""
        job = self.job
        demand_unit = job.units.get("demand", job.period)
        demand = found.mean * self.buckets_in(demand_unit)
        deviation = np.sqrt(found.variance * self.buckets_in(job.units.get("demand_sd", demand_unit)))
        columns = {"demand": demand, "demand_sd": deviation}
        return self.master.frame.with_columns(
            pl.Series(job.columns.get(name, name), np.where(found.mean > 1e-9, values, 0.0))
            for name, values in columns.items()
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
    totals = buckets.totals(sales, calendar.edges)
    if inputs.master is not None:
        totals = totals[:, master.sold_as] * (master.sold_as >= 0)
    given = None if planned is None else given_forecasts(planned, sales.keys, master, calendar, notices)
    return Ledger(job, master, calendar, totals, activity, given, notices), now


def _until(sales: Sales, as_of: datetime.date | None, today: int) -> Sales:
    if as_of is not None:
        return sales.before(day_number(as_of))
    if sales.day.min() <= today < sales.day.max():
        sales.notices.append(f"Left out the sales dated after today, up to {date_of(sales.day.max())}.")
        return sales.before(today + 1)
    return sales
