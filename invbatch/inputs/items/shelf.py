"""How long goods last: each row's shelf life, and the dated batches of its stock."""

import math
from typing import NamedTuple

import numpy as np
import polars as pl

from ...engine.arrays import Column, anywhere, filled, select, take
from ...spec.columns import PICKINGS, TOLERANCE
from ...spec.units import conversion
from ..expiry import BATCH
from ..labels import as_labels
from ..values import Values
from .pairs import Pairs, as_lists, listed_pairs

BATCH_FIELDS = ("day", "units")
_LONGEST_LIKELY_YEARS = 12.0  # A longer life is probably in the wrong unit.


class ShelfLife(NamedTuple):
    life: Column = math.inf  # From a delivery to the end of its last day of sale, in the job's period.
    is_lifo: Column = 0.0

    def of(self, rows: np.ndarray | None) -> "ShelfLife":
        """Return that of some rows."""
        return ShelfLife(take(self.life, rows), take(self.is_lifo, rows))


FOR_EVER = ShelfLife()


def read_shelf_life(values: Values) -> ShelfLife:
    """Return some rows' shelf life, which is infinite where none is given."""
    life = values.optional("shelf_life", math.inf)
    if values.has("shelf_life"):
        day = conversion(1, "day", values.job.period)
        values.record(filled(life < day * (1 - TOLERANCE), values.count), "shelf_life", "must be at least a day")
        life = np.maximum(life, day)
        _doubt_unit(values, life)
    return ShelfLife(life, _is_lifo(values))


def _doubt_unit(values: Values, life: Column) -> None:
    """Too long a life plans as none, so a wrong unit would show in nothing else."""
    period = values.job.period
    fields = values.reading.fields
    other = fields["lead_time"].unit if "lead_time" in fields else None
    years = select(life < math.inf, life, 0.0) * conversion(1, period, "year")
    if fields["shelf_life"].unit is None and other not in (None, period) and anywhere(years > 0):
        values.notice(
            f"shelf_life has no unit, so it was read in {period}s, though lead_time is in {other}s. Say which is"
            ' right, as in [units] shelf_life = "day".'
        )
    elif anywhere(years > _LONGEST_LIKELY_YEARS):
        is_in_days = (fields["shelf_life"].unit or period) == "day"
        fix = (
            "It must be a length of time, not a date."
            if is_in_days
            else 'If it is in days, set [units] shelf_life = "day".'
        )
        values.notice(f"shelf_life is over {_LONGEST_LIKELY_YEARS:g} years. {fix}")


def waste_cost(values: Values) -> Column:
    """Return what each row loses by a unit that is thrown away."""
    return values.optional("waste_cost", values.optional("unit_cost", 0.0))


def _is_lifo(values: Values) -> Column:
    default = str(values.job.defaults.get("picking", "fifo")).strip().lower()
    column = values.reading.labels.get("picking")
    if column is None:
        return float(default == "lifo")
    words = as_labels(values.cells(column)).str.strip_chars().str.to_lowercase().fill_null("")
    words = words.replace({"": default, "fefo": "fifo"})  # First expired, first out is what `fifo` does.
    values.record(~words.is_in(PICKINGS).to_numpy(), "picking", "must be fifo or lifo")
    return (words == "lifo").to_numpy() * 1.0


def read_batches(values: Values) -> Pairs | None:
    """Return the last day and the units of each row's dated batches, or None if the stock has no dates."""
    column = values.reading.labels.get("expiry_date")
    if column is None:
        return None
    cells = values.cells(column)
    own = listed_pairs(cells, BATCH_FIELDS) or _of_text(as_labels(cells), values)
    inheritance = values.reading.inheritance
    if inheritance is None or inheritance.batches is None or not len(inheritance.rows):
        return own
    rows = take(np.asarray(values.faults.input_rows), values.rows)
    places = np.minimum(np.searchsorted(inheritance.rows, rows), len(inheritance.rows) - 1)
    both = listed_pairs(pl.concat([as_lists(own, BATCH_FIELDS), inheritance.batches]), BATCH_FIELDS)
    return both and both.of(np.where(inheritance.rows[places] == rows, values.count + places, np.arange(values.count)))


def _of_text(cells: pl.Series, values: Values) -> Pairs:
    """A plain date is that of all the row's stock."""
    days = cells.replace_strict(values.reading.expiry_days, default=math.inf, return_dtype=pl.Float64).to_numpy()
    on_hand = filled(values.optional("on_hand", 0.0), values.count)
    whole = np.flatnonzero((days < math.inf) & (on_hand > 0))
    listed = cells.str.extract_all(BATCH).to_frame("batch").with_row_index("row").explode("batch").drop_nulls()
    halves = listed["batch"].str.split_exact("=", 1).struct.unnest()
    row = np.append(whole, listed["row"].to_numpy().astype(np.int64))
    day = np.append(days[whole], halves[:, 0].str.to_date("%Y-%m-%d", strict=False).to_physical().to_numpy())
    units = np.append(on_hand[whole], halves[:, 1].cast(pl.Float64, strict=False).to_numpy())
    order = np.argsort(row, kind="stable")
    batches = Pairs(np.searchsorted(row[order], np.arange(values.count + 1)), day[order], units[order])
    is_odd = np.isnan(batches.first) | ~(batches.second >= 0)
    values.record(batches.rows_with(is_odd), "expiry_date", "must be a date, or batches such as 2026-06-03=80")
    return batches
