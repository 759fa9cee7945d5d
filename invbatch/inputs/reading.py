"""Decide how a source will be read for a job, and load the columns that it needs."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import polars as pl

from ..spec.columns import ERP_STOCK_NAMES, LINE_COLUMNS, PLACE_KEYS, SKU_SYNONYMS, SPECS, TABLES, Spec
from ..spec.errors import InputError, NoRows
from ..spec.job import Job
from ..spec.units import conversion
from ..spec.wording import listed
from ..tables import numbers
from ..tables.headers import parse_header
from ..tables.table import Request, Source, Table, exactly
from ..tables.tidy import without_extra_rows
from .items.batches import summed
from .items.stock_columns import erp_stock_columns, holds_stock, stock_notices
from .matching import Matcher


class Field(NamedTuple):
    """Where one numeric column comes from."""

    column: str | None
    default: float | str | None
    unit: str | None
    factor: float  # From its unit to the job's period.
    is_percent: bool = False
    decimal: str = "."
    spec: Spec = Spec()


@dataclass(frozen=True)
class Reading:
    """Small enough to send to every worker."""

    matcher: Matcher
    fields: dict[str, Field]
    keys: dict[str, str]  # Each of these three maps our name to the source's column.
    labels: dict[str, str]
    kept: dict[str, str]
    notices: list[str] = field(default_factory=list)
    by_erp_name: dict[str, str] = field(default_factory=dict)  # Fields that stand only if they hold numbers.

    @property
    def job(self) -> Job:
        return self.matcher.job

    def columns(self, names: Iterable[str] | None = None) -> list[str]:
        """Return the source's columns for these numeric fields, or for all of them."""
        found = (self.fields[name].column for name in (self.fields if names is None else names) if name in self.fields)
        return list(dict.fromkeys(column for column in found if column is not None))


def plan_reading(source: Source, job: Job, wanted: Collection[str], keep: Sequence[str] = ()) -> Reading:
    """Decide which of a source's columns hold what, and in which units.

    `wanted` names the numeric columns to look for.
    """
    matcher = Matcher(source.name, source.headers, job)
    for name, header in job.columns.items():
        if name not in LINE_COLUMNS:  # Those belong to the job's other files.
            matcher.named(header, f"[columns] {name}")
    found = {name: matcher.find(name) for name in wanted}
    by_erp_name = erp_stock_columns(matcher, found)
    found |= by_erp_name
    units = {name: matcher.unit(name, column) for name, column in found.items()}
    fields = {}
    for name, column in found.items():
        if column is not None or name in job.defaults:
            spec = SPECS.get(name, Spec())
            unit = units[name] or units.get(spec.unit_of or "")
            factor = conversion(spec.time_power, unit, job.period) if unit else 1.0
            is_percent = column is not None and spec.is_share and parse_header(source.headers[column]).is_percent
            fields[name] = Field(column, job.defaults.get(name), unit, factor, is_percent, spec=spec)
    labels = {name: column for name in ["model", *job.groupings] if (column := matcher.find(name))}
    for limit in job.limits:
        if limit.by and limit.by not in labels and limit.by not in job.defaults:
            raise matcher.missing(limit.by, f"limit {limit.name!r} groups by")
    keys = find_keys(matcher)
    kept = {name: matcher.find(name) or matcher.named(name, "keep") for name in keep if name not in keys}
    notices = [] if keys else [f"{source.name} has no sku column, so the plan's rows match it by position only."]
    if (
        "sku" in keys
        and "sku" not in job.columns
        and not matcher.spelled(["sku"])
        and (others := other_sku_columns(matcher, keys["sku"]))
    ):
        notices.append(
            f"Took {source.headers[keys['sku']]!r} as sku, not {listed(map(repr, others))}. [columns] can choose."
        )
    notices += matcher.near_misses(name for name, column in found.items() if column is None)
    return Reading(matcher, fields, keys, labels, kept, notices, by_erp_name)


def other_sku_columns(matcher: Matcher, chosen: str) -> list[str]:
    """Return other columns that could be the sku, where the chosen one could be a line number."""
    could_count_lines = chosen in matcher.spelled(["item", "item_no", "item_number"])
    return [column for column in matcher.spelled(SKU_SYNONYMS) if could_count_lines and column != chosen]


