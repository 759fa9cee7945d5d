"""What is still to come on each purchase line: as a column says, or else what was ordered less what has gone."""

import datetime

import numpy as np
import polars as pl

from ..engine.arrays import Column, filled
from ..spec.columns import OPEN_ORDER_NAMES, QUANTITY, TOLERANCE
from ..spec.errors import InputError
from ..spec.wording import figure
from ..tables import numbers
from ..tables.dates import PLACEHOLDER_YEAR, is_no_date, is_placeholder, parse_dates
from ..tables.headers import parse_header
from .guards.doubts import Doubt
from .guards.seconds import REMAINING
from .guards.vocabulary import COUNT_HEADER, DATE_HEADER, MONEY_HEADER, plain
from .matching import Matcher
from .reading import Field
from .sales.layout import not_units, quantity_column
from .values import Values
from .yes_no import yes_or_no

_LEAST_ONES = 3  # So many lines with 1 received, and none with more, are ticks rather than deliveries of one unit.
_LIKE_DATE = r"\d[-./]\w+[-./]\d"


def quantity_fields(matcher: Matcher) -> dict[str, Field]:
    """Return the columns that say how much is open. The first is the one that is read, and the others come off it."""

    def find(name: str) -> str | None:
        if name in matcher.job.columns:
            return matcher.find(name)
        found = (column for word in OPEN_ORDER_NAMES[name] for column in matcher.spelled([word]))
        headers = ((column, parse_header(matcher.headers[column])) for column in found)
        return next((column for column, header in headers if not header.not_units and not header.is_percent), None)

    still_open = find("open_quantity")
    mapped = matcher.find("quantity") if "quantity" in matcher.job.columns else None
    if mapped and "open_quantity" not in matcher.job.columns and REMAINING.search(plain(matcher.headers[mapped])):
        columns = {"open_quantity": mapped}
    elif still_open:
        ordered = mapped or matcher.first("quantity")
        is_units = ordered and not parse_header(matcher.headers[ordered]).not_units
        columns = {"open_quantity": still_open} | ({"quantity": ordered} if ordered and is_units else {})
    else:
        columns = {"quantity": quantity_column(matcher, "open orders need")}
    columns |= {name: column for name in ("received", "cancelled") if (column := find(name))}
    return {name: Field(column, None, None, 1.0, spec=QUANTITY) for name, column in columns.items()}


def open_quantity(values: Values) -> tuple[np.ndarray, list[Doubt]]:
    """Return each line's open units, and any doubts about the columns that gave them."""
    doubts: list[Doubt] = []
    first = next(iter(values.reading.fields))
    _refuse_money(values, first)
    ticks = {name: _ticks(values, name, doubts) for name in ("received", "cancelled") if values.has(name)}
    is_over = np.any([np.zeros(values.count, bool), *(tick for tick in ticks.values() if tick is not None)], axis=0)
    if first == "quantity":
        values.sells = ~is_over
        gone = sum(values.optional(name, 0.0) for name, tick in ticks.items() if tick is None)
        ordered = filled(values.required("quantity"), values.count)
        left = np.where(ordered > 0, np.maximum(ordered - gone, 0.0), ordered)
        return np.where(is_over, 0.0, _unless_open_already(values, ordered, gone, left)), doubts
    return np.where(is_over, 0.0, _stated(values, is_over, ticks, doubts)), doubts


def _header(values: Values, name: str) -> str:
    return values.reading.matcher.headers[str(values.reading.fields[name].column)]


def _cells(values: Values, name: str) -> pl.Series:
    return values.frame[str(values.reading.fields[name].column)]


def _lenient(values: Values, cells: pl.Series) -> np.ndarray:
    """A column that only checks another must not make a line invalid."""
    mark = next(iter(values.reading.fields.values())).decimal
    parsed = numbers.parse(cells, mark).values if numbers.is_text(cells.dtype) else cells
    return parsed.cast(pl.Float64).to_numpy() if parsed.dtype.is_numeric() else np.full(len(cells), np.nan)


def _refuse_money(values: Values, name: str) -> None:
    cells = _cells(values, name)
    if numbers.is_text(cells.dtype) and (signs := numbers.currencies(cells)):
        raise not_units(values.reading.matcher, cells.name, f"its values are in {signs[0]}")


def _dated(cells: pl.Series) -> np.ndarray | None:
    """Which cells hold a date, if the column is one of dates."""
    if cells.dtype in (pl.Date, pl.Datetime):
        return cells.is_not_null().to_numpy()
    if numbers.is_text(cells.dtype):
        text = cells.cast(pl.String)
        dates = text.set(is_no_date(text), None)
        if dates.count() and dates.drop_nulls().str.contains(_LIKE_DATE).all():
            return dates.is_not_null().to_numpy()
    return None


