"""A seasonal index: what sold at the same point of other cycles, over what usually would."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from invbatch_kernels.native import Kernel

_CONVOLVE = Kernel("series:convolve")
# Of a past cycle's weight. Cycles beyond twice that are left out.
_HALF_LIFE_YEARS = 3
_HALF_LIFE_WEEKS = 26


class Cycle(NamedTuple):
    """Both in buckets."""

    length: float
    width: float  # A neighbour's weight falls to 0 at this distance.

    @property
    def is_weekly(self) -> bool:
        return self.length == 7

    def has_other(self, buckets: int, targets: int, may_look_ahead: bool) -> np.ndarray:
        """Say which targets have another cycle to learn from."""
        target = np.arange(targets)
        return (target >= self.length - 0.5) | (may_look_ahead & (target + self.length - 0.5 < buckets))

    def sums(self, table: np.ndarray, ahead: int, may_look_ahead: bool, power: int = 1) -> np.ndarray:
        """Return the weighted sum of a table at the same point of other cycles, for each bucket and `ahead` more.

        A bucket's own cycle is left out if there is another, so that the index is an honest forecast of it. `power`
        applies to the weights.
        """
        buckets = len(table)
        columns = table.reshape(buckets, math.prod(table.shape[1:]))
        sums = np.empty((buckets + ahead, columns.shape[1]))
        for targets, lags, weights in _taps(self, buckets, ahead, may_look_ahead, power):
            found = np.empty((len(targets), columns.shape[1]))
            _CONVOLVE(
                np.ascontiguousarray(columns), *columns.shape, lags, weights, len(lags), targets, len(targets), found
            )
            sums[targets] = found
        return sums.reshape(buckets + ahead, *table.shape[1:])


@lru_cache(maxsize=64)
def _taps(
    cycle: Cycle, buckets: int, ahead: int, may_look_ahead: bool, power: int
) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """The targets that have another cycle, with their lags and weights; and then those that have none."""
    half_life = cycle.length * (_HALF_LIFE_WEEKS if cycle.is_weekly else _HALF_LIFE_YEARS)
    reach = round(min(buckets, 2 * half_life)) + ahead
    lags = np.arange(-reach, reach + 1)
    distance = np.abs(lags - cycle.length * np.round(lags / cycle.length))
    weights = (np.maximum(1 - distance / cycle.width, 0) * 0.5 ** (np.abs(lags) / half_life)) ** power
    is_other = (np.abs(lags) if may_look_ahead else lags) > cycle.length / 2
    has_other = cycle.has_other(buckets, buckets + ahead, may_look_ahead)
    kinds = (has_other, is_other & (weights > 0)), (~has_other, weights > 0)
    return [(np.flatnonzero(chosen), lags[taps], weights[taps]) for chosen, taps in kinds]


WEEK = Cycle(7, 1)


class Clock(NamedTuple):
    """The buckets, against the calendar."""

    days: float  # In one bucket.

    @property
    def is_daily(self) -> bool:
        return self.days == 1

    @property
    def year(self) -> float:
        return 365.25 / self.days if self.days < 30 or self.days % 7 == 0 else round(365 / self.days)

    def weeks(self, count: float) -> float:
        """Convert weeks to buckets. Months count as two weeks, since there are so few of them to a season."""
        return count * max(7 / self.days, 0.5)

    def years(self, *weeks: float) -> list[Cycle]:
        """Return yearly cycles that are smoothed over each of these numbers of weeks."""
        widths = sorted({max(self.weeks(count), 1.0) for count in weeks})
        return [Cycle(self.year, width) for width in widths if 2 * width <= self.year]


def stride_for(least: float, clock: Clock) -> int:
    """Return a stride of at least `least` for thinning origins, which does not always land on one weekday."""
    stride = max(math.ceil(least), 1)
    return stride + (clock.is_daily and stride % 7 == 0)
