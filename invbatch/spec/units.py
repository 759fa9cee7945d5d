"""Units of time, and how a column's values change with them."""

DAYS = {"day": 1.0, "week": 7.0, "month": 365 / 12, "year": 365.0}
UNIT_DAYS = DAYS | {"working_day": 7 / 5}  # A column may also be in these, of which a week has five.


def conversion(time_power: float, source: str, target: str) -> float:
    """Return the factor from one unit to another, for a time (power 1), a rate (-1) or a rate's deviation (-1/2)."""
    return float((UNIT_DAYS[source] / UNIT_DAYS[target]) ** time_power)
