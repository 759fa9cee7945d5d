"""The one projection of stock: deliveries come, demand takes what it finds, and the rest waits or is lost.

Tonight's order and the report project the demand path. Calibration and the backtest project what really sold.
"""

from typing import NamedTuple

import numpy as np

from invbatch_kernels import layout
from invbatch_kernels.stock import sell

from ..engine.arrays import Column, anywhere, filled, ranks_within, take
from ..inputs.items.demand_path import DemandPath
from ..inputs.items.stock import Stock
from ..inputs.open_lines import OpenLines
from ..models.shortfalls import Coverage, gamma_shortfalls
from ..spec.columns import TOLERANCE

_MOST_UNDATED = 8  # Deliveries that `on_order` is taken to come in. More would hardly move the projection.
_INSTANT = 1e-6  # Of a day.
_ALL = slice(None)


class ProjectedStock:
    """Each row's net stock at some time: its mean and, where sales are lost, its variance."""

    def __init__(self, net: np.ndarray, is_lost: bool) -> None:
        self.net = net.astype(float)
        self.is_lost = is_lost
        self.sold = np.zeros(len(net))  # Since the start, on average.
        self.variance = np.zeros(len(net))

    def receive(self, units: np.ndarray, rows: np.ndarray | slice = _ALL) -> None:
        """Add a delivery to some distinct rows."""
        self.net[rows] += units

    def sell(self, demand: np.ndarray, dispersion: Column = 0.0, rows: np.ndarray | slice = _ALL) -> np.ndarray:
        """Take demand from some distinct rows, and return the units that were met at once.

        `dispersion` is the demand's variance over its mean. Uncertain sales go on until they reach the supply, and
        their total since the start is taken as gamma.
        """
        net, met = sell(np, self.net[rows], demand, self.is_lost)
        variance = self.variance[rows] + demand * dispersion
        if self.is_lost and variance.any():
            sold = self.sold[rows]
            supply = np.maximum(self.net[rows] + sold, 0.0)
            asked = sold + demand
            lost, square = gamma_shortfalls(asked, variance, supply)
            left = np.maximum(variance - square - lost * (lost + 2 * (supply - asked)), 0.0)
            met = np.where(demand > 0, np.minimum(asked - lost, supply) - sold, 0.0)
            net = self.net[rows] - met
            self.variance[rows] = np.where(demand > 0, left, variance)
        self.net[rows] = net
        self.sold[rows] += met
        return met


class Projection(NamedTuple):
    stock: ProjectedStock
    before_lines: np.ndarray  # The net stock just before each line comes.


def project(
    net: np.ndarray, path: DemandPath, lines: OpenLines, until: np.ndarray, is_lost: bool, dispersion: Column = 0.0
) -> Projection:
    """Follow each row's stock along its path until its own time. A line that is due later comes at that time."""
    stock = ProjectedStock(net, is_lost)
    asked = np.zeros(len(net))
    before_lines = np.empty(len(lines.row))

    def sell_until(rows: np.ndarray, time: np.ndarray) -> None:
        demand = np.maximum(path.of(rows).until(time) - asked[rows], 0.0)
        asked[rows] += demand
        stock.sell(demand, take(dispersion, rows), rows)

    # Every row's first line, then every second line, and so on.
    ranks = ranks_within(lines.row)
    for these in np.split(np.argsort(ranks, kind="stable"), np.cumsum(np.bincount(ranks))[:-1]):
        rows = lines.row[these]
        sell_until(rows, np.minimum(lines.due[these] * path.day, until[rows]))
        before_lines[these] = stock.net[rows]
        stock.receive(lines.quantity[these], rows)
    sell_until(np.arange(len(net)), until)
    return Projection(stock, before_lines)


def counted_lines(stock: Stock, count: int, lot: np.ndarray) -> OpenLines:
    """Return the deliveries that count in the position, at the times when they are expected."""
    lines = dated_lines(stock, count, lot) if stock.lines is None else stock.lines.where(stock.counts())
    if not anywhere(stock.source_wait > 0):
        return lines
    # Such a line has as long to wait as tonight's order has.
    may_wait = ((lines.unshipped > 0) | (lines.age == 0)) & (take(stock.source_wait, lines.row) > 0)
    return lines._replace(due=np.maximum(lines.due, may_wait * take(stock.lead_time, lines.row) / stock.day)).ordered()


def stock_on_arrival(stock: Stock, count: int, dispersion: Column, lot: np.ndarray) -> ProjectedStock:
    """Return the stock when tonight's order would come, if sales are lost. It has all that the position counts."""
    spoiling = stock.spoiling
    is_soon = spoiling.due * stock.day < take(stock.good_until, spoiling.row) - _INSTANT * stock.day
    lines = counted_lines(stock, count, lot).joined(spoiling.where(is_soon))
    return project(filled(stock.net, count), stock.path, lines, filled(stock.lead_time, count), True, dispersion).stock


def coverage_after_arrival(
    on_arrival: ProjectedStock, family: int, demand: np.ndarray, dispersion: np.ndarray
) -> Coverage:
    """Set the `demand` that follows an arrival against the stock then. What is uncertain in that stock adds to it."""
    is_known = (family == layout.COUNTS) & (on_arrival.variance <= TOLERANCE * demand)
    sold = np.where(is_known, 0.0, on_arrival.sold)
    families = np.where(is_known, layout.COUNTS, layout.GAMMA) * 1.0
    return Coverage(families, demand + sold, demand * dispersion + on_arrival.variance, on_arrival.net + sold)


def time_to_empty(stock: Stock, count: int) -> np.ndarray:
    """Return when mean demand first empties each row's stock, or infinity if it never does."""
    assert stock.lines is not None
    lines = stock.lines.joined(stock.spoiling)
    last_due = np.zeros(count)
    last_due[lines.row] = lines.due * stock.day
    projected = project(filled(stock.net, count), stock.path, lines, last_due, is_lost=False)
    supply = projected.stock.net + stock.path.until(last_due)
    asked = stock.path.of(lines.row).until(lines.due * stock.day)
    too_late = np.flatnonzero((projected.before_lines < -TOLERANCE * asked) & (lines.due > 0))
    first = too_late[ranks_within(lines.row[too_late]) == 0]
    supply[lines.row[first]] = (projected.before_lines + asked)[first]
    sells = filled(stock.path.rate > 0, count)
    return np.where(
        sells, stock.path.real_time(np.maximum(supply, 0.0) / np.where(sells, stock.path.rate, 1.0)), np.inf
    )


def dated_lines(stock: Stock, count: int, lot: np.ndarray) -> OpenLines:
    """Return `on_order`, which has no dates, as lots that were ordered at even steps over the last lead time."""
    coming = filled(stock.on_order, count)
    lead_time = filled(stock.lead_time, count)
    review = filled(stock.review, count)
    reviews = np.ceil(lead_time / np.maximum(review, TOLERANCE * stock.day) - TOLERANCE)
    deliveries = np.clip(np.minimum(np.round(coming / lot), reviews), 1, _MOST_UNDATED).astype(np.int64) * (
        coming > TOLERANCE * np.abs(stock.net)
    )
    row = np.repeat(np.arange(count), deliveries)
    due = np.maximum((ranks_within(row) + 0.5) * lead_time[row] / deliveries[row] - 0.5 * review[row], 0.0)
    return OpenLines(row, coming[row] / deliveries[row], due / stock.day, np.full(len(row), np.inf), 0 * due)
