"""The commands that start from sales."""

import datetime
from pathlib import Path
from typing import Any

import click

from ..spec.wording import counted
from ..tables.addresses import shown
from . import display
from .flags import (
    date_flag,
    history_flags,
    job_flags,
    job_from,
    memory_flag,
    output_flag,
    protected,
    running,
    scheduler_flag,
    together,
)

_sales_flags = together(
    click.argument("sales", required=False),
    click.option("--items", "master", metavar="MASTER", help="The item master: costs, lead times, packs and stock."),
    history_flags,
)


def _inputs(flags: dict[str, Any]) -> tuple[Any, list[Any]]:
    from ..inputs.sales.partitions import SalesInputs

    inputs = SalesInputs(**{name: flags[name] for name in SalesInputs._fields})
    files = [inputs.sales, inputs.master, inputs.forecast, inputs.promotions]
    return inputs, [*filter(None, files), *protected(flags)]


@click.command()
@_sales_flags
@output_flag("The item table")
@date_flag("--as-of", text="Use only sales before this day.")
@click.option("--detail", is_flag=True, help="Add a column that says what was concluded about each item.")
@scheduler_flag
@memory_flag
@job_flags
def estimate(output: str, as_of: datetime.date | None, **flags: Any) -> None:
    """Work out demand and its uncertainty from sales.

    SALES has a row per sale, with the keys, date and quantity; or a row per item, with a column per period.

    \b
    Example:
      invbatch estimate demo/sales.csv --items demo/items.parquet --config demo/job.toml -o estimated.parquet
    """
    job = job_from(flags)
    with running(flags) as options:
        from ..pipeline.forecasting import estimated
        from ..tables.outputs import staged_outputs
        from ..tables.writers import claim_table, output_format, write_table

        inputs, files = _inputs(flags)
        with staged_outputs(files) as outputs:
            target = claim_table(outputs, output)
            with estimated(inputs, job, as_of, options) as found:
                outputs.protect(found.opened)
                output_format(output, found.history.items)
                write_table(found.table(), target, decimal=job.decimal)  # So that the same job reads it back.
    if not flags["quiet"]:
        display.notices(found.notices)
        display.line(f"Wrote {counted(found.history.items, 'item')} to {shown(output)}.")


@click.command()
@_sales_flags
@date_flag("--from", "start", text="The first day to replay.", required=True)
@click.option(
    "--every",
    type=click.IntRange(1, 1000),
    default=1,
    show_default=True,
    metavar="N",
    help="Buckets between forecasts.",
)
@output_flag("The table", required=False)
@click.option("--report", metavar="PATH", help="Write a report as one HTML page.")
@job_flags
def backtest(start: datetime.date, every: int, output: str | None, report: str | None, **flags: Any) -> None:
    """Replay history, and set promised against delivered.

    The model is rsq unless the job or --model names another.

    \b
    Example:
      invbatch backtest demo/sales.csv --items demo/items.parquet --config demo/service.toml --from 2025-05-05 --every 4
    """
    job = job_from(flags, model="rsq")
    with running(flags) as options:
        from ..study import backtest as history
        from ..tables.outputs import staged_outputs
        from ..tables.writers import claim_table, write_table

        if report:
            from ..study.report.backtest_page import render
        inputs, files = _inputs(flags)
        with staged_outputs(files) as outputs:
            target = claim_table(outputs, output) if output else None
            page = outputs.claim(report) if report else None
            result = history.backtest(inputs, job, start, every, options)
            outputs.protect(result.opened)
            if target:
                write_table(result.table(), target)
            if page:
                Path(page.staged).write_text(render(result), encoding="utf-8")
    if not flags["quiet"]:
        display.notices(result.notices)
        replayed = (
            f"{counted(result.items, 'item')} over {counted(len(result.dates), result.unit)} from {result.dates[0]}"
        )
        display.line(f"Replayed {replayed}. Orders and cost are per {job.period}.\n")
        display.frame(result.table())
