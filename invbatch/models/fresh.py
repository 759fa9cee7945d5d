"""Goods that expire under `rsq`: its kernels' inputs, and correcting their formulas by simulation."""

import math

import numpy as np

from invbatch_kernels import layout
from invbatch_kernels.native import Kernel

from ..engine.arrays import Column, anywhere, filled, select, take
from ..engine.block import Block
from ..engine.call import Protection
from ..inputs.values import Values
from ..spec.columns import TOLERANCE
from . import lost_sales
from .declaration import Correction, KernelOutputs

_SIMULATE = Kernel("fresh_simulation:simulate")
_FACTORS = (*lost_sales.FACTORS, "waste_factor")
_SIMULATED = ("waste_tilt", "simulated_lot", "simulated_point")  # The last two are where the factors were found.
_BOUNDS = ("min_quantity", "max_quantity", "min_protection", "max_protection")
_LEAST_WASTE = 1e-3  # Of demand. Less changes no other figure by as much as a simulation can see.
_FACTOR_RANGE = (0.1, 10.0)
_LEAST_SALES = 0.03  # In each step of a simulation. Its table of demands is too coarse for fewer.
_COARSE_STEPS = 16  # To a life that is too long to simulate review by review.
_REACH = (1.0, 0.5, 0.25, 0.1)  # Deviations of demand that a reorder point may move after each simulation.
_COARSE_LOT = 0.3  # Deviations. With a larger lot, the fill rate jumps where the reorder point passes a whole lot.
_TILTED_WASTE = 0.015  # Of demand. Where there is more, its slope is worth a second simulation,
_TILT_STEP = 0.4  # this many deviations away.
_SMOOTH_LOT = 0.6  # Of a review's demand.
_FLATTEST = 0.2  # The share of the formula's slope that a tilt may take away. More would let a row climb too far.
_MOST_STRETCH = 3.0  # Between the formula's change in fill rate and the simulation's. More is noise.
_NO_MOVE = 0.1  # Deviations. The factors hold that far from where they were found.
_NO_MOVE_IF_LASTING = 0.05  # The same for goods that last, whose fill rates are promised more closely.
_FLOOR_MARGIN = 0.3  # Of the share that a row may be short. Nearer to its floor than this, it may need more stock.


def inputs(values: Values, columns: dict[str, Column]) -> dict[str, Column]:
    """Return what the kernels need for a life, given their other inputs.

    A life that ends before the next delivery can come leaves the shelf empty. The kernels then plan for the open time.
    """
    life = select(values.sells, values.optional("shelf_life", math.inf), math.inf)
    review = columns["review_period"]
    open_share = select(life < review * (1 - TOLERANCE), life / review, 1.0)
    if anywhere(open_share < 1):
        values.notice(
            "Some items have a shelf_life shorter than the time between their orders, so they run out each time."
        )
        reason = "cannot be met, since shelf_life is shorter than the time between orders"
        values.reject(columns["short_share"] <= (1 - open_share) * (1 + TOLERANCE), "min_fill_rate", reason)
    return (
        dict.fromkeys(_FACTORS, open_share)
        | dict.fromkeys(_SIMULATED, 0.0)
        | {
            "lost_factor": 1.0,
            "shelf_life": life,
            "is_lifo": values.is_lifo,
            "open_share": open_share,
            "review_period": review * open_share,
        }
    )


def is_fresh(block: Block, waste: np.ndarray) -> np.ndarray:
    """Say which of a block's rows waste enough to be simulated review by review, and can be."""
    review = block.inputs["review_period"]
    longest = layout.LONGEST_SIMULATED_LIFE * review
    is_short = (block.inputs["shelf_life"] <= longest) & (
        np.maximum.reduce(np.broadcast_arrays(*block.lead_times[::2])) <= longest
    )
    return (
        _wastes(block, waste)
        & is_short
        & (block.inputs["demand"] * review >= _LEAST_SALES * block.inputs["dispersion"])
    )


def _wastes(block: Block, waste: np.ndarray) -> np.ndarray:
    """By the formula alone, so that no correction changes the answer."""
    least = _LEAST_WASTE * block.inputs["demand"] * (block.inputs["open_share"] == 1)
    return waste > least * block.inputs["waste_factor"]


