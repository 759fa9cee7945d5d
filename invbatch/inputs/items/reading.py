"""Reading the items: which column holds what, one row for each item, and the doubts about what is not used."""

import datetime
import math
import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from ...spec.columns import LIFE_COLUMNS, LINE_COLUMNS, PICKINGS, SPECS, STOCK_COLUMNS, Spec
from ...spec.errors import InputError
from ...spec.job import Job
from ...spec.units import conversion
from ...spec.wording import Remark, listed, printable
from ...tables.headers import parse_header
from ...tables.table import INTERNAL, Request, Source, Table, exactly
from ..expiry import expiry_column, last_days, without_expired
from ..guards.doubts import Doubt, notice, notices_or_stop
from ..guards.evidence import Evidence, signs_of
from ..guards.measures import item_measure_doubts, stock_unit_column
from ..guards.misnamed import misnamed_doubts
from ..guards.repeats import repeat_doubts, supplier_key_doubts
from ..guards.statuses import status_doubts
from ..labels import as_labels
from ..matching import Matcher
from ..reading import Field, Reading, find_keys, load_table, other_sku_columns
from ..yes_no import yes_or_no
from .batches import Dated, summed
from .network import site_key, with_sound_sources
from .relations import RELATIONS
from .stock_columns import erp_stock_columns, stock_notices, with_sound_stock

_PLACE = f"{INTERNAL}place"


class DoubtedRows(NamedTuple):
    """Items that an unused column says should not be bought. That stops a run only if one would be."""

    doubt: Doubt
    rows: np.ndarray  # Their places in the input.


class ItemDoubts(NamedTuple):
    notices: list[str]
    doubted: list[DoubtedRows]
    to_map: list[Doubt]  # Columns that are surely ours, under other names.


def plan_reading(
    source: Source, job: Job, wanted: Collection[str], keep: Sequence[str] = (), supplied: Collection[str] = ()
) -> Reading:
    """Decide which of a source's columns hold what, and in which units.

    `wanted` names the numeric columns to look for, and `supplied` those of them that a stock table gives instead.
    """
    matcher = Matcher.of(source, job)
    job = matcher.job
    for name, header in job.columns.items():
        if name not in LINE_COLUMNS:  # Those belong to the job's other tables.
            matcher.named(header, f"[columns] {name}")
    found = {name: matcher.find(name) for name in wanted}
    loose = erp_stock_columns(matcher, found, is_ordering=bool(supplied))
    found |= loose
    replaced = [repr(source.headers[column]) for name in supplied if (column := found.pop(name, None))]
    units = {name: matcher.unit(name, column) for name, column in found.items()}
    fields = {}
    for name, column in found.items():
        if column is not None or name in job.defaults:
            spec = SPECS.get(name, Spec())
            unit = units[name] or units.get(spec.unit_of or "")
            factor = conversion(spec.time_power, unit, job.period) if unit else 1.0
            is_percent = column is not None and spec.is_share and parse_header(source.headers[column]).is_percent
            fields[name] = Field(column, job.defaults.get(name), unit, factor, is_percent, ".", spec, name in loose)
    labels = {
        name: column
        for name in ["model", "supplied_by", *LIFE_COLUMNS, *job.groupings]
        if (column := matcher.find(name))
    }
    if "on_hand" in fields and (column := _batch_expiry_column(matcher)):
        labels["expiry_date"] = column
    if ("shelf_life" in fields or "expiry_date" in labels or supplied) and (column := matcher.find("picking")):
        labels["picking"] = column
    for limit in job.limits:
        if limit.by and limit.by not in labels and limit.by not in job.defaults:
            raise matcher.missing(limit.by, f"limit {limit.name!r} groups by")
    keys = find_keys(matcher)
    kept = {name: matcher.find(name) or matcher.named(name, "keep") for name in keep if name not in keys}
    notices = [*_key_notices(matcher, keys), *matcher.near_misses(name for name in found if found[name] is None)]
    notices += (text for name, column in found.items() for text in matcher.unit_notices(name, column))
    if replaced:
        notices.append(Remark(f"The stock table takes the place of {listed(replaced)} in {source.name}."))
    return Reading(matcher, fields, keys, labels, kept, notices)


def _batch_expiry_column(matcher: Matcher) -> str | None:
    """Beside a contract, and with no batches, it is the contract that expires."""
    column = expiry_column(matcher)
    is_ours = "expiry_date" in matcher.job.columns or column == "expiry_date" or matcher.job.repeated_keys == "sum"
    has_contract = any(re.search("(?i)contract|agreement|warranty", header) for header in matcher.headers.values())
    return column if is_ours or not has_contract else None


def _key_notices(matcher: Matcher, keys: dict[str, str]) -> list[str]:
    if not keys:
        return [f"{matcher.source} has no sku column, so the plan's rows match it by position only."]
    is_chosen = "sku" not in keys or "sku" in matcher.job.columns or matcher.spelled(["sku"])
    if is_chosen or not (others := other_sku_columns(matcher, keys["sku"])):
        return []
    return [f"Took {matcher.headers[keys['sku']]!r} as sku, not {listed(map(repr, others))}. [columns] can choose."]


def load_items(
    source: Source, reading: Reading, today: datetime.date | None, lazy: bool = False, scratch: Path | None = None
) -> tuple[Table, Reading]:
    """Return a row for each item, without the stock that expired before `today`, and the reading that suits them."""
    table, reading = load_table(source, reading, lazy, scratch)
    reading = with_sound_sources(table, with_sound_stock(table, reading))
    for name in LIFE_COLUMNS:
        reading = _with_sound_column(table, reading, name, today or datetime.date.today())
    reading = _with_sound_picking(table, reading)
    notices = list(reading.notices)
    if "on_hand" in reading.fields:
        notices += stock_notices(table, reading)
    if today:
        table, reading, expired = without_expired(table, reading, today)
        notices += expired
    if reading.job.repeated_keys == "sum" and reading.keys and reading.columns(STOCK_COLUMNS):
        table = _one_row_each(table, reading, notices)
    return table, replace(reading, notices=notices)


