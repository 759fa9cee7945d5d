"""What sets each input table apart. Everything else about reading one is shared."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from ..spec.columns import EXPIRY_SYNONYMS, OPEN_ORDER_NAMES, PROMOTION_NAMES, SNAPSHOT_DATES, SPECS, STOCK_COLUMNS
from ..spec.job import Job
from ..tables.headers import parse_header, squashed
from ..tables.table import Hints
from .matching import hints_for, looks_like_sales, spellings_of_stock


class Declaration(NamedTuple):
    name: str  # Of its section, flag and keyword.
    headers: frozenset[str]  # Squashed names that it may have, besides those of the items and the sales.
    suits: Callable[[Sequence[str]], bool]  # Whether a sheet with these headers could be it.

    def hints(self, job: Job, more_headers: Iterable[str] = ()) -> Hints:
        """Return what a reader needs to find this table's sheet and header."""
        section = job.section(self.name)
        hints = hints_for(job)
        named = [*section.columns.values(), *section.ignore, *more_headers]
        named += [] if isinstance(section.where, str) else list(section.where or ())
        known = self.headers.union(map(squashed, named))
        return hints._replace(
            is_header=lambda cell: hints.is_header(cell) or not known.isdisjoint(parse_header(cell).names),
            sheet=section.sheet or (job.sheet if self.name in _SHARING_A_SHEET else None),
            suits=self.suits,
            title=self.name,
        )


def has_any(headers: Iterable[str], words: Iterable[str]) -> bool:
    """Say whether some header is one of these words, with or without a unit."""
    return not set(map(squashed, words)).isdisjoint(name for header in headers for name in parse_header(header).names)


def has_due_dates(headers: Sequence[str]) -> bool:
    """Say whether some header names the day on which an order is due."""
    return has_any(headers, (word for word in OPEN_ORDER_NAMES["due_date"] if word != "date"))


def has_spans(headers: Sequence[str]) -> bool:
    """Say whether some headers name a first day and a last."""
    return all(has_any(headers, PROMOTION_NAMES[name]) for name in ("start", "end"))


def describes_items(headers: Sequence[str]) -> bool:
    """Say whether some header names a figure of the items other than their stock."""
    return has_any(
        headers, (word for name, spec in SPECS.items() if name not in STOCK_COLUMNS for word in (name, *spec.synonyms))
    )


def _holds_stock(headers: Sequence[str]) -> bool:
    return has_any(headers, spellings_of_stock("on_hand")) and not has_due_dates(headers)


def _squashed(*groups: Iterable[str]) -> frozenset[str]:
    return frozenset(squashed(word) for words in groups for word in words)


_SHARING_A_SHEET = ("items", "sales", "forecast")  # The job's own `sheet` applies to these.
ITEMS = Declaration("items", frozenset(), lambda headers: not looks_like_sales(headers))
STOCK = Declaration("stock", _squashed(SNAPSHOT_DATES, EXPIRY_SYNONYMS, ["expiry_date"]), _holds_stock)
SALES = Declaration("sales", frozenset(), looks_like_sales)
FORECAST = Declaration("forecast", _squashed(["forecast"]), looks_like_sales)
OPEN_ORDERS = Declaration("open_orders", _squashed(*OPEN_ORDER_NAMES.values()), has_due_dates)
PROMOTIONS = Declaration("promotions", _squashed(*PROMOTION_NAMES.values()), has_spans)
DECLARATIONS = {table.name: table for table in (ITEMS, STOCK, SALES, OPEN_ORDERS, PROMOTIONS, FORECAST)}
