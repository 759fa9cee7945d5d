"""Which of a table's unused columns are worth loading, so that the guards can judge them by their values."""

import re
from collections.abc import Iterable

import polars as pl

from ...spec.errors import InputError
from ...tables.headers import squashed
from ...tables.table import Request, Source
from ..labels import as_labels
from . import vocabulary
from .vocabulary import VOCABULARIES, is_package, is_single, meaning_of, plain

MOST_VALUES = 60  # A status or a unit has no more. A column with more holds names or codes.
_MOST_COLUMNS = 300
_SMALL_TABLE = 1_000_000  # Cells in the unused columns. Up to this, loading them all is quicker than choosing.
_SAMPLE_ROWS = 20_000
_TELLING = re.compile(
    "|".join(
        [
            *(
                pattern.pattern
                for pattern in (
                    vocabulary.STATUS_HEADER,
                    vocabulary.MOVEMENT_HEADER,
                    vocabulary.UNIT_HEADER,
                    vocabulary.FACTOR_HEADER,
                    vocabulary.COUNT_HEADER,
                    vocabulary.DATE_HEADER,
                    vocabulary.SOURCE_HEADER,
                    vocabulary.LIFE_HEADER,
                    vocabulary.PICKING_HEADER,
                )
            ),
            *(rf"\b({words.dead_flags}|{words.live_flags})\b" for words in VOCABULARIES.values()),
            r"\b(material|product|article|part|supplier|vendor|pending|remaining|outstanding|balance|type|rejection|bin|location|warehouse)\b",
        ]
    )
)


def is_telling(header: str) -> bool:
    """Say whether a header alone suggests that its column could change which rows count, or how much."""
    return bool(_TELLING.search(plain(header)))


def spare_columns(source: Source, used: Iterable[str]) -> list[str]:
    """Return the columns that no setting accounts for. Of a large table, those whose header or first rows tell."""
    section = source.section
    if section.name not in VOCABULARIES:
        return []
    taken = set(used)
    settled = set(map(squashed, [*section.ignore, *section.settled]))
    spare = [
        column
        for column, header in source.headers.items()
        if column not in taken and header and squashed(header) not in settled
    ][:_MOST_COLUMNS]
    others = [column for column in spare if not is_telling(source.headers[column])]
    if not others or source.rows_estimate * len(spare) <= _SMALL_TABLE:
        return spare
    try:
        sample = source.load(Request(others, [], lazy=True, most_rows=_SAMPLE_ROWS)).piece(0, _SAMPLE_ROWS).load(others)
    except InputError:
        return [column for column in spare if column not in others]
    return [column for column in spare if column not in others or _has_telling_values(sample[column], section.name)]


def _has_telling_values(cells: pl.Series, table: str) -> bool:
    if table in ("open_orders", "promotions"):  # Any column could be a second quantity, a due date or a scope.
        return True
    if cells.dtype not in (pl.String, pl.Categorical, pl.Enum) or len(distinct := cells.unique()) > MOST_VALUES:
        return False
    vocabularies = [VOCABULARIES[table], *[VOCABULARIES["stock"]] * (table == "items")]
    return any(
        is_single(value) or is_package(value) or any(meaning_of(value, words) != "unknown" for words in vocabularies)
        for value in as_labels(distinct).drop_nulls()
    )
