"""A store, a cluster or a machine that lets a run down never leaves a wrong plan, or exit 0."""

import io
import os
import stat
import tempfile
from urllib.parse import unquote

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
    return {key: store.get_object(Bucket="planning", Key=key)["Body"].read() for key in keys}


@pytest.mark.parametrize("status", [403, 503])
def test_a_failed_upload_is_a_failed_run(object_store, three, status):
    store, environment = object_store
    with flaky(environment, lambda method, path: method in ("PUT", "POST") and status) as through:
        done = finish(spawn("solve", three, "-o", "s3://planning/failed/plan.parquet", environment=through))
    assert done.code == 1
    assert objects(store, "failed/") == {}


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
    assert failures == []
    assert objects(store, "kept/") == yesterday
    assert list(yesterday) == ["kept/plan.parquet/_SUCCESS", "kept/plan.parquet/part-00000.parquet"]


def test_rights_to_one_prefix_are_enough(object_store):
    store, environment = object_store
    put(store, "ours/items/0.parquet", pl.DataFrame(THREE))

    def outside_the_prefix(method, path):
        is_missing = method == "HEAD" and path.endswith("/items")  # Such a policy hides whether a key exists.
        return 403 if is_missing or "ours/" not in unquote(path) else None

    with flaky(environment, outside_the_prefix) as through:
        done = finish(
            spawn("solve", "s3://planning/ours/items", "-o", "s3://planning/ours/plan.csv", environment=through)
        )
    assert done.code == 0
    assert pl.read_csv(objects(store, "ours/")["ours/plan.csv"])["sku"].to_list() == THREE["sku"]


def test_a_store_that_fails_once_the_plan_is_in_place(object_store, three):
    store, environment = object_store
    with flaky(environment, lambda method, path: objects(store, "placed/") and 503) as through:
        done = finish(spawn("solve", three, "-o", "s3://planning/placed/plan.csv", environment=through))
    assert done.code == 0


def test_an_upload_whose_answer_is_lost_has_not_failed(object_store, three):
    store, environment = object_store
    with flaky(environment, lambda method, path: method in ("PUT", "POST") and 503, after_storing=True) as through:
        done = finish(spawn("solve", three, "-o", "s3://planning/unanswered/plan.csv", environment=through))
    assert done.code == 0
    assert pl.read_csv(objects(store, "unanswered/")["unanswered/plan.csv"])["sku"].to_list() == THREE["sku"]


def test_a_folder_is_complete_only_at_the_last_request(object_store, three, client, monkeypatch):
    store, environment = object_store
    with flaky(environment, lambda method, path: objects(store, "last/plan.parquet/_SUCCESS") and 403) as through:
        for name, value in through.items():
            monkeypatch.setenv(name, value)
        flags = ("--scheduler", client.scheduler.address, "-o", "s3://planning/last/plan.parquet")
        assert finish(spawn("solve", three, *flags)).code == 0
    assert list(objects(store, "last/plan")) == ["last/plan.parquet/_SUCCESS", "last/plan.parquet/part-00000.parquet"]


@pytest.mark.parametrize("name", ["one.parquet", "many", "delta"])
def test_the_endpoint_for_s3_serves_reads_and_writes(object_store, tmp_path, name):
    store, environment = object_store
    put(store, "endpoint/one.parquet", pl.DataFrame(THREE))
    for number in range(10):
        put(store, f"endpoint/many/{number}.parquet", pl.DataFrame(THREE)[number : number + 1])
    pl.DataFrame(THREE).write_delta(tmp_path / "delta")
    for path in (tmp_path / "delta").rglob("*.*") if name == "delta" else ():
        store.upload_file(str(path), "planning", f"endpoint/{path.relative_to(tmp_path)}")
    strays = []
    with flaky(environment, lambda method, path: strays.append(path) or 403) as through:
        both = through | {"AWS_ENDPOINT_URL_S3": environment["AWS_ENDPOINT_URL"]}
        output = f"s3://planning/endpoint/plan-{name}.csv"
        done = finish(spawn("solve", f"s3://planning/endpoint/{name}", "-o", output, environment=both))
    assert strays == []
    assert done.code == 0
    (plan,) = objects(store, f"endpoint/plan-{name}").values()
    assert pl.read_csv(plan)["sku"].to_list() == THREE["sku"]


def test_a_failed_upload_leaves_no_parts(object_store, tmp_path):
    store, environment = object_store
    rows = pl.select(sku=pl.int_range(30_000).cast(pl.String).str.zfill(400), demand=4, order_cost=1, holding_cost=2)
    rows.write_parquet(tmp_path / "items.parquet")
    with flaky(environment, lambda method, path: "partNumber=2" in path and 403) as through:
        done = finish(spawn("solve", tmp_path / "items.parquet", "-o", "s3://planning/big.csv", environment=through))
    assert done.code == 1
    assert store.list_multipart_uploads(Bucket="planning", Prefix="big").get("Uploads", []) == []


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
    assert done.code == 1
    assert "changed while it was being read" in done.err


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
    (plan / ".invbatch-k3j_x9ab").write_bytes(b"half a part")
    (plan / ".DS_Store").touch()
    owner = (
        (12345, 54321) if os.geteuid() == 0 else (os.geteuid(), os.getgroups()[-1] if os.getgroups() else os.getegid())
    )
    os.chown(plan, *owner)
    plan.chmod(0o2750)
    invbatch.solve(three, output=plan, client=client)
    assert sorted(os.listdir(plan)) == ["_SUCCESS", "part-00000.parquet"]
    assert plan.stat().st_uid == owner[0]
    assert plan.stat().st_gid == owner[1]
    assert stat.S_IMODE(plan.stat().st_mode) == 0o2750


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
    assert resources._cpu_quota.__wrapped__() == 1
    assert resources.available_memory() == 5_000


@pytest.mark.skipif(not os.path.isdir("/dev/shm"), reason="needs a folder in memory")
def test_scratch_in_memory_gets_a_notice(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", "/dev/shm")
    job = {"defaults": {"order_cost": 1, "holding_cost": 2}, "memory": "500MB", "output": tmp_path / "plan.parquet"}
    monkeypatch.setattr("invbatch.system.workspace.BASE_MEMORY", 490_000_000)
    pl.select(sku=pl.int_range(100_000), demand=4).write_parquet(tmp_path / "items.parquet")
    assert "itself in memory" in " ".join(invbatch.solve(tmp_path / "items.parquet", **job).summary.notices)
