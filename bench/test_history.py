"""Sales history: the speed of `estimate`, and the promise on real data."""

import datetime
import os
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from .conftest import NOTES, Measure
from .data import MEDIUM, items
from .histories import needs_data
from .test_command import COMMAND, run

LINES = 50_000_000
_GROUP_BY = """
import sys, polars as pl
pl.scan_parquet(sys.argv[1]).group_by("sku").agg(pl.col("quantity").sum()).collect().write_parquet(sys.argv[2])
"""


@pytest.fixture(scope="module")
def sales(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Path]:
    """A year of lines in date order, with the items in random order."""
    path = tmp_path_factory.mktemp("history") / "sales.parquet"
    random = np.random.default_rng(3)
    days = pl.Series(np.repeat(np.arange(19_723, 19_723 + 364, dtype=np.int32), LINES // 364 + 1)[:LINES])
    sku = items(MEDIUM)["code"].gather(random.integers(MEDIUM, size=LINES))
    lines = pl.DataFrame({"sku": sku, "date": days.cast(pl.Date), "quantity": random.geometric(0.3, LINES)})
    lines.write_parquet(path, compression="snappy")
    yield path
    path.unlink()


def test_estimate(measure: Measure, sales: Path) -> None:
    output = sales.with_name("items.parquet")
    measure("estimate", lambda: run(COMMAND, "estimate", sales, "-o", output, "--quiet"), rounds=3, warm=False)
    found = pl.read_parquet(output)
    sold = pl.scan_parquet(sales).select(pl.col("quantity").sum()).collect().item()
    assert (found.height, found["demand"].sum()) == (MEDIUM, pytest.approx(sold, rel=0.02))


def test_group_by(measure: Measure, sales: Path) -> None:
    output = sales.with_name("totals.parquet")
    measure("group by", lambda: run(sys.executable, "-c", _GROUP_BY, sales, output), rounds=3, warm=False)
    assert pl.read_parquet(output).height == MEDIUM


@needs_data
def test_online_retail(tmp_path: Path) -> None:
    lines = pl.read_parquet(Path(os.environ["INVBATCH_DATA"], "online-retail-sales.parquet"))
    lines = lines.filter(pl.col("sku").str.contains(r"^\d{5}"), pl.col("quantity").abs() < 70_000)
    master = lines.filter(pl.col("unit_price") > 0).group_by("sku").agg(unit_cost=pl.col("unit_price").median() / 2)
    lines.write_parquet(tmp_path / "sales.parquet")
    master.sort("sku").write_parquet(tmp_path / "master.parquet")
    (tmp_path / "job.toml").write_text(
        "defaults = { order_cost = 5, holding_rate = 0.25, lead_time = 2, review_period = 1 }\n"
        'units = { lead_time = "week", review_period = "week" }\n'
    )
    files = (tmp_path / "sales.parquet", "--items", tmp_path / "master.parquet", "--config", tmp_path / "job.toml")
    start = datetime.date(2011, 6, 1)
    run(COMMAND, "backtest", *files, "--fill-rate", 0.95, "--from", start, "-o", tmp_path / "table.csv", "--quiet")
    NOTES.extend((tmp_path / "table.csv").read_text().splitlines())
    assert pl.read_csv(tmp_path / "table.csv").height == 3
