"""What price breaks and limits on tonight's order add to a job's time."""

import numpy as np
import polars as pl
import pytest

import invbatch
from invbatch import Limit

from .conftest import FIGURES, Measure
from .data import EOQ, LARGE, MEDIUM, binding, items, mixed

SKUS = 20_000
SUPPLIERS = 2000


@pytest.mark.parametrize("label", ["no breaks", "breaks"])
def test_price_breaks(measure: Measure, label: str) -> None:
    frame = items(LARGE).select(*EOQ[:3], "unit_cost")
    if label == "breaks":
        lot = (2 * pl.col("demand") * pl.col("order_cost") / (0.25 * pl.col("unit_cost"))).sqrt()
        tiers = [
            pl.struct(quantity=(times * lot).ceil() + place, price=share * pl.col("unit_cost"))
            for place, (times, share) in enumerate([(0.8, 0.99), (2, 0.97), (5, 0.95)])
        ]
        frame = frame.with_columns(price_breaks=pl.concat_list(tiers))
    job = {"defaults": {"holding_rate": 0.25}}
    limits = binding(frame, {"unit_cost": 0.6}, **job)
    summary = measure(label, lambda: invbatch.solve(frame, limits=limits, **job).summary, rounds=5)
    FIGURES[f"gap with {label}"] = summary.gap
    assert summary.limits[0].multiplier > 0


@pytest.mark.parametrize("label", ["no order limits", "order limits"])
def test_order_limits(measure: Measure, label: str) -> None:
    random = np.random.default_rng(4)
    floor = Limit("service", "fill_rate", floor=0.95)
    frame = mixed(MEDIUM)
    product = random.integers(SKUS, size=MEDIUM)
    policy = invbatch.solve(frame, model="rsq", limits=[floor]).plan
    # About one row in five is due an order.
    stock = (policy["reorder_point"] + policy["order_quantity"] * random.uniform(-0.25, 1, MEDIUM)).round().clip(0)
    frame = frame.with_columns(on_hand=stock, product=product, supplier=product % SUPPLIERS)
    wanted = invbatch.solve(frame, model="rsq", limits=[floor]).plan["order_now"].to_numpy()
    value = wanted * frame["unit_cost"].to_numpy()
    warehouse = np.round(np.bincount(product, wanted) * random.uniform(0.5, 2, SKUS))
    minimum = np.bincount(product % SUPPLIERS, value) * random.uniform(0.2, 1.2, SUPPLIERS)
    limits = [
        Limit("cash", "order_now", "unit_cost", 0.8 * value.sum()),
        Limit("warehouse", "order_now", cap=dict(enumerate(warehouse)), by="product"),
        Limit("minimum", "order_now", "unit_cost", by="supplier", minimum=dict(enumerate(minimum))),
    ] * (label == "order limits")
    summary = measure(label, lambda: invbatch.solve(frame, model="rsq", limits=[floor, *limits]).summary, rounds=3)
    assert summary.order_value == pytest.approx(value.sum() * (0.8 if limits else 1), rel=1e-3)
