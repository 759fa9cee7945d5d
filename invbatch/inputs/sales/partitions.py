"""All the sales, matched to the master's rows, in partitions that are each small enough to forecast at once."""

import datetime
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from invbatch_kernels.native import Kernel

from ...engine.arrays import places_among
from ...spec.checks import check_choice
from ...spec.errors import InputError
from ...spec.job import Job
from ...spec.wording import counted
from ...system.workspace import Workspace
from ...tables.days import date_of, day_number
from ..declarations import FORECAST, ITEMS, PROMOTIONS, SALES
from ..hashes import matches
from ..items.master import Master, read_master
from ..items.reading import item_units
from ..opening import is_given, open_table
from ..promotions.calendar import Promotions, owners_of, promotions_of
from ..totals import Totals
from .borrowing import with_borrowed_lines
from .calendar import BUCKETS, MOST_BUCKETS, Activity, Calendar, calendar_for
from .lines import Batch, Sales, joined, read_sales
from .reporting import reporting_of

_PARTITION_LINES = Kernel("series:partition_lines")
_LEAST_BUCKETS = 2
_PARTITION_CELLS = 1 << 21  # Buckets x items.


class SalesInputs(NamedTuple):
    sales: Any
    master: Any = None
    forecast: Any = None
    bucket: str | None = None
    promotions: Any = None


class SalesPartition(NamedTuple):
    """Some rows' lines, which any thread or worker can add up."""

    master: Master
    calendar: Calendar
    activity: Activity
    lines: Batch
    planned: Batch | None  # The user's forecasts, and their buckets.
    planned_edges: np.ndarray
    reported: np.ndarray | None  # The `shares` of `Reporting`.
    promotions: Promotions | None


class _Partitioned(NamedTuple):
    """Batches of lines, each in order of partition, with their items as rows of the master."""

    batches: list[Batch]
    starts: list[np.ndarray]  # Of each partition within each.

    def partitions(self, first: int, end: int) -> Batch:
        return joined(
            [
                batch.where(slice(starts[first], starts[end]))
                for batch, starts in zip(self.batches, self.starts, strict=True)
            ]
        )


@dataclass(frozen=True)
class SalesHistory:
    master: Master
    calendar: Calendar
    activity: Activity
    notices: list[str]
    bounds: np.ndarray  # The first row of each partition, and one past the last row.
    lines: _Partitioned
    planned: _Partitioned | None
    planned_edges: np.ndarray
    now: int  # How many buckets end by the day of the orders.
    totals: dict[str, Totals]  # Of the sales and any forecast.
    item_units: Callable[[], pl.DataFrame | None]
    reported: np.ndarray | None
    promotions: Promotions | None
    order: np.ndarray | None  # Each row's place in the input, if rows have moved to join their SKU.

    @property
    def items(self) -> int:
        return len(self.master.pool)

    def sample(self) -> np.ndarray:
        """Return the rows that pooled fits are made from, with some that have had each kind of promotion."""
        if self.promotions is None:
            return self.master.sample()
        return self.master.sample(self.promotions.examples(*self.calendar.edges[[0, self.now]]))

    def partitions(self) -> Iterator[tuple[slice, SalesPartition]]:
        """Give each partition's rows and lines, without the master's other columns."""
        for number in np.flatnonzero(np.diff(self.bounds)).tolist():
            first = int(self.bounds[number])
            rows = slice(first, int(self.bounds[number + 1]))
            found = (
                partitioned and partitioned.partitions(number, number + 1) for partitioned in (self.lines, self.planned)
            )
            lines, planned = (batch and batch._replace(item=batch.item - np.int32(first)) for batch in found)
            assert lines is not None
            yield (
                rows,
                SalesPartition(
                    self.master.of(rows).bare(),
                    self.calendar,
                    self.activity,
                    lines,
                    planned,
                    self.planned_edges,
                    self.reported,
                    self.promotions and self.promotions.of(rows).compact(),
                ),
            )

    def of(self, rows: np.ndarray) -> SalesPartition:
        """Return the lines of any distinct rows."""
        place = places_among(rows, self.items, np.int32)

        def picked(partitioned: _Partitioned) -> Batch:
            found = []
            for batch in partitioned.batches:
                places = place[batch.item[:]]
                chosen = np.flatnonzero(places >= 0)
                found.append(batch._replace(item=places).where(slice(None)).where(chosen))
            return joined(found)

        lines = picked(self.lines)
        planned = self.planned and picked(self.planned)
        return SalesPartition(
            self.master.of(rows),
            self.calendar,
            self.activity,
            lines,
            planned,
            self.planned_edges,
            self.reported,
            self.promotions and self.promotions.of(rows).compact(),
        )


