"""Unused statuses, flags and movement types, which say that some rows should not count."""

import datetime
import re
from collections.abc import Iterator

import polars as pl

from ...spec.wording import counted
from ...tables.databases.connection import literal
from ...tables.dates import is_no_date
from ...tables.table import exactly
from ..selection import where_columns
from ..yes_no import NO, YES, yes_or_no
from .doubts import Doubt, among
from .evidence import Count, Evidence, any_of, holding
from .vocabulary import (
    ABOUT_OTHER_THINGS,
    CANCELLED,
    FLAG_FILLER,
    MOVEMENT_HEADER,
    PLACEHOLDER,
    REVERSAL,
    STATUS_HEADER,
    VOCABULARIES,
    Vocabulary,
    meaning_of,
    plain,
)

_OF_RECORDS = re.compile(
    r"\b(transaction|entry|document|doc|order|line|record|stock|inventory|voucher|billing|move|invoice) type\b"
    r"|^(type|scenario)$"
)
_PLACE = re.compile(r"\b(location|bin|zone|sloc|subinventory|area|warehouse|store)\b")
_ENDED_ON = {
    "items": re.compile(r"(date )?(discontinu\w+|obsolete|deleted|delisted|inactive)( (date|on|at|from|since))?"),
    "sales": re.compile(r"(date )?(cancel\w*|void\w*|deleted)( (date|on|at|reason))|reason for rejection"),
}
# One sale passes through each of these, so an export with several counts it several times.
_STAGES = (re.compile(r"\border\b"), re.compile(r"\b(fulfil\w+|shipment|delivery note)\b"), re.compile(r"\binvoice\b"))


def status_doubts(evidence: Evidence, table: str) -> Iterator[Doubt]:
    """Give a doubt for each unused column that says, in the words of that `table`, which rows count.

    A column that SQL filters is judged too, for the values that the SQL does not name.
    """
    vocabulary = VOCABULARIES[table]
    where = evidence.matcher.section.where
    sql = where if isinstance(where, str) else ""
    filtered = {column: plain(evidence.header(column)) for column in (where_columns(evidence.matcher) if sql else ())}
    for column, words in (evidence.spare | filtered).items():
        if column not in filtered and table in _ENDED_ON and _ENDED_ON[table].fullmatch(words):
            doubts = list(_ended(evidence, column, table))
            yield from doubts
            if doubts:
                continue
        if (counts := evidence.counts(column)) is None or evidence.matcher.is_ignored(column):
            continue
        flags = None if column in filtered else _flagged(words, counts, vocabulary)
        counts_as = flags or _by_value(words, counts, table)
        dead = [value for value in counts if not counts_as[value] and _matters(words, value, counts[value], table)]
        if dead := [value for value in dead if literal(value) not in sql]:
            yield _leaving_out(evidence, column, dead, [value for value in counts if counts_as[value]], table)
        elif column not in filtered and not flags and (doubt := _unknown_codes(evidence, column, counts, table)):
            yield doubt


def _ended(evidence: Evidence, column: str, table: str) -> Iterator[Doubt]:
    """A day or a reason of cancellation or of delisting, which live rows leave empty."""
    cells = evidence.sample[column]
    if cells.dtype == pl.Boolean or not yes_or_no(cells).has_nulls():
        return
    is_filled = ~is_no_date(cells.cast(pl.String).fill_null(""))
    dates = evidence.dates(column) if table == "items" else None
    ended = cells.filter(is_filled if dates is None else is_filled & (dates <= datetime.date.today()))
    if len(ended) and not is_filled.all():
        header = evidence.header(column)
        text = (
            f"the column {header!r} is not used, so {counted(len(ended), 'row')} with a value there would"
            f" {VOCABULARIES[table].effect}. It holds {evidence.examples(column, is_filled)}."
        )
        remedy = {"columns": {"end_of_life": header}} if dates is not None else {"where": {header: [""]}}
        yield Doubt(header, text, True, remedy, True, exactly([column])[0].is_in(ended.unique().implode()))


def _matters(header: str, value: str, count: Count, table: str) -> bool:
    is_reversal = table == "sales" and REVERSAL.search(f"{header} {plain(value)}")
    return count.above + (0 if is_reversal else count.below) > 0


