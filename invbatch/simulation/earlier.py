"""A forecast from an earlier origin, and how its plan would have moved from night to night until the next."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import polars as pl

from ..forecast.bucketed_sales import BucketedSales
from ..forecast.coming import Moments, demand_between
from ..forecast.fitting import fit, predict, revisions, standing_of, without_freaks
from ..forecast.paths import ordinary_path, path_of
from ..forecast.series import TINY, sum_until
from ..inputs.items.demand_path import DemandPath
from ..planning.families.streams import Streams, expected_orders
from ..spec.job import Job
from .replay import StandingRule, Timing

_CASES_PER_RULE = 2000  # Fewer than tonight's fit has, to save time.


class EarlierForecast(NamedTuple):
    """From `moves` on, tables have a row for each bucket until the next forecast."""

    table: pl.DataFrame
    mean: np.ndarray  # Per bucket, over the review that the first order is for.
    moves: np.ndarray  # The demand to cover without promotions, as a share of the first bucket's.
    covered: Moments  # That demand with them, over what `moves` has.
    levels: np.ndarray  # The part of `moves` that is not the season's.
    path: DemandPath
    firsts: np.ndarray  # Each bucket's first day.

    def with_sources(
        self, streams: Streams, first: StandingRule, now: StandingRule, bucket: int, position: np.ndarray
    ) -> StandingRule:
        """Return a bucket's rule, in which a source's reorder point has moved with the orders that it expects."""
        middle = first.reorder_point + first.quantity / 2
        planned = streams.by_source(expected_orders(streams, self.path, middle))
        level = self.levels[min(bucket, len(self.levels) - 1)]
        own_middle = (now.reorder_point + now.quantity / 2) / np.maximum(level, TINY)
        expected = level[streams.row] * expected_orders(streams, self.path, own_middle, self.firsts[bucket])
        surplus = np.maximum(position - now.reorder_point - now.quantity, 0.0) * (planned == 0)
        expected = streams.by_source(np.maximum(expected - surplus[streams.row], 0.0))
        moved = first.reorder_point + np.round(middle * (expected / (planned + TINY) - 1))
        return now._replace(reorder_point=np.where(planned > 0, moved, now.reorder_point))

    def needs(self, rule: StandingRule, bucket: int) -> Moments:
        """Return the demand that each row must cover in a bucket. A source has only its rule to show that."""
        own = Moments(*(self.moves[bucket] * table[bucket] for table in self.covered))
        return Moments(*np.where(own.mean > 0, own, rule.needs))

    def rules(self, point: np.ndarray, lot: np.ndarray) -> Iterator[StandingRule]:
        """Give each bucket's rule. A reorder point moves with the sales and the season, as it would each night.

        A promotion moves it by the demand that it adds, and widens its safety stock as it does the error.
        """
        mean, variance = self.covered
        spread = variance + lot**2 / 12 + TINY  # The position is anywhere in a lot.
        safety = point + lot / 2 - mean[0]
        for bucket, move in enumerate(self.moves):
            change = (move - 1) * (point + 1)
            change += move * (mean[bucket] - mean[0] + safety * (np.sqrt(spread[bucket] / spread[0]) - 1))
            yield StandingRule(np.maximum(point + np.round(change), np.minimum(point, 0)), lot)


def forecast_from(sales: BucketedSales, rows: np.ndarray, start: int, end: int, timing: Timing) -> EarlierForecast:
    """Return the forecast of some rows that the sales before the bucket `start` give, followed until `end`."""
    covers = timing.lead_time + timing.review
    days = sales.clock.days
    history = sales.known_at(start, rows)
    fitted = fit(history, covers, sales.master.pools, sales.clock, cases_per_rule=_CASES_PER_RULE)
    until_next = without_freaks(sales.known_at(end, rows, fitted.effects), sales.clock)
    standing = standing_of(fitted, history, covers)
    found = predict(fitted, history, covers, standing=standing)
    later = until_next._replace(sales=until_next.sales[start - end :], exposure=until_next.exposure[start - end :])
    moves = levels = revisions(fitted, standing, later) if end > start + 1 else np.ones((1, len(covers)))
    if found.shape is not None:
        sums = [
            sum_until(found.shape, time + 0 * covers)
            for bucket in range(end - start)
            for time in (bucket, bucket + covers)
        ]
        moves = moves * np.where(found.mean > 0, np.subtract(sums[1::2], sums[::2]) / covers, 1.0)
    firsts = sales.calendar.edges[start:end] - sales.calendar.edges[start]
    ordinary = ordinary_path(found, sales, start, covers)
    plain, lifted = (
        np.array([demand_between(ordinary, coming, first, first + covers * days) for first in firsts])
        for coming in (None, found.coming)
    )
    covered = Moments(*((lifted + TINY) / (plain + TINY) * plain[0]).swapaxes(0, 1))
    path = path_of(found, sales, start, covers)
    mean = (path.until(covers * days) - path.until(timing.lead_time * days)) / timing.review
    table = path.as_columns(Job(period="day"))
    if found.correlation is not None:
        table = table.with_columns(demand_correlation=found.correlation)
    return EarlierForecast(table, mean, moves, covered, levels, path, firsts)
