"""Selling from batches that come and expire. Time is told by the demand that has been asked for so far."""

import math

from .lanes import Floats, Integers, Pointer, compiled, entry_point


@compiled
def _unmet(units: Pointer, arrives: Pointer, first: int, end: int, now: float, demand: float, is_lifo: bool) -> float:
    """Take demand from the batches that have come, and return what is left of it."""
    for place in range(end - first):
        batch = end - 1 - place if is_lifo else first + place
        if arrives[batch] <= now:
            taken = min(units[batch], demand)
            units[batch] -= taken
            demand -= taken
    return demand


@entry_point
def run_down(
    starts: Integers,
    count: int,
    are_lifo: Floats,
    is_lost: int,
    owed: Floats,
    until: Floats,
    arrives: Floats,
    expires: Floats,
    units: Floats,
    wasted: Floats,
    short: Floats,
) -> int:
    """Play each row's demand `until` some total. Leave what remains in `units`, and write the waste and the shortage.

    A row's batches stand in order of expiry, from `starts[row]` on. What it has `owed` is served first.
    """
    for row in range(count):
        first = starts[row]
        end = starts[row + 1]
        waiting = owed[row]
        short[row] = now = 0.0
        while True:
            later = min(until[row], expires[first] if first < end else math.inf)
            for batch in range(first, end):
                later = min(later, arrives[batch]) if arrives[batch] > now else later
            asked = max(later - now, 0.0)
            unmet = _unmet(units, arrives, first, end, now, waiting + asked, are_lifo[row] > 0.0)
            short[row] += min(unmet, asked)
            waiting = max(unmet - asked, 0.0) if is_lost else unmet
            now = max(later, now)
            while first < end and expires[first] <= now:
                wasted[first] = units[first]
                units[first] = 0.0
                first += 1
            if not now < until[row]:
                break
    return 0
