"""The cap or floor of each group: one number, a table in the job, or a two-column file."""

import numbers
import os
from collections.abc import Mapping

import polars as pl

from ..errors import InputError, listed
from ..items.matching import hints_for
from ..items.reading import decimal_marks
from ..job import Job, Limit, check_number
from ..tables import numbers as number_text
from ..tables.sources import open_source
from ..tables.table import Request, Source
from ..tables.tidy import without_extra_rows
from .charges import as_labels


def amounts_of(limit: Limit, job: Job) -> float | dict[str, float]:
    amount = limit.floor if limit.measure == "fill_rate" else limit.cap
    if isinstance(amount, numbers.Real):
        return float(amount)
    if isinstance(amount, Mapping):
        return {str(group): float(value) for group, value in amount.items()}
    return _read_table(os.fspath(amount), limit, job)  # type: ignore[arg-type]


def _read_table(path: str, limit: Limit, job: Job) -> dict[str, float]:
    source = open_source(path, hints_for(job)._replace(sheet=None))
    if len(source.headers) != 2:
        raise InputError(
            f"{path}: a table of caps has two columns, the group and its cap, not {listed(source.headers)}."
        )
    group, amount = _columns(source, limit, job)
    table = source.load(Request([group, amount], []))
    if source.hand_kept:
        table, _ = without_extra_rows(table, [group], [amount])
    frame = table.lazy().collect()
    labels, cells = as_labels(frame[group]), frame[amount]
    values = cells.cast(pl.Float64, strict=False)
    if number_text.is_text(cells.dtype):
        values = number_text.parse(cells, decimal_marks(source, table, [amount], job)[amount]).values
    if repeated := labels.filter(labels.is_duplicated()).unique(maintain_order=True).to_list():
        raise InputError(f"{path}: {listed(repeated)} stands more than once.")
    for row, (label, cell, value) in enumerate(zip(labels, cells, values, strict=True)):
        if label is None or value is None or not 0 <= value <= (100 if limit.floor is not None else 1e300):
            where = f"{path}: {table.place(row)}: {amount} of {label!r}"
            check_number(where, cell if value is None else value, high=100 if limit.floor is not None else 1e300)
            raise InputError(f"{where}: the group is empty.")
    return dict(zip(labels, values, strict=True))


def _columns(source: Source, limit: Limit, job: Job) -> tuple[str, str]:
    """The group's column is the one named like `by`, or else the first."""
    first, second = source.headers
    names = {str(limit.by).casefold(), job.columns.get(str(limit.by), str(limit.by)).casefold()}
    if source.hand_kept and second.replace(".", "").replace(",", "").isdigit():
        raise InputError(f"{source.name}: a table of caps needs a header row, such as: {limit.by},cap")
    return (second, first) if second.casefold() in names else (first, second)
