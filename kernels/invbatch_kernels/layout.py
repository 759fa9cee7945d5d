"""Where the sweep kernel finds things. The driver fills these tables and the kernel reads them.

Every column is a *slot*. `addresses[slot]` is its memory and `layout[HEADER + slot]` its kind. The layout
holds structure alone, so a large job can have it compiled in as a constant.
"""

WIDTH = 16  # Rows per vector. Several registers wide, so that long dependency chains overlap.
NOT_INLINED = "_not_inlined"  # Ends the name of a function that is to be compiled once.

MEASURES = (
    "order_quantity",
    "peak_stock",
    "average_stock",
    "cycle_stock",
    "safety_stock",
    "orders",
    "shortage",
    "lost",
    "waste",
)
LOST = MEASURES.index("lost")

# Kinds of slot. The compiler can fold the first three away. An unused slot is ZERO.
ZERO, ONE, INFINITE, CONSTANT, VARYING = range(5)

# The header of the layout: a count and three flags, then the first slot of each section.
# A sweep for the SEARCH blends rows and adds up curvature. If it also WRITES, a second set of sums has no row blended.
LIMITS, WITH_SECOND_BEST, SEARCH, WRITES = range(4)
LIMIT_MEASURES, LIMIT_FORMS, AT_PRICE_PAID, WEIGHTS, GROUPS, PAIRS = range(4, 10)
BREAKS, EXTRAS, OUTPUTS, CHANGES, HEADER = range(10, 15)

# Forms of limit: weight x measure, weight x measure ^ parameter, weight x (measure + parameter x lost).
LINEAR, POWER, WITH_LOST = range(3)

# The inputs that every model has, in the first slots.
# `sure_waste` is that of a row whose smallest lot cannot sell within its life, so that it has no other lot.
COMMON_INPUTS = ("demand", "unit_cost", "take_second_best", "waste_cost", "sure_waste")
DEMAND, UNIT_COST, TAKE_SECOND_BEST, WASTE_COST, SURE_WASTE = range(5)

# With price breaks there are these too, and a section with the start, price and surcharge of each tier after the first.
BREAK_INPUTS = ("list_price", "holding_rate")
TIER_SLOTS = 3
INCREMENTAL_INPUT = "is_incremental"
MOST_BREAKS = 32

# What a sweep can write per row. `second_best_*` describe the runner-up policy.
OUTCOME_OUTPUTS = ("cost", "cost_ordering", "cost_holding", "cost_shortage", "reorder_point", "fill_rate", "protection")
SECOND_BEST_OUTPUTS = (
    "second_best_quantity",
    "second_best_protection",
    "second_best_extra_cost",
    "second_best_distance",
)
OUTPUT_NAMES = (
    *MEASURES,
    *OUTCOME_OUTPUTS,
    "priced_cost",
    "cost_price",
    "unit_price",
    "cost_waste",
    *SECOND_BEST_OUTPUTS,
)

# The totals at the front of the sums. Usage per limit and group follows, then curvature per pair.
TOTAL_NAMES = ("rows", "cost", "regret", "softening", "demand", "shortage", "purchases", "no_demand", "no_stock")
ROWS, COST, REGRET, SOFTENING, TOTAL_DEMAND, TOTAL_SHORTAGE, PURCHASES, NO_DEMAND, NO_STOCK, TOTALS = range(10)

# Whole-unit demand is tabulated, which bounds the reorder point and the lot.
MOST_COUNTED = 1 << 16
MOST_LEAD_TIMES = 64
WORKSPACE = 20 * MOST_COUNTED  # Doubles of scratch that a model may use. Untouched pages cost nothing.
MEMORIES = 5  # Weighted means of its sales that a forecast keeps for each item.
MOST_COVARIATES = MEMORIES + 2  # Of a regression.
LARGE_SHAPE = 20.0  # Of a gamma distribution, from which its tail is an expansion around the normal's.

QUANTILES = 512  # Equally likely demands that a simulation draws from. A power of two.
LONGEST_SIMULATED_LEAD_TIME = 127  # Reviews, whose orders are kept on the stack.
LONGEST_SIMULATED_LIFE = 64  # Reviews.
STEADY, NORMAL, FREE, GAMMA, COUNTS = range(5)  # Families of demand.
