"""One partition's families at given prices: each source's menu, and the waits of the rows below it."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from invbatch_kernels.layout import COUNTS
from invbatch_kernels.sources import layout

from ...engine import choices
from ...engine.arrays import filled, places_among, ranks_within
from ...engine.assembly import BlockPrices
from ...engine.block import Block
from ...engine.call import Grouping
from ...engine.catalogue import Part
from ...models import MODELS
from ...spec.columns import SMALLEST
from ..building import PartInputs
from . import menus
from .family import Families
from .menus import Curves
from .orders import BY_WEEKDAY, Below, Orders, orders_of
from .waits import Mixture, as_columns, lead_times_of, waits_from

# Points for the units that wait. A slow mover's demand is too wide to show the gaps between fewer.
_SLOW_POINTS = 2
_FAST_POINTS = 3
_FIRST_STANDING = 0.2  # Deviations. About seven orders in ten are then shipped at once.
_FIRST_LOT = 1.2  # Times the economic lot, since orders that wait make a longer cycle pay.
_SIZE_POWER = 0.75  # What a wait costs a row grows with its demand by about this power.
# A family's cost is nearly flat towards large lots that are shipped on at once, and such plans change wildly from night
# to night. To settle that tie, waits count as this share more costly, and so does holding the source's lot.
_CAUTION = 0.25
_MOST_AT_ONCE = 0.999


class Effort(NamedTuple):
    rows: int  # Of those below a source, that stand for all in what its waits cost.
    ladder: np.ndarray  # The standings at which they are asked.


class Prices(NamedTuple):
    """For each block of a partition."""

    plan: list[BlockPrices]  # Those that give the policies in hand.
    multipliers: list[np.ndarray]


class _Linker:
    """`blocks` are those that were built, in which no row waits."""

    def __init__(self, part: Part, prices: Prices) -> None:
        self.part = part
        self.prices = prices
        self.context: PartInputs = part.context
        assert self.context.families is not None
        self.families: Families = self.context.families
        self.blocks = self.context.unlinked
        self.rows = [np.arange(block.count) if block.positions is None else block.positions for block in self.blocks]
        self.number = next(number for number, block in enumerate(self.blocks) if block.is_of_sources)
        self.block = self.blocks[self.number]
        self.sources = self.rows[self.number]
        network = self.families.network
        # Each row's source, as a row of the block of sources, or -1.
        self.source = np.append(places_among(self.sources, len(network.source)), -1)[network.source]
        self.is_linked = part.blocks[self.number].menu is not None

    @cached_property
    def usual_pace(self) -> np.ndarray:
        """Of each row's demand, over the time that it may wait."""
        families = self.families
        ahead = np.maximum(families.lead_time + families.review, families.own.day) + families.longest_wait
        return families.own.until(ahead) / ahead

    def policies_of(self, number: int) -> dict[str, np.ndarray]:
        prices = self.prices.plan[number]
        call = choices.decided(self.part.blocks[number], prices).call(
            outputs=("order_quantity", "protection", "fill_rate")
        )
        return call.run(prices.multipliers).columns

    def below(self) -> Below:
        """Before there are prices, every row has its economic lot, and some safety stock."""
        found = Below(*np.zeros((4, len(self.source))))
        for number, (block, rows) in enumerate(zip(self.blocks, self.rows, strict=True)):
            if not self.families.is_joint[rows].any():
                continue
            policies = self.policies_of(number) if self.is_linked else _guessed(block)
            found.lot[rows] = lot = policies["order_quantity"]
            point = policies["protection"] * (lot > 0)
            waited = block.inputs["demand"] * (self.part.blocks[number].inputs["lead_time"] - block.inputs["lead_time"])
            found.point[rows] = point - waited
            found.sold[rows] = policies["fill_rate"] if MODELS[block.model].loses_sales(block) else 1.0
            if self.is_linked and (stock := self.context.blocks[number].stock) and not block.is_of_sources:
                placed = stock.placed_today(block.count) if stock.lines else 0.0  # So that a rerun has the same plan.
                found.surplus[rows] = np.maximum(stock.position - placed - point - lot, 0.0)
        return found

    def waits(self, orders: Orders, tails: np.ndarray, rows: np.ndarray, points: int) -> Mixture:
        """In ticks: for each of some rows, under each of its source's policies in turn."""
        policies = tails.shape[1]
        source = self.source[rows]
        days = self.families.order_days[rows] * (orders.cases[source, layout.ORDER_DAYS] > 0)
        kinds, kind = np.unique((source + 1) * len(BY_WEEKDAY) + days * (source >= 0), return_inverse=True)
        source, days = np.divmod(kinds - len(BY_WEEKDAY), len(BY_WEEKDAY))
        by_weekday = orders.cases[source, layout.ORDER_DAYS, None] > 0
        shares = np.where(by_weekday, BY_WEEKDAY[days] / layout.WEEK, np.eye(1, layout.WEEK)) * (source >= 0)[:, None]
        mixed = np.einsum("kd,kpdg->kpg", shares, tails[source]).reshape(len(kinds) * policies, -1)
        found = waits_from(mixed, orders.cases[source, layout.STEP].repeat(policies), points)
        return found.of((kind[:, None] * policies + np.arange(policies)).ravel())

    def waiting(self, block: Block, rows: np.ndarray, ticks: Mixture) -> Block:
        """A wait holds back the row's share of its source's backlog, so it counts at the row's usual pace."""
        families = self.families
        waits = ticks.scaled(families.tick[rows])
        path = families.own.of(rows)
        cover = np.maximum(families.lead_time + families.review, path.day)[rows]
        stretch = np.where(block.inputs["demand"] > 0, self.usual_pace[rows] / block.inputs["demand"], 0.0)
        lead_times = lead_times_of(block).plus(waits.scaled(stretch))
        dispersion = block.inputs["dispersion"]
        grown = dispersion * path.error_growth(cover, cover + np.sqrt(waits.mean_square)) ** 2
        changed = block.changed(lead_time=lead_times.mean, dispersion=np.maximum(grown, np.minimum(dispersion, 1.0)))
        return replace(changed, lead_times=as_columns(lead_times))

    def copied(self, number: int, places: np.ndarray) -> Block:
        """Some of a block's rows, each in the groups that it has there."""
        block = self.blocks[number]
        groupings = (Grouping(None if codes is None else codes[places], count) for codes, count in block.groupings)
        return block.copied(places, tuple(groupings))

    def answer(self, number: int, block: Block, *outputs: str) -> dict[str, np.ndarray]:
        return block.call(outputs=outputs).run(self.prices.multipliers[number]).columns

    def offered(
        self, some: np.ndarray, orders: Orders, leads: Mixture, lots: np.ndarray, centre: np.ndarray, curves: Curves
    ) -> Block:
        """Some sources with their menus. The other arguments are theirs alone."""
        block = self.copied(self.number, some)
        lots, points = menus.policies_around(block, orders, leads, lots, centre)
        figures = orders.evaluated(leads, lots, points)[0]
        cycle_stock = filled(block.inputs["holding_cost"], block.count)[:, None] * lots / 2
        return menus.with_menu(
            block, orders, lots, points, figures, (1 + _CAUTION) * curves.cost(figures) + _CAUTION * cycle_stock
        )

    def lead_times(self, orders: Orders, tails: np.ndarray, some: np.ndarray) -> Mixture:
        """Of some sources, with their own waits under each of their sources' policies."""
        own = orders.lead_times.of(some.repeat(tails.shape[1]))
        return (
            own
            if (self.source[self.sources] < 0).all()
            else own.plus(self.waits(orders, tails, self.sources[some], _FAST_POINTS))
        )

    def top_down(self) -> list[np.ndarray]:
        depth = self.families.network.depth[self.sources]
        return [np.flatnonzero(depth == level) for level in np.unique(depth)]

    def no_tails(self, orders: Orders, policies: int = 1) -> np.ndarray:
        return np.zeros((self.block.count, policies, layout.WEEK, orders.variances.shape[1]))

    def with_waits(self, orders: Orders, tails: np.ndarray, sources: Block, leads: Mixture) -> Part:
        """The partition, once each source has a policy with these tails."""
        blocks = list(self.blocks)
        blocks[self.number] = sources
        beside = list(self.context.blocks)
        for number, (block, rows) in enumerate(zip(self.blocks, self.rows, strict=True)):
            if (self.source[rows] >= 0).any():
                ticks = self.waits(orders, tails, rows, _points_for(block))
                blocks[number] = sources if block.is_of_sources else self.waiting(block, rows, ticks)
                if stock := beside[number].stock:
                    beside[number] = beside[number]._replace(
                        stock=stock.with_wait(ticks.mean * self.families.tick[rows])
                    )
        return Part(tuple(blocks), self.context._replace(blocks=tuple(beside), linked=(orders, leads)))


