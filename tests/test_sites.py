"""Limits per site: never refused when a plan exists, never far from the optimum, and never with a false bound."""

import json
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np
import polars as pl
import pytest

import invbatch
from invbatch import InfeasibleError, Limit
from invbatch.engine.search import loosening, tolerances
from invbatch.engine.search.problem import Optimum
from invbatch.planning import solving
from invbatch.study.example import catalogue

from . import outside
from .audit import audited
from .chains import MODELS, chain

PROMISED_GAP = 1e-3  # docs/models.md
PACKS = (6, 10, 12, 24)


@pytest.mark.parametrize("seed", range(60))
def test_chains_around_a_known_plan(seed):
    items, job, known_cost, _ = chain(seed, most_sites=300)
    summary = audited(items, **job).summary
    assert 0 <= summary.gap < PROMISED_GAP
    assert summary.lower_bound <= known_cost * (1 + 1e-12)


@pytest.mark.parametrize("seed", range(24))
def test_chains_with_packs_match_highs(seed):
    model = ("eoq", "periodic")[seed % 2]
    sites = 1 + seed % 4
    items, job, *_ = chain(seed, model, sites, size=3 + seed % 5, packs=PACKS)
    rows = items.with_columns(model=pl.lit(model)).to_dicts()
    best, bound = outside.by_highs(rows, job["limits"], outside.pack_menus(rows, widest=6))
    summary = audited(items, **job).summary
    assert summary.lower_bound <= best * (1 + 1e-9)
    assert bound * (1 - 1e-6) <= summary.cost <= best * (1 + tolerances.NESTED_GAP)


@pytest.mark.parametrize("seed", range(6))
def test_lumpy_chains_match_highs(seed):
    items, job, *_ = chain(seed, "rsq", sites=2, size=3, packs=PACKS)
    items = items.with_columns(pl.col("demand").clip(0, 150))
    items = items.with_columns(demand_sd=(3 * pl.col("demand")).sqrt())
    job = {"model": "rsq", "distribution": "negbin", "limits": [Limit("service", "fill_rate", by="site", floor=0.99)]}
    free = audited(items, **job).plan["peak_stock"].dot(items["unit_cost"])
    job["limits"].append(Limit("budget", "peak_stock", "unit_cost", 0.97 * free))
    rows = items.with_columns(model=pl.lit("rsq"), distribution=pl.lit("negbin")).to_dicts()
    menus = [
        tuple(np.reshape(np.meshgrid(lots, np.arange(-1.0, 60)), (2, -1))) for lots, _ in outside.pack_menus(rows, 2)
    ]
    limits = [replace(job["limits"][0], floor={"s0": 0.99, "s1": 0.99}), job["limits"][1]]
    best, bound = outside.by_highs(rows, limits, menus)
    summary = audited(items, **job).summary
    assert summary.lower_bound <= best * (1 + 1e-7)
    assert bound * (1 - 1e-6) <= summary.cost <= best * (1 + tolerances.NESTED_GAP)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("shared", [False, True])
def test_one_large_site_among_small_ones(model, shared):
    small = chain(1, model, 150, 4, ["space", "orders"], False)
    large = chain(2, model, 1, 9000, ["space", "orders"], False)
    depot = large.items.with_columns(site=pl.lit("depot"))
    items = pl.concat([small.items, depot], how="diagonal")
    limits = [
        replace(one, cap=one.cap | {"depot": other.cap["s0"]})
        for one, other in zip(small.job["limits"], large.job["limits"], strict=True)
    ]
    limits += [replace(small.budget, cap=small.budget.cap + large.budget.cap)] * shared
    assert 0 <= audited(items, model=model, limits=limits).summary.gap < PROMISED_GAP


@pytest.mark.parametrize("local", [["space"], ["space", "orders"]])
@pytest.mark.parametrize(("sites", "size", "families"), [(20, 5, 3), (300, 6, 3), (300, 6, 40), (60, 25, 40)])
def test_small_sites_crossed_by_families(sites, size, families, local):
    items, job, *_ = chain(3, "eoq", sites, size, local, False, packs=PACKS)
    items = items.with_columns(family=pl.int_range(pl.len()) % families)
    known = items.hstack(invbatch.solve(items.with_columns(pl.col("holding_cost") * 2.5), **job).plan[["peak_stock"]])
    caps = dict(known.group_by("family").agg(1.01 * pl.col("unit_cost").dot("peak_stock")).sort("family").rows())
    limits = [*job["limits"], Limit("money", "peak_stock", "unit_cost", caps, by="family")]
    assert 0 <= audited(items, limits=limits).summary.gap < 0.01


