"""The Plan stage as the pipeline enters it, and short ways to it for callers that need no other."""

import datetime
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import polars as pl

from ..engine.search.progress import WarmStart
from ..inputs.items.partitions import Items
from ..inputs.matching import hints_for
from ..inputs.open_lines import Today
from ..inputs.open_orders import OpenOrders, lines_by_row
from ..planning.problem import PlanningProblem, build_problem
from ..planning.solving import solve
from ..spec.job import Job
from ..spec.options import Options
from ..tables.sources import open_source
from .plan_table import plan_frame, refuse_name_clashes
from .reading import read_items


def problem_of(items: Items, open_orders: OpenOrders | None, today: datetime.date) -> PlanningProblem:
    """Match the open orders to the items, and return the problem that they make together."""
    refuse_name_clashes(items.reading, has_open_orders=open_orders is not None)
    lines = open_orders and lines_by_row(open_orders, items, today, items.reading.notices)
    return build_problem(items, Today(today, lines))


@contextmanager
def loaded(items: Any, job: Job, options: Options) -> Iterator[PlanningProblem]:
    """Read items that state their demand, and give their problem, which lasts until the block ends."""
    options.progress("Reading")
    with ExitStack() as stack:
        source = open_source(items, hints_for(job))
        yield problem_of(read_items(source, job, options, stack), None, datetime.date.today())


def plan_in_memory(
    items: pl.DataFrame, job: Job, start: WarmStart | None, threads: int | None
) -> tuple[pl.DataFrame, WarmStart]:
    """Return the plan for a frame of items, and a start for a similar job. Calibration plans with this."""
    with loaded(items, job, Options(threads=threads)) as problem:
        policies = solve(problem, start)
        frames = policies.parts.map(plan_frame, problem.items.reading, False, problem.today.date)
    return pl.concat(frames), WarmStart(policies.optimum.multipliers)
