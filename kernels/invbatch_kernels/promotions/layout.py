"""Where the kernels for promotions find things. Nothing here imports Numba."""

# The covariates of a day. A promotion names a SKU, and an event does not. One for each kind follows these.
PROMOTED, CUT, CONTINUED, CONTINUED_CUT, AFTER_PROMOTION, AFTER_CUT, AFTER_EVENT, FIRST_KIND = range(8)
MOST_KINDS = 63 - FIRST_KIND  # A day's covariates are the bits of one number.
DIP_DAYS = 7  # What was bought ahead is missed for about a week.

# A spell is a run of days in one bucket with the same covariates. The last two fields are filled in by the fit.
BUCKET, FIRST_DAY, DAYS, COVARIATES, OWN_CUT, EARLIER_CUT, GIVEN, FACTOR, DEVIATION, SPELL = range(10)
DAY = 6  # Doubles of scratch for each day.

# Of the error in promoted buckets: its size, and its correlation between one SKU's buckets in a week.
SURPRISE, LUCK = range(2)
USUAL_SURPRISE = 0.1  # Before the evidence, an uplift comes out about a third higher or lower than expected.
# The sums from which those two are measured.
SURPRISES, SURPRISE_CASES, PRODUCTS, PAIRS, SQUARES, CELLS, NOISE_SUMS = range(7)
CELL = 4  # Doubles of scratch for each bucket, besides its covariates.
