"""A job's settings, checked as they are made."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from . import columns
from .checks import check_choice, check_names, check_number, check_text
from .errors import InputError
from .limit import Limit, is_on_orders
from .sections import Section
from .units import DAYS, UNIT_DAYS

MODEL_NAMES = ("eoq", "backorder", "qr", "periodic", "rsq")
MOST_LIMITS = 200  # A sweep's work grows with the square of their number.
_CHOICES: dict[str, Iterable[str]] = {
    "model": MODEL_NAMES,
    "period": DAYS,
    "on_invalid": ("stop", "skip"),
    "on_infeasible": ("stop", "relax"),
    "repeated_keys": ("stop", "sum"),
    "shortages": ("wait", "lost"),
    "discount": ("all_units", "incremental"),
    "decimal": (".", ","),
    "date_order": ("dmy", "mdy", "ymd"),
}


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
    repeated_keys: str = "stop"
    sections: Mapping[str, Section] = field(default_factory=dict)  # By table.
    season_by: str | None = None
    shortages: str = "wait"
    discount: str = "all_units"
    timezone: str | None = None
    max_change: float = 0.3
    is_model_named: bool = True  # If not, the items may imply another.

    def __post_init__(self) -> None:
        for setting, known in _CHOICES.items():
            if (value := getattr(self, setting)) is not None:
                object.__setattr__(self, setting, value.strip().lower() if isinstance(value, str) else value)
                check_choice(setting, getattr(self, setting), known)
        for setting in ("distribution", "encoding", "sheet", "season_by", "timezone"):
            if getattr(self, setting) is not None:
                check_text(setting, getattr(self, setting))
        if self.distribution is not None:  # Each model says which it has.
            object.__setattr__(self, "distribution", self.distribution.strip().lower())
        if self.keys is not None:
            object.__setattr__(self, "keys", check_names("keys", self.keys))
        self._check_limits()
        self._check_tables()
        check_number("max_change", self.max_change)

    def section(self, table: str) -> Section:
        """Return how a table is read, which is plainly if the job says nothing of it."""
        return self.sections.get(table, Section(table))

    @property
    def policy_limits(self) -> list[Limit]:
        return [limit for limit in self.limits if not is_on_orders(limit)]

    @property
    def order_limits(self) -> list[Limit]:
        return list(filter(is_on_orders, self.limits))

    @property
    def has_floor(self) -> bool:
        return any(limit.measure == "fill_rate" for limit in self.limits)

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
        mappable += [self.season_by] if self.season_by else []
        for name, header in self.columns.items():
            check_choice("column in [columns]", name, mappable)
            check_text(f"[columns] {name}", header)
        for section in self.sections.values():
            for name in section.columns:
                check_choice(f"column in [{section.name}] columns", name, mappable)
        for name, unit in self.units.items():
            check_choice("column in [units]", name, [name for name, spec in columns.SPECS.items() if spec.time_power])
            check_choice(f"unit for {name}", unit, UNIT_DAYS)
        for name, value in self.defaults.items():
            check_choice("column in [defaults]", name, [*columns.SPECS, "picking", *self.weights, *self.groupings])
            if name == "picking":
                check_choice("default for picking", str(value).strip().lower(), columns.PICKINGS)
            elif name in columns.TABLES:
                check_text(f"The default for {name}", value)
            elif name not in self.groupings and value != math.inf:
                check_number(f"The default for {name}", value, -math.inf)
