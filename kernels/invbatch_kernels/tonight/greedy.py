"""Handing out room to the best next step, until the caps are full or a minimum is reached."""

import math
from typing import NamedTuple

from ..grid import Grid
from ..lanes import Floats, Integers, Pointer, compiled, entry_point
from ..layout import TIER_SLOTS
from .layout import EARLY, HOLDING, LEAST, LOT, PACK, RATE, SUPPLY
from .steps import SAME, Table, price_of, step_after, table_at, used, worth

_RANK, _TIE, _ROW = range(3)  # Of an entry in the queue. The least rank goes first, and then the least tie.
_FINEST = 1e-7  # Of its greatest order: the least step of a row without a pack.
_HAIR = 1e-6
_TIE_BITS = 2.0**28  # Ranks that agree to about eight digits are ties.
_STRIDES = 64  # A top-up goes in no fewer lots than one, and no more strides than about this.


class Room(NamedTuple):
    """By cap."""

    left: Pointer
    above_minimum: Pointer  # Below 0 while a group is short of its minimum.


@compiled
def _before(queue: Grid, one: int, rank: float, tie: float) -> bool:
    return bool(queue[one, _RANK] < rank or (queue[one, _RANK] == rank and queue[one, _TIE] < tie))


@compiled
def _copy(queue: Grid, source: int, target: int) -> None:
    for field in range(3):
        queue[target, field] = queue[source, field]


