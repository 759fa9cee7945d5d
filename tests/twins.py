"""Slow, obvious versions of every model, written from the formulas with SciPy and brute force.

Each `*_policy` takes a row as a dict and arrays of decisions, and returns the cost and the measures.
"""

import numpy as np
from scipy import optimize, stats

MEASURES = ("order_quantity", "peak_stock", "average_stock", "cycle_stock", "safety_stock", "orders", "shortage")


def outcome(cost, *measures):
    return {"cost": cost, **dict(zip(MEASURES, measures, strict=True))}


def backorder_policy(row, quantity, share=1.0):
    demand, build = row["demand"], 1 - row["demand"] / row.get("production_rate", np.inf)
    average, short = build * quantity * share**2 / 2, demand * (1 - share)
    cost = row["order_cost"] * demand / quantity + row["holding_cost"] * average + row.get("shortage_cost", 0) * short
    cost = cost + row.get("backorder_cost", 0) * build * quantity * (1 - share) ** 2 / 2
    return outcome(cost, quantity, build * quantity * share, average, average, 0, demand / quantity, short)


def periodic_policy(row, quantity, _=None):
    demand, cycle = row["demand"], quantity / row["demand"]
    safety = demand * row.get("safety_time", 0)
    cost = row["order_cost"] * cycle ** (row.get("order_cost_exponent", 0) - 1)
    cost = cost + row["holding_cost"] * (quantity / 2 + safety)
    return outcome(cost, quantity, quantity + safety, quantity / 2 + safety, quantity / 2, safety, 1 / cycle, 0)


def qr_policy(row, quantity, k):
    demand, sd = row["demand"], row["lead_demand_sd"]
    if row["distribution"] == "normal":
        short = sd * (stats.norm.pdf(k) - k * stats.norm.sf(k))
    else:
        short = sd * (np.sqrt(1 + k * k) - k) / 2
    waits = row.get("backorder_fraction", 1 / (1 + row.get("impatience", 0) * short))
    lost, price = (1 - waits) * short, row.get("shortage_cost", 0)
    safety, orders = k * sd + lost, demand / quantity
    cost = orders * (row["order_cost"] + price * waits * short + row.get("lost_sale_cost", price) * lost)
    cost = cost + row["holding_cost"] * (quantity / 2 + safety)
    return outcome(
        cost, quantity, quantity + safety, quantity / 2 + safety, quantity / 2, safety, orders, orders * short
    )


def _excess(row, time):
    """E max(X - y, 0) and, for gamma, half its square, as functions of y."""
    mean, ratio = row["demand"] * time, row.get("demand_sd", np.sqrt(row["demand"])) ** 2 / row["demand"]
    if mean == 0:
        return (lambda y: 0.0 * y), (lambda y: 0.0 * y)
    if row["distribution"] == "gamma":

        def tail(y, extra):
            return stats.gamma.sf(y, mean / ratio + extra, scale=ratio)

        return (
            lambda y: mean * tail(y, 1) - y * tail(y, 0),
            lambda y: (mean * (mean + ratio) * tail(y, 2) - 2 * y * mean * tail(y, 1) + y * y * tail(y, 0)) / 2,
        )
    counts = np.arange(12_000)
    poisson = row["distribution"] == "poisson"
    tails = stats.poisson.sf(counts, mean) if poisson else stats.nbinom.sf(counts, mean / (ratio - 1), 1 / ratio)
    first = np.cumsum(tails[::-1])[::-1]
    beyond = np.cumsum(first[::-1])[::-1]
    return (lambda y: first[np.int64(y)]), (lambda y: beyond[np.int64(y + 1)])


