"""An unattended run gives the right plan or a clear message, and never damages yesterday's plan."""

import os
import random
import resource
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import polars as pl
import pytest

import invbatch
from invbatch.study.example import catalogue

from .conftest import ROOT, THREE, finish, spawn

JOB = ("--set", "holding_rate=0.25", "--budget", "5e8", "--quiet")
YESTERDAY = b"yesterday's plan"


@pytest.fixture(scope="module")
def large(tmp_path_factory):
    """The items, the plan that they give, and how long that takes."""
    folder = tmp_path_factory.mktemp("large")
    catalogue(600_000).write_parquet(folder / "items.parquet", row_group_size=250_000)
    for _ in range(2):
        started = time.monotonic()
        assert finish(spawn("solve", folder / "items.parquet", *JOB, "-o", folder / "plan.parquet")).code == 0
    return folder / "items.parquet", (folder / "plan.parquet").read_bytes(), time.monotonic() - started


@pytest.fixture
def plan(tmp_path):
    (tmp_path / "plan.parquet").write_bytes(YESTERDAY)
    return tmp_path / "plan.parquet"


def wait_until_started(process, plan):
    while process.poll() is None and len(os.listdir(plan.parent)) < 2:
        time.sleep(0.002)


def test_a_kill_at_any_moment_leaves_the_old_plan_or_the_new(large, plan):
    items, expected, seconds = large
    moments = random.Random(0)
    for _ in range(8):
        process = spawn("solve", items, *JOB, "-o", plan)
        time.sleep(moments.uniform(0.3, 1.05) * seconds)
        process.kill()
        process.communicate()
        assert plan.read_bytes() in (YESTERDAY, expected)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interruption_cleans_up(large, plan, number):
    restore = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731
    process = spawn("solve", large[0], *JOB, "-o", plan, preexec_fn=restore)
    wait_until_started(process, plan)
    process.send_signal(number)
    done = finish(process)
    assert done.code == 1
    assert "Interrupted" in done.err
    assert (os.listdir(plan.parent), plan.read_bytes()) == (["plan.parquet"], YESTERDAY)


@pytest.mark.parametrize("name", ["plan.parquet", "plan.csv"])
def test_a_full_disk(large, plan, name):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (2_000_000, 2_000_000))

    done = finish(
        spawn(
            "solve", large[0], *JOB, "-o", plan.with_name(name), "--summary", plan.with_name("s.json"), preexec_fn=limit
        )
    )
    assert done.code == 1
    assert name in done.err
    assert len(done.err.splitlines()) == 1
    assert (os.listdir(plan.parent), plan.read_bytes()) == (["plan.parquet"], YESTERDAY)


def test_two_runs_writing_one_path(large, plan):
    runs = [spawn("solve", large[0], *JOB, "-o", plan, "--threads", threads) for threads in (1, 3)]
    assert [finish(process).code for process in runs] == [0, 0]
    assert os.listdir(plan.parent) == ["plan.parquet"]
    assert plan.read_bytes() == large[1]


@pytest.mark.parametrize("threads", [1, 2, 5])
def test_the_plan_is_byte_identical_on_any_thread_count(large, plan, threads):
    assert finish(spawn("solve", large[0], *JOB, "-o", plan, "--threads", threads)).code == 0
    assert (plan.read_bytes() == large[1]) is True


