"""Reading the promotions, past and coming.

A row's keys are its *scope*, and its dates, kind, cut and uplift are its *offer*. Millions of rows have few distinct
offers, so each row is held as two numbers.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from ...engine.arrays import filled
from ...engine.numbering import Numbering
from ...spec.columns import PROMOTION_NAMES, PROMOTION_NUMBERS
from ...spec.errors import InputError, NoRows
from ...spec.job import Job
from ...spec.wording import counted
from ...system.workspace import Workspace
from ...tables.dates import is_placeholder, parse_dates
from ...tables.headers import parse_header
from ...tables.table import Piece, Source, Table, unchanged
from ..faults import Faults, Findings, describe, refuse_or_skip
from ..guards.doubts import notices_or_stop
from ..guards.evidence import Evidence
from ..guards.scopes import scope_doubts
from ..guards.statuses import status_doubts
from ..hashes import key_hashes
from ..labels import as_labels, folded
from ..matching import Matcher
from ..reading import Field, Reading, load_table
from ..totals import Totals, no_totals, totals_of
from ..values import Values

_ROW_BYTES = 110
_CHUNK_ROWS = 1 << 18  # Checked at once, on one thread.


class Offers(NamedTuple):
    start: np.ndarray  # Days since 1970. Both are included.
    end: np.ndarray
    kind: np.ndarray  # Its place among the kinds, or -1 for one with no effect of its own.
    is_event: np.ndarray  # 1 if it names no SKU.
    cut: np.ndarray
    uplift: np.ndarray  # NaN where it is to be learned.

    def of(self, chosen: np.ndarray) -> "Offers":
        """Return some of the offers."""
        return Offers(*(column[chosen] for column in self))


class PromotionTable(NamedTuple):
    """The valid rows, not yet matched to the items."""

    scope: np.ndarray  # Of each row.
    offer: np.ndarray
    scopes: Numbering  # Of the keys, with an empty text for one that is not given.
    patterns: set[int]  # Which keys a scope names, as bits.
    offers: Offers
    kinds: list[str]
    table: Table
    reading: Reading


class PromotionsRead(NamedTuple):
    rows: PromotionTable | None  # None if there is only a header.
    notices: list[str]
    totals: Totals


def read_promotions(
    source: Source, job: Job, keys: Sequence[str], items: pl.DataFrame | None, work: Workspace
) -> PromotionsRead:
    """Read a table of promotions that may have any of the items' `keys`.

    `items` has those keys under their own names, and the master's other columns, which no unused column may stand for.
    """
    work.expect(source.rows_estimate * _ROW_BYTES)
    with unchanged(source):
        try:
            table, reading = load_table(source, _reading(source, job, keys), work.reads_lazily, work.scratch)
        except NoRows as error:
            return PromotionsRead(None, [f"{error} So no promotion is known."], no_totals())
        evidence = Evidence(table, reading, pl.lit(1.0))
        doubts = [*scope_doubts(evidence, keys, items), *status_doubts(evidence, "promotions")]
        notices = [*reading.notices, *notices_or_stop(source.name, source.section, doubts)]
        rows, findings = _numbered(table, reading, keys, work)
    refuse_or_skip(source.name, findings, table, reading, may_advise_skipping=False)
    if findings.bad_rows:
        heading = f"Left out {counted(findings.bad_rows, 'invalid row')} of {source.name}:"
        notices.append("\n".join([heading, *describe(findings, table, reading)]))
    given = rows.offers.uplift[(rows.offers.is_event == 0) & ~np.isnan(rows.offers.uplift)]
    if len(given) and np.median(given) < 1:
        notices.append(
            f"Most uplifts in {source.name} are below 1, and so lower demand. For half as much again, write 1.5."
        )
    return PromotionsRead(rows, notices, totals_of(reading, len(rows.scope), None))


def scope_keys(frame: pl.DataFrame, reading: Reading, keys: Sequence[str]) -> pl.DataFrame:
    """Return some rows' keys as text, which is empty where a row is for all."""
    absent = pl.repeat("", frame.height, eager=True)
    columns = {name: as_labels(frame[column]).fill_null("") for name, column in reading.keys.items()}
    return pl.DataFrame({name: columns.get(name, absent) for name in keys})


