"""The Python interface, the plan's columns, and the summary."""

import importlib.metadata
import inspect
import json
import math
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import invbatch
from invbatch import InfeasibleError, InputError, Limit

from .conftest import THREE

BUDGET = Limit("budget", measure="peak_stock", weight="unit_cost", cap=16_000)
UNCERTAIN = {"demand_sd": 150, "lead_time": 0.1, "shortage_cost": 8}


@pytest.mark.parametrize(
    "convert",
    [
        dict,
        pl.DataFrame,
        pl.LazyFrame,
        pd.DataFrame,
        pa.table,
        lambda items: pd.DataFrame(items).set_index("sku"),
        lambda items: pa.table(items).to_reader(max_chunksize=1),
        lambda items: {name: np.array(column) for name, column in items.items()},
    ],
)
def test_every_kind_of_items(convert):
    result = invbatch.solve(convert(THREE), limits=[BUDGET])
    assert result.summary.cost == pytest.approx(4891.2901407)
    assert result.plan["sku"].to_list() == THREE["sku"]


def test_the_public_surface():
    classes = ["InfeasibleError", "InputError", "Limit", "LimitSummary", "Result", "Summary"]
    assert invbatch.__all__ == [*classes, "__version__", "backtest", "curve", "estimate", "explain", "solve"]
    assert invbatch.__version__ == importlib.metadata.version("invbatch")
    assert [
        name for name in inspect.signature(invbatch.solve).parameters if f" {name}: " not in invbatch.solve.__doc__
    ] == []
    always = ["sku", "status", "order_quantity", "reorder_point", "safety_stock", "peak_stock", "fill_rate", "cost"]
    assert invbatch.solve(THREE).plan.columns == always
    assert invbatch.solve(THREE, keep=["unit_cost"]).plan.columns == [always[0], "unit_cost", *always[1:]]


def test_the_stored_summary_is_format_1(cli, three):
    assert cli("solve three.csv --budget 16000 --fill-rate 0.9 -o plan.parquet --summary summary.json").code == 0
    stored = json.loads(Path("summary.json").read_text())
    assert stored["limits"] == [
        {
            "name": "budget",
            "group": None,
            "cap": 16000,
            "used": pytest.approx(16000),
            "multiplier": pytest.approx(0.12570563),
        },
        {
            "name": "service",
            "group": None,
            "cap": pytest.approx(550),
            "used": 0,
            "multiplier": 0,
            "floor": 0.9,
            "achieved": 1,
        },
    ]
    expected = {
        "format_version": 1,
        "status": "optimal",
        "rows_by_status": {"ok": 3},
        "purchase_cost": 335000,
        "fill_rate": 1,
    }
    assert stored.items() >= expected.items()
    assert list(stored.pop("seconds")) == ["read", "solve", "write"]
    del stored["notices"]
    assert json.loads(pl.read_parquet_metadata("plan.parquet")["invbatch.summary"]) == stored


def test_mixed_models_keep_their_order_and_their_own_columns():
    models = ["periodic", "QR", None, "rsq", "backorder", "eoq"]
    items = {"sku": list("fedcba"), "model": models, "demand": [900.0] * 5 + [0]}
    defaults = UNCERTAIN | {"order_cost": 20, "holding_cost": 3, "backorder_cost": 9}
    plan = invbatch.solve(items, defaults=defaults, detail=True).plan
    assert plan["sku"].to_list() == items["sku"]
    assert plan["status"].to_list() == ["ok"] * 5 + ["no_demand"]
    assert (
        plan["order_up_to"].is_not_null().arg_true().to_list()
        == plan["reorder_point"].is_null().arg_true().to_list()
        == [0]
    )
    assert plan["safety_factor"].is_not_null().arg_true().to_list() == [1]
    for row, model in enumerate(models[:5]):
        alone = invbatch.solve({"demand": [900]}, model=(model or "eoq").lower(), defaults=defaults)
        assert plan["cost"][row] == pytest.approx(alone.summary.cost)


