"""Re-plan through the past from only what was known at the time, beside the textbook rule."""

import datetime
from collections.abc import Callable
from dataclasses import replace
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
import polars as pl

from ..demand.days import date_of
from ..demand.forecast import forecast
from ..demand.ledger import Ledger, SalesInputs, open_ledger
from ..demand.master import Master
from ..engine.arrays import filled
from ..engine.search.optimise import WarmStart
from ..items.faults import Faults
from ..items.reading import plan_reading
from ..items.values import Values
from ..models import MODELS, columns_of, shared
from ..run.loading import loaded
from ..run.options import Options
from ..run.solving import solve_loaded
from ..spec.checks import check_number
from ..spec.errors import InputError
from ..spec.job import Job
from ..spec.wording import counted
from ..system.threads import thread_pool
from ..tables.frames import open_frame
from .replay import ItemEconomics, StandingRule, Trace, replay

TEXTBOOK_SERVICE = 0.95


class Backtest(NamedTuple):
    traces: dict[str, Trace]
    policies: list[StandingRule]  # invbatch's, one per bucket.
    dates: list[datetime.date]
    unit: str
    period: str
    buckets_per_period: float
    items: int
    notices: list[str]

    def table(self) -> pl.DataFrame:
        """Orders and cost are per period."""
        per_period = self.buckets_per_period
        return pl.DataFrame(
            {
                "method": name,
                "promised_fill_rate": float(trace.promised.mean()),
                "delivered_fill_rate": trace.delivered,
                "stock_value": float(trace.stock_value.mean()),
                "orders": float(trace.orders.mean()) * per_period,
                "cost": float(trace.cost.mean()) * per_period,
            }
            for name, trace in self.traces.items()
        )


def backtest(inputs: SalesInputs, job: Job, start: datetime.date, every: int, options: Options) -> Backtest:
    """`every` is the number of buckets between plans."""
    every = int(check_number("every", every, 1))
    if MODELS[job.model].orders_up_to:
        raise InputError(f"backtest replays reorder points, so it does not support model {job.model}.")
    with thread_pool(options.threads) as pool:
        ledger, first = open_ledger(inputs, job, start, True, pool)
    ledger, end = _known_items(ledger, first), len(ledger.sales)
    if first >= end:
        raise InputError(f"There is no whole {ledger.calendar.rhythm.name} of sales from {start} to replay.")
    review = np.maximum(np.round(ledger.in_buckets(ledger.master.review_period)), 1)
    if not np.allclose(review, ledger.in_buckets(ledger.master.review_period), rtol=0.02):
        ledger.notices.append(f"For the replay, review_period was rounded to whole {ledger.calendar.rhythm.name}s.")
    ours: list[StandingRule] = []
    fits, multipliers = [], np.zeros(0)
    for now in range(first, end, every):
        options.progress(f"Planning for {date_of(ledger.calendar.edges[now])}")
        history = ledger.known_at(now)
        with thread_pool(options.threads) as pool:
            found = forecast(history, ledger.in_buckets(ledger.master.lead_time) + review, pool)
        items, reviewed = _reviewed_every(ledger.items(found), review, ledger)
        with loaded(items, reviewed, Options(threads=options.threads)) as problem:
            solution = solve_loaded(
                problem, WarmStart(multipliers) if len(problem.caps.limit) == len(multipliers) else None
            )
            plan, multipliers = solution.frame(), solution.optimum.multipliers
        reorder_points, lots = (plan[name].fill_null(0.0).to_numpy() for name in ("reorder_point", "order_quantity"))
        ours += [StandingRule(reorder_points, lots, found.mean, solution.summary.fill_rate)] * every
        fits += [(history.sales.mean(axis=0), history.sales.std(axis=0, ddof=1))] * every
    sales, economics = np.maximum(ledger.sales[first:], 0), _economics(items, reviewed, ledger, review)
    traces = {"invbatch": replay(sales, ours[: len(sales)], economics)}

    def textbook(factor: float) -> Trace:
        return replay(sales, [_textbook_policy(*fit, factor, economics) for fit in fits[: len(sales)]], economics)

    traces["textbook"] = textbook(NormalDist().inv_cdf(TEXTBOOK_SERVICE))
    if matched := _matching(textbook, traces["invbatch"].delivered):
        traces["textbook at the same fill rate"] = matched
    dates = [date_of(day) for day in ledger.calendar.edges[first:-1]]
    notices = list(dict.fromkeys([*ledger.notices, *solution.summary.notices]))
    return Backtest(
        traces,
        ours[: len(sales)],
        dates,
        ledger.calendar.rhythm.name,
        job.period,
        ledger.buckets_in(job.period),
        sales.shape[1],
        notices,
    )


