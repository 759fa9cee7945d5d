"""Each kernel against its slow twin, at random prices."""

import platform
import re
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from invbatch import Limit
from invbatch.engine import choices
from invbatch.engine.assembly import BlockPrices
from invbatch.engine.search.problem import NO_ROWS
from invbatch.pipeline.night import loaded
from invbatch.spec.job import Job
from invbatch.spec.options import Options
from invbatch_kernels import compiler, layout, machine

from . import twins
from .audit import RULE_TOLERANCE, TWIN_TOLERANCE
from .generate import as_frame, random_prices, random_row

VARIANTS = [
    *[(model, None) for model in ("eoq", "backorder", "periodic")],
    *[("qr", distribution) for distribution in ("normal", "free")],
    *[("rsq", distribution) for distribution in ("poisson", "negbin", "gamma")],
]


def priced_block(model, distribution, rows, prices, shortages="wait"):
    """With a limit on each measure whose weights are the prices, multipliers of 1 charge exactly those."""
    weights = [
        pl.Series(f"on_{measure}", [float(charged.get(measure, 0)) for charged in prices]) for measure in twins.MEASURES
    ]
    limits = [Limit(measure, measure, f"on_{measure}", cap=1) for measure in twins.MEASURES]
    with loaded(
        as_frame(rows).with_columns(weights), Job(model, distribution, limits=limits, shortages=shortages), Options()
    ) as problem:
        (block,) = problem.catalogue.parts.partitions[0].blocks
        in_order = np.arange(len(rows)) if block.positions is None else np.argsort(block.positions)
        return block.copied(in_order), problem.catalogue


def random_case(model, distribution, seed, count, **options):
    random = np.random.default_rng(seed)
    rows = [random_row(random, model, distribution, **options) for _ in range(count)]
    return rows, [random_prices(random, row) for row in rows]


def breaches(model, row, quantity, protection):
    """Which of the row's own rules a policy breaks."""
    packs = quantity / row.get("pack_size", 1 if model == "rsq" else quantity)
    least = {"qr": twins.least_safety_factor, "rsq": lambda row: 0 if row["distribution"] == "gamma" else -1}
    rules = {
        "min_quantity": quantity >= row.get("min_quantity", 0) * (1 - RULE_TOLERANCE),
        "max_quantity": quantity <= row.get("max_quantity", np.inf) * (1 + RULE_TOLERANCE),
        "pack_size": packs == pytest.approx(max(round(packs), 1), rel=RULE_TOLERANCE),
        "protection": protection >= least.get(model, lambda row: 0)(row) - RULE_TOLERANCE,
        "min_fill_rate": twins.priced(model, row, {}, quantity, protection) < np.inf,
    }
    return [name for name, holds in rules.items() if not holds]


@pytest.mark.parametrize(("model", "distribution"), VARIANTS)
@pytest.mark.parametrize("specialise", [False, True], ids=["general", "specialised"])
def test_each_row_gets_a_legal_policy_at_the_twins_minimum(model, distribution, specialise):
    rows, prices = random_case(model, distribution, seed=1 + specialise, count=40)
    block = replace(priced_block(model, distribution, rows, prices)[0], specialise=specialise)
    outputs = ("cost", "protection", "reorder_point", *twins.MEASURES)
    answer = block.call(outputs=outputs).run(np.ones(len(twins.MEASURES))).columns
    for index, (row, charged) in enumerate(zip(rows, prices, strict=True)):
        got = {name: column[index] for name, column in answer.items()}
        policy = got["order_quantity"], got.pop("protection")
        if got["order_quantity"] > 0:
            assert breaches(model, row, *policy) == [], row
            assert got == pytest.approx(twins.POLICIES[model](row, *policy), rel=TWIN_TOLERANCE, abs=1e-6), row
        value = got["cost"] + sum(price * got[measure] for measure, price in charged.items())
        least = twins.least_priced_cost(model, row, charged)
        assert value == pytest.approx(least, rel=TWIN_TOLERANCE), (row, charged)
        assert value <= least + 1e-8 * abs(least) + 1e-9, (row, charged)


