"""A forecast from an earlier origin, and how its plan would have moved from night to night until the next."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import polars as pl

from ..forecast.bucketed_sales import BucketedSales
from ..forecast.coming import Moments, demand_between
from ..forecast.fitting import fit, predict, revisions, without_freaks
from ..forecast.paths import ordinary_path, path_of
from ..forecast.series import TINY, sum_until
from ..spec.job import Job
from .replay import StandingRule, Timing


class EarlierForecast(NamedTuple):
    """The last two have a row for each bucket until the next forecast."""

    table: pl.DataFrame
    mean: np.ndarray  # Per bucket, over the review that the first order is for.
    moves: np.ndarray  # The demand to cover without promotions, as a share of the first bucket's.
    promoted: Moments | None  # That demand with them, over what `moves` has.

    def rules(self, point: np.ndarray, lot: np.ndarray) -> Iterator[StandingRule]:
        """Give each bucket's rule. A reorder point moves with the sales and the season, as it would each night.

        A promotion moves it by the demand that it adds, and widens its safety stock as it does the error.
        """
        for bucket, move in enumerate(self.moves):
            change = (move - 1) * (point + 1)
            if self.promoted:
                mean, variance = self.promoted
                spread = variance + lot**2 / 12 + TINY  # The position is anywhere in a lot.
                safety = point + lot / 2 - mean[0]
                change += move * (mean[bucket] - mean[0] + safety * (np.sqrt(spread[bucket] / spread[0]) - 1))
            yield StandingRule(np.maximum(point + np.round(change), np.minimum(point, 0)), lot)


def forecast_from(sales: BucketedSales, rows: np.ndarray, start: int, end: int, timing: Timing) -> EarlierForecast:
    """Return the forecast of some rows that the sales before the bucket `start` give, followed until `end`."""
    covers = timing.lead_time + timing.review
    days = sales.clock.days
    history = sales.known_at(start, rows)
    fitted = fit(history, covers, sales.master.pools, sales.clock)
    until_next = without_freaks(sales.known_at(end, rows, fitted.effects), sales.clock)
    found = predict(fitted, history, covers)
    later = until_next._replace(sales=until_next.sales[start - end :], exposure=until_next.exposure[start - end :])
    moves = revisions(fitted, history, covers, later) if end > start + 1 else np.ones((1, len(covers)))
    if found.shape is not None:
        sums = [
            sum_until(found.shape, time + 0 * covers)
            for bucket in range(end - start)
            for time in (bucket, bucket + covers)
        ]
        moves = moves * np.where(found.mean > 0, np.subtract(sums[1::2], sums[::2]) / covers, 1.0)
    promoted = None
    if found.coming is not None:
        ordinary = ordinary_path(found, sales, start, covers)
        firsts = sales.calendar.edges[start:end] - sales.calendar.edges[start]
        plain, lifted = (
            np.array([demand_between(ordinary, coming, first, first + covers * days) for first in firsts])
            for coming in (None, found.coming)
        )
        promoted = Moments(*(lifted * plain[0] / (plain + TINY)).swapaxes(0, 1))
    path = path_of(found, sales, start, covers)
    mean = (path.until(covers * days) - path.until(timing.lead_time * days)) / timing.review
    return EarlierForecast(path.as_columns(Job(period="day")), mean, moves, promoted)
