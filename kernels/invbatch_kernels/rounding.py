"""Choose which rows take their rival policy, so that every limit holds and little room is left."""

from .lanes import Pointer, compiled


@compiled
def toggle_moves(
    extra_costs: Pointer,
    changes: Pointer,
    caps: Pointer,
    moves: int,
    limits: int,
    penalties: Pointer,
    room: Pointer,
    taken: Pointer,
) -> int:
    """Take or undo, in order, each move that lowers cost + sum(penalty x overshoot). Returns how many.

    `changes` and `caps` have a row per move: its effect on each limit, and which of the caps that falls on.
    """
    toggled = 0
    for move in range(moves):
        sign = -1.0 if taken[move] else 1.0
        effect = sign * extra_costs[move]
        for index in range(move * limits, (move + 1) * limits):
            before = room[caps[index]]
            effect += penalties[caps[index]] * (max(sign * changes[index] - before, 0.0) - max(-before, 0.0))
        if effect < 0.0:
            for index in range(move * limits, (move + 1) * limits):
                room[caps[index]] -= sign * changes[index]
            taken[move] = 1 - taken[move]
            toggled += 1
    return toggled
