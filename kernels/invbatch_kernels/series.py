"""Loops over sales histories. A table has a row per bucket and a column per item, and at least WIDTH columns."""

import math

from .lanes import (
    Codes,
    Floats,
    Integers,
    Lanes,
    Pointer,
    advanced,
    compiled,
    entry_point,
    gather,
    load,
    local_floats,
    maximum,
    minimum,
    prefetch,
    spread,
    sqrt,
    store,
    where,
)
from .layout import MEMORIES, WIDTH
from .special import gamma_norm, incomplete_gamma, log

_TINY = 1e-300
_MIXERS = (0x2545F4914F6CDD1D, 0x5851F42D4C957F2D)  # Large odd numbers, which spread a line's bits.
_CACHE_LINE = 8  # Doubles.
_LOOK_AHEAD = 24  # Lines: about as many as are sorted while memory answers.
# The sums that a state is the ratios of: a level for each memory, two errors, and the size of a sale.
_RATIOS = MEMORIES + 3
_RECENT_ERROR, _LASTING_ERROR, _SALE_SIZE = range(MEMORIES, _RATIOS)
_room_for_sums = local_floats(_RATIOS * WIDTH)
_UNLIKELY_WAIT = math.log(0.05)  # A wait for the first sale that is less likely means that the item was not yet sold.
_FOLLOWING_SPREAD = 0.3  # Before the evidence, an item follows its pool's swings by 1, give or take this.
_ERROR_RUNS = 3  # Errors come in runs, so this many buckets are one case.
_LEAST_FOLLOWED = 0.2  # An item keeps at least this share of its pool's index.
# The one-step errors are those of the mean of these two levels.
_QUICK = 1
_SLOW = 3


@compiled
def _cells(table: Pointer, at: int) -> Lanes:
    """The processor cannot foresee a walk down the columns, so this also asks for the next vector's cells."""
    prefetch(table, at + WIDTH)
    prefetch(table, at + WIDTH + _CACHE_LINE)
    return load(table, at)


@compiled
def _fill(table: Pointer, at: int, values: Lanes) -> None:
    _cells(table, at)
    store(table, at, values)


@entry_point
def smooth(
    sales: Floats,
    exposure: Floats,
    given: Floats,
    has_given: int,
    items: int,
    keeps: Floats,
    origins: Integers,
    count: int,
    states: Floats,
) -> int:
    """Write each item's state after each origin's bucket: its `_RATIOS`, then its buckets with a sale.

    `keeps` has the share of each ratio's sums that outlasts a bucket. `states` is indexed by field, origin and item.
    """
    above = _room_for_sums()
    below = _room_for_sums()
    for first in range(0, items, WIDTH):
        start = min(first, items - WIDTH)
        selling = spread(0.0)
        origin = 0
        for ratio in range(_RATIOS):
            store(above, ratio * WIDTH, spread(0.0))
            store(below, ratio * WIDTH, spread(_TINY))
        for bucket in range(origins[count - 1] + 1):
            sold = _cells(sales, bucket * items + start)
            open_ = _cells(exposure, bucket * items + start)
            quick = load(above, _QUICK * WIDTH) / load(below, _QUICK * WIDTH)
            slow = load(above, _SLOW * WIDTH) / load(below, _SLOW * WIDTH)
            expected = 0.5 * (quick + slow) * open_
            counts = selling > 0.0
            if has_given:
                theirs = _cells(given, bucket * items + start)
                expected = where(theirs >= 0.0, theirs, expected)
                counts = counts | (theirs >= 0.0)
            counts &= open_ > 0.0
            root = sqrt(maximum(open_, _TINY))
            error = where(counts, (sold - expected) * (sold - expected), 0.0)
            trial = where(counts, open_ * root, 0.0)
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
def _entry(table: Pointer, is_shared: int, bucket: int, items: int, start: int) -> Lanes:
    """A shared table has one column, for all the items."""
    return spread(table[bucket]) if is_shared else _cells(table, bucket * items + start)


