"""Where the kernels for sources find things. Nothing here imports Numba.

Time is counted in *ticks*: the shortest time between orders in a family.
"""

WEEK = 7
# A case is a source with one distribution of its lead time. `BY_WEEKDAY` begins a running sum, from 0 to 7, of the
# orders that it gets on each weekday. `ORDER_DAYS` has a bit for each of its own, or is 0 if weekdays do not matter.
RATE, OWN_RATE, OWN_VARIANCE, UNIT, LOWEST, STEP, POINTS, REVIEW, ORDER_DAYS, BY_WEEKDAY = range(10)
CASE = BY_WEEKDAY + WEEK + 1
MOST_POINTS = 64  # Of the grid of times on which a case's backlog is tabulated.

# What a policy comes to. The waits are those of a unit that is ordered from the source.
HELD, PEAK, OWN_SHORT, OWN_OWED, AT_ONCE, WAIT, WAIT_SQUARED, FIGURES = range(8)
