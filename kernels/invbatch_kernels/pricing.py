"""A model's subproblems at the price that a row pays: its one price, or the best tier of its price breaks.

In a tier, a lot of Q costs price x Q + surcharge. The surcharge is 0 if the price applies to all units.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from numba.core import types
from numba.extending import intrinsic

from . import layout
from .contract import (
    Choice,
    Measures,
    Outcome,
    Policy,
    either,
    nothing,
    offer,
    with_distant_second_best,
    without_second_best,
)
from .lanes import LANES, Lanes, Mask, clamp, compiled, load, local_floats, maximum, minimum, spread, store, where
from .layout import WIDTH
from .rows import Rows, column, entry, price, tier_count

_MEASURE_COUNT = len(layout.MEASURES)
_price_table = local_floats(_MEASURE_COUNT * WIDTH)
_BY_TIER = ("holding_cost", "order_cost", "min_quantity", "max_quantity")


class Bought(NamedTuple):
    outcome: Outcome
    rows: Rows  # At the mean price paid.
    marginal: Rows  # At the price of one more unit.
    unit_price: Lanes
    cost_price: Lanes


class _Tier(NamedTuple):
    start: Lanes
    end: Lanes
    price: Lanes
    surcharge: Lanes


@compiled
def prices_of(rows: Rows) -> Measures:
    """Return the price of each measure. A model that takes non-linear limits reads those itself."""
    table = _price_table()
    for measure in range(_MEASURE_COUNT):
        store(table, measure * WIDTH, 0.0)
    for limit in range(rows.layout[layout.LIMITS]):
        form = entry(rows, layout.LIMIT_FORMS, limit)
        charge = price(rows, limit)
        if form != layout.POWER:
            start = entry(rows, layout.LIMIT_MEASURES, limit) * WIDTH
            store(table, start, load(table, start) + charge)
        if form == layout.WITH_LOST:
            store(table, layout.LOST * WIDTH, load(table, layout.LOST * WIDTH) + rows.parameters[limit] * charge)
    return _load_measures(table)


@intrinsic
def _load_measures(typing_context: Any, table: Any) -> Any:
    measures_type = types.NamedUniTuple(LANES, _MEASURE_COUNT, Measures)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vectors = builder.bitcast(values[0], context.get_value_type(LANES).as_pointer())
        places = (builder.gep(vectors, [context.get_constant(types.int64, index)]) for index in range(_MEASURE_COUNT))
        return context.make_tuple(builder, measures_type, [builder.load(place, align=8) for place in places])

    return measures_type(table), lower


def subproblems(model: Any, inputs: tuple[str, ...]) -> tuple[Callable[..., Choice], Callable[..., Bought]]:
    """Return a model's `choose` and `assess` at the price paid. A job without breaks compiles nothing for them."""
    if layout.BREAK_INPUTS[0] in inputs:
        return _among_tiers(model, inputs)
    assess = model.assess

    @compiled
    def at_one_price(item: Any, prices: Measures, rows: Rows, quantity: Lanes, protection: Lanes) -> Bought:
        return Bought(assess(item, prices, rows, quantity, protection), rows, rows, spread(0.0), spread(0.0))

    return model.choose, at_one_price


