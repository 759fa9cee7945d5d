"""ThreadPool, scratch files and a cluster give the same plan."""

import contextlib
import datetime
import io
import json
import os
import signal
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl
import psutil
import pytest
from distributed import Client, LocalCluster
from polars.testing import assert_frame_equal

import invbatch
from invbatch import InputError, Limit
from invbatch.engine.catalogue import Meter
from invbatch.inputs import keys
from invbatch.inputs.hashes import key_hashes
from invbatch.pipeline import reading
from invbatch.pipeline.job import Targets, run_job
from invbatch.pipeline.night import loaded
from invbatch.pipeline.reading import Inputs
from invbatch.spec.job import Job
from invbatch.spec.options import Options
from invbatch.study.example import catalogue
from invbatch.system import resources, spill
from invbatch.system.spill import Spilled
from invbatch.system.threads import ThreadPool
from invbatch.tables.table import Segment, Table

from .audit import audited
from .conftest import finish, spawn

ROWS = 600_000
JOB = {
    "defaults": {"holding_rate": 0.25},
    "units": {"lead_time": "day"},
    "on_invalid": "skip",
    "limits": [
        Limit("budget", "peak_stock", "unit_cost", 6.5e8),
        Limit("space", "peak_stock", "space", 5.2e6, by="site"),
    ],
}


@pytest.fixture(scope="module")
def items(tmp_path_factory):
    folder = tmp_path_factory.mktemp("items")
    frame = catalogue(ROWS)
    frame[ROWS - 5, "demand"] = -1
    frame.write_parquet(folder / "items.parquet")
    frame.write_csv(folder / "items.csv")
    return folder / "items.parquet"


@pytest.fixture(scope="module")
def expected(items):
    audited(pl.read_parquet(items), **JOB)
    result = invbatch.solve(items, **JOB)
    assert all(limit.multiplier > 0 for limit in result.summary.limits)
    return result


@pytest.fixture
def spilling(monkeypatch, tmp_path):
    """Makes any catalogue too large for memory, and checks that the scratch executor ran and left nothing."""
    loaded = []
    load = spill._load
    monkeypatch.setattr(reading, "_size_up", lambda *job: reading._Sizing(spills=True, threads=2))
    monkeypatch.setattr(spill, "_load", lambda partition: loaded.append(1) or load(partition))
    (tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "scratch"))
    yield
    assert loaded
    assert os.listdir(tmp_path / "scratch") == []


@pytest.mark.parametrize("suffix", [".parquet", ".csv"])
def test_bounded_memory_gives_the_same_plan(items, expected, spilling, tmp_path, suffix):
    result = invbatch.solve(items.with_suffix(suffix), output=tmp_path / "plan.parquet", **JOB)
    assert result.summary.cost == expected.summary.cost
    assert_frame_equal(result.plan.drop("reason"), expected.plan.drop("reason"), check_exact=True)


def test_bounded_memory_finds_repeats_and_cleans_up(items, spilling, tmp_path):
    pl.concat([pl.read_parquet(items), catalogue(ROWS).head(1)]).write_csv(tmp_path / "items.csv")
    with pytest.raises(InputError, match=f"row 2, row {ROWS + 2}"):
        invbatch.solve(tmp_path / "items.csv", **JOB)


def test_peak_memory_stays_under_the_figure(tmp_path):
    frame = catalogue(1_000_000).drop("sku", "site")
    for copy in range(6):
        frame.with_columns(sku=pl.int_range(pl.len()).cast(pl.String) + f"-{copy}").write_parquet(
            tmp_path / f"{copy}.parquet"
        )
    flags = ("--set", "holding_rate=0.25", "--budget", 6e9, "--memory", "600MB", "-o", tmp_path.with_suffix(".parquet"))
    process = spawn("solve", tmp_path, *flags)
    peak = 0
    watched = psutil.Process(process.pid)
    while process.poll() is None:
        peak = max(peak, watched.memory_info().rss)
        time.sleep(0.005)
    assert "6,000,000 ok" in finish(process).out
    assert peak < 600e6


def test_a_container_limit_counts_as_the_memory_available(tmp_path, monkeypatch):
    (tmp_path / "memory.max").write_text("123456789\n")
    monkeypatch.setattr(resources, "_CGROUPS", tmp_path)
    assert resources.available_memory() == 123456789


@pytest.fixture(scope="module")
def client():
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        yield client