def _known_items(ledger: Ledger, first: int) -> Ledger:
    """Nobody could have stocked an item before its first sale, so those that begin later are left out."""
    known, master = ledger.sales[:first].max(axis=0) > 0, ledger.master
    if not known.any():
        raise InputError("No item has sales before the replay starts.")
    if later := np.count_nonzero(~known & (ledger.sales[first:].max(axis=0, initial=0) > 0)):
        ledger.notices.append(f"Left out {counted(later, 'item')} first sold after the replay starts.")
    rows = np.flatnonzero(known)
    launch = None if master.launch is None else master.launch[rows]
    master = Master(
        master.frame[rows], master.sold_as[rows], launch, master.lead_time[rows], master.review_period[rows], []
    )
    return replace(
        ledger,
        master=master,
        sales=ledger.sales[:, rows],
        given=None if ledger.given is None else ledger.given[:, rows],
    )


def _reviewed_every(items: pl.DataFrame, review: np.ndarray, ledger: Ledger) -> tuple[pl.DataFrame, Job]:
    """The items and the job, with the review period that the replay really has."""
    job, header = ledger.job, "review in the replay"
    columns = {name: header for name, header in job.columns.items() if header in items.columns}
    if not MODELS[job.model].is_reviewed:
        return items, replace(job, columns=columns)
    units = {**job.units, "review_period": "day"}
    return items.with_columns(pl.Series(header, review * ledger.calendar.rhythm.days)), replace(
        job, columns=columns | {"review_period": header}, units=units
    )


def _economics(items: pl.DataFrame, job: Job, ledger: Ledger, review: np.ndarray) -> ItemEconomics:
    reading = plan_reading(open_frame(items), job, columns_of(list(MODELS)))
    values = Values(items, reading, Faults(0, items.height), None, job.model)
    per_bucket = 1 / ledger.buckets_in(job.period)
    if not values.has("unit_cost"):
        ledger.notices.append("With no unit_cost, stock is counted in units.")
    costs = (
        values.optional("unit_cost", 0.0 if values.has("unit_cost") else 1.0),
        values.optional("order_cost", 0.0),
        shared.holding_cost(values) * per_bucket,
        values.optional("shortage_cost", 0.0),
        values.optional("backorder_cost", 0.0) * per_bucket,
    )
    return ItemEconomics(
        ledger.in_buckets(ledger.master.lead_time), review, *(filled(cost, items.height) for cost in costs)
    )


def _textbook_policy(mean: np.ndarray, deviation: np.ndarray, factor: float, economics: ItemEconomics) -> StandingRule:
    """The economic lot, and normal safety stock over lead time plus review from the scatter of all past sales."""
    with np.errstate(all="ignore"):
        quantity = np.where(
            mean > 0,
            np.maximum(
                np.round(np.nan_to_num(np.sqrt(2 * mean * economics.order_cost / economics.holding_cost), posinf=1)), 1
            ),
            0,
        )
    horizon, normal = economics.lead_time + economics.review, NormalDist()
    spread = deviation * np.sqrt(horizon)
    short = mean * np.minimum(spread * (normal.pdf(factor) - factor * normal.cdf(-factor)) / np.maximum(quantity, 1), 1)
    return StandingRule(mean * horizon + factor * spread, quantity, mean, 1 - short.sum() / (mean.sum() or 1))


def _matching(textbook: Callable[[float], Trace], delivered: float) -> Trace | None:
    """With hindsight, the least safety factor that delivers as much; None if no factor comes out the same."""
    low, high = -40.0, 40.0
    if not textbook(low).delivered < delivered <= textbook(high).delivered:
        return None
    for _ in range(17):
        middle = (low + high) / 2
        low, high = (low, middle) if textbook(middle).delivered >= delivered else (middle, high)
    found = textbook(high)
    return found if found.delivered - delivered < 0.005 else None
