"""Loops over sales histories. A table has a row per bucket and a column per item, and at least WIDTH columns."""

from .lanes import Pointer, compiled, load, local_floats, maximum, spread, sqrt, store, where
from .layout import MEMORIES, WIDTH
from .special import gamma_norm, incomplete_gamma

_TINY = 1e-300
# The sums that a state is the ratios of: a level for each memory, two errors, and the size of a sale.
_RATIOS = MEMORIES + 3
_RECENT_ERROR, _LASTING_ERROR, _SALE_SIZE = range(MEMORIES, _RATIOS)
_room_for_sums = local_floats(_RATIOS * WIDTH)
_QUICK, _SLOW = 1, 3  # The one-step errors are those of the mean of these two levels.


@compiled
def smooth(
    sales: Pointer,
    exposure: Pointer,
    given: Pointer,
    has_given: int,
    items: int,
    keeps: Pointer,
    origins: Pointer,
    count: int,
    states: Pointer,
) -> int:
    """Write each item's state after each origin's bucket: its `_RATIOS`, then its buckets with a sale.

    `keeps` has the share of each ratio's sums that outlasts a bucket. `states` is indexed by field, origin and item.
    """
    above, below = _room_for_sums(), _room_for_sums()
    for first in range(0, items, WIDTH):
        start, selling, origin = min(first, items - WIDTH), spread(0.0), 0
        for ratio in range(_RATIOS):
            store(above, ratio * WIDTH, spread(0.0))
            store(below, ratio * WIDTH, spread(_TINY))
        for bucket in range(origins[count - 1] + 1):
            sold, open_ = load(sales, bucket * items + start), load(exposure, bucket * items + start)
            quick, slow = (
                load(above, _QUICK * WIDTH) / load(below, _QUICK * WIDTH),
                load(above, _SLOW * WIDTH) / load(below, _SLOW * WIDTH),
            )
            expected, counts = 0.5 * (quick + slow) * open_, selling > 0.0
            if has_given:
                theirs = load(given, bucket * items + start)
                expected, counts = where(theirs >= 0.0, theirs, expected), counts | (theirs >= 0.0)
            counts &= open_ > 0.0
            root = sqrt(maximum(open_, _TINY))
            error, trial = where(counts, (sold - expected) * (sold - expected), 0.0), where(counts, open_ * root, 0.0)
            for ratio in range(_RATIOS):
                top = sold if ratio < MEMORIES else sold * sold / root if ratio == _SALE_SIZE else error
                bottom = open_ if ratio < MEMORIES else sold if ratio == _SALE_SIZE else trial
                keep = where(bottom > 0.0, keeps[ratio], 1.0)
                store(above, ratio * WIDTH, keep * load(above, ratio * WIDTH) + top)
                store(below, ratio * WIDTH, keep * load(below, ratio * WIDTH) + bottom)
            selling += where(sold > 0.0, 1.0, 0.0)
            if bucket == origins[origin]:
                for ratio in range(_RATIOS):
                    store(
                        states,
                        (ratio * count + origin) * items + start,
                        load(above, ratio * WIDTH) / load(below, ratio * WIDTH),
                    )
                store(states, (_RATIOS * count + origin) * items + start, selling)
                origin += 1
    return 0


@compiled
def convolve(
    table: Pointer,
    buckets: int,
    items: int,
    lags: Pointer,
    weights: Pointer,
    taps: int,
    targets: Pointer,
    count: int,
    sums: Pointer,
) -> int:
    """Write a row for each target bucket: the sum of weight x the table's row that lag earlier, where it has one."""
    for row in range(count):
        for item in range(items):
            sums[row * items + item] = 0.0
        for tap in range(taps):
            bucket, weight = targets[row] - lags[tap], weights[tap]
            if 0 <= bucket < buckets:
                for item in range(items):
                    sums[row * items + item] += weight * table[bucket * items + item]
    return 0


@compiled
def gamma_excess(means: Pointer, variances: Pointer, levels: Pointer, count: int, excess: Pointer) -> int:
    """Write E (X - level) given X > level, for gamma X. `count` is a multiple of WIDTH."""
    for start in range(0, count, WIDTH):
        scale = load(variances, start) / load(means, start)
        shape, x = load(means, start) / scale, load(levels, start) / scale
        tail, mass = incomplete_gamma(shape, gamma_norm(shape), x)
        far = x / maximum(x - shape + 1.0, 1.0)  # One over the hazard, where the tail is too small to divide by.
        store(excess, start, scale * where(tail > 1e-9, shape - x + mass / tail, far))
    return 0


@compiled
def gamma_shortfalls(
    means: Pointer, variances: Pointer, levels: Pointer, count: int, firsts: Pointer, seconds: Pointer
) -> int:
    """Write E (X - level)+ and E (X - level)+^2, for gamma X. `count` is a multiple of WIDTH."""
    for start in range(0, count, WIDTH):
        mean, level = maximum(load(means, start), 1e-100), load(levels, start)
        scale = maximum(load(variances, start) / mean, 1e-14 * mean)
        shape, x = maximum(mean / scale, 1e-30), level / scale
        tail, mass = incomplete_gamma(shape, gamma_norm(shape), x)
        tail, mass, above = where(x > 0.0, tail, 1.0), where(x > 0.0, mass, 0.0), shape - x
        store(firsts, start, scale * maximum(above * tail + mass, 0.0))
        store(seconds, start, scale * scale * maximum((above * above + shape) * tail + (above + 1.0) * mass, 0.0))
    return 0


@compiled
def add_lines(
    items: Pointer,
    days: Pointer,
    amounts: Pointer,
    count: int,
    starts: Pointer,
    first_day: int,
    span: int,
    sums: Pointer,
) -> int:
    """Add each line to its bucket's row of `sums`. `starts` has where that begins for each of a `span` of days."""
    for line in range(count):
        day = days[line] - first_day
        if 0 <= day < span:
            sums[starts[day] + items[line]] += amounts[line]
    return 0
