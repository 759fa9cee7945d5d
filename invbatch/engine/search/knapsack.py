"""Drive the knapsack kernel: hand it a batch of small problems, and answer its subproblems until it has solved them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from invbatch_kernels.knapsack import layout
from invbatch_kernels.native import Kernel, address

from .problem import Answers

_RUN_ROUND = Kernel("knapsack:run_round")
_SUBPROBLEMS_PER_MEMBER = 8  # Room for a usual round. A knapsack that finds none left waits for the next.

Answerer = Callable[[np.ndarray, np.ndarray, np.ndarray, np.ndarray], Answers]


class Members(NamedTuple):
    """A row per member, knapsack after knapsack."""

    cap: np.ndarray  # Per limit: which of its knapsack's caps it uses, or -1 if the limit has a fixed price.
    price: np.ndarray
    step: np.ndarray  # Per decision: its whole step, 0 if it is continuous, or `layout.CONVEX`.
    low: np.ndarray
    high: np.ndarray


class Knapsacks(NamedTuple):
    first_members: np.ndarray  # And one past the last.
    members: Members
    caps: np.ndarray  # From here on, a row per knapsack and a column per cap.
    scales: np.ndarray
    multipliers: np.ndarray  # Where to start.


class Packed(NamedTuple):
    """Bounds include the fixed prices, and the plans' costs do not."""

    status: np.ndarray
    bound: np.ndarray
    first_bound: np.ndarray  # At the multipliers that it started from.
    multipliers: np.ndarray
    cost: np.ndarray  # From here on, per member.
    usage: np.ndarray
    policy: np.ndarray


def pack(batch: Knapsacks, answer: Answerer, gap: float, effort: int) -> Packed:
    """Solve each knapsack to within `gap`, which widens once it has asked `effort` subproblems for each member."""
    count, cap_count = batch.caps.shape
    members, limits = batch.members.cap.shape
    decisions = batch.members.step.shape[1]
    largest = int(np.diff(batch.first_members).max())
    room = layout.request_room(largest) + _SUBPROBLEMS_PER_MEMBER * members
    shape = np.array([count, cap_count, limits, decisions, largest, room, effort], np.int64)
    multipliers = batch.multipliers.copy()
    about = np.empty((room, 3), np.int64)
    subproblems = [np.empty((room, width)) for width in (decisions, decisions, limits)]
    answers = Answers(np.empty(room), np.empty(room), np.empty((room, limits)), np.empty((room, decisions)))
    plans = [np.zeros((members, *width)) for width in ((), (limits,), (decisions,))]
    given = [batch.first_members, *batch.members, batch.caps, batch.scales, multipliers]
    arrays = [*map(np.ascontiguousarray, given), about, *subproblems, *answers, *plans]
    addresses = np.array([*map(address, arrays), 0], np.int64)
    starts = np.zeros(count + 1, np.int64)

    _RUN_ROUND(shape, addresses, starts, gap)
    memory = np.empty(starts[-1])
    addresses[layout.MEMORY] = address(memory)
    memory[starts[:-1] + layout.STATUS] = layout.NEW
    while asked := _RUN_ROUND(shape, addresses, starts, gap):
        found = answer(about[:asked, 0], *(column[:asked] for column in subproblems))
        for target, values in zip(answers, found, strict=True):
            target[:asked] = values
    status, bound, first_bound = (
        memory[starts[:-1] + field] for field in (layout.STATUS, layout.BOUND, layout.FIRST_BOUND)
    )
    return Packed(status, bound, first_bound, arrays[layout.MULTIPLIERS], *plans)
