"""The numbers that steer the search for multipliers, and why each has its value. Shares are of a cap or of the cost.

Those of the knapsack kernel, of the lost-sales rounds and of tonight's cuts stand beside their code.
"""

# ---- When a cap is met

ALLOWANCE = 4e-13  # Share of a cap by which usage may pass it: above a sum's rounding error, below the 1e-12 promised.
FEW_ROWS_MARGIN = 1e-12  # The search aims this share inside each cap, so that its last step lands on the feasible side.
MANY_ROWS_MARGIN = 3e-10  # A wider margin saves a sweep, and still leaves a gap under 1e-9.
MANY_ROWS = 50_000  # From here on, a sweep costs more than the driver's work around it.

# ---- When the ascent stops

MOST_SWEEPS = 300  # Enough to bisect a multiplier to the last bit several times over.
MOST_BLENDED_SWEEPS = 120  # Blended sums are never exact, so there is less to gain.
STEP_PRECISION = 1e-8  # With rows blended, a step that gains less than this share of the cost is not worth a sweep.
LEAST_STEP = 2e-14  # Share of a multiplier; a shorter step is lost in rounding.
UNUSED_MARGINS = 3  # At the optimum, unused room may be worth this many margins: the aim, and the error either side.
NEGLIGIBLE_COST = 1e-11  # Share of the cost that unused room may be worth in any case.
BINDING_ROOM = 1e-7  # A cap with more than this share unused has no multiplier.
LAST_STEP_REACH = 1.15  # Newton's method squares the error; from this x sqrt(margin) away it lands inside the margin.
LAST_STEP_MISFIT = 7  # Margins by which a last step may differ from the plain Newton step.
CLEARLY_SLACK = 1e-3  # Share of a cap left unused, which so short a step cannot use up.
FULL_CAP_BISECTIONS = 14  # Finds the least multiplier of a cap that cannot be lower, to about a thousandth.
LEAP = 250  # Times the precision. With many rows to a cap, a step that gains less leaves less than the precision.
SAME_VALUE = 1e-12  # Share of the dual value within which an input counts as the same as the last run's.

# ---- The first multipliers

SAMPLE_ROWS_PER_CAP = 150  # Puts a multiplier within about a tenth.
LEAST_SAMPLE = 20_000  # Fewer rows cost no less, beside the driver's own work.
SMALL_SAMPLE = 1000  # The same for expensive rows. It saves the first steps, but cannot stand in for an ascent.
# One row in this many, at least. Rows that jump are noisier and more expensive.
SMOOTH_THINNING = 150
JUMPY_THINNING = 25
LEAST_THINNING = 7  # A denser sample saves too little.
FIRST_SAMPLE = 2000  # Rows. The first steps are far out, and these steer them as well.
SAMPLE_STEPS = 15  # A sample that has not settled by then cannot meet its share of the caps.
SAMPLE_PRECISION = 1e-4  # Share of the cost; about the sample's own error.
CHANGE_PRECISION = 2e-6  # The same, once a sweep of all the rows has shown most of that error.
RELAXED_SWEEPS = 6  # Without packs, Newton's method gets close in this many.

# ---- Brackets, which bound each multiplier's step

FIRST_RADIUS = 8.0  # Times the multiplier and its natural scale: wide, since Newton's first step is usually good.
FEW_CAPS = 48  # Up to here one line search and a dense solve serve all caps. Beyond, totals hide each cap's trouble.
WIDENING = 8.0  # With few caps, for a bracket that a good step pressed on.
# After a shortened step: this many times its length, and at most this share.
NARROWING = 4.0
LEAST_NARROWING = 0.9
GROWTH = (1.0, 0.5, 1.0, 2.0, 4.0, 16.0)  # With many caps, by how many steps in a row have pressed on a bracket.
FIRST_PRESSES = 4  # So that a cap that has never overshot grows at once.
PRESSED = 1 - 1e-9  # Share of its radius at which a step counts as held back.
# A step went too far if the slope came back by this share of itself.
OVERSHOT_TOGETHER = 0.8
OVERSHOT_ALONE = 0.5
RADIUS_RANGE = (1e-150, 1e150)  # So that a radius can be squared.
USAGE_RATIO_RANGE = (1e-3, 1e3)  # Beyond it, the square-root law says little about the next step.
LEAST_GAIN = 0.25  # Share of its curvature term that a step shaped by that law must gain, or plain Newton is used.
# A step under this share of the prices corrects the curvature, by at most this.
SHORT_STEP = 0.5
STIFFEST = 4.0
SUM_NOISE = 1e-13  # Share of the cost below which two heights cannot be told apart.
BLEND_NOISE = 0.1  # The same for blended rows, as a share of what blending costs: their windows move with the prices.

