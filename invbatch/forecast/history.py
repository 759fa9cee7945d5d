"""Some items' sales as a forecast sees them: net of returns, from their launch, and with stock-outs made good.

Promotions are a factor on the exposure. A promoted bucket's sales and exposure are also scaled by its weight, so that
its larger error stays out of the level, the season and the item's own error.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from invbatch_kernels.native import Kernel

from .buckets import net_of_returns
from .freaks import find_freaks, limited
from .series import widened
from .stockouts import Outages, uncensored
from .uplifts import Effects, Regression, Uplifts, uplifts

_FROM_LAUNCH = Kernel("series:from_launch")
_ABSURD = 10.0  # Times what is implausible. A peak that the pool shares, which is not known here, stays under it.
_BEYOND_ANY_PROMOTION = 20.0  # The same, for an item whose promotions are not yet known.
_TURNS = 3
_LEAST_WAIT = 8  # Buckets.


class History(NamedTuple):
    """A row per bucket, oldest first, and a column per item."""

    sales: np.ndarray
    exposure: np.ndarray  # How much of a usual bucket's chance to sell it had.
    pool: np.ndarray  # Which items share a season: a number for each.
    given: np.ndarray | None = None  # The user's forecasts, which may run on past the sales; NaN where there are none.
    uplifts: Uplifts | None = None
    sku: np.ndarray = np.zeros(0, np.int64)  # As the master numbers them.
    is_source: np.ndarray | None = None  # None if no item has one.

    def of(self, items: np.ndarray) -> "History":
        """Return the history of some items, without their promotions and families."""
        given = None if self.given is None else self.given.take(items, 1)
        return History(self.sales.take(items, 1), self.exposure.take(items, 1), self.pool[items], given)


class Launches(NamedTuple):
    """What is known of the start of each item's sales."""

    bucket: np.ndarray  # The first, or -1 where its sales must show it.
    share: np.ndarray  # Of the bucket of its first sale: the part from that day on.


def cleaned(
    sales: np.ndarray, trading: np.ndarray, launches: Launches, outages: Outages | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the net sales, and their exposure. `trading` is by bucket, and perhaps by item too."""
    sales = net_of_returns(sales)
    chance = trading
    if outages is not None:
        trading = trading.reshape(len(sales), -1)
        chance = trading * np.where(outages.sales > 0, 1.0, 1 - outages.share)
        chance = np.where((chance == 0) & (sales > 0), trading, chance)
    exposure = np.empty_like(wide := widened(sales))
    is_shared = chance.ndim == 1
    _FROM_LAUNCH(
        wide, chance if is_shared else widened(chance), is_shared, widened(launches.bucket * 1.0), *wide.shape, exposure
    )
    exposure = exposure[:, : sales.shape[1]]
    late = np.flatnonzero((exposure[0] == 0) & (launches.share < 1))
    first = (exposure[:, late] > 0).argmax(axis=0)
    exposure[first, late] *= np.where(sales[first, late] > 0, launches.share[late], 1.0)
    return sales, exposure


def made_good(sales: np.ndarray, exposure: np.ndarray, outages: Outages | None, year: float) -> np.ndarray:
    """Return the sales with what stock-outs hid."""
    if outages is None:
        return sales
    # One absurd sale would swell the guess for every stock-out, so those are left out of it.
    sound = limited(sales, find_freaks(sales, exposure, year, _ABSURD))
    return uncensored(sound, exposure, outages) + (sales - sound)


def without_promotions(
    skus: Regression, outages: Outages | None, effects: Callable[[Regression], Effects]
) -> tuple[np.ndarray, np.ndarray, Uplifts]:
    """Return the sales and exposure with promotions allowed for, and what those did.

    A promotion that sold out hides part of its uplift, and the uplift says how much was hidden, so they take turns.
    """
    year = skus.clock.year
    freaks = find_freaks(skus.sales, skus.exposure, year, _BEYOND_ANY_PROMOTION)
    sales = made_good(skus.sales, skus.exposure, outages, year)
    for _ in range(1 if outages is None else _TURNS):
        sound = skus._replace(sales=limited(sales, freaks))
        found = uplifts(sound, effects(sound))
        exposure = skus.exposure * found.factors
        sales = made_good(skus.sales, exposure, outages, year)
    return sales * found.weights, exposure * found.weights, found


def with_latest_launches(history: History) -> History:
    """Return the history with each item whose only sale is in the last bucket taken as new then."""
    new = np.flatnonzero(history.sales[-1] > 0)
    new = new[(history.sales[:-1].max(axis=0, initial=0.0)[new] == 0) & (history.exposure[0, new] > 0)]
    if not len(new) or len(history.sales) < _LEAST_WAIT:
        return history
    exposure = history.exposure.copy()
    exposure[:-1, new] = 0.0
    return history._replace(exposure=exposure)


def recent_launches(history: History, buckets: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the items that began to sell within so many buckets of the end, and the first bucket of each."""
    earlier = max(len(history.sales) - buckets, 1)
    items = np.flatnonzero(history.exposure[0] == 0)
    items = items[~history.exposure[:earlier, items].any(axis=0) & history.sales[:, items].any(axis=0)]
    return items, (history.exposure[:, items] > 0).argmax(axis=0)
