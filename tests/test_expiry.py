"""Goods that expire: the plan against a simulation of the test's own, and tonight's order from dated batches."""

import datetime
import itertools

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import invbatch
from invbatch import InputError, Limit
from invbatch.ordering.batches import Batches, run_down

from .advice import MORNING, night, orders, refusal
from .fresh_shop import Shop
from .shop import MONDAY, negative_binomial, suppliers

FRESH = {"model": "rsq", "period": "day", "shortages": "lost"}
FLOOR = Limit("service", "fill_rate", floor=0.95)


def grocer(seed, count=60, lives=(2, 3, 5, 9, 21, 45)):
    random = np.random.default_rng(seed)
    demand = random.lognormal(1.3, 1, count)
    return pl.DataFrame(
        {
            "sku": np.arange(count),
            "demand": demand,
            "demand_sd": np.sqrt(1.1 * demand + (0.3 * demand) ** 2),
            "lead_time": random.integers(1, 5, count),
            "shelf_life": random.choice(lives, count),
            "picking": random.choice(["fifo", "lifo"], count),
            "pack_size": random.choice([1, 1, 4], count),
            "order_cost": random.choice([0, 0.5], count),
            "unit_cost": np.full(count, 2.0),
            "holding_cost": np.full(count, 0.002),
        }
    )


def by_the_rule(items, plan, is_lost, review=1, days=400, copies=12):
    """Each row's fill rate and daily waste, when it orders by the rule that the manual gives."""
    items, plan = (pl.concat([table] * copies) for table in (items, plan))
    shop, draw = Shop(items, is_lost), negative_binomial(items)
    mean, point, lot = (
        column.to_numpy() for column in (items["demand"], plan["reorder_point"], plan["order_quantity"])
    )
    allowance = (
        mean * shop.lead_time * np.maximum(1 - point / (mean * (shop.lead_time + np.minimum(review, shop.life))), 0)
    )
    totals = np.zeros((3, items.height))
    for day in range(-100, days):
        if day % review == 0:
            ahead, lost, expired = shop.copy(), 0, 0
            for later in range(shop.lead_time.max() + review - 1):
                short, wasted = ahead.trade(mean)
                lost += short * (later < shop.lead_time) * is_lost
                expired += wasted * (later < shop.lead_time + np.minimum(review, shop.life) - 1)
            position = shop.shelf.sum(axis=1) + shop.coming.sum(axis=1) - shop.owed - expired
            position += np.maximum(lost - allowance, 0)
            shop.order(np.maximum(np.floor((point + 0.5 * (point % 1 == 0) - position) / lot) + 1, 0) * lot)
        demand = draw(day)
        totals += np.array([demand, *shop.trade(demand)]) * (day >= 0)
    asked, short, wasted = totals.reshape(3, copies, -1).sum(axis=1)
    return 1 - short / asked, wasted / (days * copies)


@pytest.mark.parametrize(("shortages", "review"), [("lost", 1), ("wait", 1), ("lost", 7)])
def test_the_plan_has_the_fill_rate_and_the_waste_of_a_simulation(shortages, review):
    items = grocer(review).with_columns(shortage_cost=4.0, review_period=review)
    plan = invbatch.solve(items, **FRESH | {"shortages": shortages}).plan
    stocked = plan["reorder_point"] >= 0
    items, plan = items.filter(stocked), plan.filter(stocked)
    fill_rate, waste = by_the_rule(items, plan, shortages == "lost", review)
    assert plan["waste"].sum() == pytest.approx(waste.sum(), rel=0.05)
    assert np.abs(plan["fill_rate"] - fill_rate).mean() < 0.008
    assert plan["cost_waste"].to_list() == pytest.approx(2 * plan["waste"])


def test_a_life_of_years_has_the_waste_of_a_simulation():
    """Slow sellers in packs, as a pharmacy has them."""
    items = grocer(3, 40, (120, 365)).with_columns(pl.col("demand") / 100, pack_size=10, min_fill_rate=0.95)
    items = items.with_columns(demand_sd=(1.01 * pl.col("demand")).sqrt(), lead_time=1)
    plan = invbatch.solve(items, **FRESH).plan
    assert plan["waste"].sum() == pytest.approx(by_the_rule(items, plan, True, days=2200, copies=3)[1].sum(), rel=0.1)


