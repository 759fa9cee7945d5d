"""What must work on every platform, through the command. `make platforms` runs it with only pytest and the extras."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from invbatch.system.spill import Spilled
from invbatch.system.threads import started_threads
from invbatch.system.workspace import workspace

ON_WINDOWS = sys.platform == "win32"
only_on_windows = pytest.mark.skipif(not ON_WINDOWS, reason="this is how Windows' files behave")
TUTORIAL = Path(__file__).resolve().parent.parent / "docs" / "tutorial"
THREE = pl.DataFrame({"sku": ["A", "B", "Łódź"], "demand": [1500, 1500, 2500], "unit_cost": [60, 30, 80]})
COSTS = "--set order_cost=60 --set holding_rate=0.18"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """Its name has a space and a letter that no one code page has together with the others."""
    (tmp_path / "Łódź café").mkdir()
    monkeypatch.chdir(tmp_path / "Łódź café")


def run(words, *more, **environment):
    command = [sys.executable, "-m", "invbatch", *words.split(), *map(str, more)]
    pipes = {"stdin": subprocess.DEVNULL, "capture_output": True}
    return subprocess.run(command, **pipes, encoding="utf-8", errors="replace", env=os.environ | environment)


def succeeded(words, *more):
    done = run(words, *more)
    assert done.returncode == 0, done.stderr
    return done


def test_a_budget_gives_the_same_plan_in_every_format():
    THREE.write_csv("items.csv")
    for name in ("plan.csv", "plan.parquet", "plan.xlsx"):
        succeeded(f"solve items.csv {COSTS} --budget 16000 -o {name} --summary summary.json")
    lots = np.sqrt(2 * THREE["demand"] * 60 / (0.18 * THREE["unit_cost"]))
    assert pl.read_csv("plan.csv")["order_quantity"].to_list() == pytest.approx(
        lots * 16000 / lots.dot(THREE["unit_cost"])
    )
    assert pl.read_parquet("plan.parquet")["sku"].equals(THREE["sku"])
    assert json.loads(Path("summary.json").read_text())["status"] == "optimal"


def test_the_tutorial_gives_its_orders_and_their_reasons():
    tables = [TUTORIAL / name for name in ("items.csv", "sales.csv", "open_orders.csv")]
    succeeded("init --as-of 2026-06-01", *tables)
    Path("job.toml").write_text(Path("job.toml").read_text("utf-8").replace('= "wait"', '= "lost"'), "utf-8")
    night = "--config job.toml --as-of 2026-06-01 --set order_cost=4 --fill-rate 0.98"
    succeeded(f"solve {night} -o plan.csv --orders orders.csv --report report.html --summary summary.json")
    assert pl.read_csv("orders.csv")["sku", "quantity"].rows() == [(20010, 144), (30010, 184)]
    assert "Order 184 from Roastery" in succeeded(f"explain 30010 {night} --previous summary.json").stdout
    assert "Order 184 from Roastery" in Path("report.html").read_text("utf-8")


def test_partitions_come_back_from_scratch_files():
    with started_threads(2) as threads:
        spilled = Spilled(range(8), threads).transform(lambda size: np.arange(30_000.0 * size))
        assert spilled.map(len) == [30_000 * size for size in range(8)]
        assert spilled.map(np.sum)[3] == np.arange(90_000.0).sum()


def test_sales_lines_come_back_from_a_scratch_file():
    with workspace(2, "500MB") as work:
        work.expect(10**10)
        stashed = [work.stash(np.arange(size) / 3) for size in (0, 5000, 70)]
        assert work.scratch.is_dir()
        assert [len(array[:]) for array in stashed] == [0, 5000, 70]
        assert stashed[1][3000:3002].tolist() == [1000, 3001 / 3]
    assert not work.scratch.exists()


def test_a_job_runs_in_bounded_memory():
    rows = 1_200_000
    pl.select(sku=pl.int_range(rows), demand=1500, unit_cost=60).write_parquet("items.parquet")
    succeeded(f"solve items.parquet {COSTS} --memory 500MB -o plan.parquet")
    assert pl.read_parquet("plan.parquet")["order_quantity"].sum() == pytest.approx(
        rows * (2 * 1500 * 60 / 10.8) ** 0.5
    )


def test_a_glob_is_one_argument_and_matches_as_the_system_does():
    Path("parts").mkdir()
    for name, row in zip(("a.parquet", "b.parquet", "C.PARQUET"), THREE.iter_slices(1), strict=True):
        row.write_parquet(Path("parts", name))
    succeeded(f"solve {COSTS} -o plan.csv", Path("parts", "*.parquet"))
    assert pl.read_csv("plan.csv").height == (3 if ON_WINDOWS else 2)


@pytest.mark.parametrize("environment", [{}, {"PYTHONIOENCODING": "cp1252"}])
def test_any_letter_can_go_into_a_pipe(environment):
    THREE.with_columns(pl.col("demand") * pl.Series([1, 1, -1])).write_csv("items.csv")
    done = run(f"check items.csv {COSTS}", **environment)
    assert done.returncode == 2, done.stderr
    assert ("must not be negative" if environment else "Łódź") in done.stdout


@pytest.mark.parametrize("named", [("table",), ("table", "data"), ("table", "data", "*.parquet")])
def test_an_iceberg_table_is_refused(named):
    for name in ("data", "metadata"):
        Path("table", name).mkdir(parents=True)
    THREE.write_parquet(Path("table", "data", "part.parquet"))
    Path("table", "metadata", "v1.metadata.json").write_text("{}")
    done = run(f"solve {COSTS} -o plan.csv", Path(*named).absolute())
    assert (done.returncode, "Iceberg" in done.stderr) == (2, True), done.stderr


@pytest.mark.skipif(sys.platform not in ("darwin", "win32"), reason="names that differ in case are two files here")
def test_two_outputs_cannot_differ_only_in_case():
    THREE.with_columns(on_hand=0).write_csv("items.csv")
    assert run(f"solve items.csv {COSTS} -o Plan.csv --orders plan.csv").returncode == 2


@only_on_windows
def test_nothing_changes_while_the_plan_is_open():
    THREE.write_csv("items.csv")
    night = f"solve items.csv {COSTS} -o plan.csv --summary summary.json"
    succeeded(night)
    before = {path: path.read_bytes() for path in Path().iterdir()}
    with open("plan.csv"):
        done = run(night, "--budget", 9000)
    assert (done.returncode, "Close it" in done.stderr) == (1, True), done.stderr
    assert {path: path.read_bytes() for path in Path().iterdir()} == before
