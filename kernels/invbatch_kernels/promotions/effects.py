"""Each SKU's effects, by Poisson regression over all its sites, drawn towards those of its pool.

A day's factor is exp(covariates . effects), and a bucket's is the mean of its days'. Each row has a level of its own in
each *stratum* of buckets, so that a season or a trend is not taken for an effect. With m the sales that a bucket would
have had and F its factor, its variance is dispersion x m x F^1.5 + surprise x (m (F - 1))^2.
"""

import math
from typing import NamedTuple

from ..lanes import (
    Floats,
    Integers,
    Pointer,
    advanced,
    compiled,
    entry_point,
    integers_at,
    load,
    local_floats,
    store,
    total,
)
from ..layout import WIDTH
from .layout import (
    AFTER_CUT,
    BUCKET,
    CELL,
    CELLS,
    CONTINUED_CUT,
    COVARIATES,
    CUT,
    DAYS,
    DEVIATION,
    EARLIER_CUT,
    FACTOR,
    FIRST_KIND,
    GIVEN,
    LUCK,
    OWN_CUT,
    PAIRS,
    PRODUCTS,
    SPELL,
    SQUARES,
    SURPRISE,
    SURPRISE_CASES,
    SURPRISES,
    USUAL_SURPRISE,
)

_MOST = 64  # Covariates.
_BUCKET, _FACTOR, _WEIGHT, _DISCOUNT = range(CELL)
_PLAIN_SOLD, _PLAIN_EXPOSED, _PLAIN = range(3)  # Of a row and a stratum: the buckets that no spell touches.
_SOLD, _EXPOSED, _STRATUM = range(3)  # The same for all its buckets, with their weights.
_WEEK_CELLS, _WEEK_ERROR, _WEEK = range(3)
_TAILS = 4.0  # Degrees of freedom of a SKU's departure from its pool. A few SKUs answer an event far more than most.
_PRIOR_BUCKETS = 2.0  # For so many, a row has the dispersion of Poisson sales whose mean varies by the share below.
_USUAL_VARIATION = 0.3
_PRIOR_SURPRISES = 8.0  # Promoted buckets that it takes to move a SKU's surprise halfway to its own.
_WILDEST = 60.0  # Variances. One error counts for no more.
_LONGEST_STEP = 1.0
_SETTLED = 0.1  # A step this short leaves an error of about its square.
_WIDEST = 7.0  # No learned factor is beyond e to this power.
_MOST_DOUBT = 0.5  # Of the log of a coming factor.
_TINY = 1e-100
_vector = local_floats(_MOST)
_matrix = local_floats(_MOST * _MOST)


class _Sales(NamedTuple):
    sold: Pointer
    exposure: Pointer
    buckets: int
    items: int
    edges: Pointer
    stratum: Pointer
    strata: int
    recency: Pointer  # What each stratum counts for.
    week: Pointer
    schedule: Pointer
    starts: Pointer
    spells: Pointer


class _Scratch(NamedTuple):
    plain: Pointer  # By row and stratum.
    dispersion: Pointer  # By row.
    weeks: Pointer
    strata: Pointer
    cells: Pointer  # Of one schedule: its buckets that have a spell.


class _Sku(NamedTuple):
    size: int  # The number of covariates that it has.
    width: int  # That, in whole vectors: the length of every vector here, and of each row of the matrix.
    covariates: Pointer  # Their numbers.
    effects: Pointer
    score: Pointer
    information: Pointer  # And then, in its place, the covariance of the effects.
    surprise: float
    luck: float


@compiled
def _clear(values: Pointer, count: int) -> None:
    for place in range(count):
        values[place] = 0.0


@compiled
def _add(target: Pointer, source: Pointer, weight: float, width: int) -> None:
    for first in range(0, width, WIDTH):
        store(target, first, load(target, first) + weight * load(source, first))


@compiled
def _dot(one: Pointer, other: Pointer, width: int) -> float:
    found = 0.0
    for first in range(0, width, WIDTH):
        found += total(load(one, first) * load(other, first))
    return found


