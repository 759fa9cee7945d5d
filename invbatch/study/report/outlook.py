"""One item's past and future: its sales and forecast, and the stock to expect."""

import datetime
from statistics import NormalDist
from typing import Any

import numpy as np

from ...engine.arrays import filled
from ...night.estimate import Estimated
from ...ordering.stock import Stock
from ...spec.columns import TOLERANCE
from ...tables.days import date_of
from . import charts

_BAND = 0.8  # Of the buckets should fall within it.
_PAST_YEARS, _FUTURE_YEARS = 2, 0.5
_COVERS, _DAYS_SHOWN = 2.5, (28, 365)


def sales_chart(demand: Estimated, row: int) -> Any:
    ledger, lesson = demand.book.ledger(np.array([row])), demand.lesson
    found, now, year = lesson.forecast(ledger, slice(None), ledger.covers()), lesson.now, ledger.clock.year
    first, count = max(now - round(_PAST_YEARS * year), 0), max(round(min(_FUTURE_YEARS * year, now)), 2)
    shape = np.ones(count) if found.shape is None else found.shape[:count, 0]
    edges = ledger.calendar.extended(int(ledger.calendar.edges[now] + (len(shape) + 1) * ledger.clock.days))
    mean, reach = found.mean[0] * shape, NormalDist().inv_cdf(0.5 + _BAND / 2) * np.sqrt(found.variance[0] * shape)
    before, after = np.full(now - first, np.nan), np.full(len(shape), np.nan)
    lines = {"sales": np.append(ledger.sales[first:now, 0], after), "forecast": np.append(before, mean)}
    band = f"{_BAND:.0%} band", np.append(before, np.maximum(mean - reach, 0)), np.append(before, mean + reach)
    dates = list(map(date_of, edges[first : now + len(shape)]))
    return charts.line_chart(dates, lines, "date", f"units per {ledger.calendar.rhythm.name}", band=band)


def stock_chart(stock: Stock, policy: dict[str, Any], today: datetime.date, is_lost: bool) -> Any:
    """At mean demand, with no order after tonight's. `on_order` has no date, so it comes in half a lead time."""
    lead_days, net, position = (
        float(filled(column, 1)[0]) for column in (stock.lead_time / stock.day, stock.net, stock.position)
    )
    days = np.arange(int(np.clip(_COVERS * filled(stock.cover, 1)[0] / stock.day, *_DAYS_SHOWN)) + 1)
    sold = np.diff(stock.rate * stock.shape.of(np.zeros(len(days), np.int64)).area(days * stock.day), prepend=0.0)
    due, quantity = (
        ([lead_days / 2], [position - net]) if stock.lines is None else (stock.lines.due, stock.lines.quantity)
    )

    def arrivals(days_ahead: Any, units: Any) -> np.ndarray:
        return np.bincount(
            np.minimum(np.ceil(np.subtract(days_ahead, TOLERANCE)), len(days)).astype(np.int64), units, len(days) + 1
        )[:-1]

    def shelf(arriving: np.ndarray) -> np.ndarray:
        """Before and after each morning's deliveries."""
        levels = [net]
        for demand, delivery in zip(sold, arriving, strict=True):
            left = levels[-1] - (min(demand, max(levels[-1], 0.0)) if is_lost else demand)
            levels += [left, left + delivery]
        return np.array(levels[1:])

    coming, tonight = arrivals(due, quantity), arrivals([lead_days], [policy["order_now"]])
    lines = (
        {"with this order": shelf(coming + tonight), "without": shelf(coming)}
        if tonight.any()
        else {"stock": shelf(coming)}
    )
    dates = [today + datetime.timedelta(int(day)) for day in days.repeat(2)]
    marked = 2 * np.flatnonzero(coming + tonight) + 1
    points = "arrival", [dates[place] for place in marked], next(iter(lines.values()))[marked]
    return charts.line_chart(dates, lines, "date", "projected stock", points=points if len(marked) else None)
