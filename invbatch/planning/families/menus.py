"""The policies that a source chooses among, each with its figures and with what it costs the rows below."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from invbatch_kernels import menu
from invbatch_kernels.layout import TIER_SLOTS
from invbatch_kernels.sources import layout

from ...engine.arrays import filled
from ...engine.block import Block
from ...models.shortfalls import gamma_shortfalls
from ...spec.columns import SMALLEST, TOLERANCE
from .orders import Orders
from .waits import Mixture

# Around the policy in hand. A source's cost is so flat there that finer steps gain under 0.1%.
LADDER = np.array([-1.5, -0.9, -0.55, -0.33, -0.15, 0.0, 0.15, 0.33, 0.55, 0.9, 1.5])  # Deviations of its position.
_LOTS = np.array([1.0, 0.75, 1.35, 0.35, 3.0, 0.0])
_HUGE_LOT = 30.0
_HIGHEST = 7.0  # Deviations, which meet any floor.
_BREAKS = 2  # The next ones above the lot.


class Curves(NamedTuple):
    """For each source, what its waits cost the rows below it, at some values of their `severity`."""

    cover: np.ndarray  # Of a usual row below, in ticks,
    weight: np.ndarray  # and the ticks of its demand whose variance equals that of one tick's wait.
    severities: np.ndarray
    costs: np.ndarray

    def of(self, sources: np.ndarray) -> "Curves":
        """Return some sources, in this order and with any repeats."""
        return Curves(*(table[sources] for table in self))

    def severity(self, figures: np.ndarray) -> np.ndarray:
        """Return how much some waits add to a usual row's deviation, in which its cost is nearly linear."""
        added = figures[..., layout.WAIT] + self.weight[:, None] * figures[..., layout.WAIT_SQUARED]
        return np.sqrt(self.cover[:, None] + added) - np.sqrt(self.cover[:, None])

    def cost(self, figures: np.ndarray) -> np.ndarray:
        """Return what the waits of some policies cost, by straight lines between the known ones and out from 0."""
        severity = self.severity(figures)
        above = (severity[:, :, None] >= self.severities[:, None, :]).sum(axis=2)
        last = self.severities.shape[1] - 1
        ends = np.where(above > last, 0, above - 1), np.minimum(above, last)
        low, high = (np.take_along_axis(self.severities, end, 1) for end in ends)
        cheap, costly = (np.take_along_axis(self.costs, end, 1) for end in ends)
        return cheap + (costly - cheap) * (severity - low) / (high - low + SMALLEST)