def _points_for(block: Block) -> int:
    return _SLOW_POINTS if MODELS[block.model].family(block) == COUNTS else _FAST_POINTS


def _guessed(block: Block) -> dict[str, np.ndarray]:
    inputs = block.inputs
    economic = np.sqrt(2 * inputs["demand"] * inputs["order_cost"] / inputs["holding_cost"])
    lot = np.clip(
        economic * (_FIRST_LOT if block.is_of_sources else 1.0), inputs["min_quantity"], inputs["max_quantity"]
    )
    covered = inputs["demand"] * (inputs["lead_time"] + inputs["review_period"])
    return {
        "order_quantity": lot,
        "protection": covered + np.sqrt(inputs["dispersion"] * covered),
        "fill_rate": 1.0 + 0 * lot,
    }


def has_sources(part: Part) -> bool:
    """Say whether some of a partition's sources are planned with their families."""
    return any(block.is_of_sources for block in part.blocks)


def linked(part: Part, effort: Effort, prices: Prices) -> Part:
    """Return a partition whose sources have menus around their policies, and whose rows wait as the best would have it.

    The first time there are no prices yet, and a source takes a usual policy.
    """
    if not has_sources(part):
        return part
    with np.errstate(all="ignore"):
        linker = _Linker(part, prices)
        below = linker.below()
        orders = orders_of(linker.families, linker.block, linker.sources, below)
        lot = menus.legal_lots(linker.block, orders, below.lot[linker.sources, None])[:, 0]
        centre = np.full(len(lot), _FIRST_STANDING)
        curves = _usual_curves(linker, orders, below)
        if linker.is_linked:
            earlier_orders, earlier_leads = linker.context.linked
            centre = menus.standing(earlier_orders, earlier_leads, lot, below.point[linker.sources])
            curves = _measured_curves(linker, orders, lot, centre, curves, effort)
        lots = menus.lots_around(linker.block, orders, lot)
        tails = linker.no_tails(orders)
        levels = []
        for some in linker.top_down():
            leads = linker.lead_times(orders, tails, some)
            block = linker.offered(some, orders.of(some), leads, lots[some], centre[some], curves.of(some))
            best = linker.answer(linker.number, block, "order_quantity", "protection")
            chosen = best["order_quantity"][:, None], best["protection"][:, None]
            tails[some] = orders.of(some).evaluated(leads, *chosen, True)[1]
            assert block.menu is not None
            levels.append((block.menu, *leads))
        menu, *leads_found = _joined(levels, linker.top_down())
        sources = replace(linker.block.changed(entries=float(menu.shape[1])), menu=menu, lead_times=())
        return linker.with_waits(orders, tails, sources, Mixture(*leads_found))


