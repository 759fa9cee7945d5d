"""Reading one vector of rows from the tables that `layout` describes."""

import math
from typing import NamedTuple

from . import layout
from .lanes import Lanes, Pointer, advanced, codes_at, compiled, floats_at, gather, load, prefetch, spread
from .layout import WIDTH

_LOOK_AHEAD = 256  # Rows: about as far as a sweep gets while memory answers.


class Rows(NamedTuple):
    layout: Pointer
    addresses: Pointer
    offsets: Pointer  # Where each limit's groups start in the multipliers, then each pair's entries in the sums.
    parameters: Pointer
    multipliers: Pointer
    workspace: Pointer
    start: int
    tier: int  # Of the price breaks, while a policy is being chosen.
    paid: Lanes  # The price, as a share of the list price.


@compiled
def entry(rows: Rows, section: int, index: int) -> int:
    """Return the kind of a section's slot; in the three sections that describe limits, what they say of one."""
    return rows.layout[layout.HEADER + rows.layout[section] + index]


@compiled
def address(rows: Rows, section: int, index: int) -> int:
    """Return the address in one of a section's slots."""
    return rows.addresses[rows.layout[section] + index]


@compiled
def fetch_ahead(rows: Rows, values: Pointer) -> None:
    """Ask memory for the two cache lines of a column's later vector."""
    prefetch(values, rows.start + _LOOK_AHEAD)
    prefetch(values, rows.start + _LOOK_AHEAD + WIDTH // 2)


@compiled
def column(rows: Rows, slot: int) -> Lanes:
    """Return a slot's values for this vector of rows."""
    kind = rows.layout[layout.HEADER + slot]
    values = floats_at(rows.addresses[slot])
    if kind == layout.VARYING:
        fetch_ahead(rows, values)
        return load(values, rows.start)
    if kind == layout.CONSTANT:
        return spread(values[0])
    return spread(0.0 if kind == layout.ZERO else 1.0 if kind == layout.ONE else math.inf)


@compiled
def weight(rows: Rows, limit: int) -> Lanes:
    """Return each row's weight in a limit, at the price paid where that applies."""
    listed = column(rows, rows.layout[layout.WEIGHTS] + limit)
    return listed * rows.paid if entry(rows, layout.AT_PRICE_PAID, limit) else listed


@compiled
def price(rows: Rows, limit: int) -> Lanes:
    """Return what a limit charges each row for a unit of its measure."""
    multipliers = advanced(rows.multipliers, rows.offsets[limit])
    if entry(rows, layout.GROUPS, limit) == layout.VARYING:
        return weight(rows, limit) * gather(multipliers, codes_at(address(rows, layout.GROUPS, limit)), rows.start)
    return weight(rows, limit) * multipliers[0]


@compiled
def tier_count(rows: Rows) -> int:
    """Return how many price tiers the rows can have."""
    return 1 + (rows.layout[layout.EXTRAS] - rows.layout[layout.BREAKS]) // layout.TIER_SLOTS


@compiled
def lead_time_count(rows: Rows) -> int:
    """Return how many lead times the rows can have."""
    return (rows.layout[layout.OUTPUTS] - rows.layout[layout.EXTRAS]) // 2


@compiled
def lead_time(rows: Rows, index: int) -> tuple[Lanes, Lanes]:
    """Return one of the lead times that a row can have, and its probability."""
    slot = rows.layout[layout.EXTRAS] + 2 * index
    return column(rows, slot), column(rows, slot + 1)


@compiled
def span_count(rows: Rows) -> int:
    """Return how many spans of time `time_span` gives."""
    return 2 * lead_time_count(rows) + 1


@compiled
def time_span(rows: Rows, index: int, review: Lanes) -> tuple[Lanes, Lanes]:
    """Return a time and its probability: the review period, and then each lead time without it and with it."""
    if index == 0:
        return review, spread(1.0)
    time, probability = lead_time(rows, (index - 1) // 2)
    return time + review * ((index - 1) % 2), probability
