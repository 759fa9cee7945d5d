"""A generated catalogue to try things on. The benchmarks use it too."""

import datetime
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

from ..engine.arrays import ranks_within
from ..spec.errors import InputError
from ..tables.outputs import staged_outputs
from ..tables.writers import streamed, write_table
from . import example_chain

_SITES = ("north", "south", "east", "west")
_AT_ONCE = 50_000  # Items whose sales are made at a time.
_WEEKS = 104
_YEAR = 365.25 / 7
MORNING = datetime.date(2025, 6, 30)  # The sales end on the day before, and the stock is counted then.
# Each category's week of the year with the most sales, how far they rise, and over how many weeks.
_SEASONS = {"garden": (20, 1.6, 7.0), "heating": (2, 1.2, 8.0), "gifts": (49, 3.0, 2.5), "staples": (0, 0.0, 1.0)}
_DRIFT = 0.025  # Of an item's level each week.
_ITEMS_PER_SUPPLIER = 80

_JOB = """\
# A job for items.parquet. Flags on the command line override what is set here.

model = "eoq"        # eoq, backorder, qr, periodic or rsq
period = "year"      # the unit of every rate and time

[defaults]           # fills a missing column or an empty cell
holding_rate = 0.25  # a share of unit_cost per period

[units]              # columns kept in another unit than `period`
lead_time = "day"

[[limit]]            # the value of stock at its peak
name = "budget"
measure = "peak_stock"
weight = "unit_cost"
cap = {budget:.0f}

[[limit]]            # one limit for each site
name = "space"
measure = "peak_stock"
weight = "space"
by = "site"
cap = {{ {space} }}
"""

_SERVICE_JOB = """\
# Lumpy demand, reviewed weekly, with a floor on the share of demand met from stock.

model = "rsq"
shortages = "lost"      # or "wait", if customers do
season_by = "category"  # the items of each share a season

[defaults]
holding_rate = 0.25
review_period = 7

[units]
lead_time = "day"
review_period = "day"

[[limit]]
name = "service"
measure = "fill_rate"
floor = 0.97
"""


def catalogue(rows: int, seed: int = 0) -> pl.DataFrame:
    """Generate items with yearly demand, prices and sizes with the long tails of a real assortment.

    Lead times are in days.
    """
    random = np.random.default_rng(seed)
    demand = random.lognormal(6, 1.3, rows)
    unit_cost = random.lognormal(2.3, 1, rows)
    lead_time = random.choice([7.0, 14, 21, 42], rows)
    numbers = {
        "demand": np.ceil(demand),
        "demand_sd": np.round(np.sqrt(np.ceil(demand) * (1 + random.lognormal(1, 0.8, rows))), 1),
        "unit_cost": np.ceil(unit_cost * 100) / 100,
        "order_cost": np.round(random.uniform(10, 60, rows), 2),
        "space": np.ceil(random.lognormal(-1.5, 0.9, rows) * 1000) / 1000,
        "lead_time": lead_time,
        "pack_size": random.choice([1.0, 6, 12, 24], rows),
        "on_hand": np.round(demand * (lead_time + 30) / 365 * random.gamma(2, 0.6, rows)),
    }
    sku = "SKU-" + pl.int_range(1, rows + 1).cast(pl.String).str.zfill(max(len(str(rows)), 5))
    site = pl.Series(_SITES).gather(random.integers(len(_SITES), size=rows))
    return pl.DataFrame({"site": site, **numbers}).select(sku.alias("sku"), pl.all())


def business(items: pl.DataFrame, seed: int = 0) -> pl.DataFrame:
    """Return the catalogue with categories, suppliers, and a min and max such as a buyer might have set."""
    random = np.random.default_rng([seed, 1])
    suppliers = items.height // _ITEMS_PER_SUPPLIER + 2
    lowest = (pl.col("demand") * (1.5 * pl.col("lead_time") + 14) / 365).ceil()
    return items.with_columns(
        category=pl.Series(list(_SEASONS)).gather(random.integers(len(_SEASONS), size=items.height)),
        supplier="S" + pl.Series(random.integers(1, suppliers + 1, items.height)).cast(pl.String).str.zfill(3),
        current_reorder_point=lowest,
        current_order_up_to=lowest + (pl.col("demand") / 4).ceil(),
    )


def _season(items: pl.DataFrame, days: np.ndarray) -> np.ndarray:
    """For each day and item, a factor on its demand."""
    peak, rise, width = np.array(list(_SEASONS.values())).T

    def bump(week: np.ndarray) -> np.ndarray:
        return 1 + rise * np.exp(-0.5 * (((week[:, None] - peak + _YEAR / 2) % _YEAR - _YEAR / 2) / width) ** 2)

    seasons = bump((days - days.astype("datetime64[Y]")).astype(float) / 7) / bump(np.arange(round(_YEAR))).mean(axis=0)
    return seasons[:, items["category"].cast(pl.Enum(list(_SEASONS))).to_physical().to_numpy()]


