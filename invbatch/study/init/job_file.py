"""Writing the job file: each table as it was read, and a marked guess for what the exports do not say."""

import datetime
import os
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from ...inputs.guards.doubts import with_remedies
from ...inputs.query import mentioned
from ...inputs.recognising import named_tables
from ...spec.columns import NUMBERS
from ...spec.errors import InputError
from ...spec.job import Job
from ...spec.jobfile import UNFINISHED
from ...spec.sections import toml_of
from ...spec.wording import counted, figure, listed, printable
from ...system.workspace import workspace
from ...tables.addresses import is_database, scheme_of, shown
from ...tables.databases.address import parse_address
from ...tables.outputs import staged_outputs
from .drafting import DraftTable, drafted
from .finding import assigned, candidates, date_order_of, key_mappings, sample_of

_WIDTH = 110
_MOST_UNUSED = 40
_PASSWORD = "${INVBATCH_PASSWORD}"
# What to start from, where the items have none of the columns that would say.
_GUESSES = {
    "lead_time": (("lead_time", "lead_time_table", "lead_demand_mean"), 14, "Days from an order to its delivery"),
    "order_cost": (("order_cost", "fixed_cycle"), 25, "What it costs to order and receive one line"),
    "holding_rate": (("holding_rate", "holding_cost"), 0.25, "A year's cost of holding stock, as a share of its value"),
    "unit_cost": (("unit_cost", "holding_cost"), 10, "What one unit costs. A column of the items is far better"),
}
_FLOOR = 0.95


class Draft(NamedTuple):
    """What the terminal shows of a job file that was written."""

    tables: list[tuple[str, str, str, str]]  # Each one's name, file, rows and units.
    notices: list[str]
    unfinished: int  # Lines marked for a person.
    has_stock: bool


def write_job_file(
    places: Sequence[str], path: Path, force: bool, today: datetime.date, settings: Mapping[str, Any]
) -> Draft:
    """Write a job that reads these files, and return what was found. `settings` are the job's own, from flags."""
    if path.exists() and not force:
        raise InputError(f"{path} is there already. Name another file with -o, or replace it with --force.")
    notices: list[str] = []
    job = Job(**settings)
    with staged_outputs(places) as outputs, workspace(None) as work:
        output = outputs.claim(path)
        tables = assigned(list(candidates(places, job, notices)), notices)
        if tables.keys().isdisjoint(("items", "sales")):
            raise InputError(f"None of {listed(map(shown, places))} looks like a table of items or of sales.")
        samples = {table: sample_of(one.source) for table, one in tables.items()}
        if order := job.date_order or date_order_of(samples):
            settings = {**settings, "date_order": order}
            job = replace(job, date_order=order)
        keys = key_mappings(tables, samples, job)
        drafts = drafted(tables, keys, job, today, work)
        if 'set repeated_keys = "sum"' in (drafts["items"].error or "" if "items" in drafts else ""):
            job = replace(job, repeated_keys="sum")
            drafts = drafted(tables, keys, job, today, work)
        lines = [*_settings(drafts, job, settings), *(line for one in drafts.values() for line in _section(one, path))]
        lines += ["", *(line for notice in notices for line in _comment(notice, UNFINISHED + ":"))] * bool(notices)
        Path(output.staged).write_text("\n".join(lines) + "\n", encoding="utf-8")
    for draft in drafts.values():
        notices += filter(None, [draft.error])
        notices += (
            f"{draft.candidate.name}: {doubt.text} {path} says how to settle that." for doubt in draft.unsettled
        )
    has_stock = "stock" in drafts or ("items" in drafts and "on_hand" in drafts["items"].pinned)
    return Draft(list(map(_row, drafts.values())), notices, sum(UNFINISHED in line for line in lines), has_stock)


def _row(draft: DraftTable) -> tuple[str, str, str, str]:
    totals: Mapping[str, Any] = draft.dry_run.totals if draft.dry_run else {"rows": None, "units": None}
    figures = ["" if totals[name] is None else figure(totals[name]) for name in ("rows", "units")]
    return draft.section.name, draft.candidate.name, figures[0], figures[1]


def _comment(text: str, mark: str = "#") -> Iterator[str]:
    lines = ["".join(filter(str.isprintable, line)) for line in text.splitlines()]
    wrapped = [part for line in lines for part in textwrap.wrap(line, _WIDTH, break_long_words=False)]
    return (f"{mark if number == 0 else '#'} {line}" for number, line in enumerate(wrapped))


def _guess(setting: str, value: Any, meaning: str) -> str:
    return f"{setting} = {toml_of(value)}  {UNFINISHED}: {meaning}"


