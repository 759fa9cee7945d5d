"""Lumpy demand, reviewed at every run and ordered in whole lots."""

import math

import numpy as np

from invbatch_kernels.layout import COUNTS, GAMMA, LARGE_SHAPE, MOST_COUNTED, MOST_LEAD_TIMES

from ..engine.arrays import Column, anywhere, filled, or_else, ranks_within, select
from ..engine.block import Block
from ..engine.call import KernelTraits, Protection
from ..inputs.items.chances import mean_and_deviation, read_chances
from ..inputs.items.lots import LotRules
from ..inputs.values import Values
from ..spec.columns import TOLERANCE
from ..spec.units import conversion
from . import fresh, shared
from .declaration import KernelInputs, Model

_COUNTING = KernelTraits("rsq_counts", Protection.WHOLE_UNITS, is_expensive=True)
_SMOOTH = KernelTraits("rsq_gamma", Protection.UNITS, is_expensive=True)
_SOURCE = KernelTraits("source", Protection.UNITS)
_DISTRIBUTIONS = ("auto", "poisson", "negbin", "gamma")
_COSTS = ("shortage_cost", "backorder_cost")
_RULE_POINTS = 7  # Exact for the first 13 moments of the lead time.
# `auto` turns to gamma when demand over lead time plus review has this mean or this deviation.
FAST_MEAN = 40.0
FAST_DEVIATION = 30.0
_FEW_PACKS = 30  # A lot of fewer is found in the first two tries.
_LARGEST_AUTO_COUNT = 2000.0  # Beyond this, counting unit by unit is slow and gains nothing.


def _prepare(values: Values, lots: LotRules) -> list[KernelInputs]:
    demand, demand_sd = shared.uncertain_demand(values)
    is_lost = values.job.shortages == "lost"
    if is_lost and values.has("backorder_cost"):
        values.notice("backorder_cost has no effect, since shortages are lost.")
    shared.require_reason_to_stock(values, _COSTS[: 1 if is_lost else 2], ("min_fill_rate",))
    choice = shared.distribution(values, _DISTRIBUTIONS)
    if choice in ("negbin", "gamma"):
        values.required("demand_sd", np.isnan(demand_sd), f"distribution {choice} needs")
    lead_time, lead_times = _lead_times(values)
    bounds = shared.lot_bounds(values, lots)
    columns = bounds | {
        "demand": demand,
        "order_cost": values.required("order_cost"),
        "holding_cost": shared.holding_cost(values),
        "backorder_cost": values.optional("backorder_cost", 0.0),
        "shortage_cost": values.optional("shortage_cost", 0.0),
        "dispersion": 1.0 if choice == "poisson" else or_else(demand_sd**2 / demand, 1.0),
        "review_period": values.optional("review_period", conversion(1, "day", values.job.period)),
        "lead_time": lead_time,
        "short_share": shared.short_share(values),
        "max_protection": math.inf,
    }
    # The kernels index tables by these numbers, so a row without demand gets stand-ins, which only they may read.
    # A limit on tonight's order can be weighted by the two that are kept.
    is_kept = {"demand": np.True_, "holding_cost": values.sells | (columns["holding_cost"] > 0)}
    columns = {name: select(is_kept.get(name, values.sells), column, 1.0) for name, column in columns.items()}
    is_source = ~np.isnan(values.own_demand)
    is_gamma = _is_gamma(values, choice, columns, lead_times)
    columns |= fresh.inputs(values, columns)
    columns |= {"is_lost": float(is_lost)} | ({"backorder_cost": 0.0} if is_lost else {})
    counted = columns | {"dispersion": np.maximum(columns["dispersion"], 1.0), "min_protection": -1.0}
    smooth = columns | {
        "dispersion": np.maximum(columns["dispersion"], 1.0 if choice == "auto" else 1e-9),
        "min_protection": -float(is_lost),
    }
    notes = {"has_point_bounds": (values.present("min_reorder_point") | values.present("max_reorder_point")) * 1.0}
    source = _of_sources(values, columns)
    if any(map(values.has, shared.POINT_BOUNDS)):
        low, high = (
            select(values.sells, bound, free)
            for bound, free in zip(shared.point_bounds(values), (-math.inf, math.inf), strict=True)
        )
        whole_low = np.ceil(low - TOLERANCE)
        whole_high = np.floor(high + TOLERANCE)
        values.reject(high < 0, "max_reorder_point", "must not be negative")
        values.reject(
            ~is_gamma & (whole_low > whole_high), "max_reorder_point", "leaves no whole number above min_reorder_point"
        )
        shared.require_room_for_floor(values, columns["max_quantity"])
        counted |= {"min_protection": np.maximum(whole_low, -1.0), "max_protection": whole_high}
        smooth |= {"min_protection": np.maximum(low, smooth["min_protection"]), "max_protection": high}
        source |= {"min_protection": low, "max_protection": high}
    has_mixture = len(lead_times) > 2 or anywhere(values.longest_wait > 0)
    return [
        KernelInputs(
            _COUNTING,
            counted,
            notes,
            where=~is_gamma,
            lead_times=lead_times,
            is_proven=(columns["shelf_life"] == math.inf) & (not is_lost),
        ),
        KernelInputs(
            _SMOOTH,
            smooth,
            notes,
            where=is_gamma & ~is_source,
            lead_times=lead_times,
            likeness=_likeness(smooth, has_mixture, values.count),
            is_proven=False,
        ),
        KernelInputs(_SOURCE, source, notes, where=is_source, lead_times=lead_times, is_proven=False),
    ]


