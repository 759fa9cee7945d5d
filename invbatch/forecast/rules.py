"""From an item's state to its mean and variance over a horizon, by what followed such states in this history."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from invbatch_kernels.layout import MEMORIES
from invbatch_kernels.native import Kernel

from .series import TINY, States, bounded, widened

_LEAST_SQUARES = Kernel("regression:least_squares")
_LOG_LINEAR = Kernel("regression:log_linear")
# Items are alike if they have sold in about as many buckets; and those that sell often, if they are as noisy.
_SALE_COUNTS = (2, 3, 5, 9, 17)
_NOISES = (0.1, 0.5, 2)
CLASSES = len(_SALE_COUNTS) + len(_NOISES) + 1
# Of the levels, and of a half and a whole pull to the usual size.
_USUAL_BLEND = np.array([0, 0.2, 0.3, 0.3, 0.2, 0, 0])
_PRIOR_CASES = 30.0  # The independent cases that it takes to move a coefficient halfway from its usual value.
_PRIOR_SALES = 4.0  # How many buckets with a sale the pooled spread counts for.
_LEAST_POOL = 20
_LEAST_CASES = 5
_COVARIATES = 5
_WIDEST = 3.0  # No correction goes beyond e to this power.
SEASON_POWER = 1.5  # Variance grows with the season by this power: between more sales and larger ones.

PowerLaw = tuple[float, float] | None


class Outcomes(NamedTuple):
    """What followed the states over a horizon, by origin and item. The latest origins are left out."""

    horizon: int
    sold: np.ndarray
    exposure: np.ndarray
    given: np.ndarray  # The user's forecast of it, or NaN.
    weight: np.ndarray


class _Cases(NamedTuple):
    states: States
    sold: np.ndarray
    exposure: np.ndarray
    given: np.ndarray
    weight: np.ndarray


class Rule(NamedTuple):
    """For one class and horizon; or, stacked, for many."""

    blend: np.ndarray = _USUAL_BLEND
    usual_size: np.ndarray = np.zeros(1)
    # Of the log of the variance's correction, on a constant and the covariates.
    slopes: np.ndarray = np.zeros(1 + _COVARIATES)
    lowest: np.ndarray = np.zeros(_COVARIATES)  # The covariates are held within what was seen.
    highest: np.ndarray = np.zeros(_COVARIATES)


def power_law(error: np.ndarray, size: np.ndarray) -> PowerLaw:
    """Fit error variance as a power of the mean (Taylor's law), if there are enough items to show one."""
    known = (error > 1e-12 * size**2) & (size > 0)
    if known.sum() < _LEAST_POOL:
        return None
    size = size[known]
    error = error[known]
    spread = np.log(size) - np.log(size).mean()
    exponent = float(np.clip((spread * np.log(error)).sum() / ((spread**2).sum() + 1e-9), 1, 2))
    return float(np.mean(bounded(error / size**exponent))), exponent


def spread_of(states: States, law: PowerLaw) -> np.ndarray:
    """Return the item's own one-step variance.

    With few sales it leans on items of like size, or else on its sales' sizes.
    """
    size = states.size
    trials = np.maximum(states.selling - 1, 0)
    weight: np.ndarray | float
    if law:
        prior = law[0] * size ** law[1]
        weight = _PRIOR_SALES
    else:
        prior = np.maximum(states.sale_size - size, 0) * size
        weight = 1 / (1 + trials)
    return np.maximum((trials * states.error + weight * prior) / (trials + weight), 1e-12 * size**2) + TINY


def class_of(states: States, spread: np.ndarray) -> np.ndarray:
    """Return the number of each case's class, by how often it sells and how noisy it is."""
    by_count = np.digitize(states.selling, _SALE_COUNTS)
    return by_count + (by_count == len(_SALE_COUNTS)) * np.digitize(spread / (states.size**2 + TINY), _NOISES)


def fit_rules(
    states: States, law: PowerLaw, outcomes: Iterable[Outcomes], stride: int, most_cases: int
) -> Iterator[Rule]:
    """Fit a rule for each horizon and class, to at most so many cases. The origins are `stride` buckets apart."""
    spread = spread_of(states, law)
    classes = np.where(states.size > 0, class_of(states, spread), -1)
    spread = spread.ravel()
    members = [np.flatnonzero(classes == number) for number in range(CLASSES)]
    for horizon, *tables in outcomes:
        sold, exposure, given, weight = (table.ravel() for table in tables)
        overlap = max(horizon / stride, 1)  # So many of an item's cases amount to one independent case.
        for places in members:
            places = places[: np.searchsorted(places, len(sold))]
            places = places[exposure[places] > 0]
            some = places[:: len(places) // most_cases + 1]
            prior = _PRIOR_CASES * overlap / max(len(places), 1)
            alike = _Cases(states.at(some), sold[some], exposure[some], given[some], weight[some])
            yield Rule() if len(some) < _LEAST_CASES else _fit(alike, spread[some], horizon, prior, law is not None)


def level_by(rule: Rule, states: States) -> np.ndarray:
    """Return each case's level, as its rule blends it."""
    return _blended(_features(states, rule.usual_size.T[0]), rule.blend, states)


def variance_by(rule: Rule, states: States, spread: np.ndarray, level: np.ndarray, season: np.ndarray) -> np.ndarray:
    """Return each case's variance per bucket, where the horizon's mean exposure is `season`."""
    covariates = np.clip(_covariates(states, spread, level, season).T, rule.lowest, rule.highest)
    correction = rule.slopes.T[0] + (covariates * rule.slopes[..., 1:]).sum(axis=1)
    return spread * season**SEASON_POWER * np.exp(np.clip(correction, -_WIDEST, _WIDEST))


def _features(states: States, usual_size: np.ndarray) -> np.ndarray:
    return np.vstack([states.levels, np.sqrt(usual_size * states.size), usual_size * (states.size > 0)])


def _blended(features: np.ndarray, blend: np.ndarray, states: States) -> np.ndarray:
    return np.maximum(np.einsum("k...,...k->...", features, blend), 1e-3 * states.size)


def _covariates(states: States, spread: np.ndarray, level: np.ndarray, season: np.ndarray) -> np.ndarray:
    size = states.size + 1e-100
    return np.log(
        [spread / size**2, level / size + TINY, size, states.recent_error / spread + 0.2, np.maximum(season, 0.05)]
    )


def _fit(cases: _Cases, spread: np.ndarray, horizon: int, prior: float, has_pool: bool) -> Rule:
    states = cases.states
    rule = Rule(usual_size=np.exp(np.log(cases.states.size).mean(keepdims=True)))
    # An item that has sold little lately tends to sell more than that, and the other way round. A plan that
    # ignored this would understock exactly the items that it had underrated. It takes a pool to see it.
    features = _features(states, rule.usual_size)[: None if has_pool else MEMORIES]
    weight = cases.weight * cases.exposure / (spread + 0.05 * horizon * states.size**2)
    rule = rule._replace(blend=_blend(features, cases.sold / cases.exposure, weight, prior, sums_to_one=not has_pool))
    level = _blended(features, rule.blend[: len(features)], states)
    season = cases.exposure / horizon
    errors = cases.sold - np.where(np.isnan(cases.given), level * cases.exposure, cases.given)
    claim = spread * season**SEASON_POWER
    covariates = _covariates(states, spread, level, season)
    # A claim counts by its deviation, which is what a wrong one costs in units short.
    mass = cases.weight * bounded(np.sqrt(claim))
    mass /= mass.sum()
    centre = (covariates * mass).sum(axis=1)
    slopes = _log_linear(
        np.vstack([np.ones(len(mass)), covariates - centre[:, None]]), errors**2 / horizon / claim, mass, prior
    )
    slopes[0] -= (slopes[1:] * centre).sum()
    return rule._replace(slopes=slopes, lowest=covariates.min(axis=1), highest=covariates.max(axis=1))


def _blend(features: np.ndarray, rates: np.ndarray, weight: np.ndarray, prior: float, sums_to_one: bool) -> np.ndarray:
    """Least squares with no weight below 0, drawn towards the usual blend."""
    table = widened(features)
    blend = np.zeros(len(_USUAL_BLEND))
    _LEAST_SQUARES(table, *table.shape, widened(rates), widened(weight), _USUAL_BLEND, prior, blend)
    return blend / blend.sum() if sums_to_one else blend


def _log_linear(covariates: np.ndarray, ratios: np.ndarray, mass: np.ndarray, prior: float) -> np.ndarray:
    table = widened(covariates)
    slopes = np.zeros(len(table))
    _LOG_LINEAR(table, *table.shape, widened(ratios), widened(mass), prior, _WIDEST, slopes)
    return slopes
