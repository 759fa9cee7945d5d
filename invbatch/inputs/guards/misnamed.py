"""Unused item columns that hold a source, a shelf life or a way of picking, under a name that is not ours.

They are not taken without asking, since each changes the plan and each such name has other uses. `init` maps them.
"""

import re
from collections.abc import Iterator

import polars as pl

from ...spec.columns import PICKINGS
from ...tables.headers import parse_header
from ..labels import as_labels
from .doubts import Doubt
from .evidence import Evidence
from .vocabulary import LIFE_HEADER, MONEY_HEADER, PICKING_HEADER, SOURCE_HEADER

# What a customer demands at delivery, or what a batch has left, is not the life of a delivery.
_PART_OF_A_LIFE = re.compile(r"\b(min(imum)?|rem(aining)?|left|until|to|alert|warning|cycle|product life|battery)\b")


def misnamed_doubts(evidence: Evidence, site: str | None) -> Iterator[Doubt]:
    """Give a doubt for each such column. `site` is the key that a source would name a value of."""
    reading = evidence.reading
    found = {
        "supplied_by": _sources(evidence, reading.keys[site]) if site else {},
        "shelf_life": _lives(evidence),
        "picking": _pickings(evidence) if "shelf_life" in reading.fields else {},
    }
    effects = {
        "supplied_by": "every row is bought, and none is shipped from another site",
        "shelf_life": "goods are taken to last for ever",
        "picking": "the earliest date is taken to sell first",
    }
    for name, columns in found.items():
        for column, is_sure in () if name in reading.labels or name in reading.fields else columns.items():
            header = evidence.header(column)
            examples = evidence.examples(column, evidence.sample[column].is_not_null())
            text = f"the column {header!r} is not used, so {effects[name]}. It holds {examples}."
            yield Doubt(header, text, False, {"columns": {name: header}}, is_sure and len(columns) == 1)


def _text(evidence: Evidence, column: str) -> pl.Series:
    return as_labels(evidence.sample[column]).str.strip_chars().replace("", None)


def _sources(evidence: Evidence, site_column: str) -> dict[str, bool]:
    """Columns that name other sites of the table. One is sure if it leaves some rows to be bought."""
    columns = [column for column, words in evidence.spare.items() if SOURCE_HEADER.search(words)]
    if not columns:
        return {}
    sites = _text(evidence, site_column)
    named = {column: _text(evidence, column) for column in columns}
    return {
        column: cells.has_nulls() and not (cells == sites).any()
        for column, cells in named.items()
        if (cells != sites).any() and cells.drop_nulls().is_in(sites.unique().implode()).all()
    }


def _lives(evidence: Evidence) -> dict[str, bool]:
    """Columns of numbers. One is sure if its header has a unit of time, or says `shelf`."""
    return {
        column: not _PART_OF_A_LIFE.search(words)
        and ("shelf" in words or parse_header(evidence.header(column)).unit is not None)
        for column, words in evidence.spare.items()
        if LIFE_HEADER.search(words) and not MONEY_HEADER.search(words.replace("total", ""))
        if evidence.dates(column) is None and (cells := evidence.numbers(column)) is not None and (cells > 0).any()
    }


def _pickings(evidence: Evidence) -> dict[str, bool]:
    """Accountants value stock by fifo and lifo too, so the header must be about picking."""
    columns = [column for column, words in evidence.spare.items() if PICKING_HEADER.search(words)]
    words = {column: _text(evidence, column).drop_nulls().str.to_lowercase() for column in columns}
    return {
        column: cells.is_in([*PICKINGS, "fefo"]).all() for column, cells in words.items() if (cells == "lifo").any()
    }
