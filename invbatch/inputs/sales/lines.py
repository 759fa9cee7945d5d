"""All the lines of a sales file, with their items numbered. They are read a few pieces at a time, and kept small."""

import datetime
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from invbatch_kernels.native import Kernel

from ...engine.numbering import Numbering
from ...spec.errors import InputError
from ...spec.job import Job
from ...spec.wording import counted, listed
from ...system.workspace import Workspace
from ...tables.days import LAST_DAY, date_of, day_number
from ...tables.table import Piece, Source, unchanged
from ..faults import Findings, describe, refuse_or_skip
from ..hashes import key_hashes
from ..labels import spelling_twins
from ..totals import Totals, rounded, totals_of
from .calendar import Activity
from .file import Lines, SalesFile, SalesReading, open_sales, read_lines

_TALLY_DAYS = Kernel("series:tally_days")
_PIECE_CELLS = 1 << 19
# Returns are a few lines in a hundred. With more than this share below 0, the sign means something else.
_MOST_RETURNS = 0.5
_FEW_BAD = 0.05  # With more lines invalid, skipping them would understate demand, and is not advised.
_DAYS_KEPT = 400  # In the control totals: over a year.


class Batch(NamedTuple):
    """Some lines. Each column is an array, or one that a workspace has stashed."""

    item: Any
    day: Any
    quantity: Any
    is_out: Any = None

    def where(self, chosen: np.ndarray | slice) -> "Batch":
        """Return the chosen lines, in memory."""
        return Batch(*(None if column is None else column[chosen] for column in self))

    def stashed(self, workspace: Workspace) -> "Batch":
        """Return the batch with its columns in the workspace's scratch file, if it has one."""
        return Batch(*(None if column is None else workspace.stash(column) for column in self))


def joined(batches: Sequence[Batch]) -> Batch:
    """Return several batches as one."""
    return Batch(*(None if columns[0] is None else np.concatenate(columns) for columns in zip(*batches, strict=True)))


class Sales(NamedTuple):
    keys: pl.DataFrame  # A row per item, in order of appearance.
    batches: list[Batch]
    by_day: np.ndarray  # From 1970 on: the lines, those above 0, those below, and the quantity.
    latest_left_out: int  # The day; 0 if none was.
    notices: list[str]

    def activity(self) -> Activity:
        """Return the lines and the units of each day, from the first with any to the last."""
        days = np.flatnonzero(self.by_day[0])
        return Activity(int(days[0]), *self.by_day[[0, 1, 3], days[0] : days[-1] + 1])


class _Read(NamedTuple):
    lines: Lines
    hashes: np.ndarray
    first_day: int
    by_day: np.ndarray
    latest_left_out: int
    findings: Findings


def read_sales(
    source: Source,
    job: Job,
    today: datetime.date,
    before: datetime.date | None,
    workspace: Workspace,
    item_units: Callable[[], pl.DataFrame | None],
) -> tuple[Sales, Totals]:
    """Return the sales `before` a day, or else up to today unless all are later, with their control totals.

    A forecast is read whole.
    """
    file = open_sales(source, job, before or today, workspace, item_units)
    end = day_number(before) if before else day_number(today) + 1
    end = LAST_DAY + 1 if source.section.name == "forecast" else end
    found, findings = scan(file, workspace, end)
    reading = file.plan.reading
    refuse_or_skip(file.source.name, findings, file.table, reading, findings.bad_rows <= _FEW_BAD * file.table.rows)
    if found.latest_left_out and not found.by_day[0].any():
        if before:
            raise InputError(f"There are no sales before {before}.")
        found = scan(file, workspace)[0]
    elif found.latest_left_out and not before:
        found.notices.append(f"Left out the sales dated after today, up to {date_of(found.latest_left_out)}.")
    if findings.bad_rows:
        heading = f"Left out {counted(findings.bad_rows, 'invalid row')} of {file.source.name}:"
        found.notices.append("\n".join([heading, *describe(findings, file.table, reading)]))
    check_signs(found, file.source.name, file.plan.sign < 0, source.section.name)
    return found, _totals(file, found, findings)


