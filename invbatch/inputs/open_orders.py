"""Reading the open orders, and matching them to the items."""

import datetime
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from ..engine.arrays import filled
from ..spec.columns import OPEN_ORDER_NAMES, QUANTITY
from ..spec.errors import InputError, NoRows
from ..spec.wording import counted, listed
from ..system.partitions import Partitions
from ..tables.dates import parse_dates
from ..tables.days import day_number
from ..tables.headers import parse_header, squashed
from ..tables.sources import open_source
from ..tables.table import Source, unchanged
from .faults import Faults, describe, refuse_or_skip
from .items.partitions import ItemRows, Items
from .labels import as_labels, names_of, near_twins
from .matching import Matcher, hints_for
from .numbering import Numbering, label_hashes
from .open_lines import NO_LINES, OpenLines
from .reading import Field, Reading, load_table
from .sales.layout import quantity_column
from .values import Values

_NAMED = 5
_PIECES_AT_ONCE = 16  # Whose hashes are held.
_MOST_COMPARED = 1000  # Unknown keys, with the items' for a difference of spelling.


class OpenOrders(NamedTuple):
    """The lines that have something to come, not yet matched to the items."""

    name: str
    keys: pl.DataFrame  # A row for each line.
    lines: OpenLines
    notices: list[str]


def read_open_orders(orders: Any, items: Reading, today: datetime.date) -> OpenOrders:
    """Read a table of open orders, whose lines must have the keys of the `items`."""
    for name, is_there in (("sku", bool(items.keys)), ("on_hand", "on_hand" in items.fields)):
        if not is_there:
            raise items.matcher.missing(name, "open orders need")
    notices = ["on_order is not used, since the open orders replace it."] if "on_order" in items.fields else []
    try:
        source = _open(orders, items)
        keys, lines = _read(source, items, today, notices)
    except NoRows as error:
        return OpenOrders("", pl.DataFrame(), NO_LINES, [*notices, f"{error} So nothing is on order."])
    return OpenOrders(source.name, keys, lines, notices)


def lines_by_row(orders: OpenOrders, items: Items, today: datetime.date, notices: list[str]) -> OpenLines:
    """Return the open lines of known items, each with its row. An overdue line is due today."""
    notices += orders.notices
    if not orders.keys.height:
        return NO_LINES
    rows = _match(orders.name, orders.keys, items.reading, items.partitions, notices)
    lines = orders.lines._replace(row=rows).where(rows >= 0)
    if overdue := np.count_nonzero(lines.due < 0):
        oldest = today + datetime.timedelta(lines.due.min())
        notices.append(
            f"Took {counted(overdue, 'overdue line')} of {orders.name} as due today. The oldest was due on {oldest}."
        )
    return lines._replace(due=np.maximum(lines.due, 0.0)).ordered()


def _open(orders: Any, items: Reading) -> Source:
    hints = hints_for(replace(items.job, sheet=None))
    known = {name: set(map(squashed, words)) for name, words in OPEN_ORDER_NAMES.items()}

    def is_one_of(header: str, *names: str) -> bool:
        return any(not known[name].isdisjoint(parse_header(header).names) for name in names)

    def has_due_dates(headers: Any) -> bool:
        return any(is_one_of(header, "due_date") and squashed(header) != "date" for header in headers)

    def is_header(cell: str) -> bool:
        return hints.is_header(cell) or is_one_of(cell, *known)

    return open_source(orders, hints._replace(is_header=is_header, suits=has_due_dates), "open_orders")


def _find(matcher: Matcher, name: str) -> str | None:
    if name in matcher.job.columns:
        return matcher.find(name)
    return next((found[0] for word in OPEN_ORDER_NAMES[name] if (found := matcher.spelled([word]))), None)


def _reading(source: Source, items: Reading) -> Reading:
    """The quantity is what is still to come: a column that says so, or else what was ordered less what was received."""
    matcher = Matcher.beside_items(source, replace(items.job, sales_format={}, repeated_keys="stop"))
    keys = {name: matcher.require(name, f"matches a line to a row of {items.matcher.source}") for name in items.keys}
    dates = {name: column for name in ("due_date", "order_date") if (column := _find(matcher, name))}
    if "due_date" not in dates:
        raise matcher.missing("due_date", "open orders need")
    is_mapped = "quantity" in matcher.job.columns
    still_open = None if is_mapped else _find(matcher, "open_quantity")
    columns = {"quantity": still_open or quantity_column(matcher, "open orders need")}
    columns |= {"received": column} if not (is_mapped or still_open) and (column := _find(matcher, "received")) else {}
    return Reading(
        matcher,
        {name: Field(column, None, None, 1.0, spec=QUANTITY) for name, column in columns.items()},
        keys,
        dates,
        {},
    )


