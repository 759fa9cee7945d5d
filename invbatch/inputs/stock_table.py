"""Reading the stock from a table of its own, with a row per item, bin, batch or snapshot."""

import datetime
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from ..engine.arrays import filled
from ..engine.numbering import Numbering
from ..spec.columns import NUMBERS, SNAPSHOT_DATES, STOCK_COLUMNS
from ..spec.errors import InputError
from ..spec.job import Job
from ..spec.sections import toml_of
from ..spec.wording import Remark, counted, listed, printable
from ..system.workspace import Workspace
from ..tables import numbers
from ..tables.dates import parse_dates
from ..tables.table import INTERNAL, Piece, Source, Table, exactly, unchanged
from .expiry import expiry_column, without_expired
from .faults import Faults, Findings, describe, refuse_or_skip
from .guards.evidence import SAMPLE_ROWS, Evidence, signs_of
from .guards.judging import judged
from .guards.repeats import repeat_doubts
from .guards.vocabulary import plain
from .hashes import label_hashes
from .items.batches import overcounted
from .items.pairs import Pairs, as_lists
from .items.shelf import BATCH_FIELDS, read_batches
from .items.stock_columns import erp_stock_columns, stock_notices, with_sound_stock
from .labels import names_of, near_twins, twin_keys, unlike_keys
from .matching import Matcher
from .reading import Field, Reading, load_table
from .selection import keeping, selected, where_columns
from .totals import Totals, totals_of
from .values import Values

_ROW_BYTES = 120
_BATCHES = f"{INTERNAL}batches"
_SITES = ("site", "warehouse", "store")  # Each may send its snapshot on another day. A location may be only a bin.
_COUNTS = ("quantity", "qty", "units", "actual_qty", "balance_qty", "stock_level")
_STALE_DAYS = 7
_LEAST_COVERAGE = 0.5  # A snapshot lists more than this share of the items that the table has ever had.
_FEW_ITEMS = 20  # Among fewer, that share says nothing.
_NAMED = 5
_MOST_COMPARED = 1000  # Unknown keys, with the items' for a difference of spelling.


class StockTable(NamedTuple):
    """Each item's stock, not yet matched to the items."""

    numbering: Numbering  # Of the items' keys.
    amounts: dict[str, np.ndarray]  # By that number, with one more 0 for an item that has no row. NaN is unknown.
    batches: Pairs | None  # Those with a date, numbered likewise.
    table: Table
    reading: Reading
    totals: Totals


def read_stock_table(
    source: Source,
    job: Job,
    keys: Sequence[str],
    today: datetime.date,
    item_units: Callable[[], pl.DataFrame | None],
    work: Workspace,
) -> StockTable:
    """Read the stock on the morning of `today`, and add it up by the items' `keys`."""
    work.expect(source.rows_estimate * _ROW_BYTES)
    with unchanged(source):
        table, reading, notices = _loaded(source, _reading(source, job, keys), today, work)
        table, reading, expired = without_expired(table, reading, today)
        units = signs_of(reading.columns()[0], table.lazy().collect_schema())
        repeats = repeat_doubts(Evidence(table, reading, pl.lit(1.0))) if reading.spare else ()
        notices += [*expired, *judged(Evidence(table, reading, units, item_units), repeats)]
        numbering, amounts, batches, findings = _added_up(table, reading)
        notices += _repeated_totals(table, reading) if numbering.count < table.rows else ()
    refuse_or_skip(source.name, findings, table, reading, may_advise_skipping=False)
    if findings.bad_rows:
        heading = f"{source.name} has {counted(findings.bad_rows, 'invalid row')}, so those items' stock is unknown:"
        notices.append("\n".join([heading, *describe(findings, table, reading)]))
    totals = totals_of(reading, table.rows - findings.bad_rows, float(np.nansum(amounts["on_hand"])))
    totals["items"] = numbering.count
    return StockTable(numbering, amounts, batches, table, replace(reading, notices=notices), totals)