def simulated(block: Block, policies: KernelOutputs, checks: int) -> Correction | None:
    """Simulate those of a block's policies that the formulas may misjudge, and return what makes them exact there.

    `checks` counts the times that corrected policies have been simulated again, this one included.
    """
    needs_simulating = ~_has_stayed(block, policies, checks, _NO_MOVE_IF_LASTING)
    if not anywhere(block.inputs["shelf_life"] < math.inf):
        return lost_sales.simulated(block, policies, checks, needs_simulating)
    fresh = is_fresh(block, policies["waste"])
    is_lasting = ~fresh & needs_simulating & (block.inputs["open_share"] == 1)
    has_stayed = _has_stayed(block, policies, checks, _NO_MOVE)
    found = [_by_review(block, np.flatnonzero(fresh & ~has_stayed), policies, checks)]
    if block.inputs["is_lost"]:
        found.append(lost_sales.simulated(block, policies, checks, is_lasting))
    if not checks:
        found.append(_by_long_steps(block, np.flatnonzero(~fresh & _wastes(block, policies["waste"])), policies))
    return _joined(block, [correction for correction in found if correction])


def _has_stayed(block: Block, policies: KernelOutputs, checks: int, deviations: float) -> np.ndarray:
    """Whether each policy is so near to the one that was simulated, and on the same side of a jump."""
    if not checks:
        return np.zeros(block.count, bool)
    lot, point = policies["order_quantity"], policies["protection"]
    simulated_point = block.inputs["simulated_point"]
    is_near = np.abs(point - simulated_point) <= deviations * _deviation(block)
    return (lot == block.inputs["simulated_lot"]) & is_near & (point >= _last_jump(block, lot, simulated_point))


def _deviation(block: Block) -> Column:
    inputs = block.inputs
    cover = np.minimum(inputs["lead_time"] + inputs["review_period"], inputs["shelf_life"])
    return np.sqrt(inputs["dispersion"] * inputs["demand"] * cover)


def _joined(block: Block, corrections: list[Correction]) -> Correction | None:
    """Each may have only some of the factors and bounds."""
    rows = np.unique(np.concatenate([np.zeros(0, np.int64), *(correction.rows for correction in corrections)]))
    factors = {name: filled(take(block.inputs[name], rows), len(rows)).copy() for name in (*_FACTORS, *_SIMULATED)}
    bounds = {name: np.full(len(rows), math.nan) for name in _BOUNDS}
    for correction in corrections:
        for name, column in (correction.inputs | correction.bounds).items():
            (factors | bounds)[name][np.searchsorted(rows, correction.rows)] = column
    return Correction(rows, factors, bounds) if len(rows) else None


def _plain(block: Block, rows: np.ndarray) -> Block:
    """Without corrections, and with figures for the time that the shelf is open."""
    some = block.copied(rows)
    ones = dict.fromkeys((*_FACTORS, "open_share"), 1.0)
    return some.changed(**ones, waste_tilt=0.0, short_share=math.inf, simulated_share=some.inputs["open_share"])


def _run(block: Block, lot: np.ndarray, point: np.ndarray, fill_rate: np.ndarray) -> tuple[np.ndarray, ...]:
    """The reorder point, which may have moved towards the `fill_rate`; then its fill rate, stock, orders and waste."""
    share = block.inputs["simulated_share"]
    review = block.inputs["review_period"] / share
    lead_times, chances = lost_sales.lead_times_in_reviews(block.changed(review_period=review))
    life = block.inputs["shelf_life"] / review
    own = (block.inputs["demand"] * review, block.inputs["dispersion"], lot, life, block.inputs["is_lifo"], point)
    table = np.column_stack([*(filled(column, block.count) for column in own), fill_rate * share, lead_times, chances])
    # Stores of one chain often have the same figures, and the same draws would give them the same answer.
    _, rows, like = np.unique(table.view(f"V{table[0].nbytes}"), return_index=True, return_inverse=True)
    mean, dispersion, lot, life, is_lifo, point, fill_rate = table[rows, : len(own) + 1].T.copy()
    is_counted = block.kernel.protection is Protection.WHOLE_UNITS
    demand = mean, dispersion, lot, lead_times[rows], chances[rows], chances.shape[1], len(rows), is_counted
    found = point, fill_rate, *np.empty((3, len(rows)))
    _SIMULATE(*demand, lost_sales.normal_quantiles(), life, is_lifo, bool(block.inputs["is_lost"]), *found)
    point, fill_rate, held, orders, waste = (column[like.ravel()] for column in found)
    return point, np.minimum(fill_rate / share, 1.0), held, orders / (review * share), waste / (review * share)


