"""Some items' sales as a forecast sees them: net of returns, from their launch, and with stock-outs made good."""

from typing import NamedTuple

import numpy as np

from invbatch_kernels.native import Kernel

from .buckets import net_of_returns
from .series import widened
from .stockouts import Outages, uncensored

_FROM_LAUNCH = Kernel("series:from_launch")


class History(NamedTuple):
    """A row per bucket, oldest first, and a column per item."""

    sales: np.ndarray
    exposure: np.ndarray  # How much of a usual bucket's chance to sell it had.
    pool: np.ndarray  # Which items share a season: a number for each.
    given: np.ndarray | None = None  # The user's forecasts, which may run on past the sales; NaN where there are none.

    def of(self, items: np.ndarray) -> "History":
        """Return the history of some items."""
        given = None if self.given is None else self.given.take(items, 1)
        return History(self.sales.take(items, 1), self.exposure.take(items, 1), self.pool[items], given)


def cleaned(
    sales: np.ndarray, trading: np.ndarray, launch: np.ndarray, outages: Outages | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the cleaned sales and exposure.

    `launch` is each item's first bucket, or -1 where its sales must show it.
    """
    sales = net_of_returns(sales)
    chance = trading
    if outages is not None:
        chance = trading[:, None] * np.where(outages.sales > 0, 1.0, 1 - outages.share)
        chance = widened(np.where((chance == 0) & (sales > 0), trading[:, None], chance))
    exposure = np.empty_like(wide := widened(sales))
    _FROM_LAUNCH(wide, chance, outages is None, widened(launch * 1.0), *wide.shape, exposure)
    exposure = exposure[:, : sales.shape[1]]
    return sales if outages is None else uncensored(sales, exposure, outages), exposure
