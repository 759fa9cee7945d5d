"""The classic ways to fit a plan to its limits (Soltan): trade-off search, scaling, and a common cycle."""

import math
from collections.abc import Iterator

import numpy as np

from ..engine.arrays import Column, anywhere, filled
from ..models import MODELS
from ..spec.errors import InputError
from ..spec.wording import listed
from .trials import Trial, Trials

_DEFAULT_STEPS = 40
_MOST_STEPS = 5000


class NotApplicable(Exception):
    """The method is not defined for this job, and says why."""


def _violated(trials: Trials, free: Trial) -> list[int]:
    return [limit for limit in range(len(trials.problem.caps.limits)) if trials.excess(free, limit) > 1e-12]


def _cheapest(trials: Trials, found: list[Trial | None]) -> Trial | None:
    return min((trial for trial in found if trial and trials.fits(trial)), key=lambda trial: trial.cost, default=None)


def scaling(trials: Trials) -> Trial | None:
    """Return the best plan that keeps the limits with every free quantity times one factor."""
    free = trials.run(1.0)
    return _cheapest(trials, [free, *(trials.filling(limit, trials.run, 1.0) for limit in _violated(trials, free))])


def trade_off(trials: Trials, step: float | None) -> Trial | None:
    """Return the cheapest plan of the trade-off search that keeps the limits, or None."""
    return _cheapest(trials, [trials.run(1.0), *trade_offs(trials, step)])


def trade_offs(trials: Trials, step: float | None) -> Iterator[Trial]:
    """Give the plans that step one item's quantity and scale the others to use a limit fully, for each limit."""
    free = trials.run(1.0)
    for limit in _violated(trials, free):
        scale = 1.0
        for quantity in _steps(trials, limit, free, step):
            trial = trials.filling(limit, lambda factor, quantity=quantity: trials.run(factor, quantity), scale)  # type: ignore[misc]
            if trial and trials.fits(trial):
                scale = trial.scale if 1e-6 < trial.scale < 1e6 else 1.0
                yield trial


def _steps(trials: Trials, limit: int, free: Trial, step: float | None) -> np.ndarray:
    """From what the limit leaves for the item when all the others are free, to its own free quantity."""
    ideal = trials.free_quantity
    grows = trials.problem.caps.limits[limit].measure == "orders"
    alone = trials.filling(limit, lambda quantity: trials.run(1.0, quantity), ideal)
    start = alone.quantity if alone and alone.quantity else 3 * ideal if grows else 0.0
    if alone is None and not grows:
        # The others alone pass the cap, so the paper's start is negative. It still sets where the steps fall.
        slope = (trials.excess(free, limit) - trials.excess(trials.run(1.0, ideal / 2), limit)) / (ideal / 2)
        start = ideal - trials.excess(free, limit) / slope if slope > 0 else 0.0
    span = abs(ideal - max(start, 0.0))
    step = step or span / _DEFAULT_STEPS or ideal
    if span / step > _MOST_STEPS:
        raise InputError(
            f"A step of {step:g} makes over {_MOST_STEPS:,} trials. Use at least {span / _MOST_STEPS:.3g}."
        )
    if grows:
        return start - step * np.arange(math.floor(span / step) + 1)
    first = start if start > 0 else start % step or step
    return np.arange(first, ideal * (1 + 1e-12), step) if first <= ideal else np.array([ideal])


def common_cycle(trials: Trials) -> Trial | None:
    """Return the best plan with one cycle for all, and deliveries staggered to flatten a limit's peak."""
    blocks = [block for part in trials.blocks for block in part]
    limits = trials.problem.caps.limits
    if not all(MODELS[block.model].has_plain_sawtooth for block in blocks):
        raise NotApplicable(f"for {listed(name for name, model in MODELS.items() if model.has_plain_sawtooth)} only")
    for inputs in (block.inputs for block in blocks):
        if anywhere((inputs["min_quantity"] > 0) | (inputs["max_quantity"] < math.inf) | (inputs["build_share"] < 1)):
            raise NotApplicable("not with packs, bounds or production")
    if any(block.tiers for block in blocks):
        raise NotApplicable("not with price breaks")
    if any(limit.by or limit.exponent not in (None, 1) for limit in limits):
        raise NotApplicable("not with grouped or non-linear limits")

    def joined(columns: list[Column]) -> np.ndarray:
        return np.concatenate([filled(column, block.count) for column, block in zip(columns, blocks, strict=True)])

    sells = joined([block.inputs["demand"] for block in blocks]) > 0
    names = ("demand", "order_cost", "holding_cost")
    demand, order_cost, holding = (joined([block.inputs[name] for block in blocks])[sells] for name in names)
    weights = [joined([block.charges[limit].weight for block in blocks])[sells] for limit in range(len(limits))]
    weighted = [(limit.measure, weight) for limit, weight in zip(limits, weights, strict=True)]
    ordering = order_cost.sum()
    carrying = (holding * demand).sum() / 2
    counts = np.array([limit.measure == "orders" for limit in limits], bool)
    staggers = [weight * demand for measure, weight in weighted if measure == "peak_stock" and weight.any()]
    found: list[Trial | None] = []
    for stagger in staggers or [demand]:
        rates = np.array([_use_per_cycle(measure, weight, demand, stagger) for measure, weight in weighted])
        with np.errstate(all="ignore"):
            shortest = (rates / trials.caps)[counts].max(initial=0)
            longest = (trials.caps / rates)[~counts & (rates > 0)].min(initial=np.inf)
        cycle = min(max(math.sqrt(ordering / carrying), shortest), longest)
        found.append(Trial(ordering / cycle + carrying * cycle, np.where(counts, rates / cycle, rates * cycle)))
    return _cheapest(trials, found)


def _use_per_cycle(measure: str, weight: np.ndarray, demand: np.ndarray, stagger: np.ndarray) -> float:
    """A limit's usage at a cycle of 1."""
    lots = weight * demand
    if measure != "peak_stock":
        shares = {"order_quantity": 1.0, "average_stock": 0.5, "cycle_stock": 0.5}
        return float(weight.sum() if measure == "orders" else shares.get(measure, 0.0) * lots.sum())
    # Each delivery waits until its own room has been freed. Stock peaks just after one of them.
    times = np.cumsum(stagger) / stagger.sum()
    return float((np.cumsum(lots) - times * lots.sum() + (lots * times).sum()).max())
