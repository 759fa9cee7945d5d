"""Whole processes, from start to exit."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import polars as pl
import pytest

from .conftest import FIGURES, Measure
from .data import EOQ, LARGE, binding, items

COMMAND = str(Path(sys.executable).with_name("invbatch"))
# A child's peak memory starts from its parent's, so a small process stands between.
_WATCHER = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def run(*arguments: object, **environment: str) -> None:
    subprocess.run(list(map(str, arguments)), check=True, stdout=subprocess.DEVNULL, env=os.environ | environment)


def peak_memory(*arguments: object) -> int:
    return 1024 * int(subprocess.check_output([sys.executable, "-c", _WATCHER, *map(str, arguments)]))


def with_text_keys() -> pl.DataFrame:
    return items(LARGE).select(pl.col("code").alias("sku"), *EOQ[1:])


@pytest.fixture(scope="module")
def folder(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Path]:
    path = tmp_path_factory.mktemp("command")
    with_text_keys().write_parquet(path / "items.parquet", compression="snappy")
    with_text_keys().head(3).write_parquet(path / "three.parquet")
    yield path
    shutil.rmtree(path)


@pytest.fixture(scope="module")
def cap() -> float:
    return binding(items(LARGE).select(EOQ), {"space": 0.6})[0].cap


def test_whole_command(measure: Measure, folder: Path, cap: float) -> None:
    command = (COMMAND, "solve", folder / "items.parquet", "--space", cap, "-o", folder / "plan.parquet", "--quiet")
    measure("command", lambda: run(*command), rounds=7)
    FIGURES.update({"command per row": FIGURES["command"] / LARGE, "command memory": peak_memory(*command)})
    plan = pl.read_parquet(folder / "plan.parquet")
    FIGURES["column bytes"] = plan.estimated_size() + with_text_keys().estimated_size()
    assert plan["peak_stock"].dot(items(LARGE)["space"]) == pytest.approx(cap)


def test_bare_io(measure: Measure, folder: Path) -> None:
    script = Path(__file__).with_name("bare_io.py")
    measure("bare io", lambda: run(sys.executable, script, folder / "items.parquet", folder / "bare.parquet"), rounds=7)
    run(COMMAND, "solve", folder / "three.parquet", "-o", folder / "small.parquet")
    assert pl.scan_parquet(folder / "bare.parquet").collect_schema() == pl.read_parquet(folder / "small.parquet").schema


def test_bounded_memory(measure: Measure, folder: Path, cap: float) -> None:
    (folder / "large").mkdir()
    for copy in range(10):
        frame = with_text_keys().with_columns(pl.col("sku").str.replace("SKU", f"SK{copy}"))
        frame.write_parquet(folder / "large" / f"{copy}.parquet", compression="snappy")
    os.sync()
    outputs = ("-o", folder / "large.parquet", "--summary", folder / "large.json", "--quiet")
    command = (COMMAND, "solve", folder / "large", "--space", 10 * cap, "--memory", "2GB", *outputs)
    FIGURES["bounded memory"] = (
        measure("bounded per row", lambda: peak_memory(*command), 1, warm=False, per=10 * LARGE) / 1e9
    )
    run(
        COMMAND,
        "solve",
        folder / "items.parquet",
        "--space",
        cap,
        "-o",
        folder / "plan.parquet",
        "--summary",
        folder / "one.json",
    )
    large, one = (json.loads((folder / name).read_text())["cost"] for name in ("large.json", "one.json"))
    assert large == pytest.approx(10 * one, rel=1e-9)


@pytest.mark.parametrize("start", ["help", "warm", "cold"])
def test_start_up(measure: Measure, folder: Path, start: str) -> None:
    solve = (COMMAND, "solve", folder / "three.parquet", "--space", 20, "-o", folder / f"{start}.parquet")

    def cold() -> None:
        with tempfile.TemporaryDirectory() as cache:
            run(*solve, INVBATCH_CACHE_DIR=cache)

    work = {"help": lambda: run(COMMAND, "--help"), "warm": lambda: run(*solve), "cold": cold}[start]
    measure(start, work, rounds=2 if start == "cold" else 9, warm=start != "cold")
    assert start == "help" or pl.read_parquet(folder / f"{start}.parquet").height == 3