def test_a_cluster_survives_a_killed_worker(items, expected, client, tmp_path, monkeypatch):
    tick = Meter.tick
    killed = []

    def tick_and_kill(meter):
        tick(meter)
        assert not (tmp_path / "plan.parquet").exists()
        if meter.passes == 2:
            busiest = max(held := client.has_what(), key=lambda worker: len(held[worker]))
            killed.append(client.run(os.getpid)[busiest])
            os.kill(killed[0], signal.SIGKILL)

    monkeypatch.setattr(Meter, "tick", tick_and_kill)
    result = invbatch.solve(items, client=client, output=tmp_path / "plan.parquet", **JOB)
    assert len(killed) == 1
    assert_frame_equal(result.plan, expected.plan, check_exact=True)
    assert sorted(os.listdir(tmp_path / "plan.parquet")) == [
        "_SUCCESS",
        *(f"part-0000{number}.parquet" for number in range(3)),
    ]


def test_the_scheduler_flag_replaces_a_plan_and_spares_other_folders(cli, three, client):
    command = f"solve three.csv --budget 16000 --scheduler {client.scheduler.address} -o plan.parquet"
    Path("plan.parquet").write_text("yesterday's plan")
    assert ["4,891.29" in cli(command).out for _ in range(2)] == [True, True]
    assert sorted(os.listdir()) == ["plan.parquet", "three.csv"]
    for own in (Path("plan.parquet/notes.txt"), Path("plan.parquet/.htaccess")):
        own.touch()
        assert "holds other files" in cli(command).err
        own.unlink()


def test_a_streamed_plan_that_another_run_has_replaced_is_not_given_as_this_runs(three, client, tmp_path):
    first, second = (invbatch.solve(three, output=tmp_path / "plan.parquet", client=client) for _ in range(2))
    assert second.plan.height == 3
    with pytest.raises(invbatch.InputError, match="has changed"):
        _ = first.plan


@pytest.mark.filterwarnings("ignore:Sending large graph")
def test_a_frame_on_a_cluster(items, expected, client):
    assert_frame_equal(
        invbatch.solve(pl.read_parquet(items), client=client, **JOB).plan, expected.plan, check_exact=True
    )


def test_object_stores(object_store, three, tmp_path):
    store, environment = object_store
    frame = pl.read_csv(three)
    frame.write_parquet(tmp_path / "items.parquet")
    for key, path in (
        ("one.parquet", tmp_path / "items.parquet"),
        ("in/site=007/0.parquet", tmp_path / "items.parquet"),
        ("one.csv", three),
    ):
        store.upload_file(str(path), "planning", key)

    def solve(name, *flags):
        return finish(spawn("solve", f"s3://planning/{name}", "--budget", 16000, *flags, environment=environment))

    def fetched(key):
        return store.get_object(Bucket="planning", Key=key)["Body"].read()

    for name in ("one.parquet", "one.csv", "in/*/*.parquet", "in"):
        assert (
            solve(name, "-o", "s3://planning/out/plan.parquet", "--summary", "s3://planning/out/summary.json").code == 0
        )
        assert json.loads(fetched("out/summary.json"))["cost"] == pytest.approx(4891.2901407)
    assert pl.read_parquet(io.BytesIO(fetched("out/plan.parquet")))["site"].to_list() == ["007"] * 3
    assert solve("absent.parquet", "-o", tmp_path / "plan.csv").code == 2
    assert "no bucket" in solve("one.csv", "-o", "s3://absent/plan.csv").err


def test_a_cluster_writes_parts_to_an_object_store(object_store, three, client):
    store, environment = object_store
    client.wait_for_workers(2)
    client.run(lambda: __import__("os").environ.update(environment))
    for _ in range(2):
        flags = ("--scheduler", client.scheduler.address, "-o", "s3://planning/parts/plan.parquet")
        assert finish(spawn("solve", three, *flags, environment=environment)).code == 0
    keys = [
        entry["Key"]
        for entry in store.list_objects_v2(Bucket="planning", Prefix="parts/")["Contents"]
        if entry["Key"][-1] != "/"
    ]
    assert keys == ["parts/plan.parquet/_SUCCESS", "parts/plan.parquet/part-00000.parquet"]


