"""Today's stock, read for rows with and without demand."""

import numpy as np

from ..engine.arrays import Column
from ..items.lots import LotRules
from ..items.values import Values


def stock_notes(values: Values, lots: LotRules) -> dict[str, Column]:
    """What a block keeps for tonight's order. An unknown stock is not taken for none."""
    if not values.has("on_hand"):
        return {}
    net = values.required_always("on_hand") - values.optional("backlog", 0.0)
    return {
        "net_stock": net,
        "position": net + np.maximum(values.optional("on_order", 0.0), 0.0),
        "least_order": lots.min_quantity,
        "order_multiple": lots.pack_size,
    }
