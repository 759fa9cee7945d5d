"""Second quantities, dates and item numbers, which may be the ones that should have been read."""

import datetime
import re
from collections.abc import Iterator

import polars as pl

from ...spec.wording import counted
from ...tables.dates import is_placeholder
from ...tables.headers import parse_header
from ...tables.table import exactly, quoted
from ..reading import other_sku_columns
from .doubts import Doubt, among
from .evidence import UNITS, Evidence
from .measures import BASE_HEADER
from .vocabulary import COUNT_HEADER, FACTOR_HEADER, MONEY_HEADER, REVERSAL, plain

REMAINING = re.compile(
    r"\b(pending|open|outstanding|remain\w*|rest|balance|due|to (be )?(receive|deliver)\w*|left|offen\w*)\b"
)
_RECEIVED = re.compile(r"\b(rec(eive|eipte?|e?v|'?)d|rcvd?|receipts?|delivered|gr|arrived|fulfilled|geliefert\w*)\b")
_TAKEN_BACK = re.compile(r"\b(cancel\w*|rejected|closed)\b")
_NOT_UNITS = re.compile(
    r"\b(line|no|nr|num(ber)?|id|code|item|pos(ition)?|po|order$|days?|weeks?|lead|priority|rev(ision)?|version|weight"
    r"|volume|size|pack|min\w*|max\w*|moq|multiple|on hand|available|billed|invoiced|year|month|seq\w*)\b"
)
_FINISHED_ON = re.compile(r"\b(cancel\w*|clos(ed?|ing)|delet\w+|received|delivered|actual|complet\w+)\b")
_NOT_FINISHED = re.compile(r"\b(by|after|if|expected|planned|last|order|(ship|confirm|ackn|invoic|produc|pay)\w*)\b")
_EXPORTED_ON = re.compile(r"\b(snapshot|as of|(extract|report|run) date)\b")
_ARRIVAL = re.compile(r"\b(deliver\w*|due|eta|expected|promis\w+|confirmed|arriv\w+|receipt|required?|need\w*)\b")
_MOVED = re.compile(r"\b(revised|new|rescheduled|updated|current|latest)\b")
_NOT_AN_ARRIVAL = re.compile(r"\b(pay\w*|invoice|original|first|last|by$|not)\b")
_NOT_OF_THE_SALE = re.compile(
    r"\b(updated?|modified|changed|load\w*|export\w*|extract\w*|due|birth|expir\w+|pa(id|y\w*))\b"
)
_LINES_PER_ITEM = 1.2  # An item's number goes with one material. A line's number goes with more than this.
_OVER_DELIVERY = 1.2  # Times what was ordered.
_FAR_DAYS = 7  # Two dates that are nearer give much the same weekly history.
_FAR_SHARE = 0.05


def quantity_doubts(evidence: Evidence, table: str) -> Iterator[Doubt]:
    """Give a doubt for each unused column that counts units too, and differs from what was read."""
    read = evidence.sample[UNITS] if table != "sales" else evidence.numbers(evidence.reading.columns()[0])
    for column, words in evidence.spare.items() if read is not None else ():
        assert read is not None
        is_money = MONEY_HEADER.search(words) and not COUNT_HEADER.search(words)
        if is_money or parse_header(evidence.header(column)).not_units or FACTOR_HEADER.search(words):
            continue
        if _NOT_UNITS.search(words) or (table != "open_orders" and not COUNT_HEADER.search(words)):
            continue
        values = evidence.numbers(column)
        if values is None or (values.abs() == read.abs()).all():
            continue
        if doubt := _second_quantity(evidence, column, values, read, table):
            yield doubt


def _second_quantity(evidence: Evidence, column: str, values: pl.Series, read: pl.Series, table: str) -> Doubt | None:
    header = evidence.header(column)
    words = evidence.spare[column]
    fields = evidence.reading.fields
    is_open_known = "open_quantity" in fields
    text = (
        f"the column {header!r} is not used, and differs from the units that were read:"
        f" it holds {evidence.examples(column, values != read)}."
    )
    ordered = evidence.numbers(str(fields["quantity"].column)) if "quantity" in fields else None
    is_percent = parse_header(header).is_percent
    if table == "open_orders" and not is_percent and not _could_be_part(values, ordered, words):
        return None if not COUNT_HEADER.search(words) else _in_other_unit(evidence, column, values, read, text)
    if table == "open_orders" and REMAINING.search(words) and not is_percent:
        is_sure = bool((values != 0).any() or not re.search(r"\b(due|to receive)\b", words))
        return Doubt(header, text, is_sure and not is_open_known, {"columns": {"open_quantity": header}}, is_sure)
    if not (values != 0).any():
        return None
    if table == "open_orders" and _RECEIVED.search(words):
        is_known = is_open_known or "received" in fields
        remedy = {} if is_percent else {"columns": {"received": header}}
        advice = " Work out the open units with [open_orders] query." * is_percent
        return None if is_known else Doubt(header, text + advice, True, remedy, not is_percent)
    if table == "open_orders" and _TAKEN_BACK.search(words):
        return None if is_open_known else Doubt(header, text, True, {"columns": {"cancelled": header}})
    if COUNT_HEADER.search(words) and BASE_HEADER.search(words):
        return _in_other_unit(evidence, column, values, read, text)
    if table != "open_orders":
        is_chosen = "quantity" in evidence.matcher.job.columns and not REVERSAL.search(words)
        return None if is_chosen else Doubt(header, text)
    could_be_received = ((values >= 0) & (values <= read) & (values % 1 == 0)).all() and (values == 0).any()
    is_second = COUNT_HEADER.search(words) and "quantity" not in evidence.matcher.job.columns
    if is_open_known or not (is_second or (could_be_received and "received" not in fields)):
        return None
    return Doubt(header, text, False, {"columns": {"received": header}} if could_be_received else {})


