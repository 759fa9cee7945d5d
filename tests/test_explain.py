"""An explanation's figures are the plan's own, and add up."""

import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import invbatch
from invbatch import InputError, Limit
from invbatch.simulation.calibration import Calibrator
from invbatch.study.explain.steps import TERM, TOTAL, Step
from invbatch.study.explain.text import shown_values

from .advice import MORNING, STEADY, daily_sales
from .features import FEATURES
from .test_features import prepared, solved


def totals(table):
    """Each part's total, once its terms are known to add up to it."""
    found = {}
    for (item, part), steps in table.filter(pl.col("role") != "fact").group_by("item", "part"):
        terms, total = (steps.filter(pl.col("role") == role)["value"] for role in ("term", "total"))
        assert terms.sum() == pytest.approx(total.item(), abs=1e-6), steps
        found[item, part] = total.item()
    return found


@pytest.mark.parametrize("feature", FEATURES)
def test_with_any_feature_the_figures_are_the_plans_and_add_up(feature, monkeypatch):
    case = prepared(list(dict.fromkeys([feature, "open orders"])), 0, monkeypatch)
    free = solved(case).plan
    limits = [around(free) for around in case.limits]
    plan = (solved(case, limits).plan if limits else free).filter(pl.col("status") != "invalid")
    sku = plan.sort("order_now", "sku")["sku"][-1]
    found = totals(invbatch.explain(sku, case.items, limits=limits, **case.job))
    for row in plan.filter(pl.col("sku") == sku).rows(named=True):
        name = f"{sku}/{row['site']}"
        assert found[name, "Order"] == row["order_now"]
        if row["order_quantity"] and row["reorder_point"] is not None:
            assert found[name, "Reorder point"] == row["reorder_point"]


def steps_of(table, part):
    return dict(table.filter(pl.col("part") == part).select("step", "value").rows())


def test_it_lists_each_open_line_and_names_the_limit_that_cut():
    items = {"sku": ["A"], "on_hand": [20], "backlog": [5], "unit_cost": [2], "pack_size": [10]}
    lines = {"sku": ["A", "A"], "quantity": [30, 500], "due_date": ["2026-06-04", "2026-12-01"]}
    cash = Limit("cash", "order_now", "unit_cost", cap=120)
    table = invbatch.explain("A", items, open_orders=lines, as_of=MORNING, limits=[cash], **STEADY)
    assert table["step"][0] == "Order 60 tonight, due on 2026-06-09."
    assert steps_of(table, "Position") == {
        "On hand": 20,
        "Owed to customers": -5,
        "Open line due on 2026-06-04": 30,
        "Open line due on 2026-12-01": None,
        "Position": 45,
    }
    assert steps_of(table, "Order")["Cut for cash"] == -40
    with pytest.raises(InputError, match="has no item 'B'"):
        invbatch.explain("B", items, **STEADY)


def test_it_shows_the_freak_sale_that_was_set_aside_and_a_coming_promotion(tmp_path):
    Path(tmp_path, "sales.csv").write_text(daily_sales() + "A,2026-05-12,90000\n")
    promotion = {"sku": ["A"], "start": ["2026-06-03"], "end": ["2026-06-04"], "uplift": [3]}
    items = {"sku": ["A", "B"], "on_hand": [20, 20]}
    table = invbatch.explain("A", items, sales=tmp_path / "sales.csv", promotions=promotion, as_of=MORNING, **STEADY)
    assert "90,070 sold" in " ".join(table.filter(pl.col("step") == "Set aside")["note"])
    demand = steps_of(table, "Demand in the cover")
    assert (demand["Promotions and events"], demand["Expected demand"]) == pytest.approx((40, 120), rel=0.03)


@pytest.mark.parametrize("seed", range(20))
def test_the_figures_add_up_as_they_are_printed(seed):
    terms = np.random.default_rng(seed).normal(0, 10.0 ** (seed % 4), 4)
    shown = shown_values([*(Step("", term, TERM) for term in terms), Step("", terms.sum(), TOTAL)])
    *parts, total = (float(text.replace(",", "")) for text in shown)
    assert sum(parts) == pytest.approx(total, abs=1e-9)


def test_last_nights_summary_spares_the_calibration_only_if_its_inputs_are_the_same(cli, monkeypatch):
    cli("example demo --rows 60")
    night = "demo/items.parquet --config demo/service.toml --sales demo/sales.csv --as-of 2025-06-30"
    assert cli(f"solve {night} -o plan.csv --summary summary.json").code == 0
    first = cli(f"explain SKU-00007 {night}").out
    calibrated = []
    original = Calibrator._from_rolling_origins
    monkeypatch.setattr(Calibrator, "_from_rolling_origins", lambda *given: calibrated.append(1) or original(*given))
    again = cli(f"explain SKU-00007 {night} --previous summary.json")
    assert (again.out, again.err, calibrated) == (first, "", [])
    assert json.loads(Path("summary.json").read_text())["calibration"]["factor"] > 0
    pl.read_csv("demo/sales.csv").with_columns(pl.col("quantity") + (pl.int_range(pl.len()) == 900)).write_csv(
        "demo/sales.csv"
    )
    assert "differ from those of summary.json" in cli(f"explain SKU-00007 {night} --previous summary.json").err
    assert calibrated == [1]


def test_the_terminal_sets_remarks_apart_from_what_to_check(cli):
    Path("sales.csv").write_text(daily_sales(skus="ABC"))
    Path("items.csv").write_text("sku,on_hand,lead_time,order_cost,holding_cost\nA,0,7,50,0.1\nB,500,7,50,0.1\n")
    done = cli(f"solve items.csv --sales sales.csv --period day --as-of {MORNING} -o plan.csv --orders orders.csv")
    remarks, warnings = done.err.split("To check:")
    assert "Used 12 weeks" in remarks
    assert "C" in warnings and "Used 12 weeks" not in warnings
    assert done.out.split("To do:")[1].splitlines()[1:3] == [
        "  Place 1 line, from orders.csv.",
        "  Look at 1 item out of stock.",
    ]