def settled(part: Part, prices: Prices) -> Part:
    """Return a partition whose sources are held to the policies in hand, and whose rows wait as those have it."""
    if not has_sources(part):
        return part
    with np.errstate(all="ignore"):
        linker = _Linker(part, prices)
        orders = linker.context.linked[0]
        policies = linker.policies_of(linker.number)
        lot, point = (policies[name][:, None] for name in ("order_quantity", "protection"))
        tails = linker.no_tails(orders)
        levels = []
        for some in linker.top_down():
            leads = linker.lead_times(orders, tails, some)
            found, tails[some] = orders.of(some).evaluated(leads, lot[some], point[some], True)
            levels.append((found, *leads))
        figures, *leads_found = _joined(levels, linker.top_down())
        block = menus.with_menu(linker.block, orders, lot, point, figures, 0.0)
        at_once = np.where(lot[:, 0] > 0, figures[:, 0, layout.AT_ONCE].clip(0, 1), 1.0)
        # At its best, a source ships at once the share that balances its holding cost with the cost of a wait.
        odds = np.minimum(at_once, _MOST_AT_ONCE) / (1 - np.minimum(at_once, _MOST_AT_ONCE))
        block = block.changed(waiting_cost=block.inputs["holding_cost"] * odds, most_short=np.inf)
        return linker.with_waits(
            orders, tails, replace(block, notes={**block.notes, "at_once": at_once}), Mixture(*leads_found)
        )


def _joined(levels: Sequence[tuple[np.ndarray, ...]], sources: list[np.ndarray]) -> list[np.ndarray]:
    order = np.argsort(np.concatenate(sources))
    return [np.concatenate(tables)[order] for tables in zip(*levels, strict=True)]


