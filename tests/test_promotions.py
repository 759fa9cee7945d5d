"""Promotions and events: how they are read, what is learned from them, and the orders that follow."""

import datetime

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy.optimize import minimize

import invbatch
from invbatch import InputError, Limit
from invbatch.forecast import uplifts
from invbatch.forecast.cycles import Clock
from invbatch.inputs.promotions.calendar import Promotions
from invbatch.inputs.promotions.table import Offers
from invbatch_kernels.promotions import layout

from .advice import advised, night, refusal

MORNING = datetime.date(2026, 6, 2)
DAYS = 280
PAST = (-21, -56, -98, -133, -189, -231)
JOB = {
    "model": "rsq",
    "period": "day",
    "as_of": MORNING,
    "defaults": {"order_cost": 50, "holding_cost": 0.1, "lead_time": 6, "review_period": 1},
}


def day(offset):
    return MORNING + datetime.timedelta(int(offset))


def calendar(*rows, **shared):
    """Each row has its first day from the morning, and its columns. It lasts a week unless it has `days`."""
    spans = [{"start": day(first), "end": day(first + row.pop("days", 7) - 1)} | shared | row for first, row in rows]
    return pl.DataFrame(spans, infer_schema_length=None)


def sold(factors, level=10.0, random=None):
    """Daily sales. `factors` has, for each item's keys, the first days of its weeks with a factor on each."""
    frames = []
    for keys, weeks in factors.items():
        mean = np.full(DAYS, float(level))
        for first, factor in weeks.items():
            mean[DAYS + first : DAYS + first + 7] *= factor
        names = dict(zip(("sku", "site"), keys if isinstance(keys, tuple) else (keys,), strict=False))
        quantity = mean if random is None else random.poisson(mean) * 1.0
        frames.append(
            pl.DataFrame(names | {"date": np.datetime64(MORNING) + np.arange(-DAYS, 0), "quantity": quantity})
        )
    return pl.concat(frames)


def tripled(skus="ABC"):
    """Sales, and the past promotions that tripled them."""
    rows = [(first, {"sku": sku}) for sku in skus for first in PAST]
    return sold({sku: dict.fromkeys(PAST, 3) for sku in skus}), calendar(*rows)


def estimated(sales, *promotions, **settings):
    return invbatch.estimate(sales, promotions=pl.concat(promotions, how="diagonal_relaxed"), **JOB | settings)


def daily(row, days):
    """The mean demand of each coming day."""
    steps = np.array([step.split(":") for step in (row["demand_shape"] or "1:1").split()], float)
    return row["demand"] * steps[np.searchsorted(steps[:, 0], np.arange(days), "right").clip(max=len(steps) - 1), 1]


@pytest.mark.parametrize("bucket", ["day", "week"])
def test_a_coming_promotion_is_in_the_path_by_the_day(bucket):
    sales, past = tripled()
    found = estimated(
        sales, past, calendar((3, {"sku": "A", "days": 5}), (40, {"sku": "B"})), bucket=bucket, detail=True
    )
    a, b, c = (daily(row, 60) for row in found.to_dicts())
    assert a == pytest.approx([10] * 3 + [30] * 5 + [10] * 52, rel=0.03)
    assert b == pytest.approx([10] * 40 + [30] * 7 + [10] * 13, rel=0.03)
    assert c == pytest.approx([10] * 60, rel=0.01)
    assert found["conclusion"].to_list() == ["steady"] * 3
    assert found["demand_sd"][0] > 3 * found["demand_sd"][2]
    assert found["demand_sd"][2] < 0.1 * invbatch.estimate(sales, bucket=bucket, **JOB)["demand_sd"][2]


