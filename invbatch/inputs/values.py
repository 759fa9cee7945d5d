"""The numbers of some rows, parsed, defaulted, range-checked and in the job's unit of time.

A model asks for what it needs, so every value used is checked and no other is. A clean column costs one
pass, and is handed on without a copy.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from ..engine.arrays import Column, anywhere, as_column, extent, rows_where, take
from ..spec.columns import LARGEST, LONGEST_LIKELY_YEARS, PERCENT_PRONE, SMALLEST, Spec
from ..spec.errors import InputError
from ..spec.units import conversion
from ..tables import numbers
from .faults import Faults, Kind
from .labels import as_labels
from .reading import Field, Reading


class _CheckedColumn(NamedTuple):
    values: Column  # NaN where a cell is empty or was rejected.
    least: float
    has_gaps: bool


class Values:
    def __init__(
        self, frame: pl.DataFrame, reading: Reading, faults: Faults, rows: np.ndarray | None, model: str
    ) -> None:
        """`rows` picks this model's rows from the partition's frame; None is all of them."""
        self.frame = frame
        self.reading = reading
        self.faults = faults
        self.rows = rows
        self.model = model
        self.job = reading.job
        self.count = faults.count if rows is None else len(rows)
        self.sells: Column = np.True_  # A row without demand needs no other value.
        # Of a source that is planned with its family, and NaN elsewhere.
        self.own_demand: Column = np.float64(math.nan)
        self.longest_wait: Column = np.float64(0.0)  # For a row's source.
        self.is_lifo: Column = 0.0
        self.derived: dict[str, Any] = {}  # What was worked out from these rows, so that it is checked once.
        self._checked: dict[str, _CheckedColumn] = {}

    def has(self, name: str) -> bool:
        """Say whether the items have a column, or the job a default for it."""
        return name in self.reading.fields

    def given(self, name: str) -> Column:
        """Return a column's checked values, with NaN where there is none."""
        return as_column(self._check(name).values)

    def present(self, name: str) -> Any:
        """Say which rows have a value in a column."""
        values, _, has_gaps = self._check(name)
        return ~np.isnan(values) if has_gaps else np.True_

    def optional(self, name: str, otherwise: Column) -> Column:
        """Return a column's checked values, with `otherwise` where there is none."""
        values, _, has_gaps = self._check(name)
        if not has_gaps:
            return as_column(values)
        if isinstance(values, np.ndarray):
            return np.where(np.isnan(values), otherwise, values)
        return as_column(otherwise)

    def required(self, name: str, where: Any = True, purpose: str | None = None) -> Column:
        """Return a value that the rows in `where` must have. Gaps are filled with 1, and never used."""
        if self._check(name).has_gaps and anywhere(where & self.sells):
            if not self.has(name) and anywhere(self._still_valid(where & self.sells)):
                raise self.reading.matcher.missing(name, purpose or f"model {self.model} needs")
            self.reject(where & ~self.present(name), name, "is empty")
        return self.optional(name, 1.0)

    def required_always(self, name: str) -> Column:
        """Return a value that rows without demand must have too."""
        if self._check(name).has_gaps:
            self.record(self._still_valid(~self.present(name)), name, "is empty")
        return self.optional(name, 1.0)

    def require_positive(self, name: str, reason: str = "must be above 0", where: Any = True) -> None:
        """Mark as invalid those of the rows in `where` whose value in a column is 0."""
        values, least, _ = self._check(name)
        if least < SMALLEST:
            self.reject(where & (values < SMALLEST), name, reason)

    def substitute(self, name: str, column: Column) -> None:
        """Have the models see other values than were given."""
        least, _, has_gaps = extent(column)
        self._checked[name] = _CheckedColumn(column, least, has_gaps)

    def note_demand(self, demand: Column) -> None:
        """Note which rows have demand, since the others need no other value."""
        known = self._checked.get("demand")
        if known is None or known.values is not demand or known.least <= 0:
            self.sells = demand > 0

    def reject(self, mask: Any, name: str, reason: str) -> None:
        """Mark rows as invalid, unless they have no demand or are marked already."""
        if anywhere(mask):
            self.record(self._still_valid(mask & self.sells), name, reason)

    def _still_valid(self, mask: Any) -> Any:
        return mask if self.faults.bad is None else mask & ~take(self.faults.bad, self.rows)

    def record(self, mask: Any, name: str, reason: str) -> None:
        """Mark the rows of a mask as invalid, for a reason that concerns one column."""
        if len(marked := rows_where(mask, self.count)):
            rows = marked if self.rows is None else self.rows[marked]
            self.faults.record(rows, Kind(name, reason), self._as_written(name, rows))

    def notice(self, text: str) -> None:
        """Add a notice for the user. Each text is shown once."""
        self.faults.findings.notices[text] = None

    def cells(self, column: str) -> pl.Series:
        """Return these rows of one of the source's columns, as they were read."""
        return self.frame[column] if self.rows is None else self.frame[column].gather(self.rows)

    def _as_written(self, name: str, rows: np.ndarray) -> pl.Series:
        field = self.reading.fields.get(name, Field(self.reading.labels.get(name), None, None, 1.0))
        default = None if field.default is None else f"{field.default} (the default)"
        if field.column is None or self.frame[field.column].dtype.is_nested():
            return pl.repeat(default, len(rows), dtype=pl.String, eager=True)
        cells = self.frame[field.column].gather(rows)
        text = cells.dt.to_string() if cells.dtype == pl.Duration else as_labels(cells)
        return text if default is None else text.fill_null(default)

    def _check(self, name: str) -> _CheckedColumn:
        if name not in self._checked:
            field = self.reading.fields.get(name)
            self._checked[name] = self._load(name, field) if field else _CheckedColumn(math.nan, math.inf, True)
        return self._checked[name]

    def _load(self, name: str, field: Field) -> _CheckedColumn:
        spec = field.spec
        default = math.nan if field.default is None else self._default(name, float(field.default), spec)
        if field.column is None:
            self._note_slip(name, default * field.factor)
            return _CheckedColumn(default * field.factor, default * field.factor, math.isnan(default))
        cells, unreadable = self._numbers(name, field, spec)
        values = np.ascontiguousarray(cells.to_numpy())
        least, greatest, has_gaps = extent(values)
        if name in PERCENT_PRONE and greatest > 1:
            self.notice(f"{name} has values above 1, which were read as percentages.")
            values = np.where(values > 1, values / 100, values)
            least, greatest, _ = extent(values)
        self._note_slip(name, greatest * field.factor)
        bad = unreadable
        if has_gaps:
            bad = bad | cells.is_nan().fill_null(False).to_numpy()
            self.record(bad, name, "is not a number")
        is_none: Any = np.False_
        if spec.zero_is_none and least <= 0 and (is_none := values == 0).any():
            self.notice(f"{name} is 0 in some rows, which was read as none.")
            values = np.where(is_none, np.nan, values)
            least, greatest, has_gaps = extent(values)
        if least < spec.low or greatest > min(spec.high, LARGEST):
            huge = (values > LARGEST) & ((values < math.inf) | (spec.high == LARGEST)) & (spec.high >= LARGEST)
            outside = ~huge & ((values < spec.low) | (values > spec.high))
            self.record(outside, name, spec.rule)
            self.record(huge, name, f"must be finite and at most {LARGEST:g}")
            bad = bad | outside | huge
        if has_gaps or anywhere(bad):
            values = np.where(bad | is_none, np.nan, np.where(np.isnan(values), default, values))
            least, _, has_gaps = extent(values)
        return _CheckedColumn(values if field.factor == 1 else values * field.factor, least * field.factor, has_gaps)

    def _note_slip(self, name: str, greatest: float) -> None:
        if name == "lead_time" and greatest * conversion(1, self.job.period, "year") > LONGEST_LIKELY_YEARS:
            self.notice(
                f'lead_time is over {LONGEST_LIKELY_YEARS:g} years. If it is in days, set [units] lead_time = "day".'
            )

    def _default(self, name: str, value: float, spec: Spec) -> float:
        if name in PERCENT_PRONE and 1 < value < 100:
            self.notice(f"{name} = {value:g} was read as {value:g}%.")
            value /= 100
        if spec.zero_is_none and value == 0:
            return math.nan
        if not spec.low <= value <= spec.high:
            rule = spec.rule if value < LARGEST else f"must be at most {LARGEST:g}"
            raise InputError(f"The default for {name} {rule}, not {value:g}.")
        return value

    def _numbers(self, name: str, field: Field, spec: Spec) -> tuple[pl.Series, Any]:
        """The column as doubles, and which cells could not be read."""
        cells = self.cells(field.column or "")
        if numbers.is_text(cells.dtype):
            parsed = numbers.parse(cells, field.decimal)
            if (spec.is_count or spec.zero_is_none) and parsed.unreadable is not None and parsed.unreadable.any():
                parsed = numbers.parse(cells.cast(pl.String).set(numbers.is_dash(cells), "0"), field.decimal)
            if parsed.unreadable is None or parsed.percent is None:
                return parsed.as_shares(field.is_percent), np.False_
            if spec.is_share:
                return parsed.as_shares(field.is_percent), parsed.unreadable.to_numpy()
            return parsed.values.set(parsed.percent, None), (parsed.unreadable | parsed.percent).to_numpy()
        if cells.dtype == pl.Duration and spec.time_power == 1:
            days = cells.dt.total_microseconds() / 86_400e6
            return days * conversion(1, "day", field.unit or self.job.period), np.False_
        if not (cells.dtype.is_numeric() or cells.dtype == pl.Null):
            raise InputError(
                f"{self.reading.matcher.source}: {name} (column {field.column!r}) holds {cells.dtype}, not numbers."
            )
        cells = cells if cells.dtype == pl.Float64 else cells.cast(pl.Float64)
        return cells / 100 if field.is_percent else cells, np.False_
