"""Telling which input a table is, from its headers and its name."""

import re
from collections.abc import Sequence

from ..spec.columns import DATE_SYNONYMS, EXPIRY_SYNONYMS, OPEN_ORDER_NAMES, PROMOTION_NAMES
from .declarations import describes_items, has_any, has_due_dates, has_spans
from .guards.repeats import BATCH_HEADER
from .guards.vocabulary import COUNT_HEADER, DATE_HEADER, plain
from .matching import looks_like_sales, spellings_of_stock

_NAMES = {
    "items": r"items?|products?|master|articles?|catalog(ue)?|skus?|materials?|parts|mar[ac]",
    "stock": r"stock|inventory|on ?hand|quants?|soh|balances?|bins?|mard|mb52|batches",
    "sales": r"sales?|invoices?|demand|history|ledger|movements?|transactions?|shipments?|usage|consumption|mb51",
    "open_orders": r"pos?|purchas\w*|open|inbound|incoming|on order|ekpo|me2\w",
    "promotions": r"promo\w*|events?|holidays?|campaigns?|offers?|calendar",
    "forecast": r"forecasts?",
}
_OTHER_TABLES = re.compile(r"\b(returns?|receipts?|prices?|price ?list|transfers?|adjustments?)\b")
_BY_NAME = 3.0  # As much as the surest sign among the headers.
_OF_PURCHASES = re.compile(r"\b(purchas\w*|po|vendor|supplier)\b")
_OF_SALES = re.compile(r"\b(customer|client|invoice\w*|sold|sales?|billing|posting|movement)\b")


def named_tables(name: str) -> set[str]:
    """Return the inputs that the name of a file or a sheet suggests."""
    return {table for table, pattern in _NAMES.items() if re.search(rf"\b({pattern})\b", plain(name))}


def likelihoods(name: str, headers: Sequence[str]) -> dict[str, float]:
    """Return a score for each input that a table could be. The highest is the likeliest."""
    words = list(map(plain, headers))

    def has(pattern: re.Pattern[str]) -> bool:
        return any(map(pattern.search, words))

    has_stock = has_any(headers, spellings_of_stock("on_hand"))
    is_counted_down = has_any(headers, [*OPEN_ORDER_NAMES["open_quantity"], *OPEN_ORDER_NAMES["received"]])
    has_quantity = has_any(headers, ["quantity", "qty", "units"]) or (has(COUNT_HEADER) and not has_stock)
    dates = [header for header in headers if DATE_HEADER.search(plain(header))]
    has_date = has_due_dates(headers) or not all(has_any([date], ["expiry_date", *EXPIRY_SYNONYMS]) for date in dates)
    is_lines = (has_quantity or is_counted_down) and has_date
    has_demand = has_any(headers, ["demand", "demand_sd", "demand_table"])
    scores = {"items": 1.0 + 3 * describes_items(headers) + 5 * has_demand - 3 * is_lines}
    if has_stock or has_quantity:
        scores["stock"] = 2.0 + has(BATCH_HEADER) + has_stock * has_date - 2 * is_lines * (not has_stock)
    if is_lines or looks_like_sales(headers):
        scores["sales"] = 2.5 + 2 * has(_OF_SALES) - 2 * has_stock - 3 * (has(_OF_PURCHASES) and not has(_OF_SALES))
    if is_lines:
        is_only_due = has_any(headers, set(OPEN_ORDER_NAMES["due_date"]) - {"date", *DATE_SYNONYMS})
        signs = has_due_dates(headers) + is_only_due + 2 * is_counted_down + has(_OF_PURCHASES)
        scores["open_orders"] = 1.0 + signs - 2 * has(re.compile(r"\b(customer|client|movement)\b"))
    if "sales" in scores or (has_date and has_any(headers, ["forecast"])):
        scores["forecast"] = 6.0 * has_any(headers, ["forecast"])
    named = named_tables(name)
    has_terms = any(has_any(headers, PROMOTION_NAMES[column]) for column in ("kind", "price_cut", "uplift"))
    is_calendar = has_spans(headers) or ("promotions" in named and has_any(headers, ["date"]))
    if is_calendar and not (has_quantity or has_stock or has_demand):
        scores["promotions"] = 2.0 + 2 * has_terms - 3 * describes_items(headers)
    if not named and (_OTHER_TABLES.search(plain(name)) or has(re.compile(r"^(rma|grn)\b"))):
        return {"items": scores["items"]} if describes_items(headers) and not is_lines else {}
    scores = {table: score + _BY_NAME * (table in named) for table, score in scores.items()}
    return {table: score for table, score in scores.items() if score > 0}
