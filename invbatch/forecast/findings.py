"""What the forecast concluded about single items, as a table, as notices, and as words for each item."""

import enum
from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl

from ..spec.wording import Remark, counted, figure, listed
from ..tables.days import date_of

_NAMED = 5
_RECENT_DAYS = 91  # A limited sale that is older than this is only counted.
STEADY = "steady"


class Kind(enum.IntEnum):
    STOP = 0
    LAUNCH = 1
    STEP = 2
    TREND = 3
    SEASON = 4
    FREAK = 5


_TYPES = {"row": np.int64, "kind": np.int8, "time": np.int64, "size": np.float64, "limit": np.float64}


def findings(kind: Kind, rows: np.ndarray, time: Any = 0, size: Any = 0.0, limit: Any = 0.0) -> pl.DataFrame:
    """Return findings of one kind. `time` is a bucket here, and a day once it has left the forecast."""
    columns = zip(_TYPES.items(), (rows, int(kind), time, size, limit), strict=True)
    return pl.DataFrame({name: np.full(len(rows), column, dtype) for (name, dtype), column in columns})


def rows_with(found: pl.DataFrame, kind: Kind, count: int) -> np.ndarray:
    """Say which of `count` rows have a finding of one kind."""
    return np.bincount(found["row"].to_numpy()[found["kind"].to_numpy() == kind], minlength=count) > 0


def conclusions(found: pl.DataFrame, count: int) -> pl.Series:
    """Return a few words for each of `count` rows, given their findings."""
    said: dict[int, list[str]] = {}
    for row, kind, day, size, limit in found.sort("row", "kind", "time").iter_rows():
        said.setdefault(row, []).append(_words(Kind(kind), day, size, limit))
    column = pl.repeat(STEADY, count, eager=True)
    return column.scatter(list(said), ["; ".join(words) for words in said.values()]) if said else column


def _words(kind: Kind, day: int, size: float, limit: float) -> str:
    date = date_of(day)
    return {
        Kind.STOP: f"no sale since {date}",
        Kind.LAUNCH: f"new since {date}",
        Kind.STEP: f"{size:.2g} times its old pace since {date}",
        Kind.TREND: f"{'growing' if size > 1 else 'falling'} by {abs(size - 1):.0%} a year",
        Kind.SEASON: "a season of its own",
        Kind.FREAK: f"{figure(size)} sold from {date}, limited to {figure(round(limit, 1))}",
    }[kind]


def finding_notices(found: pl.DataFrame, keys: pl.DataFrame, last_day: int, unit: str) -> Iterator[str]:
    """Name the largest recent sales that were limited and the items that stopped, and count the other findings."""

    def of(kind: Kind) -> pl.DataFrame:
        return found.filter(pl.col("kind") == int(kind))

    def name(row: int) -> str:
        return "/".join(map(str, keys.row(row)))

    if (freaks := of(Kind.FREAK)).height:
        recent = freaks.filter(pl.col("time") > last_day - _RECENT_DAYS).sort("size", "row", descending=[True, False])
        named = [
            f"{name(row)} sold {figure(size)} in the {unit} from {date_of(day)}, taken as {figure(round(limit, 1))}"
            for row, _, day, size, limit in recent.head(_NAMED).iter_rows()
        ]
        largest = f" The largest of late: {'; '.join(named)}." if named else ""
        yield f"Limited {counted(freaks.height, 'sale')} far beyond what the item's history makes plausible.{largest}"
    if (stops := of(Kind.STOP)).height:
        latest = stops.sort("time", "row", descending=[True, False])["row"].head(_NAMED)
        yield f"{counted(stops.height, 'item')} stopped selling, most lately {listed(map(name, latest))}."
    kinds = {Kind.STEP: "a step", Kind.TREND: "steady growth or decline", Kind.SEASON: "a season of its own"}
    if counts := [
        f"{words} in {counted(of(kind)['row'].n_unique(), 'item')}" for kind, words in kinds.items() if of(kind).height
    ]:
        yield Remark(f"Found {listed(counts)}. `estimate --detail` shows which.")
