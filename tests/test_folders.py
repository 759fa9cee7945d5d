"""Folders as lakehouses and Spark leave them."""

import json
import os
from decimal import Decimal

import deltalake
import polars as pl
import pytest

import invbatch
from invbatch import InputError

JOB = {"defaults": {"order_cost": 1, "holding_cost": 2}}  # So that a lot is the root of its demand.


def write(path, sku, demand, **others):
    path.parent.mkdir(parents=True, exist_ok=True)
    pl.DataFrame({"sku": [sku], "demand": [demand], **others}).write_parquet(path)


def demands(source, **settings):
    plan = invbatch.solve(source, **JOB, **settings).plan
    return {sku: round(lot**2, 6) for sku, lot in plan.select("sku", "order_quantity").rows()}


def test_a_compacted_delta_table_is_read_through_its_log(tmp_path):
    for sku in "ABC":
        row = pl.DataFrame({"sku": [sku], "site": ["007"], "demand": [4.0]})
        row.write_delta(tmp_path, mode="append", delta_write_options={"partition_by": ["site"]})
    deltalake.DeltaTable(tmp_path).optimize.compact()
    deltalake.DeltaTable(tmp_path).delete("sku = 'C'")
    assert demands(tmp_path) == {"A": 4, "B": 4}
    assert invbatch.solve(tmp_path, **JOB).plan["site"].to_list() == ["007"] * 2
    for inside in ("site=007", "*/*.parquet"):
        with pytest.raises(InputError, match="Delta"):
            demands(tmp_path / inside)


@pytest.mark.parametrize(
    ("marker", "words"),
    [
        ("metadata/00001.metadata.json", "Iceberg"),
        ("_temporary/0/part", "still being written"),
        ("_started_7", "_started"),
    ],
)
def test_a_folder_that_may_have_other_rows_is_refused(tmp_path, marker, words):
    write(tmp_path / "data/0.parquet", "A", 4)
    (tmp_path / marker).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / marker).touch()
    with pytest.raises(InputError, match=words):
        demands(tmp_path)


def test_links_are_followed_once(tmp_path):
    write(tmp_path / "in/0.parquet", "A", 4)
    write(tmp_path / "elsewhere/0.parquet", "B", 9)
    (tmp_path / "in/more").symlink_to(tmp_path / "elsewhere")
    (tmp_path / "in/loop").symlink_to(tmp_path / "in")
    assert demands(tmp_path / "in") == {"A": 4, "B": 9}
    (tmp_path / "in/gone").symlink_to(tmp_path / "absent")
    with pytest.raises(InputError, match="link to nothing"):
        demands(tmp_path / "in")


def test_an_unreadable_partition_is_refused(tmp_path, monkeypatch):
    write(tmp_path / "site=a/0.parquet", "A", 4)
    write(tmp_path / "site=b/0.parquet", "B", 9)
    scan = os.scandir

    def denied(path):  # Permissions would not stop root.
        if str(path).endswith("site=b"):
            raise PermissionError(13, "Permission denied")
        return scan(path)

    with monkeypatch.context() as patch:
        patch.setattr(os, "scandir", denied)
        with pytest.raises(InputError, match="site=b: cannot be read"):
            demands(tmp_path)


@pytest.mark.parametrize("other", [4, "4", Decimal("4.0")])
@pytest.mark.parametrize("first", "02")
def test_types_are_unified_without_loss(tmp_path, other, first):
    write(tmp_path / f"{first}.parquet", "A", other, note=[[1]])
    write(tmp_path / "1.parquet", "B", 1.125, note=["x"])
    assert demands(tmp_path, decimal=",") == {"A": 4, "B": 1.125}


def test_hive_columns_come_only_from_below_the_input(tmp_path):
    write(tmp_path / "demand=9/in/site=a/0.parquet", "A", 4)
    assert demands(tmp_path / "demand=9/in") == {"A": 4}
    assert "site" not in invbatch.solve(tmp_path / "demand=9/in/site=a", **JOB).plan.columns


def test_a_lazy_frame_is_collected_once():
    runs = []

    def counted(frame):
        runs.append(frame.height)
        return frame

    frame = pl.LazyFrame({"sku": ["A", "B"], "demand": [4, 9]}).map_batches(counted, projection_pushdown=False)
    assert demands(frame) == {"A": 4, "B": 9}
    assert runs == [2]


def log_batch(folder, name, *files):
    """Spark logs absolute addresses, which are those of the machine that wrote the folder."""
    entries = [json.dumps({"path": f"file:///mnt/old%20place/{file}", "action": "add"}) for file in files]
    (folder / "_spark_metadata").mkdir(exist_ok=True)
    (folder / "_spark_metadata" / name).write_text("\n".join(["v1", *entries]))


def test_a_streaming_folder_is_read_through_its_log(tmp_path):
    for sku in "ABCD":
        write(tmp_path / f"site=a b/part-{sku}.parquet", sku, 4)
    log_batch(tmp_path, "8", "site=a%20b/part-D.parquet")  # The compacted batch no longer lists it.
    log_batch(tmp_path, "9.compact", "site=a%20b/part-A.parquet")
    log_batch(tmp_path, "10", "site=a%20b/part-B.parquet")
    log_batch(tmp_path, ".11.tmp", "site=a%20b/part-C.parquet")
    for name in ("", "site=a b", "*/*.parquet"):
        assert demands(tmp_path / name) == {"A": 4, "B": 4}
    (tmp_path / "site=a b/part-B.parquet").unlink()
    with pytest.raises(InputError, match=r"part-B\.parquet"):
        demands(tmp_path)


def test_a_streaming_log_with_a_gap_is_refused(tmp_path):
    write(tmp_path / "part-A.parquet", "A", 4)
    log_batch(tmp_path, "1", "part-A.parquet")
    with pytest.raises(InputError, match="lacks batch 0"):
        demands(tmp_path)


def test_a_databricks_folder_is_read_through_its_commits(tmp_path):
    folder = tmp_path / "site=a"
    names = {sku: f"part-00000-tid-{job}-{sku}-c000.parquet" for sku, job in zip("ABCD", "1223", strict=True)}
    for sku, name in names.items():
        write(folder / name, sku, 4)
    # A was overwritten, C is from a failed task, and VACUUM has removed the markers of D's job.
    (folder / "_started_2").touch()
    (folder / "_committed_1").write_text(json.dumps({"added": [names["A"]], "removed": []}))
    (folder / "_committed_2").write_text(json.dumps({"added": [names["B"]], "removed": [names["A"]]}))
    (folder / "_committed_vacuum9").write_text(json.dumps({"added": [], "removed": ["_committed_3"]}))
    for name in ("", "site=a", "*/*.parquet"):
        assert demands(tmp_path / name) == {"B": 4, "D": 4}
    (folder / "_committed_2").write_text('{"added": [')
    with pytest.raises(InputError, match="_committed_2"):
        demands(tmp_path)
