"""The orders that reach a partition's sources, as the kernel takes them, and what a source's policy makes of them."""

from typing import NamedTuple

import numpy as np

from invbatch_kernels.layout import WIDTH
from invbatch_kernels.native import Kernel
from invbatch_kernels.sources import layout

from ...engine.arrays import filled, places_among
from ...engine.block import Block
from ...spec.columns import SMALLEST, TOLERANCE
from .family import Families
from .streams import expected_orders
from .waits import Mixture, lead_times_of

_EVALUATE = Kernel("sources:evaluate")
_ADD_LOT_VARIANCES = Kernel("sources:add_lot_variances")
_PACK_SCALE = 1e6  # Packs are compared to this many parts of a unit.
# Where the grid of times would have fewer points than this, each tick is cut into as many parts as fit.
_FINE_POINTS = 32
_MOST_PARTS = 4
_LEAST_FLOW = 0.02  # Of its usual orders. Even after a season or a promotion, a family will order again.
_LEAST_VARIANCE = 0.2  # Of that of the demand itself.
_LUMPINESS = 1.5  # How soon a sale that is large beside the lot rounds to it as often up as down.


def _days_since_last(order_days: int) -> list[int]:
    days = [day for day in range(layout.WEEK) if order_days >> day & 1] or list(range(layout.WEEK))
    gaps = dict(zip(days, np.diff(days, prepend=days[-1] - layout.WEEK).tolist(), strict=True))
    return [gaps.get(day, 0) for day in range(layout.WEEK)]


# For each set of order days: how many days' demand is ordered on each weekday.
BY_WEEKDAY = np.array(list(map(_days_since_last, range(1 << layout.WEEK))), float)


class Below(NamedTuple):
    """For each row of a partition, what its policy means for its source."""

    lot: np.ndarray
    point: np.ndarray  # Without the demand of its mean wait.
    sold: np.ndarray  # The share of its demand that it will order again.
    surplus: np.ndarray  # Of its position, over the most that its policy would hold.


