"""invbatch as a backtest plays it: each bucket's orders come from the code that orders at night."""

import datetime
import time
from contextlib import ExitStack
from dataclasses import replace
from functools import partial

import numpy as np
import polars as pl

from ..engine.search.progress import WarmStart
from ..forecast.bucketed_sales import BucketedSales
from ..forecast.paths import Prospect, chunks_of, needless_columns
from ..forecast.stockouts import Outages
from ..inputs.items.pairs import Pairs, as_lists
from ..inputs.items.partitions import ItemRows
from ..inputs.items.shelf import BATCH_FIELDS
from ..inputs.open_lines import NO_LINES, Today
from ..models import MODELS
from ..ordering.batches import NO_BATCHES
from ..ordering.orders import order
from ..pipeline.forecasting import fit_model, source_of
from ..pipeline.plan_table import in_order, numbered_frame
from ..pipeline.planning import plan_in_memory
from ..pipeline.reading import read_items
from ..planning.problem import build_problem
from ..planning.solving import solve
from ..simulation.calibration import Calibrator
from ..simulation.replay import Day, Decision, Inventory, StandingRule, Timing
from ..spec.columns import ERP_STOCK_NAMES
from ..spec.job import Job
from ..spec.options import Options
from ..spec.sections import Section
from ..spec.summary import Summary
from ..spec.wording import duration
from ..system.threads import ThreadPool
from ..tables.days import date_of, day_number
from ..tables.table import INTERNAL, Segment


