"""Tonight in a network: the lowest rows order, then their sources do, knowing those orders, and then sources ship."""

from functools import cached_property, partial

import numpy as np

from invbatch_kernels.layout import STEADY

from ..engine.arrays import Column, filled, ranks_within, take
from ..inputs.items.lots import without_round_off
from ..inputs.items.stock import Stock
from ..models import MODELS
from ..planning.families.family import Families
from ..planning.policies import PlannedBlock, PlannedPart
from ..spec.columns import SMALLEST
from .needs import shortage_value
from .rule import with_wanted
from .shaping import Changes
from .sharing import Claims, shared


def _stock(planned: PlannedBlock) -> Stock:
    assert planned.inputs.stock is not None
    return planned.inputs.stock


def _gathered(part: PlannedPart, columns: list[Column], elsewhere: float = 0.0) -> np.ndarray:
    return filled(part.gathered(columns, elsewhere), part.rows.rows)


def _unshipped(part: PlannedPart) -> np.ndarray:
    return _gathered(part, [_stock(planned).unshipped(planned.block.count) for planned in part.blocks])


def with_wanted_by_level(part: PlannedPart, families: Families, changes: Changes) -> PlannedPart:
    """Return a partition with `order_wanted`. A source sees the orders below it as limits have changed those."""
    network = families.network
    unshipped = _unshipped(part)
    order = np.zeros(len(unshipped))
    ending = _Ending(part, families)
    for is_level in network.upwards():
        owed = network.to_sources(unshipped + order)
        ends = ending.of_sources(part, order)
        reach = _Reach(part, families, unshipped)
        blocks = []
        for planned in part.blocks:
            rows = planned.block.positions
            if take(is_level, rows).any():
                stock = _stock(planned).owing(take(owed, rows))
                columns = planned.columns | {name: take(column, rows) for name, column in ends.items()}
                planned = with_wanted(planned._replace(columns=columns), stock, partial(reach.of, rows))
            blocks.append(planned)
        part = part._replace(blocks=tuple(blocks))
        order = np.nan_to_num(filled(part.column("order_wanted", 0.0), len(order)))
        order[changes.row.astype(np.int64)] = changes.order
    return part


class _Reach:
    """How much of a source's stock its customers, and those of the rows below it, can buy before it expires."""

    def __init__(self, part: PlannedPart, families: Families, unshipped: np.ndarray) -> None:
        self.part = part
        self.families = families
        self.unshipped = unshipped

    @cached_property
    def supply(self) -> np.ndarray:
        """What each row has to sell before anything that its source still holds."""
        positions = [_stock(planned).position + _stock(planned).to_ship for planned in self.part.blocks]
        return _gathered(self.part, positions, np.inf) - self.unshipped

    @cached_property
    def is_lost(self) -> np.ndarray:
        loses = [float(MODELS[planned.block.model].loses_sales(planned.block)) for planned in self.part.blocks]
        return _gathered(self.part, list(loses)) > 0

    def of(self, positions: np.ndarray | None, rows: np.ndarray, last: np.ndarray) -> np.ndarray:
        """Return it for some rows of the block that has these `positions`. Only a source has such a limit."""
        rows = rows if positions is None else positions[rows]
        reach = np.full(len(rows), np.inf)
        if len(some := np.flatnonzero(self.families.network.is_source[rows])):
            own = self.families.own.of(rows[some]).until(last[some])
            reach[some] = own + self._below(rows[some], np.zeros(len(some)), last[some])
        return reach

    def _below(self, sources: np.ndarray, leaves: np.ndarray, last: np.ndarray) -> np.ndarray:
        """For goods that each of some sources could ship at one time, and that can be sold until another."""
        source = self.families.network.source
        by_source = np.argsort(source, kind="stable")
        first, end = (np.searchsorted(source[by_source], sources, side) for side in ("left", "right"))
        asker = np.arange(len(sources)).repeat(end - first)
        if not len(asker):
            return np.zeros(len(sources))
        rows = by_source[first[asker] + ranks_within(asker)]
        last = last[asker]
        arrives = np.minimum(leaves[asker] + self.families.lead_time[rows], last)
        own = self.families.own.of(rows)
        # Sales that are lost before the goods come do not wait for them.
        served = np.where(self.is_lost[rows], np.maximum(self.supply[rows], own.until(arrives)), self.supply[rows])
        wanted = own.until(last) + self._below(rows, arrives, last) - served
        return np.bincount(asker, np.maximum(wanted, 0.0) * (arrives < last), len(sources))


