"""This checkout against earlier releases, which are taken from git and run on the same files."""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import invbatch
from invbatch import Limit
from invbatch.study import example
from invbatch_kernels import translations

from .conftest import FIGURES, Measure
from .data import EOQ, LARGE, binding, items
from .test_command import run
from .test_night import rsq_job

ROOT = Path(__file__).resolve().parent.parent
FIRST, LATEST = "93c4199", "2c663d1"
_SOLVE = """
import json, statistics, sys, time, invbatch, polars as pl
items, limits, model, rounds = json.loads(sys.argv[1])
frame, limits = pl.read_parquet(items).rechunk(), [invbatch.Limit(**limit) for limit in limits]
seconds = []
for _ in range(1 + rounds):
    started = time.perf_counter()
    cost = invbatch.solve(frame, model=model, limits=limits).summary.cost
    seconds.append(time.perf_counter() - started)
print(json.dumps([statistics.median(seconds[1:]), cost]))
"""
_TURNS = 3  # The two sides take turns, since the host's speed changes from one minute to the next.

Release = Callable[[str | None], dict[str, str]]


@pytest.fixture(scope="module")
def release(tmp_path_factory: pytest.TempPathFactory) -> Release:
    """Give the environment in which Python imports a commit's code, or with None this checkout's."""

    @cache
    def environment(commit: str | None) -> dict[str, str]:
        folder = ROOT
        if commit:
            done = subprocess.run(["git", "archive", commit, "invbatch", "kernels"], cwd=ROOT, capture_output=True)
            if done.returncode:
                pytest.skip(f"this copy has no commit {commit}")
            folder = tmp_path_factory.mktemp(commit)
            with tarfile.open(fileobj=io.BytesIO(done.stdout)) as archive:
                archive.extractall(folder, filter="data")
            run(sys.executable, "-m", "compileall", "-q", folder)
        return {"PYTHONPATH": os.pathsep.join(map(str, (folder, folder / "kernels"))), "PYTHONSAFEPATH": "1"}

    return environment


@pytest.fixture(scope="module")
def demo(tmp_path_factory: pytest.TempPathFactory) -> Path:
    folder = tmp_path_factory.mktemp("demo")
    example.write_example(folder, 10_000)
    return folder


@pytest.mark.parametrize("commit", [None, LATEST])
@pytest.mark.parametrize("start", ["warm", "cold"])
def test_demo(measure: Measure, release: Release, demo: Path, start: str, commit: str | None) -> None:
    tables = (demo / "items.parquet", "--sales", demo / "sales.csv", "--open-orders", demo / "open_orders.csv")
    job = ("--config", demo / "service.toml", "--as-of", example.MORNING, "--quiet")
    command = (sys.executable, "-m", "invbatch", "solve", *tables, *job, "-o", demo / "plan.csv")
    lacking = [recipe for recipe in translations.USUAL if not translations.path_of(recipe).exists()]
    assert not lacking, "A kernel was edited since the package was installed. Install it again."

    def warm() -> None:
        run(*command, **release(commit))

    def cold() -> None:
        with tempfile.TemporaryDirectory() as folder:
            run(*command, **release(commit), INVBATCH_CACHE_DIR=folder)

    is_warm = start == "warm"
    measure(f"{start} demo at {commit or 'head'}", warm if is_warm else cold, rounds=5 if is_warm else 2, warm=is_warm)
    assert pl.read_csv(demo / "plan.csv").height == 10_000


@pytest.mark.parametrize(
    ("name", "model", "earlier", "rounds"),
    [("one floor", "rsq", FIRST, 1), ("site floors", "rsq", FIRST, 1), ("eoq", "eoq", LATEST, 15)],
)
def test_in_memory(release: Release, tmp_path: Path, name: str, model: str, earlier: str, rounds: int) -> None:
    if model == "rsq":
        frame, limits = rsq_job(name)
    else:
        frame = items(LARGE).select(EOQ)
        limits = binding(frame, {"space": 0.6})
    frame.write_parquet(tmp_path / "items.parquet")
    fields = ("name", "measure", "weight", "cap", "floor", "by")
    stated = [{field: getattr(limit, field) for field in fields} for limit in limits]
    command = [sys.executable, "-c", _SOLVE, json.dumps([str(tmp_path / "items.parquet"), stated, model, rounds])]
    turns = [
        [json.loads(subprocess.check_output(command, env=os.environ | release(commit))) for commit in (None, earlier)]
        for _ in range(_TURNS)
    ]
    seconds, costs = np.median(turns, axis=0).T
    FIGURES.update({f"{name} at head": seconds[0], f"{name} at {earlier}": seconds[1]})
    assert costs[0] == pytest.approx(costs[1], rel=1e-4)


@pytest.mark.parametrize("shortages", ["wait", "lost"])
@pytest.mark.parametrize("name", ["one floor", "site floors"])
def test_second_night(name: str, shortages: str) -> None:
    """Each row's demand drifts by 1%, up or down."""
    frame, limits = rsq_job(name)

    def solve(rows: pl.DataFrame, limits: list[Limit], previous: invbatch.Summary | None = None) -> invbatch.Summary:
        return invbatch.solve(rows, model="rsq", limits=limits, shortages=shortages, previous=previous).summary

    first = solve(frame, limits)
    drift = np.random.default_rng(9).choice([0.99, 1.01], frame.height)
    frame = frame.with_columns(pl.col("demand") * drift, pl.col("demand_sd") * drift)
    cold, warm = zip(*((solve(frame, limits), solve(frame, limits, first)) for _ in range(3)), strict=True)
    for label, summaries in (("cold", cold), ("warm", warm)):
        FIGURES[f"{label} search, {name}, {shortages}"] = float(np.median([one.seconds["solve"] for one in summaries]))
    assert warm[0].cost == pytest.approx(cold[0].cost, rel=max(warm[0].gap, cold[0].gap))
