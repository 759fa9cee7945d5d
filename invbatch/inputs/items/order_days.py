"""`order_days`: the weekdays on which a supplier takes orders."""

import datetime
import re
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from ...engine.arrays import Column, or_else
from ...spec.errors import InputError
from ...spec.units import conversion
from ..values import Values

_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_RULE = "must be weekdays, such as Mon Thu or Mon-Fri"


class OrderDays(NamedTuple):
    is_today: Any = True
    gap: Column = np.nan  # In the job's period: from the next order day, today included, to the one after.
    weekdays: Column = 0  # A bit for each, from Monday.


def read_order_days(values: Values, today: datetime.date) -> OrderDays:
    """Say whether each row can order today, and how long it then waits.

    A row without any can order every day, and has no gap.
    """
    if not values.has("order_days"):
        return OrderDays()
    field = values.reading.fields["order_days"]
    if field.default is not None and weekdays_in(str(field.default)) is None:
        raise InputError(f"The default for order_days {_RULE}, not {field.default!r}.")
    cells = (
        pl.repeat(None, values.count, dtype=pl.String, eager=True)
        if field.column is None
        else values.cells(field.column)
    )
    texts = (
        cells.cast(pl.List(pl.String)).list.join(" ") if cells.dtype == pl.List else cells.cast(pl.String)
    ).fill_null("")
    spellings = texts.unique()
    found = [weekdays_in(text.strip() or str(field.default or "")) for text in spellings]
    codes = texts.cast(pl.Enum(spellings)).to_physical().to_numpy()
    values.record(np.array([days is None for days in found])[codes], "order_days", _RULE)
    waits = [sorted((day - today.weekday()) % 7 for day in days or ()) for days in found]
    gaps = np.array([[*ahead, ahead[0] + 7][1] - ahead[0] if ahead else np.nan for ahead in waits])
    is_today = np.array([not ahead or ahead[0] == 0 for ahead in waits])
    bits = np.array([sum(1 << day for day in days or ()) for days in found])
    return OrderDays(is_today[codes], gaps[codes] * conversion(1, "day", values.job.period), bits[codes])


def review_period(values: Values, days: OrderDays) -> Column:
    """Return each row's time between chances to order: by its order days, or as given, or a day."""
    return or_else(days.gap, values.optional("review_period", conversion(1, "day", values.job.period)))


def weekdays_in(text: str) -> set[int] | None:
    """Monday is 0. None if any of it is not a weekday or a range of them."""
    days: set[int] = set()
    for word in filter(None, re.split(r"[\s,;/|&+.]+|\band\b", re.sub(r"\s*(-|\u2013|\bto\b)\s*", "-", text.lower()))):
        ends = [_weekday(name) for name in {"daily": "mo-su", "weekdays": "mo-fr"}.get(word, word).split("-")]
        if -1 in ends or len(ends) > 2:
            return None
        days |= {(ends[0] + step) % 7 for step in range((ends[-1] - ends[0]) % 7 + 1)}
    return days


def _weekday(name: str) -> int:
    is_it = (len(name) > 1 and f"{weekday}s".startswith(name) for weekday in _WEEKDAYS)
    return next((number for number, found in enumerate(is_it) if found), -1)
