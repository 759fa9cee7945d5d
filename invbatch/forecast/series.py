"""Sums along time, for tables with a row per bucket and a column per item."""

from typing import NamedTuple

import numpy as np

from invbatch_kernels.layout import MEMORIES, WIDTH
from invbatch_kernels.native import Kernel

TINY = 1e-300
_SMOOTH = Kernel("series:smooth")
_RUNNING_SUMS = Kernel("series:running_sums")
_SUMS_BETWEEN = Kernel("series:sums_between")
# In weeks or months: five for the level, each about three times the last, then two for errors and one for sizes.
_HALF_LIVES = np.array([1.5, 4, 12, 36, 1e6, 12, 72, 72])
_DAILY_MEMORY = 3  # Days are noisier, and need this many times as many.
_LARGE = 0.97  # This quantile is a large size.
_MOST_SIZE = 20.0  # Times that. Real catalogues seldom pass it.
_SIZE = 3  # The level that stands for an item's size.


class States(NamedTuple):
    """What is known of each item at each origin, per unit of exposure."""

    levels: np.ndarray  # The memory comes first.
    recent_error: np.ndarray  # Both are mean squares of one-step errors.
    error: np.ndarray
    sale_size: np.ndarray  # Weighted by size.
    selling: np.ndarray  # Buckets with a sale.

    @property
    def size(self) -> np.ndarray:
        return self.levels[_SIZE]

    def at(self, places: np.ndarray) -> "States":
        """Return some cases, counted along the origins and their items."""
        others = (self.recent_error, self.error, self.sale_size, self.selling)
        return States(self.levels.reshape(MEMORIES, -1).take(places, 1), *(field.ravel()[places] for field in others))


class PoolIndex(NamedTuple):
    """A factor on each item's exposure, which the items of a pool share."""

    table: np.ndarray  # A row per bucket and a column per pool.
    pool_of: np.ndarray

    def of(self, items: np.ndarray) -> np.ndarray:
        """Return a column for each of some items."""
        return self.table.take(self.pool_of[items], 1)

    @property
    def arguments(self) -> tuple[np.ndarray, int, np.ndarray]:
        """As a kernel takes it."""
        return np.ascontiguousarray(self.table), self.table.shape[1], widened(self.pool_of.astype(np.int32))


def one_pool(index: np.ndarray, items: int) -> PoolIndex:
    """Return an index by bucket that all the items share."""
    return PoolIndex(index[:, None], np.zeros(items, np.int32))


def widened(table: np.ndarray) -> np.ndarray:
    """Return a table with as many columns as a kernel needs."""
    lacking = WIDTH - table.shape[-1]
    return np.ascontiguousarray(np.pad(table, [(0, 0)] * (table.ndim - 1) + [(0, lacking)]) if lacking > 0 else table)


def states_at(
    origins: np.ndarray, sales: np.ndarray, exposure: np.ndarray, given: np.ndarray | None, is_daily: bool
) -> States:
    """Return what is known of each item at each origin.

    An origin is the last bucket seen. Errors are those of the `given` forecasts, where they are not NaN.
    """
    items = sales.shape[1]
    tables = map(widened, (sales, exposure, sales if given is None else given))
    keeps = 0.5 ** (1 / (_HALF_LIVES * (_DAILY_MEMORY if is_daily else 1)))
    fields = np.empty((len(keeps) + 1, len(origins), max(items, WIDTH)))
    _SMOOTH(
        *tables,
        int(given is not None),
        fields.shape[2],
        keeps,
        origins.astype(np.int64),
        len(origins),
        fields,
    )
    fields = np.ascontiguousarray(fields[:, :, :items])
    return States(fields[:MEMORIES], *fields[MEMORIES:])


def running(table: np.ndarray) -> np.ndarray:
    """Return running sums, in which row t is the sum of the rows before t."""
    sums = np.empty((len(table) + 1, *table.shape[1:]))
    # NumPy's own walks down each column, which is several times slower on a wide table.
    _RUNNING_SUMS(np.ascontiguousarray(table, float), len(table), sums[0].size, sums)
    return sums


def sums_between(table: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Return a row for each of some rising edges but the last: the sum of the table's rows from it up to the next."""
    sums = np.zeros((len(edges) - 1, table.shape[1]))
    _SUMS_BETWEEN(np.ascontiguousarray(table), table.shape[1], np.ascontiguousarray(edges, np.int64), len(sums), sums)
    return sums


def after(sums: np.ndarray, origins: np.ndarray, horizon: int) -> np.ndarray:
    """Return, from running sums, the total over the horizon that follows each origin."""
    return sums[origins + 1 + horizon] - sums[origins + 1]


def window_starts(buckets: int, width: int) -> np.ndarray:
    """Return the start of a window that is centred on each bucket, and moved inwards near the ends."""
    return np.clip(np.arange(buckets) - width // 2, 0, max(buckets - width, 0))


def moving_rate(sales: np.ndarray, exposure: np.ndarray, width: int) -> np.ndarray:
    """Return the sales per unit of exposure in a window around each bucket."""
    starts = window_starts(len(sales), width) - 1
    width = min(width, len(sales))
    return after(running(sales), starts, width) / np.maximum(after(running(exposure), starts, width), 1e-9)


def sum_until(table: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Return each column's sum over its own time, which may be fractional. The last row holds for ever."""
    whole = np.minimum(times.astype(np.int64), len(table) - 1)
    items = np.arange(table.shape[1])
    return running(table[: whole.max(initial=0)])[whole, items] + (times - whole) * table[whole, items]


def bounded(sizes: np.ndarray) -> np.ndarray:
    """Return sizes with the few that dwarf all others cut down, so that no one item decides a pooled figure."""
    positive = sizes[sizes > 0]
    if not len(positive):
        return sizes
    # `np.quantile` takes several times as long, and this is called for every rule.
    rank = int(_LARGE * (len(positive) - 1))
    return np.minimum(sizes, _MOST_SIZE * np.partition(positive, rank)[rank])
