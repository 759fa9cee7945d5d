"""Each item's coming demand, and how wrong that figure tends to be over its cover.

Sales are level x the pool's index x the item's own season. `fit` learns from a sample what holds for all items, and
`predict` applies that to any of them. Nothing is fitted to other data.
"""

import math
from typing import NamedTuple

import numpy as np

from .cycles import Clock, stride_for
from .history import History
from .pool import Movement, Outlook, movement, outlook, steady
from .rules import CLASSES, Cases, PowerLaw, Rule, class_of, fit_rules, level_by, power_law, spread_of, variance_by
from .season import Exposure, OwnSeason, choose_own_seasons, pooled_exposure, with_own_season
from .series import TINY, States, after, running, states_at, sum_until

_MOST_CASES = 60_000  # Origins x items that the rules are fitted to.
_HORIZON_STEP = 1.6  # Covers within this ratio share their rules.
_MOST_HORIZONS = 4  # Up to this many, each has its own.
FURTHER = np.array([2, 4, 8])  # Times the cover.
_CASE_HALF_LIFE = 2.0  # Years.
_NO_DEMAND = 1e-9  # Per bucket.
_LONGEST_COVER = 10.0  # Years. The season is not followed further.


class Fit(NamedTuple):
    clock: Clock
    outlooks: list[Outlook]  # By pool.
    own_seasons: list[OwnSeason]
    law: PowerLaw
    horizons: np.ndarray
    rules: Rule  # Stacked by horizon and class.
    looks_further: bool  # Whether forecasts give their error over the `FURTHER` horizons too.

    @property
    def has_season(self) -> bool:
        return bool(self.own_seasons) or any(pool.years or pool.has_weekdays for pool in self.outlooks)


class Forecast(NamedTuple):
    mean: np.ndarray  # Both per bucket over the cover. The variance is that of the cover's error, spread over it.
    variance: np.ndarray
    shape: np.ndarray | None  # Factors on the mean, for each coming bucket.
    growth: np.ndarray | None  # Factors on the variance, for each of the `FURTHER` horizons.


