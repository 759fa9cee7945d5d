"""Several rows for one item: batches add up, but snapshots, suppliers and copies must not."""

import re
from collections.abc import Iterator, Sequence

import polars as pl

from ...spec.sections import toml_of
from ...spec.wording import listed
from ...tables.table import INTERNAL, exactly, quoted
from ..reading import Reading
from .doubts import Doubt, among
from .evidence import Evidence
from .measures import unit_columns
from .vocabulary import plain

PLACE_HEADER = re.compile(
    r"\b(plant|werks?|branch|shop|depot|dc|facility|outlet|site|store|warehouse|whse?|location)\b"
)
BATCH_HEADER = re.compile(r"\b(batch|lot|bin|serial|charge|pallet|shelf|rack|storage|sloc|expir\w*|best before)\b")
_SUPPLIER_HEADER = re.compile(r"\b(supplier|vendor)\b")
_SNAPSHOT_HEADER = re.compile(
    r"\b(snapshot|as o[fn]|(stock|inventory|report|extract|balance|run|posting) (date|day|time))\b"
)
_PERIOD_HEADER = re.compile(r"(calendar |fiscal )?(date|day|week|month|period|timestamp)( (no|start|end|ending))?")
_OF_A_BATCH = re.compile(r"\b(rece\w+|manufactur\w*|mfg|produc\w+|creat\w+|in(coming)?)\b")
_TOTAL = r"(?i)^((grand |sub ?)?totals?|all (locations|bins|sites|warehouses|stores))$"
_MOSTLY = 0.8  # A snapshot lists at least this share of the items. Batches have dates of their own.
_LEAST_ITEMS = 3


def repeat_doubts(evidence: Evidence) -> Iterator[Doubt]:
    """Give a doubt for each unused column which shows that an item's rows should not be added up."""
    reading = evidence.reading
    keys = list(reading.keys.values())
    rows = evidence.sample
    repeated = rows.filter(rows.select(exactly(keys)).is_duplicated())
    differing = _differing(repeated, keys, list(evidence.spare))
    labels = [plain(evidence.header(column)) for column in (*differing, *reading.labels.values())]
    has_batches = any(BATCH_HEADER.search(words) or "location" in words for words in labels)
    units = unit_columns(evidence)
    for column in differing:
        header = evidence.header(column)
        examples = evidence.examples(column, rows.select(exactly(keys)).is_duplicated())
        if totals := _totals_among(rows[column]):
            text = f"the rows whose {header!r} is {listed(map(repr, totals))} are totals, which must not add up."
            yield Doubt(header, text, True, {"where": among(header, totals, negated=True)}, is_remedy_sure=True)
        elif _is_snapshot(evidence, column, has_batches):
            text = f"an item has rows for several {header!r}: {examples}. Those are snapshots, which must not add up."
            is_stock = reading.matcher.section.name == "stock"
            remedy = {"columns": {"date": header}} if is_stock else _latest(reading, header)
            yield Doubt(header, text, True, remedy, is_remedy_sure=bool(remedy))
        elif column in units:
            yield Doubt(header, f"an item has rows in several {header!r}: {examples}. Convert them with a query.", True)
        elif _SUPPLIER_HEADER.search(evidence.spare[column]) and not has_batches and _is_same_stock(repeated, reading):
            text = f"an item has the same stock in a row for each {header!r}: {examples}. That is one shelf, not a sum."
            yield Doubt(header, text, True, _first_of_each(reading, keys))


def supplier_key_doubts(evidence: Evidence) -> Iterator[Doubt]:
    """Give a doubt if a supplier among the keys would have one shelf planned, and ordered, twice."""
    reading = evidence.reading
    suppliers = [column for column in reading.keys.values() if _SUPPLIER_HEADER.search(plain(evidence.header(column)))]
    others = [column for column in reading.keys.values() if column not in suppliers]
    if not suppliers or not others:
        return
    rows = evidence.sample
    repeated = rows.filter(rows.select(exactly(others)).is_duplicated())
    if repeated.height:
        header = evidence.header(suppliers[0])
        text = (
            f"{header!r} is among the keys, so an item with two suppliers, such as {repeated[others[0]][0]}, is planned"
            " and ordered once for each. That is right only if each has its own stock and demand. Otherwise take it"
            " out of `keys`, and keep the preferred supplier's row with `where` or `query`."
        )
        yield Doubt(header, text, _is_same_stock(repeated, reading, others))


