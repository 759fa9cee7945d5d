"""The other ways to get the same answers, each written as its own users would write it."""

from collections.abc import Callable, Sequence

import numba
import numpy as np
import polars as pl
from scipy.optimize import brentq

from invbatch import Limit


def numpy_with_brentq(frame: pl.DataFrame, cap: float) -> float:
    """Checks its inputs, hoists what it can, reuses one buffer, and makes the same two plan columns."""
    demand, order_cost, holding, weight = (
        frame[name].to_numpy() for name in ("demand", "order_cost", "holding_cost", "space")
    )
    if not all(column.min() > 0 and column.max() < np.inf for column in (demand, order_cost, holding, weight)):
        raise ValueError("bad input")
    twice = 2 * demand * order_cost
    quantity = np.empty(len(demand))

    def excess(multiplier: float) -> float:
        np.multiply(weight, 2 * multiplier, out=quantity)
        np.add(quantity, holding, out=quantity)
        np.sqrt(np.divide(twice, quantity, out=quantity), out=quantity)
        return float(weight @ quantity) - cap

    low = 0.0
    high = 1.0
    while excess(high) > 0:
        low = high
        high = 4 * high
    excess(brentq(excess, low, high, rtol=1e-10))
    return float((0.5 * (twice / quantity + holding * quantity)).sum())


@numba.njit(nogil=True, fastmath=True)
def add_up(first: np.ndarray, second: np.ndarray, third: np.ndarray, fourth: np.ndarray) -> float:
    total = 0.0
    for row in range(len(first)):
        total += first[row] + second[row] + third[row] + fourth[row]
    return total


def cvxpy_with_clarabel(frame: pl.DataFrame, limits: Sequence[Limit]) -> float:
    import cvxpy as cp

    demand, order_cost, holding = (frame[name].to_numpy() for name in ("demand", "order_cost", "holding_cost"))
    # In units of each item's economic lot, which keeps the solver well conditioned.
    economic = np.sqrt(2 * demand * order_cost / holding)
    share = cp.Variable(frame.height)
    half_cost = holding * economic / 2
    rules = [(frame[str(limit.weight)].to_numpy() * economic / limit.cap) @ share <= 1 for limit in limits]
    goal = cp.Minimize((half_cost / half_cost.mean()) @ (cp.inv_pos(share) + share))
    return float(cp.Problem(goal, rules).solve(cp.CLARABEL) * half_cost.mean())


def ipopt(frame: pl.DataFrame, limits: Sequence[Limit]) -> float:
    """`qr`, distribution-free, with impatience."""
    import casadi

    row = {name: frame[name].to_numpy() for name in frame.columns}
    sd = row["demand_sd"] * np.sqrt(row["lead_time"])
    economic = np.sqrt(2 * row["demand"] * row["order_cost"] / row["holding_cost"])
    share = casadi.MX.sym("share", frame.height)
    k = casadi.MX.sym("k", frame.height)
    quantity = share * economic
    short = sd * (casadi.sqrt(1 + k * k) - k) / 2
    lost = short - short / (1 + row["impatience"] * short)
    per_cycle = row["order_cost"] + row["shortage_cost"] * (short - lost) + row["lost_sale_cost"] * lost
    cost = casadi.sum1(row["demand"] / quantity * per_cycle + row["holding_cost"] * (quantity / 2 + k * sd + lost))
    used = [casadi.dot(casadi.DM(row[str(limit.weight)] / limit.cap), quantity + k * sd + lost) for limit in limits]
    options = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", "bound_relax_factor": 0}}
    solver = casadi.nlpsol(
        "plan", "ipopt", {"x": casadi.vertcat(share, k), "f": cost, "g": casadi.vertcat(*used)}, options
    )
    return float(solver(x0=np.full(2 * frame.height, 0.5), lbx=np.repeat([1e-6, 0], frame.height), ubg=1)["f"])


def bisection(usage: Callable[[np.ndarray], np.ndarray], caps: np.ndarray) -> tuple[np.ndarray, int]:
    """Bisect on each multiplier in turn until all the caps are met to 1e-9. Also returns the sweeps that took."""
    multipliers = np.zeros(len(caps))
    sweeps = 0

    def excess(limit: int, value: float) -> np.ndarray:
        nonlocal sweeps
        multipliers[limit] = value
        sweeps = sweeps + 1
        return usage(multipliers) / caps - 1

    while True:
        for limit in range(len(caps)):
            low = 0.0
            high = max(2 * multipliers[limit], 1.0)
            while (found := excess(limit, high))[limit] > 0:
                low = high
                high = 2 * high
            while abs(found[limit]) > 3e-10 and high > 1e-12:
                found = excess(limit, (low + high) / 2)
                low, high = (multipliers[limit], high) if found[limit] > 0 else (low, multipliers[limit])
        if ((np.abs(found) < 1e-9) | (multipliers < 1e-11)).all():
            return multipliers, sweeps