def find_keys(matcher: Matcher) -> dict[str, str]:
    """Return the source's column for each key: those that the job names, or else the SKU and any place."""
    if matcher.job.keys is not None:
        return {name: matcher.require(name, "`keys` names") for name in matcher.job.keys}
    if matcher.find("sku") is None:
        return {}
    return {name: column for name in ("sku", *PLACE_KEYS) if (column := matcher.find(name))}


def load_table(
    source: Source, reading: Reading, lazy: bool = False, scratch: Path | None = None
) -> tuple[Table, Reading]:
    """Return the rows, and the reading with each text column's decimal mark settled."""
    job = reading.job
    labels = list(dict.fromkeys([*reading.keys.values(), *reading.labels.values()]))
    names = [name for name in reading.fields if name not in TABLES]
    numeric = [column for column in reading.columns(names) if column not in labels]
    if source.hand_kept and not labels:  # Totals rows are labelled in the first column, key or not.
        labels = [column for column in list(source.headers)[:1] if column not in numeric]
    numeric.sort(key={column: place for place, column in enumerate(source.headers)}.__getitem__)
    columns = list(dict.fromkeys([*labels, *reading.columns(), *reading.kept.values()])) or list(source.headers)[:1]
    plain = plain_numbers(source, numeric, job)
    table = source.load(Request(columns, plain, lazy, scratch))
    notices = list[str]()
    if source.hand_kept and (labels or numeric):
        table, notices = without_extra_rows(table, labels, numeric)
    if not table.rows:
        raise NoRows(f"{source.name}: there are no rows under the header.")
    by_erp_name = {name: column for name, column in reading.by_erp_name.items() if holds_stock(table, name, column)}
    fields = {
        name: found for name, found in reading.fields.items() if name in by_erp_name or name not in reading.by_erp_name
    }
    fields |= {
        name: reading.fields[name]._replace(column=None)
        for name in reading.fields.keys() - fields.keys()
        if name in job.defaults
    }
    reading = replace(reading, fields=fields, by_erp_name=by_erp_name)
    marks = decimal_marks(source, table, [column for column in reading.columns(names) if column in numeric], job)
    fields = {
        name: found._replace(decimal=marks.get(found.column or "", job.decimal or "."))
        for name, found in fields.items()
    }
    if job.repeated_keys == "sum" and reading.keys and (stock := reading.columns(ERP_STOCK_NAMES)):
        agreeing = list(dict.fromkeys(column for column in (*labels, *reading.columns()) if column not in stock))
        table, merged = summed(source.name, table, agreeing, {column: marks.get(column, ".") for column in stock})
        notices += merged
    notices += stock_notices(reading.matcher, by_erp_name, [*labels, *reading.columns()], "on_hand" in fields)
    return table, replace(reading, fields=fields, notices=[*source.notices, *reading.notices, *notices])


def plain_numbers(source: Source, columns: list[str], job: Job) -> list[str]:
    """The columns that a reader may parse itself: a sheet's cells are typed, but text assumes a decimal point."""
    return columns if job.decimal != "," or "sheet" in source.details else []


def decimal_marks(source: Source, table: Table, columns: Sequence[str], job: Job) -> dict[str, str]:
    """Return the decimal mark of each of some columns that hold text. Mixed currencies are an error."""
    schema: pl.Schema = table.segments[0].frame.collect_schema()
    texts = [column for column in columns if numbers.is_text(schema[column])]
    for column in texts:
        cells = exactly([column])[0].cast(pl.String)
        dressed = table.lazy().select(cells.filter(cells.cast(pl.Float64, strict=False).is_null()).unique()).collect()
        if len(signs := numbers.currencies(dressed.to_series())) > 1:
            raise InputError(
                f"{source.name}: the column {column!r} mixes currencies: {listed(signs)}. Convert it to one."
            )
    if job.decimal:
        return dict.fromkeys(texts, job.decimal)
    return numbers.decimal_marks(table, texts, source.decimal, source.name)
