"""Open the items for a job, and cut them into partitions on the executor that suits their size."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from ..items.matching import Matcher, hints_for
from ..items.reading import Reading, load_table, plan_reading
from ..models import MODELS, columns_of
from ..spec.errors import InputError
from ..spec.job import Job
from ..spec.wording import listed
from ..system import resources
from ..system.cluster import OnCluster, ready
from ..system.interruption import cleaned_up
from ..system.partitions import Partitions
from ..system.spill import Spilled
from ..system.threads import InMemory, Pool, thread_pool
from ..tables.sources import open_source
from ..tables.table import Source, Table, unchanged
from .options import Options
from .plan import NAMES

_LARGEST_PART = 1 << 19
_BASE_MEMORY = 300_000_000  # Python, its libraries, and the writer's buffers.


class Opened(NamedTuple):
    source: Source
    table: Table
    reading: Reading
    models: list[str]  # Those that a row could have.
    pieces: Partitions
    pool: Pool
    options: Options


class _Sizing(NamedTuple):
    spills: bool
    threads: int
    part_rows: int = _LARGEST_PART


@contextmanager
def opened(items: Any, job: Job, options: Options) -> Iterator[Opened]:
    options.progress("Reading")
    source = open_source(items, hints_for(job))
    models = list(MODELS) if Matcher(source.name, source.headers, job).find("model") else [job.model]
    reading = plan_reading(source, job, [*columns_of(models), *job.weights], options.keep)
    if clashes := [name for name in (*reading.keys, *reading.kept) if name in NAMES]:
        raise InputError(f"The plan has its own {listed(clashes)} column. Map yours to another name under [columns].")
    sizing = _size_up(source, reading, options)
    stays_on_disk = sizing.spills or options.client is not None
    with ExitStack() as stack:
        pool = stack.enter_context(thread_pool(sizing.threads))
        scratch = None
        if sizing.spills:
            scratch = Path(tempfile.mkdtemp(prefix="invbatch-"))
            stack.enter_context(cleaned_up(partial(shutil.rmtree, scratch, ignore_errors=True)))
            if resources.is_in_memory(scratch):
                advice = "Set TMPDIR to a folder on a disk"
                source.notices.append(f"Scratch files go to {scratch.parent}, which is itself in memory. {advice}.")
        with unchanged(source):
            table, reading = load_table(source, reading, stays_on_disk, scratch)
        if stays_on_disk:
            stack.enter_context(unchanged(source))
        # Sized by the rows, never by the threads, so that every sum is added in the same order.
        least = min(MODELS[model].part_rows for model in models)
        cuts = table.pieces(min(max(1 << (table.rows // 16).bit_length(), least), sizing.part_rows))
        pieces: Partitions = (Spilled if sizing.spills else InMemory)(cuts, pool)
        if options.client is not None:
            pieces = OnCluster(cuts, ready(options.client, options.progress))
        yield Opened(source, table, reading, models, pieces, pool, options)


def _size_up(source: Source, reading: Reading, options: Options) -> _Sizing:
    threads = options.threads or resources.available_threads()
    labels = len(reading.keys) + len(reading.labels) + len(reading.kept)
    row_bytes = (
        (40 if source.hand_kept else 20) * len(reading.columns()) + 48 * labels + (260 if options.detail else 120)
    )
    needed = _BASE_MEMORY + source.rows_estimate * row_bytes
    budget = None if options.memory is None else resources.parse_size(options.memory)
    if options.client is not None or not options.may_spill or needed <= resources.LEAST_MEMORY:
        return _Sizing(False, threads)
    budget = budget or int(0.8 * resources.available_memory())
    if needed <= budget:
        return _Sizing(False, threads)
    rows_at_once = max((budget - _BASE_MEMORY) // (3 * row_bytes), 1 << 15)
    part_rows = min(1 << (rows_at_once // 4).bit_length(), _LARGEST_PART)
    return _Sizing(True, min(threads, max(rows_at_once // part_rows, 1)), part_rows)
