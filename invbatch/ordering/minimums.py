"""Each group orders at least its minimum, or nothing: top it up with what is cheapest to buy early, or hold it back.

Under caps, a group's *core* is the cheapest part of its order that makes its minimum. Cores are set aside first, and
the rest of the room is rationed again.
"""

from typing import NamedTuple

import numpy as np

from invbatch_kernels.native import Kernel

from ..engine.search.problem import NO_ROWS
from ..system.threads import ThreadPool
from .rationing import Rationed, fill, ration, room_left
from .steps import Steps

_LIFT = Kernel("tonight:lift")


class Shaped(NamedTuple):
    orders: np.ndarray
    multipliers: np.ndarray
    is_held: np.ndarray
    out_of_reach: np.ndarray  # The groups that no top-up could bring to their minimum.
    crowded_out: np.ndarray  # Those that would have been topped up, but for the caps.


def keep_minimums(steps: Steps, cut: Rationed, thread_pool: ThreadPool) -> Shaped:
    """Return orders in which each group makes its minimum or orders nothing. `cut` keeps the caps."""
    wanted = steps.needs.wanted
    none = np.zeros(steps.count)
    if not _is_short(steps, cut.orders).any():
        return Shaped(*cut, none > 0, NO_ROWS, NO_ROWS)
    lifter = _Lifter(steps)
    has_minimum = steps.caps.minimums > 0
    free = lifter.weigh(wanted, np.zeros(len(has_minimum)))
    if np.isinf(steps.caps.caps).all():
        cores, is_out = lifter.admit(wanted, free.is_out, free)
        orders = np.where(is_out, 0.0, cores)
        multipliers = cut.multipliers
    else:
        priced = lifter.weigh(cut.orders, cut.multipliers)
        cores, is_out = lifter.admit(none, priced.is_out | free.is_out, priced)
        orders, multipliers = ration(
            steps, cores, np.where(is_out, 0.0, np.maximum(cores, wanted)), thread_pool, cut.multipliers
        )
        # The prices that shut a group out were those of a fuller order.
        cores, is_out = lifter.admit(orders, free.is_out, priced)
        orders = fill(
            steps,
            cores,
            np.where(is_out, cores, np.maximum(cores, wanted)),
            np.maximum(multipliers, cut.multipliers) + 1e-100,
        )
    while (is_short := _is_short(steps, orders)).any():  # One limit's top-up can take another's past a price break.
        orders = np.where(lifter.rows_in(is_short), 0.0, orders)
    is_emptied = has_minimum & (steps.by_cap(cut.orders) > 0) & (steps.by_cap(orders) == 0)
    is_held = (wanted > 0) & lifter.rows_in(is_emptied)
    is_crowded_out = is_emptied & (steps.by_cap(wanted * ~free.is_out) > 0)
    return Shaped(orders, multipliers, is_held, np.flatnonzero(free.is_out_of_reach), np.flatnonzero(is_crowded_out))


def _is_short(steps: Steps, orders: np.ndarray) -> np.ndarray:
    return (room_left(steps, orders)[1] < 0) & (steps.by_cap(orders) > 0)


class _Weighing(NamedTuple):
    """What making each minimum would gain, at some prices of the caps."""

    multipliers: np.ndarray
    merit: np.ndarray  # By group: its gain for the room that it takes.
    is_out_of_reach: np.ndarray
    is_out: np.ndarray  # By row: some group of its is better held, or orders nothing.


