"""The commands that make a plan, or get ready to."""

import datetime
import shlex
import subprocess
import sys
from functools import partial
from pathlib import Path
from typing import Any

import click

from ..spec.wording import Remark, counted
from ..tables.addresses import shown
from . import display
from .flags import (
    date_flag,
    inputs_from,
    job_flags,
    job_from,
    memory_flag,
    night_flags,
    output_flag,
    protected,
    running,
    scheduler_flag,
)


@click.command()
@click.argument("items", required=False)
@output_flag("The plan")
@night_flags
@click.option("--orders", metavar="PATH", help="Write just the lines to place.")
@click.option("--summary", metavar="PATH", help="Write the summary as JSON.")
@click.option("--report", metavar="PATH", help="Write a report as one HTML page.")
@click.option("--item", "named", multiple=True, metavar="SKU", help="Explain this item in the report too.")
@click.option("--keep", multiple=True, metavar="COLUMN", help="Copy an input column into the plan.")
@click.option("--detail", is_flag=True, help="Add cycle times, cost components and more to the plan.")
@click.option("--warm-start", metavar="PATH", help="Begin from the multipliers in an earlier summary.")
@click.option("--previous", metavar="PATH", help="Stop if the inputs are far from those of this earlier summary.")
@scheduler_flag
@memory_flag
@job_flags
def solve(items: str | None, output: str, report: str | None, named: tuple[str, ...], **flags: Any) -> None:
    """Find every item's order quantity and reorder point, and what to order tonight.

    ITEMS is a Parquet, CSV, Excel or Arrow file, a folder or glob of Parquet files, an s3:// address or a
    database table. The job file can name it, and every other table, instead.

    \b
    Example:
      invbatch solve demo/items.parquet --config demo/job.toml --budget 9e6 -o plan.csv
      invbatch solve demo/items.parquet --config demo/service.toml --sales demo/sales.csv -o plan.csv --orders out.csv
    """
    job = job_from(flags)
    if named and not report:
        raise click.UsageError("--item explains an item in the report, so it needs --report.")
    with running(flags) as options:
        from ..pipeline.job import Targets, run_job

        render = None
        if report:
            from ..study.report import plan_page

            render = partial(plan_page.render, named)
        targets = Targets(output, flags["summary"], report, render, protected(flags), flags["orders"])
        summary, _ = run_job(inputs_from(items, flags), job, options, targets, flags["warm_start"], flags["previous"])
    if not flags["quiet"]:
        display.notices(notice for notice in summary.notices if isinstance(notice, Remark))
        display.summary_tables(summary, shown(output), job.period)
        display.warnings([notice for notice in summary.notices if not isinstance(notice, Remark)])
        display.to_do(summary, shown(flags["orders"] or output), shown(report or output))


@click.command()
@click.argument("sku")
@click.argument("items", required=False)
@click.option("--items", "named_items", metavar="PATH", help="The same as ITEMS.")
@night_flags
@click.option("--previous", metavar="PATH", help="That night's summary, which spares most of the work.")
@output_flag("Also write the steps as a table", required=False)
@memory_flag
@job_flags
def explain(sku: str, items: str | None, named_items: str | None, output: str | None, **flags: Any) -> None:
    """Show how an item gets from its sales to tonight's order.

    Give it the tables and flags that solve had. SKU names all its rows, or one row with the other keys after a slash.

    \b
    Example:
      invbatch explain SKU-00042 demo/items.parquet --config demo/service.toml --sales demo/sales.csv --as-of 2025-06-30
    """
    job = job_from(flags)
    with running(flags) as options:
        from ..pipeline.job import input_files
        from ..study.explain import night, text
        from ..tables.outputs import staged_outputs
        from ..tables.writers import claim_table, write_table

        inputs = inputs_from(items or named_items, flags)
        with staged_outputs([*input_files(inputs.tables, job), *protected(flags)]) as outputs:
            target = claim_table(outputs, output) if output else None
            found, notices, opened = night.explain(sku, inputs, job, options, flags["previous"])
            outputs.protect(opened)
            if target:
                write_table(text.as_table(found), target)
    for each in () if flags["quiet"] else found:
        rows = [
            (name * (place == 0), ("= " if step.role == "total" else "  ") + step.label, value, step.note)
            for name, steps in each.parts.items()
            for place, (step, value) in enumerate(zip(steps, text.shown_values(steps), strict=True))
        ]
        display.line(f"{each.item}: {each.headline}\n")
        display.table(["", "", "", ""], rows, labels=2, notes=1)
    display.notices(() if flags["quiet"] else notices)