def _held_to(block: Block, lot: np.ndarray, point: np.ndarray) -> Block:
    return block.changed(min_quantity=lot, max_quantity=lot, min_protection=point, max_protection=point)


def _waste_factor(at_policy: Block, waste: np.ndarray) -> np.ndarray:
    by_formula = at_policy.call(outputs=("waste",)).run(np.zeros(len(at_policy.charges))).columns["waste"]
    least = 0.1 * _LEAST_WASTE * at_policy.inputs["demand"]
    return np.clip((waste + least) / (by_formula + least), *_FACTOR_RANGE)


def _by_review(block: Block, rows: np.ndarray, policies: KernelOutputs, checks: int) -> Correction | None:
    if not len(rows):
        return None
    some = _plain(block, rows)
    open_share = take(block.inputs["open_share"], rows)
    lot, point = (policies[name][rows] for name in ("order_quantity", "protection"))
    planned_fill = policies["fill_rate"][rows] / open_share
    # The simulation moves a point towards the planned fill rate, unless that is NaN. It knows nothing of bounds.
    is_near_floor = 1 - planned_fill * open_share > take(block.inputs["short_share"], rows) * (1 - _FLOOR_MARGIN)
    fill_rate = np.where(
        is_near_floor & (take(block.notes["has_point_bounds"], rows) + checks == 0), planned_fill, math.nan
    )
    point, fill_rate, held, orders, waste = _run(some, lot, point, fill_rate)
    at_policy = _held_to(some, lot, point)
    waste_factor = _waste_factor(at_policy, waste)
    factors = lost_sales.factors_for(at_policy.changed(waste_factor=waste_factor), fill_rate, held, orders)
    factors["waste_factor"] = waste_factor
    # The waste of larger lots rises in steps, so that a slope would mislead.
    is_smooth = lot <= np.maximum(_SMOOTH_LOT * some.inputs["demand"] * some.inputs["review_period"], 1.0)
    tilt = take(block.inputs["waste_tilt"], rows) * is_smooth
    if len(costly := np.flatnonzero(is_smooth & (waste > _TILTED_WASTE * some.inputs["demand"]) & (checks < 2))):
        tilt[costly] = _tilt(at_policy.changed(**factors).copied(costly), fill_rate[costly], waste[costly])
    factors = {name: factor * (1.0 if name == "lost_factor" else open_share) for name, factor in factors.items()}
    must_rise = 1 - fill_rate * open_share > take(block.inputs["short_share"], rows) * (1 - _FLOOR_MARGIN)
    return Correction(
        rows,
        factors | dict(zip(_SIMULATED, (tilt, lot, point), strict=True)),
        _near(some, lot, point, must_rise, checks),
    )


def _tilt(at_policy: Block, fill_rate: np.ndarray, waste: np.ndarray) -> np.ndarray:
    """What makes the formulas trade waste for fill rate as a second simulation does, at a lower reorder point."""
    lot, point = at_policy.inputs["min_quantity"], at_policy.inputs["min_protection"]
    step = _TILT_STEP * _deviation(at_policy)
    step = np.ceil(step) if at_policy.kernel.protection is Protection.WHOLE_UNITS else step
    other = np.where(point >= step, point - step, point + step)
    _, other_fill, _, _, other_waste = _run(at_policy, lot, other, np.full(len(lot), math.nan))
    call = _held_to(at_policy, lot, other).call(outputs=("fill_rate", "waste"))
    by_formula = call.run(np.zeros(len(at_policy.charges))).columns
    stretch = np.clip(
        (by_formula["fill_rate"] - fill_rate) / (other_fill - fill_rate), 1 / _MOST_STRETCH, _MOST_STRETCH
    )
    least = _LEAST_WASTE * at_policy.inputs["demand"]
    simulated, formula = (
        np.log((there + least) / (waste + least)) / (other - point) for there in (other_waste, by_formula["waste"])
    )
    return np.nan_to_num(np.clip(simulated * stretch - formula, -_FLATTEST * formula, 1 / step))