def test_kinds_cuts_and_the_dip_are_told_apart():
    random = np.random.default_rng(0)
    factors = {}
    rows = []
    for sku in range(30):
        factors[sku] = {}
        for first in range(-DAYS + 7 * random.integers(4), -14, 28):
            kind = random.choice(["tag", "leaflet"])
            cut = random.choice([0, 0.1, 0.3])
            factors[sku] |= {first: (2.5 if kind == "leaflet" else 1.2) * (1 - cut) ** -2, first + 7: 0.7}
            rows.append((first, {"sku": sku, "kind": kind, "price_cut": cut}))
    coming = [(0, {"sku": 0, "kind": "Leaflet ", "price_cut": 0.2}), (0, {"sku": 1, "kind": "tag", "price_cut": 0.0})]
    found = estimated(sold(factors, 30, random), calendar(*rows, *coming)).to_dicts()
    assert daily(found[0], 21)[::7] == pytest.approx([30 * 2.5 / 0.64, 21, 30], rel=0.1)
    assert daily(found[1], 21)[::7] == pytest.approx([36, 21, 30], rel=0.1)


def test_a_first_promotion_borrows_from_its_group_and_a_store_from_its_sku():
    uplift = {"tea": 2, "jam": 6}
    keys = [(f"{group}{number}", site) for group in uplift for number in range(6) for site in "NS"]
    promoted = [(sku, site) for sku, site in keys if not sku.endswith("0") and (sku, site) != ("tea1", "S")]
    factors = {key: dict.fromkeys(PAST, 4 if key[0] == "tea1" else uplift[key[0][:3]]) for key in promoted}
    sales = sold({key: factors.get(key, {}) for key in sorted(keys, key=lambda key: key[1])})
    past = calendar(*((first, {"sku": sku, "site": site}) for sku, site in promoted for first in PAST))
    items = sales.select("sku", "site", group=pl.col("sku").str.head(3)).unique(maintain_order=True)
    coming = calendar(*((0, {"sku": sku}) for sku in ("tea0", "jam0", "tea1")))
    found = estimated(sales, past, coming, items=items, season_by="group")
    assert found.select("sku", "site").equals(items.select("sku", "site"))
    demand = dict(found.filter(site="S").select("sku", "demand").rows())
    assert [demand[sku] for sku in ("tea0", "jam0", "tea1", "tea2")] == pytest.approx([22, 58, 40, 10], rel=0.15)


def test_each_kind_of_event_has_its_own_effect_for_each_item(caplog):
    fairs = PAST[::2]
    strikes = PAST[1::2]
    weeks = {sku: dict.fromkeys(fairs, 8 if sku == "A" else 1.5) | dict.fromkeys(strikes, 0.5) for sku in "ABCDEF"}
    rows = [(first, {"kind": "fair"}) for first in (*fairs, 0)] + [
        (first, {"kind": "strike"}) for first in (*strikes, 21)
    ]
    found = estimated(sold(weeks), calendar(*rows, (42, {"kind": "eclipse"}))).to_dicts()
    assert daily(found[0], 43)[::21] == pytest.approx([80, 5, 10], rel=0.12)
    assert daily(found[1], 43)[::21] == pytest.approx([15, 5, 10], rel=0.06)
    assert "no past promotion of the kind 'eclipse'" in caplog.text


def test_a_given_uplift_replaces_what_was_learned_and_overlaps_do_not_add_up(caplog):
    sales, past = tripled()
    coming = [(0, {"sku": "A", "kind": "new", "uplift": 5.0}), (0, {"sku": "A"}), (0, {"sku": "B"}), (2, {"sku": "B"})]
    assert estimated(sales, past, calendar(*coming))["demand"].to_list() == pytest.approx([50, 30, 10], rel=0.03)
    assert "no past promotion" not in caplog.text


def test_a_weekend_offer_is_not_given_the_weekends_own_sales():
    sales = sold({sku: {} for sku in "ABC"}).with_columns(pl.col("quantity") * (1 + (pl.col("date").dt.weekday() > 5)))
    past = calendar(*((first, {"sku": sku, "days": 2}) for sku in "ABC" for first in range(-24, -270, -35)))
    found = estimated(sales, past, calendar((4, {"sku": "A", "days": 2})), bucket="day")
    assert daily(found.row(0, named=True), 7) == pytest.approx([10, 10, 10, 10, 20, 20, 10], rel=0.03)


