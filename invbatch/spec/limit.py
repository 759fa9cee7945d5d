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
MEASURES = (*(name for name in layout.MEASURES if name != "lost"), "fill_rate", "order_now")
AMOUNTS = ("cap", "floor", "minimum")
BOUNDS = ("cantelli", "normal", "markov")

PerGroup = float | Mapping[Any, float] | str | os.PathLike[str]


@dataclass(frozen=True)
class Limit:
    """A cap on the sum over items of `weight` x `measure`, or a `floor` on their fill rate.

    With `by`, there is one limit for each value of that column, and `cap` or `floor` may be a mapping or the
    path of a two-column table. `exponent` raises the measure to a power. `confidence` makes a limit on peak stock
    hold with that probability, by the given `bound`.

    The measure `order_now` leaves the policies alone, and shapes tonight's order. It takes a `cap`, or a `minimum`
    that each group orders at least if it orders at all, or both.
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
    minimum: PerGroup | None = None

    def __post_init__(self) -> None:
        check_text("A limit's name", self.name)
        try:
            self._check_amount()
            self._check_options()
        except InputError as error:
            raise InputError(f"Limit {self.name!r}: {error}") from None

    def _check_amount(self) -> None:
        check_choice("measure", self.measure, MEASURES)
        allowed = {"fill_rate": ("floor",), "order_now": ("cap", "minimum")}.get(self.measure, ("cap",))
        given = [name for name in AMOUNTS if getattr(self, name) is not None]
        if not given or not set(given) <= set(allowed):
            other = next(name for name in (*given, *AMOUNTS) if name not in allowed)
            raise InputError(f"measure {self.measure!r} takes a {' or a '.join(allowed)}, and no {other}.")
        for name in given:
            self._check_per_group(name, getattr(self, name))

    def _check_per_group(self, name: str, amount: PerGroup) -> None:
        high = 100 if name == "floor" else math.inf
        if isinstance(amount, Mapping | str | os.PathLike) and self.by is None:
            raise InputError(f"{name} must be a number, not {amount!r}, unless `by` names a column of groups.")
        if isinstance(amount, Mapping):
            for group, value in amount.items():
                check_number(f"the {name} of {group!r}", value, high=high)
        elif not isinstance(amount, str | os.PathLike):
            check_number(name, amount, high=high)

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
    """Return the inequality behind a chance limit; None for any other limit."""
    return None if limit.confidence is None else limit.bound or "cantelli"


def is_service(limit: Limit) -> bool:
    """Say whether a limit restricts shortages."""
    return limit.measure in ("fill_rate", "shortage")


def is_on_orders(limit: Limit) -> bool:
    """Say whether a limit shapes tonight's order, and not the policies."""
    return limit.measure == "order_now"
