"""Some items' sales as a forecast sees them: net of returns, from their launch, and with stock-outs made good."""

from typing import NamedTuple

import numpy as np

from .buckets import net_of_returns
from .stockouts import Outages, uncensored

_UNLIKELY_WAIT = 0.05  # A wait for the first sale that is less likely than this means that the item was not yet sold.


class History(NamedTuple):
    """A row per bucket, oldest first, and a column per item."""

    sales: np.ndarray
    exposure: np.ndarray  # How much of a usual bucket's chance to sell it had.
    pool: np.ndarray  # Which items share a season: a number for each.
    given: np.ndarray | None = None  # The user's forecasts, which may run on past the sales; NaN where there are none.

    def of(self, items: np.ndarray) -> "History":
        given = None if self.given is None else self.given.take(items, 1)
        return History(self.sales.take(items, 1), self.exposure.take(items, 1), self.pool[items], given)


def cleaned(
    sales: np.ndarray, trading: np.ndarray, launch: np.ndarray, outages: Outages | None
) -> tuple[np.ndarray, np.ndarray]:
    """Sales and exposure. `launch` is each item's first bucket, or -1 where its sales must show it."""
    sales, exposure = net_of_returns(sales), np.broadcast_to(trading[:, None], sales.shape)
    if outages is not None:
        exposure = exposure * np.where(outages.sales > 0, 1.0, 1 - outages.share)
        exposure = np.where((exposure == 0) & (sales > 0), trading[:, None], exposure)
    exposure = exposure * (np.arange(len(sales))[:, None] >= _launches(sales, exposure, launch))
    return sales if outages is None else uncensored(sales, exposure, outages), exposure


def _launches(sales: np.ndarray, exposure: np.ndarray, dated: np.ndarray) -> np.ndarray:
    """An item is new at its first sale if it sells too often since then to have gone so long without one."""
    sold, is_open = sales > 0, exposure > 0
    first, selling = sold.argmax(axis=0), sold.sum(axis=0)
    wait = (is_open & (np.arange(len(sales))[:, None] < first)).sum(axis=0)
    frequency = np.maximum(selling - 1, 0) / np.maximum(
        is_open.sum(axis=0) - wait - 1, 1
    )  # The first sale is no evidence.
    is_new = (1 - np.minimum(frequency, 1)) ** wait < _UNLIKELY_WAIT
    return np.where(dated >= 0, np.minimum(dated, np.where(selling > 0, first, len(sales))), first * is_new)
