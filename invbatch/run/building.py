"""One piece of the input to checked blocks. This runs wherever the piece lives."""

from collections.abc import Iterator
from typing import TypeVar

import numpy as np
import polars as pl

from ..blocks import choices
from ..blocks.arrays import Column, everywhere, filled, take
from ..blocks.block import Block
from ..blocks.catalogue import Part
from ..items.faults import Faults, Kind
from ..items.reading import Reading
from ..items.values import Values
from ..limits import charges
from ..limits.cells import Profile
from ..models import MODELS
from ..models.declaration import Inputs
from ..plan.rows import Context
from ..plan.tonight import stock_notes
from ..tables.table import Piece

Key = TypeVar("Key")


def build_part(piece: Piece, reading: Reading, specialise: bool) -> Part:
    columns = list(dict.fromkeys([*reading.keys.values(), *reading.labels.values(), *reading.columns()]))
    frame, faults = piece.load(columns), Faults(piece.start, piece.rows)
    for name, column in reading.keys.items():
        if frame[column].has_nulls():
            rows = frame[column].is_null().arg_true().to_numpy()
            faults.record(rows, Kind(name, "is empty"), pl.repeat(None, len(rows), dtype=pl.String, eager=True))
    with np.errstate(all="ignore"):  # Rejected rows go through the arithmetic with the others.
        built = [pair for values in _by_model(frame, reading, faults) for pair in _blocks(values, specialise)]
    context = Context(piece, faults.reasons(), [profile for _, profile in built], faults.findings)
    return Part(tuple(block for block, _ in built), context)


def _by_model(frame: pl.DataFrame, reading: Reading, faults: Faults) -> Iterator[Values]:
    if "model" not in reading.labels:
        yield Values(frame, reading, faults, None, reading.job.model)
        return
    cells = charges.as_labels(frame[reading.labels["model"]])
    spellings = {spelling: spelling.strip().lower() or reading.job.model for spelling in cells.unique().drop_nulls()}
    names = cells.replace(spellings).fill_null(reading.job.model)
    if len(unknown := (~names.is_in(list(MODELS))).arg_true().to_numpy()):
        reason = f"must be one of {', '.join(MODELS)} (if the column means something else, rename it)"
        faults.record(unknown, Kind("model", reason), cells.gather(unknown))
    for model in MODELS:
        if len(rows := (names == model).arg_true().to_numpy()):
            yield Values(frame, reading, faults, None if len(rows) == len(names) else rows, model)


def _blocks(values: Values, specialise: bool) -> Iterator[tuple[Block, Profile]]:
    model, limits = MODELS[values.model], list(values.job.limits)
    for limit in limits:
        charges.check_support(limit, model)
    prepared = model.prepare(values)
    weights = [charges.weight_of(limit, values, prepared[0]) for limit in limits]
    labels = {name: charges.label_cells(values, name) for name in values.job.groupings}
    notes, unit_cost = stock_notes(values), values.optional("unit_cost", 0.0)
    for inputs in prepared:
        rows = _usable_rows(values, inputs)
        if rows is not None and not len(rows):
            continue
        groupings, groups = charges.group_rows(
            limits, {name: own if rows is None else own.gather(rows) for name, own in labels.items()}
        )
        block = Block(
            model=model.name,
            kernel=inputs.kernel,
            count=values.count if rows is None else len(rows),
            positions=rows if values.rows is None else take(values.rows, rows),
            inputs=_taken(inputs.columns | {"unit_cost": unit_cost}, rows),
            lead_times=tuple(_taken(dict(enumerate(inputs.lead_times)), rows).values()),
            notes=_taken(inputs.notes | notes, rows),
            charges=tuple(map(charges.charge_of, limits, _taken(dict(enumerate(weights)), rows).values())),
            groupings=groupings,
            specialise=specialise and model.specialises,
        )
        groups.moments.extend(charges.moment_of(limit, block, position) for position, limit in enumerate(limits))
        yield (
            block,
            Profile(
                model.name,
                block.count,
                groups,
                choices.has_packs(block),
                choices.has_level(block),
                choices.can_slide(block),
            ),
        )


def _usable_rows(values: Values, inputs: Inputs) -> np.ndarray | None:
    """This kernel's valid rows among the model's, or None for all."""
    bad = values.faults.bad
    usable = inputs.where if bad is None else inputs.where & ~take(bad, values.rows)
    return None if everywhere(usable) else np.flatnonzero(filled(usable, values.count))


def _taken(columns: dict[Key, Column], rows: np.ndarray | None) -> dict[Key, Column]:
    return {name: take(column, rows) if np.ndim(column) else float(column) for name, column in columns.items()}
