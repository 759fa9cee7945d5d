"""The flags that commands share, and the job that they and the job file make together."""

import contextlib
import datetime
import functools
import os
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..spec.errors import InputError
from ..spec.job import MODEL_NAMES, Job
from ..spec.jobfile import make_job, unfinished_lines
from ..spec.limit import Limit
from ..spec.wording import listed
from . import display

if TYPE_CHECKING:
    from ..pipeline.reading import Inputs
    from ..spec.options import Options

Command = Callable[..., Any]

_SHORTHANDS = {
    "budget": ("budget", "peak_stock", "unit_cost"),
    "space": ("space", "peak_stock", "space"),
    "max_orders": ("orders", "orders", None),
    "fill_rate": ("service", "fill_rate", None),
}
_SETTING_FLAGS = ("model", "distribution", "period", "decimal", "encoding", "sheet", "date_order")


def together(*options: Callable[[Command], Command]) -> Callable[[Command], Command]:
    """Return one decorator that applies several options in order."""
    return lambda command: functools.reduce(lambda inner, option: option(inner), reversed(options), command)


reading_flags = together(
    click.option("--config", type=click.Path(dir_okay=False, path_type=Path), help="A job file. Flags override it."),
    click.option("--period", metavar="UNIT", help="The unit of every rate and time: day, week, month or year."),
    click.option("--decimal", metavar="MARK", help="The decimal mark, where a text file leaves it open: . or ,"),
    click.option("--encoding", metavar="NAME", help="The code page of a text file that is not Unicode."),
    click.option("--sheet", metavar="NAME", help="The sheet of a workbook."),
    click.option("--quiet", is_flag=True, help="Print errors only."),
)
job_flags = together(
    click.option("--model", metavar="NAME", help=f"{', '.join(MODEL_NAMES)}."),
    click.option("--distribution", metavar="NAME", help="qr: normal, free. rsq: auto, poisson, negbin, gamma."),
    click.option("--budget", type=float, help="Cap on the value of peak stock."),
    click.option("--space", type=float, help="Cap on the space that peak stock takes."),
    click.option("--max-orders", type=float, help="Cap on orders per period."),
    click.option("--fill-rate", type=float, help="Floor on the share of demand met from stock."),
    click.option(
        "--set", "defaults", multiple=True, metavar="COLUMN=VALUE", help="Fill a missing column or empty cells."
    ),
    click.option("--skip-invalid", is_flag=True, help="Plan the valid rows, and mark the others."),
    click.option("--threads", type=click.IntRange(1, 4096), metavar="N", help="Default: every core."),
    click.option("--verbose", is_flag=True, help="Log a line for each step of the search."),
    reading_flags,
)
memory_flag = click.option("--memory", metavar="SIZE", help="Stay under this much memory, such as 2GB.")
scheduler_flag = click.option("--scheduler", metavar="ADDRESS", help="Run on a Dask cluster.")
history_flags = together(
    click.option("--forecast", metavar="PATH", help="Your own forecasts, past and coming, laid out like the sales."),
    click.option("--promotions", metavar="PATH", help="A row per promotion or event, with its start and end."),
    click.option(
        "--bucket", type=click.Choice(["day", "week", "month"]), help="Default: week, or the sales' own period."
    ),
    click.option("--date-order", metavar="ORDER", help="dmy, mdy or ymd, where the dates leave it open."),
)


def date_flag(*names: str, text: str, required: bool = False) -> Callable[[Command], Command]:
    """Return an option that takes a date such as 2026-06-02."""

    def as_date(
        context: click.Context, option: click.Parameter, value: datetime.datetime | None
    ) -> datetime.date | None:
        return value and value.date()

    return click.option(
        *names, type=click.DateTime(["%Y-%m-%d"]), callback=as_date, metavar="YYYY-MM-DD", help=text, required=required
    )


night_flags = together(
    click.option("--stock", metavar="PATH", help="A row per item, bin, batch or snapshot, with its on_hand."),
    click.option("--sales", metavar="PATH", help="Estimate demand from these first."),
    click.option("--open-orders", metavar="PATH", help="A row per open line, with its quantity and due_date."),
    date_flag("--as-of", text="The morning of the orders. Default: today."),
    history_flags,
)


def inputs_from(items: str | None, flags: dict[str, Any]) -> "Inputs":
    """Return the night that the items and the `night_flags` give."""
    from ..pipeline.reading import Inputs

    return Inputs(items, **{name: flags[name] for name in Inputs._fields[1:]})


@contextlib.contextmanager
def running(flags: dict[str, Any]) -> Iterator["Options"]:
    """Show progress, and connect to any cluster."""
    with display.progress(flags["quiet"]) as progress, contextlib.ExitStack() as stack:
        from ..spec.options import Options
        from ..system.cluster import connected

        if not flags["quiet"]:
            stack.enter_context(display.logged("invbatch.compile", "One moment: %(message)s, which is then kept."))
        client = stack.enter_context(connected(flags["scheduler"])) if flags.get("scheduler") else None
        detail = flags.get("detail", False)
        keep = flags.get("keep", ())
        memory = flags.get("memory")
        yield Options(detail, keep, flags["threads"], memory, client, progress, may_spill="memory" in flags)


def output_flag(what: str, required: bool = True) -> Callable[[Command], Command]:
    """Return the option `-o`, with help that says `what` is written."""
    return click.option("-o", "--output", required=required, metavar="PATH", help=f"{what}: .parquet, .csv or .xlsx.")


def job_from(flags: dict[str, Any], model: str | None = None) -> Job:
    """Return the job that the flags and their job file make together.

    Also sets the thread count, which Polars reads once, when it is imported, and turns on the search's log.
    """
    if flags.get("threads"):
        os.environ["POLARS_MAX_THREADS"] = str(flags["threads"])
    if flags.get("verbose"):
        click.get_current_context().with_resource(display.logged("invbatch.search"))
    settings = {name: flags.get(name) for name in _SETTING_FLAGS}
    settings["on_invalid"] = "skip" if flags.get("skip_invalid") else None
    settings["defaults"] = dict(map(_assignment, flags.get("defaults", ())))
    job = make_job(flags["config"], settings, model)
    if flags["config"] and flags["config"].is_file() and not flags["config"].stat().st_size:
        display.notices([f"{flags['config']} is empty, so it sets no limits."])
    if flags["config"] and not flags.get("quiet") and (lines := unfinished_lines(flags["config"])):
        display.notices([f"{flags['config']} has guesses that are still marked TODO, on line {listed(lines)}."])
    limits = {limit.name: limit for limit in job.limits}
    for flag, (name, measure, weight) in _SHORTHANDS.items():
        if flags.get(flag) is not None:
            amount = {"floor" if measure == "fill_rate" else "cap": flags[flag]}
            # A flag moves the cap of the job's limit of that name, and keeps its groups and options.
            is_known = name in limits and limits[name].measure == measure
            limits[name] = replace(limits[name], **amount) if is_known else Limit(name, measure, weight, **amount)
    return replace(job, limits=list(limits.values()))


def protected(flags: dict[str, Any]) -> list[Path]:
    """Return the files among the flags, besides the tables, that no output may replace."""
    return [flags["config"]] if flags["config"] else []


def _assignment(text: str) -> tuple[str, float | str]:
    name, equals, value = (part.strip() for part in text.partition("="))
    if not equals or not value:
        raise InputError(f"--set takes COLUMN=VALUE, not {text!r}.")
    try:
        number = float(value[:-1]) / 100 if value.endswith("%") else float(value)
    except ValueError:
        return name, value
    return name, int(number) if value.isdigit() else number