@pytest.mark.parametrize(("model", "distribution"), VARIANTS)
def test_a_row_within_a_box_gets_the_twins_minimum_there(model, distribution):
    """The knapsacks' bounds rest on this."""
    random = np.random.default_rng(7)
    rows, prices = random_case(model, distribution, seed=8, count=30)
    catalogue = priced_block(model, distribution, rows, prices)[1]
    gathered = catalogue.rows_under(np.ones(len(twins.MEASURES), bool))
    everyone = np.arange(len(rows))
    low, high, step = gathered.ranges()
    ones = np.ones((len(rows), len(twins.MEASURES)))
    order = catalogue.parts.partitions[0].blocks[0].positions
    rows, prices = ([cases[at] for at in (everyone if order is None else order)] for cases in (rows, prices))
    best = gathered.answer(everyone, low, high, ones).policy
    cut = np.where(np.isfinite(best), best, 50.0) * random.uniform(0.6, 1.4, best.shape)
    cut = np.clip(np.where(step > 0, np.round(cut / np.where(step > 0, step, 1)) * step, cut), low, high)
    side = random.integers(3, size=best.shape)
    low = np.where(side == 1, cut, low)
    high = np.where(side == 2, cut, high)
    for row, charged, least, most, bound in zip(
        rows, prices, low, high, gathered.answer(everyone, low, high, ones).bound, strict=True
    ):
        box = {"min_quantity": least[0], "min_protection": least[1], "max_protection": most[1]}
        box |= {"max_quantity": most[0]} if most[0] < np.inf else {}
        assert bound == pytest.approx(twins.least_priced_cost(model, row | box, charged), rel=TWIN_TOLERANCE), (
            row,
            box,
            charged,
        )


@pytest.mark.parametrize("distribution", ["poisson", "negbin", "gamma"])
def test_under_lost_sales_each_row_gets_the_twins_minimum(distribution):
    rows, prices = random_case("rsq", distribution, seed=3, count=60)
    block = priced_block("rsq", distribution, rows, prices, "lost")[0]
    answer = block.call(outputs=("cost", "reorder_point", *twins.MEASURES)).run(np.ones(len(twins.MEASURES))).columns
    for index, (row, charged) in enumerate(zip(rows, prices, strict=True)):
        row = row | {"shortages": "lost"}
        got = {name: column[index] for name, column in answer.items()}
        assert got == pytest.approx(
            twins.rsq_policy(row, got["order_quantity"], got["reorder_point"]), rel=1e-5, abs=1e-5
        )
        value = twins.priced("rsq", row, charged, got["order_quantity"], got["reorder_point"])
        assert value == pytest.approx(twins.least_priced_cost("rsq", row, charged), rel=1e-4), (row, charged)


@pytest.mark.parametrize(("model", "distribution"), VARIANTS[:5])
def test_curvature_is_the_derivative_of_usage(model, distribution):
    _, catalogue = priced_block(model, distribution, *random_case(model, distribution, 2, 60, lots=False))
    at = np.ones(len(twins.MEASURES))
    step = np.random.default_rng(3).normal(size=len(twins.MEASURES)) * 1e-6
    change = (catalogue.sweep(at - step).usage - catalogue.sweep(at + step).usage) / 2
    assert catalogue.sweep(at).curvature.times(step) == pytest.approx(change, rel=1e-4, abs=1e-10)


@pytest.mark.parametrize(("model", "distribution"), VARIANTS)
def test_a_row_does_not_depend_on_its_neighbours(model, distribution):
    rows, prices = random_case(model, distribution, 4, 37)
    order = np.random.default_rng(5).permutation(len(rows))
    costs = []
    for positions in (range(len(rows)), order):
        block, _ = priced_block(model, distribution, [rows[at] for at in positions], [prices[at] for at in positions])
        costs.append(block.call(outputs=("cost",)).run(np.ones(len(twins.MEASURES))).columns["cost"])
    assert costs[1] == pytest.approx(costs[0][order], rel=1e-12)


