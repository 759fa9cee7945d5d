"""Why one item has its quantity: its costs at other quantities, its demand, and its stock."""

import datetime
import math
from typing import Any, NamedTuple

import numpy as np

from invbatch_kernels.layout import TOTALS

from ...engine.arrays import take
from ...engine.assembly import BlockPrices
from ...engine.block import Block
from ...engine.catalogue import Part
from ...inputs.items.lookup import NamedRow
from ...inputs.items.stock import Stock
from ...inputs.reading import Reading
from ...models import MODELS
from ...pipeline.night import Night
from ...pipeline.plan_table import plan_frame
from ...planning.policies import PlannedPart
from ...spec.columns import TOLERANCE
from ...spec.units import DAYS
from . import charts
from .outlook import sales_chart, stock_chart

_POINTS = 60


def explain(night: Night, item: NamedRow) -> dict[str, Any]:
    """Return an item's name, its row of the plan, and the charts that explain it."""
    solution = night.policies
    today = solution.problem.today.date
    row = night.orders.parts.subset(slice(item.part, item.part + 1)).map(
        _row_of, night.demand.items.reading, today, item.row
    )[0]
    policy = row.policy
    if not policy["order_quantity"] or not policy["orders"]:
        return {"name": item.name, "policy": policy, "charts": []}
    period = solution.problem.items.reading.job.period
    drawn = [] if row.is_source else [_cost_chart(night, item, policy, period)]
    if night.demand.estimate:
        drawn.append(sales_chart(night.demand.estimate, row.input_row))
    drawn.append(stock_chart(row.stock, policy, today, row.is_lost) if row.stock else _cycle_chart(policy, period))
    if policy["reorder_point"] is not None and policy["order_quantity"] % 1 == 0:
        # A whole position is at most the reorder point just when it is at most its whole part.
        policy = policy | {"reorder_point": math.floor(policy["reorder_point"] + TOLERANCE)}
    return {"name": item.name, "policy": policy, "charts": drawn}


def _cost_chart(night: Night, item: NamedRow, policy: dict[str, Any], period: str) -> Any:
    catalogue = night.policies.problem.catalogue
    some = slice(item.part, item.part + 1)
    prices = catalogue.assembly.prices(night.policies.optimum.multipliers)[some]
    costs = catalogue.parts.subset(some).map(_costs_by_quantity, item.row, policy["order_quantity"], each=prices)[0]
    quantities = costs.pop("quantity")
    charge = float(costs.pop("charge at plan")[0])
    lines = {name: values for name, values in costs.items() if name == "total" or values.max() > 0}
    if "with limits" in lines and charge <= 0:
        del lines["with limits"]
    mark = (policy["order_quantity"], policy["cost"])
    top = 1.8 * (abs(policy["cost"]) + charge)
    return charts.line_chart(quantities, lines, "order quantity", f"cost per {period}", mark, top=top)


class _Row(NamedTuple):
    policy: dict[str, Any]
    input_row: int
    stock: Stock | None
    is_lost: bool = False
    is_source: bool = False  # It is held to one policy, so it has no curve of costs.


def _row_of(part: PlannedPart, reading: Reading, today: datetime.date, row: int) -> _Row:
    policy = plan_frame(part, reading, True, today).row(row, named=True)
    input_row = int(part.rows.input_rows[row])
    if (found := Part(tuple(planned.block for planned in part.blocks), None).locate(row)) is None:
        return _Row(policy, input_row, None)
    number, index = found
    block = part.blocks[number].block
    stock = part.blocks[number].inputs.stock
    stock = stock and stock.of(np.array([index]), block.count)
    return _Row(policy, input_row, stock, MODELS[block.model].loses_sales(block), block.is_of_sources)


def _costs_by_quantity(part: Part, row: int, quantity: float, prices: list[BlockPrices]) -> dict[str, np.ndarray]:
    """The rest of the policy is at its best for each quantity, at the plan's prices."""
    number, index = part.locate(row) or (0, 0)
    block = part.blocks[number]
    rows = np.array([index])
    quantities = np.append(quantity * np.geomspace(0.25, 3, _POINTS), quantity)
    if MODELS[block.model].default_pack:  # Its kernel has no answer between packs.
        pack = take(block.inputs["pack_size"], rows)
        quantities = np.maximum(np.round(quantities / pack), 1) * pack
    multipliers = prices[number].multipliers[block.caps_of(rows)[0]]

    def held_to(lots: np.ndarray) -> Block:
        return block.copied(rows.repeat(len(lots)), min_quantity=lots, max_quantity=lots)

    names = {"cost": "total", "cost_ordering": "ordering", "cost_holding": "holding", "cost_shortage": "shortage"}
    columns = held_to(quantities).call(outputs=tuple(names)).run(multipliers).columns
    charges = np.array([_charge(held_to(lot), multipliers) for lot in quantities[:, None]])
    lines = {label: columns[name][:-1] for name, label in names.items()}
    lines["with limits"] = lines["total"] + charges[:-1]
    return {"quantity": quantities[:-1], "charge at plan": charges[-1:], **lines}


def _charge(block: Block, prices: np.ndarray) -> float:
    return float(block.call().run(prices).sums[TOTALS:][: len(prices)] @ prices)


def _cycle_chart(policy: dict[str, Any], period: str) -> Any:
    """Two cycles of the stock to expect; below zero it is owed."""
    cycle = policy["cycle_time"]
    peak = policy["peak_stock"]
    rise = policy["production_time"] or 0.0
    low = policy["safety_stock"] - (policy["max_backorders"] or 0.0)
    scale, unit = (DAYS[period], "days") if cycle * DAYS[period] < 400 else (1.0, f"{period}s")
    times = [scale * time for time in (0.0, rise, cycle, cycle + rise, 2 * cycle)]
    lines = {"stock": [low, peak, low, peak, low]}
    if policy["safety_stock"] > 0:
        lines["safety stock"] = [policy["safety_stock"]] * len(times)
    return charts.line_chart(times, lines, unit, "expected units in stock")
