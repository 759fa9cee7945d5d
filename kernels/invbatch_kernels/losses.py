"""The shortfall that gamma demand predicts, for checking a forecast's spread against history."""

from .lanes import Pointer, compiled, load, spread, total
from .layout import WIDTH
from .special import gamma_norm, incomplete_gamma


@compiled
def gamma_shortfall(means: Pointer, variances: Pointer, levels: Pointer, count: int, result: Pointer) -> int:
    """Write the sum of E max(X - level, 0). `count` is a multiple of WIDTH."""
    running = spread(0.0)
    for start in range(0, count, WIDTH):
        scale = load(variances, start) / load(means, start)
        shape, x = load(means, start) / scale, load(levels, start) / scale
        tail, mass = incomplete_gamma(shape, gamma_norm(shape), x)
        running += scale * ((shape - x) * tail + mass)
    result[0] = total(running)
    return 0
