"""How far the errors of one SKU's rows go together. Their total then errs by far more than independent rows would."""

from typing import NamedTuple

import numpy as np

from .series import TINY, after, running, states_at

_ORIGINS = 24
_PRIOR_CASES = 8.0  # Horizons of a SKU's own history that it takes to move halfway from the usual correlation.
_USUAL = 0.2  # Where no SKU has two rows that show one.
_LEVELS = [1, 3]  # The memories whose mean is the forecast, as for the one-step errors.


class Correlation(NamedTuple):
    horizon: int  # In buckets: the usual time that a source covers.
    usual: float = _USUAL


def _measured(
    sales: np.ndarray, exposure: np.ndarray, sku: np.ndarray, horizon: int, is_daily: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Each SKU's correlation over the horizon, from earlier origins, and the number of cases behind it."""
    firsts = np.flatnonzero(np.diff(sku, prepend=-1))
    stride = max(horizon // 2, 1)
    origins = np.arange(len(sales) - 1 - horizon, horizon - 1, -stride)[:_ORIGINS][::-1]
    if not len(origins):
        return np.zeros(len(firsts)), np.zeros(len(firsts))
    states = states_at(origins, sales, exposure, None, is_daily)
    expected = states.levels[_LEVELS].mean(axis=0) * after(running(exposure), origins, horizon)
    errors = (after(running(sales), origins, horizon) - expected) * (states.selling > 0)
    squares = (errors**2).sum(axis=0)
    apart = np.add.reduceat(squares, firsts)
    together = (np.add.reduceat(errors, firsts, axis=1) ** 2).sum(axis=0)
    most = np.add.reduceat(np.sqrt(squares), firsts) ** 2
    is_shown = most > 1.01 * apart
    return (together - apart) / (most - apart + TINY) * is_shown, is_shown * len(origins) * stride / horizon


def fit_correlation(
    sales: np.ndarray, exposure: np.ndarray, sku: np.ndarray, horizon: int, is_daily: bool
) -> Correlation:
    """Return the correlation that a sample's SKUs usually have."""
    found, cases = _measured(sales, exposure, sku, horizon, is_daily)
    return Correlation(horizon, float(((found * cases).sum() + _USUAL) / (cases.sum() + 1)))


def correlations(
    fitted: Correlation,
    sales: np.ndarray,
    exposure: np.ndarray,
    sku: np.ndarray,
    shared: np.ndarray,
    variance: np.ndarray,
    is_daily: bool,
) -> np.ndarray:
    """Return each row's SKU's correlation. `shared` is the part of its `variance` that hindsight hides."""
    found, cases = _measured(sales, exposure, sku, fitted.horizon, is_daily)
    own = np.clip((found * cases + fitted.usual * _PRIOR_CASES) / (cases + _PRIOR_CASES), 0.0, 1.0)
    number = np.cumsum(np.diff(sku, prepend=sku[:1]) > 0)
    in_step = (np.bincount(number, np.sqrt(shared)) / (np.bincount(number, np.sqrt(variance)) + TINY)) ** 2
    return np.round(np.minimum(in_step + (1 - in_step) * own, 1.0), 3)[number]
