"""The other models, on a million rows with one binding limit."""

from typing import Any

import numpy as np
import polars as pl
import pytest

import invbatch

from . import baselines
from .conftest import Measure
from .data import EOQ, MEDIUM, binding, items

UNCERTAIN = (*EOQ, "demand_sd", "lead_time", "shortage_cost")


def _frame(label: str, rows: int = MEDIUM) -> tuple[pl.DataFrame, dict[str, Any]]:
    frame = items(rows)
    random = np.random.default_rng(2)
    if label == "periodic":
        extra = {"order_cost_exponent": random.uniform(0, 0.9, rows), "safety_time": random.uniform(0, 0.05, rows)}
        return frame.select(EOQ).with_columns(**extra), {"model": "periodic"}
    if label == "qr free":
        extra = {"lost_sale_cost": 1.5 * frame["shortage_cost"].to_numpy(), "impatience": random.lognormal(-1, 1, rows)}
        return frame.select(*UNCERTAIN, "unit_cost").with_columns(**extra), {"model": "qr", "distribution": "free"}
    if label.startswith("qr"):
        return frame.select(UNCERTAIN), {"model": "qr"}
    frame = frame.select(*UNCERTAIN[:-1], backorder_cost=10 * pl.col("holding_cost"))
    if label == "rsq auto":
        return frame, {"model": "rsq"}
    # Poisson demand is for slow movers: a median of 16 a year.
    return frame.drop("demand_sd").with_columns(pl.col("demand") / 25), {
        "model": "rsq",
        "distribution": "poisson",
        "defaults": {"review_period": 0},
    }


@pytest.mark.parametrize(
    "label", ["qr normal", "qr one thread", "qr free", "periodic", "rsq poisson", "rsq one thread", "rsq auto"]
)
def test_model(measure: Measure, label: str) -> None:
    frame, job = _frame(label)
    job |= {"limits": binding(frame, {"space": 0.6}, **job), "threads": 1 if "one thread" in label else 2}
    rounds = 1 if "rsq" in label else 9
    invbatch.solve(frame.head(100), **job | {"limits": []})  # Loads the kernels.
    summary = measure(
        f"{label} per row", lambda: invbatch.solve(frame, **job).summary, rounds, warm=rounds > 1, per=MEDIUM
    )
    assert summary.gap < 1e-6
    assert summary.limits[0].multiplier > 0


def test_stockpyl_normal(measure: Measure) -> None:
    rq = pytest.importorskip("stockpyl.rq")
    frame, job = _frame("qr normal")
    # Where the safety factor rests on its floor, the textbook iteration solves a different problem.
    plan = invbatch.solve(frame.head(400), detail=True, **job).plan
    frame, plan = (table.head(400).filter(plan["safety_factor"] > 0) for table in (frame, plan))
    rows = frame.select("holding_cost", "shortage_cost", "order_cost", "demand", "demand_sd", "lead_time").rows()
    found = measure(
        "stockpyl normal per row", lambda: [rq.r_q_eil_approximation(*row) for row in rows], rounds=3, per=len(rows)
    )
    assert [cost for _, _, cost in found] == pytest.approx(plan["cost"].to_list(), rel=1e-6)


def test_stockpyl_poisson(measure: Measure) -> None:
    rq = pytest.importorskip("stockpyl.rq")
    frame, job = _frame("rsq poisson")
    plan = invbatch.solve(frame.head(60), **job).plan
    rows = frame.head(60).select("holding_cost", "backorder_cost", "order_cost", "demand", "lead_time").rows()
    found = measure(
        "stockpyl poisson per row", lambda: [rq.r_q_poisson_exact(*row) for row in rows], 1, warm=False, per=len(rows)
    )
    # stockpyl lets the reorder point fall below -1, which invbatch does not.
    pairs = [(cost, ours) for (level, _, cost), ours in zip(found, plan["cost"], strict=True) if level >= -1]
    assert len(pairs) > 20
    assert [cost for cost, _ in pairs] == pytest.approx([ours for _, ours in pairs], rel=1e-6)


@pytest.mark.parametrize("side", ["qr free 10k", "ipopt"])
def test_ipopt(measure: Measure, side: str) -> None:
    frame, job = _frame("qr free", 10_000)
    job["limits"] = binding(frame, {"space": 0.6, "unit_cost": 0.7}, **job)
    if side == "ipopt":
        cost = measure(side, lambda: baselines.ipopt(frame, job["limits"]), rounds=3, warm=False)
        assert cost * (1 - 1e-6) <= invbatch.solve(frame, **job).summary.cost <= cost * (1 + 1e-11)
    else:
        summary = measure(side, lambda: invbatch.solve(frame, **job).summary, rounds=60)
        assert all(limit.multiplier > 0 for limit in summary.limits)
