"""The cap, floor or minimum of each group: one number, a table in the job, or a two-column file."""

import math
import numbers
import os
from collections.abc import Mapping

import polars as pl

from ..spec.checks import check_number
from ..spec.errors import InputError
from ..spec.job import Job
from ..spec.limit import Limit
from ..spec.wording import listed
from ..tables import numbers as number_text
from ..tables.headers import squashed
from ..tables.sources import open_source
from ..tables.table import Request, Source
from ..tables.tidy import without_extra_rows
from .labels import as_labels
from .matching import hints_for
from .reading import decimal_marks


def amounts_of(limit: Limit, job: Job, kind: str) -> float | dict[str, float]:
    """Return a limit's `cap`, `floor` or `minimum` as one number, or as a number for each group's name."""
    amount = getattr(limit, kind)
    if isinstance(amount, numbers.Real):
        return float(amount)
    if isinstance(amount, Mapping):
        return {str(group): float(value) for group, value in amount.items()}
    return _read_table(os.fspath(amount), limit, job, kind)


def _read_table(path: str, limit: Limit, job: Job, kind: str) -> dict[str, float]:
    source = open_source(path, hints_for(job)._replace(sheet=None))
    group, amount = _columns(source, limit, job, kind)
    table = source.load(Request([group, amount], []))
    if source.hand_kept:
        table, _ = without_extra_rows(table, [group], [amount])
    frame = table.lazy().collect()
    labels = as_labels(frame[group])
    cells = frame[amount]
    values = cells.cast(pl.Float64, strict=False)
    if number_text.is_text(cells.dtype):
        values = number_text.parse(cells, decimal_marks(source, table, [amount], job)[amount]).values
    if labels.has_nulls():
        raise InputError(f"{path}: {table.place(labels.is_null().arg_true()[0])}: {group} is empty.")
    if repeated := labels.filter(labels.is_duplicated()).unique(maintain_order=True).to_list():
        raise InputError(f"{path}: {listed(repeated)} stands more than once.")
    high = 100 if limit.measure == "fill_rate" else math.inf
    if kind == "minimum":  # An empty cell is none.
        values = values.zip_with(cells.is_not_null(), pl.Series([0.0]))
    for row in (~(values.is_finite() & values.is_between(0, high))).fill_null(True).arg_true().head(1):
        value = (cells[row] or "") if values[row] is None else values[row]
        check_number(f"{path}: {table.place(row)}: {amount} of {labels[row]!r}", value, high=high)
    return dict(zip(labels, values, strict=True))


def _columns(source: Source, limit: Limit, job: Job, kind: str) -> tuple[str, str]:
    """The group's column is named like `by`, or is the first. Of several others, the cap's is named for it."""
    columns = {column: squashed(header) for column, header in source.headers.items() if header}
    by = str(limit.by)
    names = {squashed(by), squashed(job.columns.get(by, by))}
    group = next((column for column, name in columns.items() if name in names), next(iter(columns), ""))
    others = [column for column in columns if column != group]
    if len(others) > 1:
        named = {kind} if kind == "minimum" else {"cap", "floor"}
        named = named if named & set(columns.values()) else {squashed(limit.name)}
        others = [column for column in others if columns[column] in named]
    if len(others) != 1 or columns[others[0]].isdigit():
        raise InputError(f"{source.name}: a table of {kind}s needs the headers {by} and {kind}, not {listed(columns)}.")
    return group, others[0]
