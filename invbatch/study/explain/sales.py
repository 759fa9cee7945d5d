"""Some rows' recent sales, what the forecast made of them, and what it expects."""

import datetime
from collections.abc import Iterator
from itertools import pairwise
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from ...engine.arrays import places_among
from ...forecast.bucketed_sales import BucketedSales, bucketed
from ...forecast.coming import demand_between
from ...forecast.findings import STEADY, conclusions
from ...forecast.paths import FittedModel, chunks_of, ordinary_path
from ...pipeline.forecasting import Estimate
from ...tables.days import date_of

BAND = 0.8  # Of the buckets should fall within it.
_PAST = (26, 60)  # Buckets: a year of them, within these.
_AHEAD = (6, 28)  # A third of a year.


class SalesStory(NamedTuple):
    unit: str
    starts: list[datetime.date]  # Of each past bucket, and then of each coming one.
    sold: list[float]
    mean: list[float]  # These two are for the coming buckets.
    reach: list[float]  # Of the `BAND`, on each side.
    findings: list[str]
    unseen: int  # Of the past buckets: those in which it was out of stock, or the shop was closed,
    promoted: int  # and those with a promotion or an event.
    promotion_share: float  # Of the demand in its cover.


def stories_of(estimate: Estimate, input_rows: list[int], cover_days: list[float]) -> list[SalesStory]:
    """Return the story of each of some rows of the input. A plan's cover may be longer than the forecast's."""
    history = estimate.history
    own = np.array(input_rows) if history.order is None else places_among(history.order, history.items)[input_rows]
    # A SKU's rows are forecast together.
    rows = np.flatnonzero(np.isin(history.master.sku, history.master.sku[own]))
    sales = bucketed(history.of(rows))
    wanted = np.searchsorted(rows, own)
    covers = np.zeros(len(rows))
    covers[wanted] = cover_days
    found: dict[int, SalesStory] = {}
    for chunk in chunks_of(sales, estimate.model):
        some = np.unique(wanted[(wanted >= chunk.start) & (wanted < chunk.stop)])
        stories = _stories(sales, estimate.model, chunk, some - chunk.start, covers[chunk])
        found |= zip(some.tolist(), stories, strict=True)
    return [found[row] for row in wanted.tolist()]


def _stories(
    sales: BucketedSales, model: FittedModel, chunk: slice, rows: np.ndarray, cover_days: np.ndarray
) -> Iterator[SalesStory]:
    now = model.now
    year = sales.clock.year
    edges = sales.calendar.edges
    first = max(now - int(np.clip(round(year), *_PAST)), sales.first_used(now))
    prospect = model.forecast(sales, chunk, sales.covers())
    forecast = prospect.found
    path = ordinary_path(forecast, sales, now, prospect.covers)
    ends = sales.days_ahead(now, int(np.clip(round(year / 3), *_AHEAD)))
    moments = np.array([demand_between(path, forecast.coming, start, end) for start, end in pairwise([0, *ends])])
    reach = NormalDist().inv_cdf(0.5 + BAND / 2) * np.sqrt(moments[:, 1] * model.variance_factor)
    cover = model.days_late, model.days_late + cover_days
    ordinary, promoted = (demand_between(path, coming, *cover).mean for coming in (None, forecast.coming))
    share = np.divide(promoted - ordinary, promoted, out=np.zeros(len(promoted)), where=promoted > 0)
    findings = prospect.findings(sales)
    said = conclusions(findings.with_columns(findings["row"] - chunk.start), len(share))
    sold = sales.sales[first:now, chunk]
    is_unseen = np.broadcast_to(sales.trading(now)[first - now :, None] == 0, sold.shape)
    is_unseen = is_unseen | (sales.outages.share[first:now, chunk] > 0 if sales.outages else False)
    is_promoted = np.zeros(sold.shape, bool)
    if sales.promotions:
        is_promoted = sales.spells(chunk, slice(first, now + 1)).promoted_buckets()
    starts = list(map(date_of, [*edges[first : now + 1], *(edges[now] + ends[:-1])]))
    for row in rows.tolist():
        yield SalesStory(
            unit=sales.calendar.frequency.name,
            starts=starts,
            sold=sold[:, row].tolist(),
            mean=moments[:, 0, row].tolist(),
            reach=reach[:, row].tolist(),
            findings=[] if said[row] == STEADY else said[row].split("; "),
            unseen=int(is_unseen[:, row].sum()),
            promoted=int(is_promoted[:, row].sum()),
            promotion_share=float(share[row]),
        )
