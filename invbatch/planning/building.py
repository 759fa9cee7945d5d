"""From one partition of the items to checked blocks. This runs wherever the partition lives."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from ..engine import charges
from ..engine.arrays import Column, anywhere, everywhere, filled, or_else, rows_where, select, take
from ..engine.assembly import Profile
from ..engine.block import Block
from ..engine.catalogue import Part
from ..engine.groups import Groups, group_rows
from ..inputs.faults import Faults, Findings, Kind
from ..inputs.items.breaks import read_breaks
from ..inputs.items.chances import mean_and_deviation
from ..inputs.items.demand_path import DemandPath, read_path
from ..inputs.items.life import Life, read_life
from ..inputs.items.lots import read_lot_rules
from ..inputs.items.order_days import read_order_days, review_period
from ..inputs.items.partitions import ItemRows
from ..inputs.items.stock import Stock, read_stock
from ..inputs.labels import as_labels
from ..inputs.open_lines import Today
from ..inputs.reading import Reading
from ..inputs.values import Values
from ..models import MODELS
from ..models.declaration import KernelInputs, Model
from ..spec.errors import InputError
from ..spec.limit import Limit, bound_of
from .steady_pace import make_steady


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


class Schedule(NamedTuple):
    """When a partition's rows order and get their deliveries."""

    today: Today
    cycles: Column  # The time between each row's orders that a supplier's minimum forces.


def build_part(rows: ItemRows, reading: Reading, specialise: bool, schedule: Schedule) -> Part:
    """Check a partition's rows, and return the valid ones as blocks, with their `PartInputs`."""
    today, cycles = schedule
    frame = rows.load(list(dict.fromkeys([*reading.keys.values(), *reading.labels.values(), *reading.columns()])))
    faults = Faults(rows.input_rows)
    faults.record_empty_keys(frame, reading.keys)
    with np.errstate(all="ignore"):  # Rejected rows go through the arithmetic with the others.
        built = [
            each
            for values in _by_model(frame, reading, faults)
            for each in _blocks(values, specialise, today, take(cycles, values.rows))
        ]
    inputs = PartInputs(
        rows, faults.reasons(), faults.findings, tuple(beside for _, beside in built), today.open_lines is not None
    )
    return Part(tuple(block for block, _ in built), inputs)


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


def _blocks(values: Values, specialise: bool, today: Today, cycles: Column) -> Iterator[tuple[Block, BlockInputs]]:
    """One for each of the model's kernels that has valid rows."""
    model = MODELS[values.model]
    limits = values.job.policy_limits
    for limit in limits:
        _check_support(limit, model)
    if values.job.discount == "incremental" and values.has("price_breaks"):
        _check_incremental(model, limits)
    life = read_life(values, today.date)
    lots = read_lot_rules(values, model.default_pack)
    path = read_path(values, model.is_uncertain)
    days = read_order_days(values, today.date)
    days = days._replace(is_today=days.is_today & life.may_order)
    wait = review_period(values, days) if model.is_reviewed else or_else(days.gap, 0.0)
    review = np.maximum(wait, cycles) if model.is_reviewed else wait
    stock = read_stock(values, path, _lead_time(values, model, path), wait, review, lots, days, today)
    if stock and anywhere(review > wait):
        values.substitute(
            "demand_sd", values.given("demand_sd") * path.error_growth(stock.lead_time + wait, stock.cover)
        )
    if values.has("order_days") or anywhere(review > wait):
        values.substitute("review_period", filled(review, values.count))
    make_steady(values, path, review if model.is_reviewed else 0.0, np.maximum(lots.min_quantity, lots.pack_size))
    prepared = model.prepare(values, lots)
    weights = [_weight(limit, values, prepared[0]) for limit in limits]
    order_weights = [_order_weight(limit, values, prepared[0], stock) for limit in values.job.order_limits]
    labels = {name: _group_column(values, name) for name in values.job.groupings}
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
            inputs=_all_taken(inputs.columns | breaks.inputs, rows),
            lead_times=tuple(take(column, rows) for column in inputs.lead_times),
            notes=_all_taken(inputs.notes, rows),
            charges=tuple(map(charges.charge_of, limits, (take(weight, rows) for weight in weights))),
            groupings=groupings,
            specialise=specialise and model.specialises,
            tiers=tuple(take(column, rows) for column in breaks.tiers),
        )
        groups.moments.extend(charges.moment_of(limit, block, position) for position, limit in enumerate(limits))
        is_proven = everywhere(take(inputs.is_proven, rows)) or everywhere(take(inputs.is_proven | ~values.sells, rows))
        shares = tuple(
            Share(take(weight, rows), codes.get(limit.by or ""))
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


def _weight(limit: Limit, values: Values, inputs: KernelInputs) -> Column:
    if limit.weight is None:
        return 1.0
    if limit.weight in ("demand", "holding_cost"):  # These may be derived from other columns.
        return inputs.columns[limit.weight]
    return values.required(limit.weight, purpose=f"limit {limit.name!r} is weighted by")


def _order_weight(limit: Limit, values: Values, inputs: KernelInputs, stock: Stock | None) -> Column:
    """A row without demand need have none, unless it will order what it owes."""
    weight = _weight(limit, values, inputs)
    if limit.weight is None or stock is None:
        return weight
    is_known = values.sells | values.present(limit.weight)
    values.record(~is_known & (stock.position < 0), limit.weight, "is empty")
    return select(is_known, weight, 0.0)


def _group_column(values: Values, name: str) -> pl.Series:
    """A `by` column for this model's rows, with its default."""
    default = values.job.defaults.get(name)
    if name not in values.reading.labels:
        return pl.repeat(str(default), values.count, eager=True)
    cells = values.cells(values.reading.labels[name])
    if cells.dtype.is_nested():
        raise InputError(f"Limits cannot be grouped by {name}, which holds {cells.dtype}.")
    if cells.has_nulls() and default is not None:
        return as_labels(cells).fill_null(str(default))
    if cells.has_nulls():
        values.record(cells.is_null().to_numpy(), name, "is empty, and a limit is grouped by it")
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
