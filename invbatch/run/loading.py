"""From the user's items to a catalogue that the search can sweep."""

import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from ..blocks.block import SPECIALISE_FROM
from ..blocks.catalogue import Catalogue, Meter, Part
from ..columns import SPECS
from ..errors import InputError, counted, listed
from ..execution import resources
from ..execution.cluster import OnCluster
from ..execution.partitions import Partitions
from ..execution.spill import Spilled
from ..execution.threads import InMemory, Pool, thread_pool
from ..items.faults import Findings, describe
from ..items.keys import repeated_keys
from ..items.matching import Matcher, hints_for
from ..items.reading import Reading, load_table, plan_reading
from ..job import DISTRIBUTIONS, Job
from ..limits.cells import Cells, Profile, wire
from ..limits.charges import bound_of
from ..models import MODELS, shared
from ..plan import rows as plan_rows
from ..search import branch
from ..tables.sources import open_source
from ..tables.table import Source, Table
from .building import build_part
from .options import Options

_LARGEST_PART = 1 << 19
_BASE_MEMORY = 300_000_000  # Python, its libraries, and the writer's buffers.


class Inspected(NamedTuple):
    """The items as read and checked, whether or not they are fit to solve."""

    source: Source
    table: Table
    reading: Reading
    parts: Partitions
    profiles: list[list[Profile]]
    findings: Findings
    repeats: list[str]
    notices: list[str]
    pool: Pool


@dataclass(frozen=True)
class Loaded:
    items: Inspected
    catalogue: Catalogue
    cells: Cells
    options: Options
    seconds: float


@contextmanager
def loaded(items: Any, job: Job, options: Options) -> Iterator[Loaded]:
    started = time.perf_counter()
    with inspected(items, job, options) as found:
        name, findings = found.source.name, found.findings
        if found.repeats:
            raise InputError(f"{name}: " + "\n".join(found.repeats))
        if findings.bad_rows and (job.on_invalid == "stop" or findings.bad_rows == found.table.rows):
            advice = " Mend them, or pass --skip-invalid to plan the rest." * (findings.bad_rows < found.table.rows)
            heading = f"{name}: {counted(findings.bad_rows, 'invalid row')} of {found.table.rows:,}.{advice}"
            raise InputError("\n".join([heading, *describe(findings, found.table, found.reading)]))
        if findings.bad_rows:
            found.notices.append(
                f"Skipped {counted(findings.bad_rows, 'invalid row')}; the plan's reason column says why."
            )
        cells, wiring = wire(job, found.profiles, found.notices)
        meter = Meter(lambda passes: options.progress(f"Searching: sweep {passes}"))
        catalogue = Catalogue(found.parts, wiring, found.table.rows - findings.bad_rows, meter)
        yield Loaded(found, catalogue, cells, options, time.perf_counter() - started)


