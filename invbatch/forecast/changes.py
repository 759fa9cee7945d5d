"""An item's own clear change: a step, steady growth or decline, or a stop.

Each is a factor on the item's exposure, so that its level and errors are then worked out as if it had always sold at
today's pace. A change must explain far more than the item's own noise does, and that noise includes its slow wandering.
"""

from typing import NamedTuple

import numpy as np

from invbatch_kernels.native import Kernel

from .cycles import Clock
from .series import TINY, running, sums_between, widened

_ROUGHNESS = Kernel("series:roughness")
_TREND_MOMENTS = Kernel("series:trend_moments")
_EVIDENCE = 12.0  # Log-likelihood over dispersion. Chance gives that to about one steady item in a thousand.
_SCREEN = 4.0  # Standard errors, at any of a few dates, for an item to be looked at closely.
_LEAST_RATIO = 1.4  # The blend of levels follows a smaller change well enough.
_STEP_PENALTY = 2.0  # Against a trend, for the freedom of its date.
_LEAST_SALES = 4  # Buckets with a sale before a step, and after a step up.
_LEAST_NOISE = 1e-3  # Dispersion over the mean, so that sales which never vary still need a real change.
_BLOCK_WEIGHTS = {4: 1.0, 13: 0.7}  # Weeks in a block, and the share of the blocks' dispersion that counts.
_NEWTON_STEPS = 4
_STOP_EVIDENCE = 8.0  # Minus the log of the chance of so long a gap, at the item's pace in the year before it.
_LONGER_GAP = 1.5  # A stop is this many times as long as any gap that the item has come back from.


class Changes(NamedTuple):
    """Of the items that have one."""

    item: np.ndarray
    factors: np.ndarray  # By bucket: the item's pace then, over today's.
    bucket: np.ndarray  # The first after a step, or -1 for a trend.
    ratio: np.ndarray  # The pace after a step over that before, or a trend's factor in a year.
    doubt: np.ndarray  # The relative variance of today's pace.


def find_changes(sales: np.ndarray, exposure: np.ndarray, clock: Clock) -> Changes:
    """Return the items whose pace has clearly changed, with the one change that explains each best."""
    items = _screened(sales, exposure, clock)
    if not len(items):
        return Changes(items, sales[:, items], items, items * 1.0, items * 1.0)
    sales = sales.take(items, 1)
    exposure = exposure.take(items, 1)
    step, first, step_gain = _best_step(sales, exposure, clock)
    trend, growth, trend_gain = _best_trend(sales, exposure, clock)
    step_noise = _dispersion(sales, exposure * step, clock) * np.sqrt(np.maximum(1 / step[0], 1.0))
    trend_noise = _dispersion(sales, exposure * trend, clock)
    is_step = step_gain - _STEP_PENALTY * step_noise > trend_gain
    factors = np.where(is_step, step, trend)
    noise = np.where(is_step, step_noise, trend_noise)
    span = np.where(exposure > 0, np.abs(np.log(factors)), 0.0).max(axis=0, initial=0.0)
    is_clear = (np.where(is_step, step_gain, trend_gain) >= _EVIDENCE * noise) & (span >= np.log(_LEAST_RATIO))
    since = np.where(is_step, (sales * (np.arange(len(sales))[:, None] >= first)).sum(axis=0), sales.sum(axis=0) / 4)
    found = Changes(
        items, factors, np.where(is_step, first, -1), np.where(is_step, 1 / step[0], growth), noise / (since + noise)
    )
    return Changes(*(field[..., is_clear] for field in found))


def _least_after(clock: Clock) -> int:
    return max(round(clock.weeks(3)), 2)


def _screened(sales: np.ndarray, exposure: np.ndarray, clock: Clock) -> np.ndarray:
    """The items whose recent sales, over any of a few spans, stand out from the noise between neighbouring buckets."""
    buckets = len(sales)
    least = _least_after(clock)
    if buckets < 3 * least:
        return np.zeros(0, np.int64)
    starts = buckets - np.unique(np.geomspace(least, buckets - 2 * least, 12).round().astype(np.int64))
    edges = np.r_[0, starts[::-1], buckets]
    sold, exposed = (running(sums_between(table, edges))[1:] for table in (sales, exposure))
    total = sold[-1]
    rate = total / (exposed[-1] + TINY)
    squares = np.zeros(len(rate))
    _ROUGHNESS(*map(np.ascontiguousarray, (sales, exposure)), rate, *sales.shape, squares)
    variance = squares / 2  # Of the sum of all the buckets.
    share = exposed[:-1] / (exposed[-1] + TINY)
    departures = (sold[:-1] - rate * exposed[:-1]) ** 2
    is_marked = departures > _SCREEN**2 * share * (1 - share) * variance + 1e-12 * total**2
    return np.flatnonzero(is_marked.any(axis=0))


def _gain(sold: np.ndarray, expected: np.ndarray) -> np.ndarray:
    return sold * np.log((sold + TINY) / (expected + TINY))


