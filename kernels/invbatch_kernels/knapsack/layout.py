"""What the driver and the knapsack kernel both need to know. It imports no Numba."""

from ..layout import WIDTH

PROBES = 2 * WIDTH  # One at no prices, one for each cap at a price that only it matters at, and the rest as needed.
MOST_CAPS = 12  # Leaves enough of those to follow the multipliers.

# A step of 0 marks a continuous decision. This marks one in which the cost is convex, so that it is never split.
CONVEX = -1.0

# The shape of a batch.
KNAPSACKS, CAPS, LIMITS, DECISIONS, LARGEST, REQUEST_ROOM, EFFORT = range(7)

# Where each array's address stands: the knapsacks, then the subproblems and their answers, then the plans.
FIRST_MEMBERS, MEMBER_CAPS, PRICES, STEPS, LOW, HIGH, CAP_VALUES, SCALES, MULTIPLIERS = range(9)
ABOUT, ASKED_LOW, ASKED_HIGH, ASKED_MULTIPLIERS = range(9, 13)
ANSWERED_BOUND, ANSWERED_COST, ANSWERED_USAGE, ANSWERED_POLICY = range(13, 17)
PLAN_COST, PLAN_USAGE, PLAN_POLICY, MEMORY = range(17, 21)

# The figures of one knapsack, which stand at the start of its memory. The driver reads the first three.
STATUS, BOUND, FIRST_BOUND, COST, FIGURES = range(5)
NEW, OPEN, SOLVED, INFEASIBLE, GIVEN_UP = range(5)
HEADER = 24
SUBPROBLEMS_PER_BOX = 5
# Most members are never split, and the few that are may be split often.
_BOXES_PER_MEMBER = 5
_SPARE_BOXES = 250


def box_room(members: int) -> int:
    """Return the most boxes that a knapsack of so many members may have."""
    return _BOXES_PER_MEMBER * members + _SPARE_BOXES


def point_room(members: int) -> int:
    """Return the most points that a knapsack of so many members may have."""
    return 40 * members + 1600


def request_room(members: int) -> int:
    """Return the most that one round can ask: a few probes of every box, and a mixture for each member."""
    return SUBPROBLEMS_PER_BOX * (_BOXES_PER_MEMBER * members + _SPARE_BOXES)
