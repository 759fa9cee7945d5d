"""What to order tonight, and which rows a planner should look at."""

from collections.abc import Mapping

import numpy as np

from ..blocks.arrays import Column, anywhere, choose
from ..blocks.block import Block
from ..items.values import Values
from ..models.shared import TOLERANCE

ALERTS = ("out_of_stock", "running_out", "overstock")
OVERSTOCK_FACTOR = 2.0


def stock_notes(values: Values) -> dict[str, Column]:
    """Today's stock, for rows with and without demand. An unknown stock is not taken for none."""
    if not values.has("on_hand"):
        return {}
    sells, values.sells = values.sells, True
    net = values.required("on_hand") - values.optional("backlog", 0.0)
    values.sells = sells
    return {
        "net_stock": net,
        "position": net + np.maximum(values.optional("on_order", 0.0), 0.0),
        "least_order": values.optional("min_quantity", 0.0),
        "order_multiple": values.optional("pack_size", 1.0 if values.model == "rsq" else 0.0),
    }


def order_now(block: Block, outputs: Mapping[str, Column], orders_up_to: bool) -> np.ndarray:
    quantity, level, position = outputs["order_quantity"], outputs["reorder_point"], block.notes["position"]
    slack = TOLERANCE * np.maximum(quantity, np.abs(level))
    if orders_up_to:
        is_due = block.notes["since_review"] * block.inputs["demand"] >= quantity * (1 - TOLERANCE)
        order = np.where(is_due, _placeable(block, level - position, slack), 0.0)
    else:
        order = np.maximum(np.floor((level + slack - position) / quantity) + 1, 0.0) * quantity
    if anywhere(unstocked := quantity == 0):
        order = np.where(unstocked, _placeable(block, -position, TOLERANCE * np.abs(block.notes["net_stock"])), order)
    return order


def _placeable(block: Block, need: Column, slack: Column) -> Column:
    """The least order that covers a need and keeps the pack and the minimum."""
    pack, order = block.notes["order_multiple"], np.maximum(need, block.notes["least_order"])
    order = choose(pack > 0, np.maximum(np.ceil(order / pack - TOLERANCE), 1) * pack, order)
    return np.where(need > slack, order, 0.0)


def alerts(block: Block, outputs: Mapping[str, Column]) -> np.ndarray:
    """Each row's position in ALERTS, or NaN."""
    inputs, net = block.inputs, block.notes["net_stock"]
    sells = inputs["demand"] > 0
    lead_demand = inputs["lead_demand_mean"] if "lead_demand_mean" in inputs else inputs["demand"] * inputs["lead_time"]
    conditions = (
        (net < 0) | (sells & (net <= 0)),
        sells & (block.notes["position"] < lead_demand * (1 - TOLERANCE)),
        net > OVERSTOCK_FACTOR * np.maximum(outputs["peak_stock"], 0.0),
    )
    return np.select([np.broadcast_to(own, block.count) for own in conditions], np.arange(float(len(ALERTS))), np.nan)
