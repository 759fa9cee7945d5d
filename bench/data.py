"""The benchmark catalogue: what `invbatch example` generates, with numbered items."""

from functools import cache

import numpy as np
import polars as pl

import invbatch
from invbatch import Limit
from invbatch.study.example import catalogue

EOQ = ("sku", "demand", "order_cost", "holding_cost", "space")
LARGE, MEDIUM = 10_000_000, 1_000_000


@cache
def items(rows: int) -> pl.DataFrame:
    return catalogue(rows).with_columns(
        sku=pl.int_range(pl.len()),
        code="sku",
        holding_cost=0.25 * pl.col("unit_cost"),
        lead_time=pl.col("lead_time") / 365,
        shortage_cost=0.5 * pl.col("unit_cost"),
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
