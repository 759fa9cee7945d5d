"""The check that every generated plan goes through. Only `audited` calls invbatch, and only to get the plan.

From the items and the two decisions that a plan shows, it works out again each row's packs, bounds, floors, reorder
point, cost and measures, and each limit's usage.
"""

import numpy as np
import polars as pl
import pytest
from scipy import special

import invbatch

from . import twins

CAP_TOLERANCE = 1e-12  # docs/interface.md: `used` never passes `cap` by more than this share.
RULE_TOLERANCE = 1e-9  # docs/interface.md: comparisons allow one part in a billion.
TWIN_TOLERANCE = 1e-6  # The twins subtract large losses from each other, and lose some digits.
MOST_SIMULATED = 60  # Rows of one kind, which then stand for the rest.

DAYS = {"day": 1, "week": 7, "month": 365 / 12, "year": 365}
TIME_POWERS = {"lead_time": 1, "lead_time_sd": 1, "review_period": 1, "demand": -1}
ABSENT = {
    **dict.fromkeys(("lead_time", "lead_time_sd", "min_quantity", "shortage_cost", "backorder_cost"), 0.0),
    **dict.fromkeys(("impatience", "min_safety_factor", "min_service_level", "min_fill_rate"), 0.0),
    **dict.fromkeys(("order_cost_exponent", "safety_time"), 0.0),
    **dict.fromkeys(("max_quantity", "production_rate"), np.inf),
    "backorder_fraction": 1.0,
}


def audited(items, **job):
    """`invbatch.solve` with every detail, once its result has passed the audit."""
    result = invbatch.solve(items, detail=True, **job)
    audit(pl.DataFrame(items), job, result.plan, result.summary)
    return result


def audit(items, job, plan, summary):
    assert all(column.is_finite().all() for column in plan.select(pl.col(pl.Float64)))
    items = completed(items, job).with_row_index("position")
    measures = {name: np.zeros(items.height) for name in ("cost", *twins.MEASURES)}
    stocked = items.filter((plan["status"] == "ok").to_numpy())
    for (model, distribution, table), rows in stocked.group_by("model", "distribution", "lead_time_table"):
        row = {column.name: column.to_numpy() for column in rows.select(pl.selectors.numeric())}
        row |= {"distribution": distribution, "lead_times": _lead_times(row, table) if model == "rsq" else None}
        row["shortages"] = job.get("shortages")
        for name, values in _audit_rows(model, row, plan[rows["position"]]).items():
            if name in measures:
                measures[name][rows["position"]] = values
    lapsed = (plan["status"] == "no_stock").to_numpy()
    assert (items.filter(lapsed)["backorder_cost"] == 0).all()
    assert (items.filter(lapsed)["max_quantity"] == np.inf).all()
    assert ((plan["status"] == "no_demand") == (items["demand"] == 0)).all()
    measures["shortage"][lapsed] = items["demand"].to_numpy()[lapsed]
    measures["cost"][lapsed] = (items["demand"] * items["shortage_cost"]).to_numpy()[lapsed]

    _assert_close("cost", plan["cost"].fill_null(0), measures["cost"])
    _assert_close("total cost", summary.cost, plan["cost"].sum(), 1e-10)
    assert summary.lower_bound <= summary.cost + 1e-12 * abs(summary.cost)
    _assert_close("gap", summary.gap * abs(summary.cost), summary.cost - summary.lower_bound, size=summary.cost * 1e-3)
    planned = (plan["status"] != "invalid").to_numpy()
    for limit in job.get("limits", ()):
        _audit_limit(limit, items.with_columns(**measures).filter(planned), plan.filter(planned), summary)


