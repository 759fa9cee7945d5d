"""Cost, service and policies as a cap or a column's value varies. The items are read once."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from ..engine.search.progress import WarmStart
from ..inputs.items.lookup import NamedRow, find_items
from ..models import columns_of
from ..pipeline.plan_table import detailed_rows
from ..planning.policies import Figures, Policies
from ..planning.problem import PlanningProblem, build_problem
from ..planning.solving import solve
from ..spec.checks import check_choice, check_number
from ..spec.columns import NUMBERS
from ..spec.errors import InfeasibleError, InputError
from ..spec.job import Job

_POLICY = ("order_quantity", "reorder_point", "cycle_time", "safety_factor", "backorder_fraction", "fill_rate", "cost")
_REMEMBERED = 7  # Points to extrapolate multipliers from; a higher degree only magnifies rounding.
_DEFAULT_SPAN = (0.5, 1.5)


class Variation(NamedTuple):
    """What a curve varies, and over which points: `values`, or else `points` even steps from `low` to `high`."""

    limit: str | None
    column: str | None
    values: Sequence[float] | None
    low: float | None
    high: float | None
    points: int

    def job_for(self, job: Job) -> Job:
        """Return the job at a column's first point, so that it is complete and the column is looked for."""
        if (self.limit is None) == (self.column is None):
            raise InputError("A curve varies either a limit or a column. Name one of them.")
        return replace(job, defaults={**job.defaults, self.column: self.over(None)[0]}) if self.column else job

    def over(self, span: tuple[float, float] | None) -> list[float]:
        """Return the curve's points. `span` has the ends to use if none were given."""
        values = self.values
        if values is None:
            default_low, default_high = span or (None, None)
            low = default_low if self.low is None else self.low
            high = default_high if self.high is None else self.high
            if low is None or high is None:
                raise InputError("A curve over a column needs its values, or the lowest and the highest.")
            values = np.linspace(low, high, int(check_number("points", self.points, 2, 10_000))).tolist()
        if not len(values):
            raise InputError("A curve needs at least one value.")
        return [check_number("A point of the curve", value, -math.inf) for value in values]


def curve(problem: PlanningProblem, variation: Variation, skus: Sequence[str]) -> pl.DataFrame:
    """Return a row for each point of a variation. `skus` are the items whose policies to show."""
    named = [row for sku in skus for row in find_items(problem.items, sku)]
    if variation.column:
        values = variation.over(None)
        return _tabulate(variation.column, values, _column_solutions(problem, variation.column, values), named)
    moving = MovingLimit(problem, str(variation.limit))
    values = variation.over(moving.default_span())
    return _tabulate(moving.column, values, moving.solutions(values), named)


class MovingLimit:
    """A grouped limit's caps all move in proportion, and its value is their total."""

    def __init__(self, problem: PlanningProblem, name: str) -> None:
        caps = problem.caps
        names = [limit.name for limit in problem.caps.limits]
        if name in (limit.name for limit in problem.order_caps.limits):
            raise InputError(f"Limit {name!r} shapes only tonight's order, so the policies have no curve against it.")
        if not names:
            raise InputError("The job has no limit to vary. Add one, such as --budget.")
        check_choice("limit", name, names)
        self.problem = problem
        self.moves = caps.limit == names.index(name)
        self.is_floor = bool(caps.is_floor[self.moves].any())
        self.column = "floor" if self.is_floor else "cap"
        self.size = float(caps.stated[self.moves].sum())
        self.demand = float(caps.moments[self.moves].sum())

    def value_at(self, factor: float) -> float:
        """Return the cap or floor when the limit allows `factor` times what it does in the job."""
        return max(1 - factor * self.size / (self.demand or 1.0), 0.0) if self.is_floor else factor * self.size

    def default_span(self) -> tuple[float, float]:
        low, high = sorted(map(self.value_at, _DEFAULT_SPAN))
        return low, high

    def allowed(self, value: float) -> float:
        """Return the usage that a cap or floor of this value allows."""
        return (1 - (value / 100 if value > 1 else value)) * self.demand if self.is_floor else value

    def problem_at(self, value: float) -> PlanningProblem:
        caps = self.problem.caps
        allowed = self.allowed(value)
        if allowed < 0 or value < 0:
            raise InputError(f"A {self.column} cannot be {value:g}.")
        shares = caps.stated / self.size if self.size else np.full(len(caps), 1 / self.moves.sum())
        moved = caps.achieved(allowed * shares) if self.is_floor else allowed * shares
        return replace(self.problem, caps=replace(caps, amounts=np.where(self.moves, moved, caps.amounts)))

    def solutions(self, values: Sequence[float]) -> Iterator[Policies | None]:
        """Give the policies at each value in turn, or None where the limits cannot be met."""
        # Multipliers are nearly a parabola in 1 / cap, so that is where to extrapolate them.
        return _solutions(self.problem_at, values, lambda value: 1 / max(self.allowed(value), 1e-100))


