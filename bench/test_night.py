"""The real night: `rsq` on mixed rows, and sales to orders in one command."""

import datetime
import os
import shutil
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import pytest

import invbatch
from invbatch import Limit
from invbatch.pipeline import writing

from .conftest import FIGURES, Measure
from .data import MEDIUM, mixed
from .test_command import COMMAND, peak_memory, run

ROWS = 200_000
WEEKS = 104
FIRST_DAY = datetime.date(2024, 1, 1)
JOB = 'model = "rsq"\n[[limit]]\nname = "service"\nmeasure = "fill_rate"\nfloor = 0.95\n'
_GROUP_BY = """
import sys, polars as pl
week = pl.col("date").dt.truncate("1w")
pl.scan_parquet(sys.argv[1]).group_by("sku", week).agg(pl.col("quantity").sum()).collect()
"""


def rsq_job(name: str) -> tuple[pl.DataFrame, list[Limit]]:
    frame = mixed(ROWS)
    floor = Limit("service", "fill_rate", floor=0.95)
    if name == "random lead times":
        return frame.with_columns(lead_time_sd=0.3 * pl.col("lead_time")), [floor]
    if name == "site floors":
        lots = (2 * pl.col("demand") * pl.col("order_cost") / pl.col("holding_cost")).sqrt()
        budget = Limit("budget", "peak_stock", "unit_cost", 0.9 * frame.select(lots.dot("unit_cost")).item())
        return frame, [Limit("service", "fill_rate", floor=0.95, by="site"), budget]
    return frame, [floor]


@pytest.mark.parametrize("name", ["one floor", "site floors", "random lead times"])
def test_rsq(measure: Measure, name: str) -> None:
    frame, limits = rsq_job(name)
    summary = measure(f"{name} per row", lambda: invbatch.solve(frame, model="rsq", limits=limits).summary, 3, per=ROWS)
    assert summary.gap < 1e-4


@pytest.mark.parametrize("label", ["floors alone", "relaxed budget"])
def test_relax(measure: Measure, label: str) -> None:
    frame = mixed(50_000)
    limits = [Limit("service", "fill_rate", floor=0.95, by="site")]
    if label == "relaxed budget":
        limits.append(Limit("budget", "peak_stock", "unit_cost", cap=1000))
    solve = partial(invbatch.solve, frame, model="rsq", limits=limits, on_infeasible="relax")
    assert measure(label, solve, 3).summary.fill_rate >= 0.95