def _ticks(values: Values, name: str, doubts: list[Doubt]) -> np.ndarray | None:
    """Which lines a column marks as wholly received or cancelled, by a yes or a date. None if it holds units."""
    cells = _cells(values, name)
    if (has_date := _dated(cells)) is not None:
        # The year alone shows a placeholder, so the order of day and month need not be known.
        years = cells.cast(pl.String).str.extract(r"\b(\d{4})\b").cast(pl.Int64)
        return has_date & ~(years <= PLACEHOLDER_YEAR).fill_null(False).to_numpy()
    answers = yes_or_no(cells, also_yes=name)
    if answers.has_nulls():
        return None
    header = _header(values, name)
    could_be_units = not np.isnan(_lenient(values, cells)[answers.to_numpy()]).any()
    if not could_be_units or (name == "cancelled" and not COUNT_HEADER.search(plain(header))):
        return answers.to_numpy()
    is_plain = not COUNT_HEADER.search(plain(header)) and name not in values.job.columns and values.has("quantity")
    if is_plain and (_lenient(values, _cells(values, "quantity"))[answers.to_numpy()] > 1).sum() >= _LEAST_ONES:
        reason = f"{header!r} holds only 0 and 1, which was read as units, and may be a tick for the whole line."
        doubts.append(Doubt(header, reason, True, {"where": {header: ["0", ""]}}, is_remedy_sure=False))
    return None


def _unless_open_already(values: Values, ordered: np.ndarray, gone: Column, left: np.ndarray) -> np.ndarray:
    """A column that is mapped as `quantity` is what is open, if it is another column less what has gone."""
    if "quantity" not in values.job.columns or np.array_equal(ordered, left):
        return left
    others = (_lenient(values, values.frame[column]) for column in values.reading.spare)
    received = values.optional("received", 0.0)
    amounts = [gone, *[received] * bool(np.any(received))]
    is_open = any(np.allclose(np.maximum(other - amount, 0.0), ordered) for other in others for amount in amounts)
    return ordered if is_open else left


def _stated(
    values: Values, is_over: np.ndarray, ticks: dict[str, np.ndarray | None], doubts: list[Doubt]
) -> np.ndarray:
    """What is open cannot be more than what was ordered. If it is, it is money, or in another unit."""
    values.sells = ~is_over
    stated = filled(values.required("open_quantity"), values.count)
    if not values.has("quantity"):
        return stated
    ordered = _lenient(values, _cells(values, "quantity"))
    gone = {name: np.nan_to_num(_lenient(values, _cells(values, name))) for name, tick in ticks.items() if tick is None}
    left = np.maximum(ordered - sum(gone.values()), 0.0)
    is_above = (stated > np.abs(ordered) * (1 + TOLERANCE)) & values.present("open_quantity") & ~is_over
    header = _header(values, "open_quantity")
    is_vague = MONEY_HEADER.search(plain(header)) or not COUNT_HEADER.search(plain(header))
    is_chosen = "open_quantity" in values.job.columns
    has_cents = (stated % 1 != 0).any() and not (ordered % 1 > 0).any()
    if is_above.any() and not is_chosen and not is_vague:
        ordered_header = _header(values, "quantity")
        doubts.append(
            Doubt(ordered_header, f"the open units under {header!r} are more than {ordered_header!r} on some lines.")
        )
    elif is_vague and not is_chosen and (is_above.any() or has_cents):
        if "quantity" in values.job.columns:
            return np.nan_to_num(left)
        row = int(np.argmax(is_above | (stated % 1 != 0)))
        matcher = values.reading.matcher
        raise InputError(
            f"{matcher.source}: {header!r} is {figure(stated[row])} on a line whose {_header(values, 'quantity')!r} is"
            f" {figure(ordered[row])}, so it may be money or another unit. If it is not the open units, add it to"
            f" [open_orders] ignore. If it is, set {matcher.mapping('open_quantity', header)}."
        )
    return np.where(gone.get("cancelled", 0.0) > 0, np.fmin(stated, left), stated)


def unshipped_quantity(values: Values, open_units: np.ndarray, today: datetime.date) -> np.ndarray:
    """Return the open units of each line that have not left their source, by a yes or no, a date or a quantity.

    A date after today is a plan to ship.
    """
    column = values.reading.labels.get("shipped")
    if column is None:
        return np.zeros(values.count)
    cells = values.frame[column]
    is_empty = (cells.cast(pl.String).str.strip_chars().fill_null("") == "").to_numpy()
    matcher = values.reading.matcher
    header = matcher.headers[column]
    if is_empty.all() and DATE_HEADER.search(plain(header)):
        return open_units
    if (has_date := _dated(cells)) is not None:
        dates = parse_dates(cells, values.job.date_order, f"{matcher.source}: {header}", values.job.timezone)
        is_to_come = ((dates > today) | is_placeholder(dates)).fill_null(False).to_numpy()
        return open_units * (~has_date | is_to_come)
    units = _lenient(values, cells)
    if (units > 1).any() or COUNT_HEADER.search(plain(header)):
        values.record((open_units > 0) & ~is_empty & ~(units >= 0), "shipped", "is not a quantity")
        received = _lenient(values, _cells(values, "received")) if values.has("received") else 0.0
        return np.clip(open_units - np.maximum(np.nan_to_num(units) - np.nan_to_num(received), 0.0), 0.0, None)
    answers = yes_or_no(cells, also_yes="shipped")
    values.record((open_units > 0) & answers.is_null().to_numpy(), "shipped", "must be yes or no")
    is_ticked = cells.dtype == pl.String and cells.drop_nulls().str.contains("(?i)^[x✓]$").any()  # A blank is then no.
    return open_units * (~answers.fill_null(True).to_numpy() & (is_ticked | ~is_empty))
