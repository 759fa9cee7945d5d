"""Slow, obvious versions of every model, written from the formulas with SciPy and brute force.

Each `*_policy` takes a row as a dict, and its two decisions, and returns the cost, the reorder point and the measures.
Any of those values may be an array.
"""

import numpy as np
from scipy import stats

MEASURES = ("order_quantity", "peak_stock", "average_stock", "cycle_stock", "safety_stock", "orders", "shortage")


def outcome(cost, reorder_point, *measures):
    return {"cost": cost, "reorder_point": reorder_point, **dict(zip(MEASURES, measures, strict=True))}


def backorder_policy(row, quantity, share=1.0):
    demand = row["demand"]
    build = 1 - row["demand"] / row.get("production_rate", np.inf)
    average = build * quantity * share**2 / 2
    short = demand * (1 - share)
    cost = row["order_cost"] * demand / quantity + row["holding_cost"] * average + row.get("shortage_cost", 0) * short
    cost = cost + row.get("backorder_cost", 0) * build * quantity * (1 - share) ** 2 / 2
    reorder_point = demand * row.get("lead_time", 0) - build * quantity * (1 - share)
    peak = build * quantity * share
    return outcome(cost, reorder_point, quantity, peak, average, average, 0, demand / quantity, short)


def periodic_policy(row, quantity, _=None):
    demand = row["demand"]
    cycle = quantity / row["demand"]
    safety = demand * row.get("safety_time", 0)
    cost = row["order_cost"] * cycle ** (row.get("order_cost_exponent", 0) - 1)
    cost = cost + row["holding_cost"] * (quantity / 2 + safety)
    up_to = quantity + safety + demand * row.get("lead_time", 0)  # It stands where the others have a reorder point.
    return outcome(cost, up_to, quantity, quantity + safety, quantity / 2 + safety, quantity / 2, safety, 1 / cycle, 0)


def qr_policy(row, quantity, k):
    demand = row["demand"]
    if "lead_demand_sd" in row:
        mean = row["lead_demand_mean"]
        sd = row["lead_demand_sd"]
    else:
        mean = demand * row["lead_time"]
        sd = np.sqrt(row["demand_sd"] ** 2 * row["lead_time"] + demand**2 * row["lead_time_sd"] ** 2)
    if row["distribution"] == "normal":
        short = sd * (stats.norm.pdf(k) - k * stats.norm.sf(k))
    else:
        short = sd * (np.sqrt(1 + k * k) - k) / 2
    waits = row.get("backorder_fraction", 1) / (1 + row.get("impatience", 0) * short)
    lost = (1 - waits) * short
    price = row.get("shortage_cost", 0)
    safety = k * sd + lost
    orders = demand / quantity
    cost = orders * (row["order_cost"] + price * waits * short + row.get("lost_sale_cost", price) * lost)
    cost = cost + row["holding_cost"] * (quantity / 2 + safety)
    peak = quantity + safety
    average = quantity / 2 + safety
    reorder_point = mean + k * sd
    return outcome(cost, reorder_point, quantity, peak, average, quantity / 2, safety, orders, orders * short)


def least_safety_factor(row):
    floor = row.get("min_safety_factor", 0)
    service = row.get("min_service_level", 0)
    needed = stats.norm.ppf(service) if row["distribution"] == "normal" else np.sqrt(service / (1 - service))
    return np.where(service > 0, np.maximum(floor, needed), floor)


def losses(row, time, y):
    """E max(X - y, 0) for the demand X over a time, and the sum or integral of that over all positions above y."""
    if np.ndim(row["demand"]) == 0 and np.ndim(y) > 1:  # A grid of policies repeats its positions.
        distinct, places = np.unique(y, return_inverse=True)
        return [loss[places] for loss in losses(row, time, distinct)]
    mean = np.maximum(row["demand"] * time, 1e-200)
    ratio = row.get("demand_sd", np.sqrt(row["demand"])) ** 2 / row["demand"]
    if row["distribution"] == "gamma":
        tails = [stats.gamma.sf(y, mean / ratio + order, scale=ratio) for order in range(3)]
        second = mean * (mean + ratio) * tails[2] - 2 * y * mean * tails[1] + y * y * tails[0]
    else:
        if row["distribution"] == "poisson":
            ratio = 1
            tails = [stats.poisson.sf(y - order, mean) for order in range(3)]
        else:
            tails = [stats.nbinom.sf(y - order, mean / (ratio - 1) + order, 1 / ratio) for order in range(3)]
        second = mean * (mean + ratio - 1) * tails[2] - 2 * y * mean * tails[1] + y * (y + 1) * tails[0]
    return mean * tails[1] - y * tails[0], second / 2


