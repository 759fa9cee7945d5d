"""The item master, joined to the items that have sales."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from ...engine.arrays import filled, or_else, places_among
from ...engine.numbering import Numbering, factorise
from ...spec.columns import NUMBERS, SPECS
from ...spec.errors import InputError
from ...spec.job import Job
from ...spec.sections import Section
from ...spec.wording import counted, listed
from ...tables import numbers
from ...tables.dates import parse_dates
from ...tables.frames import open_frame
from ...tables.table import ROW, Source, Table
from ..faults import Faults, describe
from ..guards.repeats import advice_on_repeats
from ..hashes import label_hashes
from ..labels import as_labels, names_of, near_twins, twin_keys, unlike_keys
from ..matching import Matcher
from ..reading import Reading
from ..selection import where_columns
from ..values import Values
from .chances import mean_and_deviation
from .inheriting import sales_relations, with_heirs
from .network import Network, read_network
from .order_days import read_order_days, review_period
from .reading import load_items, plan_reading
from .relations import RELATIONS, SalesRelations, read_relations

ESTIMATED = ("demand", "demand_sd", "demand_table", "demand_shape", "error_shape", "lead_demand_mean", "lead_demand_sd")
WRITTEN = (*ESTIMATED, "stalled", "demand_correlation")  # The forecast's columns take the place of the master's.
# Items; more would hardly move a pooled fit.
_SAMPLE = 4000
_POOL_SAMPLE = 200
_SKU_SAMPLE = 25  # Of one SKU's rows.
_MOST_OVERSAMPLING = 5
_NO_ROWS = np.zeros(0, np.int64)
_GOLDEN = (5**0.5 - 1) / 2  # Its multiples fall in with no order that rows may have.
_SILVER = 2**0.5 - 1  # Nor do these, nor with the first.


class Origin(NamedTuple):
    """What a later message about one of the master's rows needs."""

    name: str
    decimal: str | None
    files: Sequence[tuple[str, int]]
    section: Section  # For a second reading, of the rows that the first one picked.


class Master(NamedTuple):
    """A row per item to plan."""

    frame: pl.DataFrame  # Under the master's own headers, with its numbers parsed, and each row's place in its file.
    sold_as: np.ndarray  # Each row's item among the sales, or -1.
    launch: np.ndarray  # Days since 1970; NaN where unknown.
    lead_time: np.ndarray  # Both in the job's period.
    review_period: np.ndarray
    pool: np.ndarray  # Numbers the groups of `season_by`.
    on_hand: np.ndarray  # Less what is owed; NaN where unknown.
    site: np.ndarray  # As `Reporting.site_of` has it.
    sku: np.ndarray  # Rising. The rows of a SKU share a number only once they have been put together.
    relations: SalesRelations
    network: Network | None
    pools: int
    job: Job
    mapped: Mapping[str, str]  # Those of the job's [columns] that the frame has, and that hold numbers.
    origin: Origin
    reading: Reading  # With the keys that the sales added.
    notices: list[str]

    def of(self, rows: np.ndarray | slice) -> "Master":
        """Return the master of some rows."""
        return self._replace(
            frame=self.frame[rows],
            sold_as=self.sold_as[rows],
            launch=self.launch[rows],
            lead_time=self.lead_time[rows],
            review_period=self.review_period[rows],
            pool=self.pool[rows],
            on_hand=self.on_hand[rows],
            site=self.site[rows],
            sku=self.sku[rows],
            network=self.network and self.network.of(rows),
        )

    def bare(self) -> "Master":
        """Return the master without its frame and notices, which a worker does not need."""
        return self._replace(frame=pl.DataFrame(), relations=SalesRelations(), notices=[])

    def with_skus_together(self) -> tuple["Master", np.ndarray | None]:
        """Return the master with each SKU's rows side by side, and their earlier places unless none has moved."""
        sku = factorise(label_hashes(self.frame[[next(iter(self.reading.keys.values()))]]))[0].astype(np.int64)
        if (np.diff(sku) >= 0).all():
            return self._replace(sku=sku), None
        order = np.argsort(sku, kind="stable")
        place = places_among(order, len(order))
        relations = SalesRelations(*(links._replace(row=place[links.row]) for links in self.relations))
        return self._replace(sku=sku, relations=relations).of(order), order

    def bounds(self, size: int) -> np.ndarray:
        """Return where to cut the rows without parting a SKU: at or after each multiple of a size, and at the end."""
        wanted = np.arange(size, len(self.sku), size)
        return np.r_[0, np.searchsorted(self.sku, self.sku[wanted - 1], side="right"), len(self.sku)]

    def sample(self, also: np.ndarray = _NO_ROWS) -> np.ndarray:
        """Return the rows that pooled fits are made from: spread evenly, with enough of every pool, and these `also`.

        A SKU whose rows stand together comes with many of them, since they are fitted as one. A row comes with
        its sources.
        """
        least = min(_POOL_SAMPLE, _SAMPLE * _MOST_OVERSAMPLING / self.pools) / np.bincount(self.pool)[self.pool]
        share = np.maximum(_SAMPLE / len(self.pool), least)
        own_share = np.clip(np.maximum(_SKU_SAMPLE / np.bincount(self.sku)[self.sku], share), 0.0, 1.0)
        is_chosen = (self.sku * _GOLDEN % 1 < share / own_share) & (np.arange(len(share)) * _SILVER % 1 < own_share)
        is_chosen[also] = True
        if self.network:
            is_chosen = self.network.with_all_below(is_chosen) > 0
        return np.flatnonzero(is_chosen)

    def values(self, rows: np.ndarray | None = None) -> Values:
        """Return the numbers of some rows or of all, as a model would read them."""
        frame = self.frame if rows is None else self.frame[rows]
        job = replace(self.job, keys=None, columns=self.mapped, limits=(), repeated_keys="stop")
        source = replace(open_frame(frame), section=Section(ignore=(*self.origin.section.ignore, "supplied_by")))
        wanted = [name for name in (*SPECS, *self.job.weights) if name not in ESTIMATED]
        reading = load_items(source, plan_reading(source, job, wanted), None)[1]
        return Values(frame, reading, Faults(range(frame.height)), None, job.model)


