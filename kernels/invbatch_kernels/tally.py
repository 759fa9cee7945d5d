"""Adding a vector of rows to a sweep's sums: totals, usage per limit, and curvature per pair of limits."""

from typing import NamedTuple

from . import layout
from .contract import Measures, Sensitivity
from .lanes import (
    Lanes,
    Mask,
    Pointer,
    advanced,
    any_of,
    codes_at,
    compiled,
    is_constant,
    lane,
    load,
    pick,
    scatter_add,
    store,
    total,
    where,
)
from .layout import WIDTH
from .rows import Rows, address, entry, weight
from .special import power

_pick_measure = pick(len(layout.MEASURES))


class Tally(NamedTuple):
    sums: Pointer
    running: Pointer  # A vector for each sum that has no groups, added up when the sweep ends.
    rates: Pointer  # A vector per limit: how its usage moves in the direction being added.


@compiled
def pair_count(limits: int) -> int:
    """Return how many pairs some limits make, each with itself included."""
    return limits * (limits + 1) // 2


@compiled
def add_total(tally: Tally, index: int, values: Lanes) -> None:
    """Add a vector to one of the running totals."""
    store(tally.running, index * WIDTH, load(tally.running, index * WIDTH) + values)


@compiled
def _first_sum(rows: Rows, index: int) -> int:
    return layout.TOTALS + rows.offsets[index]


@compiled
def add_by_group(tally: Tally, rows: Rows, index: int, values: Lanes) -> None:
    """Add to a limit's usage or, for an index past the limits, to a pair's curvature."""
    if entry(rows, layout.GROUPS, index) == layout.VARYING:
        codes = codes_at(address(rows, layout.GROUPS, index) + 4 * rows.start)
        scatter_add(advanced(tally.sums, _first_sum(rows, index)), codes, values)
    else:
        add_total(tally, layout.TOTALS + index, values)


@compiled
def close(tally: Tally, rows: Rows) -> None:
    """Add up the lanes of the running totals into the sums."""
    limits = rows.layout[layout.LIMITS]
    for index in range(layout.TOTALS):
        tally.sums[index] = total(load(tally.running, index * WIDTH))
    for index in range(limits + pair_count(limits)):
        if entry(rows, layout.GROUPS, index) != layout.VARYING:
            tally.sums[_first_sum(rows, index)] = total(load(tally.running, (layout.TOTALS + index) * WIDTH))


@compiled
def _linear_part(rows: Rows, limit: int, measures: Measures) -> Lanes:
    value = _pick_measure(measures, entry(rows, layout.LIMIT_MEASURES, limit))
    if entry(rows, layout.LIMIT_FORMS, limit) == layout.WITH_LOST:
        value += rows.parameters[limit] * measures.lost
    return value


@compiled
def usage(rows: Rows, limit: int, measures: Measures) -> Lanes:
    """Return what each row's measures use of one limit."""
    value = _linear_part(rows, limit, measures)
    if entry(rows, layout.LIMIT_FORMS, limit) == layout.POWER:
        value = power(value, rows.parameters[limit])
    return weight(rows, limit) * value


@compiled
def add_curvature(tally: Tally, rows: Rows, inverse_curvature: Lanes, wanted: Mask) -> None:
    """Add inverse_curvature x rate x rate for every pair of limits."""
    limits = rows.layout[layout.LIMITS]
    index = limits
    for first in range(limits):
        scaled = inverse_curvature * load(tally.rates, first * WIDTH)
        for second in range(first + 1):
            add_by_group(tally, rows, index, where(wanted, scaled * load(tally.rates, second * WIDTH), 0.0))
            index += 1


@compiled
def add_sensitivity(
    tally: Tally, rows: Rows, measures: Measures, sensitivity: Sensitivity, share: Lanes, counts: Mask
) -> None:
    """Add the curvature that comes from one way in which the rows' policies follow their prices."""
    inverse_curvature = sensitivity.inverse_curvature * share
    wanted = counts & (sensitivity.inverse_curvature > 0.0)
    # Asking at run time pays only with second-best policies, where packs leave whole vectors without a sensitivity.
    may_skip = rows.layout[layout.WITH_SECOND_BEST] or is_constant(lane(sensitivity.inverse_curvature, 0))
    if not may_skip or any_of(wanted):
        for limit in range(rows.layout[layout.LIMITS]):
            rate = _linear_part(rows, limit, sensitivity.direction)
            if entry(rows, layout.LIMIT_FORMS, limit) == layout.POWER:
                exponent = rows.parameters[limit]
                rate *= exponent * power(_linear_part(rows, limit, measures), exponent - 1.0)
            store(tally.rates, limit * WIDTH, weight(rows, limit) * rate)
        add_curvature(tally, rows, inverse_curvature, wanted)
