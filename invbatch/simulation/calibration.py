"""Calibrating the forecast where the plan works: plan through the recent past, and correct by the miss.

Each earlier plan is made from a forecast that saw only earlier sales, at the job's own floor and costs. The correction
is one factor on every variance: that at which those plans would have been short by as much as they promised.
"""

import math
from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from ..engine.arrays import digest_of, filled
from ..engine.search.progress import WarmStart
from ..forecast.bucketed_sales import BucketedSales
from ..forecast.fitting import Fit, without_freaks
from ..forecast.series import TINY, bounded
from ..inputs.amounts import amounts_of
from ..inputs.items.shelf import ShelfLife, read_shelf_life, waste_cost
from ..inputs.values import Values
from ..models import MODELS, shared
from ..planning.families.streams import streams_of
from ..spec.columns import PICKINGS
from ..spec.errors import InfeasibleError, InputError
from ..spec.job import Job
from ..spec.limit import Limit
from ..spec.units import conversion
from ..spec.version import __version__
from ..spec.wording import Remark, counted
from ..system.threads import ThreadPool
from .earlier import EarlierForecast, forecast_from
from .replay import Inventory, StandingRule, Timing

REPLAYED = MODELS["rsq"]  # The one whose rule a replay by buckets follows.
_PLANS = 12
_YEARS = 1.5  # Replayed, besides a cover.
_EARLIEST = 0.5  # Share of the history before the first plan. With less, it would forecast worse than tonight's does.
_LEAST_HISTORY = 4  # Buckets before the first plan.
# Before the evidence, the factor's log is this, give or take: real errors have longer tails than the models'.
_USUAL = 0.05
_USUAL_WITH_SOURCES = -0.3  # A plan has orders wait their turn. Shipping by need does better.
_USUAL_SPREAD = 0.25
_DRIFT = 0.3  # By about this much, the log that suited the recent past differs from that which suits the future.
_PROBE = math.log(2)  # The second factor tried is twice or half the first.
_FURTHEST = 1.6
# How fast the log of the miss falls with that of the factor. A miss this small is not worth a second plan to find out.
_LEAST_SLOPE = 0.3
_USUAL_SLOPE = 1.0
_SMALL_MISS = 0.1
_MANY_SKUS = 3000  # With half as many, the miss varies far more between stretches of time than between samples.
_LEAST_SHORT = 1e-4
# The miss varies between stretches of time. Too few to show that count as noisy.
_STRETCHES = 8
_STRETCH_NOISE = 0.2
_WORRYING_MISS = 0.03  # In the fill rate.
_REASONS = ("shortage_cost", "backorder_cost", "min_fill_rate")
_LOT_RULES = ("min_quantity", "max_quantity", "pack_size")

# Given items, a job and perhaps a start, a planner returns the plan and a start for the next one.
Planner = Callable[[pl.DataFrame, Job, WarmStart | None], tuple[pl.DataFrame, WarmStart | None]]


class Calibration(NamedTuple):
    factor: float  # On the variance.
    buckets: int = 0  # Replayed; with what those plans promised and delivered before the correction.
    promised: float = math.nan
    delivered: float = math.nan


class _Miss(NamedTuple):
    promised: float  # Shares of demand short.
    delivered: float
    noise: float  # The variance of `log`.

    @property
    def log(self) -> float:
        return math.log((self.delivered + _LEAST_SHORT) / (self.promised + _LEAST_SHORT))


