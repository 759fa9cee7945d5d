"""Random small problems against outside solvers, and large ones against their own bounds."""

import numpy as np
import polars as pl
import pytest

import invbatch
from invbatch import Limit
from invbatch.example import catalogue
from invbatch.run import solving

from . import outside
from .generate import as_frame, between, random_row

STOCK = ("peak_stock", "peak_stock", "average_stock", "order_quantity", "cycle_stock", "orders")


def random_rows(random, models, count, distribution=None, lots=True):
    rows = []
    for model in random.choice(models, count):
        labels = {"model": str(model), "zone": str(random.integers(3)), "family": str(random.integers(2))}
        weights = {f"weight{index}": between(random, 0.1, 10) for index in range(3)}
        rows.append(random_row(random, model, distribution, lots) | labels | weights)
    return rows


def random_limits(random, rows, measures, distribution=None, grouped=True, tightest=0.3):
    """Caps around what the plan without limits uses."""
    free = solve(rows, [], distribution).plan
    free = free.with_columns(
        cycle_stock=pl.col("order_quantity") / 2, demand=pl.Series([row["demand"] for row in rows])
    )
    limits = []
    for index in range(random.integers(1, 4)):
        measure, weight = str(random.choice(measures)), f"weight{index}"
        by = random.choice([None, "zone", "family"]) if grouped else None
        if measure == "fill_rate":
            limits.append(Limit(weight, measure, weight, floor=1 - between(random, 0.005, 0.3)))
            continue
        used = {}
        for row, amount in zip(rows, free[measure], strict=True):
            used[row.get(by)] = used.get(row.get(by), 0) + row[weight] * max(amount, 1e-3)
        caps = {group: amount * between(random, tightest, 1.3) for group, amount in used.items()}
        limits.append(Limit(weight, measure, weight, cap=caps if by else caps[None], by=by))
    return limits


def solve(rows, limits, distribution=None):
    result = invbatch.solve(as_frame(rows), limits=limits, distribution=distribution, detail=True)
    assert all(limit.used <= limit.cap * (1 + 1e-12) for limit in result.summary.limits)
    assert result.plan["cost"].sum() == pytest.approx(result.summary.cost, rel=1e-10)
    assert all(column.is_finite().all() for column in result.plan.select(pl.col(pl.Float64)))
    return result


def check_against(best, rows, limits, distribution=None, slack=1e-6, is_exact=True):
    """`best` is the cost of an outside plan, or infinite; `is_exact` if it is known to be the optimum."""
    try:
        summary = solve(rows, limits, distribution).summary
    except invbatch.InfeasibleError:
        assert best == np.inf
        return None
    assert summary.cost <= best + slack * abs(best)
    assert summary.lower_bound <= best + 1e-6 * abs(best)
    assert not is_exact or summary.cost >= best * (1 - 1e-6)
    return summary


@pytest.mark.parametrize("seed", range(40))
def test_convex_problems_with_crossing_groups_match_cvxpy(seed):
    random = np.random.default_rng(seed)
    rows = random_rows(random, ["eoq", "periodic"], random.integers(1, 12))
    for row in rows:
        row.pop("pack_size", None)
    limits = random_limits(random, rows, STOCK)
    summary = check_against(outside.lot_sizes_by_cvxpy(rows, limits), rows, limits)
    if summary:
        assert summary.gap < 1e-9
        assert all(limit.multiplier == 0 for limit in summary.limits if limit.used < limit.cap * (1 - 1e-6))


@pytest.mark.parametrize("seed", range(10))
def test_non_linear_limits_match_scipy(seed):
    random = np.random.default_rng(seed)
    rows = random_rows(random, ["eoq"], 4, lots=False)
    free, limits = solve(rows, []).plan, []
    for index, measure in enumerate(["order_quantity", "peak_stock"]):
        exponent, weights = between(random, 0.3, 3), [row[f"weight{index}"] for row in rows]
        cap = (free[measure] * between(random, 0.2, 1.1)).to_numpy() ** exponent @ weights
        limits.append(Limit(measure, measure, f"weight{index}", cap=cap, exponent=exponent))
    assert check_against(outside.by_scipy(rows, limits, starts=2), rows, limits).gap < 1e-9


@pytest.mark.parametrize("seed", range(30))
def test_the_plan_does_not_depend_on_the_scale_of_money_or_units(seed):
    random = np.random.default_rng(seed)
    rows = random_rows(random, ["eoq"], 6, lots=False)
    limits = random_limits(random, rows, STOCK[:4], grouped=False, tightest=1e-3)
    best = outside.lot_sizes_by_cvxpy(rows, limits)
    money, units, weight = (between(random, 1e-6, 1e9) for _ in range(3))
    factors = {"demand": units, "production_rate": units, "order_cost": money, "holding_cost": money / units}
    factors |= {limit.weight: weight for limit in limits}
    rows = [{name: value * factors[name] if name in factors else value for name, value in row.items()} for row in rows]
    limits = [Limit(limit.name, limit.measure, limit.weight, cap=limit.cap * units * weight) for limit in limits]
    assert check_against(best * money, rows, limits, slack=1e-5, is_exact=False).gap < 1e-9


