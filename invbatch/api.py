"""The public functions."""

import datetime
import logging
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import polars as pl

from .inputs.sales.partitions import SalesInputs
from .pipeline import forecasting as estimating
from .pipeline.job import Targets, run_job
from .pipeline.night import loaded
from .pipeline.reading import Inputs
from .spec.checks import check_date, check_names
from .spec.errors import InputError
from .spec.job import Job
from .spec.jobfile import make_job
from .spec.limit import Limit
from .spec.options import Options
from .spec.summary import Summary
from .study import backtest as backtesting
from .study import curve as curves
from .study.explain import night as explaining
from .study.explain.text import as_table
from .system.fresh_process import safely
from .tables.sources import read_back
from .tables.table import file_version

Location = str | os.PathLike[str]

_log = logging.getLogger("invbatch")


@dataclass(frozen=True)
class Result:
    """A plan and its summary."""

    summary: Summary
    _plan: pl.DataFrame | str = field(repr=False)
    _version: object = field(init=False, repr=False, compare=False)  # Of a file that the plan was streamed to.

    def __post_init__(self) -> None:
        object.__setattr__(self, "_version", self._current_version())

    def _current_version(self) -> object:
        return file_version(self._plan) if isinstance(self._plan, str) and os.path.exists(self._plan) else None

    @cached_property
    def plan(self) -> pl.DataFrame:
        """One row per item, in the input's order. A plan that was streamed to `output` is read on first use."""
        if isinstance(self._plan, pl.DataFrame):
            return self._plan
        if self._current_version() != self._version:
            raise InputError(f"{self._plan} has changed since this run wrote it, so it is not this summary's plan.")
        return read_back(self._plan)


