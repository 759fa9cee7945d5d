"""The Read stage: open a night's tables, and put the items on the executor that suits their size."""

import datetime
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from ..inputs.declarations import ITEMS, OPEN_ORDERS, PROMOTIONS, SALES, STOCK
from ..inputs.items.inheriting import with_inheritance
from ..inputs.items.partitions import Items, by_sku, consecutive
from ..inputs.items.reading import item_doubts, item_units, load_items, plan_reading
from ..inputs.keys import repeated_keys
from ..inputs.matching import Matcher
from ..inputs.open_orders import OpenOrders, no_open_orders, read_open_orders
from ..inputs.opening import is_given, open_table
from ..inputs.reading import Reading, find_keys
from ..inputs.sales.partitions import SalesHistory, SalesInputs, read_history
from ..inputs.stock_table import StockTable, net_stock, read_stock_table, with_stock
from ..models import MODELS, columns_of
from ..spec.columns import STOCK_COLUMNS, TABLES
from ..spec.errors import InputError, NoRows
from ..spec.job import Job
from ..spec.options import Options
from ..system import resources
from ..system.cluster import OnCluster, ready
from ..system.partitions import Partitions
from ..system.spill import Spilled
from ..system.threads import InMemory, started_threads
from ..system.workspace import BASE_MEMORY, Workspace, budget_if_short, scratch_folder
from ..tables.headers import squashed
from ..tables.table import Source, unchanged
from .compiling import compile_ahead, for_items, kernels_for_sales
from .implied_model import promising_job, settled

_LARGEST_PART = 1 << 20
_LARGEST_SPILLED_PART = 1 << 19
_LEAST_SPILLED_PART = 1 << 15
_USUAL_PARTS = 16  # Enough to keep the threads evenly busy.
_PAIRS_BYTES = 500  # A cell of pairs, as text and as numbers.


class Inputs(NamedTuple):
    """What a user gives for one night. Each table is a path or a frame."""

    items: Any
    sales: Any = None
    forecast: Any = None
    open_orders: Any = None
    bucket: str | None = None
    as_of: datetime.date | None = None
    stock: Any = None
    promotions: Any = None

    @property
    def tables(self) -> list[Any]:
        return [self.items, self.sales, self.forecast, self.open_orders, self.stock, self.promotions]

    @property
    def today(self) -> datetime.date:
        return self.as_of or datetime.date.today()


class Tables(NamedTuple):
    """What the Read stage hands on."""

    items: Items | SalesHistory  # With their demand stated, or with the sales that it is to be forecast from.
    open_orders: OpenOrders | None
    stock: StockTable | None  # Items with stated demand have it among their columns already.


class _Sizing(NamedTuple):
    spills: bool
    threads: int
    part_rows: int = _LARGEST_PART


def read(inputs: Inputs, job: Job, options: Options, work: Workspace) -> Tables:
    """Read and check a night's tables. They can be used for as long as the workspace is open."""
    stock_source = open_table(STOCK, inputs.stock, job, work) if is_given(STOCK, inputs.stock, job) else None
    items_job = _without_mappings_of(stock_source, job)
    history = None
    if is_given(SALES, inputs.sales, job):
        sales = SalesInputs(inputs.sales, inputs.items, inputs.forecast, inputs.bucket, inputs.promotions)
        history = read_sales_history(sales, items_job, inputs.as_of, options, work)
        matcher = history.master.reading.matcher
        keys = history.master.reading.keys
        units = history.item_units
    elif inputs.forecast is not None or inputs.bucket:
        raise InputError("A forecast or a bucket applies to sales, so give those too.")
    elif inputs.promotions is not None:
        raise InputError(
            "Promotions change the demand that is forecast from sales, so give the sales too. Where the items state"
            " their demand, put a promotion in their demand_shape."
        )
    else:
        options.progress("Reading")
        source = open_table(ITEMS, inputs.items, job, work)
        matcher = Matcher.of(source, items_job)
        keys = find_keys(matcher)
        units = partial(item_units, source, items_job)
    has_orders = is_given(OPEN_ORDERS, inputs.open_orders, job)
    if (stock_source or has_orders) and not keys:
        raise matcher.missing("sku", "open orders need" if has_orders else "a table of stock needs")
    stock = read_stock_table(stock_source, job, list(keys), inputs.today, units, work) if stock_source else None
    if history and stock:
        on_hand = net_stock(history.master.frame[list(keys.values())], stock)
        history = replace(history, master=history.master._replace(on_hand=on_hand))
    items = history or read_items(source, items_job, options, work.stack, inputs.today, stock)
    if isinstance(items, Items) and is_given(PROMOTIONS, None, job):
        items.reading.notices.append(
            "[promotions] is not used, since the items state their demand and there are no sales."
        )
    headers = {name: matcher.headers.get(column, name) for name, column in keys.items()}
    has_transfers = "supplied_by" in (items.reading if isinstance(items, Items) else items.master.reading).labels
    return Tables(items, _open_orders(inputs, job, headers, units, has_transfers, work) if has_orders else None, stock)


