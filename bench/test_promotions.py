"""What a calendar of promotions adds to a night."""

import shutil
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from .conftest import Measure
from .data import MEDIUM
from .test_command import run
from .test_night import FIRST_DAY, WEEKS, night, write_night

_NOTICE = 8  # Weeks ahead.


def write_promotions(folder: Path) -> None:
    """A row for one item-week in ten, in which that item's lines are doubled."""
    random = np.random.default_rng(7)
    skus = pl.read_parquet(folder / "items.parquet")["sku"]
    row, week = np.nonzero(random.random((len(skus), WEEKS + _NOTICE)) < 0.1)
    start = np.datetime64(FIRST_DAY) + 7 * week
    kinds = pl.Series(["tag", "display", "leaflet"]).gather(random.integers(3, size=len(row)))
    cuts = random.choice([0.1, 0.2, 0.25, 0.33], len(row))
    table = pl.DataFrame({"sku": skus.gather(row), "start": start, "end": start + 6, "kind": kinds, "price_cut": cuts})
    table.write_parquet(folder / "promotions.parquet", compression="snappy")
    for file in (folder / "sales").iterdir():
        lines = pl.read_parquet(file).with_columns(start=pl.col("date").dt.truncate("1w"))
        weeks = table.filter(pl.col("start").is_between(lines["start"].min(), lines["start"].max()))
        lines = lines.join(weeks, on=["sku", "start"], how="left", maintain_order="left")
        doubled = pl.col("quantity") * (1 + pl.col("kind").is_not_null())
        lines.select("sku", "date", doubled).write_parquet(file, compression="snappy")


@pytest.fixture(scope="module")
def promoted(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Path]:
    folder = tmp_path_factory.mktemp("promoted")
    write_night(folder, MEDIUM)
    write_promotions(folder)
    yield folder
    shutil.rmtree(folder)


@pytest.mark.parametrize("label", ["without promotions", "with promotions"])
def test_promotions(measure: Measure, promoted: Path, label: str) -> None:
    flags = ("--promotions", promoted / "promotions.parquet") if label == "with promotions" else ()
    measure(label, lambda: run(*night(promoted), *flags), rounds=1, warm=False)
    assert 0.02 < pl.read_csv(promoted / "orders.csv").height / MEDIUM < 0.8