@compiled
def _factor(sku: _Sku, spell: Pointer, values: Pointer) -> float:
    """It also writes the spell's covariates."""
    bits = integers_at(spell)[COVARIATES]
    sizes = _vector()
    for covariate in range(FIRST_KIND + 1):
        sizes[covariate] = 1.0
    sizes[CUT] = spell[OWN_CUT]
    sizes[CONTINUED_CUT] = sizes[AFTER_CUT] = spell[EARLIER_CUT]
    exponent = 0.0
    for place in range(sku.size):
        covariate = sku.covariates[place]
        values[place] = sizes[min(covariate, FIRST_KIND)] * (bits >> covariate & 1)
        exponent += sku.effects[place] * values[place]
    return spell[GIVEN] * math.exp(min(max(exponent, -_WIDEST), _WIDEST))


@compiled
def _tally_plain(sales: _Sales, scratch: _Scratch, row: int) -> None:
    """Add up a row's buckets that no spell touches, measure its dispersion there, and count the others by week."""
    plain = advanced(scratch.plain, row * sales.strata * _PLAIN)
    schedule = sales.schedule[row]
    squares = all_sold = open_buckets = plain_buckets = plain_total = 0.0
    for turn in range(2):
        spell = sales.starts[schedule]
        for bucket in range(sales.buckets):
            sold = sales.sold[bucket * sales.items + row]
            exposure = sales.exposure[bucket * sales.items + row]
            sums = advanced(plain, sales.stratum[bucket] * _PLAIN)
            first = spell
            while spell < sales.starts[schedule + 1] and sales.spells[spell * SPELL + BUCKET] == bucket:
                spell += 1
            if exposure <= 0.0:
                continue
            if turn == 0:
                all_sold += sold
                open_buckets += 1.0
                scratch.weeks[sales.week[bucket] * _WEEK + _WEEK_CELLS] += spell > first
            if spell == first and turn == 0:
                plain_buckets += sums[_PLAIN_EXPOSED] > 0.0  # The first of a stratum only shows its level.
                plain_total += sold * (sums[_PLAIN_EXPOSED] > 0.0)
                sums[_PLAIN_SOLD] += sold
                sums[_PLAIN_EXPOSED] += exposure
            elif spell == first:
                squares += (sold - exposure * sums[_PLAIN_SOLD] / sums[_PLAIN_EXPOSED]) ** 2
    mean = (plain_total + all_sold / max(open_buckets, 1.0)) / (plain_buckets + 1.0)
    usual = _PRIOR_BUCKETS * (mean + (_USUAL_VARIATION * mean) ** 2)
    scratch.dispersion[row] = (squares + usual + _TINY) / ((plain_buckets + _PRIOR_BUCKETS) * mean + _TINY)


@compiled
def _gather_cells(sales: _Sales, scratch: _Scratch, sku: _Sku, schedule: int) -> int:
    """Write each of a schedule's buckets that has a spell, with the slopes of its factor. Returns their number."""
    size = CELL + sku.width
    count = 0
    cell = scratch.cells
    values = _vector()
    _clear(values, sku.width)
    for number in range(sales.starts[schedule], sales.starts[schedule + 1]):
        spell = advanced(sales.spells, number * SPELL)
        bucket = int(spell[BUCKET])
        if bucket == sales.buckets:
            break
        if count == 0 or cell[_BUCKET] != bucket:
            cell = advanced(scratch.cells, count * size)
            count += 1
            _clear(cell, size)
            cell[_BUCKET] = bucket
            cell[_FACTOR] = 1.0
        share = spell[DAYS] / (sales.edges[bucket + 1] - sales.edges[bucket])
        factor = _factor(sku, spell, values)
        cell[_FACTOR] += share * (factor - 1.0)
        _add(advanced(cell, CELL), values, share * factor, sku.width)
    return count


