"""Reading the open orders, and matching them to the items."""

import datetime
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import polars as pl

from ..engine.numbering import Numbering
from ..spec.columns import OPEN_ORDER_NAMES
from ..spec.errors import InputError, NoRows
from ..spec.job import Job
from ..spec.wording import Remark, counted, listed
from ..system.partitions import Partitions
from ..tables.dates import is_no_date, is_placeholder, parse_dates
from ..tables.days import day_number
from ..tables.headers import squashed
from ..tables.table import INTERNAL, Source, Table, unchanged
from .faults import Faults, describe, refuse_or_skip
from .guards.evidence import Evidence
from .guards.judging import judged
from .guards.seconds import due_date_doubts
from .hashes import label_hashes
from .items.partitions import ItemRows, Items
from .labels import as_labels, names_of, near_twins, twin_keys
from .matching import Matcher
from .open_lines import NO_LINES, OpenLines
from .open_quantities import open_quantity, quantity_fields, unshipped_quantity
from .reading import Reading, load_table, other_sku_columns
from .totals import Totals, no_totals, totals_of
from .values import Values

_MOST_SKIPPED = 0.5  # Of the open units. With more left out, tonight's order would be mostly wrong.
_HEIR = f"{INTERNAL}heir"
_FALLBACK = "later choice of due_date"
_NAMED = 5
_PIECES_AT_ONCE = 16  # Whose hashes are held.
_MOST_COMPARED = 1000  # Unknown keys, with the items' for a difference of spelling.


class OpenOrders(NamedTuple):
    """The lines that have something to come, not yet matched to the items."""

    name: str
    keys: pl.DataFrame  # A row for each line.
    lines: OpenLines
    notices: list[str]
    totals: Totals
    if_none_match: str | None = None  # The error then, if another column could be the SKU.


def read_open_orders(
    source: Source,
    job: Job,
    keys: Mapping[str, str],
    today: datetime.date,
    item_units: Callable[[], pl.DataFrame | None],
    has_transfers: bool = False,
) -> OpenOrders:
    """Read a table of open orders. `keys` has the items' own header for each key that a line must have."""
    try:
        with unchanged(source):
            table, reading = load_table(source, _reading(source, job, keys, has_transfers))
    except NoRows as error:
        return no_open_orders(error)
    frame = table.lazy().collect()
    faults = Faults(range(table.rows))
    values = Values(frame, reading, faults, None, "")
    quantity, own_doubts = open_quantity(values)
    is_open = quantity > 0
    faults.record_empty_keys(frame, reading.keys, np.flatnonzero(is_open))
    whole = Table([table.segments[0]._replace(frame=frame, rows=frame.height)], table.origins)
    evidence = Evidence(whole, reading, pl.lit(pl.Series(np.where(is_open, quantity, 0.0))), item_units)
    own_doubts += due_date_doubts(evidence, reading.labels["due_date"], today) if reading.spare else ()
    notices = [*reading.notices, *_described(reading), *judged(evidence, own_doubts)]
    due = _days(values, "due_date", is_open, today)
    ordered = _days(values, "order_date", is_open, today)
    unshipped = unshipped_quantity(values, quantity, today)
    says_nothing = "shipped" not in reading.labels or not (frame[reading.labels["shipped"]].count() or unshipped.any())
    if has_transfers and says_nothing:
        notices.append(f"{source.name} has nothing under shipped, so every transfer is taken to have left its source.")
    refuse_or_skip(source.name, faults.findings, table, reading, may_advise_skipping=False)
    if faults.bad is not None:
        notices.append(_skipped(faults, quantity, table, reading))
        is_open &= ~faults.bad
    if negative := np.count_nonzero(quantity < 0):
        notices.append(f"Took {counted(negative, 'line')} of {source.name} with a quantity below 0 as closed.")
    rows = np.flatnonzero(is_open)
    lines = OpenLines(rows, quantity[rows], due[rows], np.nan_to_num(-ordered[rows], nan=np.inf), unshipped[rows])
    own_keys = pl.DataFrame({name: as_labels(frame[column]) for name, column in reading.keys.items()})[rows]
    totals = totals_of(reading, len(rows), float(lines.quantity.sum()))
    totals["columns"] = {name: header for name, header in totals["columns"].items() if not name.startswith(_FALLBACK)}
    return OpenOrders(source.name, own_keys, lines, notices, totals, _other_sku_advice(reading))


def _other_sku_advice(reading: Reading) -> str | None:
    matcher = reading.matcher
    key = reading.keys.get("sku")
    if key is None or "sku" in matcher.job.columns or not (others := other_sku_columns(matcher, key)):
        return None
    fix = matcher.mapping("sku", matcher.headers[others[0]])
    return f"{matcher.source}: no {matcher.headers[key]!r} is among the items, so it may number the lines. Set {fix}."


def no_open_orders(error: NoRows) -> OpenOrders:
    """Return the open orders of a table that has no rows."""
    return OpenOrders("", pl.DataFrame(), NO_LINES, [f"{error} So nothing is on order."], no_totals())


def lines_by_row(orders: OpenOrders, items: Items, today: datetime.date, notices: list[str]) -> OpenLines:
    """Return the open lines of known items, each with its row. An overdue line is due today."""
    if "on_hand" not in items.reading.fields:
        raise items.reading.matcher.missing("on_hand", "open orders need")
    if "on_order" in items.reading.fields:
        notices.append("on_order is not used, since the open orders replace it.")
    notices += orders.notices
    if not orders.keys.height:
        return NO_LINES
    rows = _match(orders.name, _as_successors(orders.keys, items.reading), items.reading, items.partitions, notices)
    if orders.if_none_match and (rows < 0).all():
        raise InputError(orders.if_none_match)
    lines = orders.lines._replace(row=rows).where(rows >= 0)
    if overdue := np.count_nonzero(lines.due < 0):
        oldest = today + datetime.timedelta(lines.due.min())
        notices.append(
            f"Took {counted(overdue, 'overdue line')} of {orders.name} as due today. The oldest was due on {oldest}."
        )
    return lines._replace(due=np.maximum(lines.due, 0.0)).ordered()


