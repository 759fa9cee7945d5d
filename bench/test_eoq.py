"""The closed-form model, in memory."""

import numpy as np
import polars as pl
import pytest

import invbatch
from invbatch.pipeline.night import loaded
from invbatch.spec.job import Job
from invbatch.spec.options import Options

from . import baselines
from .conftest import FIGURES, Measure
from .data import EOQ, LARGE, MEDIUM, binding, items

PRICES = {"space": 2.0, "unit_cost": 0.05, "pack_size": 0.03}  # Any three unrelated columns will do as weights.


def test_ten_million_rows(measure: Measure) -> None:
    frame = items(LARGE).select(EOQ)
    limits = binding(frame, {"space": 0.6})
    summary = measure("eoq 10M", lambda: invbatch.solve(frame, limits=limits).summary, rounds=15)
    FIGURES.update({"sweeps 1": summary.passes, "eoq 10M per row": FIGURES["eoq 10M"] / LARGE})
    assert summary.gap < 1e-9


def test_numpy(measure: Measure) -> None:
    frame = items(LARGE).select(EOQ)
    limits = binding(frame, {"space": 0.6})
    cost = measure("numpy", lambda: baselines.numpy_with_brentq(frame, limits[0].cap), rounds=5)
    assert cost == pytest.approx(invbatch.solve(frame, limits=limits).summary.cost, rel=1e-9)


def test_text_keys(measure: Measure) -> None:
    frame = items(LARGE).select(pl.col("code").alias("sku"), *EOQ[1:])
    limits = binding(frame, {"space": 0.6})
    assert measure("eoq 10M, text keys", lambda: invbatch.solve(frame, limits=limits).summary).gap < 1e-9


def test_one_million_rows(measure: Measure) -> None:
    frame = items(MEDIUM).select(EOQ)
    limits = binding(frame, {"space": 0.6})
    assert (
        measure("eoq 1M per row", lambda: invbatch.solve(frame, limits=limits).summary, rounds=40, per=MEDIUM).gap
        < 1e-9
    )


@pytest.mark.parametrize("side", ["sweep", "add up"])
def test_one_sweep(measure: Measure, side: str) -> None:
    frame = items(LARGE).select(EOQ)
    columns = [frame[name].to_numpy() for name in EOQ[1:]]
    with loaded(frame, Job(limits=binding(frame, {"space": 0.6})), Options()) as problem:
        if side == "sweep":
            point = measure(side, lambda: problem.catalogue.sweep(np.zeros(1)), rounds=60)
            assert point.cost == pytest.approx(np.sqrt(2 * columns[0] * columns[1] * columns[2]).sum())
        else:
            thread_pool = problem.items.thread_pool
            shares = list(zip(*(np.array_split(column, thread_pool.threads) for column in columns), strict=True))
            total = measure(side, lambda: sum(thread_pool.run(baselines.add_up, shares)), rounds=60)
            assert total == pytest.approx(sum(column.sum() for column in columns))


@pytest.mark.parametrize("side", ["eoq 100k", "cvxpy"])
def test_two_limits(measure: Measure, side: str) -> None:
    frame = items(100_000).select(*EOQ, "unit_cost")
    limits = binding(frame, {"space": 0.6, "unit_cost": 0.7})
    if side == "cvxpy":
        cost = measure(side, lambda: baselines.cvxpy_with_clarabel(frame, limits), rounds=3, warm=False)
        assert cost == pytest.approx(invbatch.solve(frame, limits=limits).summary.cost, rel=1e-6)
    else:
        summary = measure(side, lambda: invbatch.solve(frame, limits=limits).summary, rounds=60)
        assert all(limit.multiplier > 0 for limit in summary.limits)


@pytest.mark.parametrize("count", [1, 3])
def test_sweep_counts(count: int) -> None:
    prices = dict(list(PRICES.items())[:count])
    frame = items(MEDIUM).select(*EOQ[:-1], **{f"on_{name}": name for name in prices})
    # What the items would choose at these prices makes caps that all bind.
    charged = frame.with_columns(
        pl.col("holding_cost") + sum(2 * price * pl.col(f"on_{name}") for name, price in prices.items())
    )
    peak = invbatch.solve(charged).plan["peak_stock"]
    limits = [invbatch.Limit(name, "peak_stock", f"on_{name}", peak.dot(frame[f"on_{name}"])) for name in prices]
    summary = invbatch.solve(frame, limits=limits).summary
    with loaded(frame, Job(limits=limits), Options()) as problem:
        multipliers, sweeps = baselines.bisection(lambda at: problem.catalogue.sweep(at).usage, problem.caps.stated)
    FIGURES.update(
        {f"sweeps {count}": max(summary.passes, FIGURES.get(f"sweeps {count}", 0)), f"bisection {count}": sweeps}
    )
    assert multipliers.min() > 0
    assert multipliers == pytest.approx([limit.multiplier for limit in summary.limits], rel=1e-5)


def test_warm_start() -> None:
    frame = items(LARGE).select(EOQ)
    limits = binding(frame, {"space": 0.6})
    earlier = invbatch.solve(frame, limits=limits).summary
    drifted = frame.with_columns(pl.col("demand") * 1.01)
    summary = invbatch.solve(drifted, limits=limits, warm_start=earlier).summary
    FIGURES["sweeps warm"] = summary.passes
    assert summary.cost == pytest.approx(invbatch.solve(drifted, limits=limits).summary.cost, rel=1e-9)


def test_curve(measure: Measure) -> None:
    frame = items(LARGE).select(EOQ)
    limits = binding(frame, {"space": 0.6})
    last = measure("curve", lambda: invbatch.curve(frame, limits=limits, limit="space"), rounds=5).row(-1, named=True)
    alone = invbatch.solve(frame, limits=[invbatch.Limit("space", "peak_stock", "space", last["cap"])])
    assert last["cost"] == pytest.approx(alone.summary.cost, rel=1e-9)
