"""A job's settings and limits, checked as they are made."""

import math
import numbers
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from invbatch_kernels import layout

from . import columns
from .errors import InputError, suggestion
from .units import DAYS

MODEL_NAMES = ("eoq", "backorder", "qr", "periodic", "rsq")
DISTRIBUTIONS = {"qr": ("normal", "free"), "rsq": ("auto", "poisson", "negbin", "gamma")}
# Lost sales are measured only for the markov bound, and a fill-rate floor is a cap on shortage.
MEASURES = (*(name for name in layout.MEASURES if name != "lost"), "fill_rate")
BOUNDS = ("cantelli", "normal", "markov")
MOST_LIMITS = 200

PerGroup = float | Mapping[Any, float] | str | os.PathLike[str]


def check_choice(setting: str, value: Any, known: Iterable[str]) -> None:
    choices = list(known)
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"Unknown {setting} {value!r}. {suggestion(str(value), choices)}")


def check_number(setting: str, value: Any, low: float = 0.0, high: float = math.inf) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{setting} must be a finite number, not {value!r}.")
    if not low <= float(value) <= high:
        allowed = f"at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
        raise InputError(f"{setting} must be {allowed}, not {value!r}.")
    return float(value)


def check_names(setting: str, value: Any) -> tuple[str, ...]:
    names = (value,) if isinstance(value, str) else value
    if not isinstance(names, Sequence) or not all(isinstance(name, str) and name for name in names):
        raise InputError(f"{setting} must be a list of column names, not {value!r}.")
    return tuple(dict.fromkeys(names))


def _check_text(setting: str, value: Any) -> None:
    if not isinstance(value, str) or not value:
        raise InputError(f"{setting} must be text, not {value!r}.")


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
        _check_text("A limit's name", self.name)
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
                _check_text(setting, getattr(self, setting))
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


@dataclass(frozen=True)
class Job:
    model: str = "eoq"
    distribution: str | None = None
    period: str = "year"
    keys: Sequence[str] | None = None
    on_invalid: str = "stop"
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    date_order: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    defaults: Mapping[str, Any] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    limits: Sequence[Limit] = ()

    def __post_init__(self) -> None:
        check_choice("model", self.model, MODEL_NAMES)
        check_choice("period", self.period, DAYS)
        check_choice("on_invalid", self.on_invalid, ("stop", "skip"))
        choices = {
            "distribution": [name for names in DISTRIBUTIONS.values() for name in names],
            "decimal": [".", ","],
            "date_order": ["dmy", "mdy"],
        }
        for setting, known in choices.items():
            if getattr(self, setting) is not None:
                check_choice(setting, getattr(self, setting), known)
        for setting in ("encoding", "sheet"):
            if getattr(self, setting) is not None:
                _check_text(setting, getattr(self, setting))
        if self.keys is not None:
            object.__setattr__(self, "keys", check_names("keys", self.keys))
        self._check_limits()
        self._check_tables()

    @property
    def weights(self) -> list[str]:
        return list(dict.fromkeys(limit.weight for limit in self.limits if limit.weight))

    @property
    def groupings(self) -> list[str]:
        return list(dict.fromkeys(limit.by for limit in self.limits if limit.by))

    def distribution_of(self, model: str) -> str:
        return self.distribution if self.distribution in DISTRIBUTIONS[model] else DISTRIBUTIONS[model][0]

    def _check_limits(self) -> None:
        if not isinstance(self.limits, Sequence) or not all(isinstance(limit, Limit) for limit in self.limits):
            raise InputError("limits must be a list of invbatch.Limit.")
        if len(self.limits) > MOST_LIMITS:
            raise InputError(
                f"A job can have {MOST_LIMITS} limits, not {len(self.limits)}. Use `by` for one per group."
            )
        names = [limit.name for limit in self.limits]
        for name in names:
            if names.count(name) > 1:
                raise InputError(f"Two limits are named {name!r}. Give each its own name.")

    def _check_tables(self) -> None:
        for setting in ("columns", "defaults", "units"):
            if not isinstance(getattr(self, setting), Mapping):
                raise InputError(f"[{setting}] must be a table of column = value, not {getattr(self, setting)!r}.")
        own = [*(self.keys or ()), *self.weights, *self.groupings, "model"]
        for name, header in self.columns.items():
            check_choice(
                "column in [columns]",
                name,
                [*columns.SPECS, "sku", *columns.PLACE_KEYS, "date", "forecast", "launch_date", "quantity", *own],
            )
            _check_text(f"[columns] {name}", header)
        for name, unit in self.units.items():
            check_choice("column in [units]", name, [name for name, spec in columns.SPECS.items() if spec.time_power])
            check_choice(f"unit for {name}", unit, DAYS)
        for name, value in self.defaults.items():
            check_choice("column in [defaults]", name, [*columns.SPECS, *self.weights, *self.groupings])
            if name in columns.TABLES:
                _check_text(f"The default for {name}", value)
            elif name not in self.groupings and value != math.inf:
                check_number(f"The default for {name}", value, -math.inf)
