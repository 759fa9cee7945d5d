"""Filling a template. Everything is escaped unless it is a chart, and charts hold none of the user's text."""

from typing import Any

from ...spec import wording
from ...system.extras import require

jinja2 = require("jinja2", "report")

_LONGEST_TEXT = 300


def _clipped(value: Any) -> Any:
    is_plain_text = type(value) is str
    return value[:_LONGEST_TEXT] + "…" if is_plain_text and len(value) > _LONGEST_TEXT else value


def page(template: str, **values: Any) -> str:
    """Fill a template with values, and return the HTML."""
    loader = jinja2.PackageLoader(__package__)
    environment = jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, finalize=_clipped
    )
    environment.filters |= {
        "amount": wording.amount,
        "figure": wording.figure,
        "percent": wording.percent,
        "counted": wording.counted,
    }
    return str(environment.get_template(template).render(values))
