"""Sales and a master to an item table that `solve` can read."""

import datetime
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from ..engine.arrays import factorise
from ..items.labels import as_labels
from ..spec.checks import check_choice
from ..spec.errors import InputError
from ..spec.job import Job
from ..spec.units import conversion
from ..spec.wording import counted
from ..system.threads import thread_pool
from . import buckets
from .forecast import Forecast, History, forecast
from .master import Master, read_master
from .sales import Lines, date_of, day_number, read_lines

_LEAST_BUCKETS = 2


@dataclass(frozen=True)
class Ledger:
    """All the sales, by bucket and by row of the master. `known_at` is the only way to a forecast."""

    job: Job
    master: Master
    calendar: buckets.Calendar
    sales: np.ndarray
    lines_per_day: np.ndarray
    given: np.ndarray | None
    notices: list[str]

    def known_at(self, now: int) -> History:
        """The history before a bucket, cleaned with nothing from that bucket on."""
        edges, first = self.calendar.edges, max(now - buckets.MOST_BUCKETS[self.calendar.unit], 0)
        launch = np.full(self.sales.shape[1], -1)
        if self.master.launch is not None:
            dated = np.searchsorted(edges, self.master.launch, side="right") - 1 - first
            launch = np.where(np.isnan(self.master.launch), -1, np.maximum(dated, 0))
        if first:
            launch = np.where(self.sales[:first].max(axis=0) > 0, 0, launch)
        exposure = buckets.exposure(self.lines_per_day, edges[: now + 1])[first:]
        given = None if self.given is None else self.given[first:]
        return History(buckets.net_of_returns(self.sales[first:now]), exposure, launch, given)

    def in_buckets(self, times: np.ndarray) -> np.ndarray:
        return times * conversion(1, self.job.period, self.calendar.unit)

    def items(self, found: Forecast) -> pl.DataFrame:
        """With demand under the header and in the unit that the job expects."""
        job, unit = self.job, self.calendar.unit
        demand_unit = job.units.get("demand", job.period)
        demand = found.mean * conversion(-1, unit, demand_unit)
        deviation = np.sqrt(found.variance) * conversion(-0.5, unit, job.units.get("demand_sd", demand_unit))
        columns = {
            "demand": np.where(found.mean > 1e-9, demand, 0.0),
            "demand_sd": np.where(found.mean > 1e-9, deviation, 0.0),
        }
        return self.master.frame.with_columns(
            pl.Series(job.columns.get(name, name), own) for name, own in columns.items()
        )


class SalesInputs(NamedTuple):
    sales: Any
    master: Any = None
    forecast: Any = None
    bucket: str | None = None


def open_ledger(inputs: SalesInputs, job: Job, anchor: datetime.date | None, with_future: bool) -> tuple[Ledger, int]:
    """The ledger, and how many of its buckets end by `anchor`."""
    if inputs.bucket is not None:
        check_choice("bucket", inputs.bucket, buckets.MOST_BUCKETS)
    lines = read_lines(inputs.sales, job)
    tomorrow = datetime.date.today() + datetime.timedelta(1)
    if anchor is not None and not with_future:
        lines = _before(lines, anchor)
    elif lines.day.min() < day_number(tomorrow) <= lines.day.max():
        lines.notices.append(f"Left out the sales dated after today, up to {date_of(lines.day.max())}.")
        lines = _before(lines, tomorrow)
    if lines.quantity.max() <= 0 and lines.quantity.any():
        raise InputError("No quantity in the sales is above 0. Sales must be positive, and returns negative.")
    planned = None if inputs.forecast is None else read_lines(inputs.forecast, job, "forecast")
    calendar, now = buckets.calendar_for(lines, inputs.bucket, anchor, planned)
    if now < _LEAST_BUCKETS:
        raise InputError(
            f"The sales must cover at least {_LEAST_BUCKETS} whole {calendar.unit}s, and cover {max(now, 0)}."
        )
    master = read_master(inputs.master, lines.keys, job)
    notices = [*lines.notices, *master.notices]
    if not with_future and calendar.edges[now] <= lines.day.max():
        notices.append(f"Left out the part-finished {calendar.unit} from {date_of(calendar.edges[now])}.")
    sales = buckets.totals(lines, calendar.edges, lines.keys.height)
    if inputs.master is not None:
        sales = sales[:, master.sold_as] * (master.sold_as >= 0)
    given = None if planned is None else _given(planned, lines.keys, master, calendar, notices)
    return Ledger(job, master, calendar, sales, buckets.lines_per_day(lines, calendar.edges), given, notices), now


