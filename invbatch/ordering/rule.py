"""What each row's policy asks for tonight."""

import numpy as np

from invbatch_kernels.layout import COUNTS
from invbatch_kernels.stock import lots_to_order, usual_loss

from ..engine.arrays import Column, anywhere, everywhere, filled, or_else, select, take
from ..inputs.items.lots import without_round_off
from ..inputs.items.stock import Stock
from ..models import MODELS
from ..models.shortfalls import Coverage, gamma_shortfalls
from ..planning.policies import PlannedBlock
from ..spec.columns import TOLERANCE
from .expiry import Reach, aged
from .projection import coverage_after_arrival, stock_on_arrival
from .worth import price_of, priced_shortage, unpriced_shortage

# Both are from simulations of this rule.
_COARSE_LOT = 0.5  # Deviations of a review's demand. Lots this large keep step with the reviews.
_MARGIN = 0.5  # Of a lot or a review's demand, whichever is less.


def whole_lots(position: Column, reorder_point: Column, lot: np.ndarray) -> np.ndarray:
    """Return the units in the fewest whole lots that lift a position above the reorder point."""
    return lots_to_order(np, position, reorder_point, lot) * lot


def with_wanted(planned: PlannedBlock, stock: Stock | None, reach: Reach | None = None) -> PlannedBlock:
    """Return a block with what will expire of this stock, and with what it would order if tonight had no limits."""
    assert stock is not None
    stock, expiring = aged(planned, stock, reach)
    columns = planned.columns | {"order_wanted": _wanted_order(planned, stock), "expiring": expiring}
    return planned._replace(inputs=planned.inputs._replace(stock=stock), columns=columns)


def _wanted_order(planned: PlannedBlock, stock: Stock) -> np.ndarray:
    block = planned.block
    model = MODELS[block.model]
    lot = planned.columns["order_quantity"]
    position = stock.position
    if not model.is_reviewed and anywhere(stock.review > 0):  # It must last until the next chance to order.
        position = position - (stock.path.until(stock.lead_time + stock.review) - stock.path.until(stock.lead_time))
    if model.orders_up_to:
        level = planned.columns["order_up_to"]
        is_due = block.notes["since_review"] * block.inputs["demand"] >= lot * (1 - TOLERANCE)
        is_due |= (block.notes["since_review"] + stock.review) * block.inputs["demand"] > lot * (1 + TOLERANCE)
        order = np.where(is_due, _placeable(stock, level - position, TOLERANCE * np.maximum(lot, np.abs(level))), 0.0)
    else:
        order = whole_lots(position, planned.columns["reorder_point"], lot)
    if model.loses_sales(block):
        order = _when_lost(planned, stock, order)
        if "waste" in planned.columns and anywhere(is_fresh := model.is_fresh(block, planned.columns["waste"])):
            order = np.where(is_fresh, _when_fresh(planned, stock), order)
    if anywhere(unstocked := lot == 0):
        order = np.where(unstocked, _placeable(stock, -stock.position, TOLERANCE * np.abs(stock.net)), order)
    order = np.minimum(order, last_buy(planned, stock))
    return without_round_off(select(stock.may_order, order, np.zeros(block.count)), stock.lots.pack_size)


def last_buy(planned: PlannedBlock, stock: Stock) -> Column:
    """Return the most that each row should order: what can sell by its end of life, to the nearest pack."""
    block = planned.block
    time_left: Column = planned.columns.get("time_left", np.asarray(planned.inputs.life.time_left))
    if everywhere(time_left == np.inf):
        return np.inf
    ends = filled(time_left < np.inf, block.count)
    sellable = stock.path.until(np.where(ends, np.maximum(time_left, 0.0), 0.0))
    sellable = or_else(planned.columns.get("sellable", np.nan), sellable)  # A source's is that of the rows below it.
    coming = stock.on_order
    if stock.lines is not None:  # Even a line that is far off will have to sell.
        is_in_time = stock.lines.due * stock.day < take(time_left, stock.lines.row)
        coming = np.bincount(stock.lines.row, stock.lines.quantity * is_in_time, block.count)
    need = sellable - (stock.net - stock.written_off) - coming
    if MODELS[block.model].loses_sales(block):
        lot = np.maximum(planned.columns["order_quantity"], TOLERANCE)
        on_arrival = stock_on_arrival(stock, block.count, 0.0, lot).net + coming - stock.on_order
        need = sellable - stock.path.until(stock.lead_time) - on_arrival
    pack = stock.lots.pack_size
    least = _placeable(stock, np.ones(block.count) * TOLERANCE, 0.0)
    nearest = np.maximum(select(pack > 0, np.round(need / pack) * pack, need), least)
    is_worth_it = (
        (need >= 0.5 * least) & (need > TOLERANCE * sellable) & (stock.lead_time < time_left * (1 - TOLERANCE))
    )
    return np.where(ends, np.where(is_worth_it, nearest, 0.0), np.inf)