@pytest.mark.parametrize("model", ["eoq", "backorder", "qr", "periodic", "rsq"])
def test_a_row_without_demand_needs_nothing_else(model):
    items = {"demand": [0, 500, 0], "order_cost": [None, 5, 0], "holding_cost": [0, 2, None], "unit_cost": [None, 3, 0]}
    items |= {name: [None, value, 0] for name, value in UNCERTAIN.items()} | {"on_hand": [-2, 0, 9]}
    result = invbatch.solve(items, model=model, limits=[BUDGET, Limit("service", "fill_rate", floor=0.9)], detail=True)
    assert result.plan["status"].to_list() == ["no_demand", "ok", "no_demand"]
    assert result.plan["order_quantity"].gather([0, 2]).to_list() == [0, 0]
    assert result.plan["order_now"].gather([0, 2]).to_list() == [2, 0]
    assert all(column.is_finite().all() for column in result.plan.select(pl.col(pl.Float64)))


@pytest.mark.parametrize("model", ["eoq", "backorder", "qr", "periodic", "rsq"])
def test_extreme_values_give_a_finite_plan_within_its_limit(model):
    random = np.random.default_rng(0)
    names = ("demand", "order_cost", "holding_cost", "unit_cost", "shortage_cost", "demand_sd")
    items = {name: 10 ** random.uniform(-6, 9, 150) for name in names} | {"lead_time": 10 ** random.uniform(-4, 1, 150)}
    free = invbatch.solve(items, model=model).plan["peak_stock"].dot(items["unit_cost"])
    result = invbatch.solve(
        items, model=model, limits=[Limit("budget", "peak_stock", "unit_cost", free / 3)], detail=True
    )
    assert result.plan["peak_stock"].dot(items["unit_cost"]) <= free / 3 * (1 + 1e-12)
    assert all(column.is_finite().all() for column in result.plan.select(pl.col(pl.Float64)))


def test_never_stocking_and_its_tie():
    row = {"demand": [100], "order_cost": [2], "holding_cost": [1]}
    statuses = [
        invbatch.solve(row, model="backorder", defaults={"shortage_cost": cost}).plan["status"][0]
        for cost in (0.19, 0.2)
    ]
    assert statuses == ["no_stock", "ok"]


def test_duplicate_limits_share_a_multiplier_and_slack_ones_have_none():
    limits = [
        BUDGET,
        Limit("again", "peak_stock", "unit_cost", 16_000),
        Limit("looser", "peak_stock", "unit_cost", 16_001),
    ]
    first, second, slack = (limit.multiplier for limit in invbatch.solve(THREE, limits=limits).summary.limits)
    assert (first + second, slack) == (pytest.approx(0.12570563), 0)


def test_a_cap_that_the_minimums_use_exactly():
    result = invbatch.solve(
        THREE, defaults={"min_quantity": 100}, limits=[Limit("budget", "peak_stock", "unit_cost", 17_000)]
    )
    assert result.plan["order_quantity"].to_list() == pytest.approx([100] * 3)


@pytest.mark.parametrize(
    ("job", "words"),
    [
        ({"limits": [BUDGET], "defaults": {"min_quantity": 200}}, "'budget'.*least cap that would work is 34,000"),
        ({"limits": [BUDGET, Limit("orders", "orders", cap=20)]}, "together: 'budget', 'orders'"),
        ({"limits": [Limit("none", "peak_stock", cap=0)]}, "any cap above 0"),
        ({"limits": [Limit("all", "fill_rate", floor=1)], "model": "qr", "defaults": UNCERTAIN}, "any floor below 1"),
        (
            {"limits": [Limit("each", "order_quantity", cap=9, by="sku")], "defaults": {"pack_size": 10}},
            r"\(sku A\).*is 10",
        ),
    ],
)
def test_limits_that_cannot_be_met(job, words):
    with pytest.raises(InfeasibleError, match=words):
        invbatch.solve(THREE, **job)


