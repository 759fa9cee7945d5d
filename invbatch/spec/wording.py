"""Numbers, lists and hints for people to read."""

import difflib
from collections.abc import Iterable
from typing import SupportsInt

_LONGEST_CELL = 60  # Characters.


class Remark(str):
    """A notice that only says what was done. Any other notice asks a person to check something."""

    __slots__ = ()


def figure(value: float) -> str:
    """Write a number to six significant digits."""
    return f"{value:,.0f}" if 1e5 <= abs(value) < 1e15 else f"{value:,.6g}"


def rounded(value: float) -> str:
    """Write an estimate: in whole units from 100 on, and otherwise to three significant digits."""
    return f"{value:,.0f}" if 100 <= abs(value) < 1e15 else f"{value:.3g}" if abs(value) >= 1e-3 else f"{value:.0g}"


def amount(value: float) -> str:
    """Write a number to two decimals, or more for a small value."""
    return f"{value:,.2f}" if value == 0 or 1 <= abs(value) < 1e15 else f"{value:.3g}"


def percent(share: float) -> str:
    """Write a share as a percentage with two decimals."""
    return f"{share:.2%}"


def duration(seconds: float) -> str:
    """Write a time in seconds, minutes or hours, whichever suits it."""
    return (
        f"{seconds:.0f} s"
        if seconds < 90
        else f"{seconds / 60:.0f} min"
        if seconds < 5400
        else f"{seconds / 3600:.1f} h"
    )


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return a sentence that offers the nearest known word, or lists them all."""
    choices = list(known)
    near = difflib.get_close_matches(word.lower(), choices, n=1)
    return f"Did you mean {near[0]!r}?" if near else f"Choose from: {listed(choices, 30)}."


def listed(words: Iterable[object], most: int = 8) -> str:
    """Join some words with commas, and count those beyond the `most` that are shown."""
    texts = [str(word) for word in words]
    return ", ".join(texts[:most]) + (f" and {len(texts) - most:,} more" if len(texts) > most else "")


def counted(count: SupportsInt, noun: str) -> str:
    """Write a count with its noun, in the plural where that is needed."""
    return f"{int(count):,} {noun}{'' if int(count) == 1 else 's'}"


def printable(value: object) -> str:
    """Write a cell or a header so that it fits a one-line message."""
    text = "".join(character if character.isprintable() else " " for character in str(value))
    return text if len(text) <= _LONGEST_CELL else text[: _LONGEST_CELL - 3] + "..."


def first_line(error: BaseException) -> str:
    """Return the first line of an error's message, or else its type."""
    return next(iter(str(error).strip().splitlines()), type(error).__name__)
