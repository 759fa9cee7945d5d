"""The one transition of dated stock: batches come, sell in their turn, and expire."""

from typing import NamedTuple

import numpy as np

from invbatch_kernels.native import Kernel

from ..engine.arrays import Column, filled

_RUN_DOWN = Kernel("batches:run_down")


class Batches(NamedTuple):
    """An entry for each batch. Its times are from now, in any one unit."""

    row: np.ndarray
    units: np.ndarray
    arrives: np.ndarray  # 0 if it is on hand.
    expires: np.ndarray  # The end of its last day, or infinity.

    def where(self, chosen: np.ndarray) -> "Batches":
        """Return the chosen batches."""
        return Batches(*(column[chosen] for column in self))

    def joined(self, *others: "Batches") -> "Batches":
        """Return these batches with some others: by row, then by expiry, and without any that are empty."""
        every = Batches(*map(np.concatenate, zip(self, *others, strict=True)))
        every = every.where(every.units > 0)
        return every.where(np.lexsort((every.arrives, every.expires, every.row)))


NO_BATCHES = Batches(np.zeros(0, np.int64), *np.zeros((3, 0)))


class RunDown(NamedTuple):
    left: np.ndarray  # These two are for each batch,
    wasted: np.ndarray
    short: np.ndarray  # and this for each row: the demand that was not met at once.


def run_down(by_demand: Batches, until: np.ndarray, owed: Column, is_lifo: Column, is_lost: bool) -> RunDown:
    """Play each row's demand `until` some total, after what it has `owed`.

    The batches are in order, and their times are told by the demand that has been asked for by then.
    """
    count = len(until)
    found = RunDown(by_demand.units * 1.0, np.zeros(len(by_demand.row)), np.empty(count))
    is_lifo, owed, until, arrives, expires = (
        np.ascontiguousarray(column, float)
        for column in (filled(is_lifo, count), filled(owed, count), until, by_demand.arrives, by_demand.expires)
    )
    starts = np.searchsorted(by_demand.row, np.arange(count + 1))
    _RUN_DOWN(starts, count, is_lifo, is_lost, owed, until, arrives, expires, *found)
    return found