@pytest.mark.parametrize("rows", [50, 20_000, 100_000])
def test_a_warm_start_saves_sweeps_and_never_changes_the_optimum(cli, rows):
    frame = catalogue(rows).drop("pack_size")
    job = f"--set holding_rate=0.25 --space {25 * rows} -o plan.parquet --summary out.json"

    def solve(flags=""):
        done = cli(f"solve items.parquet {job} {flags}")
        return json.loads(Path("out.json").read_text()), done.err

    frame.write_parquet("items.parquet")
    assert "started cold" in solve("--warm-start out.json")[1]
    frame.with_columns(pl.col("demand") * 1.01).write_parquet("items.parquet")
    warm = solve("--warm-start out.json")[0]
    cold = solve()[0]
    assert warm["passes"] <= 3
    assert warm["passes"] < cold["passes"]
    for multiplier in (0, 1e-12, 1e12):
        Path("old.json").write_text(
            json.dumps({"limits": [{"name": "space", "group": None, "multiplier": multiplier}]})
        )
        astray = solve("--warm-start old.json")[0]
        assert astray["cost"] == pytest.approx(cold["cost"], rel=1e-9) == warm["cost"]
    assert astray["passes"] > cold["passes"]  # So the file's multiplier was really used.


@pytest.mark.parametrize("pieces", [4, 40])
def test_the_key_check_asks_each_piece_once(pieces, monkeypatch):
    frame = pl.DataFrame({"sku": [*map(str, range(3999)), "77"]})
    asked = []
    bucketed = keys._bucketed
    monkeypatch.setattr(keys, "_ROWS_AT_ONCE", 300)
    monkeypatch.setattr(keys, "_bucketed", lambda *call: asked.append(call) or bucketed(*call))
    parts = Spilled(Table([Segment("", frame, 4000)], []).pieces(4000 // pieces), ThreadPool(1))
    found = keys._repeated_hashes(parts, 4000, ["sku"], ThreadPool(1))
    assert (found.tolist(), len(asked)) == (key_hashes(frame[77]).tolist(), pieces)


@pytest.mark.parametrize("count", [0, 5, 70_000])
def test_repeated_hashes_are_those_that_counting_finds(count):
    random = np.random.default_rng(count)
    hashes = random.integers(-(2**63), 2**63, count)
    hashes = np.append(hashes, hashes[::3])
    values, counts = np.unique(hashes, return_counts=True)
    assert keys._repeats(random.permutation(hashes)).tolist() == values[counts > 1].tolist()


@pytest.mark.parametrize("place", ["threads", "scratch", "cluster"])
def test_partitions_keep_a_family_together_and_the_plan_in_order(place, monkeypatch, tmp_path):
    items = catalogue(900).with_columns(sku=pl.int_range(900) * 37 % 150, site=pl.int_range(900) // 150)
    items = items.with_columns(supplied_by=pl.when(pl.col("site") != 3).then(3), on_hand=pl.int_range(900) % 7 * 20)
    items[411, "demand"] = -1
    items.write_parquet(tmp_path / "items.parquet")
    lines = items.select("sku", "site", quantity=5, due_date=datetime.date(2026, 6, 9))[::3]
    defaults = JOB["defaults"] | {"shortage_cost": 5}
    job = Job(model="rsq", period="year", defaults=defaults, units=JOB["units"], on_invalid="skip")
    inputs = Inputs(tmp_path / "items.parquet", open_orders=lines, as_of=datetime.date(2026, 6, 2))
    run_job(inputs, job, Options(), Targets(tmp_path / "whole.parquet", orders=tmp_path / "whole.csv"))
    monkeypatch.setattr(reading, "_size_up", lambda *job: reading._Sizing(place == "scratch", threads=2, part_rows=128))
    with contextlib.ExitStack() as stack:
        settings = {"n_workers": 1, "processes": False, "protocol": "tcp://", "host": "127.0.0.1"}
        client = (
            stack.enter_context(Client(**settings, dashboard_address="127.0.0.1:0")) if place == "cluster" else None
        )
        together = Options(client=client)
        with loaded(tmp_path / "items.parquet", job, together) as problem:
            skus = problem.items.partitions.map(lambda rows: set(rows.load(["sku"])["sku"]))
        assert (len(skus), sum(map(len, skus))) == (8, 150)
        run_job(inputs, job, together, Targets(tmp_path / "together.parquet", orders=tmp_path / "together.csv"))
        with pytest.raises(invbatch.InputError, match="row 412, sku 57, site 2: demand = -1"):
            run_job(inputs, replace(job, on_invalid="stop"), together, Targets())
    written = tmp_path / "together.parquet"
    assert pl.read_parquet(written / "*.parquet" if client else written).equals(
        pl.read_parquet(tmp_path / "whole.parquet")
    )
    assert (tmp_path / "together.csv").read_text() == (tmp_path / "whole.csv").read_text()
