"""check, compare, alternatives and curve beyond the papers' own examples."""

from pathlib import Path

import polars as pl
import pytest

import invbatch
from invbatch import Limit

from .conftest import ROOT, THREE


def table(cli, command):
    done = cli(f"{command} -o table.parquet")
    assert done.code == 0, done.err
    return pl.read_parquet("table.parquet")


def test_check_shows_the_reading_and_every_kind_of_problem(cli):
    text = (
        "Stock list\nSKU;Annual Demand;Lead Time;Holding Cost;Colour\nA;1,5;14;2;red\nB;-3;14;2;red\nB;lots;14;;red\n"
    )
    Path("items.csv").write_bytes(text.encode("utf-16"))
    done = cli("check items.csv --set unit_cost=9")
    assert done.code == 2
    for words in (
        "utf-16",
        "semicolon",
        "Annual Demand",
        "Colour",
        "14 years",
        "1 key repeated",
        "no column order_cost",
    ):
        assert words in done.out
    for words in ("must not be negative", "row 4, sku B: demand = -3", "demand = lots"):
        assert words in done.out


def test_check_passes_a_clean_file(cli, three):
    done = cli("check three.csv")
    assert (done.code, done.out.splitlines()[-1]) == (0, "No problems found.")


@pytest.mark.parametrize(
    "job",
    [
        "--budget 16000 --max-orders 60",
        "--max-orders 25",
        "--config rack.toml",
        "--budget 16000 --set pack_size=5",
        "--model backorder --set backorder_cost=20 --budget 9000",
        "--model periodic --set order_cost_exponent=0.2 --budget 9000",
        "--model qr --set demand_sd=90 --set lead_time=0.1 --budget 24000 --fill-rate 0.98",
        "--model rsq --set demand_sd=90 --set lead_time=0.1 --set shortage_cost=9 --budget 26000",
    ],
)
def test_heuristics_meet_the_limits_and_do_not_beat_the_optimum(cli, three, job):
    limit = 'name = "rack"\nmeasure = "order_quantity"\nweight = "unit_cost"\ncap = 150000\nexponent = 1.5'
    Path("rack.toml").write_text(f"[[limit]]\n{limit}")
    found = table(cli, f"compare three.csv {job} --step 15").head(3)
    assert found["above_optimum"].is_between(-1e-6, 0.2).all()
    assert found["cost"].null_count() == 0
    used = found.select(pl.nth(3)).to_series()
    assert used.max() <= used[0] * 1.02


def test_the_common_cycle_says_when_it_does_not_apply(cli):
    flags = ("--config", ROOT / "docs/papers/gholami.toml")
    assert "for eoq only" in cli("compare", ROOT / "docs/papers/gholami-1.csv", *flags).out


def test_each_point_of_a_curve_is_that_cap_solved_alone(cli, three):
    curve = table(cli, "curve three.csv --budget 16000 --max-orders 70 --limit budget --points 6 --item B")
    assert curve["status"].to_list() == ["infeasible"] * 2 + ["optimal"] * 4
    for point in curve.tail(4).iter_rows(named=True):
        limits = [Limit("budget", "peak_stock", "unit_cost", point["cap"]), Limit("orders", "orders", cap=70)]
        alone = invbatch.solve(THREE, limits=limits)
        assert point["cost"] == pytest.approx(alone.summary.cost, rel=1e-9)
        assert point["order_quantity[B]"] == pytest.approx(alone.plan["order_quantity"][1], rel=1e-6)


def test_a_curve_over_a_floor(cli, three):
    job = "--model qr --set demand_sd=200 --set lead_time=0.1 --fill-rate 0.97"
    curve = table(cli, f"curve three.csv {job} --limit service --values 0.95,99")
    assert curve["fill_rate"].to_list() == pytest.approx([0.95, 0.99])


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("curve three.csv --budget 16000 --limit budgte", "Did you mean 'budget'"),
        ("curve three.csv --column impatience --values 1,2", "impatience"),
        ("alternatives three.csv --budget 16000 --item Z --step 2", "no item 'Z'"),
        ("alternatives three.csv --budget 90000 --item A --step 2", "no limit binds"),
    ],
)
def test_refusals(cli, three, command, words):
    done = cli(command)
    assert done.code == 2
    assert words in done.err
