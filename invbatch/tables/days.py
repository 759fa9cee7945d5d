"""Dates as whole days since 1970, which is how sales and open orders are held."""

import datetime

import numpy as np

NO_DAY = -(2**31)
LAST_DAY = 84_006  # The first of 2200. A later date is a placeholder, or a slip.
_EPOCH = datetime.date(1970, 1, 1)


def day_number(date: datetime.date) -> int:
    return (date - _EPOCH).days


def date_of(day: int) -> datetime.date:
    return _EPOCH + datetime.timedelta(int(day))


def month_of(days: np.ndarray) -> np.ndarray:
    """Months since 1970."""
    return np.asarray(days).astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)


def first_day_of(months: np.ndarray) -> np.ndarray:
    return np.asarray(months).astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)
