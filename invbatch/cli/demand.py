"""The commands that start from sales."""

import datetime
from pathlib import Path
from typing import Any

import click

from ..spec.wording import counted
from . import display
from .flags import job_flags, job_from, output_flag, protected, together

_DATE = click.DateTime(["%Y-%m-%d"])

_sales_flags = together(
    click.argument("sales"),
    click.option("--items", "master", metavar="MASTER", help="The item master: costs, lead times, packs and stock."),
    click.option("--forecast", metavar="PATH", help="Your own forecasts, past and coming, laid out like the sales."),
    click.option(
        "--bucket", type=click.Choice(["day", "week", "month"]), help="Default: week, or the sales' own period."
    ),
    click.option("--date-order", metavar="ORDER", help="dmy, mdy or ymd, where the dates leave it open."),
)


def _inputs(flags: dict[str, Any]) -> tuple[Any, list[Any]]:
    from ..demand.ledger import SalesInputs

    files = [flags[name] for name in ("sales", "master", "forecast")]
    return SalesInputs._make([*files, flags["bucket"]]), [*filter(None, files), *protected(flags)]


@click.command()
@_sales_flags
@output_flag("The item table")
@click.option("--as-of", type=_DATE, metavar="DATE", help="Use only sales before this day, as YYYY-MM-DD.")
@job_flags
def estimate(output: str, as_of: datetime.datetime | None, **flags: Any) -> None:
    """Work out demand and its uncertainty from sales.

    SALES has a row per sale, with the keys, date and quantity; or a row per item, with a column per period.

    \b
    Example:
      invbatch estimate demo/sales.csv --items demo/items.parquet --config demo/job.toml -o estimated.parquet
    """
    job = job_from(flags)
    with display.progress(flags["quiet"]) as progress:
        from ..night import estimate as history
        from ..run.options import Options
        from ..tables.outputs import staged_outputs
        from ..tables.writers import claim_table, write_table

        options = Options(threads=flags["threads"], progress=progress)
        inputs, files = _inputs(flags)
        with staged_outputs(files) as outputs:
            target = claim_table(outputs, output)
            items, notices = history.estimate(inputs, job, as_of.date() if as_of else None, options)
            write_table(items, target, decimal=job.decimal)  # So that the same job reads it back.
    if not flags["quiet"]:
        display.notices(notices)
        click.echo(f"Wrote {counted(items.height, 'item')} to {output}.")


@click.command()
@_sales_flags
@click.option(
    "--from", "start", required=True, type=_DATE, metavar="DATE", help="The first day to replay, as YYYY-MM-DD."
)
@click.option(
    "--every", type=click.IntRange(1, 1000), default=1, show_default=True, metavar="N", help="Buckets between plans."
)
@output_flag("The table", required=False)
@click.option("--report", metavar="PATH", help="Write a report as one HTML page.")
@job_flags
def backtest(start: datetime.datetime, every: int, output: str | None, report: str | None, **flags: Any) -> None:
    """Replay history, and set promised against delivered.

    The model is rsq unless the job or --model names another.

    \b
    Example:
      invbatch backtest demo/sales.csv --items demo/items.parquet --config demo/service.toml --from 2025-01-06 --every 4
    """
    job = job_from(flags, model="rsq")
    with display.progress(flags["quiet"]) as progress:
        from ..run.options import Options
        from ..study import backtest as history
        from ..tables.outputs import staged_outputs
        from ..tables.writers import claim_table, write_table

        if report:
            from ..study.report.backtest_page import render
        inputs, files = _inputs(flags)
        with staged_outputs(files) as outputs:
            target, page = claim_table(outputs, output) if output else None, outputs.claim(report) if report else None
            result = history.backtest(
                inputs, job, start.date(), every, Options(threads=flags["threads"], progress=progress)
            )
            if target:
                write_table(result.table(), target)
            if page:
                Path(page.staged).write_text(render(result), encoding="utf-8")
    if not flags["quiet"]:
        display.notices(result.notices)
        replayed = (
            f"{counted(result.items, 'item')} over {counted(len(result.dates), result.unit)} from {result.dates[0]}"
        )
        click.echo(f"Replayed {replayed}. Orders and cost are per {job.period}.\n")
        display.frame(result.table())
