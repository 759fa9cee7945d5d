"""From multipliers to a feasible plan, when some rows jump and no multiplier fills a cap exactly."""

import logging
from typing import Generic, NamedTuple

import numpy as np

from invbatch_kernels.native import Kernel

from . import tolerances
from .ascent import ascend
from .infeasible import Unreachable, natural_scale
from .problem import NO_ROWS, AnyProblem, Candidate, Caps, Sweep, cheaper, is_within

TOGGLE = Kernel("rounding:toggle_moves")
_log = logging.getLogger("invbatch.search")


class Rounded(NamedTuple, Generic[AnyProblem]):
    plan: Candidate[AnyProblem] | None
    point: Sweep  # Before any row was switched.
    room: np.ndarray  # After; below 0 where a cap is broken.


def first_softness(rows: int, cap_count: int) -> float:
    """Return a softness wide enough that each cap has a good many rows blended."""
    return float(np.clip(tolerances.BLENDED_ROWS_PER_CAP * cap_count / max(rows, 1), *tolerances.SOFTNESS_RANGE))


def round_at(problem: AnyProblem, caps: Caps, multipliers: np.ndarray, gap: float) -> Rounded[AnyProblem]:
    """Switch the rows nearest their jump until the caps hold. The plan depends on nothing but the arguments."""
    caps_per_row = len(caps.values) / max(problem.rows, 1)
    window = max(tolerances.MOVE_WINDOW * caps_per_row, first_softness(problem.rows, len(caps.values)))
    share = max(tolerances.MOVES_PER_CAP * caps_per_row, tolerances.LEAST_MOVES / max(problem.rows, 1))
    point, moves = problem.moves(multipliers, window, share)
    # Sorting on the leading bits is a radix sort, and still orders distances to within a tenth.
    order = np.argsort((moves.distance.view(np.int64) >> 48).astype(np.int16), kind="stable")
    extra_cost, changes, changed = (
        table.take(order, axis=0) for table in (moves.extra_cost, moves.changes, moves.caps)
    )
    ends = np.arange(len(order) + 1) * changes.shape[1]
    room = caps.outermost - point.usage
    prices = multipliers + tolerances.LEAST_PRICE * natural_scale(point, caps)
    taken = make_moves(extra_cost, np.arange(len(order)), ends, changes.ravel(), changed.ravel(), prices, room)
    switched = np.sort(moves.row[order[taken]])
    cost = point.cost + float(extra_cost[taken].sum())
    _log.info(
        "%-7s cost %-15.10g with %d rows switched and %d caps broken", "round", cost, len(taken), (room < 0).sum()
    )
    plan = Candidate(problem, multipliers, switched, cost) if room.min() >= 0 else None
    if problem.can_slide and not is_within(plan, point.dual(caps.outermost), gap):
        pinned = problem.pinned(multipliers, switched, window)
        plan = cheaper(plan, _slide(pinned, caps, multipliers, plan.cost if plan else np.inf))
    return Rounded(plan, point, room)


def make_moves(
    extra_cost: np.ndarray,
    owners: np.ndarray,
    ends: np.ndarray,
    changes: np.ndarray,
    caps: np.ndarray,
    prices: np.ndarray,
    room: np.ndarray,
) -> np.ndarray:
    """Return the moves to make, under a rising penalty for passing a cap.

    `toggle_moves` has the layout. Updates `room`.
    """
    taken = np.full(owners.max(initial=0) + 1, -1)
    for penalty in tolerances.PENALTIES:
        toggled = TOGGLE(extra_cost, owners, ends, changes, caps, len(owners), penalty * prices, room, taken)
        if not toggled and room.min() >= 0:
            break
    return taken[taken >= 0]


def _slide(pinned: AnyProblem, caps: Caps, start: np.ndarray, to_beat: float) -> Candidate[AnyProblem] | None:
    """Hand the room that rounding left, or took, to the continuous decisions."""
    try:
        point = ascend(pinned, caps, start, cutoff=to_beat, most_sweeps=tolerances.SLIDE_SWEEPS).feasible
    except Unreachable:
        return None
    return Candidate(pinned, point.multipliers, NO_ROWS, point.cost) if point else None
