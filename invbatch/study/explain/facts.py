"""What a night knows of some rows. It is gathered wherever their partition lives."""

import datetime
from typing import Any, NamedTuple

import numpy as np

from ...engine.arrays import Column, filled, places_among, take
from ...inputs.items.lookup import row_names
from ...inputs.items.stock import Stock
from ...inputs.labels import as_labels
from ...inputs.open_lines import OpenLines
from ...inputs.reading import Reading
from ...models import MODELS
from ...ordering.projection import ProjectedStock, dated_lines
from ...ordering.rule import last_buy, whole_lots
from ...pipeline.plan_table import plan_frame
from ...planning.policies import PlannedBlock, PlannedPart
from ...spec.columns import TOLERANCE
from ...spec.units import DAYS, conversion

_COVERS_SHOWN = 2.0
_DAYS_SHOWN = (28, 365)
_MOST_POINTS = 42  # Of a row's expected stock.


class OpenLine(NamedTuple):
    quantity: float
    due: datetime.date
    counts: bool
    is_shipped: bool


class Outlook(NamedTuple):
    """The stock on some mornings from today, at mean demand, with no order after tonight's."""

    stride: int  # Days.
    with_order: list[float]
    without: list[float]


class Facts(NamedTuple):
    name: str
    input_row: int
    plan: dict[str, Any]  # Its row of the plan, in detail, with its `supplier` and `supplied_by`.
    figures: dict[str, float]  # Others. Times are in days. An invalid row has none.
    lines: list[OpenLine]
    outlook: Outlook | None  # None without `on_hand`.


def facts_of(part: PlannedPart, reading: Reading, today: datetime.date, rows: np.ndarray) -> list[Facts]:
    """Return the facts of some distinct rows of a partition that was planned in detail."""
    if not len(rows):
        return []
    plan = plan_frame(part, reading, True, today)[rows]
    for name in ("supplier", "supplied_by"):
        if column := reading.labels.get(name):
            plan = plan.with_columns(as_labels(part.rows.load([column]).to_series()[rows]).alias(name))
    names = row_names(part.rows, list(reading.keys.values()))[rows]
    places = part.rows.in_input(rows).tolist()
    found = [Facts(*row, {}, [], None) for row in zip(names, places, plan.to_dicts(), strict=True)]
    wanted = places_among(rows, part.rows.rows)
    for planned in part.blocks:
        place = take(wanted, planned.block.positions)
        if len(some := np.flatnonzero(place >= 0)):
            with np.errstate(all="ignore"):
                for number, *own in zip(place[some], *_of_block(planned, some, reading, today), strict=True):
                    found[number] = found[number]._replace(figures=own[0], lines=own[1], outlook=own[2])
    return found


def _of_block(planned: PlannedBlock, rows: np.ndarray, reading: Reading, today: datetime.date) -> list[list[Any]]:
    block = planned.block
    model = MODELS[block.model]
    day = conversion(1, "day", reading.job.period)
    stock = planned.inputs.stock
    columns: dict[str, Column] = {
        "daily_demand": block.inputs["demand"] * day,
        "lead_demand": model.lead_demand(block),
        "review_demand": block.inputs["demand"] * block.inputs.get("review_period", 0.0),
        "dispersion": model.dispersion(block),
        "pack_size": block.inputs["pack_size"],
        "is_lost": float(model.loses_sales(block)),
        "is_source": float(block.is_of_sources),
    }
    columns |= _of_stock(planned, stock) if stock else {}
    table = np.column_stack([filled(take(column, rows), len(rows)) for column in columns.values()])
    figures = [dict(zip(columns, row, strict=True)) for row in table.tolist()]
    if stock is None:
        return [figures, [[] for _ in rows], [None] * len(rows)]
    some = stock.of(rows, block.count)
    lot, order = (planned.columns[name][rows] for name in ("order_quantity", "order_now"))
    return [figures, _lines(some, len(rows), today), _outlooks(some, lot, order, model.loses_sales(block))]


def _of_stock(planned: PlannedBlock, stock: Stock) -> dict[str, Column]:
    columns = planned.columns
    lot = columns["order_quantity"]
    year = DAYS["year"] * stock.day
    times = {
        "lead_time": stock.lead_time - stock.source_wait,
        "source_wait": stock.source_wait,
        "wait": np.maximum(stock.wait, stock.day),
        "cover": stock.cover,
        "life": stock.shelf.life,
    }
    return {name: time / stock.day for name, time in times.items()} | {
        "on_hand": stock.net + stock.backlog + stock.to_ship,
        "backlog": stock.backlog,
        "to_ship": stock.to_ship,
        "on_order": stock.on_order,
        "written_off": stock.written_off,
        "position": stock.position,
        "cover_demand": stock.path.until(stock.cover),
        "yearly_pace": stock.path.until(year) / DAYS["year"],
        "by_position": np.where(lot > 0, np.nan_to_num(whole_lots(stock.position, columns["reorder_point"], lot)), 0.0),
        "last_buy": last_buy(planned, stock),
        "may_order": stock.may_order * 1.0,
        "min_quantity": stock.lots.min_quantity,
        "wanted": columns["order_wanted"],
        "cause": columns.get("cause", np.nan),
        "value": columns["order_value"],
    }


def _lines(stock: Stock, count: int, today: datetime.date) -> list[list[OpenLine]]:
    found: list[list[OpenLine]] = [[] for _ in range(count)]
    if lines := stock.lines:
        for row, quantity, due, _, unshipped, counts in zip(*lines, stock.counts(), strict=True):
            date = today + datetime.timedelta(min(due, (datetime.date.max - today).days))
            found[row].append(OpenLine(float(quantity), date, bool(counts), not unshipped))
    return found


def _outlooks(stock: Stock, lot: np.ndarray, order: np.ndarray, is_lost: bool) -> list[Outlook]:
    count = len(lot)
    last_days = np.clip(_COVERS_SHOWN * filled(stock.cover, count) / stock.day, *_DAYS_SHOWN).astype(np.int64)
    days = int(last_days.max()) + 1
    coming = stock.lines or dated_lines(stock, count, np.maximum(lot, TOLERANCE))
    tonight = OpenLines(np.arange(count), order, filled(stock.lead_time / stock.day, count), *np.zeros((2, count)))
    without = _by_day(coming.joined(stock.spoiling), days, count)
    asked = np.diff([filled(stock.path.until(day * stock.day), count) for day in range(days + 1)], axis=0)
    curves = []
    for deliveries in (without + _by_day(tonight, days, count), without):
        projected = ProjectedStock(filled(stock.net, count), is_lost)
        mornings = []
        for delivered, demand in zip(deliveries, asked, strict=True):
            projected.receive(delivered)
            mornings.append(projected.net.copy())
            projected.sell(demand)
        curves.append(np.array(mornings).T)
    strides = (-(-last_days // _MOST_POINTS)).tolist()
    return [
        Outlook(stride, *(curve[row, : last_days[row] + 1 : stride].tolist() for curve in curves))
        for row, stride in enumerate(strides)
    ]


def _by_day(lines: OpenLines, days: int, count: int) -> np.ndarray:
    """The units that come on each morning."""
    day = np.minimum(np.ceil(lines.due - TOLERANCE), days).astype(np.int64)
    return np.bincount(day * count + lines.row, lines.quantity, (days + 1) * count).reshape(-1, count)[:-1] * 1.0
