"""Sales and a master to an item table that `solve` can read."""

import datetime
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import polars as pl

from ..demand.days import date_of, day_number
from ..demand.forecast import Fit, fit, predict
from ..demand.ledger import Ledger, SalesInputs, open_ledger
from ..demand.shapes import shape_text
from ..run.options import Options
from ..spec.job import Job
from ..spec.wording import counted
from ..system.threads import Pool, thread_pool
from .rehearsal import Calibration, Rehearsal

_CHUNK_CELLS = 1 << 18  # Buckets x items that are forecast at once, so that their tables stay in the cache.
_FRESH_DAYS = 7  # An export that ends longer ago than this, and than its own bucket, is probably stale.


class Estimate(NamedTuple):
    items: pl.DataFrame
    mean: np.ndarray  # Per bucket.
    fitted: Fit
    calibration: Calibration


def estimate(
    inputs: SalesInputs, job: Job, as_of: datetime.date | None, options: Options
) -> tuple[pl.DataFrame, list[str]]:
    options.progress("Reading sales")
    with thread_pool(options.threads) as pool:
        ledger, now = open_ledger(inputs, job, as_of, False, pool)
        options.progress(f"Forecasting {counted(ledger.items, 'item')}")
        rehearsal, covers = (
            Rehearsal(ledger, options),
            ledger.in_buckets(ledger.master.lead_time + ledger.master.review_period),
        )
        found = estimate_at(ledger, now, covers, rehearsal, pool, _days_late(ledger, now, as_of))
    notices = [*ledger.notices, *_method(ledger, now, found, rehearsal), *_doubts(ledger, now, as_of)]
    return found.items, notices


def estimate_at(
    ledger: Ledger, now: int, covers: np.ndarray, rehearsal: Rehearsal, pool: Pool, days_late: int = 0
) -> Estimate:
    """From the buckets before `now`, for covers that begin some days into it."""
    fitted = fit(
        ledger.known_at(now, rehearsal.rows), covers[rehearsal.rows], ledger.master.pools, ledger.clock, covers.max()
    )
    calibration, size = rehearsal.calibrate(now, fitted, pool), max(_CHUNK_CELLS // now, 64)

    def forecast(rows: slice) -> pl.DataFrame:
        start = days_late / ledger.clock.days
        found = predict(fitted, ledger.known_at(now, rows), covers[rows], start)
        shapes = shape_text(found, start + covers[rows], ledger.days_ahead(now, found) - days_late)
        return pl.DataFrame({"mean": found.mean, "variance": found.variance * calibration.factor, "shape": shapes})

    found = pl.concat(pool.run(forecast, [(slice(first, first + size),) for first in range(0, ledger.items, size)]))
    mean = found["mean"].to_numpy()
    items = ledger.with_demand(mean, found["variance"].to_numpy(), found["shape"] if fitted.has_season else None)
    return Estimate(items, mean, fitted, calibration)


def _days_late(ledger: Ledger, now: int, as_of: datetime.date | None) -> int:
    """How far into the coming bucket orders are placed. Old sales with no date are followed from their end."""
    days = day_number(as_of or datetime.date.today()) - int(ledger.calendar.edges[now])
    return days if 0 <= days < ledger.days_ahead(now, None)[0] else 0


def _method(ledger: Ledger, now: int, found: Estimate, rehearsal: Rehearsal) -> Iterator[str]:
    unit, edges, fitted, first = (
        ledger.calendar.rhythm.name,
        ledger.calendar.edges,
        found.fitted,
        ledger.first_used(now),
    )
    yield f"Used {counted(now - first, unit)} from {date_of(edges[first])} to {date_of(edges[now] - 1)}."
    years = max(pool.years for pool in fitted.outlooks)
    kinds = ["by weekday"] * any(pool.has_weekdays for pool in fitted.outlooks)
    kinds += [f"over the year{', which has been seen only once' * (years < 1.25)}"] * (years > 0)
    kinds += ["of each item's own"] * bool(fitted.own_seasons)
    if kinds:
        yield f"Found a season {'; and '.join(kinds)}. It is in demand_shape."
    factor, buckets, promised, delivered = found.calibration
    if buckets:
        replayed = (
            f"Replayed the last {counted(buckets, unit)}: plans that promised {promised:.1%} delivered {delivered:.1%}"
        )
        yield f"{replayed}. demand_sd is {factor**0.5:.2f} times the forecast's error."
    elif rehearsal.problem:
        yield f"demand_sd could not be tried against the job's service. {rehearsal.problem.splitlines()[0]}"


def _doubts(ledger: Ledger, now: int, as_of: datetime.date | None) -> Iterator[str]:
    unit, edges, first = ledger.calendar.rhythm.name, ledger.calendar.edges, ledger.first_used(now)
    if closed := np.count_nonzero(ledger.trading(now) == 0):
        yield f"Took {counted(closed, unit)} with no sales at all as closed, not as zero demand."
    by_bucket = np.maximum(ledger.bucket_totals()[first:now], 0)
    gaps = np.diff(np.flatnonzero(np.r_[True, by_bucket > 0, True])) - 1
    if gaps.max() >= max(8, len(by_bucket) / 4):
        yield f"Nothing sold for {counted(gaps.max(), unit)} in a row. Is a date wrong, or the export out of date?"
    elif len(gaps) > 4 and gaps[1] > 0 and (gaps[1:-1] == gaps[1]).all():
        yield f"Sales fall every {gaps[1] + 1} {unit}s. If they are totals for that span, demand_sd is too high."
    if as_of is None and len(by_bucket) > 5 and 0 < by_bucket[-1] < 0.5 * by_bucket[:-1].min():
        latest = date_of(edges[now - 1])
        yield f"The last {unit} sold far less than any other. If it is part-finished, pass --as-of {latest}."
    if not ledger.master.lead_time.any():
        yield f"With no lead_time, errors were measured over one {unit}. Give it to measure them over the right span."
