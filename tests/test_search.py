"""Small jobs around a known plan against outside solvers, and large ones against their own bounds.

Every job has a plan, so every test compares two finite costs.
"""

import numpy as np
import polars as pl
import pytest

from invbatch import Limit
from invbatch.study.example import catalogue

from . import outside
from .audit import audited
from .generate import as_frame, between, legal_policy, limits_around, random_rows

# What docs/models.md promises.
CONVEX_GAP = 1e-9
ROUNDED_GAP = 2e-4
OUTSIDE_TOLERANCE = 1e-6  # How closely the outside solvers reach an optimum.

STOCK = ("peak_stock", "peak_stock", "average_stock", "order_quantity", "cycle_stock", "orders")


def known_plan(random, rows, smallest=0.3):
    return [legal_policy(random, row, smallest) for row in rows]


def compared(best, rows, limits, gap, distribution=None, is_optimum=True):
    """Our summary, once its cost and bound have been set against the cost of an outside plan."""
    assert np.isfinite(best), "the outside solver found no plan to compare with"
    summary = audited(as_frame(rows), limits=limits, distribution=distribution).summary
    assert summary.gap <= gap
    assert summary.lower_bound <= best + OUTSIDE_TOLERANCE * abs(best)
    assert summary.cost <= best + (gap + OUTSIDE_TOLERANCE) * abs(best)
    assert not is_optimum or summary.cost >= best * (1 - OUTSIDE_TOLERANCE)
    return summary


def convex_job(seed):
    random = np.random.default_rng(seed)
    rows = random_rows(random, ["eoq", "periodic"], random.integers(1, 12))
    for row in rows:
        row.pop("pack_size", None)
    return rows, limits_around(random, rows, known_plan(random, rows), STOCK)


@pytest.mark.parametrize("seed", range(40))
def test_convex_problems_with_crossing_groups_match_cvxpy(seed):
    rows, limits = convex_job(seed)
    summary = compared(outside.lot_sizes_by_cvxpy(rows, limits), rows, limits, CONVEX_GAP)
    assert all(limit.multiplier == 0 for limit in summary.limits if limit.used < limit.cap * (1 - 1e-6))


def test_most_generated_jobs_have_a_limit_that_binds():
    summaries = [audited(as_frame(rows), limits=limits).summary for rows, limits in map(convex_job, range(40))]
    assert sum(any(limit.multiplier > 0 for limit in summary.limits) for summary in summaries) >= 30


@pytest.mark.parametrize("seed", range(10))
def test_non_linear_limits_match_scipy(seed):
    random = np.random.default_rng(seed)
    rows = random_rows(random, ["eoq"], 4, lots=False)
    known = known_plan(random, rows)
    limits = limits_around(random, rows, known, ["order_quantity", "peak_stock"], grouped=False, exponents=True)
    compared(outside.by_scipy(rows, limits, known, starts=2), rows, limits, CONVEX_GAP)


@pytest.mark.parametrize("seed", range(30))
def test_the_plan_does_not_depend_on_the_scale_of_money_or_units(seed):
    random = np.random.default_rng(seed)
    rows = random_rows(random, ["eoq"], 6, lots=False)
    limits = limits_around(random, rows, known_plan(random, rows, smallest=1e-3), STOCK[:4], grouped=False)
    best = outside.lot_sizes_by_cvxpy(rows, limits)
    money, units, weight = (between(random, 1e-6, 1e9) for _ in range(3))
    factors = {"demand": units, "production_rate": units, "order_cost": money, "holding_cost": money / units}
    factors |= {limit.weight: weight for limit in limits}
    rows = [{name: value * factors[name] if name in factors else value for name, value in row.items()} for row in rows]
    limits = [Limit(limit.name, limit.measure, limit.weight, cap=limit.cap * units * weight) for limit in limits]
    compared(best * money, rows, limits, CONVEX_GAP)


TWO_DECISIONS = [(["backorder"], None), (["qr"], "normal"), (["backorder", "eoq"], None), (["qr"], "free")]


@pytest.mark.parametrize("seed", range(24))
def test_two_decision_models_match_scipy(seed):
    random = np.random.default_rng(seed)
    models, distribution = TWO_DECISIONS[seed % 4]
    rows = random_rows(random, models, random.integers(1, 5), distribution, lots=False)
    known = known_plan(random, rows, smallest=0.1)
    limits = limits_around(random, rows, known, ("peak_stock", "peak_stock", "orders", "fill_rate"))
    best = outside.by_scipy(rows, limits, known, starts=3)
    compared(best, rows, limits, ROUNDED_GAP, distribution, is_optimum=False)


@pytest.mark.parametrize("seed", range(40))
def test_packs_match_enumeration(seed):
    random = np.random.default_rng(seed)
    rows = random_rows(random, ["eoq", "periodic"], random.integers(1, 6), lots=False)
    menus = []
    for row in rows:
        row.pop("min_quantity", None)
        economic = np.sqrt(2 * row["demand"] * row["order_cost"] / row["holding_cost"])
        row["pack_size"] = economic * between(random, 0.12, 0.8)
        row["max_quantity"] = 14 * row["pack_size"]
        menus.append((row["pack_size"] * np.arange(1, 15), np.zeros(14)))
    limits = limits_around(random, rows, known_plan(random, rows), STOCK)
    compared(outside.by_enumeration(rows, limits, menus), rows, limits, ROUNDED_GAP)


