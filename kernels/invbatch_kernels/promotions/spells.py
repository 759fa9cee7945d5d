"""From the rows of a calendar to each item's spells, and from its coming spells to the steps of its path."""

import math

from ..lanes import Codes, Floats, Integers, Pointer, advanced, compiled, entry_point, integers_at
from .layout import (
    AFTER_CUT,
    AFTER_EVENT,
    AFTER_PROMOTION,
    BUCKET,
    CONTINUED,
    CONTINUED_CUT,
    COVARIATES,
    CUT,
    DAY,
    DAYS,
    DIP_DAYS,
    EARLIER_CUT,
    FIRST_DAY,
    FIRST_KIND,
    GIVEN,
    OWN_CUT,
    PROMOTED,
    SPELL,
)

# A day has these for its promotions, and then for its events. An uplift is kept with 1 added, so that 0 is none.
_KINDS, _CUT, _UPLIFT, _OF_EVENTS = range(4)
_LEAST_FACTOR = 1e-3
_LARGEST_FACTOR = 1e6
_PLACES = 1000  # Factors are rounded as their text would be, so that both give the same plan.


@compiled
def _learned(day: Pointer) -> tuple[int, float, float]:
    """The covariates, cut and given factor of a day's promotions, or of its events."""
    if day[_UPLIFT] > 0.0:
        return 0, 0.0, max(day[_UPLIFT] - 1.0, _LEAST_FACTOR)
    return integers_at(day)[_KINDS], day[_CUT], 1.0


@compiled
def _earlier(today: Pointer, latest: Pointer, days_since: int) -> tuple[int, float]:
    """The covariates and the cut that earlier promotions leave on a day. `latest` is the last promoted one."""
    if integers_at(today)[_KINDS]:
        before = advanced(today, -DIP_DAYS * DAY)
        if today[_UPLIFT] > 0.0 or not integers_at(before)[_KINDS]:
            return 0, 0.0
        return 1 << CONTINUED | (before[_CUT] > 0.0) << CONTINUED_CUT, before[_CUT]
    if days_since > DIP_DAYS:
        return 0, 0.0
    return 1 << AFTER_PROMOTION | (latest[_CUT] > 0.0) << AFTER_CUT, latest[_CUT]


@compiled
def _write_spells(days: Pointer, low: int, high: int, edges: Pointer, spells: Pointer, count: int, room: int) -> int:
    """Add the spells among the days from `low` up to `high`, and return the new count, even beyond the room."""
    bucket = 0
    promoted = event = low - DIP_DAYS - 1
    last = (0, 0.0, 0.0, 1.0)
    for day in range(low, high):
        today = advanced(days, day * DAY)
        is_promoted = integers_at(today)[_KINDS] != 0
        has_event = integers_at(today)[_OF_EVENTS + _KINDS] != 0
        if not (is_promoted or has_event) and day - max(promoted, event) > DIP_DAYS:
            last = (0, 0.0, 0.0, 1.0)
            continue
        own, own_cut, own_factor = _learned(today)
        shared, shared_cut, shared_factor = _learned(advanced(today, _OF_EVENTS))
        left, earlier_cut = _earlier(today, advanced(days, promoted * DAY), day - promoted)
        cut = max(own_cut, shared_cut)
        covariates = own | shared & ~(1 << PROMOTED) | left | (cut > 0.0) << CUT
        covariates |= (not has_event and day - event <= DIP_DAYS) << AFTER_EVENT
        promoted = day if is_promoted else promoted
        event = day if has_event else event
        if day < edges[0]:
            continue
        is_new_bucket = day >= edges[bucket + 1]
        while day >= edges[bucket + 1]:
            bucket += 1
        state = (covariates, cut, earlier_cut, own_factor * shared_factor)
        if covariates or state[3] != 1.0:
            count += is_new_bucket or state != last
            if count <= room:
                spell = advanced(spells, (count - 1) * SPELL)
                if is_new_bucket or state != last:
                    spell[BUCKET] = bucket
                    spell[FIRST_DAY] = day
                    integers_at(spell)[COVARIATES] = covariates
                    spell[OWN_CUT] = cut
                    spell[EARLIER_CUT] = earlier_cut
                    spell[GIVEN] = state[3]
                spell[DAYS] = day + 1 - spell[FIRST_DAY]
        last = state
    return count


