"""One partition of the plan."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from invbatch_kernels import layout

from ..engine import choices
from ..engine.arrays import Column, everywhere, filled, select
from ..engine.assembly import BlockPrices, Profile
from ..engine.block import Block
from ..engine.catalogue import Part
from ..items.breaks import price_paid
from ..items.faults import Findings
from ..items.reading import Reading
from ..models import MODELS
from ..ordering import tonight
from ..ordering.lines import order_lines
from ..ordering.morning import Morning
from ..ordering.stock import Stock
from ..spec.columns import NUMBERS
from ..tables import numbers
from ..tables.days import day_number
from ..tables.table import Piece
from .oddities import Oddities, oddities

STATUSES = ("ok", "no_demand", "no_stock", "invalid")
_OK, _NO_DEMAND, _NO_STOCK, _INVALID = map(float, range(len(STATUSES)))
ALWAYS = ("order_quantity", "reorder_point", "safety_stock", "peak_stock", "fill_rate", "cost")
DETAIL = (
    *("cycle_time", "orders", "average_stock", "max_backorders", "production_time", "safety_factor"),
    *("backorder_fraction", "order_up_to", "cost_ordering", "cost_holding", "cost_shortage"),
)
_WITH_OPEN_ORDERS, _WITH_BREAKS = ("expedite", "runs_out_on"), ("unit_price", "cost_price")
_FOR_DETAIL = (
    "orders",
    "average_stock",
    "shortage",
    "lost",
    "protection",
    "cost_ordering",
    "cost_holding",
    "cost_shortage",
)


class Context(NamedTuple):
    """What a partition keeps beside its blocks."""

    piece: Piece
    reasons: pl.DataFrame | None  # The row and reason of each invalid row.
    profiles: Sequence[Profile]
    findings: Findings
    stocks: Sequence[Stock | None]  # Per block.
    morning: Morning
    has_open_orders: bool


class Totals(NamedTuple):
    sums: list[np.ndarray]  # The kernel's, per block.
    tonight: np.ndarray  # Lines, their value, then the count of each alert.
    oddities: np.ndarray
    orders: pl.DataFrame | None = None  # The lines to place, if they are to be listed.


PartPrices = list[BlockPrices]


def plan_names(reading: Reading, morning: Morning) -> tuple[str, ...]:
    """What no key or kept column may be called."""
    optional = _WITH_OPEN_ORDERS * (morning.open_orders is not None) + _WITH_BREAKS * ("price_breaks" in reading.fields)
    return "status", *ALWAYS, "order_now", "alert", "reason", *DETAIL, *optional


def plan_part(part: Part, reading: Reading, detail: bool, prices: PartPrices) -> tuple[pl.DataFrame, Totals]:
    piece, reasons = part.context.piece, part.context.reasons
    answers, totals = _answers(part, reading, detail, prices)
    has_stock = "on_hand" in reading.fields
    columns: dict[str, Any] = {
        **_carried(piece, reading),
        "status": _words(_gathered(part, answers, "status", _INVALID), STATUSES),
    }
    made: dict[int, Any] = {}  # Two columns that share an array share it in the frame too.

    def numeric(name: str) -> Any:
        values = _gathered(part, answers, name, math.nan)
        is_whole = name in ALWAYS and len(part.blocks) == 1 and part.blocks[0].positions is None
        return made.setdefault(id(values), (_numbers(values, nullable=not is_whole), values))[0]

    columns |= {name: numeric(name) for name in (*ALWAYS, *_WITH_BREAKS * ("price_breaks" in reading.fields))}
    if has_stock:
        columns |= {
            "order_now": numeric("order_now"),
            "alert": _words(_gathered(part, answers, "alert", math.nan), tonight.ALERTS),
        }
    if part.context.has_open_orders:
        days = pl.Series(filled(_gathered(part, answers, "days_to_empty", math.nan), piece.rows), nan_to_null=True)
        runs_out_on = (days + day_number(part.context.morning.today)).cast(pl.Int32).cast(pl.Date)
        columns |= {"expedite": numeric("expedite"), "runs_out_on": runs_out_on}
    if reading.job.on_invalid == "skip":
        none = pl.repeat(None, piece.rows, dtype=pl.String, eager=True)
        columns["reason"] = none if reasons is None else none.scatter(reasons["row"], reasons["reason"])
    columns |= {name: numeric(name) for name in DETAIL if detail}
    return pl.DataFrame([_series(name, column, piece.rows) for name, column in columns.items()]), totals


def plan_totals(part: Part, reading: Reading, prices: PartPrices) -> Totals:
    """Only tonight's order and the oddities need any column written."""
    if "on_hand" in reading.fields or any(MODELS[block.model].is_uncertain for block in part.blocks):
        return _answers(part, reading, False, prices)[1]
    calls = zip(part.blocks, prices, strict=True)
    sums = [choices.decided(block, each).call(outputs=()).run(each.multipliers).sums for block, each in calls]
    return _no_totals()._replace(sums=sums)


