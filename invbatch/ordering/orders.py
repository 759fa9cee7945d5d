"""The Order stage: what each row wants, what the limits make of that, and the lines that result."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import polars as pl

from ..engine.arrays import Column, places_among, select, take
from ..inputs.items.breaks import price_paid
from ..inputs.items.lots import without_round_off
from ..inputs.items.stock import Stock
from ..planning.policies import PlannedBlock, PlannedPart, Policies
from ..spec.summary import LimitSummary
from ..system.partitions import Partitions, derived
from .alerts import ALERTS, alerts, to_chase
from .lines import list_lines
from .rule import with_wanted
from .shaping import NO_CHANGES, Changes, Shaping, shape_orders
from .transfers import with_shipments, with_wanted_by_level


class OrderTotals(NamedTuple):
    lines: int
    value: float
    alerts: dict[str, int]


class Orders(NamedTuple):
    """What the Order stage hands on. Without `on_hand` that is just the policies."""

    parts: Partitions  # Of `PlannedPart`, with tonight's columns.
    totals: OrderTotals | None = None
    lines: pl.DataFrame | None = None  # Those that are wanted or placed, if they were to be listed.
    limits: Sequence[LimitSummary] = ()
    notices: Sequence[str] = ()


def order(policies: Policies, lists_lines: bool = False) -> Orders:
    """Set today's stock against the policies, and return tonight's orders within their limits."""
    problem = policies.problem
    items = problem.items
    if "on_hand" not in items.reading.fields:
        return Orders(policies.parts)
    has_limits = bool(problem.order_caps.limits)
    shaping = Shaping([NO_CHANGES] * len(policies.parts), [], [])
    has_cut_transfers = any(limit.by == "supplied_by" for limit in problem.order_caps.limits)
    # A limit on transfers changes what their sources need, so each level is shaped before the one above it is known.
    for _ in range(1 + (max(policies.parts.map(_levels)) if has_cut_transfers else 0)):
        wanting = derived(policies.parts, _with_wanted, each=shaping.changes, keep=items.are_in_memory or has_limits)
        shaping = shape_orders(problem, wanting) if has_limits else shaping
    parts = derived(wanting, _with_orders, each=shaping.changes, keep=items.are_in_memory)
    counts = sum(parts.map(_counts)).tolist()
    totals = OrderTotals(int(counts[0]), counts[1], dict(zip(ALERTS, map(int, counts[2:]), strict=True)))
    lines = list_lines(parts, items.reading, problem.today.date) if lists_lines else None
    return Orders(parts, totals, lines, shaping.limits, shaping.notices)


def _with_columns(part: PlannedPart, more: Callable[[PlannedBlock, Stock], dict[str, Column]]) -> PlannedPart:
    blocks = []
    for planned in part.blocks:
        assert planned.inputs.stock is not None
        with np.errstate(all="ignore"):
            blocks.append(planned._replace(columns=planned.columns | more(planned, planned.inputs.stock)))
    return part._replace(blocks=tuple(blocks))


def _levels(part: PlannedPart) -> int:
    return 0 if part.families is None else int(part.families.network.height.max())


def _with_wanted(part: PlannedPart, changes: Changes) -> PlannedPart:
    with np.errstate(all="ignore"):
        if part.families:
            return with_wanted_by_level(part, part.families, changes)
        return part._replace(blocks=tuple(with_wanted(planned, planned.inputs.stock) for planned in part.blocks))


def _with_orders(part: PlannedPart, changes: Changes) -> PlannedPart:
    places = places_among(changes.row, part.rows.rows) if len(changes.row) else None
    part = _with_columns(part, partial(_order_columns, changes=changes, places=places))._replace(has_orders=True)
    with np.errstate(all="ignore"):
        return with_shipments(part, part.families) if part.families and part.blocks else part


def _order_columns(
    planned: PlannedBlock, stock: Stock, changes: Changes, places: np.ndarray | None
) -> dict[str, Column]:
    """`places` has each row's place among the changes, or -1."""
    block = planned.block
    wanted = planned.columns["order_wanted"]
    columns: dict[str, Column] = {"order_now": wanted, "lead_days": (stock.lead_time - stock.source_wait) / stock.day}
    is_held: Column = np.False_
    if places is not None:
        place = take(places, block.positions)
        changed = without_round_off(changes.order[place], stock.lots.pack_size)
        columns |= {"order_now": np.where(place >= 0, changed, wanted), "cause": changes.cause[place]}
        is_held = (place >= 0) & changes.is_held[place]
    columns["order_value"] = columns["order_now"] * price_paid(block.list_price, block.tiers, columns["order_now"])
    columns["alert"] = alerts(planned, stock, is_held)
    if planned.inputs.shares:
        columns["wanted_value"] = wanted * price_paid(block.list_price, block.tiers, wanted)
    if stock.lines is not None:
        columns |= to_chase(stock, planned.columns["order_quantity"], wanted)
    return columns


def _counts(part: PlannedPart) -> np.ndarray:
    """The lines, their value, and then the rows with each alert."""
    counts = np.zeros(2 + len(ALERTS))
    for planned in part.blocks:
        columns = planned.columns
        by_alert = (np.count_nonzero(columns["alert"] == code) for code in range(len(ALERTS)))
        purchases = select(take(part.is_supplied, planned.block.positions), 0.0, columns["order_value"])
        counts += [np.count_nonzero(columns["order_now"]), purchases.sum(), *by_alert]
    return counts