def test_promotions_that_sold_out_count_for_more_than_they_sold():
    sales = sold({sku: dict.fromkeys(PAST, 3) for sku in range(12)}, 10, np.random.default_rng(1))
    sales = sales.with_columns(in_stock=pl.col("quantity") < 28, quantity=pl.col("quantity").clip(upper_bound=28))
    promotions = calendar(*((first, {"sku": sku}) for sku in range(12) for first in (*PAST, 0)))
    assert estimated(sales, promotions, bucket="day")["demand"].mean() == pytest.approx(30, rel=0.04)


def test_a_barcode_in_a_promotion_is_not_its_uplift():
    sales, past = tripled()
    sales[DAYS + PAST[1], "quantity"] = 5e12
    assert estimated(sales, past, calendar((0, {"sku": "A"})))["demand"][0] == pytest.approx(30, rel=0.1)


@pytest.mark.parametrize("relation", ["replaces", "sells_like"])
def test_another_items_sales_come_with_its_promotions(relation):
    sales, past = tripled()
    items = pl.DataFrame({"sku": list("ABCD"), relation: [None, None, None, "A"]})
    found = estimated(sales, past, calendar((0, {"sku": "A"})), items=items)
    assert found["demand"][3] == pytest.approx(30 if relation == "replaces" else 10, rel=0.05)


def test_a_users_own_forecast_is_not_lifted_again(caplog):
    sales, past = tripled()
    forecast = pl.DataFrame({"sku": "A", "date": [day(0), day(7)], "forecast": [175, 70]})
    found = estimated(sales, past, calendar((0, {"sku": "A"}), (0, {"sku": "B"})), forecast=forecast)
    assert found["demand"].to_list() == pytest.approx([25, 30, 10], rel=0.03)
    assert "no uplift is added for 1 item" in caplog.text


def test_solve_is_estimate_and_then_solve_in_memory_or_not(monkeypatch):
    keys = [(sku, site) for site in "NSW" for sku in range(40)]
    sales = sold({key: dict.fromkeys(PAST[key[0] % 2 :: 2], 3) for key in keys}, 4, np.random.default_rng(2))
    promotions = calendar(*((first, {"sku": sku}) for sku in range(40) for first in (*PAST[sku % 2 :: 2], sku)))
    job = JOB | {"limits": [Limit("service", "fill_rate", floor=0.95)]}
    whole = invbatch.solve(sales=sales, promotions=promotions, **job)
    assert whole.summary.inputs["promotions"]["rows"] == 160
    assert_frame_equal(invbatch.solve(invbatch.estimate(sales, promotions=promotions, **job), **job).plan, whole.plan)
    monkeypatch.setattr("invbatch.inputs.sales.partitions._PARTITION_CELLS", 41 * 10)
    monkeypatch.setattr("invbatch.pipeline.forecasting._MERGED_ROWS", 50)
    monkeypatch.setattr("invbatch.system.workspace.budget_if_short", lambda *sizes: 1)
    assert_frame_equal(invbatch.solve(sales=sales, promotions=promotions, **job).plan, whole.plan)


def chain(seed, items=40, days=420):
    """Daily sales with promotions of four to ten days, whose uplifts vary, and their calendar."""
    random = np.random.default_rng(seed)
    mean = random.lognormal(2, 0.5, items) * np.ones((days, 1))
    rows = []
    for sku in range(items):
        for first in range(random.integers(40), days - 10, 45):
            length = random.integers(4, 11)
            mean[first : first + length, sku] *= 4 * random.lognormal(0, 0.2)
            rows.append((first - days, {"sku": sku, "days": int(length)}))
    when, sku = np.nonzero(mean)
    lines = {"sku": sku, "date": np.datetime64(MORNING) - days + when, "quantity": random.poisson(mean[when, sku])}
    return pl.DataFrame(lines), calendar(*rows)


