"""Correcting a claimed figure by how such claims turned out for similar items."""

from typing import NamedTuple

import numpy as np

from invbatch_kernels.layout import WIDTH
from invbatch_kernels.native import Kernel

_GAMMA_SHORTFALL = Kernel("losses:gamma_shortfall")
# Items are alike if they have sold in about as many buckets. These are where the classes divide.
_SALE_COUNTS = (2, 3, 5, 9, 17)
_PRIOR_CASES = 30.0  # The independent cases that it takes to move a coefficient halfway from no correction.
_MOST_CASES = 40_000
_WIDEST = 3.0  # No correction goes beyond e to this power.


class Claims(NamedTuple):
    value: np.ndarray  # Above 0.
    clues: tuple[np.ndarray, ...]  # Also above 0; the correction is a product of their powers.
    sales: np.ndarray


def corrected(now: Claims, past: Claims, outcomes: np.ndarray, weights: np.ndarray, overlap: float) -> np.ndarray:
    """Today's claims after a log-linear regression, class by class, of past outcomes on past claims.

    `overlap` is how many past cases amount to one independent case.
    """
    result = now.value.copy()
    classes, past_classes = np.digitize(now.sales, _SALE_COUNTS), np.digitize(past.sales, _SALE_COUNTS)
    for group in range(len(_SALE_COUNTS) + 1):
        cases, own = np.flatnonzero(past_classes == group), np.flatnonzero(classes == group)
        if len(cases) and len(own):
            prior = _PRIOR_CASES * overlap / len(cases)
            cases = cases[:: len(cases) // _MOST_CASES + 1]
            clues = np.log([clue[cases] for clue in past.clues])
            mass = weights[cases] * past.value[cases] / (weights[cases] * past.value[cases]).sum()
            centre = (clues * mass).sum(axis=1, keepdims=True)
            slopes = _fit(_with_constant(clues - centre), outcomes[cases] / past.value[cases], mass, prior)
            known = np.clip(
                np.log([clue[own] for clue in now.clues]), clues.min(axis=1)[:, None], clues.max(axis=1)[:, None]
            )
            result[own] *= _factor(slopes, _with_constant(known - centre))
    return result


def _with_constant(clues: np.ndarray) -> np.ndarray:
    return np.vstack([np.ones(clues.shape[1]), clues])


def _factor(slopes: np.ndarray, clues: np.ndarray) -> np.ndarray:
    return np.exp(np.clip(np.einsum("k,kn->n", slopes, clues), -_WIDEST, _WIDEST))


def _fit(clues: np.ndarray, ratios: np.ndarray, mass: np.ndarray, prior: float) -> np.ndarray:
    """Quasi-Poisson regression with a ridge, by damped Newton steps. It matches means, not means of logs."""
    slopes = np.zeros(len(clues))
    for _ in range(25):
        fitted = _factor(slopes, clues)
        gradient = np.einsum("kn,n->k", clues, mass * (ratios - fitted)) - prior * slopes
        step = np.linalg.solve(
            np.einsum("kn,ln->kl", clues * mass * fitted, clues) + prior * np.eye(len(clues)), gradient
        )
        slopes += step / max(1.0, 2 * np.abs(step).max())
        if np.abs(step).max() < 1e-6:
            break
    return slopes


def tail_factor(means: np.ndarray, variances: np.ndarray, outcomes: np.ndarray, overlap: float) -> float:
    """The least factor on the variances at which gamma demand accounts for the shortfalls that occurred.

    Real errors have longer tails than their variance suggests, and shortages come from the tail. So this looks
    at one to four deviations above the mean, as far as enough cases reach.
    """
    thinning = len(means) // _MOST_CASES + 1
    count = len(means[::thinning]) // WIDTH * WIDTH
    means, variances, outcomes = (own[::thinning][:count].copy() for own in (means, variances, outcomes))
    predicted, factor = np.zeros(1), 1.0
    for deviations in (1, 2, 3, 4):
        low, high = factor, 30.0
        if np.count_nonzero(outcomes > means + deviations * np.sqrt(variances)) < _PRIOR_CASES * max(
            overlap / thinning, 1
        ):
            break
        for _ in range(12):
            middle = (low * high) ** 0.5
            levels = means + deviations * np.sqrt(middle * variances)
            _GAMMA_SHORTFALL(means, middle * variances, levels, count, predicted)
            low, high = (middle, high) if np.maximum(outcomes - levels, 0).sum() > predicted[0] else (low, middle)
        factor = low
    return factor
