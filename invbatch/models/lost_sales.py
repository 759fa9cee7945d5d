"""Correcting `rsq`'s lost-sales formulas by simulation, in the rows where they are rough.

They are rough at low fill rates, and under steady demand. An empty shelf leaves the position at a whole number of lots.
From there steady demand meets the reorder point at the same moment of every cycle, and if that is just after a review,
the order is a whole review late every time. So the truth jumps where the reorder point passes a whole lot.
"""

import math
from functools import cache
from statistics import NormalDist

import numpy as np

from invbatch_kernels import layout
from invbatch_kernels.native import Kernel

from ..engine.arrays import filled, take
from ..engine.block import Block
from ..engine.call import Protection
from ..spec.columns import TOLERANCE
from .declaration import Correction, KernelOutputs

_SIMULATE = Kernel("simulation:simulate")
FACTORS = ("lost_factor", "held_factor", "orders_factor")
_FACTOR_RANGE = (0.05, 20.0)  # Wider only where the figure is next to nothing.
_LEAST_LOST = 1e-4  # Added to both shares lost, since a simulation cannot see less.
_REACH = 0.25  # Deviations of demand over the cover. A steady row's factors hold this far from where they were found.
_FLOOR_MARGIN = 0.05  # Of the share that a row may lose. Nearer to its floor than this, it may need more stock.
# A corrected policy stands if a simulation is this close. Both are about three times that simulation's own error.
_FILL_RATE_ERROR = 0.006
_STOCK_ERROR = 0.015
_SHORT_OF_A_LOT = 1e-6  # Share of a lot, well beyond the reorder rule's tolerance.
# Outside these, the formulas' totals are within a percent of a simulation's.
_MOST_VARIATION = 1.5  # The deviation of a review's demand, over its mean.
_MOST_LATENESS = 0.5  # The lead time's deviation, in reviews.
_LONGEST_CYCLE = 32  # Reviews.
_HIGH_FILL_RATE = 0.95
_HIGH_IF_STEADY = 0.995
_HIGH_IF_ALONE = 0.85  # With one order on its way at a time.
_ALONE = 0.3  # Below this share of the lot, a reorder point seldom has two orders on their way.


@cache
def normal_quantiles() -> np.ndarray:
    """Return the equally likely values that a simulation makes its demands from. Each vector runs from low to high."""
    rising = np.array([NormalDist().inv_cdf((rank + 0.5) / layout.QUANTILES) for rank in range(layout.QUANTILES)])
    return rising.reshape(layout.WIDTH, -1).T.ravel()


def simulated(block: Block, policies: KernelOutputs, checks: int, may_be_simulated: np.ndarray) -> Correction | None:
    """Simulate those of a block's policies that the formulas may misjudge, and return what makes them exact there.

    `checks` counts the times that corrected policies have been simulated again, this one included. A check corrects
    only the rows that are still misjudged, and holds them closer each time.
    """
    rows = _doubtful_rows(block, policies)
    if not len(rows := rows[may_be_simulated[rows]]):
        return None
    lot = policies["order_quantity"][rows]
    point = policies["protection"][rows]
    fill_rate = policies["fill_rate"][rows]
    # The simulation moves a point towards the planned fill rate, unless that is NaN. It knows nothing of bounds.
    fill_rate[filled(take(block.notes["has_point_bounds"], rows), len(rows)) > 0] = math.nan
    held, orders = np.empty((2, len(rows)))
    some = block.copied(rows).changed(**dict.fromkeys(FACTORS, 1.0), short_share=math.inf)
    mean = filled(some.inputs["demand"] * some.inputs["review_period"], len(rows))
    dispersion = filled(some.inputs["dispersion"], len(rows))
    lead_times, chances = lead_times_in_reviews(some)
    is_counted = block.kernel.protection is Protection.WHOLE_UNITS
    demand = mean, dispersion, lot, lead_times, chances, chances.shape[1], len(rows), is_counted, normal_quantiles()
    _SIMULATE(*demand, point, fill_rate, held, orders)

    at_policy = some.changed(min_quantity=lot, max_quantity=lot, min_protection=point, max_protection=point)
    factors = factors_for(at_policy, fill_rate, held, orders / some.inputs["review_period"])
    is_moved = point != policies["protection"][rows]
    may_roam = ~_is_steady(some, lot) & ~is_moved & (checks == 0)
    must_rise = 1 - fill_rate > take(block.inputs["short_share"], rows) * (1 - _FLOOR_MARGIN)
    inputs = factors | {"simulated_lot": lot, "simulated_point": point}
    correction = Correction(rows, inputs, _near(some, lot, point, may_roam, must_rise, _REACH / 2**checks))
    if not checks:
        return correction
    is_misjudged = is_moved | (np.abs(fill_rate - policies["fill_rate"][rows]) > _FILL_RATE_ERROR)
    is_misjudged |= np.abs(held - policies["average_stock"][rows]) > _STOCK_ERROR * held
    return correction.where(is_misjudged) if is_misjudged.any() else None


