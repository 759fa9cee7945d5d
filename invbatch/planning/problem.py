"""From the items to a problem that the search can solve: checked blocks, and the caps on them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import NamedTuple

from ..engine.arrays import Column
from ..engine.assembly import Profile
from ..engine.call import SPECIALISE_FROM
from ..engine.caps import CapTable
from ..engine.catalogue import Catalogue, Meter, Part
from ..inputs.faults import Findings, refuse_or_skip
from ..inputs.items.partitions import Items
from ..inputs.open_lines import Today
from ..models import MODELS, columns_of
from ..spec.checks import check_choice
from ..spec.columns import CURRENT_RULE, SPECS
from ..spec.errors import InputError
from ..spec.job import Job
from ..spec.limit import bound_of
from ..spec.wording import counted, listed
from ..system.partitions import Partitions
from .building import Schedule, build_part
from .capping import set_caps
from .minimum_cycles import cycles_by_row, forced_cycles
from .order_caps import OrderCaps


class Inspection(NamedTuple):
    """The items as blocks, with whatever is wrong with them."""

    parts: Partitions
    profiles: list[list[Profile]]
    findings: Findings
    notices: list[str]


@dataclass(frozen=True)
class PlanningProblem:
    items: Items
    today: Today
    catalogue: Catalogue
    caps: CapTable
    order_caps: OrderCaps
    notices: list[str]

    @property
    def has_families(self) -> bool:
        """Whether some source is planned together with the rows below it."""
        return any(profile.is_of_sources for profile in self.catalogue.assembly.profiles)


def build_problem(items: Items, today: Today) -> PlanningProblem:
    """Check every row, and return the problem of the valid ones. Raises `InputError` unless the job skips the rest."""
    checked = inspect(items, today)
    refuse_or_skip(items.source.name, checked.findings, items.table, items.reading, may_advise_skipping=True)
    notices = checked.notices
    if bad_rows := checked.findings.bad_rows:
        notices.append(f"Skipped {counted(bad_rows, 'invalid row')}; `check`, or a plan's reason column, says why.")
    caps, assembly, order_caps = set_caps(items.reading, checked.profiles, notices)
    if order_caps.minimums.any():
        cycles = forced_cycles(checked.parts, order_caps, items.reading.job)
        if cycles.lengths.any() and any(MODELS[model].is_reviewed for model in items.models):
            by_row = checked.parts.map(partial(cycles_by_row, lengths=cycles.lengths), each=order_caps.by_part)
            checked = inspect(items, today, by_row)
            refuse_or_skip(items.source.name, checked.findings, items.table, items.reading, may_advise_skipping=True)
            caps, assembly, order_caps = set_caps(items.reading, checked.profiles, [])
        order_caps = order_caps._replace(is_not_worth_reaching=cycles.is_not_worth_reaching)
    meter = Meter(lambda passes: items.options.progress(f"Searching: sweep {passes}"))
    catalogue = Catalogue(
        checked.parts, assembly, items.table.rows - checked.findings.bad_rows, items.thread_pool, meter
    )
    return PlanningProblem(items, today, catalogue, caps, order_caps, notices)


def inspect(items: Items, today: Today, cycles: Sequence[Column] | None = None) -> Inspection:
    """Build the items' blocks, and return them with every fault and notice. `cycles` has each partition's, if any."""
    items.options.progress(f"Checking {counted(items.table.rows, 'row')}")
    _refuse_unsupported(items.reading.job, items.models)
    days = [today.within(start, end) for start, end in pairwise(items.starts)]
    each = list(map(Schedule, days, cycles or [0.0] * len(days)))
    parts = items.partitions.transform(build_part, items.reading, items.table.rows >= SPECIALISE_FROM, each=each)
    findings = Findings()
    profiles = []
    for part_profiles, part_findings in parts.map(_report):
        profiles.append(part_profiles)
        findings.add(part_findings)
    used = [model for model in items.models if any(block.model == model for part in profiles for block in part)]
    notices = [*items.reading.notices, *findings.notices, *_notices(items, used or items.models)]
    return Inspection(parts, profiles, findings, notices)


def _report(part: Part) -> tuple[list[Profile], Findings]:
    return [block.profile for block in part.context.blocks], part.context.findings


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


def _notices(items: Items, models: list[str]) -> Iterator[str]:
    job = items.reading.job
    read = {"space", "demand_correlation", *CURRENT_RULE, *columns_of(models), *items.reading.job.weights}

    def is_given(name: str) -> bool:
        return name in job.defaults or items.reading.matcher.might_have(name)

    for limit in job.limits:
        if bound_of(limit) == "markov":
            yield f"Limit {limit.name!r}: the markov bound does not deliver its confidence; cantelli and normal do."
    if job.shortages == "lost" and (waiting := [model for model in models if not MODELS[model].may_lose_sales]):
        yield f'shortages = "lost" does not apply to the rows of model {listed(waiting)}.'
    if ignored := [name for name in SPECS if name not in read and is_given(name)]:
        yield f"Model {listed(models)} ignores {listed(ignored)}."
    fields = items.reading.fields
    if "on_hand" in fields and fields.keys().isdisjoint(("lead_time", "lead_time_table", "lead_demand_mean")):
        yield (
            "There is no lead_time, so tonight's order counts on deliveries that come at once. Map its column under"
            ' [columns], or give it under [defaults], with [units] lead_time = "day" if it is in days.'
        )
    if "on_hand" not in fields and not is_given("on_hand") and (is_given("on_order") or is_given("backlog")):
        yield "There is no on_hand column, so the plan has no order_now."