def completed(items, job):
    """The items with defaults filled in, in the job's unit of time, and with what each model derives."""

    def fill(name, value):
        value = value if isinstance(value, pl.Expr) else pl.lit(value)
        return items.with_columns((pl.coalesce(name, value) if name in items.columns else value).alias(name))

    for name, value in job.get("defaults", {}).items():
        items = fill(name, value)
    period = DAYS[job.get("period", "year")]
    units = job.get("units", {})
    for name, unit in ({"lead_time_sd": units.get("lead_time")} | units).items():
        if unit and name in items.columns:
            items = items.with_columns(pl.col(name) * (DAYS[unit] / period) ** TIME_POWERS[name])
    for name, value in (ABSENT | {"model": job.get("model", "eoq"), "review_period": 1 / period}).items():
        items = fill(name, value)
    if "holding_rate" in items.columns:
        items = fill("holding_cost", pl.col("holding_rate") * pl.col("unit_cost"))
    demand = pl.col("demand")
    lead_time = pl.col("lead_time")
    items = fill("pack_size", (pl.col("model") == "rsq").cast(pl.Float64))
    items = fill("lost_sale_cost", pl.col("shortage_cost"))
    items = fill("demand_sd", demand.sqrt())
    items = fill("lead_time_table", "")
    items = fill("lead_demand_mean", demand * lead_time)
    items = fill(
        "lead_demand_sd", (pl.col("demand_sd") ** 2 * lead_time + (demand * pl.col("lead_time_sd")) ** 2).sqrt()
    )
    return items.with_columns(distribution=_distribution(job.get("distribution")))


def _distribution(chosen):
    """As docs/models.md describes `auto`."""
    demand = pl.col("demand")
    ratio = pl.col("demand_sd") ** 2 / pl.col("demand")
    mean = demand * (pl.col("lead_time") + pl.col("review_period"))
    is_lumpy = ratio > 1 + 1e-9
    lot = pl.max_horizontal((2 * demand * pl.col("order_cost") / pl.col("holding_cost")).sqrt(), "min_quantity")
    is_fast = is_lumpy & ((mean >= 40) | (mean * ratio >= 30**2))
    is_smooth = is_fast | (pl.max_horizontal(mean, lot, ratio) > 2000) | (pl.col("pack_size") % 1 != 0)
    counting = pl.when(is_lumpy).then(pl.lit("negbin")).otherwise(pl.lit("poisson"))
    automatic = pl.when(is_smooth).then(pl.lit("gamma")).otherwise(counting)
    lumpy = {"poisson": pl.lit("poisson"), "negbin": counting, "gamma": pl.lit("gamma")}.get(chosen, automatic)
    return pl.when(pl.col("model") == "rsq").then(lumpy).otherwise(pl.lit("free" if chosen == "free" else "normal"))


def _lead_times(row, table):
    if table:
        return [tuple(map(float, entry.split(":"))) for entry in table.split()]
    if not row["lead_time_sd"].any():
        return None
    shapes = np.minimum((row["lead_time"] / np.maximum(row["lead_time_sd"], 1e-9)) ** 2, 150)
    points, weights = np.transpose([special.roots_genlaguerre(7, shape - 1) for shape in shapes], (1, 2, 0))
    times = np.where(row["lead_time_sd"] > 0, points / shapes, 1) * row["lead_time"]
    return list(zip(times, weights / weights.sum(axis=0), strict=True))


def _audit_rows(model, row, plan):
    quantity = plan["order_quantity"].to_numpy()
    shown_point = "order_up_to" if model == "periodic" else "reorder_point"
    assert (quantity >= row["min_quantity"] * (1 - RULE_TOLERANCE)).all(), "below min_quantity"
    assert (quantity <= row["max_quantity"] * (1 + RULE_TOLERANCE)).all(), "above max_quantity"
    packs = quantity / np.where(row["pack_size"] > 0, row["pack_size"], quantity)
    assert (np.abs(packs - np.maximum(np.round(packs), 1)) <= RULE_TOLERANCE * packs).all(), "not whole packs"

    protection = plan[{"qr": "safety_factor", "rsq": "reorder_point"}.get(model, "fill_rate")].to_numpy()
    if model == "qr":
        assert (protection >= twins.least_safety_factor(row) - RULE_TOLERANCE).all(), "below the least safety factor"
    if model == "rsq":
        is_gamma = row["distribution"] == "gamma"
        assert ((protection >= (0 if is_gamma else -1)) | ((protection == -1) & (row["shortages"] == "lost"))).all(), (
            "the reorder point is too low"
        )
        assert is_gamma or (protection == np.round(protection)).all(), "the reorder point is not whole"
    found = twins.POLICIES[model](row, quantity, protection)
    if row["shortages"] == "lost":
        found = _where_simulated(row, plan, found)
    fill_rate = np.maximum(1 - found["shortage"] / row["demand"], 0)
    if model in ("qr", "rsq"):
        assert (fill_rate >= row["min_fill_rate"] - TWIN_TOLERANCE).all(), "below min_fill_rate"
    _assert_close("fill_rate", plan["fill_rate"], fill_rate, size=1)
    _assert_close(shown_point, plan[shown_point], found["reorder_point"], size=quantity)
    for name in ("peak_stock", "average_stock", "safety_stock"):
        _assert_close(name, plan[name], found[name], size=quantity)
    _assert_close("orders", plan["orders"], found["orders"])
    return found


