"""Sales that are far beyond what their item's history makes plausible, such as a barcode typed as a quantity.

An item's largest buckets are set against its third largest. How far above that they may be grows with the spread of its
other sales, and with how few those are, so a lumpy part keeps its large sales.
"""

from typing import NamedTuple

import numpy as np

from invbatch_kernels.native import Kernel

from .series import TINY, PoolIndex, one_pool, widened

_LARGEST_RATES = Kernel("series:largest_rates")
_MOST_FREAKS = 2  # In one item. A size that comes more often is part of its demand.
_FEW_SALES = 5  # With fewer, only the largest can be a freak.
_LEAST_FACTOR = 2.5  # Times the reference, even for an item that never varies.
_DEVIATIONS = 2.5  # Of the logs of its other sales, beyond that.
_PRIOR_SALES = 4.0  # Before the evidence, those logs have a deviation of 1, which counts for this many sales.
_LEAST_EXPOSURE = 0.5  # A sale in a quiet or short bucket is not blown up beyond this.
_ECHO = 0.25  # A sale is seasonal if another year had this share of it at the same time.
_ECHO_REACH = 1 / 26  # Of a year: how far the same time may move.


class Freaks(NamedTuple):
    item: np.ndarray
    bucket: np.ndarray
    sold: np.ndarray
    limit: np.ndarray


def find_freaks(
    sales: np.ndarray, exposure: np.ndarray, year: float, caution: float = 1.0, index: PoolIndex | None = None
) -> Freaks:
    """Return the buckets that sold implausibly much, and what each is limited to. `year` is in buckets."""
    index = index or one_pool(np.ones(len(sales)), sales.shape[1])
    wide = widened(sales)
    found = np.empty((4, wide.shape[1]))
    _LARGEST_RATES(wide, widened(exposure), *index.arguments, *wide.shape, _LEAST_EXPOSURE, found)
    count, *largest = found[:, : sales.shape[1]]
    suspects = np.where(count >= _FEW_SALES, _MOST_FREAKS, 1)
    reference = np.choose(suspects, largest)
    items = np.flatnonzero((count > 1) & (largest[0] > caution * _factor(0.0, count) * reference))
    scale = np.maximum(exposure.take(items, 1) * index.of(items), _LEAST_EXPOSURE)
    rates = sales.take(items, 1) / scale
    count = count[items]
    reference = reference[items]
    suspects = suspects[items]
    ranked = -np.sort(-rates, axis=0)
    is_other = (np.arange(len(ranked))[:, None] >= suspects) & (ranked > 0)
    logs = np.log(np.where(is_other, ranked / reference, 1.0))
    others = count - suspects
    squares = (logs**2).sum(axis=0) - logs.sum(axis=0) ** 2 / others
    bucket, column = np.nonzero(rates > caution * _factor(squares, others) * reference)
    is_freak = ~_is_echoed(rates, bucket, column, year)
    bucket = bucket[is_freak]
    column = column[is_freak]
    return Freaks(items[column], bucket, sales[bucket, items[column]], reference[column] * scale[bucket, column])


def limited(sales: np.ndarray, freaks: Freaks) -> np.ndarray:
    """Return the sales with each freak at its limit."""
    if not len(freaks.item):
        return sales
    sales = sales.copy()
    sales[freaks.bucket, freaks.item] = freaks.limit
    return sales


def _factor(squares: np.ndarray | float, count: np.ndarray) -> np.ndarray:
    return _LEAST_FACTOR * np.exp(_DEVIATIONS * np.sqrt((squares + _PRIOR_SALES) / (count + _PRIOR_SALES + TINY)))


def _is_echoed(rates: np.ndarray, bucket: np.ndarray, column: np.ndarray, year: float) -> np.ndarray:
    distance = np.abs(np.arange(len(rates))[:, None] - bucket)
    is_same_time = (distance > year / 2) & (np.abs(distance - year * np.round(distance / year)) <= _ECHO_REACH * year)
    return (rates[:, column] * is_same_time).max(axis=0, initial=0.0) >= _ECHO * rates[bucket, column]
