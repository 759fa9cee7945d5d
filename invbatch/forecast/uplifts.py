"""What promotions did to past sales, and will do to coming ones.

Each SKU's effects are drawn towards its pool's, and each pool's towards those of all items. `learn` finds the shared
ones from a sample, with how far SKUs differ. `uplifts` then fits any SKUs by themselves.
"""

from typing import NamedTuple

import numpy as np

from invbatch_kernels.layout import WIDTH
from invbatch_kernels.native import Kernel
from invbatch_kernels.promotions import layout

from ..engine.arrays import runs_of
from ..inputs.promotions.calendar import Promotions
from .coming import Coming
from .cycles import Clock
from .series import TINY

_FIND_SPELLS = Kernel("promotions:find_spells")
_FIT_SKUS = Kernel("promotions:fit_skus")
_DAYS_AHEAD = 730  # Later promotions cannot change tonight's order.
_DEEPEST_CUT = 0.7  # A deeper one is a clearance or a typing error, and sells no more than this would.
_STRATUM_WEEKS = 13  # Long enough to hold plain weeks beside promoted ones, and short enough to follow a season.
_LEAST_STRATUM = 6  # Buckets.
_HALF_LIFE_YEARS = 1.5  # What a promotion does changes slowly, with its customers and its rivals.
_SHARED_ROUNDS = 6
_OWN_ROUNDS = 12
# Before the evidence: the deviation of each effect over all items, and of a SKU's from that. Kinds are last.
_USUAL_SIZE = np.array([0.7, 2.0, 0.2, 0.5, 0.2, 0.5, 0.2, 0.7])
_USUAL_SPREAD = np.array([0.2, 0.5, 0.05, 0.15, 0.05, 0.15, 0.05, 0.15])
_USUAL_NOISE = np.array([layout.USUAL_SURPRISE, 0.3])  # Surprise and luck.
_PRIOR_CASES = np.array([3.0, 10.0])  # That those two count for.
_PRIOR_SKUS = 2.0  # That the usual spread counts for.
_LEAST_SURPRISE = 0.002


class Effects(NamedTuple):
    """What all the SKUs share. Each effect is the log of a factor."""

    overall: np.ndarray  # By covariate.
    by_pool: np.ndarray
    spreads: np.ndarray  # The variance of a SKU's about its pool's.
    noise: np.ndarray
    seen: int  # The covariates that the sample has had, as bits.
    deepest_cut: float  # That it has had, as a covariate. Nothing is known beyond it.


