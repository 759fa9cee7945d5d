"""Checks on one setting, with messages that name it."""

import datetime
import math
import numbers
from collections.abc import Iterable, Sequence
from typing import Any

from .errors import InputError
from .wording import suggestion


def check_choice(setting: str, value: Any, known: Iterable[str]) -> None:
    """Raise `InputError`, with the nearest choice, unless a setting's value is one of those `known`."""
    choices = list(known)
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"Unknown {setting} {value!r}. {suggestion(str(value), choices)}")


def check_number(setting: str, value: Any, low: float = 0.0, high: float = math.inf) -> float:
    """Return a setting as a float, or raise `InputError` unless it is a finite number in range."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{setting} must be a finite number, not {value!r}.")
    if not low <= float(value) <= high:
        allowed = f"at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
        raise InputError(f"{setting} must be {allowed}, not {value!r}.")
    return float(value)


def check_names(setting: str, value: Any) -> tuple[str, ...]:
    """Return a setting's column names without repeats, or raise `InputError`. One name may stand alone."""
    names = (value,) if isinstance(value, str) else value
    if not isinstance(names, Sequence) or not all(isinstance(name, str) and name for name in names):
        raise InputError(f"{setting} must be a list of column names, not {value!r}.")
    return tuple(dict.fromkeys(names))


def check_text(setting: str, value: Any) -> None:
    """Raise `InputError` unless a setting is text that is not empty."""
    if not isinstance(value, str) or not value:
        raise InputError(f"{setting} must be text, not {value!r}.")


def check_date(setting: str, value: Any) -> datetime.date:
    """Return a setting as a date, or raise `InputError`."""
    try:
        return datetime.datetime.fromisoformat(str(value)).date()
    except ValueError:
        raise InputError(f"{setting} must be a date such as 2026-06-02, not {value!r}.") from None