@pytest.mark.parametrize("seed", range(12))
def test_lumpy_items_match_enumeration(seed):
    random = np.random.default_rng(seed)
    rows = random_rows(random, ["rsq"], 2, "negbin", lots=False)
    for row in rows:
        row |= {"demand": between(random, 0.1, 2), "max_quantity": 20.0, "shortage_cost": between(random, 2, 30)}
        row["demand_sd"] = np.sqrt(row["demand"] * between(random, 1.2, 3))
        row.pop("min_fill_rate", None)
    menu = tuple(axis.ravel() for axis in np.meshgrid(np.arange(1.0, 21), np.arange(-1.0, 70)))
    measures = ("peak_stock", "fill_rate", "orders")
    limits = limits_around(random, rows, known_plan(random, rows), measures, grouped=False)
    compared(outside.by_enumeration(rows, limits, [menu, menu]), rows, limits, ROUNDED_GAP, "negbin")


JUMPY = {"demand": 1000.0, "order_cost": 10.0, "holding_cost": 7.5, "shortage_cost": 0.9, "space": 5.0}


@pytest.mark.parametrize("backorder_cost", [0.0, 0.05])
@pytest.mark.parametrize("limits", [[("peak_stock", 20.123)], [("peak_stock", 20.123), ("orders", 9.0)]])
def test_identical_rows_that_jump_together_are_split(backorder_cost, limits):
    rows = 100_000
    items = {name: np.full(rows, value) for name, value in (JUMPY | {"backorder_cost": backorder_cost}).items()}
    limits = [Limit(measure, measure, cap=each * rows) for measure, each in limits]
    result = audited(items, model="backorder", limits=limits)
    assert result.summary.gap < 1e-5
    assert result.plan["peak_stock"].n_unique() > 1


def test_identical_rows_with_packs_are_split():
    items = {name: np.full(100_000, JUMPY[name]) for name in ("demand", "order_cost", "holding_cost")}
    result = audited(items, defaults={"pack_size": 12}, limits=[Limit("room", "peak_stock", cap=3_456_789)])
    assert result.summary.gap < 1e-5
    assert sorted(result.plan["order_quantity"].unique()) == [24, 36]


@pytest.mark.parametrize(
    ("model", "packs", "gap"),
    [
        *[(model, False, CONVEX_GAP) for model in ("eoq", "periodic", "qr")],
        *[(model, True, 1e-4) for model in ("eoq", "backorder", "periodic", "qr", "rsq")],
    ],
)
def test_large_jobs_with_bounds_floors_and_many_crossing_groups(model, packs, gap):
    """These are large enough to have their layout compiled into the kernel."""
    row = pl.int_range(pl.len())
    items = catalogue(60_000).drop("site", *([] if packs else ["pack_size"]))
    items = items.with_columns(
        zone=row % 53,
        family=row % 7,
        min_quantity=pl.when(row % 11 == 0).then(50),
        max_quantity=pl.when(row % 13 == 0).then(100),
        min_safety_factor=pl.when(row % 5 == 0).then(1.5),
        min_fill_rate=pl.when(row % 17 == 0).then(0.97),
    )
    defaults = {"holding_rate": 0.25, "shortage_cost": 5} | ({"backorder_cost": 8} if model == "backorder" else {})
    job = {"model": model, "defaults": defaults, "units": {"lead_time": "day"}}
    free = items.with_columns(audited(items, **job).plan["peak_stock"])

    def caps(by, weight, share):
        return dict(free.group_by(by).agg((pl.col(weight) * pl.col("peak_stock")).sum() * share).sort(by).rows())

    limits = [
        Limit("space", "peak_stock", "space", cap=caps("zone", "space", 0.7), by="zone"),
        Limit("money", "peak_stock", "unit_cost", cap=caps("family", "unit_cost", 0.72), by="family"),
        Limit("units", "peak_stock", cap=0.68 * free["peak_stock"].sum()),
    ]
    assert audited(items, limits=limits, **job).summary.gap < gap


@pytest.mark.parametrize("seed", range(4))
def test_a_cap_with_no_room_costs_what_its_first_unit_would_save(seed):
    items = catalogue(40, seed).drop("pack_size").with_columns(holding_cost=1.0, min_quantity=5.0)
    least = Limit("space", "peak_stock", "space", 5 * items["space"].sum())
    saving = items.select(((pl.col("demand") * pl.col("order_cost") / 25 - 0.5) / pl.col("space")).max()).item()
    assert audited(items, limits=[least]).summary.limits[0].multiplier == pytest.approx(saving, rel=1e-3)


@pytest.mark.parametrize("distribution", ["negbin", "gamma"])
def test_a_floor_is_met_when_stocking_nothing_would_cost_next_to_nothing(distribution):
    items = {"demand": np.linspace(300, 400, 300), "demand_sd": np.full(300, 25.0)}
    defaults = {"order_cost": 0, "holding_cost": 5000, "lead_time": 1, "review_period": 1}
    floor = Limit("service", "fill_rate", floor=0.97)
    summary = audited(items, model="rsq", distribution=distribution, defaults=defaults, limits=[floor]).summary
    assert (summary.fill_rate, summary.gap) == (pytest.approx(0.97, abs=1e-4), pytest.approx(0, abs=1e-4))
