"""From opened items to a catalogue that the search can sweep."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..blocks.block import SPECIALISE_FROM
from ..blocks.catalogue import Catalogue, Meter, Part
from ..columns import SPECS
from ..errors import InputError, counted, listed
from ..execution.partitions import Partitions
from ..execution.threads import InMemory
from ..items.faults import Findings, describe
from ..items.keys import repeated_keys
from ..job import DISTRIBUTIONS, Job
from ..limits.cells import Cells, Profile, wire
from ..limits.charges import bound_of
from ..models import columns_of
from ..search import branch
from .building import build_part
from .opening import Opened, opened
from .options import Options


class Checked(NamedTuple):
    """The items as blocks, with whatever is wrong with them."""

    parts: Partitions
    profiles: list[list[Profile]]
    findings: Findings
    notices: list[str]


@dataclass(frozen=True)
class Loaded:
    items: Opened
    catalogue: Catalogue
    cells: Cells
    notices: list[str]
    seconds: float


@contextmanager
def loaded(source: Any, job: Job, options: Options) -> Iterator[Loaded]:
    started = time.perf_counter()
    with opened(source, job, options) as items:
        if repeats := repeated_keys(items.pieces, items.table, items.reading, items.pool):
            raise InputError(f"{items.source.name}: " + "\n".join(repeats))
        yield load(items, started)


def load(items: Opened, started: float) -> Loaded:
    parts, profiles, findings, notices = check(items)
    job, rows, bad_rows = items.reading.job, items.table.rows, findings.bad_rows
    if bad_rows and (job.on_invalid == "stop" or bad_rows == rows):
        advice = " Mend the file, or pass --skip-invalid to plan the rest." * (bad_rows < rows)
        heading = f"{items.source.name}: {counted(bad_rows, 'invalid row')} of {rows:,}.{advice}"
        raise InputError("\n".join([heading, *describe(findings, items.table, items.reading)]))
    if bad_rows:
        notices.append(f"Skipped {counted(bad_rows, 'invalid row')}; `check`, or a plan's reason column, says why.")
    cells, wiring = wire(job, profiles, notices)
    meter = Meter(lambda passes: items.options.progress(f"Searching: sweep {passes}"))
    return Loaded(
        items, Catalogue(parts, wiring, rows - bad_rows, meter), cells, notices, time.perf_counter() - started
    )


def check(items: Opened) -> Checked:
    items.options.progress(f"Checking {counted(items.table.rows, 'row')}")
    _refuse_unsupported(items.reading.job, items.models)
    parts = items.pieces.transform(build_part, items.reading, items.table.rows >= SPECIALISE_FROM)
    if items.table.rows <= branch.FEW_ROWS:  # Branching takes thousands of tiny sweeps, so they are done here.
        parts = InMemory(parts.map(_itself), items.pool)
    reports, findings = parts.map(_report), Findings()
    for _, own in reports:
        findings.add(own)
    profiles = [own for own, _ in reports]
    used = [model for model in items.models if any(block.model == model for part in profiles for block in part)]
    return Checked(
        parts, profiles, findings, [*items.reading.notices, *findings.notices, *_notices(items, used or items.models)]
    )


def _report(part: Part) -> tuple[list[Profile], Findings]:
    return part.context.profiles, part.context.findings


def _itself(part: Part) -> Part:
    return part


def _refuse_unsupported(job: Job, models: list[str]) -> None:
    if job.distribution and not any(job.distribution in DISTRIBUTIONS.get(model, ()) for model in models):
        raise InputError(f"Model {listed(models)} does not support distribution {job.distribution!r}.")
    for limit in job.limits:
        if limit.confidence is not None and "qr" not in models:
            raise InputError(f"Limit {limit.name!r}: model {listed(models)} does not support confidence; qr does.")


def _notices(items: Opened, models: list[str]) -> Iterator[str]:
    job, read = items.reading.job, {"space", *columns_of(models), *items.reading.job.weights}

    def is_given(name: str) -> bool:
        return name in job.defaults or items.reading.matcher.might_have(name)

    for limit in job.limits:
        if bound_of(limit) == "markov":
            yield f"Limit {limit.name!r}: the markov bound does not deliver its confidence; cantelli and normal do."
    if ignored := [name for name in SPECS if name not in read and is_given(name)]:
        yield f"Model {listed(models)} ignores {listed(ignored)}."
    if not is_given("on_hand") and (is_given("on_order") or is_given("backlog")):
        yield "There is no on_hand column, so the plan has no order_now."