@pytest.mark.parametrize(
    ("model", "sites", "size"),
    [("eoq", 100, 8), ("rsq", 30, 5), ("eoq", 20, 900), ("rsq", 4, 500), ("backorder", 40, 60)],
)
def test_a_warm_rerun_and_another_thread_count_keep_the_plan(model, sites, size, tmp_path):
    items, job, *_ = chain(4, model, sites, size, ["space"], True)
    yesterday = invbatch.solve(items.with_columns(pl.col("demand") * 0.97), **job).summary
    for start in (None, yesterday):
        first = invbatch.solve(items, warm_start=start, **job)
        assert invbatch.solve(items, warm_start=first.summary, threads=1, **job).plan.equals(first.plan)


TWO_SITES = {
    "sku": list("ABCD"),
    "site": list("nnss"),
    "demand": [1000] * 4,
    "order_cost": [20] * 4,
    "holding_cost": [1] * 4,
    "space": [0.1, 0.7, 1, 1],
}


@pytest.mark.parametrize("rule", ["pack_size", "min_quantity"])
def test_the_least_cap_from_the_message_gives_a_true_bound_and_multiplier(rule):
    def solve(cap):
        limit = Limit("space", "peak_stock", "space", {"n": cap, "s": 200}, by="site")
        return audited(TWO_SITES, defaults={rule: 10}, limits=[limit])

    with pytest.raises(InfeasibleError, match=r"\(site n\).*would work is 8\.") as failure:
        solve(5)
    assert "site s" not in str(failure.value)
    summary = solve(8).summary
    assert (summary.cost, summary.status) == (pytest.approx(2 * 2005 + 2 * 250), "optimal")
    # The first row would save 999.5 a unit of space by a second pack, and 1,995 by a little more than 10.
    assert summary.limits[0].multiplier == pytest.approx(
        9950 / 10 if rule == "pack_size" else 1995, rel=0.6 if rule == "pack_size" else 0.01
    )


def clashing(model, faulty, sites=60, size=5, packs=PACKS):
    """A chain in which some sites could meet either of their two caps, but not both."""
    items, job, *_ = chain(5, model, sites, size, ["space", "orders"], False, packs=packs)
    if packs is None:
        items = items.drop("pack_size")
    space, orders = job["limits"]
    # By Cauchy and Schwarz, a site's space times its orders is at least this.
    least = dict(items.group_by("site").agg((pl.col("space") * pl.col("demand")).sqrt().sum() ** 2).rows())
    few = orders.cap | {site: 0.8 * least[site] / space.cap[site] for site in faulty}
    return items, {"model": model, "limits": [space, replace(orders, cap=few)]}


@pytest.mark.parametrize(("size", "packs"), [(5, (1, 2)), (5, None), (300, (1, 2))])
def test_only_the_sites_at_fault_are_named_or_loosened(size, packs):
    items, job = clashing("eoq", ["s7", "s31"], size=size, packs=packs)
    with pytest.raises(InfeasibleError) as failure:
        invbatch.solve(items, **job)
    assert str(failure.value).count("proved") == 2
    assert [site for site in items["site"].unique(maintain_order=True) if f"site {site})" in str(failure.value)] == [
        "s7",
        "s31",
    ]

    summary = audited(items, on_infeasible="relax", **job).summary
    moved = [limit for limit in summary.limits if limit.asked is not None]
    assert {limit.group for limit in moved} == {"s7", "s31"}
    assert "Loosened" in summary.notices[0]
    for site in ("s7", "s31"):  # A stretch a little smaller is too small.
        stretch = max(limit.cap / limit.asked for limit in moved if limit.group == site) - 1e-3
        nearly = [replace(limit, cap={site: limit.cap[site] * stretch}) for limit in job["limits"]]
        with pytest.raises(InfeasibleError):
            invbatch.solve(items.filter(site=site), limits=nearly)


def test_relax_with_a_shared_cap_and_a_floor_that_cannot_be_met():
    items, job, *_ = chain(6, "rsq", 20, 4, ["orders"], True)
    limits = [job["limits"][0], replace(job["limits"][1], cap=job["limits"][1].cap * 0.3)]
    with pytest.raises(InfeasibleError, match="budget"):
        invbatch.solve(items, model="rsq", limits=limits)
    summary = audited(items, model="rsq", limits=limits, on_infeasible="relax").summary
    assert [limit.name for limit in summary.limits if limit.asked is not None] == ["budget"]
    perfect = Limit(
        "service", "fill_rate", by="site", floor={f"s{site}": 1 if site == 3 else 0.9 for site in range(20)}
    )
    summary = invbatch.solve(items, model="rsq", limits=[perfect], on_infeasible="relax").summary
    assert [(limit.group, limit.achieved > 0.9999) for limit in summary.limits if limit.asked is not None] == [
        ("s3", True)
    ]


@pytest.mark.parametrize("sites", [6, 200])
def test_a_budget_that_the_sites_own_caps_rule_out(sites):
    items, job, *_ = chain(7, "eoq", sites, 4, ["orders"], True, packs=(1, 2))
    limits = [job["limits"][0], replace(job["limits"][1], cap=job["limits"][1].cap * 0.5)]
    with pytest.raises(InfeasibleError, match=r"proved.*'budget'"):
        invbatch.solve(items, limits=limits)
    summary = audited(items, limits=limits, on_infeasible="relax").summary
    assert [limit.name for limit in summary.limits if limit.asked is not None] == ["budget"]
    with pytest.raises(InfeasibleError):
        invbatch.solve(items, limits=[limits[0], replace(limits[1], cap=0.998 * summary.limits[-1].cap)])