def _read(source: Source, items: Reading, today: datetime.date, notices: list[str]) -> tuple[pl.DataFrame, OpenLines]:
    """The keys of the lines that have something to come, and those lines, as yet without their rows."""
    with unchanged(source):
        table, reading = load_table(source, _reading(source, items))
    frame = table.lazy().collect()
    faults = Faults(range(table.rows))
    faults.record_empty_keys(frame, reading.keys)
    values = Values(frame, reading, faults, None, "")
    quantity = filled(values.required_always("quantity") - values.optional("received", 0.0), table.rows)
    days = {"order_date": np.full(table.rows, np.nan)}
    for name, column in reading.labels.items():
        dates = parse_dates(frame[column], items.job.date_order, f"{source.name}: {column}")
        days[name] = dates.to_physical().cast(pl.Float64).to_numpy() - day_number(today)
        is_needed = (quantity > 0) & (frame[column].is_not_null().to_numpy() | (name == "due_date"))
        values.record(is_needed & np.isnan(days[name]), name, "is not a date")
    refuse_or_skip(source.name, faults.findings, table, reading, "use")
    notices += [*reading.notices, *_described(source, reading)]
    if faults.findings.bad_rows:
        heading = (
            f"Left out {counted(faults.findings.bad_rows, 'invalid row')} of {source.name}, so more may be ordered:"
        )
        notices.append("\n".join([heading, *describe(faults.findings, table, reading)]))
    if negative := np.count_nonzero(quantity < 0):
        notices.append(f"Took {counted(negative, 'line')} of {source.name} with a quantity below 0 as closed.")
    rows = np.flatnonzero((quantity > 0) & (True if faults.bad is None else ~faults.bad))
    lines = OpenLines(
        rows, quantity[rows], days["due_date"][rows], np.nan_to_num(-days["order_date"][rows], nan=np.inf)
    )
    return pl.DataFrame({name: as_labels(frame[column]) for name, column in reading.keys.items()})[rows], lines


def _described(source: Source, reading: Reading) -> list[str]:
    """Which columns were taken, unless they have our own names."""
    taken = {name: source.headers[str(field.column)] for name, field in reading.fields.items()}
    taken |= {name: source.headers[column] for name, column in reading.labels.items()}
    if "received" not in taken and all(squashed(header) == squashed(name) for name, header in taken.items()):
        return []
    quantity = " less ".join(repr(taken[name]) for name in reading.fields)
    return [f"Read {source.name} with quantities from {quantity}, due on {taken['due_date']!r}."]


def _match(name: str, keys: pl.DataFrame, items: Reading, pieces: Partitions, notices: list[str]) -> np.ndarray:
    """Each line's row among the items, or -1."""
    numbering = Numbering()
    columns = list(items.keys.values())
    start = 0
    numbers = numbering.add(label_hashes(keys))[0]
    row_of = np.full(numbering.count + 1, -1)
    for part in range(0, len(pieces), _PIECES_AT_ONCE):
        for hashes in pieces.subset(slice(part, part + _PIECES_AT_ONCE)).map(_hashes, columns):
            row_of[numbering.find(hashes)] = np.arange(start, start + len(hashes))
            start += len(hashes)
    rows = row_of[numbers]
    if (rows < 0).any():
        unknown = names_of(keys.filter(pl.Series(rows < 0))).unique(maintain_order=True)
        twins = [pair for found in pieces.map(_twins, columns, unknown.head(_MOST_COMPARED)) for pair in found]
        if twins:  # Passing them over would order again what is already coming.
            raise InputError(
                f"Keys in {items.matcher.source} and in {name} differ only in case, spaces or leading zeros:"
                f" {listed(twins, _NAMED)}. Write them alike."
            )
        count = counted(np.count_nonzero(rows < 0), "line")
        notices.append(f"Left out {count} of {name} for unknown items: {listed(unknown, _NAMED)}.")
    return rows


def _hashes(piece: ItemRows, columns: list[str]) -> np.ndarray:
    return label_hashes(piece.load(columns))


def _twins(piece: ItemRows, columns: list[str], unknown: pl.Series) -> list[str]:
    return near_twins(names_of(piece.load(columns)), unknown)