def solve(
    items: Any = None,
    *,
    sales: Any = None,
    forecast: Any = None,
    bucket: str | None = None,
    open_orders: Any = None,
    stock: Any = None,
    promotions: Any = None,
    as_of: datetime.date | str | None = None,
    config: Location | None = None,
    model: str | None = None,
    limits: Sequence[Limit] | None = None,
    distribution: str | None = None,
    period: str | None = None,
    keys: Sequence[str] | None = None,
    on_invalid: str | None = None,
    on_infeasible: str | None = None,
    repeated_keys: str | None = None,
    shortages: str | None = None,
    discount: str | None = None,
    season_by: str | None = None,
    date_order: str | None = None,
    timezone: str | None = None,
    max_change: float | None = None,
    items_format: Mapping[str, Any] | None = None,
    stock_format: Mapping[str, Any] | None = None,
    sales_format: Mapping[str, Any] | None = None,
    open_orders_format: Mapping[str, Any] | None = None,
    promotions_format: Mapping[str, Any] | None = None,
    forecast_format: Mapping[str, Any] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    columns: Mapping[str, str] | None = None,
    defaults: Mapping[str, float | str] | None = None,
    units: Mapping[str, str] | None = None,
    detail: bool = False,
    keep: Sequence[str] = (),
    threads: int | None = None,
    memory: str | int | None = None,
    client: Any = None,
    warm_start: Summary | Location | None = None,
    previous: Summary | Location | None = None,
    output: Location | None = None,
    orders: Location | None = None,
) -> Result:
    """Find every item's order quantity and reorder point at least total cost, within the limits.

    Args:
        items: A path, a Polars or pandas frame, an Arrow stream, or a dict of arrays. Each table may be left out if
            the job says where it is.
        sales: Sales in any such form, to estimate demand from first.
        forecast: With `sales`, your own forecasts, as for `estimate`.
        bucket: With `sales`: `day`, `week` or `month`.
        open_orders: A row per open line, with the keys, `quantity` and `due_date`. It replaces `on_order`.
        stock: A row per item, bin, batch or snapshot, with the keys and `on_hand`. It replaces the items' own.
        promotions: With `sales`, a row per promotion or event, past and coming, with its `start` and `end`.
        as_of: The morning on which orders are placed; today by default. Sales from that day on are left out.
        config: A job file. The keywords from `model` to `units` override it: tables entry by entry, limits by name.
        model: `eoq` (the default), `backorder`, `qr`, `periodic` or `rsq`.
        limits: What the items share.
        distribution: For `qr`, `normal` or `free`. For `rsq`, `auto`, `poisson`, `negbin` or `gamma`.
        period: The unit of every rate and time: `day`, `week`, `month` or `year` (the default).
        keys: The columns that name a row. By default `sku`, with any of `site`, `location`, `warehouse` and `store`.
        on_invalid: `stop` (the default), or `skip` to plan the valid rows.
        on_infeasible: `stop` (the default), or `relax` to loosen the caps that cannot be met.
        repeated_keys: `stop` (the default), or `sum` to add up the stock of rows that otherwise agree.
        shortages: `wait` (the default), or for `rsq`, `lost`.
        discount: How `price_breaks` apply: `all_units` (the default), or for `eoq`, `incremental`.
        season_by: With `sales`, a column of the items whose groups each share a season.
        date_order: `dmy`, `mdy` or `ymd`, where dates leave it open.
        timezone: The zone whose calendar days timestamps fall in, such as `Europe/Paris`.
        max_change: The share by which the inputs may have moved since `previous`; 0.3 by default.
        items_format: The job file's `[items]`: `from`, `sheet`, `columns`, `where`, `ignore` and `query`.
        stock_format: The same for the stock.
        sales_format: The same for the sales, with `negative`.
        open_orders_format: The same for the open orders.
        promotions_format: The same for the promotions.
        forecast_format: The same for the forecast.
        decimal: The decimal mark, where a text file leaves it open.
        encoding: The code page of a text file that is not Unicode.
        sheet: The sheet of a workbook.
        columns: The file's header for each of our names that it spells differently.
        defaults: Values for missing columns and empty cells.
        units: The unit of time of each column that is not in `period`.
        detail: Add cycle times, cost components and more to the plan.
        keep: Input columns to copy into the plan.
        threads: By default, one for each core.
        memory: A size to stay under, such as "2GB". Give `output` too, or the plan is gathered in memory.
        client: A `dask.distributed.Client` to run on.
        warm_start: An earlier summary, or its path, whose multipliers start the search.
        previous: The same, whose inputs tonight's may not be far from. It is also the default warm start.
        output: Where to write the plan: a .parquet, .csv or .xlsx file, here or in a store, or a database's table.
        orders: Where to write just the lines to place.

    Raises:
        InputError: The items or the settings cannot be used.
        InfeasibleError: No plan meets the limits.
    """
    settings = {
        "model": model,
        "limits": limits,
        "distribution": distribution,
        "period": period,
        "keys": keys,
        "on_invalid": on_invalid,
        "on_infeasible": on_infeasible,
        "repeated_keys": repeated_keys,
        "shortages": shortages,
        "discount": discount,
        "season_by": season_by,
        "date_order": date_order,
        "timezone": timezone,
        "max_change": max_change,
        "items_format": items_format,
        "stock_format": stock_format,
        "sales_format": sales_format,
        "open_orders_format": open_orders_format,
        "promotions_format": promotions_format,
        "forecast_format": forecast_format,
        "decimal": decimal,
        "encoding": encoding,
        "sheet": sheet,
        "columns": columns,
        "defaults": defaults,
        "units": units,
    }
    job = make_job(config, settings)
    options = Options(detail, keep, threads, memory, client)
    day = None if as_of is None else check_date("as_of", as_of)
    inputs = Inputs(items, sales, forecast, open_orders, bucket, day, stock, promotions)
    targets = Targets(output, protected=[] if config is None else [config], orders=orders)
    return Result(*safely(run_job, inputs, job, options, targets, warm_start, previous))


def explain(
    sku: str,
    items: Any = None,
    *,
    sales: Any = None,
    forecast: Any = None,
    bucket: str | None = None,
    open_orders: Any = None,
    stock: Any = None,
    promotions: Any = None,
    as_of: datetime.date | str | None = None,
    config: Location | None = None,
    previous: Summary | Location | None = None,
    threads: int | None = None,
    memory: str | int | None = None,
    **settings: Any,
) -> pl.DataFrame:
    """Give the way from an item's sales to tonight's order, with a row for each step. Notices are logged as warnings.

    The columns are `item`, `part`, `step`, `value`, `role` and `note`. In each part, the values whose role is `term`
    add up to the one whose role is `total`.

    Args:
        sku: A SKU, for all its rows, or all of a row's keys joined by a slash.
        previous: The summary of the night that is to be explained, or its path. It spares most of the work.

    The other arguments are those of `solve`.
    """
    day = None if as_of is None else check_date("as_of", as_of)
    inputs = Inputs(items, sales, forecast, open_orders, bucket, day, stock, promotions)
    options = Options(threads=threads, memory=memory)
    found, notices, _ = safely(explaining.explain, str(sku), inputs, make_job(config, settings), options, previous)
    _warn(notices)
    return as_table(found)