def _with_sound_column(table: Table, reading: Reading, name: str, today: datetime.date) -> Reading:
    """A column that is only named like a flag or like `end_of_life`, and holds other things, is left out."""
    column = reading.labels.get(name)
    if column is None or name in RELATIONS:
        return reading
    header = reading.matcher.headers[column]
    distinct = table.lazy().select(exactly([column])[0].unique(maintain_order=True).drop_nulls()).collect().to_series()
    if name == "end_of_life":
        days, odd = last_days(distinct, reading.job, f"{reading.matcher.source}: {header}", today, is_order_needed=True)
        known = dict(zip(as_labels(distinct), days.to_physical().cast(pl.Float64).fill_null(math.inf), strict=True))
        reading = replace(reading, last_days=known | dict.fromkeys(as_labels(odd), math.nan))
    else:
        odd = distinct.filter(yes_or_no(distinct, also_yes=name).is_null())
    if not len(odd) or name in reading.job.columns or (name == "end_of_life" and header == name):
        return reading
    kind = "dates" if name == "end_of_life" else "yes and no"
    text = (
        f"The column {header!r} is not used, since it holds {listed(map(printable, odd), 3)} and not only {kind}."
        f" [items] query can make it into {name}."
    )
    labels = {other: found for other, found in reading.labels.items() if other != name}
    return replace(reading, labels=labels, spare=[*reading.spare, column], notices=[*reading.notices, text])


def _with_sound_picking(table: Table, reading: Reading) -> Reading:
    """A column of that name with neither of our words in it is about something else, such as a zone."""
    column = reading.labels.get("picking")
    if column is None or "picking" in reading.job.columns:
        return reading
    cells = as_labels(table.lazy().select(exactly([column])[0].unique().drop_nulls()).collect().to_series())
    if cells.is_empty() or cells.str.strip_chars().str.to_lowercase().is_in([*PICKINGS, "fefo"]).any():
        return reading
    text = f"The column {reading.matcher.headers[column]!r} is not used, since it holds neither fifo nor lifo."
    labels = {name: found for name, found in reading.labels.items() if name != "picking"}
    return replace(reading, labels=labels, notices=[*reading.notices, *[text] * ("shelf_life" in reading.fields)])


def _dated(reading: Reading) -> Dated | None:
    column = reading.labels.get("expiry_date")
    on_hand = reading.fields["on_hand"].column if column else None
    return Dated(column, on_hand, reading.expiry_days) if column and on_hand else None


def _one_row_each(table: Table, reading: Reading, notices: list[str]) -> Table:
    fields = (reading.fields[name] for name in STOCK_COLUMNS if name in reading.fields)
    stock = {found.column: found.decimal for found in fields if found.column}
    labels = [column for name, column in (reading.keys | reading.labels).items() if name != "expiry_date"]
    agreeing = list(dict.fromkeys(column for column in (*labels, *reading.columns()) if column not in stock))
    merged, found = summed(reading.matcher.source, table, agreeing, stock, _dated(reading))
    if merged is not table and reading.spare:
        schema = table.lazy().collect_schema()
        doubts = list(repeat_doubts(Evidence(table, reading, pl.lit(1.0))))
        doubts += status_doubts(Evidence(table, reading, signs_of(next(iter(stock)), schema)), "stock")
        stopping = [doubt for doubt in doubts if doubt.stops]
        notices += notices_or_stop(reading.matcher.source, reading.matcher.section, stopping)
    notices += found
    return merged


def item_doubts(table: Table, reading: Reading) -> ItemDoubts:
    """Return what the items' unused columns may say."""
    matcher = reading.matcher
    if not matcher.section.name:
        return ItemDoubts([], [], [])
    evidence = Evidence(table, reading, pl.lit(1.0))
    is_ordering = "on_hand" in reading.fields
    notices = []
    for doubt in supplier_key_doubts(evidence) if is_ordering and len(reading.keys) > 1 else ():
        if doubt.stops:
            raise InputError(f"{matcher.source}: {doubt.text}")
        notices.append(f"{matcher.source}: {doubt.text}")
    misnamed = list(misnamed_doubts(evidence, site_key(reading)))
    doubts = [*status_doubts(evidence, "items"), *item_measure_doubts(evidence), *misnamed]
    notices += (notice(matcher.source, matcher.section, doubt) for doubt in doubts)
    numbered = table.lazy().with_row_index(_PLACE)
    doubted = [
        DoubtedRows(doubt, numbered.filter(doubt.rows).select(_PLACE).collect().to_series().to_numpy())
        for doubt in doubts
        if doubt.stops and doubt.rows is not None
    ]
    return ItemDoubts(notices, doubted, [doubt for doubt in misnamed if doubt.is_remedy_sure])


def item_units(source: Source | None, job: Job) -> pl.DataFrame | None:
    """Return each `sku` with the unit that it is stocked in, as `own`, or None if the items do not say."""
    column = source and stock_unit_column(source.headers)
    sku = source and next(iter(find_keys(Matcher.of(source, job)).values()), None)
    if source is None or not column or not sku:
        return None
    frame = source.load(Request([sku, column], [], lazy=True)).lazy().select(exactly([sku, column])).unique().collect()
    return pl.DataFrame({"sku": as_labels(frame[sku]), "own": as_labels(frame[column])}).unique("sku")
