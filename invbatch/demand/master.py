"""The item master, joined to the items that have sales."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from ..engine.arrays import filled, or_else
from ..items.chances import mean_and_deviation
from ..items.faults import Faults, describe
from ..items.labels import as_labels, names_of, near_twins
from ..items.matching import hints_for
from ..items.reading import Reading, load_table, plan_reading
from ..items.values import Values
from ..spec.columns import NUMBERS, SPECS
from ..spec.errors import InputError
from ..spec.job import Job
from ..spec.units import conversion
from ..spec.wording import counted, listed
from ..tables import numbers
from ..tables.dates import parse_dates
from ..tables.frames import open_frame
from ..tables.sources import open_source
from ..tables.table import ROW, Table

ESTIMATED = ("demand", "demand_sd", "demand_table", "demand_shape", "lead_demand_mean", "lead_demand_sd")


class Master(NamedTuple):
    """A row per item to plan."""

    frame: pl.DataFrame  # Under the master's own headers, with its numbers parsed.
    sold_as: np.ndarray  # Each row's item among the sales, or -1.
    launch: np.ndarray  # Days since 1970; NaN where unknown.
    lead_time: np.ndarray  # Both in the job's period.
    review_period: np.ndarray
    pool: np.ndarray  # Numbers the groups of `season_by`.
    job: Job  # The whole job, with only the headers that the frame has.
    notices: list[str]

    @property
    def pools(self) -> int:
        return int(self.pool.max()) + 1

    def of(self, rows: np.ndarray) -> "Master":
        columns = self.sold_as, self.launch, self.lead_time, self.review_period, self.pool
        return Master._make([self.frame[rows], *(column[rows] for column in columns), self.job, self.notices])

    def values(self, rows: np.ndarray | None = None) -> Values:
        """Its numbers, as a model would read them."""
        frame, job = (
            self.frame if rows is None else self.frame[rows],
            replace(self.job, limits=(), repeated_keys="stop"),
        )
        source, wanted = open_frame(frame), [name for name in (*SPECS, *self.job.weights) if name not in ESTIMATED]
        reading = load_table(source, plan_reading(source, job, wanted))[1]
        return Values(frame, reading, Faults(0, frame.height), None, job.model)


def read_master(master: Any, sold: pl.DataFrame, job: Job) -> Master:
    """Without a master, the items are those that were sold, and the job's defaults describe them."""
    whole_job = job
    mapped = {name: header for name, header in job.columns.items() if name not in ESTIMATED and master is not None}
    job = replace(
        job,
        columns=mapped,
        limits=(),
        keys=None if job.keys is None else job.keys[:1],
        sheet=None if master is None else job.sheet,
    )
    source = open_source(sold if master is None else master, hints_for(job))
    reading = plan_reading(source, job, [name for name in SPECS if name not in ESTIMATED])
    if not reading.keys:
        raise reading.matcher.missing("sku", "joins the master to the sales")
    keys = reading.keys | {name: column for name in sold.columns if (column := reading.matcher.find(name))}
    replaced = {reading.matcher.find(name) for name in ESTIMATED}
    kept = {column: column for column, header in source.headers.items() if header and column not in replaced}
    table, reading = load_table(source, replace(reading, keys=keys, kept=kept))
    frame = table.lazy().collect().drop(ROW, strict=False).select(pl.col(list(kept)))
    notices = list(reading.notices)
    lead_time, review = _times(frame, table, reading, notices)
    launch = np.full(frame.height, np.nan)
    if column := reading.matcher.find("launch_date"):
        launch = (
            parse_dates(frame[column], job.date_order, f"{source.name}: {column}")
            .to_physical()
            .cast(pl.Float64)
            .to_numpy()
        )
    rows, sold_as = (np.arange(sold.height),) * 2 if master is None else _join(frame, reading, sold, notices)
    frame = _parsed(frame, reading)[rows]
    # Keys that only the sales have, such as the site under a master of products.
    frame = frame.with_columns(
        sold[name].gather(pl.Series(sold_as).replace(-1, None)) for name in sold.columns if name not in keys
    )
    job = replace(
        whole_job,
        keys=None,
        columns={name: header for name, header in mapped.items() if name in SPECS or name in whole_job.weights},
    )
    return Master(frame, sold_as, launch[rows], lead_time[rows], review[rows], _pools(frame, reading), job, notices)