def test_night_after_night_a_shop_gets_its_promise():
    items = grocer(4, 300, (2, 4, 9))
    shop, draw = Shop(items), negative_binomial(items)
    job = FRESH | {"defaults": {"min_fill_rate": 0.95}}
    totals = np.zeros(3)
    for day in range(32):
        result = invbatch.solve(items, **shop.exports(MONDAY + datetime.timedelta(day)), **job)
        shop.order(result.plan["order_now"].to_numpy())
        demand = draw(day)
        totals += np.sum([demand, *shop.trade(demand)], axis=1) * (day >= 14) / 18
    assert 1 - totals[1] / totals[0] == pytest.approx(result.summary.fill_rate, abs=0.01)
    assert totals[2] == pytest.approx(result.plan["waste"].sum(), rel=0.1)


@pytest.mark.parametrize("shortages", ["wait", "lost"])
def test_a_long_life_leaves_the_plan_as_it_is(shortages):
    items = suppliers(1, 2).with_columns(on_hand=pl.int_range(pl.len()), shortage_cost=0.5)
    job = FRESH | {"shortages": shortages}
    plan = invbatch.solve(items.with_columns(shelf_life=3000), **job).plan
    assert plan["waste"].max() == 0
    assert_frame_equal(plan.drop("waste", "cost_waste"), invbatch.solve(items, **job).plan, rel_tol=1e-5)


def test_a_floor_and_a_limit_on_waste_hold_together():
    items = grocer(5, 200).with_columns(waste_cost=0.01)
    free = invbatch.solve(items, limits=[FLOOR], **FRESH).plan["waste"].sum()
    result = invbatch.solve(items, limits=[FLOOR, Limit("waste", "waste", cap=0.8 * free)], **FRESH)
    assert result.plan["waste"].sum() == pytest.approx(0.78 * free, abs=0.02 * free)
    assert result.summary.fill_rate >= 0.95
    assert result.summary.limits[1].multiplier > 0
    with pytest.raises(InputError, match="shelf_life"):
        invbatch.solve(items.drop("shelf_life"), limits=[FLOOR, Limit("waste", "waste", cap=1)], **FRESH)


def test_a_life_shorter_than_the_time_between_orders_leaves_the_shelf_empty():
    items = {"demand": [10.0], "lead_time": [1], "shelf_life": [3], "order_days": ["Mon"], "unit_cost": [1.0]}
    job = FRESH | {"defaults": {"order_cost": 0, "holding_cost": 0.01, "shortage_cost": 5}}
    assert 0.4 < invbatch.solve(items, **job).summary.fill_rate < 3 / 7
    with pytest.raises(InputError, match="shorter than the time between orders"):
        invbatch.solve(items | {"min_fill_rate": [0.9]}, **job)


@pytest.mark.parametrize("model", ["eoq", "backorder", "periodic", "qr"])
def test_other_models_keep_a_lot_within_its_life(model, tmp_path):
    items = "sku,shelf_life,pack_size,unit_cost,demand_sd,shortage_cost\nA,5,,2,1,90\nB,5,80,2,1,90\n"
    result = night(tmp_path, items, model=model, detail=True)
    figures = result.plan["order_quantity", "waste", "cost_waste", "orders"].to_numpy()
    assert figures == pytest.approx(np.array([[50, 0, 0, 0.2], [80, 6, 12, 0.2]]))
    assert any("pack or a minimum" in notice for notice in result.summary.notices)


BATCHES = "sku,on_hand,expiry_date\nA,80,2026-06-03\nA,20,2027-01-01\nB,80,2026-06-20\nB,20,\n"


@pytest.mark.parametrize(
    "tables",
    [{"items": "sku\nA\nB\n", "stock": BATCHES}, {"items": BATCHES, "repeated_keys": "sum"}],
    ids=["stock", "items"],
)
def test_what_will_not_sell_in_time_is_not_in_the_position(tables, tmp_path):
    assert night(tmp_path, **tables).plan["expiring", "order_now"].rows() == [(60, 100), (0, 0)]


def test_where_the_freshest_sells_first_the_oldest_expires(tmp_path):
    stock = "sku,on_hand,expiry_date\nA,40,2026-06-05\nA,40,2026-07-01\nB,40,2026-06-05\nB,40,2026-07-01\n"
    plan = night(tmp_path, "sku,picking\nA,FIFO\nB,lifo\n", stock=stock).plan
    assert plan["expiring", "order_now"].rows() == [(0, 0), (40, 100)]
    assert "must be fifo or lifo" in refusal(tmp_path, "sku,picking\nA,fifo\nB,last\n", stock=stock)


