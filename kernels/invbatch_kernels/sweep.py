"""One pass over a block of rows: price each row, let its model answer, and add up.

Where a row's policy jumps as prices move, the sums would be a staircase. A `softness` above 0 blends such a
row with its second best near the tie, which gives the search a slope to follow. The totals `regret` and `softening`
record what the blend cost, so that the exact dual value can be recovered from the same pass.
"""

import importlib
import math
from collections.abc import Callable
from typing import Any

from numba.core import types
from numba.extending import intrinsic

from . import layout
from .contract import Choice, Measures, Outcome, check_kernel, either
from .lanes import (
    LANES,
    Floats,
    Integers,
    Lanes,
    Mask,
    advanced,
    any_of,
    compiled,
    entry_point,
    floats_at,
    lane,
    load,
    maximum,
    minimum,
    positions,
    spread,
    store,
    where,
)
from .layout import WIDTH
from .pricing import Bought, prices_of, subproblems
from .rows import Rows, address, column, entry, fetch_ahead
from .tally import Tally, add_by_group, add_curvature, add_sensitivity, add_total, close, pair_count, usage

_FIRST_SECOND_BEST_OUTPUT = layout.OUTPUT_NAMES.index(layout.SECOND_BEST_OUTPUTS[0])
_FILL_RATE, _PROTECTION, _PRICED_COST = map(layout.OUTPUT_NAMES.index, ("fill_rate", "protection", "priced_cost"))
_COST_PRICE, _UNIT_PRICE, _COST_WASTE = map(layout.OUTPUT_NAMES.index, ("cost_price", "unit_price", "cost_waste"))
_LARGEST = 1e300  # In place of infinity, which cannot be multiplied by 0.


def build(model_name: str, *break_inputs: str) -> Callable[..., int]:
    """Return the sweep for one model."""
    model = importlib.import_module(f"invbatch_kernels.models.{model_name}")
    check_kernel(model)
    inputs = tuple(dict.fromkeys([*layout.COMMON_INPUTS, *model.Item._fields, *break_inputs]))
    read_item = _item_reader(model.Item, inputs)
    choose, assess = subproblems(model, inputs)

    @compiled
    def visit(rows: Rows, tally: Tally, unblended: Tally, fresh: Lanes, softness: float) -> None:
        demand = column(rows, layout.DEMAND)
        item = read_item(rows, where(demand > 0.0, demand, 1.0))
        prices = prices_of(rows)
        choice = choose(item, prices, rows)
        policy = either(column(rows, layout.TAKE_SECOND_BEST) > 0.0, choice.second_best, choice.best)
        best = _with_sure_waste(assess(item, prices, rows, policy.quantity, policy.protection), item.order_cost)
        share = spread(1.0)
        if rows.layout[layout.WITH_SECOND_BEST]:
            has_second_best = (fresh * demand > 0.0) & (choice.second_best.priced_cost < math.inf)
            if any_of(has_second_best):
                runner_up = either(has_second_best, choice.second_best, choice.best)
                second_best = assess(item, prices, rows, runner_up.quantity, runner_up.protection)
                second_best = _with_sure_waste(second_best, item.order_cost)
                share -= _add_second_best(tally, rows, choice, best, second_best, has_second_best, fresh, softness)
        _add_outcome(tally, best, share, fresh * demand > 0.0)
        if _has_both_sums(rows):
            _add_usage(unblended, best, spread(1.0), fresh * demand > 0.0)
        if rows.layout[layout.WRITES]:
            _write_outcome(tally, rows, best, policy.protection, demand, fresh)
            per_unit = column(rows, layout.WASTE_COST) + prices.waste
            per_unit += minimum((item.order_cost + prices.orders) / policy.quantity, _LARGEST)
            priced_cost = policy.priced_cost + column(rows, layout.SURE_WASTE) * per_unit
            _write(rows, layout.OUTPUTS, _PRICED_COST, priced_cost, fresh)

    @entry_point
    def sweep(
        structure: Integers,
        addresses: Integers,
        offsets: Integers,
        parameters: Floats,
        multipliers: Floats,
        sums: Floats,
        running: Floats,
        workspace: Floats,
        count: int,
        thinning: int,
        softness: float,
    ) -> int:
        """Visit one vector in every `thinning`. Columns hold at least WIDTH values; the sums start at 0.

        `sums` and `running` have room for two sets each.
        """
        limits = structure[layout.LIMITS]
        tables = limits + pair_count(limits)
        vectors = (layout.TOTALS + tables) * WIDTH
        tally = Tally(sums, running, advanced(running, 2 * vectors))
        unblended = Tally(advanced(sums, layout.TOTALS + offsets[tables]), advanced(running, vectors), tally.rates)
        visited = 0
        for first in range(0, count, WIDTH * thinning):
            visited += min(count - first, WIDTH)
            # The last vector steps back to stay inside the columns, and skips the rows it has seen.
            start = max(min(first, count - WIDTH), 0)
            fresh = spread(1.0)  # Numbers rather than a mask, which is expensive to carry across a branch.
            if first + WIDTH > count:
                fresh = where((positions() >= first - start) & (positions() < count - start), 1.0, 0.0)
            rows = Rows(structure, addresses, offsets, parameters, multipliers, workspace, start, 0, spread(1.0))
            visit(rows, tally, unblended, fresh, softness)
        rows = Rows(structure, addresses, offsets, parameters, multipliers, workspace, 0, 0, spread(1.0))
        for each in (tally, unblended):
            close(each, rows)
            each.sums[layout.ROWS] = visited
        return 0

    vars(sweep)["inputs"] = inputs
    return sweep


