"""The units that uncertain demand is expected to find missing from a supply."""

from typing import NamedTuple

import numpy as np

from invbatch_kernels import layout
from invbatch_kernels.native import Kernel

from ..engine.arrays import Column, by_vectors, filled

_CONTINUOUS = Kernel("shortfalls:continuous")
_COUNTED = Kernel("shortfalls:counted")
_GAMMA = Kernel("shortfalls:gamma")


class Coverage(NamedTuple):
    """Each row's demand over some time, and the supply that it is set against."""

    family: np.ndarray
    mean: np.ndarray
    variance: np.ndarray
    supply: np.ndarray

    def of(self, rows: np.ndarray) -> "Coverage":
        """Return some rows."""
        return Coverage(*(column[rows] for column in self))

    def short(self, more: Column = 0.0) -> np.ndarray:
        """Return each row's expected units short, with `more` added to its supply."""
        count = len(self.mean)
        return self.short_at_steps(np.arange(count + 1), filled(more, count))

    def short_at_steps(self, starts: np.ndarray, more: np.ndarray) -> np.ndarray:
        """Return the expected units short at several rising additions for each row, which begin at its `starts`."""
        sizes = np.diff(starts)
        is_counted = self.family == layout.COUNTS
        supplies = self.supply.repeat(sizes) + more
        shorts = np.empty(len(more))
        steps = np.flatnonzero(~is_counted.repeat(sizes))
        demand = (column[~is_counted].repeat(sizes[~is_counted]) for column in (self.family, self.mean, self.variance))
        shorts[steps] = by_vectors(_CONTINUOUS, (*demand, supplies[steps]))[0]
        rows = np.flatnonzero(is_counted)
        _COUNTED(rows, len(rows), self.mean, self.variance, starts, supplies, shorts)
        return shorts


def gamma_shortfalls(mean: np.ndarray, variance: np.ndarray, supply: np.ndarray) -> np.ndarray:
    """Return E (X - supply)+ and E (X - supply)+^2, for gamma demand X."""
    return by_vectors(_GAMMA, (mean, variance, supply), 2)
