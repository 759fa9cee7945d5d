"""One item's past and future: its sales and forecast, and the stock to expect."""

import datetime
from itertools import pairwise
from statistics import NormalDist
from typing import Any

import numpy as np

from ...engine.arrays import filled
from ...forecast.bucketed_sales import bucketed
from ...forecast.coming import demand_between
from ...forecast.paths import ordinary_path
from ...inputs.items.stock import Stock
from ...inputs.open_lines import OpenLines
from ...ordering.projection import dated_lines, project
from ...pipeline.forecasting import Estimate
from ...spec.columns import TOLERANCE
from ...tables.days import date_of
from . import charts

_BAND = 0.8  # Of the buckets should fall within it.
_PAST_YEARS = 2
_FUTURE_YEARS = 0.5
_COVERS = 2.5
_DAYS_SHOWN = (28, 365)


def sales_chart(demand: Estimate, row: int) -> Any:
    """Return a chart of one input row's recent sales and its forecast."""
    history = demand.history
    row = row if history.order is None else int(np.argmax(history.order == row))
    rows = np.flatnonzero(history.master.sku == history.master.sku[row])
    row -= rows[0]
    bucketed_sales = bucketed(history.of(rows))
    model = demand.model
    found = model.forecast(bucketed_sales, slice(None), bucketed_sales.covers()).found
    now = model.now
    year = bucketed_sales.clock.year
    first = max(now - round(_PAST_YEARS * year), 0)
    ends = bucketed_sales.days_ahead(now, max(round(min(_FUTURE_YEARS * year, now)), 2))
    edges = np.append(bucketed_sales.calendar.edges[: now + 1], bucketed_sales.calendar.edges[now] + ends)
    path = ordinary_path(found, bucketed_sales, now, bucketed_sales.covers())
    moments = (demand_between(path, found.coming, start, end) for start, end in pairwise([0, *ends]))
    mean, variance = np.array([(mean[row], variance[row]) for mean, variance in moments]).T
    reach = NormalDist().inv_cdf(0.5 + _BAND / 2) * np.sqrt(variance * model.variance_factor)
    before = np.full(now - first, np.nan)
    after = np.full(len(ends), np.nan)
    lines = {"sales": np.append(bucketed_sales.sales[first:now, row], after), "forecast": np.append(before, mean)}
    band = f"{_BAND:.0%} band", np.append(before, np.maximum(mean - reach, 0)), np.append(before, mean + reach)
    dates = list(map(date_of, edges[first : now + len(ends)]))
    return charts.line_chart(dates, lines, "date", f"units per {bucketed_sales.calendar.frequency.name}", band=band)


def stock_chart(stock: Stock, policy: dict[str, Any], today: datetime.date, is_lost: bool) -> Any:
    """Return a chart of one row's stock at mean demand, with no order after tonight's."""
    last_day = int(np.clip(_COVERS * filled(stock.cover, 1)[0] / stock.day, *_DAYS_SHOWN))
    coming = dated_lines(stock, 1, np.array([policy["order_quantity"]])) if stock.lines is None else stock.lines
    without = _deliveries(coming.due, coming.quantity, last_day)
    with_order = without + _deliveries(filled(stock.lead_time / stock.day, 1), [policy["order_now"]], last_day)
    lines = {"stock": _stock_by_day(stock, without, is_lost)}
    if (with_order > without).any():
        lines = {"with this order": _stock_by_day(stock, with_order, is_lost), "without": lines["stock"]}
    dates = [today + datetime.timedelta(day // 2) for day in range(2 * last_day + 2)]
    marked = 2 * np.flatnonzero(with_order) + 1
    points = "arrival", [dates[place] for place in marked], next(iter(lines.values()))[marked]
    return charts.line_chart(dates, lines, "date", "projected stock", points=points if len(marked) else None)


def _deliveries(due: np.ndarray, units: Any, last_day: int) -> np.ndarray:
    """The units that come on each morning."""
    days = np.minimum(np.ceil(due - TOLERANCE), last_day + 1).astype(np.int64)
    return np.bincount(days, units, last_day + 2)[:-1] * 1.0


def _stock_by_day(stock: Stock, deliveries: np.ndarray, is_lost: bool) -> np.ndarray:
    """Before and after each morning's deliveries."""
    days = np.arange(float(len(deliveries)))
    lines = OpenLines(np.zeros(len(days), np.int64), deliveries, days, days, 0 * days)
    before = project(filled(stock.net, 1), stock.path, lines, days[-1:] * stock.day, is_lost).before_lines
    return np.column_stack([before, before + deliveries]).ravel()
