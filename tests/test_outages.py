"""A store, a cluster or a machine that lets a run down never leaves a wrong plan, or exit 0."""

import io
import os
import stat
import tempfile

import distributed
import polars as pl
import pytest

import invbatch
from invbatch.pipeline.job import Targets, run_job
from invbatch.pipeline.reading import Inputs
from invbatch.spec.errors import PassingFailure
from invbatch.spec.job import Job
from invbatch.spec.options import Options
from invbatch.system import cluster, resources

from .conftest import THREE, finish, spawn
from .flaky_store import flaky


@pytest.fixture
def client():
    with distributed.Client(
        n_workers=1, threads_per_worker=1, processes=False, protocol="tcp://", host="127.0.0.1", dashboard_address=None
    ) as client:
        yield client


def put(store, key, frame):
    content = io.BytesIO()
    frame.write_parquet(content, row_group_size=50_000)
    store.put_object(Bucket="planning", Key=key, Body=content.getvalue())


def objects(store, prefix):
    keys = [entry["Key"] for entry in store.list_objects_v2(Bucket="planning", Prefix=prefix).get("Contents", [])]
    return {key: store.get_object(Bucket="planning", Key=key)["Body"].read() for key in keys if key[-1] != "/"}


@pytest.mark.parametrize("status", [403, 503])
def test_a_failed_upload_is_a_failed_run(object_store, three, status):
    store, environment = object_store
    with flaky(environment, lambda method, path: method in ("PUT", "POST") and status) as through:
        done = finish(spawn("solve", three, "-o", "s3://planning/failed/plan.parquet", environment=through))
    assert (done.code, objects(store, "failed/")) == (1, {})


@pytest.mark.parametrize("failing", [".tmp/part-00000", "plan.parquet/part-00000"])
def test_a_failed_folder_leaves_yesterdays(object_store, three, client, monkeypatch, failing):
    store, environment = object_store
    failures = []

    def fault(method, path):
        return method in ("PUT", "POST") and failing in path and failures and failures.pop()

    with flaky(environment, fault) as through:
        for name, value in through.items():
            monkeypatch.setenv(name, value)
        flags = ("--scheduler", client.scheduler.address, "-o", "s3://planning/kept/plan.parquet")
        assert finish(spawn("solve", three, *flags)).code == 0
        yesterday = objects(store, "kept/")
        failures.append(403)
        assert finish(spawn("solve", three, "--budget", 16_000, *flags)).code == 1
    assert (failures, objects(store, "kept/")) == ([], yesterday)


def test_a_star_stays_within_its_level(object_store, tmp_path):
    store, environment = object_store
    put(store, "star/today.parquet", pl.DataFrame(THREE))
    put(store, "star/archive/old.parquet", pl.DataFrame(THREE | {"sku": ["X", "Y", "Z"]}))
    finish(spawn("solve", "s3://planning/star/*.parquet", "-o", tmp_path / "plan.csv", environment=environment))
    assert pl.read_csv(tmp_path / "plan.csv")["sku"].to_list() == THREE["sku"]


def test_an_input_that_is_replaced_while_it_is_read(object_store, tmp_path):
    store, environment = object_store
    put(store, "moving.parquet", pl.DataFrame(THREE))
    reads = []

    def replace(method, path):
        reads.extend([path] * (method == "GET"))
        if len(reads) == 2:
            put(store, "moving.parquet", pl.DataFrame(THREE).reverse())

    with flaky(environment, replace) as through:
        done = finish(spawn("solve", "s3://planning/moving.parquet", "-o", tmp_path / "plan.csv", environment=through))
    assert (done.code, "changed while it was being read" in done.err) == (1, True)


@pytest.mark.parametrize(("status", "code"), [(503, 1), (403, 2)])
def test_only_an_outage_is_worth_a_retry(object_store, tmp_path, status, code):
    with flaky(object_store[1], lambda method, path: status) as through:
        assert (
            finish(spawn("solve", "s3://planning/any.parquet", "-o", tmp_path / "plan.csv", environment=through)).code
            == code
        )


def test_a_replaced_folder_keeps_its_access_and_outlives_a_killed_worker(three, client, tmp_path):
    plan = tmp_path / "plan.parquet"
    invbatch.solve(three, output=plan, client=client)
    (plan / ".k3j_x9ab").write_bytes(b"half a part")
    owner = (
        (12345, 54321) if os.geteuid() == 0 else (os.geteuid(), os.getgroups()[-1] if os.getgroups() else os.getegid())
    )
    os.chown(plan, *owner)
    plan.chmod(0o2750)
    invbatch.solve(three, output=plan, client=client)
    assert sorted(os.listdir(plan)) == ["_SUCCESS", "part-00000.parquet"]
    assert (plan.stat().st_uid, plan.stat().st_gid, stat.S_IMODE(plan.stat().st_mode)) == (*owner, 0o2750)


def test_a_cluster_without_workers_says_so(three, client, monkeypatch, caplog, tmp_path):
    client.cluster.scale(0)
    client.retire_workers(list(client.nthreads()))
    monkeypatch.setattr(cluster, "PATIENCE", 0.3)
    with pytest.raises(PassingFailure, match="no workers"):
        invbatch.solve(three, output=tmp_path / "plan.parquet", client=client)
    assert "Waiting" in caplog.text


def test_a_lost_scheduler_is_one_line(three, client, tmp_path):
    def stop(stage):
        if stage.startswith("Searching"):
            client.cluster.close()

    with pytest.raises(PassingFailure, match="scheduler was lost"):
        run_job(Inputs(three), Job(), Options(client=client, progress=stop), Targets(tmp_path / "plan.parquet"), None)


def test_a_worker_with_other_versions_is_refused():
    with pytest.raises(invbatch.InputError, match=r"worker has polars .* this machine has 0\.1"):
        cluster._call(cluster.versions() | {"polars": "0.1"}, str, (), "")


def test_version_1_control_groups_and_their_usage(tmp_path, monkeypatch):
    files = {"cpu/cpu.cfs_quota_us": 50_000, "cpu/cpu.cfs_period_us": 100_000, "memory/memory.limit_in_bytes": 9_000}
    files |= {"memory/memory.usage_in_bytes": 5_000, "memory/memory.stat": "rss 4000\ntotal_inactive_file 1000"}
    for name, content in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(str(content))
    monkeypatch.setattr(resources, "_CGROUPS", tmp_path)
    assert (resources._cpu_quota.__wrapped__(), resources.available_memory()) == (1, 5_000)


@pytest.mark.skipif(not os.path.isdir("/dev/shm"), reason="needs a folder in memory")
def test_scratch_in_memory_gets_a_notice(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", "/dev/shm")
    job = {"defaults": {"order_cost": 1, "holding_cost": 2}, "memory": "500MB", "output": tmp_path / "plan.parquet"}
    monkeypatch.setattr("invbatch.system.workspace.BASE_MEMORY", 490_000_000)
    pl.select(sku=pl.int_range(100_000), demand=4).write_parquet(tmp_path / "items.parquet")
    assert "itself in memory" in " ".join(invbatch.solve(tmp_path / "items.parquet", **job).summary.notices)