def read_master(master: Source | None, sold: pl.DataFrame, job: Job, today: datetime.date) -> Master:
    """Read the master, and match its rows to the keys that were `sold`.

    Without a master, the items are those that were sold, and the job's defaults describe them.
    """
    source = master or open_frame(sold)
    job = Matcher.of(source, job).job
    source = replace(source, section=replace(source.section, columns={}))  # The job has those mappings now.
    replaced_defaults = [name for name in job.defaults if name in ESTIMATED]
    job = replace(job, defaults={name: value for name, value in job.defaults.items() if name not in ESTIMATED})
    whole_job = job
    mapped = {name: header for name, header in job.columns.items() if name not in WRITTEN and master is not None}
    job = replace(job, columns=mapped, limits=(), keys=None if job.keys is None else job.keys[:1])
    reading = plan_reading(source, job, [name for name in SPECS if name not in ESTIMATED])
    if not reading.keys:
        raise reading.matcher.missing("sku", "joins the master to the sales")
    keys = reading.keys | {name: column for name in sold.columns if (column := reading.matcher.find(name))}
    replaced = {reading.matcher.find(name) for name in WRITTEN}
    kept = {column: column for column, header in source.headers.items() if header and column not in replaced}
    table, reading = load_items(source, replace(reading, keys=keys, kept=kept), today)
    whole = table.lazy().collect()
    place = whole[ROW] if ROW in whole.columns else pl.int_range(1, whole.height + 1, eager=True).alias(ROW)
    frame = whole[list(kept)].with_columns(place)
    notices = list(reading.notices)
    if replaced_defaults:
        notices.append(f"The forecast from the sales takes the place of the default for {listed(replaced_defaults)}.")
    lead_time, review = _times(frame, table, reading, today, notices)
    launch = np.full(frame.height, np.nan)
    if column := reading.matcher.find("launch_date"):
        launch = (
            parse_dates(frame[column], job.date_order, f"{source.name}: {column}", job.timezone)
            .to_physical()
            .cast(pl.Float64)
            .to_numpy()
        )
    relations = read_relations(table, reading, sold[:, 0])
    notices += relations.notices
    sold, links = with_heirs(sold, relations, [name for name in reading.keys if name in sold.columns])
    frame = _without_outsiders(frame, reading) if links else frame
    on_hand = _net_stock(frame, reading)
    network = _network(frame, table, reading)
    may_be_unsold = np.zeros(frame.height, bool) if network is None else network.is_source
    rows, sold_as = (
        (np.arange(sold.height),) * 2
        if master is None
        else _join(frame, reading, sold, [item for *_, item in links], may_be_unsold, notices)
    )
    frame = _parsed(frame, reading) if np.array_equal(rows, np.arange(frame.height)) else _parsed(frame, reading)[rows]
    # Keys that only the sales have, such as the site under a master of products.
    frame = frame.with_columns(
        sold[name].gather(pl.Series(sold_as).replace(-1, None)) for name in sold.columns if name not in keys
    )
    mapped = {name: header for name, header in mapped.items() if name in (*SPECS, "picking", *whole_job.weights)}
    pool = _pools(frame, reading)
    settled = (*source.section.settled, *(source.headers[column] for column in where_columns(reading.matcher)))
    origin = Origin(
        source.name, source.decimal, table.origins, replace(source.section, settled=settled, is_applied=True)
    )
    columns = (
        sold_as,
        launch[rows],
        lead_time[rows],
        review[rows],
        pool,
        on_hand[rows],
        np.zeros(len(rows), np.int64),
        np.arange(len(rows)),
        sales_relations(links, sold, sold_as),
        network and network.of(rows),
    )
    matcher = replace(reading.matcher, job=whole_job)
    reading = replace(reading, matcher=matcher, keys={name: name for name in sold.columns} | keys)
    return Master(frame, *columns, int(pool.max()) + 1, whole_job, mapped, origin, reading, notices)