@pytest.mark.parametrize("shortages", ["wait", "lost"])
def test_a_backtest_by_the_day_shows_what_the_calendar_is_worth(shortages):
    sales, promotions = chain(3)
    defaults = {"order_cost": 1, "holding_cost": 0.02, "lead_time": 3, "unit_cost": 1}
    table = invbatch.backtest(
        sales,
        promotions=promotions,
        start=day(-60),
        every=30,
        bucket="day",
        period="day",
        shortages=shortages,
        defaults=defaults,
        limits=[Limit("service", "fill_rate", floor=0.95)],
    )
    ours, blind = table.to_dicts()[:2]
    assert blind["method"] == "invbatch without the promotions"
    assert ours["delivered_fill_rate"] == pytest.approx(0.95, abs=0.02)
    assert ours["delivered_in_promotions"] > max(0.92, blind["delivered_in_promotions"])
    assert ours["stock_value"] < 0.6 * blind["stock_value"]


def test_the_lot_follows_the_promotion_that_it_arrives_in():
    sales, past = tripled()
    coming = calendar((6, {"sku": "A", "days": 21}), (-14, {"sku": "B", "days": 20}))
    sales = sales.with_columns(pl.col("quantity") * (1 + 2 * ((pl.col("sku") == "B") & (pl.col("date") >= day(-14)))))
    items = pl.DataFrame({"sku": list("ABC"), "on_hand": 75, "min_fill_rate": 0.98})
    plan = invbatch.solve(items, sales=sales, promotions=pl.concat([past, coming]), **JOB).plan
    assert plan["order_quantity"].to_list() == pytest.approx([180, 110, 105], rel=0.1)
    assert plan["order_now"][0] > 0 == plan["order_now"][2]


def exports(tmp_path, promotions, items="sku,site,category,on_hand\nA,N,tea,0\nB,N,jam,0\nB,S,jam,0\n"):
    sales = sold({key: {} for key in (("A", "N"), ("B", "N"), ("B", "S"))})
    return {"folder": tmp_path, "items": items, "sales": sales, "promotions": promotions, "keep": ["demand"]}


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("A,2026-06-09,2026-06-08,0.1,", "end is before start: 1 row\n  row 3, sku A: end = 2026-06-08"),
        ("A,2026-06-02,2026-06-08,20,", "at most 1: 1 row\n  row 3, sku A: price_cut = 20"),
        ("A,2026-06-02,2026-06-08,-0.1,", "price_cut = -0.1"),
        ("A,2026-06-02,,0.1,", "end is empty"),
        ("A,soon,2026-06-08,0.1,", "start = soon"),
        ("A,2026-06-02,2026-06-08,,50%", "uplift = 50%"),
        ("a,2026-06-02,2026-06-08,,2", "differ only in case"),
    ],
)
def test_a_bad_row_is_named(tmp_path, row, words):
    text = f"sku,start,end,price_cut,uplift\nB,2026-06-02,2026-06-08,20%,2\n{row}\n"
    assert words in refusal(**exports(tmp_path, text))


def test_empty_keys_mean_all_and_unknown_items_get_a_notice(tmp_path):
    rows = ["A,,2", ",S,3", "Z,N,9"]
    text = "Item,Site,Uplift,Valid From,Valid To\n" + "".join(f"{row},02/06/2026,30/06/2026\n" for row in rows)
    result = night(**exports(tmp_path, text))
    assert result.plan["demand"].to_list() == pytest.approx([20, 10, 30])
    assert any("unknown items: Z/N" in notice for notice in result.summary.notices)
    assert night(**exports(tmp_path, "sku,start,end\n")).plan["demand"].to_list() == pytest.approx([10] * 3)


