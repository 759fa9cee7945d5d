"""Filling a template. Everything is escaped but the charts and the script, which hold none of the user's text."""

import base64
import hashlib
from typing import Any

from ...spec import wording
from ...system.extras import require

jinja2 = require("jinja2", "report")
markupsafe = require("markupsafe", "report")

_LONGEST_TEXT = 300


def clipped(value: Any) -> Any:
    """Return a value, or the start of it if it is a very long text."""
    is_plain_text = type(value) is str
    return value[:_LONGEST_TEXT] + "…" if is_plain_text and len(value) > _LONGEST_TEXT else value


def page(template: str, **values: Any) -> str:
    """Fill a template with values, and return the HTML."""
    loader = jinja2.PackageLoader(__package__)
    environment = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, finalize=clipped)
    environment.filters |= {
        "amount": wording.amount,
        "figure": wording.figure,
        "rounded": wording.rounded,
        "percent": wording.percent,
        "counted": wording.counted,
    }
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    # The page allows only this script to run.
    script = loader.get_source(environment, "lines.js")[0].replace("\r\n", "\n")
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    return str(
        environment.get_template(template).render(values, script=markupsafe.Markup(script), script_digest=digest)
    )
