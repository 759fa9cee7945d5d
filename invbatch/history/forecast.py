"""Each item's demand, and how wrong that figure tends to be over its lead time plus review.

The level is an exponentially weighted mean, with the memory that forecast this history best. The spread starts
from the item's own one-step errors, borrows from items of like size where those are few, and is then scaled
until it matches the errors that the same method made from every earlier origin. Nothing is fitted to other data.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..execution.threads import Pool

_HALF_LIVES = (2.0, 4.0, 8.0, 16.0, 32.0, 1e6)  # In buckets.
_SAMPLE_ITEMS, _CHUNK_ITEMS = 10_000, 16_384
_PRIOR_SALES = 4.0  # How many buckets with a sale the pooled spread counts for.
_PRIOR_ERRORS = 30.0  # How many independent errors it takes to move a factor halfway from its parent's.
_LEAST_POOL = 20
_SALE_COUNTS = (2, 4, 8, 16)  # Where the classes of like items divide.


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
    variance, mean = _spread(final, law), final.level
    classes = np.digitize(final.sales, _SALE_COUNTS)
    for horizon in np.unique(horizons):
        own = horizons == horizon
        variance[own] *= _factors(sample, states, law, int(horizon))[classes[own]]
        if history.given is not None:
            mean[own] = _coming(history.given[:, own], buckets, int(horizon), mean[own])
    return Forecast(mean, variance, half_life)


def _launched(history: History) -> History:
    """An item is new at its first sale if it sells too often since then to have gone so long without one."""
    sold, buckets = history.sales > 0, len(history.sales)
    first = sold.argmax(axis=0)
    frequency = sold.sum(axis=0) / (buckets - first)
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


def _errors(history: History, levels: np.ndarray, horizon: int) -> tuple[np.ndarray, np.ndarray]:
    """From each origin that has a whole horizon after it: the forecast's error, and the trading in that horizon."""

    def ahead(values: np.ndarray) -> np.ndarray:
        running = np.cumsum(values, axis=0)
        return running[horizon:] - running[:-horizon]

    trading = ahead(history.exposure)[:, None]
    expected = levels[:-horizon] * trading
    if history.given is not None:
        given = history.given[: len(levels)]
        expected = np.where(ahead(np.isnan(given)) == 0, ahead(np.nan_to_num(given)), expected)
    return ahead(history.sales) - expected, trading


def _best_half_life(history: History, horizon: int) -> float:
    """Squared errors over the item's mean, so that large items count for more but not for everything."""
    if len(history.sales) <= horizon + 1:
        return _HALF_LIVES[-1]
    size = history.sales.mean(axis=0) + 1e-300

    def loss(half_life: float) -> float:
        levels, sales = map(
            np.array, zip(*((state.level, state.sales) for state in _states(history, half_life)), strict=True)
        )
        return float((_errors(history, levels, horizon)[0] ** 2 * (sales[:-horizon] > 0) / size).sum())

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


def _factors(history: History, states: State, law: tuple[float, float] | None, horizon: int) -> np.ndarray:
    """For each class of items, the errors that were made over the variance that had been claimed."""
    if len(history.sales) <= horizon:
        return np.ones(len(_SALE_COUNTS) + 1)
    errors, trading = _errors(history, states.level, horizon)
    origins = State(*(own[:-horizon] for own in states))
    claimed = _spread(origins, law) * trading
    usable = (claimed > 0) & (origins.sales > 0)
    # Weighted by the claimed deviation, which is how much a wrong claim costs in units short.
    deviation, classes = np.sqrt(claimed[usable]), np.digitize(origins.sales[usable], _SALE_COUNTS)
    made, weight, count = (
        np.bincount(classes, own, len(_SALE_COUNTS) + 1) for own in (errors[usable] ** 2 / deviation, deviation, None)
    )

    def shrunk(ratio: np.ndarray, errors: np.ndarray, parent: np.ndarray | float) -> np.ndarray:
        trust = errors / (errors + _PRIOR_ERRORS * horizon)
        return trust * ratio + (1 - trust) * parent

    overall = shrunk(made.sum() / (weight.sum() + 1e-300), count.sum(), 1.0)
    return shrunk(made / (weight + 1e-300), count, overall)


def _coming(given: np.ndarray, now: int, horizon: int, otherwise: np.ndarray) -> np.ndarray:
    """The user's mean forecast over the horizon; failing that their latest, and failing that ours."""
    for rows in (given[max(now - 1, 0) : now], given[now : now + horizon]):
        count = (~np.isnan(rows)).sum(axis=0)
        otherwise = np.where(count > 0, np.nansum(rows, axis=0) / np.maximum(count, 1), otherwise)
    return np.maximum(otherwise, 0.0)
