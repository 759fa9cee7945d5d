"""Unused statuses, flags and movement types, which say that some rows should not count."""

import re
from collections.abc import Iterator

import polars as pl

from ...spec.wording import counted
from ...tables.table import exactly
from ..yes_no import NO, YES
from .doubts import Doubt, among
from .evidence import Count, Evidence, any_of, holding
from .vocabulary import (
    ABOUT_OTHER_THINGS,
    KIND_HEADER,
    MOVEMENT_HEADER,
    REVERSAL,
    STATUS_HEADER,
    VOCABULARIES,
    Vocabulary,
    meaning_of,
    plain,
)

_LONGEST_FLAG = 4  # Words in its header.
_OF_RECORDS = re.compile(
    r"\b(transaction|entry|document|doc|order|line|record|stock|inventory|voucher) type\b|\bflag\b"
)
_PLACE = re.compile(r"\b(location|bin|zone|sloc|subinventory|area)\b")


def status_doubts(evidence: Evidence, table: str) -> Iterator[Doubt]:
    """Give a doubt for each unused column that says, in the words of that `table`, which rows count."""
    vocabulary = VOCABULARIES[table]
    for column, words in evidence.spare.items():
        if (counts := evidence.counts(column)) is None:
            continue
        counts_as = _flagged(words, counts, vocabulary) or _by_value(words, counts, table)
        dead = [value for value in counts if not counts_as[value] and _matters(words, value, counts[value], table)]
        if dead:
            yield _leaving_out(evidence, column, dead, [value for value in counts if counts_as[value]], table)
        elif doubt := _unknown_codes(evidence, column, counts, table):
            yield doubt


def _matters(header: str, value: str, count: Count, table: str) -> bool:
    is_reversal = table == "sales" and REVERSAL.search(f"{header} {plain(value)}")
    return count.above + (0 if is_reversal else count.below) > 0


def _flagged(header: str, counts: dict[str, Count], vocabulary: Vocabulary) -> dict[str, bool] | None:
    """Whether each value's rows count, if the column is a yes or a no. SAP writes yes as any one letter."""
    spelled = {value: value.lower().removesuffix(".0") for value in counts}
    is_flag = all(text in (*YES, *NO) or (len(text) == 1 and text.isalpha()) for text in spelled.values())
    if not is_flag or len(header.split()) > _LONGEST_FLAG or re.search(r"\b(qty|quantity|stock$|days)", header):
        return None
    if re.search(rf"\b({vocabulary.dead_flags})\b", header):
        return {value: text in NO for value, text in spelled.items()}
    if re.search(rf"\b({vocabulary.live_flags})\b", header) and any(text in YES for text in spelled.values()):
        has_a_no = any(text and text in NO for text in spelled.values())
        return {value: text not in NO or (has_a_no and not text) for value, text in spelled.items()}
    return None


def _by_value(header: str, counts: dict[str, Count], table: str) -> dict[str, bool]:
    """Words such as `Transfer` and `Draft` have other uses, so a header or a neighbour must bear them out."""
    vocabulary = VOCABULARIES[table]
    is_status = bool(STATUS_HEADER.search(header) or MOVEMENT_HEADER.search(header) or _OF_RECORDS.search(header))
    is_status &= not (table == "sales" and header.endswith("state"))  # IN is Indiana.
    meanings = {value: meaning_of(value, vocabulary, is_status or _is_place(header, table)) for value in counts}
    is_all_known = "unknown" not in meanings.values() and any(meanings[value] == "counts" for value in counts if value)
    is_borne_out = is_status or is_all_known or (header == "type" and table != "items")
    if ABOUT_OTHER_THINGS.search(header) and not (table == "sales" and header.startswith("invoice")):
        return dict.fromkeys(counts, True)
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
    is_listable = kept and not _is_place(evidence.spare[column], table)
    remedy: dict[str, object] = {"where": {header: kept} if is_listable else among(header, dead, negated=True)}
    if table == "sales" and sum(counts[value].below - counts[value].above for value in live) > 0:
        remedy = {"where": {header: live}, "negative": not evidence.matcher.section.negative}
    cells = exactly([column])[0].cast(pl.String).fill_null("").str.strip_chars()
    is_dead = cells.is_in(dead) | cells.str.strip_suffix(".0").is_in(dead)
    is_status = bool(STATUS_HEADER.search(evidence.spare[column]))
    is_sure = all(meaning_of(value, VOCABULARIES[table], is_status) != "unknown" for value in kept) or table != "sales"
    return Doubt(header, text, True, remedy, is_sure, is_dead)


def _unknown_codes(evidence: Evidence, column: str, counts: dict[str, Count], table: str) -> Doubt | None:
    """Codes that only the user can read. Movement types among sales nearly always include receipts."""
    words = evidence.spare[column]
    in_use = [value for value, count in counts.items() if count.above + count.below]
    is_movement = table == "sales" and bool(MOVEMENT_HEADER.search(words))
    is_status = bool(STATUS_HEADER.search(words)) and (table == "open_orders" or not words.endswith("state"))
    is_kind = table != "items" and bool(KIND_HEADER.search(words) and _OF_RECORDS.search(words))
    if len(in_use) < 2 or ABOUT_OTHER_THINGS.search(words) or not (is_movement or is_status or is_kind):
        return None
    if all(meaning_of(value, VOCABULARIES[table], True) != "unknown" for value in in_use):
        return None
    header = evidence.header(column)
    text = (
        f"the column {header!r} is not used, so a row can {VOCABULARIES[table].effect} whatever that says."
        f" It holds {holding(counts)}."
    )
    return Doubt(header, text, is_movement, {"where": {header: [f"THE VALUES THAT SHOULD {_effect(table)}"]}})


def _effect(table: str) -> str:
    return VOCABULARIES[table].effect.upper()
