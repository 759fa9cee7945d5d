"""Each item's coming demand, and how wrong that figure tends to be over its cover.

Without promotions, sales are level x the pool's index x the item's own season. `fit` learns from a sample what holds
for all items, and `predict` applies that to any of them. Nothing is fitted to other data.
"""

import math
from typing import NamedTuple

import numpy as np
import polars as pl

from .changes import Changes, find_changes, find_stops
from .coming import Coming
from .correlation import Correlation, correlations, fit_correlation
from .cycles import Clock, stride_for
from .findings import Kind, findings, rows_with
from .freaks import find_freaks, limited
from .history import History, recent_launches, with_latest_launches
from .lone_seasons import find_lone_seasons
from .pool import Movement, Outlook, movement, outlook, steady
from .rules import CLASSES, Outcomes, PowerLaw, Rule, class_of, fit_rules, level_by, power_law, spread_of, variance_by
from .season import Exposure, OwnSeason, by_pool, choose_own_seasons, pooled_exposure, with_own_season
from .series import TINY, PoolIndex, States, after, one_pool, running, states_at, sum_until
from .uplifts import Effects

_MOST_CASES = 60_000  # Origins x items that the rules are fitted to.
_CASES_PER_RULE = 8000  # A rule has about a dozen coefficients, so more cases would mostly add time.
_HORIZON_STEP = 1.6  # Covers within this ratio share their rules.
_MOST_HORIZONS = 4  # Up to this many, each has its own.
FURTHER = np.array([2, 4, 8])  # Times the cover.
_CASE_HALF_LIFE = 2.0  # Years.
_NO_DEMAND = 1e-9  # Per bucket.
_RARE = 0.25  # An item that sells in under this share of its buckets is a rare seller.
_FEW_RARE = 0.05  # Of the regular sellers.
_LEAST_REGULAR = 8  # Both items, and the buckets in which each has sold.
_MOST_CHANGES = 2  # Of one item: an old step must not hide a new one.
_LONGEST_TREND = 0.25  # Years for which a trend is taken to go on.
_LONGEST_STOCK_OUT = 0.55  # Years. A longer gap with an empty shelf is left to fade.
_NEW_FOR = 0.25  # Years.
_LONGEST_COVER = 10.0  # Years. The season is not followed further.


class Fit(NamedTuple):
    clock: Clock
    outlooks: list[Outlook]  # By pool.
    own_seasons: list[OwnSeason]
    law: PowerLaw
    horizons: np.ndarray
    rules: Rule  # Stacked by horizon and class.
    looks_further: bool  # Whether forecasts give their error over the `FURTHER` horizons too.
    has_rare_sellers: bool  # If not, a first sale after a long wait is a launch.
    effects: Effects | None  # Of promotions.
    correlation: Correlation | None  # Between the rows of a SKU, if some have sources.

    @property
    def has_season(self) -> bool:
        return bool(self.own_seasons) or any(pool.years or pool.has_weekdays for pool in self.outlooks)


class Forecast(NamedTuple):
    mean: np.ndarray  # Both per bucket over the cover. The variance is that of the cover's error, spread over it.
    variance: np.ndarray
    shape: np.ndarray | None  # Factors on the mean, for each coming bucket.
    growth: np.ndarray | None  # Factors on the variance, for each of the `FURTHER` horizons.
    has_shape: np.ndarray  # The items whose factors are not all 1.
    is_stalled: np.ndarray
    findings: pl.DataFrame
    coming: Coming | None  # The promotions ahead, which the figures above leave out.
    correlation: np.ndarray | None


