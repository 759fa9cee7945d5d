"""What would have sold, where the shelf ran empty."""

from typing import NamedTuple

import numpy as np

from invbatch_kernels.native import Kernel

from ..engine.arrays import by_vectors, ranks_within
from .series import TINY, moving_rate

_GAMMA_EXCESS = Kernel("series:gamma_excess")
_ROUNDS = 20  # Enough for the mean to settle when half the periods sold out.
_WINDOW = 52  # Buckets over which an item's rate is taken as steady.
_MOST_UPLIFT = 2.0  # An item that always sells out says nothing of its demand, so the guess must stop somewhere.
_SCATTER = 0.8  # The deviation of a tail's excess over its mean: 1 for an exponential, 0.76 for half a normal.


class Outages(NamedTuple):
    """By bucket and item: the share of it that had an empty shelf, and what sold in that part."""

    share: np.ndarray
    sales: np.ndarray


def uncensored(sales: np.ndarray, exposure: np.ndarray, outages: Outages) -> np.ndarray:
    """Return the sales with an estimate of what stock-outs hid.

    Sales that emptied the shelf are a lower bound. Each gets the mean of gamma demand above it, by EM.

    Leaving such periods out would keep only the quiet ones. The guesses fall above and below that mean by turns,
    so that they keep the item's spread.
    """
    items = np.flatnonzero((outages.sales > 0).any(axis=0))
    if not len(items):
        return sales
    seen = sales.take(items, 1)
    exposure = exposure.take(items, 1)
    item, bucket = np.nonzero((outages.sales.take(items, 1) > 0).T & (exposure.T > 0))
    share, bound = (table[bucket, items[item]] for table in outages)
    usual = moving_rate(seen, exposure, _WINDOW) * exposure
    total, squares, products, norms = (table.sum(axis=0) + TINY for table in (seen, seen**2, seen * usual, usual**2))
    base = usual[bucket, item]
    known = seen[bucket, item]
    usual_total = usual.sum(axis=0) + TINY
    threshold = np.where(bound == np.round(bound), bound - 0.5, bound)  # Whole units reach a bound from half below it.
    extra, scatter = np.zeros((2, len(item)))

    def summed(terms: np.ndarray) -> np.ndarray:
        return np.bincount(item, terms, len(items))

    for _ in range(_ROUNDS):
        guessed = total + summed(extra)
        scale = np.minimum(guessed, _MOST_UPLIFT * total) / usual_total
        errors = squares + summed(extra * (2 * known + extra) + scatter**2)
        errors += scale**2 * norms - 2 * scale * (products + summed(extra * base))
        mean = np.maximum(scale[item] * base * share, 1e-6 * bound)
        variance = np.maximum(mean * (errors / guessed)[item], 1e-4 * mean**2)
        extra = np.maximum(threshold + by_vectors(_GAMMA_EXCESS, (mean, variance, threshold))[0] - bound, 0.0)
        scatter = np.minimum(_SCATTER * extra, np.sqrt(variance))
    turn = ranks_within(item)
    is_last_alone = (turn == np.bincount(item)[item] - 1) & (turn % 2 == 0)
    sales = sales.copy()
    sales[bucket, items[item]] += extra + np.where(is_last_alone, 0, 1 - 2 * (turn % 2)) * scatter
    return sales