def _column_solutions(problem: PlanningProblem, name: str, values: Sequence[float]) -> Iterator[Policies | None]:
    """With every row's value of a column set to each of `values`, in the unit that the job gives that column."""
    items = problem.items
    numeric = [column for column in columns_of(items.models) if column in NUMBERS]
    check_choice("column for this model", name, numeric + items.reading.job.weights)
    field = items.reading.fields[name]

    def problem_at(value: float) -> PlanningProblem:
        fields = items.reading.fields | {name: field._replace(column=None, default=value)}
        return build_problem(items._replace(reading=replace(items.reading, fields=fields)), problem.today)

    return _solutions(problem_at, values, lambda value: value)


def _solutions(
    problem_at: Callable[[float], PlanningProblem], values: Sequence[float], position: Callable[[float], float]
) -> Iterator[Policies | None]:
    """None where the limits cannot be met."""
    known: dict[float, np.ndarray] = {}
    for value in values:
        problem = problem_at(value)
        latest = list(known.items())[-_REMEMBERED:]
        known = {node: multipliers for node, multipliers in latest if len(multipliers) == len(problem.caps)}
        try:
            solution = solve(problem, _extrapolated(known, position(value)), Figures.NONE, may_loosen=False)
        except InfeasibleError:
            yield None
            continue
        if solution.summary.gap > 1e-9:  # A polynomial would magnify the noise in rounded plans' multipliers.
            known = dict(list(known.items())[-1:])
        known[position(value)] = solution.optimum.multipliers
        yield solution


def _extrapolated(known: dict[float, np.ndarray], at: float) -> WarmStart | None:
    """Lagrange's polynomial through the last few points' multipliers, kept near the last of them."""
    if not known:
        return None
    last = next(reversed(known.values()))
    guess = np.zeros(len(last))
    with np.errstate(all="ignore"):
        for node, multipliers in known.items():
            guess += multipliers * np.prod([(at - other) / (node - other) for other in known if other != node])
    return WarmStart(np.where(np.isfinite(guess), np.clip(guess, last / 4, last * 4), last))


def _tabulate(
    column: str, values: Sequence[float], solutions: Iterator[Policies | None], named: Sequence[NamedRow]
) -> pl.DataFrame:
    rows = [
        {column: float(value)} | (_figures(solution, named) if solution else {"status": "infeasible"})
        for value, solution in zip(values, solutions, strict=True)
    ]
    if all(row["status"] == "infeasible" for row in rows):
        raise InfeasibleError(f"The limits cannot be met at any {column} from {min(values):g} to {max(values):g}.")
    table = pl.DataFrame(rows, infer_schema_length=None)
    return table.select(series for series in table if series.null_count() < table.height)


def _figures(solution: Policies, named: Sequence[NamedRow]) -> dict[str, Any]:
    summary = solution.summary
    caps = solution.problem.caps
    row = {name: getattr(summary, name) for name in ("status", "cost", "fill_rate", "gap")}
    used = np.array([limit.used for limit in summary.limits])
    multipliers = solution.optimum.multipliers
    for position, limit in enumerate(caps.limits):
        of_limit = caps.limit == position
        row[f"used[{limit.name}]"] = float(used[of_limit].sum())
        # For a grouped limit, what one more unit is worth when spread over the groups in proportion.
        worth = np.average(multipliers[of_limit], weights=caps.stated[of_limit] + 1e-300)
        row[f"multiplier[{limit.name}]"] = float(worth)
    for item, policy in zip(named, detailed_rows(solution, named), strict=True):
        row |= {f"{name}[{item.name}]": policy[name] for name in _POLICY}
    return row