def _where_simulated(row, plan, found):
    """Figures that the formulas do not match must be those of a simulation of the policy that is written."""
    shown = {name: plan[name].to_numpy() for name in ("average_stock", "peak_stock", "orders", "fill_rate")}
    shown["shortage"] = row["demand"] * (1 - shown["fill_rate"])
    shown["cost"] = row["order_cost"] * shown["orders"] + row["holding_cost"] * shown["average_stock"]
    shown["cost"] += row["shortage_cost"] * shown["shortage"]
    differs = ~np.isclose(shown["average_stock"], found["average_stock"], rtol=TWIN_TOLERANCE, atol=1e-9)
    if not differs.any():
        return found
    some = np.flatnonzero(differs)[:MOST_SIMULATED]
    rows = {name: value[some] if isinstance(value, np.ndarray) else value for name, value in row.items()}
    quantity, point = (plan[name].to_numpy()[some] for name in ("order_quantity", "reorder_point"))
    delivered = held = 0
    for entry in row["lead_times"] or [(row["lead_time"], 1.0)]:
        time, chance = (np.broadcast_to(value, len(differs))[some] for value in entry)
        simulated = twins.simulated_when_lost(rows | {"lead_time": time}, quantity, point)
        delivered += chance * simulated[0]
        held += chance * simulated[1]
    assert shown["fill_rate"][some] == pytest.approx(delivered, abs=0.02 + 0.08 * (1 - delivered.min()))
    assert shown["fill_rate"][some].mean() == pytest.approx(delivered.mean(), abs=0.003 + 0.01 / len(some) ** 0.5)
    assert shown["average_stock"][some].sum() == pytest.approx(held.sum(), rel=0.015 + 0.02 / len(some))
    return found | {name: np.where(differs, shown[name], found[name]) for name in shown.keys() & found.keys()}


def _audit_limit(limit, rows, plan, summary):
    measure = "shortage" if limit.measure == "fill_rate" else limit.measure
    weight = pl.col(limit.weight) if limit.weight else pl.lit(1)
    exponent = limit.exponent or 1
    # Where the plan shows the measure, its own figures must keep the cap to the last digits.
    rows = rows.with_columns(shown=plan[measure] if measure in plan.columns else 0.0)
    totals = rows.group_by(pl.col(limit.by).cast(pl.String) if limit.by else pl.lit(None, pl.String)).agg(
        used=(weight * pl.col(measure) ** exponent).sum(),
        shown=(weight * pl.col("shown") ** exponent).sum(),
        demand=(weight * pl.col("demand")).sum(),
    )
    entries = {entry.group: entry for entry in summary.limits if entry.name == limit.name}
    stated = limit.floor if limit.measure == "fill_rate" else limit.cap
    stated = {str(group): amount for group, amount in stated.items()} if isinstance(stated, dict) else stated
    for group, used, shown, demand in totals.rows():
        entry = entries[group]
        amount = stated[group] if isinstance(stated, dict) else stated
        cap = (1 - amount) * demand if limit.measure == "fill_rate" else amount
        size = 1e-3 * demand if measure == "shortage" else cap
        _assert_close(f"the cap of {limit.name}", getattr(entry, "asked", None) or entry.cap, cap, 1e-9)
        _assert_close(f"the usage of {limit.name}", entry.used, used, size=size)
        assert max(entry.used, shown) <= entry.cap * (1 + CAP_TOLERANCE), f"{limit.name} is broken in {group}"
        assert 0 <= entry.multiplier < np.inf


def _assert_close(name, shown, expected, tolerance=TWIN_TOLERANCE, size=0.0):
    error = np.abs(np.asarray(shown) - expected) - tolerance * (np.abs(expected) + np.abs(size))
    assert np.all(error <= 1e-12), f"{name} is {np.asarray(shown).flat[np.argmax(error)]}, off by {np.max(error)}"
