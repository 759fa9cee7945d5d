"""Caps and minimums on tonight's order, against enumeration and on jobs of many shapes."""

import itertools
import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from distributed import Client
from scipy import stats

import invbatch
from invbatch import InputError, Limit
from invbatch.study import backtest_planner as planner
from invbatch.system import workspace

from . import twins

STEADY = {
    "period": "day",
    "defaults": {"demand": 10, "order_cost": 50, "holding_cost": 0.1, "lead_time": 7, "unit_cost": 4},
}
LUMPY = {"model": "rsq", "period": "day"}


def cash(cap):
    return Limit("cash", "order_now", "unit_cost", cap)


def minimum(amount):
    return Limit("minimum", "order_now", "unit_cost", by="supplier", minimum=amount)


def shops(random, count, suppliers=2, skus=2):
    demand = random.uniform(0.5, 6, count)
    return pl.DataFrame(
        {
            "line": np.arange(count),
            "family": random.integers(skus, size=count),
            "supplier": random.integers(suppliers, size=count),
            "demand": demand,
            "demand_sd": np.sqrt(demand * random.uniform(1.1, 4, count)),
            "on_hand": np.round(demand * random.uniform(-0.3, 6, count)),
            "lead_time": random.integers(0, 4, count),
            "order_cost": random.choice([0, 0.3], count),
            "holding_cost": random.uniform(0.02, 0.3, count),
            "shortage_cost": random.uniform(1, 20, count),
            "unit_cost": random.uniform(1, 30, count).round(2),
            "space": random.uniform(0.1, 2, count),
            "pack_size": random.choice([1, 1, 2, 6], count),
            "min_quantity": random.choice([0, 0, 5], count),
        }
    )


def spend(items, order):
    """The first break is at 8 units, and takes a third off."""
    return order * items["unit_cost"] * np.where((order >= 8) & ("price_breaks" in items), 2 / 3, 1)


def with_breaks(items):
    return items.with_columns(price_breaks="8:" + (pl.col("unit_cost") * (2 / 3)).cast(pl.String))


def usage(items, limit, order):
    columns = items.to_dict()
    amounts = (
        spend({name: column.to_numpy() for name, column in columns.items()}, order)
        if limit.weight == "unit_cost"
        else order * (columns[limit.weight].to_numpy() if limit.weight else 1)
    )
    groups = items[limit.by].to_numpy() if limit.by else np.zeros(items.height, int)
    return (
        amounts @ (groups[:, None] == np.arange(groups.max() + 1)) if order.ndim > 1 else np.bincount(groups, amounts)
    )


def caps_below(random, items, wanted, kinds):
    limits = []
    for name, weight, by in kinds:
        used = usage(items, Limit(name, "order_now", weight, 0, by=by), wanted)
        caps = used * random.uniform(0.3, 1.05, len(used))
        limits.append(Limit(name, "order_now", weight, dict(enumerate(caps)) if by else caps[0], by=by))
    return limits


def check(items, limits, result):
    """Packs, bounds and every limit hold, and the summary says so."""
    order, wanted = (result.plan[name].to_numpy() for name in ("order_now", "order_wanted"))
    assert ((order == 0) | (order >= items["min_quantity"].to_numpy())).all()
    assert "pack_size" not in items.columns or (order % items["pack_size"].to_numpy() == 0).all()
    has_minimum = any(limit.minimum is not None for limit in limits)
    assert (
        order
        <= np.maximum(wanted, has_minimum * items.get_column("max_quantity", default=pl.Series([1e18])).to_numpy())
    ).all()
    for limit in limits:
        used = usage(items, limit, order)
        entries = [entry for entry in result.summary.limits if entry.name == limit.name]
        for entry in entries:
            assert entry.used == pytest.approx(used[int(entry.group or 0)], rel=1e-12, abs=1e-9)
            assert entry.cap is None or entry.used <= entry.cap * (1 + 1e-12)
            assert entry.used == 0 or entry.used >= (entry.minimum or 0) * (1 - 1e-12)
    return order, wanted


KINDS = [("cash", "unit_cost", None), ("warehouse", None, "family"), ("truck", "space", "supplier")]


