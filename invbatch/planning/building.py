"""From one partition of the items to checked blocks. This runs wherever the partition lives."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from ..engine import charges
from ..engine.arrays import Column, anywhere, everywhere, filled, or_else, rows_where, select, take
from ..engine.assembly import Profile
from ..engine.block import Block
from ..engine.catalogue import Part
from ..engine.groups import Groups, group_rows
from ..engine.search.problem import NO_ROWS
from ..inputs.faults import Faults, Findings, Kind
from ..inputs.items.breaks import read_breaks
from ..inputs.items.chances import mean_and_deviation
from ..inputs.items.demand_path import DemandPath, read_path
from ..inputs.items.life import Life, read_life
from ..inputs.items.lots import read_lot_rules
from ..inputs.items.network import Network, read_network, sources_named
from ..inputs.items.order_days import read_order_days, review_period
from ..inputs.items.partitions import ItemRows
from ..inputs.items.shelf import read_shelf_life
from ..inputs.items.stock import Stock, read_stock
from ..inputs.labels import as_labels
from ..inputs.open_lines import Today
from ..inputs.reading import Reading
from ..inputs.values import Values
from ..models import MODELS
from ..models.declaration import KernelInputs, Model
from ..spec.errors import InputError
from ..spec.limit import Limit, bound_of
from .families.ages import life_left
from .families.family import Families, allow_no_demand, read_families, take_streams
from .order_caps import UNCOUNTED, counts_tonight, grouping_of
from .shelf_life import within_life
from .steady_pace import make_steady

_ORPHANED = Kind("supplied_by", "names a source that is invalid")


class Share(NamedTuple):
    """How one limit on tonight's order counts a block's rows."""

    weight: Column
    codes: np.ndarray | None  # Of their groups, numbered within the block.

    def groups(self, places: np.ndarray, count: int) -> np.ndarray:
        """Return the job's group for each of `count` rows, given the `places` of the block's own groups."""
        return filled(places[0 if self.codes is None else self.codes], count)


class BlockInputs(NamedTuple):
    """What is read for a block's rows that its kernel does not need."""

    profile: Profile
    stock: Stock | None
    shares: tuple[Share, ...]
    life: Life


class PartInputs(NamedTuple):
    """What a partition keeps beside its blocks."""

    rows: ItemRows
    reasons: pl.DataFrame | None  # The row and reason of each invalid row.
    findings: Findings
    blocks: tuple[BlockInputs, ...]
    has_open_orders: bool
    families: Families | None
    unlinked: tuple[Block, ...]  # As they were built, before any row waited for its source.
    linked: Any = None  # What the last linking of the families needs to hand to the next.


class Schedule(NamedTuple):
    """When a partition's rows order and get their deliveries."""

    today: Today
    cycles: Column  # The time between each row's orders that a supplier's minimum forces.


def build_part(rows: ItemRows, reading: Reading, specialise: bool, schedule: Schedule) -> Part:
    """Check a partition's rows, and return the valid ones as blocks, with their `PartInputs`."""
    frame = rows.load(list(dict.fromkeys([*reading.keys.values(), *reading.labels.values(), *reading.columns()])))
    orphans = NO_ROWS
    while True:
        faults = Faults(rows.input_rows)
        faults.record_empty_keys(frame, reading.keys)
        network = read_network(frame, reading, faults)
        if network and (lines := schedule.today.open_lines):  # That a supplier has not shipped changes nothing.
            lines = lines._replace(unshipped=lines.unshipped * network.is_supplied[lines.row])
            schedule = schedule._replace(today=schedule.today._replace(open_lines=lines))
        if len(orphans):
            faults.record(orphans, _ORPHANED, as_labels(frame[reading.labels["supplied_by"]]).gather(orphans))
        with np.errstate(all="ignore"):  # Rejected rows go through the arithmetic with the others.
            by_model = list(_by_model(frame, reading, faults))
            families = network and _families(frame, reading, network, by_model, schedule)
            built = [each for values in by_model for each in _blocks(values, specialise, schedule, families)]
        if network is None or faults.bad is None or reading.job.on_invalid == "stop" or len(orphans):
            break
        if not len(orphans := np.flatnonzero(network.from_above(faults.bad) & ~faults.bad)):
            break
    blocks = tuple(block for block, _ in built)
    beside = tuple(inputs for _, inputs in built)
    has_lines = schedule.today.open_lines is not None
    return Part(
        blocks,
        PartInputs(rows, faults.reasons(), faults.findings, beside, has_lines, families, blocks if families else ()),
    )


