"""Chains of small sites, each job built around a known plan."""

import time

import numpy as np
import polars as pl
import pytest

import invbatch
from tests import outside
from tests.chains import chain

from .conftest import FIGURES, Measure

JOBS = 500


def _timed(items: pl.DataFrame, job: dict) -> tuple[invbatch.Summary, float]:
    started = time.perf_counter()
    return invbatch.solve(items, **job).summary, time.perf_counter() - started


def test_seeded_chains() -> None:
    gaps = []
    slowness = []
    for items, job, known_cost, budget in map(chain, range(JOBS)):
        for _ in range(2):  # The first run may compile.
            summary, seconds = _timed(items, job)
            _, plain = _timed(items, job | {"limits": [budget]})
            if seconds < 0.3 * (10 * plain + 1) and plain < 1:
                break
        assert summary.lower_bound <= known_cost * (1 + 1e-12)  # The two sums round differently.
        gaps.append(summary.gap)
        slowness.append(seconds / (10 * plain + 1))
    FIGURES.update({"worst gap": max(gaps), "usual gap": np.quantile(gaps, 0.95), "slowest chain": max(slowness)})


@pytest.mark.parametrize("sites", [2000, 20_000])
def test_sites_of_ten(measure: Measure, sites: int) -> None:
    items, job, *_ = chain(1, "eoq", sites, 10, ["space", "orders"], shared=False)
    assert measure(f"{sites} sites of 10", lambda: invbatch.solve(items, **job).summary, rounds=5).gap < 1e-3


@pytest.mark.parametrize("side", ["100 sites", "highs"])
def test_highs(measure: Measure, side: str) -> None:
    items, job, *_ = chain(1, "eoq", 100, 10, ["space", "orders"], shared=False, packs=(1, 6, 10, 12, 24, 48))
    if side == "highs":
        rows = items.with_columns(model=pl.lit("eoq")).to_dicts()
        solve = outside.by_highs, (rows, job["limits"], outside.pack_menus(rows, widest=2), 1e-4, 120)
        cost, _ = measure(side, lambda: solve[0](*solve[1]), rounds=1, warm=False)
        FIGURES["cost over highs"] = invbatch.solve(items, **job).summary.cost / cost - 1
    else:
        assert measure(side, lambda: invbatch.solve(items, **job).summary, rounds=15).gap < 1e-4
