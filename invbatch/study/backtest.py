"""Re-plan through the past from only what was known at the time, beside the textbook rule."""

import datetime
from dataclasses import replace
from functools import partial
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from ..engine.arrays import filled
from ..forecast.bucketed_sales import BucketedSales, bucketed
from ..inputs.amounts import amounts_of
from ..inputs.items.breaks import Breaks, read_breaks
from ..inputs.items.order_days import read_order_days
from ..inputs.items.shelf import ShelfLife, read_shelf_life, waste_cost
from ..inputs.sales.partitions import SalesInputs, read_history
from ..inputs.values import Values
from ..models import MODELS, shared
from ..pipeline.compiling import compile_ahead, kernels_for_sales
from ..simulation.replay import Costs, Inventory, StandingRule, Timing, Trace, following, replay
from ..spec.checks import check_number
from ..spec.columns import CURRENT_RULE, TOLERANCE
from ..spec.errors import InputError
from ..spec.job import Job
from ..spec.limit import Limit
from ..spec.options import Options
from ..spec.wording import counted
from ..system.workspace import workspace
from ..tables.days import date_of
from . import textbook
from .backtest_planner import NightlyPlanner

OURS = "invbatch"
TEXTBOOK = "textbook"
MATCHED = "textbook at the same fill rate"
BLIND = "invbatch without the promotions"
ALONE = "invbatch with each level alone"
CURRENT = "current min and max"
_MOST_DELAY = 0.25  # Of a life. With more between reviews than the job has, a replay would overstate the waste.
_LEVEL = "level in its family"


class Method(NamedTuple):
    trace: Trace
    promised: np.ndarray | None  # For each bucket.


class Backtest(NamedTuple):
    methods: dict[str, Method]
    policies: list[StandingRule]  # invbatch's, one per bucket.
    dates: list[datetime.date]
    unit: str
    period: str
    buckets_per_period: float
    items: int
    notices: list[str]
    opened: list[Any]  # The files and tables that were read.
    has_promotions: bool
    has_shelf_life: bool

    def table(self) -> pl.DataFrame:
        """Return a row for each method. Orders, cost and waste are per period."""
        return pl.DataFrame(
            {
                "method": name,
                "promised_fill_rate": None if promised is None else float(promised.mean()),
                "delivered_fill_rate": trace.delivered,
                "stock_value": float(trace.stock_value.mean()),
                "orders": float(trace.orders.mean()) * self.buckets_per_period,
                "cost": float(trace.cost.mean()) * self.buckets_per_period,
                "delivered_by_value": trace.delivered_by_value,
            }
            | (trace.delivered_by_promotion if self.has_promotions else {})
            | ({"waste": float(trace.wasted.mean()) * self.buckets_per_period} if self.has_shelf_life else {})
            for name, (trace, promised) in self.methods.items()
        )


class _Stage(NamedTuple):
    """What every method is played on."""

    demand: np.ndarray
    timing: Timing
    costs: Costs
    recent: np.ndarray  # Each item's sales per bucket before the replay, which its first deliveries match.
    is_lost: bool
    is_promoted: np.ndarray | None  # Laid out like the demand.

    def inventory(self, first: StandingRule) -> Inventory:
        return Inventory(self.timing, len(self.demand), first, self.recent, self.is_lost)

    def play(self, rules: list[StandingRule]) -> Trace:
        return replay(self.demand, self.inventory(rules[0]), following(rules), self.costs, is_promoted=self.is_promoted)

    def planned_by(self, planner: NightlyPlanner) -> Method:
        inventory = self.inventory(planner.first_rule())
        trace = replay(self.demand, inventory, planner.order, self.costs, planner.see, self.is_promoted)
        return Method(trace, np.array(planner.promises))