def _of_sources(values: Values, columns: dict[str, Column]) -> dict[str, Column]:
    """Only a source's own customers count in its floors. Their sales are taken to wait, as its other orders do."""
    own = or_else(values.own_demand, 0.0)
    most_short = select(own > 0, own * columns["short_share"], math.inf)
    return columns | {"own_demand": own, "most_short": most_short, "is_lost": 0.0, "min_protection": -math.inf}


def _cost_of_short(block: Block, wait: Column) -> Column:
    own = block.inputs["shortage_cost"] + block.inputs["backorder_cost"] * wait
    if not block.is_of_sources:
        return own
    return np.maximum(own * (block.inputs["own_demand"] > 0), block.inputs.get("waiting_cost", 0.0) * wait)


def _likeness(columns: dict[str, Column], has_mixture: bool, count: int) -> np.ndarray:
    """Rows take like branches if their gamma's shape is alike, and if stock costs them about as much per unit sold."""
    demand = columns["demand"]
    order_cost = columns["order_cost"]
    holding = columns["holding_cost"]
    shape = demand * columns["lead_time"] / columns["dispersion"]
    is_large = (shape >= LARGE_SHAPE) * 1 + (
        shape + demand * columns["review_period"] / columns["dispersion"] >= LARGE_SHAPE
    )
    has_few_packs = 2 * demand * order_cost < holding * (_FEW_PACKS * columns["pack_size"]) ** 2
    relative_cost = np.clip(np.nan_to_num(2 * np.log2((order_cost + holding) * holding / demand)), -127, 127)
    branch = np.clip(np.nan_to_num(3 * np.log2(shape)), 0, 60) // 1 if has_mixture else is_large
    return filled((2 * branch + has_few_packs) * 256 + relative_cost, count).astype(np.int16)


def _is_gamma(values: Values, choice: str, columns: dict[str, Column], lead_times: tuple[Column, ...]) -> np.ndarray:
    demand = columns["demand"]
    dispersion = columns["dispersion"]
    review = columns["review_period"]
    pack = columns["pack_size"]
    longest = np.maximum.reduce(np.broadcast_arrays(*lead_times[::2])) + values.longest_wait
    mean = demand * (columns["lead_time"] + review)
    most = demand * (longest + review)
    lot = np.maximum(np.sqrt(2 * demand * columns["order_cost"] / columns["holding_cost"]), columns["min_quantity"])
    most = np.fmax(most, values.given("min_reorder_point"))
    is_poisson = dispersion <= 1 + 1e-9
    is_whole = pack == np.round(pack)
    is_gamma = np.broadcast_to(choice == "gamma", values.count)
    if choice == "auto":
        is_fast = ~is_poisson & ((mean >= FAST_MEAN) | (mean * dispersion >= FAST_DEVIATION**2))
        too_long = np.maximum(np.maximum(most, lot), dispersion) > _LARGEST_AUTO_COUNT
        is_gamma = is_gamma | ((is_fast | too_long | ~is_whole) & (review > 0))
    is_source = ~np.isnan(values.own_demand)  # It has a kernel of its own, and nothing of it is counted.
    is_gamma = is_gamma | is_source
    values.reject(
        (review == 0) & ~is_source & (is_gamma | ~is_poisson), "review_period", "can be 0 only for poisson demand"
    )
    values.reject(~is_gamma & ~is_whole, "pack_size", "must be whole for poisson and negbin demand")
    reach = np.maximum(most + 10 * np.sqrt(most * dispersion) + 10 * dispersion, 2 * lot)
    too_far = f"is too large to count unit by unit (the limit is {MOST_COUNTED:,}); use distribution gamma or auto"
    values.reject(~is_gamma & (reach > MOST_COUNTED), "demand", too_far)
    return is_gamma