def _without_mappings_of(stock: Source | None, job: Job) -> Job:
    """The job's [columns] may name headers that only the stock table has."""
    headers = set(map(squashed, stock.headers.values())) if stock else set()
    own = {name for name, header in job.columns.items() if name in STOCK_COLUMNS and squashed(header) in headers}
    return replace(job, columns={name: header for name, header in job.columns.items() if name not in own})


def _open_orders(
    inputs: Inputs,
    job: Job,
    keys: dict[str, str],
    units: Callable[[], pl.DataFrame | None],
    has_transfers: bool,
    work: Workspace,
) -> OpenOrders:
    try:
        source = open_table(OPEN_ORDERS, inputs.open_orders, job, work)
    except NoRows as error:
        return no_open_orders(error)
    return read_open_orders(source, job, keys, inputs.today, units, has_transfers)


def read_sales_history(
    inputs: SalesInputs, job: Job, as_of: datetime.date | None, options: Options, work: Workspace
) -> SalesHistory:
    """Read the sales before `as_of` with their master, once the kernels that they need are compiled."""
    compile_ahead(kernels_for_sales(job, inputs.promotions is not None), options)
    options.progress("Reading sales")
    return read_history(inputs, job, as_of, False, work)


def read_items(
    source: Source,
    job: Job,
    options: Options,
    stack: ExitStack,
    today: datetime.date | None = None,
    stock: StockTable | None = None,
) -> Items:
    """Return a source's items in partitions, which last until `stack` closes. Repeated keys are an `InputError`.

    They get the `stock` of a table, if there is one. Their own is left out where it expired before `today`.
    """
    items = open_items(source, job, options, stack, today, stock)
    compile_ahead(for_items(items.reading, items.table.rows), options)
    if repeats := repeated_keys(items):
        raise InputError(f"{source.name}: " + "\n".join(repeats))
    return items


def open_items(
    source: Source, job: Job, options: Options, stack: ExitStack, today: datetime.date | None, stock: StockTable | None
) -> Items:
    """Return a source's items in partitions, with nothing checked but their columns."""
    open_as = partial(_open_for_model, source, options=options, stack=stack, today=today, stock=stock)
    promising = promising_job(job, source)
    return settled(open_as, job, promising) if promising else open_as(job)


def _open_for_model(
    source: Source, job: Job, options: Options, stack: ExitStack, today: datetime.date | None, stock: StockTable | None
) -> Items:
    models = list(MODELS) if Matcher.of(source, job).find("model") else [job.model]
    reading = plan_reading(
        source, job, [*columns_of(models), *job.weights], options.keep, stock.amounts if stock else ()
    )
    if (options.lists_orders or options.names_suppliers) and (supplier := reading.matcher.find("supplier")):
        reading = replace(reading, labels=reading.labels | {"supplier": supplier})
    sizing = _size_up(source, reading, options)
    stays_on_disk = sizing.spills or options.client is not None
    thread_pool = stack.enter_context(started_threads(sizing.threads))
    scratch = scratch_folder(stack, source.notices) if sizing.spills else None
    with unchanged(source):
        table, reading = load_items(source, reading, today, stays_on_disk, scratch)
        if stock:
            table, reading = with_stock(table, reading, stock)
        reading = with_inheritance(table, reading)
        notices, doubted, _ = item_doubts(table, reading)
        reading.notices.extend(notices)
    if stays_on_disk:
        stack.enter_context(unchanged(source))
    if (job.order_limits or options.lists_orders) and "on_hand" not in reading.fields:
        needing = f"limit {job.order_limits[0].name!r} on order_now" if job.order_limits else "a list of orders"
        raise reading.matcher.missing("on_hand", f"{needing} needs")
    # Sized by the rows, never by the threads, so that every sum is added in the same order.
    least = min(MODELS[model].part_rows for model in models)
    most = min(max(MODELS[model].most_part_rows for model in models), sizing.part_rows)
    cuts = consecutive(table, min(max(1 << (table.rows // _USUAL_PARTS).bit_length(), least), most))
    partitions: Partitions = (Spilled if sizing.spills else InMemory)(cuts, thread_pool)
    if options.client is not None:
        partitions = OnCluster(cuts, ready(options.client, options.progress))
    starts = np.cumsum([0, *(cut.rows for cut in cuts)])
    items = Items(source, table, reading, models, partitions, starts, thread_pool, options, doubted=doubted)
    return by_sku(items) if "supplied_by" in reading.labels else items


def _size_up(source: Source, reading: Reading, options: Options) -> _Sizing:
    threads = options.threads or resources.available_threads()
    labels = len(reading.keys) + len(reading.labels) + len(reading.kept)
    row_bytes = (
        (40 if source.hand_kept else 20) * len(reading.columns()) + 48 * labels + (260 if options.detail else 120)
    )
    row_bytes += _PAIRS_BYTES * len(reading.columns(TABLES))
    budget = budget_if_short(source.rows_estimate * row_bytes, options.memory)
    if options.client is not None or not options.may_spill or budget is None:
        return _Sizing(False, threads)
    rows_at_once = max((budget - BASE_MEMORY) // (3 * row_bytes), _LEAST_SPILLED_PART)
    part_rows = min(max(1 << (rows_at_once // 4).bit_length(), _LEAST_SPILLED_PART), _LARGEST_SPILLED_PART)
    return _Sizing(True, min(threads, max(rows_at_once // part_rows, 1)), part_rows)