def test_a_large_jobs_least_budget_is_found_in_a_few_sweeps():
    items = catalogue(3000).drop("on_hand").with_columns(site=pl.int_range(3000) % 10)
    job = {"model": "rsq", "defaults": {"holding_rate": 0.25}, "units": {"lead_time": "day"}}
    floors = Limit("service", "fill_rate", floor=0.95, by="site")
    budget = Limit("budget", "peak_stock", "unit_cost", cap=1000)
    with mock.patch.object(loosening, "optimise", wraps=loosening.optimise) as searches:
        summary = invbatch.solve(items, limits=[floors, budget], on_infeasible="relax", **job).summary
    assert searches.call_count <= 2  # Bisection would need one for each trial.
    assert [limit.name for limit in summary.limits if limit.asked is not None] == ["budget"]
    with pytest.raises(InfeasibleError):
        invbatch.solve(items, limits=[floors, replace(budget, cap=0.98 * summary.limits[-1].cap)], **job)


def test_the_summary_file_shows_the_cap_asked_beside_the_loosened_one(cli):
    pl.DataFrame(TWO_SITES).write_csv("items.csv")
    limit = 'name = "space"\nmeasure = "peak_stock"\nweight = "space"\nby = "site"\ncap = { n = 5, s = 200 }'
    Path("job.toml").write_text(f'on_infeasible = "relax"\n[[limit]]\n{limit}')
    done = cli("solve items.csv --config job.toml --set pack_size=10 -o plan.csv --summary out.json")
    assert "'space' (site n) from 5 to 8" in done.err
    north, south = json.loads(Path("out.json").read_text())["limits"]
    assert north["cap"] == pytest.approx(8)
    assert north["asked"] == 5
    assert "asked" not in south


@pytest.mark.parametrize(("factor", "words"), [(1.001, "above the plan's cost"), (0.98, "The gap is 2.0%")])
def test_a_bound_is_never_clamped_and_a_wide_gap_gets_a_notice(monkeypatch, factor, words):
    def astray(*job, optimise=solving.optimise):
        found: Optimum = optimise(*job)
        return found._replace(bound=found.bound * factor)

    monkeypatch.setattr(solving, "optimise", astray)
    summary = invbatch.solve(TWO_SITES).summary
    assert (summary.lower_bound, summary.status) == (pytest.approx(800 * factor), "feasible")
    assert words in summary.notices[0]
    assert (summary.bound_proven) == (factor < 1)


@pytest.mark.parametrize("size", [1, 1e6])
def test_a_floor_is_met_where_the_free_plan_stocks_nothing(size):
    items = {"demand": [9 * size] * 2, "demand_sd": [4 * size] * 2, "important": [30, 1]}
    result = invbatch.solve(
        items,
        limits=[Limit("service", "fill_rate", "important", floor=0.98)],
        defaults={"order_cost": 0, "holding_cost": size, "lead_time": 2},
        model="rsq",
        distribution="gamma",
        period="day",
    )
    assert (result.summary.limits[0].achieved, result.summary.gap) == pytest.approx((0.98, 0), abs=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_the_bound_holds_where_there_are_too_many_combinations_to_try(seed):
    """A second unit saves just the room that it takes, so this is a subset sum."""
    sizes = np.random.default_rng(seed).integers(100_000, 200_000, 36)
    room = int(sizes.sum() * 0.4)
    reachable = 1
    for size in sizes.tolist():
        reachable |= reachable << size
    best = 2 * sizes.sum() - ((reachable & ((2 << room) - 1)).bit_length() - 1)
    defaults = {"demand": 1, "holding_cost": 1e-9, "pack_size": 1, "max_quantity": 2}
    limit = Limit("room", "order_quantity", "space", int(sizes.sum()) + room)
    summary = invbatch.solve({"order_cost": 2 * sizes, "space": sizes}, defaults=defaults, limits=[limit]).summary
    assert summary.lower_bound - 1e-6 <= best <= summary.cost <= best * (1 + PROMISED_GAP)


def test_a_full_cap_has_its_least_multiplier_from_any_start():
    items = {"demand": [1000, 4000], "min_quantity": [10, 50], "order_cost": [50, 50], "holding_cost": [10, 10]}
    limits = [Limit("room", "order_quantity", cap=60)]
    cold = invbatch.solve(items, limits=limits).summary
    warm = replace(cold, limits=[replace(cold.limits[0], multiplier=5000.0)])
    found = invbatch.solve(items, limits=limits, warm_start=warm).summary.limits[0]
    assert found.multiplier == pytest.approx(1000 * 50 / 10**2 - 10 / 2, rel=2e-3)