def _usual_curves(linker: _Linker, orders: Orders, below: Below) -> Curves:
    """Until prices say better, a deviation costs a row twice what it would cost to hold."""
    families = linker.families
    path = families.path
    holding = np.zeros(len(linker.source))
    for block, rows in zip(linker.blocks, linker.rows, strict=True):
        holding[rows] = block.inputs["holding_cost"]
    tick = np.maximum(families.tick, SMALLEST)
    variance = path.deviation**2 * tick + SMALLEST  # Of a tick's demand.
    cover = (families.lead_time + families.review) / tick + below.lot**2 / (12 * variance)
    stake = np.where(path.rate > 0, holding * np.sqrt(variance), 0.0)

    def summed(terms: np.ndarray) -> np.ndarray:
        return families.network.to_sources(np.where(stake > 0, stake * terms, 0.0))[linker.sources] + SMALLEST

    total = summed(1.0 + 0 * stake)
    ends = np.array([[0.0, 1.0]])
    usual_cover = (total / summed(cover**-0.5)) ** 2
    weight = summed((path.rate * tick) ** 2 / variance * cover**-0.5) / summed(cover**-0.5)
    return Curves(usual_cover, weight, ends + 0 * total[:, None], 2 * total[:, None] * ends)


def _measured_curves(
    linker: _Linker, orders: Orders, lot: np.ndarray, centre: np.ndarray, usual: Curves, effort: Effort
) -> Curves:
    """From the lowest sources up: ask the rows below each what they would cost under a ladder of its policies."""
    leads = linker.context.linked[1]
    points = menus.reorder_points(linker.block, orders, leads, lot[:, None], centre, effort.ladder)[:, 0, ::-1]
    lots = np.pad(lot[:, None] + 0 * points, [(0, 0), (1, 0)])  # The first is no policy, under which nothing waits.
    figures, tails = orders.evaluated(leads, lots, np.pad(points, [(0, 0), (1, 0)]), True)
    count = lots.shape[1]
    costs = np.zeros(lots.shape)
    curves = usual._replace(severities=np.maximum.accumulate(usual.severity(figures), axis=1), costs=costs)

    def add(rows: np.ndarray, weights: np.ndarray, priced: np.ndarray) -> None:
        priced = priced.reshape(-1, count)
        np.add.at(
            costs, linker.source[rows], weights[:, None] * np.nan_to_num(priced - priced[:, :1], posinf=1 / SMALLEST)
        )

    weights = _sample(linker, effort.rows)
    for number, rows in enumerate(linker.rows):
        if len(places := np.flatnonzero(weights[rows])):
            block = linker.copied(number, places.repeat(count))
            ticks = linker.waits(orders, tails, rows[places], _points_for(block))
            waiting = linker.waiting(block, rows[places].repeat(count), ticks)
            add(rows[places], weights[rows[places]], linker.answer(number, waiting, "priced_cost")["priced_cost"])
    for some in reversed(linker.top_down()[1:]):
        some = some[
            (linker.source[linker.sources[some]] >= 0) & (filled(linker.block.inputs["demand"], len(lot))[some] > 0)
        ]
        if len(each := some.repeat(count)):
            leads = linker.lead_times(orders, tails, some)
            block = linker.offered(each, orders.of(each), leads, lot[each, None], centre[each], curves.of(each))
            add(
                linker.sources[some],
                np.ones(len(some)),
                linker.answer(linker.number, block, "priced_cost")["priced_cost"],
            )
    return curves._replace(costs=np.maximum.accumulate(costs, axis=1))


def _sample(linker: _Linker, most: int) -> np.ndarray:
    """How many rows each stands for. About so many are drawn below each source, and more of the large."""
    size = np.zeros(len(linker.source))
    for block, rows in zip(linker.blocks, linker.rows, strict=True):
        size[rows] = (
            0.0 if block.is_of_sources else block.inputs["holding_cost"] * block.inputs["demand"] ** _SIZE_POWER
        )
    rows = np.flatnonzero((linker.source >= 0) & (size > 0))
    rows = rows[np.lexsort((size[rows], linker.source[rows]))]
    source = linker.source[rows]
    chance = np.where(
        np.bincount(source)[source] > most,
        np.minimum(most * size[rows] / np.bincount(source, size[rows])[source], 1.0),
        1.0,
    )
    running = np.cumsum(chance)
    running += 0.5 - (running - chance)[np.arange(len(rows)) - ranks_within(source)]
    weights = np.zeros(len(size))
    weights[rows] = (np.floor(running) > np.floor(running - chance)) / chance
    return weights
