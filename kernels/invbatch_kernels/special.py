"""Special functions on lanes, to near double precision. A call to libm would stop a loop from vectorising.

Every loop here runs a fixed number of times, so a lane's result never depends on its neighbours.
The coefficients are derived below, when a kernel is compiled.
"""

import math
from fractions import Fraction
from typing import Any

import numpy as np

from .lanes import (
    Lanes,
    any_of,
    binary_exponent,
    clamp,
    compiled,
    floor,
    maximum,
    minimum,
    multiply_add,
    power_of_two,
    spread,
    sqrt,
    where,
)
from .layout import LARGE_SHAPE

LEAST_LOG = -600.0  # Of a chance that a double holds with all its digits.
_LOG_2_HIGH = math.floor(math.log(2) * 2**32) / 2**32
_LOG_2_LOW = 1.9082149292705877e-10
_ROOT_2 = math.sqrt(2)
_ROOT_2_PI = math.sqrt(2 * math.pi)
_MILLS_CENTRE = 5.0
_FAR_OUT = 9.0  # This far above the mean, and half as many roots of x, a few terms of the fraction will do.
_FRACTION_TERMS = 28
_FEW_TERMS = 7


def _mills_ratio(k: float) -> float:
    if k < 3:
        return math.erfc(k / _ROOT_2) * math.exp(k * k / 2) * _ROOT_2_PI / 2
    fraction = k
    for term in range(400, 0, -1):
        fraction = k + term / fraction
    return 1 / fraction


def _mills_polynomial() -> np.ndarray:
    """(k + c) x Mills' ratio is smooth in (k - c) / (k + c) over all k >= 0."""

    def scaled(points: Any) -> Any:
        factors = _MILLS_CENTRE * (1 + points) / (1 - points)
        return np.array([(k + _MILLS_CENTRE) * _mills_ratio(k) for k in factors])

    return np.polynomial.chebyshev.cheb2poly(np.polynomial.chebyshev.chebinterpolate(scaled, 21))[::-1].copy()


def _temme_polynomials(orders: int, degree: int) -> np.ndarray:
    """Taylor series of the terms in Temme's uniform expansion of the incomplete gamma function."""
    size = degree + 2 * orders + 2
    excess = [Fraction(0), Fraction(1)]
    for n in range(2, size + 2):
        cross = sum(excess[i] * excess[n + 1 - i] * (n + 1 - i) for i in range(2, n))
        excess.append((excess[n - 1] - cross) / (n + 1))
    reciprocal = [Fraction(1)]
    for n in range(1, size + 1):
        reciprocal.append(-sum((excess[i + 1] * reciprocal[n - i] for i in range(1, n + 1)), Fraction(0)))
    rows = [reciprocal[1:]]
    for _ in range(1, orders):
        last = rows[-1]
        rows.append([(n + 2) * last[n + 2] - last[1] * rows[0][n] for n in range(len(last) - 2)])
    return np.array([[float(value) for value in row[degree::-1]] for row in reversed(rows)])


_EXP = np.array([1 / math.factorial(n) for n in range(12, -1, -1)])
_LOG = np.array([2 / (2 * n + 1) for n in range(9, -1, -1)])
_STIRLING = np.array([-691 / 360360, 1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12])
_MILLS = _mills_polynomial()
_TEMME = _temme_polynomials(orders=7, degree=14)


@compiled
def _polynomial(coefficients: np.ndarray, x: Lanes) -> Lanes:
    """Even and odd powers are summed side by side, since each step must wait for the one before."""
    count = len(coefficients)
    square = x * x
    even = spread(coefficients[1 - count % 2])
    odd = spread(0.0 if count % 2 else coefficients[0])
    for index in range(2 - count % 2, count, 2):
        even = multiply_add(even, square, coefficients[index + 1])
        odd = multiply_add(odd, square, coefficients[index])
    return multiply_add(odd, x, even)


@compiled
def exp(x: Lanes) -> Lanes:
    """Return e^x, flushed to 0 below 1e-300."""
    bounded = clamp(x, spread(-690.0), spread(709.0))
    twos = floor(bounded * (1 / math.log(2)) + 0.5)
    rest = bounded - twos * _LOG_2_HIGH - twos * _LOG_2_LOW
    return where(x > -690.0, _polynomial(_EXP, rest) * power_of_two(twos), 0.0)


@compiled
def log(x: Lanes) -> Lanes:
    """Return the logarithm of x, once x is brought within 1e-300 to 1e300."""
    bounded = clamp(x, spread(1e-300), spread(1e300))
    twos = binary_exponent(bounded * _ROOT_2)
    mantissa = bounded * power_of_two(-twos)
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    return twos * math.log(2) + ratio * _polynomial(_LOG, ratio * ratio)


