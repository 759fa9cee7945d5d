"""How a file is read for a job, and everything that is wrong with it."""

import datetime
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..inputs.declarations import DECLARATIONS, FORECAST, ITEMS, SALES, STOCK, Declaration, has_due_dates
from ..inputs.faults import Faults, describe
from ..inputs.items.master import ESTIMATED
from ..inputs.items.partitions import Items
from ..inputs.keys import repeated_keys
from ..inputs.matching import Matcher, column_mappings, looks_like_sales
from ..inputs.open_lines import Today
from ..inputs.opening import open_table, places_of
from ..inputs.reading import Field
from ..inputs.recognising import likelihoods
from ..inputs.sales.calendar import calendar_for
from ..inputs.sales.file import open_sales
from ..inputs.sales.lines import check_signs, scan
from ..inputs.values import Values
from ..pipeline.plan_table import refuse_name_clashes
from ..pipeline.reading import open_items
from ..planning.capping import set_caps
from ..planning.problem import inspect
from ..spec.columns import LONGEST_LIKELY_YEARS, NUMBERS
from ..spec.errors import InputError, MissingColumn
from ..spec.job import Job
from ..spec.options import Options
from ..spec.units import conversion
from ..spec.wording import counted, figure
from ..system.workspace import Workspace, workspace
from ..tables.days import date_of, day_number
from ..tables.sources import open_source
from ..tables.table import Source
from .dry_run import try_reading

_SAMPLE_ROWS = 200_000
_MOST_UNUSED = 40


class Checkup(NamedTuple):
    details: dict[str, str]
    columns: list[tuple[str, str, str, str]]  # Our name, the file's header, the unit and the default.
    warnings: list[str]
    problems: list[str]


def check(source: Any, job: Job, options: Options) -> Checkup:
    """Return how a file is read, and what is wrong with it.

    Which table it is goes by the job's `from`, and otherwise by its headers.
    """
    with workspace(options.threads, options.memory) as work:
        table = _declaration(source, job)
        opened = open_table(table, source, job, work)
        if table is ITEMS:
            return check_items(opened, job, options, work)
        return check_sales(opened, job, work) if table in (SALES, FORECAST) else check_lines(opened, job, work)


def _declaration(source: Any, job: Job) -> Declaration:
    for name, section in job.sections.items():
        if isinstance(section.place, str) and Path(places_of(section)[name]).resolve() == Path(source).resolve():
            return DECLARATIONS[name]
    opened = open_source(source, ITEMS.hints(job))
    mappings = column_mappings(job)
    mapped = [name for columns in mappings for name, header in columns.items() if header in opened.headers.values()]
    headers = [*opened.headers.values(), *mapped]
    if any(map(Matcher.of(opened, job).might_have, ESTIMATED)):
        return ITEMS
    scores = likelihoods(Path(source).stem, headers)
    if looks_like_sales(headers) or has_due_dates(headers):
        lines = {name: score for name, score in scores.items() if name in ("sales", "open_orders", "forecast")}
        return DECLARATIONS[max(lines, key=lines.__getitem__)] if lines else ITEMS
    if scores.get("promotions", 0) > scores.get("items", 0):
        return DECLARATIONS["promotions"]
    is_stock = scores.get("stock", 0) > scores.get("items", 0) and "demand" not in job.defaults
    return STOCK if is_stock else ITEMS


def check_lines(source: Source, job: Job, work: Workspace) -> Checkup:
    """Return how a table of stock, open orders or promotions is read."""
    details = {"file": source.name, **source.details, "read as": source.section.name.replace("_", " ")}
    try:
        totals, notices, *_ = try_reading(source, job, {}, datetime.date.today(), lambda: None, work)
    except InputError as error:
        return Checkup(details, _unused(source, set()), [], [str(error)])
    details |= {
        "rows": f"{totals['rows']:,}",
        "left out": f"{totals['rows_left_out']:,}",
        **({} if totals["units"] is None else {"units": figure(totals["units"])}),
    }
    columns = [(name, header, "", "") for name, header in totals["columns"].items()]
    return Checkup(details, columns + _unused(source, set(totals["columns"].values())), notices, [])


def check_sales(source: Source, job: Job, work: Workspace) -> Checkup:
    """Return how sales or forecasts are read."""
    today = datetime.date.today()
    file = open_sales(source, job, today, work)
    sales, findings = scan(file, work)
    faults = list(describe(findings, file.table, file.plan.reading, None))
    layout = file.plan.layout
    problems = []
    details = {
        "file": file.source.name,
        **file.source.details,
        "rows": f"{file.table.rows:,}",
        "read as": f"sales, with {layout.described()}",
    }
    if findings.bad_rows:
        problems = [
            f"{counted(findings.bad_rows, 'invalid row')}:",
            *faults,
        ]
    try:
        check_signs(sales, file.source.name, file.plan.sign < 0, source.section.name)
        activity = sales.activity()
        calendar, buckets = calendar_for(activity, None, None, day_number(today), None)
        details |= {
            "items": f"{sales.keys.height:,}",
            "dates": f"{date_of(activity.first)} to {date_of(activity.last)}",
        }
        details |= {"history": counted(max(buckets, 0), f"whole {calendar.frequency.name}")}
    except InputError as error:
        problems.append(str(error))
    used = layout.keys | layout.dating | ({"quantity": layout.amounts[0]} if len(layout.amounts) == 1 else {})
    used |= {"in_stock": layout.in_stock} if layout.in_stock else {}
    columns = [(name, file.source.headers[column], "", "") for name, column in used.items()]
    return Checkup(
        details, columns + _unused(file.source, {*used.values(), *layout.amounts}), sales.notices[:-1], problems
    )


