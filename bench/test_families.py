"""What planning sources with their stores adds to a search."""

import numpy as np
import polars as pl
import pytest

import invbatch
from invbatch import Limit

from .conftest import Measure
from .data import MEDIUM, mixed

_FLOOR = [Limit("service", "fill_rate", floor=0.95)]


def families(rows: int, size: int) -> pl.DataFrame:
    """Each SKU is in so many rows. The first is the warehouse, and the others get it from there in two days."""
    sku, site = np.divmod(np.arange(rows), size)
    is_source = pl.Series(site == 0)
    stores = mixed(rows)
    of_sku = stores.select("unit_cost", "holding_cost", "order_cost", "lead_time")[sku * size]
    return stores.with_columns(of_sku).with_columns(
        sku=sku,
        site=site,
        supplied_by=pl.when(~is_source).then(0),
        order_cost=pl.col("order_cost") * pl.when(is_source).then(1).otherwise(0.05),
        lead_time=pl.when(is_source).then("lead_time").otherwise(2 / 365),
    )


@pytest.mark.parametrize(
    ("label", "rows", "size"),
    [
        ("unlinked", MEDIUM, 100),
        ("families of 100", MEDIUM, 100),
        ("200 families of 100", 20_000, 100),
        ("200 families of 1000", 200_000, 1000),
    ],
)
def test_families(measure: Measure, label: str, rows: int, size: int) -> None:
    items = families(rows, size).drop("supplied_by" if label == "unlinked" else ())
    summary = measure(label, lambda: invbatch.solve(items, model="rsq", limits=_FLOOR).summary, rounds=1)
    assert summary.fill_rate == pytest.approx(0.95, abs=1e-3)