class NightlyPlanner:
    """It forecasts `every` few buckets, and plans and orders in each."""

    def __init__(
        self,
        bucketed_sales: BucketedSales,
        first: int,
        every: int,
        timing: Timing,
        options: Options,
        thread_pool: ThreadPool,
    ) -> None:
        self.first = first
        self.every = every
        self.timing = timing
        self.options = options
        self.thread_pool = thread_pool
        self.rules = list[StandingRule]()
        self.promises = list[float]()
        self.notices = list[str]()
        self.bucketed_sales = _own_copy(bucketed_sales)
        self._is_lost = bucketed_sales.job.shortages == "lost"
        # Planned alone, a source has the sales of its family as its own, and what it has not shipped as its backlog.
        self._is_alone = timing.network is not None and bucketed_sales.master.network is None
        self._has_totals = timing.network.is_source if timing.network and self._is_alone else np.False_
        self._calibrator = Calibrator(
            self.bucketed_sales, bucketed_sales.master.sample(), partial(plan_in_memory, threads=options.threads)
        )
        self._prospects = list[Prospect]()
        self._forecast_at = -1
        self._start: WarmStart | None = None
        self._started = time.monotonic()

    def first_rule(self) -> StandingRule:
        """Return the first plan's rule, by which the replay's first stock is set."""
        return _rule(self._solve(0, None)[0])

    def order(self, inventory: Inventory) -> Decision:
        """Plan for the bucket that the replay has reached, and return each item's order."""
        plan, summary = self._solve(inventory.bucket, inventory)
        self.rules.append(_rule(plan))
        self.promises.append(summary.fill_rate)
        self.notices = summary.notices
        shipped = plan["ship_now"].fill_null(0.0).to_numpy() if "ship_now" in plan.columns else None
        return Decision(plan["order_now"].fill_null(0.0).to_numpy(), shipped, self.rules[-1].needs)

    def see(self, day: Day) -> None:
        """Note how a bucket went.

        Where sales are lost, all that is known of demand is what sold, and that the shelf ran empty.
        """
        if self._is_lost and (outages := self.bucketed_sales.outages):
            now = self.first + len(self.rules) - 1
            is_empty = day.is_empty & ~self._has_totals
            self.bucketed_sales.sales[now] = np.where(is_empty, day.filled, self.bucketed_sales.sales[now])
            outages.share[now] = np.where(is_empty, 1.0, outages.share[now])
            outages.sales[now] = np.where(is_empty, day.filled, outages.sales[now])

    def _solve(self, bucket: int, inventory: Inventory | None) -> tuple[pl.DataFrame, Summary]:
        bucketed_sales = self.bucketed_sales
        age = bucket % self.every
        today = date_of(bucketed_sales.calendar.edges[self.first + bucket])
        days = bucketed_sales.clock.days
        self._report(bucket, f"Planning for {today}")
        if self._forecast_at != bucket - age:
            self._forecast(bucket)
        given = {
            "on_hand": 0.0 if inventory is None else inventory.stock.net.copy(),
            "backlog": inventory.network.to_sources(inventory.unshipped) if inventory and self._is_alone else 0.0,
            "review_period": self.timing.review * days,
        }
        paths = pl.concat((prospect.columns(bucketed_sales, age) for prospect in self._prospects), rechunk=True)
        paths = paths.drop(needless_columns(paths, self._prospects[0].model, bucketed_sales.job))
        items = bucketed_sales.master.frame.with_columns(paths).with_columns(
            pl.Series(_header(name), np.broadcast_to(column, bucketed_sales.items)) for name, column in given.items()
        )
        if self.timing.shelf:
            items = items.with_columns(_batches(inventory, items.height, today, days).alias(_header("expiry_date")))
        source = source_of([Segment("", items, items.height)], bucketed_sales.master)
        source = replace(source, section=Section(ignore=source.section.ignore))  # Today's statuses do not apply.
        day = (
            Today(today, NO_LINES)
            if inventory is None
            else Today(today, inventory.open_lines(days), inventory.is_reviewing)
        )
        with ExitStack() as stack:
            read = read_items(source, self._job(items), Options(threads=self.options.threads), stack)
            problem = build_problem(
                read, day.of(np.concatenate(read.partitions.map(_input_rows))) if read.are_regrouped else day
            )
            is_alike = self._start is not None and len(self._start.multipliers) == len(problem.caps)
            policies = solve(problem, self._start if is_alike else None)
            orders = order(policies)
            plan = in_order(orders.parts.map(numbered_frame, problem.items.reading, False, today))
        self._start = WarmStart(policies.optimum.multipliers)
        return plan, replace(policies.summary, notices=[*policies.summary.notices, *orders.notices])

    def _forecast(self, bucket: int) -> None:
        covers = self.timing.lead_time + self.timing.review
        calibrator = self._calibrator
        model = fit_model(calibrator, self.first + bucket, covers[calibrator.sample], covers.max(), self.thread_pool)
        calls = [(self.bucketed_sales, rows, covers) for rows in chunks_of(self.bucketed_sales, model)]
        self._prospects = self.thread_pool.run(model.forecast, calls)
        self._forecast_at = bucket

    def _job(self, items: pl.DataFrame) -> Job:
        """With the replay's stock and review period in place of the master's."""
        job = self.bucketed_sales.job
        model = MODELS[self.bucketed_sales.job.model]
        ours = ("on_hand", "backlog", "review_period")[: 2 + model.is_reviewed]
        ours += ("expiry_date",) * (self.timing.shelf is not None)
        columns = {name: header for name, header in job.columns.items() if header in items.columns}
        defaults = {
            name: value
            for name, value in job.defaults.items()
            if name != "order_days" or self.bucketed_sales.clock.is_daily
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
        buckets = len(self.bucketed_sales.sales) - self.first
        spent = time.monotonic() - self._started
        left = f", about {duration(spent * (buckets - bucket) / bucket)} left" if bucket else ""
        self.options.progress(f"{stage}: {bucket + 1} of {buckets}{left}")


def _batches(inventory: Inventory | None, count: int, today: datetime.date, days: float) -> pl.Series:
    held = inventory.dated.on_hand() if inventory and inventory.dated else NO_BATCHES
    last_days = day_number(today) + held.expires * days - 1
    return as_lists(Pairs(np.searchsorted(held.row, np.arange(count + 1)), last_days, held.units), BATCH_FIELDS)


def _input_rows(rows: ItemRows) -> np.ndarray:
    return np.asarray(rows.input_rows)


def _header(name: str) -> str:
    return INTERNAL + name


def _rule(plan: pl.DataFrame) -> StandingRule:
    return StandingRule(*(plan[name].fill_null(0.0).to_numpy() for name in ("reorder_point", "order_quantity")))


def _own_copy(bucketed_sales: BucketedSales) -> BucketedSales:
    """Without the columns that the replay replaces, and with tables that `see` may change."""
    values = bucketed_sales.master.values()
    replaced = [*ERP_STOCK_NAMES, *["order_days"] * (not bucketed_sales.clock.is_daily)]
    mapped = {name: header for name, header in bucketed_sales.master.mapped.items() if name not in replaced}
    # What is discontinued today was still bought in the past.
    dropped = [
        *values.reading.columns(replaced),
        *filter(None, [bucketed_sales.master.reading.labels.get("discontinued")]),
    ]
    master = bucketed_sales.master._replace(
        frame=bucketed_sales.master.frame.drop(dropped), mapped=mapped, on_hand=np.full(bucketed_sales.items, np.nan)
    )
    if bucketed_sales.job.shortages != "lost":
        return replace(bucketed_sales, master=master)
    outages = Outages(*np.array(bucketed_sales.outages or np.zeros((2, *bucketed_sales.sales.shape))))
    return replace(bucketed_sales, master=master, sales=bucketed_sales.sales.copy(), outages=outages)
