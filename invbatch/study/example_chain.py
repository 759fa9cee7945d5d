"""A generated grocer: four shops, a warehouse for the dry goods, a dairy that delivers to each shop, and promotions."""

import datetime

import numpy as np
import polars as pl

_WAREHOUSE = "warehouse"
_SHOPS = {"north": 1.3, "south": 1.0, "east": 0.8, "west": 0.6}  # With their sizes.
_DRY, _FRESH = 18, 6  # SKUs.
_DAYS, _DAYS_AHEAD = 280, 42
_WEEKDAYS = np.array([0.8, 0.8, 0.9, 1.0, 1.3, 1.5, 0.7])
_PROMOTED = 0.08  # Of each SKU's weeks.
_ELASTICITY = 3.5

JOB = """\
# A grocer with a warehouse, promotions and fresh goods. Run it with --as-of 2025-06-30.

model = "rsq"
period = "day"
shortages = "lost"

[defaults]
holding_rate = 0.0007  # A day, which is 25% a year

[items]
from = "items.csv"

[stock]
from = "stock.csv"

[sales]
from = "sales.csv"

[open_orders]
from = "open_orders.csv"

[promotions]
from = "promotions.csv"

[[limit]]  # One floor for each category, so that the dry goods cannot make up for the fresh ones
name = "service"
measure = "fill_rate"
by = "category"
floor = { dry = 0.98, fresh = 0.95 }
"""


def tables(morning: datetime.date) -> dict[str, pl.DataFrame]:
    """Return the grocer's exports on a Monday morning."""
    random = np.random.default_rng(0)
    today = np.datetime64(morning)
    items = _items(random)
    sku, week = np.nonzero(random.random((_DRY + _FRESH, (_DAYS + _DAYS_AHEAD) // 7)) < _PROMOTED)
    cut = random.choice([0.15, 0.2, 0.3], len(sku))
    start = today - _DAYS + 7 * week
    promotions = pl.DataFrame(
        {"sku": items["sku"].unique(maintain_order=True)[sku], "start": start, "end": start + 6, "price_cut": cut}
    )
    uplift = np.ones((_DRY + _FRESH, (_DAYS + _DAYS_AHEAD) // 7))
    uplift[sku, week] = (1 - cut) ** -_ELASTICITY
    pace = items["pace"].to_numpy()
    days = np.arange(_DAYS)
    mean = pace * _WEEKDAYS[days % 7, None] * uplift[items["number"].to_numpy()].T[days // 7]
    sold = random.poisson(mean * random.gamma(25, 1 / 25, mean.shape))
    day, row = np.nonzero(sold)
    keys = items.select("sku", "site")
    return {
        "items": items.drop("number", "pace"),
        "stock": _stock(items, today, random),
        "sales": keys[row].with_columns(date=today - _DAYS + day, quantity=sold[day, row]),
        "open_orders": _open_orders(items, today, random),
        "promotions": promotions,
    }


def _items(random: np.random.Generator) -> pl.DataFrame:
    rows = []
    for number in range(_DRY + _FRESH):
        is_fresh = number >= _DRY
        category = "fresh" if is_fresh else "dry"
        supplier = "Dairy" if is_fresh else ("Mill", "Cannery", "Roastery")[number % 3]
        pace = random.lognormal(2.2 if is_fresh else 1.4, 0.5)
        product = {"number": number, "sku": f"{category}-{number + 1:02}", "category": category, "supplier": supplier}
        product |= {"unit_cost": round(random.lognormal(0.6, 0.5), 2), "pack_size": 4 if is_fresh else 6}
        own = {"lead_time": 1, "order_cost": 0.1, "shelf_life": int(random.choice([5, 8, 14])), "picking": "lifo"}
        supplied = {"lead_time": 2, "order_cost": 0.1, "supplied_by": _WAREHOUSE}
        rows += [
            product | (own if is_fresh else supplied) | {"site": shop, "pace": pace * size}
            for shop, size in _SHOPS.items()
        ]
        if not is_fresh:
            rows.append(
                product | {"site": _WAREHOUSE, "pace": 0.0, "lead_time": 10, "order_cost": 4.0, "pack_size": 48}
            )
    return pl.DataFrame(rows, infer_schema_length=None).select("sku", "site", pl.exclude("sku", "site"))


def _flow(items: pl.DataFrame) -> np.ndarray:
    """What each row gives out in a day."""
    is_source = pl.col("site") == _WAREHOUSE
    return items.select(pl.when(is_source).then(pl.sum("pace").over("sku")).otherwise("pace")).to_series().to_numpy()


def _stock(items: pl.DataFrame, today: np.datetime64, random: np.random.Generator) -> pl.DataFrame:
    """Fresh goods are in an older batch and a newer one."""
    units = pl.Series(
        np.round(_flow(items) * random.uniform(0.5, 1.0, items.height) * np.where(items["site"] == _WAREHOUSE, 16, 9))
    )
    rows = items.with_columns(on_hand=units.cast(pl.Int64), expiry_date=pl.lit(None, pl.Date))
    fresh = rows.filter(pl.col("shelf_life").is_not_null())
    batches = (
        fresh.with_columns(pl.col("on_hand") // share, expiry_date=today + left)
        for share, left in ((9, random.integers(0, 3, fresh.height)), (5, fresh["shelf_life"].to_numpy() - 2))
    )
    every = pl.concat([rows.filter(pl.col("shelf_life").is_null()), *batches])
    return every.select("sku", "site", "on_hand", "expiry_date").sort("sku", "site", maintain_order=True)


def _open_orders(items: pl.DataFrame, today: np.datetime64, random: np.random.Generator) -> pl.DataFrame:
    pack, lead_time = (items[name].to_numpy() for name in ("pack_size", "lead_time"))
    quantity = (np.ceil(_flow(items) * lead_time / pack) * pack).astype(np.int64)
    lines = items.select(
        "sku", "site", quantity=quantity, due_date=today + random.integers(lead_time), shipped=pl.lit("yes")
    )
    return lines.filter(pl.Series(random.random(items.height) < 0.4))
