"""A job's settings, checked as they are made."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from . import columns
from .checks import check_choice, check_names, check_number, check_text
from .errors import InputError
from .limit import Limit
from .units import DAYS

MODEL_NAMES = ("eoq", "backorder", "qr", "periodic", "rsq")
MOST_LIMITS = 200  # A sweep's work grows with the square of their number.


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
    on_infeasible: str = "stop"

    def __post_init__(self) -> None:
        check_choice("model", self.model, MODEL_NAMES)
        check_choice("period", self.period, DAYS)
        check_choice("on_invalid", self.on_invalid, ("stop", "skip"))
        check_choice("on_infeasible", self.on_infeasible, ("stop", "relax"))
        choices = {"decimal": [".", ","], "date_order": ["dmy", "mdy"]}
        for setting, known in choices.items():
            if getattr(self, setting) is not None:
                check_choice(setting, getattr(self, setting), known)
        for setting in ("distribution", "encoding", "sheet"):
            if getattr(self, setting) is not None:
                check_text(setting, getattr(self, setting))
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
        mappable = [*columns.SPECS, *columns.OTHER_COLUMNS, *(self.keys or ()), *self.weights, *self.groupings]
        for name, header in self.columns.items():
            check_choice("column in [columns]", name, mappable)
            check_text(f"[columns] {name}", header)
        for name, unit in self.units.items():
            check_choice("column in [units]", name, [name for name, spec in columns.SPECS.items() if spec.time_power])
            check_choice(f"unit for {name}", unit, DAYS)
        for name, value in self.defaults.items():
            check_choice("column in [defaults]", name, [*columns.SPECS, *self.weights, *self.groupings])
            if name in columns.TABLES:
                check_text(f"The default for {name}", value)
            elif name not in self.groupings and value != math.inf:
                check_number(f"The default for {name}", value, -math.inf)
