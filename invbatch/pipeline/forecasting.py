"""The Forecast stage: fit a model to a sample of the sales, calibrate it, and give every item its demand path."""

import datetime
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from ..forecast.bucketed_sales import BucketedSales, bucketed
from ..forecast.findings import conclusions, finding_notices
from ..forecast.fitting import fit
from ..forecast.notices import doubts, method_notices, promotion_notices, staleness
from ..forecast.paths import FittedModel, chunks_of, needless_columns
from ..inputs.items.demand_path import SHAPES, shape_text
from ..inputs.items.master import Master
from ..inputs.items.partitions import INPUT_ROW, Items
from ..inputs.sales.partitions import SalesHistory, SalesInputs, SalesPartition
from ..models import MODELS
from ..simulation.calibration import Calibrator
from ..spec.job import Job
from ..spec.options import Options
from ..system.threads import ThreadPool
from ..system.workspace import Workspace, workspace
from ..tables.days import day_number
from ..tables.table import ROW, Frame, Request, Segment, Source, Table, exactly
from .planning import plan_in_memory
from .reading import Inputs, Tables, read_items, read_sales_history

_ROW_BYTES = 450  # Of the master, and its estimates.
_MERGED_ROWS = 1 << 17  # Put back in order at once.
_GROUP_ROWS = 1 << 13  # In a scratch file, so that a slice of it is quick to read.


class Estimate(NamedTuple):
    """The master with each item's demand path, in parts that may be on disk."""

    parts: list[Segment]
    history: SalesHistory
    model: FittedModel
    notices: list[str]
    opened: list[Any]  # The files and tables that were read.
    calibration: dict[str, Any]  # For the summary to keep.

    def table(self) -> pl.LazyFrame:
        """Return the items as a user gets them, with any season as text."""
        table = pl.concat(part.frame.lazy() for part in self.parts).drop(ROW)
        headers = [self.history.master.job.columns.get(name, name) for name in SHAPES]
        shapes = exactly([header for header in headers if header in table.collect_schema()])
        return table.with_columns(shape.map_batches(shape_text, pl.String, is_elementwise=True) for shape in shapes)


class Demand(NamedTuple):
    """What the Forecast stage hands on."""

    items: Items  # Their columns hold each row's demand path.
    estimate: Estimate | None  # None if the user gave the demand.


def forecast(
    tables: Tables, inputs: Inputs, options: Options, work: Workspace, calibration: Mapping[str, Any] | None = None
) -> Demand:
    """Return a night's items with their demand, which is estimated if there are sales.

    An earlier night's `calibration` is used if it would come out the same tonight.
    """
    if isinstance(tables.items, Items):
        return Demand(tables.items, None)
    history = tables.items
    found = estimate_demand(history, inputs.as_of, options, work, inputs.today, calibration)
    source = source_of(found.parts, history.master)
    return Demand(read_items(source, history.master.job, options, work.stack, stock=tables.stock), found)


@contextmanager
def estimated(inputs: SalesInputs, job: Job, as_of: datetime.date | None, options: Options) -> Iterator[Estimate]:
    """Run the first two stages alone, and give the estimate, whose parts last until the block ends."""
    with workspace(options.threads, options.memory, options.client, options.progress) as work:
        history = read_sales_history(inputs, job, as_of, options, work)
        found = estimate_demand(history, as_of, options, work, stale_before=as_of)
        if job.section("items").query:
            found.notices.append(
                "This table is the result of [items] query. Solve it with a job that has no such query."
            )
        yield found


def estimate(
    inputs: SalesInputs, job: Job, as_of: datetime.date | None, options: Options
) -> tuple[pl.DataFrame, list[str]]:
    """Return the item table that some sales give, and the notices about it."""
    with estimated(inputs, job, as_of, options) as found:
        return found.table().collect(), found.notices


def estimate_demand(
    history: SalesHistory,
    as_of: datetime.date | None,
    options: Options,
    work: Workspace,
    stale_before: datetime.date | None,
    calibration: Mapping[str, Any] | None = None,
) -> Estimate:
    """Forecast every item of a history. Sales that ended long before the day `stale_before` get a notice."""
    options.progress("Fitting the forecast")
    master = history.master
    sample = bucketed(history.of(history.sample()))
    calibrator = Calibrator(
        sample, np.arange(sample.items), partial(plan_in_memory, threads=options.threads), calibration
    )
    longest = sample.in_buckets(master.lead_time + master.review_period).max()
    model = fit_model(calibrator, history.now, sample.covers(), longest, work.thread_pool)
    model = model._replace(days_late=_days_late(sample, history.now, as_of))
    work.expect(history.items * _ROW_BYTES)
    parts, findings = _parts(history, model, work, options)
    notices = [
        *work.notices,
        *history.notices,
        *method_notices(sample, model),
        *promotion_notices(sample, model),
        *calibrator.notices,
    ]
    keys = master.frame[list(master.reading.keys.values())]
    notices += finding_notices(
        findings, keys, int(history.calendar.edges[history.now]), history.calendar.frequency.name
    )
    notices += doubts(sample, history.now, as_of)
    notices += staleness(sample, stale_before) if stale_before else ()
    return Estimate(parts, history, model, notices, work.opened, calibrator.kept)