def rsq_policy(row, quantity, reorder_point):
    demand = row["demand"]
    review = row["review_period"]
    top = reorder_point + quantity
    lead_times = row.get("lead_times") or [(row["lead_time"], 1.0)]
    lead_time = sum(time * chance for time, chance in lead_times)

    def owed_after(time):
        return (losses(row, time, reorder_point)[1] - losses(row, time, top)[1]) / quantity

    opening = sum(chance * owed_after(time) for time, chance in lead_times)
    closing = sum(chance * owed_after(time + review) for time, chance in lead_times)
    position = reorder_point + (quantity if row["distribution"] == "gamma" else quantity + 1) / 2
    owed = (opening + closing) / 2
    short = (closing - opening) / review
    held = position - demand * (lead_time + review / 2) + owed
    orders = (demand * review - losses(row, review, quantity)[0]) / (quantity * review)
    cost = row["order_cost"] * orders + row["holding_cost"] * held
    cost = cost + row.get("shortage_cost", 0) * short + row.get("backorder_cost", 0) * owed
    peak = top - demand * lead_time + sum(chance * losses(row, time, top)[0] for time, chance in lead_times)
    safety = np.maximum(reorder_point - demand * lead_time, 0)
    if row.get("shortages") == "lost":
        at_top = sum(chance * losses(row, time, top)[0] for time, chance in lead_times)
        at_bottom = sum(chance * losses(row, time, reorder_point)[0] for time, chance in lead_times)
        waiting = lead_time, position, closing, short / demand, at_bottom, at_top, orders
        held, short, peak, orders = _when_lost(row, quantity, reorder_point, *waiting)
        cost = row["order_cost"] * orders + row["holding_cost"] * held + row.get("shortage_cost", 0) * short
    return outcome(cost, reorder_point, quantity, peak, held, quantity / 2, safety, orders, short)


def _when_lost(row, quantity, point, lead_time, position, owed, share, at_bottom, at_top, orders):
    demand = row["demand"]
    review = row["review_period"]
    ratio = row.get("demand_sd", row["demand"] ** 0.5) ** 2 / row["demand"]
    covered = demand * (lead_time + review)
    lump = demand * review + ratio - 1
    is_stocked = point >= 0
    many = owed + share * (position - covered) + 1e-7 * np.maximum(covered - position, 0)
    many = np.clip(many / (position + owed - share * covered + 1e-7 * covered), 0, 1)
    many = many * (1 + 0.22 * np.maximum(1 - many / (share + 1e-300), 0) / (1 + 4 * ratio / (demand * review)))
    alone = 1 - 1 / (1 + share + at_top / quantity)
    gap = (quantity - 1.0) ** 2
    weight = gap / (gap + 0.3 * (np.abs(point) + 1) ** 2) * gap / (gap + 1.5 * lump**2)
    lost = weight * alone + (1 - weight) * many
    held = (
        position
        - demand * (1 - lost) * (lead_time + review / 2)
        + weight * alone * (quantity - position + np.hypot(quantity - position, 0.02**0.5 * quantity)) / 2
    )
    held = np.maximum(held, demand * (1 - lost) * review / 2)
    peak = np.maximum(point + quantity - demand * lead_time * (1 - (1 - weight) * many) + weight * at_bottom, held)
    orders = orders - demand * lost * quantity / (quantity**2 + 1.2 * lump**2)
    return held * is_stocked, demand * np.where(is_stocked, lost, 1), peak * is_stocked, orders * is_stocked


def simulated_when_lost(row, quantity, point, paths=100, reviews=1500):
    """The fill rate and mean stock of each row's policy, with a fixed lead time."""
    random = np.random.default_rng(0)
    count = len(quantity)
    mean = row["demand"] * row["review_period"]
    ratio = np.maximum(row["demand_sd"] ** 2 / row["demand"], 1e-9)
    delay, early = np.divmod(row["lead_time"] / row["review_period"] + 1e-9, 1)

    def asked(share):
        if row["distribution"] == "gamma":
            return random.gamma(share * mean / ratio, ratio, (paths, count))
        excess = np.maximum(ratio - 1, 1e-6) if row["distribution"] == "negbin" else 1e-6
        return random.poisson(random.gamma(share * mean / excess, excess, (paths, count)))

    shelf = np.floor(point + quantity * random.uniform(0, 1, (paths, count)))
    coming = np.zeros((int(delay.max()) + 1, paths, count))
    figures = []
    for _ in range(reviews):
        lots = np.maximum(np.floor((point - shelf - coming.sum(axis=0)) / quantity + 1e-9) + 1, 0)
        coming[delay.astype(int), :, np.arange(count)] = (lots * quantity).T
        for share, arriving in ((early, 0), (1 - early, coming[0])):
            demand = asked(share)
            sold = np.minimum(demand, shelf + arriving)
            shelf = shelf + arriving - sold
            figures.append([column.mean(axis=0) for column in (demand, sold, 2 * share * (shelf + sold / 2))])
        coming = np.concatenate([coming[1:], 0 * coming[:1]])
    demand, sold, held = np.mean(figures[600:], axis=0)
    return sold / demand, held


