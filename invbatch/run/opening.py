"""Open the items for a job, and cut them into partitions on the executor that suits their size."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

from ..items.matching import Matcher, hints_for
from ..items.reading import Reading, load_table, plan_reading
from ..models import MODELS, columns_of
from ..ordering.morning import Morning, OpenLines
from ..ordering.open_orders import read_open_orders
from ..spec.columns import TABLES
from ..spec.errors import InputError
from ..spec.job import Job
from ..spec.wording import listed
from ..system import resources
from ..system.cluster import OnCluster, ready
from ..system.partitions import Partitions
from ..system.spill import Spilled
from ..system.threads import InMemory, Pool, thread_pool
from ..system.workspace import BASE_MEMORY, budget_if_short, scratch_folder
from ..tables.sources import open_source
from ..tables.table import Source, Table, unchanged
from .options import Options
from .plan import plan_names

_LARGEST_PART, _LARGEST_SPILLED_PART, _LEAST_SPILLED_PART = 1 << 20, 1 << 19, 1 << 15
_PAIRS_BYTES = 500  # A cell of pairs, as text and as numbers.


class Opened(NamedTuple):
    source: Source
    table: Table
    reading: Reading
    models: list[str]  # Those that a row could have.
    pieces: Partitions
    part_rows: int  # In each piece but the last.
    pool: Pool
    options: Options
    morning: Morning


class _Sizing(NamedTuple):
    spills: bool
    threads: int
    part_rows: int = _LARGEST_PART


@contextmanager
def opened(items: Any, job: Job, options: Options, morning: Morning | None = None) -> Iterator[Opened]:
    options.progress("Reading")
    source = open_source(items, hints_for(job))
    models = list(MODELS) if Matcher(source.name, source.headers, job).find("model") else [job.model]
    reading = plan_reading(source, job, [*columns_of(models), *job.weights], options.keep)
    morning = morning or Morning()
    reading = _for_tonight(reading, morning)
    if clashes := [name for name in (*reading.keys, *reading.kept) if name in plan_names(reading, morning)]:
        raise InputError(f"The plan has its own {listed(clashes)} column. Map yours to another name under [columns].")
    sizing = _size_up(source, reading, options)
    stays_on_disk = sizing.spills or options.client is not None
    with ExitStack() as stack:
        pool = stack.enter_context(thread_pool(sizing.threads))
        scratch = scratch_folder(stack, source.notices) if sizing.spills else None
        with unchanged(source):
            table, reading = load_table(source, reading, stays_on_disk, scratch)
        if stays_on_disk:
            stack.enter_context(unchanged(source))
        # Sized by the rows, never by the threads, so that every sum is added in the same order.
        least = min(MODELS[model].part_rows for model in models)
        most = min(max(MODELS[model].most_part_rows for model in models), sizing.part_rows)
        part_rows = min(max(1 << (table.rows // 16).bit_length(), least), most)
        cuts = table.pieces(part_rows)
        pieces: Partitions = (Spilled if sizing.spills else InMemory)(cuts, pool)
        if options.client is not None:
            pieces = OnCluster(cuts, ready(options.client, options.progress))
        if (job.order_limits or morning.lists_orders) and "on_hand" not in reading.fields:
            needing = f"limit {job.order_limits[0].name!r} on order_now" if job.order_limits else "a list of orders"
            raise reading.matcher.missing("on_hand", f"{needing} needs")
        if morning.open_orders is not None and not isinstance(morning.open_orders, OpenLines):
            lines = read_open_orders(morning.open_orders, reading, pieces, morning.today, reading.notices)
            morning = replace(morning, open_orders=lines)
        yield Opened(source, table, reading, models, pieces, part_rows, pool, options, morning)


def _for_tonight(reading: Reading, morning: Morning) -> Reading:
    if morning.lists_orders and (supplier := reading.matcher.find("supplier")):
        reading = replace(reading, labels=reading.labels | {"supplier": supplier})
    if morning.open_orders is not None and "on_order" in reading.fields:
        reading.notices.append("on_order is not used, since the open orders replace it.")
    return reading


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