@pytest.mark.parametrize("seed", range(42))
def test_cuts_leave_the_least_shortage(seed):
    random = np.random.default_rng(seed)
    distribution = ("negbin", "poisson", "gamma")[seed % 3]
    items = shops(random, 4).with_columns(pl.col("on_hand") // 3)
    items = with_breaks(items) if seed % 5 == 0 else items
    wanted = invbatch.solve(items, distribution=distribution, **LUMPY).plan["order_now"].to_numpy()
    limits = caps_below(random, items, wanted, [kind for bit, kind in enumerate(KINDS) if (seed % 7 + 1) >> bit & 1])
    result = invbatch.solve(items, distribution=distribution, limits=limits, **LUMPY)
    order, _ = check(items, limits, result)
    rows = [row | {"distribution": distribution} for row in items.to_dicts()]
    choices = [
        [0, *(lot for lot in range(row["pack_size"], int(most) + 1, row["pack_size"]) if lot >= row["min_quantity"])]
        for row, most in zip(rows, wanted, strict=True)
    ]
    orders = np.array([order, *itertools.product(*choices)])
    levels = (row["on_hand"] + column for row, column in zip(rows, orders.T, strict=True))
    costs = sum(
        row["shortage_cost"] * twins.losses(row, row["lead_time"] + 1, level[:, None])[0][:, 0]
        for row, level in zip(rows, levels, strict=True)
    )
    fits = np.all(
        [
            (usage(items, limit, orders) <= (list(limit.cap.values()) if limit.by else limit.cap)).all(axis=1)
            for limit in limits
        ],
        axis=0,
    )
    assert costs[0] == pytest.approx(costs[1:][fits[1:]].min(), rel=1e-3)
    assert result.plan["order_wanted"].to_list() == wanted.tolist()


@pytest.mark.filterwarnings("error::RuntimeWarning")  # A shared cap of 0 must not drive its price to overflow.
@pytest.mark.parametrize("seed", range(36))
def test_limits_of_every_kind_hold_together(seed):
    random = np.random.default_rng(seed)
    count = (8, 60, 6000)[seed % 3]
    items = shops(random, count, count // 6 + 1, count // 4).with_columns(max_quantity=random.choice([12, 1e9], count))
    items = with_breaks(items) if seed % 4 == 0 else items
    job = [LUMPY, LUMPY | {"shortages": "lost"}, {"period": "day", "model": "qr"}, {"period": "day"}][seed // 3 % 4]
    items = items if job.get("model") == "rsq" or seed % 2 else items.drop("pack_size").with_columns(order_cost=1)
    wanted = invbatch.solve(items, **job).plan["order_now"].to_numpy()
    limits = [*caps_below(random, items, wanted, KINDS[: seed % 5]), minimum(250.0)]
    limits += [Limit("pallet", "order_now", by="family", minimum=12)] * (seed % 7 == 0)
    result = invbatch.solve(items, limits=limits, **job)
    order, _ = check(items, limits, result)
    wanted = result.plan["order_wanted"].to_numpy()  # The policies allow for the minimum.
    assert ((result.plan["alert"] == "held").fill_null(False).to_numpy() <= ((order == 0) & (wanted > 0))).all()
    assert count < 60 or order.any()


@pytest.mark.parametrize("pack", [1, 0])
def test_under_steady_demand_the_fewest_days_of_stock_come_first(pack):
    items = {"demand": [10, 5, 10], "on_hand": [0, 10, 65], "pack_size": [pack] * 3}
    for cap, orders, multiplier in ((80, [60, 20, 0], 1), (185, [100, 45, 40], 0)):
        result = invbatch.solve(items, limits=[Limit("warehouse", "order_now", cap=cap)], **STEADY)
        assert result.plan["order_now"].to_list() == pytest.approx(
            orders if cap == 80 else [100, 43.33, 41.67], abs=0.7 if pack else 0.01
        )
        assert result.summary.limits[0].multiplier == pytest.approx(multiplier)


def test_the_multiplier_is_what_one_more_unit_saves():
    items = {"demand": [50, 80], "demand_sd": [20, 9], "on_hand": [0, 30], "shortage_cost": [4, 9], "lead_time": [2, 2]}
    job = {"model": "qr", "period": "day", "defaults": {"order_cost": 50, "holding_cost": 0.1}}
    result = invbatch.solve(items, limits=[Limit("truck", "order_now", cap=400)], **job)
    levels = result.plan["order_now"].to_numpy() + items["on_hand"]
    worths = np.array([4, 9]) * stats.norm.sf(levels, [150, 240], np.array([20, 9]) * 3**0.5)
    assert [result.summary.limits[0].multiplier] * 2 == pytest.approx(worths, rel=0.02)


@pytest.mark.parametrize("floor", [{"min_fill_rate": [0.999, 0.8]}, {"important": [30, 1]}])
@pytest.mark.parametrize("distribution", ["negbin", "gamma"])
def test_floors_tell_what_a_shortage_costs(floor, distribution):
    items = {"demand": [9, 9], "demand_sd": [4, 4], "on_hand": [0, 0]} | floor
    limits = [
        Limit("room", "order_now", cap=30),
        *[Limit("service", "fill_rate", "important", floor=0.98)] * ("important" in floor),
    ]
    defaults = {"order_cost": 0, "holding_cost": 1, "lead_time": 2}
    plan = invbatch.solve(items, limits=limits, defaults=defaults, distribution=distribution, **LUMPY).plan
    assert plan["order_now"].to_list() == [30, 0]


def test_a_top_up_is_what_would_be_bought_soonest():
    items = {
        "supplier": list("xxxxyz"),
        "on_hand": [60, 90, 75, 3000, 900, 0],
        "max_quantity": [100, 100, 30, 100, 100, 100],
    }
    plan = invbatch.solve(items | {"pack_size": [10] * 6}, limits=[minimum({"x": 700, "y": 700})], **STEADY).plan
    assert plan.select("order_now", "order_wanted").rows() == [(100, 100), (50, 0), (30, 0), (0, 0), (0, 0), (100, 100)]


@pytest.mark.parametrize(
    ("job", "order"), [({"shortage_cost": 0.5}, 0), ({"shortage_cost": 50}, 600), ({"model": "eoq"}, 600)]
)
def test_a_group_is_held_only_if_waiting_is_known_to_be_cheap(job, order):
    defaults = {"demand": 0.2, "order_cost": 0, "holding_cost": 0.01, "lead_time": 2, "unit_cost": 1, "pack_size": 1}
    items = {"supplier": ["x"], "on_hand": [0]} | {name: [value] for name, value in job.items()}
    result = invbatch.solve(items, limits=[minimum(600)], defaults=defaults, **LUMPY)
    assert result.plan.select("order_now", "alert").row(0) == (order, "out_of_stock" if order else "held")
    assert result.summary.alerts["held"] == (not order)


def test_a_minimum_out_of_reach_is_held_with_a_notice():
    result = invbatch.solve({"supplier": ["x"], "on_hand": [0], "max_quantity": [120]}, limits=[minimum(900)], **STEADY)
    assert result.plan["alert"][0] == "held"
    assert "minimum of x" in " ".join(result.summary.notices)


def test_a_top_up_displaces_lesser_lines_and_a_hold_frees_room():
    items = {
        "supplier": ["x", "y"],
        "on_hand": [0, 0],
        "shortage_cost": [9, 2],
        "pack_size": [10, 10],
        "backorder_cost": [1e6] * 2,
    }
    job = STEADY | {"model": "backorder"}
    assert invbatch.solve(items, limits=[cash(800), minimum({"x": 600})], **job).plan["order_now"].to_list() == [
        150,
        50,
    ]
    assert invbatch.solve(items, limits=[cash(400), minimum({"x": 600})], **job).plan["order_now"].to_list() == [0, 100]


def test_the_files_say_what_changed_and_why(cli):
    Path("items.csv").write_text("sku,supplier,on_hand\nA,=x,60\nB,=x,75\nC,y,0\nD,z,0\n")
    Path("suppliers.csv").write_text("supplier,name,minimum\n=x,Ex,600\ny,Why,\nz,Zed,5000\n")
    limits = 'measure = "order_now"\nweight = "unit_cost"\n'
    Path("job.toml").write_text(
        "period = 'day'\n[defaults]\ndemand = 10\norder_cost = 50\nholding_cost = 0.1\nlead_time = 7\nunit_cost = 4\n"
        f'pack_size = 10\n[[limit]]\nname = "cash"\n{limits}cap = 900\n'
        f'[[limit]]\nname = "free freight"\n{limits}by = "supplier"\nminimum = "suppliers.csv"\n'
    )
    done = cli(
        "solve items.csv --config job.toml -o plan.csv --orders orders.csv --summary summary.json --report page.html"
    )
    assert pl.read_csv("orders.csv").drop("due_date", "order_date").rows() == [
        ("'=x", "A", 100, 400, 100, None),
        ("'=x", "B", 50, 200, 0, "topped up for free freight"),
        ("y", "C", 70, 280, 100, "cut for cash"),
    ]
    assert json.loads(Path("summary.json").read_text())["limits"][1] == {
        "name": "free freight",
        "group": "=x",
        "cap": None,
        "used": 600,
        "multiplier": 0,
        "minimum": 600,
    }
    assert "held for free freight" in Path("page.html").read_text()
    assert "0, or 600.00 or more" in done.out


@pytest.mark.parametrize("place", ["scratch", "cluster"])
def test_the_order_is_the_same_on_every_executor(place, monkeypatch):
    random = np.random.default_rng(0)
    items = with_breaks(shops(random, 5000, 600, 500))
    wanted = invbatch.solve(items, **LUMPY).plan["order_now"].to_numpy()
    job = LUMPY | {"limits": [*caps_below(random, items, wanted, KINDS[:2]), minimum(300)]}
    whole = invbatch.solve(items, **job)
    if place == "scratch":
        monkeypatch.setattr(workspace, "BASE_MEMORY", 600_000_000)
        other = invbatch.solve(items, memory="500MB", **job)
    else:
        with Client(
            n_workers=1, processes=False, protocol="tcp://", host="127.0.0.1", dashboard_address=None
        ) as client:
            other = invbatch.solve(items, client=client, **job)
    assert other.plan.equals(whole.plan)
    assert other.summary.limits == whole.summary.limits


def test_the_backtest_keeps_caps_and_minimums(monkeypatch):
    random = np.random.default_rng(0)
    orders = []
    order = planner.NightlyPlanner.order
    week, item = np.nonzero(np.ones((30, 12)))
    sales = {"sku": item, "date": np.datetime64("2024-01-01") + 7 * week, "quantity": random.poisson(5, len(item))}
    monkeypatch.setattr(planner.NightlyPlanner, "order", lambda *call: orders.append(order(*call)) or orders[-1])
    defaults = {
        "order_cost": 0,
        "holding_cost": 0.1,
        "shortage_cost": 2,
        "lead_time": 1,
        "review_period": 1,
        "unit_cost": 1,
    }
    items = {"sku": range(12), "supplier": np.arange(12) // 4}
    invbatch.backtest(
        sales, items=items, start="2024-05-06", period="week", defaults=defaults, limits=[cash(95), minimum(40)]
    )
    totals = np.reshape([decision.ordered for decision in orders], (-1, 3, 4)).sum(axis=2)
    assert totals.sum(axis=1).max() <= 95
    assert totals[totals > 0].min() == 40
    assert (totals == 0).any()


def test_refusals():
    with pytest.raises(InputError, match="no column on_hand, which limit 'cash'"):
        invbatch.solve({"sku": ["A"]}, limits=[cash(5)], **STEADY)
    with pytest.raises(InputError, match="takes a cap, and no minimum"):
        Limit("budget", "peak_stock", cap=5, minimum=1)
    with pytest.raises(InputError, match="takes a cap or a minimum"):
        Limit("cash", "order_now")
    with pytest.raises(InputError, match="no curve"):
        invbatch.curve({"on_hand": [0]}, limit="cash", limits=[cash(5)], **STEADY)


def test_nothing_is_wanted():
    result = invbatch.solve({"supplier": ["x"], "on_hand": [900]}, limits=[cash(0), minimum(5)], **STEADY)
    assert [limit.used for limit in result.summary.limits] == [0, 0]


def test_a_minimum_that_the_cash_cannot_pay_for_is_held_with_a_notice():
    result = invbatch.solve({"supplier": ["x"], "on_hand": [0]}, limits=[cash(500), minimum(600)], **STEADY)
    assert "leave no room for the minimum of x" in result.summary.notices[-1]
    with pytest.raises(InputError, match="minimum above its cap"):
        invbatch.solve({"on_hand": [0]}, limits=[Limit("both", "order_now", cap=5, minimum=6)], **STEADY)


@pytest.mark.parametrize(("limit", "order"), [(minimum(600), 150), (cash(120), 30), (minimum(60_000), 15_000)])
def test_an_order_without_packs_is_round_where_it_can_be(limit, order):
    result = invbatch.solve({"supplier": ["x"], "on_hand": [0]}, limits=[limit], **STEADY)
    assert result.plan["order_now"][0] == order
    assert ("years of demand" in "".join(result.summary.notices)) == (order > 7300)


def test_what_is_owed_needs_a_price_under_a_cash_cap():
    items = {"demand": [0, 0], "on_hand": [5, -60], "unit_cost": [None, None], "order_cost": [1, 1]}
    with pytest.raises(InputError, match=r"(?s)unit_cost is empty.*row 2"):
        invbatch.solve(items, limits=[cash(0)], defaults={"holding_cost": 1})


def test_a_cut_takes_a_break_that_costs_no_more():
    items = {"on_hand": [65], "min_quantity": [20], "pack_size": [10], "price_breaks": ["90:2.6"]}
    assert invbatch.solve(items, limits=[cash(245)], **STEADY).plan["order_now"][0] == 90


def test_a_weekly_replay_has_a_weeks_cash():
    sales = {"sku": ["A"] * 200, "date": np.datetime64("2024-01-01") + np.arange(200), "quantity": [10] * 200}
    defaults = {"order_cost": 0, "holding_cost": 0.01, "shortage_cost": 2, "lead_time": 7, "unit_cost": 1}
    table = invbatch.backtest(sales, start="2024-05-06", period="day", defaults=defaults, limits=[cash(30)])
    assert table["delivered_fill_rate"][0] > 0.99


@pytest.mark.parametrize(("ordered", "order", "placed"), [("2026-06-02", 25, 400), ("2026-06-01", 100, 0)])
def test_lines_that_were_placed_today_count_against_a_cap(ordered, order, placed):
    lines = {"sku": ["A"], "quantity": [100], "order_date": [ordered], "due_date": ["2026-06-09"]}
    job = STEADY | {"open_orders": lines, "as_of": "2026-06-02"}
    result = invbatch.solve({"sku": ["A", "B"], "on_hand": [20, 20]}, limits=[cash(500)], **job)
    assert result.plan["order_now"].to_list() == [0, order]
    assert (result.summary.limits[0].used, result.summary.limits[0].placed) == (4 * order, placed)
    overspent = invbatch.solve({"sku": ["A", "B"], "on_hand": [20, 20]}, limits=[cash(100)], **job)
    assert overspent.plan["order_now"].to_list() == [0, 0 if placed else 25]


def test_lines_that_were_placed_today_count_towards_a_minimum():
    lines = {"sku": ["A"], "quantity": [100], "order_date": ["2026-06-02"], "due_date": ["2026-06-09"]}
    items = {"sku": ["A", "B"], "supplier": ["x", "x"], "on_hand": [20, 20]}
    plan = invbatch.solve(items, open_orders=lines, as_of="2026-06-02", limits=[minimum(800)], **STEADY).plan
    assert plan["order_now"].to_list() == [0, 100]


@pytest.mark.parametrize("shortages", ["wait", "lost"])
def test_a_rerun_with_the_orders_listed_orders_nothing(shortages, tmp_path):
    items = with_breaks(shops(np.random.default_rng(0), 60, 6)).rename({"line": "sku"})
    job = LUMPY | {"limits": [cash(3000), minimum(500)], "shortages": shortages, "as_of": "2026-06-02"}
    first = invbatch.solve(items, orders=tmp_path / "orders.csv", **job).summary
    again = invbatch.solve(items, open_orders=tmp_path / "orders.csv", **job).summary
    assert again.order_lines == 0
    assert [limit.placed for limit in again.limits] == pytest.approx([limit.used for limit in first.limits])


@pytest.mark.parametrize(("cap", "is_at_risk"), [(100, True), (1e6, False)])
def test_a_cap_that_puts_a_floor_at_risk_gets_a_notice(cap, is_at_risk):
    limits = [cash(cap), Limit("service", "fill_rate", floor=0.95)]
    notices = invbatch.solve(shops(np.random.default_rng(0), 30), limits=limits, **LUMPY).summary.notices
    assert [notice[:17] for notice in notices if "floor at risk" in notice] == ["Limit 'cash' cuts"] * is_at_risk


def test_a_minimum_sets_the_review_period_and_the_error_over_it():
    """The minimum is 30 days' purchases. Less a lump of 4 units, and with half a day's wait, that is 30.1."""
    items = {"supplier": ["x"], "on_hand": [0], "demand": [10], "demand_sd": [40**0.5], "lead_time": [9]}
    job = LUMPY | {"defaults": {"order_cost": 0, "holding_cost": 0.01, "unit_cost": 1, "min_fill_rate": 0.95}}
    planned = invbatch.solve(items | {"error_shape": ["10:1 11:4"]}, limits=[minimum(300)], **job).plan
    deviation = (40 * (10 + 4 * 29.1) / 39.1) ** 0.5
    reviewed = invbatch.solve(items | {"review_period": [30.1], "demand_sd": [deviation]}, **job).plan
    assert planned["reorder_point"][0] == pytest.approx(reviewed["reorder_point"][0])