@compiled
def _weigh_cells(sales: _Sales, scratch: _Scratch, sku: _Sku, row: int, count: int) -> None:
    """Give each cell the weight that a plain bucket has 1 of, and each stratum its weighted sums."""
    sold = exposed = _TINY
    for stratum in range(sales.strata):
        plain = advanced(scratch.plain, (row * sales.strata + stratum) * _PLAIN)
        sums = advanced(scratch.strata, stratum * (_STRATUM + sku.width))
        _clear(sums, _STRATUM + sku.width)
        sums[_SOLD] = plain[_PLAIN_SOLD]
        sums[_EXPOSED] = plain[_PLAIN_EXPOSED] + _TINY
        sold += plain[_PLAIN_SOLD]
        exposed += plain[_PLAIN_EXPOSED]
    for number in range(count):
        cell = advanced(scratch.cells, number * (CELL + sku.width))
        at = int(cell[_BUCKET]) * sales.items + row
        sold += sales.sold[at]
        exposed += sales.exposure[at] * cell[_FACTOR]
    for number in range(count):
        cell = advanced(scratch.cells, number * (CELL + sku.width))
        bucket = int(cell[_BUCKET])
        factor = cell[_FACTOR]
        exposure = sales.exposure[bucket * sales.items + row]
        surprise = sku.surprise * sold / exposed * exposure * (factor - 1.0) ** 2 / factor
        cell[_WEIGHT] = 1.0 / (math.sqrt(max(factor, 1.0)) + surprise / scratch.dispersion[row])
        alike = scratch.weeks[sales.week[bucket] * _WEEK + _WEEK_CELLS]
        cell[_DISCOUNT] = (exposure > 0.0) / (1.0 + sku.luck * max(alike - 1.0, 0.0))
        sums = advanced(scratch.strata, sales.stratum[bucket] * (_STRATUM + sku.width))
        sums[_SOLD] += cell[_WEIGHT] * cell[_DISCOUNT] * sales.sold[bucket * sales.items + row]
        sums[_EXPOSED] += cell[_WEIGHT] * cell[_DISCOUNT] * exposure * factor


@compiled
def _add_square(sku: _Sku, slopes: Pointer, weight: float) -> None:
    for one in range(sku.size):
        _add(advanced(sku.information, one * sku.width), slopes, weight * slopes[one], sku.width)


@compiled
def _add_evidence(sales: _Sales, scratch: _Scratch, sku: _Sku, row: int, count: int, noise: Pointer) -> None:
    """Add a row to its SKU's score and information, with its levels profiled out, and its errors to `noise`."""
    _weigh_cells(sales, scratch, sku, row, count)
    dispersion = scratch.dispersion[row]
    for number in range(count):
        cell = advanced(scratch.cells, number * (CELL + sku.width))
        bucket = int(cell[_BUCKET])
        factor = cell[_FACTOR]
        sums = advanced(scratch.strata, sales.stratum[bucket] * (_STRATUM + sku.width))
        ordinary = sales.exposure[bucket * sales.items + row] * sums[_SOLD] / sums[_EXPOSED]
        if ordinary <= 0.0:
            continue
        error = sales.sold[bucket * sales.items + row] - ordinary * factor
        weight = sales.recency[sales.stratum[bucket]] * cell[_WEIGHT] * cell[_DISCOUNT] / dispersion
        _add(sku.score, advanced(cell, CELL), weight * error / factor, sku.width)
        _add(advanced(sums, _STRATUM), advanced(cell, CELL), weight * ordinary, sku.width)
        _add_square(sku, advanced(cell, CELL), weight * ordinary / factor)
        plain = dispersion * ordinary * factor * math.sqrt(max(factor, 1.0))
        lifted = (ordinary * (factor - 1.0)) ** 2
        variance = plain + sku.surprise * lifted
        square = min(error * error, _WILDEST * variance)
        # By the usual variance. Weighted by their own, the rows whose dispersion came out low would count for most.
        usual = ordinary * factor + (_USUAL_VARIATION * ordinary * factor) ** 2 + USUAL_SURPRISE * lifted
        telling = cell[_DISCOUNT] * lifted * (USUAL_SURPRISE / usual) ** 2
        noise[SURPRISES] += telling * (square - plain)
        noise[SURPRISE_CASES] += telling * lifted
        noise[SQUARES] += square / variance
        noise[CELLS] += 1.0
        scratch.weeks[sales.week[bucket] * _WEEK + _WEEK_ERROR] += math.copysign(math.sqrt(square / variance), error)
    for stratum in range(sales.strata):
        sums = advanced(scratch.strata, stratum * (_STRATUM + sku.width))
        if sums[_SOLD] > 0.0:
            _add_square(sku, advanced(sums, _STRATUM), -dispersion / (sales.recency[stratum] * sums[_SOLD]))


