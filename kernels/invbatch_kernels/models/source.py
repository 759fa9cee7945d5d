"""A source chooses among the policies on its menu, whose figures have been worked out with its family.

The protection is the reorder point.
"""

import math
from typing import NamedTuple

from .. import layout
from ..contract import Choice, Measures, Outcome, Policy, rigid
from ..lanes import Lanes, Pointer, advanced, compiled, floats_at, lane, load, spread
from ..layout import WIDTH
from ..menu import COST_BELOW, ENTRY, HELD, LOT, ORDERS, OWED, PEAK, POINT, SAFETY, SHORT
from ..rows import Rows, address


class Item(NamedTuple):
    demand: Lanes
    order_cost: Lanes
    holding_cost: Lanes
    backorder_cost: Lanes  # These two and the floor concern its own customers.
    shortage_cost: Lanes
    most_short: Lanes
    entries: Lanes  # On its menu.
    min_quantity: Lanes
    max_quantity: Lanes
    pack_size: Lanes
    min_protection: Lanes
    max_protection: Lanes


@compiled
def _entry(item: Item, rows: Rows, index: int, number: int) -> Pointer:
    place = (rows.start + index) * int(lane(item.entries, 0)) + number
    return advanced(floats_at(address(rows, layout.EXTRAS, 0)), place * ENTRY)


@compiled
def _priced_cost(item: Item, prices: Measures, index: int, entry: Pointer) -> float:
    is_legal = lane(item.min_quantity, index) <= entry[LOT] <= lane(item.max_quantity, index)
    is_legal &= lane(item.min_protection, index) <= entry[POINT] <= lane(item.max_protection, index)
    if not is_legal or entry[SHORT] > lane(item.most_short, index):
        return math.inf
    cost = (item.order_cost + prices.orders) * entry[ORDERS] + (item.holding_cost + prices.average_stock) * entry[HELD]
    cost += (item.shortage_cost + prices.shortage) * entry[SHORT] + item.backorder_cost * entry[OWED]
    cost += prices.peak_stock * entry[PEAK] + prices.safety_stock * entry[SAFETY]
    return lane(cost + (prices.order_quantity + 0.5 * prices.cycle_stock) * entry[LOT], index) + entry[COST_BELOW]


@compiled
def _policy(record: Pointer) -> Policy:
    return Policy(load(record, 0), load(record, WIDTH), load(record, 2 * WIDTH))


@compiled
def choose(item: Item, prices: Measures, rows: Rows) -> Choice:
    """Return the two policies of least priced cost, the cost to the rows below included."""
    for index in range(WIDTH):
        best = second_best = (math.inf, 1.0, 0.0)
        for number in range(int(lane(item.entries, 0))):
            entry = _entry(item, rows, index, number)
            found = (_priced_cost(item, prices, index, entry), entry[LOT], entry[POINT])
            if found[0] < best[0]:
                second_best = best
                best = found
            elif found[0] < second_best[0] and found[1:] != best[1:]:
                second_best = found
        for rank, (cost, lot, point) in enumerate((best, second_best)):
            rows.workspace[3 * rank * WIDTH + index] = lot
            rows.workspace[(3 * rank + 1) * WIDTH + index] = point
            rows.workspace[(3 * rank + 2) * WIDTH + index] = cost
    return Choice(_policy(rows.workspace), _policy(advanced(rows.workspace, 3 * WIDTH)), spread(math.inf))


@compiled
def assess(item: Item, prices: Measures, rows: Rows, quantity: Lanes, reorder_point: Lanes) -> Outcome:
    """Return a policy's measures and costs, as its menu has them."""
    found = rows.workspace
    for index in range(WIDTH):
        entry = _entry(item, rows, index, 0)
        for number in range(int(lane(item.entries, 0))):
            other = _entry(item, rows, index, number)
            if other[LOT] == lane(quantity, index) and other[POINT] == lane(reorder_point, index):
                entry = other
                break
        for field in range(ENTRY):
            found[field * WIDTH + index] = entry[field]
    held = load(found, HELD * WIDTH)
    orders = load(found, ORDERS * WIDTH)
    short = load(found, SHORT * WIDTH)
    peak = load(found, PEAK * WIDTH)
    waiting = item.backorder_cost * load(found, OWED * WIDTH) + load(found, COST_BELOW * WIDTH)
    return Outcome(
        measures=Measures(
            quantity, peak, held, 0.5 * quantity, load(found, SAFETY * WIDTH), orders, short, spread(0.0), spread(0.0)
        ),
        cost_ordering=item.order_cost * orders,
        cost_holding=item.holding_cost * held,
        cost_shortage=item.shortage_cost * short + waiting,
        reorder_point=reorder_point,
        along_quantity=rigid(),
        along_protection=rigid(),
    )