def test_dates_pass_through_estimate_and_to_a_successor(tmp_path):
    days = pl.date_range(pl.date(2026, 3, 10), pl.date(2026, 6, 1), eager=True)
    sales = pl.concat(pl.DataFrame({"sku": sku, "date": days, "quantity": 10}) for sku in "AB")
    (tmp_path / "items.csv").write_text(BATCHES)
    estimated = invbatch.estimate(sales, items=tmp_path / "items.csv", as_of=MORNING, period="day", repeated_keys="sum")
    assert night(tmp_path, estimated).plan["expiring"].to_list() == pytest.approx([60, 0], abs=1)
    plan = night(tmp_path, "sku,replaces,demand\nA,,10\nB,A,0\n", stock=BATCHES).plan
    assert plan["expiring"].to_list() == [0, 60]


def test_a_slow_seller_does_not_order_for_what_expires_after_its_cover(tmp_path):
    items = "sku,demand,shelf_life,min_fill_rate,unit_cost\nA,0.01,100,0.99,1\n"
    stock = "sku,on_hand,expiry_date\nA,3,2026-08-01\n"
    job = {"model": "rsq", "defaults": {"order_cost": 0, "holding_cost": 0.01, "lead_time": 7}}
    plan = night(tmp_path, items, stock=stock, **job).plan
    assert plan["expiring", "order_now"].row(0) == (pytest.approx(2.39), 0)
    assert orders(tmp_path, items, stock=stock.replace("08-01", "06-06"), **job)[0] > 0


def test_stock_without_dates_is_taken_to_have_the_usual_ages():
    items = grocer(6, lives=(3,)).with_columns(on_hand=3 * pl.col("demand"), lead_time=3, min_fill_rate=0.95)
    result = invbatch.solve(items, **FRESH)
    fresh = invbatch.solve(items.with_columns(expiry_date=datetime.date.today() + datetime.timedelta(90)), **FRESH)
    assert any("ages that its policy usually leaves" in notice for notice in result.summary.notices)
    assert (result.plan["order_now"] >= fresh.plan["order_now"]).all()


@pytest.mark.parametrize("shortages", ["wait", "lost"])
def test_a_rerun_orders_nothing(shortages):
    items = grocer(7).with_columns(on_hand=2 * pl.col("demand"), shortage_cost=4.0, review_period=3)
    job = FRESH | {"shortages": shortages, "as_of": MONDAY}
    plan = invbatch.solve(items, **job).plan
    due = np.datetime64(MONDAY) + items["lead_time"].to_numpy()
    lines = plan.select("sku", quantity="order_now", due_date=due, order_date=MONDAY)
    assert plan["order_now"].sum() > 0
    assert invbatch.solve(items, open_orders=lines, **job).plan["order_now"].sum() == 0


def test_top_ups_and_price_breaks_do_not_buy_what_would_expire(tmp_path):
    items = "sku,supplier,on_hand,unit_cost,shelf_life,price_breaks\nA,x,70,1,12,500:0.1\nB,x,100,1,,\n"
    plan = night(tmp_path, items, limits=[Limit("least", "order_now", by="supplier", minimum=400)]).plan
    assert plan["order_quantity"][0] <= 120
    assert plan["order_now"][0] <= 120
    assert plan["order_now"].sum() >= 400


def test_time_at_a_source_comes_off_the_life_or_is_refused(tmp_path):
    items = "sku,site,supplied_by,demand,lead_time,shelf_life,pack_size\nA,DC,,,7,{0},\nA,east,DC,1,2,{0},60\n"
    job = {"model": "rsq", "limits": [FLOOR], "defaults": {"order_cost": 0.1, "holding_cost": 0.1, "unit_cost": 1}}
    direct = night(tmp_path, "sku,demand,lead_time,shelf_life,pack_size\nA,1,2,60,60\n", **job).plan
    assert night(tmp_path, items.format(60), **job).plan["waste"][1] > direct["waste"][0]
    assert "too short to plan through a source" in refusal(tmp_path, items.format(5), **job)


