"""Reading each format, against the library that reads it fastest."""

from collections.abc import Callable
from pathlib import Path

import fastexcel
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from invbatch.inputs.items.reading import load_items, plan_reading
from invbatch.inputs.matching import hints_for
from invbatch.spec.job import Job
from invbatch.tables.sources import open_source

from .conftest import Measure
from .data import EOQ, MEDIUM, items
from .test_command import with_text_keys


def ours(path: Path) -> pl.DataFrame:
    source = open_source(path, hints_for(Job()))
    return load_items(source, plan_reading(source, Job(), EOQ[1:]), None)[0].lazy().select(EOQ).collect()


def _csv(path: Path) -> pl.DataFrame:
    frame = with_text_keys()
    frame.write_csv(path)
    return frame


def _some(rows: int) -> pl.DataFrame:
    return items(MEDIUM).head(rows).select(pl.col("code").alias("sku"), *EOQ[1:])


def _workbook(path: Path) -> pl.DataFrame:
    frame = _some(200_000)
    with path.open("wb") as file:
        frame.write_excel(file, dtype_formats={pl.Float64: "General"})
    return frame


def _folder(path: Path) -> pl.DataFrame:
    frame = _some(300_000)
    path.mkdir()
    for number, part in enumerate(frame.iter_slices(100)):
        part.write_parquet(path / f"{number:04}.parquet")
    return frame


READERS: dict[str, tuple[Callable[[Path], pl.DataFrame], Callable[[Path], pl.DataFrame]]] = {
    "our csv": (_csv, ours),
    "polars csv": (_csv, pl.read_csv),
    "our workbook": (_workbook, ours),
    "fastexcel": (_workbook, lambda path: fastexcel.read_excel(path.read_bytes()).load_sheet(0).to_polars()),
    "our folder": (_folder, ours),
    "polars folder": (_folder, lambda path: pl.scan_parquet(path / "*.parquet").collect()),
}


@pytest.mark.parametrize("side", READERS)
def test_reading(measure: Measure, tmp_path: Path, side: str) -> None:
    write, read = READERS[side]
    frame = write(tmp_path / "items")
    found = measure(side, lambda: read(tmp_path / "items"), rounds=5)
    assert_frame_equal(found, frame, check_dtypes=False, rel_tol=1e-12)