class _Lifter:
    def __init__(self, steps: Steps) -> None:
        self.steps = steps
        caps = steps.needs.caps
        count = len(steps.caps.limit)
        self.has_minimum = steps.caps.minimums > 0
        self.members = {
            limit: np.argsort(caps[:, limit], kind="stable")
            for limit in np.unique(steps.caps.limit[self.has_minimum]).tolist()
        }
        self.firsts = {
            limit: np.append(0, np.cumsum(np.bincount(caps[:, limit], minlength=count))) for limit in self.members
        }

    def rows_in(self, groups: np.ndarray) -> np.ndarray:
        return groups[self.steps.needs.caps].any(axis=1)

    def lift(
        self,
        limit: int,
        groups: np.ndarray,
        orders: np.ndarray,
        high: np.ndarray,
        multipliers: np.ndarray,
        is_capped: bool,
    ) -> np.ndarray:
        left, above = room_left(self.steps, orders)
        lifted = orders.copy()
        tables = self.firsts[limit], self.members[limit], high, multipliers, left if is_capped else left + np.inf, above
        _LIFT(self.steps.about, limit, groups, len(groups), *tables, np.empty(3 * len(orders)), orders, lifted)
        return lifted

    def weigh(self, orders: np.ndarray, multipliers: np.ndarray) -> _Weighing:
        """Holding a group back risks a review's shortage. It puts off the top-up, and frees room.

        A group whose policies allow for the minimum waits until it risks more than they planned. Any other waits only
        if its minimum is not worth reaching, and otherwise its policies' figures would not hold.
        """
        steps = self.steps
        needs = self.steps.needs
        is_short = _is_short(self.steps, orders)
        gain = np.zeros(len(is_short))
        charge = np.zeros(len(is_short))
        is_out_of_reach = np.zeros(len(is_short), bool)
        without = steps.standing(np.zeros(steps.count)).cost
        for limit in self.members:
            of_limit = steps.caps.limit == limit
            lifted = self.lift(
                limit, np.flatnonzero(is_short & of_limit), orders, needs.most, multipliers, is_capped=False
            )
            standing = steps.standing(lifted)
            charges = (standing.usage * multipliers[needs.caps]).sum(axis=1)
            early = np.maximum(lifted - needs.wanted, 0.0) * needs.holding * needs.wait
            gain += of_limit * steps.by_cap(without - standing.cost - early - charges)
            charge += of_limit * steps.by_cap(charges + early)
            is_out_of_reach |= of_limit & _is_short(steps, lifted)
        knows_its_cost = steps.by_cap(1.0 * ((needs.wanted > 0) & (needs.value == 0))) == 0
        has_cycle = steps.by_cap(1.0 * ((needs.wanted > 0) & np.isnan(needs.risk))) == 0
        may_wait = has_cycle & (steps.by_cap(np.nan_to_num(needs.risk)) < 0)
        may_wait |= steps.caps.is_not_worth_reaching & knows_its_cost & (gain < 0)
        is_idle = self.has_minimum & (steps.by_cap(orders) == 0)
        is_out = self.rows_in(is_idle | is_out_of_reach | (is_short & may_wait))
        return _Weighing(multipliers, gain / (charge + 1e-300 * (1 + np.abs(gain))), is_out_of_reach, is_out)

    def admit(self, orders: np.ndarray, is_out: np.ndarray, weighing: _Weighing) -> tuple[np.ndarray, np.ndarray]:
        """Lift the groups within the caps, the worthiest first. Returns the orders, and the rows that are then out."""
        steps = self.steps
        needs = self.steps.needs
        ranked = np.argsort(-weighing.merit, kind="stable")
        while True:
            is_in = self.has_minimum & (steps.by_cap(np.where(is_out, 0.0, needs.wanted)) > 0)
            is_out = is_out | self.rows_in(self.has_minimum & ~is_in)
            lifted = np.where(is_out, 0.0, orders)
            high = np.where(is_out, 0.0, needs.most)
            for limit in self.members:
                groups = ranked[(is_in & (steps.caps.limit == limit))[ranked]]
                lifted = self.lift(limit, groups, lifted, high, weighing.multipliers, is_capped=True)
            failed = is_in & (room_left(steps, lifted)[1] < 0)
            if not failed.any() or len(self.members) == 1:
                return lifted, is_out | self.rows_in(failed)
            is_out = is_out | self.rows_in(failed)
