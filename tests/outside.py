"""Whole problems solved by other means: CVXPY, SciPy, HiGHS and enumeration."""

import itertools

import cvxpy as cp
import numpy as np
from scipy import optimize, sparse

from . import twins


def caps_of(rows, limits):
    """For each cap: the limit, each row's weight under it, and the cap itself."""
    for limit in limits:
        weights = np.array([row[limit.weight] if limit.weight else 1.0 for row in rows])
        amounts = limit.floor if limit.measure == "fill_rate" else limit.cap
        for group, amount in amounts.items() if limit.by else [(None, amounts)]:
            counted = weights * [group is None or row[limit.by] == group for row in rows]
            demand = counted @ [row["demand"] for row in rows]
            yield limit, counted, (1 - amount) * demand if limit.measure == "fill_rate" else amount


def usage(limit, outcome):
    return outcome["shortage" if limit.measure == "fill_rate" else limit.measure] ** (limit.exponent or 1)


def lot_sizes_by_cvxpy(rows, limits):
    """The least cost of `eoq` and `periodic` rows, which is convex in log Q; infinite if there is no plan."""
    cost = 0
    measures = []
    bounds = []
    for row in rows:
        demand = row["demand"]
        log_lot = cp.Variable()
        rise = row.get("order_cost_exponent", 0) - 1
        safety = demand * row.get("safety_time", 0)
        build = 1 - demand / row.get("production_rate", np.inf)
        lot = cp.exp(log_lot)
        cost += row["order_cost"] * cp.exp(rise * (log_lot - np.log(demand))) + row["holding_cost"] * (
            build * lot / 2 + safety
        )
        measures.append(
            twins.outcome(
                0,
                0,
                lot,
                build * lot + safety,
                build * lot / 2 + safety,
                build * lot / 2,
                safety,
                cp.exp(np.log(demand) - log_lot),
                0,
            )
        )
        bounds += [log_lot >= np.log(row["min_quantity"])] if "min_quantity" in row else []
        bounds += [log_lot <= np.log(row["max_quantity"])] if "max_quantity" in row else []
    for limit, weights, cap in caps_of(rows, limits):
        terms = [
            weight * usage(limit, outcome) / cap for weight, outcome in zip(weights, measures, strict=True) if weight
        ]
        bounds.append(cp.Constant(0) + sum(terms) <= 1)
    return cp.Problem(cp.Minimize(cost / len(rows)), bounds).solve(cp.CLARABEL) * len(rows)


def by_scipy(rows, limits, known, starts):
    """The best of several local searches over both decisions of every row, the first from a `known` plan."""
    random = np.random.default_rng(0)
    caps = list(caps_of(rows, limits))
    economic = np.log([np.sqrt(2 * row["demand"] * row["order_cost"] / row["holding_cost"]) for row in rows])

    def outcomes(point):
        pairs = zip(rows, np.exp(point[: len(rows)]), point[len(rows) :], strict=True)
        return [twins.POLICIES[row["model"]](row, quantity, protection) for row, quantity, protection in pairs]

    def room(point):
        found = outcomes(point)
        floors = [
            1 - row["min_fill_rate"] - outcome["shortage"] / row["demand"]
            for row, outcome in zip(rows, found, strict=True)
            if "min_fill_rate" in row
        ]
        return np.array(
            [1 - weights @ [usage(limit, outcome) for outcome in found] / cap for limit, weights, cap in caps] + floors
        )

    bounds = [(at - 12, at + 25) for at in economic]
    bounds += [(twins.least_safety_factor(row), 300) if row["model"] == "qr" else (0, 1) for row in rows]
    scale = sum(row["holding_cost"] for row in rows) * np.exp(economic).mean()
    best = np.inf
    start = np.array([np.log(quantity) for quantity, _ in known] + [protection for _, protection in known])
    for _ in range(starts):
        # SLSQP can stall just outside a cap, depending on the processor's rounding. It then goes on, aiming further in.
        for margin in (1e-9, 1e-8, 1e-7, 1e-6):
            found = optimize.minimize(
                lambda point: sum(outcome["cost"] for outcome in outcomes(point)) / scale,
                start,
                method="SLSQP",
                bounds=bounds,
                constraints={"type": "ineq", "fun": lambda point, margin=margin: room(point) - margin},
                options={"ftol": 1e-12, "maxiter": 80},
            )
            start = found.x
            if room(start).min() >= 0:
                best = min(best, found.fun * scale)
                break
        protections = [min(low + random.random(), high) for low, high in bounds[len(rows) :]]
        start = np.concatenate([economic + random.normal(size=len(rows)), protections])
    return best


def by_enumeration(rows, limits, menus):
    """`menus` has each row's quantities and protections, as two arrays."""
    outcomes = [twins.POLICIES[row["model"]](row, *menu) for row, menu in zip(rows, menus, strict=True)]

    def combined(columns):
        sized = (np.broadcast_to(column, len(menu[0])) for column, menu in zip(columns, menus, strict=True))
        return list(itertools.accumulate(sized, np.add.outer))[-1]

    cost = combined(outcome["cost"] for outcome in outcomes)
    for limit, weights, cap in caps_of(rows, limits):
        used = combined(weight * usage(limit, outcome) for weight, outcome in zip(weights, outcomes, strict=True))
        cost = np.where(used <= cap * (1 + 1e-12), cost, np.inf)
    return cost.min()


def by_highs(rows, limits, menus, gap=1e-7, seconds=60):
    """A binary for each entry of each row's menu. Returns the cost of the best plan, and a bound."""
    outcomes = [twins.POLICIES[row["model"]](row, *menu) for row, menu in zip(rows, menus, strict=True)]
    owner = np.repeat(np.arange(len(rows)), [len(menu[0]) for menu in menus])

    def joined(columns):
        return np.concatenate(
            [np.broadcast_to(column, len(menu[0])) for column, menu in zip(columns, menus, strict=True)]
        )

    used = {limit.name: joined(usage(limit, outcome) for outcome in outcomes) for limit in limits}
    shares = [
        sparse.csr_array([weights[owner] * used[limit.name] / cap]) for limit, weights, cap in caps_of(rows, limits)
    ]
    one_each = sparse.csr_array((np.ones(len(owner)), (owner, np.arange(len(owner)))))
    found = optimize.milp(
        joined(outcome["cost"] for outcome in outcomes),
        # Scaled up, so that the solver's feasibility tolerance is a small share of a cap.
        constraints=[
            optimize.LinearConstraint(1e3 * sparse.vstack(shares), ub=1e3),
            optimize.LinearConstraint(one_each, 1, 1),
        ],
        integrality=1,
        bounds=(0, 1),
        options={"mip_rel_gap": gap, "time_limit": seconds},
    )
    return (found.fun, found.mip_dual_bound) if found.x is not None else (np.inf, np.inf)


def pack_menus(rows, widest=3):
    """Every number of packs up to `widest` times the economic lot, and a few more."""
    lots = (np.sqrt(2 * row["demand"] * row["order_cost"] / row["holding_cost"]) for row in rows)
    counts = [np.arange(1, widest * lot / row["pack_size"] + 4) for row, lot in zip(rows, lots, strict=True)]
    return [(row["pack_size"] * packs, 0 * packs) for row, packs in zip(rows, counts, strict=True)]
