"""Each block's columns of the plan, and a partition's totals."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from invbatch_kernels import layout

from ..engine import choices
from ..engine.arrays import Column, filled, places_among, select, take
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
from ..tables.table import Piece
from .oddities import Oddities, oddities

STATUSES = ("ok", "no_demand", "no_stock", "invalid")
_OK, _NO_DEMAND, _NO_STOCK, INVALID = map(float, range(len(STATUSES)))
ALWAYS = ("order_quantity", "reorder_point", "safety_stock", "peak_stock", "fill_rate", "cost")
WITH_BREAKS = ("unit_price", "cost_price")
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


class Answer(NamedTuple):
    sums: np.ndarray
    columns: dict[str, Column]
    has_detail: bool


class Context(NamedTuple):
    """What a partition keeps beside its blocks."""

    piece: Piece
    reasons: pl.DataFrame | None  # The row and reason of each invalid row.
    profiles: Sequence[Profile]
    findings: Findings
    stocks: Sequence[Stock | None]  # Per block.
    morning: Morning
    has_open_orders: bool
    answers: Sequence[Answer] = ()  # Per block, where they have been kept.


class Changes(NamedTuple):
    """The rows of a partition whose order its limits changed, and the limit that did."""

    row: np.ndarray
    order: np.ndarray
    is_held: np.ndarray
    cause: np.ndarray


class Decisions(NamedTuple):
    """What a partition needs to give its part of the plan."""

    prices: list[BlockPrices]
    changes: Changes | None = None


class Totals(NamedTuple):
    sums: list[np.ndarray]  # The kernel's, per block.
    tonight: np.ndarray  # Lines, their value, then the count of each alert.
    oddities: np.ndarray
    orders: pl.DataFrame | None = None  # The lines that are wanted or placed, if they are to be listed.


def with_answers(part: Part, detail: bool, prices: list[BlockPrices]) -> Part:
    """For a plan that will be asked for more than once."""
    return part._replace(context=part.context._replace(answers=_policies(part, detail, prices)))


def plan_totals(part: Part, reading: Reading, decisions: Decisions) -> Totals:
    """Only tonight's order and the oddities need any column written."""
    if "on_hand" in reading.fields or any(MODELS[block.model].is_uncertain for block in part.blocks):
        return answers_of(part, reading, False, decisions)[1]
    return _no_totals()._replace(sums=plan_sums(part, decisions.prices))


def plan_sums(part: Part, prices: list[BlockPrices]) -> list[np.ndarray]:
    calls = zip(part.blocks, prices, strict=True)
    return [choices.decided(block, each).call(outputs=()).run(each.multipliers).sums for block, each in calls]


def _no_totals() -> Totals:
    return Totals([], np.zeros(2 + len(tonight.ALERTS)), np.array(Oddities()))


def answers_of(
    part: Part, reading: Reading, detail: bool, decisions: Decisions
) -> tuple[list[dict[str, Column]], Totals]:
    answers, totals, context = [], _no_totals(), part.context
    for block, stock, (sums, columns, _) in zip(
        part.blocks, context.stocks, _policies(part, detail, decisions.prices), strict=True
    ):
        totals.sums.append(sums)
        if MODELS[block.model].is_uncertain:
            totals.oddities[:] += oddities(block, columns, reading.job.period)
        if stock:
            with np.errstate(all="ignore"):
                columns = columns | _tonight(block, stock, columns, decisions.changes, context.piece.rows)
            counts = (np.count_nonzero(columns["alert"] == code) for code in range(len(tonight.ALERTS)))
            totals.tonight[:] += [np.count_nonzero(columns["order_now"]), columns["order_value"].sum(), *counts]
        answers.append(columns | ({"reorder_point": math.nan} if MODELS[block.model].orders_up_to else {}))
    if context.morning.lists_orders:
        lines = order_lines(
            context.piece,
            reading,
            context.morning.today,
            lambda name: filled(gathered(part, answers, name, 0.0), context.piece.rows),
        )
        totals = totals._replace(orders=lines)
    return answers, totals


def _policies(part: Part, detail: bool, prices: list[BlockPrices]) -> list[Answer]:
    if part.context.answers and part.context.answers[0].has_detail >= detail:
        return list(part.context.answers)
    with np.errstate(all="ignore"):
        blocks = zip(part.blocks, part.context.stocks, prices, strict=True)
        return [_answer(choices.decided(block, each), stock, each.multipliers, detail) for block, stock, each in blocks]


def _answer(block: Block, stock: Stock | None, multipliers: np.ndarray, detail: bool) -> Answer:
    model, pack = MODELS[block.model], block.inputs["pack_size"]
    known = model.shortcuts(block)
    extra = _FOR_DETAIL if detail else ("lost", "protection") * bool(stock and model.is_uncertain)
    wanted = tuple(name for name in (*ALWAYS, *extra, *WITH_BREAKS * bool(block.tiers)) if name not in known)
    sums, written, _ = block.call(outputs=wanted).run(multipliers)
    answer: dict[str, Column] = written | {name: written.get(str(same), same) for name, same in known.items()}
    answer |= model.corrections(block, answer)
    quantity = answer["order_quantity"]
    answer["status"] = _OK
    if sums[layout.NO_DEMAND] or sums[layout.NO_STOCK]:
        answer["status"] = np.where(quantity > 0, _OK, np.where(block.inputs["demand"] > 0, _NO_STOCK, _NO_DEMAND))
    if stock:
        answer["order_wanted"] = tonight.without_float_dust(tonight.wanted_order(block, stock, answer), pack)
    answer["order_quantity"] = tonight.without_float_dust(quantity, pack)
    if detail:
        answer |= model.details(block, answer) | {
            "cycle_time": select(answer["orders"] > 0, 1 / answer["orders"], math.nan)
        }
    return Answer(sums, answer, detail)


def _tonight(
    block: Block, stock: Stock, policies: dict[str, Column], changes: Changes | None, rows: int
) -> dict[str, Column]:
    wanted = order = policies["order_wanted"]
    is_held: Any = False
    found: dict[str, Column] = {"lead_days": stock.lead_time / stock.day}
    if changes is not None and len(changes.row):
        place = take(places_among(changes.row, rows), block.positions)
        order = np.where(
            place >= 0, tonight.without_float_dust(changes.order[place], block.inputs["pack_size"]), wanted
        )
        is_held, found["cause"] = (place >= 0) & changes.is_held[place], changes.cause[place]
    found |= {"order_now": order, "order_value": order * price_paid(block.list_price, block.tiers, order)}
    found["alert"] = tonight.alerts(block, stock, policies, is_held)
    if stock.shares:
        found["wanted_value"] = wanted * price_paid(block.list_price, block.tiers, wanted)
    if stock.lines is not None:
        found["expedite"], found["days_to_empty"] = tonight.to_chase(stock, policies["order_quantity"], wanted)
    return found


def gathered(part: Part, answers: list[dict[str, Column]], name: str, elsewhere: float) -> Column:
    """One column for the whole partition, in the input's order."""
    if len(part.blocks) == 1 and part.blocks[0].positions is None:
        return answers[0].get(name, math.nan)
    column = np.full(part.context.piece.rows, elsewhere)
    for block, answer in zip(part.blocks, answers, strict=True):
        column[block.positions] = answer.get(name, math.nan)
    return column