class _Ending:
    """A source's last order is for what the rows below it can still sell, beyond what they have."""

    def __init__(self, part: PlannedPart, families: Families) -> None:
        self.families = families
        network = families.network
        self.time_left = _gathered(part, [planned.inputs.life.time_left for planned in part.blocks], np.inf)
        for _ in range(network.depth.max()):
            above = np.where(network.is_supplied, self.time_left[network.source], np.inf)
            self.time_left = np.minimum(self.time_left, above)

    def of_sources(self, part: PlannedPart, order: np.ndarray) -> dict[str, np.ndarray]:
        if (self.time_left == np.inf).all():
            return {}
        network = self.families.network
        own = self.families.own
        ends = self.time_left < np.inf
        sells = own.rate > 0
        own_sales = np.where(ends, own.until(np.where(ends, self.time_left, 0.0).clip(0)), np.where(sells, np.inf, 0.0))
        supply = order + _gathered(part, [_stock(planned).position for planned in part.blocks], np.inf)
        sellable = own_sales
        time_left = own_time = np.where(sells, self.time_left, 0.0)
        for _ in range(network.depth.max()):
            passed_on = time_left - self.families.lead_time
            sellable = own_sales + network.to_sources(np.where(passed_on > 0, np.fmax(sellable - supply, 0.0), 0.0))
            time_left = own_time.copy()
            np.maximum.at(time_left, network.source[network.is_supplied], passed_on[network.is_supplied])
        has_end = network.is_source & (network.with_all_below(ends) > 0)
        own_ends = _gathered(part, [planned.inputs.life.time_left for planned in part.blocks], np.inf)
        return {"sellable": np.where(has_end, sellable, np.nan), "time_left": np.where(has_end, time_left, own_ends)}


def with_shipments(part: PlannedPart, families: Families) -> PlannedPart:
    """Return a partition with `ship_now`, given its `order_now`."""
    network = families.network
    unshipped = _unshipped(part)
    owed = (unshipped + filled(part.column("order_now", 0.0), len(unshipped))) * network.is_supplied
    stocks = list(map(_stock, part.blocks))
    good = [
        stock.net + stock.to_ship - np.minimum(stock.written_off, planned.columns["expiring"])
        for planned, stock in zip(part.blocks, stocks, strict=True)
    ]
    available = np.maximum(_gathered(part, good), 0.0)
    is_short = network.to_sources(owed) > available
    figures = [
        _claim(planned, take((owed > 0) & is_short[network.source], planned.block.positions)) for planned in part.blocks
    ]
    pack, lacking, spread, skew, value = (_gathered(part, list(columns)) for columns in zip(*figures, strict=True))
    rows = np.flatnonzero(owed)
    sent = np.where(network.is_supplied, 0.0, np.nan)
    sent[rows] = shared(
        Claims(network.source, owed, pack, lacking + unshipped, spread, skew, value).where(rows), available
    )
    blocks = (
        planned._replace(
            columns=planned.columns
            | {"ship_now": without_round_off(take(sent, planned.block.positions), _stock(planned).lots.pack_size)}
        )
        for planned in part.blocks
    )
    return part._replace(blocks=tuple(blocks))


def _claim(planned: PlannedBlock, is_contested: np.ndarray) -> tuple[Column, ...]:
    block = planned.block
    model = MODELS[block.model]
    stock = _stock(planned)
    mean = stock.path.until(stock.cover - stock.source_wait)
    is_steady = model.family(block) == STEADY
    dispersion = np.nan_to_num(block.inputs.get("dispersion", model.dispersion(block))) * (not is_steady)
    deviation = np.sqrt(mean * dispersion)
    spread = np.maximum(np.where(deviation > 0, deviation, mean / stock.cover * stock.day), SMALLEST**0.5)
    value = np.zeros(block.count)
    if len(rows := np.flatnonzero(is_contested & (block.inputs["demand"] > 0))):
        value[rows] = shortage_value(planned, rows, np.maximum(stock.wait, stock.day))
    return stock.lots.pack_size, mean - stock.position, spread, np.minimum(dispersion, deviation) / 3, value
