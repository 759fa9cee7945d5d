"""Local search, for small groups that many shared caps cross. No price suits such a cap, since it too has few rows.

Each row may move to a policy near its own. A broken cap's penalty rises until some row repairs it, perhaps by breaking
another, and the penalties fall again whenever every cap holds (the breakout method).
"""

from typing import NamedTuple

import numpy as np

from . import tolerances
from .groups import Gathered, Setting, Solved
from .problem import NO_ROWS, Answers
from .rounding import TOGGLE


class Improved(NamedTuple):
    cost: float
    policy: np.ndarray


def improve(gathered: Gathered, setting: Setting, solved: Solved) -> Improved | None:
    """Return the best plan found near the groups' own, in the order of `gathered`, or None if none meets every cap."""
    current = Answers(solved.cost, solved.cost, solved.usage, solved.policy)
    caps = solved.caps
    prices = setting.multipliers + tolerances.LEAST_PENALTY * setting.scales
    penalties = prices.copy()
    best = None
    for tried in range(tolerances.MOST_NEIGHBOURHOODS):
        if best and tried >= tolerances.NEIGHBOURHOODS:
            break
        owners, near = _neighbours(gathered, current.policy, setting.multipliers[caps])
        extra_cost = near.cost - current.cost[owners]
        changes = (near.usage - current.usage[owners]).ravel()
        moves = extra_cost, owners, np.arange(len(owners) + 1) * caps.shape[1], changes, caps[owners].ravel()
        room = setting.caps.outermost - np.bincount(caps.ravel(), current.usage.ravel(), len(prices))
        taken = np.full(len(caps), -1)
        kept = None
        for _ in range(int(np.clip(tolerances.LOCAL_WORK // (len(changes) + 1), *tolerances.LOCAL_PASSES))):
            TOGGLE(*moves, len(owners), penalties, room, taken)
            if room.min() < 0:
                penalties = np.where(room < 0, tolerances.BREAKOUT * penalties, penalties)
                penalties = np.maximum(
                    penalties / max((penalties / prices).max() / tolerances.HIGHEST_PENALTY, 1), prices
                )
                continue
            cost = float(current.cost.sum() + extra_cost[taken[taken >= 0]].sum())
            if best is None or cost < best.cost:
                kept = taken.copy()
                best = Improved(cost, _after(current, near, kept).policy)
            penalties = np.maximum(penalties / tolerances.BREAKOUT**2, prices)
        current = _after(current, near, taken if kept is None else kept)
    return best


def _after(current: Answers, near: Answers, taken: np.ndarray) -> Answers:
    moved = Answers(*(table.copy() for table in current))
    for table, values in zip(moved, near, strict=True):
        table[taken >= 0] = values[taken[taken >= 0]]
    return moved


def _neighbours(gathered: Gathered, policy: np.ndarray, multipliers: np.ndarray) -> tuple[np.ndarray, Answers]:
    """Policies that shift one decision and have the other at its best, and whose each is. Cheap shifts come first."""
    low, high, step = (table[gathered.places] for table in gathered.rows.ranges())
    owners = [NO_ROWS]
    found = [Answers(np.zeros(0), np.zeros(0), multipliers[:0], policy[:0])]
    for steps, share in tolerances.SHIFTS:
        with np.errstate(invalid="ignore"):
            whole = step * np.maximum(np.round(share * np.abs(policy) / np.where(step > 0, step, 1)), steps)
        shift = np.where(step > 0, whole, share * np.maximum(np.abs(policy), step == 0))
        for decision in range(policy.shape[1]):
            for sign in (-1, 1):
                with np.errstate(invalid="ignore"):
                    target = np.clip(policy + sign * shift, low, high)[:, decision]
                rows = np.flatnonzero(np.isfinite(target) & (target != policy[:, decision]))
                if len(rows):
                    box_low = low[rows]
                    box_high = high[rows]
                    box_low[:, decision] = box_high[:, decision] = target[rows]
                    owners.append(rows)
                    found.append(gathered.rows.answer(gathered.places[rows], box_low, box_high, multipliers[rows]))
    near = Answers(*map(np.concatenate, zip(*found, strict=True)))
    is_legal = near.cost < np.inf
    return np.concatenate(owners)[is_legal], Answers(*(table[is_legal] for table in near))