def _no_totals() -> Totals:
    return Totals([], np.zeros(2 + len(tonight.ALERTS)), np.array(Oddities()))


def _answers(part: Part, reading: Reading, detail: bool, prices: PartPrices) -> tuple[list[dict[str, Column]], Totals]:
    answers, totals = [], _no_totals()
    for block, stock, each in zip(part.blocks, part.context.stocks, prices, strict=True):
        with np.errstate(all="ignore"):
            sums, answer = _answer(choices.decided(block, each), stock, each.multipliers, detail)
        answers.append(answer)
        totals.sums.append(sums)
        if MODELS[block.model].is_uncertain:
            totals.oddities[:] += oddities(block, answer, reading.job.period)
        if "order_now" in answer:
            order, alerts = answer["order_now"], answer["alert"]
            counts = (np.count_nonzero(alerts == code) for code in range(len(tonight.ALERTS)))
            totals.tonight[:] += [np.count_nonzero(order), answer["order_value"].sum(), *counts]
    if part.context.morning.lists_orders:
        columns = (
            filled(_gathered(part, answers, name, 0.0), part.context.piece.rows)
            for name in ("order_now", "order_value", "lead_days")
        )
        totals = totals._replace(orders=order_lines(part.context.piece, reading, part.context.morning.today, *columns))
    return answers, totals


def _answer(
    block: Block, stock: Stock | None, multipliers: np.ndarray, detail: bool
) -> tuple[np.ndarray, dict[str, Column]]:
    model = MODELS[block.model]
    known = model.shortcuts(block)
    extra = _FOR_DETAIL if detail else ("lost",) * model.loses_sales(block)
    wanted = tuple(name for name in (*ALWAYS, *extra, *_WITH_BREAKS * bool(block.tiers)) if name not in known)
    sums, written, _ = block.call(outputs=wanted).run(multipliers)
    answer: dict[str, Column] = written | {name: written.get(str(same), same) for name, same in known.items()}
    quantity = answer["order_quantity"]
    answer["status"] = _OK
    if sums[layout.NO_DEMAND] or sums[layout.NO_STOCK]:
        answer["status"] = np.where(quantity > 0, _OK, np.where(block.inputs["demand"] > 0, _NO_STOCK, _NO_DEMAND))
    if stock:
        order = _without_float_dust(tonight.wanted_order(block, stock, answer), block)
        answer |= {
            "order_now": order,
            "order_value": order * price_paid(block.list_price, block.tiers, order),
            "lead_days": stock.lead_time / stock.day,
        }
        answer["alert"] = tonight.alerts(block, stock, answer)
        if stock.lines is not None:
            answer["expedite"], answer["days_to_empty"] = tonight.to_chase(stock, quantity, order)
    answer["order_quantity"] = _without_float_dust(quantity, block)
    if detail:
        answer |= model.details(block, answer) | {
            "cycle_time": select(answer["orders"] > 0, 1 / answer["orders"], math.nan)
        }
    if model.orders_up_to:
        answer["reorder_point"] = math.nan
    return sums, answer


def _without_float_dust(quantity: np.ndarray, block: Block) -> np.ndarray:
    """Three packs of 0.1 are 0.3, not 0.30000000000000004."""
    pack = block.inputs["pack_size"]
    if everywhere(pack == np.floor(pack)):
        return quantity
    rounded = np.round(quantity, 9)
    return np.where(np.abs(rounded - quantity) <= 1e-15 * quantity, rounded, quantity)


def _gathered(part: Part, answers: list[dict[str, Column]], name: str, elsewhere: float) -> Column:
    """One column for the whole partition, in the input's order."""
    if len(part.blocks) == 1 and part.blocks[0].positions is None:
        return answers[0].get(name, math.nan)
    column = np.full(part.context.piece.rows, elsewhere)
    for block, answer in zip(part.blocks, answers, strict=True):
        column[block.positions] = answer.get(name, math.nan)
    return column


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
