"""How a pool of items moves together, and where it is heading.

One item's sales are too noisy to show a season or a turn in trade. Their weighted total is not.
"""

from typing import NamedTuple

import numpy as np

from invbatch_kernels.native import Kernel

from .cycles import WEEK, Clock, Cycle
from .series import TINY, after, moving_rate, running, window_starts

_SQUARED_ERRORS = Kernel("series:squared_errors")
_LEAST_ITEMS = 3  # With fewer, what they share cannot be told from what each does.
_SIGNIFICANT = 4.0  # Standard errors by which a pool's movement must pass its noise.
_LEAST_SIGNAL = 0.5  # Share of a seasonal index's variance that must not be noise.
# Half-lives of the pool's level in weeks, and the odds on each before any evidence.
_HALF_LIVES = np.array([1.0, 2, 4, 8, 16, 32, 64])
_MEMORY_ODDS = np.array([0.3, 0.5, 1, 1, 1, 1, 1])
_NO_SEASON_ODDS = 0.3  # Against last year's pattern, before a second year has shown whether it recurs.
_STRENGTH_ODDS = {1.0: 1.0, 0.6: 0.5}
_LEAST_TRIALS = 2.5  # Horizons since the first year that it takes to choose a memory from them alone.
# Until it has been tried, a season is taken to leave this share of the error that there would be without it.
_UNTRIED_ERROR = 0.25
_UNTRIED_CASES = 4


class Movement(NamedTuple):
    """By bucket."""

    ratio: np.ndarray  # About 1 on average.
    noise: np.ndarray  # Its variance; infinite in a closed bucket.


class Outlook(NamedTuple):
    past: np.ndarray
    swing: np.ndarray  # The past, less its mean over a year.
    ahead: np.ndarray
    variance: np.ndarray  # Of the relative error over each horizon.
    years: float  # Of history behind its yearly season; 0 if it has none.
    weekdays: np.ndarray  # The part of the index, past and coming, that goes by weekday.

    @property
    def has_weekdays(self) -> bool:
        return bool(np.ptp(self.weekdays) > 0)


def movement(sales: np.ndarray, exposure: np.ndarray) -> Movement | None:
    """Fit sales = item x bucket, with lumpy items counting for less. Return None if buckets differ only by chance."""
    items = sales.shape[1]
    index = np.ones(len(sales))
    sold = sales.sum(axis=0)
    if np.count_nonzero(sold) < _LEAST_ITEMS:
        return None

    def errors(mean: np.ndarray) -> np.ndarray:
        squares = np.zeros(items)
        _SQUARED_ERRORS(*map(np.ascontiguousarray, (sales, exposure)), mean, index, *sales.shape, squares)
        return squares

    for _ in range(3):
        mean = sold / (np.einsum("ti,t->i", exposure, index) + TINY)
        weight = (sold > 0) / (errors(mean) / (sold + TINY) + 0.05 * mean + 1e-100)  # So that no item is all-important.
        usual = np.einsum("ti,i->t", exposure, weight * mean)
        index = np.maximum(np.einsum("ti,i->t", sales, weight) / (usual + TINY), 1e-3)
        scale = np.average(index, weights=usual)
        index = index / scale
        mean = mean * scale
    noise = (errors(mean) * weight**2).sum() / usual.sum() * items / (items - 1)
    open_buckets = max(int(np.count_nonzero(usual)) - 1, 1)
    signal = (usual * (index - 1) ** 2).sum() / open_buckets
    if signal <= max(noise * (1 + _SIGNIFICANT * (2 / open_buckets) ** 0.5), 1e-12 * usual.mean()):
        return None
    kept = 1 - noise / signal
    return Movement(
        np.where(usual > 0, 1 + kept * (index - 1), 1.0), np.where(usual > 0, kept**2 * noise / (usual + TINY), np.inf)
    )


def steady(buckets: int, ahead: int, horizons: int) -> Outlook:
    """Return the outlook of a pool that does not move."""
    return Outlook(np.ones(buckets), np.zeros(buckets), np.ones(ahead), np.zeros(horizons), 0, np.ones(buckets + ahead))


class _Trial(NamedTuple):
    """A seasonal index, with the level that each memory gives under it after each bucket."""

    season: np.ndarray
    levels: np.ndarray
    sold: np.ndarray  # These two are running sums over the open buckets.
    exposed: np.ndarray

    def errors(self, levels: np.ndarray, first: int, horizon: int) -> np.ndarray:
        """Squared and relative, from each origin on."""
        origins = np.arange(first, len(levels) - horizon)
        sold = after(self.sold, origins, horizon)
        expected = levels[origins].T * after(self.exposed, origins, horizon)
        return ((sold - expected) ** 2 / (sold * expected + 0.01 * (sold + expected) ** 2 + TINY))[..., sold > 0]

    def evidence(self, first: int, horizon: int) -> np.ndarray:
        """The log of the odds on each memory. Origins within a horizon of each other are one case."""
        errors = self.errors(self.levels, first, horizon)
        return np.log(_MEMORY_ODDS) - 0.5 * errors.shape[1] / (horizon + 1) * np.log(errors.sum(axis=1) + 1e-9)