@pytest.mark.parametrize("seed", range(24))
def test_two_decision_models_match_scipy(seed):
    random = np.random.default_rng(seed)
    models, distribution = [(["backorder"], None), (["qr"], "normal"), (["backorder", "eoq"], None), (["qr"], "free")][
        seed % 4
    ]
    rows = random_rows(random, models, random.integers(1, 5), distribution, lots=False)
    limits = random_limits(
        random, rows, ("peak_stock", "peak_stock", "orders", "fill_rate"), distribution, tightest=0.1
    )
    summary = check_against(
        outside.by_scipy(rows, limits, starts=3), rows, limits, distribution, slack=1e-3, is_exact=False
    )
    assert summary is None or summary.gap < 1e-3


@pytest.mark.parametrize("seed", range(40))
def test_packs_match_enumeration(seed):
    random = np.random.default_rng(seed)
    rows, menus = random_rows(random, ["eoq", "periodic"], random.integers(1, 6), lots=False), []
    for row in rows:
        row.pop("min_quantity", None)
        row["pack_size"] = np.sqrt(2 * row["demand"] * row["order_cost"] / row["holding_cost"]) * between(
            random, 0.12, 0.8
        )
        row["max_quantity"] = 14 * row["pack_size"]
        menus.append((row["pack_size"] * np.arange(1, 15), np.zeros(14)))
    limits = random_limits(random, rows, STOCK, tightest=0.55)
    check_against(outside.by_enumeration(rows, limits, menus), rows, limits, slack=1e-3)


@pytest.mark.parametrize("seed", range(12))
def test_lumpy_items_match_enumeration(seed):
    random = np.random.default_rng(seed)
    rows = random_rows(random, ["rsq"], 2, "negbin", lots=False)
    for row in rows:
        row |= {"demand": between(random, 0.1, 2), "max_quantity": 20.0, "shortage_cost": between(random, 2, 30)}
        row["demand_sd"] = np.sqrt(row["demand"] * between(random, 1.2, 3))
        row.pop("min_fill_rate", None)
    menu = tuple(axis.ravel() for axis in np.meshgrid(np.arange(1.0, 21), np.arange(-1.0, 70)))
    limits = random_limits(random, rows, ("peak_stock", "fill_rate", "orders"), "negbin", grouped=False, tightest=0.5)
    check_against(outside.by_enumeration(rows, limits, [menu, menu]), rows, limits, "negbin", slack=1e-3)


JUMPY = {"demand": 1000.0, "order_cost": 10.0, "holding_cost": 7.5, "shortage_cost": 0.9, "space": 5.0}


@pytest.mark.parametrize("backorder_cost", [0.0, 0.05])
@pytest.mark.parametrize("limits", [[("peak_stock", 20.123)], [("peak_stock", 20.123), ("orders", 9.0)]])
def test_identical_rows_that_jump_together_are_split(backorder_cost, limits):
    rows = 100_000
    items = {name: np.full(rows, value) for name, value in (JUMPY | {"backorder_cost": backorder_cost}).items()}
    limits = [Limit(measure, measure, cap=each * rows) for measure, each in limits]
    result = invbatch.solve(items, model="backorder", limits=limits)
    assert result.summary.gap < 1e-5
    assert result.plan["peak_stock"].n_unique() > 1
    assert result.plan["peak_stock"].sum() <= limits[0].cap * (1 + 1e-12)


def test_identical_rows_with_packs_are_split():
    items = {name: np.full(100_000, JUMPY[name]) for name in ("demand", "order_cost", "holding_cost")}
    limit = Limit("room", "peak_stock", cap=3_456_789)
    result = invbatch.solve(items, defaults={"pack_size": 12}, limits=[limit])
    assert result.summary.gap < 1e-5
    assert sorted(result.plan["order_quantity"].unique()) == [24, 36]


@pytest.mark.parametrize(
    ("model", "packs", "gap"),
    [("eoq", False, 1e-9), ("eoq", True, 1e-4), ("qr", False, 1e-9), ("qr", True, 1e-4), ("rsq", True, 1e-4)],
)
def test_many_crossing_groups(model, packs, gap):
    items = catalogue(60_000).drop("site", *([] if packs else ["pack_size"]))
    items = items.with_columns(zone=pl.int_range(pl.len()) % 53, family=pl.int_range(pl.len()) % 7)
    job = {"model": model, "defaults": {"holding_rate": 0.25, "shortage_cost": 5}, "units": {"lead_time": "day"}}
    free = items.with_columns(invbatch.solve(items, **job).plan["peak_stock"])

    def caps(by, weight, share):
        return dict(free.group_by(by).agg((pl.col(weight) * pl.col("peak_stock")).sum() * share).rows())

    limits = [
        Limit("space", "peak_stock", "space", cap=caps("zone", "space", 0.7), by="zone"),
        Limit("money", "peak_stock", "unit_cost", cap=caps("family", "unit_cost", 0.72), by="family"),
        Limit("units", "peak_stock", cap=0.68 * free["peak_stock"].sum()),
    ]
    result = invbatch.solve(items, limits=limits, **job)
    assert result.summary.gap < gap
    used = items.with_columns(result.plan["peak_stock"]).group_by("zone").agg(pl.col("space").dot("peak_stock"))
    assert all(amount <= limits[0].cap[zone] * (1 + 1e-12) for zone, amount in used.rows())


def test_a_rounded_plan_is_searched_for_once(monkeypatch):
    searches, optimise = [], solving.optimise
    monkeypatch.setattr(solving, "optimise", lambda *job: searches.append(1) or optimise(*job))
    limit = Limit("space", "peak_stock", "space", 8000)
    assert invbatch.solve(catalogue(300), defaults={"holding_rate": 0.25}, limits=[limit]).summary.gap > 1e-9
    assert len(searches) == 1