def _near(
    block: Block, lot: np.ndarray, point: np.ndarray, must_rise: np.ndarray, checks: int
) -> dict[str, np.ndarray]:
    """Bounds around a policy. A row that `must_rise` to its own floor has no highest reorder point."""
    inputs = block.inputs
    reach = _REACH[checks] * _deviation(block)
    if block.kernel.protection is Protection.WHOLE_UNITS:
        reach = np.maximum(np.round(reach), checks < 2)
    lowest, highest = point - reach, np.where(must_rise, math.inf, point + reach)
    if checks:  # No simulation may follow, so the lot stays, and the point stays between the same jumps.
        lowest = np.maximum(lowest, _last_jump(block, lot, point))
        if checks == len(_REACH) - 1:  # A coarse lot has other jumps too, which only a simulation shows.
            is_coarse = lot > _COARSE_LOT * _deviation(block)
            lowest, highest = np.where(is_coarse, point, lowest), np.where(is_coarse & ~must_rise, point, highest)
        highest = np.where(~must_rise & (_last_jump(block, lot, point + reach) > point), point, highest)
        return dict(zip(_BOUNDS, (lot, lot, lowest, highest), strict=True))
    # The lot may halve or double. A larger lot with a lower reorder point is much the same policy.
    less = np.maximum(np.floor(lot / 2 / inputs["pack_size"]), 1) * inputs["pack_size"]
    return dict(
        zip(_BOUNDS, (lot - less, 2 * lot, lowest - np.floor(lot / 2), highest + np.floor(less / 2)), strict=True)
    )


def _last_jump(block: Block, lot: np.ndarray, point: np.ndarray) -> np.ndarray:
    """The highest point up to this one at which an empty shelf orders one more lot, with or without a pipeline."""
    lead_demand = block.inputs["demand"] * block.inputs["lead_time"]
    jump = np.maximum(
        np.floor(point / lot + TOLERANCE) * lot, lead_demand + np.floor((point - lead_demand) / lot + TOLERANCE) * lot
    )
    jump = np.ceil(jump - TOLERANCE) if block.kernel.protection is Protection.WHOLE_UNITS else jump
    return np.where(lot > _COARSE_LOT * _deviation(block), np.minimum(jump, point), -math.inf)


def _by_long_steps(block: Block, rows: np.ndarray, policies: KernelOutputs) -> Correction | None:
    """Only the waste is corrected: by its error in a like row that is reviewed less often."""
    life, lead_time = (
        take(column, rows)
        for column in (block.inputs["shelf_life"], np.maximum.reduce(np.broadcast_arrays(*block.lead_times[::2])))
    )
    review, demand, dispersion = (take(block.inputs[name], rows) for name in ("review_period", "demand", "dispersion"))
    step = filled(
        np.maximum(np.maximum(life / _COARSE_STEPS, lead_time / layout.LONGEST_SIMULATED_LIFE), review), len(rows)
    )
    can_be = (demand * step >= _LEAST_SALES * dispersion) & (step <= life)
    if not len(rows := rows[can_be]):
        return None
    some = _plain(block, rows)
    lot = policies["order_quantity"][rows]
    point = policies["protection"][rows] + some.inputs["demand"] * (step[can_be] - some.inputs["review_period"]) / 2
    point = np.round(point) if block.kernel.protection is Protection.WHOLE_UNITS else point
    some = some.changed(review_period=step[can_be])
    waste = _run(some, lot, point, np.full(len(rows), math.nan))[-1]
    factor = _waste_factor(_held_to(some, lot, point), waste) * take(block.inputs["open_share"], rows)
    return Correction(rows, {"waste_factor": factor}, {})
