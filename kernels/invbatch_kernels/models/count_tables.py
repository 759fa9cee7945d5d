"""One row's Poisson or negative binomial demand, tabulated by position as far as a search asks.

With mean m, dispersion r, tail T = P(X > y) and u = r (y + 1) P(X = y + 1):

    E (X - y)+ = (m - y) T + u
    its sum over all positions above y = (((m - y)^2 + y + m (r - 1)) T + (m - y + r - 1) u) / 2
"""

import math
from typing import NamedTuple

from ..lanes import (
    Lanes,
    Pointer,
    advanced,
    compiled,
    integers_at,
    lane,
    maximum,
    not_inlined,
    pick,
    positions,
    running_product,
    running_sum,
    spread,
    store,
    where,
)
from ..layout import MOST_COUNTED, MOST_LEAD_TIMES, WIDTH
from ..rows import Rows, span_count, time_span
from ..special import LEAST_LOG, exp, log

_TABLE = 2 * MOST_COUNTED + 208  # Not a multiple of 512, or the tables would share cache sets.
_ARRAYS = 5
# A span of time has a vector of each: its demand's mean, its probability, and where its recurrence stands.
# A chance too small for a double is carried with a deficit in its exponent.
_MEAN, _PROBABILITY, _MASS, _DEFICIT, _TAIL, _HAS_DEFICIT, _SPAN = range(0, 7 * WIDTH, WIDTH)
_LENGTH, _LAST, _SPANS, _ROW, _DISPERSION, _REVIEW, _DEMAND, _OWING, _SHORTAGE = range(9)
_NEGLIGIBLE = 1e-13  # Of the tail, which its own rounding error is not far below.
_pick_array = pick(_ARRAYS)
ROOM = _ARRAYS * _TABLE + 2 * WIDTH + _SPAN * (2 * MOST_LEAD_TIMES + 1)


class Tables(NamedTuple):
    """By position y, from -1. The first three are sums over all positions above y."""

    owed: Pointer  # On the mean of a period's opening and closing.
    short: Pointer
    charge: Pointer  # The priced cost of both.
    lead_loss: Pointer  # E (X(L) - y)+
    review_loss: Pointer
    state: Pointer
    spans: Pointer  # The review period, and then each lead time without it and with it.


@compiled
def tables_in(workspace: Pointer) -> Tables:
    """Return where a row's tables stand in the workspace."""
    start = advanced(workspace, WIDTH)
    return Tables(
        start,
        advanced(start, _TABLE),
        advanced(start, 2 * _TABLE),
        advanced(start, 3 * _TABLE),
        advanced(start, 4 * _TABLE),
        advanced(workspace, _ARRAYS * _TABLE),
        advanced(workspace, _ARRAYS * _TABLE + 2 * WIDTH),
    )


@compiled
def begin_vector(rows: Rows, demand: Lanes, dispersion: Lanes, review: Lanes) -> None:
    """Work out where the recurrences start for a vector of rows."""
    tables = tables_in(rows.workspace)
    spans = span_count(rows)
    per_unit = where(dispersion > 1.0 + 1e-9, log(dispersion) / (dispersion - 1.0), 1.0)
    has_deficit = spread(0.0)  # In any span, and kept with the first.
    for index in range(spans):
        time, probability = time_span(rows, index, review)
        mean = where(probability > 0.0, demand * time, 0.0)
        none = exp(maximum(-mean * per_unit, LEAST_LOG))
        deficit = maximum(LEAST_LOG + mean * per_unit, 0.0)
        for field, values in enumerate((mean, probability, none, deficit, 1.0 - none)):
            store(tables.spans, index * _SPAN + field * WIDTH, values)
        has_deficit += deficit
    store(tables.spans, _HAS_DEFICIT, has_deficit)
    integers_at(tables.state)[_SPANS] = spans


@compiled
def begin_row(
    tables: Tables, row: int, demand: float, dispersion: float, review: float, owing: float, shortage: float
) -> None:
    """Empty the tables for one row of the vector.

    `owing` and `shortage` are what `charge` puts on a unit owed and a unit short.
    """
    state = tables.state
    counts = integers_at(tables.state)
    counts[_LENGTH] = 0
    counts[_LAST] = _TABLE
    counts[_ROW] = row
    state[_DISPERSION] = dispersion
    state[_REVIEW] = review
    state[_DEMAND] = demand
    state[_OWING] = owing
    state[_SHORTAGE] = shortage


