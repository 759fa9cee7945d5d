"""What ordering in lots adds to the variance of the orders that reach a source."""

from ..lanes import Floats, Integers, advanced, entry_point, load, maximum, minimum, store
from ..layout import WIDTH
from ..special import exp


@entry_point
def add_lot_variances(
    sources: Integers,
    levels: Floats,
    paces: Floats,
    reviews: Floats,
    count: int,
    ticks: Floats,
    width: int,
    sums: Floats,
) -> int:
    """Add each row's level x tanh(pace x time) to its source's `sums`, at each of that source's `width` times.

    Times and `reviews` are in ticks, and a pace is per review. Within the first review, the variance grows evenly.
    """
    for row in range(count):
        times = advanced(ticks, sources[row] * width)
        own = advanced(sums, sources[row] * width)
        for first in range(0, width, WIDTH):
            elapsed = load(times, first) / reviews[row]
            decay = exp(-2.0 * paces[row] * maximum(elapsed, 1.0))
            added = levels[row] * minimum(elapsed, 1.0) * (1.0 - decay) / (1.0 + decay)
            store(own, first, load(own, first) + added)
    return 0
