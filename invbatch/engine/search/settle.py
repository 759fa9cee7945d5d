"""From multipliers to a feasible plan, when some rows jump and no multiplier fills a cap exactly."""

from typing import Generic, NamedTuple, TypeVar

import numpy as np

from invbatch_kernels.native import Kernel

from .ascent import ascend
from .infeasible import Unreachable, natural_scale
from .problem import Caps, Moves, Problem, Sweep

AnyProblem = TypeVar("AnyProblem", bound=Problem)

_TOGGLE = Kernel("rounding:toggle_moves")
_NO_ROWS = np.zeros(0, np.int64)
_PENALTIES = (1.02, 1.1, 1.3, 1.6, 2.0, 2.0, 3.0, *(2.0 ** np.arange(2, 12)), *(16.0 ** np.arange(3, 16)))


class Candidate(NamedTuple, Generic[AnyProblem]):
    """A feasible plan: what `problem` answers to these multipliers, with the `switched` rows on their rivals."""

    problem: AnyProblem
    multipliers: np.ndarray
    switched: np.ndarray
    cost: float


class Settled(NamedTuple, Generic[AnyProblem]):
    plan: Candidate[AnyProblem] | None
    bound: float
    point: Sweep
    moves: Moves | None  # With distances as shares of the last softness, so that those under 1 were blended.


def cheaper(one: Candidate[AnyProblem] | None, other: Candidate[AnyProblem] | None) -> Candidate[AnyProblem] | None:
    return one if other is None or (one is not None and one.cost <= other.cost) else other


def cutoff(plan: Candidate[AnyProblem] | None, gap: float) -> float:
    """The bound that would prove a plan to be within `gap`."""
    return np.inf if plan is None else plan.cost - gap * abs(plan.cost)


def first_softness(rows: int, cap_count: int) -> float:
    """Wide enough that each cap has a good many rows blended."""
    return float(np.clip(200 * cap_count / max(rows, 1), 3e-3, 0.1))


def settle(
    problem: AnyProblem,
    caps: Caps,
    start: np.ndarray,
    gap: float,
    plan: Candidate[AnyProblem] | None = None,
    rounds: int = 8,
    on_trust: bool = False,
) -> Settled[AnyProblem]:
    """Solve with less and less blending, rounding each answer, until the best plan is proven within `gap`."""
    cap_count = len(caps.values)
    softness = first_softness(problem.rows, cap_count) if cap_count and problem.can_jump else 0.0
    window = max(60 * cap_count / max(problem.rows, 1), 2e-4)
    share = max(700 * cap_count, 20_000) / max(problem.rows, 1)
    bound, multipliers, moves, spread = -np.inf, start, None, 8.0
    for _ in range(rounds):
        last_gap = np.inf if plan is None else plan.cost - bound
        ascent = ascend(
            problem,
            caps,
            multipliers,
            softness=softness,
            precision=gap / 8,
            radius=spread,
            cutoff=cutoff(plan, gap),
            most_sweeps=120 if softness else 300,
            on_trust=on_trust,
        )
        bound, multipliers = max(bound, ascent.bound), ascent.point.multipliers
        if ascent.feasible:
            plan = cheaper(Candidate(problem, ascent.feasible.multipliers, _NO_ROWS, ascent.feasible.cost), plan)
        if ascent.is_exact:
            return Settled(plan, bound, ascent.point, None)
        if bound >= cutoff(plan, gap):
            break
        point, moves = problem.moves(multipliers, max(window, softness), share)
        switched, cost, fits = _round(point, moves, caps)
        moves = moves._replace(distance=moves.distance / (softness or 1.0))
        if fits:
            plan = cheaper(plan, Candidate(problem, multipliers, switched, cost))
        if bound < cutoff(plan, gap) and problem.can_slide:
            pinned = problem.pinned(multipliers, switched, max(window, softness))
            plan = cheaper(plan, _slide(pinned, caps, multipliers, cutoff(plan, 0.0)))
        # What is left of the gap belongs to the problem once blending costs much less than it.
        left = np.inf if plan is None else plan.cost - bound
        if bound >= cutoff(plan, gap) or (left > 0.7 * last_gap and ascent.point.softening < 0.05 * left):
            break
        softness, spread, share = softness / 12, 2 * softness or spread, 4 * share
    return Settled(plan, bound, ascent.point, moves)


def _round(point: Sweep, moves: Moves, caps: Caps) -> tuple[np.ndarray, float, bool]:
    """Switch rows, nearest their jump first, under a rising penalty for passing a cap."""
    # Sorting on the leading bits is a radix sort, and still orders distances to within a tenth.
    order = np.argsort((moves.distance.view(np.int64) >> 48).astype(np.int16), kind="stable")
    extra_cost, changes, cap_count = (own.take(order, axis=0) for own in (moves.extra_cost, moves.changes, moves.caps))
    room, taken = caps.values + caps.allowance - point.usage, np.zeros(len(order), np.int8)
    prices = point.multipliers + 1e-4 * natural_scale(point, caps)
    for penalty in _PENALTIES:
        toggled = _TOGGLE(extra_cost, changes, cap_count, *changes.shape, penalty * prices, room, taken)
        if not toggled and room.min() >= 0:
            break
    chosen = taken.astype(bool)
    return np.sort(moves.row[order][chosen]), point.cost + float(extra_cost[chosen].sum()), bool(room.min() >= 0)


def _slide(pinned: AnyProblem, caps: Caps, start: np.ndarray, to_beat: float) -> Candidate[AnyProblem] | None:
    """Hand the room that rounding left, or took, to the continuous decisions."""
    try:
        point = ascend(pinned, caps, start, cutoff=to_beat, most_sweeps=25).feasible
    except Unreachable:
        return None
    return Candidate(pinned, point.multipliers, _NO_ROWS, point.cost) if point else None