def _families(
    frame: pl.DataFrame, reading: Reading, network: Network, by_model: list[Values], schedule: Schedule
) -> Families:
    may_be_joint, is_reviewed = np.zeros((2, frame.height), bool)
    for values in by_model:
        rows = slice(None) if values.rows is None else values.rows
        may_be_joint[rows] = MODELS[values.model].source_kernel is not None
        is_reviewed[rows] = MODELS[values.model].is_reviewed
    # The models report each fault, so those found here are not kept.
    every = Values(frame, reading, Faults(by_model[0].faults.input_rows if by_model else range(frame.height)), None, "")
    return read_families(every, network, may_be_joint, is_reviewed, schedule.today.date, schedule.cycles)


def _by_model(frame: pl.DataFrame, reading: Reading, faults: Faults) -> Iterator[Values]:
    if "model" not in reading.labels:
        yield Values(frame, reading, faults, None, reading.job.model)
        return
    cells = as_labels(frame[reading.labels["model"]])
    spellings = {spelling: spelling.strip().lower() or reading.job.model for spelling in cells.unique().drop_nulls()}
    names = cells.replace(spellings).fill_null(reading.job.model)
    if len(unknown := (~names.is_in(list(MODELS))).arg_true().to_numpy()):
        reason = f"must be one of {', '.join(MODELS)} (if the column means something else, rename it)"
        faults.record(unknown, Kind("model", reason), cells.gather(unknown))
    for model in MODELS:
        if len(rows := (names == model).arg_true().to_numpy()):
            yield Values(frame, reading, faults, None if len(rows) == len(names) else rows, model)


