"""Jobs that combine features, and other ways to spell the same job.

A feature is one entry of `FEATURES`: a function that changes a job in place. `tests/test_features.py` crosses them all.
"""

import copy
import datetime
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from invbatch import Limit

MONDAY = datetime.date(2026, 6, 1)
ROWS = 24


@dataclass
class Case:
    """The job's period is a day."""

    random: np.random.Generator
    items: pl.DataFrame
    job: dict
    limits: list = field(default_factory=list)  # Each takes the plan without limits, and gives a limit.
    patches: dict = field(default_factory=dict)  # Internal names, and what to set them to.

    def add(self, **columns):
        self.items = self.items.with_columns(pl.Series(name, values) for name, values in columns.items())

    def set(self, **settings):
        self.job |= settings

    def default(self, **values):
        self.job["defaults"] |= values

    def limit(self, measure, weight=None, share=0.85, by=None):
        """Cap a measure at a share of what it would be."""

        def around(plan):
            used = self.items.with_columns(used=plan[measure] * (self.items[weight] if weight else 1))
            cap = dict(used.group_by(by).agg(share * pl.col("used").sum()).rows()) if by else share * used["used"].sum()
            return Limit(f"{measure} by {by}", measure, weight, cap, by=by)

        self.limits.append(around)


def plain(seed):
    random = np.random.default_rng(seed)
    demand = random.lognormal(1.5, 1.2, ROWS).round(2)
    items = {
        "sku": [f"{row // 2:03d}" for row in range(ROWS)],
        "site": ["north", "south"] * (ROWS // 2),
        "supplier": random.choice(["x", "y", "z"], ROWS),
        "demand": demand,
        "demand_sd": np.sqrt(demand * random.uniform(1.1, 4, ROWS)),
        "lead_time": random.integers(1, 12, ROWS),
        "unit_cost": random.uniform(1, 30, ROWS).round(2),
        "on_hand": np.round(demand * random.uniform(0, 14, ROWS)),
        "order_cost": np.full(ROWS, 4.0),
    }
    defaults = {"holding_rate": 0.002, "shortage_cost": 3.0, "backorder_cost": 0.4}
    job = {"model": "rsq", "period": "day", "as_of": MONDAY, "defaults": defaults, "on_infeasible": "relax"}
    return Case(random, pl.DataFrame(items), job)


def _open_orders(case):
    rows = case.random.integers(ROWS, size=ROWS)
    ordered = np.datetime64(MONDAY) - case.random.integers(0, 6, ROWS)
    lines = {"quantity": case.random.integers(1, 30, ROWS), "order_date": ordered}
    lines["due_date"] = ordered + case.random.integers(1, 40, ROWS)
    case.set(open_orders=case.items.select("sku", "site")[rows].with_columns(**lines))


def _sales(case):
    week, row = np.nonzero(np.ones((30, ROWS)))
    sold = case.random.poisson(7 * case.items["demand"].to_numpy()[row])
    dates = np.datetime64(MONDAY) - 7 * (week + 1)
    case.set(sales=case.items.select("sku", "site")[row].with_columns(date=dates, quantity=sold))


def _promotions(case):
    _sales(case)
    start = np.datetime64(MONDAY) + case.random.integers(-200, 12, 2 * ROWS)
    keys = case.items.select("sku", "site")[case.random.integers(ROWS, size=2 * ROWS)]
    lines = keys.with_columns(start=start, end=start + 9, uplift=np.where(start >= np.datetime64(MONDAY), 3, np.nan))
    case.set(promotions=lines.fill_nan(None))


def _stock_table(case):
    """Each item's stock is in two bins."""
    halves = case.items.select("sku", "site", on_hand=pl.col("on_hand") / 2)
    case.items = case.items.drop("on_hand")
    case.set(stock=pl.concat([halves, halves.reverse()]))


def _query(case):
    case.add(kind=["stocked"] * ROWS)
    case.set(items_format={"query": "SELECT * FROM items", "where": "kind = 'stocked'"})


def _bad_row(case):
    case.add(lead_time=[-1, *case.items["lead_time"][1:]])
    case.set(on_invalid="skip")


def _small_partitions(case):
    case.patches["invbatch.pipeline.reading._size_up"] = lambda *job: _sizing(False)


def _sizing(spills):
    from invbatch.pipeline.reading import _Sizing

    return _Sizing(spills, threads=2, part_rows=7)


def _network(case):
    """The north has customers of its own, and supplies the south."""
    case.add(supplied_by=[None, "north"] * (ROWS // 2))


def _shelf_life(case):
    case.add(shelf_life=case.random.choice([12, 30, 90, 900], ROWS // 2).repeat(2), picking=["fifo", "lifo", None] * 8)


def _fixed(limit):
    return lambda case: case.limits.append(lambda plan: limit)


MODELS = ("eoq", "backorder", "qr", "periodic")
FEATURES = {
    **{model: lambda case, model=model: case.set(model=model) for model in MODELS},
    "mixed models": lambda case: case.add(model=case.random.choice([*MODELS, "rsq"], ROWS)),
    "lost sales": lambda case: case.set(shortages="lost"),
    "no deviation": lambda case: setattr(case, "items", case.items.drop("demand_sd")),
    "random lead times": lambda case: case.default(lead_time_sd=0.5),
    "season": lambda case: case.default(demand_shape="5:0.5 12:2 30:1"),
    "sales": _sales,
    "promotions": _promotions,
    "price breaks": lambda case: case.add(price_breaks="48:" + (0.9 * case.items["unit_cost"]).cast(pl.String)),
    "packs": lambda case: case.add(pack_size=case.random.choice([0.5, 1, 6], ROWS)),
    "lot bounds": lambda case: case.default(min_quantity=12, max_quantity=240),
    "order days": lambda case: case.add(order_days=case.random.choice(["Mon Thu", "Tue", ""], ROWS)),
    "open orders": _open_orders,
    "on order": lambda case: case.add(
        on_order=case.random.integers(0, 20, ROWS), backlog=case.random.integers(0, 3, ROWS)
    ),
    "own floors": lambda case: case.default(min_fill_rate=0.9),
    "bad row": _bad_row,
    "stock table": _stock_table,
    "query and where": _query,
    "discontinued": lambda case: case.add(discontinued=case.random.random(ROWS) < 0.2),
    "point bounds": lambda case: case.add(
        min_reorder_point=[30, None, None] * 8, max_reorder_point=[None, 40, None] * 8
    ),
    "end of life": lambda case: case.add(end_of_life=np.datetime64(MONDAY) + case.random.integers(-9, 60, ROWS)),
    "successors": lambda case: case.add(replaces=[None, None, "000", "000", *[None] * (ROWS - 4)]),
    "sells like": lambda case: case.add(sells_like=[*[None] * (ROWS - 2), "005", "005"]),
    "stalled": lambda case: case.add(stalled=case.random.random(ROWS) < 0.2),
    "expired stock": lambda case: case.add(expiry_date=np.datetime64(MONDAY) + case.random.integers(-9, 400, ROWS)),
    "shelf life": _shelf_life,
    "budget": lambda case: case.limit("peak_stock", "unit_cost"),
    "stock by site": lambda case: case.limit("average_stock", by="site"),
    "order count": lambda case: case.limit("orders"),
    "floor": _fixed(Limit("service", "fill_rate", floor=0.98)),
    "cash": lambda case: case.limit("order_now", "unit_cost", 0.6),
    "warehouse": lambda case: case.limit("order_now", share=0.7, by="sku"),
    "minimums": _fixed(Limit("minimum", "order_now", "unit_cost", by="supplier", minimum=9000)),
    "partitions": _small_partitions,
    "memory": lambda case: case.patches.update({"invbatch.pipeline.reading._size_up": lambda *job: _sizing(True)}),
    "network": _network,
}
# The pairs that are refused, with words of the refusal.
REFUSED = {frozenset([model, "lost sales"]): "does not support shortages" for model in MODELS}
REFUSED |= {frozenset([model, "no deviation"]): "demand_sd" for model in ("qr", "mixed models")}
REFUSED[frozenset(["network", "shelf life"])] = "too short to plan through a source"
REFUSED[frozenset(["point bounds", "own floors", "shelf life"])] = "cannot be given together"
REFUSED[frozenset(["point bounds", "own floors", "lot bounds"])] = "cannot be given together"


def respelled(case):
    """The same job with a column for a default, a default for a column, and implied values written out."""
    other = copy.deepcopy(case)
    other.items = other.items.drop("order_cost").with_columns(
        pl.lit(value).alias(name) for name, value in case.job["defaults"].items()
    )
    other.job["defaults"] = {"order_cost": 4.0}
    implied = {"backlog": 0.0, "min_quantity": 0.0, "max_quantity": np.inf, "review_period": 1.0, "lead_time_sd": 0.0}
    other.add(**{name: [value] * ROWS for name, value in implied.items() if name not in other.items.columns})
    return other


def in_reverse(case):
    other = copy.deepcopy(case)
    other.items = other.items.reverse()
    return other