# ---- The line search

# With many caps, their own brackets do most of the work.
FEW_CAPS_LINE_SWEEPS = 25
MANY_CAPS_LINE_SWEEPS = 3
LINE_EDGE = 0.02  # A Newton point this near an end of the interval would hardly narrow it.
LEAST_CUT = 0.01  # Nor may the tangents' crossing lie nearer than this.
FLAT_ENOUGH = 0.5  # Share of the first slope at which a point is accepted (the strong Wolfe condition).
# Give up when this share of the cost is left, in this share of the step.
LINE_PRECISION = 1e-10
NARROW_LINE = 1e-3

# ---- The Newton step within its box

FLAT = 1e-14  # Curvature that changes a slope by less than this share across the box counts as none.
RIDGE = 1e-11  # Keeps limits that coincide from making the matrix singular.
BOX_RIDGE = 1e-3  # Where they nearly coincide, this keeps the direction to about the size of the box.
# Each frees or fixes many caps at once, so a few are usually enough.
BOX_STEPS = 40
BLOCKING_ROUNDS = 8
ROUGH_BOX_STEPS = 3  # Where the step is only a guess, and more expensive than a sweep.
STRONG_COUPLING = 0.5  # Between two caps, as a correlation; beyond it, plain conjugate gradients slow down.
LEAST_BOX_GAIN = 1e-17  # Share of the gain so far; less is rounding.
PAST_BOUND = 1 + 1e-12  # So that a step to the first bound lands on it.
BACKING_OFF = 4  # Divides a step that gained nothing.
# For conjugate gradients; the second bounds the squared residual.
GRADIENT_STEPS = 300
GRADIENT_PRECISION = 1e-16

# ---- Blending and rounding, for large groups

BLENDED_ROWS_PER_CAP = 200  # Times caps per row gives the softness: enough blended rows for a steady slope.
SOFTNESS_RANGE = (3e-3, 0.1)  # Less blends too few rows to help; more blurs the prices.
WARM_SOFTNESS = 0.04  # At most, from an earlier night. More would blur prices that are already close.
HARDENING = 12  # Divides the softness for each further rounding.
MOST_ROUNDINGS = 8  # By then the softness is below rounding error.
# The gap to aim for: this times caps per row, within the range.
ROUNDING_GAP = 0.03
ROUNDING_GAP_RANGE = (5e-7, 3e-5)
ASCENT_SHARE_OF_GAP = 1 / 8  # What the ascent may leave of it.
# Stop when a rounding keeps this share of the gap, and blending is this little.
STUCK_GAP = 0.7
STUCK_SOFTENING = 0.05
MOVE_WINDOW = 60  # Times caps per row: how far from its jump, as a share of its prices, a row may be switched.
# More moves than this take longer, and fill the room no better.
MOVES_PER_CAP = 700
LEAST_MOVES = 20_000
LEAST_PRICE = 1e-4  # Times its natural scale, so that passing a cap with no multiplier is penalised too.
# Times the prices: gently at first, so that cheap moves come first, and at last beyond any cost.
PENALTIES = (1.02, 1.1, 1.3, 1.6, 2.0, 2.0, 3.0, *(2.0**n for n in range(2, 12)), *(16.0**n for n in range(3, 16)))
SLIDE_SWEEPS = 25  # Continuous decisions start near their optimum, and need few.
WASTEFUL = 0.5  # A group is repaired if its unused room is worth this much of the gap that it is allowed.
MOST_REPAIRS = 4  # Repairing shared caps after one repair can break a few more groups.
POOR_GAP = 1e-3  # Beyond this after repairs, every group is solved exactly.

# ---- Solving groups exactly

