"""The published examples, at their true optima. docs/papers.md sets these beside the printed figures."""

import json
from pathlib import Path

import polars as pl
import pytest

from .conftest import ROOT

PAPERS = ROOT / "docs" / "papers"


@pytest.fixture
def paper(cli):
    def run(command):
        words = [PAPERS / word if word.endswith((".csv", ".toml")) else word for word in command.split()]
        done = cli(*words, "-o", "out.parquet", *(["--summary", "out.json", "--detail"] if words[0] == "solve" else []))
        assert done.code == 0, done.err
        return pl.read_parquet("out.parquet"), json.loads(Path("out.json").read_text()) if words[0] == "solve" else None

    return run


@pytest.mark.parametrize(
    ("command", "cost", "column", "values", "multipliers"),
    [
        ("soltan.csv", 4458.6356, "order_quantity", [129.099, 182.574, 144.338], []),
        ("soltan.csv --budget 16000", 4891.2901, "order_quantity", [83.390, 117.932, 93.233], [0.125706]),
        (
            "geetharamani-1.csv --model backorder --space 2500",
            1004.3286,
            "max_backorders",
            [29.277, 34.641, 36.515],
            [0],
        ),
        (
            "geetharamani-2.csv --model backorder --space 2500",
            1198.4531,
            "order_quantity",
            [60.724, 164.374, 100.014],
            [0],
        ),
        (
            "geetharamani-2.csv --model backorder --space 1500",
            1297.7780,
            "peak_stock",
            [41.774, 80.173, 61.176],
            [0.25801],
        ),
        ("adeleke-1.csv --model backorder", 1708.4844, "order_quantity", [1053.57], []),
        ("adeleke-2.csv --model backorder --period day", 115.38462, "peak_stock", [576.923], []),
        ("adeleke-3.csv --model backorder", 2815.4228, "production_time", [3409.79 / 24000], []),
        (
            "gholami-1.csv --config gholami.toml --set impatience=0",
            1524.1282,
            "safety_factor",
            [0.76398, 1.16196],
            [0.0053323, 0],
        ),
        ("gholami-1.csv --config gholami.toml", 1592.7013, "backorder_fraction", [0.274196, 0.255362], [0.0091791, 0]),
        (
            "gholami-1.csv --config gholami.toml --set impatience=inf",
            1615.8000,
            "backorder_fraction",
            [0, 0],
            [0.0104824, 0],
        ),
        (
            "gholami-2.csv --config gholami.toml",
            5021.8004,
            "order_quantity",
            [41.538, 50.230, 52.236, 44.529],
            [0.267592, 0],
        ),
        (
            "fergany.csv --config fergany.toml --set order_cost_exponent=0.5",
            321.71615,
            "cycle_time",
            [8.1898, 9.8490, 12.4599],
            [0, 0],
        ),
    ],
)
def test_optimum(paper, command, cost, column, values, multipliers):
    plan, summary = paper(f"solve {command}")
    assert summary["cost"] == pytest.approx(cost, rel=1e-7)
    assert summary["gap"] < 1e-9
    assert plan[column].to_list() == pytest.approx(values, rel=1e-4)
    assert [limit["multiplier"] for limit in summary["limits"]] == pytest.approx(multipliers, rel=1e-4)


def test_soltan_heuristics(paper):
    table, _ = paper("compare soltan.csv --budget 16000 --item 1 --step 2")
    assert table["cost"].to_list() == pytest.approx([4891.29, 4891.34, 4891.29, 4716.84], abs=0.005)
    assert table["used[budget]"].to_list() == pytest.approx([16000] * 4)


def test_soltan_table_2(paper):
    table, _ = paper("alternatives soltan.csv --budget 16000 --item 1 --step 2")
    rows = table.filter(pl.col("order_quantity[1]").is_between(76, 87)).select(pl.nth(0, 1, 2, 3)).rows()
    printed = [
        (76.93, 122.09, 96.52, 4901.161),
        (78.93, 120.80, 95.50, 4895.926),
        (80.93, 119.51, 94.48, 4892.692),
        (82.93, 118.23, 93.47, 4891.339),
        (84.93, 116.94, 92.45, 4891.821),
        (86.93, 115.65, 91.43, 4894.059),
    ]
    assert rows == [pytest.approx(row, abs=0.012) for row in printed]


def test_gholami_sensitivity_table(paper):
    table, _ = paper("curve gholami-1.csv --config gholami.toml --column impatience --values 0,0.25,5,100 --item 1")
    assert table["cost"].to_list() == pytest.approx([1524.1282, 1564.3216, 1609.8999, 1615.4841])
    assert table["order_quantity[1]"].to_list() == pytest.approx([76.562, 74.7237, 74.3814, 74.4541], rel=1e-5)
    assert table["multiplier[space]"].to_list() == [0] * 4


def test_fergany_has_no_optimum_without_a_floor(cli):
    done = cli(
        "solve", PAPERS / "fergany.csv", "--model", "periodic", "--set", "order_cost_exponent=1.5", "-o", "p.csv"
    )
    assert done.code == 2
    assert "min_cycle" in done.err


def test_retail_catalogue(cli, public_data):
    flags = ("--set", "order_cost=5", "--set", "holding_rate=0.25", "--budget", 400_000, "-o", "plan.parquet")
    assert "172,844.44" in cli("solve", public_data / "online-retail-items.parquet", *flags).out