@compiled
def power(base: Lanes, exponent: Lanes) -> Lanes:
    """Return a base above 0 raised to an exponent."""
    return exp(exponent * log(base))


@compiled
def normal(k: Lanes) -> tuple[Lanes, Lanes]:
    """Return the standard normal's upper tail and its density at k."""
    density = exp(-0.5 * k * k) * (1 / _ROOT_2_PI)
    reciprocal = 1.0 / (abs(k) + _MILLS_CENTRE)
    far = density * reciprocal * _polynomial(_MILLS, 1.0 - 2 * _MILLS_CENTRE * reciprocal)
    return where(k < 0.0, 1.0 - far, far), density


@compiled
def gamma_norm(shape: Lanes) -> Lanes:
    """Return log Gamma(a) - a log a + a: the part of `incomplete_gamma` that depends on the shape a alone."""
    small = shape < 10.0
    raised = where(small, shape + 10.0, shape)
    stirling = 0.5 * log(2 * math.pi / raised) + _polynomial(_STIRLING, 1.0 / (raised * raised)) / raised
    if not any_of(small):
        return stirling
    rising = shape
    for step in range(1, 10):
        rising *= shape + step
    return where(small, stirling + raised * log(raised) - 10.0 - log(rising) - shape * log(shape), stirling)


@compiled
def incomplete_gamma(shape: Lanes, norm: Lanes, x: Lanes) -> tuple[Lanes, Lanes]:
    """Return the upper tail of a gamma distribution of scale 1 at x, and x times its density there."""
    ratio = maximum(x / shape, 1e-300)
    distance = maximum(ratio - 1.0 - log(ratio), 0.0)
    mass = exp(-shape * distance - norm)
    is_far = (x > shape + _FAR_OUT) & ((x - shape) * (x - shape) > _FAR_OUT * _FAR_OUT * x / 4)
    large = (shape >= LARGE_SHAPE) & ~is_far
    small = (shape < LARGE_SHAPE) & ~is_far
    near = x < maximum(shape, 3.0)
    tail = spread(0.0)
    if any_of(small & near):
        tail = 1.0 - mass * _gamma_series(minimum(shape, LARGE_SHAPE), minimum(x, LARGE_SHAPE))
    if any_of(small & ~near):
        fraction = _gamma_fraction(minimum(shape, LARGE_SHAPE), minimum(x, 1e3), _FRACTION_TERMS)
        tail = where(near, tail, mass * fraction)
    if any_of(is_far):
        tail = where(is_far, mass * _gamma_fraction(minimum(shape, 1e30), minimum(x, 2e30), _FEW_TERMS), tail)
    if any_of(large):
        signed = where(ratio < 1.0, -1.0, 1.0) * sqrt(2.0 * distance)
        root = sqrt(shape)
        bounded = clamp(signed, spread(-2.2), spread(2.2))
        reciprocal = 1.0 / shape
        leading, density = normal(signed * root)
        correction = spread(0.0)
        for order in range(len(_TEMME)):
            correction = multiply_add(correction, reciprocal, _polynomial(_TEMME[order], bounded))
        tail = where(large, leading + density * correction / root, tail)
    return maximum(tail, 0.0), mass


@compiled
def _gamma_series(shape: Lanes, x: Lanes) -> Lanes:
    # Kept as one fraction, to divide once.
    numerator = spread(1.0)
    denominator = shape
    x_power = spread(1.0)
    for term in range(1, 50):
        x_power *= x
        numerator = multiply_add(numerator, shape + term, x_power)
        denominator *= shape + term
    return numerator / denominator


@compiled
def _gamma_fraction(shape: Lanes, x: Lanes, terms: int) -> Lanes:
    numerator = spread(0.0)
    denominator = spread(1.0)
    for term in range(terms, -1, -1):
        scale = (shape - (term + 1)) * (term + 1)
        numerator, denominator = denominator, multiply_add(x - shape + (2 * term + 1), denominator, scale * numerator)
    return numerator / denominator


@compiled
def gamma_losses(shape: Lanes, x: Lanes, tail: Lanes, mass: Lanes) -> tuple[Lanes, Lanes]:
    """Return E (X - x)+ and E (X - x)+^2 at a scale of 1, from what `incomplete_gamma` gives."""
    above = shape - x
    return maximum(above * tail + mass, 0.0), maximum((above * above + shape) * tail + (above + 1.0) * mass, 0.0)


@compiled
def log_chance_of_none(mean: float, excess: float) -> float:
    """Return the log of P(X = 0), for a negative binomial X whose variance is (1 + excess) x its mean."""
    return -mean * (math.log1p(excess) / excess if excess > 1e-9 else 1.0)