def _totals(file: SalesFile, sales: Sales, findings: Findings) -> Totals:
    """With each day's units, so that another night can compare the days that both saw."""
    layout = file.plan.layout
    activity = sales.activity()
    is_long = len(layout.amounts) == 1 and bool(layout.keys)
    rows = int(activity.lines.sum()) if is_long else file.table.rows - findings.bad_rows
    units = sales.by_day[3, activity.first : activity.last + 1]
    totals = totals_of(file.plan.reading, rows, float(units.sum()))
    totals["columns"] = {name: header for name, header in totals["columns"].items() if name not in layout.amounts}
    if is_long:
        amount = "forecast" if file.source.section.name == "forecast" else "quantity"
        totals["columns"][amount] = layout.matcher.headers[layout.amounts[0]]
    days = np.flatnonzero(activity.lines)[-_DAYS_KEPT:]
    return totals | {"units_by_day": {str(date_of(activity.first + day)): rounded(units[day]) for day in days}}


def scan(file: SalesFile, workspace: Workspace, end: int = LAST_DAY + 1) -> tuple[Sales, Findings]:
    """Return a file's lines and faults, without the lines from the day `end` on or the items that only they name."""
    numbering = Numbering()
    findings = Findings()
    by_day = np.zeros((4, LAST_DAY + 1))
    keys = []
    batches = []
    latest = 0
    pieces = file.table.pieces(_PIECE_CELLS // len(file.plan.layout.amounts))
    with unchanged(file.source):
        for read in workspace.in_waves(_read, pieces, file.plan, end):
            lines = read.lines
            numbers, firsts = numbering.add(read.hashes)
            keys.append(_compact(lines.keys[firsts]))
            item = numbers if lines.row is None else numbers[lines.row]
            batches.append(Batch(item, lines.day, lines.quantity, lines.is_out).stashed(workspace))
            by_day[:, read.first_day :][:, : read.by_day.shape[1]] += read.by_day
            findings.add(read.findings)
            latest = max(latest, read.latest_left_out)
    distinct = pl.concat(keys, rechunk=True)
    notices = list(file.notices)
    if twins := spelling_twins(distinct):
        notices.insert(
            -1, f"{file.source.name} has keys that are nearly alike, and were kept apart: {listed(twins, 5)}."
        )
    return Sales(distinct, batches, by_day, latest, notices), findings


def _compact(keys: pl.DataFrame) -> pl.DataFrame:
    """Long text that was picked from a piece would keep all that piece's text alive."""
    return keys.with_columns(pl.col(pl.String) + "")


def _read(piece: Piece, plan: SalesReading, end: int) -> _Read:
    lines, findings = read_lines(piece, plan)
    latest = int(lines.day.max(initial=0))
    lines = _before(lines, end) if latest >= end else lines
    first = int(lines.day.min(initial=LAST_DAY))
    lines = lines._replace(day=np.ascontiguousarray(lines.day, np.int32), quantity=np.ascontiguousarray(lines.quantity))
    tallies = np.zeros((max(min(latest, end - 1) - first + 1, 0), 4))
    _TALLY_DAYS(lines.day, lines.quantity, len(lines.day), first, tallies)
    return _Read(lines, key_hashes(lines.keys), first, tallies.T, latest * (latest >= end), findings)


def _before(lines: Lines, end: int) -> Lines:
    kept = np.flatnonzero(lines.day < end)
    named, row = (kept, None) if lines.row is None else np.unique(lines.row[kept], return_inverse=True)
    is_out = None if lines.is_out is None else lines.is_out[kept]
    return Lines(lines.keys[named], row, lines.day[kept], lines.quantity[kept], is_out)


def check_signs(sales: Sales, name: str, is_ledger: bool, section: str) -> None:
    """Raise `InputError` if there are no sales, or most of them are below 0."""
    lines, above, below, _ = sales.by_day.sum(axis=1)
    if not lines:
        raise InputError(f"{name}: there are no sales in it.")
    if below > _MOST_RETURNS * (below + above):
        advice = (
            "so remove negative = true" if is_ledger else "which are returns. If they are sales, set negative = true"
        )
        raise InputError(
            f"{name}: most quantities are {'positive' if is_ledger else 'negative'}, {advice} under [{section}]."
        )