def rsq_policy(row, quantity, level):
    demand, review = row["demand"], row["review_period"]
    lead_times = row.get("lead_times") or [(row["lead_time"], 1.0)]
    lead_time = sum(time * chance for time, chance in lead_times)
    opening = closing = over = 0.0
    for time, chance in lead_times:
        (first, second), (_, later) = _excess(row, time), _excess(row, time + review)
        opening = opening + chance * (second(level) - second(level + quantity)) / quantity
        closing = closing + chance * (later(level) - later(level + quantity)) / quantity
        over = over + chance * first(level + quantity)
    position = level + (quantity if row["distribution"] == "gamma" else quantity + 1) / 2
    owed, short = (opening + closing) / 2, (closing - opening) / review
    held = position - demand * (lead_time + review / 2) + owed
    orders = (demand * review - _excess(row, review)[0](quantity)) / (quantity * review)
    cost = row["order_cost"] * orders + row["holding_cost"] * held
    cost = cost + row.get("shortage_cost", 0) * short + row.get("backorder_cost", 0) * owed
    peak, safety = level + quantity - demand * lead_time + over, np.maximum(level - demand * lead_time, 0)
    return outcome(cost, quantity, peak, held, quantity / 2, safety, orders, short)


POLICIES = {
    "eoq": lambda row, quantity, _=None: backorder_policy(row, quantity),
    "backorder": backorder_policy,
    "periodic": periodic_policy,
    "qr": qr_policy,
    "rsq": rsq_policy,
}


def priced(model, row, prices, quantity, level):
    """Infinite where the policy breaks the row's fill-rate floor."""
    found = POLICIES[model](row, quantity, level)
    value = found["cost"] + sum(price * found[measure] for measure, price in prices.items())
    if row.get("min_fill_rate"):
        return np.where(found["shortage"] <= (1 - row["min_fill_rate"]) * row["demand"] * (1 + 1e-9), value, np.inf)
    return value


def _grids(model, row):
    low, high, pack = row.get("min_quantity", 0), row.get("max_quantity", np.inf), row.get("pack_size")
    economic = np.sqrt(2 * row["demand"] * max(row["order_cost"], 0.1) / row["holding_cost"])
    quantities = np.clip(economic * np.geomspace(1e-4, 1e4, 500), max(low, 1e-12), high)
    if model == "rsq":
        pack, mean = pack or 1, row["demand"] * (1.5 * row["lead_time"] + row["review_period"])
        top = mean + 8 * np.sqrt(mean + 1) * max(row.get("demand_sd", 0) / np.sqrt(row["demand"]), 1) + 20
        levels = np.linspace(0, top, 300) if row["distribution"] == "gamma" else np.arange(-1.0, top)
        quantities = np.concatenate([pack * np.arange(1, 120), np.geomspace(1, 3 * top + 6 * economic, 150)])
    else:
        floor = row.get("min_safety_factor", 0)
        levels = {"backorder": np.linspace(0, 1, 201), "qr": floor + np.sinh(np.linspace(0, 5, 300))}.get(model, [0.0])
    if pack:
        quantities = np.unique(np.concatenate([np.floor(quantities / pack), np.ceil(quantities / pack)])) * pack
        quantities = quantities[(quantities >= max(low, pack) * (1 - 1e-9)) & (quantities <= high * (1 + 1e-9))]
    return np.unique(quantities), np.asarray(levels), bool(pack)


def least_priced_cost(model, row, prices):
    """A grid over both decisions, then SciPy from the best point. No true minimum can be above this."""
    quantities, levels, is_packed = _grids(model, row)
    grid = np.broadcast_to(
        priced(model, row, prices, quantities[:, None], levels[None, :]), (len(quantities), len(levels))
    )
    index, other = np.unravel_index(np.argmin(grid), grid.shape)
    best = grid[index, other]
    if model == "backorder" and not row.get("backorder_cost") and "max_quantity" not in row:
        best = min(best, row["demand"] * (row["shortage_cost"] + prices.get("shortage", 0)))
    if model == "rsq" and row["distribution"] != "gamma":
        return best

    def value(point):
        quantity = quantities[index] if is_packed else np.clip(np.exp(point[0]), quantities[0], quantities[-1])
        return min(float(priced(model, row, prices, quantity, np.clip(point[1], levels[0], levels[-1]))), 1e300)

    start = [np.log(quantities[index]), levels[other]]
    return min(best, optimize.minimize(value, start, method="Nelder-Mead", options={"maxfev": 60, "fatol": 0}).fun)
