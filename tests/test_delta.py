"""Delta tables, with logs written as the Delta protocol describes them."""

import datetime
import json
import struct
import uuid
import zlib
from urllib.parse import quote

import polars as pl
import pytest

import invbatch

from .test_folders import JOB, demands

COLUMNS = {"sku": "string", "demand": "double"}
ROWS = {"sku": ["A", "B", "C"], "demand": [4.0, 9.0, 16.0]}
ALL = {"A": 4, "B": 9, "C": 16}


def protocol(*features):
    if not features:
        return {"protocol": {"minReaderVersion": 1, "minWriterVersion": 2}}
    listed = {"readerFeatures": features, "writerFeatures": features}
    return {"protocol": {"minReaderVersion": 3, "minWriterVersion": 7, **listed}}


def metadata(columns, partitions=(), is_mapped=False):
    fields = []
    for number, (name, kind) in enumerate(columns.items(), 1):
        mapping = {"delta.columnMapping.id": number, "delta.columnMapping.physicalName": f"col-{number}"}
        fields.append({"name": name, "type": kind, "nullable": True, "metadata": mapping if is_mapped else {}})
    settings = {"delta.columnMapping.mode": "name", "delta.columnMapping.maxColumnId": str(len(columns))}
    return {
        "metaData": {
            "id": str(uuid.UUID(int=1)),
            "format": {"provider": "parquet", "options": {}},
            "schemaString": json.dumps({"type": "struct", "fields": fields}),
            "partitionColumns": partitions,
            "configuration": settings if is_mapped else {},
        }
    }


def add(folder, name, rows, **settings):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    frame = pl.DataFrame(rows)
    frame.write_parquet(path)
    action = {"path": quote(name), "size": path.stat().st_size, "modificationTime": 1, "dataChange": True}
    return {"add": action | {"partitionValues": {}, "stats": json.dumps({"numRecords": frame.height})} | settings}


def commit(table, *actions, name=f"{0:020}.json"):
    (table / "_delta_log").mkdir(parents=True, exist_ok=True)
    (table / "_delta_log" / name).write_text("\n".join(map(json.dumps, actions)))


def deletion_vector(table, row):
    """A file with a Roaring bitmap of one row."""
    bitmap = struct.pack("<IQI", 1681511377, 1, 0) + struct.pack("<IIHHIH", 12346, 1, 0, 0, 16, row)
    table.mkdir(parents=True, exist_ok=True)
    content = struct.pack(">BI", 1, len(bitmap)) + bitmap + struct.pack(">I", zlib.crc32(bitmap))
    (table / f"deletion_vector_{uuid.UUID(int=0)}.bin").write_bytes(content)
    return {"storageType": "u", "pathOrInlineDv": "0" * 20, "offset": 1, "sizeInBytes": len(bitmap), "cardinality": 1}


@pytest.mark.parametrize("name", ["plain", "my tables", "dépôt"])
def test_deleted_rows_stay_deleted(tmp_path, name):
    table = tmp_path / name
    file = add(table, "a b.parquet", ROWS, deletionVector=deletion_vector(table, 1))
    commit(table, protocol("deletionVectors"), metadata(COLUMNS), file)
    assert demands(table) == {"A": 4, "C": 16}


def test_the_columns_are_those_of_the_log(tmp_path):
    file = add(tmp_path, "0.parquet", ROWS | {"max_quantity": [1, 1, 1]})
    commit(tmp_path, protocol(), metadata(COLUMNS | {"note": "string"}), file)
    plan = invbatch.solve(tmp_path, keep=["note"], **JOB).plan
    assert plan["order_quantity"].to_list() == pytest.approx([2, 3, 4])
    assert plan["note"].to_list() == [None] * 3


@pytest.mark.parametrize("features", [(), ("deletionVectors",)])
def test_partition_values_are_those_of_the_log(tmp_path, features):
    partitions = {"site": "integer", "path": "string", "day": "date"}
    values = {"site": "7", "path": "a/b", "day": "2025-01-31"}
    file = add(tmp_path, "site=1/0.parquet", ROWS | {"site": [2, 2, 2]}, partitionValues=values)
    commit(tmp_path, protocol(*features), metadata(COLUMNS | partitions, list(partitions)), file)
    plan = invbatch.solve(tmp_path, keep=["path", "day"], **JOB).plan
    assert plan.select("site", "path", "day").rows() == [(7, "a/b", datetime.date(2025, 1, 31))] * 3


def test_mapped_columns(tmp_path):
    file = add(tmp_path, "0.parquet", {"col-1": ROWS["sku"], "col-2": ROWS["demand"]}, partitionValues={"col-3": "x"})
    version = {"protocol": {"minReaderVersion": 2, "minWriterVersion": 5}}
    commit(tmp_path, version, metadata(COLUMNS | {"site": "string"}, ["site"], is_mapped=True), file)
    assert demands(tmp_path) == ALL
    assert invbatch.solve(tmp_path, **JOB).plan["site"].to_list() == ["x"] * 3


def test_a_version_2_checkpoint(tmp_path):
    actions = [protocol("v2Checkpoint"), metadata(COLUMNS), add(tmp_path, "0.parquet", ROWS)]
    commit(tmp_path, {"checkpointMetadata": {"version": 3}}, *actions, name=f"{3:020}.checkpoint.{uuid.uuid4()}.json")
    commit(tmp_path, add(tmp_path, "1.parquet", {"sku": ["D"], "demand": [1.0]}), name=f"{4:020}.json")
    assert demands(tmp_path) == ALL | {"D": 1}


@pytest.mark.parametrize("scheme", ["file://", "file:", ""])
def test_a_clone_names_its_files_by_absolute_paths(tmp_path, scheme):
    original = tmp_path / "the original"
    file = add(original, "0.parquet", ROWS, path=scheme + quote(f"{original}/0.parquet"))
    commit(tmp_path / "clone", protocol(), metadata(COLUMNS), file)
    assert demands(tmp_path / "clone") == ALL


@pytest.mark.parametrize("features", [(), ("deletionVectors",)])
def test_rows_come_in_the_same_order_every_night(tmp_path, features):
    files = [add(tmp_path, f"{number:02}.parquet", {"sku": [str(number)], "demand": [4.0]}) for number in range(40)]
    commit(tmp_path, protocol(*features), metadata(COLUMNS), *files)
    orders = {tuple(demands(tmp_path)) for _ in range(5)}
    assert len(orders) == 1


@pytest.mark.parametrize("features", [(), ("deletionVectors",)])
def test_a_missing_file_is_an_error(tmp_path, features):
    commit(tmp_path, protocol(*features), metadata(COLUMNS), add(tmp_path, "0.parquet", ROWS))
    (tmp_path / "0.parquet").unlink()
    with pytest.raises(invbatch.InputError, match=r"0\.parquet"):
        demands(tmp_path)
