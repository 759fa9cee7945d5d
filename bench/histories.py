"""Public sales histories as weekly tables, and a shelf that loses the sales it cannot fill."""

import datetime
import os
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl
import pytest

needs_data = pytest.mark.skipif(not os.environ.get("INVBATCH_DATA"), reason="INVBATCH_DATA names no public data")


class History(NamedTuple):
    items: pl.DataFrame  # `sku` is the row's number.
    first_day: datetime.date
    sales: np.ndarray  # Both have a row per week.
    in_stock: np.ndarray

    def date(self, week: int) -> datetime.date:
        return self.first_day + datetime.timedelta(weeks=week)

    def lines(self, end: int) -> pl.DataFrame:
        week, sku = np.nonzero((self.sales[:end] > 0) | ~self.in_stock[:end])
        columns = {"quantity": self.sales[week, sku], "in_stock": self.in_stock[week, sku]}
        return pl.DataFrame({"sku": sku, "date": np.datetime64(self.first_day) + 7 * week, **columns})


def weekly(name: str) -> History:
    folder = Path(os.environ["INVBATCH_DATA"], "histories")
    items, lines = (pl.read_parquet(folder / f"{name}-{part}.parquet") for part in ("items", "sales"))
    keys = [key for key in ("sku", "site") if key in items.columns]
    lines = lines.join(items.select(keys).with_row_index("row"), on=keys)
    first_day = lines["date"].sort()[0]
    days = (lines["date"] - first_day).dt.total_days().to_numpy()
    sales = np.zeros((days.max() // 7 + 1, items.height))
    in_stock = np.ones(sales.shape, bool)
    places = (days // 7, lines["row"].to_numpy())
    np.add.at(sales, places, lines["quantity"].to_numpy())
    in_stock[places] = lines.get_column("in_stock", default=pl.Series([True])).to_numpy()
    whole = len(sales) - bool((days % 7).any())
    return History(items.drop(keys).with_row_index("sku"), first_day, sales[:whole], in_stock[:whole])


class Played(NamedTuple):
    """A row per period."""

    ordered: np.ndarray
    closing: np.ndarray
    lost: np.ndarray


def play(
    demand: np.ndarray,
    lead_time: np.ndarray,
    usual: np.ndarray,
    order: Callable[[int, np.ndarray, np.ndarray], np.ndarray],
) -> Played:
    """`order` gets the period, the shelf, and what is due in each coming period. The start suits the `usual` demand."""
    shelf = np.round(2 * usual)
    periods = []
    due = np.round(usual) * (np.arange(lead_time.max() + 1)[:, None] < lead_time)
    for period, asked in enumerate(demand):
        ordered = order(period, shelf, due)
        due[lead_time, np.arange(len(shelf))] += ordered
        left = shelf + due[0] - asked
        due = np.vstack([due[1:], np.zeros(len(shelf))])
        shelf = np.maximum(left, 0)
        periods.append((ordered, shelf, shelf - left))
    return Played(*map(np.array, zip(*periods, strict=True)))


def open_orders(due: np.ndarray, today: datetime.date, days: int = 7) -> pl.DataFrame:
    ahead, sku = np.nonzero(due)
    return pl.DataFrame({"sku": sku, "quantity": due[ahead, sku], "due_date": np.datetime64(today) + days * ahead})
