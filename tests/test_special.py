"""The inlined special functions against SciPy."""

import numba
import numpy as np
import pytest
from scipy import special as scipy

from invbatch_kernels import special
from invbatch_kernels.lanes import floats_at, load, store
from invbatch_kernels.layout import WIDTH


@pytest.fixture(scope="module")
def evaluate():
    @numba.njit
    def loop(x, shape, out, count):
        for start in range(0, count, WIDTH):
            at = load(as_pointer(x), start)
            a = load(as_pointer(shape), start)
            tail, density = special.normal(at)
            upper, mass = special.incomplete_gamma(a, special.gamma_norm(a), at)
            for row, values in enumerate((special.exp(at), special.log(at), tail, density, upper, mass)):
                store(as_pointer(out), row * count + start, values)

    def run(x, shape=1.0):
        out = np.empty((6, len(x)))
        loop(x, np.broadcast_to(shape, x.shape).copy(), out, len(x))
        return dict(zip(("exp", "log", "tail", "density", "upper", "mass"), out, strict=True))

    return run


@numba.njit
def as_pointer(array):
    return floats_at(array.ctypes.data)


def test_exp_and_log(evaluate):
    x = np.linspace(-680, 700, 4096)
    assert evaluate(x)["exp"] == pytest.approx(np.exp(x), rel=2e-15, abs=0)
    x = np.concatenate([np.geomspace(1e-299, 1e299, 2048), 1 + np.linspace(-0.3, 0.5, 2048)])
    assert evaluate(x)["log"] == pytest.approx(np.log(x), rel=2e-15, abs=0)


def test_the_normal_distribution(evaluate):
    k = np.linspace(-9, 36, 4096)
    found = evaluate(k)
    assert found["tail"] == pytest.approx(scipy.ndtr(-k), rel=5e-13, abs=0)
    assert found["density"] == pytest.approx(np.exp(-k * k / 2) / np.sqrt(2 * np.pi), rel=1e-14, abs=0)


def test_the_incomplete_gamma_function(evaluate):
    random = np.random.default_rng(0)
    shape = np.exp(random.uniform(np.log(1e-4), np.log(1e5), 32768))
    x = np.abs(shape + random.normal(size=len(shape)) * 3 * (np.sqrt(shape) + 1))
    found = evaluate(x, shape)
    assert np.abs(found["upper"] - scipy.gammaincc(shape, x)).max() < 2e-12
    assert found["mass"] == pytest.approx(np.exp(shape * np.log(x) - x - scipy.gammaln(shape)), rel=2e-9, abs=1e-280)
