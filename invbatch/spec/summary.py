"""What a run reports beside its plan, and that report's stored form."""

import json
from dataclasses import dataclass, field
from typing import Any

FORMAT_VERSION = 1
CAP_TOLERANCE = 1e-12  # The share of its cap by which `used` may pass it, for round-off.
METADATA_KEY = "invbatch.summary"


@dataclass(frozen=True)
class LimitSummary:
    """One cap. `multiplier` is the cost saved by one more unit of it: per period, or on `order_now` tonight."""

    name: str
    group: str | None
    cap: float | None  # None for a minimum alone.
    used: float
    multiplier: float
    floor: float | None = None
    achieved: float | None = None
    asked: float | None = None  # The cap in the job, if it had to be loosened.
    minimum: float | None = None
    placed: float | None = None  # On `order_now`: what lines that were ordered today have used already.


@dataclass(frozen=True)
class Summary:
    """The fields of summary.json. No feasible plan costs less than `lower_bound`, if `bound_proven`."""

    format_version: int
    status: str
    rows: int
    rows_by_status: dict[str, int]
    cost: float
    purchase_cost: float | None
    fill_rate: float
    lower_bound: float
    gap: float
    passes: int
    limits: list[LimitSummary]
    order_lines: int | None = None
    order_value: float | None = None
    alerts: dict[str, int] | None = None
    notices: list[str] = field(default_factory=list)
    seconds: dict[str, float] = field(default_factory=dict)
    bound_proven: bool = True
    dual_value: float | None = None
    inputs: dict[str, dict[str, Any]] = field(default_factory=dict)  # Each table's control totals.
    calibration: dict[str, Any] | None = None  # Of the forecast, which a later run on the same sales need not repeat.


def most_costly_first(limits: list[LimitSummary]) -> list[LimitSummary]:
    """Return limits in falling order of multiplier times cap."""
    return sorted(limits, key=lambda limit: -limit.multiplier * (limit.cap or 0.0))


def to_json(summary: Summary, for_plan: bool = False) -> str:
    """Return a summary's stored form.

    A plan's own copy leaves out timings and notices, which can differ between runs on the same rows.
    """
    limits = [
        {name: value for name, value in vars(limit).items() if value is not None or name in ("group", "cap")}
        for limit in summary.limits
    ]
    fields: dict[str, Any] = vars(summary) | {"limits": limits}
    absent = ["order_lines", "order_value", "alerts"] if summary.order_lines is None else []
    absent += [name for name in ("dual_value", "calibration") if fields[name] is None]
    absent += ["seconds", "notices"] if for_plan else []
    kept = {name: value for name, value in fields.items() if name not in absent}
    return json.dumps(kept, indent=None if for_plan else 2, allow_nan=False)