def _usual_order(items: pl.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Each item's daily demand this morning, and the order that a buyer who looks once a week would place."""
    daily = items["demand"].to_numpy() / 365 * _season(items, np.array([MORNING], "datetime64[D]"))[0]
    cost, price, pack = (items[name].to_numpy() for name in ("order_cost", "unit_cost", "pack_size"))
    return daily, np.ceil(np.maximum(np.sqrt(2 * 365 * daily * cost / (0.25 * price)), 7 * daily) / pack) * pack


def with_stock(items: pl.DataFrame, seed: int = 0) -> pl.DataFrame:
    """Return a business with the stock that its usual orders leave: some of the last one, and a margin."""
    random = np.random.default_rng([seed, 4])
    daily, order = _usual_order(items)
    margin = items["demand_sd"].to_numpy() * np.sqrt((items["lead_time"].to_numpy() + 7) / 365) + 3 * daily
    return items.with_columns(
        on_hand=np.round(order * random.random(items.height) + margin * random.normal(1, 0.8, items.height)).clip(0)
    )


def sales(items: pl.DataFrame, seed: int = 0) -> pl.DataFrame:
    """Generate two years of weekly totals, with the items' demand, their category's season, and some drift."""
    random = np.random.default_rng([seed, 2])
    mondays = np.datetime64(MORNING) - 7 * np.arange(_WEEKS, 0, -1)
    season = _season(items, mondays)
    drift = np.exp(np.cumsum(random.normal(0, _DRIFT, season.shape), axis=0)[::-1])
    demand = items["demand"].to_numpy()
    deviation = items["demand_sd"].to_numpy()
    lumps = np.maximum(deviation**2 / demand - 1, 1e-3)
    sold = random.poisson(random.gamma(demand / _YEAR * season * drift / lumps, lumps))
    bucket, item = np.nonzero(sold)
    return items.select("sku", "site")[item].with_columns(date=mondays[bucket], quantity=sold[bucket, item])


def sales_in_parts(items: pl.DataFrame) -> Iterator[pl.DataFrame]:
    """Generate the sales of any number of items, some of them at a time."""
    return (sales(some, seed) for seed, some in enumerate(items.iter_slices(_AT_ONCE)))


def open_orders(items: pl.DataFrame, seed: int = 0) -> pl.DataFrame:
    """Generate the usual orders that are on their way, given the stock. A few are overdue, and a few long delayed."""
    random = np.random.default_rng([seed, 3])
    daily, order = _usual_order(items)
    lead_time = items["lead_time"].to_numpy()
    counts = np.ceil((daily * (lead_time + 3) - items["on_hand"].to_numpy()) / order).clip(0).astype(np.int64)
    row = np.arange(items.height).repeat(counts)
    delay = random.choice([0, -10, 90], len(row), p=[0.96, 0.02, 0.02])
    days = lead_time[row] * (ranks_within(row) + random.random(len(row))) / (counts[row] + 0.5) + delay
    due = np.datetime64(MORNING) + days.astype(np.int64)
    return items.select("sku", "site")[row].with_columns(quantity=order[row].astype(np.int64), due_date=due)


def write_example(folder: Path, rows: int) -> None:
    """Write a generated business of `rows` items with two jobs for it, and a small chain of shops, into a folder."""
    names = ("items.parquet", "sales.csv", "open_orders.csv", "job.toml", "service.toml", "chain")
    items = with_stock(business(catalogue(rows)))
    # At least a pack, and otherwise a share of the economic lot, so that the limits bind and can be met.
    economic = (2 * pl.col("demand") * pl.col("order_cost") / (0.25 * pl.col("unit_cost"))).sqrt()

    def cap(weight: str, share: float) -> pl.Expr:
        return (pl.col(weight) * pl.max_horizontal(share * economic, "pack_size")).sum().ceil()

    space = items.group_by("site").agg(cap("space", 0.72)).sort("site").rows()
    job = _JOB.format(
        budget=items.select(cap("unit_cost", 0.75)).item(),
        space=", ".join(f"{site} = {room:.0f}" for site, room in space),
    )
    if existing := [name for name in names if (folder / name).exists()]:
        raise InputError(f"{folder / existing[0]} already exists. Choose a new folder.")
    try:
        (folder / "chain").mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot write there: {error.strerror}.") from None
    with staged_outputs() as outputs:
        write_table(items, outputs.claim(folder / "items.parquet"))
        write_table(
            streamed(partial(sales_in_parts, items), sales(items.head(1)).schema), outputs.claim(folder / "sales.csv")
        )
        write_table(open_orders(items), outputs.claim(folder / "open_orders.csv"))
        Path(outputs.claim(folder / "job.toml").staged).write_text(job, "utf-8")
        Path(outputs.claim(folder / "service.toml").staged).write_text(_SERVICE_JOB, "utf-8")
        for name, table in example_chain.tables(MORNING).items():
            write_table(table, outputs.claim(folder / "chain" / f"{name}.csv"))
        Path(outputs.claim(folder / "chain" / "job.toml").staged).write_text(example_chain.JOB, "utf-8")
