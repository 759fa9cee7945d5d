"""What the limits on tonight's order need to know of some rows. It is worked out wherever their partition lives."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from invbatch_kernels import layout
from invbatch_kernels.tonight.layout import COUNTS, GAMMA

from ..engine.arrays import Column, filled, take
from ..engine.block import Block, Protection
from ..inputs.items.stock import Stock
from ..models import MODELS
from ..planning.policies import PlannedBlock
from ..spec.columns import TOLERANCE
from .projection import stock_on_arrival

_SHORTAGE = layout.MEASURES.index("shortage")
_NUDGE = 1e-3  # Of a safety factor, or of a deviation of demand.


class Needs(NamedTuple):
    """An entry per row."""

    row: np.ndarray  # Among all the items.
    wanted: np.ndarray
    most: np.ndarray  # With a top-up.
    least: np.ndarray  # Above 0.
    pack: np.ndarray
    value: np.ndarray  # What a unit short costs it; 0 if nothing does.
    # The units short are the demand to cover, less the order and the supply.
    family: np.ndarray
    mean: np.ndarray
    variance: np.ndarray
    supply: np.ndarray
    rate: np.ndarray
    early: np.ndarray  # How long after tonight's order its policy would place the next.
    lot: np.ndarray
    holding: np.ndarray
    wait: np.ndarray  # Until its next chance to order.
    weights: np.ndarray  # From here on, tables: with a column per limit, and as a block has its tiers.
    caps: np.ndarray
    tiers: np.ndarray


def joined(found: Sequence[Needs]) -> Needs:
    width = max(needs.tiers.shape[1] for needs in found)
    padded = (
        needs._replace(tiers=np.pad(needs.tiers, [(0, 0), (0, width - needs.tiers.shape[1])], constant_values=np.inf))
        for needs in found
    )
    return Needs(*map(np.concatenate, zip(*padded, strict=True)))


def needs_of(planned: PlannedBlock, places: list[np.ndarray], is_short: np.ndarray | None) -> Needs:
    """Return the needs of a block's rows that want an order, numbered within their partition.

    Given the groups that are short of a minimum, return those of the other rows that could top them up. `places` is as
    `OrderCaps` has it.
    """
    block = planned.block
    model = MODELS[block.model]
    stock = planned.inputs.stock
    assert stock is not None
    wanted = planned.columns["order_wanted"]
    lot = planned.columns["order_quantity"]
    caps = np.column_stack(
        [
            filled(group[0 if share.codes is None else share.codes], block.count)
            for group, share in zip(places, planned.inputs.shares, strict=True)
        ]
    )
    point = planned.columns["order_up_to"] - lot if model.orders_up_to else planned.columns["reorder_point"]
    is_stocked = (lot > 0) & ((point >= 0) | (not model.loses_sales(block)))
    rows = np.flatnonzero(
        wanted > 0 if is_short is None else (wanted == 0) & is_stocked & stock.may_order & is_short[caps].any(axis=1)
    )

    def of(column: Column) -> np.ndarray:
        return filled(take(column, rows), len(rows)) * 1.0

    some, pack, rate, wanted = (
        stock.of(rows, block.count),
        of(stock.lots.pack_size),
        of(block.inputs["demand"]),
        of(wanted),
    )
    least, most = (
        np.maximum(of(stock.lots.min_quantity), pack),
        np.where(of(is_stocked), of(stock.lots.max_quantity), 0.0),
    )
    least, most = (
        np.where(pack > 0, whole(bound / pack + slack) * pack, bound)
        for bound, whole, slack in ((least, np.ceil, -TOLERANCE), (most, np.floor, TOLERANCE))
    )
    wait = np.maximum(stock.review, stock.day)
    value = (
        np.zeros(len(rows))
        if is_short is not None
        else np.where(rate > 0, of(_value(block, planned.columns, planned.multipliers, wait)), 0.0)
    )
    early = np.where(rate > 0, np.maximum(some.position + wanted - of(point), 0.0) / rate, 0.0)
    weights = np.column_stack([of(share.weight) for share in planned.inputs.shares])
    tiers = np.column_stack([np.zeros((len(rows), 0)), *map(of, block.tiers)])
    family, mean, variance, supply = _demand_to_cover(block, some, rows, of(lot))
    return Needs(
        row=rows if block.positions is None else block.positions[rows],
        wanted=wanted,
        most=np.maximum(most, wanted),
        least=np.minimum(least, np.where(wanted > 0, wanted, np.inf)),
        pack=pack,
        value=value,
        family=family,
        mean=mean,
        variance=variance,
        supply=supply,
        rate=rate,
        early=early,
        lot=of(lot),
        holding=of(block.inputs["holding_cost"]),
        wait=of(wait),
        weights=weights,
        caps=caps[rows],
        tiers=tiers,
    )


def _demand_to_cover(block: Block, stock: Stock, rows: np.ndarray, lot: np.ndarray) -> tuple[np.ndarray, ...]:
    """Its family, mean and variance, and the supply that it is set against. Lost sales count from arrival."""
    model, count = MODELS[block.model], len(rows)
    family, mean = np.full(count, float(model.family(block))), filled(stock.path.until(stock.cover), count)
    dispersion = np.where(mean > 0, take(model.dispersion(block), rows), 0.0)
    if not model.loses_sales(block):
        return family, mean, mean * dispersion, filled(stock.position, count)
    shelf = stock_on_arrival(stock, count, dispersion, np.maximum(lot, TOLERANCE))
    after = np.maximum(mean - stock.path.until(stock.lead_time), 0.0)
    is_known = (family == COUNTS) & (shelf.variance <= TOLERANCE * after)
    sold = np.where(is_known, 0.0, shelf.sold)
    return (
        np.where(is_known, COUNTS, GAMMA) * 1.0,
        after + sold,
        after * dispersion + shelf.variance,
        shelf.net + sold,
    )


def _value(block: Block, policies: Mapping[str, Column], multipliers: np.ndarray, wait: Column) -> Column:
    """The row's shortage costs, and what the job's floors and its own charge it."""
    model, value, first = MODELS[block.model], MODELS[block.model].cost_of_short(block, wait), 0
    for charge, (codes, groups) in zip(block.charges, block.groupings, strict=False):
        if charge.measure == _SHORTAGE:
            value = value + charge.weight * multipliers[first:][0 if codes is None else codes]
        first += groups
    if lifted := model.without_floors(block):
        value = value + _price_of_own_floor(block.changed(**lifted), policies, multipliers)
    return value


def _price_of_own_floor(unfloored: Block, policies: Mapping[str, Column], multipliers: np.ndarray) -> np.ndarray:
    """What a little less protection would save, for each unit that it left short."""
    inputs, lot, protection = (
        unfloored.inputs,
        np.where(policies["order_quantity"] > 0, policies["order_quantity"], 1.0),
        policies["protection"],
    )
    deviation = np.sqrt(
        MODELS[unfloored.model].dispersion(unfloored) * MODELS[unfloored.model].lead_demand(unfloored) + lot
    )
    step = {Protection.WHOLE_UNITS: 1.0, Protection.UNITS: _NUDGE * deviation}.get(unfloored.kernel.protection, _NUDGE)
    lower = protection - step
    if unfloored.kernel.protection is not Protection.NUMBER:
        lower = np.maximum(lower, inputs["min_protection"])

    def held_at(bound: np.ndarray) -> dict[str, np.ndarray]:
        held = unfloored.changed(min_quantity=lot, max_quantity=lot, min_protection=bound, max_protection=bound)
        return held.call(outputs=("priced_cost", "shortage")).run(multipliers).columns

    here, below = held_at(protection), held_at(lower)
    more_short = below["shortage"] - here["shortage"]
    return np.where(more_short > 0, np.maximum(here["priced_cost"] - below["priced_cost"], 0.0) / more_short, 0.0)