def estimate(
    inputs: SalesInputs, job: Job, as_of: datetime.date | None, threads: int | None
) -> tuple[pl.DataFrame, list[str]]:
    ledger, now = open_ledger(inputs, job, as_of, with_future=False)
    history, (unit, edges) = ledger.known_at(now), ledger.calendar
    with thread_pool(threads) as pool:
        found = forecast(history, ledger.in_buckets(ledger.master.lead_time + ledger.master.review_period), pool)
    notices, used = ledger.notices, len(history.sales)
    memory = f"a half-life of {found.half_life:g} {unit}s" if found.half_life < 1e3 else "equal weights"
    notices.append(
        f"Used {counted(used, unit)} from {date_of(edges[now - used])} to {date_of(edges[now] - 1)}, with {memory}."
    )
    if closed := np.count_nonzero(history.exposure == 0):
        notices.append(f"Took {counted(closed, unit)} with no sales at all as closed, not as zero demand.")
    by_bucket = history.sales.sum(axis=1)
    gaps = np.diff(np.flatnonzero(np.r_[True, by_bucket > 0, True])) - 1
    if gaps.max() >= max(8, used / 4):
        notices.append(
            f"Nothing sold for {counted(gaps.max(), unit)} in a row. Is a date wrong, or the export out of date?"
        )
    elif len(gaps) > 4 and gaps[1] > 0 and (gaps[1:-1] == gaps[1]).all():
        notices.append(
            f"Sales fall every {gaps[1] + 1} {unit}s. If they are totals for that span, demand_sd is too high."
        )
    if as_of is None and used > 5 and 0 < by_bucket[-1] < 0.5 * by_bucket[:-1].min():
        notices.append(
            f"The last {unit} sold far less than any other."
            f" If it is part-finished, pass --as-of {date_of(edges[now - 1])}."
        )
    if not ledger.master.lead_time.any():
        notices.append(
            f"With no lead_time, errors were measured over one {unit}. Give it to measure them over the right span."
        )
    return ledger.items(found), notices


def _before(lines: Lines, date: datetime.date) -> Lines:
    """Without the later lines, or the items that only they name."""
    lines = lines.where(lines.day < day_number(date))
    if not len(lines.day):
        raise InputError(f"There are no sales before {date}.")
    item, firsts = factorise(lines.item.astype(np.int64))
    return lines._replace(keys=lines.keys[lines.item[firsts]], item=item)


def _given(
    planned: Lines, sold: pl.DataFrame, master: Master, calendar: buckets.Calendar, notices: list[str]
) -> np.ndarray:
    """The user's forecasts by bucket and row of the master, and NaN outside the dates that they cover."""
    if planned.keys.columns != sold.columns:
        raise InputError(f"The forecast has the keys {planned.keys.columns}, and the sales have {sold.columns}.")
    edges = buckets.extended(calendar, int(planned.day.max()))
    given = buckets.totals(planned, edges, planned.keys.height)
    is_covered = buckets.totals(planned._replace(quantity=np.ones(len(planned.day))), edges, planned.keys.height) > 0
    inside = np.maximum.accumulate(is_covered) & np.maximum.accumulate(is_covered[::-1])[::-1]
    left, right = (pl.DataFrame(list(map(as_labels, keys))) for keys in (sold, planned.keys))
    place = (
        left.join(right.with_row_index("\0"), on=sold.columns, how="left", maintain_order="left")["\0"]
        .cast(pl.Int64)
        .fill_null(-1)
        .to_numpy()
    )
    place = np.where(master.sold_as >= 0, place[master.sold_as], -1)
    if lacking := np.count_nonzero(place < 0):
        notices.append(
            f"Forecast {counted(lacking, 'item')} from sales alone: they have no forecast, or no sales to match it to."
        )
    if not inside[: len(calendar.edges) - 1].any():
        notices.append(
            "The forecast has no past dates, so its error is unknown; the error of invbatch's own forecast stands in."
        )
    return np.where(inside[:, place] & (place >= 0), given[:, place], np.nan)
