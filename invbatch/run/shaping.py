"""Tonight's order under its limits: gather the rows concerned, shape their orders, and hand those back."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from invbatch_kernels.layout import TIER_SLOTS

from ..engine.assembly import BlockPrices
from ..engine.catalogue import Part
from ..engine.search import tolerances
from ..ordering.limits import OrderCaps
from ..ordering.minimums import Shaped, keep_minimums
from ..ordering.needs import Needs, joined, needs_of
from ..ordering.rationing import ration, room_left, without_dust
from ..ordering.steps import Steps
from ..spec.summary import LimitSummary
from ..spec.units import conversion
from ..spec.wording import counted, listed
from ..system.partitions import Partitions
from .answers import Changes
from .loading import Loaded
from .oddities import YEARS_OF_SUPPLY


class Shaping(NamedTuple):
    changes: list[Changes]  # Per partition.
    limits: list[LimitSummary]
    notices: list[str]


def shape_orders(problem: Loaded, parts: Partitions, prices: list[list[BlockPrices]]) -> Shaping:
    """The parts hold their answers."""
    caps, items = problem.order_caps, problem.items
    items.options.progress("Shaping tonight's order")

    def gather(is_short: np.ndarray | None) -> list[Needs]:
        found = parts.map(_needs, is_short, each=list(zip(prices, caps.by_part, strict=True)))
        return [needs for part in found for needs in part]

    found = gather(None)
    is_short = _may_fall_short(joined(found), caps)
    steps = Steps(joined([*found, *(gather(is_short) if is_short.any() else ())]), caps)
    needs = steps.needs
    shaped = keep_minimums(steps, ration(steps, np.zeros(steps.count), needs.wanted, items.pool), items.pool)
    shaped = shaped._replace(orders=without_dust(steps, shaped.orders))
    used = steps.used(shaped.orders)
    if (used > caps.caps * (1 + 2 * tolerances.ALLOWANCE)).any():
        raise RuntimeError("tonight's order failed its final check against the limits; please report this job")
    changed = np.flatnonzero(shaped.orders != needs.wanted)
    changed = changed[np.argsort(needs.row[changed])]
    columns = (
        needs.row[changed] % items.part_rows,
        shaped.orders[changed],
        shaped.is_held[changed],
        _causes(steps, shaped)[changed],
    )
    ends = np.searchsorted(needs.row[changed], items.part_rows * np.arange(1, len(parts)))
    changes = list(map(Changes, *(np.split(column, ends) for column in columns)))
    return Shaping(
        changes,
        caps.summaries(used, shaped.multipliers),
        list(_notices(steps, shaped, items.reading.job.period)),
    )


def _needs(
    part: Part, is_short: np.ndarray | None, entry: tuple[list[BlockPrices], list[list[np.ndarray]]]
) -> list[Needs]:
    found, context = [], part.context
    for block, stock, answer, prices, places in zip(part.blocks, context.stocks, context.answers, *entry, strict=True):
        with np.errstate(all="ignore"):
            needs = needs_of(block, stock, answer.columns, prices.multipliers, places, is_short)
        found.append(needs._replace(row=needs.row + context.piece.start))
    return found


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
    """For each row, the limit that changed its order: a minimum that it just makes or misses, or its dearest cap."""
    needs, caps = steps.needs, steps.caps
    left, above = (room[needs.caps] for room in room_left(steps, shaped.orders))
    fullness = 1 / (1 + np.maximum(left, 0) / np.maximum(needs.weights, 1e-100))
    dearest = (shaped.multipliers[needs.caps] * needs.weights + 1e-100 * fullness).argmax(axis=1)
    minimums = caps.minimums[needs.caps]
    nearest = np.where(minimums > 0, above / np.maximum(minimums, 1e-100), np.inf).argmin(axis=1)
    return np.where(shaped.is_held | (shaped.orders > needs.wanted), nearest, dearest)


def _notices(steps: Steps, shaped: Shaped, period: str) -> Iterator[str]:
    caps, needs = steps.caps, steps.needs
    reasons = {
        "no top-up within the items' maximums reaches": shaped.out_of_reach,
        "the caps on tonight's order leave no room for": shaped.crowded_out,
    }
    for (position, limit), (reason, held) in product(enumerate(caps.limits), reasons.items()):
        if len(groups := held[caps.limit[held] == position]):
            whose = f" of {listed(caps.groups[group] for group in groups)}" if limit.by else ""
            yield f"Limit {limit.name!r}: {reason} the minimum{whose}, so that order is held."
    years = (shaped.orders - needs.wanted) / conversion(1, "year", period)
    if count := np.count_nonzero(years > YEARS_OF_SUPPLY * needs.rate):
        yield (
            f"A minimum tops up {counted(count, 'line')} by over {YEARS_OF_SUPPLY} years of demand."
            " With a max_quantity, or a shortage cost, such an order can be held instead."
        )
