"""The wait for a source as a few times with their chances, and a row's lead time with that wait in it."""

from typing import NamedTuple

import numpy as np

from ...engine.arrays import filled
from ...engine.block import Block
from ...spec.columns import SMALLEST

_MOST_POINTS = 7  # As for a random lead time.
_SPENT = 1e-7  # Of the widest time. A distribution that leaves less unexplained has no more points.


class Mixture(NamedTuple):
    """A row of times for each case, and one of their chances."""

    times: np.ndarray
    chances: np.ndarray

    @property
    def mean(self) -> np.ndarray:
        return np.einsum("ij,ij->i", self.times, self.chances)

    @property
    def mean_square(self) -> np.ndarray:
        return np.einsum("ij,ij,ij->i", self.times, self.times, self.chances)

    def of(self, cases: np.ndarray) -> "Mixture":
        """Return some cases, in this order and with any repeats."""
        return Mixture(self.times[cases], self.chances[cases])

    def scaled(self, factors: np.ndarray) -> "Mixture":
        """Return each case's times multiplied by its factor."""
        return Mixture(self.times * factors[:, None], self.chances)

    def plus(self, other: "Mixture") -> "Mixture":
        """Return the sum of two independent times."""
        times = (self.times[:, :, None] + other.times[:, None, :]).reshape(len(self.times), -1)
        chances = (self.chances[:, :, None] * other.chances[:, None, :]).reshape(times.shape)
        return Mixture(times, chances).reduced(_MOST_POINTS)

    def reduced(self, points: int) -> "Mixture":
        """Return Gauss's rule of so many points, which keeps the first moments: twice as many, less one."""
        if self.times.shape[1] <= points:
            return self
        total = self.chances.sum(axis=1, keepdims=True)
        jacobi = np.zeros((len(total), points, points))
        # By Lanczos's method.
        vector = np.sqrt(self.chances / (total + SMALLEST))
        last = np.zeros_like(vector)
        link = np.zeros_like(total)
        least = _SPENT * self.times.max(axis=1, keepdims=True)
        for point in range(points):
            jacobi[:, point, point] = np.einsum("ij,ij,ij->i", self.times, vector, vector)
            jacobi[:, point, point - 1] += link[:, 0]
            rest = (self.times - jacobi[:, point, point, None]) * vector - link * last
            link = np.sqrt(np.einsum("ij,ij->i", rest, rest))[:, None]
            link[link <= least] = 0.0
            last, vector = vector, rest * (link > 0) / (link + SMALLEST)
        times, vectors = np.linalg.eigh(jacobi)
        return Mixture(np.maximum(times, 0.0), total * vectors[:, 0, :] ** 2)


def waits_from(tails: np.ndarray, step: np.ndarray, points: int) -> Mixture:
    """Return waits in ticks, as none and so many more points. `tails` has the chance of more than each `step`."""
    times = np.arange(1, tails.shape[1]) * step[:, None] - np.maximum(step[:, None] - 1, 0) / 2
    later = Mixture(times, np.maximum(tails[:, :-1] - tails[:, 1:], 0.0)).reduced(points)
    return Mixture(np.pad(later.times, [(0, 0), (1, 0)]), np.column_stack([(1 - tails[:, 0]).clip(0), later.chances]))


def lead_times_of(block: Block) -> Mixture:
    """Return the lead times that a block's rows can have."""
    times, chances = ([filled(column, block.count) for column in block.lead_times[first::2]] for first in (0, 1))
    return Mixture(np.column_stack(times), np.column_stack(chances))


def as_columns(lead_times: Mixture) -> tuple[np.ndarray, ...]:
    """Return lead times as a block holds them."""
    times, chances = (np.ascontiguousarray(table.T) for table in lead_times)
    return tuple(column for pair in zip(times, chances, strict=True) for column in pair)