def outlook(moved: Movement, clock: Clock, ahead: int, horizons: np.ndarray, horizon: int) -> Outlook:
    """Return a pool's season, its coming index and that index's error.

    Each choice is weighed by how it would have forecast the pool from earlier origins, over the usual `horizon`.
    """
    is_open = np.isfinite(moved.noise) * 1.0
    buckets = len(moved.ratio)
    year = round(clock.year)
    sold = moved.ratio * is_open
    weekdays = np.ones(buckets + ahead)
    if clock.is_daily and buckets >= 14:
        weekdays = _season(moved, moving_rate(sold, is_open, 7) * is_open, WEEK, ahead, weekdays)[0]
    plain = chosen = _try(sold, is_open, weekdays, clock)
    if buckets >= year:
        near = min(horizon, max(round(clock.weeks(2)), 1))
        usual = _usual(sold, is_open * weekdays[:buckets], year)
        best = np.log(_NO_SEASON_ODDS) + np.logaddexp.reduce(plain.evidence(year - 1, near))
        for cycle in clock.years(1, 2, 4, 8):
            index, signal = _season(moved, usual, cycle, ahead, np.ones(buckets + ahead))
            for strength, odds in _STRENGTH_ODDS.items() if signal >= _LEAST_SIGNAL else ():
                trial = _try(sold, is_open, weekdays * (1 + strength * (index - 1)), clock)
                if (evidence := np.log(odds * signal) + np.logaddexp.reduce(trial.evidence(year - 1, near))) > best:
                    best = evidence
                    chosen = trial
    early = min(3, buckets // 3)
    first = early if chosen is plain else year - 1
    evidence = chosen.evidence(first if buckets - first > _LEAST_TRIALS * (horizon + 1) else early, horizon)
    odds = np.exp(evidence - evidence.max())
    level = (chosen.levels * odds).sum(axis=1) / odds.sum()

    def variance(horizon: int) -> float:
        errors = chosen.errors(level, first, horizon)
        untried = plain.errors(plain.levels[:, 3], early, horizon)
        cases = 0 if chosen is plain else _UNTRIED_CASES * (horizon + 1)
        prior = _UNTRIED_ERROR**2 * untried.sum() / max(len(untried), 1)
        return float((errors.sum() + cases * prior) / max(len(errors) + cases, 1))

    swing = (moved.ratio - moving_rate(sold, is_open, year)) * is_open
    years = 0 if chosen is plain else buckets / year
    return Outlook(
        moved.ratio,
        swing,
        level[-1] * chosen.season[buckets:],
        np.array(list(map(variance, horizons))),
        years,
        weekdays,
    )


def _try(sold: np.ndarray, is_open: np.ndarray, season: np.ndarray, clock: Clock) -> _Trial:
    exposure = season[: len(sold)] * is_open
    # Weights that grow along the history stand for ones that fade into the past. A double has room for 1,000 halvings.
    growth = 2 ** np.maximum((np.arange(len(sold))[:, None] - len(sold)) / (_HALF_LIVES * clock.weeks(1)), -1000)
    levels = np.cumsum(sold[:, None] * growth, axis=0) / np.maximum(
        np.cumsum(exposure[:, None] * growth, axis=0), 1e-305
    )
    return _Trial(season, levels, running(sold), running(exposure))


def _season(moved: Movement, usual: np.ndarray, cycle: Cycle, ahead: int, flat: np.ndarray) -> tuple[np.ndarray, float]:
    """The index, less its noise, and the share of it that was signal."""
    is_open = np.isfinite(moved.noise)
    expected = cycle.sums(usual, ahead, False)
    seen = expected > 1e-9
    index = np.where(seen, cycle.sums(moved.ratio * is_open, ahead, False) / (expected + TINY), 1.0)
    noise = np.where(seen, cycle.sums(np.where(is_open, moved.noise, 0), ahead, False, 2) / (expected**2 + TINY), 0.0)
    last = slice(len(usual), len(usual) + round(cycle.length))
    signal = float(1 - noise[last].sum() / (((index[last] - 1) ** 2).sum() + 1e-12))
    return (np.maximum(1 + signal * (index - 1), 1e-3) if signal >= _LEAST_SIGNAL else flat), signal


def _usual(sold: np.ndarray, exposure: np.ndarray, year: int) -> np.ndarray:
    """What would sell without a season. Near the ends the mean over a year lags, so growth must be taken out."""
    buckets = len(sold)
    overlap = min(len(sold) - year, year)
    offset = np.arange(buckets) - window_starts(buckets, year) - (year - 1) / 2

    def rate(start: int, count: int) -> float:
        return float(
            np.log((sold[start : start + count].sum() + 1e-3) / (exposure[start : start + count].sum() + 1e-3))
        )

    if overlap >= max(year / 8, 2):
        late = buckets - overlap
        growth = (
            np.where(
                offset < 0, rate(year, overlap) - rate(0, overlap), rate(late, overlap) - rate(late - year, overlap)
            )
            / year
        )
    else:
        # Growth shows both in the gap between the year's ends and all along it. A season seldom shows in both.
        end = max(year // 12, 1)
        half = buckets // 2
        slopes = [(rate(bucket + half, 1) - rate(bucket, 1)) / half for bucket in range(half)]
        growth = np.median([0, (rate(buckets - end, end) - rate(0, end)) / max(buckets - end, 1), np.median(slopes)])
    return moving_rate(sold, exposure, year) * np.exp(np.clip(growth * offset, -1, 1)) * exposure