@pytest.mark.parametrize(
    ("flags", "code", "words"),
    [
        ("-o three.csv", 2, "would overwrite"),
        ("-o link.csv", 2, "would overwrite"),
        ("-o plan.parquet --summary plan.parquet", 2, "two outputs"),
        ("-o plan.parquet --summary three.csv", 2, "would overwrite"),
        ("-o absent/plan.csv --budget 0", 2, "cannot write there"),  # Found before the limit is.
        ("-o three.csv/plan.csv", 2, "three.csv"),
        ("-o plan.parquet --summary absent/out.json", 2, "cannot write there"),
        ("-o plan.txt", 2, "extension"),
        ("-o plan.parquet --budget 0", 3, "'budget' cannot be met"),
        ("-o plan.parquet --budget nan", 2, "finite"),
        ("-o plan.parquet --set order_cost", 2, "COLUMN=VALUE"),
        ("-o plan.parquet --set ordr_cost=1", 2, "Did you mean 'order_cost'"),
        ("-o plan.parquet --config absent.toml", 2, "absent.toml"),
    ],
)
def test_a_failed_run_says_one_line_and_changes_nothing(cli, three, plan, flags, code, words):
    Path("link.csv").symlink_to("three.csv")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    done = cli(f"solve three.csv {flags}")
    assert done.code == code
    assert words in done.err
    assert len(done.err.splitlines()) == 1
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('modle = "eoq"', "Did you mean 'model'"),
        ("model = eoq", "line 1"),
        ("defaults = 3", "must be a table"),
        ("keys = 3", "list of column names"),
        ('[defaults]\norder_cost = "five"', "finite number"),
        ("[limit]\ncap = 1", "double brackets"),
        ('[[limit]]\nname = "a"\nmeasure = "orders"', "takes a cap"),
        ('[[limit]]\nname = "a"\nmeasure = "orders"\ncap = true', "finite number"),
        ('[[limit]]\nname = "a"\nmeasure = "orders"\ncap = 1\nmodel = "qr"', "Move it above"),
    ],
)
def test_a_bad_job_file(cli, three, text, words):
    Path("job.toml").write_text(text)
    done = cli("solve three.csv --config job.toml -o plan.csv")
    assert done.code == 2
    assert words in done.err
    assert "job.toml" in done.err
    assert len(done.err.splitlines()) == 1


def test_flags_override_the_job_file(cli, three):
    Path("job.toml").write_text(
        '\ufeffmodel = "qr"\n[[limit]]\nname = "budget"\nmeasure = "peak_stock"\nweight = "unit_cost"\ncap = 1'
    )
    assert "4,891.29" in cli("solve three.csv --config job.toml --model eoq --budget 16000 -o plan.csv").out


def test_several_threads_at_once():
    def cost(cap):
        return invbatch.solve(THREE, limits=[invbatch.Limit("budget", "peak_stock", "unit_cost", cap)]).summary.cost

    caps = range(10_000, 26_000, 1000)
    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(cost, caps)) == list(map(cost, caps))


def test_after_a_fork(large):
    script = f"""
import multiprocessing, polars as pl, invbatch
frame = pl.read_parquet({str(large[0])!r})
def cost(items):
    result = invbatch.solve(frame if items is None else items, defaults={{"holding_rate": 0.25}})
    return result.summary.cost, result.plan.height
first = cost(None)
with multiprocessing.get_context("fork").Pool(2) as pool:
    assert pool.map_async(cost, [None, {str(large[0])!r}]).get(90) == [first, first]
"""
    assert subprocess.run([sys.executable, "-c", script], timeout=120).returncode == 0


def test_several_processes_on_a_cold_cache_with_a_read_only_install_and_no_home(three, tmp_path):
    install = tmp_path / "install"
    for package in (ROOT / "invbatch", ROOT / "kernels" / "invbatch_kernels"):
        shutil.copytree(package, install / package.name, ignore=shutil.ignore_patterns("__pycache__"))
    files = sorted(install.rglob("*"))
    for path in files:
        path.chmod(0o555)
    (tmp_path / "temporary").mkdir()
    environment = {"PYTHONPATH": str(install), "PYTHONDONTWRITEBYTECODE": "1", "TMPDIR": str(tmp_path / "temporary")}
    environment |= dict.fromkeys(("HOME", "XDG_CACHE_HOME", "INVBATCH_CACHE_DIR"), "/dev/null/absent")
    runs = [
        spawn("solve", three, "--budget", 16000, "-o", f"{run}.csv", environment=environment, cwd=tmp_path)
        for run in range(3)
    ]
    done = list(map(finish, runs))
    assert all("4,891.29" in run.out for run in done)
    assert any("compiling the eoq kernel" in run.err for run in done)
    assert sorted(install.rglob("*")) == files
    (cache,) = (tmp_path / "temporary").iterdir()
    assert cache.stat().st_mode & 0o077 == 0
    for entry in cache.iterdir():  # Damaged machine code is built again, not run.
        if b'"code": "QkPA' not in entry.read_bytes():  # How bitcode begins.
            entry.write_bytes(entry.read_bytes()[:-40])
    assert (
        "4,891.29"
        in finish(spawn("solve", three, "--budget", 16000, "-o", "0.csv", environment=environment, cwd=tmp_path)).out
    )
    assert pl.read_csv(tmp_path / "0.csv").equals(pl.read_csv(tmp_path / "1.csv"))
