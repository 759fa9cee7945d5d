"""The commands that study a job."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import click

from ..spec.errors import InputError
from ..spec.job import Job
from . import display
from .flags import job_flags, job_from, memory_flag, output_flag, protected, running

if TYPE_CHECKING:
    import polars as pl

    from ..planning.problem import PlanningProblem

_POSITIVE = click.FloatRange(0, 1e18, min_open=True)


def _study(
    items: str | None, job: Job, flags: dict[str, Any], tabulate: Callable[["PlanningProblem"], "pl.DataFrame"]
) -> None:
    """Load the items once, make a table from them, and write and show it."""
    with running(flags) as options:
        from ..pipeline.job import input_files
        from ..pipeline.night import loaded
        from ..tables.outputs import staged_outputs
        from ..tables.writers import claim_table, write_table

        with staged_outputs([*input_files([items], job), *protected(flags)]) as outputs:
            output = claim_table(outputs, flags["output"]) if flags["output"] else None
            opened: list[Any] = []
            with loaded(items, job, options, opened) as problem:
                outputs.protect(opened)
                table = tabulate(problem)
            if output:
                write_table(table, output)
    if not flags["quiet"]:
        display.notices(problem.notices)
        display.frame(table)


@click.command()
@click.argument("items", required=False)
@click.option("--item", metavar="SKU", help="The item that the trade-off search steps. Default: the first.")
@click.option("--step", type=_POSITIVE, metavar="X", help="Its step, in units. Default: a fortieth of its range.")
@output_flag("The table", required=False)
@job_flags
def compare(items: str | None, item: str | None, step: float | None, **flags: Any) -> None:
    """Set the optimum beside the classic heuristics.

    \b
    Example:
      invbatch compare docs/papers/soltan.csv --budget 16000 --step 2
    """
    job = job_from(flags)
    from ..study import compare as analysis

    _study(items, job, flags, lambda problem: analysis.compare(problem, item, step))


@click.command()
@click.argument("items", required=False)
@click.option("--item", required=True, metavar="SKU", help="The item whose quantity varies.")
@click.option("--step", required=True, type=_POSITIVE, metavar="X", help="Its step, in units.")
@click.option(
    "--within",
    type=click.FloatRange(0),
    default=0.005,
    show_default=True,
    metavar="SHARE",
    help="Of the best cost found.",
)
@output_flag("The table", required=False)
@job_flags
def alternatives(items: str | None, item: str, step: float, within: float, **flags: Any) -> None:
    """List near-optimal plans that use a limit fully.

    \b
    Example:
      invbatch alternatives docs/papers/soltan.csv --budget 16000 --item 1 --step 2
    """
    job = job_from(flags)
    from ..study import compare as analysis

    _study(items, job, flags, lambda problem: analysis.alternatives(problem, item, step, within))


@click.command()
@click.argument("items", required=False)
@click.option("--limit", metavar="NAME", help="The limit whose cap or floor varies.")
@click.option("--column", metavar="NAME", help="Or the column whose value varies, for every row.")
@click.option("--from", "low", type=float, help="Default: half of what the limit allows.")
@click.option("--to", "high", type=float, help="Default: one and a half times that.")
@click.option("--points", type=click.IntRange(2, 10_000), default=20, show_default=True, metavar="N")
@click.option("--values", metavar="X,Y,...", help="The points themselves.")
@click.option("--item", "named", multiple=True, metavar="SKU", help="Add this item's policy at each point.")
@output_flag("The curve", required=False)
@memory_flag
@job_flags
def curve(items: str | None, limit: str | None, column: str | None, named: tuple[str, ...], **flags: Any) -> None:
    """Tabulate cost and service as a cap or a column varies.

    \b
    Example:
      invbatch curve demo/items.parquet --config demo/job.toml --limit budget -o curve.csv
    """
    job = job_from(flags)
    from ..study import curve as curves

    variation = curves.Variation(limit, column, _numbers(flags["values"]), flags["low"], flags["high"], flags["points"])
    _study(items, variation.job_for(job), flags, lambda problem: curves.curve(problem, variation, named))


def _numbers(text: str | None) -> list[float] | None:
    try:
        return [float(number) for number in text.split(",")] if text else None
    except ValueError:
        raise InputError(f"--values takes numbers with commas between them, not {text!r}.") from None