@click.command()
@click.argument("items")
@memory_flag
@job_flags
def check(items: str, **flags: Any) -> int:
    """Show how a table is read, and every problem in it.

    Exits with 2 if there is a problem, even one that --skip-invalid would pass over.

    \b
    Example:
      invbatch check demo/items.parquet --config demo/job.toml
    """
    job = job_from(flags)
    with running(flags) as options:
        from ..study import check as checking

        found = checking.check(items, job, options)
    if not flags["quiet"]:
        display.table(["", ""], found.details.items(), labels=2)
        display.table(["Column", "Header", "Unit", "Default"], found.columns, labels=4)
        for warning in found.warnings:
            display.line(f"Warning: {warning}")
    if found.problems or not flags["quiet"]:
        display.line("\n".join(found.problems) or "No problems found.")
    return 2 if found.problems else 0


@click.command()
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@click.option("-o", "--output", default="job.toml", show_default=True, metavar="PATH", help="The job file.")
@click.option("--force", is_flag=True, help="Replace the job file if it is there.")
@date_flag("--as-of", text="The morning on which the exports were made. Default: today.")
@click.option("--date-order", metavar="ORDER", help="dmy, mdy or ymd, where the dates leave it open.")
@click.option("--decimal", metavar="MARK", help="The decimal mark, where a text file leaves it open: . or ,")
@click.option("--encoding", metavar="NAME", help="The code page of a text file that is not Unicode.")
def init(files: tuple[str, ...], output: str, force: bool, as_of: datetime.date | None, **settings: Any) -> None:
    """Write a job file for your own exports.

    It tells items, stock, sales, open orders and promotions apart, in files or in the sheets of a workbook. Check the
    lines that it marks TODO, and then run solve.

    \b
    Example:
      invbatch init demo/items.parquet demo/sales.csv demo/open_orders.csv -o mine.toml
    """
    from ..study.init.job_file import write_job_file

    given = {name: value for name, value in settings.items() if value}
    draft = write_job_file(files, Path(output), force, as_of or datetime.date.today(), given)
    display.table(["Table", "From", "Rows", "Units"], draft.tables, labels=2)
    display.notices(draft.notices)
    display.line(f"Wrote {output}. Check its {counted(draft.unfinished, 'line')} marked TODO, and then run:")
    day = f" --as-of {as_of}" if as_of else ""
    config = subprocess.list2cmdline([output]) if sys.platform == "win32" else shlex.quote(output)
    display.line(f"  invbatch solve --config {config}{day} -o plan.csv" + " --orders orders.csv" * draft.has_stock)


@click.command("compile")
@click.argument("items", required=False)
@click.option("--sales", metavar="PATH", help="With ITEMS, as for solve.")
@job_flags
def compile_kernels(items: str | None, sales: str | None, **flags: Any) -> None:
    """Compile a job's kernels now, so that its first night need not.

    With ITEMS it also solves them, without writing a plan. That covers the models that their rows name, and the
    columns of a large job.

    \b
    Example:
      invbatch compile --config demo/job.toml
    """
    job = job_from(flags)
    if sales and not items:
        raise click.UsageError("--sales needs ITEMS.")
    with running(flags) as options:
        from ..study.precompile import compile_job

        folder = compile_job(job, items, sales, options)
    if not flags["quiet"]:
        display.line(f"The kernels for model {job.model} are in {folder}.")


@click.command()
@click.argument("folder", metavar="DIR", type=click.Path(file_okay=False, path_type=Path))
@click.option("--rows", type=click.IntRange(1, 200_000_000), default=10_000, metavar="N", show_default=True)
def example(folder: Path, rows: int) -> None:
    """Write a generated business: its catalogue, sales and open orders, and commented job files.

    The folder chain in it has a grocer with a warehouse, promotions and fresh goods.

    \b
    Example:
      invbatch example tryout --rows 500
    """
    from ..study.example import MORNING, write_example

    write_example(folder, rows)
    display.line(
        f"Wrote items.parquet, sales.csv, open_orders.csv, job.toml, service.toml and chain in {folder}. Next:"
    )
    display.line(
        f"  invbatch solve {folder / 'items.parquet'} --config {folder / 'service.toml'} --sales {folder / 'sales.csv'}"
        f" --open-orders {folder / 'open_orders.csv'} --as-of {MORNING} -o {folder / 'plan.csv'}"
        f" --orders {folder / 'orders.csv'}"
    )