def _placeable(stock: Stock, need: Column, slack: Column) -> Column:
    """The least order that covers a need and keeps the pack and the minimum."""
    pack = stock.lots.pack_size
    order = np.maximum(need, stock.lots.min_quantity)
    order = select(pack > 0, np.maximum(np.ceil(order / pack - TOLERANCE), 1) * pack, order)
    return np.where(need > slack, order, 0.0)


def _when_lost(planned: PlannedBlock, stock: Stock, by_position: np.ndarray) -> np.ndarray:
    """Lift the stock on the day of arrival above what the reorder point leaves there on an average day.

    A position counts on demand that an empty shelf will have lost by then, so it buys too much after a stock-out.
    Coarse lots keep the plan's fill rate only by its position, so there the projection only holds back what is spare.
    """
    block = planned.block
    model = MODELS[block.model]
    point = planned.columns["reorder_point"]
    threshold = point + 0.5 * (model.family(block) == COUNTS)  # Whole units are at most s, or else at least s + 1.
    may_be_due = stock.position <= threshold + np.maximum(planned.columns["lost"], 0.0)
    rows = np.flatnonzero((point >= 0) & may_be_due)

    def of(column: Column) -> np.ndarray:
        return filled(take(column, rows), len(rows))

    lot = of(planned.columns["order_quantity"])
    lead_demand = of(model.lead_demand(block))
    dispersion = of(model.dispersion(block))
    per_review = of(block.inputs["demand"] * block.inputs["review_period"])
    usual = of(threshold + planned.columns["lost"]) - lead_demand
    # With all of it on the shelf, less is lost than that, and the position alone says when to order.
    from_shelf = of(threshold) - lead_demand + gamma_shortfalls(lead_demand, lead_demand * dispersion, of(threshold))[0]
    is_coarse = lot - of(np.minimum(block.inputs["pack_size"], 1.0)) > _COARSE_LOT * np.sqrt(dispersion * per_review)
    target = np.maximum(usual, from_shelf) + is_coarse * _MARGIN * np.minimum(lot, per_review)
    on_arrival = stock_on_arrival(stock.of(rows, block.count), len(rows), dispersion, lot)
    projected = whole_lots(on_arrival.net, target, lot)
    is_by_position = is_coarse | (lot > point[rows]) | (from_shelf > usual + TOLERANCE * lot)
    order = np.where(point < 0, by_position, 0.0)
    order[rows] = np.where(is_by_position, np.minimum(projected, by_position[rows]), projected)
    next_review = coverage_after_arrival(on_arrival, model.family(block), per_review, dispersion)
    ordering = np.flatnonzero(order[rows] > 0)
    order[rows[ordering]] = _within_newsvendor(planned, rows[ordering], next_review.of(ordering), order[rows[ordering]])
    return order


def _when_fresh(planned: PlannedBlock, stock: Stock) -> np.ndarray:
    """The rule that the plan's figures were simulated by. It does not buy for sales that will be lost by then."""
    block = planned.block
    lot = planned.columns["order_quantity"]
    point = planned.columns["reorder_point"]
    lead_demand = stock.path.until(stock.lead_time)
    allowance = usual_loss(np, point, lead_demand, block.inputs["demand"] * block.inputs["review_period"])
    on_arrival = stock_on_arrival(stock, block.count, 0.0, np.maximum(lot, TOLERANCE)).net
    position = np.maximum(stock.position, on_arrival + lead_demand - allowance)
    return whole_lots(position, point + 0.5 * (MODELS[block.model].family(block) == COUNTS), lot)


def _within_newsvendor(planned: PlannedBlock, rows: np.ndarray, review: Coverage, order: np.ndarray) -> np.ndarray:
    """Leave out each lot that the review after its arrival is too unlikely to need, since the next order can bring it.

    No optimal order passes this limit (Karlin and Scarf; Morton). Where the stock on arrival is sure, it is the
    newsvendor's quantity for one review.
    """
    block = planned.block
    lot = planned.columns["order_quantity"][rows]
    unit = filled(np.minimum(take(block.inputs["pack_size"], rows), 1.0), len(rows))
    holding = take(block.inputs["holding_cost"], rows) + price_of(planned, "average_stock", rows)
    holding = holding * take(block.inputs["review_period"], rows)
    shortage = priced_shortage(planned, rows, 0.0)

    def is_needed(some: np.ndarray, lots: np.ndarray) -> np.ndarray:
        """Whether the first unit of the last of so many lots pays. It is held for half the review if it sells."""
        before = (lots - 1) * lot[some]
        chance = (review.of(some).short(before) - review.of(some).short(before + unit[some])) / unit[some]
        return chance * (shortage[some] + 0.5 * holding[some]) > holding[some]

    lots = np.round(order / lot)
    spare = np.flatnonzero(~is_needed(np.arange(len(rows)), lots))
    if len(spare):
        shortage[spare] += unpriced_shortage(planned, rows[spare])
    needed = lots.copy()
    needed[spare] = 0
    while len(unsure := np.flatnonzero(needed < lots)):
        middle = np.ceil((needed[unsure] + lots[unsure]) / 2)
        pays = is_needed(unsure, middle)
        needed[unsure] = np.where(pays, middle, needed[unsure])
        lots[unsure] = np.where(pays, lots[unsure], middle - 1)
    return lots * lot
