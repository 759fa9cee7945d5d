"""Items with a yearly season that their pool does not have, such as winter goods in a shop that is busy in summer.

Such an item leaves its pool, if its own other years forecast each year far better than the pool does.
"""

from typing import NamedTuple

import numpy as np

from .cycles import Clock, Cycle
from .series import TINY, moving_rate, sums_between

_BLOCKS = 13  # To a year, in the first look at every item.
_LEAST_PAIRS = 4  # Of blocks that are a year apart.
_LEAST_ECHO = 0.5  # The correlation, between years, of the blocks' departures from the pool.
_SURE_ECHO = 3.0  # Standard errors above chance, which few pairs need too.
_HIGH_ECHO = 0.9  # This is enough however few they are.
_WORTH_IT = 0.6  # Its own season must cut the squared error to this share.
_EVIDENCE = 40.0  # And by this many times the variance of one bucket.
_STEEP = 2.0  # An index that changes by this factor from one neighbour of a bucket to the other is at an edge.
_OFF_SEASON = 0.3  # Under this index, a time at which no year sold anything says nothing about the level.


class LoneSeasons(NamedTuple):
    item: np.ndarray
    factors: np.ndarray  # For each past and coming bucket.


def find_lone_seasons(
    sales: np.ndarray, pooled: np.ndarray, plain: np.ndarray, clock: Clock, ahead: int
) -> LoneSeasons:
    """Return the items with a season of their own. The exposure `pooled` has the pool's, and `plain` has none."""
    buckets = len(sales)
    items = _screened(sales, pooled, clock)
    cycles = clock.years(1, 2, 4)
    if not len(items) or not cycles:
        return LoneSeasons(items[:0], np.zeros((buckets + ahead, 0)))
    sales = np.ascontiguousarray(sales[:, items])
    plain = np.ascontiguousarray(plain[:, items])
    pooled = pooled[:, items]
    is_tried = (cycles[0].has_other(buckets, buckets, True)[:, None]) & (cycles[0].sums(plain, 0, True) > 0)
    year = round(clock.year)

    def loss(exposure: np.ndarray) -> np.ndarray:
        return ((sales - moving_rate(sales, exposure, year) * exposure) ** 2 * is_tried).sum(axis=0)

    pool_loss = loss(pooled)
    indices = np.array([_index(sales, plain, cycle, ahead) for cycle in cycles])
    losses = np.array([loss(plain * index[:buckets]) for index in indices])
    least = losses.min(axis=0)
    variance = least / np.maximum(np.count_nonzero(is_tried & (sales > 0), axis=0), 1)
    chosen = np.flatnonzero((least < _WORTH_IT * pool_loss) & (pool_loss - least > _EVIDENCE * variance))
    index = indices[losses.argmin(axis=0)[chosen], :, chosen].T
    index[:buckets] = _as_it_was(np.ascontiguousarray(sales[:, chosen]), plain[:, chosen], index, cycles[0])
    return LoneSeasons(items[chosen], index)


def _as_it_was(sales: np.ndarray, exposure: np.ndarray, index: np.ndarray, cycle: Cycle) -> np.ndarray:
    """A season starts and ends a little earlier or later each year. There, and outside it, sales show the index."""
    around = np.pad(index, [(1, 1), (0, 0)], mode="edge")
    earlier = around[: len(sales)]
    later = around[2 : len(sales) + 2]
    past = index[: len(sales)]
    is_edge = np.maximum(earlier, later) > _STEEP * np.minimum(earlier, later)
    level = moving_rate(sales, exposure * past, round(cycle.length))
    is_shown = is_edge | ((past < _OFF_SEASON) & (sales + cycle.sums(sales, 0, True) == 0))
    return np.where(is_shown, sales / (level * exposure + TINY), past)


def _screened(sales: np.ndarray, exposure: np.ndarray, clock: Clock) -> np.ndarray:
    """The items that depart from their pool in the same parts of each year."""
    ages = np.arange(0, len(sales) + 0.5, clock.year / min(_BLOCKS, clock.year))
    edges = len(sales) - np.round(ages).astype(np.int64)
    lag = round(min(_BLOCKS, clock.year))
    edges = edges[edges >= 0][::-1]
    if len(edges) <= lag + _LEAST_PAIRS:
        return np.zeros(0, np.int64)
    sold, exposed = (sums_between(table, edges) for table in (sales, exposure))
    departures = sold - exposed * (sold.sum(axis=0) / (exposed.sum(axis=0) + TINY))
    is_paired = (exposed[lag:] > 0) & (exposed[:-lag] > 0)
    later = departures[lag:] * is_paired
    earlier = departures[:-lag] * is_paired
    echo = (later * earlier).sum(axis=0) / (np.sqrt((later**2).sum(axis=0) * (earlier**2).sum(axis=0)) + TINY)
    is_real = np.abs(departures).max(axis=0) > 1e-6 * sold.max(axis=0)
    pairs = np.count_nonzero(is_paired, axis=0)
    least = np.clip(np.tanh(_SURE_ECHO / np.sqrt(np.maximum(pairs - 3, 1))), _LEAST_ECHO, _HIGH_ECHO)
    return np.flatnonzero((echo > least) & is_real & (pairs >= _LEAST_PAIRS))


def _index(sales: np.ndarray, exposure: np.ndarray, cycle: Cycle, ahead: int) -> np.ndarray:
    """What sold at the same time of other years, over what the level then would have. One sale draws it towards 1."""
    is_pair = (sales[1:] > 0) & (sales[:-1] > 0)
    # A mean of absolute differences, so that the season's own edges hardly count as noise.
    roots = np.abs(np.diff(sales, axis=0)) / np.sqrt(sales[1:] + sales[:-1] + TINY) * is_pair
    size = sales.sum(axis=0) / np.maximum(np.count_nonzero(sales, axis=0), 1)  # Stands in where neighbours are few.
    count = 1 + np.count_nonzero(is_pair, axis=0)
    one_sale = (roots.sum(axis=0) / count) ** 2 + size / count**2 + TINY
    sold = cycle.sums(sales, ahead, True) + one_sale
    usual = exposure * (sales.sum(axis=0) / (exposure.sum(axis=0) + TINY))
    first = sold / (cycle.sums(usual, ahead, True) + one_sale)
    usual = exposure * moving_rate(sales, exposure * first[: len(sales)], round(cycle.length))
    return sold / (cycle.sums(usual, ahead, True) + one_sale)
