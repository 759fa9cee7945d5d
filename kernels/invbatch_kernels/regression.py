"""Regressions on many cases. A table has a row per covariate and a column per case, and at least WIDTH columns."""

import math

from .lanes import (
    Floats,
    Lanes,
    Pointer,
    clamp,
    compiled,
    entry_point,
    load,
    local_floats,
    multiply_add,
    not_inlined,
    positions,
    spread,
    store,
    total,
    where,
)
from .layout import MOST_COVARIATES, WIDTH
from .special import exp

_ROW = MOST_COVARIATES + 1  # Of a linear system: an equation's coefficients, and last its right side.
_SIDE = MOST_COVARIATES
_SIZE = MOST_COVARIATES * _ROW
_system = local_floats(_SIZE)
_running_sums = local_floats(_SIZE * WIDTH)
_vector = local_floats(MOST_COVARIATES)
_RIDGE_ON_EACH = 0.03  # Of the mean square of the covariates, which keeps those that are nearly alike apart.
_MOST_STEPS = 25
_LAST_STEP = 1e-3


@compiled
def _add_cases(sums: Pointer, table: Pointer, size: int, cases: int, first: int, weight: Lanes, side: Lanes) -> None:
    """Add a vector of cases to the normal equations. The last steps back, and skips the cases that it has seen."""
    start = min(first, cases - WIDTH)
    is_fresh = positions() >= first - start
    for row in range(size):
        values = where(is_fresh, load(table, row * cases + start), 0.0)
        weighted = values * weight
        for column in range(row + 1):
            at = (row * _ROW + column) * WIDTH
            store(sums, at, multiply_add(weighted, load(table, column * cases + start), load(sums, at)))
        at = (row * _ROW + _SIDE) * WIDTH
        store(sums, at, multiply_add(values, side, load(sums, at)))


@not_inlined
def _clear(sums: Pointer) -> None:
    for at in range(_SIZE):
        store(sums, at * WIDTH, spread(0.0))


@not_inlined
def _close(sums: Pointer, size: int, system: Pointer) -> None:
    for row in range(size):
        for column in range(row + 1):
            system[row * _ROW + column] = total(load(sums, (row * _ROW + column) * WIDTH))
            system[column * _ROW + row] = system[row * _ROW + column]
        system[row * _ROW + _SIDE] = total(load(sums, (row * _ROW + _SIDE) * WIDTH))


@not_inlined
def _solve(system: Pointer, size: int, unused: int, solution: Pointer) -> None:
    """With 0 for each unknown whose bit is set in `unused`. The system is positive definite, so it needs no pivots."""
    reduced = _system()
    for at in range(_SIZE):
        reduced[at] = system[at]
    for pivot in range(size):
        for row in range(0 if unused >> pivot & 1 else size):
            factor = 0.0 if row == pivot else reduced[row * _ROW + pivot] / reduced[pivot * _ROW + pivot]
            for column in range(size):
                reduced[row * _ROW + column] -= factor * reduced[pivot * _ROW + column]
            reduced[row * _ROW + _SIDE] -= factor * reduced[pivot * _ROW + _SIDE]
    for row in range(size):
        solution[row] = 0.0 if unused >> row & 1 else reduced[row * _ROW + _SIDE] / reduced[row * _ROW + row]


@entry_point
def least_squares(
    table: Floats, size: int, cases: int, targets: Floats, weights: Floats, usual: Floats, prior: float, found: Floats
) -> int:
    """Write the coefficients, which are drawn towards the `usual`. While one is below 0, the lowest is left out."""
    sums = _running_sums()
    system = _system()
    _clear(sums)
    for first in range(0, cases, WIDTH):
        start = min(first, cases - WIDTH)
        weight = load(weights, start)
        _add_cases(sums, table, size, cases, first, weight, weight * load(targets, start))
    _close(sums, size, system)
    on_each = 0.0
    for row in range(size):
        on_each += _RIDGE_ON_EACH * system[row * _ROW + row] / size
    for row in range(size):
        for column in range(size):
            ridge = prior * (system[row * _ROW + column] + on_each * (row == column))
            system[row * _ROW + column] += ridge
            system[row * _ROW + _SIDE] += ridge * usual[column]
    unused = 0
    for _ in range(size):
        _solve(system, size, unused, found)
        lowest = 0
        for row in range(size):
            lowest = row if found[row] < found[lowest] else lowest
        if found[lowest] >= 0.0:
            break
        unused |= 1 << lowest
    return 0


@entry_point
def log_linear(
    table: Floats, size: int, cases: int, targets: Floats, weights: Floats, prior: float, widest: float, found: Floats
) -> int:
    """Write the slopes of a quasi-Poisson regression with a ridge, by damped Newton steps from those in `found`.

    It matches means, not means of logs. No fitted value goes beyond e to the power `widest`.
    """
    sums = _running_sums()
    system = _system()
    step = _vector()
    for _ in range(_MOST_STEPS):
        _clear(sums)
        for first in range(0, cases, WIDTH):
            start = min(first, cases - WIDTH)
            linear = spread(0.0)
            for row in range(size):
                linear = multiply_add(load(table, row * cases + start), found[row], linear)
            fitted = exp(clamp(linear, spread(-widest), spread(widest)))
            weight = load(weights, start)
            _add_cases(sums, table, size, cases, first, weight * fitted, weight * (load(targets, start) - fitted))
        _close(sums, size, system)
        for row in range(size):
            system[row * _ROW + row] += prior
            system[row * _ROW + _SIDE] -= prior * found[row]
        _solve(system, size, 0, step)
        longest = 0.0
        for row in range(size):
            longest = max(longest, math.fabs(step[row]))
        for row in range(size):
            found[row] += step[row] / max(1.0, 2.0 * longest)
        if longest < _LAST_STEP:
            break
    return 0
