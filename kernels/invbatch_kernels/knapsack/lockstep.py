"""The entry point: take every knapsack of a batch one round further."""

from ..grid import Grid
from ..lanes import Integers, Pointer, advanced, compiled, entry_point, floats_at, integers_at
from . import layout, state
from .combinations import lay_out_options
from .mixture import lay_out_mixture
from .rounds import advance, begin
from .state import Knapsack, Members, lay_out
from .subproblems import Subproblems, take_answers

_request_room = compiled(layout.request_room)


@compiled
def _floats(addresses: Pointer, name: int, first: int, columns: int) -> Grid:
    return Grid(advanced(floats_at(addresses[name]), first * columns), columns)


@compiled
def _integers(addresses: Pointer, name: int, first: int, columns: int) -> Grid:
    return Grid(integers_at(advanced(floats_at(addresses[name]), first * columns)), columns)


@compiled
def _knapsack(shape: Pointer, addresses: Pointer, index: int, start: int) -> tuple[Knapsack, int]:
    first_members = integers_at(floats_at(addresses[layout.FIRST_MEMBERS]))
    first = first_members[index]
    size = first_members[index + 1] - first_members[index]
    members = Members(
        _integers(addresses, layout.MEMBER_CAPS, first, shape[layout.LIMITS]),
        _floats(addresses, layout.PRICES, first, shape[layout.LIMITS]),
        _floats(addresses, layout.STEPS, first, shape[layout.DECISIONS]),
    )
    caps = advanced(floats_at(addresses[layout.CAP_VALUES]), index * shape[layout.CAPS])
    scales = advanced(floats_at(addresses[layout.SCALES]), index * shape[layout.CAPS])
    return lay_out(advanced(floats_at(addresses[layout.MEMORY]), start), size, shape, members, caps, scales)


@entry_point
def run_round(shape: Integers, addresses: Integers, starts: Integers, tolerance: float) -> int:
    """Advance every knapsack by a round, and return how many subproblems await answers: 0 once all have ended.

    Until there is any memory, it only fills `starts`: where in it each knapsack begins, and how much is needed.
    """
    count = shape[layout.KNAPSACKS]
    room = shape[layout.REQUEST_ROOM]
    largest = shape[layout.LARGEST]
    limits = shape[layout.LIMITS]
    decisions = shape[layout.DECISIONS]
    memory = floats_at(addresses[layout.MEMORY])
    options, options_end = lay_out_options(memory, largest, state.point_room(largest))
    mixture, mixture_end = lay_out_mixture(advanced(memory, options_end), largest)
    subproblems = Subproblems(
        about=_integers(addresses, layout.ABOUT, 0, 3),
        low=_floats(addresses, layout.ASKED_LOW, 0, decisions),
        high=_floats(addresses, layout.ASKED_HIGH, 0, decisions),
        multipliers=_floats(addresses, layout.ASKED_MULTIPLIERS, 0, limits),
        bound=floats_at(addresses[layout.ANSWERED_BOUND]),
        cost=floats_at(addresses[layout.ANSWERED_COST]),
        usage=_floats(addresses, layout.ANSWERED_USAGE, 0, limits),
        policy=_floats(addresses, layout.ANSWERED_POLICY, 0, decisions),
    )
    first_members = integers_at(floats_at(addresses[layout.FIRST_MEMBERS]))
    low = _floats(addresses, layout.LOW, 0, decisions)
    high = _floats(addresses, layout.HIGH, 0, decisions)
    asked = 0
    starts[0] = options_end + mixture_end
    # All the answers are read before any subproblem is written over them.
    for is_asking in range(2):
        for index in range(count):
            knapsack, size = _knapsack(shape, addresses, index, starts[index])
            starts[index + 1] = starts[index] + size
            if addresses[layout.MEMORY] == 0 or knapsack.header[layout.STATUS] > layout.OPEN:
                continue
            if not is_asking:
                if knapsack.header[layout.STATUS] == layout.OPEN:
                    take_answers(knapsack, subproblems)
            elif asked + _request_room(knapsack.size) <= room:
                multipliers = advanced(floats_at(addresses[layout.MULTIPLIERS]), index * knapsack.cap_count)
                knapsack.header[state.FIRST_REQUEST] = asked
                first = first_members[index]
                if knapsack.header[layout.STATUS] == layout.NEW:
                    begin(knapsack, subproblems, first, low, high, multipliers)
                while knapsack.header[layout.STATUS] == layout.OPEN and not knapsack.header[state.REQUESTS]:
                    advance(
                        knapsack, options, mixture, subproblems, first, multipliers, tolerance, shape[layout.EFFORT]
                    )
                if knapsack.header[layout.STATUS] == layout.SOLVED:
                    _write_plan(knapsack, addresses, first)
                asked += int(knapsack.header[state.REQUESTS])
    return asked


@compiled
def _write_plan(knapsack: Knapsack, addresses: Pointer, first: int) -> None:
    cost = floats_at(addresses[layout.PLAN_COST])
    usage = _floats(addresses, layout.PLAN_USAGE, first, knapsack.limits)
    policy = _floats(addresses, layout.PLAN_POLICY, first, knapsack.decisions)
    for member in range(knapsack.size):
        point = knapsack.plan[member]
        cost[first + member] = knapsack.cost[point]
        for limit in range(knapsack.limits):
            usage[member, limit] = knapsack.usage[point, limit]
        for decision in range(knapsack.decisions):
            policy[member, decision] = knapsack.policy[point, decision]
