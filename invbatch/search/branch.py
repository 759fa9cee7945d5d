"""Branch and bound on the rows that jump. With few items to a cap, one jump is too large to round away."""

import heapq
import itertools
from typing import Any

import numpy as np

from .infeasible import Unreachable
from .problem import Caps, Moves
from .settle import AnyProblem, Settled, cutoff, settle

MOST_ROWS = 200
_EXACT, _PROMISED = 5e-7, 5e-4
_NODES_FOR_EXACT = 40


def branch(problem: AnyProblem, caps: Caps, root: Settled[AnyProblem]) -> Settled[AnyProblem]:
    """Best bound first. The bound comes back infinite if it is proven that there is no plan."""
    plan, ticket, unsplit = root.plan, itertools.count(), np.inf
    queue: list[tuple[float, int, Any, Settled[AnyProblem]]] = [(root.bound, next(ticket), problem, root)]
    for visited in range(max(_NODES_FOR_EXACT, min(2000, 200_000 // problem.rows**2))):
        if not queue or queue[0][0] >= cutoff(plan, _EXACT if visited < _NODES_FOR_EXACT else _PROMISED):
            break
        bound, _, node, settled = heapq.heappop(queue)
        if settled.moves is None or not len(settled.moves.row):
            unsplit = min(unsplit, bound)
            continue
        for child in _children(node, settled.moves, settled.multipliers):
            try:
                found = settle(child, caps, settled.multipliers, _EXACT, plan, rounds=2)
            except Unreachable:
                continue
            plan = found.plan
            heapq.heappush(queue, (max(bound, found.bound), next(ticket), child, found))
    return Settled(plan, min(unsplit, queue[0][0] if queue else np.inf), root.multipliers, None)


def _children(node: AnyProblem, moves: Moves, multipliers: np.ndarray) -> list[AnyProblem]:
    """Split the largest of the jumps that are about as near as the nearest."""
    sizes = np.abs(moves.changes * multipliers[moves.cells]).sum(axis=1)
    chosen = int(np.argmax(np.where(moves.distance <= moves.distance.min() + 5e-3, sizes, -1.0)))
    row, on_quantity = int(moves.row[chosen]), bool(moves.on_quantity[chosen])
    return [
        node.restricted(row, on_quantity, -np.inf, float(moves.below[chosen])),
        node.restricted(row, on_quantity, float(moves.above[chosen]), np.inf),
    ]