@entry_point
def from_launch(
    sales: Floats, trading: Floats, is_shared: int, dated: Floats, buckets: int, items: int, exposure: Floats
) -> int:
    """Write `trading`, with 0 before each item's launch. `dated` has the bucket of that, or -1 if it is not known.

    An item is then new at its first sale, if it sells too often since to have gone so long without one.
    """
    for vector in range(0, items, WIDTH):
        start = min(vector, items - WIDTH)
        first = selling = wait = open_buckets = spread(0.0)
        for bucket in range(buckets):
            is_open = where(_entry(trading, is_shared, bucket, items, start) > 0.0, 1.0, 0.0)
            selling += where(_cells(sales, bucket * items + start) > 0.0, 1.0, 0.0)
            is_waiting = where(selling == 0.0, 1.0, 0.0)
            first = first + is_waiting
            wait = wait + is_waiting * is_open
            open_buckets = open_buckets + is_open
        # The first sale is no evidence.
        frequency = maximum(selling - 1.0, 0.0) / maximum(open_buckets - wait - 1.0, 1.0)
        is_new = wait * log(maximum(1.0 - frequency, _TINY)) < _UNLIKELY_WAIT
        launch = where(load(dated, start) >= 0.0, minimum(load(dated, start), first), where(is_new, first, 0.0))
        for bucket in range(buckets):
            found = where(launch <= bucket, _entry(trading, is_shared, bucket, items, start), 0.0)
            _fill(exposure, bucket * items + start, found)
    return 0


@compiled
def _of_pool(table: Pointer, bucket: int, pools: int, pool_of: Pointer, start: int) -> Lanes:
    """The table has a column per pool."""
    return spread(table[bucket]) if pools == 1 else gather(advanced(table, bucket * pools), pool_of, start)


@entry_point
def follow(
    sales: Floats,
    exposure: Floats,
    index: Floats,
    swing: Floats,
    pools: int,
    pool_of: Codes,
    buckets: int,
    ahead: int,
    items: int,
    following: Floats,
    felt: Floats,
) -> int:
    """Write the slope of each item's sales on its pool's swings, drawn towards 1 as far as it is uncertain.

    `felt` gets the pool's `index` as the item follows it, times its exposure. Both run on `ahead` of the sales.
    """
    for vector in range(0, items, WIDTH):
        start = min(vector, items - WIDTH)
        sold = usual = open_buckets = swings = shared = squares = spread(0.0)
        for bucket in range(buckets):
            open_ = _cells(exposure, bucket * items + start)
            sold += _cells(sales, bucket * items + start)
            usual += open_ * _of_pool(index, bucket, pools, pool_of, start)
            open_buckets += where(open_ > 0.0, 1.0, 0.0)
        mean = sold / (usual + _TINY)
        for bucket in range(buckets):
            open_ = load(exposure, bucket * items + start)
            error = load(sales, bucket * items + start) - mean * open_ * _of_pool(index, bucket, pools, pool_of, start)
            moved = open_ * _of_pool(swing, bucket, pools, pool_of, start)
            swings = swings + moved * moved
            shared = shared + moved * error
            squares = squares + error * error
        left = maximum(squares - shared * shared / (swings + 1e-100), 0.0)
        noise = _ERROR_RUNS * left / maximum(open_buckets - 2.0, 0.1)
        slope = 1.0 + mean * shared / (mean * mean * swings + noise / _FOLLOWING_SPREAD**2 + _TINY)
        store(following, start, slope)
        for bucket in range(buckets + ahead):
            pooled = _of_pool(index, bucket, pools, pool_of, start)
            found = maximum(1.0 + slope * (pooled - 1.0), _LEAST_FOLLOWED * pooled)
            at = bucket * items + start
            _fill(felt, at, found * load(exposure, at) if bucket < buckets else found)
    return 0