def _could_be_part(values: pl.Series, ordered: pl.Series | None, words: str) -> bool:
    """Whether a column could count some of the units that were ordered, and not money."""
    if ordered is None or re.search(r"\b(deposit|past due)\b", words):
        return ordered is None
    has_cents = (values % 1 != 0).any() and not (ordered % 1 != 0).any()
    return not has_cents and bool((values.abs() <= _OVER_DELIVERY * ordered.abs()).all())


def _in_other_unit(evidence: Evidence, column: str, values: pl.Series, read: pl.Series, text: str) -> Doubt | None:
    header = evidence.header(column)
    fields = evidence.reading.fields
    if not BASE_HEADER.search(evidence.spare[column]):
        return None if "quantity" in evidence.matcher.job.columns else Doubt(header, text)
    ordered = evidence.numbers(str(fields["quantity"].column)) if "quantity" in fields else read
    if ordered is None or (ordered.abs() == values.abs()).all():
        return None
    is_alone = len(fields) == 1
    return Doubt(header, text, True, {"columns": {"quantity": header}} if is_alone else {}, is_alone)


def due_date_doubts(evidence: Evidence, due: str, today: datetime.date) -> Iterator[Doubt]:
    """Give a doubt for each unused date of open orders that says when a line comes, or that it has come."""
    read = evidence.dates(due)
    is_vague = plain(evidence.header(due)) == "date" and "due_date" not in evidence.matcher.job.columns
    is_counted_down = not {"received", "open_quantity"}.isdisjoint(evidence.reading.fields)
    for column, words in evidence.spare.items() if read is not None else ():
        assert read is not None
        if (dates := evidence.dates(column)) is None:
            continue
        header = evidence.header(column)
        is_past = (dates <= today).fill_null(False) & ~is_placeholder(dates)
        differs = (dates != read).fill_null(False)
        if _EXPORTED_ON.search(words) and dates.n_unique() > 1:
            latest = f"CAST({quoted(header)} AS DATE)"
            examples = evidence.examples(column, dates.is_not_null())
            text = f"the lines are from several {header!r}, which would add up: {examples}."
            remedy = {"query": f"SELECT * FROM open_orders QUALIFY {latest} = max({latest}) OVER ()"}
            yield Doubt(header, text, True, remedy if evidence.matcher.can_be_queried else {})
        elif _FINISHED_ON.search(words) and not _NOT_FINISHED.search(words):
            if is_past.any() and (not is_counted_down or re.search("cancel|clos|delet", words)):
                text = (
                    f"the column {header!r} is not used, so {counted(is_past.sum(), 'line')} with a past date there"
                    f" would count as on order. It holds {evidence.examples(column, is_past)}."
                )
                yield Doubt(header, text, True, {"where": among(header, [""])}, True)
        elif differs.any() and not _NOT_AN_ARRIVAL.search(words):
            stops = (is_vague and (dates > read).any()) or bool(_MOVED.search(words) and _ARRIVAL.search(words))
            text = (
                f"lines are taken as due on {evidence.header(due)!r}. The column {header!r} is not used, and differs:"
                f" it holds {evidence.examples(column, differs)}."
            )
            if stops or (_ARRIVAL.search(words) and "due_date" not in evidence.matcher.job.columns):
                yield Doubt(header, text, stops, {"columns": {"due_date": header}}, is_remedy_sure=stops)


def sale_date_doubts(evidence: Evidence, date: str) -> Iterator[Doubt]:
    """Give a doubt for each unused date of sales that would put many of them in another week."""
    others = [column for column, words in evidence.spare.items() if "date" in words.split()]
    read = evidence.dates(date) if others and "date" not in evidence.matcher.job.columns else None
    for column in others if read is not None else ():
        assert read is not None
        if _NOT_OF_THE_SALE.search(evidence.spare[column]) or (dates := evidence.dates(column)) is None:
            continue
        is_far = ((dates - read).dt.total_days().abs() >= _FAR_DAYS).fill_null(False)
        if is_far.sum() > _FAR_SHARE * len(is_far):
            header = evidence.header(column)
            text = (
                f"sales are dated by {evidence.header(date)!r}. The column {header!r} is not used, and is often a week"
                f" or more from that: it holds {evidence.examples(column, is_far)}."
            )
            yield Doubt(header, text, False, {"columns": {"date": header}})


def key_doubts(evidence: Evidence) -> Iterator[Doubt]:
    """Give a doubt if the column that was taken as the SKU numbers a document's lines."""
    key = evidence.reading.keys.get("sku")
    if key is None or "sku" in evidence.matcher.job.columns:
        return
    others = [column for column in other_sku_columns(evidence.matcher, key) if column in evidence.spare]
    rows = evidence.sample
    for column in others if others and rows[key].cast(pl.String).str.contains(r"^\d{1,6}$").all() else ():
        if rows.select(exactly([key, column])).drop_nulls().n_unique() > _LINES_PER_ITEM * rows[key].n_unique():
            header = evidence.header(column)
            text = f"{evidence.header(key)!r} looks like a line number, since each goes with several of {header!r}."
            yield Doubt(header, text, True, {"columns": {"sku": header}}, True)
