"""Reading a PostgreSQL table, against the driver's bare read of the same columns."""

from collections.abc import Iterator

import polars as pl
import pytest
from adbc_driver_postgresql import dbapi
from polars.testing import assert_frame_equal

from invbatch.inputs.matching import hints_for
from invbatch.spec.job import Job
from invbatch.tables.sources import open_source
from invbatch.tables.table import Request
from tests.postgres import PASSWORD, USER, postgres_server

from .conftest import Measure
from .data import EOQ, MEDIUM, items


def _items() -> pl.DataFrame:
    return items(MEDIUM).select(pl.col("code").alias("sku"), *EOQ[1:])


@pytest.fixture(scope="module")
def address() -> Iterator[str]:
    with postgres_server() as server:
        uri = f"postgresql://{USER}:{PASSWORD}@{server}/postgres"
        with dbapi.connect(uri, autocommit=True) as connection, connection.cursor() as cursor:
            cursor.adbc_ingest("items", _items().to_arrow())
            cursor.executescript("VACUUM ANALYZE items")
        yield uri


def ours(uri: str) -> pl.DataFrame:
    source = open_source(f"{uri}#items", hints_for(Job()))
    return source.load(Request(list(EOQ), list(EOQ[1:]))).lazy().collect()


def bare(uri: str) -> object:
    with dbapi.connect(uri) as connection, connection.cursor() as cursor:
        cursor.execute("SELECT * FROM items")
        return cursor.fetch_arrow_table()


@pytest.mark.parametrize("side", ["our database", "bare driver"])
def test_reading(measure: Measure, address: str, side: str) -> None:
    read = ours if side == "our database" else bare
    found = measure(side, lambda: read(address), rounds=5)
    assert_frame_equal(pl.DataFrame(found), _items(), check_row_order=False)