@pytest.mark.parametrize(
    ("header", "cell", "demand"),
    [
        ("Nr", "A", [20, 10, 10]),
        ("sku,Shop", "B,S", [10, 10, 20]),
        ("category", "tea", None),
        ("sku,Region", "A,W", None),
    ],
)
def test_an_unused_column_that_narrows_a_promotion_stops_the_run(tmp_path, header, cell, demand):
    given = exports(tmp_path, f"{header},start,end,uplift\n{cell},2026-06-02,2026-06-30,2\n")
    message = refusal(**given)
    assert "would be for every" in message
    if demand:
        assert night(**given, **advised(message)).plan["demand"].to_list() == pytest.approx(demand)


def test_a_cancelled_promotion_is_not_stocked_for(tmp_path):
    rows = "A,2026-06-02,2026-06-30,2,Cancelled\nB,2026-06-02,2026-06-30,2,Approved\n"
    given = exports(tmp_path, f"sku,start,end,uplift,Status\n{rows}")
    assert night(**given, **advised(refusal(**given))).plan["demand"].to_list() == pytest.approx([10, 20, 20])


def test_promotions_without_sales_are_refused():
    with pytest.raises(InputError, match="give the sales too"):
        invbatch.solve({"sku": ["A"], "demand": [1]}, promotions=tripled()[1], **JOB)


def random_calendar(random, rows, count):
    """Every row has a scope of its own, and shares the last."""
    start = random.integers(-20, 170, count)
    uplift = np.where(random.random(count) < 0.15, random.uniform(0, 4, count), np.nan)
    scope = np.sort(random.integers(rows + 1, size=count))
    whole = (start, start + random.integers(12, size=count), random.integers(-1, 3, count), scope == rows)
    offers = Offers(*(column.astype(np.int32) for column in whole), random.choice([0, 0.1, 0.4], count), uplift)
    scopes = np.column_stack([np.arange(rows), np.full(rows, rows)]).ravel().astype(np.int32)
    starts = np.searchsorted(scope, np.arange(rows + 2))
    until = np.full(2 * rows, 10**6, np.int32)
    return Promotions(
        2 * np.arange(rows + 1), scopes, until, starts, np.arange(count, dtype=np.int32), offers, list("xyz")
    )


def obvious_day(promotions, row, when):
    """A day's covariates and its given factor."""
    offers = promotions.offers
    scope = np.searchsorted(promotions.scope_starts, np.arange(len(offers.start)), "right") - 1

    def running(is_event, when):
        return np.where(is_event, offers.is_event, scope == row) * (offers.start <= when) * (offers.end >= when) > 0

    def cut(chosen):
        return uplifts.cut_covariate(offers.cut[chosen].max(initial=0))

    x = np.zeros(layout.FIRST_KIND + 3)
    given = 1.0
    for is_event in (False, True):
        on = running(is_event, when)
        lately = [found for back in range(1, 8) if (found := running(is_event, when - back)).any()]
        if not np.isnan(offers.uplift[on]).all():
            given *= max(np.nanmax(offers.uplift[on]), 1e-3)
        elif on.any():
            x[layout.FIRST_KIND + offers.kind[on & (offers.kind >= 0)]] = 1
            x[layout.CUT] = max(x[layout.CUT], cut(on))
            if not is_event:
                before = running(False, when - 7)
                x[[layout.PROMOTED, layout.CONTINUED, layout.CONTINUED_CUT]] = 1, before.any(), cut(before)
        elif lately and is_event:
            x[layout.AFTER_EVENT] = 1
        elif lately:
            x[[layout.AFTER_PROMOTION, layout.AFTER_CUT]] = 1, cut(lately[0])
    return x, given


