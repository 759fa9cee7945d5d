"""A source's stock, and how long the orders that it gets must wait, under each of some policies.

With Y its position after a review, and O(t) what is ordered from it in the time t after that, its backlog is
B(t) = E (O(t) - Y)+. The units ordered on tick d that still wait after tick d + w are B(d - r) - B(d - 1 - r), where r
is its last review at or before d + w - L. O is taken as gamma, and Y as equally likely to be each multiple of the
family's unit in the lot above the reorder point.

A short source ships part of each order, so a row lacks a share of a tick's supply, and not all of it or none. Where the
grid of times is finer than a tick, the waits are too.
"""

import math

from ..lanes import (
    Floats,
    Lanes,
    Pointer,
    advanced,
    compiled,
    entry_point,
    load,
    local_floats,
    maximum,
    not_inlined,
    positions,
    spread,
    store,
    where,
)
from ..layout import WIDTH
from ..special import gamma_losses, gamma_norm, incomplete_gamma
from .layout import (
    AT_ONCE,
    BY_WEEKDAY,
    CASE,
    FIGURES,
    HELD,
    MOST_POINTS,
    ORDER_DAYS,
    OWN_OWED,
    OWN_RATE,
    OWN_SHORT,
    OWN_VARIANCE,
    PEAK,
    POINTS,
    RATE,
    REVIEW,
    STEP,
    UNIT,
    WAIT,
    WAIT_SQUARED,
    WEEK,
)

_FEW_POSITIONS = 5  # Up to so many are added one by one.
_SHAPE, _NORM, _SCALE, _GAMMAS = range(0, 4 * MOST_POINTS, MOST_POINTS)
_gammas = local_floats(2 * _GAMMAS)
_table = local_floats(MOST_POINTS)


@compiled
def _prepare(case: Pointer, variances: Pointer, own_ticks: float, gammas: Pointer) -> None:
    """The orders up to each point of the grid, with so many more ticks of the source's own sales."""
    for first in range(0, int(case[POINTS]), WIDTH):
        mean = maximum((positions() + first) * case[STEP] * case[RATE] + own_ticks * case[OWN_RATE], 1e-100)
        scale = maximum((load(variances, first) + own_ticks * case[OWN_VARIANCE]) / mean, 1e-8 * mean)
        shape = maximum(mean / scale, 1e-30)
        store(gammas, _SHAPE + first, shape)
        store(gammas, _NORM + first, gamma_norm(shape))
        store(gammas, _SCALE + first, scale)


@not_inlined
def _losses(gammas: Pointer, position: float) -> tuple[Lanes, Lanes, Lanes]:
    """P(O > y), E (O - y)+ and half its square, at a vector of points."""
    shape = load(gammas, _SHAPE)
    scale = load(gammas, _SCALE)
    x = position / scale
    tail, mass = incomplete_gamma(shape, load(gammas, _NORM), x)
    tail = where(x > 0.0, tail, 1.0)
    first, second = gamma_losses(shape, x, tail, where(x > 0.0, mass, 0.0))
    return tail, scale * first, 0.5 * scale * scale * second


@compiled
def _tabulate(case: Pointer, gammas: Pointer, lot: float, point: float, backlog: Pointer, top: Pointer) -> None:
    """Write the mean backlog at each point of the grid, and that from the highest position."""
    unit = case[UNIT]
    count = int(lot / unit + 0.5)
    for first in range(0, int(case[POINTS]), WIDTH):
        some = advanced(gammas, first)
        found = highest = spread(0.0)
        if count <= _FEW_POSITIONS:
            for position in range(1, count + 1):
                highest = _losses(some, point + position * unit)[1]
                found += highest / count
        else:  # By Euler and Maclaurin's formula.
            low_tail, _, low = _losses(some, point + 0.5 * unit)
            high_tail, highest, high = _losses(some, point + lot + 0.5 * unit)
            found = maximum((low - high - unit * unit / 24.0 * (low_tail - high_tail)) / lot, 0.0)
            highest += 0.5 * unit * high_tail
        store(backlog, first, found)
        store(top, first, highest)


@compiled
def _at(case: Pointer, table: Pointer, ticks: float) -> float:
    """Between the points of the grid, and beyond the last, a table is taken as straight."""
    place = max(ticks, 0.0) / case[STEP]
    below = min(int(place), int(case[POINTS]) - 2)
    return table[below] + (place - below) * (table[below + 1] - table[below])


@compiled
def _ordered_by(case: Pointer, day: int) -> float:
    """The orders up to the end of a day, in mean days' worth."""
    return day // WEEK * WEEK + case[BY_WEEKDAY + 1 + day % WEEK]


@compiled
def _last_review(case: Pointer, day: int) -> int:
    while not int(case[ORDER_DAYS]) >> day % WEEK & 1:
        day -= 1
    return day


