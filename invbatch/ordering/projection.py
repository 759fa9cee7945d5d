"""The shelf from today on, along the forecast and the due dates."""

from typing import NamedTuple

import numpy as np

from invbatch_kernels.native import Kernel

from ..engine.arrays import Column, by_vectors, filled, ranks_within, take
from ..spec.columns import TOLERANCE
from .morning import OpenLines
from .stock import Stock

_GAMMA_SHORTFALLS = Kernel("series:gamma_shortfalls")
_MOST_UNDATED = 8  # Deliveries that `on_order` is taken to come in. More would hardly move the projection.


class Shelf(NamedTuple):
    """At some time, it holds what has been `supplied` by then, less what has been `sold`."""

    supplied: np.ndarray
    sold: np.ndarray  # Its mean.
    variance: np.ndarray


def gamma_shortfalls(mean: np.ndarray, variance: np.ndarray, supply: np.ndarray) -> np.ndarray:
    """E (X - supply)+ and E (X - supply)+^2."""
    return by_vectors(_GAMMA_SHORTFALLS, (mean, variance, supply), 2)


def _supplies(lines: OpenLines, net: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What a row has had before each of its lines comes, and after them all."""
    before, after, places = np.empty(len(lines.row)), net.copy(), ranks_within(lines.row)
    for these in _rounds(places):
        before[these] = after[lines.row[these]]
        after[lines.row[these]] += lines.quantity[these]
    return before, after


def _rounds(places: np.ndarray) -> list[np.ndarray]:
    """Every row's first line, then every second line, and so on."""
    return np.split(np.argsort(places, kind="stable"), np.cumsum(np.bincount(places))[:-1])


def time_to_empty(stock: Stock, count: int) -> np.ndarray:
    """When mean demand first empties the shelf; infinite if it never does."""
    assert stock.lines is not None
    lines, rate = stock.lines, filled(stock.rate, count)
    before, supply = _supplies(lines, filled(stock.net, count))
    needed = rate[lines.row] * stock.shape.of(lines.row).area(lines.due * stock.day)
    too_late = np.flatnonzero((before < needed * (1 - TOLERANCE)) & (lines.due > 0))
    first = too_late[ranks_within(lines.row[too_late]) == 0]
    supply[lines.row[first]] = before[first]
    return np.where(rate > 0, stock.shape.time(np.maximum(supply, 0.0) / np.where(rate > 0, rate, 1.0)), np.inf)


def shelf_on_arrival(stock: Stock, count: int, dispersion: Column, lot: np.ndarray) -> Shelf:
    """When tonight's order would come, if sales are lost. Lines that count, but are due later, are added whole.

    Between two deliveries sales go on until they reach the supply. Each time, their total is taken as gamma.
    """
    lead_time, rate = filled(stock.lead_time, count), filled(stock.rate, count)
    lines = _spread_out(stock, count, lot) if stock.lines is None else stock.lines.where(stock.counts())
    shelf, asked = Shelf(filled(stock.net, count).copy(), np.zeros(count), np.zeros(count)), np.zeros(count)

    def sell(rows: np.ndarray, time: np.ndarray) -> None:
        demand = np.maximum(rate[rows] * stock.shape.of(rows).area(time) - asked[rows], 0.0)
        mean, variance = shelf.sold[rows] + demand, shelf.variance[rows] + demand * take(dispersion, rows)
        supply = np.maximum(shelf.supplied[rows], 0.0)
        lost, square = gamma_shortfalls(mean, variance, supply)
        left = np.maximum(variance - square - lost * (lost + 2 * (supply - mean)), 0.0)
        asked[rows] += demand
        shelf.sold[rows] = np.where(demand > 0, np.minimum(mean - lost, supply), mean)
        shelf.variance[rows] = np.where(demand > 0, left, variance)

    for these in _rounds(ranks_within(lines.row)):
        rows = lines.row[these]
        sell(rows, np.minimum(lines.due[these] * stock.day, lead_time[rows]))
        shelf.supplied[rows] += lines.quantity[these]
    sell(np.arange(count), lead_time)
    return shelf


def _spread_out(stock: Stock, count: int, lot: np.ndarray) -> OpenLines:
    """`on_order` has no dates, so it is taken as lots that were ordered at even steps over the last lead time."""
    coming, lead_time, review = (
        filled(column, count) for column in (stock.position - stock.net, stock.lead_time, stock.review)
    )
    reviews = np.ceil(lead_time / np.maximum(review, TOLERANCE * stock.day) - TOLERANCE)
    deliveries = np.clip(np.minimum(np.round(coming / lot), reviews), 1, _MOST_UNDATED).astype(np.int64) * (coming > 0)
    row = np.repeat(np.arange(count), deliveries)
    due = np.maximum((ranks_within(row) + 0.5) * lead_time[row] / deliveries[row] - 0.5 * review[row], 0.0)
    return OpenLines(row, coming[row] / deliveries[row], due / stock.day, np.zeros(len(row)))
