"""A table's control totals, by which a person or the next night can see that the export is whole."""

from typing import Any

from .reading import Reading

Totals = dict[str, Any]
_DIGITS = 10  # A sum's last digits depend on the order of its terms, and the summary must not.


def totals_of(reading: Reading, rows_used: int, units: float | None) -> Totals:
    """Return the rows that were read and left out, the columns that were taken, and the total of the units."""
    return {
        "rows": reading.rows_read,
        "rows_left_out": reading.rows_read - rows_used,
        "columns": reading.taken(),
        "units": None if units is None else rounded(units),
    }


def rounded(units: float) -> float:
    """Return a sum without the digits that round-off may have changed."""
    return float(f"{units:.{_DIGITS}g}")


def no_totals() -> Totals:
    """Return the totals of a table that has only a header."""
    return {"rows": 0, "rows_left_out": 0, "columns": {}, "units": 0.0}
