"""What the driver and these kernels both need to know. It imports no Numba."""

# A row's figures. EARLY is how long before its policy would the next unit is bought, and each LOT adds to that.
PACK, LEAST, SUPPLY, RATE, EARLY, LOT, HOLDING, FIGURES = range(8)

# The places of the numbers and addresses that describe all the rows.
LIMITS, TIERS, FIGURES_AT, WEIGHTS_AT, CAPS_AT, TIERS_AT, BY_PRICE_AT, STARTS_AT, QUANTITIES_AT, COSTS_AT = range(10)
