"""The Plan stage as the pipeline enters it."""

import datetime
from contextlib import ExitStack

import polars as pl

from ..engine.search.progress import WarmStart
from ..inputs.items.partitions import Items
from ..inputs.open_lines import Today
from ..inputs.open_orders import OpenOrders, lines_by_row
from ..planning.problem import PlanningProblem, build_problem
from ..planning.solving import sketch, solve
from ..spec.job import Job
from ..spec.options import Options
from ..tables.frames import open_frame
from .plan_table import in_order, numbered_frame, refuse_name_clashes
from .reading import read_items


def problem_of(items: Items, open_orders: OpenOrders | None, today: datetime.date) -> PlanningProblem:
    """Match the open orders to the items, and return the problem that they make together."""
    refuse_name_clashes(items.reading, has_open_orders=open_orders is not None)
    lines = open_orders and lines_by_row(open_orders, items, today, items.reading.notices)
    return build_problem(items, Today(today, lines))


def plan_in_memory(
    items: pl.DataFrame, job: Job, start: WarmStart | None, threads: int | None
) -> tuple[pl.DataFrame, WarmStart | None]:
    """Return the plan for a frame of items, and a start for a similar job.

    Calibration plans with this. It judges a plan by that plan's own fill rates, so a sketch will do.
    """
    with ExitStack() as stack:
        problem = problem_of(
            read_items(open_frame(items), job, Options(threads=threads), stack), None, datetime.date.today()
        )
        if (parts := sketch(problem)) is None:
            policies = solve(problem, start)
            parts, start = policies.parts, WarmStart(policies.optimum.multipliers)
        frames = parts.map(numbered_frame, problem.items.reading, False, problem.today.date)
    return in_order(frames), start
