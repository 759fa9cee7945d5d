"""Sales and a master to an item table that `solve` can read."""

import datetime
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from invbatch_kernels.native import Recipe

from ..demand.book import Book, Page, SalesInputs, open_book
from ..demand.forecast import Fit, Forecast, fit, predict
from ..demand.ledger import Ledger
from ..demand.master import Master
from ..demand.shapes import shape_text
from ..models import MODELS
from ..run.compiling import FOR_SALES, compile_ahead, kernels_of
from ..run.options import Options
from ..spec.job import Job
from ..spec.wording import counted
from ..system.threads import Pool
from ..system.workspace import Workspace, workspace
from ..tables.days import date_of, day_number
from ..tables.table import ROW, Frame, Request, Segment, Source, Table, exactly
from .rehearsal import REPLAYED, Calibration, Rehearsal

_CHUNK_CELLS = 1 << 17  # Buckets x items that are forecast at once, so that their tables stay in the cache.
_ROW_BYTES = 450  # Of the master, and its estimates.
_FRESH_DAYS = 4  # A long weekend. Sales that ended longer ago, and twice as long as they ever pause, are stale.


class Lesson(NamedTuple):
    """What a sample teaches about all the items, from the buckets before `now`."""

    now: int
    days_late: int  # How far into that bucket the covers begin.
    fitted: Fit
    calibration: Calibration

    def forecast(self, ledger: Ledger, rows: slice, covers: np.ndarray) -> Forecast:
        found = predict(self.fitted, ledger.known_at(self.now, rows), covers[rows], self.days_late / ledger.clock.days)
        return found._replace(variance=found.variance * self.calibration.factor)


class Estimated(NamedTuple):
    """The master with each item's demand, in parts that may be on disk."""

    parts: list[Segment]
    book: Book
    lesson: Lesson
    notices: list[str]

    def table(self) -> pl.LazyFrame:
        return pl.concat(part.frame.lazy() for part in self.parts).drop(ROW)

    def source(self) -> Source:
        return source_of(self.parts, self.book.master)


def kernels_for_sales(job: Job) -> list[Recipe]:
    return [*kernels_of(REPLAYED, job), *FOR_SALES, ("rounding",)] if MODELS[job.model].is_uncertain else FOR_SALES


@contextmanager
def estimated(
    inputs: SalesInputs, job: Job, as_of: datetime.date | None, options: Options, is_tonight: bool = False
) -> Iterator[Estimated]:
    """With `is_tonight`, sales that ended long before today get a notice."""
    compile_ahead(kernels_for_sales(job), options)
    options.progress("Reading sales")
    with workspace(options.threads, options.memory, options.client, options.progress) as work:
        book, now = open_book(inputs, job, as_of, False, work)
        options.progress("Fitting the forecast")
        sample, master = book.ledger(book.master.sample()), book.master
        rehearsal, longest = (
            Rehearsal(sample, np.arange(sample.items), options),
            sample.in_buckets(master.lead_time + master.review_period).max(),
        )
        lesson = learn(rehearsal, now, sample.covers(), longest, work.pool, _days_late(sample, now, as_of))
        work.expect(book.items * _ROW_BYTES)
        parts = list(_parts(book, lesson, work, options))
        notices = [*work.notices, *book.notices, *_method(sample, lesson, rehearsal), *_doubts(sample, now, as_of)]
        notices += _staleness(sample, as_of or datetime.date.today()) if as_of or is_tonight else ()
        yield Estimated(parts, book, lesson, notices)


def estimate(
    inputs: SalesInputs, job: Job, as_of: datetime.date | None, options: Options
) -> tuple[pl.DataFrame, list[str]]:
    with estimated(inputs, job, as_of, options) as found:
        return found.table().collect(), found.notices


def learn(rehearsal: Rehearsal, now: int, covers: np.ndarray, longest: float, pool: Pool, days_late: int = 0) -> Lesson:
    """`covers` are those of the rehearsal's rows, and no other item's passes the `longest`."""
    ledger = rehearsal.ledger
    fitted = fit(ledger.known_at(now, rehearsal.rows), covers, ledger.master.pools, ledger.clock, longest)
    return Lesson(now, days_late, fitted, rehearsal.calibrate(now, fitted, pool))


