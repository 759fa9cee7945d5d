"""Price breaks, against enumeration with the twins."""

import itertools

import numpy as np
import polars as pl
import pytest

import invbatch
from invbatch import InputError, Limit

from . import twins
from .generate import as_frame, between, random_row

VARIANTS = [
    *[(model, None, "all_units") for model in ("eoq", "backorder", "periodic")],
    ("eoq", None, "incremental"),
    ("qr", "normal", "all_units"),
    *[("rsq", distribution, "all_units") for distribution in ("negbin", "gamma")],
]
ROW = {"demand": [1300], "order_cost": [8], "holding_rate": [0.3], "unit_cost": [0.75]}


def with_breaks(random, row):
    economic = np.sqrt(2 * row["demand"] * row["order_cost"] / row["holding_cost"])
    count = random.integers(0, 4)
    unit_cost = row["holding_cost"] * between(random, 2, 20)
    quantities = np.round(economic * np.cumsum(random.uniform(0.4, 1.5, count)), 2)
    prices = np.round(
        unit_cost
        * np.cumprod(
            1
            - random.uniform(0, 0.4, count)
            * row["holding_cost"]
            * economic
            / (row["demand"] * unit_cost + row["holding_cost"] * economic)
        ),
        6,
    )
    return row | {"unit_cost": unit_cost + 1e-6, "breaks": list(zip(quantities, prices, strict=True))}


def frame_of(rows):
    def cells(row):
        text = " ".join(f"{quantity}:{price}" for quantity, price in row["breaks"])
        row = row | {"holding_rate": row["holding_cost"] / row["unit_cost"], "price_breaks": text or None}
        return {name: value for name, value in row.items() if name not in ("breaks", "holding_cost")}

    return as_frame(list(map(cells, rows))).with_columns(pl.col("price_breaks").cast(pl.String))


def paid(row, quantity, discount):
    starts, prices = np.array([(0, row["unit_cost"]), *row["breaks"]]).T
    if discount == "all_units":
        return prices[np.searchsorted(starts, quantity, side="right") - 1]
    return np.clip(quantity - starts, 0, np.diff(starts, append=np.inf)) @ prices / quantity


def at_price(row, price):
    """The row without breaks, and what its price adds."""
    lowest = min([row["unit_cost"], *(price for _, price in row["breaks"])])
    return row | {"holding_cost": row["holding_cost"] * price / row["unit_cost"]}, row["demand"] * (price - lowest)


@pytest.mark.parametrize(("model", "distribution", "discount"), VARIANTS)
def test_each_row_takes_its_cheapest_tier(model, distribution, discount):
    random = np.random.default_rng(0)
    rows = [with_breaks(random, random_row(random, model, distribution)) for _ in range(30)]
    result = invbatch.solve(frame_of(rows), model=model, distribution=distribution, discount=discount, detail=True)
    protection = {"qr": "safety_factor", "rsq": "reorder_point"}.get(model, "fill_rate")
    for row, found in zip(rows, result.plan.to_dicts(), strict=True):
        if quantity := found["order_quantity"]:
            plain, extra = at_price(row, price := paid(row, quantity, discount))
            assert (found["unit_price"], found["cost_price"]) == pytest.approx((price, extra), abs=1e-8)
            assert found["cost"] == pytest.approx(
                twins.POLICIES[model](plain, quantity, found[protection])["cost"] + extra
            )
        assert found["cost"] == pytest.approx(least_cost(model, row, discount), rel=1e-6), row
    assert 5 < (result.plan["unit_price"] < frame_of(rows)["unit_cost"]).sum() < 30
    lowest = [min([row["unit_cost"], *(price for _, price in row["breaks"])]) * row["demand"] for row in rows]
    assert result.summary.purchase_cost == pytest.approx(sum(lowest))


def least_cost(model, row, discount):
    costs = []
    pack = row.get("pack_size", model == "rsq")
    for (start, price), (end, _) in itertools.pairwise([(0, row["unit_cost"]), *row["breaks"], (np.inf, 0)]):
        low = max(start, row.get("min_quantity", 0))
        high = min(end, row.get("max_quantity", np.inf))
        if (max(np.ceil(low / pack - 1e-9), 1) * pack if pack else low) <= high:
            plain, extra = at_price(row, price)
            if discount == "incremental" and start:
                surcharge = (paid(row, start, discount) - price) * start
                build = 1 - row["demand"] / row.get("production_rate", np.inf)
                plain["order_cost"] += surcharge
                extra += surcharge * row["holding_cost"] / row["unit_cost"] * build / 2
            box = {"min_quantity": low} | ({"max_quantity": high} if high < np.inf else {})
            costs.append(twins.least_priced_cost(model, plain | box, {}) + extra)
    return min(costs)


