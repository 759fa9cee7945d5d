"""invbatch as a backtest plays it: each bucket's orders come from the code that orders at night."""

import time
from contextlib import ExitStack
from dataclasses import replace
from functools import partial

import numpy as np
import polars as pl

from ..engine.search.optimise import WarmStart
from ..forecast.bucketed_sales import BucketedSales
from ..forecast.paths import demand_columns
from ..forecast.stockouts import Outages
from ..inputs.items.demand_path import shapes_later
from ..inputs.open_lines import NO_LINES, Today
from ..models import MODELS
from ..ordering.orders import order
from ..pipeline.forecasting import fit_model, source_of
from ..pipeline.plan_table import plan_frame
from ..pipeline.planning import plan_in_memory
from ..pipeline.reading import read_items
from ..planning.problem import build_problem
from ..planning.solving import solve
from ..simulation.calibration import Calibrator
from ..simulation.replay import Day, Shelf, StandingRule, Timing
from ..spec.columns import ERP_STOCK_NAMES
from ..spec.job import Job
from ..spec.options import Options
from ..spec.summary import Summary
from ..spec.wording import duration
from ..system.threads import Pool
from ..tables.days import date_of
from ..tables.table import Segment


class NightlyPlanner:
    """It forecasts `every` few buckets, and plans and orders in each."""

    def __init__(
        self, ledger: BucketedSales, first: int, every: int, timing: Timing, options: Options, pool: Pool
    ) -> None:
        self.first, self.every, self.timing, self.options, self.pool = first, every, timing, options, pool
        self.rules, self.promises, self.notices = list[StandingRule](), list[float](), list[str]()
        self.ledger, self._is_lost = _own_copy(ledger), ledger.job.shortages == "lost"
        self._rehearsal = Calibrator(
            self.ledger, ledger.master.sample(), partial(plan_in_memory, threads=options.threads)
        )
        self._items, self._forecast_at = pl.DataFrame(), -1
        self._start: WarmStart | None = None
        self._started = time.monotonic()

    def first_rule(self) -> StandingRule:
        """Which the shelf is stocked by, before there is one to order for."""
        return _rule(self._solve(0, None)[0])

    def order(self, shelf: Shelf) -> np.ndarray:
        plan, summary = self._solve(shelf.bucket, shelf)
        self.rules.append(_rule(plan))
        self.promises.append(summary.fill_rate)
        self.notices = summary.notices
        return plan["order_now"].fill_null(0.0).to_numpy()

    def see(self, day: Day) -> None:
        """Where sales are lost, all that is known of demand is what sold, and that the shelf ran empty."""
        if self._is_lost and (outages := self.ledger.outages):
            now = self.first + len(self.rules) - 1
            self.ledger.sales[now] = np.where(day.is_empty, day.filled, self.ledger.sales[now])
            outages.share[now] = np.where(day.is_empty, 1.0, outages.share[now])
            outages.sales[now] = np.where(day.is_empty, day.filled, outages.sales[now])

    def _solve(self, bucket: int, shelf: Shelf | None) -> tuple[pl.DataFrame, Summary]:
        ledger, age = self.ledger, bucket % self.every
        today, days = date_of(ledger.calendar.edges[self.first + bucket]), ledger.clock.days
        self._report(bucket, f"Planning for {today}")
        if self._forecast_at != bucket - age:
            self._forecast(bucket)
        given = {
            "on_hand": 0.0 if shelf is None else shelf.stock.net.copy(),
            "backlog": 0.0,
            "review_period": self.timing.review * days,
        }
        items = self._items.with_columns(
            pl.Series(_header(name), np.broadcast_to(column, ledger.items)) for name, column in given.items()
        )
        if age and (shape := ledger.job.columns.get("demand_shape", "demand_shape")) in items.columns:
            items = items.with_columns(shapes_later(items[shape], age * days))
        source = source_of([Segment("", items, items.height)], ledger.master)
        day = Today(today, NO_LINES) if shelf is None else Today(today, shelf.open_lines(days), shelf.is_reviewing)
        with ExitStack() as stack:
            problem = build_problem(
                read_items(source, self._job(items), Options(threads=self.options.threads), stack), day
            )
            is_alike = self._start is not None and len(self._start.multipliers) == len(problem.caps)
            policies = solve(problem, self._start if is_alike else None)
            orders = order(policies)
            plan = pl.concat(orders.parts.map(plan_frame, problem.items.reading, False, today))
        self._start = WarmStart(policies.optimum.multipliers)
        return plan, replace(policies.summary, notices=[*policies.summary.notices, *orders.notices])

    def _forecast(self, bucket: int) -> None:
        covers, rehearsal = self.timing.lead_time + self.timing.review, self._rehearsal
        model = fit_model(rehearsal, self.first + bucket, covers[rehearsal.rows], covers.max(), self.pool)
        self._items = self.ledger.master.frame.with_columns(demand_columns(self.ledger, model, covers, self.pool))
        self._forecast_at = bucket

    def _job(self, items: pl.DataFrame) -> Job:
        """With the replay's stock and review period in place of the master's."""
        job, model = self.ledger.job, MODELS[self.ledger.job.model]
        ours = ("on_hand", "backlog", "review_period")[: 2 + model.is_reviewed]
        columns = {name: header for name, header in job.columns.items() if header in items.columns}
        defaults = {
            name: value for name, value in job.defaults.items() if name != "order_days" or self.ledger.clock.is_daily
        }
        return replace(
            job,
            columns=columns | {name: _header(name) for name in ours},
            defaults=defaults,
            units={**job.units, "review_period": "day"} if model.is_reviewed else job.units,
            shortages=job.shortages if model.may_lose_sales else "wait",
            repeated_keys="stop",
        )

    def _report(self, bucket: int, stage: str) -> None:
        buckets, spent = len(self.ledger.sales) - self.first, time.monotonic() - self._started
        left = f", about {duration(spent * (buckets - bucket) / bucket)} left" if bucket else ""
        self.options.progress(f"{stage}: {bucket + 1} of {buckets}{left}")


def _header(name: str) -> str:
    return f"{name} in the replay"


def _rule(plan: pl.DataFrame) -> StandingRule:
    return StandingRule(*(plan[name].fill_null(0.0).to_numpy() for name in ("reorder_point", "order_quantity")))


def _own_copy(ledger: BucketedSales) -> BucketedSales:
    """Without the columns that the replay replaces, and with tables that `see` may change."""
    values = ledger.master.values()
    replaced = [*ERP_STOCK_NAMES, *["order_days"] * (not ledger.clock.is_daily)]
    mapped = {name: header for name, header in ledger.master.mapped.items() if name not in replaced}
    master = ledger.master._replace(frame=ledger.master.frame.drop(values.reading.columns(replaced)), mapped=mapped)
    if ledger.job.shortages != "lost":
        return replace(ledger, master=master)
    outages = Outages(*np.array(ledger.outages or np.zeros((2, *ledger.sales.shape))))
    return replace(ledger, master=master, sales=ledger.sales.copy(), outages=outages)