def _pools(frame: pl.DataFrame, reading: Reading) -> np.ndarray:
    name = reading.job.season_by
    if name is None:
        return np.zeros(frame.height, np.int64)
    column = name if name in frame.columns else reading.matcher.find(name) or reading.matcher.named(name, "season_by")
    return as_labels(frame[column]).fill_null("").rank("dense").to_numpy().astype(np.int64) - 1


def _times(frame: pl.DataFrame, table: Table, reading: Reading, notices: list[str]) -> tuple[np.ndarray, np.ndarray]:
    values = Values(frame, reading, Faults(0, frame.height), None, reading.job.model)
    lead_time = or_else(mean_and_deviation(values, "lead_time")[0], 0.0)
    review = values.optional("review_period", conversion(1, "day", reading.job.period))
    if values.faults.findings.bad_rows and reading.job.on_invalid == "stop":
        raise InputError("\n".join([f"{reading.matcher.source}:", *describe(values.faults.findings, table, reading)]))
    notices += values.faults.findings.notices
    return filled(lead_time, frame.height), filled(review, frame.height)


def _parsed(frame: pl.DataFrame, reading: Reading) -> pl.DataFrame:
    """The output no longer shows the file's number style, so text that is all numbers becomes numbers."""
    for name, field in reading.fields.items():
        if name in NUMBERS and field.column and numbers.is_text(frame.schema[field.column]):
            parsed = numbers.parse(frame[field.column], field.decimal)
            if parsed.unreadable is None or not parsed.unreadable.any():
                frame = frame.with_columns(
                    (parsed.values if field.is_percent else parsed.as_shares()).alias(field.column)
                )
    return frame


def _join(
    frame: pl.DataFrame, reading: Reading, sold: pl.DataFrame, notices: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """The master's rows in order, repeated where one was sold in several places, and each one's item in the sales."""
    name = reading.matcher.source
    if lacking := [key for key in reading.keys if key not in sold.columns]:
        raise InputError(
            f"{name} has a row per {listed(lacking)}, and the sales do not. Add it to them, or set `keys`."
        )
    left = pl.DataFrame({key: as_labels(frame[column]) for key, column in reading.keys.items()})

    def named(rows: pl.DataFrame) -> str:
        return listed(names_of(rows[left.columns], 0).unique(maintain_order=True), 5)

    if left.n_unique() < left.height:
        advice = ' If they are batches of one item, set repeated_keys = "sum".' * (reading.job.repeated_keys == "stop")
        raise InputError(f"{name}: keys are repeated: {named(left.filter(left.is_duplicated()))}.{advice}")
    right = pl.DataFrame({key: as_labels(sold[key]) for key in reading.keys}).with_row_index("item")
    pairs = left.with_row_index("row").join(right, on=left.columns, how="left", maintain_order="left_right")
    unsold, unknown = (
        pairs.filter(pl.col("item").is_null()),
        right.join(left, on=left.columns, how="anti", maintain_order="left"),
    )
    twins = near_twins(names_of(unsold[left.columns]), names_of(unknown[left.columns]))
    alike = f"Keys in {name} and in the sales differ only in case, spaces or leading zeros: {listed(twins, 5)}."
    if unknown.height == right.height:
        unlike = f"No key in {name} ({listed(left[:3, 0])}) matches one in the sales ({listed(right[:3, 1])})."
        raise InputError(f"{alike} Write them alike." if twins else unlike)
    if twins:
        notices.append(f"{alike} They were not matched.")
    if unknown.height:
        notices.append(f"Left out {counted(unknown.height, 'item')} with sales and no row in {name}: {named(unknown)}.")
    if unsold.height and left.width < sold.width:
        notices.append(f"Left out {counted(unsold.height, 'item')} of {name} with no sales anywhere: {named(unsold)}.")
        pairs = pairs.drop_nulls("item")
    elif unsold.height:
        notices.append(f"Demand is 0 for {counted(unsold.height, 'item')} of {name} with no sales: {named(unsold)}.")
    return pairs["row"].to_numpy(), pairs["item"].cast(pl.Int64).fill_null(-1).to_numpy()
