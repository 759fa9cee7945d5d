"""Sources and the rows that they supply: against a simulation of the test's own, and night after night."""

import datetime
from collections import deque
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import invbatch
from invbatch import InfeasibleError, Limit
from invbatch_kernels.native import Kernel

from .advice import night, refusal
from .shop import MONDAY, negative_binomial

FLOOR = Limit("service", "fill_rate", floor=0.95)
JOB = {"model": "rsq", "period": "day", "limits": [FLOOR]}
ALONE = "invbatch with each level alone"


def tree(seed, skus=1, stores=6, hubs=0, own=0.0, size=4.0):
    """Each SKU has a centre, perhaps some hubs below it, and stores. The centre is last."""
    random = np.random.default_rng(seed)
    hub_names = [f"hub {number}" for number in range(hubs)]
    above = [(hub_names or ["centre"])[number % max(hubs, 1)] for number in range(stores)]
    sites = {
        "site": [*(f"store {number}" for number in range(stores)), *hub_names, "centre"],
        "supplied_by": [*above, *["centre"] * hubs, None],
        "lead_time": [2] * stores + [3] * hubs + [9],
        "holding_cost": [0.02] * stores + [0.015] * hubs + [0.01],
        "order_cost": [0.3] * stores + [2.0] * hubs + [15.0],
    }
    demand = np.pad(size * random.lognormal(0, 0.5, (skus, stores)), [(0, 0), (0, hubs + 1)])
    demand[:, -1] = own
    items = pl.DataFrame({"sku": np.arange(skus)}).join(pl.DataFrame(sites), how="cross", maintain_order="left_right")
    return items.with_columns(demand=demand.ravel(), demand_sd=np.sqrt(2 * demand.ravel()), unit_cost=pl.lit(5.0))


def sources_of(items):
    rows = {key: row for row, key in enumerate(items["sku", "site"].rows())}
    return np.array([rows.get(key, -1) for key in items["sku", "supplied_by"].rows()])


def customers(items, seed=0):
    sells = items["demand"].to_numpy() > 0
    draw = negative_binomial(items.with_columns(pl.col("demand").clip(1e-9)), seed)
    return lambda day: draw(day) * sells