def _flagged(header: str, counts: dict[str, Count], vocabulary: Vocabulary) -> dict[str, bool] | None:
    """Whether each value's rows count, if the column is a yes or a no. SAP writes yes as any one letter."""
    spelled = {value: value.lower().removesuffix(".0") for value in counts}
    is_flag = all(text in (*YES, *NO) or (len(text) == 1 and text.isalpha()) for text in spelled.values())
    subject = " ".join(FLAG_FILLER.sub("", header).split())
    if header == "docstatus" and "2" in counts:  # ERPNext's draft, submitted and cancelled.
        return {value: value == "1" for value in counts}
    if not is_flag or header == "stock":
        return None
    if any(re.fullmatch(vocabulary.dead_flags, words) for words in (header, subject)):
        return {value: text in NO for value, text in spelled.items()}
    if re.fullmatch(vocabulary.live_flags, subject) and any(text in YES for text in spelled.values()):
        has_a_no = any(text and text in NO for text in spelled.values())
        return {value: text not in NO or (has_a_no and not text) for value, text in spelled.items()}
    return None


def _by_value(header: str, counts: dict[str, Count], table: str) -> dict[str, bool]:
    """Words such as `Transfer` and `Draft` have other uses, so a header or a neighbour must bear them out."""
    vocabulary = VOCABULARIES[table]
    is_status = bool(STATUS_HEADER.search(header) or MOVEMENT_HEADER.search(header) or _OF_RECORDS.search(header))
    is_status &= not (table == "sales" and header.endswith("state"))  # IN is Indiana.
    is_status &= not (table == "items" and header == "type")
    meanings = {value: meaning_of(value, vocabulary, is_status or _is_place(header, table)) for value in counts}
    is_all_known = "unknown" not in meanings.values() and any(meanings[value] == "counts" for value in counts if value)
    is_borne_out = is_status or is_all_known
    if ABOUT_OTHER_THINGS.search(header) and not _OF_RECORDS.search(header):
        may_cancel = table in ("sales", "open_orders") and is_status and "customer" not in header
        return {value: not (may_cancel and CANCELLED.fullmatch(plain(value))) for value in counts}
    stages = [[value for value in counts if stage.search(plain(value))] for stage in _STAGES]
    if table == "sales" and header in ("type", "transaction type", "document type") and sum(map(bool, stages)) > 1:
        earlier = [value for values in [values for values in stages if values][:-1] for value in values]
        meanings |= dict.fromkeys(earlier, "does not count")
    dead = ("does not count", "may not count") if is_borne_out else ("does not count",)
    return {value: meaning not in dead for value, meaning in meanings.items()}


def _is_place(header: str, table: str) -> bool:
    return table == "stock" and bool(_PLACE.search(header))


def _leaving_out(evidence: Evidence, column: str, dead: list[str], live: list[str], table: str) -> Doubt:
    header = evidence.header(column)
    counts = evidence.counts(column) or {}
    rows = sum(counts[value].above + counts[value].below for value in dead)
    text = (
        f"the column {header!r} is not used, so {counted(rows, 'row')} with {any_of(dead)} would"
        f" {VOCABULARIES[table].effect}. It holds {holding(counts)}."
    )
    kept = [value for value in counts if value in live or (table == "sales" and value not in dead)]
    is_listable = kept and not _is_place(plain(header), table)
    remedy: dict[str, object] = {"where": {header: kept} if is_listable else among(header, dead, negated=True)}
    if table == "sales" and sum(counts[value].below - counts[value].above for value in live) > 0:
        remedy = {"where": {header: live}, "negative": not evidence.matcher.section.negative}
    cells = exactly([column])[0].cast(pl.String).fill_null("").str.strip_chars()
    is_dead = cells.is_in(dead) | cells.str.strip_suffix(".0").is_in(dead)
    is_status = bool(STATUS_HEADER.search(plain(header)))
    is_sure = all(meaning_of(value, VOCABULARIES[table], is_status) != "unknown" for value in kept) or table != "sales"
    return Doubt(header, text, True, remedy, is_sure, is_dead)


def _unknown_codes(evidence: Evidence, column: str, counts: dict[str, Count], table: str) -> Doubt | None:
    """Codes that only the user can read. Movement types among sales nearly always include receipts."""
    words = evidence.spare[column]
    in_use = [value for value, count in counts.items() if count.above + count.below]
    is_movement = table == "sales" and bool(MOVEMENT_HEADER.search(words))
    is_status = bool(STATUS_HEADER.search(words)) and (table == "open_orders" or not words.endswith("state"))
    is_kind = table != "items" and bool(_OF_RECORDS.search(words))
    is_other = ABOUT_OTHER_THINGS.search(words) and not is_kind
    if len(in_use) < 2 or is_other or not (is_movement or is_status or is_kind):
        return None
    if all(meaning_of(value, VOCABULARIES[table], True) != "unknown" for value in in_use):
        return None
    header = evidence.header(column)
    text = (
        f"the column {header!r} is not used, so a row can {VOCABULARIES[table].effect} whatever that says."
        f" It holds {holding(counts)}."
    )
    return Doubt(
        header, text, is_movement, {"where": {header: [f"{PLACEHOLDER} {VOCABULARIES[table].effect.upper()}"]}}
    )
