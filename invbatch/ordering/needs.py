"""What the limits on tonight's order need to know of some rows. It is worked out wherever their partition lives."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..engine.arrays import Column, anywhere, filled, take
from ..engine.block import Block
from ..inputs.items.stock import Stock
from ..models import MODELS
from ..models.shortfalls import Coverage, gamma_shortfalls
from ..planning.policies import PlannedBlock
from ..spec.columns import TOLERANCE
from .expiry import most_that_sells
from .projection import coverage_after_arrival, stock_on_arrival
from .rule import last_buy
from .worth import priced_shortage, unpriced_shortage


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
    planned_short: np.ndarray  # The units that its policy expects to be short over that time.
    risk: np.ndarray  # As `_risk_of_waiting` describes. NaN unless its policy allows for a minimum.
    weights: np.ndarray  # From here on, tables: with a column per limit, and as a block has its tiers.
    caps: np.ndarray
    tiers: np.ndarray

    @property
    def coverage(self) -> Coverage:
        return Coverage(self.family, self.mean, self.variance, self.supply)


def joined(found: Sequence[Needs]) -> Needs:
    """Return the needs of several blocks as one table."""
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
        [share.groups(own, block.count) for own, share in zip(places, planned.inputs.shares, strict=True)]
    )
    point = planned.columns["order_up_to"] - lot if model.orders_up_to else planned.columns["reorder_point"]
    is_stocked = (lot > 0) & ((point >= 0) | (not model.loses_sales(block)))
    rows = np.flatnonzero(
        wanted > 0 if is_short is None else (wanted == 0) & is_stocked & stock.may_order & is_short[caps].any(axis=1)
    )

    def of(column: Column) -> np.ndarray:
        return filled(take(column, rows), len(rows)) * 1.0

    some = stock.of(rows, block.count)
    pack = of(stock.lots.pack_size)
    rate = of(block.inputs["demand"])
    wanted = of(wanted)
    least = np.maximum(of(stock.lots.min_quantity), pack)
    most = np.where(
        of(is_stocked),
        of(np.minimum(stock.lots.max_quantity, np.minimum(last_buy(planned, stock), most_that_sells(planned, stock)))),
        0.0,
    )
    least, most = (
        np.where(pack > 0, whole(bound / pack + slack) * pack, bound)
        for bound, whole, slack in ((least, np.ceil, -TOLERANCE), (most, np.floor, TOLERANCE))
    )
    wait = np.maximum(stock.wait, stock.day)
    has_cycle = of(stock.review > stock.wait) > 0
    value = np.zeros(len(rows))
    if len(rows) and (is_short is None or has_cycle.any()):
        value = np.where(rate > 0, shortage_value(planned, rows, wait), 0.0)
    early = np.where(rate > 0, np.maximum(some.position + wanted - of(point), 0.0) / rate, 0.0)
    weights = np.column_stack([of(share.weight) for share in planned.inputs.shares])
    tiers = np.column_stack([np.zeros((len(rows), 0)), *map(of, block.tiers)])
    coverage_until = _coverages(block, some, rows, of(lot))
    coverage = coverage_until(some.cover)
    risk = np.full(len(rows), np.nan)
    if has_cycle.any():
        risk = np.where(
            has_cycle, value * _risk_of_waiting(planned, some, rows, coverage_until) * of(is_stocked), np.nan
        )
    return Needs(
        row=rows if block.positions is None else block.positions[rows],
        wanted=wanted,
        most=np.maximum(most, wanted),
        least=np.minimum(least, np.where(wanted > 0, wanted, np.inf)),
        pack=pack,
        value=value * (wanted > 0),
        family=coverage.family,
        mean=coverage.mean,
        variance=coverage.variance,
        supply=coverage.supply,
        rate=rate,
        early=early,
        lot=of(lot),
        holding=of(block.inputs["holding_cost"]),
        wait=of(wait),
        planned_short=rate * of((1 - planned.columns["fill_rate"]) * wait),
        risk=risk,
        weights=weights,
        caps=caps[rows],
        tiers=tiers,
    )


def _coverages(block: Block, stock: Stock, rows: np.ndarray, lot: np.ndarray) -> Callable[[Column], Coverage]:
    """For any time from the arrival of tonight's order on, the demand until then. Lost sales count from the arrival."""
    model = MODELS[block.model]
    count = len(rows)
    dispersion = np.where(filled(stock.path.until(stock.cover), count) > 0, take(model.dispersion(block), rows), 0.0)
    on_arrival = (
        stock_on_arrival(stock, count, dispersion, np.maximum(lot, TOLERANCE)) if model.loses_sales(block) else None
    )

    def until(time: Column) -> Coverage:
        mean = filled(stock.path.until(time), count)
        if on_arrival is None:
            family = np.full(count, float(model.family(block)))
            return Coverage(family, mean, mean * dispersion, filled(stock.position, count))
        after = np.maximum(mean - stock.path.until(stock.lead_time), 0.0)
        return coverage_after_arrival(on_arrival, model.family(block), after, dispersion)

    return until


def shortage_value(planned: PlannedBlock, rows: np.ndarray, wait: Column) -> np.ndarray:
    """Return what a unit short costs some rows: their own costs, and what the job's floors and their own charge."""
    value = priced_shortage(planned, rows, wait)
    has_floors = anywhere(MODELS[planned.block.model].own_floors(planned.block))
    return value + unpriced_shortage(planned, rows) if has_floors else value


def _risk_of_waiting(
    planned: PlannedBlock, stock: Stock, rows: np.ndarray, coverage_until: Callable[[Column], Coverage]
) -> np.ndarray:
    """The units that would go short by waiting for the next chance, beyond those planned for the end of a cycle."""
    block = planned.block
    wait = np.maximum(stock.wait, stock.day)
    by_waiting = coverage_until(stock.lead_time + wait).short() - coverage_until(stock.lead_time).short()
    lot = np.maximum(planned.columns["order_quantity"][rows], TOLERANCE)
    lowest = (planned.columns["reorder_point"] + planned.columns["lost"])[rows]
    mean = filled(stock.path.until(stock.cover), len(rows))
    # After an order the position is anywhere in the lot above the reorder point. This is its chance to run out.
    at_end = gamma_shortfalls(mean, mean * take(MODELS[block.model].dispersion(block), rows), lowest)[0]
    at_end -= gamma_shortfalls(mean, mean * take(MODELS[block.model].dispersion(block), rows), lowest + lot)[0]
    in_wait = stock.path.until(stock.lead_time + wait) - stock.path.until(stock.lead_time)
    return by_waiting - in_wait * at_end / lot
