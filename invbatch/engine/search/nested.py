"""A few small groups that share a few caps: one knapsack whose members are the groups, each a knapsack itself.

Prices alone leave a gap here, since one group's jump is large beside a shared cap.
"""

from typing import NamedTuple

import numpy as np

from invbatch_kernels.knapsack import layout

from . import tolerances
from .groups import Gathered, Setting, members_of, pack_rows
from .knapsack import Knapsacks, Members, pack
from .problem import Answers


class Nested(NamedTuple):
    status: int
    bound: float
    cost: float
    row: np.ndarray
    policy: np.ndarray


def solve_nested(gathered: Gathered, setting: Setting) -> Nested:
    """Solve a few gathered groups and their shared caps as one knapsack, and return its plan and bound."""
    shared = setting.division.shared
    members = members_of(gathered, setting)
    sizes = np.diff(gathered.first_rows)
    # A group's decisions are those of its rows, padded to the largest group's.
    is_row = np.arange(sizes.max()) < sizes[:, None]
    member_at = np.where(is_row, gathered.first_rows[:-1, None] + np.arange(sizes.max()), 0)
    # Each row's cap under each limit, as a column of `shared`; one past them for a cap of its own group.
    column_of = np.full(len(setting.multipliers), len(shared))
    column_of[shared] = np.arange(len(shared))
    columns = column_of[gathered.rows.caps[gathered.places]]
    inner = setting._replace(gap=setting.gap * tolerances.INNER_GAP)

    def answer(groups: np.ndarray, low: np.ndarray, high: np.ndarray, multipliers: np.ndarray) -> Answers:
        is_asked = is_row[groups]
        subproblem = np.nonzero(is_asked)[0]
        asked = member_at[groups][is_asked]
        prices = np.pad(multipliers, [(0, 0), (0, 1)])[subproblem[:, None], columns[asked]]
        bounds = (table.reshape(*is_asked.shape, -1)[is_asked] for table in (low, high))
        copies = Members(members.cap[asked], prices, members.step[asked], *bounds)
        first_members = np.append(0, np.cumsum(sizes[groups]))
        local = setting.division.local[gathered.groups[groups]]
        packed = pack_rows(gathered.rows, gathered.places[asked], first_members, copies, local, inner)
        usage = np.zeros((len(groups), len(shared) + 1))
        policy = np.zeros((*is_asked.shape, members.step.shape[1]))
        np.add.at(usage, (subproblem[:, None], columns[asked]), packed.usage)
        policy[is_asked] = packed.policy
        cost = np.where(packed.status == layout.SOLVED, np.bincount(subproblem, packed.cost), np.inf)
        bound = np.where(packed.status == layout.INFEASIBLE, np.inf, packed.bound)
        return Answers(bound, cost, usage[:, :-1], policy.reshape(len(groups), -1))

    ranges = (
        (np.where(is_row[..., None], table[member_at], 0.0)).reshape(len(sizes), -1)
        for table in (members.step, members.low, members.high)
    )
    every_cap = np.tile(np.arange(len(shared)), (len(sizes), 1))
    outer = Members(every_cap, np.zeros(every_cap.shape), *ranges)
    figures = (values[None, shared] for values in (setting.caps.outermost, setting.scales, setting.multipliers))
    packed = pack(Knapsacks(np.array([0, len(sizes)]), outer, *figures), answer, setting.gap, tolerances.GROUP_EFFORT)
    policy = packed.policy.reshape(*is_row.shape, -1)[is_row]
    return Nested(packed.status[0], packed.bound[0], packed.cost.sum(), gathered.rows.row[gathered.places], policy)
