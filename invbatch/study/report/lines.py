"""The explained lines of a report: as rows of its table, and as the data that its script shows them from."""

import datetime
from typing import Any

from ...spec.job import Job
from ..explain.night import Explained
from ..explain.steps import TOTAL, change_of, due_date
from ..explain.text import shown_values
from .pages import clipped

_DIGITS = 3  # That a chart can show.


def table_row(line: Explained, job: Job, today: datetime.date) -> dict[str, Any]:
    """Return what the table of lines shows of one."""
    facts = line.facts
    plan = facts.plan
    order = plan.get("order_now") or 0.0
    remarks = [change_of(facts, job) if facts.outlook else "", (plan.get("alert") or "").replace("_", " ")]
    if plan.get("ship_now") not in (None, order):
        remarks.append(f"ships {plan['ship_now']:,.6g}")
    is_transfer = plan.get("ship_now") is not None
    return {
        "name": facts.name,
        "party": plan.get("supplied_by" if is_transfer else "supplier") or "",
        "kind": "transfer" if is_transfer else "purchase",
        "quantity": order,
        "value": facts.figures["value"] if order and not is_transfer and facts.figures["value"] else None,
        "due": due_date(facts, today) if order else "",
        "remark": "; ".join(filter(None, remarks)),
    }


def script_data(lines: list[Explained], today: datetime.date) -> dict[str, Any]:
    """Return the lines' explanations and curves. Texts that repeat stand once, and are given by their number."""
    texts: dict[str, int] = {}

    def number(text: str) -> int:
        return texts.setdefault(clipped(text), len(texts))

    def entry(line: Explained) -> dict[str, Any]:
        item, headline, parts = line.explanation
        steps = [
            [
                number(name),
                [
                    [number(step.label), value, number(step.note), int(step.role == TOTAL)]
                    for step, value in zip(own, shown_values(own), strict=True)
                ],
            ]
            for name, own in parts.items()
        ]
        found: dict[str, Any] = {"item": clipped(item), "headline": clipped(headline), "parts": steps}
        if story := line.story:
            found["sales"] = [_short(story.sold), _short(story.mean), _short(story.reach)]
        if outlook := line.facts.outlook:
            without = [] if outlook.without == outlook.with_order else outlook.without
            found["stock"] = [outlook.stride, _short(outlook.with_order), _short(without)]
        return found

    entries = list(map(entry, lines))
    story = next((line.story for line in lines if line.story), None)
    buckets = {"unit": story.unit, "starts": list(map(str, story.starts))} if story else {}
    return {"lines": entries, "texts": list(texts), "today": str(today), **buckets}


def _short(values: list[float]) -> list[float]:
    shortened = (float(f"{value:.{_DIGITS}g}") for value in values)
    return [int(value) if value.is_integer() else value for value in shortened]
