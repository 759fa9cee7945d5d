"""Seeded random rows for every model."""

import numpy as np
import polars as pl

from .twins import MEASURES


def between(random, low, high):
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def random_row(random, model, distribution=None, lots=True):
    def maybe(chance=0.4):
        return random.random() < chance

    row = {
        "demand": between(random, 5, 5000),
        "order_cost": between(random, 1, 200),
        "holding_cost": between(random, 0.1, 20),
    }
    if model in ("eoq", "backorder") and maybe():
        row["production_rate"] = row["demand"] * between(random, 1.05, 10)
    if model == "backorder":
        row["backorder_cost"] = between(random, 0.05, 50) * maybe(0.6)
        row["shortage_cost"] = between(random, 0.02, 20) * (maybe(0.6) or not row["backorder_cost"])
    if model == "periodic":
        row |= {"order_cost_exponent": random.choice([0, 0.3, 0.9, 1, 1.6]), "safety_time": random.uniform(0, 0.2)}
        if row["order_cost_exponent"] >= 1:
            row["min_quantity"] = row["demand"] / 200
    if model == "qr":
        row |= _uncertain(random, row, maybe)
    if model == "rsq":
        row |= _lumpy(random, distribution, maybe)
    if model in ("qr", "rsq"):
        row["distribution"] = distribution
    economic = np.sqrt(2 * row["demand"] * row["order_cost"] / row["holding_cost"])
    if lots and maybe():
        row["pack_size"] = float(random.integers(1, 7)) if model == "rsq" else economic * between(random, 0.05, 1.5)
    if lots and maybe(0.2):
        row["min_quantity"] = economic * between(random, 0.2, 1.5)
    if lots and maybe(0.2):
        row["max_quantity"] = (
            row.get("min_quantity", 0) + row.get("pack_size", 1) + economic * between(random, 0.2, 1.5)
        )
    return row


def _uncertain(random, row, maybe):
    own = {"lead_demand_mean": row["demand"] / 10, "lead_demand_sd": row["demand"] * between(random, 0.003, 0.3)}
    own["shortage_cost"] = between(random, 0.05, 200)
    if maybe(0.7):
        own["lost_sale_cost"] = own["shortage_cost"] * between(random, 0.01, 5)
        own |= {"impatience": between(random, 0.01, 30)} if maybe(0.7) else {"backorder_fraction": random.random()}
    if maybe(0.3):
        own["min_safety_factor"] = random.uniform(-2, 2)
    if maybe(0.3):
        own["min_fill_rate"] = 1 - between(random, 0.002, 0.3)
    return own


def _lumpy(random, distribution, maybe):
    demand = between(random, 2, 500) if distribution == "gamma" else between(random, 0.02, 15)
    own = {
        "demand": demand,
        "order_cost": between(random, 0.2, 50),
        "holding_cost": between(random, 0.02, 2),
        "lead_time": random.choice([0, 0.5, 2, 5]),
        "review_period": random.choice([1 / 7, 1, 3]),
        "shortage_cost": between(random, 0.1, 50) * maybe(0.7),
        "backorder_cost": between(random, 0.05, 20) * maybe(),
    }
    if distribution != "poisson":
        own["demand_sd"] = np.sqrt(demand * between(random, 1.1, 60 if distribution == "gamma" else 15))
    if maybe(0.3):
        own["min_fill_rate"] = 1 - between(random, 0.005, 0.4)
    if own["lead_time"] and maybe(0.25):
        own["lead_times"] = [(own["lead_time"] * 0.5, 0.5), (own["lead_time"] * 1.5, 0.5)]
    return own


def random_prices(random, row):
    sizes = {"orders": row["order_cost"], "shortage": 5.0}
    chosen = [measure for measure in MEASURES if random.random() < (0.6 if measure == "peak_stock" else 0.15)]
    return {measure: sizes.get(measure, row["holding_cost"]) * between(random, 0.03, 30) for measure in chosen}


def as_frame(rows):
    def cells(row):
        table = (
            {"lead_time_table": " ".join(f"{time}:{chance}" for time, chance in row["lead_times"])}
            if "lead_times" in row
            else {}
        )
        return table | {name: value for name, value in row.items() if name not in ("distribution", "lead_times")}

    return pl.DataFrame(list(map(cells, rows)), infer_schema_length=None).with_row_index("sku")