def _loaded(
    source: Source, reading: Reading, today: datetime.date, work: Workspace
) -> tuple[Table, Reading, list[str]]:
    """Unless `where` picks the snapshot it comes second, or an old one would stand in for rows that it leaves out."""
    matcher = reading.matcher
    named = where_columns(matcher)
    is_deferred = bool(named) and "date" in reading.labels and reading.labels["date"] not in named
    if is_deferred:
        settled = (*matcher.section.settled, *(source.headers[column] for column in named))
        section = replace(matcher.section, is_applied=True, settled=settled)
        reading = replace(reading, matcher=replace(matcher, section=section), kept={name: name for name in named})
    table, reading = load_table(
        replace(source, section=reading.matcher.section), reading, work.reads_lazily, work.scratch
    )
    reading = with_sound_stock(table, replace(reading, matcher=replace(reading.matcher, section=matcher.section)))
    cells = table.piece(0, SAMPLE_ROWS).load(reading.columns()[:1]).to_series()
    if numbers.is_text(cells.dtype) and (signs := numbers.currencies(cells)):
        raise InputError(f"{source.name}: {cells.name!r} is in {signs[0]}, and stock must be in units.")
    notices = [*reading.notices, *stock_notices(table, reading)]
    table = _latest_snapshots(table, reading, today, notices)
    return selected(source, table, reading.matcher, notices) if is_deferred else table, reading, notices


def _reading(source: Source, job: Job, keys: Sequence[str]) -> Reading:
    matcher = Matcher.of(source, job)
    found = {name: matcher.find(name) for name in STOCK_COLUMNS}
    loose = erp_stock_columns(matcher, found, is_ordering=True)
    found["on_hand"] = found["on_hand"] or loose.pop("on_hand", None) or matcher.first("quantity", _COUNTS)
    if found["on_hand"] is None:
        raise matcher.missing("on_hand", "a table of stock needs")
    fields = {}
    for name, column in (found | loose).items():
        if column is not None:
            matcher.unit(name, column)  # It refuses a header in money or in cases.
            fields[name] = Field(column, None, None, 1.0, spec=NUMBERS[name], is_loose=name in loose)
    own_keys = {name: matcher.require(name, "matches a row of stock to an item") for name in keys}
    labels = {"date": matcher.first("date", SNAPSHOT_DATES), "expiry_date": expiry_column(matcher)}
    labels |= {name: matcher.find(name) for name in _SITES if labels["date"] and name not in keys}
    return Reading(matcher, fields, own_keys, {name: column for name, column in labels.items() if column}, {})


def _latest_snapshots(table: Table, reading: Reading, today: datetime.date, notices: list[str]) -> Table:
    if "date" not in reading.labels:
        return table
    matcher = reading.matcher
    column = reading.labels["date"]
    header = matcher.headers[column]
    sites = [*list(reading.keys.values())[1:], *(reading.labels[name] for name in _SITES if name in reading.labels)]
    named = [*sites, column]
    snapshots = table.lazy().select(exactly(named)).unique(maintain_order=True).collect()
    days = parse_dates(snapshots[column], reading.job.date_order, f"{matcher.source}: {header}", reading.job.timezone)
    if days.has_nulls():
        raise _not_a_date(table, reading, snapshots[column].filter(days.is_null()))
    day = pl.col(f"{INTERNAL}day")
    past = snapshots.with_columns(days.alias(f"{INTERNAL}day")).filter(day <= today)
    if past.is_empty():
        raise InputError(f"{matcher.source}: every {header!r} is after {today}, so the stock on that day is unknown.")
    latest = past.filter(day == (day.max().over(exactly(sites)) if sites else day.max()))
    # Of several snapshots in one day, a timestamp shows the last.
    last = exactly([column])[0]
    if latest.schema[column] == pl.Datetime:
        latest = latest.filter(last == (last.max().over(exactly(sites)) if sites else last.max()))
    elif latest.select(exactly(sites) or day).n_unique() < latest.height:
        times = listed(map(printable, latest[column]), 3)
        raise InputError(f"{matcher.source}: {header!r} has several times on one day: {times}. Pick one with a query.")
    hashes = label_hashes(latest.select(exactly(named)))
    picked = keeping(table, named, lambda frame: pl.Series(np.isin(label_hashes(frame), hashes)))
    dates = latest.select(day.unique().sort()).to_series()
    if picked.rows < table.rows:
        _check_coverage(table, picked, reading)
        notices.append(Remark(f"Took the stock in {matcher.source} from its latest {header!r}: {listed(dates, 3)}."))
    if (today - dates[0]).days > _STALE_DAYS:
        notices.append(f"Some of the stock in {matcher.source} is as old as {dates[0]}, so it may be gone by now.")
    return picked


