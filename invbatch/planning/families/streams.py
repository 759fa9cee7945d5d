"""What is ordered from a source: the demand of every row below it, earlier by their covers, and its own."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...engine.arrays import Column, filled, take
from ...inputs.items.demand_path import DailyFactors, DemandPath
from ...inputs.items.network import Network
from ...inputs.items.pairs import Pairs
from ...spec.columns import SMALLEST, TOLERANCE

_LONGEST_SHAPE = 800  # Days. A source's path is followed no further.
_SAFETY_POWER = 0.75  # A row's safety stock grows with the demand to cover by this power.
_MOST_RISE = 30.0  # Of that demand.
_CHECKS = 4  # Times within a source's horizon at which a row's position is looked at.


class Streams(NamedTuple):
    """An entry for each source and each row at or below it."""

    source: np.ndarray
    row: np.ndarray
    shift: np.ndarray  # How long before its demand comes, the row's order for it reaches the source.
    cover: np.ndarray  # The row's own part of that.
    horizon: np.ndarray  # The time over which the source must meet orders from one position.
    rows: int  # In the network.

    def by_source(self, amounts: np.ndarray) -> np.ndarray:
        """Return the sum of an amount for each row of the network, which is 0 unless it is a source."""
        return np.bincount(self.source, amounts, self.rows)


def streams_of(network: Network, lead_time: np.ndarray, review: np.ndarray, tick: np.ndarray, day: float) -> Streams:
    """Return a network's streams. A source that is planned with its family has a `tick`, and has seen one's orders."""
    whole = np.where(tick > 0, np.ceil(lead_time / np.maximum(tick, day) - TOLERANCE) * tick, lead_time)
    reach = np.where(network.is_source, np.maximum(whole + review - tick, 0.0), lead_time + review)
    sources = np.flatnonzero(network.is_source)
    found = [(sources, sources, np.zeros(len(sources)))]
    row = above = np.flatnonzero(network.is_supplied)
    shift = np.zeros(len(row))
    while len(row):
        shift = shift + reach[above]
        above = network.source[above]
        found.append((above, row, shift))
        goes_on = network.is_supplied[above]
        row, above, shift = (column[goes_on] for column in (row, above, shift))
    source, row, shift = map(np.concatenate, zip(*found, strict=True))
    horizon = np.maximum(reach, np.maximum(tick, day))[source]
    return Streams(source, row, shift, np.where(row == source, 0.0, reach[row]), horizon, len(reach))


def expected_orders(streams: Streams, path: DemandPath, middle: np.ndarray, start: float = 0.0) -> np.ndarray:
    """Return what each stream is expected to bring over its horizon, from a time on.

    `middle` has each row's usual position then. Its safety stock rises and falls with the demand that it covers, and
    what it has once ordered it does not send back.
    """
    path = path.of(streams.row)
    first = start + streams.shift
    before = path.until(first)
    if path.shape.steps is None:
        return path.until(first + streams.horizon) - before
    covered = before - path.until(first - streams.cover)
    safety = np.maximum(middle[streams.row] - covered, 0.0) * (covered > 0)
    most = np.zeros(len(first))
    for share in np.arange(1, _CHECKS + 1) / _CHECKS:
        until = path.until(first + share * streams.horizon)
        later = until - path.until(first + share * streams.horizon - streams.cover)
        rise = np.clip(later / (covered + SMALLEST), 0.0, _MOST_RISE)
        most = np.maximum(most, until - before + safety * (rise**_SAFETY_POWER - 1))
    return most


def order_variance(
    streams: Streams, path: DemandPath, covers: np.ndarray, correlation: np.ndarray, share: float = 1.0
) -> np.ndarray:
    """Return the variance of what each source is asked for over a share of its horizon, apart from that of lots.

    The orders make good all the error up to the end of the last one's cover, less that of one cover. `correlation` is
    that between the errors of the rows below each source, and `covers` are the times that their deviations are for.
    """
    path = path.of(streams.row)
    dispersion = path.deviation**2 / (path.rate + SMALLEST)
    cover = covers[streams.row]

    def total_until(time: np.ndarray) -> np.ndarray:
        variance = dispersion * path.until(time) * path.error_growth(cover, np.maximum(time, cover)) ** 2
        return (1 - correlation) * streams.by_source(variance) + correlation * streams.by_source(np.sqrt(variance)) ** 2

    end = streams.shift + share * streams.horizon
    whole = total_until(end)
    # A promotion in tonight's cover will be over by then, so no more than the usual share is taken off.
    usual = streams.by_source(path.rate * streams.shift) / (streams.by_source(path.rate * end) + SMALLEST)
    return whole - np.minimum(total_until(streams.shift), usual * whole if path.error_shape.steps else np.inf)


def with_streams(path: DemandPath, streams: Streams, variance: np.ndarray) -> DemandPath:
    """Return the rows' paths, with each source's stream in place of its own demand."""
    sources = streams.source[streams.row == streams.source]
    rate = filled(path.rate, streams.rows).copy()
    rate[sources] = streams.by_source(rate[streams.row])[sources]
    found = replace(path, rate=rate)
    if path.shape.steps is not None:
        own = path.shape.steps
        summed = _summed_steps(path, streams, sources, rate[sources])
        both = Pairs(np.append(own.starts, own.starts[-1] + summed.starts[1:]), *map(np.append, own[1:], summed[1:]))
        places = np.arange(streams.rows)
        places[sources] = streams.rows + np.arange(len(sources))
        found = replace(found, shape=DailyFactors(both.of(places)))
    deviation = filled(path.deviation, streams.rows).copy()
    time = found.of(sources).steady_time(streams.horizon[streams.row == streams.source])
    deviation[sources] = np.sqrt(variance[sources] / (time + SMALLEST))
    return replace(found, deviation=deviation)


def _summed_steps(path: DemandPath, streams: Streams, sources: np.ndarray, totals: np.ndarray) -> Pairs:
    """By the whole day, as factors on each source's total rate."""
    assert path.shape.steps is not None
    steps = path.shape.steps.of(streams.row)
    stream = steps.row
    rate: Column = filled(take(path.rate, streams.row), len(streams.row))
    begins = steps.first - steps.rises(steps.first, 0.0)
    day = np.clip(np.round(begins - streams.shift[stream] / path.day), 0, _LONGEST_SHAPE).astype(np.int64)
    days = int(day.max(initial=0)) + 1
    place = np.searchsorted(sources, streams.source)
    rises = rate[stream] * steps.rises(steps.second, 1.0)
    changes = np.bincount(place[stream] * days + day, rises, len(sources) * days).reshape(-1, days)
    factors = np.maximum(1 + changes.cumsum(axis=1) / (totals[:, None] + SMALLEST), 0.0)
    ends_here = np.column_stack([changes[:, 1:] != 0, changes.any(axis=1)])
    source, last = np.nonzero(ends_here)
    return Pairs(np.searchsorted(source, np.arange(len(sources) + 1)), last + 1.0, factors[source, last])
