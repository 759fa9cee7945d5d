"""Reading sales, however they are laid out, as lines of an item, a day and a quantity."""

import datetime
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import polars as pl

from ...engine.arrays import filled
from ...spec.columns import QUANTITY
from ...spec.errors import InputError
from ...spec.job import Job
from ...spec.wording import Remark, listed
from ...system.workspace import Workspace
from ...tables.dates import days_of, spellings_of
from ...tables.days import LAST_DAY, NO_DAY, day_number
from ...tables.headers import words_of
from ...tables.table import Piece, Source, Table, exactly, unchanged
from ..faults import Faults, Findings
from ..guards.evidence import Evidence, signs_of
from ..guards.judging import judged
from ..guards.seconds import sale_date_doubts
from ..guards.vocabulary import COUNT_HEADER, plain
from ..labels import as_labels
from ..reading import Field, Reading, load_table
from ..values import Values
from ..yes_no import yes_or_no
from .layout import Layout, find_layout
from .periods import PeriodHints, read_periods
from .suspicions import check_meaning, telling_columns

_LINE_BYTES = 70  # As it is read, and as it is kept.
# Larger Parquet on a local disk is decoded a piece at a time, in memory that is used again.
_MOST_LOADED_ROWS = 1 << 23


class Lines(NamedTuple):
    """Some of a file's valid lines."""

    keys: pl.DataFrame
    row: np.ndarray | None  # Each line's row of `keys`, unless there is one for each.
    day: np.ndarray  # Days since 1970.
    quantity: np.ndarray
    is_out: np.ndarray | None  # The shelf was empty.


@dataclass(frozen=True)
class SalesReading:
    """Small enough to send to every worker."""

    layout: Layout
    reading: Reading
    days: dict[str, int]  # Of each period's header, or each date's spelling. Empty for a column of dates.
    sign: float


class SalesFile(NamedTuple):
    source: Source
    table: Table
    plan: SalesReading
    notices: list[str]


def open_sales(
    source: Source,
    job: Job,
    today: datetime.date,
    workspace: Workspace,
    item_units: Callable[[], pl.DataFrame | None] = lambda: None,
) -> SalesFile:
    """Load sales or forecasts, as the source's section says which, and decide how their lines are read."""
    layout = find_layout(source, job, "forecast" if source.section.name == "forecast" else "quantity")
    fields = {column: Field(column, None, None, 1.0, spec=QUANTITY) for column in layout.amounts}
    labels = layout.dating | ({"in_stock": layout.in_stock} if layout.in_stock else {})
    kept = {column: column for column in telling_columns(layout)}
    workspace.expect(source.rows_estimate * len(layout.amounts) * _LINE_BYTES)
    reading = Reading(layout.matcher, fields, layout.keys, labels, kept)
    with unchanged(source):
        is_lazy = workspace.reads_lazily or (bool(source.files) and source.rows_estimate > _MOST_LOADED_ROWS)
        table, reading = load_table(source, reading, is_lazy, workspace.scratch)
        layout = layout._replace(matcher=reading.matcher)
        notices = [*reading.notices, *check_meaning(layout, table), *_judged(layout, table, reading, item_units)]
    days = _days(layout, table, today, notices)
    notices.append(Remark(f"Read {source.name} with {layout.described()}."))
    return SalesFile(
        source, table, SalesReading(layout, reading, days, -1.0 if source.section.negative else 1.0), notices
    )


def _judged(layout: Layout, table: Table, reading: Reading, item_units: Callable[[], pl.DataFrame | None]) -> list[str]:
    if not layout.keys or not reading.spare:
        return []
    schema = table.lazy().collect_schema()
    if len(layout.amounts) > 1:  # Its other columns may be totals, which are no second quantity.
        labels = [column for column in reading.spare if not COUNT_HEADER.search(plain(column))]
        return judged(Evidence(table, replace(reading, spare=labels), pl.lit(1.0), item_units))
    units = signs_of(layout.amounts[0], schema, negated=reading.matcher.section.negative)
    evidence = Evidence(table, reading, units, item_units)
    return judged(evidence, sale_date_doubts(evidence, layout.dating["date"]) if "date" in layout.dating else ())


def _spellings(layout: Layout, frame: pl.DataFrame) -> pl.Series:
    """Each row's date as one text, whether it stands in one column or several."""
    job = layout.matcher.job
    texts = {
        part: spellings_of(frame[column], f"{layout.matcher.source}: {column}", job.timezone, job.date_order)
        for part, column in layout.dating.items()
    }
    if len(texts) == 1:
        return next(iter(texts.values()))
    year = texts["year"]
    if "month" in texts and ("week" not in texts or "day" in texts):
        day = texts["day"].str.extract(r"^(\d+)$").fill_null("?") if "day" in texts else "1"
        spelled = year + "-" + texts["month"] + "-" + day
    else:
        part = next(part for part in ("week", "quarter", "day") if part in texts)
        spelled = year + f"-{part[0]}" + texts[part].str.extract(r"^\D*(\d{1,2})$")
    # A column such as Month may hold whole dates, which need no year.
    finest = texts[list(texts)[-1]]
    return finest.zip_with(finest.str.contains(r"\d{4}|\d\W\d+\W\d"), spelled)


def _dated_column(layout: Layout, schema: pl.Schema) -> str | None:
    return next(
        (column for column in reversed(layout.dating.values()) if schema[column] in (pl.Date, pl.Datetime)), None
    )


