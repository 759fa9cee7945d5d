"""What one item would cost with other lots."""

from typing import Any

import numpy as np

from invbatch_kernels.layout import TOTALS

from ...engine.arrays import take
from ...engine.assembly import BlockPrices
from ...engine.block import Block
from ...engine.catalogue import Part
from ...inputs.items.lookup import NamedRow
from ...models import MODELS
from ...pipeline.night import Night
from . import charts

_POINTS = 60


def cost_chart(night: Night, item: NamedRow, policy: dict[str, Any], period: str) -> Any:
    """Return a chart of an item's costs against its lot, with its row of the plan marked."""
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
    names["cost_waste"] = "waste"
    columns = held_to(quantities).call(outputs=tuple(names)).run(multipliers).columns
    charges = np.array([_charge(held_to(lot), multipliers) for lot in quantities[:, None]])
    lines = {label: columns[name][:-1] for name, label in names.items()}
    lines["with limits"] = lines["total"] + charges[:-1]
    return {"quantity": quantities[:-1], "charge at plan": charges[-1:], **lines}


def _charge(block: Block, prices: np.ndarray) -> float:
    return float(block.call().run(prices).sums[TOTALS:][: len(prices)] @ prices)