def demand_of(ledger: Ledger, lesson: Lesson, covers: np.ndarray, pool: Pool) -> pl.DataFrame:
    """Under the headers and in the units that the job expects."""
    job, size = ledger.job, max(_CHUNK_CELLS // lesson.now, 64)
    unit, has_shape = job.units.get("demand", job.period), lesson.fitted.has_season or "demand_shape" in job.columns

    def chunk(rows: slice) -> pl.DataFrame:
        found, start = lesson.forecast(ledger, rows, covers), lesson.days_late / ledger.clock.days
        columns: dict[str, Any] = {
            "demand": found.mean * ledger.buckets_in(unit),
            "demand_sd": np.sqrt(found.variance * ledger.buckets_in(job.units.get("demand_sd", unit))),
        }
        if has_shape:
            columns["demand_shape"] = shape_text(
                found, start + covers[rows], ledger.days_ahead(lesson.now, found) - lesson.days_late
            )
        return pl.DataFrame({job.columns.get(name, name): column for name, column in columns.items()})

    return pl.concat(
        pool.run(chunk, [(slice(first, first + size),) for first in range(0, ledger.items, size)]), rechunk=True
    )


def _page_demand(task: tuple[slice, Page], lesson: Lesson) -> tuple[slice, pl.DataFrame]:
    rows, ledger = task[0], task[1].ledger()
    return rows, demand_of(ledger, lesson, ledger.covers(), Pool(1))


def _parts(book: Book, lesson: Lesson, work: Workspace, options: Options) -> Iterator[Segment]:
    for rows, demand in work.in_waves(_page_demand, book.pages(), lesson):
        options.progress(f"Forecasting item {rows.start + 1:,} of {book.items:,}")
        frame: Frame = book.master.frame[rows].with_columns(demand)
        if work.scratch and work.client is None:  # A worker could not read the driver's scratch.
            path = Path(work.scratch, f"items-{rows.start}.parquet")
            frame.lazy().sink_parquet(path, compression="uncompressed", statistics=False)
            frame = pl.scan_parquet(path, glob=False)
        yield Segment(book.master.origin.name, frame, demand.height)


def source_of(parts: Sequence[Segment], master: Master) -> Source:
    """For `solve`, whose messages then name the master's own file and rows."""
    origin, headers = master.origin, {name: name for name in parts[0].frame.collect_schema() if name != ROW}

    def load(request: Request) -> Table:
        columns = [*request.columns, ROW]
        frames = (
            part.frame[columns] if isinstance(part.frame, pl.DataFrame) else part.frame.select(exactly(columns))
            for part in parts
        )
        return Table([part._replace(frame=frame) for part, frame in zip(parts, frames, strict=True)], origin.files)

    return Source(
        origin.name, headers, sum(part.rows for part in parts), load, decimal=origin.decimal, files=origin.paths
    )


def _days_late(ledger: Ledger, now: int, as_of: datetime.date | None) -> int:
    """How far into the coming bucket orders are placed. Old sales with no date are followed from their end."""
    days = day_number(as_of or datetime.date.today()) - int(ledger.calendar.edges[now])
    return days if 0 <= days < ledger.days_ahead(now, None)[0] else 0


def _method(ledger: Ledger, lesson: Lesson, rehearsal: Rehearsal) -> Iterator[str]:
    unit, edges, now, fitted = ledger.calendar.rhythm.name, ledger.calendar.edges, lesson.now, lesson.fitted
    first = ledger.first_used(now)
    yield f"Used {counted(now - first, unit)} from {date_of(edges[first])} to {date_of(edges[now] - 1)}."
    years = max(pool.years for pool in fitted.outlooks)
    kinds = ["by weekday"] * any(pool.has_weekdays for pool in fitted.outlooks)
    kinds += [f"over the year{', which has been seen only once' * (years < 1.25)}"] * (years > 0)
    kinds += ["of each item's own"] * bool(fitted.own_seasons)
    if kinds:
        yield f"Found a season {'; and '.join(kinds)}. It is in demand_shape."
    factor, buckets, promised, delivered = lesson.calibration
    if buckets:
        yield (
            f"Replayed {counted(buckets, f'recent {unit}')}: plans that promised {promised:.1%} delivered"
            f" {delivered:.1%}. demand_sd is {factor**0.5:.2f} times the forecast's error."
        )
    elif rehearsal.problem:
        yield f"demand_sd could not be tried against the job's service. {rehearsal.problem.splitlines()[0]}"


def _doubts(ledger: Ledger, now: int, as_of: datetime.date | None) -> Iterator[str]:
    unit, edges, first = ledger.calendar.rhythm.name, ledger.calendar.edges, ledger.first_used(now)
    if closed := np.count_nonzero(ledger.trading(now) == 0):
        yield f"Took {counted(closed, unit)} with no sales at all as closed, not as zero demand."
    sold_before = np.append(0, np.cumsum(ledger.activity.sold))
    by_bucket = np.maximum(np.diff(sold_before.take(edges[first : now + 1] - ledger.activity.first, mode="clip")), 0)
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


def _staleness(ledger: Ledger, today: datetime.date) -> list[str]:
    calendar, activity = ledger.calendar, ledger.activity
    end, usual = activity.last + 1, 2 * np.quantile(np.diff(np.flatnonzero(activity.lines), prepend=0), 0.95)
    if calendar.is_totals:  # Only a whole period can be missed.
        end, usual = int(calendar.rhythm.edges(activity.first, activity.last)[-1]), calendar.rhythm.days - 1
    if day_number(today) - end <= max(_FRESH_DAYS, usual):
        return []
    ended = f"The sales end on {date_of(end - 1)}, {counted(day_number(today) - end + 1, 'day')} before {today}"
    return [f"{ended}, so the export is probably stale."]
