"""What tonight's orders deliver when they are played against demand. Nothing here is timed."""

import datetime
from collections.abc import Callable
from functools import cache

import numpy as np
import polars as pl

import invbatch
from invbatch import Limit

from .conftest import FIGURES
from .histories import History, Played, needs_data, open_orders, play, weekly

LOST = {"model": "rsq", "shortages": "lost"}
# Zipkin (2008): the optimal cost by variance of demand and cost of a lost sale, at lead times 1 to 4.
OPTIMA = {
    (5, 4): (4.04, 4.40, 4.60, 4.73),
    (5, 9): (5.44, 6.09, 6.53, 6.84),
    (5, 19): (6.68, 7.66, 8.36, 8.89),
    (5, 39): (7.84, 9.11, 10.04, 10.79),
    (30, 4): (9.82, 10.24, 10.47, 10.61),
    (30, 9): (14.51, 15.50, 16.14, 16.58),
    (30, 19): (19.22, 20.89, 22.06, 22.95),
    (30, 39): (23.87, 26.21, 27.96, 29.36),
}
WEEKS = 78
WARM_UP = 6
SUPPLIERS = 40
FILL_RATE = 0.99

Adjustment = Callable[[np.ndarray], np.ndarray]


def test_zipkin() -> None:
    cases = [(*key, lead, best) for key, costs in OPTIMA.items() for lead, best in enumerate(costs, 1)]
    variance, penalty, lead_time, best = (np.repeat(column, 600) for column in zip(*cases, strict=True))
    random = np.random.default_rng(0)
    size = (220, len(best))
    today = datetime.date(2026, 1, 1)
    demand = np.where(variance > 5, random.geometric(1 / 6, size) - 1, random.poisson(5, size))
    # The test bed charges holding on closing stock, so a lost sale costs half a period's holding more.
    items = {
        "sku": range(len(best)),
        "demand_sd": variance**0.5,
        "lead_time": lead_time,
        "shortage_cost": penalty + 0.5,
    }
    job = LOST | {"period": "day", "defaults": {"demand": 5, "holding_cost": 1, "order_cost": 0}, "as_of": today}

    def order(period: int, shelf: np.ndarray, due: np.ndarray) -> np.ndarray:
        plan = invbatch.solve(items | {"on_hand": shelf}, open_orders=open_orders(due, today, 1), **job).plan
        return plan["order_now"].to_numpy()

    played = play(demand, lead_time, np.full(len(best), 4.0), order)
    excess = ((played.closing + penalty * played.lost)[20:].mean(axis=0) / best).reshape(len(cases), -1).mean(
        axis=1
    ) - 1
    FIGURES.update({"zipkin mean": excess.mean(), "zipkin worst": excess.max()})
    assert excess.min() > -0.02


@needs_data
def test_vn2() -> None:
    history = weekly("vn2")
    first = len(history.sales) - 44
    items = history.items.select("sku")
    defaults = {"order_cost": 0, "holding_cost": 0.2, "shortage_cost": 1.1, "lead_time": 2, "review_period": 1}
    weeks = np.array([history.date(week).isocalendar().week for week in range(len(history.sales) + 4)])

    def ours(week: int, shelf: np.ndarray, due: np.ndarray) -> np.ndarray:
        today = history.date(first + week)
        files = {"sales": history.lines(first + week), "open_orders": open_orders(due, today), "as_of": today}
        result = invbatch.solve(items.with_columns(on_hand=shelf), period="week", defaults=defaults, **files, **LOST)
        return result.plan["order_now"].to_numpy()

    def benchmark(week: int, shelf: np.ndarray, due: np.ndarray) -> np.ndarray:
        now = first + week
        seen = np.ma.array(history.sales[:now], mask=~history.in_stock[:now])
        season = np.array([seen[weeks[:now] == number].mean() if number in weeks[:now] else 1 for number in range(54)])
        level = (seen[-13:] / season[weeks[now - 13 : now], None]).mean(axis=0).filled(0)
        return np.maximum(np.round(level * season[weeks[now : now + 4]].sum() - shelf - due.sum(axis=0)), 0)

    for name, order in (("vn2", ours), ("vn2 benchmark", benchmark)):
        played = play(history.sales[first:], np.full(items.height, 2), history.sales[first - 13 : first].mean(0), order)
        FIGURES[name] = (0.2 * played.closing + played.lost)[2:].sum()
        assert played.ordered.any()


