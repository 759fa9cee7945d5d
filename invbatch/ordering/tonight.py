"""What to order tonight, and which rows a planner should look at."""

from collections.abc import Mapping

import numpy as np

from ..engine.arrays import Column, anywhere, select
from ..engine.block import Block
from ..spec.columns import TOLERANCE

ALERTS = ("out_of_stock", "running_out", "overstock")
OVERSTOCK_FACTOR = 2.0


def order_now(block: Block, outputs: Mapping[str, Column], orders_up_to: bool) -> np.ndarray:
    quantity, trigger, position = outputs["order_quantity"], outputs["reorder_point"], block.notes["position"]
    slack = TOLERANCE * np.maximum(quantity, np.abs(trigger))
    if orders_up_to:
        is_due = block.notes["since_review"] * block.inputs["demand"] >= quantity * (1 - TOLERANCE)
        order = np.where(is_due, _placeable(block, trigger - position, slack), 0.0)
    else:
        order = np.maximum(np.floor((trigger + slack - position) / quantity) + 1, 0.0) * quantity
    if anywhere(unstocked := quantity == 0):
        order = np.where(unstocked, _placeable(block, -position, TOLERANCE * np.abs(block.notes["net_stock"])), order)
    return order


def _placeable(block: Block, need: Column, slack: Column) -> Column:
    """The least order that covers a need and keeps the pack and the minimum."""
    pack, order = block.notes["order_multiple"], np.maximum(need, block.notes["least_order"])
    order = select(pack > 0, np.maximum(np.ceil(order / pack - TOLERANCE), 1) * pack, order)
    return np.where(need > slack, order, 0.0)


def alerts(block: Block, outputs: Mapping[str, Column], lead_demand: Column) -> np.ndarray:
    """Each row's position in ALERTS, or NaN."""
    net, sells = block.notes["net_stock"], block.inputs["demand"] > 0
    conditions = (
        (net < 0) | (sells & (net <= 0)),
        sells & (block.notes["position"] < lead_demand * (1 - TOLERANCE)),
        net > OVERSTOCK_FACTOR * np.maximum(outputs["peak_stock"], 0.0),
    )
    masks = [np.broadcast_to(condition, block.count) for condition in conditions]
    return np.select(masks, np.arange(float(len(ALERTS))), np.nan)