def _item_reader(item_class: Any, inputs: tuple[str, ...]) -> Any:
    item_type = types.NamedUniTuple(LANES, len(item_class._fields), item_class)

    @intrinsic
    def read_item(typing_context: Any, rows: Any, demand: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            def read(name: str) -> Any:
                slot = context.get_constant(types.int64, inputs.index(name))
                return context.compile_internal(builder, _column, LANES(rows, types.int64), [values[0], slot])

            fields = [values[1] if name == "demand" else read(name) for name in item_class._fields]
            return context.make_tuple(builder, item_type, fields)

        return item_type(rows, demand), lower

    return read_item


def _column(rows: Rows, slot: int) -> Lanes:
    return column(rows, slot)


@compiled
def _with_sure_waste(bought: Bought, order_cost: Lanes) -> Bought:
    """What is thrown away has to be ordered too."""
    rows = bought.rows
    if rows.layout[layout.HEADER + layout.SURE_WASTE] == layout.ZERO:
        return bought
    found = bought.outcome
    waste = column(rows, layout.SURE_WASTE)
    orders = where(waste > 0.0, waste / found.measures.order_quantity, 0.0)
    quantity, peak, average, cycle, safety, usual_orders, short, lost, _ = found.measures
    outcome = Outcome(
        Measures(quantity, peak, average, cycle, safety, usual_orders + orders, short, lost, waste),
        found.cost_ordering + order_cost * orders,
        found.cost_holding,
        found.cost_shortage,
        found.reorder_point,
        found.along_quantity,
        found.along_protection,
    )
    return Bought(outcome, rows, bought.marginal, bought.unit_price, bought.cost_price)


@compiled
def _cost_waste(bought: Bought) -> Lanes:
    return column(bought.rows, layout.WASTE_COST) * bought.outcome.measures.waste


@compiled
def _cost(bought: Bought) -> Lanes:
    outcome = bought.outcome
    cost = outcome.cost_ordering + outcome.cost_holding + outcome.cost_shortage + bought.cost_price
    return cost if bought.rows.layout[layout.HEADER + layout.WASTE_COST] == layout.ZERO else cost + _cost_waste(bought)


@compiled
def _has_both_sums(rows: Rows) -> bool:
    return bool(rows.layout[layout.SEARCH] and rows.layout[layout.WRITES])


@compiled
def _add_usage(tally: Tally, bought: Bought, share: Lanes, counts: Mask) -> None:
    """Rows that do not count may hold anything, NaN included."""
    rows = bought.rows
    add_total(tally, layout.COST, where(counts, share * _cost(bought), 0.0))
    for limit in range(rows.layout[layout.LIMITS]):
        add_by_group(tally, rows, limit, where(counts, share * usage(rows, limit, bought.outcome.measures), 0.0))


@compiled
def _add_outcome(tally: Tally, bought: Bought, share: Lanes, counts: Mask) -> None:
    outcome = bought.outcome
    _add_usage(tally, bought, share, counts)
    if bought.rows.layout[layout.SEARCH]:
        add_sensitivity(tally, bought.marginal, outcome.measures, outcome.along_quantity, share, counts)
        add_sensitivity(tally, bought.marginal, outcome.measures, outcome.along_protection, share, counts)


@compiled
def _add_second_best(
    tally: Tally,
    rows: Rows,
    choice: Choice,
    best: Bought,
    second_best: Bought,
    has_second_best: Mask,
    fresh: Lanes,
    softness: float,
) -> Lanes:
    """Blend in, or write out, the second best. Returns its share of each row."""
    limits = rows.layout[layout.LIMITS]
    one = best.outcome.measures
    other = second_best.outcome.measures
    for limit in range(limits):
        store(tally.rates, limit * WIDTH, usage(second_best.rows, limit, other) - usage(best.rows, limit, one))
    regret = maximum(choice.second_best.priced_cost - choice.best.priced_cost, 0.0)
    extra_cost = _cost(second_best) - _cost(best)
    moved = abs(one.order_quantity - other.order_quantity) + abs(one.peak_stock - other.peak_stock)
    size = one.order_quantity + other.order_quantity + abs(one.peak_stock) + abs(other.peak_stock)
    # Roughly what doubling the prices would do to the regret.
    stake = abs(extra_cost) + abs(_cost(second_best) + _cost(best)) * moved / size
    if rows.layout[layout.WRITES]:
        distance = where(has_second_best, maximum(regret / stake, 0.0), math.inf)
        for index, values in enumerate(
            (choice.second_best.quantity, choice.second_best.protection, extra_cost, distance)
        ):
            _write(rows, layout.OUTPUTS, _FIRST_SECOND_BEST_OUTPUT + index, values, fresh)
        for limit in range(limits):
            _write(rows, layout.CHANGES, limit, load(tally.rates, limit * WIDTH), fresh)
    if not rows.layout[layout.SEARCH]:
        return spread(0.0)
    window = minimum(softness * stake, choice.blend_limit)
    blended = has_second_best & (regret < window)
    share = where(blended, 0.5 - 0.5 * regret / window, 0.0)
    if any_of(blended):
        add_curvature(tally, rows, 0.5 / window, blended)
        add_total(tally, layout.REGRET, where(blended, share * regret, 0.0))
        add_total(tally, layout.SOFTENING, where(blended, window * share * share, 0.0))
        _add_outcome(tally, second_best, share, blended)
    return share


@compiled
def _write(rows: Rows, section: int, index: int, values: Lanes, fresh: Lanes) -> None:
    if entry(rows, section, index) == layout.VARYING:
        target = floats_at(address(rows, section, index))
        fetch_ahead(rows, target)
        if lane(fresh, 0) == 0.0:
            values = where(fresh > 0.0, values, load(target, rows.start))
        store(target, rows.start, values)


@compiled
def _write_outcome(tally: Tally, rows: Rows, bought: Bought, protection: Lanes, demand: Lanes, fresh: Lanes) -> None:
    outcome = bought.outcome
    sells = demand > 0.0
    live = fresh * demand > 0.0
    measures = outcome.measures
    add_total(tally, layout.TOTAL_DEMAND, fresh * demand)
    add_total(tally, layout.TOTAL_SHORTAGE, where(live, minimum(measures.shortage, demand), 0.0))
    add_total(tally, layout.PURCHASES, fresh * demand * column(rows, layout.UNIT_COST))
    add_total(tally, layout.NO_DEMAND, where(sells, 0.0, fresh))
    add_total(tally, layout.NO_STOCK, where(live & (measures.order_quantity == 0.0), 1.0, 0.0))
    costs = (_cost(bought), outcome.cost_ordering, outcome.cost_holding, outcome.cost_shortage)
    _write_amounts(rows, (*measures[:], *costs, outcome.reorder_point), sells, fresh)
    _write(rows, layout.OUTPUTS, _FILL_RATE, where(sells, maximum(1.0 - measures.shortage / demand, 0.0), 1.0), fresh)
    _write(rows, layout.OUTPUTS, _PROTECTION, protection, fresh)
    _write(rows, layout.OUTPUTS, _COST_WASTE, where(sells, _cost_waste(bought), 0.0), fresh)
    _write(rows, layout.OUTPUTS, _COST_PRICE, where(sells, bought.cost_price, 0.0), fresh)
    _write(
        rows,
        layout.OUTPUTS,
        _UNIT_PRICE,
        where(sells & (measures.order_quantity > 0.0), bought.unit_price, math.nan),
        fresh,
    )


@intrinsic
def _write_amounts(typing_context: Any, rows: Any, amounts: Any, sells: Any, fresh: Any) -> Any:
    """Write the first outputs in turn. A loop would not be unrolled, and would compute columns that nobody wants."""
    one_output = types.none(rows, types.int64, LANES, sells, fresh)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        for index in range(len(amounts)):
            output = context.get_constant(types.int64, index), builder.extract_value(values[1], index)
            context.compile_internal(builder, _write_amount, one_output, [values[0], *output, *values[2:]])
        return context.get_dummy_value()

    return types.none(rows, amounts, sells, fresh), lower


def _write_amount(rows: Rows, index: int, amount: Lanes, sells: Mask, fresh: Lanes) -> None:
    _write(rows, layout.OUTPUTS, index, where(sells, amount, 0.0), fresh)
