"""invbatch as a backtest plays it: each bucket's orders come from the code that orders at night."""

import time
from dataclasses import replace

import numpy as np
import polars as pl

from ..demand.ledger import Ledger
from ..demand.stockouts import Outages
from ..engine.search.optimise import WarmStart
from ..models import MODELS
from ..night.estimate import demand_of, learn, source_of
from ..night.rehearsal import Rehearsal
from ..night.replay import Day, Shelf, StandingRule, Timing
from ..ordering.morning import NO_LINES, Morning
from ..run.loading import loaded
from ..run.options import Options
from ..run.solving import Solution, solve_loaded
from ..spec.columns import ERP_STOCK_NAMES
from ..spec.job import Job
from ..spec.wording import duration
from ..system.threads import Pool
from ..tables.days import date_of
from ..tables.table import Segment


class Planner:
    """It forecasts `every` few buckets, and plans and orders in each."""

    def __init__(self, ledger: Ledger, first: int, every: int, timing: Timing, options: Options, pool: Pool) -> None:
        self.first, self.every, self.timing, self.options, self.pool = first, every, timing, options, pool
        self.rules, self.promises, self.notices = list[StandingRule](), list[float](), list[str]()
        self.ledger, self._is_lost = _own_copy(ledger), ledger.job.shortages == "lost"
        self._rehearsal = Rehearsal(self.ledger, ledger.master.sample(), options)
        self._items, self._forecast_at = pl.DataFrame(), -1
        self._multipliers: np.ndarray | None = None
        self._started = time.monotonic()

    def first_rule(self) -> StandingRule:
        """Which the shelf is stocked by, before there is one to order for."""
        return _rule(self._solve(0, None).frame())

    def order(self, shelf: Shelf) -> np.ndarray:
        solution = self._solve(shelf.bucket, shelf)
        plan = solution.frame()
        self.rules.append(_rule(plan))
        self.promises.append(solution.summary.fill_rate)
        self.notices = solution.summary.notices
        return plan["order_now"].fill_null(0.0).to_numpy()

    def see(self, day: Day) -> None:
        """Where sales are lost, all that is known of demand is what sold, and that the shelf ran empty."""
        if self._is_lost and (outages := self.ledger.outages):
            now = self.first + len(self.rules) - 1
            self.ledger.sales[now] = np.where(day.is_empty, day.filled, self.ledger.sales[now])
            outages.share[now] = np.where(day.is_empty, 1.0, outages.share[now])
            outages.sales[now] = np.where(day.is_empty, day.filled, outages.sales[now])

    def _solve(self, bucket: int, shelf: Shelf | None) -> Solution:
        ledger, age = self.ledger, bucket % self.every
        today, days = date_of(ledger.calendar.edges[self.first + bucket]), ledger.clock.days
        self._report(bucket, f"Planning for {today}")
        if self._forecast_at != bucket - age:
            self._forecast(bucket)
        given = {
            "on_hand": 0.0 if shelf is None else shelf.net,
            "backlog": 0.0,
            "review_period": self.timing.review * days,
        }
        items = self._items.with_columns(
            pl.Series(_header(name), np.broadcast_to(column, ledger.items)) for name, column in given.items()
        )
        lines, is_reviewing = (NO_LINES, None) if shelf is None else (shelf.open_lines(days), shelf.is_reviewing)
        source = source_of([Segment("", items, items.height)], ledger.master)
        morning = Morning(today, lines, forecast_age=age * days, is_reviewing=is_reviewing)
        with loaded(source, self._job(items), Options(threads=self.options.threads), morning) as problem:
            known = (
                self._multipliers
                if self._multipliers is not None and len(self._multipliers) == len(problem.caps)
                else None
            )
            solution = solve_loaded(problem, None if known is None else WarmStart(known))
        self._multipliers = solution.optimum.multipliers
        return solution

    def _forecast(self, bucket: int) -> None:
        covers, rehearsal = self.timing.lead_time + self.timing.review, self._rehearsal
        lesson = learn(rehearsal, self.first + bucket, covers[rehearsal.rows], covers.max(), self.pool)
        self._items = self.ledger.master.frame.with_columns(demand_of(self.ledger, lesson, covers, self.pool))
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


def _own_copy(ledger: Ledger) -> Ledger:
    """Without the columns that the replay replaces, and with tables that `see` may change."""
    values = ledger.master.values()
    replaced = [*ERP_STOCK_NAMES, *["order_days"] * (not ledger.clock.is_daily)]
    mapped = {name: header for name, header in ledger.master.mapped.items() if name not in replaced}
    master = ledger.master._replace(frame=ledger.master.frame.drop(values.reading.columns(replaced)), mapped=mapped)
    if ledger.job.shortages != "lost":
        return replace(ledger, master=master)
    outages = Outages(*np.array(ledger.outages or np.zeros((2, *ledger.sales.shape))))
    return replace(ledger, master=master, sales=ledger.sales.copy(), outages=outages)