def _reading(source: Source, job: Job, item_keys: Mapping[str, str], has_transfers: bool) -> Reading:
    matcher = Matcher.of(source, job)
    keys = {name: matcher.require(name, "matches an open line to an item") for name in item_keys}
    if "sku" in keys and "sku" not in matcher.job.columns:  # An ERP's `Item` may number the lines of a document.
        others = other_sku_columns(matcher, keys["sku"])
        is_alike = (column for column in others if squashed(source.headers[column]) == squashed(item_keys["sku"]))
        keys["sku"] = next(is_alike, keys["sku"])
    due = matcher.first("due_date", OPEN_ORDER_NAMES["due_date"])
    if due is None:
        raise matcher.missing("due_date", "open orders need")
    labels = {"due_date": due}
    later = (matcher.spelled([word]) for word in OPEN_ORDER_NAMES["due_date"] if word != "date")
    others = [column for columns in later for column in columns if column != due]
    labels |= {f"{_FALLBACK} {place}": column for place, column in enumerate(dict.fromkeys(others))}
    if ordered := matcher.first("order_date", OPEN_ORDER_NAMES["order_date"]):
        labels["order_date"] = ordered
    if has_transfers and (shipped := matcher.first("shipped", OPEN_ORDER_NAMES["shipped"])):
        labels["shipped"] = shipped
    return Reading(matcher, quantity_fields(matcher), keys, labels, {})


def _days(values: Values, name: str, is_open: np.ndarray, today: datetime.date) -> np.ndarray:
    """The days from today to each line's date, or NaN. An empty due date falls back on the next best column."""
    reading = values.reading
    job = reading.job
    days = np.full(values.count, np.nan)
    is_empty = is_open.copy()
    for label, column in reading.labels.items():
        if is_empty.any() and (label == name or (name == "due_date" and label.startswith(_FALLBACK))):
            cells = values.frame[column]
            cells = cells.set(is_no_date(cells), None) if cells.dtype == pl.String else cells
            dates = parse_dates(cells, job.date_order, f"{reading.matcher.source}: {column}", job.timezone)
            is_given = is_empty & cells.is_not_null().to_numpy() & ~is_placeholder(dates).to_numpy()
            days[is_given] = dates.to_physical().cast(pl.Float64).to_numpy()[is_given] - day_number(today)
            is_empty &= ~is_given
    values.record(is_open & np.isnan(days) & (~is_empty | (name == "due_date")), name, "is not a date")
    return days


def _skipped(faults: Faults, quantity: np.ndarray, table: Table, reading: Reading) -> str:
    """The notice for invalid lines that the job skips. Too many of them are an error even so."""
    assert faults.bad is not None
    name = reading.matcher.source
    units = np.maximum(quantity, 0.0)
    rows = counted(faults.findings.bad_rows, "invalid row")
    details = describe(faults.findings, table, reading)
    if units[faults.bad].sum() > _MOST_SKIPPED * units.sum():
        share = units[faults.bad].sum() / units.sum()
        heading = f"{name}: {rows} hold {share:.0%} of the open units, which would be ordered again. Correct the file."
        raise InputError("\n".join([heading, *details]))
    return "\n".join([f"Left out {rows} of {name}, so more may be ordered:", *details])


def _described(reading: Reading) -> list[str]:
    """Which columns were taken, unless they have our own names."""
    taken = {name: header for name, header in reading.taken().items() if name in (*reading.fields, "due_date")}
    is_plain = all(squashed(header) == squashed(name) for name, header in taken.items())
    if (len(reading.fields) == 1 and is_plain) or taken.keys() <= reading.matcher.section.columns.keys():
        return []
    quantities = [repr(taken[name]) for name in reading.fields]
    quantity = quantities[0] if "open_quantity" in taken else " less ".join(quantities)
    return [Remark(f"Read {reading.matcher.source} with quantities from {quantity}, due on {taken['due_date']!r}.")]


def _as_successors(keys: pl.DataFrame, items: Reading) -> pl.DataFrame:
    """What is on order of a replaced item counts for its successor."""
    if items.inheritance is None or not (successor := items.inheritance.successor):
        return keys
    heirs = pl.DataFrame(
        [(*old, heir[0]) for old, heir in successor.items()],
        dict.fromkeys([*keys.columns, _HEIR], pl.String),
        orient="row",
    )
    joined = keys.join(heirs, on=keys.columns, how="left", maintain_order="left")
    return keys.with_columns(joined[_HEIR].fill_null(keys[:, 0]).alias(keys.columns[0]))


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
            raise InputError(f"{twin_keys(items.matcher.source, name, twins)} Write them alike.")
        count = counted(np.count_nonzero(rows < 0), "line")
        notices.append(f"Left out {count} of {name} for unknown items: {listed(unknown, _NAMED)}.")
    return rows


def _hashes(piece: ItemRows, columns: list[str]) -> np.ndarray:
    return label_hashes(piece.load(columns))


def _twins(piece: ItemRows, columns: list[str], unknown: pl.Series) -> list[str]:
    return near_twins(names_of(piece.load(columns)), unknown)
