"""Unused units of measure and their factors, which say that a quantity is not in the items' own unit."""

import re
from collections.abc import Iterator, Mapping

import polars as pl

from ...tables.databases.connection import literal
from ...tables.table import exactly, quoted
from ..labels import as_labels
from .doubts import Doubt
from .evidence import UNITS, Evidence, any_of, holding
from .vocabulary import FACTOR_HEADER, MONEY_HEADER, UNIT_HEADER, is_package, is_single, plain

BASE_HEADER = re.compile(r"\b(base|stock(ing)?|inventory|primary|sku|bun)\b")
_OF_A_DOCUMENT = re.compile(r"\b(purch\w*|order\w*|buy\w*|sales?|sell\w*|po|oun)\b")
_ROLES = ("sku", "unit", "own")
_SINGLE = "each"
_SHORT_UNITS = {"kilogram": "kg", "kilo": "kg", "gram": "g", "litr": "l", "liter": "l", "ltr": "l", "metr": "m"}
_SHORT_UNITS |= {"meter": "m", "mtr": "m", "pound": "lb", "bx": "box", "c": "cas", "ctn": "carton", "pk": "pack"}
_OF_OTHER_THINGS = re.compile(
    r"\b(weight|volume|length|dimensions?|size|business|org\w*|time|price|currency|handling)\b"
)


def unit_columns(evidence: Evidence) -> list[str]:
    """Return the unused columns that hold a unit of measure, by their header or else by their values."""
    found = []
    for column, words in evidence.spare.items():
        values = [value for value in evidence.counts(column) or () if value]
        is_named = UNIT_HEADER.search(words) and not all(re.fullmatch(r"[\d.,]+", value) for value in values)
        is_shown = any(map(is_single, values)) and any(map(is_package, values))
        is_shown = is_shown and all(is_single(value) or is_package(value) for value in values)
        if values and (is_named or is_shown) and not _OF_OTHER_THINGS.search(words):
            found.append(column)
    return found


def stock_unit_column(headers: Mapping[str, str]) -> str | None:
    """Return the items' column for the unit in which stock is counted, going by the headers."""
    words = {column: plain(header) for column, header in headers.items()}
    units = [column for column, text in words.items() if UNIT_HEADER.search(text) and not _OF_OTHER_THINGS.search(text)]
    base = (column for column in units if BASE_HEADER.search(words[column]))
    return next(base, next((column for column in units if not _OF_A_DOCUMENT.search(words[column])), None))


def measure_doubts(evidence: Evidence, table: str) -> Iterator[Doubt]:
    """Give a doubt if some lines seem to be counted in another unit than their item is."""
    quantity = plain(evidence.header(evidence.reading.columns()[0]))
    if table != "stock" and BASE_HEADER.search(quantity):
        return
    columns = unit_columns(evidence)
    own = [column for column in columns if not BASE_HEADER.search(evidence.spare[column])] or columns
    factor = _factor_column(evidence) if table != "stock" or own else None
    if not own:
        if factor and re.search(r"\b(factor|conv(ersion)?)\b", evidence.spare[factor]):
            text = f"the column {evidence.header(factor)!r} is not used, and holds {_factors(evidence, factor)}."
            yield Doubt(evidence.header(factor), text, True, _converting(evidence, None, factor, []))
        return
    column = own[0]
    header = evidence.header(column)
    base = next((other for other in columns if other != column and BASE_HEADER.search(evidence.spare[other])), None)
    suspects, is_certain = _other_units(evidence, column, base)
    if factor and table != "stock" and not suspects and is_certain is False:
        suspects = [value for value in _units_with_factor(evidence, column, factor) if not is_single(value)]
        is_certain = bool(suspects)
    if not suspects:
        return
    # Mapping the quantity of sales says that it is in the right unit, unless an item itself has two.
    stops = is_certain or not (table == "sales" and "quantity" in evidence.matcher.job.columns)
    text = (
        f"the column {header!r} is not used, so a quantity in {any_of(suspects)} would be taken as that many of the"
        f" item's own unit. It holds {holding(evidence.counts(column) or {})}."
    )
    yield Doubt(header, text, stops, _converting(evidence, column, factor, suspects), is_remedy_sure=bool(factor))


