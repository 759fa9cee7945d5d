"""What a unit short, and a unit held, cost a row once the plan's limits are counted."""

import math

import numpy as np

from invbatch_kernels import layout

from ..engine.arrays import Column, take
from ..engine.call import Grouping, Protection
from ..models import MODELS
from ..planning.policies import PlannedBlock

_NUDGE = 1e-3  # Of a safety factor, or of a deviation of demand.


def price_of(planned: PlannedBlock, measure: str, rows: np.ndarray) -> np.ndarray:
    """Return what the job's limits charge some of a block's rows for a unit of a measure."""
    multipliers = planned.multipliers[planned.block.caps_of(rows)]
    price = np.zeros(len(rows))
    for limit, charge in enumerate(planned.block.charges):
        if layout.MEASURES[charge.measure] == measure:
            price += take(charge.weight, rows) * multipliers[:, limit]
    return price


def priced_shortage(planned: PlannedBlock, rows: np.ndarray, wait: Column) -> np.ndarray:
    """Return some rows' own cost of a unit that is short for the time `wait`, with what the job's floors charge."""
    own = MODELS[planned.block.model].cost_of_short(planned.block, wait)
    return take(own, rows) + price_of(planned, "shortage", rows)


def unpriced_shortage(planned: PlannedBlock, rows: np.ndarray) -> np.ndarray:
    """Return what a little less protection would save some rows, for each unit that it left short.

    That is 0 unless something besides prices holds the protection up, such as the row's own floor.
    """
    block = planned.block
    model = MODELS[block.model]
    lot = np.where(planned.columns["order_quantity"] > 0, planned.columns["order_quantity"], 1.0)[rows]
    protection = planned.columns["protection"][rows]
    deviation = np.sqrt(take(model.dispersion(block) * model.lead_demand(block), rows) + lot)
    step = {Protection.WHOLE_UNITS: 1.0, Protection.UNITS: _NUDGE * deviation}.get(block.kernel.protection, _NUDGE)
    lower = protection - step
    if block.kernel.protection is not Protection.NUMBER:
        lower = np.maximum(lower, np.minimum(take(block.inputs["min_protection"], rows), 0.0))
    # Each row is a group of its own, so that it keeps its multipliers.
    each = (Grouping(np.arange(len(rows), dtype=np.int32), len(rows)),) * len(block.charges)
    multipliers = planned.multipliers[block.caps_of(rows)].T.ravel()
    at_lot = block.copied(rows, each, min_quantity=lot, max_quantity=lot, short_share=math.inf)

    def held_at(bound: np.ndarray) -> dict[str, np.ndarray]:
        held = at_lot.changed(min_protection=bound, max_protection=bound)
        return held.call(outputs=("priced_cost", "shortage")).run(multipliers).columns

    here = held_at(protection)
    below = held_at(lower)
    more_short = below["shortage"] - here["shortage"]
    return np.where(more_short > 0, np.maximum(here["priced_cost"] - below["priced_cost"], 0.0) / more_short, 0.0)
