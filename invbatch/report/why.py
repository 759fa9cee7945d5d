"""Why one item has its quantity: its costs at other quantities, and its stock over a cycle."""

from dataclasses import replace
from typing import Any

import numpy as np

from invbatch_kernels.layout import TOTALS

from ..blocks.arrays import filled, take
from ..blocks.block import Block, Grouping
from ..blocks.catalogue import Part
from ..run.lookup import Item
from ..run.solving import Solution
from ..units import DAYS
from . import charts

_POINTS = 60


def explain(solution: Solution, item: Item, policy: dict[str, Any], period: str) -> dict[str, Any]:
    if not policy["order_quantity"]:
        return {"name": item.name, "policy": policy, "charts": []}
    catalogue, some = solution.problem.catalogue, slice(item.part, item.part + 1)
    shares = catalogue.wiring.shares(solution.optimum.multipliers)[some]
    costs = catalogue.parts.subset(some).map(_costs_by_quantity, item.row, policy["order_quantity"], each=shares)[0]
    quantities = costs.pop("quantity")
    own = float(costs.pop("charge at plan")[0])
    lines = {name: values for name, values in costs.items() if name == "total" or values.max() > 0}
    if "with limits" in lines and own <= 0:
        del lines["with limits"]
    mark, top = (policy["order_quantity"], policy["cost"]), 1.8 * (abs(policy["cost"]) + own)
    by_quantity = charts.line_chart(quantities, lines, "order quantity", f"cost per {period}", mark, top=top)
    return {
        "name": item.name,
        "policy": policy,
        "charts": [by_quantity, _cycle_chart(policy, period)],
    }


def _costs_by_quantity(part: Part, row: int, quantity: float, shares: list[tuple[np.ndarray]]) -> dict[str, np.ndarray]:
    """The rest of the policy is at its best for each quantity, at the plan's prices."""
    number, index = part.locate(row) or (0, 0)
    block, (multipliers,) = part.blocks[number], shares[number]
    quantities = np.append(quantity * np.geomspace(0.25, 3, _POINTS), quantity)
    if block.model == "rsq":
        pack = filled(block.inputs["pack_size"], block.count)[index]
        quantities = np.maximum(np.round(quantities / pack), 1) * pack
    offsets = block.call().offsets
    groups = [0 if own.codes is None else own.codes[index] for own in block.groupings[: len(block.charges)]]
    prices = multipliers[offsets[: len(groups)] + np.array(groups, np.int64)]
    copies = _copies(block, index, quantities)
    names = {"cost": "total", "cost_ordering": "ordering", "cost_holding": "holding", "cost_shortage": "shortage"}
    columns = copies.call(outputs=tuple(names)).run(prices).columns
    charges = np.array(
        [_charge(_copies(block, index, quantities[point : point + 1]), prices) for point in range(len(quantities))]
    )
    lines = {label: columns[name][:-1] for name, label in names.items()}
    return {
        "quantity": quantities[:-1],
        "charge at plan": charges[-1:],
        **lines,
        "with limits": lines["total"] + charges[:-1],
    }


def _copies(block: Block, index: int, quantities: np.ndarray) -> Block:
    """One row, once for each quantity and held to it."""
    rows = np.full(len(quantities), index)
    inputs = {name: take(column, rows) for name, column in block.inputs.items()}
    return replace(
        block,
        count=len(rows),
        inputs=inputs | {"min_quantity": quantities, "max_quantity": quantities},
        lead_times=tuple(take(column, rows) for column in block.lead_times),
        charges=tuple(charge._replace(weight=take(charge.weight, rows)) for charge in block.charges),
        groupings=(Grouping(),) * len(block.groupings),
        specialise=False,
    )


def _charge(block: Block, prices: np.ndarray) -> float:
    return float(block.call().run(prices).sums[TOTALS:][: len(prices)] @ prices)


def _cycle_chart(policy: dict[str, Any], period: str) -> Any:
    """Two cycles of the stock to expect; below zero it is owed."""
    cycle, peak, rise = policy["cycle_time"], policy["peak_stock"], policy["production_time"] or 0.0
    low = policy["safety_stock"] - (policy["max_backorders"] or 0.0)
    scale, unit = (DAYS[period], "days") if cycle * DAYS[period] < 400 else (1.0, f"{period}s")
    times = [scale * time for time in (0.0, rise, cycle, cycle + rise, 2 * cycle)]
    lines = {"stock": [low, peak, low, peak, low]}
    if policy["safety_stock"] > 0:
        lines["safety stock"] = [policy["safety_stock"]] * len(times)
    return charts.line_chart(times, lines, unit, "expected units in stock")