def _unused(source: Source, used: set[str]) -> list[tuple[str, str, str, str]]:
    headers = [header for column, header in source.headers.items() if column not in used and header]
    return [("(not used)", header, "", "") for header in headers[:_MOST_UNUSED]]


def check_items(source: Source, job: Job, options: Options, work: Workspace) -> Checkup:
    """Return how the items are read."""
    items = open_items(source, job, options, work.stack, datetime.date.today(), None)
    refuse_name_clashes(items.reading, has_open_orders=False)
    reading = items.reading
    marks = {field.decimal for field in reading.fields.values() if field.column}
    details = {"file": items.source.name, **items.source.details, "rows": f"{items.table.rows:,}"}
    details |= {"decimal mark": " and ".join(sorted(marks))} if items.source.hand_kept else {}
    details |= {"model": "by row" if "model" in reading.labels else job.model, "period": job.period}
    columns = [(name, items.source.headers[column], "", "") for name, column in (reading.keys | reading.labels).items()]
    columns += [_described(name, field, items) for name, field in reading.fields.items()]
    used = {*reading.keys.values(), *reading.labels.values(), *reading.columns()}
    columns += _unused(items.source, used)
    notices: list[str] = []
    problems = [*repeated_keys(items), *_problems(items, notices)]
    others = [notice for notice in notices or reading.notices if not notice.startswith("lead_time is over")]
    return Checkup(details, columns, [*others, *_unit_slips(items)], problems)


def _described(name: str, field: Field, items: Items) -> tuple[str, str, str, str]:
    power = NUMBERS[name].time_power if name in NUMBERS else 0
    unit = field.unit or items.reading.job.period
    shown = "" if not power else f"{unit}s" if power > 0 else f"per {unit}"
    header = "" if field.column is None else items.source.headers[field.column]
    return name, header, "% " * field.is_percent + shown, "" if field.default is None else str(field.default)


def _problems(items: Items, notices: list[str]) -> Iterator[str]:
    while True:
        try:
            checked = inspect(items, Today(datetime.date.today()))
            notices += checked.notices
            if checked.findings.bad_rows:
                yield f"{counted(checked.findings.bad_rows, 'invalid row')}:"
                yield from describe(checked.findings, items.table, items.reading, most_kinds=None)
            set_caps(items.reading, checked.profiles, notices)
            return
        except MissingColumn as error:
            yield str(error)
            # A stand-in lets the check go on to the problems behind this one.
            fields = items.reading.fields | {error.column: Field(None, 1.0, None, 1.0)}
            items = items._replace(reading=replace(items.reading, fields=fields))
        except InputError as error:
            yield str(error)
            return


def _unit_slips(items: Items) -> Iterator[str]:
    """Values that are allowed, and far more likely to be in the wrong unit. The first rows stand for all."""
    piece = items.table.piece(0, _SAMPLE_ROWS)
    period = items.reading.job.period
    if not items.reading.columns():
        return
    values = Values(piece.load(items.reading.columns()), items.reading, Faults(range(piece.rows)), None, "")
    years = conversion(1, period, "year")

    def positive(name: str) -> np.ndarray:
        try:
            column = np.broadcast_to(values.given(name), piece.rows)
        except InputError:  # Reported among the problems.
            return np.full(piece.rows, np.nan)
        return np.where((column > 0) & np.isfinite(column), column, np.nan)

    def typical(column: np.ndarray) -> float:
        return float(np.nanmedian(column)) if np.isfinite(column).any() else np.nan

    for name in (name for name, spec in NUMBERS.items() if spec.time_power == 1):
        times = positive(name) * years
        if long := np.count_nonzero(times > LONGEST_LIKELY_YEARS):
            yield (
                f"{name} is up to {figure(np.nanmax(times))} years,"
                f" and over {LONGEST_LIKELY_YEARS:g} in {counted(long, 'row')}."
                f' If it is in days, set [units] {name} = "day".'
            )
    if (share := typical(positive("holding_cost") / positive("unit_cost")) / years) > 2:
        yield f"holding_cost is typically {share:.0%} of unit_cost a year. Is it per {period}?"
    if (rate := typical(positive("holding_rate")) / years) < 0.01:
        yield f"holding_rate is typically {rate:.2%} a year. Is it per {period}, and a share such as 0.25?"
    if (ratio := typical(positive("demand_sd") / positive("demand")) * years**0.5) > 10:
        yield f"A year's demand_sd is typically {figure(ratio)} times a year's demand. Is it a variance?"