POLICIES = {
    "eoq": lambda row, quantity, _=None: backorder_policy(row, quantity),
    "backorder": backorder_policy,
    "periodic": periodic_policy,
    "qr": qr_policy,
    "rsq": rsq_policy,
}


def priced(model, row, prices, quantity, protection):
    """Infinite where the policy breaks the row's fill-rate floor."""
    found = POLICIES[model](row, quantity, protection)
    value = found["cost"] + sum(price * found[measure] for measure, price in prices.items())
    if row.get("min_fill_rate"):
        return np.where(found["shortage"] <= (1 - row["min_fill_rate"]) * row["demand"] * (1 + 1e-9), value, np.inf)
    return value


def _protections(model, row):
    low = row.get("min_protection", -np.inf)
    high = row.get("max_protection", np.inf)
    if model == "rsq":
        mean = row["demand"] * (1.5 * row["lead_time"] + row["review_period"])
        ratio = max(row.get("demand_sd", 0) ** 2 / row["demand"], 1)
        top = mean + 8 * np.sqrt((mean + 1) * ratio) + 4 * ratio + 16
        grid = np.linspace(0, top, 150) if row["distribution"] == "gamma" else np.arange(-1.0, top)
    elif model == "qr":
        grid = least_safety_factor(row) + np.sinh(np.linspace(0, 9, 300))
    else:
        grid = np.linspace(0, 1, 201) if model == "backorder" else np.zeros(1)
    return np.unique(np.clip(grid, low, high))


def _orderable(model, row, quantities):
    low = row.get("min_quantity", 0)
    high = row.get("max_quantity", np.inf)
    if pack := row.get("pack_size", model == "rsq"):
        quantities = np.concatenate([np.floor(quantities / pack), np.ceil(quantities / pack)]) * pack
        low = max(np.ceil(low / pack - 1e-9), 1) * pack
        high = np.floor(high / pack + 1e-9) * pack
    return np.unique(np.clip(quantities, max(low, 1e-12), high))


def _least_by_quantity(model, row, prices, quantities):
    """For each quantity, a grid of protections, and for a continuous one, finer grids around its best."""
    protections = _protections(model, row)
    rows = np.arange(len(quantities))
    is_continuous = len(protections) > 1 and row.get("distribution") not in ("poisson", "negbin")
    grid = np.broadcast_to(protections, (len(quantities), len(protections)))
    for _ in range(12 if is_continuous else 1):
        values = np.broadcast_to(priced(model, row, prices, quantities[:, None], grid), grid.shape)
        best = values.argmin(axis=1)
        grid = np.linspace(*(grid[rows, np.clip(best + side, 0, grid.shape[1] - 1)] for side in (-1, 1)), 9, axis=1)
    return values.min(axis=1)


def least_priced_cost(model, row, prices):
    """A wide grid of quantities, then finer ones around its best."""
    economic = np.sqrt(2 * row["demand"] * max(row["order_cost"], 0.1) / row["holding_cost"])
    quantities = _orderable(model, row, economic * np.geomspace(1e-4, 1e4, 300))
    if model == "rsq":
        longest = 3 * _protections(model, row)[-1] + 6 * economic + 3 * row["demand"] * row["lead_time"] + 30
        quantities = _orderable(model, row, np.geomspace(1, longest / (1 - row.get("min_fill_rate", 0)), 50))
        if row["distribution"] != "gamma":  # Whole reorder points make the cost bumpy in the lot.
            quantities = np.union1d(
                quantities, _orderable(model, row, row.get("min_quantity", 0) + np.arange(1.0, 120))
            )
    least = np.inf
    for _ in range(6):
        values = _least_by_quantity(model, row, prices, quantities)
        least = min(least, values.min())
        best = values.argmin()
        low = quantities[max(best - 1, 0)]
        high = quantities[min(best + 1, len(quantities) - 1)]
        finer = _orderable(model, row, np.linspace(low, high, 21))
        if np.isin(finer, quantities).all():
            break
        quantities = finer
    if row.get("shortages") == "lost":
        least = min(least, priced(model, row, prices, _orderable(model, row, np.ones(1))[0], -1))
    may_lapse = model == "backorder" and not row["backorder_cost"] and not row.get("min_protection")
    if may_lapse and "max_quantity" not in row:
        return min(least, row["demand"] * (row["shortage_cost"] + prices.get("shortage", 0)))
    return least