def backtest(inputs: SalesInputs, job: Job, start: datetime.date, every: int, options: Options) -> Backtest:
    """Replay the sales from `start` on, and return how each way of ordering did.

    `every` is the number of buckets between forecasts.
    """
    every = int(check_number("every", every, 1))
    if MODELS[job.model].orders_up_to:
        raise InputError(f"backtest replays reorder points, so it does not support model {job.model}.")
    compile_ahead(kernels_for_sales(job, inputs.promotions is not None), options)
    with workspace(options.threads) as work:
        history = read_history(inputs, job, start, True, work)
        first = history.now
        notices = history.notices
        unit = history.calendar.frequency.name
        bucketed_sales = _known_items(bucketed(history.of(np.arange(history.items))), first, notices)
        if first >= len(bucketed_sales.sales):
            raise InputError(f"There is no whole {unit} of sales from {start} to replay.")
        values = bucketed_sales.master.values()
        stage = _stage(bucketed_sales, first, values, notices)
        ours = stage._replace(timing=_with_order_days(stage.timing, bucketed_sales, values, start))
        capped = _with_caps_per_bucket(bucketed_sales, notices)
        views = {OURS: capped} | ({BLIND: replace(capped, promotions=None)} if capped.promotions else {})
        views |= {ALONE: _levels_alone(capped)} if capped.master.network else {}
        planners = {
            name: NightlyPlanner(view, first, every, stage.timing, options, work.thread_pool)
            for name, view in views.items()
        }
        methods = {name: ours.planned_by(planner) for name, planner in planners.items()}
    planner = planners[OURS]
    methods |= _textbook(bucketed_sales, first, every, stage, methods[OURS].trace.delivered)
    methods |= _current(bucketed_sales, stage, values, notices)
    dates = list(map(date_of, bucketed_sales.calendar.edges[first:-1]))
    notices = list(dict.fromkeys([*notices, *planner.notices]))
    return Backtest(
        methods,
        planner.rules,
        dates,
        unit,
        job.period,
        bucketed_sales.buckets_in(job.period),
        bucketed_sales.items,
        notices,
        work.opened,
        stage.is_promoted is not None,
        stage.timing.shelf is not None,
    )


def _known_items(bucketed_sales: BucketedSales, first: int, notices: list[str]) -> BucketedSales:
    """Nobody could have stocked an item before its first sale, so those that begin later are left out."""
    known = bucketed_sales.sales[:first].max(axis=0) > 0
    if network := bucketed_sales.master.network:
        known = network.with_all_below(known) > 0
    if not known.any():
        raise InputError("No item has sales before the replay starts.")
    if later := np.count_nonzero(~known & (bucketed_sales.sales[first:].max(axis=0, initial=0) > 0)):
        notices.append(f"Left out {counted(later, 'item')} first sold after the replay starts.")
    return bucketed_sales.of(np.flatnonzero(known))


def _stage(bucketed_sales: BucketedSales, first: int, values: Values, notices: list[str]) -> _Stage:
    stated = bucketed_sales.in_buckets(bucketed_sales.master.review_period)
    review = np.maximum(np.round(stated), 1)
    per_bucket = 1 / bucketed_sales.buckets_in(bucketed_sales.job.period)
    if not np.allclose(review, stated, rtol=0.02):
        notices.append(f"For the replay, review_period was rounded to whole {bucketed_sales.calendar.frequency.name}s.")
    if not values.has("unit_cost"):
        notices.append("With no unit_cost, stock is counted in units.")
    costs = (
        values.optional("unit_cost", 0.0 if values.has("unit_cost") else 1.0),
        values.optional("order_cost", 0.0),
        shared.holding_cost(values) * per_bucket,
        values.optional("shortage_cost", 0.0),
        values.optional("backorder_cost", 0.0) * per_bucket,
        waste_cost(values),
    )
    tiers, inputs = read_breaks(values, 0.0)
    breaks = Breaks(tiers, inputs | {"holding_rate": inputs.get("holding_rate", 0.0) * per_bucket})
    sales = np.maximum(bucketed_sales.sales, 0)
    timing = Timing(
        bucketed_sales.in_buckets(bucketed_sales.master.lead_time),
        review,
        bucketed_sales.master.network,
        _shelf(bucketed_sales, values, review - stated),
    )
    recent = sales[max(first - round(bucketed_sales.clock.year), 0) : first].mean(axis=0)
    return _Stage(
        sales[first:],
        timing,
        Costs._make([*(filled(cost, bucketed_sales.items) for cost in costs), breaks]),
        recent,
        bucketed_sales.job.shortages == "lost",
        bucketed_sales.promotions and bucketed_sales.spells(slice(None), slice(first, None)).promoted_buckets(),
    )


def _shelf(bucketed_sales: BucketedSales, values: Values, delay: np.ndarray) -> ShelfLife | None:
    """`delay` is how much longer the replay's reviews are than the job's."""
    if not values.has("shelf_life"):
        return None
    shelf = read_shelf_life(values)
    life = bucketed_sales.in_buckets(filled(shelf.life, bucketed_sales.items))
    if too_short := np.count_nonzero(delay > _MOST_DELAY * life):
        raise InputError(
            f"The shelf_life of {counted(too_short, 'item')} is too short for a replay that orders only once a"
            f" {bucketed_sales.calendar.frequency.name}. Give sales by the day, with --bucket day."
        )
    return shelf._replace(life=life)


def _with_all_below(bucketed_sales: BucketedSales, sales: np.ndarray) -> np.ndarray:
    network = bucketed_sales.master.network
    return sales if network is None else np.array(list(map(network.with_all_below, sales)))