def first_come_first_served(items, points, lots, days=2500, is_lost=False):
    """The fill rate and each row's mean stock, one order at a time. Rows come before their sources."""
    source, lead_time, demand = sources_of(items), items["lead_time"].to_list(), customers(items)
    count = items.height
    position = np.maximum(points, 0) + lots
    net = position.copy()
    coming = np.zeros((days + 20, count))
    queues = [deque() for _ in range(count)]
    asked, short, held = np.zeros((3, count))
    for day in range(days):
        net += coming[day]
        for row in range(count):
            if position[row] <= points[row]:
                order = ((points[row] - position[row]) // lots[row] + 1) * lots[row]
                position[row] += order
                if source[row] < 0:
                    coming[day + lead_time[row], row] += order
                else:
                    position[source[row]] -= order
                    queues[source[row]].append([row, order])
        for row, queue in enumerate(queues):
            while queue and net[row] > 0:
                sent = min(net[row], queue[0][1])
                coming[day + lead_time[queue[0][0]], queue[0][0]] += sent
                net[row] -= sent
                queue[0][1] -= sent
                if not queue[0][1]:
                    queue.popleft()
        today, opening = demand(day), np.maximum(net, 0)
        sold = np.minimum(today, opening) if is_lost else today
        net, position = net - sold, position - sold
        if day >= 100:
            asked, short = asked + today, short + np.maximum(today - opening, 0)
            held += (opening + np.maximum(net, 0)) / 2 / (days - 100)
    return 1 - short.sum() / asked.sum(), held


def policies(plan):
    return np.floor(plan["reorder_point"].to_numpy() + 1e-9), plan["order_quantity"].to_numpy()


@pytest.mark.parametrize(
    ("shape", "shortages"),
    [
        ({}, "wait"),
        ({"stores": 2}, "wait"),
        ({"stores": 30, "size": 0.4}, "wait"),
        ({"size": 60.0}, "wait"),
        ({"hubs": 2, "stores": 8}, "wait"),
        ({"own": 6.0}, "wait"),
        ({}, "lost"),
    ],
    ids=str,
)
def test_a_family_keeps_its_promise_on_the_stock_that_was_planned(shape, shortages):
    items = tree(1, **shape)
    result = invbatch.solve(items, shortages=shortages, detail=True, **JOB)
    delivered, held = first_come_first_served(items, *policies(result.plan), is_lost=shortages == "lost")
    assert result.summary.fill_rate == pytest.approx(0.95, abs=0.002)
    assert delivered == pytest.approx(0.95, abs=0.012)
    assert held.sum() == pytest.approx(result.plan["average_stock"].sum(), rel=0.06)
    assert not result.summary.bound_proven


def test_the_variance_that_lots_add_is_summed_by_source():
    random = np.random.default_rng(2)
    source = random.choice([0, 2, 3], 50)
    level, pace, review = random.uniform(1, 9, 50), random.lognormal(-3, 4, 50), random.uniform(1, 7, 50)
    ticks = random.uniform(0.25, 2, (4, 1)) * np.arange(32)
    found, expected = np.zeros((2, 4, 32))
    Kernel("sources:add_lot_variances")(source, level, pace, review, 50, ticks, 32, found)
    for row, reviews in enumerate(ticks[source] / review[:, None]):
        expected[source[row]] += level[row] * np.tanh(pace[row] * np.maximum(reviews, 1)) * np.minimum(reviews, 1)
    assert found == pytest.approx(expected, rel=1e-10)


def test_no_other_reorder_point_at_the_source_is_much_cheaper():
    items = tree(2).with_columns(shortage_cost=1.0, order_cost=0.0, min_quantity=pl.Series([8] * 6 + [120]))
    items = items.with_columns(max_quantity="min_quantity")

    def simulated_cost(point):
        held_to = pl.Series([None] * 6 + [point], dtype=pl.Float64)
        bounded = items.with_columns(min_reorder_point=held_to, max_reorder_point=held_to)
        plan = invbatch.solve(bounded, model="rsq", period="day").plan
        delivered, held = first_come_first_served(items, *policies(plan))
        return held @ items["holding_cost"].to_numpy() + (1 - delivered) * items["demand"].sum(), plan

    cost, plan = simulated_cost(None)
    assert 0.5 < plan["fill_rate"][-1] < 0.95
    assert all(cost < 1.01 * simulated_cost(plan["reorder_point"][-1] + step)[0] for step in (-60, -25, 25, 60))


def test_limits_hold_across_the_levels_and_move_stock_between_them():
    items = tree(3, skus=6)
    free = invbatch.solve(items, detail=True, **JOB).plan
    peaks = dict(free.group_by("site").agg(pl.sum("peak_stock")).rows())
    space = Limit("space", "peak_stock", by="site", cap=dict.fromkeys(peaks, 1e6) | {"centre": 0.6 * peaks["centre"]})
    result = invbatch.solve(items, detail=True, **JOB | {"limits": [FLOOR, space]})
    at_centre = result.plan.filter(pl.col("site") == "centre")["peak_stock"].sum()
    assert 0.55 * peaks["centre"] < at_centre <= 0.6 * peaks["centre"]
    assert result.summary.fill_rate >= 0.95
    assert next(limit.multiplier for limit in result.summary.limits if limit.group == "centre") > 0
    with pytest.raises(InfeasibleError, match="budget"):
        invbatch.solve(items, **JOB | {"limits": [FLOOR, Limit("budget", "average_stock", "unit_cost", 100)]})


def test_the_order_of_the_rows_does_not_matter():
    items = tree(4, skus=5, hubs=2).with_columns(on_hand=pl.int_range(pl.len()) % 5 * 10)
    job = JOB | {"limits": [], "defaults": {"shortage_cost": 1.0}, "as_of": MONDAY}
    shuffled = invbatch.solve(items.sample(fraction=1, shuffle=True, seed=0), **job).plan
    assert_frame_equal(shuffled.sort("sku", "site"), invbatch.solve(items, **job).plan.sort("sku", "site"))


def trade(items, job, days, unscored):
    """Place `order_now`, ship `ship_now`, and sell. Returns the fill rate."""
    source, lead_time, demand = sources_of(items), items["lead_time"].to_numpy(), customers(items)
    rows = np.arange(items.height)
    net = np.where(
        items["demand"] > 0, 5 * items["demand"], 12 * items["demand"].sum() / items["sku"].n_unique()
    ).round()
    coming = np.zeros((days + 20, items.height))
    unshipped = np.zeros(items.height)
    asked = filled = 0.0
    for day in range(days):
        today = np.datetime64(MONDAY) + day
        net += coming[day]
        ahead, row = np.nonzero(coming[day + 1 :])
        waiting = np.flatnonzero(unshipped)
        lines = items.select("sku", "site")[np.append(row, waiting)].with_columns(
            quantity=np.append(coming[day + 1 + ahead, row], unshipped[waiting]),
            due_date=today + np.append(ahead + 1, lead_time[waiting]),
            order_date=today - np.append(lead_time[row] - ahead - 1, 1 + 0 * waiting),
            shipped=np.arange(len(row) + len(waiting)) < len(row),
        )
        plan = invbatch.solve(items.with_columns(on_hand=net), open_orders=lines, as_of=today.item(), **job).plan
        order = plan["order_now"].to_numpy()
        sent = plan["ship_now"].fill_null(plan["order_now"]).to_numpy()
        unshipped += order - sent
        leaving = np.bincount(source + 1, sent, items.height + 1)[1:]
        assert (unshipped >= 0).all() and (leaving <= np.maximum(net, 0)).all()
        coming[day + lead_time, rows] += sent
        wanted = demand(day)
        sold = np.clip(net - leaving, 0, wanted)
        net -= leaving + (sold if job.get("shortages") == "lost" else wanted)
        asked, filled = asked + wanted.sum() * (day >= unscored), filled + sold.sum() * (day >= unscored)
    return filled / asked


@pytest.mark.parametrize(("hubs", "shortages"), [(0, "lost"), (2, "wait")])
def test_night_after_night_the_stores_get_what_was_promised(hubs, shortages):
    """Shipping by need does a little better than the plan, in which orders wait their turn."""
    items = tree(5, skus=16, hubs=hubs)
    job = JOB | {"shortages": shortages, "limits": [], "defaults": {"shortage_cost": 1.5}}
    promised = invbatch.solve(items, **job).summary.fill_rate
    assert promised - 0.01 < trade(items, job, 45, 20) < promised + 0.025


CHAIN = "sku,site,supplied_by,demand,on_hand,lead_time\nA,DC,,,{},14\nA,east,DC,10,{},2\nA,west,DC,10,{},2\n"


def test_a_short_source_ships_by_need_and_buys_for_what_it_owes(tmp_path):
    job = {"model": "rsq", "limits": [FLOOR], "defaults": {"order_cost": 2, "holding_cost": 0.1}}
    plenty = night(tmp_path, CHAIN.format(5000, 0, 20), **job).plan
    assert plenty["ship_now"].to_list() == [None, *plenty["order_now"][1:]]
    assert plenty["order_now"][0] == 0
    result = night(tmp_path, CHAIN.format(24, 0, 20), orders=tmp_path / "orders.csv", **job)
    plan = result.plan
    assert plan["ship_now"].to_list() == [None, 22, 2]
    position = 24 - plan["order_now"][1:].sum() + plan["order_now"][0]
    assert plan["reorder_point"][0] < position <= plan["reorder_point"][0] + plan["order_quantity"][0]
    assert pl.read_csv(tmp_path / "orders.csv")["supplied_by"].to_list() == [None, "DC", "DC"]


@pytest.mark.parametrize("model", ["rsq", "eoq"])
@pytest.mark.parametrize("shortages", ["wait", "lost"])
def test_a_rerun_with_the_orders_listed_orders_nothing(model, shortages):
    items = tree(6, skus=10, hubs=2).with_columns(on_hand=pl.int_range(pl.len()) * 7 % 11 * 4)
    job = JOB | {"as_of": MONDAY, "model": model, "shortages": shortages if model == "rsq" else "wait"}
    plan = invbatch.solve(items, **job).plan
    due = np.datetime64(MONDAY) + items["lead_time"].to_numpy()
    lines = plan.select("sku", "site", quantity="order_now", due_date=due, order_date=MONDAY, shipped=False)
    again = invbatch.solve(items, open_orders=lines.filter(pl.col("quantity") > 0), **job).plan
    assert plan["order_now"].sum() > 0
    assert again["order_now"].sum() == 0
    assert again["ship_now"].to_list() == pytest.approx(plan["ship_now"].to_list())


def test_a_cap_counts_purchases_unless_it_is_by_the_source():
    items = tree(7, skus=6).with_columns(on_hand=0)
    free = invbatch.solve(items, as_of=MONDAY, **JOB)
    is_bought = items["supplied_by"].is_null()
    bought, moved = (free.plan["order_now"].filter(rows).sum() for rows in (is_bought, ~is_bought))
    assert free.summary.order_value == pytest.approx(5 * bought)
    for by, size, counted in ((None, bought, is_bought), ("supplied_by", moved, ~is_bought)):
        limits = [FLOOR, Limit("cap", "order_now", cap=0.5 * size, by=by)]
        orders = invbatch.solve(items, as_of=MONDAY, **JOB | {"limits": limits}).plan["order_now"]
        assert 0.4 * size < orders.filter(counted).sum() <= 0.5 * size
        assert orders.filter(~is_bought).sum() == moved or by


@pytest.mark.parametrize(
    ("items", "words"),
    [
        ("sku,site,supplied_by\nA,DC,\nA,east,DC\nB,east,DC\n", ["row 4", "B", "has no row for this SKU"]),
        ("sku,site,supplied_by\nA,DC,east\nA,east,DC\n", ["row 2", "row 3", "circle"]),
        ("sku,site,supplied_by\nA,DC,DC\n", ["row 2", "circle"]),
        ("sku,supplied_by\nA,\nB,DC\n", ["row 3", "no site among their keys"]),
    ],
)
def test_a_row_with_no_way_to_a_supply_is_named(items, words, tmp_path):
    message = refusal(tmp_path, items).replace("line ", "row ")
    assert all(word in message for word in words), message


def test_skipping_a_source_skips_the_rows_below_it(tmp_path):
    items = CHAIN.format(10, 0, 0).replace(",14", ",-1") + "B,east,,10,0,2\n"
    plan = night(tmp_path, items, model="rsq", limits=[FLOOR], on_invalid="skip").plan
    assert plan["order_now"].is_null().to_list() == [True, True, True, False]
    assert "source" in plan["reason"][1]


def chain_sales(items, correlation, weeks=80):
    """Each SKU's stores share some of a week's luck."""
    random = np.random.default_rng(0)
    shared = random.normal(size=(weeks, items["sku"].n_unique()))[:, items["sku"].to_numpy()]
    luck = correlation**0.5 * shared + (1 - correlation) ** 0.5 * random.normal(size=shared.shape)
    sold = np.round(7 * items["demand"].to_numpy() * (1 + 0.3 * luck).clip(0))
    week, row = np.nonzero(sold)
    return items.select("sku", "site")[row].with_columns(
        date=np.datetime64(MONDAY) + 7 * (week - weeks), quantity=sold[week, row]
    )


def test_stores_that_sell_in_step_need_more_stock_at_their_source():
    items = tree(8, skus=4, stores=10, size=20.0)
    master = items.drop("demand", "demand_sd")
    job = JOB | {"as_of": MONDAY, "limits": [], "defaults": {"shortage_cost": 1.0}}
    points = []
    for correlation in (0.0, 0.6):
        estimated = invbatch.estimate(chain_sales(items, correlation), items=master, **job)
        assert estimated["demand_correlation"].mean() == pytest.approx(correlation, abs=0.15)
        points.append(invbatch.solve(estimated, **job).plan.filter(pl.col("site") == "centre")["reorder_point"].sum())
    assert points[1] > 1.05 * points[0]


def test_a_backtest_replays_the_network_beside_the_levels_planned_alone():
    items = tree(9, skus=5, size=10.0).with_columns(lead_time=7 * (1 + 2 * (pl.col("site") == "centre")))
    master = items.drop("demand", "demand_sd").with_columns(review_period=7)
    start = MONDAY - datetime.timedelta(7 * 24)
    table = invbatch.backtest(chain_sales(items, 0.2), items=master, start=start, every=24, shortages="lost", **JOB)
    ours, alone = (table.row(by_predicate=pl.col("method") == name, named=True) for name in ("invbatch", ALONE))
    assert ours["delivered_fill_rate"] == pytest.approx(0.95, abs=0.025)
    assert ours["delivered_fill_rate"] > alone["delivered_fill_rate"] or ours["stock_value"] < alone["stock_value"]


def test_the_report_and_the_check_take_a_network(cli):
    items = tree(10, skus=3).with_columns(on_hand=0, supplier=pl.when(pl.col("site") == "centre").then(pl.lit("Acme")))
    items.write_csv("items.csv")
    Path("job.toml").write_text(
        'model = "rsq"\nperiod = "day"\n[defaults]\nshortage_cost = 1\n'
        '[[limit]]\nname = "least"\nmeasure = "order_now"\nby = "supplier"\nminimum = 100\n'
    )
    assert cli("check items.csv --config job.toml").code == 0
    assert cli("solve items.csv --config job.toml -o plan.csv --report report.html").code == 0
    assert "Acme" in Path("report.html").read_text()
