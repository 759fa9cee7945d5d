"""A demand path: each row's mean demand by day from today, and its error by horizon.

The forecast makes paths, and the item table carries them as columns of numbers. `demand_shape` text is only how a user
gives or gets one.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from invbatch_kernels.native import Kernel

from ...engine.arrays import Column, filled, or_else, take
from ...spec.columns import LARGEST
from ...spec.job import Job
from ...spec.units import DAYS, conversion
from ..values import Values
from .chances import mean_and_deviation
from .pairs import Pairs, as_lists, listed_pairs, no_pairs, read_pairs

_INTEGRATE = Kernel("steps:integrate")
_INVERT = Kernel("steps:invert")
_WRITE = Kernel("steps:write_pairs")
_LONGEST_STEP = 24  # Characters, for a day and a factor.
_MOST_ERROR_GROWTH = 100.0  # Far beyond that of an error which is all in the level, over the longest horizon.
_DECIMALS = 3  # As in the text, so that both give the same plan.
SHAPES = ("demand_shape", "error_shape")
_FIELDS = ("day", "factor")


class DailyFactors(NamedTuple):
    """For each row, a factor for every day. Equal days are held as one step, and the last step holds for ever."""

    steps: Pairs | None = None  # The day on which each step ends, and its factor. Without any, every factor is 1.
    rows: np.ndarray | None = None  # Which of the steps' rows it is about, with any repeats, unless all.

    def total(self, days: Column) -> Column:
        """Return the sum of each row's factors over its first `days`."""
        return self._by(_INTEGRATE, days)

    def days_until(self, total: Column) -> Column:
        """Return the days over which each row's factors add up to `total`, or infinity."""
        return self._by(_INVERT, total)

    def of(self, rows: np.ndarray | None) -> "DailyFactors":
        """Return the factors of some rows."""
        if rows is None or self.steps is None:
            return self
        return DailyFactors(self.steps, rows if self.rows is None else self.rows[rows])

    def as_column(self, count: int) -> pl.Series:
        """Return a list of `{day, factor}` for each of `count` rows, without copying the numbers."""
        steps = no_pairs(count) if self.steps is None else self.steps
        return as_lists(steps if self.rows is None else steps.of(self.rows), _FIELDS)

    def _by(self, kernel: Kernel, given: Column) -> Column:
        if self.steps is None:
            return given
        rows = np.arange(len(self.steps.starts) - 1) if self.rows is None else np.ascontiguousarray(self.rows, np.int64)
        found = np.empty(len(rows))
        kernel(*self.steps, rows, len(rows), np.ascontiguousarray(filled(given, len(rows)), float), found)
        return found


FLAT = DailyFactors()


@dataclass(frozen=True)
class DemandPath:
    """Rates and times are in one unit of time, in which a day has the length `day`."""

    rate: Column
    deviation: Column  # Of the error over the row's cover, per unit of time. NaN where it is not known.
    shape: DailyFactors = FLAT  # On the rate.
    error_shape: DailyFactors = FLAT  # On the variance that each day adds to the error.
    day: float = 1.0

    def until(self, time: Column) -> Column:
        """Return each row's mean demand from now until a time."""
        return self.rate * self.steady_time(time)

    def steady_time(self, time: Column) -> Column:
        """Return how long the demand until a time would take at the plain rate."""
        return time if self.shape.steps is None else self.shape.total(time / self.day) * self.day

    def real_time(self, steady_time: Column) -> Column:
        """Return when as much has been asked for as the plain rate would bring in `steady_time`."""
        return steady_time if self.shape.steps is None else self.shape.days_until(steady_time / self.day) * self.day

    def error_growth(self, horizon: Column, longer: Column) -> Column:
        """Return the factor that turns the deviation over one horizon into that over a longer one."""
        near, far = (self.error_shape.total(time / self.day) / time for time in (horizon, longer))
        return or_else(np.sqrt(far / near), 1.0)

    def of(self, rows: np.ndarray | None) -> "DemandPath":
        """Return the path of some rows, in this order and with any repeats."""
        return DemandPath(
            take(self.rate, rows), take(self.deviation, rows), self.shape.of(rows), self.error_shape.of(rows), self.day
        )

    def as_columns(self, job: Job) -> pl.DataFrame:
        """Return the path as item columns, under the headers and in the units that a job expects."""
        unit = job.units.get("demand", job.period)
        columns = {
            "demand": self.rate * self.day * DAYS[unit],
            "demand_sd": self.deviation * np.sqrt(self.day * DAYS[job.units.get("demand_sd", unit)]),
        }
        columns["demand_shape"] = self.shape.as_column(len(self.rate))
        if self.error_shape.steps is not None:
            columns["error_shape"] = self.error_shape.as_column(len(self.rate))
        return pl.DataFrame({job.columns.get(name, name): column for name, column in columns.items()})


def read_path(values: Values, is_uncertain: bool) -> DemandPath:
    """Return the path that some rows' columns give. Only an uncertain model reads a deviation or a table."""
    rate, deviation = values.optional("demand", 0.0), np.nan
    if is_uncertain:
        mean, deviation = mean_and_deviation(values, "demand")
        rate = or_else(mean, 0.0)
    shape = _read_factors(values, "demand_shape")
    return DemandPath(
        rate,
        deviation,
        shape,
        _read_factors(values, "error_shape"),
        conversion(1, "day", values.job.period),
    )


def _read_factors(values: Values, name: str) -> DailyFactors:
    if not values.has(name):
        return FLAT
    steps = read_pairs(values, name, _FIELDS)
    is_sound = (steps.rises(steps.first, 0.0) > 0) & (steps.first <= LARGEST)
    is_sound &= (steps.second >= 0) & (steps.second <= LARGEST)
    values.record(steps.rows_with(~is_sound), name, "must be day:factor pairs, with rising days and no factor below 0")
    return DailyFactors(steps if len(steps.first) else None)


def error_shape_through(horizons: np.ndarray, growth: np.ndarray, least: float) -> DailyFactors:
    """Return the shape by which the variance per day has some `growth` at rising `horizons`.

    Both have a column for each row. No day adds less than the `least` factor.
    """
    spans = np.diff(horizons, axis=0, prepend=0.0)
    added = np.diff(growth * horizons, axis=0, prepend=0.0) / np.maximum(spans, 1.0)
    factors = np.round(np.clip(added, least, _MOST_ERROR_GROWTH), _DECIMALS)
    is_step = (spans > 0).T
    return DailyFactors(Pairs(np.append(0, np.cumsum(is_step.sum(axis=1))), horizons.T[is_step], factors.T[is_step]))


def shape_text(shapes: pl.Series) -> pl.Series:
    """Return a forecast's column of shapes as text such as `7:0.9 14:1.1`, with null for a row that has no steps."""
    steps = listed_pairs(shapes, _FIELDS)
    assert steps is not None
    text = np.empty(len(steps.first) * _LONGEST_STEP + len(shapes) + 1, np.uint8)
    length = _WRITE(*steps, len(shapes), text)
    lines = pl.Series(shapes.name, [text[:length].tobytes().decode()]).str.split("\n").explode()
    return lines.head(len(shapes)).replace("", None)
