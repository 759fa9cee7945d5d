"""Choose which moves to make, so that every cap holds and little room is left."""

from .lanes import Floats, Integers, Pointer, compiled, entry_point

NO_MOVE = -1


@entry_point
def toggle_moves(
    extra_costs: Floats,
    owners: Integers,
    ends: Integers,
    changes: Floats,
    caps: Integers,
    moves: int,
    penalties: Floats,
    room: Floats,
    taken: Integers,
) -> int:
    """Make or undo, in order, each move that lowers cost + sum(penalty x overshoot). Returns how many.

    A move's `changes` to its `caps` run from `ends[move]` to `ends[move + 1]`. Each owner, a row or a group, makes at
    most one of its moves, and `taken` says which.
    """
    toggled = 0
    for move in range(moves):
        old = taken[owners[move]]
        new = NO_MOVE if old == move else move
        effect = _shift(extra_costs, ends, changes, caps, penalties, room, old, new)
        if effect < 0.0:
            taken[owners[move]] = new
            toggled += 1
        else:
            _shift(extra_costs, ends, changes, caps, penalties, room, new, old)
    return toggled


@compiled
def _shift(
    extra_costs: Pointer,
    ends: Pointer,
    changes: Pointer,
    caps: Pointer,
    penalties: Pointer,
    room: Pointer,
    old: int,
    new: int,
) -> float:
    """Undo one move and make another. Returns what that adds to the penalised cost."""
    effect = 0.0
    for move, sign in ((old, -1.0), (new, 1.0)):
        if move != NO_MOVE:
            effect += sign * extra_costs[move]
            for index in range(ends[move], ends[move + 1]):
                before = room[caps[index]]
                room[caps[index]] = before - sign * changes[index]
                effect += penalties[caps[index]] * (max(-room[caps[index]], 0.0) - max(-before, 0.0))
    return effect
