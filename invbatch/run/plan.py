"""One partition of the plan."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from ..engine.arrays import Column, filled
from ..engine.catalogue import Part
from ..items.reading import Reading
from ..ordering import tonight
from ..ordering.morning import Morning
from ..spec.columns import NUMBERS
from ..tables import numbers
from ..tables.days import day_number
from ..tables.table import Piece
from .answers import ALWAYS, INVALID, STATUSES, WITH_BREAKS, Decisions, Totals, answers_of, gathered

DETAIL = (
    *("cycle_time", "orders", "average_stock", "max_backorders", "production_time", "safety_factor"),
    *("backorder_fraction", "order_up_to", "cost_ordering", "cost_holding", "cost_shortage"),
)
_WITH_OPEN_ORDERS = ("expedite", "runs_out_on")


def plan_names(reading: Reading, morning: Morning) -> tuple[str, ...]:
    """What no key or kept column may be called."""
    optional = _WITH_OPEN_ORDERS * (morning.open_orders is not None) + WITH_BREAKS * ("price_breaks" in reading.fields)
    return (
        "status",
        *ALWAYS,
        "order_now",
        "alert",
        "reason",
        *DETAIL,
        *optional,
        *["order_wanted"] * bool(reading.job.order_limits),
    )


def plan_part(part: Part, reading: Reading, detail: bool, decisions: Decisions) -> tuple[pl.DataFrame, Totals]:
    piece, reasons = part.context.piece, part.context.reasons
    answers, totals = answers_of(part, reading, detail, decisions)
    has_stock = "on_hand" in reading.fields
    columns: dict[str, Any] = {
        **_carried(piece, reading),
        "status": _words(gathered(part, answers, "status", INVALID), STATUSES),
    }
    made: dict[int, Any] = {}  # Two columns that share an array share it in the frame too.

    def numeric(name: str) -> Any:
        values = gathered(part, answers, name, math.nan)
        is_whole = name in ALWAYS and len(part.blocks) == 1 and part.blocks[0].positions is None
        return made.setdefault(id(values), (_numbers(values, nullable=not is_whole), values))[0]

    columns |= {name: numeric(name) for name in (*ALWAYS, *WITH_BREAKS * ("price_breaks" in reading.fields))}
    if has_stock:
        columns |= {
            "order_now": numeric("order_now"),
            "alert": _words(gathered(part, answers, "alert", math.nan), tonight.ALERTS),
        }
    if reading.job.order_limits:
        columns["order_wanted"] = numeric("order_wanted")
    if part.context.has_open_orders:
        days = pl.Series(filled(gathered(part, answers, "days_to_empty", math.nan), piece.rows), nan_to_null=True)
        runs_out_on = (days + day_number(part.context.morning.today)).cast(pl.Int32).cast(pl.Date)
        columns |= {"expedite": numeric("expedite"), "runs_out_on": runs_out_on}
    if reading.job.on_invalid == "skip":
        none = pl.repeat(None, piece.rows, dtype=pl.String, eager=True)
        columns["reason"] = none if reasons is None else none.scatter(reasons["row"], reasons["reason"])
    columns |= {name: numeric(name) for name in DETAIL if detail}
    return pl.DataFrame([_series(name, column, piece.rows) for name, column in columns.items()]), totals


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
    return _Constant(words[int(codes)], pl.String)


def _series(name: str, column: pl.Series | _Constant, count: int) -> pl.Series:
    return (_repeated(column, count) if isinstance(column, _Constant) else column).alias(name)


@lru_cache(maxsize=8)
def _repeated(constant: _Constant, count: int) -> pl.Series:
    """Every partition prices one copy."""
    return pl.Series([constant.value], dtype=constant.kind).new_from_index(0, count).rechunk()


def _carried(piece: Piece, reading: Reading) -> dict[str, pl.Series]:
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
