"""Seeded random rows for every model, and jobs that a known plan satisfies."""

import numpy as np
import polars as pl

from invbatch import Limit

from . import twins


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
    if model in ("eoq", "backorder", "periodic") and maybe(0.7):
        row["lead_time"] = between(random, 0.005, 0.3)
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
    columns = {"lead_demand_mean": row["demand"] / 10, "lead_demand_sd": row["demand"] * between(random, 0.003, 0.3)}
    if maybe(0.3):
        columns = {
            "lead_time": 0.1,
            "lead_time_sd": between(random, 0.002, 0.05),
            "demand_sd": columns["lead_demand_sd"],
        }
    columns["shortage_cost"] = between(random, 0.05, 200)
    if maybe(0.7):
        columns["lost_sale_cost"] = columns["shortage_cost"] * between(random, 0.01, 5)
        columns |= {"impatience": between(random, 0.01, 30)} if maybe(0.7) else {"backorder_fraction": random.random()}
    if maybe(0.3):
        columns["min_safety_factor"] = random.uniform(-2, 2)
    if maybe(0.3):
        columns["min_service_level"] = 1 - between(random, 0.01, 0.6)
    if maybe(0.3):
        columns["min_fill_rate"] = 1 - between(random, 0.002, 0.3)
    return columns


def _lumpy(random, distribution, maybe):
    demand = between(random, 2, 500) if distribution == "gamma" else between(random, 0.02, 15)
    columns = {
        "demand": demand,
        "order_cost": between(random, 0.2, 50),
        "holding_cost": between(random, 0.02, 2),
        "lead_time": random.choice([0, 0.5, 2, 5]),
        "review_period": random.choice([1 / 7, 1, 3]),
        "shortage_cost": between(random, 0.1, 50) * maybe(0.7),
        "backorder_cost": between(random, 0.05, 20) * maybe(),
    }
    if distribution != "poisson":
        columns["demand_sd"] = np.sqrt(demand * between(random, 1.1, 60 if distribution == "gamma" else 15))
    if maybe(0.3):
        columns["min_fill_rate"] = 1 - between(random, 0.005, 0.4)
    if columns["lead_time"] and maybe(0.25):
        columns["lead_times"] = [(columns["lead_time"] * 0.5, 0.5), (columns["lead_time"] * 1.5, 0.5)]
    return columns


def random_prices(random, row):
    sizes = {"orders": row["order_cost"], "shortage": 5.0}
    chosen = [measure for measure in twins.MEASURES if random.random() < (0.6 if measure == "peak_stock" else 0.15)]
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


def random_rows(random, models, count, distribution=None, lots=True):
    """With two crossing groupings and three weights."""
    rows = []
    for model in random.choice(models, count):
        labels = {"model": str(model), "zone": str(random.integers(3)), "family": str(random.integers(2))}
        weights = {f"weight{index}": between(random, 0.1, 10) for index in range(3)}
        rows.append(random_row(random, model, distribution, lots) | labels | weights)
    return rows


def legal_policy(random, row, smallest=0.3):
    """A quantity and a protection that keep the row's own rules, and are not its optimum."""
    economic = np.sqrt(2 * row["demand"] * row["order_cost"] / row["holding_cost"])
    low = row.get("min_quantity", 0)
    high = row.get("max_quantity", np.inf)
    quantity = np.clip(economic * between(random, smallest, 1.3), low, high)
    if pack := row.get("pack_size", row["model"] == "rsq"):
        quantity = pack * np.clip(np.round(quantity / pack), max(np.ceil(low / pack), 1), np.floor(high / pack + 1e-9))
    if row["model"] == "qr":
        protection = max(twins.least_safety_factor(row), 0) + random.random()
    elif row["model"] == "rsq":
        protection = np.ceil(row["demand"] * (row["lead_time"] + row["review_period"]) * random.uniform(1, 1.5))
    else:
        protection = random.uniform(0.4, 1)
    while twins.priced(row["model"], row, {}, quantity, protection) == np.inf:
        protection = np.ceil(1.2 * protection + 0.1)
    return quantity, protection


def limits_around(random, rows, known, measures, grouped=True, exponents=False):
    """One to three limits that the `known` policies meet with up to 10% to spare."""
    outcomes = [twins.POLICIES[row["model"]](row, *policy) for row, policy in zip(rows, known, strict=True)]
    limits = []
    for index in range(random.integers(1, 4)):
        measure = str(random.choice(measures))
        weight = f"weight{index}"
        by = random.choice([None, "zone", "family"]) if grouped else None
        exponent = between(random, 0.3, 3) if exponents else None
        used = {}
        demand = {}
        for row, outcome in zip(rows, outcomes, strict=True):
            amount = outcome["shortage" if measure == "fill_rate" else measure] ** (exponent or 1)
            used[row.get(by)] = used.get(row.get(by), 0) + row[weight] * max(amount, 1e-3)
            demand[row.get(by)] = demand.get(row.get(by), 0) + row[weight] * row["demand"]
        amounts = {group: float(amount * (1 + between(random, 1e-3, 0.1))) for group, amount in used.items()}
        if measure == "fill_rate":
            amounts = {group: max(1 - short / demand[group], 0.0) for group, short in amounts.items()}
        stated = {"floor" if measure == "fill_rate" else "cap": amounts if by else amounts[None]}
        limits.append(Limit(weight, measure, weight, by=by, exponent=exponent, **stated))
    return limits
