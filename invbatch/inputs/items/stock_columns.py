"""Finding stock under the names that ERPs use, and saying what looks like stock and is not counted."""

import re
from collections.abc import Mapping
from dataclasses import replace

import polars as pl

from ...spec.columns import ERP_STOCK_NAMES, NUMBERS
from ...spec.errors import InputError
from ...spec.wording import Remark, listed, printable
from ...tables import numbers
from ...tables.table import Table, exactly
from ..guards.evidence import SAMPLE_ROWS
from ..guards.vocabulary import COUNT_HEADER, plain
from ..labels import as_labels
from ..matching import Matcher
from ..reading import Reading
from ..selection import where_columns

_SHOWN = 3
_LIKE_STOCK = re.compile(
    r"\b(stock|inventory|on ?hand|on ?order|incoming|inbound|transit|committed|reserved|allocated|available|blocked"
    r"|back ?order(s|ed)?|outgoing|open (po|orders?)|unrestricted|quarantine|consignment)\b"
)
_NOT_A_COUNT = re.compile(
    r"\b(safety|min(imum)?|max(imum)?|code|id|no|value|cost|date|days|location|type|unit|status|group|out)\b"
)


def erp_stock_columns(matcher: Matcher, found: Mapping[str, str | None], is_ordering: bool = False) -> dict[str, str]:
    """Return, for each stock column that is wanted and has no better name: its one candidate, if that counts units."""
    chosen = {}
    for name, words in ERP_STOCK_NAMES.items():
        candidates = [column for column in matcher.spelled(words) if column not in found.values()]
        if name in found and found[name] is None and len(candidates) == 1:
            try:
                matcher.unit(name, candidates[0])
            except InputError:
                continue
            chosen[name] = candidates[0]
    is_ordering |= bool(found.get("on_hand")) or "on_hand" in chosen or "on_hand" in matcher.job.defaults
    return chosen if is_ordering else {}


def with_sound_stock(table: Table, reading: Reading) -> Reading:
    """Return the reading without the loosely named columns whose values cannot be stock, and a notice of the others."""
    fields = {}
    for name, found in reading.fields.items():
        if not found.is_loose or _holds_stock(table, name, str(found.column)):
            fields[name] = found
        elif found.default is not None:
            fields[name] = found._replace(column=None, is_loose=False)
    headers = reading.matcher.headers
    loose = [f"{headers[str(found.column)]!r} as {name}" for name, found in fields.items() if found.is_loose]
    return replace(
        reading, fields=fields, notices=[*reading.notices, *[Remark(f"Read {listed(loose)}.")] * bool(loose)]
    )


def _holds_stock(table: Table, name: str, column: str) -> bool:
    """`Reserved` may as well hold yes and no, or a customer's name."""
    cells = table.lazy().select(exactly([column])).unique().collect().to_series()
    if numbers.is_text(cells.dtype):
        cells = cells.filter(~numbers.is_dash(cells))
        parsed = [numbers.parse(cells, mark) for mark in ".,"]
        readable = [found.values for found in parsed if found.unreadable is None or not found.unreadable.any()]
        cells = readable[0] if readable else cells
    if not cells.dtype.is_numeric():
        return False
    is_complete = name != "on_hand" or not cells.has_nulls()
    return is_complete and bool((cells.cast(pl.Float64).fill_nan(-float("inf")) >= NUMBERS[name].low).all())


def stock_notices(table: Table, reading: Reading) -> list[str]:
    """Say which columns look like stock, hold something, and are not counted."""
    matcher = reading.matcher
    section = matcher.section
    accounted = {*reading.keys.values(), *reading.labels.values(), *reading.columns(), *where_columns(matcher)}
    accounted |= {column for column, header in matcher.headers.items() if header in section.settled}
    texts = {
        column: plain(header)
        for column, header in matcher.headers.items()
        if column not in accounted and not matcher.is_ignored(column)
    }
    named = matcher.spelled(word for words in ERP_STOCK_NAMES.values() for word in words)
    unused = []
    for column, text in texts.items():
        is_like = _LIKE_STOCK.search(text) or (section.name == "stock" and COUNT_HEADER.search(text))
        if column in named or (is_like and not _NOT_A_COUNT.search(text)):
            values = _some_values(table, column)
            unused += [f"{matcher.headers[column]!r}{values}"] * (values is not None)
    if not unused:
        return []
    return [
        f"Tonight's order does not count {listed(unused)}. If that is stock on its way, set"
        f" {matcher.mapping('on_order', 'HEADER')}; if it is owed to customers and still part of on_hand, map it to"
        f" backlog. Otherwise add it to [{section.name or 'items'}] ignore."
    ]


def _some_values(table: Table, column: str) -> str | None:
    """A few values in brackets, or None if all are 0 or empty."""
    if column not in table.segments[0].frame.collect_schema():
        return ""
    cells = table.lazy().select(exactly([column])).head(SAMPLE_ROWS).unique(maintain_order=True).collect().to_series()
    if cells.dtype.is_nested():
        return ""
    text = as_labels(cells).drop_nulls()
    values = text.filter(~text.str.contains(r"^[-0.,\s]*$")).head(_SHOWN)
    return f" ({listed(map(printable, values))})" if len(values) else None