def advice_on_repeats(rows: pl.DataFrame, reading: Reading) -> str:
    """Return what to do about some rows that share their keys, going by the columns in which they differ."""
    keys = list(reading.keys.values())
    others = [column for column in rows.columns if column not in keys and not column.startswith(INTERNAL)]
    differing = _differing(rows, keys, others)
    headers = {reading.matcher.headers[column]: column for column in differing if column not in reading.columns()}

    def named(pattern: re.Pattern[str]) -> str | None:
        return next((header for header in headers if pattern.search(plain(header))), None)

    has_stock = "on_hand" in reading.fields
    period = next((header for header in headers if _PERIOD_HEADER.fullmatch(plain(header))), None)
    if header := named(_SNAPSHOT_HEADER) or (None if named(BATCH_HEADER) else period):
        return f"They differ in {header!r}, so they are snapshots. {_keep('the latest', _latest(reading, header))}"
    if (header := named(PLACE_HEADER)) and not BATCH_HEADER.search(plain(header)):
        keys_with = f"keys = {toml_of([*reading.keys, header])}"
        fix = keys_with if reading.job.keys or "site" in reading.keys else reading.matcher.mapping("site", header)
        return f"They differ in {header!r}. If each of those is stocked by itself, set {fix}."
    if has_stock and reading.job.repeated_keys == "sum":
        return "They differ in more than their stock, so repeated_keys could not add them up."
    if has_stock and (header := named(BATCH_HEADER)):
        return f'They differ in {header!r}. If they are batches of one item, set repeated_keys = "sum".'
    if header := named(_SUPPLIER_HEADER):
        which = _keep(
            "one supplier's row, which is the first unless you add an ORDER BY,", _first_of_each(reading, keys)
        )
        return f"They differ in {header!r}, but are one shelf, which must be ordered once. {which}"
    if not differing:
        return f"They are copies. {_keep('one', _first_of_each(reading, keys))}"
    stocked = (
        f" If {next(iter(headers))!r} tells apart things that are stocked apart, add it to `keys`." if headers else ""
    )
    batches = ' If they are batches that are on the shelf together, set repeated_keys = "sum".' * has_stock
    return f"They differ in {listed(repr(reading.matcher.headers[column]) for column in differing)}.{stocked}{batches}"


def _keep(which: str, remedy: dict[str, str]) -> str:
    return f"Keep {which} with [items] query" + (f" = {toml_of(remedy['query'])}" if remedy else ".")


def _differing(rows: pl.DataFrame, keys: Sequence[str], columns: Sequence[str]) -> list[str]:
    distinct = rows.select(exactly(keys)).n_unique() if rows.height else 0
    return [column for column in columns if rows.height and rows.select(exactly([*keys, column])).n_unique() > distinct]


def _is_same_stock(repeated: pl.DataFrame, reading: Reading, keys: Sequence[str] = ()) -> bool:
    on_hand = reading.columns(["on_hand"])
    keys = keys or list(reading.keys.values())
    if not on_hand or _differing(repeated, keys, on_hand):
        return False
    return bool(repeated[on_hand[0]].cast(pl.String).str.contains("[1-9]").any())


def _totals_among(cells: pl.Series) -> list[str]:
    return cells.filter(cells.str.contains(_TOTAL)).unique().sort().to_list() if cells.dtype == pl.String else []


def _is_snapshot(evidence: Evidence, column: str, has_batches: bool) -> bool:
    words = evidence.spare[column]
    if _SNAPSHOT_HEADER.search(words) or (_PERIOD_HEADER.fullmatch(words) and not has_batches):
        return True
    if BATCH_HEADER.search(words) or _OF_A_BATCH.search(words) or evidence.dates(column) is None:
        return False
    keys = list(evidence.reading.keys.values())
    items = evidence.sample.select(exactly(keys)).n_unique()
    pairs = evidence.sample.select(exactly([*keys, column])).n_unique()
    if not has_batches and re.search(r"\b(count\w*|updated?)\b", words):
        return True
    return items >= _LEAST_ITEMS and pairs >= _MOSTLY * items * evidence.sample[column].n_unique()


def _latest(reading: Reading, header: str) -> dict[str, str]:
    places = [quoted(reading.matcher.headers[column]) for column in list(reading.keys.values())[1:]]
    by_place = f"PARTITION BY {', '.join(places)}" if places else ""
    # With a cast, text such as W9 is an error, and is not taken to come after W10.
    is_number = re.fullmatch(r"(\w+ )?(week|month|period)( no)?", plain(header))
    time = f"CAST({quoted(header)} AS {'INTEGER' if is_number else 'DATE'})"
    query = f"SELECT * FROM items QUALIFY {time} = max({time}) OVER ({by_place})"
    return {"query": query} if reading.matcher.can_be_queried else {}


def _first_of_each(reading: Reading, keys: Sequence[str]) -> dict[str, str]:
    named = ", ".join(quoted(reading.matcher.headers[column]) for column in keys)
    query = f"SELECT DISTINCT ON ({named}) * FROM {reading.matcher.section.name or 'items'}"
    return {"query": query} if reading.matcher.can_be_queried else {}
