"""What mean demand will leave of each row's stock to expire. The projection takes it as negative deliveries."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from invbatch_kernels.layout import COUNTS

from ..engine.arrays import Column, everywhere, filled, ranks_within, take
from ..inputs.items.stock import Stock
from ..inputs.open_lines import OpenLines
from ..models import MODELS
from ..planning.policies import PlannedBlock
from ..spec.columns import TOLERANCE
from .batches import NO_BATCHES, Batches, run_down
from .projection import counted_lines

_MOST_ASSUMED = 8  # Batches that undated stock is taken to be in.
_ROUND_OFF = 1e-6


# Given some rows of a block and a time for each, the most of their goods that customers could buy by then.
Reach = Callable[[np.ndarray, np.ndarray], np.ndarray]


class Aged(NamedTuple):
    stock: Stock
    expiring: Column  # Of the units on hand.


def aged(planned: PlannedBlock, stock: Stock, reach: Reach | None = None) -> Aged:
    """Return a block's stock with what will expire, and without that of the cover in its position.

    What expires later is left to a later order. Otherwise a slow seller, whose every unit is at risk, would never have
    enough. Sources have a `reach`, since to ship a batch in time is not yet to sell it in time.
    """
    if stock.batches is None and everywhere(stock.shelf.life == np.inf):
        return Aged(stock, 0.0)
    block = planned.block
    model = MODELS[block.model]
    count = block.count
    lot = np.maximum(planned.columns["order_quantity"], TOLERANCE)
    lines = counted_lines(stock, count, lot)
    lines = lines.where(lines.age > 0)  # This morning's count whole, as tonight's will, so that a rerun orders nothing.
    life = take(stock.shelf.life, lines.row) / stock.day
    due = np.maximum(lines.due, TOLERANCE)  # That tells them from the stock on hand.
    on_hand = _assumed(planned, stock, lot) if stock.batches is None else _dated(stock, count)
    batches = on_hand.joined(Batches(lines.row, lines.quantity, due, lines.due + life))
    path = stock.path.of(batches.row)
    expires = batches.expires < np.inf
    asked = filled(path.until(np.where(expires, batches.expires, 0.0).clip(0) * stock.day), len(expires)).copy()
    owed = filled(np.maximum(np.bincount(on_hand.row, on_hand.units, count) - stock.net, 0.0), count)
    if reach and len(dated := np.flatnonzero(expires)):
        row = batches.row[dated]
        to_ship = take(stock.to_ship, row)
        asked[dated] = np.minimum(asked[dated] + to_ship, reach(row, batches.expires[dated].clip(0) * stock.day))
        owed = np.maximum(owed - stock.to_ship, 0.0)
    by_demand = batches._replace(
        arrives=filled(path.until(batches.arrives * stock.day), len(expires)), expires=np.where(expires, asked, np.inf)
    )
    until = np.zeros(count)
    np.maximum.at(until, batches.row, asked)
    wasted = run_down(by_demand, until, owed, stock.shelf.is_lifo, model.loses_sales(block)).wasted
    spoils = batches._replace(units=wasted).where(wasted > _ROUND_OFF * batches.units)
    horizon = np.inf if model.orders_up_to else stock.good_until
    is_soon = spoils.expires * stock.day < take(horizon, spoils.row) - _ROUND_OFF * stock.day
    written_off = np.bincount(spoils.row, spoils.units * is_soon, count) * 1.0
    if model.family(block) == COUNTS:  # A whole position is either at the reorder point or a unit above it.
        written_off = np.floor(written_off + 0.5)
    spoiling = OpenLines(spoils.row, -spoils.units, spoils.expires.clip(0), *np.zeros((2, len(is_soon))))
    position = stock.position + stock.written_off - written_off
    expiring = np.bincount(spoils.row, spoils.units * (spoils.arrives == 0), count) * 1.0
    return Aged(replace(stock, position=position, spoiling=spoiling, written_off=written_off), expiring)


def _dated(stock: Stock, count: int) -> Batches:
    """Whatever else is on hand has no date, and never expires."""
    assert stock.batches is not None
    row = stock.batches.row
    dated = Batches(row, stock.batches.second, 0.0 * row, stock.batches.first)
    rest = filled(stock.net + stock.to_ship - np.bincount(row, dated.units, count), count)
    return dated.joined(Batches(np.arange(count), rest, np.zeros(count), np.full(count, np.inf)))


def _assumed(planned: PlannedBlock, stock: Stock, lot: np.ndarray) -> Batches:
    """The last deliveries, a cycle apart. Where the freshest sells first, what they left is of every age."""
    count = planned.block.count
    net, life, demand, review, is_lifo = (
        filled(column, count)
        for column in (stock.net, stock.shelf.life, planned.block.inputs["demand"], stock.review, stock.shelf.is_lifo)
    )
    rows = np.flatnonzero((net > 0) & (life < np.inf) & (demand > 0))
    if not len(rows):
        return NO_BATCHES
    bought = demand + planned.columns["waste"]
    cycle = np.minimum(np.maximum(lot / bought, np.maximum(review, stock.day)), life)
    size = np.maximum(lot, cycle * bought)
    newest = np.clip((planned.columns["peak_stock"] - net) / demand, 0.0, cycle)
    deliveries = np.where(is_lifo > 0, np.floor((life - newest) / cycle), np.ceil(net / size - TOLERANCE))
    deliveries = np.clip(deliveries[rows], 1, _MOST_ASSUMED).astype(np.int64)
    row = rows.repeat(deliveries)
    rank = ranks_within(row)
    number = deliveries.repeat(deliveries)
    in_turn = np.where(rank == number - 1, net[row] - rank * size[row], size[row])
    age = newest[row] + rank * np.where(is_lifo[row] > 0, (life - newest)[row] / number, cycle[row])
    left = np.maximum(np.round((life[row] - age) / stock.day), 1.0)
    return Batches(row, np.where(is_lifo[row] > 0, net[row] / number, in_turn), 0.0 * row, left)


def most_that_sells(planned: PlannedBlock, stock: Stock) -> Column:
    """Return each row's largest order that leaves nothing to expire, if demand is a deviation below its mean."""
    perishes = stock.shelf.life < np.inf
    if not np.any(perishes):
        return np.inf
    block = planned.block
    before = stock.path.until(stock.lead_time)
    asked = stock.path.until(stock.lead_time + np.where(perishes, stock.shelf.life, 0.0))
    doubt = np.sqrt(np.nan_to_num(asked * MODELS[block.model].dispersion(block)))
    ahead = np.maximum(stock.position, before) if MODELS[block.model].loses_sales(block) else stock.position
    return np.where(perishes, np.maximum(asked - doubt - ahead, 0.0), np.inf)
