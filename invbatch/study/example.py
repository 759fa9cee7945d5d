"""A generated catalogue to try things on. The benchmarks use it too."""

import datetime
from pathlib import Path

import numpy as np
import polars as pl

from ..spec.errors import InputError
from ..tables.outputs import staged_outputs
from ..tables.writers import write_table

_SITES = ("north", "south", "east", "west")
_ITEMS_WITH_SALES, _WEEKS = 300, 78
_FIRST_DAY = datetime.date(2024, 1, 1)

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
    """Yearly demand, prices and sizes with the long tails of a real assortment. Lead times are in days."""
    random = np.random.default_rng(seed)
    demand, unit_cost = random.lognormal(6, 1.3, rows), random.lognormal(2.3, 1, rows)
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


def sales(items: pl.DataFrame, seed: int = 0) -> pl.DataFrame:
    """Lumpy sales lines with the items' demand and deviation."""
    random = np.random.default_rng(seed)
    demand, deviation = items["demand"].to_numpy(), items["demand_sd"].to_numpy()
    line_size = (deviation**2 / demand + 1) / 2  # The mean of a geometric size that gives this variance.
    item = np.repeat(np.arange(items.height), random.poisson(demand / line_size * _WEEKS * 7 / 365))
    dates = np.datetime64(_FIRST_DAY) + random.integers(_WEEKS * 7, size=len(item))
    quantities = random.geometric(np.minimum(1 / line_size[item], 1))
    lines = items.select("sku", "site")[item].with_columns(date=dates, quantity=quantities)
    return lines.sort("date", maintain_order=True)


def write_example(folder: Path, rows: int) -> None:
    names = ("items.parquet", "sales.csv", "job.toml", "service.toml")
    items = catalogue(rows)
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
        write_table(sales(items.head(_ITEMS_WITH_SALES)), outputs.claim(folder / "sales.csv"))
        Path(outputs.claim(folder / "job.toml").staged).write_text(job)
        Path(outputs.claim(folder / "service.toml").staged).write_text(_SERVICE_JOB)
