"""The model of a job that names none. A promise on uncertain demand needs safety stock, which `eoq` lacks."""

import datetime
import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from ..inputs.faults import describe
from ..inputs.items.partitions import Items
from ..inputs.matching import Matcher
from ..inputs.open_lines import Today
from ..models import MODELS
from ..planning.problem import inspect
from ..spec.errors import InputError
from ..spec.job import Job
from ..spec.wording import listed
from ..tables.table import Source

_FOR_PROMISES = "rsq"


def promising_job(job: Job, source: Source) -> Job | None:
    """Return the job as `rsq`, if it names no model and promises a fill rate on demand that has a deviation."""
    if job.is_model_named:
        return None
    has = partial(_has, Matcher.of(source, job))
    is_implied = (job.has_floor or has("min_fill_rate")) and (has("demand_sd") or has("demand_table"))
    return replace(job, model=_FOR_PROMISES) if is_implied else None


def settled(open_as: Callable[[Job], Items], job: Job, promising: Job) -> Items:
    """Open the items for the `promising` job, unless only the plain one can take them. A notice says which."""
    items = open_as(promising)
    ignored = [name for name in MODELS[job.model].columns if _has(items.reading.matcher, name)]
    refused_rows, objection = (math.inf, f"it has no use for {listed(ignored)}.") if ignored else _refusal(items)
    if refused_rows:
        plain = open_as(job)
        if ignored or _refusal(plain)[0] < refused_rows:
            plain.reading.notices.append(
                f"The fill rate ignores the deviation of demand, and the plan has no safety stock: model {job.model}"
                f" was used, since {_FOR_PROMISES} cannot take this job: {objection}"
            )
            return plain
    items.reading.notices.append(
        f"The model is {_FOR_PROMISES}, since the job promises a fill rate on uncertain demand."
    )
    return items


def _has(matcher: Matcher, name: str) -> bool:
    return name in matcher.job.defaults or matcher.might_have(name)


def _refusal(items: Items) -> tuple[float, str]:
    """How many rows the job's model cannot take, which is infinite if it refuses the job, and the first reason."""
    try:
        findings = inspect(items, Today(datetime.date.today())).findings
    except InputError as error:
        return math.inf, str(error)
    return findings.bad_rows, next(iter(describe(findings, items.table, items.reading)), "")