@entry_point
def find_spells(
    row_starts: Integers,
    scopes: Codes,
    untils: Codes,
    scope_starts: Integers,
    offers: Codes,
    first_days: Codes,
    last_days: Codes,
    kinds: Codes,
    are_events: Codes,
    cuts: Floats,
    uplifts: Floats,
    rows: int,
    edges: Integers,
    end: int,
    scratch: Floats,
    room: int,
    starts: Integers,
    spells: Floats,
) -> int:
    """Write each row's spells from the first edge up to the day `end`, and return how many there are.

    Rows of the calendar that overlap join their kinds, and have the largest of their cuts and of their uplifts.
    `scratch` is clear, and covers those days and two dips before them.
    """
    earliest = edges[0] - DIP_DAYS
    days = advanced(scratch, (DIP_DAYS - earliest) * DAY)
    count = 0
    for row in range(rows):
        starts[row] = count
        low = end
        high = earliest
        for link in range(row_starts[row], row_starts[row + 1]):
            for line in range(scope_starts[scopes[link]], scope_starts[scopes[link] + 1]):
                offer = offers[line]
                first = max(first_days[offer], earliest)
                stop = min(last_days[offer] + 1, untils[link], end)
                bits = 1 << PROMOTED | (1 << FIRST_KIND + kinds[offer] if kinds[offer] >= 0 else 0)
                uplift = 0.0 if math.isnan(uplifts[offer]) else uplifts[offer] + 1.0
                for day in range(first, stop):
                    marks = advanced(days, day * DAY + are_events[offer] * _OF_EVENTS)
                    integers_at(marks)[_KINDS] |= bits
                    marks[_CUT] = max(marks[_CUT], cuts[offer])
                    marks[_UPLIFT] = max(marks[_UPLIFT], uplift)
                if first < stop:
                    low = min(low, first)
                    high = max(high, stop)
        count = _write_spells(days, low, min(high + DIP_DAYS, end), edges, spells, count, room)
        for place in range(low * DAY, high * DAY):
            days[place] = 0.0
    starts[rows] = count
    return count


@entry_point
def lay_over(
    starts: Integers,
    ends: Floats,
    levels: Floats,
    spell_starts: Integers,
    firsts: Floats,
    stops: Floats,
    factors: Floats,
    scales: Floats,
    rows: int,
    new_starts: Integers,
    new_ends: Floats,
    new_levels: Floats,
) -> int:
    """Write each row's steps times its spells' factors and its scale, and return the number of steps."""
    count = 0
    for row in range(rows):
        new_starts[row] = count
        step = starts[row]
        spell = spell_starts[row]
        level = 1.0
        day = 0.0
        is_raised = False
        while step < starts[row + 1] or spell < spell_starts[row + 1] or is_raised:
            has_step = step < starts[row + 1]
            has_spell = spell < spell_starts[row + 1]
            level = levels[step] if has_step else level
            is_raised = has_spell and firsts[spell] <= day
            change = (stops[spell] if is_raised else firsts[spell]) if has_spell else math.inf
            change = min(change, ends[step] if has_step else math.inf)
            day = change if change < math.inf else day + 1.0  # The last step holds for ever, so it has no spell.
            found = level * scales[row] * (factors[spell] if is_raised else 1.0)
            found = max(int(min(found, _LARGEST_FACTOR) * _PLACES + 0.5), 1) / _PLACES
            count += count == new_starts[row] or found != new_levels[count - 1]
            new_ends[count - 1] = day
            new_levels[count - 1] = found
            step += has_step and ends[step] <= day
            spell += is_raised and stops[spell] <= day
    new_starts[rows] = count
    return count