class Calibrator:
    """Keeps its earlier forecasts and its last result, so that a backtest makes each once."""

    def __init__(
        self, bucketed_sales: BucketedSales, rows: np.ndarray, planner: Planner, kept: Mapping[str, Any] | None = None
    ) -> None:
        """`kept` is what an earlier night's summary has of its calibration."""
        self.bucketed_sales = bucketed_sales
        self.planner = planner
        self.sample = rows
        self.rows = _replayed_rows(rows, bucketed_sales.master.sku[rows])
        self.problem: str | None = None  # Why a job that makes a promise cannot be calibrated.
        self._usual = _USUAL_WITH_SOURCES if bucketed_sales.master.network else _USUAL
        self._latest = Calibration(1.0)
        self._forecasts: dict[tuple[int, int, int], EarlierForecast] = {}
        self.kept = dict(kept or {})
        try:
            self._setting = _setting(bucketed_sales.master.values(self.rows), bucketed_sales.job)
        except InputError as error:
            self._setting = None
            self.problem = str(error)

    def calibrate(self, now: int, fitted: Fit, thread_pool: ThreadPool) -> float:
        """Return the factor on every variance that the buckets before `now` call for."""
        self._latest = self._calibration(now, fitted, thread_pool)
        return self._latest.factor

    @property
    def notices(self) -> list[str]:
        """What the last calibration found, or why there was none."""
        factor, buckets, promised, delivered = self._latest
        if buckets:
            unit = self.bucketed_sales.calendar.frequency.name
            text = (
                f"Replayed {counted(buckets, f'recent {unit}')}: plans that promised {promised:.1%} delivered"
                f" {delivered:.1%}. demand_sd is {factor**0.5:.2f} times the forecast's error."
            )
            return [text if delivered < promised - _WORRYING_MISS else Remark(text)]
        if self.problem:
            return [f"demand_sd could not be tried against the job's service. {self.problem.splitlines()[0]}"]
        return []

    def _calibration(self, now: int, fitted: Fit, thread_pool: ThreadPool) -> Calibration:
        if self._setting is None:
            return Calibration(math.exp(self._usual) if self.problem else 1.0)
        bucketed_sales = self.bucketed_sales
        longest = max(now // 3, 1)
        lead_time = np.minimum(bucketed_sales.in_buckets(bucketed_sales.master.lead_time[self.rows]), longest)
        timing = Timing(
            lead_time,
            np.clip(np.round(bucketed_sales.in_buckets(bucketed_sales.master.review_period[self.rows])), 1, longest),
            bucketed_sales.master.network and bucketed_sales.master.network.of(self.rows),
        )
        timing = self._with_shelf(timing)
        dates = _plan_dates(now, float(np.median(timing.lead_time + timing.review)), fitted)
        if len(dates) < 2 or dates[-1] - dates[0] <= lead_time.min() + 1:
            return Calibration(math.exp(self._usual))
        cut = longest if longest in (lead_time.max(), timing.review.max()) else 0
        basis = self._basis(dates, cut, timing)
        if self.kept.get("basis") == basis and (known := _restored(self.kept)):
            return known
        found = self._from_rolling_origins(dates, cut, timing, thread_pool)
        self.kept = {"basis": basis, **found._asdict()} if found.buckets else {}
        return found

    def _basis(self, dates: list[int], cut: int, timing: Timing) -> str:
        """A digest of all that a calibration depends on. With the same one, it would come out the same."""
        assert self._setting is not None
        items, job = self._setting
        columns = [column.to_list() if column.dtype == pl.String else column.to_numpy() for column in items]
        return digest_of(
            __version__,
            dates,
            cut,
            timing,
            items.columns,
            columns,
            repr(job),
            self.bucketed_sales.evidence(dates, self.rows),
        )

    def _with_shelf(self, timing: Timing) -> Timing:
        """Where the replay reviews less often than the job, a life is longer by as much."""
        assert self._setting is not None
        items = self._setting[0]
        if "shelf_life" not in items.columns:
            return timing
        sales = self.bucketed_sales
        longer = np.maximum(timing.review - sales.in_buckets(sales.master.review_period[self.rows]), 0.0)
        life = items["shelf_life"].to_numpy() / sales.clock.days + longer
        return timing._replace(shelf=ShelfLife(life, (items["picking"] == "lifo").to_numpy() * 1.0))

    def _from_rolling_origins(self, dates: list[int], cut: int, timing: Timing, thread_pool: ThreadPool) -> Calibration:
        """A plan is made on each date but the last. `cut` is what lead times were cut to, if any was."""
        spans = [(start, end, cut) for start, end in pairwise(dates)]
        lacking = [span for span in spans if span not in self._forecasts]
        made = thread_pool.run(
            forecast_from, [(self.bucketed_sales, self.rows, start, end, timing) for start, end, _ in lacking]
        )
        known = self._forecasts | dict(zip(lacking, made, strict=True))
        self._forecasts = {span: known[span] for span in spans}
        forecasts = list(self._forecasts.values())
        history = without_freaks(self.bucketed_sales.known_at(dates[-1], self.rows), self.bucketed_sales.clock)
        replayed = slice(dates[0] - dates[-1], None)
        demand = history.sales[replayed] / (history.uplifts.weights[replayed] if history.uplifts else 1.0)
        is_open = history.exposure[replayed] > 0

        warm: WarmStart | None = None

        def miss(log_factor: float) -> _Miss:
            nonlocal warm
            plan, warm = self._plan(pl.concat(found.table for found in forecasts), timing, log_factor, warm)
            return self._miss(plan, forecasts, timing, demand, is_open)

        try:
            first = miss(self._usual)
            slope = _USUAL_SLOPE
            if abs(first.log) > _SMALL_MISS:
                step = math.copysign(_PROBE, first.log)
                slope = max((first.log - miss(self._usual + step).log) / step, _LEAST_SLOPE)
        except (InputError, InfeasibleError) as error:
            self.problem = str(error)
            return Calibration(math.exp(self._usual))
        wanted = float(np.clip(first.log / slope, -_FURTHEST, _FURTHEST))
        spread = _USUAL_SPREAD**2 + wanted**2 / 2  # A large miss is believed more readily.
        factor = math.exp(self._usual + wanted * spread / (spread + _DRIFT**2 + first.noise / slope**2))
        return Calibration(factor, len(demand), 1 - first.promised, 1 - first.delivered)

    def _plan(
        self, forecasts: pl.DataFrame, timing: Timing, log_factor: float, warm: WarmStart | None
    ) -> tuple[pl.DataFrame, WarmStart | None]:
        """All the dates as one job, at one price of shortage."""
        assert self._setting is not None
        items, job = self._setting
        days = self.bucketed_sales.clock.days
        items = items.with_columns(lead_time=timing.lead_time * days, review_period=timing.review * days)
        items = items.with_columns(shelf_life=timing.shelf.life * days) if timing.shelf else items
        stacked = pl.concat([items] * (forecasts.height // items.height)).hstack(forecasts)
        if network := timing.network:
            date, row = np.divmod(np.arange(stacked.height), items.height)
            source = pl.Series(network.source[row]).replace(-1, None)
            stacked = stacked.with_columns(sku=date * items.height + network.roots()[row], site=row, supplied_by=source)
        size = stacked["weight"].to_numpy() * stacked["demand"].to_numpy()
        stacked = stacked.with_columns(pl.col("weight") * np.where(size > 0, bounded(size) / (size + TINY), 1.0))
        plan, warm = self.planner(stacked.with_columns(pl.col("demand_sd") * math.exp(log_factor / 2)), job, warm)
        return plan.select("reorder_point", "order_quantity", "fill_rate").fill_null(0.0), warm

    def _miss(
        self,
        plan: pl.DataFrame,
        forecasts: list[EarlierForecast],
        timing: Timing,
        demand: np.ndarray,
        is_open: np.ndarray,
    ) -> _Miss:
        assert self._setting is not None
        points, lots, fills = (column.to_numpy().reshape(len(forecasts), -1) for column in plan)
        means = np.array([found.mean for found in forecasts])
        weight = self._setting[0]["weight"].to_numpy()
        size = weight * np.maximum(demand.mean(axis=0), means.mean(axis=0))
        weight = weight * bounded(size) / (size + TINY)
        lengths = [len(found.moves) for found in forecasts]
        inventory = Inventory(
            timing, len(demand), StandingRule(points[0], lots[0]), means[0], self._setting[1].shortages == "lost"
        )
        days = self.bucketed_sales.clock.days
        streams = timing.network and streams_of(
            timing.network, timing.lead_time * days, timing.review * days, days + 0 * weight, 1.0
        )
        short = demand.copy()
        for found, first in zip(forecasts, map(StandingRule, points, lots), strict=True):
            for bucket, moved in enumerate(found.rules(*first)):
                rule = found.with_sources(streams, first, moved, bucket, inventory.position) if streams else moved
                decision = inventory.decided_by(rule.order, found.needs(rule, bucket), found.mean * found.moves[bucket])
                now = inventory.bucket
                short[now] -= inventory.play(decision, demand[now]).filled
        # A bucket is down to the plan made a lead time before, if that knew of the item.
        ordered = np.arange(len(demand))[:, None] - np.ceil(timing.lead_time).astype(np.int64)
        deciding = np.repeat(np.arange(len(lengths)), lengths)[np.maximum(ordered, 0)], np.arange(len(weight))
        counts = weight * ((ordered >= 0) & is_open & (means[deciding] > 0) & (lots[deciding] > 0))
        expected = counts * means[deciding]
        promised = (expected * (1 - fills[deciding])).sum() / (expected.sum() + TINY)
        short = short * counts
        demand = demand * counts
        delivered = short.sum() / (demand.sum() + TINY)
        residual = short - delivered * demand
        stretch = max(int(np.median(timing.lead_time)) + 1, len(demand) // _STRETCHES)
        by_time = np.add.reduceat(residual.sum(axis=1), np.arange(0, len(demand), stretch))
        scale = (max(delivered, promised, _LEAST_SHORT) * demand.sum()) ** 2 + TINY
        noise = ((residual.sum(axis=0) ** 2).sum() + (by_time**2).sum()) / scale + _unseen(demand, promised)
        stretches = max(np.count_nonzero(demand.any(axis=1)) / stretch, 1)
        return _Miss(float(promised), float(delivered), float(noise + _STRETCH_NOISE / stretches**2))


def _replayed_rows(sample: np.ndarray, skus: np.ndarray) -> np.ndarray:
    """Every second SKU of a large sample. With fewer, its pools would be forecast worse than they are tonight."""
    place = np.cumsum(np.diff(skus, prepend=skus[:1]) > 0)
    return sample[place % 2 == 0] if place.max(initial=0) > _MANY_SKUS else sample


def _restored(kept: Mapping[str, Any]) -> Calibration | None:
    figures = [kept.get(name) for name in Calibration._fields]
    is_sound = all(isinstance(figure, int | float) and 0 <= figure < math.inf for figure in figures)
    return Calibration._make(figures) if is_sound and figures[0] else None


def _unseen(demand: np.ndarray, promised: float) -> float:
    """A few sales may all be met by luck, and then show no scatter. This is the variance that such luck has."""
    return (
        float((demand**2).sum() / (demand.sum() ** 2 * max(promised, _LEAST_SHORT) + TINY))
        if demand.any()
        else math.inf
    )


def _plan_dates(now: int, cover: float, fitted: Fit) -> list[int]:
    """And the end of the last. They are multiples of their spacing, so that the next nights can use them again."""

    def first(end: int) -> int:
        # With a yearly season, earlier plans would not know of it.
        least = round(fitted.clock.year) if any(outlook.years for outlook in fitted.outlooks) else 0
        return max(end - round(_YEARS * fitted.clock.year + cover), round(end * _EARLIEST), _LEAST_HISTORY, least)

    spacing = max(math.ceil((now - first(now)) / _PLANS), 1)
    end = now // spacing * spacing
    return list(range(math.ceil(first(end) / spacing) * spacing, end + 1, spacing))


def _setting(values: Values, job: Job) -> tuple[pl.DataFrame, Job] | None:
    """The items' costs by the day, and a job with just its floor. None if it promises no service."""
    floor = next((limit for limit in job.limits if limit.measure == "fill_rate"), None)
    is_uncertain = MODELS[job.model].is_uncertain or "model" in values.reading.labels
    is_uncertain |= not job.is_model_named and (job.has_floor or values.has("min_fill_rate"))
    if not is_uncertain or not (floor or any(map(values.has, _REASONS))):
        return None
    per_day = conversion(-1, job.period, "day")
    with np.errstate(all="ignore"):
        columns = {"order_cost": values.required("order_cost"), "holding_cost": shared.holding_cost(values) * per_day}
    columns |= {
        name: values.given(name) * (per_day if name == "backorder_cost" else 1)
        for name in (*_REASONS, *_LOT_RULES)
        if values.has(name)
    }
    shelf = read_shelf_life(values)
    if values.has("shelf_life"):
        columns |= {"shelf_life": shelf.life / per_day, "waste_cost": waste_cost(values)}
    weight = floor and floor.weight
    columns["weight"] = values.optional(weight, 0.0) if weight and values.has(weight) else 1.0
    limits = []
    if floor:
        stated = amounts_of(floor, job, "floor")
        shares = np.array(list(stated.values()) if isinstance(stated, dict) else [stated])
        limits = [
            Limit("service", "fill_rate", "weight", floor=float(np.where(shares > 1, shares / 100, shares).mean()))
        ]
    items = pl.DataFrame(
        [pl.Series(name, filled(column, values.count), nan_to_null=True) for name, column in columns.items()]
    )
    if values.has("shelf_life"):
        items = items.with_columns(
            picking=pl.Series(PICKINGS).gather(filled(shelf.is_lifo, values.count).astype(np.int64))
        )
    distribution = job.distribution if job.distribution in REPLAYED.distributions else None
    return items, Job(
        REPLAYED.name,
        distribution,
        "day",
        on_invalid="skip",
        on_infeasible="relax",
        limits=limits,
        shortages=job.shortages,
    )