def estimate(
    sales: Any = None,
    *,
    items: Any = None,
    forecast: Any = None,
    promotions: Any = None,
    bucket: str | None = None,
    as_of: datetime.date | str | None = None,
    config: Location | None = None,
    detail: bool = False,
    threads: int | None = None,
    memory: str | int | None = None,
    client: Any = None,
    **settings: Any,
) -> pl.DataFrame:
    """Work out each item's `demand` and `demand_sd`, as a table that `solve` reads. Notices are logged as warnings.

    Args:
        sales: A row per sale, or a column per period, in any form that `solve` takes its items in.
        items: The item master. Without it, the items are those that were sold.
        forecast: Your own forecasts, past and coming, laid out like the sales.
        promotions: A row per promotion or event, past and coming, with its `start` and `end`.
        bucket: `day`, `week` or `month`. By default a week, or the sales' own period.
        as_of: Only sales before this day are used.
        config: A job file.
        detail: Add the column `conclusion`, which says what was found in each item's sales.
        threads: By default, one for each core.
        memory: A size to stay under, apart from the table that is returned.
        client: A `dask.distributed.Client` to run on.
        **settings: Job settings, as for `solve`.
    """
    inputs = SalesInputs(sales, items, forecast, bucket, promotions)
    day = as_of and check_date("as_of", as_of)
    options = Options(detail, threads=threads, memory=memory, client=client)
    table, notices = safely(estimating.estimate, inputs, make_job(config, settings), day, options)
    _warn(notices)
    return table


def backtest(
    sales: Any = None,
    *,
    start: datetime.date | str,
    items: Any = None,
    every: int = 1,
    forecast: Any = None,
    promotions: Any = None,
    bucket: str | None = None,
    config: Location | None = None,
    threads: int | None = None,
    **settings: Any,
) -> pl.DataFrame:
    """Replay history, and give a row for each method with the fill rate that it promised and delivered.

    Args:
        start: The first day to replay.
        every: The buckets between plans.

    The other arguments are those of `estimate`. The model is `rsq` unless the job names another.
    """
    inputs = SalesInputs(sales, items, forecast, bucket, promotions)
    job = make_job(config, settings, model="rsq")
    result = safely(backtesting.backtest, inputs, job, check_date("start", start), every, Options(threads=threads))
    _warn(result.notices)
    return result.table()


def curve(
    items: Any = None,
    *,
    limit: str | None = None,
    column: str | None = None,
    values: Sequence[float] | None = None,
    low: float | None = None,
    high: float | None = None,
    points: int = 20,
    item: str | Sequence[str] = (),
    config: Location | None = None,
    threads: int | None = None,
    memory: str | int | None = None,
    **settings: Any,
) -> pl.DataFrame:
    """Tabulate cost and service as a cap or a column varies. Notices are logged as warnings.

    Args:
        limit: The name of the limit whose cap or floor varies.
        column: Or the column whose value varies, for every row.
        values: The points. Without them, there are `points` even steps from `low` to `high`.
        low: For a limit, by default half of what it allows.
        high: For a limit, by default one and a half times that.
        item: One SKU or several, whose policies to add at each point.

    The other arguments are those of `solve`.
    """
    variation = curves.Variation(limit, column, values, low, high, points)
    job = variation.job_for(make_job(config, settings))
    options = Options(threads=threads, memory=memory)
    table, notices = safely(_curve, items, job, options, variation, check_names("item", item))
    _warn(notices)
    return table


def _curve(
    items: Any, job: Job, options: Options, variation: curves.Variation, skus: Sequence[str]
) -> tuple[pl.DataFrame, list[str]]:
    with loaded(items, job, options) as problem:
        return curves.curve(problem, variation, skus), problem.notices


def _warn(notices: Iterable[str]) -> None:
    for notice in notices:
        _log.warning(notice)
