"""One pass over a block of rows: price each row, let its model answer, and add up.

Where a row's policy jumps as prices move, the sums would be a staircase. A `softness` above 0 blends such a
row with its rival near the tie, which gives the search a slope to follow. The totals `regret` and `softening`
record what the blend cost, so that the exact dual value can be recovered from the same pass.
"""

import importlib
import math
from collections.abc import Callable
from typing import Any

from numba.core import types
from numba.extending import intrinsic

from . import layout
from .contract import Measures, Outcome, Podium, either
from .lanes import (
    LANES,
    Lanes,
    Mask,
    Pointer,
    advanced,
    any_of,
    compiled,
    floats_at,
    lane,
    load,
    local_floats,
    maximum,
    minimum,
    positions,
    spread,
    store,
    where,
)
from .layout import WIDTH
from .rows import Rows, address, column, entry, price
from .tally import Tally, add_by_group, add_curvature, add_freedom, add_total, close, pair_count, usage

_MEASURE_COUNT = len(layout.MEASURES)
_RIVAL_OUTPUTS = layout.OUTPUT_NAMES.index("rival_quantity")
_price_table = local_floats(_MEASURE_COUNT * WIDTH)


def build(model_name: str, *inputs: str) -> Callable[..., int]:
    """The sweep for one model, given the names of its input slots in order."""
    model = importlib.import_module(f"invbatch_kernels.models.{model_name}")
    read_item, choose, assess = _item_reader(model.Item, inputs), model.choose, model.assess

    @compiled
    def visit(rows: Rows, tally: Tally, fresh: Lanes, softness: float) -> None:
        demand = column(rows, layout.DEMAND)
        item = read_item(rows, where(demand > 0.0, demand, 1.0))
        prices = _prices(rows)
        podium = choose(item, prices, rows)
        policy = either(column(rows, layout.TAKE_RIVAL) > 0.0, podium.rival, podium.best)
        best = assess(item, prices, rows, policy.quantity, policy.level)
        share = spread(1.0)
        if rows.layout[layout.RIVALS]:
            rivalled = (fresh * demand > 0.0) & (podium.rival.priced_cost < math.inf)
            if any_of(rivalled):
                runner_up = either(rivalled, podium.rival, podium.best)
                rival = assess(item, prices, rows, runner_up.quantity, runner_up.level)
                share -= _add_rival(tally, rows, podium, best, rival, rivalled, fresh, softness)
        _add_outcome(tally, rows, best, share, fresh * demand > 0.0)
        if rows.layout[layout.WRITES]:
            _write_outcome(tally, rows, best, policy.level, demand, fresh)

    @compiled
    def sweep(
        structure: Pointer,
        addresses: Pointer,
        offsets: Pointer,
        parameters: Pointer,
        multipliers: Pointer,
        sums: Pointer,
        running: Pointer,
        workspace: Pointer,
        count: int,
        thinning: int,
        softness: float,
    ) -> int:
        """Visit one vector in every `thinning`. Columns hold at least WIDTH values; the sums start at 0."""
        limits = structure[layout.LIMITS]
        tally = Tally(sums, running, advanced(running, (layout.TOTALS + limits + pair_count(limits)) * WIDTH))
        visited = 0
        for first in range(0, count, WIDTH * thinning):
            visited += min(count - first, WIDTH)
            # The last vector steps back to stay inside the columns, and skips the rows it has seen.
            start = max(min(first, count - WIDTH), 0)
            fresh = spread(1.0)  # Numbers rather than a mask, which is dear to carry across a branch.
            if first + WIDTH > count:
                fresh = where((positions() >= first - start) & (positions() < count - start), 1.0, 0.0)
            visit(
                Rows(structure, addresses, offsets, parameters, multipliers, workspace, start), tally, fresh, softness
            )
        close(tally, Rows(structure, addresses, offsets, parameters, multipliers, workspace, 0))
        sums[layout.ROWS] = visited
        return 0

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
def _prices(rows: Rows) -> Measures:
    """The price of each measure. A model that takes non-linear limits reads those itself."""
    table = _price_table()
    for measure in range(_MEASURE_COUNT):
        store(table, measure * WIDTH, 0.0)
    for limit in range(rows.layout[layout.LIMITS]):
        form, charge = entry(rows, layout.LIMIT_FORMS, limit), price(rows, limit)
        if form != layout.POWER:
            cell = entry(rows, layout.LIMIT_MEASURES, limit) * WIDTH
            store(table, cell, load(table, cell) + charge)
        if form == layout.WITH_LOST:
            store(table, layout.LOST * WIDTH, load(table, layout.LOST * WIDTH) + rows.parameters[limit] * charge)
    return Measures(
        load(table, 0),
        load(table, WIDTH),
        load(table, 2 * WIDTH),
        load(table, 3 * WIDTH),
        load(table, 4 * WIDTH),
        load(table, 5 * WIDTH),
        load(table, 6 * WIDTH),
        load(table, 7 * WIDTH),
    )


@compiled
def _cost(outcome: Outcome) -> Lanes:
    return outcome.cost_ordering + outcome.cost_holding + outcome.cost_shortage