@pytest.mark.parametrize("seed", range(3))
def test_spells_are_the_days_one_by_one(seed):
    promotions = random_calendar(np.random.default_rng(seed), 3, 40)
    spells = uplifts.spells_of(promotions, np.zeros(3, int), np.arange(0, 141, 7))
    x = np.zeros((3, 200, layout.FIRST_KIND + 3))
    given = np.ones((3, 200))
    rows, places = spells.by_row(np.ones(len(spells.table), bool))
    for row, spell, bits in zip(rows, spells.table[places], spells.covariates[places], strict=True):
        days = np.arange(spell[layout.DAYS], dtype=int) + int(spell[layout.FIRST_DAY])
        values = np.ones(x.shape[2])
        values[[layout.CUT, layout.CONTINUED_CUT, layout.AFTER_CUT]] = spell[
            [layout.OWN_CUT, *[layout.EARLIER_CUT] * 2]
        ]
        x[row, days] = values * (bits >> np.arange(len(values)) & 1)
        given[row, days] = spell[layout.GIVEN]
        assert set(np.minimum(days // 7, 20)) == {spell[layout.BUCKET]}
    for row, when in np.ndindex(3, 200):
        assert np.append(x[row, when], given[row, when]) == pytest.approx(
            np.append(*obvious_day(promotions, row, when))
        )


def test_a_skus_effects_are_those_of_an_outside_optimiser():
    """With no surprise or luck, and with factors of 1 or less, the weights are equal and the fit is Poisson's."""
    random = np.random.default_rng(4)
    promotions = random_calendar(random, 4, 30)
    promotions.offers.uplift[:] = np.nan
    x = np.array([[obvious_day(promotions, row, when)[0] for row in range(4)] for when in range(91)])

    def factors(effects):
        return np.exp(x @ effects).reshape(13, 7, 4).mean(axis=1)

    sales = 1e5 * random.uniform(1, 2, 4) * factors(-random.uniform(0.1, 0.3, x.shape[2]))

    def loss(effects):
        expected = factors(effects) * sales.sum(axis=0) / factors(effects).sum(axis=0)
        return (sales * np.log(sales / expected)).sum() / 1e5

    best = minimize(loss, np.zeros(x.shape[2]), tol=1e-12).x
    spells = uplifts.spells_of(promotions, np.zeros(4, int), np.arange(0, 92, 7))
    skus = uplifts.Regression(sales, np.ones(sales.shape), spells, *np.zeros((2, 4), int), Clock(7))
    vague = uplifts.Effects(0 * best, 0 * best[None], np.full(len(best), 1e3), np.zeros(2), -1, 0.0)
    assert uplifts.uplifts(skus, vague).factors == pytest.approx(factors(best), rel=2e-3)


def test_rows_that_share_a_schedule_get_what_they_would_alone():
    random = np.random.default_rng(5)
    promotions = random_calendar(random, 3, 40).of(np.array([0, 0, 1, 1, 1, 1, 2, 2]))
    promotions.until[promotions.row_starts[7] :] = 50
    sku = np.array([0, 0, 0, 0, 1, 1, 1, 1])
    sales = random.poisson(20, (13, 8)) * 1.0

    def fitted(apart):
        spells = uplifts.spells_of(promotions, apart, np.arange(0, 92, 7))
        skus = uplifts.Regression(sales, np.ones(sales.shape), spells, sku, 0 * sku, Clock(7))
        found = uplifts.uplifts(skus, uplifts.learn(skus, 3, 1))
        return spells.schedule.tolist(), [found.factors, found.weights, *found.coming, spells.promoted_buckets()]

    (schedules, shared), (own, alone) = fitted(sku), fitted(np.arange(8))
    assert (schedules, own) == ([0, 0, 1, 1, 2, 2, 3, 4], list(range(8)))
    assert all(one.size and np.array_equal(one, other) for one, other in zip(shared, alone, strict=True))


def test_init_and_check_know_a_calendar(cli):
    sales, past = tripled()
    sales.write_csv("sales.csv")
    past.rename({"start": "From", "end": "To"}).with_columns(Discount=pl.lit("20%")).write_csv("export.csv")
    assert "promotions" in cli("check export.csv").out
    assert cli("init sales.csv export.csv").code == 0
    assert "Learned these factors" in cli(f"solve --config job.toml --as-of {MORNING} -o plan.csv").err