@entry_point
def convolve(
    table: Floats,
    buckets: int,
    items: int,
    lags: Integers,
    weights: Floats,
    taps: int,
    targets: Integers,
    count: int,
    sums: Floats,
) -> int:
    """Write a row for each target bucket: the sum of weight x the table's row that lag earlier, where it has one."""
    for row in range(count):
        for item in range(items):
            sums[row * items + item] = 0.0
        for tap in range(taps):
            bucket = targets[row] - lags[tap]
            weight = weights[tap]
            if 0 <= bucket < buckets:
                for item in range(items):
                    sums[row * items + item] += weight * table[bucket * items + item]
    return 0


@entry_point
def sums_between(table: Floats, items: int, edges: Integers, count: int, sums: Floats) -> int:
    """Add to each of `count` rows of `sums` the table's rows from one edge up to the next."""
    for row in range(count):
        for bucket in range(edges[row], edges[row + 1]):
            for item in range(items):
                sums[row * items + item] += table[bucket * items + item]
    return 0


@entry_point
def running_sums(table: Floats, buckets: int, items: int, sums: Floats) -> int:
    """Write a row more than the table has: row t is the sum of its rows before t."""
    for item in range(items):
        sums[item] = 0.0
    for bucket in range(buckets):
        for item in range(items):
            sums[(bucket + 1) * items + item] = sums[bucket * items + item] + table[bucket * items + item]
    return 0


@entry_point
def squared_errors(
    sales: Floats, exposure: Floats, means: Floats, index: Floats, buckets: int, items: int, squares: Floats
) -> int:
    """Add up each item's squares of sales less its mean x exposure x the bucket's index."""
    for bucket in range(buckets):
        factor = index[bucket]
        for item in range(items):
            error = sales[bucket * items + item] - means[item] * exposure[bucket * items + item] * factor
            squares[item] += error * error
    return 0


@entry_point
def largest_rates(
    sales: Floats,
    exposure: Floats,
    index: Floats,
    pools: int,
    pool_of: Codes,
    buckets: int,
    items: int,
    least: float,
    found: Floats,
) -> int:
    """Write four rows: each item's buckets with a sale, and the three largest of its sales over its exposure.

    An exposure is times its pool's `index`, and counts as the `least` if it is then less.
    """
    for vector in range(0, items, WIDTH):
        start = min(vector, items - WIDTH)
        selling = first = second = third = spread(0.0)
        for bucket in range(buckets):
            exposed = _cells(exposure, bucket * items + start) * _of_pool(index, bucket, pools, pool_of, start)
            rate = _cells(sales, bucket * items + start) / maximum(exposed, least)
            selling += where(rate == 0.0, 0.0, 1.0)
            third = maximum(minimum(rate, second), third)
            second = maximum(minimum(rate, first), second)
            first = maximum(rate, first)
        for row, values in enumerate((selling, first, second, third)):
            store(found, row * items + start, values)
    return 0


@entry_point
def roughness(sales: Floats, exposure: Floats, rates: Floats, buckets: int, items: int, squares: Floats) -> int:
    """Add up the squared changes, from each bucket to the next, of sales less rate x exposure."""
    for at in range(0, (buckets - 1) * items, items):
        for item in range(items):
            more_exposed = exposure[at + items + item] - exposure[at + item]
            change = sales[at + items + item] - sales[at + item] - rates[item] * more_exposed
            squares[item] += change * change
    return 0


@entry_point
def trend_moments(exposure: Floats, ratios: Floats, buckets: int, items: int, moments: Floats) -> int:
    """Write three rows: the sums of exposure x ratio ^ age, times 1, the age and its square. The last age is 0."""
    for vector in range(0, items, WIDTH):
        start = min(vector, items - WIDTH)
        factor = spread(1.0)
        plain = first = second = spread(0.0)
        for age in range(buckets):
            weight = factor * load(exposure, (buckets - 1 - age) * items + start)
            plain += weight
            first += weight * age
            second += weight * (age * age)
            factor *= load(ratios, start)
        for row, values in enumerate((plain, first, second)):
            store(moments, row * items + start, values)
    return 0