def _levels_alone(bucketed_sales: BucketedSales) -> BucketedSales:
    """As is usual: a source is planned on its family's sales, under the same floor, and no row plans to wait for it."""
    master = bucketed_sales.master
    assert master.network is not None
    limits = [
        replace(limit, by=_LEVEL) if limit.measure == "fill_rate" and limit.by is None else limit
        for limit in master.job.policy_limits
        if limit.by != "supplied_by"
    ]
    frame = master.frame.drop(master.reading.labels["supplied_by"]).with_columns(
        pl.Series(_LEVEL, master.network.height)
    )
    columns = {name: header for name, header in master.job.columns.items() if name != "supplied_by"}
    master = master._replace(frame=frame, network=None, job=replace(master.job, limits=limits, columns=columns))
    return replace(bucketed_sales, master=master, sales=_with_all_below(bucketed_sales, bucketed_sales.sales))


def _with_caps_per_bucket(bucketed_sales: BucketedSales, notices: list[str]) -> BucketedSales:
    """A cap on tonight's order holds for each review, and one order in the replay may stand for several."""
    job = bucketed_sales.job
    stated = float(np.median(bucketed_sales.in_buckets(bucketed_sales.master.review_period)))
    reviews = round(1 / max(stated, 1 / bucketed_sales.clock.days))

    def scaled(limit: Limit) -> Limit:
        caps = amounts_of(limit, job, "cap")
        each = caps * reviews if isinstance(caps, float) else {group: cap * reviews for group, cap in caps.items()}
        return replace(limit, cap=each)

    capped = {limit.name for limit in job.order_limits if limit.cap is not None}
    if reviews < 2 or not capped:
        return bucketed_sales
    notices.append(
        f"A {bucketed_sales.calendar.frequency.name} has {reviews} reviews, so its one order in the replay has"
        f" {reviews} times each cap on order_now. With --bucket day, each night is replayed."
    )
    limits = [scaled(limit) if limit.name in capped else limit for limit in job.limits]
    return replace(bucketed_sales, master=bucketed_sales.master._replace(job=replace(job, limits=limits)))


def _with_order_days(timing: Timing, bucketed_sales: BucketedSales, values: Values, start: datetime.date) -> Timing:
    """Day by day, the plan itself keeps to them. Longer buckets have only the review period that they come to."""
    has_days = ~np.isnan(read_order_days(values, start).gap) & bucketed_sales.clock.is_daily
    return timing._replace(review=np.where(has_days, 1.0, timing.review))


def _textbook(
    bucketed_sales: BucketedSales, first: int, every: int, stage: _Stage, delivered: float
) -> dict[str, Method]:
    """Fitted to all the history, and for the match with hindsight also to its last year."""
    sales = _with_all_below(bucketed_sales, np.maximum(bucketed_sales.sales, 0))
    dates = range(first, len(bucketed_sales.sales), every)
    buckets = len(stage.demand)
    windows = (
        [sales[max(now - memory, 0) : now] for now in dates]
        for memory in (len(sales), max(round(bucketed_sales.clock.year), 2))
    )
    fits = [[textbook.Moments(window.mean(axis=0), window.std(axis=0)) for window in memory] for memory in windows]

    def play(memory: int, factor: float) -> Trace:
        rules = [textbook.textbook_rule(moments, factor, stage.timing, stage.costs) for moments in fits[memory]]
        return stage.play([rules[bucket // every] for bucket in range(buckets)])

    def method(memory: int, factor: float) -> Method:
        promises = [textbook.textbook_promise(moments, factor, stage.timing, stage.costs) for moments in fits[memory]]
        return Method(play(memory, factor), np.repeat(promises, every)[:buckets])

    matched = textbook.matching([partial(play, memory) for memory in range(len(fits))], delivered)
    return {TEXTBOOK: method(0, NormalDist().inv_cdf(textbook.SERVICE))} | (
        {MATCHED: method(*matched)} if matched else {}
    )


def _current(bucketed_sales: BucketedSales, stage: _Stage, values: Values, notices: list[str]) -> dict[str, Method]:
    if lacking := [name for name in CURRENT_RULE if not values.has(name)]:
        if len(lacking) < len(CURRENT_RULE):
            notices.append(f"The current min and max were not replayed, since there is no {lacking[0]}.")
        return {}
    lowest, highest = (filled(values.given(name), bucketed_sales.items) for name in CURRENT_RULE)
    is_set = highest >= lowest
    if unset := np.count_nonzero(~is_set):
        notices.append(
            f"For the current min and max, took {counted(unset, 'item')} without a usable pair as not stocked."
        )
    lowest = np.where(is_set, lowest, 0.0)
    highest = np.where(is_set, highest, 0.0)
    inventory = stage.inventory(StandingRule(lowest, np.maximum(highest - lowest, TOLERANCE * (highest > 0))))
    rule = textbook.min_max(lowest, highest)
    return {CURRENT: Method(replay(stage.demand, inventory, rule, stage.costs, is_promoted=stage.is_promoted), None)}
