"""One partition of the plan."""

import datetime
import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from ..engine.arrays import Column, filled
from ..inputs.items.lookup import NamedRow
from ..inputs.items.partitions import INPUT_ROW, ItemRows
from ..inputs.reading import Reading
from ..ordering.alerts import ALERTS
from ..planning.policies import ALWAYS, INVALID, STATUSES, WITH_BREAKS, WITH_SHELF_LIFE, PlannedPart, Policies
from ..spec.columns import NUMBERS
from ..spec.errors import InputError
from ..spec.wording import listed
from ..tables import numbers
from ..tables.days import day_number

DETAIL = (
    *("cycle_time", "orders", "average_stock", "max_backorders", "production_time", "safety_factor"),
    *("backorder_fraction", "order_up_to", "cost_ordering", "cost_holding", "cost_shortage"),
)
_WITH_OPEN_ORDERS = ("expedite", "runs_out_on")


def refuse_name_clashes(reading: Reading, has_open_orders: bool) -> None:
    """Raise `InputError` if a key or a kept column has the name of one of the plan's own."""
    names = ["status", *ALWAYS, "order_now", "alert", "reason", *DETAIL]
    names += _WITH_OPEN_ORDERS if has_open_orders else ()
    names += WITH_BREAKS if "price_breaks" in reading.fields else ()
    names += WITH_SHELF_LIFE if "shelf_life" in reading.fields else ()
    names += ["expiring"] if "expiry_date" in reading.labels else []
    names += ["order_wanted"] if reading.job.order_limits else []
    names += ["ship_now"] if "supplied_by" in reading.labels else []
    if clashes := [name for name in (*reading.keys, *reading.kept) if name in names]:
        raise InputError(f"The plan has its own {listed(clashes)} column. Map yours to another name under [columns].")


def plan_frame(part: PlannedPart, reading: Reading, detail: bool, today: datetime.date) -> pl.DataFrame:
    """Return one partition's rows of the plan. They have tonight's columns if they have been through that stage."""
    count = part.rows.rows
    made: dict[int, Any] = {}  # Two columns that share an array share it in the frame too.

    def numeric(name: str) -> Any:
        values = part.column(name)
        has_no_gaps = name in ALWAYS and part.is_one_block
        return made.setdefault(id(values), (_numbers(values, nullable=not has_no_gaps), values))[0]

    columns: dict[str, Any] = {
        **_carried(part.rows, reading),
        "status": _words(part.column("status", INVALID), STATUSES),
    }
    columns |= {name: numeric(name) for name in ALWAYS}
    if "price_breaks" in reading.fields:
        columns |= {name: numeric(name) for name in WITH_BREAKS}
    if "shelf_life" in reading.fields:
        columns |= {name: numeric(name) for name in WITH_SHELF_LIFE}
    if part.has_orders:
        columns |= {"order_now": numeric("order_now"), "alert": _words(part.column("alert"), ALERTS)}
        if reading.job.order_limits:
            columns["order_wanted"] = numeric("order_wanted")
        if "expiry_date" in reading.labels:
            columns["expiring"] = numeric("expiring")
        if part.families:
            columns["ship_now"] = numeric("ship_now")
    if part.has_orders and part.has_open_orders:
        days = pl.Series(filled(part.column("days_to_empty"), count), nan_to_null=True)
        columns |= {
            "expedite": numeric("expedite"),
            "runs_out_on": (days + day_number(today)).cast(pl.Int32).cast(pl.Date),
        }
    if reading.job.on_invalid == "skip":
        none = pl.repeat(None, count, dtype=pl.String, eager=True)
        columns["reason"] = none if part.reasons is None else none.scatter(part.reasons["row"], part.reasons["reason"])
    if detail:
        columns |= {name: numeric(name) for name in DETAIL}
    return pl.DataFrame([_series(name, column, count) for name, column in columns.items()])


def numbered_frame(part: PlannedPart, reading: Reading, detail: bool, today: datetime.date) -> pl.DataFrame:
    """Return one partition's rows of the plan, with their places in the input."""
    places = part.rows.in_input(np.arange(part.rows.rows))
    return plan_frame(part, reading, detail, today).with_columns(pl.Series(INPUT_ROW, places))


def in_order(numbered: Sequence[pl.DataFrame]) -> pl.DataFrame:
    """Join the numbered frames of all the partitions, in the input's order."""
    return pl.concat(numbered).sort(INPUT_ROW).drop(INPUT_ROW)


def detailed_rows(policies: Policies, wanted: Sequence[NamedRow]) -> list[dict[str, Any]]:
    """Return some items' policies, with every detail."""
    arguments = policies.problem.items.reading, True, policies.problem.today.date
    frames = {part: policies.in_detail(part).map(plan_frame, *arguments)[0] for part in {item.part for item in wanted}}
    return [frames[item.part].row(item.row, named=True) for item in wanted]


class _Constant(NamedTuple):
    value: float | str | None
    kind: type[pl.DataType]


def _numbers(values: Column, nullable: bool) -> pl.Series | _Constant:
    if isinstance(values, np.ndarray):
        return pl.Series(values, nan_to_null=nullable)
    return _Constant(None if math.isnan(values) else float(values), pl.Float64)


def _words(codes: Column, words: tuple[str, ...]) -> pl.Series | _Constant:
    if isinstance(codes, np.ndarray):
        return pl.Series(words).gather(pl.Series(codes, nan_to_null=True).cast(pl.UInt32))
    return _Constant(None if math.isnan(codes) else words[int(codes)], pl.String)


def _series(name: str, column: pl.Series | _Constant, count: int) -> pl.Series:
    return (_repeated(column, count) if isinstance(column, _Constant) else column).alias(name)


@lru_cache(maxsize=8)
def _repeated(constant: _Constant, count: int) -> pl.Series:
    """All the partitions share one copy."""
    return pl.Series([constant.value], dtype=constant.kind).new_from_index(0, count).rechunk()


def _carried(piece: ItemRows, reading: Reading) -> dict[str, pl.Series]:
    """The keys as they were read, and the kept columns, with any numbers among them parsed."""
    wanted = reading.keys | reading.kept
    if not wanted:
        return {}
    frame = piece.load(list(dict.fromkeys(wanted.values())))
    carried = {name: frame[column] for name, column in wanted.items()}
    for name, column in reading.kept.items():
        if name in reading.fields and name in NUMBERS and numbers.is_text(frame.schema[column]):
            carried[name] = numbers.parse(frame[column], reading.fields[name].decimal).as_shares()
    return carried
