"""The rows' steps, and what each row orders at given prices."""

import math
from typing import NamedTuple

from ..grid import Grid
from ..lanes import Floats, Integers, Pointer, compiled, entry_point, floats_at, integers_at
from ..layout import TIER_SLOTS
from . import layout
from .layout import FIGURES, LEAST

SAME = 1e-9  # Share within which two quantities are the same.


class Table(NamedTuple):
    """A row's steps run from `starts[row]`, and begin at 0. Between two, the cost is linear."""

    limits: int
    figures: Grid
    weights: Grid
    caps: Grid  # Which of all caps a row is under, for each limit.
    tiers: Grid  # Of its price breaks: start, price and surcharge in turn.
    by_price: Pointer  # For each limit, whether its weight is the price paid.
    starts: Pointer
    quantities: Pointer
    costs: Pointer


@compiled
def table_at(about: Pointer) -> Table:
    """Return the table that the driver has laid out at some addresses."""
    limits = about[layout.LIMITS]
    return Table(
        limits,
        Grid(floats_at(about[layout.FIGURES_AT]), FIGURES),
        Grid(floats_at(about[layout.WEIGHTS_AT]), limits),
        Grid(integers_at(floats_at(about[layout.CAPS_AT])), limits),
        Grid(floats_at(about[layout.TIERS_AT]), about[layout.TIERS]),
        integers_at(floats_at(about[layout.BY_PRICE_AT])),
        integers_at(floats_at(about[layout.STARTS_AT])),
        floats_at(about[layout.QUANTITIES_AT]),
        floats_at(about[layout.COSTS_AT]),
    )


@compiled
def used(table: Table, row: int, limit: int, quantity: float) -> float:
    """Return what a row's order uses of one limit."""
    amount = table.weights[row, limit] * quantity
    for tier in range(0, table.tiers.columns if table.by_price[limit] and quantity > 0.0 else 0, TIER_SLOTS):
        if quantity * (1.0 + SAME) >= table.tiers[row, tier]:
            amount = table.tiers[row, tier + 1] * quantity + table.tiers[row, tier + 2]
    return float(amount)


@compiled
def price_of(table: Table, row: int, quantity: float, multipliers: Pointer) -> float:
    """Return the caps' price of a unit, in an order of some size."""
    charge = 0.0
    for limit in range(table.limits):
        charge += multipliers[table.caps[row, limit]] * used(table, row, limit, quantity)
    return charge / quantity


@compiled
def step_after(table: Table, row: int, quantity: float) -> int:
    """Return the first step that is above a quantity, or one past the row's last."""
    low = table.starts[row]
    high = table.starts[row + 1]
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if table.quantities[middle] > quantity * (1.0 + SAME) else (middle + 1, high)
    return int(low)


@compiled
def worth(table: Table, step: int) -> float:
    """Return what a unit saves, on the way to a step from the one before."""
    saved = table.costs[step - 1] - table.costs[step]
    return float(max(saved, 0.0) / (table.quantities[step] - table.quantities[step - 1]))


@compiled
def cost_at(table: Table, row: int, quantity: float) -> float:
    step = step_after(table, row, quantity)
    if step == table.starts[row + 1]:
        return float(table.costs[step - 1])
    return float(table.costs[step] + worth(table, step) * (table.quantities[step] - quantity))


@entry_point
def describe(about: Integers, count: int, orders: Floats, costs: Floats, worths: Floats, usage: Floats) -> int:
    """Write what each row's order leaves in cost, what one more unit would save, and what it uses of each limit."""
    table = table_at(about)
    for row in range(count):
        step = step_after(table, row, orders[row])
        costs[row] = cost_at(table, row, orders[row])
        worths[row] = worth(table, step) if step < table.starts[row + 1] else 0.0
        for limit in range(table.limits):
            usage[row * table.limits + limit] = used(table, row, limit, orders[row])
    return 0


@entry_point
def sweep(
    about: Integers,
    rows: Integers,
    count: int,
    low: Floats,
    high: Floats,
    multipliers: Floats,
    softness: float,
    orders: Floats,
    slopes: Floats,
    totals: Floats,
) -> int:
    """Take each step that saves more than it is charged, and part of one that is within `softness` of a tie.

    Write each row's order and how fast that falls with its price, and the totals as the plan's sweep does.
    """
    table = table_at(about)
    cost = 0.0
    regret = 0.0
    softening = 0.0
    for index in range(count):
        row = rows[index]
        price = price_of(table, row, high[row], multipliers)
        order = low[row]
        slope = 0.0
        reached = low[row]
        cost += cost_at(table, row, order)
        for step in range(step_after(table, row, order), table.starts[row + 1]):
            size = min(table.quantities[step], high[row]) - reached
            if size <= 0.0:
                continue
            value = worth(table, step)
            window = softness * value
            gain = value - price
            reached = reached + size
            if gain <= -window:
                break
            share = 1.0
            if gain < window:
                share = 0.5 + 0.5 * gain / window
                against = min(share, 1.0 - share)
                regret = regret + size * against * abs(gain)
                softening = softening + size * window * against * against
                slope += 0.5 * size / window
            order = order + share * size
            cost = cost - share * size * value
        orders[index] = order
        slopes[index] = slope
    totals[0] = cost
    totals[1] = regret
    totals[2] = softening
    return 0


@entry_point
def answer(
    about: Integers,
    rows: Integers,
    count: int,
    low: Floats,
    high: Floats,
    multipliers: Floats,
    orders: Floats,
    costs: Floats,
    usage: Floats,
) -> int:
    """Write each subproblem's best order within its bounds, at its own multipliers. With none, the cost is infinite."""
    table = table_at(about)
    for index in range(count):
        row = rows[index]
        best = math.inf
        least = table.figures[row, LEAST] * (1.0 - SAME)
        orders[index] = low[index]
        costs[index] = math.inf
        for step in range(step_after(table, row, low[index]) - 1, table.starts[row + 1]):
            order = min(max(table.quantities[step], low[index]), high[index])
            if order == 0.0 or order >= least:
                cost = priced = cost_at(table, row, order)
                for limit in range(table.limits):
                    priced += multipliers[index * table.limits + limit] * used(table, row, limit, order)
                if priced < best:
                    best = priced
                    orders[index] = order
                    costs[index] = cost
            if order == high[index]:
                break
        for limit in range(table.limits):
            usage[index * table.limits + limit] = used(table, row, limit, orders[index])
    return 0
