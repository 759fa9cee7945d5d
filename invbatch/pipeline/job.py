"""A whole job: claim the outputs, run the night, write them all, and only then let them appear."""

import os
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from ..ordering.lines import to_place, with_whole_numbers
from ..planning.policies import Figures
from ..planning.warm_start import read_earlier
from ..spec.errors import InputError
from ..spec.job import Job
from ..spec.limit import AMOUNTS
from ..spec.options import Options
from ..spec.summary import Summary, to_json
from ..system.workspace import workspace
from ..tables.outputs import Output, Outputs, staged_outputs
from ..tables.outputs.on_disk import DiskOutput
from ..tables.writers import claim_table, output_format, write_table
from .night import EarlierNights, Night, run_night
from .reading import Inputs
from .writing import plan_of, write_plan

Location = str | os.PathLike[str]


class Targets(NamedTuple):
    plan: Location | None = None
    summary: Location | None = None
    report: Location | None = None
    render: Callable[[Night], str] | None = None  # Makes the report's page.
    protected: Sequence[Location] = ()  # Inputs besides the tables.
    orders: Location | None = None


def input_files(tables: Sequence[Any], job: Job) -> list[Location]:
    """Return the paths among some tables and a job's limits, which no output may replace."""
    named = (*tables, *(getattr(limit, name) for limit in job.limits for name in AMOUNTS))
    return [name for name in named if isinstance(name, str | os.PathLike)]


def run_job(
    inputs: Inputs,
    job: Job,
    options: Options,
    targets: Targets,
    warm_start: Summary | Location | None = None,
    previous: Summary | Location | None = None,
) -> tuple[Summary, pl.DataFrame | str]:
    """Run a night and write its outputs. Return the summary, and the plan or, if that was streamed, where it is."""
    options = replace(options, lists_orders=bool(targets.orders), names_suppliers=bool(targets.report))
    with (
        staged_outputs([*input_files(inputs.tables, job), *targets.protected]) as outputs,
        workspace(options.threads, options.memory, options.client, options.progress) as work,
    ):
        plan_file = _claim_plan(outputs, targets, options)
        orders_file = claim_table(outputs, os.fspath(targets.orders)) if targets.orders else None
        summary_file = None if targets.summary is None else outputs.claim(targets.summary)
        report_file = None if targets.report is None else outputs.claim(targets.report)
        figures = Figures.DETAIL if options.detail or report_file else Figures.PLAN
        past = EarlierNights(*(None if one is None else read_earlier(one) for one in (previous, warm_start)))
        night = run_night(inputs, job, options, work, past, figures)
        outputs.protect(work.opened)

        started = time.perf_counter()
        plan: pl.DataFrame | str
        if plan_file:
            output_format(plan_file.name, night.summary.rows)
            written = write_plan(night, plan_file)
            place = str(plan_file.path) if isinstance(plan_file, DiskOutput) else plan_file.address
            plan = place if written is None else written
        else:
            plan = plan_of(night)
        if orders_file and night.orders.lines is not None:
            lines = to_place(night.orders.lines)
            lines = with_whole_numbers(lines) if output_format(orders_file.address) == ".csv" else lines
            write_table(lines, orders_file, decimal=job.decimal)  # As the same job reads it.
        summary = replace(night.summary, seconds=night.summary.seconds | {"write": time.perf_counter() - started})
        if report_file and targets.render:
            Path(report_file.staged).write_text(targets.render(night), encoding="utf-8", newline="\n")
        if summary_file:
            Path(summary_file.staged).write_text(to_json(summary) + "\n", encoding="utf-8")
    return summary, plan


def _claim_plan(outputs: Outputs, targets: Targets, options: Options) -> Output | None:
    if targets.plan is None:
        return None
    if output_format(os.fspath(targets.plan)) != ".parquet" and options.client is not None:
        raise InputError("On a cluster the plan is a folder of Parquet parts, so its name must end in .parquet.")
    return outputs.claim(targets.plan, is_folder=options.client is not None)