def _not_a_date(table: Table, reading: Reading, cells: pl.Series) -> InputError:
    column = reading.labels["date"]
    is_bad = exactly([column])[0].is_in(cells.implode(), nulls_equal=True)
    row = table.lazy().select(is_bad.arg_true().first()).collect().item()
    value = table.piece(row, 1).load([column]).item()
    cell = "is empty" if value is None else f"= {printable(value)} is not a date"
    return InputError(f"{reading.matcher.source}: {table.place(row)}: date (column {column!r}) {cell}.")


def _check_coverage(table: Table, picked: Table, reading: Reading) -> None:
    """A date of receipt or of the last count is not that of a snapshot, and would leave most items with no stock."""
    matcher = reading.matcher
    keys = exactly(list(reading.keys.values()))
    ever, now = (rows.lazy().select(keys).unique().select(pl.len()).collect().item() for rows in (table, picked))
    lots = [column for column in reading.spare if re.search(r"(?i)\b(lot|batch|serial)\b", column)]
    is_vague = plain(matcher.headers[reading.labels["date"]]) == "date" and "date" not in matcher.job.columns
    if (
        lots
        and is_vague
        and table.lazy().select(*keys, *exactly(lots)).unique().select(pl.len()).collect().item() == table.rows
    ):
        header = matcher.headers[reading.labels["date"]]
        raise InputError(
            f"{matcher.source}: no {lots[0]!r} stands under two {header!r}, so that may be the day on which it came. If"
            f" so, set [stock] ignore = {toml_of([*matcher.section.ignore, header])}. If it dates a snapshot of all the"
            " stock, map it as date."
        )
    if ever >= _FEW_ITEMS and now < _LEAST_COVERAGE * ever:
        header = matcher.headers[reading.labels["date"]]
        raise InputError(
            f"{matcher.source}: the latest {header!r} has {now:,} of its {ever:,} items, and the others would have no"
            f" stock. If that column does not date a snapshot of all the stock, add it to [stock] ignore. If the last"
            " snapshot is not whole, leave it out with [stock] where; if it is, pick it that way."
        )


def _repeated_totals(table: Table, reading: Reading) -> list[str]:
    """An export by bin or batch often gives an item's whole amount in each of its rows."""
    keys = list(reading.keys.values())
    columns = reading.columns([name for name in reading.fields if name != "on_hand"])
    return overcounted(table.lazy().group_by(exactly(keys)), columns) if columns else []


def _added_up(table: Table, reading: Reading) -> tuple[Numbering, dict[str, np.ndarray], Pairs | None, Findings]:
    numbering = Numbering()
    findings = Findings()
    amounts = {name: np.zeros(table.rows + 1) for name in reading.fields}
    dates = [column for name, column in reading.labels.items() if name == "expiry_date"]
    dated = [np.zeros((3, 0))]
    for piece in table.chunks():
        frame = piece.load(list(dict.fromkeys([*reading.keys.values(), *reading.columns(), *dates])))
        faults = Faults(range(piece.start, piece.start + piece.rows))
        faults.record_empty_keys(frame, reading.keys)
        values = Values(frame, reading, faults, None, "")
        columns = {name: values.optional(name, 0.0) for name in reading.fields}
        columns["on_hand"] = values.required_always("on_hand")
        items = numbering.add(label_hashes(frame[list(reading.keys.values())]))[0]
        for name, column in columns.items():
            is_unknown = faults.bad is not None and name == "on_hand" and faults.bad
            np.add.at(amounts[name], items, np.where(is_unknown, np.nan, filled(column, piece.rows)))
        if batches := read_batches(values):
            dated.append(np.array([items[batches.row], batches.first, batches.second]))
        findings.add(faults.findings)
    item, day, units = np.hstack(dated)
    order = np.argsort(item, kind="stable")
    batches = Pairs(np.searchsorted(item[order], np.arange(numbering.count + 2)), day[order], units[order])
    totals = {name: sums[: numbering.count + 1].copy() for name, sums in amounts.items()}
    return numbering, totals, batches if dates else None, findings


