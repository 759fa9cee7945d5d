"""Finding stock under the names that ERPs use, and saying what looks like stock and is not counted."""

import re
from collections.abc import Iterable, Iterator, Mapping

import polars as pl

from ...spec.columns import ERP_STOCK_NAMES, NUMBERS
from ...spec.errors import InputError
from ...spec.wording import listed
from ...tables import numbers
from ...tables.headers import words_of
from ...tables.table import Table, exactly
from ..matching import Matcher

_LIKE_STOCK = re.compile(
    r"\b(stock|inventory|on ?hand|on ?order|incoming|inbound|transit|committed|reserved|allocated|available|blocked"
    r"|back ?order(s|ed)?|outgoing|open (po|orders?)|unrestricted|quarantine|consignment)\b"
)
_NOT_A_COUNT = re.compile(
    r"\b(safety|min(imum)?|max(imum)?|code|id|no|value|cost|date|days|location|type|unit|status|group|out)\b"
)


def erp_stock_columns(matcher: Matcher, found: Mapping[str, str | None]) -> dict[str, str]:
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
    is_ordering = found.get("on_hand") or "on_hand" in chosen or "on_hand" in matcher.job.defaults
    return chosen if is_ordering else {}


def holds_stock(table: Table, name: str, column: str) -> bool:
    """Say whether a column's values can be units of stock.

    `Reserved` may as well hold yes and no, or a customer's name.
    """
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


def stock_notices(
    matcher: Matcher, by_erp_name: Mapping[str, str], used: Iterable[str], is_ordering: bool
) -> Iterator[str]:
    """Say which loosely named columns were taken as stock, and which look like stock and were not."""
    headers = matcher.headers
    taken = set(used)
    if by_erp_name:
        yield f"Read {listed(f'{headers[column]!r} as {name}' for name, column in by_erp_name.items())}."
    texts = {column: " ".join(words_of(header)) for column, header in headers.items() if column not in taken}
    unused = {column for column, text in texts.items() if _LIKE_STOCK.search(text) and not _NOT_A_COUNT.search(text)}
    unused |= set(matcher.spelled(word for words in ERP_STOCK_NAMES.values() for word in words)) - taken
    if is_ordering and unused:
        yield (
            f"Tonight's order does not count {listed(repr(headers[column]) for column in headers if column in unused)}."
            " If that is stock on hand, on order or owed, map it to on_hand, on_order or backlog under [columns]."
        )
