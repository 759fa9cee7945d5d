"""Tonight's order under its limits: gather the rows concerned, shape their orders, and hand those back."""

import itertools
from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from invbatch_kernels.layout import TIER_SLOTS

from ..inputs.items.breaks import price_paid
from ..inputs.reading import Reading
from ..planning.oddities import YEARS_OF_SUPPLY
from ..planning.order_caps import OrderCaps
from ..planning.policies import PlannedPart
from ..planning.problem import PlanningProblem
from ..spec.limit import is_service
from ..spec.summary import LimitSummary
from ..spec.units import conversion
from ..spec.wording import counted, listed
from ..system.partitions import Partitions
from .minimums import Shaped, keep_minimums
from .needs import Needs, joined, needs_of
from .rationing import ration, room_left, with_round_figures
from .steps import Steps

_HALF_A_UNIT = 0.5
_NOTICEABLE = 0.1  # Of the shortage that was planned for the rows that are cut.


class Changes(NamedTuple):
    """The rows of a partition whose order its limits changed, and the limit that did."""

    row: np.ndarray
    order: np.ndarray
    is_held: np.ndarray
    cause: np.ndarray


NO_CHANGES = Changes(*np.zeros((4, 0)))


class Shaping(NamedTuple):
    changes: list[Changes]  # Per partition.
    limits: list[LimitSummary]
    notices: list[str]


def shape_orders(problem: PlanningProblem, parts: Partitions) -> Shaping:
    """Given partitions that have `order_wanted`, return how the limits on tonight's order change it."""
    items = problem.items
    placed = None if problem.today.open_lines is None else _placed(problem.order_caps, parts)
    caps = problem.order_caps if placed is None else problem.order_caps.less(placed)
    items.options.progress("Shaping tonight's order")

    def gather(is_short: np.ndarray | None) -> list[Needs]:
        found = parts.map(_needs, is_short, each=caps.by_part)
        return [
            needs._replace(row=needs.row + start)
            for part, start in zip(found, items.starts, strict=False)
            for needs in part
        ]

    found = gather(None)
    is_short = _may_fall_short(joined(found), caps)
    steps = Steps(joined([*found, *(gather(is_short) if is_short.any() else ())]), caps)
    needs = steps.needs
    shaped = keep_minimums(
        steps, ration(steps, np.zeros(steps.count), needs.wanted, items.thread_pool), items.thread_pool
    )
    shaped = shaped._replace(orders=with_round_figures(steps, shaped.orders))
    used = steps.used(shaped.orders)
    changed = np.flatnonzero(shaped.orders != needs.wanted)
    changed = changed[np.argsort(needs.row[changed])]
    causes = _causes(steps, shaped)
    changes = []
    for start, rows in zip(
        items.starts, np.split(changed, np.searchsorted(needs.row[changed], items.starts[1:-1])), strict=False
    ):
        changes.append(Changes(needs.row[rows] - start, shaped.orders[rows], shaped.is_held[rows], causes[rows]))
    return Shaping(
        changes,
        problem.order_caps.summaries(used, shaped.multipliers, placed),
        [
            *_minimum_notices(steps, shaped, items.reading.job.period),
            *_floor_notices(steps, shaped, causes, items.reading),
        ],
    )


def _placed(caps: OrderCaps, parts: Partitions) -> np.ndarray:
    """What the lines that were ordered today use of each group's limit."""
    placed = np.zeros(len(caps.limit))
    for groups, amounts in itertools.chain.from_iterable(parts.map(_placed_in, caps.by_price, each=caps.by_part)):
        np.add.at(placed, groups, amounts)
    return placed


def _placed_in(
    part: PlannedPart, by_price: np.ndarray, places: list[list[np.ndarray]]
) -> list[tuple[np.ndarray, np.ndarray]]:
    found = []
    for planned, block_places in zip(part.blocks, places, strict=True):
        block = planned.block
        assert planned.inputs.stock is not None
        units = planned.inputs.stock.placed_today(block.count)
        rows = np.flatnonzero(units)
        for share, own, is_price in zip(planned.inputs.shares, block_places, by_price, strict=True):
            weight = price_paid(share.weight, block.tiers, units) if is_price else share.weight
            found.append((share.groups(own, block.count)[rows], (weight * units)[rows]))
    return found


