"""Which of a user's files and sheets is which table, and which columns join them."""

import re
import zipfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import polars as pl

from ...inputs.declarations import DECLARATIONS
from ...inputs.guards.repeats import BATCH_HEADER, PLACE_HEADER
from ...inputs.guards.vocabulary import plain
from ...inputs.labels import as_labels
from ...inputs.matching import Matcher
from ...inputs.recognising import likelihoods
from ...spec.columns import PLACE_KEYS
from ...spec.errors import InputError
from ...spec.job import Job
from ...tables.addresses import shown
from ...tables.dates import order_proved
from ...tables.sources import open_source
from ...tables.table import Hints, Request, Source
from ...tables.workbooks.sheets import is_workbook, sheet_titles

_SAMPLE_ROWS = 20_000
_MOST_COLUMNS = 60  # The SKU is among a table's first.
_LEAST_OVERLAP = 0.5  # Share of a column's values, or of the known SKUs, that must be in both.
_NOT_THE_PLACE = re.compile(r"\b(name|description|type|address|from|to|manager)\b")

Sample = dict[str, pl.Series]  # By column.


class Candidate(NamedTuple):
    """A file, a sheet or a database table."""

    place: str
    sheet: str | None
    source: Source

    @property
    def name(self) -> str:
        return shown(self.place) + (f", sheet {self.sheet}" if self.sheet else "")

    @property
    def title(self) -> str:
        return self.sheet or (self.place.rpartition("#")[2] if "#" in self.place else Path(self.place).stem)


def candidates(places: Sequence[str], job: Job, notices: list[str]) -> Iterator[Candidate]:
    """Give each file, or each sheet of a workbook. A sheet that holds no table gets a notice."""
    tests = [table.hints(job).is_header for table in DECLARATIONS.values()]
    hints = Hints(lambda cell: any(test(cell) for test in tests), job.encoding)
    for place in dict.fromkeys(places):
        sheets = _sheets(Path(place))
        if not sheets:
            yield Candidate(place, None, open_source(place, hints))
        for sheet in sheets:
            try:
                yield Candidate(place, sheet, open_source(place, hints._replace(sheet=sheet)))
            except InputError as error:
                notices.append(f"Left out the sheet {sheet}: {error}")


def _sheets(path: Path) -> list[str]:
    if not path.is_file():
        return []
    if not zipfile.is_zipfile(path):
        return sheet_titles(path) if path.suffix.lower() == ".xls" and path.read_bytes()[:2] == b"\xd0\xcf" else []
    with zipfile.ZipFile(path) as archive:
        return sheet_titles(path) if is_workbook(archive) else []


def assigned(found: Sequence[Candidate], notices: list[str]) -> dict[str, Candidate]:
    """Return the likeliest candidate for each table. Any that is left over gets a notice."""
    scores = [
        (score, number, table)
        for number, one in enumerate(found)
        for table, score in likelihoods(one.title, list(one.source.headers.values())).items()
    ]
    best = {number: max(score for score, other, _ in scores if other == number) for _, number, _ in scores}
    numbers: dict[str, int] = {}
    for score, number, table in sorted(scores, key=lambda entry: -entry[0]):
        # A second file of sales is not the open orders merely because the sales are taken.
        is_fair = score >= best[number] - 1 or (table in ("items", "stock") and score >= 2)
        if table not in numbers and number not in numbers.values() and is_fair:
            numbers[table] = number
    if numbers.keys().isdisjoint(("items", "sales")) and "stock" in numbers:
        numbers["items"] = numbers.pop("stock")
    notices += (
        f"{one.name} is not used: it is like no table, or is a second of its kind. A query can join it to another."
        for number, one in enumerate(found)
        if number not in numbers.values()
    )
    return {table: found[numbers[table]] for table in DECLARATIONS if table in numbers}


def key_mappings(tables: dict[str, Candidate], samples: dict[str, Sample], job: Job) -> dict[str, dict[str, str]]:
    """Return each table's keys that its headers do not show: a SKU by its values, and a place by another name."""
    matchers = {table: Matcher.of(one.source, job) for table, one in tables.items()}
    mappings: dict[str, dict[str, str]] = {table: {} for table in tables}
    skus = {table: column for table, matcher in matchers.items() if (column := matcher.first("sku"))}
    known = [samples[table][column] for table, column in skus.items() if column in samples[table]]
    for table, sample in samples.items():
        others = [cells for cells in known if cells is not sample.get(skus.get(table, ""))]
        overlaps = {
            column: max((_overlap(cells, other) for other in others), default=0) for column, cells in sample.items()
        }
        best = max(overlaps, key=overlaps.__getitem__, default="")
        if overlaps.get(best, 0) >= _LEAST_OVERLAP and not overlaps.get(skus.get(table, "")):
            mappings[table]["sku"] = matchers[table].headers[best]
    places = {table: place for table, matcher in matchers.items() if (place := _place(matcher))}
    if leading := next((places[table] for table in ("items", "sales") if table in places), None):
        for table, (name, header) in places.items():
            if name != leading[0] or not matchers[table].first(name):
                mappings[table][leading[0]] = header
    return mappings


def date_order_of(samples: dict[str, Sample]) -> str | None:
    """Return whether days or months come first, if the tables show it. A small export may not, on another night."""
    return order_proved(cells for sample in samples.values() for cells in sample.values() if cells.dtype == pl.String)


def sample_of(source: Source) -> Sample:
    """Return the distinct values in a table's first rows."""
    columns = [column for column, header in source.headers.items() if header][:_MOST_COLUMNS]
    try:
        table = source.load(Request(columns, [], lazy=True, most_rows=_SAMPLE_ROWS))
    except InputError:  # Reading the table itself will say why.
        return {}
    frame = table.piece(0, _SAMPLE_ROWS).load(columns) if table.rows else pl.DataFrame()
    return {cells.name: as_labels(cells).drop_nulls().unique() for cells in frame if not cells.dtype.is_nested()}


def _overlap(cells: pl.Series, skus: pl.Series) -> float:
    return (
        int(cells.is_in(skus.implode()).sum()) / max(min(len(cells), len(skus)), 1) * (len(cells) > 1 or len(skus) == 1)
    )


def _place(matcher: Matcher) -> tuple[str, str] | None:
    """Our name for a table's place, and its header."""
    for name in sorted(PLACE_KEYS, key="location".__eq__):  # Beside another place, a location is a bin.
        if column := matcher.first(name):
            return name, matcher.headers[column]
    for header in matcher.headers.values():
        words = plain(header)
        if PLACE_HEADER.search(words) and not BATCH_HEADER.search(words) and not _NOT_THE_PLACE.search(words):
            return "site", header
    return None