def read_history(
    inputs: SalesInputs, job: Job, as_of: datetime.date | None, with_future: bool, workspace: Workspace
) -> SalesHistory:
    """Read the sales, with any master, forecasts and promotions. Only `with_future` are sales from `as_of` on kept."""
    if inputs.bucket is not None:
        check_choice("bucket", inputs.bucket, BUCKETS)
    today = datetime.date.today()
    before = None if with_future else as_of
    master_source = open_table(ITEMS, inputs.master, job, workspace) if is_given(ITEMS, inputs.master, job) else None
    units = partial(item_units, master_source, job)
    totals = {}
    sales, totals["sales"] = read_sales(
        open_table(SALES, inputs.sales, job, workspace), job, today, before, workspace, units
    )
    planned = None
    if is_given(FORECAST, inputs.forecast, job):
        source = open_table(FORECAST, inputs.forecast, job, workspace)
        planned, totals["forecast"] = read_sales(source, job, today, before, workspace, units)
    activity = sales.activity()
    calendar, now = calendar_for(
        activity, inputs.bucket, day_number(as_of) if as_of else None, day_number(today), planned and planned.activity()
    )
    if now < _LEAST_BUCKETS:
        whole = f"{_LEAST_BUCKETS} whole {calendar.frequency.name}s"
        raise InputError(f"The sales must cover at least {whole}, and cover {max(now, 0)}.")
    reporting = reporting_of(sales, activity, calendar.edges, calendar.is_totals)
    master = read_master(master_source, sales.keys, job, as_of or today)
    has_promotions = is_given(PROMOTIONS, inputs.promotions, job)
    master, order = master.with_skus_together() if has_promotions or master.network else (master, None)
    is_own = (master.sold_as >= 0) & (master.sold_as < sales.keys.height)
    master = master._replace(site=np.where(is_own, reporting.site_of[np.where(is_own, master.sold_as, 0)], 0))
    notices = [*sales.notices, *reporting.notices, *(planned.notices if planned else ()), *master.notices]
    notices += _calendar_notices(calendar, activity, len(calendar.edges) if with_future else now)
    items = len(master.pool)
    edges = calendar.edges
    partitioned = None
    partition_rows = max(_PARTITION_CELLS // len(edges), 1)
    row_of = np.full(sales.keys.height + 1, items, np.int32)  # One past the rows, for lines that have none.
    row_of[master.sold_as[is_own]] = np.flatnonzero(is_own)
    row_of[master.relations.inherited.sold] = master.relations.inherited.row
    cuts = partition_rows, master.bounds(partition_rows)
    is_ours = np.ones(items, bool)
    if planned:
        edges = calendar.extended(planned.activity().last)[: len(edges) + MOST_BUCKETS[calendar.frequency.unit]]
        planned_rows = _planned_rows(planned, sales, row_of, calendar, notices)
        is_ours[planned_rows[planned_rows < items]] = False
        partitioned = _partition(planned, planned_rows, cuts, workspace)
    borrowed_until = np.zeros(len(master.relations.borrowed.row), np.int64)
    if not with_future:  # A replay must not take borrowed sales for real ones.
        row_of, borrowed_until = with_borrowed_lines(sales, row_of, master.relations.borrowed, int(calendar.edges[now]))
    promotions = None
    if has_promotions:
        owners = owners_of(master, sales.keys, borrowed_until, is_ours)
        days = range(*calendar.edges[[max(now - MOST_BUCKETS[calendar.frequency.unit], 0), -1 if with_future else now]])
        source = open_table(PROMOTIONS, inputs.promotions, job, workspace)
        promotions, totals["promotions"] = promotions_of(source, master, owners, days, workspace, notices)
        if not is_ours.all():
            given = counted(np.count_nonzero(~is_ours), "item")
            notices.append(f"Your own forecasts are taken to allow for promotions, so no uplift is added for {given}.")
    return SalesHistory(
        master,
        calendar,
        activity,
        notices,
        cuts[1],
        _partition(sales, row_of, cuts, workspace),
        partitioned,
        edges,
        now,
        totals,
        units,
        reporting.shares,
        promotions,
        order,
    )


def _calendar_notices(calendar: Calendar, activity: Activity, now: int) -> Iterator[str]:
    if now < len(calendar.edges) and calendar.edges[now] <= activity.last:
        is_today = not calendar.is_totals and calendar.edges[now] == day_number(datetime.date.today())
        unit = "day" if is_today else calendar.frequency.name
        yield f"Left out the part-finished {unit} from {date_of(calendar.edges[now])}."
    if calendar.is_totals and (strays := np.count_nonzero(activity.lines) - len(calendar.edges) + 1) > 0:
        yield f"The sales are totals per {calendar.frequency.name}. Added {counted(strays, 'date')} between to theirs."


def _planned_rows(
    planned: Sales, sales: Sales, row_of: np.ndarray, calendar: Calendar, notices: list[str]
) -> np.ndarray:
    if planned.keys.columns != sales.keys.columns:
        raise InputError(f"The forecast has the keys {planned.keys.columns}, and the sales have {sales.keys.columns}.")
    rows = row_of[np.append(matches(planned.keys, sales.keys), -1)]
    items = row_of[-1]
    if lacking := items - np.count_nonzero(rows < items):
        notices.append(
            f"Forecast {counted(lacking, 'item')} from sales alone: they have no forecast, or no sales to match it to."
        )
    if planned.activity().first >= calendar.edges[-1]:
        notices.append(
            "The forecast has no past dates, so its error is unknown; the error of invbatch's own forecast stands in."
        )
    return rows


def _partition(sales: Sales, row_of: np.ndarray, cuts: tuple[int, np.ndarray], workspace: Workspace) -> _Partitioned:
    """It takes the batches out of `sales`, so that the lines are never held twice."""
    batches = []
    starts = []
    waiting = (sales.batches.pop(0) for _ in range(len(sales.batches)))
    for batch, batch_starts in workspace.in_waves(_sorted_by_partition, waiting, row_of, *cuts, here=True):
        batches.append(batch.stashed(workspace))
        starts.append(batch_starts)
    return _Partitioned(batches, starts)


def _sorted_by_partition(
    stashed: Batch, row_of: np.ndarray, partition_rows: int, bounds: np.ndarray
) -> tuple[Batch, np.ndarray]:
    batch = stashed.where(slice(None))
    partitions = len(bounds) - 1
    count = len(batch.item)
    starts = np.zeros(partitions + 3, np.int64)
    rows = np.empty(count, np.int32)
    places = np.empty(count, np.int64)
    order = np.empty(count, np.int64)
    _PARTITION_LINES(batch.item, count, row_of, int(row_of[-1]), partition_rows, bounds, starts, rows, places, order)
    return batch._replace(item=rows).where(order[: starts[partitions]]), starts[: partitions + 1]
