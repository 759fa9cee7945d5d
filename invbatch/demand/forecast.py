"""Each item's demand, and how wrong that figure tends to be over its lead time plus review.

The level is an exponentially weighted mean, with the memory that forecast this history best. The spread starts
from the item's own one-step errors, and borrows from items of like size where those are few. Both are then
corrected by how the same method fared from every earlier origin. Nothing is fitted to other data.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..system.threads import Pool
from .calibration import Claims, corrected, tail_factor

_HALF_LIVES = (2.0, 4.0, 8.0, 16.0, 32.0, 1e6)  # In buckets.
_SAMPLE_ITEMS, _CHUNK_ITEMS = 10_000, 16_384
_PRIOR_SALES = 4.0  # How many buckets with a sale the pooled spread counts for.
_LEAST_POOL = 20


class History(NamedTuple):
    """A row per bucket, oldest first, and a column per item."""

    sales: np.ndarray
    exposure: np.ndarray
    launch: np.ndarray  # Each item's first bucket; -1 where its sales must show it.
    given: np.ndarray | None = None  # The user's forecasts, which may run on past the sales; NaN where there are none.

    def of(self, items: slice | np.ndarray) -> "History":
        given = None if self.given is None else self.given[:, items]
        return History(np.ascontiguousarray(self.sales[:, items]), self.exposure, self.launch[items], given)


class State(NamedTuple):
    """What is known of each item at the end of a bucket."""

    level: np.ndarray
    error: np.ndarray  # The weighted mean square of its one-step errors.
    size: np.ndarray  # Its mean over the same long memory.
    sales: np.ndarray  # Buckets with a sale.


class Forecast(NamedTuple):
    mean: np.ndarray  # Both per bucket. The variance is that of the horizon's error, spread over the horizon.
    variance: np.ndarray
    half_life: float


def forecast(history: History, horizons: np.ndarray, pool: Pool) -> Forecast:
    """`horizons` is each item's lead time plus review, in buckets."""
    buckets, items = history.sales.shape
    horizons = np.clip(np.round(horizons), 1, max(buckets // 3, 1)).astype(np.int64)
    sample = _launched(history.of(slice(None, None, items // _SAMPLE_ITEMS + 1)))
    half_life = _best_half_life(sample._replace(given=None), int(np.median(horizons)))
    states = State(*map(np.array, zip(*_states(sample, half_life), strict=True)))
    law = _power_law(State(*(own[-1] for own in states)))

    def latest(first: int) -> State:
        *_, state = _states(_launched(history.of(slice(first, first + _CHUNK_ITEMS))), half_life, only_last=True)
        return state

    final = State(
        *map(np.concatenate, zip(*pool.run(latest, [(first,) for first in range(0, items, _CHUNK_ITEMS)]), strict=True))
    )
    mean, variance = final.level.copy(), _spread(final, law)
    for horizon in map(int, np.unique(horizons)):
        own = np.flatnonzero((horizons == horizon) & (final.size > 0))
        if buckets > horizon:
            mean[own], variance[own] = _calibrated(
                State(*(column[own] for column in final)), sample, states, law, horizon
            )
        if history.given is not None:
            own = np.flatnonzero(horizons == horizon)
            mean[own] = _coming(history.given[:, own], buckets, horizon, mean[own])
    return Forecast(mean, variance, half_life)


def _launched(history: History) -> History:
    """An item is new at its first sale if it sells too often since then to have gone so long without one."""
    sold, buckets = history.sales > 0, len(history.sales)
    first = sold.argmax(axis=0)
    frequency = np.maximum(sold.sum(axis=0) - 1, 0) / np.maximum(
        buckets - first - 1, 1
    )  # The first sale is no evidence.
    is_new = (1 - frequency) ** first < 0.05
    known = np.minimum(history.launch, np.where(sold.any(axis=0), first, buckets))
    return history._replace(launch=np.where(history.launch >= 0, known, first * is_new))


def _states(history: History, half_life: float, only_last: bool = False) -> Iterator[State]:
    # A spread needs more history than a mean does.
    keep, keep_long = 0.5 ** (1 / half_life), 0.5 ** (1 / (4 * half_life))
    level, total, weight, long_total, long_weight, squares, errors, sales = np.zeros((8, history.sales.shape[1]))
    for bucket, (sold, exposure) in enumerate(zip(history.sales, history.exposure, strict=True)):
        if exposure > 0:
            expected, counts = level * exposure, sales > 0
            if history.given is not None:
                has_own = ~np.isnan(history.given[bucket])
                expected, counts = np.where(has_own, history.given[bucket], expected), counts | has_own
            squares, errors = (
                keep_long * squares + counts * (sold - expected) ** 2,
                keep_long * errors + counts * exposure,
            )
            is_open = (history.launch <= bucket) * exposure
            total, weight = keep * total + sold, keep * weight + is_open
            long_total, long_weight = keep_long * long_total + sold, keep_long * long_weight + is_open
            level, sales = total / (weight + 1e-300), sales + (sold > 0)
        if not only_last or bucket == len(history.sales) - 1:
            yield State(level, squares / (errors + 1e-300), long_total / (long_weight + 1e-300), sales)


def _ahead(values: np.ndarray, horizon: int) -> np.ndarray:
    """From each origin that has a whole horizon after it, the sum over that horizon."""
    running = np.cumsum(values, axis=0)
    return running[horizon:] - running[:-horizon]


def _best_half_life(history: History, horizon: int) -> float:
    """Squared errors over the item's mean, so that large items count for more but not for everything."""
    if len(history.sales) <= horizon + 1:
        return _HALF_LIVES[-1]
    size = history.sales.mean(axis=0) + 1e-300
    sold, trading = _ahead(history.sales, horizon), _ahead(history.exposure, horizon)[:, None]

    def loss(half_life: float) -> float:
        levels, sales = map(
            np.array, zip(*((state.level, state.sales) for state in _states(history, half_life)), strict=True)
        )
        errors = sold - levels[:-horizon] * trading
        return float((errors**2 * (sales[:-horizon] > 0) / size).sum())

    return min(reversed(_HALF_LIVES), key=loss)


def _power_law(state: State) -> tuple[float, float] | None:
    """Error variance as a power of the mean (Taylor's law), if there are enough items to show one."""
    known = (state.error > 0) & (state.size > 0)
    if known.sum() < _LEAST_POOL:
        return None
    size, error = state.size[known], state.error[known]
    spread = np.log(size) - np.log(size).mean()
    exponent = float(np.clip((spread * np.log(error)).sum() / ((spread**2).sum() + 1e-9), 1, 2))
    return float(np.mean(error / size**exponent)), exponent


def _spread(state: State, law: tuple[float, float] | None) -> np.ndarray:
    if law is None:  # With nothing to borrow, a lone sale is as uncertain as it is large.
        return np.where(state.sales > 1, state.error, np.maximum(state.error, state.size**2))
    pooled = law[0] * state.size ** law[1]
    trust = np.maximum(state.sales - 1, 0) / (np.maximum(state.sales - 1, 0) + _PRIOR_SALES)
    return trust * state.error + (1 - trust) * pooled


def _calibrated(
    now: State, history: History, states: State, law: tuple[float, float] | None, horizon: int
) -> tuple[np.ndarray, np.ndarray]:
    """Today's mean and variance, corrected by the rolling-origin record of the items in `history`."""
    trading = np.broadcast_to(_ahead(history.exposure, horizon)[:, None], states.level[:-horizon].shape)
    usable = (states.size[:-horizon] > 0) & (trading > 0)
    past, trading = State(*(own[:-horizon][usable] for own in states)), trading[usable]
    rates = _ahead(history.sales, horizon)[usable] / trading
    both = State(*map(np.concatenate, zip(past, now, strict=True)))
    level, cases = np.maximum(both.level, 1e-3 * both.size), slice(len(rates))

    def correct(
        value: np.ndarray, clues: tuple[np.ndarray, ...], outcomes: np.ndarray, weights: np.ndarray
    ) -> np.ndarray:
        earlier = Claims(value[cases], tuple(clue[cases] for clue in clues), past.sales)
        return corrected(Claims(value, clues, both.sales), earlier, outcomes, weights, horizon)

    spread = np.maximum(_spread(both, law), 1e-12 * both.size**2)
    # An item that has sold little lately tends to sell more than that, and the other way round. A plan that
    # ignored this would skimp on exactly the items that it had underrated. It takes a pool to see it.
    mean = level if law is None else correct(level, (level / both.size, both.size), rates, trading)
    expected = mean[cases]
    if history.given is not None:
        given = history.given[: len(history.sales)]
        own = _ahead(np.nan_to_num(given), horizon)[usable] / trading
        expected = np.where(_ahead(np.isnan(given), horizon)[usable] == 0, own, expected)
    # Weighted so that a claim counts by its deviation, which is what a wrong one costs in units short.
    clues = (spread / both.size**2, mean / both.size, both.size)
    variance = correct(spread, clues, (rates - expected) ** 2 * trading, spread[cases] ** -0.5)
    tail = tail_factor(
        np.maximum(expected, 1e-3 * past.size) * trading, variance[cases] * trading, rates * trading, horizon
    )
    return mean[len(rates) :], tail * variance[len(rates) :]


def _coming(given: np.ndarray, now: int, horizon: int, otherwise: np.ndarray) -> np.ndarray:
    """The user's mean forecast over the horizon; failing that their latest, and failing that ours."""
    for rows in (given[max(now - 1, 0) : now], given[now : now + horizon]):
        count = (~np.isnan(rows)).sum(axis=0)
        otherwise = np.where(count > 0, np.nansum(rows, axis=0) / np.maximum(count, 1), otherwise)
    return np.maximum(otherwise, 0.0)
