"""Each item's own season: how strongly it follows its pool, and how it departs from that."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from invbatch_kernels.native import Kernel

from .cycles import WEEK, Clock, Cycle, stride_for
from .history import History
from .pool import Outlook
from .series import TINY, PoolIndex, after, moving_rate, running, states_at, widened

_FOLLOW = Kernel("series:follow")
_TRUSTS = (10.0, 40.0, 160.0)  # Sales that an item needs at a point of the cycle to count as much as its pool.
_WORTH_IT = 0.99  # An item's own season must cut the squared error to this share.
_WEEKDAY_WINDOW = 56  # Days whose mean is the usual, for a weekday's index.
_ORIGINS = 24


class OwnSeason(NamedTuple):
    cycle: Cycle
    trust: float


class Exposure(NamedTuple):
    """What each item would sell at a level of 1."""

    past: np.ndarray
    ahead: np.ndarray
    following: np.ndarray


def by_pool(outlooks: Sequence[Outlook], field: str) -> np.ndarray:
    """Return one field of the outlooks, with a row per bucket and a column per pool."""
    return np.column_stack([getattr(outlook, field) for outlook in outlooks])


def pooled_exposure(history: History, outlooks: Sequence[Outlook], ahead: int) -> Exposure:
    """Return what each item would sell at a level of 1 by following its pool, up to `ahead` buckets on."""
    past, swing, coming = (by_pool(outlooks, field) for field in ("past", "swing", "ahead"))
    buckets, items = history.sales.shape
    index = PoolIndex(np.vstack([past, coming[:ahead]]), history.pool)
    sales = widened(history.sales)
    table, *pools = index.arguments
    following = np.empty(sales.shape[1])
    felt = np.empty((len(table), sales.shape[1]))
    shape = buckets, len(table) - buckets, len(following)
    _FOLLOW(sales, widened(history.exposure), table, swing, *pools, *shape, following, felt)
    return Exposure(felt[:buckets, :items], felt[buckets:, :items], following[:items])


def with_own_season(sales: np.ndarray, exposure: Exposure, season: OwnSeason) -> Exposure:
    """Return an exposure with each item's own season laid over it."""
    return _own_seasons(sales, exposure, season.cycle, [season.trust])[0]


def _own_seasons(sales: np.ndarray, exposure: Exposure, cycle: Cycle, trusts: Sequence[float]) -> list[Exposure]:
    window = _WEEKDAY_WINDOW if cycle.is_weekly else round(cycle.length)
    usual = moving_rate(sales, exposure.past, window) * exposure.past
    lump = ((sales - usual) ** 2).sum(axis=0) / (sales.sum(axis=0) + TINY) + 1e-9  # What counts as one sale.
    sold, expected = (cycle.sums(table, len(exposure.ahead), True) for table in (sales, usual))
    indices = (np.maximum((sold + trust * lump) / (expected + trust * lump), 1e-3) for trust in trusts)
    return [
        exposure._replace(past=exposure.past * index[: len(sales)], ahead=exposure.ahead * index[len(sales) :])
        for index in indices
    ]


def choose_own_seasons(
    sales: np.ndarray, exposure: Exposure, clock: Clock, horizon: int
) -> tuple[list[OwnSeason], Exposure]:
    """Return the own seasons that forecast better from rolling origins, and the exposure with them."""
    chosen = []
    for cycles, span in (([WEEK] * clock.is_daily, 1), (clock.years(1.5, 4), horizon)):
        has_other = cycles[0].has_other(len(sales), len(sales), True) if cycles else np.zeros(len(sales), bool)
        origins = np.flatnonzero(has_other[: max(len(sales) - span, 0)] & has_other[span:])
        origins = origins[origins >= 2][:: stride_for(len(origins) / _ORIGINS, clock)]
        if not len(origins):
            continue
        score = _Score(sales, origins, span, clock)
        least = _WORTH_IT * score(exposure.past)
        best = None
        for cycle in cycles:
            for trust, tried in zip(_TRUSTS, _own_seasons(sales, exposure, cycle, _TRUSTS), strict=True):
                if (loss := score(tried.past)) < least:
                    least = loss
                    best = (OwnSeason(cycle, trust), tried)
        if best:
            chosen.append(best[0])
            exposure = best[1]
    return chosen, exposure


class _Score:
    """Squared errors over the item's deviation, so that large items count for more but not for everything."""

    def __init__(self, sales: np.ndarray, origins: np.ndarray, horizon: int, clock: Clock) -> None:
        self.sales = sales
        self.origins = origins
        self.horizon = horizon
        self.clock = clock
        self.sold = after(running(sales), origins, horizon)
        self.weight = 1 / (sales.std(axis=0) + 1e-3 * sales.mean(axis=0) + TINY)

    def __call__(self, exposure: np.ndarray) -> float:
        states = states_at(self.origins, self.sales, exposure, None, self.clock.is_daily)
        exposed = after(running(exposure), self.origins, self.horizon)
        weight = self.weight * (states.selling > 0)
        losses = (((self.sold - level * exposed) ** 2 * weight).sum() for level in states.levels[1:-1])
        return float(min(losses) + 1e-9 * self.sold.sum())
