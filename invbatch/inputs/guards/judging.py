"""The guards that every table of lines passes: stock, sales and open orders."""

from collections.abc import Iterable

from .doubts import Doubt, notices_or_stop
from .evidence import Evidence
from .measures import measure_doubts
from .seconds import key_doubts, quantity_doubts
from .statuses import status_doubts


def judged(evidence: Evidence, own_doubts: Iterable[Doubt] = ()) -> list[str]:
    """Return notices about a table's unused columns, or raise `Unsettled` if some would change an order.

    `own_doubts` are from guards that only this table has. Each column is named once.
    """
    matcher = evidence.matcher
    table = "sales" if matcher.section.name == "forecast" else matcher.section.name
    if not evidence.spare and not isinstance(matcher.section.where, str):
        return notices_or_stop(matcher.source, matcher.section, list(own_doubts))
    doubts = [*key_doubts(evidence), *status_doubts(evidence, table), *own_doubts]
    if matcher.section.name in ("sales", "open_orders"):
        doubts += quantity_doubts(evidence, table)
    if not any(doubt.stops and "quantity" in doubt.remedy.get("columns", ()) for doubt in doubts):
        doubts += measure_doubts(evidence, table)
    by_header: dict[str, Doubt] = {}
    for doubt in sorted(doubts, key=lambda doubt: not doubt.stops):
        by_header.setdefault(doubt.header, doubt)
    return notices_or_stop(matcher.source, matcher.section, list(by_header.values()))