@compiled
def _invert(matrix: Pointer, size: int, width: int) -> None:
    """In place, by Gauss and Jordan. The matrix is positive definite, so it needs no pivoting."""
    for pivot in range(size):
        lead = advanced(matrix, pivot * width)
        reciprocal = 1.0 / lead[pivot]
        lead[pivot] = 1.0
        for first in range(0, width, WIDTH):
            store(lead, first, reciprocal * load(lead, first))
        for row in range(size):
            multiple = matrix[row * width + pivot]
            if row != pivot:
                _add(advanced(matrix, row * width), lead, -multiple, width)
                matrix[row * width + pivot] = -multiple * reciprocal


@compiled
def _step(sku: _Sku, means: Pointer, spreads: Pointer, precisions: Pointer) -> float:
    """Take one step of Fisher's scoring, and return its length."""
    for place in range(sku.size):
        departure = sku.effects[place] - means[sku.covariates[place]]
        precisions[place] = (_TAILS + 1.0) / (_TAILS * spreads[sku.covariates[place]] + departure * departure)
        sku.score[place] -= precisions[place] * departure
        sku.information[place * sku.width + place] += precisions[place]
    _invert(sku.information, sku.size, sku.width)
    steps = _vector()
    longest = 0.0
    for place in range(sku.size):
        steps[place] = _dot(advanced(sku.information, place * sku.width), sku.score, sku.width)
        longest = max(longest, abs(steps[place]))
    for place in range(sku.size):
        sku.effects[place] += steps[place] / max(longest / _LONGEST_STEP, 1.0)
    return longest


@compiled
def _add_to_pool(sku: _Sku, means: Pointer, precisions: Pointer, count: int, pool: Pointer, spreads: Pointer) -> None:
    """What the SKU says about its pool's means, as a score and a matrix, and about how far SKUs depart from them."""
    for one in range(sku.size):
        covariate = sku.covariates[one]
        departure = sku.effects[one] - means[covariate]
        pool[covariate] += precisions[one] * departure
        spreads[covariate] += precisions[one] * departure * departure
        spreads[count + covariate] += 1.0 - precisions[one] * sku.information[one * sku.width + one]
        for other in range(sku.size):
            known = (one == other) - sku.information[one * sku.width + other] * precisions[other]
            pool[(1 + covariate) * count + sku.covariates[other]] += precisions[one] * known


@compiled
def _write_past(
    sales: _Sales, scratch: _Scratch, sku: _Sku, row: int, count: int, factors: Pointer, weights: Pointer
) -> None:
    _weigh_cells(sales, scratch, sku, row, count)
    for number in range(count):
        cell = advanced(scratch.cells, number * (CELL + sku.width))
        factors[int(cell[_BUCKET]) * sales.items + row] = cell[_FACTOR]
        weights[int(cell[_BUCKET]) * sales.items + row] = cell[_WEIGHT]


@compiled
def _write_coming(sales: _Sales, sku: _Sku, first: int, end: int) -> None:
    values = _vector()
    _clear(values, sku.width)
    for number in range(first, end):
        spell = advanced(sales.spells, number * SPELL)
        if spell[BUCKET] == sales.buckets:
            factor = _factor(sku, spell, values)
            doubt = 0.0
            for place in range(sku.size):
                if values[place] != 0.0:
                    doubt += values[place] * _dot(advanced(sku.information, place * sku.width), values, sku.width)
            doubt = min(max(doubt, 0.0), _MOST_DOUBT)
            factor *= math.exp(0.5 * doubt)
            spell[FACTOR] = factor
            spell[DEVIATION] = math.sqrt(sku.surprise * (factor - 1.0) ** 2 + math.expm1(doubt) * factor * factor)


@compiled
def _own_covariates(sales: _Sales, first: int, end: int, known: int, covariates: Pointer) -> int:
    """Write the numbers of those that some spells have had, or will have and others have had. Returns how many."""
    bits = 0
    for number in range(first, end):
        spell = advanced(sales.spells, number * SPELL)
        bits |= integers_at(spell)[COVARIATES] & (known if spell[BUCKET] == sales.buckets else -1)
    count = 0
    for covariate in range(_MOST - 1):
        covariates[count] = covariate
        count += bits >> covariate & 1
    return count