class Orders(NamedTuple):
    """An entry for each source. Times are in its ticks."""

    cases: np.ndarray
    variances: np.ndarray
    tick: np.ndarray
    lot_step: np.ndarray  # Its lots are multiples of this.
    spared: np.ndarray  # The orders that surplus stock below it puts off. Its reorder point is lower by that much.
    lead_times: Mixture  # Its own.

    def of(self, sources: np.ndarray) -> "Orders":
        """Return some sources, in this order and with any repeats."""
        own = (column[sources] for column in (self.cases, self.variances, self.tick, self.lot_step, self.spared))
        return Orders._make([*own, self.lead_times.of(sources)])

    def variance_at(self, ticks: np.ndarray) -> np.ndarray:
        """Return the variance of each source's orders over some ticks."""
        point = np.clip(np.round(ticks / self.cases[:, layout.STEP]), 1, self.cases[:, layout.POINTS] - 1)
        return self.variances[np.arange(len(point)), point.astype(int)] * ticks / (point * self.cases[:, layout.STEP])

    def evaluated(
        self, lead_times: Mixture, lots: np.ndarray, points: np.ndarray, keeps_tails: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the figures of a row of policies for each source, and if asked their tails by weekday."""
        width = self.variances.shape[1]
        figures = np.zeros((*lots.shape, layout.FIGURES))
        tails = np.zeros((*(lots.shape if keeps_tails else ()), layout.WEEK, width))
        _EVALUATE(
            *(self.cases, len(self.cases), self.variances, width),
            *map(np.ascontiguousarray, lead_times),
            lead_times.times.shape[1],
            *map(np.ascontiguousarray, (lots, points + self.spared[:, None])),
            *(lots.shape[1], figures, keeps_tails, tails),
        )
        return figures, tails


def orders_of(families: Families, block: Block, rows: np.ndarray, below: Below) -> Orders:
    """Return the orders that reach a block of sources, which are these `rows` of their partition."""
    streams = families.streams
    own = families.own
    tick = families.tick[rows]
    is_own = streams.row == streams.source
    flow = expected_orders(streams, own, below.point + below.lot / 2) * below.sold[streams.row]
    flow = np.maximum(flow, _LEAST_FLOW * own.rate[streams.row] * streams.horizon)
    horizon = streams.by_source(streams.horizon * is_own)[rows] / tick
    cases = np.zeros((len(rows), layout.CASE))
    cases[:, layout.RATE] = streams.by_source(flow)[rows] / horizon + SMALLEST
    cases[:, layout.OWN_RATE] = streams.by_source(flow * is_own)[rows] / horizon
    cases[:, layout.OWN_VARIANCE] = cases[:, layout.OWN_RATE] * (own.deviation**2 / (own.rate + SMALLEST))[rows]
    cases[:, layout.UNIT], lot_step = _units(families, block, rows)
    _set_weekdays(cases, families, rows)
    cases[:, layout.LOWEST] = -cases[:, layout.RATE] * families.longest_delay[rows] / tick
    longest = (families.longest_wait + families.latest + families.review + families.longest_delay)[rows] / tick
    longest += 1 + layout.WEEK * (cases[:, layout.ORDER_DAYS] > 0)
    parts = np.clip(
        np.floor((_FINE_POINTS - 1) / longest), 1, np.where(cases[:, layout.ORDER_DAYS] > 0, 1, _MOST_PARTS)
    )
    cases[:, layout.STEP] = np.ceil(longest / (layout.MOST_POINTS - 2)) / parts
    cases[:, layout.POINTS] = np.ceil(longest / cases[:, layout.STEP] - TOLERANCE) + 1
    ticks = cases[:, layout.STEP, None] * np.arange(-(-cases[:, layout.POINTS].max() // WIDTH) * WIDTH)
    variances = families.variance[rows, None] * (ticks / horizon[:, None]) ** families.exponent[rows, None]
    means = cases[:, layout.RATE, None] * ticks
    # The kernel's positions are whole units, which rounds the orders to those once more.
    unit = cases[:, layout.UNIT, None]
    # A row's own lot makes a backlog just when its position is highest, so only the lots of the others harm it.
    through = families.path.rate
    share = through[streams.row] / (through[streams.source] + SMALLEST) * ~is_own
    others = 1 - streams.by_source(share**2 * (families.network.source[streams.row] == streams.source))[rows, None]
    level, pace = _lot_curve(variances / (means + SMALLEST), unit, 0.0)
    rounding = others * level * np.tanh(pace * means)
    lumps = _variance_of_lots(families, rows, below, flow / streams.horizon, 1 - share, ticks)
    variances = np.maximum(variances + lumps - rounding, _LEAST_VARIANCE * variances)
    spared = np.round(streams.by_source(np.minimum(below.surplus[streams.row], flow))[rows, None] / unit) * unit
    return Orders(cases, variances, tick, lot_step, spared[:, 0], _own_lead_times(families, block, rows))


def _lot_curve(dispersion: np.ndarray, lot: np.ndarray, unit: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
    """Ordering in lots adds level x tanh(pace x mean) to some demand's variance. Returns that level and pace."""
    level = np.maximum(lot**2 - unit**2, SMALLEST) / 6
    return level, (lot - unit) * lot / (lot + _LUMPINESS * np.maximum(dispersion - unit, 0.0)) / level


def _variance_of_lots(
    families: Families, rows: np.ndarray, below: Below, rates: np.ndarray, weights: np.ndarray, ticks: np.ndarray
) -> np.ndarray:
    streams = families.streams
    place = places_among(rows, streams.rows)[streams.source]
    unit = np.minimum(families.pack, 1.0)
    some = np.flatnonzero((place >= 0) & (streams.row != streams.source) & (below.lot > unit)[streams.row])
    row = streams.row[some]
    rate = np.where(families.network.is_source[row], families.path.rate[row], rates[some])
    review = families.review[row]
    dispersion = families.path.deviation[row] ** 2 / (families.path.rate[row] + SMALLEST)
    level, pace = _lot_curve(dispersion, below.lot[row], unit[row])
    sums = np.zeros(ticks.shape)
    curves = level * weights[some], pace * rate * review, review / families.tick[row]
    _ADD_LOT_VARIANCES(place[some], *curves, len(some), ticks, ticks.shape[1], sums)
    return sums


def _units(families: Families, block: Block, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What all that a source gets and ships is a multiple of, and what its lots are. It buys whole packs for below."""
    network = families.network
    packs = np.maximum(np.round(families.pack * _PACK_SCALE), 1).astype(np.int64)
    shipped = np.where(families.own.rate > 0, int(_PACK_SCALE), 0)
    np.gcd.at(shipped, network.source[network.is_supplied], packs[network.is_supplied])
    shipped = shipped[rows]
    pack = packs[rows]
    lot = np.ceil(block.inputs["min_quantity"] * _PACK_SCALE / shipped - TOLERANCE) * shipped
    is_multiple = (shipped % pack == 0) & (lot <= block.inputs["max_quantity"] * _PACK_SCALE)
    step = np.where(is_multiple, shipped // pack, 1) * filled(block.inputs["pack_size"], len(rows))
    return np.where(is_multiple, shipped, np.gcd(shipped, pack)) / _PACK_SCALE, step


def _set_weekdays(cases: np.ndarray, families: Families, rows: np.ndarray) -> None:
    network = families.network
    order_days = families.order_days[rows]
    review = np.maximum(np.round(families.review / np.maximum(families.tick, SMALLEST))[rows], 1)
    cases[:, layout.REVIEW] = np.where(
        order_days > 0, layout.WEEK / np.count_nonzero(BY_WEEKDAY[order_days], axis=1), review
    )
    if not families.order_days.any():
        return
    weekly = (network.to_sources(families.path.rate * days[families.order_days]) for days in BY_WEEKDAY.T)
    shares = np.column_stack([(orders + families.own.rate + SMALLEST)[rows] for orders in weekly])
    cases[:, layout.BY_WEEKDAY + 1 :] = layout.WEEK * shares.cumsum(axis=1) / shares.sum(axis=1, keepdims=True)
    has_days_below = network.to_sources(families.order_days)[rows] > 0
    # A minimum that puts more than a week between orders leaves their weekday open.
    is_weekly = (order_days > 0) & (review <= layout.WEEK)
    cases[:, layout.ORDER_DAYS] = np.where(
        is_weekly, order_days, (has_days_below & (review == 1)) * (len(BY_WEEKDAY) - 1)
    )
    cases[:, layout.REVIEW] = np.where(is_weekly, cases[:, layout.REVIEW], review)


def _own_lead_times(families: Families, block: Block, rows: np.ndarray) -> Mixture:
    """A delivery is shipped on from the next tick."""
    stretched = lead_times_of(block)
    ticks = stretched.scaled(families.lead_time[rows] / families.tick[rows] / (stretched.mean + SMALLEST))
    is_sure = (families.latest == families.lead_time)[rows, None]
    return ticks._replace(times=np.where(is_sure, np.ceil(ticks.times - 1e-6).clip(0), ticks.times))
