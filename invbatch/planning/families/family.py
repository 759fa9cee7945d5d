"""What is known of a partition's families before any price is."""

import datetime
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...engine.arrays import Column, filled, or_else, select, take
from ...inputs.items.chances import mean_and_deviation, without_chances
from ...inputs.items.demand_path import DailyFactors, DemandPath, read_path
from ...inputs.items.life import read_life
from ...inputs.items.network import Network
from ...inputs.items.order_days import read_order_days, review_period
from ...inputs.values import Values
from ...spec.columns import SMALLEST
from .ages import Ages, ages_of
from .streams import Streams, order_variance, streams_of, with_streams

_EVERY_DAY = 0b1111111
_LATEST = 4.0  # Deviations of a lead time.
# A source with a large lot may let orders gather before it buys: for this share of its lead time, or so many ticks.
_DELAY_SHARE = 0.5
_DELAY_TICKS = 4


class Families(NamedTuple):
    """An entry for each row of a partition. Times are in the job's period, before any season has stretched them."""

    network: Network
    is_joint: np.ndarray  # Whether its family is planned as one. If not, a source is planned by itself.
    streams: Streams
    own: DemandPath  # Of its customers.
    path: DemandPath  # Of all that it is asked for.
    variance: np.ndarray  # Of that, over a source's horizon,
    exponent: np.ndarray  # and the power of the time by which it grows.
    lead_time: np.ndarray
    review: np.ndarray
    order_days: np.ndarray  # A bit for each weekday, or 0 for any day.
    tick: np.ndarray  # The shortest time between orders in its family.
    longest_wait: np.ndarray  # For its source.
    latest: np.ndarray  # The longest that its own lead time is likely to be.
    longest_delay: np.ndarray  # That a reorder point below 0 may put on its orders.
    pack: np.ndarray
    ages: Ages

    @property
    def is_joint_source(self) -> np.ndarray:
        return self.is_joint & self.network.is_source


def read_families(
    values: Values,
    network: Network,
    may_be_joint: np.ndarray,
    is_reviewed: np.ndarray,
    today: datetime.date,
    cycles: Column,
) -> Families:
    """Return the families of a partition's rows, whatever their models. The two masks are traits of those."""
    count = values.count
    allow_no_demand(values, network.is_source)
    read_life(values, today, network.is_source)
    own = read_path(values, is_uncertain=True)
    own = replace(own, rate=filled(own.rate, count), deviation=_deviation(values, own, may_be_joint))
    days = read_order_days(values, today)
    review = filled(
        np.where(is_reviewed, np.maximum(review_period(values, days), cycles), or_else(days.gap, 0.0)), count
    )
    order_days = filled(days.weekdays % _EVERY_DAY, count)
    lead_time, spread = (filled(or_else(column, 0.0), count) for column in mean_and_deviation(values, "lead_time"))
    root = network.roots()
    is_joint = (np.bincount(root, ~may_be_joint, count) == 0)[root] & network.is_source[root]
    tick = np.full(count, np.inf)
    np.minimum.at(tick, root, np.where(order_days > 0, own.day, np.maximum(review_period(values, days), own.day)))
    tick = np.where(is_joint, tick[root], 0.0)
    review = np.maximum(review, tick)
    streams = streams_of(network, lead_time, review, tick, own.day)
    correlation = filled(values.optional("demand_correlation", 0.0), count)
    covers = np.maximum(lead_time + review, own.day)
    variance, half = (order_variance(streams, own, covers, correlation, share) for share in (1.0, 0.5))
    latest = lead_time + _LATEST * spread
    longest_delay = np.maximum(_DELAY_SHARE * lead_time, _DELAY_TICKS * tick)
    longest_wait = np.zeros(count)
    for _ in range(network.depth.max()):
        longest_wait = np.where(
            is_joint & network.is_supplied, (longest_wait + latest + review + longest_delay)[network.source], 0.0
        )
    path = with_streams(own, streams, variance)
    return Families(
        network=network,
        is_joint=is_joint,
        streams=streams,
        own=own,
        path=path,
        variance=variance,
        exponent=np.clip(np.log2((variance + SMALLEST) / (half + SMALLEST)), 1.0, 2.0),
        lead_time=lead_time,
        review=review,
        order_days=order_days,
        tick=tick,
        longest_wait=longest_wait,
        latest=latest,
        longest_delay=longest_delay,
        pack=filled(values.optional("pack_size", 1.0), count),
        ages=ages_of(values, network, path, lead_time, review),
    )


def _deviation(values: Values, own: DemandPath, is_counted: np.ndarray) -> np.ndarray:
    """As `rsq` takes it: at least Poisson's, unless demand is said to be gamma."""
    poisson = np.sqrt(own.rate)
    by_distribution = {"poisson": poisson, "gamma": or_else(own.deviation, poisson)}
    counted = by_distribution.get(values.job.distribution or "", np.fmax(own.deviation, poisson))
    return filled(select(is_counted, counted, or_else(own.deviation, 0.0)), len(is_counted))


def allow_no_demand(values: Values, is_source: Column) -> None:
    """Take a source's empty `demand` as none of its own."""
    has_none = is_source & np.isnan(mean_and_deviation(values, "demand")[0])
    values.substitute("demand", np.where(has_none, 0.0, values.given("demand")))


def take_streams(values: Values, families: Families, path: DemandPath, may_order: Column) -> DemandPath:
    """Change `values` so that each source has its stream as its demand, and return the rows' paths with that."""
    is_source = take(families.network.is_source, values.rows)
    whole = families.path.of(values.rows)
    rate = np.where(is_source, whole.rate * may_order, path.rate)
    deviation = np.where(is_source, whole.deviation, path.deviation)
    values.substitute("demand", np.where(is_source, rate, values.given("demand")))
    values.substitute("demand_sd", np.where(is_source, deviation, values.given("demand_sd")))
    without_chances(values, "demand_table", is_source)
    values.own_demand = np.where(
        take(families.is_joint_source, values.rows), take(families.own.rate, values.rows), np.nan
    )
    values.longest_wait = take(families.longest_wait, values.rows)
    steps = whole.shape.steps
    shape = DailyFactors(steps if steps is None or values.rows is None else steps.of(values.rows))
    return replace(path, rate=rate, deviation=deviation, shape=shape)