# Up to this many rows for each group, or in all, rounding is not worth trying.
SMALL_GROUP = 40
SMALL_JOB = 200
HANDFUL = 12  # Rows that make one knapsack whatever their groups.
LARGEST_GROUP = 20_000  # Rounding leaves next to no gap in a larger one.
GUESSING_SWEEPS = 6  # With whole steps, the ascent only gives the groups a start.
HOPEFUL_SWEEPS = 40  # Without, it usually ends exact.
GATHERED_ROWS = 250_000  # At once in the driver's memory.
BATCH_ROWS = (500, 4000)  # On one thread: enough to hide the driver's work in a round, and few enough for the cache.
# Subproblems for each member, after which a knapsack accepts a wider gap.
ROW_EFFORT = 150
GROUP_EFFORT = 25
# How often all the groups are solved; the second once the gap is not poor.
MOST_PRICINGS = 23
PRICINGS_WITH_PLAN = 4
KEPT_PRICINGS = 4  # Whose plans can be mixed.
REPRICING_GAP = 2e-4  # New prices are tried while the shared caps add more than this to the gap.
ELASTICITY = 0.12  # A first guess: the share of a shared cap that a rise of its price and its scale by 100% frees.
SLOPE_CHANGE = (0.25, 8.0)  # How far one more pricing may correct that.
OVERSHOOT = 1.25  # A new price aims past the cap, so that two pricings' plans can be mixed to fill it.
NESTED_GROUPS = 48  # With more, some group's move is small enough to fill a shared cap.
# What a knapsack of groups aims for, and each group's share of that.
NESTED_GAP = 2e-4
INNER_GAP = 0.3
SHARED_SWEEPS = 20  # For a start, where several shared caps must be priced together.
RAISING = 1.4  # Multiplies the prices of several shared caps while no plan meets them all.
MOST_LOCAL_SEARCHES = 8  # Pricings after which local search is tried.
SHIFTS = ((1, 0.01), (2, 0.04), (3, 0.12), (4, 0.3))  # Of a decision in local search: whole steps, or a share if more.
# How often those shifts are centred anew; the second while no plan fits.
NEIGHBOURHOODS = 3
MOST_NEIGHBOURHOODS = 12
HIGHEST_PENALTY = 1e7  # Times its price. Beyond it the others fall instead, so that old trouble is forgotten.
# Changes looked at in each: about a tenth of a second.
LOCAL_WORK = 20_000_000
LOCAL_PASSES = (30, 1500)
LEAST_PENALTY = 0.02  # Times its natural scale, the least penalty on passing a cap.
BREAKOUT = 1.1  # Multiplies a broken cap's penalty in each pass. Faster finds a plan sooner, and a more expensive one.
IMPOSSIBLE = 1e12  # Times the cost: a bound this high proves that there is no plan.


def group_gap(rows: int) -> float:
    """Return the gap that closes a group. A small job can afford to be optimal."""
    return 5e-7 if rows <= SMALL_JOB else 5e-5 if rows <= 2000 else 4e-4


# ---- Limits that cannot be met

RUNAWAY_OVERSHOOT = 300  # Times the cost: what the excess must be charged before a proof is worth a sweep.
RUNAWAY_MULTIPLIER = 1e9  # Times its natural scale; likewise.
COST_BLIND = 1e22  # Times the natural scale: here rows minimise their usage, and cost is lost in rounding.
LEAST_COST = 0.1  # Of stocking every row. A plan that costs less says little about what a feasible one will.
VANISHING = 1e-9  # Share of the free usage; a least usage below it is one that only tends to 0.
BLAMED = 1e-3  # Share of the largest stake that a cap needs to be named in a joint failure.
UNLIMITED = 1e100  # A cap that nothing reaches, and that can still be multiplied.
MOST_DIAGNOSES = 4  # Further searches, each without the caps that have failed so far.

# ---- Loosening them

NEARLY_NONE = 1e-6  # Share of its free usage, for a cap whose usage only tends to 0.
# Shares of a cap: the first try, and how closely the least is found.
FIRST_STRETCH = 0.02
STRETCH_PRECISION = 1e-4
HIGH_PRICE = 300.0  # Times its natural scale. It usually leaves a shared cap within a thousandth of its least usage.
ROOM_ABOVE_LEAST = 2e-3  # Share of that usage. With less, rounding has no room and every group must be solved exactly.
PRICE_OF_ROOM = 2.0  # That much room divides the multipliers by about this.
HIGH_PRICE_PRECISION = 1e-5  # Share of the priced cost, which is then mostly that usage.
STRETCH_TRIALS = 40  # Enough to stretch by a billion, and then bisect.
ANY_PLAN_GAP = 1.0  # While stretching, only whether a group has a plan matters.
MOST_LOOSENINGS = 12  # Caps that fail alone come first, then groups, then shared caps, and each may take a few.
