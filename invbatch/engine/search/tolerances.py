"""Every number that steers the search, and why it has its value. PartPrices are of a cap or of the cost, as stated."""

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

# ---- The first multipliers

SAMPLE_ROWS_PER_CAP = 150  # Puts a multiplier within about a tenth.
LEAST_SAMPLE = 20_000  # Fewer rows cost no less, beside the driver's own work.
SMOOTH_THINNING, JUMPY_THINNING = 150, 40  # One row in this many, at least. Rows that jump are noisier and dearer.
LEAST_THINNING = 7  # A denser sample saves too little.
SAMPLE_STEPS = 15  # A sample that has not settled by then cannot meet its share of the caps.
SAMPLE_PRECISION = 1e-4  # Share of the cost; about the sample's own error.
RELAXED_SWEEPS = 6  # Without packs, Newton's method gets close in this many.

# ---- Brackets, which bound each multiplier's step

FIRST_RADIUS = 8.0  # Times the multiplier and its natural scale: wide, since Newton's first step is usually good.
FEW_CAPS = 48  # Up to here one line search and a dense solve serve all caps. Beyond, totals hide each cap's trouble.
WIDENING = 8.0  # With few caps, for a bracket that a good step pressed on.
NARROWING, LEAST_NARROWING = 4.0, 0.9  # After a shortened step: this many times its length, and at most this share.
GROWTH = (1.0, 0.5, 1.0, 2.0, 4.0, 16.0)  # With many caps, by how many steps in a row have pressed on a bracket.
FIRST_PRESSES = 4  # So that a cap that has never overshot grows at once.
PRESSED = 1 - 1e-9  # Share of its radius at which a step counts as held back.
OVERSHOT_TOGETHER, OVERSHOT_ALONE = 0.8, 0.5  # A step went too far if the slope came back by this share of itself.
RADIUS_RANGE = (1e-150, 1e150)  # So that a radius can be squared.
USAGE_RATIO_RANGE = (1e-3, 1e3)  # Beyond it, the square-root law says little about the next step.
LEAST_GAIN = 0.25  # Share of its curvature term that a step shaped by that law must gain, or plain Newton is used.
SUM_NOISE = 1e-13  # Share of the cost below which two heights cannot be told apart.
BLEND_NOISE = 0.1  # The same for blended rows, as a share of what blending costs: their windows move with the prices.

# ---- The line search

FEW_CAPS_LINE_SWEEPS, MANY_CAPS_LINE_SWEEPS = 25, 3  # With many caps, their own brackets do most of the work.
LINE_EDGE = 0.02  # A Newton point this near an end of the interval would hardly narrow it.
LEAST_CUT = 0.01  # Nor may the tangents' crossing lie nearer than this.
FLAT_ENOUGH = 0.5  # Share of the first slope at which a point is accepted (the strong Wolfe condition).
LINE_PRECISION, NARROW_LINE = 1e-10, 1e-3  # Give up when this share of the cost is left, in this share of the step.

# ---- The Newton step within its box

FLAT = 1e-14  # Curvature that changes a slope by less than this share across the box counts as none.
RIDGE = 1e-11  # Keeps limits that coincide from making the matrix singular.
BOX_RIDGE = 1e-3  # Where they nearly coincide, this keeps the direction to about the size of the box.
BOX_STEPS, BLOCKING_ROUNDS = 40, 8  # Each frees or fixes many caps at once, so a few are usually enough.
LEAST_BOX_GAIN = 1e-17  # Share of the gain so far; less is rounding.
PAST_BOUND = 1 + 1e-12  # So that a step to the first bound lands on it.
BACKING_OFF = 4  # Divides a step that gained nothing.
GRADIENT_STEPS, GRADIENT_PRECISION = 300, 1e-16  # For conjugate gradients; the second bounds the squared residual.

# ---- Limits that cannot be met

RUNAWAY_OVERSHOOT = 300  # Times the cost: what the excess must be charged before a proof is worth a sweep.
RUNAWAY_MULTIPLIER = 1e9  # Times its natural scale; likewise.
COST_BLIND = 1e22  # Times the natural scale: here rows minimise their usage, and cost is lost in rounding.
FURTHER = 1e12  # Takes multipliers that have run away to where the same is true.
VANISHING = 1e-9  # Share of the free usage; a least usage below it is one that only tends to 0.
BLAMED = 1e-3  # Share of the largest stake that a cap needs to be named in a joint failure.