@compiled
def _add_outcome(tally: Tally, rows: Rows, outcome: Outcome, share: Lanes, counts: Mask) -> None:
    """Rows that do not count may hold anything, NaN included."""
    add_total(tally, layout.COST, where(counts, share * _cost(outcome), 0.0))
    for limit in range(rows.layout[layout.LIMITS]):
        add_by_group(tally, rows, limit, where(counts, share * usage(rows, limit, outcome.measures), 0.0))
    if not rows.layout[layout.WRITES]:
        add_freedom(tally, rows, outcome.measures, outcome.along_quantity, share, counts)
        add_freedom(tally, rows, outcome.measures, outcome.along_level, share, counts)


@compiled
def _add_rival(
    tally: Tally,
    rows: Rows,
    podium: Podium,
    best: Outcome,
    rival: Outcome,
    rivalled: Mask,
    fresh: Lanes,
    softness: float,
) -> Lanes:
    """Blend in, or write out, the rival. Returns its share of each row."""
    limits = rows.layout[layout.LIMITS]
    for limit in range(limits):
        store(tally.rates, limit * WIDTH, usage(rows, limit, rival.measures) - usage(rows, limit, best.measures))
    regret = maximum(podium.rival.priced_cost - podium.best.priced_cost, 0.0)
    extra_cost = _cost(rival) - _cost(best)
    one, other = best.measures, rival.measures
    moved = abs(one.order_quantity - other.order_quantity) + abs(one.peak_stock - other.peak_stock)
    size = one.order_quantity + other.order_quantity + abs(one.peak_stock) + abs(other.peak_stock)
    # Roughly what doubling the prices would do to the regret.
    stake = abs(extra_cost) + abs(_cost(rival) + _cost(best)) * moved / size
    if rows.layout[layout.WRITES]:
        distance = where(rivalled, maximum(regret / stake, 0.0), math.inf)
        for index, values in enumerate((podium.rival.quantity, podium.rival.level, extra_cost, distance)):
            _write(rows, layout.OUTPUTS, _RIVAL_OUTPUTS + index, values, fresh)
        for limit in range(limits):
            _write(rows, layout.CHANGES, limit, load(tally.rates, limit * WIDTH), fresh)
        return spread(0.0)
    window = minimum(softness * stake, podium.reach)
    blended = rivalled & (regret < window)
    share = where(blended, 0.5 - 0.5 * regret / window, 0.0)
    if any_of(blended):
        add_curvature(tally, rows, 0.5 / window, blended)
        add_total(tally, layout.REGRET, where(blended, share * regret, 0.0))
        add_total(tally, layout.SOFTENING, where(blended, window * share * share, 0.0))
        _add_outcome(tally, rows, rival, share, blended)
    return share


@compiled
def _write(rows: Rows, section: int, index: int, values: Lanes, fresh: Lanes) -> None:
    if entry(rows, section, index) == layout.VARYING:
        target = floats_at(address(rows, section, index))
        if lane(fresh, 0) == 0.0:
            values = where(fresh > 0.0, values, load(target, rows.start))
        store(target, rows.start, values)


@compiled
def _write_outcome(tally: Tally, rows: Rows, outcome: Outcome, level: Lanes, demand: Lanes, fresh: Lanes) -> None:
    sells, live, measures = demand > 0.0, fresh * demand > 0.0, outcome.measures
    add_total(tally, layout.TOTAL_DEMAND, fresh * demand)
    add_total(tally, layout.TOTAL_SHORTAGE, where(live, minimum(measures.shortage, demand), 0.0))
    add_total(tally, layout.PURCHASES, fresh * demand * column(rows, layout.UNIT_COST))
    add_total(tally, layout.NO_DEMAND, where(sells, 0.0, fresh))
    add_total(tally, layout.NO_STOCK, where(live & (measures.order_quantity == 0.0), 1.0, 0.0))
    # In the order of OUTPUT_NAMES. A loop would not be unrolled, and would compute the columns that nobody wants.
    _write_four(rows, 0, measures[:4], sells, fresh)
    _write_four(rows, 4, measures[4:], sells, fresh)
    _write_four(
        rows, 8, (_cost(outcome), outcome.cost_ordering, outcome.cost_holding, outcome.cost_shortage), sells, fresh
    )
    _write(rows, layout.OUTPUTS, 12, where(sells, outcome.reorder_point, 0.0), fresh)
    _write(rows, layout.OUTPUTS, 13, where(sells, maximum(1.0 - measures.shortage / demand, 0.0), 1.0), fresh)
    _write(rows, layout.OUTPUTS, 14, level, fresh)


@compiled
def _write_four(rows: Rows, first: int, columns: tuple[Lanes, ...], sells: Mask, fresh: Lanes) -> None:
    _write(rows, layout.OUTPUTS, first, where(sells, columns[0], 0.0), fresh)
    _write(rows, layout.OUTPUTS, first + 1, where(sells, columns[1], 0.0), fresh)
    _write(rows, layout.OUTPUTS, first + 2, where(sells, columns[2], 0.0), fresh)
    _write(rows, layout.OUTPUTS, first + 3, where(sells, columns[3], 0.0), fresh)