def _without_outsiders(frame: pl.DataFrame, reading: Reading) -> pl.DataFrame:
    """An item that only the sales have has done its part, and a later reading of the items would not know it."""
    skus = as_labels(frame[next(iter(reading.keys.values()))]).implode()
    named = (frame[reading.labels[name]] for name in RELATIONS if name in reading.labels)
    return frame.with_columns(
        cells.set(~as_labels(cells).str.strip_chars().is_in(skus).fill_null(True), None) for cells in named
    )


def _network(frame: pl.DataFrame, table: Table, reading: Reading) -> Network | None:
    faults = Faults(range(frame.height))
    network = read_network(frame, reading, faults)
    if faults.findings.bad_rows and reading.job.on_invalid == "stop":
        raise InputError("\n".join([f"{reading.matcher.source}:", *describe(faults.findings, table, reading)]))
    return network


def _net_stock(frame: pl.DataFrame, reading: Reading) -> np.ndarray:
    values = Values(frame, reading, Faults(range(frame.height)), None, "")
    return filled(values.given("on_hand") - values.optional("backlog", 0.0), frame.height)


def _pools(frame: pl.DataFrame, reading: Reading) -> np.ndarray:
    name = reading.job.season_by
    if name is None:
        return np.zeros(frame.height, np.int64)
    column = name if name in frame.columns else reading.matcher.find(name) or reading.matcher.named(name, "season_by")
    return as_labels(frame[column]).fill_null("").rank("dense").to_numpy().astype(np.int64) - 1


def _times(
    frame: pl.DataFrame, table: Table, reading: Reading, today: datetime.date, notices: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    values = Values(frame, reading, Faults(range(frame.height)), None, reading.job.model)
    lead_time = or_else(mean_and_deviation(values, "lead_time")[0], 0.0)
    review = review_period(values, read_order_days(values, today))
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
    frame: pl.DataFrame,
    reading: Reading,
    sold: pl.DataFrame,
    linked: list[int],
    may_be_unsold: np.ndarray,
    notices: list[str],
) -> tuple[np.ndarray, np.ndarray]:
    """The master's rows in order, repeated where one was sold in several places, and each one's item in the sales."""
    name = reading.matcher.source
    if lacking := [key for key in reading.keys if key not in sold.columns]:
        raise InputError(
            f"{name} has a row per {listed(lacking)}, and the sales do not. Add it, or map it in [sales] columns."
        )
    left = pl.DataFrame({key: as_labels(frame[column]) for key, column in reading.keys.items()})

    def named(rows: pl.DataFrame) -> str:
        return listed(names_of(rows[left.columns], 0).unique(maintain_order=True), 5)

    numbering = Numbering()
    numbering.add(label_hashes(left))
    if numbering.count < left.height:
        advice = advice_on_repeats(frame.filter(left.is_duplicated()), reading)
        raise InputError(f"{name}: keys are repeated: {named(left.filter(left.is_duplicated()))}. {advice}")
    right = pl.DataFrame({key: as_labels(sold[key]) for key in reading.keys})
    row_of = numbering.find(label_hashes(right))
    known = np.flatnonzero(row_of >= 0)
    is_unsold = np.bincount(row_of[known], minlength=left.height) == 0
    unsold = left.filter(pl.Series(is_unsold & ~may_be_unsold))
    unknown = right.filter(pl.Series((row_of < 0) & ~np.isin(np.arange(right.height), linked)))
    twins = near_twins(names_of(unsold), names_of(unknown)) if unsold.height and unknown.height else []
    alike = twin_keys(name, "the sales", twins)
    if unknown.height == right.height:
        unlike = unlike_keys(left.columns, name, left, "the sales", right)
        raise InputError(f"{alike} Write them alike." if twins else unlike)
    if twins:
        notices.append(f"{alike} They were not matched.")
    if unknown.height:
        notices.append(f"Left out {counted(unknown.height, 'item')} with sales and no row in {name}: {named(unknown)}.")
    if unsold.height and left.width < sold.width:
        notices.append(f"Left out {counted(unsold.height, 'item')} of {name} with no sales anywhere: {named(unsold)}.")
        is_unsold[:] = False
    elif unsold.height:
        notices.append(f"Demand is 0 for {counted(unsold.height, 'item')} of {name} with no sales: {named(unsold)}.")
    rows = np.append(row_of[known], np.flatnonzero(is_unsold))
    order = np.argsort(rows, kind="stable")
    return rows[order], np.append(known, np.full(len(rows) - len(known), -1))[order]