class Spells(NamedTuple):
    """Some rows' runs of days with the same promotions, within each past bucket and then in the time ahead.

    A SKU's neighbouring rows share one *schedule* of spells where their promotions are alike, as a chain's often are.
    """

    schedule: np.ndarray  # Of each row.
    starts: np.ndarray  # Of each schedule, in the table.
    table: np.ndarray
    edges: np.ndarray  # Of the past buckets, and then the end of the time ahead.

    @property
    def is_past(self) -> np.ndarray:
        return self.table[:, layout.BUCKET] < len(self.edges) - 2

    @property
    def covariates(self) -> np.ndarray:
        return self.table[:, layout.COVARIATES].view(np.int64)

    def by_row(self, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return a row and a place in the table for each row's spells, among those that a mask chooses."""
        places = np.flatnonzero(chosen)
        starts, entries = runs_of(np.searchsorted(places, self.starts), self.schedule)
        return np.repeat(np.arange(len(self.schedule)), np.diff(starts)), places[entries]

    def promoted_buckets(self) -> np.ndarray:
        """Say, by past bucket and row, where a promotion or an event ran. The days after one do not count."""
        after = 1 << layout.AFTER_PROMOTION | 1 << layout.AFTER_CUT | 1 << layout.AFTER_EVENT
        row, runs = self.by_row(self.is_past & ((self.covariates & ~after != 0) | (self.table[:, layout.GIVEN] != 1)))
        found = np.zeros((len(self.edges) - 2, len(self.schedule)), bool)
        found[self.table[runs, layout.BUCKET].astype(np.int64), row] = True
        return found


class Regression(NamedTuple):
    """Some whole SKUs, whose rows stand together."""

    sales: np.ndarray
    exposure: np.ndarray
    spells: Spells
    sku: np.ndarray
    pool: np.ndarray
    clock: Clock


class Uplifts(NamedTuple):
    factors: np.ndarray  # By past bucket and row.
    weights: np.ndarray  # How much a bucket says about the level, for each unit that it was expected to sell.
    coming: Coming
    effects: Effects


def cut_covariate(cut: np.ndarray | float) -> np.ndarray:
    """Return minus the log of the share of the price that is paid, so that a cut's effect is an elasticity."""
    return -np.log1p(-np.minimum(cut, _DEEPEST_CUT))


def spells_of(promotions: Promotions, sku: np.ndarray, edges: np.ndarray) -> Spells:
    """Return the spells of some SKUs' rows in the buckets between some edges, and after the last."""
    is_first = promotions.differs_from_last() | (np.diff(sku, prepend=-1) != 0)
    promotions = promotions.of(np.flatnonzero(is_first))
    edges = np.append(edges, edges[-1] + _DAYS_AHEAD).astype(np.int64)
    rows = len(promotions.row_starts) - 1
    offers = promotions.offers._replace(cut=cut_covariate(promotions.offers.cut))
    calendar = promotions.row_starts, promotions.scope, promotions.until, promotions.scope_starts, promotions.offer
    scratch = np.zeros((edges[-1] - edges[0] + 2 * layout.DIP_DAYS) * layout.DAY)
    starts = np.empty(rows + 1, np.int64)
    count = rows * len(edges)  # Pages that are not written cost nothing.
    while True:
        table = np.zeros((count, layout.SPELL))
        count = _FIND_SPELLS(*calendar, *offers, rows, edges, int(edges[-1]), scratch, len(table), starts, table)
        if count <= len(table):
            return Spells(np.cumsum(is_first) - 1, starts, table[:count], edges)


def learn(sample: Regression, kinds: int, pools: int) -> Effects:
    """Return what a sample shows about all the SKUs, by empirical Bayes."""
    width = layout.FIRST_KIND + kinds
    size, usual_spread = (
        usual[np.arange(width).clip(max=layout.FIRST_KIND)] ** 2 for usual in (_USUAL_SIZE, _USUAL_SPREAD)
    )
    is_past = sample.spells.is_past
    seen = int(np.bitwise_or.reduce(sample.spells.covariates[is_past], initial=0))
    deepest = float(sample.spells.table[is_past, layout.OWN_CUT].max(initial=0.0))
    effects = Effects(np.zeros(width), np.zeros((pools, width)), usual_spread, _USUAL_NOISE, seen, deepest)
    own = np.zeros((len(_sku_starts(sample)) - 1, width))
    for turn in range(_SHARED_ROUNDS):
        by_pool = np.zeros((pools, 1 + width, width))
        departures = np.zeros((2, width))
        sums = _fit(sample, effects, own, _OWN_ROUNDS, True, by_pool, departures)
        overall, means = _shared_step(effects, by_pool[:, 0], by_pool[:, 1:], size)
        spreads = (departures[0] * effects.spreads + _PRIOR_SKUS * usual_spread) / (departures[1] + _PRIOR_SKUS)
        # Until the means have been found, SKUs depart from them for that reason alone.
        spreads = np.minimum(spreads, size) if turn else usual_spread
        effects = effects._replace(overall=overall, by_pool=means, spreads=spreads, noise=_noise(sums))
    return effects


def _shared_step(
    effects: Effects, score: np.ndarray, information: np.ndarray, size: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Newton's step for all items and for each pool. Pools are taken to differ as much as their SKUs do."""
    precision = 1 / effects.spreads
    departures = effects.by_pool - effects.overall
    kept = np.linalg.inv(information + np.diag(precision))
    pull = precision * np.einsum("pij,pj->pi", kept, score + np.einsum("pij,pj->pi", information, departures))
    curvature = (precision[:, None] * kept @ information).sum(axis=0) + np.diag(1 / size)
    step = np.linalg.solve(curvature, pull.sum(axis=0) - effects.overall / size)
    overall = effects.overall + step
    return overall, effects.by_pool + np.einsum("pij,pj->pi", kept, score - precision * (effects.by_pool - overall))


def _noise(sums: np.ndarray) -> np.ndarray:
    products = sums[layout.PRODUCTS] * sums[layout.CELLS] / (sums[layout.SQUARES] + TINY)
    measured = np.array([sums[layout.SURPRISES], products])
    cases = sums[[layout.SURPRISE_CASES, layout.PAIRS]]
    return np.clip((measured + _PRIOR_CASES * _USUAL_NOISE) / (cases + _PRIOR_CASES), [_LEAST_SURPRISE, 0], [np.inf, 1])


def uplifts(skus: Regression, effects: Effects) -> Uplifts:
    """Fit each SKU's own effects, and return what they do to its rows' past buckets and coming days."""
    table = skus.spells.table
    row, coming = skus.spells.by_row(~skus.spells.is_past)
    if effects.deepest_cut:
        table[coming, layout.OWN_CUT] = np.minimum(table[coming, layout.OWN_CUT], effects.deepest_cut)
    factors, weights = np.ones((2, *skus.sales.shape))
    _fit(skus, effects, effects.by_pool[skus.pool[_sku_starts(skus)[:-1]]], _OWN_ROUNDS, False, factors, weights)
    first = table[coming, layout.FIRST_DAY] - skus.spells.edges[-2]
    stop = first + table[coming, layout.DAYS]
    return Uplifts(
        factors,
        weights,
        Coming(row, first, stop, table[coming, layout.FACTOR], table[coming, layout.DEVIATION]),
        effects,
    )


def _sku_starts(skus: Regression) -> np.ndarray:
    return np.append(np.flatnonzero(np.diff(skus.sku, prepend=-1)), len(skus.sku))


def _fit(
    skus: Regression, effects: Effects, own: np.ndarray, rounds: int, is_learning: bool, *outputs: np.ndarray
) -> np.ndarray:
    buckets, items = skus.sales.shape
    clock = skus.clock
    age = np.arange(buckets)[::-1]
    stratum = age // max(round(7 * _STRATUM_WEEKS / clock.days), _LEAST_STRATUM)
    stratum = 7 * stratum + age % 7 if clock.is_daily else stratum  # Or a weekend's offer would take its credit.
    strata = int(stratum.max()) + 1
    recency = np.ones(strata)
    recency[stratum] = 0.5 ** (age / (_HALF_LIFE_YEARS * clock.year))
    week = np.arange(buckets) // (7 if clock.is_daily else 1)
    width = own.shape[1]
    room = np.zeros(items * (2 * strata + 1) + (buckets + strata) * (layout.CELL + 2 + width + WIDTH))
    sums = np.zeros(layout.NOISE_SUMS)
    starts = _sku_starts(skus)
    _FIT_SKUS(
        *map(np.ascontiguousarray, (skus.sales, skus.exposure)),
        *(buckets, items, skus.spells.edges, stratum, strata, recency, week),
        *(skus.spells.schedule, skus.spells.starts, skus.spells.table),
        *(starts, len(starts) - 1, np.ascontiguousarray(skus.pool), width),
        *(effects.by_pool, effects.spreads, effects.seen, effects.noise, rounds, own, room, is_learning),
        *outputs,
        sums,
    )
    return sums
