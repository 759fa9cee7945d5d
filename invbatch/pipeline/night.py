"""A night is four stages. Each hands on one typed value, and none repairs an earlier one's answer."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

from ..inputs.reading import Reading
from ..ordering.orders import Orders, order
from ..planning.policies import Figures, Policies
from ..planning.problem import PlanningProblem
from ..planning.solving import solve
from ..planning.warm_start import Earlier, starting_point
from ..spec.job import Job
from ..spec.options import Options
from ..spec.summary import Summary
from ..system.workspace import Workspace, workspace
from .controls import check_change, control_totals, refuse_doubted_orders
from .forecasting import Demand, forecast
from .planning import problem_of
from .reading import Inputs, read


class Night(NamedTuple):
    demand: Demand
    policies: Policies
    orders: Orders
    summary: Summary


class EarlierNights(NamedTuple):
    """What a night knows of earlier ones."""

    previous: Earlier | None = None  # Its inputs are compared with tonight's.
    warm_start: Earlier | None = None


def run_night(
    inputs: Inputs, job: Job, options: Options, work: Workspace, past: EarlierNights, figures: Figures
) -> Night:
    """Go from a night's inputs to its orders. The result can be used for as long as the workspace is open."""
    started = time.perf_counter()
    tables = read(inputs, job, options, work)
    earlier = past.warm_start or past.previous
    demand = forecast(tables, inputs, options, work, earlier and earlier.calibration)
    estimated = time.perf_counter()
    problem = problem_of(demand.items, tables.open_orders, inputs.today)
    totals = control_totals(tables, demand)
    about_past = check_change(past.previous, demand.items.table.rows, totals, job.max_change) if past.previous else []
    if past.warm_start and past.warm_start.inputs is None:
        about_past.append(f"There is no {past.warm_start.name} to warm-start from, so the search started cold.")
    built = time.perf_counter()
    policies = solve(problem, starting_point(earlier, problem.caps), figures)
    orders = order(policies, options.lists_orders)
    refuse_doubted_orders(demand.items, orders)

    seconds = {"read": built - started}
    if demand.estimate:
        seconds = {"estimate": estimated - started, "read": built - estimated}
    seconds["solve"] = time.perf_counter() - built
    notices = [*(demand.estimate.notices if demand.estimate else ()), *policies.summary.notices, *about_past]
    summary = replace(
        policies.summary, notices=list(dict.fromkeys([*notices, *orders.notices])), seconds=seconds, inputs=totals
    )
    summary = replace(summary, calibration=demand.estimate.calibration or None) if demand.estimate else summary
    return Night(demand, policies, orders, _with_orders(summary, orders, demand.items.reading))


@contextmanager
def loaded(items: Any, job: Job, options: Options, opened: list[Any] | None = None) -> Iterator[PlanningProblem]:
    """Give the problem of a night without solving it. It lasts until the block ends. What was read joins `opened`."""
    inputs = Inputs(items)
    with workspace(options.threads, options.memory, options.client, options.progress) as work:
        tables = read(inputs, job, options, work)
        demand = forecast(tables, inputs, options, work)
        if opened is not None:
            opened += work.opened
        yield problem_of(demand.items, tables.open_orders, inputs.today)


def _with_orders(summary: Summary, orders: Orders, reading: Reading) -> Summary:
    if orders.totals is None:
        return summary
    places = {limit.name: place for place, limit in enumerate(reading.job.limits)}
    may_hold = any(limit.minimum is not None for limit in reading.job.limits)
    is_possible = {"held": may_hold, "stalled": "stalled" in reading.labels}
    return replace(
        summary,
        limits=sorted([*summary.limits, *orders.limits], key=lambda limit: places[limit.name]),
        order_lines=orders.totals.lines,
        order_value=orders.totals.value if "unit_cost" in reading.fields else None,
        alerts={name: count for name, count in orders.totals.alerts.items() if is_possible.get(name, True)},
    )
