"""Every pair of features works together, or is refused by name; and a job's spelling does not change its plan."""

import itertools

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import invbatch
from invbatch import InputError

from .features import FEATURES, MODELS, REFUSED, in_reverse, plain, respelled

PAIRS = [pair for pair in itertools.combinations(FEATURES, 2) if not set(pair) <= set(MODELS)]


def solved(case, limits=(), **more):
    return invbatch.solve(case.items, limits=list(limits), detail=True, **case.job | more)


def check(case, limits, result, lines):
    """The summary and the order lines against the plan's rows, by sums of the test's own."""
    plan = result.plan
    summary = result.summary
    assert plan["sku", "site"].equals(case.items["sku", "site"])
    assert dict(plan["status"].value_counts().rows()) == summary.rows_by_status
    assert plan["cost"].sum() == pytest.approx(summary.cost)
    assert summary.lower_bound <= summary.cost
    assert all(column.drop_nulls().is_finite().all() for column in plan.select(pl.col(pl.Float64)))
    assert (lines.height, lines["value"].sum()) == (summary.order_lines, pytest.approx(summary.order_value))
    assert lines["quantity"].sum() == pytest.approx(plan["order_now"].sum())
    if "pack_size" in case.items.columns:
        assert (plan["order_now"] % case.items["pack_size"]).drop_nulls().max() == 0
    rows = case.items.select("sku", "site", "supplier", "unit_cost").hstack(plan.drop("sku", "site"))
    rows = rows.join(lines.select("sku", "site", "value"), on=["sku", "site"], how="left")
    for limit in (limit for limit in limits if limit.measure != "fill_rate"):
        price = pl.col("unit_price" if "unit_price" in rows.columns else "unit_cost") if limit.weight else 1
        used = pl.col("value") if limit.measure == "order_now" and limit.weight else price * pl.col(limit.measure)
        if limit.measure == "order_now" and "supplied_by" in case.items.columns:
            used = used * case.items["supplied_by"].is_null()
        totals = dict(rows.with_columns(used=used).group_by(limit.by or pl.lit(None)).agg(pl.sum("used")).rows())
        for entry in (entry for entry in summary.limits if entry.name == limit.name):
            assert entry.used == pytest.approx(totals[entry.group])
            assert entry.used <= max(
                (np.inf if entry.cap is None else entry.cap * (1 + 1e-12)) - (entry.placed or 0), 0
            )
            assert entry.used == 0 or entry.used + (entry.placed or 0) >= (entry.minimum or 0) * (1 - 1e-9)


def prepared(names, seed, monkeypatch):
    case = plain(seed)
    for name in names:
        FEATURES[name](case)
    for name, value in case.patches.items():
        monkeypatch.setattr(name, value)
    case.patches = {}
    return case


def try_every_way(case, tmp_path):
    free = solved(case).plan if case.limits else None
    limits = [around(free) for around in case.limits]
    case.limits = []
    result = solved(case, limits, orders=tmp_path / "orders.parquet")
    check(case, limits, result, pl.read_parquet(tmp_path / "orders.parquet"))
    if len(limits) > 3 or (len(limits) > 1 and "supplied_by" in case.items.columns):
        return  # Each search takes many seconds.
    assert_frame_equal(solved(respelled(case), limits).plan, result.plan, rel_tol=1e-6, abs_tol=1e-6)
    backwards = solved(in_reverse(case), limits)
    if limits or "sales" in case.job:  # Ties, and the sample that a forecast is fitted to, follow the rows' order.
        is_simulated = "shortages" in case.job or "shelf_life" in case.items.columns
        slack = 1e-6 + 2 * (result.summary.gap + backwards.summary.gap) + 0.01 * is_simulated
        assert backwards.summary.cost == pytest.approx(result.summary.cost, rel=slack)
    else:
        assert_frame_equal(backwards.plan.reverse(), result.plan, rel_tol=1e-9)


@pytest.mark.parametrize("pair", PAIRS, ids=" and ".join)
def test_a_pair_of_features(pair, monkeypatch, tmp_path):
    case = prepared(pair, PAIRS.index(pair), monkeypatch)
    if words := REFUSED.get(frozenset(pair)):
        with pytest.raises(InputError, match=words):
            solved(case)
    else:
        try_every_way(case, tmp_path)


@pytest.mark.parametrize("seed", range(15))
def test_many_features_at_once(seed, monkeypatch, tmp_path):
    random = np.random.default_rng(seed)
    names = [name for name in FEATURES if random.random() < (0.08 if name in MODELS else 0.35)]
    refused = {name for pair in REFUSED if pair <= set(names) for name in pair}
    try_every_way(prepared([name for name in names if name not in refused], seed, monkeypatch), tmp_path)
