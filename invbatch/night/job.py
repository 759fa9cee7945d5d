"""A whole job: claim the outputs, estimate and solve, write them all, and only then let them appear."""

import datetime
import os
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from ..demand.book import SalesInputs
from ..ordering.lines import to_place
from ..ordering.morning import Morning
from ..run.loading import loaded
from ..run.options import Options
from ..run.solving import Solution, solve_loaded
from ..run.warm_start import Earlier, read_multipliers, starting_point
from ..spec.errors import InputError
from ..spec.job import Job
from ..spec.limit import AMOUNTS
from ..spec.summary import Summary, to_json
from ..tables.outputs import Output, Outputs, staged_outputs
from ..tables.writers import claim_table, output_format, write_table
from .estimate import Estimated, estimated

Location = str | os.PathLike[str]


class Inputs(NamedTuple):
    """Each is a table of any kind."""

    items: Any
    sales: Any = None
    forecast: Any = None
    open_orders: Any = None
    bucket: str | None = None
    as_of: datetime.date | None = None


class Targets(NamedTuple):
    plan: Location | None = None
    summary: Location | None = None
    report: Location | None = None
    render: Callable[[Solution, Estimated | None], str] | None = None  # Makes the report's page.
    protected: Sequence[Location] = ()  # Inputs besides the tables.
    orders: Location | None = None


def input_files(tables: Sequence[Any], job: Job) -> list[Location]:
    named = (*tables, *(getattr(limit, name) for limit in job.limits for name in AMOUNTS))
    return [name for name in named if isinstance(name, str | os.PathLike)]


def run_job(
    inputs: Inputs, job: Job, options: Options, targets: Targets, warm_start: Summary | Location | None = None
) -> tuple[Summary, pl.DataFrame | str]:
    """The summary, and the plan or, if it was never whole in memory, where it was written."""
    if inputs.sales is None and (inputs.forecast is not None or inputs.bucket):
        raise InputError("A forecast or a bucket applies to sales, so give those too.")
    with staged_outputs([*input_files(inputs[:4], job), *targets.protected]) as outputs, ExitStack() as stack:
        plan, orders = (
            _claim_plan(outputs, targets, options),
            targets.orders and claim_table(outputs, os.fspath(targets.orders)),
        )
        summary_file, report = (
            None if name is None else outputs.claim(name) for name in (targets.summary, targets.report)
        )
        notices, started, demand = list[str](), time.perf_counter(), None
        earlier = Earlier({}) if warm_start is None else read_multipliers(warm_start, notices)
        if inputs.sales is not None:
            sales = SalesInputs(inputs.sales, inputs.items, inputs.forecast, inputs.bucket)
            demand = stack.enter_context(estimated(sales, job, inputs.as_of, options, is_tonight=True))
        seconds = {"estimate": time.perf_counter() - started} if demand else {}
        morning = Morning(
            inputs.as_of or datetime.date.today(), inputs.open_orders, bool(orders or (report and job.order_limits))
        )
        problem = stack.enter_context(loaded(demand.source() if demand else inputs.items, job, options, morning))
        problem.notices[:] = [*(demand.notices if demand else ()), *problem.notices, *notices]
        outputs.protect(problem.items.source.files)
        if plan:
            output_format(plan.name, problem.items.table.rows)
        solution = solve_loaded(problem, starting_point(earlier, problem.caps))
        started = time.perf_counter()
        if plan:
            solution.write(plan)
        if orders and solution.orders is not None:
            write_table(to_place(solution.orders), orders, decimal=job.decimal)  # So that the same job reads it back.
        result = plan.name if plan and solution.held is None else solution.frame()
        summary = replace(
            solution.summary, seconds=seconds | solution.summary.seconds | {"write": time.perf_counter() - started}
        )
        if report and targets.render:
            Path(report.staged).write_text(targets.render(solution, demand), encoding="utf-8")
        if summary_file:
            Path(summary_file.staged).write_text(to_json(summary) + "\n", encoding="utf-8")
    return summary, result


def _claim_plan(outputs: Outputs, targets: Targets, options: Options) -> Output | None:
    if targets.plan is None:
        return None
    if output_format(os.fspath(targets.plan)) != ".parquet" and options.client is not None:
        raise InputError("On a cluster the plan is a folder of Parquet parts, so its name must end in .parquet.")
    return outputs.claim(targets.plan, is_folder=options.client is not None)