@compiled
def place(tables: Tables, position: int) -> int:
    """Say where the vector from a position stands, once it is there. Beyond all demand every position is alike."""
    counts = integers_at(tables.state)
    if position + WIDTH > counts[_LENGTH] and counts[_LAST] == _TABLE:
        _extend(advanced(tables.owed, -WIDTH), position + WIDTH)
    return int(min(position, counts[_LAST]))


@compiled
def _next_losses(span: Pointer, y: Lanes, reciprocal: Lanes, dispersion: float, growth: float) -> tuple[Lanes, Lanes]:
    """A span's two losses at the next vector of positions, times its probability."""
    mean = span[_MEAN]
    probability = span[_PROBABILITY]
    masses = running_product((mean * (1.0 - growth) + growth * y) * reciprocal) * span[_MASS]
    beyond = span[_TAIL] - running_sum(masses)
    mass = lane(masses, WIDTH - 1)
    first = lane(y, 0)
    is_spent = (first >= mean) & (mass * dispersion <= _NEGLIGIBLE * min(mean, 1.0))
    span[_MASS] = 0.0 if is_spent else mass
    span[_TAIL] = 0.0 if is_spent else lane(beyond, WIDTH - 1)
    tail = maximum(beyond + masses, 0.0) * probability
    edge = (dispersion * probability) * (y + 1.0) * masses
    above = mean - y
    excess = dispersion - 1.0
    return above * tail + edge, 0.5 * ((above * above + y + mean * excess) * tail + (above + excess) * edge)


@not_inlined
def _repay_deficit(span: Pointer) -> None:
    if span[_MASS] > 1e-260:
        shift = min(span[_DEFICIT], math.log(span[_MASS]) - LEAST_LOG)
        span[_MASS] *= math.exp(-shift)
        span[_DEFICIT] -= shift


@not_inlined
def _extend(workspace: Pointer, length: int) -> None:
    tables = tables_in(workspace)
    zero = spread(0.0)
    state = tables.state
    counts = integers_at(tables.state)
    dispersion = state[_DISPERSION]
    review = state[_REVIEW]
    spans = advanced(tables.spans, counts[_ROW])
    growth = 1.0 - 1.0 / dispersion
    reviews = 1.0 / review
    for first in range(counts[_LENGTH], length, WIDTH):
        y = positions() + first
        reciprocal = 1.0 / (y + 1.0)
        lead_loss = zero
        opening = zero
        closing = zero
        review_loss = zero
        is_spent = True
        has_room = first < _TABLE - 3 * WIDTH  # Only a price break far beyond all likely demand asks for more.
        if has_room and spans[_MASS] > 0.0:
            review_loss = _next_losses(spans, y, reciprocal, dispersion, growth)[0]
            is_spent = False
        for index in range(1, counts[_SPANS], 2):
            without = advanced(spans, index * _SPAN)
            with_review = advanced(spans, (index + 1) * _SPAN)
            if has_room and with_review[_MASS] > 0.0:
                loss, owed = _next_losses(without, y, reciprocal, dispersion, growth)
                closing += _next_losses(with_review, y, reciprocal, dispersion, growth)[1]
                lead_loss = lead_loss + loss
                opening = opening + owed
                is_spent = False
        owed = 0.5 * (opening + closing)
        short = maximum(closing - opening, 0.0) * reviews if review > 0.0 else state[_DEMAND] * lead_loss
        arrays = owed, short, state[_OWING] * owed + state[_SHORTAGE] * short, lead_loss, review_loss
        for array in range(_ARRAYS):
            store(tables.owed, array * _TABLE + first, _pick_array(arrays, array))
        if first == 0:
            _write_below_zero(tables)
        counts[_LENGTH] = first + WIDTH
        for index in range(counts[_SPANS] if spans[_HAS_DEFICIT] else 0):
            _repay_deficit(advanced(spans, index * _SPAN))
        if is_spent:
            counts[_LAST] = first
            break


@compiled
def _write_below_zero(tables: Tables) -> None:
    """At position 0 all demand is owed, and short."""
    state = tables.state
    owed = tables.lead_loss[0] + 0.5 * state[_DEMAND] * state[_REVIEW]
    tables.owed[-1] = tables.owed[0] + owed
    tables.short[-1] = tables.short[0] + state[_DEMAND]
    tables.charge[-1] = tables.charge[0] + state[_OWING] * owed + state[_SHORTAGE] * state[_DEMAND]
    tables.lead_loss[-1] = tables.lead_loss[0] + 1.0