def _replacer(item_class: Any) -> Any:
    @intrinsic
    def replaced(typing_context: Any, item: Any, fields: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            result = values[0]
            for index, name in enumerate(_BY_TIER):
                result = builder.insert_value(
                    result, builder.extract_value(values[1], index), item_class._fields.index(name)
                )
            return result

        return item(item, fields), lower

    return replaced


@compiled
def _next_tier(rows: Rows, number: int, last: _Tier) -> _Tier:
    """A row with fewer tiers has the rest start at infinity."""
    slot = rows.layout[layout.BREAKS] + layout.TIER_SLOTS * number
    end = column(rows, slot) if number + 1 < tier_count(rows) else spread(math.inf)
    if number == 0:
        return _Tier(last.start, end, last.price, last.surcharge)
    has_it = last.end < math.inf
    return _Tier(
        last.end, end, where(has_it, column(rows, slot - 2), last.price), where(has_it, column(rows, slot - 1), 0.0)
    )


@compiled
def _is_open(item: Any, tier: _Tier) -> Mask:
    return (tier.start <= item.max_quantity) & (maximum(tier.start, item.min_quantity) < tier.end)


@compiled
def _paying(rows: Rows, number: int, unit_price: Lanes, list_price: Lanes) -> Rows:
    paid = where(list_price > 0.0, unit_price * (1.0 / list_price), 1.0)
    return Rows(
        rows.layout,
        rows.addresses,
        rows.offsets,
        rows.parameters,
        rows.multipliers,
        rows.workspace,
        rows.start,
        number,
        paid,
    )


@compiled
def _costing_more(policy: Policy, extra: Lanes) -> Policy:
    return Policy(policy.quantity, policy.protection, policy.priced_cost + extra)


@compiled
def _no_carrying(item: Any, prices: Measures) -> Lanes:
    return spread(0.0)


def _among_tiers(model: Any, inputs: tuple[str, ...]) -> tuple[Callable[..., Choice], Callable[..., Bought]]:
    choose = model.choose
    assess = model.assess
    replaced = _replacer(model.Item)
    list_slot, rate_slot = map(inputs.index, layout.BREAK_INPUTS)
    is_incremental = layout.INCREMENTAL_INPUT in inputs
    carrying = model.carrying_per_unit if is_incremental else _no_carrying

    @compiled
    def in_tier(item: Any, rows: Rows, tier: _Tier) -> Any:
        holding = item.holding_cost + column(rows, rate_slot) * (tier.price - column(rows, list_slot))
        is_open = _is_open(item, tier)
        low = maximum(tier.start, item.min_quantity)
        high = minimum(tier.end, item.max_quantity)
        # A lane with no lot in this tier is held to some legal lot, which is quick to answer for.
        some = clamp(spread(1.0), item.min_quantity, where(item.pack_size > 0.0, item.min_quantity, item.max_quantity))
        return replaced(
            item, (holding, item.order_cost + tier.surcharge, where(is_open, low, some), where(is_open, high, some))
        )

    @compiled
    def choose_tier(item: Any, prices: Measures, rows: Rows) -> Choice:
        """A tier's end is left to the next tier, where that lot costs no more."""
        list_price = column(rows, list_slot)
        lowest = column(rows, layout.UNIT_COST)
        tier = _Tier(spread(0.0), spread(0.0), list_price, spread(0.0))
        best = without_second_best(nothing())
        distant = nothing()
        for number in range(tier_count(rows)):
            tier = _next_tier(rows, number, tier)
            is_open = _is_open(item, tier)
            within = in_tier(item, rows, tier)
            paying = _paying(rows, number, tier.price, list_price)
            found = choose(within, prices_of(paying), paying)
            extra = item.demand * (tier.price - lowest)
            if is_incremental:  # The surcharge is carried as stock is, whatever the lot.
                free = _paying(rows, number, spread(0.0), list_price)
                unpaid = carrying(
                    in_tier(item, rows, _Tier(tier.start, tier.end, spread(0.0), spread(0.0))), prices_of(free)
                )
                extra += where(
                    tier.surcharge > 0.0,
                    tier.surcharge * (carrying(within, prices_of(paying)) - unpaid) / tier.price,
                    0.0,
                )
            offered = without_second_best(nothing())
            for policy in (found.best, found.second_best):
                offered = offer(offered, _costing_more(policy, extra), is_open & (policy.quantity < tier.end))
            wins = offered.best.priced_cost < best.best.priced_cost
            loser = either(wins, best.best, offered.best)
            distant = either(loser.priced_cost < distant.priced_cost, loser, distant)
            best = Choice(
                either(wins, offered.best, best.best),
                either(wins, offered.second_best, best.second_best),
                where(wins, found.blend_limit, best.blend_limit),
            )
        choice = with_distant_second_best(
            Choice(
                best.best,
                either(distant.priced_cost < best.second_best.priced_cost, distant, best.second_best),
                best.blend_limit,
            ),
            distant,
        )
        return Choice(
            choice.best,
            choice.second_best,
            where(choice.second_best.priced_cost == distant.priced_cost, math.inf, choice.blend_limit),
        )

    @compiled
    def assess_in_tier(item: Any, prices: Measures, rows: Rows, quantity: Lanes, protection: Lanes) -> Bought:
        list_price = column(rows, list_slot)
        tier = chosen = _next_tier(rows, 0, _Tier(spread(0.0), spread(0.0), list_price, spread(0.0)))
        for number in range(1, tier_count(rows)):
            tier = _next_tier(rows, number, tier)
            is_reached = quantity >= tier.start
            chosen = _Tier(
                where(is_reached, tier.start, chosen.start),
                where(is_reached, tier.end, chosen.end),
                where(is_reached, tier.price, chosen.price),
                where(is_reached, tier.surcharge, chosen.surcharge),
            )
        marginal = _paying(rows, 0, chosen.price, list_price)
        unit_price = chosen.price
        found = assess(in_tier(item, rows, chosen), prices_of(marginal), marginal, quantity, protection)
        if is_incremental:
            unit_price += chosen.surcharge / quantity
            ordering = item.order_cost * found.measures.orders
            holding = (
                found.cost_holding
                + column(rows, rate_slot) * (unit_price - chosen.price) * found.measures.average_stock
            )
            found = Outcome(
                found.measures,
                ordering,
                holding,
                found.cost_shortage,
                found.reorder_point,
                found.along_quantity,
                found.along_protection,
            )
        cost_price = where(quantity > 0.0, item.demand * (unit_price - column(rows, layout.UNIT_COST)), 0.0)
        return Bought(found, _paying(rows, 0, unit_price, list_price), marginal, unit_price, cost_price)

    return choose_tier, assess_in_tier