@contextmanager
def inspected(items: Any, job: Job, options: Options) -> Iterator[Inspected]:
    options.progress("Reading")
    source = open_source(items, hints_for(job))
    matcher = Matcher(source.name, source.headers, job)
    models = list(MODELS) if matcher.find("model") else [job.model]
    wanted = dict.fromkeys(
        [*shared.COLUMNS, *(name for model in models for name in MODELS[model].columns), *job.weights]
    )
    reading = plan_reading(source, job, wanted, options.keep)
    if clashes := [name for name in (*reading.keys, *reading.kept) if name in plan_rows.NAMES]:
        raise InputError(
            f"The plan has its own {listed(clashes)} column. Rename yours, or map another name under [columns]."
        )
    sizing = _size_up(source, reading, options)
    with ExitStack() as stack:
        pool = stack.enter_context(thread_pool(sizing.threads))
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="invbatch-"))) if sizing.spills else None
        stamps = _stamps(source)
        table, reading = load_table(source, reading, sizing.spills or options.client is not None, scratch)
        options.progress(f"Checking {counted(table.rows, 'row')}")
        # Sized by the rows alone, never by the threads, so that every sum is added in the same order.
        size = min(
            max(1 << (table.rows // 16).bit_length(), min(MODELS[model].part_rows for model in models)),
            sizing.part_rows,
        )
        pieces: Partitions = (Spilled if sizing.spills else InMemory)(table.pieces(size), pool)
        if options.client is not None:
            pieces = OnCluster(table.pieces(size), options.client)
        repeats = repeated_keys(pieces, table, reading, pool)
        parts = pieces.transform(build_part, reading, table.rows >= SPECIALISE_FROM)
        reports, findings = parts.map(_report), Findings()
        for _, own in reports:
            findings.add(own)
        profiles = [own for own, _ in reports]
        used = [model for model in models if any(block.model == model for part in profiles for block in part)]
        notices = [*reading.notices, *findings.notices, *_notes_on_models(matcher, models, used or models)]
        if table.rows <= branch.FEW_ROWS:  # Branching takes thousands of tiny sweeps.
            parts = InMemory(parts.map(_itself), pool)
        yield Inspected(source, table, reading, parts, profiles, findings, repeats, notices, pool)
        if not isinstance(pieces, InMemory) and _stamps(source) != stamps:
            raise InputError(f"{source.name} changed while it was being read. Run again.")


def _report(part: Part) -> tuple[list[Profile], Findings]:
    return part.context.profiles, part.context.findings


def _itself(part: Part) -> Part:
    return part


def _stamps(source: Source) -> list[tuple[int, int]]:
    return [(file.stat().st_size, file.stat().st_mtime_ns) for file in source.files if file.is_file()]


class _Sizing(NamedTuple):
    spills: bool
    threads: int
    part_rows: int


def _size_up(source: Source, reading: Reading, options: Options) -> _Sizing:
    threads = options.threads or resources.available_threads()
    labels = len(reading.keys) + len(reading.labels) + len(reading.kept)
    row_bytes = (
        (40 if source.hand_kept else 20) * len(reading.columns()) + 48 * labels + (260 if options.detail else 120)
    )
    needed = _BASE_MEMORY + source.rows_estimate * row_bytes
    budget = None if options.memory is None else resources.parse_size(options.memory)
    if options.client is not None or needed <= resources.LEAST_MEMORY:
        return _Sizing(False, threads, _LARGEST_PART)
    budget = budget or int(0.8 * resources.available_memory())
    if needed <= budget:
        return _Sizing(False, threads, _LARGEST_PART)
    rows_at_once = max((budget - _BASE_MEMORY) // (3 * row_bytes), 1 << 15)
    part_rows = min(1 << (rows_at_once // 4).bit_length(), _LARGEST_PART)
    return _Sizing(True, min(threads, max(rows_at_once // part_rows, 1)), part_rows)


def _notes_on_models(matcher: Matcher, possible: list[str], models: list[str]) -> Iterator[str]:
    """Refuse the settings that no possible model supports, and name the columns that no model in use reads."""
    job = matcher.job
    if job.distribution and not any(job.distribution in DISTRIBUTIONS.get(model, ()) for model in possible):
        raise InputError(f"Model {listed(models)} does not support distribution {job.distribution!r}.")
    for limit in job.limits:
        if limit.confidence is not None and "qr" not in possible:
            raise InputError(f"Limit {limit.name!r}: model {listed(models)} does not support confidence; qr does.")
        if bound_of(limit) == "markov":
            yield f"Limit {limit.name!r}: the markov bound does not deliver its confidence; cantelli and normal do."
    read = {"space", *shared.COLUMNS, *job.weights, *(name for model in models for name in MODELS[model].columns)}
    if ignored := [name for name in SPECS if name not in read and (name in job.defaults or matcher.might_have(name))]:
        yield f"Model {listed(models)} ignores {listed(ignored)}."
    if (
        not matcher.might_have("on_hand")
        and "on_hand" not in job.defaults
        and any(map(matcher.might_have, ("on_order", "backlog")))
    ):
        yield "There is no on_hand column, so the plan has no order_now."
