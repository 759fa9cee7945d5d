"""Quick looks over whole columns: their range, and their distinct values."""

import math

from .lanes import (
    Codes,
    Floats,
    Integers,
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


@entry_point
def factorise(values: Integers, count: int, table: Codes, bits: int, codes: Codes, firsts: Codes) -> int:
    """Number the distinct values in order of appearance, note where each first stands, and return how many.

    `table` is 2^bits zeros, more than `count`.
    """
    distinct = 0
    mask = (1 << bits) - 1
    for index in range(count):
        value = values[index]
        slot = ((value * _SCRAMBLE) >> (64 - bits)) & mask
        while table[slot] != 0 and values[firsts[table[slot] - 1]] != value:
            slot = (slot + 1) & mask
        if table[slot] == 0:
            firsts[distinct] = index
            distinct += 1
            table[slot] = distinct
        codes[index] = table[slot] - 1
    return distinct


@entry_point
def number_keys(
    hashes: Integers, count: int, table: Integers, bits: int, known: int, may_add: int, numbers: Codes, firsts: Codes
) -> int:
    """Look up each hash's number, or -1. With `may_add` a new one gets the next number, and its place goes in `firsts`.

    `table` has 2^bits pairs of a hash and its number plus 1, and room for all. Returns how many were added.
    """
    added = 0
    mask = (1 << bits) - 1
    for index in range(count):
        prefetch(table, 2 * (hashes[min(index + _LOOK_AHEAD, count - 1)] & mask))
        slot = hashes[index] & mask
        while table[2 * slot + 1] != 0 and table[2 * slot] != hashes[index]:
            slot = (slot + 1) & mask
        if table[2 * slot + 1] == 0 and may_add:
            firsts[added] = index
            added += 1
            table[2 * slot] = hashes[index]
            table[2 * slot + 1] = known + added
        numbers[index] = table[2 * slot + 1] - 1
    return added
