"""Which rows a buyer should look at, and which open lines to chase."""

import numpy as np

from ..engine.arrays import Column, take
from ..inputs.items.stock import Stock
from ..models import MODELS
from ..planning.policies import PlannedBlock
from ..spec.columns import TOLERANCE
from ..spec.units import DAYS
from .projection import time_to_empty

ALERTS = ("held", "stalled", "out_of_stock", "running_out", "overstock")
OVERSTOCK_FACTOR = 2.0  # Times the policy's peak stock. Chance alone seldom leaves that much.


def alerts(planned: PlannedBlock, stock: Stock, is_held: Column) -> np.ndarray:
    """Return each row's place in `ALERTS`, or NaN."""
    block = planned.block
    sells = block.inputs["demand"] > 0
    net = stock.net + stock.to_ship
    needed = MODELS[block.model].lead_demand(block)
    if block.is_of_sources:  # It plans to keep some orders waiting, and a whole review's have just come.
        needed = np.minimum(needed, planned.columns["reorder_point"]) - 2 * stock.path.until(stock.review)
    conditions = (
        is_held,
        planned.inputs.life.is_stalled,
        (net < 0) | (sells & (net <= 0)),
        sells & (stock.position < needed - TOLERANCE * np.abs(needed)),
        net > OVERSTOCK_FACTOR * np.maximum(planned.columns["peak_stock"], 0.0),
    )
    masks = [np.broadcast_to(condition, block.count) for condition in conditions]
    return np.select(masks, np.arange(float(len(ALERTS))), np.nan)


def to_chase(stock: Stock, lot: np.ndarray, order: np.ndarray) -> dict[str, np.ndarray]:
    """Return the units to `expedite`, and the whole `days_to_empty`, which are NaN beyond a year."""
    assert stock.lines is not None
    lines = stock.lines
    is_beyond = lines.due * stock.day > take(stock.cover, lines.row) + TOLERANCE * stock.day
    beyond = np.bincount(lines.row, lines.quantity * is_beyond, len(lot))
    uncounted = np.bincount(lines.row, lines.quantity * ~stock.counts(), len(lot))
    empty_after = time_to_empty(stock, len(lot))
    averting = np.where(empty_after < stock.cover * (1 - TOLERANCE), np.minimum(beyond, np.maximum(lot, order)), 0.0)
    days = np.floor(empty_after / stock.day + TOLERANCE)
    return {
        "expedite": np.maximum(np.minimum(uncounted, order), averting),
        "days_to_empty": np.where(days <= DAYS["year"], days, np.nan),
    }
