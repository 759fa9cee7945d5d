"""Dates as whole days since 1970."""

import datetime

import numpy as np

NO_DAY = -(2**31)  # The least 32-bit integer stands for an empty date.
LAST_DAY = 84_006  # The first of 2200. A later date is a placeholder, or a typing error.
_EPOCH = datetime.date(1970, 1, 1)


def day_number(date: datetime.date) -> int:
    """Return the number of days from the start of 1970 to a date."""
    return (date - _EPOCH).days


def date_of(day: int) -> datetime.date:
    """Return the date that has this day number."""
    return _EPOCH + datetime.timedelta(int(day))


def month_of(days: np.ndarray) -> np.ndarray:
    """Return, for each day number, its month as a count from January 1970."""
    return np.asarray(days).astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)


def first_day_of(months: np.ndarray) -> np.ndarray:
    """Return, for each month counted from January 1970, the number of its first day."""
    return np.asarray(months).astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)
