"""The optimum beside the heuristics, and the plans near it."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
import polars as pl

from ..inputs.items.lookup import row_names
from ..inputs.items.partitions import consecutive
from ..planning.policies import Figures
from ..planning.problem import PlanningProblem
from ..planning.solving import solve
from ..spec.errors import InputError
from . import heuristics
from .trials import Trial, Trials

_MOST_LISTED = 10


def compare(problem: PlanningProblem, sku: str | None, step: float | None) -> pl.DataFrame:
    """Return a row for the optimum and for each heuristic. The trade-off search steps the item `sku`."""
    started = time.perf_counter()
    summary = solve(problem, figures=Figures.NONE).summary
    seconds = time.perf_counter() - started
    optimum = Trial(summary.cost, np.array([limit.used for limit in summary.limits]))
    trials = Trials(problem, sku)
    methods: dict[str, Callable[[], Trial | None]] = {
        "trade-off search": lambda: heuristics.trade_off(trials, step),
        "scaling": lambda: heuristics.scaling(trials),
        "common cycle": lambda: heuristics.common_cycle(trials),
    }
    rows = [
        {
            "method": "optimum",
            **_figures(problem, optimum, summary.cost),
            "seconds": seconds,
            "note": None,
        }
    ]
    for name, method in methods.items():
        started = time.perf_counter()
        trial = None
        note = "found no plan within the limits"
        try:
            trial = method()
        except heuristics.NotApplicable as reason:
            note = str(reason)
        if trial:
            note = "staggers deliveries, so peaks do not coincide" if name == "common cycle" else ""
        figures = _figures(problem, trial, summary.cost) if trial else {}
        rows.append({"method": name, **figures, "seconds": time.perf_counter() - started, "note": note or None})
    return pl.DataFrame(rows, infer_schema_length=None)


def alternatives(problem: PlanningProblem, sku: str, step: float, within: float) -> pl.DataFrame:
    """Return the trade-off search's plans that cost at most `within` more than its best, as a share."""
    best = solve(problem, figures=Figures.NONE).summary.cost
    trials = Trials(problem, sku)
    found = sorted(
        {trial.quantity: trial for trial in heuristics.trade_offs(trials, step)}.values(),
        key=lambda trial: trial.quantity or 0,
    )
    if not found:
        raise InputError("There are no alternatives: no limit binds, or no plan at these steps meets them all.")
    least = min(trial.cost for trial in found)
    near = [trial for trial in found if trial.cost <= least * (1 + within)]
    return pl.DataFrame([_quantities(trials, trial) | _figures(problem, trial, best) for trial in near])


def _quantities(trials: Trials, trial: Trial) -> dict[str, Any]:
    """Every item's quantity if they are few, and otherwise the one item's and the factor for the rest."""
    items = trials.problem.items
    if items.table.rows > _MOST_LISTED:
        return {"order_quantity": trial.quantity, "others_scaled_by": trial.scale}
    column = np.full(items.table.rows, np.nan)
    for block, quantities in zip(trials.blocks[0], trials.quantities(trial.scale, trial.quantity)[0], strict=True):
        column[slice(None) if block.positions is None else block.positions] = quantities
    names = row_names(consecutive(items.table, items.table.rows)[0], list(items.reading.keys.values()))
    return {f"order_quantity[{name}]": float(lot) for name, lot in zip(names, column, strict=True) if not np.isnan(lot)}


def _figures(problem: PlanningProblem, trial: Trial, best: float) -> dict[str, Any]:
    used = np.bincount(problem.caps.limit, trial.used, len(problem.caps.limits))
    by_limit = {f"used[{limit.name}]": float(amount) for limit, amount in zip(problem.caps.limits, used, strict=True)}
    return {"cost": trial.cost, "above_optimum": trial.cost / best - 1 if best else 0.0, **by_limit}
