"""Cost, service and policies as a cap or a column's value varies. The items are read once."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from ..columns import NUMBERS
from ..errors import InfeasibleError, InputError
from ..job import check_choice
from ..models import columns_of
from ..run.loading import Loaded, load
from ..run.lookup import Item
from ..run.solving import Solution, solve_loaded

_POLICY = ("order_quantity", "reorder_point", "cycle_time", "safety_factor", "backorder_fraction", "fill_rate", "cost")
_REMEMBERED = 7
_DEFAULT_SPAN = (0.5, 1.5)


class CapSweep:
    """Moves one limit. A grouped limit's caps all move in proportion, and its value is their total."""

    def __init__(self, problem: Loaded, name: str) -> None:
        cells, names = problem.cells, [limit.name for limit in problem.cells.limits]
        if not names:
            raise InputError("The job has no limit to vary. Add one, such as --budget.")
        check_choice("limit", name, names)
        self.problem, self.own = problem, cells.limit == names.index(name)
        self.is_floor = bool(cells.is_floor[self.own].any())
        self.column = "floor" if self.is_floor else "cap"
        self.size, self.demand = float(cells.stated[self.own].sum()), float(cells.moments[self.own].sum())

    def value_at(self, factor: float) -> float:
        """The cap or floor when the limit allows `factor` times what it does in the job."""
        return max(1 - factor * self.size / (self.demand or 1.0), 0.0) if self.is_floor else factor * self.size

    def default_span(self) -> tuple[float, float]:
        low, high = sorted(map(self.value_at, _DEFAULT_SPAN))
        return low, high

    def allowed(self, value: float) -> float:
        return (1 - (value / 100 if value > 1 else value)) * self.demand if self.is_floor else value

    def problem_at(self, value: float) -> Loaded:
        cells, allowed = self.problem.cells, self.allowed(value)
        if allowed < 0 or value < 0:
            raise InputError(f"A {self.column} cannot be {value:g}.")
        shares = cells.stated[self.own] / self.size if self.size else 1 / self.own.sum()
        amounts = cells.amounts.copy()
        short = allowed * shares / np.where(cells.moments > 0, cells.moments, 1.0)[self.own]
        amounts[self.own] = np.clip(1 - short, 0, 1) if self.is_floor else allowed * shares
        return replace(self.problem, cells=replace(cells, amounts=amounts))

    def solutions(self, values: Sequence[float]) -> Iterator[Solution | None]:
        # Multipliers are nearly a parabola in 1 / cap, so that is where to extrapolate them.
        return _solutions(self.problem_at, values, lambda value: 1 / max(self.allowed(value), 1e-100))


def column_solutions(problem: Loaded, name: str, values: Sequence[float]) -> Iterator[Solution | None]:
    """With every row's value of a column set to each of `values`, in the unit that the job gives that column."""
    items = problem.items
    check_choice(
        "column for this model",
        name,
        [own for own in columns_of(items.models) if own in NUMBERS] + items.reading.job.weights,
    )
    field = items.reading.fields[name]

    def problem_at(value: float) -> Loaded:
        fields = items.reading.fields | {name: field._replace(column=None, default=value)}
        return load(items._replace(reading=replace(items.reading, fields=fields)), time.perf_counter())

    return _solutions(problem_at, values, lambda value: value)


def _solutions(
    problem_at: Callable[[float], Loaded], values: Sequence[float], position: Callable[[float], float]
) -> Iterator[Solution | None]:
    """None where the limits cannot be met."""
    known: dict[float, np.ndarray] = {}
    for value in values:
        problem = problem_at(value)
        known = {at: own for at, own in list(known.items())[-_REMEMBERED:] if len(own) == len(problem.cells.limit)}
        try:
            solution = solve_loaded(problem, _extrapolated(known, position(value)), with_rows=False)
        except InfeasibleError:
            yield None
            continue
        if solution.summary.gap > 1e-9:  # A polynomial would magnify the noise in rounded plans' multipliers.
            known = dict(list(known.items())[-1:])
        known[position(value)] = solution.optimum.multipliers
        yield solution


def _extrapolated(known: dict[float, np.ndarray], at: float) -> np.ndarray | None:
    """The polynomial through the last few points' multipliers, kept near the last of them."""
    if not known:
        return None
    last = next(reversed(known.values()))
    with np.errstate(all="ignore"):
        terms = (
            own * np.prod([(at - other) / (node - other) for other in known if other != node])
            for node, own in known.items()
        )
        return np.where(np.isfinite(guess := sum(terms)), np.clip(guess, last / 4, last * 4), last)


def tabulate(
    column: str, values: Sequence[float], solutions: Iterator[Solution | None], named: Sequence[Item]
) -> pl.DataFrame:
    rows = [
        {column: float(value)} | (_point(solution, named) if solution else {"status": "infeasible"})
        for value, solution in zip(values, solutions, strict=True)
    ]
    if all(row["status"] == "infeasible" for row in rows):
        raise InfeasibleError(f"The limits cannot be met at any {column} from {min(values):g} to {max(values):g}.")
    table = pl.DataFrame(rows, infer_schema_length=None)
    return table.select(own for own in table if own.null_count() < table.height)


def _point(solution: Solution, named: Sequence[Item]) -> dict[str, Any]:
    summary, cells = solution.summary, solution.problem.cells
    row: dict[str, Any] = {
        "status": summary.status,
        "cost": summary.cost,
        "fill_rate": summary.fill_rate,
        "gap": summary.gap,
    }
    used, multipliers = np.array([limit.used for limit in summary.limits]), solution.optimum.multipliers
    for position, limit in enumerate(cells.limits):
        own, caps = cells.limit == position, cells.stated
        row[f"used[{limit.name}]"] = float(used[own].sum())
        # For a grouped limit, what one more unit is worth when spread over the groups in proportion.
        row[f"multiplier[{limit.name}]"] = float(np.average(multipliers[own], weights=caps[own] + 1e-300))
    for item, policy in zip(named, solution.rows_of(named), strict=True):
        row |= {f"{name}[{item.name}]": policy[name] for name in _POLICY}
    return row
