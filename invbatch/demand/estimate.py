"""Sales and a master to an item table that `solve` can read."""

import datetime
from collections.abc import Iterator

import numpy as np
import polars as pl

from ..spec.job import Job
from ..spec.wording import counted
from ..system.threads import thread_pool
from .days import date_of
from .forecast import History, forecast
from .ledger import Ledger, SalesInputs, open_ledger


def estimate(
    inputs: SalesInputs, job: Job, as_of: datetime.date | None, threads: int | None
) -> tuple[pl.DataFrame, list[str]]:
    with thread_pool(threads) as pool:
        ledger, now = open_ledger(inputs, job, as_of, False, pool)
        history = ledger.known_at(now)
        found = forecast(history, ledger.in_buckets(ledger.master.lead_time + ledger.master.review_period), pool)
    unit, edges, used = ledger.calendar.rhythm.name, ledger.calendar.edges, len(history.sales)
    memory = f"a half-life of {found.half_life:g} {unit}s" if found.half_life < 1e3 else "equal weights"
    span = f"Used {counted(used, unit)} from {date_of(edges[now - used])} to {date_of(edges[now] - 1)}, with {memory}."
    return ledger.items(found), [*ledger.notices, span, *_doubts(ledger, history, now, as_of)]


def _doubts(ledger: Ledger, history: History, now: int, as_of: datetime.date | None) -> Iterator[str]:
    unit, used = ledger.calendar.rhythm.name, len(history.sales)
    if closed := np.count_nonzero(history.exposure == 0):
        yield f"Took {counted(closed, unit)} with no sales at all as closed, not as zero demand."
    by_bucket = history.sales.sum(axis=1)
    gaps = np.diff(np.flatnonzero(np.r_[True, by_bucket > 0, True])) - 1
    if gaps.max() >= max(8, used / 4):
        yield f"Nothing sold for {counted(gaps.max(), unit)} in a row. Is a date wrong, or the export out of date?"
    elif len(gaps) > 4 and gaps[1] > 0 and (gaps[1:-1] == gaps[1]).all():
        yield f"Sales fall every {gaps[1] + 1} {unit}s. If they are totals for that span, demand_sd is too high."
    if as_of is None and used > 5 and 0 < by_bucket[-1] < 0.5 * by_bucket[:-1].min():
        start = date_of(ledger.calendar.edges[now - 1])
        yield f"The last {unit} sold far less than any other. If it is part-finished, pass --as-of {start}."
    if not ledger.master.lead_time.any():
        yield f"With no lead_time, errors were measured over one {unit}. Give it to measure them over the right span."