def _blocks(
    values: Values, specialise: bool, schedule: Schedule, families: Families | None
) -> Iterator[tuple[Block, BlockInputs]]:
    """One for each of the model's kernels that has valid rows."""
    model = MODELS[values.model]
    today = schedule.today
    cycles = take(schedule.cycles, values.rows)
    is_source = take(families.network.is_source, values.rows) if families else np.False_
    limits = values.job.policy_limits
    for limit in limits:
        _check_support(limit, model)
        if limit.measure == "waste" and not values.has("shelf_life"):
            raise values.reading.matcher.missing("shelf_life", f"limit {limit.name!r} on waste needs")
    if values.job.discount == "incremental" and values.has("price_breaks"):
        _check_incremental(model, limits)
    if families:
        allow_no_demand(values, is_source)
    life = read_life(values, today.date, is_source)
    lots = read_lot_rules(values, model.default_pack)
    path = read_path(values, model.is_uncertain)
    if families:
        path = take_streams(values, families, path, life.may_order)
        _note_sources(values, is_source, life)
    days = read_order_days(values, today.date)
    days = days._replace(is_today=days.is_today & life.may_order)
    wait = review_period(values, days) if model.is_reviewed else or_else(days.gap, 0.0)
    review = np.maximum(wait, cycles) if model.is_reviewed else wait
    shelf = read_shelf_life(values)
    if families and values.has("shelf_life"):
        shelf = shelf._replace(life=life_left(values, families.ages))
    values.is_lifo = shelf.is_lifo
    # A source keeps its lot well within the life, so only the dates of its batches can show that any will expire.
    on_shelf = shelf._replace(life=select(is_source, np.inf, shelf.life))
    stock = read_stock(values, path, _lead_time(values, model, path), wait, review, lots, days, today, on_shelf)
    if stock and anywhere(review > wait):
        values.substitute(
            "demand_sd", values.given("demand_sd") * path.error_growth(stock.lead_time + wait, stock.cover)
        )
    if values.has("order_days") or anywhere(review > wait):
        values.substitute("review_period", filled(review, values.count))
    make_steady(
        values, path, review if model.is_reviewed else 0.0, np.maximum(lots.min_quantity, lots.pack_size), shelf.life
    )
    within = within_life(values, model, lots, shelf.life, is_source)
    prepared = model.prepare(values, within.lots)
    weights = [_weight(limit, values, prepared[0]) for limit in limits]
    is_supplied = take(families.network.is_supplied, values.rows) if families else np.False_
    tonight = {limit.name: counts_tonight(limit, is_supplied) for limit in values.job.order_limits}
    order_weights = [
        _order_weight(limit, values, prepared[0], stock, tonight[limit.name]) for limit in values.job.order_limits
    ]
    keys = {limit.name: grouping_of(limit, values.reading) for limit in values.job.limits}
    by_key = {key: limit for limit in values.job.limits if (key := keys[limit.name])}
    labels = {key: _group_column(values, limit.by, tonight.get(limit.name, np.True_)) for key, limit in by_key.items()}
    breaks = read_breaks(values, lots.pack_size)
    for inputs in prepared:
        rows = _usable_rows(values, inputs)
        if rows is not None and not len(rows):
            continue
        columns = labels if rows is None else {name: column.gather(rows) for name, column in labels.items()}
        groupings, groups, codes = group_rows([limit.by for limit in limits], columns)
        block = Block(
            model=model.name,
            kernel=inputs.kernel,
            count=values.count if rows is None else len(rows),
            positions=rows if values.rows is None else take(values.rows, rows),
            inputs=_all_taken(inputs.columns | breaks.inputs | within.inputs, rows),
            lead_times=tuple(take(column, rows) for column in inputs.lead_times),
            notes=_all_taken(inputs.notes, rows),
            charges=tuple(map(charges.charge_of, limits, (take(weight, rows) for weight in weights))),
            groupings=groupings,
            specialise=specialise and model.specialises,
            tiers=tuple(take(column, rows) for column in breaks.tiers),
            menu=None,
        )
        groups.moments.extend(charges.moment_of(limit, block, position) for position, limit in enumerate(limits))
        is_proven = everywhere(take(inputs.is_proven, rows)) or everywhere(take(inputs.is_proven | ~values.sells, rows))
        shares = tuple(
            Share(take(weight, rows), codes.get(keys[limit.name] or ""))
            for limit, weight in zip(values.job.order_limits, order_weights, strict=True)
        )
        own_stock = stock and stock.of(rows, values.count)
        yield block, BlockInputs(_profile(block, groups, is_proven), own_stock, shares, life.of(rows))


def _profile(block: Block, groups: Groups, is_proven: bool) -> Profile:
    return Profile(
        model=block.model,
        rows=block.count,
        groups=groups,
        has_packs=block.has_packs,
        has_basins=block.has_protection or bool(block.tiers),
        can_slide=block.can_slide,
        is_proven=is_proven,
        is_expensive=block.kernel.is_expensive,
        stocking_cost=block.stocking_cost,
        is_of_sources=block.is_of_sources,
    )


def _lead_time(values: Values, model: Model, path: DemandPath) -> Column:
    """The mean, before a season has stretched it."""
    if not values.has("on_hand"):
        return 0.0
    lead_time = mean_and_deviation(values, "lead_time")[0] if model.is_uncertain else values.given("lead_time")
    if "lead_demand_mean" in model.columns:
        lead_time = or_else(lead_time, np.nan_to_num(values.given("lead_demand_mean") / path.rate, posinf=0.0))
    return or_else(lead_time, 0.0)