def test_final_check(million: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    """The check runs on the threads, among other work, so its own time is added up."""
    seconds: list[float] = []

    def timed(function: Callable[..., Any], *arguments: Any) -> Any:
        started = time.thread_time()
        result = function(*arguments)
        seconds.append(time.thread_time() - started)
        return result

    for name in ("tally", "verify"):
        monkeypatch.setattr(writing, name, partial(timed, getattr(writing, name)))
    as_of = FIRST_DAY + datetime.timedelta(weeks=WEEKS)
    started = time.process_time()
    invbatch.solve(million / "items.parquet", config=million / "job.toml", sales=million / "sales", as_of=as_of)
    FIGURES["final check share"] = sum(seconds) / (time.process_time() - started)
    assert seconds


def write_night(folder: Path, count: int) -> None:
    """A file of sales for each four weeks, in date order. An item sells in three weeks of eight, with a season."""
    random = np.random.default_rng(5)
    skus = pl.select(pl.format("SKU-{}", pl.int_range(count) + 10**7)).to_series()
    chance = random.beta(1.2, 2, count)
    size = 1 + random.lognormal(0.5, 1, count)
    (folder / "sales").mkdir()

    def lines(week: int) -> pl.DataFrame:
        sold = random.permutation(np.flatnonzero(random.random(count) < chance))
        quantity = random.geometric(1 / (1 + (size[sold] - 1) * (1 + 0.3 * np.sin(2 * np.pi * week / 52))))
        dates = np.datetime64(FIRST_DAY) + 7 * week + np.sort(random.integers(7, size=len(sold)))
        return pl.DataFrame({"sku": skus.gather(sold), "date": dates, "quantity": quantity})

    for first in range(0, WEEKS, 4):
        month = pl.concat(map(lines, range(first, first + 4)))
        month.write_parquet(folder / "sales" / f"{first:03}.parquet", compression="snappy")
    stock = np.round(chance * size * random.uniform(0, 20, count))
    items = mixed(count).drop("demand", "demand_sd", "site").with_columns(sku=skus, on_hand=stock)
    items.write_parquet(folder / "items.parquet", compression="snappy")
    (folder / "job.toml").write_text(JOB)


def night(folder: Path) -> tuple[object, ...]:
    inputs = (folder / "items.parquet", "--config", folder / "job.toml", "--sales", folder / "sales")
    outputs = ("-o", folder / "plan.parquet", "--orders", folder / "orders.csv", "--quiet")
    return COMMAND, "solve", *inputs, "--as-of", FIRST_DAY + datetime.timedelta(weeks=WEEKS), *outputs


@pytest.fixture(scope="module")
def million(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Path]:
    folder = tmp_path_factory.mktemp("night")
    write_night(folder, MEDIUM)
    yield folder
    shutil.rmtree(folder)


def test_night(measure: Measure, million: Path) -> None:
    measure("night", lambda: run(*night(million)), rounds=2)
    FIGURES["night per item"] = FIGURES["night"] / MEDIUM
    assert 0.02 < pl.read_csv(million / "orders.csv").height / MEDIUM < 0.8


def test_weekly_group_by(measure: Measure, million: Path) -> None:
    measure("weekly group by", lambda: run(sys.executable, "-c", _GROUP_BY, million / "sales"), rounds=2, warm=False)
    assert pl.scan_parquet(million / "sales").select(pl.len()).collect().item() == pytest.approx(39e6, rel=0.01)


def test_bounded_night(measure: Measure) -> None:
    with tempfile.TemporaryDirectory() as name:
        write_night(folder := Path(name), 5 * MEDIUM)
        os.sync()
        command = (*night(folder), "--memory", "3GB")
        peak = measure("bounded night per item", lambda: peak_memory(*command), 1, warm=False, per=5 * MEDIUM)
        FIGURES["bounded night memory"] = peak / 1e9
        assert pl.read_parquet(folder / "plan.parquet").height == 5 * MEDIUM


def write_parts(folder: Path) -> None:
    """Seven years of 5,000 spare parts, by the month."""
    random = np.random.default_rng(6)
    count = 5000
    sales = random.geometric(1 / random.uniform(1, 8, count), (84, count)) * (
        random.random((84, count)) < random.beta(1, 3, count)
    )
    month, sku = np.nonzero(sales)
    dates = (np.datetime64("2018-01") + month).astype("datetime64[D]")
    pl.DataFrame({"sku": sku, "date": dates, "quantity": sales[month, sku]}).write_parquet(folder / "sales.parquet")
    times = {"lead_time": random.choice([1, 2, 3, 6], count) / 12, "review_period": 1 / 12}
    mixed(count).select("sku", "unit_cost", "holding_cost", "order_cost", **times).write_parquet(
        folder / "items.parquet"
    )
    (folder / "job.toml").write_text(JOB)


@pytest.mark.parametrize("label", ["backtest", "one plan"])
def test_backtest(measure: Measure, tmp_path: Path, label: str) -> None:
    write_parts(tmp_path)
    sales = tmp_path / "sales.parquet"
    items = tmp_path / "items.parquet"
    job = ("--config", tmp_path / "job.toml", "--quiet")

    def one_plan() -> None:
        run(COMMAND, "estimate", sales, "--items", items, *job, "-o", tmp_path / "demand.parquet")
        run(COMMAND, "solve", tmp_path / "demand.parquet", *job, "-o", tmp_path / "out.csv")

    def backtest() -> None:
        run(COMMAND, "backtest", sales, "--items", items, *job, "--from", "2022-01-01", "-o", tmp_path / "out.csv")

    measure(label, backtest if label == "backtest" else one_plan, rounds=2)
    assert pl.read_csv(tmp_path / "out.csv").height == (3 if label == "backtest" else 5000)
