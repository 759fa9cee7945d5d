"""Seeded jobs of a chain of sites, each built around a plan that is known to keep its limits."""

from typing import NamedTuple

import numpy as np
import polars as pl

import invbatch
from invbatch import Limit

MODELS = ("eoq", "backorder", "periodic", "qr", "rsq")


class Chain(NamedTuple):
    items: pl.DataFrame
    job: dict
    known_cost: float
    budget: Limit  # One limit over all the rows, about as tight as the others.


def chain(seed, model=None, sites=None, size=None, local=None, shared=None, most_sites=2000, packs=None):
    """What is not given is drawn: 3 to 30 items a site, one or two limits per site, and half the time a budget."""
    random = np.random.default_rng(seed)
    drawn = random.choice(MODELS), int(most_sites ** random.random() + 0.5), int(3 * 10.3 ** random.random())
    model, sites, size = (given or default for given, default in zip((model, sites, size), drawn, strict=True))
    items = _items(random, model, sites, size)
    if packs:
        items = items.with_columns(pack_size=random.choice(np.array(packs, float), items.height))
    known = _known_plan(random, items, model)
    kinds = ["space", "orders", *(["service"] if model in ("backorder", "qr", "rsq") else [])]
    local = local or random.choice(kinds, random.integers(1, 3), replace=False).tolist()
    room = 1 + random.choice([0.001, 0.01, 0.01, 0.05])
    limits = [_per_site(name, known, room) for name in local]
    budget = Limit("budget", "peak_stock", "unit_cost", room * known["peak_stock"].dot(known["unit_cost"]))
    if random.random() < 0.5 if shared is None else shared:
        limits.append(budget)
    return Chain(items, {"model": str(model), "limits": limits}, known["true_cost"].sum(), budget)


def _items(random, model, sites, size):
    rows = sites * size
    demand = np.round(random.lognormal(5, 1.2, rows) + 1, 1)
    unit_cost = np.round(random.lognormal(2.2, 1, rows) + 0.2, 2)
    columns = {
        "sku": np.arange(rows),
        "site": np.char.add("s", (np.arange(rows) // size).astype(str)),
        "demand": demand,
        "order_cost": random.choice([5.0, 10, 25, 50], rows),
        "unit_cost": unit_cost,
        "holding_cost": unit_cost / 4,
        "space": np.round(random.lognormal(-1.3, 0.8, rows) + 0.01, 3),
        "pack_size": random.choice([np.nan, 1, 6, 10, 12, 24, 48][int(random.random() < 0.6) :], rows),
    }
    if model == "periodic":
        columns["order_cost_exponent"] = random.choice([0, 0.2, 0.5], rows)
    if model == "backorder":
        columns["shortage_cost"] = unit_cost * random.choice([0.02, 0.1, 0.3], rows)
        columns["backorder_cost"] = unit_cost * random.uniform(0.1, 2, rows) * (random.random(rows) < 0.7)
    if model in ("qr", "rsq"):
        columns["lead_time"] = random.choice([3, 7, 14, 28, 60], rows) / 365
        columns["demand_sd"] = np.sqrt(demand * (1 + random.lognormal(0.5, 0.8, rows)))
        columns["shortage_cost"] = unit_cost * random.uniform(0.1, 1, rows)
    if model == "rsq":
        columns["review_period"] = np.full(rows, random.choice([1, 7]) / 365)
    items = pl.DataFrame(columns, nan_to_null=True)
    return items.drop("pack_size") if model in ("backorder", "qr") and random.random() < 0.3 else items


def _known_plan(random, items, model):
    """The best plan, with no limits, for costs that are wrong in each row: it is legal, and far from the optimum."""
    factors = {
        "holding_cost": random.lognormal(random.uniform(0, 1), 0.4, items.height),
        "order_cost": random.lognormal(0.2, 0.3, items.height),
    }
    wrong = items.with_columns(pl.col(name) * factor for name, factor in factors.items())
    plan = invbatch.solve(wrong, model=model, detail=True).plan
    cost = pl.col("cost_holding") / factors["holding_cost"] + pl.col("cost_ordering") / factors["order_cost"]
    return items.hstack(plan.select("peak_stock", "orders", "fill_rate", true_cost=cost + pl.col("cost_shortage")))


def _per_site(name, known, room):
    def by_site(amount):
        return dict(known.group_by("site", maintain_order=True).agg(amount).rows())

    if name == "service":
        short = (pl.col("demand") * (1 - pl.col("fill_rate"))).sum() / pl.col("demand").sum()
        return Limit(name, "fill_rate", by="site", floor=by_site((1 - room * short - 1e-9).clip(0)))
    if name == "orders":
        return Limit(name, "orders", by="site", cap=by_site(room * pl.col("orders").sum()))
    return Limit(name, "peak_stock", "space", by="site", cap=by_site(room * pl.col("peak_stock").dot("space")))
