"""Unused columns that say whom a promotion is for. Without them it would be taken to be for all."""

import re
from collections.abc import Iterator, Sequence

import polars as pl

from ...tables.headers import squashed
from ..labels import as_labels
from .doubts import Doubt
from .evidence import Evidence
from .repeats import PLACE_HEADER

_GROUP_OF_ITEMS = re.compile(
    r"\b((sub ?)?(category|class|group|family)|brand|department|dept|range|supplier|vendor|ean|upc|gtin|barcode|plu)\b"
)
_GROUP_OF_SITES = re.compile(r"\b(region|area|zone|cluster|banner|country|state|city|format|channel)\b")
_LEAST_OVERLAP = 0.5  # Share of a column's values that must be a key's, for it to be that key.
_FOR_ALL = ("", "all", "*", "any")


def scope_doubts(evidence: Evidence, keys: Sequence[str], items: pl.DataFrame | None) -> Iterator[Doubt]:
    """Give a doubt for each unused column that narrows some rows which leave a key open."""
    for column, words in evidence.spare.items():
        cells = as_labels(evidence.sample[column]).fill_null("").str.strip_chars()
        narrows = ~cells.str.to_lowercase().is_in(_FOR_ALL)
        header = evidence.header(column)
        for place, key in enumerate(keys):
            is_open = narrows & _is_empty(evidence, key)
            if not is_open.any():
                continue
            whom = "site" if place else "item"
            text = (
                f"the column {header!r} is not used, so a row with no {key} would be for every {whom}."
                f" It holds {evidence.examples(column, is_open)}."
            )
            if items is not None and key not in evidence.reading.keys and _is_among(cells.filter(is_open), items[key]):
                yield Doubt(header, text, True, {"columns": {key: header}}, True)
                break
            is_named = (
                (_GROUP_OF_SITES.search(words) or PLACE_HEADER.search(words))
                if place
                else _GROUP_OF_ITEMS.search(words)
            )
            if is_named or (items is not None and _tells_apart(items, header, keys[:place], cells.filter(is_open))):
                yield Doubt(header, f"{text} A query can join it to the items, and so give each row its {key}.", True)
                break
        else:
            if len(keys) == 1 and PLACE_HEADER.search(words) and cells.filter(narrows).n_unique() > 1:
                yield Doubt(header, f"the items have no site, so a promotion at one {header!r} counts as one at all.")


def _is_empty(evidence: Evidence, key: str) -> pl.Series:
    if key not in evidence.reading.keys:
        return pl.repeat(True, evidence.sample.height, eager=True)
    return as_labels(evidence.sample[evidence.reading.keys[key]]).fill_null("") == ""


def _is_among(cells: pl.Series, known: pl.Series) -> bool:
    distinct = cells.unique()
    return int(distinct.is_in(as_labels(known).unique().implode()).sum()) > _LEAST_OVERLAP * len(distinct)


def _tells_apart(items: pl.DataFrame, header: str, named: Sequence[str], cells: pl.Series) -> bool:
    """Whether the items have this column too, and it differs between rows that share the keys which are named."""
    for column in (name for name in items.columns if squashed(name) == squashed(header)):
        if (
            not items[column].dtype.is_nested()
            and not items[column].dtype.is_float()
            and _is_among(cells, items[column])
        ):
            return items.select(*(items[key] for key in named), items[column].alias("\0")).n_unique() > (
                items[list(named)].n_unique() if named else 1
            )
    return False
