"""Cells of pairs, such as `7:0.9 14:1.1`, and the step functions that they stand for.

Row i has the pairs from `starts[i]` up to `starts[i + 1]`.
"""

import math

from .lanes import Bytes, Floats, Integers, Pointer, compiled, entry_point

_SPACE, _COLON, _POINT, _ZERO, _NEWLINE = b" :.0\n"
_MOST_DIGITS = 15  # So that digits over a power of ten is the nearest double.
_LARGEST_FACTOR = 1e6  # So that a step always fits the room that is set aside for its text.
_PLACES = 1000  # Factors are written to three decimals.


@entry_point
def parse(text: Bytes, lengths: Integers, rows: int, starts: Integers, firsts: Floats, seconds: Floats) -> int:
    """Read plain decimals, joined by a colon and parted by spaces. Returns 0 if any cell is written otherwise."""
    at = pairs = 0
    for row in range(rows):
        starts[row] = pairs
        end = at + lengths[row]
        while at < end:
            if text[at] == _SPACE:
                at += 1
                continue
            first, at = _number(text, at, end)
            if first < 0.0 or at == end or text[at] != _COLON:
                return 0
            second, at = _number(text, at + 1, end)
            if second < 0.0 or (at < end and text[at] != _SPACE):
                return 0
            firsts[pairs] = first
            seconds[pairs] = second
            pairs += 1
    starts[rows] = pairs
    return 1


@compiled
def _number(text: Pointer, at: int, end: int) -> tuple[float, int]:
    """Below 0 if there is none. Also returns where it ends."""
    whole = 0
    scale = 1
    digits = 0
    has_point = False
    while at < end:
        digit = int(text[at]) - _ZERO
        if 0 <= digit <= 9:
            whole = 10 * whole + digit
            scale = 10 * scale if has_point else 1
            digits = digits + 1
        elif text[at] == _POINT and not has_point:
            has_point = True
        else:
            break
        at += 1
    return whole / scale if 0 < digits <= _MOST_DIGITS else -1.0, at


@entry_point
def into_steps(
    factors: Floats,
    buckets: int,
    rows: int,
    bucket_ends: Integers,
    exact: Integers,
    stride: int,
    starts: Integers,
    ends: Floats,
    levels: Floats,
) -> int:
    """Write the steps of each column of `factors`, and return their number. `bucket_ends` has each bucket's last day.

    A row's first `exact` buckets each get a step, and a row with none of those gets no steps. Later steps grow by
    half, in multiples of `stride`. Factors are rounded as their text would be, so both give the same plan.
    """
    count = 0
    for row in range(rows):
        starts[row] = count
        bucket = 0 if exact[row] else buckets
        while bucket < buckets:
            width = 1 if bucket < exact[row] else max((bucket - exact[row] + 1) // (2 * stride), 1) * stride
            end = min(bucket + width, buckets)
            running = 0.0
            for within in range(bucket, end):
                running += factors[within * rows + row]
            level = max(int(min(running / (end - bucket), _LARGEST_FACTOR) * _PLACES + 0.5), 1) / _PLACES
            if count == starts[row] or level != levels[count - 1]:  # An equal step only lengthens the last.
                count += 1
            ends[count - 1] = bucket_ends[end - 1]
            levels[count - 1] = level
            bucket = end
    starts[rows] = count
    return count


@entry_point
def write_pairs(starts: Integers, days: Floats, factors: Floats, rows: int, text: Bytes) -> int:
    """Write a line for each row's whole days and rounded factors, and return the length."""
    at = 0
    for row in range(rows):
        for step in range(starts[row], starts[row + 1]):
            if step > starts[row]:
                text[at] = _SPACE
                at += 1
            at = _digits(text, at, int(days[step]))
            text[at] = _COLON
            factor = int(factors[step] * _PLACES + 0.5)
            at = _decimals(text, _digits(text, at + 1, factor // _PLACES), factor % _PLACES)
        text[at] = _NEWLINE
        at += 1
    return at


@compiled
def _digits(text: Pointer, at: int, number: int) -> int:
    count = 1
    rest = number
    while rest >= 10:
        count = count + 1
        rest = rest // 10
    for place in range(count):
        text[at + count - 1 - place] = _ZERO + number % 10
        number = number // 10
    return at + count


@compiled
def _decimals(text: Pointer, at: int, rest: int) -> int:
    if rest:
        text[at] = _POINT
        at = at + 1
    while rest:
        text[at] = _ZERO + 10 * rest // _PLACES
        at = at + 1
        rest = 10 * rest % _PLACES
    return at


@entry_point
def integrate(
    starts: Integers, ends: Floats, factors: Floats, rows: Integers, count: int, times: Floats, areas: Floats
) -> int:
    """Write the area under each row's steps up to a time. The last factor holds for ever, and no steps is 1."""
    for case in range(count):
        area = 0.0
        since = 0.0
        factor = 1.0
        for step in range(starts[rows[case]], starts[rows[case] + 1]):
            factor = factors[step]
            if ends[step] >= times[case]:
                break
            area = area + factor * (ends[step] - since)
            since = ends[step]
        areas[case] = area + factor * (times[case] - since)
    return 0


@entry_point
def invert(
    starts: Integers, ends: Floats, factors: Floats, rows: Integers, count: int, areas: Floats, times: Floats
) -> int:
    """Write the time at which each row's area is reached, or infinity."""
    for case in range(count):
        left = areas[case]
        since = 0.0
        factor = 1.0
        for step in range(starts[rows[case]], starts[rows[case] + 1]):
            factor = factors[step]
            if factor * (ends[step] - since) > left:
                break
            left = left - factor * (ends[step] - since)
            since = ends[step]
        times[case] = since + left / factor if factor > 0.0 else math.inf
    return 0


@entry_point
def spread_breaks(
    starts: Integers,
    quantities: Floats,
    prices: Floats,
    list_prices: Floats,
    rows: int,
    most: int,
    columns: Floats,
    is_bad: Bytes,
) -> int:
    """Write a column of quantities and one of prices for each of the `most` breaks, and mark rows that make no sense.

    A row with fewer has the rest at infinity, and at its lowest price. So has a bad one.
    """
    for row in range(rows):
        quantity = -1.0
        price = list_prices[row]
        count = starts[row + 1] - starts[row]
        is_sound = True
        for place in range(starts[row], starts[row + 1]):
            is_sound &= (max(quantity, -1e-300) < quantities[place] < math.inf) & (0.0 < prices[place] <= price)
            quantity = quantities[place]
            price = prices[place]
        is_bad[row] = not is_sound
        price = list_prices[row]
        for number in range(most):
            quantity = math.inf
            if is_sound and number < count:
                quantity = quantities[starts[row] + number]
                price = prices[starts[row] + number]
            columns[2 * number * rows + row] = quantity
            columns[(2 * number + 1) * rows + row] = price
    return 0
