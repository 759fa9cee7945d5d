"""What to order tonight, and which rows a buyer should look at."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from invbatch_kernels.tonight.layout import COUNTS

from ..engine.arrays import Column, anywhere, everywhere, filled, select, take
from ..engine.block import Block
from ..models import MODELS
from ..spec.columns import TOLERANCE
from ..spec.units import DAYS
from .projection import gamma_shortfalls, shelf_on_arrival, time_to_empty
from .stock import Stock

ALERTS = ("held", "out_of_stock", "running_out", "overstock")
OVERSTOCK_FACTOR = 2.0
# Both are from simulations of this rule.
_COARSE_LOT = 0.5  # Deviations of a review's demand. Steps this large give the projected shelf a rhythm of its own.
_MARGIN = 0.5  # Of a lot or a review's demand, whichever is less.

Policies = Mapping[str, Column]  # The kernel's outputs.


def wanted_order(block: Block, stock: Stock, policies: Policies) -> np.ndarray:
    """What each row's policy asks for."""
    model, quantity, trigger = MODELS[block.model], policies["order_quantity"], policies["reorder_point"]
    slack, position = TOLERANCE * np.maximum(quantity, np.abs(trigger)), stock.position
    if not model.is_reviewed and anywhere(stock.review > 0):  # It must last until the next chance to order.
        position = position - (stock.demand_until(stock.lead_time + stock.review) - stock.demand_until(stock.lead_time))
    if model.orders_up_to:
        is_due = block.notes["since_review"] * block.inputs["demand"] >= quantity * (1 - TOLERANCE)
        is_due |= (block.notes["since_review"] + stock.review) * block.inputs["demand"] > quantity * (1 + TOLERANCE)
        order = np.where(is_due, _placeable(stock, trigger - position, slack), 0.0)
    else:
        order = _lots_to_pass(trigger + slack - position, quantity)
    if model.loses_sales(block):
        order = _when_lost(block, stock, policies, order)
    if anywhere(unstocked := quantity == 0):
        order = np.where(unstocked, _placeable(stock, -stock.position, TOLERANCE * np.abs(stock.net)), order)
    return select(stock.may_order, order, np.zeros(block.count))


def _lots_to_pass(gap: Column, quantity: np.ndarray) -> np.ndarray:
    return np.maximum(np.floor(gap / quantity) + 1, 0.0) * quantity


def _placeable(stock: Stock, need: Column, slack: Column) -> Column:
    """The least order that covers a need and keeps the pack and the minimum."""
    pack, order = stock.lots.pack_size, np.maximum(need, stock.lots.min_quantity)
    order = select(pack > 0, np.maximum(np.ceil(order / pack - TOLERANCE), 1) * pack, order)
    return np.where(need > slack, order, 0.0)


def _when_lost(block: Block, stock: Stock, policies: Policies, by_position: np.ndarray) -> np.ndarray:
    """Lift the shelf on the day of arrival above what the reorder point leaves there on an average day.

    A position counts on demand that an empty shelf will have lost by then, so it buys too much after a stock-out.
    Coarse lots keep the plan's fill rate only by its position, so there the shelf only holds back what is spare.
    """
    model, point = MODELS[block.model], policies["reorder_point"]
    lead_demand, dispersion = (
        filled(model.lead_demand(block), block.count),
        filled(model.dispersion(block), block.count),
    )
    threshold = point + 0.5 * (model.family(block) == COUNTS)  # Whole units are at most s, or else at least s + 1.
    usual = threshold - lead_demand + policies["lost"]
    rows = np.flatnonzero((point >= 0) & (stock.position <= np.maximum(usual + lead_demand, threshold)))
    lot, mean, some = policies["order_quantity"][rows], lead_demand[rows], stock.of(rows, block.count)
    # With all of it on the shelf, less is lost than that, and the position alone says when to order.
    from_shelf = threshold[rows] - mean + gamma_shortfalls(mean, mean * dispersion[rows], threshold[rows])[0]
    shelf = shelf_on_arrival(some, len(rows), dispersion[rows], lot)
    per_review = filled(block.inputs["demand"] * block.inputs["review_period"], block.count)[rows]
    gap = lot - take(np.minimum(block.inputs["pack_size"], 1.0), rows)
    is_coarse = gap > _COARSE_LOT * np.sqrt(dispersion[rows] * per_review)
    target = np.maximum(usual[rows], from_shelf) + is_coarse * _MARGIN * np.minimum(lot, per_review)
    projected = _lots_to_pass(target + TOLERANCE * (lot + threshold[rows]) - (shelf.supplied - shelf.sold), lot)
    is_by_position = is_coarse | (lot > point[rows]) | (from_shelf > usual[rows])
    order = np.where(point < 0, by_position, 0.0)
    order[rows] = np.where(is_by_position, np.minimum(projected, by_position[rows]), projected)
    return order


def without_float_dust(quantity: np.ndarray, pack: Column) -> np.ndarray:
    """Three packs of 0.1 are 0.3, not 0.30000000000000004."""
    if everywhere(pack == np.floor(pack)):
        return quantity
    rounded = np.round(quantity, 9)
    return np.where(np.abs(rounded - quantity) <= 1e-15 * quantity, rounded, quantity)


def alerts(block: Block, stock: Stock, policies: Policies, is_held: Any) -> np.ndarray:
    """Each row's position in ALERTS, or NaN."""
    sells = block.inputs["demand"] > 0
    conditions = (
        is_held,
        (stock.net < 0) | (sells & (stock.net <= 0)),
        sells & (stock.position < MODELS[block.model].lead_demand(block) * (1 - TOLERANCE)),
        stock.net > OVERSTOCK_FACTOR * np.maximum(policies["peak_stock"], 0.0),
    )
    masks = [np.broadcast_to(condition, block.count) for condition in conditions]
    return np.select(masks, np.arange(float(len(ALERTS))), np.nan)


def to_chase(stock: Stock, lot: np.ndarray, order: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The units to expedite, and the whole days until the shelf is empty, or NaN if that is beyond a year."""
    assert stock.lines is not None
    lines, count = stock.lines, len(lot)
    is_beyond = lines.due * stock.day > take(stock.cover, lines.row) + TOLERANCE * stock.day
    beyond, uncounted = (
        np.bincount(lines.row, lines.quantity * chosen, count) for chosen in (is_beyond, ~stock.counts())
    )
    empty_after = time_to_empty(stock, count)
    averting = np.where(empty_after < stock.cover * (1 - TOLERANCE), np.minimum(beyond, np.maximum(lot, order)), 0.0)
    days = np.floor(empty_after / stock.day + TOLERANCE)
    return np.maximum(np.minimum(uncounted, order), averting), np.where(days <= DAYS["year"], days, np.nan)
