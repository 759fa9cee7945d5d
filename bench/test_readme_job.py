"""The README's job, on a million items: lost sales, seasons by category, packs, open orders, a floor and text keys."""

import shutil
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from invbatch.study import example

from .conftest import Measure
from .data import MEDIUM
from .test_command import COMMAND, run

_GROUP_BY = """
import sys, polars as pl
pl.scan_parquet(sys.argv[1]).group_by("sku", "site", "date").agg(pl.col("quantity").sum()).collect()
"""
_FAMILY = 100  # Rows: a warehouse and its stores.
_WEEKS = 104
_NOTICE = 8  # Weeks ahead for which promotions are known.


def write_job(
    folder: Path, items: pl.DataFrame, sold: Callable[[pl.DataFrame], pl.DataFrame] = lambda lines: lines
) -> None:
    """What `invbatch example` writes for these items, with the sales as Parquet."""
    example.write_example(folder / "small", 1)
    shutil.copy(folder / "small" / "service.toml", folder)
    items.write_parquet(folder / "items.parquet", compression="snappy")
    example.open_orders(items).write_parquet(folder / "open_orders.parquet")
    (folder / "sales").mkdir()
    for number, lines in enumerate(example.sales_in_parts(items)):
        sold(lines).write_parquet(folder / "sales" / f"{number:03}.parquet", compression="snappy")


def write_plain(folder: Path, rows: int) -> None:
    write_job(folder, example.with_stock(example.business(example.catalogue(rows))))


def write_chain(folder: Path, rows: int) -> None:
    """The same rows as the stores of warehouses, which sell nothing. A SKU's sales double in one week of ten."""
    random = np.random.default_rng(8)
    place = pl.int_range(pl.len()) % _FAMILY
    items = example.business(example.catalogue(rows)).with_columns(
        pl.col("sku", "category", "supplier", "unit_cost", "pack_size").gather(pl.int_range(pl.len()) - place),
        site=pl.when(place == 0).then(pl.lit("DC")).otherwise(pl.format("S{}", place)),
        supplied_by=pl.when(place > 0).then(pl.lit("DC")),
        lead_time=pl.when(place == 0).then("lead_time").otherwise(7.0),
    )
    skus = items["sku"].gather_every(_FAMILY)
    row, week = np.nonzero(random.random((len(skus), _WEEKS + _NOTICE)) < 0.1)
    start = np.datetime64(example.MORNING) + 7 * (week - _WEEKS)
    promotions = pl.DataFrame({"sku": skus.gather(row), "start": start, "end": start + 6, "kind": "leaflet"})
    promotions.write_parquet(folder / "promotions.parquet")

    def sold(lines: pl.DataFrame) -> pl.DataFrame:
        lines = lines.filter(pl.col("site") != "DC")
        lines = lines.join(
            promotions, left_on=["sku", "date"], right_on=["sku", "start"], how="left", maintain_order="left"
        )
        return lines.select("sku", "site", "date", pl.col("quantity") * (1 + pl.col("kind").is_not_null()))

    write_job(folder, example.with_stock(items), sold)


def night(folder: Path) -> tuple[object, ...]:
    tables = ("--sales", folder / "sales", "--open-orders", folder / "open_orders.parquet")
    tables += ("--promotions", folder / "promotions.parquet") * (folder / "promotions.parquet").exists()
    job = (folder / "items.parquet", "--config", folder / "service.toml", *tables, "--as-of", example.MORNING)
    return "solve", *job, "-o", folder / "plan.parquet", "--orders", folder / "orders.csv", "--quiet"


@pytest.fixture(scope="module")
def plain(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Path]:
    folder = tmp_path_factory.mktemp("readme")
    write_plain(folder, MEDIUM)
    yield folder
    shutil.rmtree(folder)


def test_readme_job(measure: Measure, plain: Path) -> None:
    measure("readme job", lambda: run(COMMAND, *night(plain)), rounds=1)
    assert 0.02 < pl.read_csv(plain / "orders.csv").height / MEDIUM < 0.8


def test_group_by_keys_and_date(measure: Measure, plain: Path) -> None:
    measure("group by keys and date", lambda: run(sys.executable, "-c", _GROUP_BY, plain / "sales"), rounds=1)
    assert pl.scan_parquet(plain / "sales").select(pl.len()).collect().item() == pytest.approx(87e6, rel=0.03)


def test_with_a_warehouse_and_promotions(measure: Measure, tmp_path: Path) -> None:
    write_chain(tmp_path, MEDIUM)
    run(COMMAND, "compile", "--config", tmp_path / "service.toml")
    measure("readme job in a chain", lambda: run(COMMAND, *night(tmp_path)), rounds=1, warm=False)
    assert 0.02 < pl.read_csv(tmp_path / "orders.csv").height / MEDIUM < 0.8
