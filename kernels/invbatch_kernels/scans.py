"""Quick looks over whole columns: their range, their sums by group, and their distinct values."""

import math

from .lanes import (
    Codes,
    Floats,
    Integers,
    compiled,
    entry_point,
    greatest,
    least,
    load,
    maximum,
    minimum,
    prefetch,
    spread,
    total,
)
from .layout import WIDTH

_STREAMS = 3  # Several at once keep more of the memory's bandwidth busy than one.
_LOOK_AHEAD = 24  # Keys: about as many as are numbered while memory answers.
_SCRAMBLE = -0x61C8864680B583EB  # 2^64 over the golden ratio, as a signed integer.


@entry_point
def extent(values: Floats, count: int, result: Floats) -> int:
    """Write the least value, the greatest, and the sum, which is NaN if any value is."""
    low = spread(math.inf)
    high = spread(-math.inf)
    running = spread(0.0)
    stretch = count // (_STREAMS * WIDTH) * WIDTH
    whole = _STREAMS * stretch
    for start in range(0, stretch, WIDTH):
        for stream in range(_STREAMS):
            vector = load(values, stream * stretch + start)
            low = minimum(vector, low)
            high = maximum(vector, high)
            running = running + vector
    result[0] = least(low)
    result[1] = greatest(high)
    result[2] = total(running)
    for index in range(whole, count):
        result[0] = min(result[0], values[index])
        result[1] = max(result[1], values[index])
        result[2] += values[index]
    return 0


@entry_point
def add_products(groups: Codes, one: Floats, other: Floats, count: int, sums: Floats) -> int:
    """Add the product of two columns to the sum of each row's group."""
    for index in range(count):
        sums[groups[index]] += one[index] * other[index]
    return 0


@entry_point
def descents(values: Integers, count: int) -> int:
    """Count how many values are not above the one before."""
    found = 0
    stretch = max(count - 1, 0) // _STREAMS
    for index in range(stretch):
        for stream in range(_STREAMS):
            found += values[stream * stretch + index + 1] <= values[stream * stretch + index]
    for index in range(_STREAMS * stretch + 1, count):
        found += values[index] <= values[index - 1]
    return found


@entry_point
def into_buckets(hashes: Integers, count: int, bits: int, ends: Integers, ordered: Integers) -> int:
    """Order hashes by their lowest `bits` bits. `ends` starts at 0 and is left with the end of each bucket."""
    mask = (1 << bits) - 1
    for index in range(count):
        ends[hashes[index] & mask] += 1
    start = 0
    for bucket in range(mask + 1):
        size = ends[bucket]
        ends[bucket] = start
        start += size
    for index in range(count):
        bucket = hashes[index] & mask
        place = ends[bucket]
        ordered[place] = hashes[index]
        ends[bucket] = place + 1
        prefetch(ordered, place + WIDTH)  # The processor cannot follow so many streams by itself.
    return 0


@entry_point
def crowded(hashes: Integers, count: int, bits: int, marks: Integers, found: Integers) -> int:
    """Write the hashes whose highest `bits` bits another has too, and return how many. Any repeats are among them.

    `marks` is room for two maps of 2^bits bits, word by word in turn: what was seen once, and what was seen twice.
    """
    words = 1 << (bits - 6)
    shift = 64 - bits
    for word in range(2 * words):
        marks[word] = 0
    for index in range(count):
        place = hashes[index] >> shift
        word = 2 * ((place >> 6) & (words - 1))
        bit = 1 << (place & 63)
        marks[word + 1] |= marks[word] & bit
        marks[word] |= bit
    written = 0
    for index in range(count):
        place = hashes[index] >> shift
        found[written] = hashes[index]
        written += (marks[2 * ((place >> 6) & (words - 1)) + 1] >> (place & 63)) & 1
    return written


@compiled
def _first_slot(key: int, bits: int) -> int:
    return (key * _SCRAMBLE) >> (64 - bits) & ((1 << bits) - 1)


@entry_point
def number_keys(
    keys: Integers,
    start: int,
    count: int,
    table: Integers,
    bits: int,
    known: Integers,
    most_known: int,
    numbers: Codes,
    firsts: Codes,
) -> int:
    """Write the number of each key from `start` on. Returns the place at which the table became full, or `count`.

    `table` has 2^bits pairs of a key and its number plus 1, of which `known[0]` are used. A new key gets the next
    number, and its place goes in `firsts`. If `most_known` is 0, it gets -1 instead.
    """
    added = 0
    mask = (1 << bits) - 1
    for index in range(start, count):
        prefetch(table, 2 * _first_slot(keys[min(index + _LOOK_AHEAD, count - 1)], bits))
        slot = _first_slot(keys[index], bits)
        while table[2 * slot + 1] != 0 and table[2 * slot] != keys[index]:
            slot = (slot + 1) & mask
        if table[2 * slot + 1] == 0 and most_known:
            if known[0] == most_known:
                return index
            firsts[added] = index
            added += 1
            known[0] += 1
            table[2 * slot] = keys[index]
            table[2 * slot + 1] = known[0]
        numbers[index] = table[2 * slot + 1] - 1
    return count
