"""The benchmark catalogue: what `invbatch example` generates, with numbered items."""

from functools import cache

import numpy as np
import polars as pl

import invbatch
from invbatch import Limit
from invbatch.study.example import catalogue

EOQ = ("sku", "demand", "order_cost", "holding_cost", "space")
LARGE = 10_000_000
MEDIUM = 1_000_000


@cache
def items(rows: int) -> pl.DataFrame:
    return catalogue(rows).with_columns(
        sku=pl.int_range(pl.len()),
        code="sku",
        holding_cost=0.25 * pl.col("unit_cost"),
        lead_time=pl.col("lead_time") / 365,
        shortage_cost=0.5 * pl.col("unit_cost"),
    )


def mixed(rows: int) -> pl.DataFrame:
    """For `rsq`: slow and fast movers with packs, reviewed weekly, at 200 sites."""
    random = np.random.default_rng(0)
    demand = np.ceil(random.lognormal(6, 1.3, rows))
    unit_cost = random.lognormal(2.3, 1, rows)
    return pl.DataFrame(
        {
            "sku": np.arange(rows),
            "demand": demand,
            "demand_sd": np.sqrt(demand * (1 + random.lognormal(1, 0.8, rows))),
            "unit_cost": unit_cost,
            "holding_cost": 0.25 * unit_cost,
            "order_cost": random.uniform(10, 60, rows),
            "lead_time": random.choice([7, 14, 21, 42], rows) / 365,
            "pack_size": random.choice([1.0, 6, 12, 24], rows),
            "site": random.integers(200, size=rows),
            "review_period": 7 / 365,
        }
    )


def binding(frame: pl.DataFrame, shares: dict[str | None, float], **job: object) -> list[Limit]:
    """A limit for each weight, at a share of what the plan without limits uses."""
    peak = invbatch.solve(frame, **job).plan["peak_stock"]  # type: ignore[arg-type]
    used = {weight: float(peak.dot(frame[weight]) if weight else peak.sum()) for weight in shares}  # type: ignore[arg-type]
    return [
        Limit(weight or "units", "peak_stock", weight, cap=share * used[weight]) for weight, share in shares.items()
    ]


def over_sites(rows: int, sites: int, packs: bool) -> tuple[pl.DataFrame, list[Limit]]:
    """Rows in random order, with a space limit per site and one budget, nearly all binding."""
    site = pl.Series([f"site-{number:05d}" for number in range(sites)]).gather(
        np.random.default_rng(1).integers(sites, size=rows)
    )
    frame = items(rows).select(*EOQ, "unit_cost", *(["pack_size"] if packs else [])).with_columns(site=site)
    free = frame.with_columns(invbatch.solve(frame).plan["peak_stock"])
    room = free.group_by("site", maintain_order=True).agg(0.6 * pl.col("space").dot("peak_stock"))
    budget = Limit(
        "budget", "peak_stock", "unit_cost", cap=0.7 * free.select(pl.col("unit_cost").dot("peak_stock")).item()
    )
    return frame, [Limit("space", "peak_stock", "space", cap=dict(room.rows()), by="site"), budget]
