"""E (X - supply)+, the units short, for each family of demand X."""

import math

from .lanes import (
    Floats,
    Integers,
    any_of,
    entry_point,
    load,
    maximum,
    sqrt,
    store,
    where,
)
from .layout import FREE, GAMMA, NORMAL, WIDTH
from .special import gamma_losses, gamma_norm, incomplete_gamma, log_chance_of_none, normal

_LEAST_LOG = -600.0


@entry_point
def continuous(families: Floats, means: Floats, variances: Floats, supplies: Floats, count: int, shorts: Floats) -> int:
    """Write the units short of each supply, for normal, gamma or worst-case demand.

    Any other family counts as steady. `count` is a multiple of WIDTH.
    """
    for start in range(0, count, WIDTH):
        mean = load(means, start)
        variance = load(variances, start)
        supply = load(supplies, start)
        family = where((variance > 0.0) & (mean > 0.0), load(families, start), -1.0)
        above = mean - supply
        short = where(family == FREE, 0.5 * (sqrt(variance + above * above) + above), maximum(above, 0.0))
        if any_of(family == NORMAL):
            tail, density = normal(-above / sqrt(variance))
            short = where(family == NORMAL, above * tail + sqrt(variance) * density, short)
        is_gamma = (family == GAMMA) & (supply > 0.0)
        if any_of(is_gamma):
            scale = where(is_gamma, variance / mean, 1.0)
            shape = where(is_gamma, mean / scale, 1.0)
            tail, mass = incomplete_gamma(shape, gamma_norm(shape), where(is_gamma, supply / scale, 1.0))
            short = where(is_gamma, above * tail + scale * mass, short)
        store(shorts, start, maximum(short, 0.0))
    return 0


@entry_point
def counted(
    rows: Integers, count: int, means: Floats, variances: Floats, starts: Integers, supplies: Floats, shorts: Floats
) -> int:
    """Write the units short for Poisson or negative binomial demand, at each of some rows' rising supplies."""
    for index in range(count):
        row = rows[index]
        mean = means[row]
        excess = max(variances[row] / max(means[row], 1e-300) - 1.0, 0.0)
        log_mass = log_chance_of_none(mean, excess)
        growth = excess / (1.0 + excess)
        position = 0
        mass = math.exp(log_mass)
        short = mean
        tail = 1.0 - mass
        for step in range(starts[row], starts[row + 1]):
            while position + 1 <= supplies[step] and (position < mean or mass > 1e-18):
                ratio = (mean * (1.0 - growth) + growth * position) / (position + 1)
                mass *= ratio
                if log_mass < _LEAST_LOG:  # Too small for a double as yet.
                    log_mass += math.log(ratio)
                    mass = math.exp(log_mass)
                short = short - tail
                tail = tail - mass
                position = position + 1
            beyond = supplies[step] - position
            shorts[step] = short - beyond if beyond < 0.0 else max(short - beyond * tail, 0.0) * (beyond < 1.0)
    return 0


@entry_point
def gamma(means: Floats, variances: Floats, thresholds: Floats, count: int, firsts: Floats, seconds: Floats) -> int:
    """Write E (X - threshold)+ and E (X - threshold)+^2, for gamma X. `count` is a multiple of WIDTH."""
    for start in range(0, count, WIDTH):
        mean = maximum(load(means, start), 1e-100)
        threshold = load(thresholds, start)
        scale = maximum(load(variances, start) / mean, 1e-14 * mean)
        shape = maximum(mean / scale, 1e-30)
        x = threshold / scale
        tail, mass = incomplete_gamma(shape, gamma_norm(shape), x)
        first, second = gamma_losses(shape, x, where(x > 0.0, tail, 1.0), where(x > 0.0, mass, 0.0))
        store(firsts, start, scale * first)
        store(seconds, start, scale * scale * second)
    return 0