@entry_point
def gamma_excess(means: Floats, variances: Floats, thresholds: Floats, count: int, excess: Floats) -> int:
    """Write E (X - threshold) given X > threshold, for gamma X. `count` is a multiple of WIDTH."""
    for start in range(0, count, WIDTH):
        scale = load(variances, start) / load(means, start)
        shape = load(means, start) / scale
        x = load(thresholds, start) / scale
        tail, mass = incomplete_gamma(shape, gamma_norm(shape), x)
        far = x / maximum(x - shape + 1.0, 1.0)  # One over the hazard, where the tail is too small to divide by.
        store(excess, start, scale * where(tail > 1e-9, shape - x + mass / tail, far))
    return 0


@entry_point
def add_lines(
    items: Codes,
    days: Codes,
    amounts: Floats,
    count: int,
    starts: Integers,
    first_day: int,
    span: int,
    sums: Floats,
) -> int:
    """Add each line to its bucket's row of `sums`. `starts` has where that begins for each of a `span` of days."""
    for line in range(count):
        day = days[line] - first_day
        if 0 <= day < span:
            sums[starts[day] + items[line]] += amounts[line]
    return 0


@entry_point
def tally_days(days: Codes, amounts: Floats, count: int, first_day: int, tallies: Floats) -> int:
    """Add to each day's four tallies: its lines, those above 0, those below, and their amount."""
    for line in range(count):
        at = 4 * (days[line] - first_day)
        amount = amounts[line]
        tallies[at] += 1.0
        tallies[at + 1] += amount > 0.0
        tallies[at + 2] += amount < 0.0
        tallies[at + 3] += amount
    return 0


@entry_point
def tally_sites(
    items: Codes,
    days: Codes,
    amounts: Floats,
    count: int,
    site_of: Codes,
    first_day: int,
    span: int,
    tallies: Integers,
) -> int:
    """Add to two tallies for each site and day: its lines, and their marks joined by exclusive or.

    The second is 0 if every line stands an even number of times.
    """
    for line in range(count):
        day = days[line] - first_day
        if 0 <= day < span:
            at = 2 * (site_of[items[line]] * span + day)
            mark = (items[line] + 1) * _MIXERS[0] + int(min(max(amounts[line], -1e12), 1e12) * 1000) * _MIXERS[1]
            tallies[at] += 1
            tallies[at + 1] ^= (mark ^ mark >> 29) * _MIXERS[0]
    return 0


@entry_point
def partition_lines(
    items: Codes,
    count: int,
    row_of: Codes,
    row_count: int,
    partition_rows: int,
    bounds: Integers,
    starts: Integers,
    rows: Codes,
    partitions: Integers,
    order: Integers,
) -> int:
    """Write each line's row and partition, and the lines in order of partition. Lines without a row go last.

    A partition's first row is in `bounds`, at or after its multiple of `partition_rows`. `starts` has a 0 for each
    partition and three more, and is left with where each partition's lines start.
    """
    partition_count = (row_count + partition_rows - 1) // partition_rows
    per_partition = 1.0 / partition_rows
    for line in range(count):
        prefetch(row_of, items[min(line + _LOOK_AHEAD, count - 1)])
        rows[line] = row_of[items[line]]
        partitions[line] = int((rows[line] + 0.5) * per_partition) if rows[line] < row_count else partition_count
        while rows[line] < bounds[partitions[line]]:
            partitions[line] -= 1
        starts[partitions[line] + 2] += 1
    for partition in range(partition_count + 1):
        starts[partition + 2] += starts[partition + 1]
    for line in range(count):
        order[starts[partitions[line] + 1]] = line
        starts[partitions[line] + 1] += 1
    return 0
