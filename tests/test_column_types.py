"""Keys and other columns keep their values, whatever type they come in and whatever format they go to."""

import datetime
import uuid
from decimal import Decimal

import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import invbatch

from .test_folders import JOB, demands

LONG = 12345678901234567890
IDS = [uuid.UUID(int=2**127 + 1), uuid.UUID(int=7)]


def written_keys(items, path):
    invbatch.solve(items, output=path, **JOB)
    if path.suffix == ".csv":
        return pl.read_csv(path, infer_schema=False)["sku"].to_list()
    return [cell.value for cell in openpyxl.load_workbook(path).active["A"][1:]]


@pytest.mark.parametrize("other", [pl.Decimal(10, 0), pl.Decimal(10, 2), pl.Int64, pl.Float64])
def test_long_keys_stay_apart_beside_a_file_of_another_type(tmp_path, other):
    long = pl.Series([Decimal(LONG), Decimal(LONG + 1)], dtype=pl.Decimal(38, 0))
    pl.DataFrame({"sku": long, "demand": [4, 9]}).write_parquet(tmp_path / "0.parquet")
    pl.DataFrame({"sku": pl.Series([5]).cast(other), "demand": [16]}).write_parquet(tmp_path / "1.parquet")
    assert {Decimal(sku): demand for sku, demand in demands(tmp_path).items()} == {LONG: 4, LONG + 1: 9, 5: 16}


@pytest.mark.parametrize("kind", [pl.Decimal(38, 0), pl.UInt64, pl.Int128])
def test_a_workbook_keeps_every_digit(tmp_path, kind):
    items = pl.DataFrame({"sku": pl.Series([LONG, 4006381333931, 5], dtype=pl.UInt64).cast(kind), "demand": 4})
    assert written_keys(items, tmp_path / "plan.xlsx") == [str(LONG), 4006381333931, 5]
    assert openpyxl.load_workbook(tmp_path / "plan.xlsx").active["A3"].number_format == "0"  # Not 4.00638E+12.


def test_a_workbook_keeps_a_long_fraction(tmp_path):
    items = pl.DataFrame({"sku": [Decimal("1.000000000000000001"), Decimal("1.5")], "demand": 4})
    assert written_keys(items, tmp_path / "plan.xlsx") == ["1.000000000000000001", 1.5]


@pytest.mark.parametrize("name", ["plan.csv", "plan.xlsx"])
def test_binary_keys_are_text_or_hexadecimal(tmp_path, name):
    items = pl.DataFrame({"sku": [b"\xff\x00", "é1".encode(), b"\x00\x01"], "demand": 4})
    assert written_keys(items, tmp_path / name) == ["0xff00", "é1", "0x0001"]


def as_parquet(table, path):
    pq.write_table(table, path)
    return path


def as_folder(table, path):
    path.mkdir()
    for number in range(10):
        pq.write_table(table.slice(number, 1), path / f"{number}.parquet", store_schema=False)
    return path


def as_arrow_file(table, path, new=pa.ipc.new_file):
    with new(path, table.schema) as writer:
        writer.write(table)
    return path


FORMS = {
    "parquet": as_parquet,
    "parquet without an Arrow schema": as_folder,
    "arrow file": as_arrow_file,
    "arrow stream": lambda table, path: as_arrow_file(table, path, pa.ipc.new_stream),
    "arrow table": lambda table, path: table,
    "pandas": lambda table, path: table.to_pandas(types_mapper=pd.ArrowDtype),
}


@pytest.mark.parametrize("form", FORMS)
def test_extension_types(tmp_path, form):
    numeric = pa.opaque(pa.string(), "numeric", "PostgreSQL")
    columns = {
        "sku": pa.array([one.bytes for one in IDS], pa.uuid()),
        "demand": pa.ExtensionArray.from_storage(numeric, pa.array(["4.00", "9"])),
        "note": pa.array(['{"a": 1}', None], pa.json_()),
    }
    plan = invbatch.solve(FORMS[form](pa.table(columns), tmp_path / "items"), keep=["note"], **JOB).plan
    assert plan["sku"].to_list() == list(map(str, IDS))
    assert plan["order_quantity"].to_list() == pytest.approx([2, 3])
    assert plan["note"].to_list() == ['{"a": 1}', None]


def test_uuid_objects():
    assert demands(pd.DataFrame({"sku": IDS, "demand": [4, 9]})) == {str(IDS[0]): 4, str(IDS[1]): 9}


@pytest.mark.parametrize("frequency", ["D", "W", "W-WED", "M", "2M", "Q", "Q-MAR", "Y", "Y-JUN", "h"])
@pytest.mark.parametrize("is_file", [False, True])
def test_a_pandas_period_is_its_first_day(tmp_path, frequency, is_file):
    periods = pd.period_range("2024-02-14", periods=2, freq=frequency)
    items = pd.DataFrame({"sku": ["A", "B"], "demand": 4, "since": periods})
    items.to_parquet(tmp_path / "items.parquet")
    plan = invbatch.solve(tmp_path / "items.parquet" if is_file else items, keep=["since"], **JOB).plan
    assert plan["since"].to_list() == [period.start_time.date() for period in periods]


def test_a_workbook_keeps_the_zone_of_a_timestamp(tmp_path):
    items = pl.DataFrame({"sku": [datetime.datetime(2025, 1, 1, 23, tzinfo=datetime.UTC)], "demand": 4})
    assert written_keys(items, tmp_path / "plan.xlsx") == ["2025-01-01 23:00:00+00:00"]
