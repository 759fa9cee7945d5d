"""From opened items to a catalogue that the search can sweep."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..engine.assembly import Profile
from ..engine.call import SPECIALISE_FROM
from ..engine.caps import CapTable
from ..engine.catalogue import Catalogue, Meter, Part
from ..items.faults import Findings, refuse_or_skip
from ..items.keys import repeated_keys
from ..models import MODELS, columns_of
from ..ordering.limits import OrderCaps
from ..ordering.morning import Morning
from ..spec.checks import check_choice
from ..spec.columns import CURRENT_RULE, SPECS
from ..spec.errors import InputError
from ..spec.job import Job
from ..spec.limit import bound_of
from ..spec.wording import counted, listed
from ..system.partitions import Partitions
from .building import build_part
from .capping import set_caps
from .compiling import compile_ahead, for_items
from .opening import Opened, opened
from .options import Options


class Inspection(NamedTuple):
    """The items as blocks, with whatever is wrong with them."""

    parts: Partitions
    profiles: list[list[Profile]]
    findings: Findings
    notices: list[str]


@dataclass(frozen=True)
class Loaded:
    items: Opened
    catalogue: Catalogue
    caps: CapTable
    order_caps: OrderCaps
    notices: list[str]
    seconds: float


@contextmanager
def loaded(source: Any, job: Job, options: Options, morning: Morning | None = None) -> Iterator[Loaded]:
    started = time.perf_counter()
    with opened(source, job, options, morning) as items:
        compile_ahead(for_items(items.reading, items.table.rows), options)
        if repeats := repeated_keys(items.pieces, items.table, items.reading, items.pool):
            raise InputError(f"{items.source.name}: " + "\n".join(repeats))
        yield load(items, started)


def load(items: Opened, started: float) -> Loaded:
    parts, profiles, findings, notices = inspect(items)
    job, rows, bad_rows = items.reading.job, items.table.rows, findings.bad_rows
    refuse_or_skip(items.source.name, findings, items.table, items.reading)
    if bad_rows:
        notices.append(f"Skipped {counted(bad_rows, 'invalid row')}; `check`, or a plan's reason column, says why.")
    caps, assembly, order_caps = set_caps(job, profiles, notices)
    meter = Meter(lambda passes: items.options.progress(f"Searching: sweep {passes}"))
    catalogue = Catalogue(parts, assembly, rows - bad_rows, items.pool, meter)
    return Loaded(items, catalogue, caps, order_caps, notices, time.perf_counter() - started)


def inspect(items: Opened) -> Inspection:
    items.options.progress(f"Checking {counted(items.table.rows, 'row')}")
    _refuse_unsupported(items.reading.job, items.models)
    mornings = [items.morning.within(start, items.part_rows) for start in range(0, items.table.rows, items.part_rows)]
    parts = items.pieces.transform(build_part, items.reading, items.table.rows >= SPECIALISE_FROM, each=mornings)
    reports, findings = parts.map(_report), Findings()
    for _, part_findings in reports:
        findings.add(part_findings)
    profiles = [part_profiles for part_profiles, _ in reports]
    used = [model for model in items.models if any(block.model == model for part in profiles for block in part)]
    notices = [*items.reading.notices, *findings.notices, *_notices(items, used or items.models)]
    return Inspection(parts, profiles, findings, notices)


def _report(part: Part) -> tuple[list[Profile], Findings]:
    return part.context.profiles, part.context.findings


def _refuse_unsupported(job: Job, models: list[str]) -> None:
    if job.distribution is not None:
        check_choice(
            "distribution", job.distribution, (name for model in MODELS.values() for name in model.distributions)
        )
        if not any(job.distribution in MODELS[model].distributions for model in models):
            raise InputError(f"Model {listed(models)} does not support distribution {job.distribution!r}.")
    if job.shortages == "lost" and not any(MODELS[model].may_lose_sales for model in models):
        losing = listed(model.name for model in MODELS.values() if model.may_lose_sales)
        raise InputError(f'Model {listed(models)} does not support shortages = "lost"; {losing} does.')
    able = [model.name for model in MODELS.values() if model.has_random_peak]
    for limit in job.limits:
        if limit.confidence is not None and set(able).isdisjoint(models):
            refusal = f"model {listed(models)} does not support confidence; {listed(able)} does"
            raise InputError(f"Limit {limit.name!r}: {refusal}.")


def _notices(items: Opened, models: list[str]) -> Iterator[str]:
    job, read = items.reading.job, {"space", *CURRENT_RULE, *columns_of(models), *items.reading.job.weights}

    def is_given(name: str) -> bool:
        return name in job.defaults or items.reading.matcher.might_have(name)

    for limit in job.limits:
        if bound_of(limit) == "markov":
            yield f"Limit {limit.name!r}: the markov bound does not deliver its confidence; cantelli and normal do."
    if job.shortages == "lost" and (waiting := [model for model in models if not MODELS[model].may_lose_sales]):
        yield f'shortages = "lost" does not apply to the rows of model {listed(waiting)}.'
    if ignored := [name for name in SPECS if name not in read and is_given(name)]:
        yield f"Model {listed(models)} ignores {listed(ignored)}."
    if not is_given("on_hand") and (is_given("on_order") or is_given("backlog")):
        yield "There is no on_hand column, so the plan has no order_now."