def lead_times_in_reviews(block: Block) -> tuple[np.ndarray, np.ndarray]:
    """Return a row of times for each item, and one of their chances."""
    times = [filled(time / block.inputs["review_period"], block.count) for time in block.lead_times[::2]]
    return np.column_stack(times), np.column_stack([filled(chance, block.count) for chance in block.lead_times[1::2]])


def _is_steady(block: Block, lot: np.ndarray) -> np.ndarray:
    """Whether demand over a cycle varies by less than one review's, so that each cycle repeats the last."""
    mean = block.inputs["demand"] * block.inputs["review_period"]
    return block.inputs["dispersion"] * np.maximum(lot, mean) < mean**2


def _doubtful_rows(block: Block, policies: KernelOutputs) -> np.ndarray:
    mean = block.inputs["demand"] * block.inputs["review_period"]
    lot = policies["order_quantity"]
    point = policies["protection"]
    times, chances = lead_times_in_reviews(block)
    lateness = (chances * (times - (chances * times).sum(axis=1, keepdims=True)) ** 2).sum(axis=1)
    high = np.where(point < _ALONE * lot, _HIGH_IF_ALONE, _HIGH_FILL_RATE)
    is_doubtful = (
        (lot > 0) & (point >= 0) & (policies["fill_rate"] < np.where(_is_steady(block, lot), _HIGH_IF_STEADY, high))
    )
    is_doubtful &= (block.inputs["dispersion"] <= _MOST_VARIATION**2 * mean) & (lot <= _LONGEST_CYCLE * mean)
    is_doubtful &= (lateness <= _MOST_LATENESS**2) & (times.max(axis=1) <= layout.LONGEST_SIMULATED_LEAD_TIME)
    return np.flatnonzero(is_doubtful)


def factors_for(at_policy: Block, fill_rate: np.ndarray, held: np.ndarray, orders: np.ndarray) -> dict[str, np.ndarray]:
    """Return what makes a block that is held to its policies give these figures. Orders depend on the others."""

    def by_formula(block: Block, *outputs: str) -> KernelOutputs:
        return block.call(outputs=outputs).run(np.zeros(len(block.charges))).columns

    def odds(filled_share: np.ndarray) -> np.ndarray:
        return (1 - filled_share + _LEAST_LOST) / (filled_share + _LEAST_LOST)

    found = by_formula(at_policy, "fill_rate", "average_stock")
    lost_factor = _ratio(odds(fill_rate), odds(found["fill_rate"]))
    if not at_policy.inputs["is_lost"]:  # The factor is then on the share short itself.
        lost_factor = _ratio(1 - fill_rate + _LEAST_LOST, 1 - found["fill_rate"] + _LEAST_LOST)
    counted = by_formula(at_policy.changed(lost_factor=lost_factor), "orders")
    return dict(
        zip(
            FACTORS, (lost_factor, _ratio(held, found["average_stock"]), _ratio(orders, counted["orders"])), strict=True
        )
    )


def _ratio(simulated: np.ndarray, by_formula: np.ndarray) -> np.ndarray:
    return np.clip(np.where(by_formula > 0, simulated / by_formula, 1.0), *_FACTOR_RANGE)


def _near(
    block: Block, lot: np.ndarray, point: np.ndarray, may_roam: np.ndarray, must_rise: np.ndarray, deviations: float
) -> dict[str, np.ndarray]:
    """Bounds around a policy, with no jump between them. A row that `must_rise` to its own floor has no highest s."""
    inputs = block.inputs
    reach = deviations * np.sqrt(
        inputs["dispersion"] * inputs["demand"] * (inputs["lead_time"] + inputs["review_period"])
    )
    lots_below = np.floor(point / lot + TOLERANCE)
    room_below = np.maximum(point - lots_below * lot, 0.0)
    room_above = np.maximum((lots_below + 1 - _SHORT_OF_A_LOT) * lot - point, 0.0)
    # A larger lot brings the jump below nearer, and a smaller one the jump above. Each may use half of that room.
    pack = inputs["pack_size"]
    more = np.floor(np.minimum(reach, np.where(lots_below > 0, 0.5 * room_below / lots_below, math.inf)) / pack) * pack
    less = np.floor(np.minimum(reach, 0.5 * room_above / (lots_below + 1)) / pack) * pack
    lowest = point - np.minimum(reach, room_below - lots_below * more)
    highest = np.where(must_rise, math.inf, point + np.minimum(reach, room_above - (lots_below + 1) * less))
    if block.kernel.protection is Protection.WHOLE_UNITS:
        lowest = np.ceil(lowest)
        highest = np.floor(highest)
    bounds = {
        "min_quantity": lot - less,
        "max_quantity": lot + more,
        "min_protection": lowest,
        "max_protection": highest,
    }
    return {name: np.where(may_roam, math.nan, bound) for name, bound in bounds.items()}
