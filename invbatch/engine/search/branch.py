"""Branch and bound on the rows that jump. With few items to a cap, one jump is too large to round away."""

import heapq
import itertools
from typing import Any

import numpy as np

from .infeasible import Unreachable
from .problem import Caps, Moves, dot
from .settle import AnyProblem, Settled, cutoff, settle

FEW_ROWS, MOST_ROWS = 200, 20_000
_HANDFUL = 12
EXACT, _PROMISED = 5e-7, 5e-4


def branch(problem: AnyProblem, caps: Caps, root: Settled[AnyProblem]) -> Settled[AnyProblem]:
    """Best bound first. The bound comes back infinite if it is proven that there is no plan."""
    plan, ticket, unsplit = root.plan, itertools.count(), np.inf
    queue: list[tuple[float, int, Any, Settled[AnyProblem]]] = [(root.bound, next(ticket), problem, root)]
    exact_nodes = 40 if problem.rows <= _HANDFUL else 0
    for visited in range(max(exact_nodes, 8, min(1000, 30_000 // problem.rows**2))):
        gap = EXACT if visited < exact_nodes else _PROMISED
        if not queue or queue[0][0] >= cutoff(plan, gap):
            break
        bound, _, node, settled = heapq.heappop(queue)
        moves = _candidates(node, caps, settled, has_plan=plan is not None)
        if moves is None:
            unsplit = min(unsplit, bound)
            continue
        for child in _children(node, *moves):
            try:
                found = settle(child, caps, settled.point.multipliers, gap, plan, rounds=2)
            except Unreachable:
                continue
            plan = found.plan
            heapq.heappush(queue, (max(bound, found.bound), next(ticket), child, found))
    return Settled(plan, min(unsplit, queue[0][0] if queue else np.inf), root.point, None)


def _candidates(node: AnyProblem, caps: Caps, settled: Settled[AnyProblem], has_plan: bool) -> tuple[Moves, int] | None:
    """Some moves, and which of them holds the bound back the most."""
    point, moves = settled.point, settled.moves
    if moves is None:
        return None
    excess = point.usage - caps.values
    # Until there is a plan, what matters is a jump that is large for its cap, however cheap the cap.
    floor = (1e-9 if has_plan else 1e-2) * abs(point.cost) / np.where(caps.values == 0, 1.0, np.abs(caps.values))
    blended = np.maximum(1 - moves.distance, 0.0) + 1e-3 / (1 + moves.distance) ** 4
    stakes = np.abs(moves.changes * (point.multipliers + floor)[moves.caps]).sum(axis=1) * blended
    if dot(point.multipliers, np.abs(excess)) > 0.1 * stakes.max(initial=0.0):
        # The search stopped at a jump that no rival explains. Look at both sides of it.
        shift = 2e-3 * np.sign(excess) * point.multipliers
        across = node.differences(point.multipliers - shift, point.multipliers + shift)
        if len(across.row):
            return across, int(np.argmax(np.abs(across.extra_cost)))
    return (moves, int(np.argmax(stakes))) if len(stakes) else None


def _children(node: AnyProblem, moves: Moves, chosen: int) -> list[AnyProblem]:
    row, on_quantity = int(moves.row[chosen]), bool(moves.on_quantity[chosen])
    return [
        node.restricted(row, on_quantity, -np.inf, float(moves.below[chosen])),
        node.restricted(row, on_quantity, float(moves.above[chosen]), np.inf),
    ]
