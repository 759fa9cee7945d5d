"""From a fitted model to each item's demand path."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from invbatch_kernels.native import Kernel

from ..inputs.items.demand_path import DailyFactors, DemandPath
from ..inputs.items.pairs import Pairs
from ..spec.columns import TOLERANCE
from ..spec.job import Job
from ..system.threads import ThreadPool
from .bucketed_sales import BucketedSales
from .fitting import FURTHER, Fit, Forecast, predict

_INTO_STEPS = Kernel("steps:into_steps")
_CHUNK_CELLS = 1 << 18  # Buckets x items that are forecast at once, so that their tables stay in the cache.
_MOST_ERROR_GROWTH = 100.0  # Far beyond that of an error which is all in the level, over the longest horizon.
_DECIMALS = 3  # As in the text, so that both give the same plan.
_LEAST_CHUNK = 64  # Items. With fewer, the time goes to Python.


class FittedModel(NamedTuple):
    """What a sample shows about all the items, from the buckets before `now`."""

    now: int
    days_late: int  # How far into that bucket the covers begin.
    fit: Fit
    variance_factor: float  # From the calibration.

    def forecast(self, sales: BucketedSales, rows: slice, covers: np.ndarray) -> Forecast:
        """Forecast some rows by bucket. `covers` has every row's, in buckets."""
        history = sales.known_at(self.now, rows)
        found = predict(self.fit, history, covers[rows], self.days_late / sales.clock.days, sales.master.on_hand[rows])
        return found._replace(variance=found.variance * self.variance_factor)


def path_of(found: Forecast, sales: BucketedSales, now: int, covers: np.ndarray, days_late: int = 0) -> DemandPath:
    """Return a forecast by bucket as a path by day: a step for each bucket of the cover, and longer ones after it."""
    days = sales.clock.days
    path = DemandPath(found.mean / days, np.sqrt(found.variance / days))
    if found.growth is not None:
        path = replace(path, error_shape=_error_shape(found.growth, np.ceil(covers * days - TOLERANCE).clip(1)))
    if found.shape is None:
        return path
    bucket_ends = sales.days_ahead(now, len(found.shape)) - days_late
    exact = (np.ceil(days_late / days + covers).astype(np.int64) + 1) * ((found.mean > 0) & found.has_shape)
    stride = 7 if sales.clock.is_daily else 1
    starts = np.empty(len(covers) + 1, np.int64)
    ends, factors = np.empty((2, found.shape.size))
    shape = np.ascontiguousarray(found.shape)
    count = _INTO_STEPS(shape, *shape.shape, bucket_ends, exact, stride, starts, ends, factors)
    return replace(path, shape=DailyFactors(Pairs(starts, ends[:count].copy(), factors[:count].copy())))


def _error_shape(growth: np.ndarray, cover_days: np.ndarray) -> DailyFactors:
    """A later day is never taken to add less error than a day of the cover."""
    multiples = np.append(1, FURTHER)[:, None]
    totals = np.vstack([np.ones(len(cover_days)), growth]) * multiples
    added = np.diff(totals, axis=0, prepend=0.0) / np.diff(multiples, axis=0, prepend=0)
    factors = np.round(np.clip(added, 1.0, _MOST_ERROR_GROWTH), _DECIMALS)
    starts = len(multiples) * np.arange(len(cover_days) + 1)
    return DailyFactors(Pairs(starts, (multiples * cover_days).T.ravel(), factors.T.ravel()))


def demand_columns(
    sales: BucketedSales, model: FittedModel, covers: np.ndarray, thread_pool: ThreadPool
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Forecast every row. Return the paths as the item columns that the job expects, and the findings, by day."""
    size = max(_CHUNK_CELLS // model.now, _LEAST_CHUNK)
    edges = sales.calendar.edges[sales.first_used(model.now) :]

    def chunk(rows: slice) -> tuple[pl.DataFrame, pl.DataFrame]:
        found = model.forecast(sales, rows, covers)
        path = path_of(found, sales, model.now, covers[rows], model.days_late)
        stalled = pl.Series(sales.job.columns.get("stalled", "stalled"), found.is_stalled)
        dated = [
            found.findings["row"] + rows.start,
            pl.Series("time", edges[found.findings["time"].to_numpy()], pl.Int64),
        ]
        return path.as_columns(sales.job).hstack([stalled]), found.findings.with_columns(dated)

    chunks = thread_pool.run(chunk, [(slice(first, first + size),) for first in range(0, sales.items, size)])
    return pl.concat((columns for columns, _ in chunks), rechunk=True), pl.concat(found for _, found in chunks)


def needless_columns(columns: pl.DataFrame, model: FittedModel, job: Job) -> set[str]:
    """Return the forecast's columns that say nothing about any of these rows, and that the job does not map."""
    needless = set()
    if "demand_shape" not in job.columns and not model.fit.has_season and not columns["demand_shape"].list.len().max():
        needless.add("demand_shape")
    if "stalled" not in job.columns and not columns["stalled"].any():
        needless.add("stalled")
    return needless
