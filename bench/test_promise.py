"""The promise on public histories: what `backtest` delivers, and on how much stock."""

import os
from pathlib import Path

import polars as pl
import pytest

import invbatch
from invbatch import Limit

from .conftest import FIGURES
from .histories import needs_data

# Each history's period, the first day of its replay, and the periods between forecasts.
REPLAYS = {
    "carparts": ("month", "2000-07-01", 1),
    "hospital": ("month", "2004-01-01", 1),
    "jewelry": ("week", "1999-05-03", 1),
    "manufacturer": ("week", "2013-07-01", 4),
    "m5": ("day", "2015-04-25", 14),
}


@needs_data
@pytest.mark.parametrize("name", REPLAYS)
def test_promise(name: str) -> None:
    period, start, every = REPLAYS[name]
    folder = Path(os.environ["INVBATCH_DATA"], "histories")
    table = invbatch.backtest(
        folder / f"{name}-sales.parquet",
        items=folder / f"{name}-items.parquet",
        start=start,
        every=every,
        bucket=period,
        period=period,
        defaults={"holding_rate": 0.25, "review_period": 1},
        units={"holding_rate": "year"},
        limits=[Limit("service", "fill_rate", floor=0.95)],
    )
    ours, matched = (
        table.filter(pl.col("method") == method) for method in ("invbatch", "textbook at the same fill rate")
    )
    FIGURES[f"{name} delivered"] = ours["delivered_fill_rate"].item()
    FIGURES[f"{name} stock"] = ours["stock_value"].item() / matched["stock_value"].item()
    assert ours["promised_fill_rate"].item() == pytest.approx(0.95, abs=0.002)