def _settings(drafts: Mapping[str, DraftTable], job: Job, given: Mapping[str, Any]) -> Iterator[str]:
    items = drafts.get("items")
    units = items.dry_run.units if items and items.dry_run else {}
    has_sales = "sales" in drafts
    is_uncertain = has_sales or not units.keys().isdisjoint(("demand_sd", "demand_table"))
    yield "# Written by `invbatch init`. Check each line that is marked, and then delete its mark."
    yield f'model = "{"rsq" if is_uncertain else "eoq"}"'
    yield 'period = "year"  # Costs and rates are per year, unless a header or [units] says otherwise'
    if is_uncertain:
        yield 'shortages = "wait"  # Or "lost", if a customer who finds no stock buys elsewhere'
    yield from (f"{name} = {toml_of(value)}" for name, value in given.items())
    if job.repeated_keys == "sum":
        yield _guess("repeated_keys", "sum", "An item's rows are taken as batches, whose stock adds up")
    yield "\n[defaults]  # For a missing column or an empty cell"
    guessed = {name: guess for name, guess in _GUESSES.items() if units.keys().isdisjoint(guess[0])}
    yield from (_guess(name, value, meaning) for name, (_, value, meaning) in guessed.items())
    if not has_sales and units.keys().isdisjoint(("demand", "demand_table")):
        yield from _comment(
            "No demand was found. Give the sales too, or map demand under [items] columns.", UNFINISHED + ":"
        )
    yield "\n[units]"
    if "lead_time" in guessed:
        yield 'lead_time = "day"'
    for name in (name for name, unit in units.items() if unit is None and name in NUMBERS):
        spec = NUMBERS[name]
        if spec.time_power and not spec.unit_of and not (has_sales and name == "demand"):
            unit = "day" if spec.time_power > 0 else "year"
            yield _guess(name, unit, "Its header gives no unit: day, working_day, week, month or year")
    if is_uncertain and units.keys().isdisjoint(("min_fill_rate", "shortage_cost", "backorder_cost")):
        yield '\n[[limit]]\nname = "service"\nmeasure = "fill_rate"'
        yield _guess("floor", _FLOOR, "The share of demand to meet from stock")


def _section(draft: DraftTable, path: Path) -> Iterator[str]:
    section = draft.section
    yield f"\n[{section.name}]"
    place = _relative(draft.candidate.place, path.parent)
    is_sure = section.name == "items" or section.name in named_tables(draft.candidate.title)
    yield f"from = {toml_of(place)}" if is_sure else _guess("from", place, "Only its headers say that it is this table")
    if section.sheet:
        yield f"sheet = {toml_of(section.sheet)}"
    if draft.pinned:
        yield f"columns = {toml_of(draft.pinned)}"
    for doubt in draft.settled:
        yield from _comment(f"As it was exported, {doubt.text}")
    if section.where:
        yield _guess("where", section.where, "Check that these are the rows that count")
    if section.query:
        yield _guess("query", section.query, "Check that this is what the export means")
    if section.negative:
        yield "negative = true  # A sale is below 0"
    if section.ignore:
        yield f"ignore = {toml_of(list(section.ignore))}"
    for doubt in draft.unsettled:
        yield from _comment(f"No night runs until this is settled: {doubt.text}", UNFINISHED + ":")
        yield from (f"# {name} = {toml_of(value)}" for name, value in with_remedies(section, [doubt]).items())
        yield f"# Only if it makes no difference: ignore = {toml_of([*section.ignore, doubt.header])}"
    if draft.error:
        yield from _comment(f"This table cannot be read yet. {draft.error}", UNFINISHED + ":")
    if draft.dry_run:
        yield from _totals(draft, draft.dry_run.totals)
        yield from (line for notice in draft.dry_run.notices for line in _comment(notice))


def _totals(draft: DraftTable, totals: Mapping[str, Any]) -> Iterator[str]:
    units = "" if totals["units"] is None else f", with {figure(totals['units'])} units in all"
    yield f"# Read {counted(totals['rows'], 'row')} and left out {totals['rows_left_out']:,}{units}."
    headers = draft.candidate.source.headers.values()
    where = draft.section.where or ()
    named = mentioned(where, headers) if isinstance(where, str) else where
    used = {*totals["columns"].values(), *named, *mentioned(draft.section.query or "", headers)}
    unused = [printable(header) for header in headers if header and header not in used]
    is_wide = draft.section.name in ("sales", "forecast") and totals["columns"].keys().isdisjoint(
        ("quantity", "forecast")
    )
    if unused and not is_wide:
        yield from _comment(f"Not used: {listed(unused, _MOST_UNUSED)}.")


def _relative(place: str, folder: Path) -> str:
    """A job file names its tables from its own folder, and holds no password."""
    if is_database(place) and (address := parse_address(place)).file:
        return f"{address.scheme}:///{_relative(address.location, folder)}#{place.rpartition('#')[2]}"
    if scheme_of(place):
        return (parse_address(place).name if is_database(place) else place).replace("***", _PASSWORD)
    try:
        path = os.path.expanduser(place)
        relative = os.path.relpath(path, folder)
        if relative.startswith(os.pardir):
            # The system follows a link before it goes up, and on macOS even /tmp is one.
            above, name = os.path.split(path)
            relative = os.path.relpath(os.path.join(os.path.realpath(above), name), os.path.realpath(folder))
        return Path(relative).as_posix()
    except ValueError:  # It is on another drive.
        return Path(place).absolute().as_posix()
