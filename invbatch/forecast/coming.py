"""Coming promotions, laid over the demand path that an item would have without them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from invbatch_kernels.native import Kernel

from ..engine.arrays import Column, take
from ..inputs.items.demand_path import DailyFactors, DemandPath, error_shape_through
from ..inputs.items.pairs import Pairs, no_pairs
from .rules import SEASON_POWER
from .series import TINY

_LAY_OVER = Kernel("promotions:lay_over")
_SHARED_DAYS = 7.0  # A promotion's days share their luck for this long,
_LASTING_LUCK = 0.3  # and this share of it for longer.
_KNOTS_PER_STEP = 2  # Of the error's growth, where a promotion can fall between two of its horizons.


class Coming(NamedTuple):
    """Runs of days with one factor on demand, in order of row and then of time. Times are in days."""

    row: np.ndarray
    first: np.ndarray
    stop: np.ndarray
    factor: np.ndarray
    deviation: np.ndarray  # Of that factor.

    def where(self, chosen: np.ndarray) -> "Coming":
        """Return the chosen runs."""
        return Coming(*(column[chosen] for column in self))

    def after(self, days: float) -> "Coming":
        """Return the runs as they stand some days on."""
        left = self.where(self.stop > days)
        return left._replace(first=np.maximum(left.first - days, 0.0), stop=left.stop - days)


class Moments(NamedTuple):
    mean: np.ndarray
    variance: np.ndarray


def demand_between(
    path: DemandPath, coming: Coming | None, start: Column, end: Column, growth: Column = 1.0
) -> Moments:
    """Return the demand between two days, given the path without promotions. `growth` is a factor on its variance."""
    count = len(path.rate)
    ordinary = path.until(end) - path.until(start)
    dispersion = growth * path.deviation**2 / (path.rate + TINY)
    if coming is None:
        return Moments(ordinary, dispersion * ordinary)
    inside = coming.where((coming.first < take(end, coming.row)) & (coming.stop > take(start, coming.row)))
    first = np.maximum(inside.first, take(start, inside.row))
    stop = np.minimum(inside.stop, take(end, inside.row))
    units = path.of(inside.row).until(stop) - path.of(inside.row).until(first)

    def summed(terms: np.ndarray) -> np.ndarray:
        return np.bincount(inside.row, terms, count)

    daily = summed((units * inside.deviation) ** 2 / (stop - first))
    days = summed(units * inside.deviation) ** 2 / (daily + TINY)
    surprise = daily * np.minimum(days, _SHARED_DAYS + _LASTING_LUCK * (days - _SHARED_DAYS))
    noise = dispersion * (ordinary + summed(units * (inside.factor**SEASON_POWER - 1)))
    return Moments(ordinary + summed(units * (inside.factor - 1)), np.maximum(noise, 0.0) + surprise)


def with_promotions(path: DemandPath, coming: Coming, cover: np.ndarray) -> DemandPath:
    """Return a path by the day with its promotions in it. Its rate and its deviation are those over each `cover`."""
    count = len(cover)
    coming = coming.where((path.rate[coming.row] > 0) & (coming.factor != 1))
    if not len(coming.row):
        return path
    ordinary, promoted = (demand_between(path, runs, 0.0, cover) for runs in (None, coming))
    lift, widening = ((new + TINY) / (old + TINY) for new, old in zip(promoted, ordinary, strict=True))
    steps = no_pairs(count) if path.shape.steps is None else path.shape.steps
    starts = np.empty(count + 1, np.int64)
    ends, factors = np.empty((2, len(steps.first) + 3 * len(coming.row)))
    runs = np.searchsorted(coming.row, np.arange(count + 1)), coming.first, coming.stop, coming.factor
    used = _LAY_OVER(*steps, *runs, 1 / lift, count, starts, ends, factors)
    shape = DailyFactors(Pairs(starts, ends[:used].copy(), factors[:used].copy()))
    lifted = replace(path, rate=path.rate * lift, deviation=path.deviation * np.sqrt(widening), shape=shape)
    if (errors := path.error_shape.steps) is None:
        return lifted
    horizons = errors.first.reshape(count, -1).T
    places = np.arange((len(horizons) - 1) * _KNOTS_PER_STEP + 1) / _KNOTS_PER_STEP
    horizons = np.ceil((horizons[np.floor(places).astype(int)] + horizons[np.ceil(places).astype(int)]) / 2)
    later = (demand_between(path, coming, 0.0, days, path.error_growth(cover, days) ** 2) for days in horizons[1:])
    dispersions = np.array([(variance + TINY) / (mean + TINY) for mean, variance in (promoted, *later)])
    return replace(lifted, error_shape=error_shape_through(horizons, dispersions / dispersions[0], 0.0))