@compiled
def _add_stock(
    case: Pointer, lead: int, chance: float, middle: float, backlog: Pointer, closing: Pointer, figures: Pointer
) -> None:
    """Add one lead time's share of the stock after shipping, and of what the source's own customers find."""
    phases = WEEK if case[ORDER_DAYS] else int(case[REVIEW])
    for day in range(phases):
        ticks = float(lead + day)
        if case[ORDER_DAYS]:
            ticks = _ordered_by(case, day) - _ordered_by(case, _last_review(case, day - lead))
        owed = _at(case, backlog, ticks)
        short = _at(case, closing, ticks) - owed if case[OWN_RATE] > 0.0 else 0.0
        short = min(max(short, 0.0), case[OWN_RATE])
        figures[HELD] += chance / phases * max(middle - ticks * case[RATE] + owed - 0.5 * (case[OWN_RATE] - short), 0.0)
        figures[OWN_SHORT] += chance / phases * short
        figures[OWN_OWED] += chance / phases * (0.5 * short + owed * case[OWN_RATE] / case[RATE])


@compiled
def _owed(case: Pointer, backlog: Pointer, point: float, ticks: float) -> float:
    """The backlog among what was ordered until some ticks after a review. Only a position below 0 has any before it."""
    if ticks >= 0.0:
        return _at(case, backlog, ticks)
    return backlog[0] * max(1.0 - ticks * case[RATE] / point, 0.0) ** 2 if point < 0.0 else 0.0


@compiled
def _still_waiting(case: Pointer, lead: float, backlog: Pointer, point: float, day: int, wait: float) -> float:
    """The share of a weekday's orders that waits for longer than some ticks."""
    if case[ORDER_DAYS]:
        since = _ordered_by(case, _last_review(case, day + int(wait - lead)))
        before = _ordered_by(case, day - 1) - since
        after = max(_ordered_by(case, day) - since, before + 1e-6)
    else:
        before = lead - wait - min(case[STEP], 1.0)
        after = lead - wait + case[REVIEW] - 1.0
    rise = _owed(case, backlog, point, after) - _owed(case, backlog, point, before)
    return min(max(rise / ((after - before) * case[RATE]), 0.0), 1.0)


@compiled
def _add_waits(
    case: Pointer, lead: int, chance: float, backlog: Pointer, point: float, tails: Pointer, width: int
) -> None:
    for day in range(WEEK if case[ORDER_DAYS] else 1):
        share = 1.0
        for place in range(int(case[POINTS]) - 1):
            share = min(_still_waiting(case, lead, backlog, point, day, place * case[STEP]), share)
            if share == 0.0:
                break
            tails[day * width + place] += chance * share


@compiled
def _add_moments(case: Pointer, tails: Pointer, width: int, figures: Pointer) -> None:
    figures[AT_ONCE] = 1.0
    for day in range(WEEK if case[ORDER_DAYS] else 1):
        share = (case[BY_WEEKDAY + day + 1] - case[BY_WEEKDAY + day]) / WEEK if case[ORDER_DAYS] else 1.0
        tail = advanced(tails, day * width)
        figures[AT_ONCE] -= share * tail[0]
        for place in range(1, int(case[POINTS])):
            wait = place * case[STEP] - 0.5 * max(case[STEP] - 1.0, 0.0)
            figures[WAIT] += share * (tail[place - 1] - tail[place]) * wait
            figures[WAIT_SQUARED] += share * (tail[place - 1] - tail[place]) * wait * wait


@entry_point
def evaluate(
    cases: Floats,
    count: int,
    variances: Floats,
    width: int,
    leads: Floats,
    chances: Floats,
    lead_count: int,
    lots: Floats,
    points: Floats,
    policies: int,
    figures: Floats,
    keeps_tails: int,
    tails: Floats,
) -> int:
    """Write the figures of each case's policies, which start at 0. A lot of 0 is no policy.

    `variances` has `width` entries for each case. If it `keeps_tails`, each policy has in `tails`, for each weekday and
    point of the grid, the share that waits for longer. Otherwise that is room for one policy.
    """
    gammas = _gammas()
    backlog = _table()
    closing = _table()
    top = _table()
    for number in range(count):
        case = advanced(cases, number * CASE)
        _prepare(case, advanced(variances, number * width), 0.0, gammas)
        if case[OWN_RATE] > 0.0:
            _prepare(case, advanced(variances, number * width), 1.0, advanced(gammas, _GAMMAS))
        for policy in range(number * policies, (number + 1) * policies):
            lot = lots[policy]
            point = points[policy]
            if lot == 0.0:
                continue
            found = advanced(figures, policy * FIGURES)
            own_tails = advanced(tails, keeps_tails * policy * WEEK * width)
            for place in range(WEEK * width if case[ORDER_DAYS] else width):
                own_tails[place] = 0.0
            if case[OWN_RATE] > 0.0:
                _tabulate(case, advanced(gammas, _GAMMAS), lot, point, closing, top)
            _tabulate(case, gammas, lot, point, backlog, top)
            for place in range(number * lead_count, (number + 1) * lead_count):
                whole = math.floor(leads[place])
                for later in range(2):
                    chance = chances[place] * (leads[place] - whole if later else 1.0 + whole - leads[place])
                    if chance > 0.0:
                        _add_stock(
                            case, whole + later, chance, point + 0.5 * (lot + case[UNIT]), backlog, closing, found
                        )
                        _add_waits(case, whole + later, chance, backlog, point, own_tails, width)
                        before = max(whole + later - 1.0, 0.0)
                        found[PEAK] += chance * max(point + lot - before * case[RATE] + _at(case, top, before), 0.0)
            _add_moments(case, own_tails, width, found)
    return 0