def fit(
    sample: History, covers: np.ndarray, pools: int, clock: Clock, longest: float = 0.0, looks_further: bool = False
) -> Fit:
    """Return what a sample shows about all the items.

    `covers` has each item's lead time plus review, in buckets. Items outside the sample may have the `longest`.
    """
    buckets, items = sample.sales.shape
    sales = sample.sales
    measurable = np.clip(np.round(covers), 1, max(buckets // 3, 1)).astype(np.int64)
    horizons = np.unique(measurable)
    usual = int(np.median(measurable))
    if len(horizons) > _MOST_HORIZONS:
        steps = np.unique(np.round(np.log(horizons[-1] / horizons) / np.log(_HORIZON_STEP)))
        horizons = np.unique(np.round(horizons[-1] / _HORIZON_STEP**steps).clip(1).astype(np.int64))
    if looks_further:
        further = np.minimum(usual * FURTHER, max(buckets // 3, 1))
        horizons = np.union1d(horizons, further[further > horizons[-1]])
    ahead = math.ceil(min(max(covers.max(), longest), _LONGEST_COVER * clock.year) + clock.year) + 1
    outlooks = _outlooks(sample, pools, clock, ahead, horizons, usual)
    own_seasons, exposure = choose_own_seasons(sales, pooled_exposure(sample, outlooks, 1), clock, usual)
    stride = stride_for(buckets * items / _MOST_CASES, clock)
    origins = np.unique(np.r_[np.arange(buckets - 1, 0, -stride), np.maximum(buckets - 1 - horizons, 0)])
    given = None if sample.given is None else sample.given[:buckets]
    states = states_at(origins, sales, exposure.past, given, clock.is_daily)
    law = power_law(states.error[-1], states.size[-1])
    sums = (running(sales), running(exposure.past))
    rules = []
    for horizon in map(int, horizons):
        past = origins[origins < buckets - horizon]
        sold, exposed = (after(table, past, horizon) for table in sums)
        theirs = np.full(sold.shape, np.nan) if given is None else _given_after(given, past, horizon)
        weight = np.broadcast_to(0.5 ** ((buckets - past[:, None]) / (_CASE_HALF_LIFE * clock.year)), sold.shape)
        rules += fit_rules(
            Cases(states.at(np.arange(sold.size).reshape(sold.shape)), sold, exposed, theirs, weight),
            law,
            horizon,
            max(horizon / stride, 1),
        )
    return Fit(
        clock, outlooks, own_seasons, law, horizons, Rule(*map(np.array, zip(*rules, strict=True))), looks_further
    )


def _outlooks(sample: History, pools: int, clock: Clock, ahead: int, horizons: np.ndarray, usual: int) -> list[Outlook]:
    """A pool that does not clearly depart from all the items together has their outlook."""
    whole = movement(sample.sales, sample.exposure)
    shared = outlook(whole, clock, ahead, horizons, usual) if whole else steady(len(sample.sales), ahead, len(horizons))
    outlooks = [shared] * pools
    for pool in np.unique(sample.pool) if pools > 1 else ():
        members = sample.of(np.flatnonzero(sample.pool == pool))
        if departure := movement(members.sales, members.exposure * shared.past[:, None]):
            moved = Movement(departure.ratio * shared.past, departure.noise * shared.past**2)
            outlooks[pool] = outlook(moved, clock, ahead, horizons, usual)
    return outlooks


def _given_after(given: np.ndarray, origins: np.ndarray, horizon: int) -> np.ndarray:
    gaps = after(running(np.isnan(given) * 1.0), origins, horizon)
    return np.where(gaps == 0, after(running(np.nan_to_num(given)), origins, horizon), np.nan)


class _Standing(NamedTuple):
    exposure: Exposure
    states: States
    spread: np.ndarray
    horizon: np.ndarray  # Its place among the fit's.
    rule: Rule


def _standing(fitted: Fit, history: History, covers: np.ndarray) -> _Standing:
    """Where each item stands at the end of its history."""
    buckets, items = history.sales.shape
    given = None if history.given is None else history.given[:buckets]
    is_flat = not fitted.has_season and given is None
    exposure = pooled_exposure(history, fitted.outlooks, 1 if is_flat else len(fitted.outlooks[0].ahead))
    for season in fitted.own_seasons:
        exposure = with_own_season(history.sales, exposure, season)
    states = states_at(np.array([buckets - 1]), history.sales, exposure.past, given, fitted.clock.is_daily).at(
        np.arange(items)
    )
    spread = spread_of(states, fitted.law)
    return _Standing(exposure, states, spread, *_rule_for(fitted, class_of(states, spread), covers))


def _rule_for(fitted: Fit, classes: np.ndarray, covers: np.ndarray) -> tuple[np.ndarray, Rule]:
    """The place of the fitted horizon that is nearest to each cover, and its rule."""
    horizon = np.abs(np.log(np.maximum(covers, 1)[:, None] / fitted.horizons)).argmin(axis=1)
    return horizon, Rule(*(field[horizon * CLASSES + classes] for field in fitted.rules))


def revisions(fitted: Fit, history: History, covers: np.ndarray, later: History) -> np.ndarray:
    """Return each item's level before each `later` bucket, over that before the first, without fitting again."""
    buckets, items = history.sales.shape
    count = len(later.sales)
    exposure, *_, rule = _standing(fitted, history, covers)
    coming = exposure.ahead[np.minimum(np.arange(count), len(exposure.ahead) - 1)] * later.exposure
    tables = np.vstack([history.sales, later.sales]), np.vstack([exposure.past, coming])
    states = states_at(buckets - 1 + np.arange(count), *tables, None, fitted.clock.is_daily)
    levels = np.array([level_by(rule, states.at(origin * items + np.arange(items))) for origin in range(count)])
    return np.where(levels[0] > 0, levels / (levels[0] + TINY), 1.0)


def predict(fitted: Fit, history: History, covers: np.ndarray, start: float = 0.0) -> Forecast:
    """Return each item's mean and variance over its cover, and its shape.

    `start` is how far into the coming bucket the cover begins.
    """
    buckets, items = history.sales.shape
    covers = np.maximum(covers, 1e-3)
    exposure, states, spread, horizon, rule = _standing(fitted, history, covers)

    def over_cover(table: np.ndarray) -> np.ndarray:
        return (sum_until(table, start + covers) - sum_until(table, np.full(items, start))) / covers

    level = level_by(rule, states)
    path = level * exposure.ahead
    is_ours = np.ones(items, bool)
    if history.given is not None:
        path, is_ours = _with_given(path, history.given[buckets - 1 :], np.ceil(start + covers))
    mean = over_cover(path)
    mean[mean < _NO_DEMAND] = 0
    season = over_cover(exposure.ahead)
    pool_variances = np.array([pool.variance for pool in fitted.outlooks])

    def variance_over(buckets: np.ndarray, horizon: np.ndarray, rule: Rule) -> np.ndarray:
        shared = pool_variances[history.pool, horizon] * exposure.following**2
        return variance_by(rule, states, spread, level, season) + is_ours * shared * mean**2 * buckets

    variance = variance_over(covers, horizon, rule)
    growth = None
    if fitted.looks_further:
        classes = class_of(states, spread)
        further = [variance_over(times * covers, *_rule_for(fitted, classes, times * covers)) for times in FURTHER]
        growth = np.array(further) / (variance + TINY)
    shape = path / np.maximum(mean, _NO_DEMAND) if fitted.has_season else None
    return Forecast(mean, variance * (mean > 0), shape, growth)


def _with_given(path: np.ndarray, given: np.ndarray, covers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The user's forecasts, from the last past bucket on. Their latest holds to the end of the cover."""
    theirs = np.full((len(path) + 1, path.shape[1]), np.nan)
    theirs[: len(given)] = given[: len(theirs)]
    for bucket in range(1, min(int(covers.max()), len(path)) + 1):
        theirs[bucket] = np.where(np.isnan(theirs[bucket]) & (bucket <= covers), theirs[bucket - 1], theirs[bucket])
    return np.where(np.isnan(theirs[1:]), path, np.maximum(theirs[1:], 0)), np.isnan(theirs[1])