def _lead_times(values: Values) -> tuple[Column, tuple[Column, ...]]:
    """The mean lead time, and the times and probabilities that stand for its distribution."""
    mean, deviation = mean_and_deviation(values, "lead_time")
    values.required("lead_time", np.isnan(mean))
    mean = or_else(mean, 0.0)
    deviation = or_else(deviation, 0.0)
    values.reject((mean == 0) & (deviation > 0), "lead_time_sd", "must be 0 when lead_time is")
    if not anywhere(deviation > 0):
        return mean, (mean, 1.0)
    times, chances = _gamma_rule(np.broadcast_to(mean, values.count), np.broadcast_to(deviation, values.count))
    if values.has("lead_time_table"):
        times, chances = _with_tables(values, times, chances)
    used = np.flatnonzero(chances.any(axis=0))
    return mean, tuple(np.ascontiguousarray(table[:, point]) for point in used for table in (times, chances))


def _gamma_rule(mean: np.ndarray, deviation: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Gaussian quadrature for a gamma-distributed lead time: positive times, with its moments."""
    squares, codes = np.unique(np.minimum(or_else((deviation / mean) ** 2, 0.0), 1e6), return_inverse=True)
    order = np.arange(_RULE_POINTS)
    square = squares[:, None]
    jacobi = np.zeros((len(squares), _RULE_POINTS, _RULE_POINTS))
    jacobi[:, order, order] = 1 + 2 * order * square
    jacobi[:, order[1:], order[:-1]] = np.sqrt(order[1:] * square * (1 + order[:-1] * square))
    points, vectors = np.linalg.eigh(jacobi)
    return np.maximum(points[codes], 0) * mean[:, None], vectors[codes, 0, :] ** 2


def _with_tables(values: Values, times: np.ndarray, chances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    table = read_chances(values, "lead_time_table")
    place = ranks_within(table.row)
    too_many = np.bincount(table.row, minlength=values.count) > MOST_LEAD_TIMES
    values.reject(too_many, "lead_time_table", f"has more than {MOST_LEAD_TIMES} entries")
    extra = max(min(int(place.max(initial=0)) + 1, MOST_LEAD_TIMES) - _RULE_POINTS, 0)
    times, chances = (np.pad(points, [(0, 0), (0, extra)]) for points in (times, chances))
    fits = place < MOST_LEAD_TIMES
    times[table.row] = 0.0
    chances[table.row] = 0.0
    entries = table.row[fits], place[fits]
    times[entries] = table.value[fits]
    chances[entries] = table.probability[fits]
    return times, chances


def _dispersion(block: Block) -> Column:
    """With the lead time's own variance."""
    inputs = block.inputs
    times = block.lead_times[::2]
    chances = block.lead_times[1::2]
    variance = sum(chance * (time - inputs["lead_time"]) ** 2 for time, chance in zip(times, chances, strict=True))
    return inputs["dispersion"] + or_else(
        np.divide(inputs["demand"] * variance, inputs["lead_time"] + inputs["review_period"]), 0.0
    )


MODEL = Model(
    name="rsq",
    columns=(
        *_COSTS,
        "min_fill_rate",
        "review_period",
        "demand_sd",
        "lead_time_sd",
        "demand_table",
        "lead_time_table",
        "error_shape",
        "demand_correlation",
        *shared.POINT_BOUNDS,
    ),
    prepare=_prepare,
    kernels=(_COUNTING, _SMOOTH),
    simulated=fresh.simulated,
    is_fresh=fresh.is_fresh,
    weighs_waste=True,
    dispersion=_dispersion,
    family=lambda block: COUNTS if block.kernel == _COUNTING else GAMMA,
    cost_of_short=_cost_of_short,
    own_floors=lambda block: (block.inputs["short_share"] < math.inf) & (not block.is_of_sources),
    source_kernel=_SOURCE,
    distributions=_DISTRIBUTIONS,
    may_lose_sales=True,
    default_pack=1.0,
    specialises=False,
    part_rows=1 << 9,
    most_part_rows=1 << 15,
)
