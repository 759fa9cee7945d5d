"""A generated catalogue to try things on. The benchmarks use it too."""

import datetime
from pathlib import Path

import numpy as np
import polars as pl

from ..spec.errors import InputError
from ..tables.outputs import staged_outputs
from ..tables.writers import write_table

_SITES = ("north", "south", "east", "west")
MOST_WITH_SALES = 100_000  # Their sales come to about 200 MB.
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


def sales(items: pl.DataFrame, seed: int = 0) -> pl.DataFrame:
    """Generate two years of weekly totals, with the items' demand, their category's season, and some drift."""
    random = np.random.default_rng([seed, 2])
    mondays = np.datetime64(MORNING) - 7 * np.arange(_WEEKS, 0, -1)
    week = (mondays - mondays.astype("datetime64[Y]")).astype(float)[:, None] / 7
    peak, rise, width = np.array(list(_SEASONS.values())).T
    seasons = 1 + rise * np.exp(-0.5 * (((week - peak + _YEAR / 2) % _YEAR - _YEAR / 2) / width) ** 2)
    season = (seasons / seasons.mean(axis=0))[
        :, items["category"].cast(pl.Enum(list(_SEASONS))).to_physical().to_numpy()
    ]
    drift = np.exp(np.cumsum(random.normal(0, _DRIFT, season.shape), axis=0)[::-1])
    demand = items["demand"].to_numpy()
    deviation = items["demand_sd"].to_numpy()
    lumps = np.maximum(deviation**2 / demand - 1, 1e-3)
    sold = random.poisson(random.gamma(demand / _YEAR * season * drift / lumps, lumps))
    bucket, item = np.nonzero(sold)
    return items.select("sku", "site")[item].with_columns(date=mondays[bucket], quantity=sold[bucket, item])


def open_orders(items: pl.DataFrame, seed: int = 0) -> pl.DataFrame:
    """Generate a line for most of the items that are at their current minimum.

    A few are overdue, and a few long delayed.
    """
    random = np.random.default_rng([seed, 3])
    lines = items.filter(
        (pl.col("on_hand") <= pl.col("current_reorder_point")) & pl.Series(random.random(items.height) < 0.8)
    )
    lead_time = lines["lead_time"].to_numpy()
    delay = random.choice([0, -10, 90], lines.height, p=[0.94, 0.03, 0.03])
    due = np.datetime64(MORNING) + (lead_time * random.random(lines.height) + delay).astype(np.int64)
    packs = ((pl.col("current_order_up_to") - pl.col("current_reorder_point")) / pl.col("pack_size")).ceil()
    return lines.select("sku", "site", quantity=(packs * pl.col("pack_size")).cast(pl.Int64), due_date=due)


def write_example(folder: Path, rows: int) -> None:
    """Write a generated business of `rows` items, and two jobs for it, into a folder."""
    names = ("items.parquet", "sales.csv", "open_orders.csv", "job.toml", "service.toml")
    items = business(catalogue(rows))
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
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot write there: {error.strerror}.") from None
    with staged_outputs() as outputs:
        write_table(items, outputs.claim(folder / "items.parquet"))
        write_table(sales(items.head(MOST_WITH_SALES)), outputs.claim(folder / "sales.csv"))
        write_table(open_orders(items.head(MOST_WITH_SALES)), outputs.claim(folder / "open_orders.csv"))
        Path(outputs.claim(folder / "job.toml").staged).write_text(job)
        Path(outputs.claim(folder / "service.toml").staged).write_text(_SERVICE_JOB)
