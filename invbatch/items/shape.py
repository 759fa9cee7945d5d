"""`demand_shape`: the season ahead, and the steady demand that stands for it in a model."""

from typing import NamedTuple

import numpy as np

from invbatch_kernels.native import Kernel

from ..engine.arrays import Column, filled, or_else
from ..spec.columns import LARGEST
from ..spec.units import conversion
from .chances import mean_and_deviation, rescale_chances
from .pairs import Pairs, read_pairs
from .values import Values

_INTEGRATE, _INVERT = Kernel("steps:integrate"), Kernel("steps:invert")
_LEAST_PACE = 1e-3  # A season that ends altogether would stretch time without limit.
_ROUNDS = 4  # The lot and the pace over its life depend on each other, and settle quickly.


class Shape(NamedTuple):
    """Times are in the job's period, and areas are the times that the same demand would take without a season."""

    steps: Pairs | None = None
    rows: np.ndarray | None = None  # Which of the steps' rows it is about, with any repeats, unless all.

    def area(self, time: Column) -> Column:
        return self._by(_INTEGRATE, time)

    def time(self, area: Column) -> Column:
        return self._by(_INVERT, area)

    def of(self, rows: np.ndarray | None) -> "Shape":
        if rows is None or self.steps is None:
            return self
        return Shape(self.steps, rows if self.rows is None else self.rows[rows])

    def _by(self, kernel: Kernel, given: Column) -> Column:
        if self.steps is None:
            return given
        rows = np.arange(len(self.steps.starts) - 1) if self.rows is None else np.ascontiguousarray(self.rows, np.int64)
        found = np.empty(len(rows))
        kernel(*self.steps, rows, len(rows), np.ascontiguousarray(filled(given, len(rows)), float), found)
        return found


def read_shape(values: Values, days_old: float) -> Shape:
    """`days_old` is how long ago its first day was."""
    if not values.has("demand_shape"):
        return Shape()
    steps = read_pairs(values, "demand_shape", ("day", "factor"))
    is_sound = (
        (steps.rises(steps.first, 0.0) > 0) & (steps.first <= LARGEST) & (steps.second >= 0) & (steps.second <= LARGEST)
    )
    values.record(
        steps.rows_with(~is_sound), "demand_shape", "must be day:factor pairs, with rising days and no factor below 0"
    )
    ends = np.maximum(steps.first - days_old, 0.0) * conversion(1, "day", values.job.period)
    return Shape(steps._replace(first=ends)) if len(ends) else Shape()


def make_steady(values: Values, shape: Shape, review: Column, least_lot: Column) -> None:
    """Give the row the pace of demand over the life of its next lot, and stretch its times to match.

    Demand over the lead time and over the review, and their variances, are then just what the shape says.
    """
    if shape.steps is None:
        return
    demand, lead_time = (or_else(mean_and_deviation(values, name)[0], 0.0) for name in ("demand", "lead_time"))
    before, cover = shape.area(lead_time), shape.area(lead_time + review)
    holding = values.optional("holding_cost", values.optional("holding_rate", 0.0) * values.optional("unit_cost", 0.0))
    economic = np.nan_to_num(2 * values.optional("order_cost", 0.0) / (holding * demand), posinf=0.0)
    shortest, longest = (
        np.maximum(review, conversion(1, "day", values.job.period)),
        conversion(1, "year", values.job.period),
    )
    pace = np.ones(values.count)
    for number in range(_ROUNDS):
        lot = np.maximum(np.sqrt(economic * pace), np.nan_to_num(least_lot / demand, posinf=0.0))
        life = np.maximum(np.minimum(shape.time(before + lot) - lead_time, longest), shortest)
        life = values.optional("fixed_cycle", life)
        found = np.maximum((shape.area(lead_time + life) - before) / life, _LEAST_PACE)
        pace = np.sqrt(pace * found) if number else found
    pace = np.where(np.diff(shape.steps.starts) > 0, pace, 1.0)
    stretch = np.where(lead_time > 0, before / (pace * lead_time), 1.0)
    for name, factor, spread_factor in (("demand", pace, np.sqrt(pace)), ("lead_time", stretch, stretch)):
        values.substitute(name, values.given(name) * factor)
        values.substitute(f"{name}_sd", values.given(f"{name}_sd") * spread_factor)
        rescale_chances(values, f"{name}_table", factor, spread_factor)
    values.substitute("review_period", np.maximum((cover - before) / pace, _LEAST_PACE * review))