def with_stock(table: Table, reading: Reading, stock: StockTable) -> tuple[Table, Reading]:
    """Return the items with the stock's columns beside their own, and the reading that takes those."""
    is_matched = np.zeros(stock.numbering.count + 1, bool)
    segments = []
    for piece in table.chunks():
        places = stock.numbering.find(_hashes(piece, reading))
        is_matched[places] = True
        columns = [pl.Series(INTERNAL + name, sums[places], nan_to_null=True) for name, sums in stock.amounts.items()]
        if stock.batches:
            columns.append(as_lists(stock.batches.of(places % len(is_matched)), BATCH_FIELDS).alias(_BATCHES))
        segment = piece.slices[0]
        segments.append(segment._replace(frame=segment.frame.with_columns(columns)))
    notices = [*reading.notices, *stock.reading.notices, *_unmatched(table, reading, stock, is_matched[:-1])]
    fields = {name: Field(INTERNAL + name, None, None, 1.0, spec=NUMBERS[name]) for name in stock.amounts}
    headers = {
        **reading.matcher.headers,
        **{INTERNAL + name: INTERNAL + name for name in stock.amounts},
        _BATCHES: _BATCHES,
    }
    labels = reading.labels | ({"expiry_date": _BATCHES} if stock.batches else {})
    matcher = replace(reading.matcher, headers=headers)
    return replace(table, segments=segments), replace(
        reading, matcher=matcher, fields=reading.fields | fields, labels=labels, notices=notices
    )


def net_stock(keys: pl.DataFrame, stock: StockTable) -> np.ndarray:
    """Return what each of some items has on hand, less what it owes."""
    places = stock.numbering.find(label_hashes(keys))
    return stock.amounts["on_hand"][places] - (stock.amounts["backlog"][places] if "backlog" in stock.amounts else 0.0)


def _hashes(piece: Piece, reading: Reading) -> np.ndarray:
    return label_hashes(piece.load(list(reading.keys.values())))


def _unmatched(table: Table, reading: Reading, stock: StockTable, is_matched: np.ndarray) -> list[str]:
    """Stock that finds no item is harmless, unless an item's own stock is then taken as 0."""
    if is_matched.all():
        return []
    name = stock.reading.matcher.source
    columns = list(stock.reading.keys.values())

    def is_unknown(frame: pl.DataFrame) -> pl.Series:
        return pl.Series(~is_matched[stock.numbering.find(label_hashes(frame))])

    unknown = keeping(stock.table, columns, is_unknown).lazy().select(exactly(columns))
    some = unknown.unique(maintain_order=True).head(_MOST_COMPARED).collect()
    own = list(reading.keys.values())
    if twins := [pair for piece in table.chunks() for pair in near_twins(names_of(piece.load(own)), names_of(some))]:
        raise InputError(f"{twin_keys(reading.matcher.source, name, twins)} Write them alike.")
    if not is_matched.any():
        items = table.piece(0, _MOST_COMPARED).load(own)
        raise InputError(unlike_keys(list(reading.keys), reading.matcher.source, items, name, some))
    count = counted(np.count_nonzero(~is_matched), "unknown item")
    return [f"Left out the stock of {count} in {name}: {listed(names_of(some), _NAMED)}."]