def fit_model(
    calibrator: Calibrator, now: int, covers: np.ndarray, longest: float, thread_pool: ThreadPool
) -> FittedModel:
    """Fit and calibrate a model on the calibrator's sample, which has these `covers`. None passes the `longest`."""
    sales = calibrator.bucketed_sales
    # A minimum can make the time between orders much longer than a review, and the plan needs the error over that.
    job = sales.job
    looks_further = any(limit.minimum is not None for limit in job.limits) and (
        MODELS[job.model].is_reviewed or not job.is_model_named
    )
    fitted = fit(
        sales.known_at(now, calibrator.sample), covers, sales.master.pools, sales.clock, longest, looks_further
    )
    return FittedModel(now, 0, fitted, calibrator.calibrate(now, fitted, thread_pool))


def _partition_demand(
    task: tuple[slice, SalesPartition], model: FittedModel
) -> tuple[slice, pl.DataFrame, pl.DataFrame]:
    rows, partition = task
    sales = bucketed(partition)
    covers = sales.covers()
    prospects = (model.forecast(sales, chunk, covers) for chunk in chunks_of(sales, model))
    columns, findings = zip(*((found.columns(sales), found.findings(sales)) for found in prospects), strict=True)
    return rows, pl.concat(columns, rechunk=True), pl.concat(findings)


def _parts(
    history: SalesHistory, model: FittedModel, work: Workspace, options: Options
) -> tuple[list[Segment], pl.DataFrame]:
    """The master with its demand, and the findings about its rows."""
    master = history.master
    parts = []
    findings = []
    needless = []
    for rows, demand, found in work.in_waves(_partition_demand, history.partitions(), model):
        options.progress(f"Forecasting item {rows.start + 1:,} of {history.items:,}")
        needless.append(needless_columns(demand, model, master.job))
        findings.append(found.with_columns(pl.col("row") + rows.start))
        if options.detail or "conclusion" in options.keep:
            demand = demand.with_columns(conclusion=conclusions(found, demand.height))
        frame = master.frame[rows].with_columns(demand)
        if history.order is not None:
            frame = frame.with_columns(pl.Series(INPUT_ROW, history.order[rows])).sort(INPUT_ROW)
        parts.append(Segment(master.origin.name, _kept(frame, f"items-{rows.start}", work), demand.height))
    dropped = set.intersection(*needless)
    parts = parts if history.order is None else list(_in_input_order(parts, history, work))
    return [part._replace(frame=part.frame.drop(dropped)) for part in parts], pl.concat(findings)


def _kept(frame: pl.DataFrame, name: str, work: Workspace) -> Frame:
    """The frame itself, or where it has been written if memory is short."""
    if work.scratch is None or work.client is not None:  # A worker could not read the driver's scratch.
        return frame
    path = Path(work.scratch, f"{name}.parquet")
    frame.lazy().sink_parquet(path, compression="uncompressed", statistics=False, row_group_size=_GROUP_ROWS)
    return pl.scan_parquet(path, glob=False)


def _in_input_order(parts: list[Segment], history: SalesHistory, work: Workspace) -> Iterator[Segment]:
    """Each part is sorted by the places of its rows in the input, so it gives a slice to each new one."""
    assert history.order is not None
    ends = np.cumsum([part.rows for part in parts])
    cuts = np.arange(0, history.items + _MERGED_ROWS, _MERGED_ROWS)
    slices = [np.searchsorted(np.sort(places), cuts).tolist() for places in np.split(history.order, ends[:-1])]
    for number in range(len(cuts) - 1):
        shares = (part.frame.lazy()[own[number] : own[number + 1]] for part, own in zip(parts, slices, strict=True))
        frame = pl.concat(shares).sort(INPUT_ROW).drop(INPUT_ROW).collect()
        yield Segment(parts[0].name, _kept(frame, f"ordered-{number}", work), frame.height)


def source_of(parts: Sequence[Segment], master: Master) -> Source:
    """Return parts of a master as a source of items, whose messages name the master's own file and rows."""
    origin = master.origin
    headers = {name: name for name in parts[0].frame.collect_schema() if name != ROW}

    def load(request: Request) -> Table:
        columns = [*request.columns, ROW]
        frames = (
            part.frame[columns] if isinstance(part.frame, pl.DataFrame) else part.frame.select(exactly(columns))
            for part in parts
        )
        return Table([part._replace(frame=frame) for part, frame in zip(parts, frames, strict=True)], origin.files)

    rows = sum(part.rows for part in parts)
    return Source(origin.name, headers, rows, load, decimal=origin.decimal, section=origin.section)


def _days_late(bucketed_sales: BucketedSales, now: int, as_of: datetime.date | None) -> int:
    """How far into the coming bucket orders are placed. Old sales with no date are followed from their end."""
    days = day_number(as_of or datetime.date.today()) - int(bucketed_sales.calendar.edges[now])
    return days if 0 <= days < bucketed_sales.days_ahead(now, 1)[0] else 0