@compiled
def _push(queue: Grid, size: int, rank: float, tie: float, row: int) -> int:
    """The queue is a binary heap. Both of these return its new size."""
    at = size
    while at > 0 and not _before(queue, (at - 1) // 2, rank, tie):
        _copy(queue, (at - 1) // 2, at)
        at = (at - 1) // 2
    queue[at, _RANK] = rank
    queue[at, _TIE] = tie
    queue[at, _ROW] = row
    return size + 1


@compiled
def _pop(queue: Grid, size: int) -> int:
    at = 0
    last = size - 1
    while 2 * at + 1 < last:
        child = 2 * at + 1
        child += child + 1 < last and _before(queue, child + 1, queue[child, _RANK], queue[child, _TIE])
        if not _before(queue, child, queue[last, _RANK], queue[last, _TIE]):
            break
        _copy(queue, child, at)
        at = child
    _copy(queue, last, at)
    return last


@compiled
def _rounded(rank: float) -> float:
    scaled = rank * _TIE_BITS + rank
    return scaled - (scaled - rank)


@compiled
def _days(table: Table, row: int, order: float) -> float:
    """Of stock, in the job's period."""
    return float((table.figures[row, SUPPLY] + order) / max(table.figures[row, RATE], 1e-100))


@compiled
def _packed(table: Table, row: int, quantity: float, upwards: bool) -> float:
    pack = table.figures[row, PACK]
    if pack == 0.0:
        return quantity
    packs = quantity / pack
    return float(pack * (-((SAME - packs) // 1.0) if upwards else (packs + SAME) // 1.0))


@compiled
def _next_order(table: Table, row: int, order: float, high: float) -> float:
    """The least above."""
    pack = table.figures[row, PACK]
    larger = (
        _packed(table, row, order + pack, False)
        if pack
        else min(order + _FINEST * min(high, table.figures[row, LOT] + order), high)
    )
    return float(max(larger, table.figures[row, LEAST]))


@compiled
def _fits(table: Table, room: Room, row: int, order: float, larger: float) -> bool:
    """Passing a price break can lower an order's value. A hair under one, its price would be in doubt."""
    fits = True
    for tier in range(0, table.tiers.columns, TIER_SLOTS):
        fits &= not 1.0 - _HAIR < larger / table.tiers[row, tier] < 1.0 - 1e-15
    for limit in range(table.limits):
        cap = table.caps[row, limit]
        more = used(table, row, limit, larger) - used(table, row, limit, order)
        fits &= more <= room.left[cap] and not 0.0 <= room.above_minimum[cap] < -more
    return fits


@compiled
def _most_that_fits(table: Table, room: Room, row: int, order: float, least: float, target: float) -> float:
    """From `least` to `target`, or else the order as it is."""
    if _fits(table, room, row, order, target):
        return target
    if not _fits(table, room, row, order, least):
        return order
    middle = _packed(table, row, 0.5 * (least + target), False)
    while least < middle < target:
        least, target = (middle, target) if _fits(table, room, row, order, middle) else (least, middle)
        middle = _packed(table, row, 0.5 * (least + target), False)
    return least


@compiled
def _move(table: Table, room: Room, row: int, orders: Pointer, order: float) -> None:
    for limit in range(table.limits):
        cap = table.caps[row, limit]
        more = used(table, row, limit, order) - used(table, row, limit, orders[row])
        room.left[cap] = room.left[cap] - more
        room.above_minimum[cap] = room.above_minimum[cap] + more
    orders[row] = order


@compiled
def _jump_to_break(table: Table, room: Room, row: int, orders: Pointer, high: float) -> bool:
    """A larger order may fit at its lower price, where the next pack does not."""
    for tier in range(0, table.tiers.columns, TIER_SLOTS):
        start = table.tiers[row, tier]
        if (
            orders[row] < start <= high
            and start >= table.figures[row, LEAST]
            and _fits(table, room, row, orders[row], start)
        ):
            _move(table, room, row, orders, start)
            return True
    return False


@compiled
def _add_pace(table: Table, paces: Pointer, row: int, sign: float) -> None:
    for limit in range(table.limits):
        paces[table.caps[row, limit]] += sign * table.weights[row, limit] * table.figures[row, RATE]


@compiled
def _fair_step(table: Table, room: Room, paces: Pointer, row: int) -> float:
    """Half of what the row would get if its caps' room gave all their waiting rows the same time."""
    time = 1e100
    for limit in range(table.limits):
        cap = table.caps[row, limit]
        time = min(time, room.left[cap] / paces[cap]) if paces[cap] > 0.0 and table.weights[row, limit] > 0.0 else time
    return float(0.5 * time * table.figures[row, RATE]) if table.figures[row, RATE] > 0.0 else math.inf


@entry_point
def fill(
    about: Integers,
    rows: Integers,
    count: int,
    high: Floats,
    multipliers: Floats,
    left: Floats,
    above_minimum: Floats,
    paces: Floats,
    heap: Floats,
    orders: Floats,
) -> int:
    """Raise orders towards `high`: first the step that saves most for its price, and in a tie the lowest stock.

    `paces` starts at 0, and has for each cap how fast its waiting rows use it up.
    """
    table = table_at(about)
    room = Room(left, above_minimum)
    queue = Grid(heap, 3)
    size = 0
    for index in range(count):
        _add_pace(table, paces, rows[index], 1.0)
    waiting = 0
    while waiting < count or size:
        if waiting < count:
            row = rows[waiting]
            waiting = waiting + 1
            has_moved = True
        else:
            row = int(queue[0, _ROW])
            rank = queue[0, _RANK]
            size = _pop(queue, size)
            order = orders[row]
            least = _next_order(table, row, order, high[row])
            target = min(table.quantities[step_after(table, row, order)], high[row])
            if size and queue[0, _RANK] == rank:
                target = min(_packed(table, row, order + _fair_step(table, room, paces, row), False), target)
            _move(table, room, row, orders, _most_that_fits(table, room, row, order, least, max(target, least)))
            has_moved = orders[row] >= max(target, least) or _jump_to_break(table, room, row, orders, high[row])
        step = step_after(table, row, orders[row])
        if has_moved and orders[row] * (1.0 + SAME) < high[row] and step < table.starts[row + 1]:
            rank = _rounded(-worth(table, step) / max(price_of(table, row, high[row], multipliers), 1e-200))
            size = _push(queue, size, rank, _days(table, row, orders[row]), row)
        else:
            _add_pace(table, paces, row, -1.0)
    return 0


@compiled
def _next_top_up(table: Table, row: int, order: float, short: float) -> tuple[float, float]:
    """What a unit more costs apart from its price, and up to which order. `short` is in the row's units.

    A step of its own order saves. Beyond those, a unit is held until the policy would have bought its lot.
    """
    step = step_after(table, row, order)
    if step < table.starts[row + 1]:
        return -worth(table, step), table.quantities[step]
    wanted = table.quantities[step - 1]
    lot = table.figures[row, LOT]
    rate = table.figures[row, RATE]
    lots = ((order - wanted) / lot + SAME) // 1.0
    early = table.figures[row, EARLY] + lots * lot / rate
    return table.figures[row, HOLDING] * early + 1e-300, wanted + (
        lots + max(short / (_STRIDES * lot) // 1.0, 1.0)
    ) * lot


@entry_point
def lift(
    about: Integers,
    limit: int,
    groups: Integers,
    count: int,
    firsts: Integers,
    members: Integers,
    high: Floats,
    multipliers: Floats,
    left: Floats,
    above_minimum: Floats,
    heap: Floats,
    before: Floats,
    orders: Floats,
) -> int:
    """Bring each of some groups to its minimum in turn, by the cheapest steps. One that cannot is left as it was.

    A group is a cap of the limit, and has the `members` from its entry in `firsts` on. `before` is a copy of `orders`.
    """
    table = table_at(about)
    room = Room(left, above_minimum)
    queue = Grid(heap, 3)
    for index in range(count):
        group = groups[index]
        size = 0
        waiting = firsts[group]
        while above_minimum[group] < 0.0 and (waiting < firsts[group + 1] or size):
            if waiting < firsts[group + 1]:
                row = members[waiting]
                waiting = waiting + 1
                has_moved = True
            else:
                row = int(queue[0, _ROW])
                size = _pop(queue, size)
                order = orders[row]
                short = -above_minimum[group] / table.weights[row, limit]
                end = _next_top_up(table, row, order, short)[1]
                least = _next_order(table, row, order, high[row])
                target = max(min(_packed(table, row, min(end, order + short * (1.0 + 1e-13)), True), high[row]), least)
                _move(table, room, row, orders, _most_that_fits(table, room, row, order, least, target))
                has_moved = orders[row] >= target
            weight = table.weights[row, limit]
            order = orders[row]
            if (
                has_moved
                and weight > 0.0
                and order < high[row]
                and _next_order(table, row, order, high[row]) <= high[row] * (1.0 + SAME)
            ):
                price = price_of(table, row, _next_order(table, row, order, high[row]), multipliers)
                size = _push(
                    queue,
                    size,
                    (_next_top_up(table, row, order, 0.0)[0] + price) / weight,
                    _days(table, row, order),
                    row,
                )
        for member in range(firsts[group], firsts[group + 1] if above_minimum[group] < 0.0 else 0):
            _move(table, room, members[member], orders, before[members[member]])
    return 0
