"""A whole job: claim the outputs, solve, write them all, and only then let them appear."""

import os
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from ..spec.errors import InputError
from ..spec.job import Job
from ..spec.summary import Summary, to_json
from ..tables.outputs import staged_outputs
from ..tables.writers import output_format
from .loading import loaded
from .options import Options
from .solving import Solution, solve_loaded
from .warm_start import Earlier, read_multipliers, starting_point

Location = str | os.PathLike[str]


class Targets(NamedTuple):
    plan: Location | None = None
    summary: Location | None = None
    report: Location | None = None
    render: Callable[[Solution], str] | None = None  # Makes the report's page.
    protected: Sequence[Location] = ()  # Inputs besides the items.


def input_files(items: Any, job: Job) -> list[Location]:
    named = (items, *(limit.cap for limit in job.limits), *(limit.floor for limit in job.limits))
    return [name for name in named if isinstance(name, str | os.PathLike)]


def run_job(
    items: Any, job: Job, options: Options, targets: Targets, warm_start: Summary | Location | None = None
) -> tuple[Summary, pl.DataFrame | str]:
    """The summary, and the plan or, if it was never whole in memory, where it was written."""
    with staged_outputs([*input_files(items, job), *targets.protected]) as outputs:
        plan = None
        if targets.plan is not None:
            if output_format(os.fspath(targets.plan)) != ".parquet" and options.client is not None:
                raise InputError(
                    "On a cluster the plan is a folder of Parquet parts, so its name must end in .parquet."
                )
            plan = outputs.claim(targets.plan, is_folder=options.client is not None)
        summary_file, report = (
            None if name is None else outputs.claim(name) for name in (targets.summary, targets.report)
        )
        notices: list[str] = []
        earlier = Earlier({}) if warm_start is None else read_multipliers(warm_start, notices)
        with loaded(items, job, options) as problem:
            problem.notices.extend(notices)
            outputs.protect(problem.items.source.files)
            if plan:
                output_format(plan.name, problem.items.table.rows)
            solution = solve_loaded(problem, starting_point(earlier, problem.caps))
            started = time.perf_counter()
            if plan:
                solution.write(plan)
            result = plan.name if plan and solution.held is None else solution.frame()
            summary = replace(
                solution.summary, seconds=solution.summary.seconds | {"write": time.perf_counter() - started}
            )
            if report and targets.render:
                Path(report.staged).write_text(targets.render(solution), encoding="utf-8")
        if summary_file:
            Path(summary_file.staged).write_text(to_json(summary) + "\n", encoding="utf-8")
    return summary, result
