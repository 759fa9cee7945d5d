"""Reorder points under lost sales, where steady demand gives a policy a rhythm that the model's formulas miss.

An empty shelf leaves the position at a whole number of lots. From there steady demand meets the reorder point at the
same moment of every cycle, and if that is just after a review, the order is a whole review late every time.
"""

from functools import cache
from statistics import NormalDist

import numpy as np

from invbatch_kernels import layout
from invbatch_kernels.native import Kernel

from ..engine.arrays import filled
from ..engine.block import Block, Protection
from .declaration import KernelOutputs

_REORDER_POINTS = Kernel("simulation:reorder_points")
_SAFETY_STOCK = layout.MEASURES.index("safety_stock")
# Outside these, the formulas are within a point of a simulation.
_MOST_VARIATION = 1.5  # The deviation of a review's demand, over its mean.
_MOST_LATENESS = 0.5  # The lead time's deviation, in reviews. More breaks the rhythm.
_LONGEST_CYCLE = 32  # Reviews.
_HIGHEST_FILL_RATE = 0.99
_LOWEST_FILL_RATE = 0.7  # A row below this is barely stocked, and has promised little.


@cache
def _normal_quantiles() -> np.ndarray:
    return np.array([NormalDist().inv_cdf((rank + 0.5) / layout.QUANTILES) for rank in range(layout.QUANTILES)])


def corrected(block: Block, policies: KernelOutputs) -> dict[str, np.ndarray]:
    """The columns that change so that each row delivers the fill rate that the search chose for it."""
    inputs = block.inputs
    # A limit on safety stock has counted the reorder points as they are.
    if not inputs["is_lost"] or any(charge.measure == _SAFETY_STOCK for charge in block.charges):
        return {}
    review, points = inputs["review_period"], policies["reorder_point"].copy()
    mean, lot, fill_rate = inputs["demand"] * review, policies["order_quantity"], policies["fill_rate"]
    lead_times = np.column_stack([filled(np.divide(time, review), block.count) for time in block.lead_times[::2]])
    chances = np.column_stack([filled(chance, block.count) for chance in block.lead_times[1::2]])
    variance = (chances * (lead_times - (chances * lead_times).sum(axis=1, keepdims=True)) ** 2).sum(axis=1)
    is_prone = (inputs["dispersion"] <= _MOST_VARIATION**2 * mean) & (lot <= _LONGEST_CYCLE * mean)
    is_prone &= (fill_rate > _LOWEST_FILL_RATE) & (fill_rate < _HIGHEST_FILL_RATE)
    is_prone &= (variance <= _MOST_LATENESS**2) & (lead_times.max(axis=1) <= layout.LONGEST_SIMULATED_LEAD_TIME)
    if not len(rows := np.flatnonzero(is_prone)):
        return {}
    columns = (filled(column, block.count)[rows] for column in (mean, inputs["dispersion"], lot, fill_rate))
    moved, is_counted = points[rows], block.kernel.protection is Protection.WHOLE_UNITS
    _REORDER_POINTS(
        *columns, lead_times[rows], chances[rows], chances.shape[1], len(rows), is_counted, _normal_quantiles(), moved
    )
    points[rows] = moved
    return {"reorder_point": points, "safety_stock": np.maximum(points - inputs["demand"] * inputs["lead_time"], 0.0)}