def test_a_backtest_throws_away_what_expires():
    items = grocer(8, 30, (3, 6))
    draw = negative_binomial(items)
    days = [items.select("sku", date=MONDAY + datetime.timedelta(day), quantity=draw(day)) for day in range(200)]
    job = FRESH | {"items": items.drop("demand", "demand_sd"), "limits": [FLOOR], "every": 40}
    start = MONDAY + datetime.timedelta(165)
    ours, textbook = invbatch.backtest(pl.concat(days), start=start, bucket="day", **job).rows(named=True)[:2]
    planned = invbatch.solve(items, limits=[FLOOR], **FRESH).plan["waste"].sum()
    assert ours["delivered_fill_rate"] == pytest.approx(0.95, abs=0.025)
    assert ours["waste"] == pytest.approx(planned, rel=0.5)
    assert textbook["waste"] > 2 * ours["waste"]
    with pytest.raises(InputError, match="--bucket day"):
        invbatch.backtest(pl.concat(days), start=start, bucket="week", **job)


@pytest.mark.parametrize(("is_lifo", "is_lost"), list(itertools.product([False, True], repeat=2)))
def test_the_batches_kernel_against_a_shop(is_lifo, is_lost):
    random = np.random.default_rng(0)
    items = pl.DataFrame({"shelf_life": random.integers(1, 6, 200)})
    shop = Shop(items.with_columns(lead_time=7, picking=pl.lit("lifo" if is_lifo else "fifo")), is_lost)
    shop.coming = random.integers(0, 3, shop.coming.shape) * random.uniform(0, 9, shop.coming.shape)
    rate = random.uniform(1, 8, 200)
    row, day = np.nonzero(shop.coming)
    batches = Batches(row, shop.coming[row, day], day * rate[row], (day + shop.life[row]) * rate[row])
    found = run_down(batches, 14 * rate, 0.0, float(is_lifo), is_lost)
    short, wasted = np.sum([shop.trade(rate) for _ in range(14)], axis=0)
    assert found.short == pytest.approx(short)
    assert np.bincount(row, found.wasted, 200) == pytest.approx(wasted)


CHAIN = "sku,site,supplied_by,demand,lead_time,shelf_life\nA,DC,,0,5,60\nA,east,DC,10,2,60\n"
IN_A_CHAIN = {"model": "rsq", "limits": [FLOOR], "defaults": {"order_cost": 5, "holding_cost": 0.01, "unit_cost": 1}}


@pytest.mark.parametrize(("last_day", "expiring"), [("06-02", 150), ("06-03", 150), ("06-05", 130), ("07-20", 0)])
@pytest.mark.parametrize("shortages", ["wait", "lost"])
def test_a_source_ships_only_what_can_be_sold_in_time(last_day, expiring, shortages, tmp_path):
    stock = f"sku,site,on_hand,expiry_date\nA,DC,150,2026-{last_day}\nA,east,20,2026-07-01\n"
    plan = night(tmp_path, CHAIN, stock=stock, shortages=shortages, **IN_A_CHAIN).plan
    assert plan["expiring"].to_list() == pytest.approx([expiring, 0])
    assert plan["ship_now"][1] == min(150 - expiring, plan["order_now"][1]) and plan["order_now"][1] > 20


def test_time_on_each_lane_counts_against_a_batch(tmp_path):
    items = "sku,site,supplied_by,demand,lead_time\nA,DC,,0,5\nA,hub,DC,0,3\nA,east,hub,10,2\nA,west,hub,5,4\n"
    stock = "sku,site,on_hand,expiry_date\nA,DC,150,2026-06-09\n"
    plan = night(tmp_path, items, stock=stock, shortages="lost", **IN_A_CHAIN).plan
    assert plan["expiring"][0] == pytest.approx(150 - 3 * 10 - 1 * 5)


@pytest.mark.parametrize("date", ["2062-06-01", "1900-01-01", "2026-06-05"])
def test_a_date_that_the_life_rules_out_gets_a_notice(date, tmp_path):
    stock = f"sku,on_hand,Sell By\nA,90,{date}\n"
    notices = night(tmp_path, "sku,shelf_life\nA,5\n", stock=stock).summary.notices
    assert any("Check those batches" in notice for notice in notices) == (date != "2026-06-05")


@pytest.mark.parametrize(
    ("items", "period", "words"),
    [
        ("sku,Lead Time (days),Shelf Life\nA,2,5\n", "year", "read in years, though lead_time is in days"),
        ("sku,shelf_life\nA,20260605\n", "day", "not a date"),
    ],
)
def test_a_life_that_may_be_in_another_unit_gets_a_notice(items, period, words, tmp_path):
    assert any(words in notice for notice in night(tmp_path, items, period=period).summary.notices)