def _reading(source: Source, job: Job, keys: Sequence[str]) -> Reading:
    matcher = Matcher.of(source, job)
    found = {name: matcher.first(name, words) for name, words in PROMOTION_NAMES.items()}
    if not (found["start"] or found["end"]):  # A calendar of holidays has one day to a row.
        found["start"] = found["end"] = matcher.first("date", ["date"])
    for name in ("start", "end"):
        if found[name] is None:
            raise matcher.missing(name, "promotions need")
    fields = {
        name: Field(
            column, None, None, 1.0, spec.is_share and parse_header(source.headers[column]).is_percent, ".", spec
        )
        for name, spec in PROMOTION_NUMBERS.items()
        if (column := found.pop(name))
    }
    if "uplift" in fields and parse_header(header := source.headers[str(fields["uplift"].column)]).is_percent:
        raise InputError(
            f"{source.name}: {header!r} is in percent, and uplift is a factor: 1.5 for half as much again."
            " Convert it with [promotions] query, or leave it out with [promotions] ignore."
        )
    own_keys = {name: column for name in keys if (column := matcher.find(name))}
    return Reading(matcher, fields, own_keys, {name: column for name, column in found.items() if column}, {})


class _Chunk(NamedTuple):
    scopes: np.ndarray  # Hashes, of the valid rows.
    offers: np.ndarray
    terms: pl.DataFrame  # Of the distinct offers, in order of appearance.
    patterns: set[int]
    findings: Findings


def _numbered(table: Table, reading: Reading, keys: Sequence[str], work: Workspace) -> tuple[PromotionTable, Findings]:
    scopes = Numbering()
    offers = Numbering()
    findings = Findings()
    patterns = set[int]()
    numbers = []
    terms = []
    pieces = table.pieces(_CHUNK_ROWS) if not work.reads_lazily else table.chunks()
    for chunk in work.in_waves(_checked, pieces, reading, keys, here=True):
        own, firsts = offers.add(key_hashes(chunk.terms))
        numbers.append((scopes.add(chunk.scopes)[0], own[chunk.offers]))
        terms.append(chunk.terms[firsts])
        patterns |= chunk.patterns
        findings.add(chunk.findings)
    scope, offer = map(np.concatenate, zip(*numbers, strict=True))
    distinct = pl.concat(terms)
    names = folded(distinct["kind"])
    kinds = distinct["kind"].filter(names.is_first_distinct())
    distinct = distinct.with_columns(names.cast(pl.Enum(names.unique(maintain_order=True))).to_physical())
    columns = (column.cast(pl.Float64 if column.dtype.is_float() else pl.Int32).to_numpy() for column in distinct)
    return PromotionTable(scope, offer, scopes, patterns, Offers(*columns), kinds.to_list(), table, reading), findings


def _checked(piece: Piece, reading: Reading, keys: Sequence[str]) -> _Chunk:
    frame = piece.load(list(dict.fromkeys([*reading.keys.values(), *reading.labels.values(), *reading.columns()])))
    faults = Faults(range(piece.start, piece.start + piece.rows))
    values = Values(frame, reading, faults, None, "")
    start = _days(values, "start")
    end = _days(values, "end")
    values.record((end < start).fill_null(False).to_numpy(), "end", "is before start")
    scopes = scope_keys(frame, reading, keys)
    kind = frame[reading.labels["kind"]] if "kind" in reading.labels else pl.repeat("", frame.height, eager=True)
    terms = pl.DataFrame(
        {
            "start": start,
            "end": end,
            "kind": as_labels(kind).fill_null(""),
            "is_event": scopes[:, 0] == "",
            "cut": filled(values.optional("price_cut", 0.0), frame.height),
            "uplift": filled(values.given("uplift"), frame.height),
        }
    )
    if faults.bad is not None:
        scopes, terms = (rows.filter(pl.Series(~faults.bad)) for rows in (scopes, terms))
    named = scopes.select(pl.sum_horizontal((pl.nth(place) != "") * (1 << place) for place in range(len(keys))))
    offers, firsts = Numbering().add(key_hashes(terms))
    distinct = terms[firsts].with_columns(pl.col("kind").str.strip_chars())
    return _Chunk(key_hashes(scopes), offers, distinct, set(named.to_series().unique()), faults.findings)


def _days(values: Values, name: str) -> pl.Series:
    reading = values.reading
    cells = values.frame[reading.labels[name]]
    days = parse_dates(cells, reading.job.date_order, f"{reading.matcher.source}: {cells.name}", reading.job.timezone)
    is_empty = cells.is_null()
    values.record(is_empty.to_numpy(), name, "is empty")
    values.record((~is_empty & (days.is_null() | is_placeholder(days))).to_numpy(), name, "is not a date")
    return days.to_physical()