def _days(layout: Layout, table: Table, today: datetime.date, notices: list[str]) -> dict[str, int]:
    matcher = layout.matcher
    dating = list(layout.dating.values())
    if _dated_column(layout, table.lazy().collect_schema()):
        return {}
    is_wide = bool(layout.keys) and len(layout.amounts) > 1
    headers = [matcher.headers[column] for column in layout.amounts]
    distinct = table.lazy().select(exactly(dating)).unique(maintain_order=True).collect() if dating else pl.DataFrame()
    if is_wide:  # With a Year column, the headers are its months or weeks.
        years = _spellings(layout, distinct).drop_nulls() if dating else [""]
        labels = [f"{header} {year}".strip() for year in years for header in headers]
    else:
        labels = _spellings(layout, distinct).unique(maintain_order=True).drop_nulls().to_list()
    words = words_of(matcher.headers[dating[0]]) if len(dating) == 1 and not is_wide else []
    unit = next((unit for unit in ("week", "month", "quarter") if any(unit in word for word in words)), None)
    where = f"{matcher.source}: {'the header' if is_wide else listed(dating)}"
    dates, found = read_periods(labels, PeriodHints(where, unit, matcher.job.date_order, today))
    notices += found
    for place, date in enumerate(dates if is_wide else ()):
        if date is None or date in dates[:place]:
            raise InputError(f"{matcher.source}: the header {labels[place]!r} is not a period of its own.")
    return {label: day_number(date) for label, date in zip(labels, dates, strict=True) if date}


def read_lines(piece: Piece, plan: SalesReading) -> tuple[Lines, Findings]:
    """Return a piece's valid lines, and what is wrong with the others. This runs wherever the piece lives."""
    layout = plan.layout
    reading = plan.reading
    frame = piece.load(list(dict.fromkeys([*reading.keys.values(), *reading.labels.values(), *layout.amounts])))
    faults = Faults(range(piece.start, piece.start + piece.rows))
    values = Values(frame, reading, faults, None, "")
    faults.record_empty_keys(frame, reading.keys)
    is_long = len(layout.amounts) == 1 and bool(layout.keys)
    quantities = [values.required_always(column) if is_long else values.given(column) for column in layout.amounts]
    day = _row_days(plan, frame, values)
    is_out = _is_out(layout, frame, values)
    keys = pl.DataFrame({name: frame[column] for name, column in layout.keys.items()})
    valid = slice(None) if faults.bad is None else np.flatnonzero(~faults.bad)
    if is_long:
        quantity = quantities[0][valid] if plan.sign > 0 else -quantities[0][valid]
        return Lines(
            keys[valid], None, day[valid], quantity, None if is_out is None else is_out[valid]
        ), faults.findings
    grid = np.column_stack([filled(column, frame.height) for column in quantities])[valid]
    row, column = np.nonzero(~np.isnan(grid))
    if layout.keys:
        return Lines(keys[valid], row, day[valid][row, column], plan.sign * grid[row, column], None), faults.findings
    items = pl.DataFrame({"sku": [layout.matcher.headers[column] for column in layout.amounts]})
    return Lines(items, column, day[valid][row], plan.sign * grid[row, column], None), faults.findings


def _row_days(plan: SalesReading, frame: pl.DataFrame, values: Values) -> np.ndarray:
    """For a column per period, each cell's day."""
    layout = plan.layout
    if layout.keys and len(layout.amounts) > 1:
        years = _spellings(layout, frame) if layout.dating else pl.repeat("", frame.height, eager=True)
        labels = ((f"{layout.matcher.headers[column]} " + years).str.strip_chars() for column in layout.amounts)
        days = np.column_stack(
            [label.replace_strict(plan.days, default=NO_DAY, return_dtype=pl.Int32).to_numpy() for label in labels]
        )
        values.record((days == NO_DAY).any(axis=1), "year", "is not a year")
        return days
    if column := _dated_column(layout, frame.schema):
        days = days_of(frame[column], layout.matcher.job.timezone).to_physical().fill_null(NO_DAY).to_numpy()
    else:
        dating = frame.select(exactly(list(layout.dating.values())))
        distinct = dating.unique()
        found = _spellings(layout, distinct).replace_strict(plan.days, default=NO_DAY, return_dtype=pl.Int32)
        lookup = distinct.with_columns(found.alias("\0day"))
        days = (
            dating.join(lookup, on=dating.columns, how="left", maintain_order="left")["\0day"]
            .fill_null(NO_DAY)
            .to_numpy()
        )
    if len(days) and not 0 <= days.min() <= days.max() <= LAST_DAY:
        values.record((days < 0) | (days > LAST_DAY), list(layout.dating)[-1], "is not a date")
    return days


def _is_out(layout: Layout, frame: pl.DataFrame, values: Values) -> np.ndarray | None:
    """An empty cell is in stock."""
    if layout.in_stock is None:
        return None
    cells = frame[layout.in_stock]
    answers = yes_or_no(cells)
    if answers.has_nulls():  # A count of units in stock is a yes.
        answers = answers.fill_null(as_labels(cells).str.contains(r"^\s*\d+\s*$").replace(False, None))
    values.record(answers.is_null().to_numpy(), "in_stock", "must be true or false")
    return (~answers & cells.is_not_null()).fill_null(False).to_numpy()