@pytest.mark.parametrize("discount", ["all_units", "incremental"])
@pytest.mark.parametrize("seed", range(12))
def test_a_budget_is_charged_at_the_price_paid(seed, discount):
    random = np.random.default_rng(seed)
    rows = [with_breaks(random, random_row(random, "eoq", lots=False)) for _ in range(3)]
    costs = 0.0
    spends = 0.0
    for axis, row in enumerate(rows):
        economic = np.sqrt(2 * row["demand"] * row["order_cost"] / row["holding_cost"])
        row |= {"pack_size": float(np.ceil(economic / 12)), "max_quantity": 70 * np.ceil(economic / 12)}
        lots = row["pack_size"] * np.arange(1, 71)
        prices = np.array([paid(row, lot, discount) for lot in lots])
        plain, extra = at_price(row, prices)
        found = twins.POLICIES["eoq"](plain, lots)
        shape = np.roll([-1, 1, 1], axis)
        costs = costs + (found["cost"] + extra).reshape(shape)
        spends = spends + (found["peak_stock"] * prices).reshape(shape)
    cap = max(spends.flat[costs.argmin()] * random.uniform(0.4, 0.95), spends.min())
    result = invbatch.solve(frame_of(rows), discount=discount, limits=[Limit("budget", "peak_stock", "unit_cost", cap)])
    best = costs[spends <= cap].min()
    assert result.summary.lower_bound * (1 - 1e-9) <= best == pytest.approx(result.summary.cost, rel=1e-6)
    assert result.plan["peak_stock"].dot(result.plan["unit_price"]) == pytest.approx(result.summary.limits[0].used)


@pytest.mark.parametrize(
    ("count", "sites", "gap"), [(4, 1, 1e-4), (150, 30, 1e-3), (20_000, 1, 1e-5), (20_000, 20, 1e-4)]
)
@pytest.mark.parametrize("discount", ["all_units", "incremental"])
def test_lots_of_any_size_under_budgets(count, sites, gap, discount):
    random = np.random.default_rng(count)
    items = frame_of([with_breaks(random, random_row(random, "eoq", lots=False)) for _ in range(min(count, 2000))])
    items = items.sample(count, with_replacement=count > 2000, seed=1).with_columns(
        sku=pl.int_range(count),
        site=pl.int_range(count) % sites,
        demand=pl.col("demand") * random.uniform(0.9, 1, count),
    )

    def spent(plan):
        return np.bincount(items["site"], plan["peak_stock"] * plan["unit_price"])

    caps = 0.7 * spent(invbatch.solve(items, discount=discount).plan)
    result = invbatch.solve(
        items, discount=discount, limits=[Limit("budget", "peak_stock", "unit_cost", dict(enumerate(caps)), by="site")]
    )
    assert (spent(result.plan) <= caps * (1 + 1e-12)).all(), result.summary.gap
    assert 0 <= result.summary.gap < gap, result.summary.gap


@pytest.mark.parametrize(
    "cell",
    [
        "400:0.72 800:0.68",
        "400: 0,72; 800: 0,68",
        [[400, 0.72], [800, 0.68]],
        [{"quantity": 400, "price": 0.72}, {"quantity": 800, "price": 0.68}],
    ],
)
def test_ways_to_write_them_and_the_value_of_an_order(cell):
    result = invbatch.solve(ROW | {"price_breaks": [cell], "on_hand": [0]})
    assert result.plan.select("order_quantity", "unit_price", "cost_price").row(0) == (800, 0.68, 0)
    assert (result.summary.cost + result.summary.purchase_cost, result.summary.order_value) == pytest.approx(
        (978.6, 544)
    )


@pytest.mark.parametrize(
    "cell", ["800:0.72 400:0.68", "400:0.7 400:0.6", "400:0.72 800:0.73", "400:0.8", "400", "400:x", "-4:0.7", "400:0"]
)
def test_bad_breaks(cell):
    with pytest.raises(InputError, match=f"row 1: price_breaks = {cell}"):
        invbatch.solve(ROW | {"price_breaks": [cell]})


def test_only_eoq_takes_incremental_discounts():
    with pytest.raises(InputError, match="periodic does not support discount"):
        invbatch.solve(ROW | {"price_breaks": ["400:0.7"]}, model="periodic", discount="incremental")


def test_a_column_of_the_users_may_be_called_unit_price_without_breaks():
    assert invbatch.solve(ROW | {"unit_price": [2]}, keep=["unit_price"]).plan["unit_price"][0] == 2


def test_the_backtest_pays_the_price_of_each_order():
    sales = {"sku": ["A"] * 60, "date": np.datetime64("2024-01-01") + 7 * np.arange(60), "quantity": [10] * 60}
    defaults = {
        "order_cost": 0,
        "holding_cost": 1e-9,
        "unit_cost": 5,
        "lead_time": 1,
        "review_period": 1,
        "max_quantity": 10,
    }
    job = {"start": "2024-03-04", "model": "eoq", "period": "week"}
    table = invbatch.backtest(sales, defaults=defaults | {"min_quantity": 10, "price_breaks": "10:4 500:3"}, **job)
    assert table["cost"][0] == pytest.approx(10, rel=0.03)


@pytest.mark.parametrize(
    ("cell", "decimal"),
    [("1,000:0.5", None), ("1.000:0,5", None), ("1.000:1 1.000,0001:0,5", ","), ("1,000:0.50", ".")],
)
def test_a_thousands_mark_in_a_break_is_no_decimal_mark(cell, decimal):
    items = {"demand": [1300], "order_cost": [8], "holding_rate": [0.3], "unit_cost": [2], "price_breaks": [cell]}
    assert invbatch.solve(items, decimal=decimal).plan["order_quantity"][0] == pytest.approx(1000)
    with pytest.raises(invbatch.InputError, match="1,000:1"):
        invbatch.solve(items | {"price_breaks": ["1,000:1"]})
