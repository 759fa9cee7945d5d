"""The two failures that a caller can act on."""

import difflib
from collections.abc import Iterable
from typing import SupportsInt


class InputError(ValueError):
    """The items, the job or an output path cannot be used. The message says where and why."""


class MissingColumn(InputError):
    def __init__(self, message: str, column: str = "") -> None:
        super().__init__(message)
        self.column = column


class InfeasibleError(Exception):
    """No plan meets the limits. The message names them."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or lists them all."""
    choices = list(known)
    near = difflib.get_close_matches(word.lower(), choices, n=1)
    return f"Did you mean {near[0]!r}?" if near else f"Choose from: {listed(choices, 30)}."


def listed(words: Iterable[object], most: int = 8) -> str:
    texts = [str(word) for word in words]
    return ", ".join(texts[:most]) + (f" and {len(texts) - most:,} more" if len(texts) > most else "")


def counted(count: SupportsInt, noun: str) -> str:
    return f"{int(count):,} {noun}{'' if int(count) == 1 else 's'}"


def first_line(error: BaseException) -> str:
    return next(iter(str(error).strip().splitlines()), type(error).__name__)