@pytest.mark.parametrize(
    ("job", "words"),
    [
        ({"model": "eqo"}, "Did you mean 'eoq'"),
        ({"distribution": "normal"}, "eoq does not support distribution"),
        ({"model": "qr", "distribution": "gamma"}, "qr does not support distribution"),
        (
            {"model": "periodic", "limits": [Limit("rack", "peak_stock", cap=9, exponent=2)]},
            "does not support exponent",
        ),
        ({"limits": [Limit("sure", "peak_stock", cap=9, confidence=0.9)]}, "does not support confidence"),
        ({"model": "qr", "defaults": {"demand_sd": 9, "lead_time": 1}}, "no shortage cost and no service floor"),
        ({"limits": [BUDGET, BUDGET]}, "Two limits are named"),
        ({"limits": [Limit("room", "peak_stock", "space", 9)]}, "no column space"),
        ({"limits": [Limit("room", "peak_stock", cap={"A": 9}, by="sku")]}, "no cap for sku 'B', 'C'"),
        ({"defaults": {"lead_time": -1}}, "default for lead_time must not be negative"),
        ({"defaults": {"fixed_cycle": 0.01, "pack_size": 4}}, "fixed_cycle"),
        ({"defaults": {"min_quantity": 11, "max_quantity": 19, "pack_size": 10}}, "no multiple"),
        ({"model": "rsq", "distribution": "negbin", "defaults": UNCERTAIN | {"pack_size": 0.5}}, "must be whole"),
        ({"model": "rsq", "defaults": UNCERTAIN | {"review_period": 0}}, "only for poisson"),
        ({"memory": "lots"}, "not a size"),
    ],
)
def test_what_cannot_be_done_is_refused_by_name(job, words):
    with pytest.raises(InputError, match=words):
        invbatch.solve(THREE, **job)


def test_bad_rows_are_counted_and_shown_or_skipped():
    items = pl.DataFrame(THREE).with_columns(demand=pl.Series([math.nan, 1500, -5]))
    with pytest.raises(
        InputError, match=r"(?s)2 invalid rows of 3.*row 1, sku A: demand = NaN.*row 3, sku C: demand = -5"
    ):
        invbatch.solve(items)
    result = invbatch.solve(items, on_invalid="skip", limits=[Limit("units", "peak_stock", cap=50)])
    assert result.plan["order_quantity"].to_list() == [None, pytest.approx(50), None]
    assert result.plan["reason"].to_list() == [
        "demand is not a number (got NaN)",
        None,
        "demand must not be negative (got -5)",
    ]
    assert result.summary.rows_by_status == {"ok": 1, "invalid": 2}


def test_notices():
    notices = invbatch.solve(THREE | {"backorder_cost": [1] * 3}, period="week").summary.notices
    assert [text[:24] for text in notices] == ["holding_rate comes to ov", "Model eoq ignores backor"]


def test_tables_stand_in_for_moments():
    job = {"model": "qr", "units": {"lead_time": "day", "demand": "month"}}
    row = {"order_cost": [9], "holding_cost": [2], "shortage_cost": [9]}
    moments = {"demand": [400], "demand_sd": [100], "lead_time": [20], "lead_time_sd": [10]}
    structs = [[{"value": 10, "probability": 0.5}, {"value": 30, "probability": 0.5}]]
    tables = {"demand_table": ["300:0.5 500:50%"], "lead_time_table": structs}
    assert invbatch.solve(row | tables, **job).summary.cost == pytest.approx(
        invbatch.solve(row | moments, **job).summary.cost
    )
    with pytest.raises(InputError, match="add up to 1"):
        invbatch.solve(row | tables | {"demand_table": ["300:0.5 500:0.4"]}, **job)


@pytest.mark.parametrize("more", ["", ";", ";note"])
def test_caps_from_a_file_keep_its_order(cli, more):
    pl.DataFrame(THREE | {"site": ["007", "b", "007"]}).write_csv("items.csv")
    Path("job").mkdir()
    Path("job/caps.csv").write_text("Site;Room\nb;1.000,5\n007;150\nempty;3\n".replace("\n", more + "\n"))
    Path("job/job.toml").write_text('[[limit]]\nname = "room"\nmeasure = "peak_stock"\nby = "site"\ncap = "caps.csv"')
    assert cli("solve items.csv --config job/job.toml -o plan.csv --summary out.json").code == 0
    limits = json.loads(Path("out.json").read_text())["limits"]
    assert [(entry["group"], entry["cap"], round(entry["used"])) for entry in limits] == [
        ("b", 1000.5, 183),
        ("007", 150, 150),
        ("empty", 3, 0),
    ]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("A,5\nB,5\nC,5", "needs the headers"),
        ("sku,cap\nA,-1", "row 2: cap of 'A' must be at least 0"),
        ("sku,cap\nA,lots\nB,1", "not 'lots'"),
        ("sku,cap\n,1\nB,2", "row 2: sku is empty"),
        ("sku,cap\nA,1\nA,2", "more than once"),
    ],
)
def test_a_bad_table_of_caps(tmp_path, text, words):
    (tmp_path / "caps.csv").write_text(text)
    with pytest.raises(InputError, match=words):
        invbatch.solve(THREE, limits=[Limit("room", "peak_stock", cap=tmp_path / "caps.csv", by="sku")])


