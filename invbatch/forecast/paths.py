"""From a fitted model to each item's demand path."""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import polars as pl

from invbatch_kernels.native import Kernel

from ..inputs.items.demand_path import DailyFactors, DemandPath, error_shape_through
from ..inputs.items.pairs import Pairs
from ..spec.columns import TOLERANCE
from ..spec.job import Job
from .bucketed_sales import BucketedSales
from .coming import with_promotions
from .fitting import FURTHER, Fit, Forecast, predict

_INTO_STEPS = Kernel("steps:into_steps")
_CHUNK_CELLS = 1 << 20  # Buckets x items that are forecast at once. With fewer, threads wait for each other's Python.
_LEAST_CHUNK = 64  # Items. With fewer, the time goes to Python.


class FittedModel(NamedTuple):
    """What a sample shows about all the items, from the buckets before `now`."""

    now: int
    days_late: int  # How far into that bucket the covers begin.
    fit: Fit
    variance_factor: float  # From the calibration.

    def forecast(self, sales: BucketedSales, rows: slice, covers: np.ndarray) -> "Prospect":
        """Forecast the rows of some whole SKUs. `covers` has every row's, in buckets."""
        history = sales.known_at(self.now, rows, self.fit.effects)
        found = predict(self.fit, history, covers[rows], self.days_late / sales.clock.days, sales.master.on_hand[rows])
        return Prospect(rows, found, covers[rows], self)


class Prospect(NamedTuple):
    """Some rows' forecast by bucket, from which their paths follow on its own day or a later one."""

    rows: slice
    found: Forecast
    covers: np.ndarray
    model: FittedModel

    def columns(self, sales: BucketedSales, age: int = 0) -> pl.DataFrame:
        """Return the paths as the item columns that the job expects, as they stand `age` buckets after the forecast."""
        model = self.model
        days_late = model.days_late + int(sales.calendar.edges[model.now + age] - sales.calendar.edges[model.now])
        path = path_of(self.found, sales, model.now, self.covers, days_late)
        path = replace(path, deviation=path.deviation * model.variance_factor**0.5)
        others = {"stalled": self.found.is_stalled, "demand_correlation": self.found.correlation}
        headers = sales.job.columns
        return path.as_columns(sales.job).hstack(
            [pl.Series(headers.get(name, name), column) for name, column in others.items() if column is not None]
        )

    def findings(self, sales: BucketedSales) -> pl.DataFrame:
        """Return the findings, by day and by the row's place among all those of the sales."""
        found = self.found.findings
        days = sales.calendar.edges[sales.first_used(self.model.now) + found["time"].to_numpy()]
        return found.with_columns(found["row"] + self.rows.start, pl.Series("time", days, pl.Int64))


def path_of(found: Forecast, sales: BucketedSales, now: int, covers: np.ndarray, days_late: int = 0) -> DemandPath:
    """Return a forecast by bucket as a path by day, which starts `days_late` into it."""
    path = ordinary_path(found, sales, now, covers, days_late)
    if found.coming is None:
        return path
    return with_promotions(path, found.coming.after(days_late), np.maximum(covers * sales.clock.days, TOLERANCE))


def ordinary_path(
    found: Forecast, sales: BucketedSales, now: int, covers: np.ndarray, days_late: int = 0
) -> DemandPath:
    """Return the path without promotions: a step for each bucket of the cover, and longer ones after it."""
    days = sales.clock.days
    path = DemandPath(found.mean / days, np.sqrt(found.variance / days))
    if found.growth is not None:  # A later day is never taken to add less error than a day of the cover.
        horizons = np.append(1, FURTHER)[:, None] * np.ceil(covers * days - TOLERANCE).clip(1)
        growth = np.vstack([np.ones(len(covers)), found.growth])
        path = replace(path, error_shape=error_shape_through(horizons, growth, 1.0))
    if found.shape is None:
        return path
    bucket_ends = sales.days_ahead(now, len(found.shape)) - days_late
    ended = min(int(np.count_nonzero(bucket_ends <= 0)), len(bucket_ends) - 1)
    exact = (np.ceil(days_late / days + covers).astype(np.int64) + 1 - ended) * ((found.mean > 0) & found.has_shape)
    stride = 7 if sales.clock.is_daily else 1
    starts = np.empty(len(covers) + 1, np.int64)
    ends, factors = np.empty((2, found.shape.size))
    shape = np.ascontiguousarray(found.shape[ended:])
    count = _INTO_STEPS(shape, *shape.shape, bucket_ends[ended:].clip(1), exact, stride, starts, ends, factors)
    return replace(path, shape=DailyFactors(Pairs(starts, ends[:count].copy(), factors[:count].copy())))


def chunks_of(sales: BucketedSales, model: FittedModel) -> list[slice]:
    """Return the rows in runs that are each forecast at once."""
    bounds = sales.master.bounds(max(_CHUNK_CELLS // model.now, _LEAST_CHUNK))
    return [slice(first, end) for first, end in pairwise(bounds) if first < end]


def needless_columns(columns: pl.DataFrame, model: FittedModel, job: Job) -> set[str]:
    """Return the forecast's columns that say nothing about any of these rows, and that the job does not map."""
    needless = set()
    if "demand_shape" not in job.columns and not model.fit.has_season and not columns["demand_shape"].list.len().max():
        needless.add("demand_shape")
    if "stalled" not in job.columns and not columns["stalled"].any():
        needless.add("stalled")
    return needless