def fit(
    sample: History,
    covers: np.ndarray,
    pools: int,
    clock: Clock,
    longest: float = 0.0,
    looks_further: bool = False,
    cases_per_rule: int = _CASES_PER_RULE,
) -> Fit:
    """Return what a sample shows about all the items.

    `covers` has each item's lead time plus review, in buckets. Items outside the sample may have the `longest`.
    """
    is_source = np.zeros(len(covers), bool) if sample.is_source is None else sample.is_source
    looks_further |= sample.is_source is not None  # A row that waits for its source needs the error over that time too.
    sample = without_freaks(sample, clock)
    buckets, items = sample.sales.shape
    sales = sample.sales
    measurable = np.clip(np.round(covers), 1, max(buckets // 3, 1)).astype(np.int64)
    horizons = np.unique(measurable)
    usual = int(np.median(measurable[~is_source]))
    if len(horizons) > _MOST_HORIZONS:
        steps = np.unique(np.round(np.log(horizons[-1] / horizons) / np.log(_HORIZON_STEP)))
        horizons = np.unique(np.round(horizons[-1] / _HORIZON_STEP**steps).clip(1).astype(np.int64))
    if looks_further:
        further = np.minimum(usual * FURTHER, max(buckets // 3, 1))
        horizons = np.union1d(horizons, further[further > horizons[-1]])
    ahead = math.ceil(min(max(covers.max(), longest), _LONGEST_COVER * clock.year) + clock.year) + 1
    outlooks = _outlooks(sample, pools, clock, ahead, horizons, usual)
    pooled = pooled_exposure(sample, outlooks, 1)
    own_seasons, exposure = choose_own_seasons(sales, pooled, clock, usual)
    exposure = _with_lone_seasons(sample, exposure, outlooks, clock, 1)[0]
    stride = stride_for(buckets * items / _MOST_CASES, clock)
    origins = np.unique(np.r_[np.arange(buckets - 1, 0, -stride), np.maximum(buckets - 1 - horizons, 0)])
    given = None if sample.given is None else sample.given[:buckets]
    states = states_at(origins, sales, exposure.past, given, clock.is_daily)
    law = power_law(states.error[-1], states.size[-1])
    sums = (running(sales), running(exposure.past))

    def outcomes(horizon: int) -> Outcomes:
        past = origins[origins < buckets - horizon]
        sold, exposed = (after(table, past, horizon) for table in sums)
        theirs = np.full(sold.shape, np.nan) if given is None else _given_after(given, past, horizon)
        weight = np.broadcast_to(0.5 ** ((buckets - past[:, None]) / (_CASE_HALF_LIFE * clock.year)), sold.shape)
        return Outcomes(horizon, sold, exposed, theirs, weight)

    rules = fit_rules(states, law, map(outcomes, horizons.tolist()), stride, cases_per_rule)
    stacked = Rule(*map(np.array, zip(*rules, strict=True)))
    correlation = None
    if sample.is_source is not None:
        source_cover = int(np.median(measurable[is_source])) if is_source.any() else 0
        correlation = fit_correlation(sales, exposure.past, sample.sku, usual + source_cover, clock.is_daily)
    effects = sample.uplifts and sample.uplifts.effects
    return Fit(
        clock,
        outlooks,
        own_seasons,
        law,
        horizons,
        stacked,
        looks_further,
        _has_rare_sellers(sample),
        effects,
        correlation,
    )


def without_freaks(sample: History, clock: Clock) -> History:
    """Return a sample with its implausible sales limited. A peak that its items share is plausible."""
    moved = movement(sample.sales, sample.exposure)
    index = moved and one_pool(moved.ratio, len(sample.pool))
    freaks = find_freaks(sample.sales, sample.exposure, clock.year, index=index)
    return sample._replace(sales=limited(sample.sales, freaks))


def _has_rare_sellers(sample: History) -> bool:
    selling = np.count_nonzero(sample.sales, axis=0)
    is_rare = (selling > 0) & (selling < _RARE * np.count_nonzero(sample.exposure, axis=0))
    is_regular = (selling >= _LEAST_REGULAR) & ~is_rare
    return bool(is_regular.sum() < _LEAST_REGULAR or is_rare.sum() > _FEW_RARE * is_regular.sum())


def _with_lone_seasons(
    history: History, exposure: Exposure, outlooks: list[Outlook], clock: Clock, ahead: int
) -> tuple[Exposure, np.ndarray]:
    """The exposure with each such item's own season in place of its pool's, and those items. It changes `exposure`."""
    buckets = len(history.sales)
    weekdays = by_pool(outlooks, "weekdays")[: buckets + ahead]
    plain = history.exposure * weekdays[:buckets, history.pool] if clock.is_daily else history.exposure
    lone = find_lone_seasons(history.sales, exposure.past, plain, clock, ahead)
    if not len(lone.item):
        return exposure, lone.item
    past, coming, following = exposure
    coming = coming if len(coming) == ahead else coming.repeat(ahead, 0)
    past[:, lone.item] = plain[:, lone.item] * lone.factors[:buckets]
    coming[:, lone.item] = weekdays[buckets:, history.pool[lone.item]] * lone.factors[buckets:]
    following[lone.item] = 0.0
    return Exposure(past, coming, following), lone.item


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
    gaps = after(running(np.isnan(given)), origins, horizon)
    return np.where(gaps == 0, after(running(np.nan_to_num(given)), origins, horizon), np.nan)


class Standing(NamedTuple):
    sales: np.ndarray  # With freaks limited.
    exposure: Exposure  # With the items' own seasons and changes.
    states: States
    spread: np.ndarray
    horizon: np.ndarray  # Its place among the fit's.
    rule: Rule
    doubt: np.ndarray  # The relative variance that a change adds to the level.
    findings: pl.DataFrame


def standing_of(fitted: Fit, history: History, covers: np.ndarray, on_hand: np.ndarray | None = None) -> Standing:
    """Return where each item stands at the end of its history."""
    buckets, items = history.sales.shape
    clock = fitted.clock
    given = None if history.given is None else history.given[:buckets]
    ahead = len(fitted.outlooks[0].ahead)
    history = history if fitted.has_rare_sellers else with_latest_launches(history)
    index = PoolIndex(by_pool(fitted.outlooks, "past"), history.pool)
    freaks = find_freaks(history.sales, history.exposure, clock.year, index=index)
    history = history._replace(sales=limited(history.sales, freaks))
    sales = history.sales
    exposure = pooled_exposure(history, fitted.outlooks, ahead if fitted.has_season or given is not None else 1)
    for season in fitted.own_seasons:
        exposure = with_own_season(sales, exposure, season)
    exposure, seasonal = _with_lone_seasons(history, exposure, fitted.outlooks, clock, ahead)
    doubt, changes = _allow_for_changes(sales, exposure, clock, covers, on_hand)
    states = states_at(np.array([buckets - 1]), sales, exposure.past, given, clock.is_daily).at(np.arange(items))
    spread = spread_of(states, fitted.law)
    found = [
        findings(Kind.FREAK, *freaks),
        findings(Kind.LAUNCH, *recent_launches(history, round(clock.year * _NEW_FOR))),
        findings(Kind.SEASON, seasonal),
        *changes,
    ]
    horizon, rule = _rule_for(fitted, class_of(states, spread), covers)
    return Standing(sales, exposure, states, spread, horizon, rule, doubt, pl.concat(found))


def _allow_for_changes(
    sales: np.ndarray, exposure: Exposure, clock: Clock, covers: np.ndarray, on_hand: np.ndarray | None
) -> tuple[np.ndarray, list[pl.DataFrame]]:
    """Put each item's stop, steps and trend in its exposure. Return the doubt that those add, and the findings."""
    past, ahead, _ = exposure
    stops = find_stops(sales, past, clock)
    found = [findings(Kind.STOP, *stops)]
    if on_hand is not None:  # An empty shelf could not sell, so its gap says nothing of demand.
        was_out = (on_hand[stops.item] <= 0) & (len(sales) - stops.bucket <= _LONGEST_STOCK_OUT * clock.year)
        past[:, stops.item[was_out]] *= np.arange(len(sales))[:, None] < stops.bucket[was_out]
    doubt = np.zeros(sales.shape[1])
    changes = find_changes(sales, past, clock)
    rows = np.arange(sales.shape[1])
    for turn in range(_MOST_CHANGES):
        if turn:
            changes = find_changes(sales.take(rows, 1), past.take(rows, 1), clock)
        changes = Changes(*(field[..., ~np.isin(rows[changes.item], stops.item)] for field in changes))
        if not len(rows := rows[changes.item]):
            break
        is_trend = changes.bucket < 0
        past[:, rows] *= changes.factors
        middle = np.minimum(covers[rows] / clock.year, _LONGEST_TREND) / 2
        ahead[:, rows] *= np.where(is_trend, changes.ratio**middle, 1.0)
        doubt[rows] = np.maximum(doubt[rows], changes.doubt)
        for kind, chosen in ((Kind.TREND, is_trend), (Kind.STEP, ~is_trend)):
            found.append(findings(kind, rows[chosen], np.maximum(changes.bucket[chosen], 0), changes.ratio[chosen]))
    return doubt, found


def _rule_for(fitted: Fit, classes: np.ndarray, covers: np.ndarray) -> tuple[np.ndarray, Rule]:
    """The place of the fitted horizon that is nearest to each cover, and its rule."""
    horizon = np.abs(np.log(np.maximum(covers, 1)[:, None] / fitted.horizons)).argmin(axis=1)
    return horizon, Rule(*(field[horizon * CLASSES + classes] for field in fitted.rules))


def revisions(fitted: Fit, standing: Standing, later: History) -> np.ndarray:
    """Return each item's level before each `later` bucket, over that before the first, without fitting again."""
    buckets, items = standing.sales.shape
    count = len(later.sales)
    exposure = standing.exposure
    rule = standing.rule
    coming = exposure.ahead[np.minimum(np.arange(count), len(exposure.ahead) - 1)] * later.exposure
    tables = np.vstack([standing.sales, later.sales]), np.vstack([exposure.past, coming])
    states = states_at(buckets - 1 + np.arange(count), *tables, None, fitted.clock.is_daily)
    levels = np.array([level_by(rule, states.at(origin * items + np.arange(items))) for origin in range(count)])
    return np.where(levels[0] > 0, levels / (levels[0] + TINY), 1.0)


def predict(
    fitted: Fit,
    history: History,
    covers: np.ndarray,
    start: float = 0.0,
    on_hand: np.ndarray | None = None,
    standing: Standing | None = None,
) -> Forecast:
    """Return each item's mean and variance over its cover, and its shape.

    `start` is how far into the coming bucket the cover begins. `on_hand` tells a stop from a stock-out. A
    caller that has the items' `standing` already can pass it.
    """
    buckets, items = history.sales.shape
    covers = np.maximum(covers, 1e-3)
    sales, exposure, states, spread, horizon, rule, doubt, found = standing or standing_of(
        fitted, history, covers, on_hand
    )

    def over_cover(table: np.ndarray) -> np.ndarray:
        return (sum_until(table, start + covers) - sum_until(table, np.full(items, start))) / covers

    level = level_by(rule, states)
    path = level * exposure.ahead
    is_ours = np.ones(items, bool)
    if history.given is not None:
        path, is_ours = _with_given(path, history.given[buckets - 1 :], np.ceil(start + covers))
    mean = over_cover(path)
    is_stalled = rows_with(found, Kind.STOP, items) & is_ours
    mean[(mean < _NO_DEMAND) | (is_stalled & (False if on_hand is None else on_hand > 0))] = 0
    season = over_cover(exposure.ahead)
    pool_variances = np.array([pool.variance for pool in fitted.outlooks])

    def shared_over(buckets: np.ndarray | float, horizon: np.ndarray) -> np.ndarray:
        return is_ours * (pool_variances[history.pool, horizon] * exposure.following**2 + doubt) * mean**2 * buckets

    def variance_over(buckets: np.ndarray | float, horizon: np.ndarray, rule: Rule) -> np.ndarray:
        return variance_by(rule, states, spread, level, season) + shared_over(buckets, horizon)

    variance = variance_over(covers, horizon, rule)
    growth = None
    if fitted.looks_further:
        classes = class_of(states, spread)
        further = [variance_over(times * covers, *_rule_for(fitted, classes, times * covers)) for times in FURTHER]
        growth = np.array(further) / (variance + TINY)
    correlation = None
    if fitted.correlation:
        span = fitted.correlation.horizon
        far = _rule_for(fitted, class_of(states, spread), np.full(items, span))
        parts = shared_over(span, far[0]), variance_over(span, *far) * (mean > 0)
        correlation = correlations(fitted.correlation, sales, exposure.past, history.sku, *parts, fitted.clock.is_daily)
    has_shape = fitted.has_season | rows_with(found, Kind.SEASON, items) | ~is_ours
    shape = None
    if has_shape.any():
        shape = np.divide(path, np.maximum(mean, _NO_DEMAND), out=path)
        shape[:, ~has_shape] = 1.0
    coming = history.uplifts and history.uplifts.coming
    return Forecast(mean, variance * (mean > 0), shape, growth, has_shape, is_stalled, found, coming, correlation)


def _with_given(path: np.ndarray, given: np.ndarray, covers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The user's forecasts, from the last past bucket on. Their latest holds to the end of the cover."""
    theirs = np.full((len(path) + 1, path.shape[1]), np.nan)
    theirs[: len(given)] = given[: len(theirs)]
    for bucket in range(1, min(int(covers.max()), len(path)) + 1):
        theirs[bucket] = np.where(np.isnan(theirs[bucket]) & (bucket <= covers), theirs[bucket - 1], theirs[bucket])
    return np.where(np.isnan(theirs[1:]), path, np.maximum(theirs[1:], 0)), np.isnan(theirs[1])