def _needs(part: PlannedPart, is_short: np.ndarray | None, places: list[list[np.ndarray]]) -> list[Needs]:
    with np.errstate(all="ignore"):
        return [needs_of(planned, groups, is_short) for planned, groups in zip(part.blocks, places, strict=True)]


def _may_fall_short(needs: Needs, caps: OrderCaps) -> np.ndarray:
    """The groups whose own orders are under their minimum, or could be at a lower price."""
    lowest = needs.tiers[:, 1::TIER_SLOTS].min(axis=1, initial=np.inf)[:, None]
    usage = np.where(caps.by_price, np.minimum(needs.weights, lowest), needs.weights) * needs.wanted[:, None]
    used, lines = (np.bincount(needs.caps.ravel(), amounts, len(caps.limit)) for amounts in (usage.ravel(), None))
    # Holding a group under one minimum takes orders from the groups of another.
    return (
        (lines > 0)
        & (caps.minimums > 0)
        & ((used < caps.minimums) | (sum(limit.minimum is not None for limit in caps.limits) > 1))
    )


def _causes(steps: Steps, shaped: Shaped) -> np.ndarray:
    """For each row, the limit that changed its order: a minimum that it just makes or misses, or its costliest cap."""
    needs = steps.needs
    caps = steps.caps
    left, above = (room[needs.caps] for room in room_left(steps, shaped.orders))
    fullness = 1 / (1 + np.maximum(left, 0) / np.maximum(needs.weights, 1e-100))
    highest_charge = (shaped.multipliers[needs.caps] * needs.weights + 1e-100 * fullness).argmax(axis=1)
    minimums = caps.minimums[needs.caps]
    nearest = np.where(minimums > 0, above / np.maximum(minimums, 1e-100), np.inf).argmin(axis=1)
    return np.where(shaped.is_held | (shaped.orders > needs.wanted), nearest, highest_charge)


def _minimum_notices(steps: Steps, shaped: Shaped, period: str) -> Iterator[str]:
    caps = steps.caps
    needs = steps.needs
    reasons = {
        "no top-up within the items' maximums reaches": shaped.out_of_reach,
        "the caps on tonight's order leave no room for": shaped.crowded_out,
    }
    for (position, limit), (reason, held) in product(enumerate(caps.limits), reasons.items()):
        if len(groups := held[caps.limit[held] == position]):
            whose = f" of {listed(caps.groups[group] for group in groups)}" if limit.by else ""
            yield f"Limit {limit.name!r}: {reason} the minimum{whose}, so that order is held."
    for position, limit in enumerate(caps.limits):
        if len(groups := np.flatnonzero(caps.is_not_worth_reaching & (caps.limit == position))):
            whose = f" of {listed(caps.groups[group] for group in groups)}" if limit.by else ""
            yield (
                f"Limit {limit.name!r}: the minimum{whose} costs more to hold in stock than to go short. Such orders"
                " can be held for a long time, and then deliver far less than the plan's fill_rate."
            )
    years = (shaped.orders - needs.wanted) / conversion(1, "year", period)
    if count := np.count_nonzero(years > YEARS_OF_SUPPLY * needs.rate):
        yield (
            f"A minimum tops up {counted(count, 'line')} by over {YEARS_OF_SUPPLY} years of demand."
            " With a max_quantity, or a shortage cost, such an order can be held instead."
        )


def _floor_notices(steps: Steps, shaped: Shaped, causes: np.ndarray, reading: Reading) -> Iterator[str]:
    """The plan's fill rates count on whole orders, apart from the waits for a minimum that it planned."""
    if "min_fill_rate" not in reading.fields and not any(map(is_service, reading.job.limits)):
        return
    needs = steps.needs
    is_refused = np.isin(needs.caps, np.append(shaped.out_of_reach, shaped.crowded_out)).any(axis=1)
    is_cut = (shaped.orders < needs.wanted) & (is_refused | ~shaped.is_held)
    more_short = steps.standing(shaped.orders).cost / steps.value
    for position, limit in enumerate(steps.caps.limits):
        rows = np.flatnonzero(is_cut & (causes == position))
        if (units := more_short[rows].sum()) > _NOTICEABLE * needs.planned_short[rows].sum() + _HALF_A_UNIT:
            yield (
                f"Limit {limit.name!r} cuts {counted(len(rows), 'line')}, which leaves about {units:,.0f}"
                " more units short before the next order arrives. That puts the fill-rate floor at risk, since the"
                " plan's fill rates count on whole orders."
            )