@pytest.mark.parametrize("distribution", ["negbin", "gamma"])
def test_one_sweep_gives_both_the_blended_sums_and_what_rounding_needs(distribution):
    block, _ = priced_block("rsq", distribution, *random_case("rsq", distribution, 7, 50))
    ones = np.ones(len(twins.MEASURES))
    both = block.call(True, ("cost",), blends=True).run(ones, 0.1)
    compared = np.r_[layout.ROWS, layout.COST, layout.TOTALS + np.arange(len(ones))]
    assert np.array_equal(both.sums[compared], block.call(True).run(ones, 0.1).sums[compared])
    assert np.array_equal(both.sums[layout.TOTALS :], block.call(True).run(ones, 0.1).sums[layout.TOTALS :])
    assert np.array_equal(both.unblended[compared], block.call().run(ones).sums[compared])
    assert both.sums[layout.COST] != both.unblended[layout.COST]


@pytest.mark.parametrize("shortages", ["wait", "lost"])
def test_a_pinned_row_follows_a_small_change_of_prices_as_a_full_search_of_its_lot_would(shortages):
    block, _ = priced_block("rsq", "gamma", *random_case("rsq", "gamma", 8, 50), shortages)
    ones = np.ones(len(twins.MEASURES))
    pinned = choices.pinned(block, BlockPrices(ones, NO_ROWS), 0.0)
    near, full = (
        each.call(outputs=("priced_cost",)).run(1.001 * ones).columns["priced_cost"]
        for each in (pinned, pinned.changed(near_protection=0.0))
    )
    assert (pinned.inputs["near_protection"] > 0).sum() > 20
    assert near == pytest.approx(full, rel=TWIN_TOLERANCE)


def test_a_lot_beyond_the_tables_does_not_spoil_a_long_tail():
    """A price break can ask for such a lot. Nothing is short up there, so the units short fall as the lot grows."""
    block, _ = priced_block("rsq", "negbin", *random_case("rsq", "negbin", 9, 1))
    block = replace(block, lead_times=(1.0, 1.0)).changed(
        demand=34.0, dispersion=6500.0, lead_time=1.0, review_period=1.0, pack_size=1.0, short_share=np.inf
    )

    def short_per_cycle(lot):
        held = block.changed(min_quantity=lot, max_quantity=lot, min_protection=50.0, max_protection=50.0)
        return lot * held.call(outputs=("shortage",)).run(np.zeros(len(twins.MEASURES))).columns["shortage"][0]

    assert short_per_cycle(200_000.0) == pytest.approx(short_per_cycle(125_000.0), rel=1e-5)


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="reads x86 assembly")
@pytest.mark.parametrize(("model", "distribution"), [VARIANTS[index] for index in (0, 1, 2, 3, 7)])
def test_the_machine_code_is_vectorised(model, distribution):
    call = priced_block(model, distribution, *random_case(model, distribution, 6, 3))[0].call()
    assembly = machine.target_machine().emit_assembly(compiler.modules(call.kernel.recipe, ())["sweep"]["code"])
    assert len(re.findall(r"(div|sqrt)pd", assembly)) > 10 * len(re.findall(r"(div|sqrt)sd", assembly))
    assert not re.search(r"\b(exp|log|pow|erfc|lgamma)\b", assembly)


@pytest.mark.parametrize(
    ("row", "shortage", "peak", "policy"),
    [
        ((3134, 149.08, 256.393, 45.195, 7, 12), 8, 1, (12, 94.6)),
        ((816, 51.586, 40.713, 58.74, 42, 1), 1.5, 0.15, (141, 0)),
    ],
)
def test_gamma_finds_the_far_basin_when_stock_is_dear(row, shortage, peak, policy):
    demand, deviation, price, order_cost, days, pack = row
    times = {"lead_time": days / 365, "review_period": 7 / 365}
    costs = {"order_cost": order_cost, "holding_cost": price / 4, "shortage_cost": shortage}
    rows = [{"demand": demand, "demand_sd": deviation, "pack_size": pack, **times, **costs}]
    block = priced_block("rsq", "gamma", rows, [{"peak_stock": peak * price}])[0]
    found = block.call(outputs=("order_quantity", "protection")).run(np.ones(len(twins.MEASURES))).columns
    assert np.concatenate(list(found.values())) == pytest.approx(policy, abs=0.05)