def test_a_floor_per_class():
    limit = Limit("service", "fill_rate", floor={"top": 99.5, "rest": 0.97}, by="class")
    items = THREE | {"class": ["top", "rest", "rest"]}
    summary = invbatch.solve(items, model="qr", defaults={"demand_sd": 300, "lead_time": 0.1}, limits=[limit]).summary
    assert [entry.achieved for entry in summary.limits] == pytest.approx([0.995, 0.97])


def test_a_job_file_from_python_and_keywords_over_it(tmp_path):
    path = tmp_path / "job.toml"
    limit = '[[limit]]\nname = "budget"\nmeasure = "peak_stock"\nweight = "unit_cost"\ncap = {}\n'
    path.write_text('model = "periodic"\n[defaults]\norder_cost = 60\nholding_rate = 0.5\n' + limit.format(9))
    items = {name: THREE[name] for name in ("sku", "demand", "unit_cost")}
    result = invbatch.solve(items, config=path, defaults={"holding_rate": 0.18}, limits=[BUDGET])
    assert result.summary.cost == pytest.approx(4891.2901407)
    assert result.plan["reorder_point"].null_count() == 3
    with pytest.raises(InputError, match="would overwrite"):
        invbatch.solve(items, config=path.rename(tmp_path / "job.csv"), output=tmp_path / "job.csv")


def test_estimate_backtest_and_curve_give_the_commands_tables(cli, caplog):
    cli("example demo --rows 40")
    job = {"items": "demo/items.parquet", "config": "demo/service.toml"}
    files = "--items demo/items.parquet --config demo/service.toml"
    tables = {
        f"estimate demo/sales.csv {files} --as-of 2025-05-05": invbatch.estimate(
            "demo/sales.csv", as_of="2025-05-05", **job
        ),
        f"backtest demo/sales.csv {files} --from 2025-05-05 --every 9": invbatch.backtest(
            "demo/sales.csv", start="2025-05-05", every=9, **job
        ),
        "curve demo/items.parquet --config demo/service.toml --limit service --points 3": invbatch.curve(
            limit="service", points=3, **job
        ),
    }
    for command, table in tables.items():
        assert cli(f"{command} -o table.parquet").code == 0
        assert pl.read_parquet("table.parquet").equals(table)
    assert "Used " in caplog.text
    with pytest.raises(TypeError, match="modle"):
        invbatch.estimate("demo/sales.csv", modle="rsq")


@pytest.mark.parametrize(
    ("job", "proven"),
    [
        ({"model": "qr"}, True),
        ({"model": "qr", "defaults": {"min_safety_factor": -1}}, False),
        ({"model": "qr", "defaults": {"impatience": 1, "lost_sale_cost": 2}}, False),
        ({"model": "rsq", "distribution": "negbin"}, True),
        ({"model": "rsq", "distribution": "gamma"}, False),
    ],
)
def test_the_summary_says_whether_its_bound_is_proved(job, proven):
    defaults = UNCERTAIN | job.get("defaults", {})
    assert invbatch.solve(THREE, **job | {"defaults": defaults}).summary.bound_proven is proven


def test_verbose_logs_a_line_per_sweep(cli, three):
    done = cli("solve three.csv --budget 16000 -o plan.csv --summary out.json --verbose")
    assert done.err.count("sweep ") == json.loads(Path("out.json").read_text())["passes"] > 1
    assert cli("solve three.csv --budget 16000 -o plan.csv").err == ""
