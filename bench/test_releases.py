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
from .test_command import run
from .test_night import rsq_job

ROOT = Path(__file__).resolve().parent.parent
FIRST, LATEST = "93c4199", "2c663d1"
_SOLVE = """
import json, sys, time, invbatch, polars as pl
frame, limits = pl.read_parquet(sys.argv[1]), [invbatch.Limit(**limit) for limit in json.loads(sys.argv[2])]
seconds = []
for _ in range(4):
    started = time.perf_counter()
    cost = invbatch.solve(frame, model="rsq", limits=limits).summary.cost
    seconds.append(time.perf_counter() - started)
print(json.dumps([sorted(seconds[1:])[1], cost]))
"""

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


@pytest.mark.parametrize("name", ["one floor", "site floors"])
def test_rsq(release: Release, tmp_path: Path, name: str) -> None:
    frame, limits = rsq_job(name)
    frame.write_parquet(tmp_path / "items.parquet")
    fields = ("name", "measure", "weight", "cap", "floor", "by")
    stated = json.dumps([{field: getattr(limit, field) for field in fields} for limit in limits])
    command = [sys.executable, "-c", _SOLVE, str(tmp_path / "items.parquet"), stated]
    costs = []
    for commit in (None, FIRST):
        seconds, cost = json.loads(subprocess.check_output(command, env=os.environ | release(commit)))
        FIGURES[f"{name} at {commit or 'head'}"] = seconds
        costs.append(cost)
    assert costs[0] == pytest.approx(costs[1], rel=1e-4)


@pytest.mark.parametrize("shortages", ["wait", "lost"])
@pytest.mark.parametrize("name", ["one floor", "site floors"])
def test_second_night(name: str, shortages: str) -> None:
    """Each row's demand drifts by 1%, up or down."""
    frame, limits = rsq_job(name)

    def solve(items: pl.DataFrame, limits: list[Limit], previous: invbatch.Summary | None = None) -> invbatch.Summary:
        return invbatch.solve(items, model="rsq", limits=limits, shortages=shortages, previous=previous).summary

    first = solve(frame, limits)
    drift = np.random.default_rng(9).choice([0.99, 1.01], frame.height)
    frame = frame.with_columns(pl.col("demand") * drift, pl.col("demand_sd") * drift)
    cold, warm = zip(*((solve(frame, limits), solve(frame, limits, first)) for _ in range(3)), strict=True)
    for label, summaries in (("cold", cold), ("warm", warm)):
        FIGURES[f"{label} search, {name}, {shortages}"] = float(np.median([one.seconds["solve"] for one in summaries]))
    assert warm[0].cost == pytest.approx(cold[0].cost, rel=max(warm[0].gap, cold[0].gap))