def _best_step(sales: np.ndarray, exposure: np.ndarray, clock: Clock) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each item's factors, the first bucket after its step, and the log-likelihood that the step gains."""
    least = _least_after(clock)
    sold, exposed, selling, open_buckets = map(running, (sales, exposure, sales > 0, exposure > 0))
    rate = sold[-1] / (exposed[-1] + TINY)
    later = np.maximum(sold[-1] - sold, 0.0)
    later_exposed = np.maximum(exposed[-1] - exposed, 0.0)
    before = sold / (exposed + TINY)
    after = later / np.maximum(later_exposed, 1e-9)
    is_possible = (open_buckets >= 2 * least) & (open_buckets[-1] - open_buckets >= least) & (selling >= _LEAST_SALES)
    is_possible &= selling[-1] - selling >= np.where(after > before, min(_LEAST_SALES, least), 1)
    gains = np.where(is_possible, _gain(sold, rate * exposed) + _gain(later, rate * later_exposed), 0.0)
    first = gains.argmax(axis=0)
    at = first, np.arange(len(first))
    gain = gains[at]
    ratio = np.where(gain > 0, before[at] / (after[at] + TINY), 1.0)
    # A burst or a gap that is over is no step: the latest sales must be nearer to the new pace than to the old.
    recent = np.maximum((first + len(sales)) // 2, first).clip(max=max(len(sales) - least, 0))
    has_lasted = (after[recent, at[1]] > np.sqrt(before[at] * after[at])) == (ratio < 1)
    return np.where(np.arange(len(sales))[:, None] < first, ratio, 1.0), first, gain * has_lasted


def _best_trend(sales: np.ndarray, exposure: np.ndarray, clock: Clock) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each item's factors, its growth in a year, and the log-likelihood gained, by Poisson regression on time."""
    years = (np.arange(len(sales)) - len(sales) + 1.0)[:, None] / clock.year
    total = sales.sum(axis=0) + TINY
    centre = (sales * years).sum(axis=0) / total
    slope = np.zeros(len(total))
    wide = widened(exposure)
    moments = np.empty((3, wide.shape[1]))
    for _ in range(_NEWTON_STEPS):
        _TREND_MOMENTS(wide, widened(np.exp(-slope / clock.year)), *wide.shape, moments)
        ages, squares = moments[1:, : len(slope)] / (moments[0, : len(slope)] + TINY)
        mean = -ages / clock.year
        spread = np.maximum(squares - ages**2, 0.0) / clock.year**2
        slope = np.clip(slope + (centre - mean) / (spread + 1e-9), -2.0, 2.0)
    factors = np.exp(slope * years)
    gain = total * (slope * centre - np.log(((exposure * factors).sum(axis=0) + TINY) / (exposure.sum(axis=0) + TINY)))
    is_long = np.count_nonzero(exposure, axis=0) >= clock.year / 2
    return factors, np.exp(slope), gain * is_long


def _dispersion(sales: np.ndarray, exposure: np.ndarray, clock: Clock) -> np.ndarray:
    """Variance over mean about a fitted path: of single buckets, or of blocks of them if that is more."""
    expected = exposure * (sales.sum(axis=0) / (exposure.sum(axis=0) + TINY))
    dispersion = _LEAST_NOISE * expected.max(axis=0, initial=0.0)
    weights = {1: 1.0} | {max(round(7 * weeks / clock.days), 1): weight for weeks, weight in _BLOCK_WEIGHTS.items()}
    for width, weight in weights.items():
        edges = np.r_[0, np.arange(len(sales), 0, -width)[::-1]]
        sold, usual = (sums_between(table, edges) for table in (sales, expected))
        blocks = np.count_nonzero(usual, axis=0)
        pearson = ((sold - usual) ** 2).sum(axis=0) / (usual.sum(axis=0) + TINY) * blocks / np.maximum(blocks - 2, 1)
        dispersion = np.maximum(dispersion, weight * pearson)
    return dispersion + TINY


class Stops(NamedTuple):
    item: np.ndarray
    bucket: np.ndarray  # The first without a sale.


def find_stops(sales: np.ndarray, exposure: np.ndarray, clock: Clock) -> Stops:
    """Return the items that have gone far longer without a sale than their own pace allows."""
    buckets = len(sales)
    least = max(round(14 / clock.days), 2)
    items = np.flatnonzero(~sales[-least:].any(axis=0))
    is_selling = sales.take(items, 1) > 0
    exposure = exposure.take(items, 1)
    first = buckets - is_selling[::-1].argmax(axis=0)
    bucket = np.arange(buckets)[:, None]
    was_open = (exposure > 0) & (bucket < first) & (bucket >= first - max(clock.year, 26))
    trials = np.count_nonzero(was_open, axis=0)
    frequency = np.maximum(np.count_nonzero(is_selling & was_open, axis=0) - 1, 0) / (trials + 1)
    usual = (exposure * was_open).sum(axis=0) / np.maximum(trials, 1) + TINY
    gap = (np.minimum(exposure / usual, 1.0) * (bucket >= first)).sum(axis=0)
    chosen = np.flatnonzero((-gap * np.log1p(-frequency) >= _STOP_EVIDENCE) & (gap >= 0.8 * least))
    is_selling = is_selling[:, chosen]
    chances = np.cumsum(exposure[:, chosen] > 0, axis=0)
    waits: np.ndarray = chances - np.maximum.accumulate(chances * is_selling, axis=0)
    longest = (waits * (bucket < first[chosen]) * np.maximum.accumulate(is_selling, axis=0)).max(axis=0, initial=0)
    chosen = chosen[waits[-1] > _LONGER_GAP * longest]
    return Stops(items[chosen], first[chosen])