@entry_point
def fit_skus(
    sold: Floats,
    exposure: Floats,
    buckets: int,
    items: int,
    edges: Integers,
    stratum: Integers,
    strata: int,
    recency: Floats,
    week: Integers,
    schedule: Integers,
    starts: Integers,
    spells: Floats,
    sku_starts: Integers,
    skus: int,
    pools: Integers,
    all_covariates: int,
    means: Floats,
    spreads: Floats,
    known: int,
    noise: Floats,
    rounds: int,
    effects: Floats,
    room: Floats,
    is_learning: int,
    first_output: Floats,
    second_output: Floats,
    noise_sums: Floats,
) -> int:
    """Move each SKU's row of `effects` towards its best, by at most so many rounds.

    While the pools are learning, the outputs are the sums for each pool's means and those for the spreads. Otherwise
    they are each bucket's factor and weight, and the coming spells get their factors. `room` is clear scratch.
    """
    sales = _Sales(sold, exposure, buckets, items, edges, stratum, strata, recency, week, schedule, starts, spells)
    weeks = advanced(room, items * (strata * _PLAIN + 1))
    by_stratum = advanced(weeks, buckets * _WEEK)
    cells = advanced(by_stratum, strata * (_STRATUM + all_covariates + WIDTH))
    scratch = _Scratch(room, advanced(room, items * strata * _PLAIN), weeks, by_stratum, cells)
    covariates = integers_at(_vector())
    precisions = _vector()
    own_noise = _vector()
    own_effects = _vector()
    score = _vector()
    information = _matrix()
    for number in range(skus):
        first = sku_starts[number]
        end = sku_starts[number + 1]
        first_spell = starts[schedule[first]]
        end_spell = starts[schedule[end - 1] + 1]
        if first_spell == end_spell:
            continue
        count = _own_covariates(sales, first_spell, end_spell, known, covariates)
        touched = 0  # Buckets, in the schedule that is at hand.
        width = -(-count // WIDTH) * WIDTH
        sku = _Sku(count, width, covariates, own_effects, score, information, noise[SURPRISE], noise[LUCK])
        pool_means = advanced(means, pools[first] * all_covariates)
        for place in range(count):
            own_effects[place] = effects[number * all_covariates + covariates[place]]
        _clear(weeks, buckets * _WEEK)
        for row in range(first, end):
            _tally_plain(sales, scratch, row)
        for _ in range(rounds):
            _clear(score, width)
            _clear(information, count * width)
            for place in range(buckets if is_learning else 0):
                weeks[place * _WEEK + _WEEK_ERROR] = 0.0
            _clear(own_noise, CELLS + 1)
            for row in range(first, end):
                if row == first or schedule[row] != schedule[row - 1]:
                    touched = _gather_cells(sales, scratch, sku, schedule[row])
                _add_evidence(sales, scratch, sku, row, touched, own_noise)
            if _step(sku, pool_means, spreads, precisions) < _SETTLED:
                break
        for place in range(count):
            effects[number * all_covariates + covariates[place]] = own_effects[place]
        if is_learning:
            pool = advanced(first_output, pools[first] * (1 + all_covariates) * all_covariates)
            _add_to_pool(sku, pool_means, precisions, all_covariates, pool, second_output)
            own_noise[PRODUCTS] = -own_noise[SQUARES]
            for place in range(week[buckets - 1] + 1):
                own_noise[PRODUCTS] += weeks[place * _WEEK + _WEEK_ERROR] ** 2
                own_noise[PAIRS] += weeks[place * _WEEK + _WEEK_CELLS] * (weeks[place * _WEEK + _WEEK_CELLS] - 1.0)
            for place in range(CELLS + 1):
                noise_sums[place] += own_noise[place]
            continue
        surprise = max(own_noise[SURPRISES], 0.0) + _PRIOR_SURPRISES * sku.surprise
        surprise /= own_noise[SURPRISE_CASES] + _PRIOR_SURPRISES
        sku = _Sku(count, width, covariates, own_effects, score, information, surprise, sku.luck)
        for row in range(first, end):
            if row == first or schedule[row] != schedule[row - 1]:
                touched = _gather_cells(sales, scratch, sku, schedule[row])
            _write_past(sales, scratch, sku, row, touched, first_output, second_output)
        _write_coming(sales, sku, first_spell, end_spell)
    return 0
