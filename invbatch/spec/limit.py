"""A limit that items share, checked as it is made."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from invbatch_kernels import layout

from .checks import check_choice, check_number, check_text
from .errors import InputError

# Lost sales are measured only for the markov bound, and a fill-rate floor is a cap on shortage.
MEASURES = (*(name for name in layout.MEASURES if name != "lost"), "fill_rate")
BOUNDS = ("cantelli", "normal", "markov")

PerGroup = float | Mapping[Any, float] | str | os.PathLike[str]


@dataclass(frozen=True)
class Limit:
    """A cap on the sum over items of `weight` x `measure`, or a `floor` on their fill rate.

    With `by`, there is one limit for each value of that column, and `cap` or `floor` may be a mapping or the
    path of a two-column table. `exponent` raises the measure to a power. `confidence` makes a limit on peak stock
    hold with that probability, by the given `bound`.
    """

    name: str
    measure: str
    weight: str | None = None
    cap: PerGroup | None = None
    floor: PerGroup | None = None
    by: str | None = None
    exponent: float | None = None
    confidence: float | None = None
    bound: str | None = None

    def __post_init__(self) -> None:
        check_text("A limit's name", self.name)
        try:
            self._check_amount()
            self._check_options()
        except InputError as error:
            raise InputError(f"Limit {self.name!r}: {error}") from None

    @property
    def _amount(self) -> PerGroup | None:
        return self.floor if self.measure == "fill_rate" else self.cap

    def _check_amount(self) -> None:
        check_choice("measure", self.measure, MEASURES)
        wanted, other = ("floor", "cap") if self.measure == "fill_rate" else ("cap", "floor")
        if self._amount is None or getattr(self, other) is not None:
            raise InputError(f"measure {self.measure!r} takes a {wanted}, and no {other}.")
        high = 100 if wanted == "floor" else math.inf
        if isinstance(self._amount, Mapping | str | os.PathLike) and self.by is None:
            raise InputError(f"{wanted} must be a number, not {self._amount!r}, unless `by` names a column of groups.")
        if isinstance(self._amount, Mapping):
            for group, amount in self._amount.items():
                check_number(f"the {wanted} of {group!r}", amount, high=high)
        elif not isinstance(self._amount, str | os.PathLike):
            check_number(wanted, self._amount, high=high)

    def _check_options(self) -> None:
        for setting in ("weight", "by"):
            if getattr(self, setting) is not None:
                check_text(setting, getattr(self, setting))
        if self.exponent is not None:
            check_number("exponent", self.exponent, 0.01, 10)
            if self.measure not in ("order_quantity", "peak_stock") or self.confidence is not None:
                raise InputError("exponent applies to order_quantity and peak_stock only, and not with confidence.")
        if self.confidence is not None:
            if not 0 < check_number("confidence", self.confidence, -math.inf) < 1:
                raise InputError(f"confidence must be between 0 and 1, not {self.confidence!r}.")
            if self.measure != "peak_stock":
                raise InputError("confidence applies to peak_stock only.")
        if self.bound is not None:
            check_choice("bound", self.bound, BOUNDS)
            if self.confidence is None:
                raise InputError("bound needs a confidence.")


def bound_of(limit: Limit) -> str | None:
    """The inequality behind a chance limit; None for any other limit."""
    return None if limit.confidence is None else limit.bound or "cantelli"


def is_service(limit: Limit) -> bool:
    return limit.measure in ("fill_rate", "shortage")