@cache
def _shop() -> tuple[History, list[pl.DataFrame]]:
    """M5 by the week, with generated suppliers, and the items as they were forecast in each week of the replay."""
    history = weekly("m5")
    items = history.items.select(
        "sku",
        "unit_cost",
        supplier=np.random.default_rng(0).integers(SUPPLIERS, size=history.items.height),
        lead_time=(pl.col("lead_time") / 7).ceil().cast(pl.Int64),
        review_period=1,
        order_cost=0,
        holding_cost=pl.col("unit_cost") * 0.25 / 52,
    )
    weeks = range(len(history.sales) - WEEKS, len(history.sales))
    forecasts = [
        invbatch.estimate(history.lines(week), items=items, as_of=history.date(week), period="week", **LOST)
        for week in weeks
    ]
    return history, forecasts


def _replay(shortage_cost: float, limits: list[Limit], adjust: Adjustment = np.asarray, review: int = 1) -> Played:
    history, forecasts = _shop()
    first = len(history.sales) - WEEKS
    job = LOST | {"period": "week", "defaults": {"shortage_cost": shortage_cost}}

    def order(week: int, shelf: np.ndarray, due: np.ndarray) -> np.ndarray:
        items = forecasts[week].with_columns(on_hand=shelf, review_period=review)
        today = history.date(first + week)
        plan = invbatch.solve(items, open_orders=open_orders(due, today), as_of=today, limits=limits, **job).plan
        return adjust(plan["order_now"].to_numpy())

    played = play(
        history.sales[first:], forecasts[0]["lead_time"].to_numpy(), history.sales[first - 13 : first].mean(0), order
    )
    return Played(*(table[WARM_UP:] for table in played))


@needs_data
def test_minimums() -> None:
    history, (items, *_) = _shop()
    price = items["unit_cost"].to_numpy()
    supplier = items["supplier"].to_numpy()
    demand = history.sales[WARM_UP - WEEKS :]
    minimum = 2 * np.bincount(supplier, price * demand.mean(axis=0))

    def share(order: np.ndarray) -> np.ndarray:
        return (np.bincount(supplier, price * order) / minimum)[supplier]

    def stock(limits: list[Limit], adjust: Adjustment = np.asarray, review: int = 1) -> float:
        """Its value at the fill rate, between replays at several shortage costs; infinite if that is out of reach."""
        plays = [_replay(cost, limits, adjust, review) for cost in (100, 3, 0.5, 0.1, 0.03)]
        lost, value = np.log([(each.lost.sum() / demand.sum(), (each.closing * price).sum()) for each in plays]).T
        return float(np.exp(np.interp(np.log(1 - FILL_RATE), lost, value, left=np.inf, right=np.nan)))

    limit = Limit("minimum", "order_now", "unit_cost", by="supplier", minimum=dict(enumerate(minimum)))
    # A buyer who waits for the minimum orders less often, and would plan for that.
    waiting = min(stock([], lambda order: order * (share(order) >= 1), review) for review in (1, 2, 3))
    scaling = stock([], lambda order: np.ceil(order / np.clip(share(order), 1e-9, 1)))
    FIGURES.update(
        {"stock with minimums": stock([limit]), "stock when waiting": waiting, "stock when scaling": scaling}
    )
    assert np.isfinite([waiting, scaling]).all()


@needs_data
def test_cash() -> None:
    price = _shop()[1][0]["unit_cost"].to_numpy()
    cash = 0.8 * (_replay(3, []).ordered * price).sum(axis=1).mean()

    def in_proportion(order: np.ndarray) -> np.ndarray:
        """Rounded so that the cash is spent: the largest remainders get a unit more."""
        exact = order * min(cash / (order @ price), 1)
        whole = np.floor(exact)
        ranked = np.argsort(-(exact % 1))[: np.count_nonzero(exact % 1)]
        whole[ranked[np.cumsum(price[ranked]) <= cash - whole @ price]] += 1
        return whole

    ours = _replay(3, [Limit("cash", "order_now", "unit_cost", cash)])
    theirs = _replay(3, [], in_proportion)
    FIGURES.update({"short under cash": ours.lost.sum(), "short in proportion": theirs.lost.sum()})
    assert (ours.ordered @ price).max() <= cash * (1 + 1e-9)
