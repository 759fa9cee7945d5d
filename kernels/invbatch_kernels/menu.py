"""The fields of one policy on a row's menu. Nothing here imports Numba."""

# `COST_BELOW` is what a source's waits add to the priced cost of the rows that it supplies. A lot of 0 is no policy.
LOT, POINT, HELD, PEAK, ORDERS, SAFETY, SHORT, OWED, COST_BELOW, ENTRY = range(10)