def _check_support(limit: Limit, model: Model) -> None:
    bound = bound_of(limit)
    option = "exponent" if limit.exponent is not None else bound
    if option and option not in model.limit_options:
        named = "exponent" if bound is None else f"confidence with bound {bound!r}"
        raise InputError(f"Limit {limit.name!r}: model {model.name} does not support {named}.")


def _check_incremental(model: Model, limits: Sequence[Limit]) -> None:
    if not model.takes_incremental:
        raise InputError(f'Model {model.name} does not support discount = "incremental".')
    for limit in limits:
        if limit.weight == "unit_cost" and (limit.measure == "orders" or limit.exponent not in (None, 1)):
            raise InputError(
                f"Limit {limit.name!r}: with incremental discounts, unit_cost can weight only plain stock."
            )


def _note_sources(values: Values, is_source: Column, life: Life) -> None:
    if anywhere(is_source & ~life.may_order):
        values.notice("Some sources are no longer bought. The fill rates below them hold only while their stock lasts.")
    if anywhere(is_source & np.isnan(values.own_demand)) and MODELS[values.model].may_fall_short:
        values.notice(
            "A source is planned by itself unless all its family is rsq. It then counts in the floors like any row, and"
            " the fill rates below it leave out the wait for it."
        )


def _weight(limit: Limit, values: Values, inputs: KernelInputs, counts: Column = np.True_) -> Column:
    if limit.measure == "fill_rate":
        counts = values.own_demand != 0
    if limit.weight is None:
        weight = 1.0
    elif limit.weight in ("demand", "holding_cost"):  # These may be derived from other columns.
        weight = inputs.columns[limit.weight]
    else:
        weight = values.required(limit.weight, counts, f"limit {limit.name!r} is weighted by")
    return select(counts, weight, 0.0)


def _order_weight(limit: Limit, values: Values, inputs: KernelInputs, stock: Stock | None, counts: Column) -> Column:
    """A row without demand need have none, unless it will order what it owes."""
    weight = _weight(limit, values, inputs, counts)
    if limit.weight is None or stock is None:
        return weight
    is_known = values.sells | values.present(limit.weight) | ~counts
    values.record(~is_known & (stock.position < 0), limit.weight, "is empty")
    return select(is_known, weight, 0.0)


def _group_column(values: Values, name: str | None, counts: Column) -> pl.Series:
    """A `by` column for this model's rows, with its default. The rows that a limit does not count are a group apart."""
    default = values.job.defaults.get(name or "")
    if name is None or name not in values.reading.labels:
        cells = pl.repeat(str(default), values.count, eager=True)
    else:
        cells = values.cells(values.reading.labels[name])
        cells = sources_named(cells) if name == "supplied_by" else cells
    if cells.dtype.is_nested():
        raise InputError(f"Limits cannot be grouped by {name}, which holds {cells.dtype}.")
    if isinstance(counts, np.ndarray):
        cells = as_labels(cells).set(pl.Series(~counts), UNCOUNTED)
    if cells.has_nulls() and default is not None:
        return as_labels(cells).fill_null(str(default))
    if cells.has_nulls():
        values.record(cells.is_null().to_numpy(), str(name), "is empty, and a limit is grouped by it")
    return cells


def _usable_rows(values: Values, inputs: KernelInputs) -> np.ndarray | None:
    """This kernel's valid rows among the model's, or None for all."""
    bad = values.faults.bad
    usable = inputs.where if bad is None else inputs.where & ~take(bad, values.rows)
    if inputs.likeness is None:
        return None if everywhere(usable) else rows_where(usable, values.count)
    rows = rows_where(usable, values.count)
    return rows[np.argsort(inputs.likeness[rows], kind="stable")]


def _all_taken(columns: Mapping[str, Column], rows: np.ndarray | None) -> dict[str, Column]:
    return {name: take(column, rows) for name, column in columns.items()}