def _usual(orders: Orders, lead_times: Mixture, lots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean of what is ordered before a delivery can be shipped, and the deviation of the stock that it leaves."""
    rate, review = orders.cases[:, [layout.RATE, layout.REVIEW]].T
    ticks = lead_times.mean + (review - 1) / 2
    timing = np.maximum(lead_times.mean_square - lead_times.mean**2, 0.0) + (review**2 - 1) / 12
    variance = orders.variance_at(np.maximum(ticks, 1.0)) + rate**2 * timing
    return (rate * ticks - orders.spared)[:, None], np.sqrt(variance[:, None] + lots**2 / 12)


def standing(orders: Orders, lead_times: Mixture, lot: np.ndarray, point: np.ndarray) -> np.ndarray:
    """Return by how many deviations each policy's middle position is above the mean of its orders."""
    mean, deviation = _usual(orders, lead_times, lot[:, None])
    return (point + (lot + orders.cases[:, layout.UNIT]) / 2 - mean[:, 0]) / deviation[:, 0]


def reorder_points(
    block: Block, orders: Orders, lead_times: Mixture, lots: np.ndarray, centre: np.ndarray, ladder: np.ndarray
) -> np.ndarray:
    """Return a rising ladder of reorder points around a standing, for each source and lot. No two are alike."""
    mean, deviation = (table[..., None] for table in _usual(orders, lead_times, lots))
    unit = orders.cases[:, layout.UNIT, None, None]
    lowest = np.minimum(
        np.ceil(np.maximum(orders.cases[:, layout.LOWEST, None, None], -lots[..., None] / 2) / unit), -1
    )
    middle = np.round((mean + centre[:, None, None] * deviation - (lots[..., None] + unit) / 2) / unit).clip(lowest)
    ranks = np.arange(len(ladder)) - np.searchsorted(ladder, 0.0)
    steps = np.sign(ladder) * np.maximum(np.round(np.abs(ladder) * deviation / unit), np.abs(ranks))
    low, high = (
        filled(block.inputs[name], block.count)[:, None, None] for name in ("min_protection", "max_protection")
    )
    return np.clip(np.maximum(middle + steps, lowest) * unit, low, high)


def legal_lots(block: Block, orders: Orders, wanted: np.ndarray, whole: np.ufunc = np.rint) -> np.ndarray:
    """Return the lots nearest to a row of those that each source wants."""
    step = orders.lot_step[:, None]
    low, high = (filled(block.inputs[name], block.count)[:, None] for name in ("min_quantity", "max_quantity"))
    steps = np.clip(whole(wanted / step), np.ceil(low / step - TOLERANCE), np.floor(high / step + TOLERANCE))
    return np.clip(steps * step, low, high)


def lots_around(block: Block, orders: Orders, lot: np.ndarray) -> np.ndarray:
    """Return the lots that a source may move to, with 0 in place of a repeat."""
    starts = np.column_stack(
        [*(filled(start, block.count) for start in block.tiers[::TIER_SLOTS]), *[np.inf + lot] * _BREAKS]
    )
    breaks = np.sort(np.where(starts > lot[:, None], starts, np.inf), axis=1)[:, :_BREAKS]
    larger = np.where(breaks < np.inf, breaks * (1 - TOLERANCE), _HUGE_LOT * lot[:, None])
    lots = np.hstack([legal_lots(block, orders, lot[:, None] * _LOTS), legal_lots(block, orders, larger, np.ceil)])
    return np.where(np.tril(lots[:, :, None] == lots[:, None, :], -1).any(axis=2), 0.0, lots)


def policies_around(
    block: Block, orders: Orders, lead_times: Mixture, lots: np.ndarray, centre: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each source's lots with a ladder of reorder points for each, and with the lowest and a very high one."""
    points = reorder_points(block, orders, lead_times, lots, centre, LADDER)
    ends = reorder_points(block, orders, lead_times, lots, 0 * centre, np.array([-1 / SMALLEST, 0.0, _HIGHEST]))
    points = np.concatenate([points, ends[..., ::2]], axis=2)
    return lots.repeat(points.shape[2], axis=1), points.reshape(len(lots), -1)


def with_menu(
    block: Block,
    orders: Orders,
    lots: np.ndarray,
    points: np.ndarray,
    figures: np.ndarray,
    costs_below: np.ndarray | float,
) -> Block:
    """Return a block of sources that can choose among some policies."""
    inputs = block.inputs
    demand = filled(inputs["demand"], block.count)[:, None]
    review = orders.cases[:, layout.REVIEW]
    own = orders.cases[:, layout.OWN_RATE, None]
    own_demand = filled(inputs["own_demand"], block.count)[:, None]
    time = (review * orders.tick)[:, None]
    dispersion = (orders.variance_at(review) / (review * orders.cases[:, layout.RATE]))[:, None]
    # Its lots stand in runs, so each is worked out once.
    run = max(int(np.count_nonzero(np.minimum.accumulate((lots == lots[:, :1]).all(axis=0)))), 1)
    distinct = lots[:, ::run]
    asked = np.broadcast_to(demand * time, distinct.shape)
    beyond = gamma_shortfalls(asked.ravel(), (asked * dispersion).ravel(), distinct.ravel())[0].reshape(asked.shape)
    table = np.empty((*lots.shape, menu.ENTRY))
    table[..., menu.LOT] = lots
    table[..., menu.POINT] = points
    table[..., menu.HELD] = figures[..., layout.HELD]
    table[..., menu.PEAK] = np.maximum(figures[..., layout.PEAK], figures[..., layout.HELD])
    table[..., menu.ORDERS] = ((asked - beyond) / (distinct * time + SMALLEST)).repeat(run, axis=1)
    table[..., menu.SAFETY] = np.maximum(points - demand * filled(inputs["lead_time"], block.count)[:, None], 0.0)
    table[..., menu.SHORT] = figures[..., layout.OWN_SHORT] / (own + SMALLEST) * own_demand
    table[..., menu.OWED] = figures[..., layout.OWN_OWED]
    table[..., menu.COST_BELOW] = costs_below
    return replace(block.changed(entries=float(lots.shape[1])), menu=table, lead_times=())
