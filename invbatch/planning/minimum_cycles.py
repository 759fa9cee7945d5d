"""The time between orders that a supplier's minimum forces, which a row's reorder point must cover.

A group's wishes add up at the pace of its purchases, and the order goes at the first chance after they reach the
minimum. Large lots reach it in a few jumps, so that each waits for less.
"""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from ..engine.arrays import Column, filled, select
from ..engine.block import Block
from ..engine.catalogue import Part
from ..models import MODELS
from ..spec.job import Job
from ..spec.limit import is_service
from ..spec.units import DAYS
from ..system.partitions import Partitions
from .building import PartInputs
from .order_caps import OrderCaps

_LONGEST_CYCLE_DAYS = 365  # No forecast covers a longer one. Such a group is topped up whenever it needs anything.


class Cycles(NamedTuple):
    """For each group of the limits on tonight's order."""

    lengths: np.ndarray  # In the job's period; 0 where no cycle is planned.
    is_not_worth_reaching: np.ndarray


class _Sums(NamedTuple):
    """Over a group's rows. The first three are weighted as the limit is."""

    purchases: Any  # Per period.
    lumps: Any  # Purchases x the size of the orders that they come in.
    waits: Any  # Purchases x the time between chances to order.
    holding: Any  # From here on, per period of demand: what holding it costs, going short of it, and owing it.
    shortage: Any
    owing: Any
    promises: Any  # The rows that have a floor on their service.


def forced_cycles(parts: Partitions, caps: OrderCaps, job: Job) -> Cycles:
    """Return the cycle of each group that has a minimum, from its rows' demand and likely lots."""
    totals = np.zeros((len(_Sums._fields), len(caps.limit)))
    for groups, part_sums in itertools.chain.from_iterable(parts.map(_group_sums, each=caps.by_part)):
        totals[:, groups] += part_sums
    sums = _Sums(*totals)
    purchases = np.where(sums.purchases > 0, sums.purchases, math.inf)
    filling = np.maximum(caps.minimums - sums.lumps / purchases, 0.0) / purchases
    lengths = np.where(filling > 0, filling + 0.5 * sums.waits / purchases, 0.0)
    is_promised = (sums.promises > 0) | any(map(is_service, job.limits))
    is_not_worth_reaching = ~is_promised & (sums.holding * lengths > sums.shortage + sums.owing * lengths)
    is_not_worth_reaching &= sums.shortage + sums.owing > 0
    is_planned = ~is_not_worth_reaching & (lengths * DAYS[job.period] <= _LONGEST_CYCLE_DAYS)
    return Cycles(np.where(is_planned, lengths, 0.0), is_not_worth_reaching)


def cycles_by_row(part: Part, places: list[list[np.ndarray]], lengths: np.ndarray) -> np.ndarray:
    """Return the longest cycle among the groups of each of a partition's rows. `places` is as `OrderCaps` has it."""
    inputs: PartInputs = part.context
    cycles = np.zeros(inputs.rows.rows)
    for block, beside, block_places in zip(part.blocks, inputs.blocks, places, strict=True):
        by_limit = [
            lengths[share.groups(own, block.count)] for share, own in zip(beside.shares, block_places, strict=True)
        ]
        cycles[slice(None) if block.positions is None else block.positions] = np.max(by_limit, axis=0)
    return cycles


def _group_sums(part: Part, places: list[list[np.ndarray]]) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each block and limit: its groups, and a row of sums for each field of `_Sums`."""
    found = []
    for block, beside, block_places in zip(part.blocks, part.context.blocks, places, strict=True):
        for share, own in zip(beside.shares, block_places, strict=True):
            with np.errstate(all="ignore"):
                terms = _terms(block, beside.stock.wait, share.weight)
            sells = block.inputs["demand"] > 0
            codes = filled(0 if share.codes is None else share.codes, block.count)
            sums = [np.bincount(codes, filled(select(sells, term, 0.0), block.count), len(own)) for term in terms]
            found.append((own, np.array(sums)))
    return found


def _terms(block: Block, wait: Column, weight: Column) -> _Sums:
    model = MODELS[block.model]
    inputs = block.inputs
    demand = inputs["demand"]
    economic = np.sqrt(2 * demand * inputs["order_cost"] / inputs["holding_cost"])
    lot = np.clip(economic, inputs["min_quantity"], inputs["max_quantity"])
    lump = np.maximum(lot, model.dispersion(block))  # A lumpy sale is reordered whole.
    at_once = model.cost_of_short(block, 0.0)
    return _Sums(
        purchases=weight * demand,
        lumps=weight * demand * weight * lump,
        waits=weight * demand * wait,
        holding=demand * inputs["holding_cost"],
        shortage=demand * at_once,
        owing=demand * (model.cost_of_short(block, 1.0) - at_once),
        promises=model.own_floors(block) * 1.0,
    )