def _other_units(evidence: Evidence, column: str, base: str | None) -> tuple[list[str], bool | None]:
    """The units that are not their item's, and whether that is certain. None is for all being shown to agree."""
    sku = next(iter(evidence.reading.keys.values()))
    chosen = [cells.alias(name) for cells, name in zip(exactly([sku, column, base or column]), _ROLES, strict=True)]
    rows = evidence.table.lazy().with_columns(evidence.units.alias(UNITS)).filter(pl.col(UNITS) != 0)
    counts = evidence.counts(column) or {}
    if not base and all(is_single(value) or not value for value in counts):
        return [], None
    pairs = rows.select(chosen).unique().collect()
    pairs = pairs.with_columns(as_labels(pairs[name]) for name in _ROLES).drop_nulls("unit")
    if not base:
        known = evidence.item_units()
        pairs = pairs.drop("own")
        pairs = pairs.with_columns(own=pl.lit(None, pl.String)) if known is None else pairs.join(known, "sku", "left")
    kinds = {unit: _kind(unit) for unit in pl.concat([pairs["unit"], pairs["own"]]).unique().drop_nulls()}
    pairs = pairs.with_columns(
        kind=pl.col("unit").replace_strict(kinds, return_dtype=pl.String),
        own=pl.col("own").replace_strict(kinds, default=None, return_dtype=pl.String),
    )
    kind = pl.col("kind")
    is_mixed = pl.col("own").is_null() & (kind.n_unique().over("sku") > 1) & (kind != _SINGLE)
    if certain := _distinct(pairs.filter((kind != pl.col("own")) | is_mixed)):
        return certain, True
    unchecked = _distinct(pairs.filter(pl.col("own").is_null()))
    return [unit for unit in unchecked if is_package(unit)], False if unchecked else None


def _kind(unit: str) -> str:
    stem = plain(unit).removesuffix("s").removesuffix("e")
    return _SINGLE if is_single(unit) else _SHORT_UNITS.get(stem, stem)


def _distinct(pairs: pl.DataFrame) -> list[str]:
    return pairs["unit"].unique().sort().to_list()


def _factor_column(evidence: Evidence) -> str | None:
    for column, words in evidence.spare.items():
        if FACTOR_HEADER.search(words) and not MONEY_HEADER.search(words) and "exchange" not in words:
            values = evidence.numbers(column)
            if values is not None and ((values != 1) & (values != 0)).any() and "currency" not in words:
                return column
    return None


def _factors(evidence: Evidence, factor: str) -> str:
    values = evidence.numbers(factor)
    assert values is not None
    return evidence.examples(factor, values != 1)


def _units_with_factor(evidence: Evidence, column: str, factor: str) -> list[str]:
    values = evidence.numbers(factor)
    assert values is not None
    return (
        as_labels(evidence.sample[column].filter((values != 1) & (values != 0))).unique().drop_nulls().sort().to_list()
    )


def _converting(evidence: Evidence, unit: str | None, factor: str | None, suspects: list[str]) -> dict[str, object]:
    """The query that multiplies each quantity. A database's own SQL, or a query in place, is left to the user."""
    section = evidence.matcher.section
    if not evidence.matcher.can_be_queried:
        return {}
    if factor:
        times = quoted(evidence.header(factor))
        singles = [value for value in evidence.counts(unit) or () if is_single(value)] if unit else []
        if unit and singles:  # The factor may be the size of the item's case, whatever the line's unit.
            is_one = f"{quoted(evidence.header(unit))} IN ({', '.join(map(literal, singles))})"
            times = f"CASE WHEN {is_one} THEN 1 ELSE {times} END"
    else:
        cases = " ".join(f"WHEN {literal(value)} THEN UNITS_IN_ONE" for value in suspects)
        times = f"CASE {quoted(evidence.header(unit or ''))} {cases} ELSE 1 END"
    headers = [quoted(evidence.header(column)) for column in evidence.reading.columns()]
    replaced = ", ".join(f"{header} * {times} AS {header}" for header in headers)
    remedy: dict[str, object] = {"query": f"SELECT * REPLACE ({replaced}) FROM {section.name}"}
    return remedy | ({"ignore": [evidence.header(unit)]} if unit and factor else {})


def item_measure_doubts(evidence: Evidence) -> Iterator[Doubt]:
    """Give a doubt if the items are bought in another unit than they are stocked in."""
    columns = unit_columns(evidence)
    for column in columns[1:]:
        kinds = [as_labels(evidence.sample[one]).fill_null("") for one in (columns[0], column)]
        pairs = pl.DataFrame({"first": kinds[0], "second": kinds[1]}).unique(maintain_order=True).rows()
        if differing := [(one, other) for one, other in pairs if one and other and _kind(one) != _kind(other)]:
            one, other = differing[0]
            text = (
                f"an item has {one!r} under {evidence.header(columns[0])!r} and {other!r} under"
                f" {evidence.header(column)!r}. Orders are in the unit of its stock and demand, and unit_cost,"
                " pack_size and min_quantity must be too."
            )
            yield Doubt(evidence.header(column), text)
