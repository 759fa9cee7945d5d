"""The one transition of stock, and the one reorder rule.

The driver calls these on arrays, and the simulation kernel on vectors. `xp` is the module that has the arithmetic for
each: `numpy`, or `lanes`. Nothing here imports Numba.
"""

from typing import Any

_TOLERANCE = 1e-9  # In comparing a position with its reorder point, so that three thirds are one.


def sell(xp: Any, net: Any, demand: Any, is_lost: bool) -> tuple[Any, Any]:
    """Meet demand from the net stock. Return the net stock that is left, and the units that were met at once."""
    met = xp.minimum(xp.maximum(net, 0.0), demand)
    return net - (met if is_lost else demand), met


def lots_to_order(xp: Any, position: Any, reorder_point: Any, lot: Any) -> Any:
    """Return the fewest whole lots that lift a position above the reorder point."""
    threshold = reorder_point + _TOLERANCE * xp.maximum(lot, abs(reorder_point))
    return xp.maximum(xp.floor((threshold - position) * (1.0 / lot)) + 1.0, 0.0)


def usual_loss(xp: Any, reorder_point: Any, lead_demand: Any, review_demand: Any) -> Any:
    """Return what steady demand loses in each lead time, if the reorder point is too low to cover it and a review."""
    return lead_demand * xp.maximum(1.0 - reorder_point * (1.0 / (lead_demand + review_demand)), 0.0)
