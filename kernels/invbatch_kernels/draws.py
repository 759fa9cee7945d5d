"""Demand for a vector of simulated paths. Every run makes the same draws, so an answer depends on its row alone."""

import math
from typing import NamedTuple

from .lanes import Lanes, Pointer, compiled, load, maximum, spread, store, total
from .layout import QUANTILES, WIDTH
from .special import LEAST_LOG, log_chance_of_none

INSTANT = 1e-9  # Of a review: rounding, in a time that is a whole number of them.
VECTORS = QUANTILES // WIDTH
TABLE = QUANTILES + WIDTH
_LEAST_SHAPE = 0.1  # The cube is no gamma below this, and such a sliver of a review hardly matters.
_STRIDE = 13  # Odd, so that it visits every vector of a table in turn.
# A linear congruential generator.
_MULTIPLIER = 1664525
_INCREMENT = 1013904223
_MODULUS = 1 << 32


class Demand(NamedTuple):
    """Of one review."""

    mean: float
    dispersion: float
    is_counted: bool
    normal_quantiles: Pointer  # In the order of a table.


@compiled
def _place(rank: int) -> int:
    """Where a quantile stands, so that any vector of the table runs from low demand to high, and round again."""
    return rank % VECTORS * WIDTH + rank // VECTORS


@compiled
def _tabulate_gamma(table: Pointer, mean: float, dispersion: float, normal_quantiles: Pointer) -> None:
    """By Wilson and Hilferty's cube, scaled to keep the mean."""
    ninth = 1.0 / (9.0 * max(mean / dispersion, _LEAST_SHAPE))
    for first in range(0, QUANTILES, WIDTH):
        root = maximum(1.0 - ninth + math.sqrt(ninth) * load(normal_quantiles, first), 0.0)
        store(table, first, root * root * root)
    scale = mean * QUANTILES / total_of(table)
    for first in range(0, QUANTILES, WIDTH):
        store(table, first, load(table, first) * scale)


@compiled
def _tabulate_counts(table: Pointer, mean: float, dispersion: float) -> None:
    """Poisson or negative binomial. The first masses can be too small for a double, and are passed as logs."""
    growth = 1.0 - 1.0 / dispersion
    start = mean * (1.0 - growth)
    log_mass = log_chance_of_none(mean, dispersion - 1.0)
    units = 0
    while log_mass < LEAST_LOG:
        log_mass += math.log((start + growth * units) / (units + 1))
        units = units + 1
    chance = mass = math.exp(log_mass)
    for rank in range(QUANTILES):
        while chance * QUANTILES < rank + 0.5:
            mass *= (start + growth * units) / (units + 1)
            units = units + 1
            chance = chance + mass
        table[_place(rank)] = units


@compiled
def tabulate(table: Pointer, demand: Demand, time: float) -> None:
    """Fill a table with equally likely demands over some reviews."""
    if time < INSTANT:
        for first in range(0, QUANTILES, WIDTH):
            store(table, first, spread(0.0))
    elif demand.is_counted:
        _tabulate_counts(table, demand.mean * time, demand.dispersion)
    else:
        _tabulate_gamma(table, demand.mean * time, demand.dispersion, demand.normal_quantiles)
    store(table, QUANTILES, load(table, 0))


@compiled
def drawn(table: Pointer, turn: int, state: int) -> tuple[Lanes, int]:
    """Return a demand for each path, and the next state. Chance pairs them, and all come equally often."""
    state = (state * _MULTIPLIER + _INCREMENT) & (_MODULUS - 1)
    return load(table, (turn * _STRIDE * WIDTH & (QUANTILES - 1)) + (state * WIDTH >> 32)), state


@compiled
def total_of(table: Pointer) -> float:
    """Return what all the paths draw from a table in any `VECTORS` turns."""
    summed = spread(0.0)
    for first in range(0, QUANTILES, WIDTH):
        summed += load(table, first)
    return total(summed)
