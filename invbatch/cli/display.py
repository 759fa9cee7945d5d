"""What the terminal shows. Results go to standard output; progress and notices go to standard error."""

import contextlib
import io
import logging
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING

import click

from ..spec.summary import LimitSummary, Summary, most_costly_first
from ..spec.wording import amount, counted, figure, percent

if TYPE_CHECKING:
    import polars as pl

_SHOWN_LIMITS = 10
_SHOWN_ROWS = 50
_PATIENCE = 1.0  # Seconds before a run counts as long.
_LOG_EVERY = 10.0
_ACTIONS = {
    "invalid": "Mend the data of {}: nothing was ordered there.",
    "out_of_stock": "Look at {} out of stock.",
    "running_out": "Chase or replace the supply of {} that will run out before an order can come.",
    "held": "Decide on {} held back for a supplier's minimum.",
    "stalled": "Check the shelf of {} that stopped selling.",
}


@contextlib.contextmanager
def progress(quiet: bool) -> Iterator[Callable[[str], None]]:
    """Give a function that takes the current stage.

    A terminal shows that beside a spinner, and a log every few seconds.

    Short runs show neither.
    """
    stage = ["Loading"]
    finished = threading.Event()

    def show() -> None:
        started = time.monotonic()
        if not sys.stderr.isatty():
            while not finished.wait(_LOG_EVERY):
                click.echo(f"{time.monotonic() - started:.0f} s: {stage[0]}", err=True)
        elif not finished.wait(_PATIENCE):
            from rich.console import Console
            from rich.text import Text

            with Console(stderr=True).status("") as status:
                while not finished.wait(0.1):
                    status.update(Text(f"{stage[0]} ({time.monotonic() - started:.0f} s)"))

    watcher = threading.Thread(target=(lambda: None) if quiet else show, daemon=True)
    watcher.start()
    try:
        yield lambda text: stage.__setitem__(0, text)
    finally:
        finished.set()
        watcher.join()


@contextlib.contextmanager
def logged(name: str, form: str = "%(message)s") -> Iterator[None]:
    """Show one logger's messages on standard error until the block ends."""
    log = logging.getLogger(name)
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(logging.Formatter(form))
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(logging.NOTSET)


def notices(texts: Iterable[str]) -> None:
    """Print each text as a notice on standard error."""
    for text in texts:
        line(f"Notice: {text}", is_error=True)


def warnings(texts: Sequence[str]) -> None:
    """Print the notices that ask a person to check something, under a heading."""
    if texts:
        line("To check:", is_error=True)
        notices(texts)


def line(text: str, is_error: bool = False) -> None:
    """Print text on any console, with a question mark for each letter that it lacks.

    The work is done by now, so a closed pipe or a full log must not turn it into a failure.
    """
    encoding = (sys.stderr if is_error else sys.stdout).encoding or "utf-8"
    with contextlib.suppress(OSError):
        click.echo(text.encode(encoding, "replace").decode(encoding), err=is_error)


def to_do(summary: Summary, orders: str, details: str) -> None:
    """Print what a person must act on, given where the orders are and where the alerts are."""
    counts = (summary.alerts or {}) | {"invalid": summary.rows_by_status.get("invalid", 0)}
    worth = f", worth {amount(summary.order_value)}" if summary.order_value else ""
    actions = [f"Place {counted(summary.order_lines, 'line')}{worth}, from {orders}."] if summary.order_lines else []
    actions += [text.format(counted(counts[name], "item")) for name, text in _ACTIONS.items() if counts.get(name)]
    if len(actions) > bool(summary.order_lines):
        actions.append(f"{details} names those items, and `invbatch explain SKU` gives the reason for any line.")
    if actions:
        line("\n".join(["To do:", *(f"  {action}" for action in actions)]))


def table(headers: Sequence[str], rows: Iterable[Sequence[str]], labels: int = 1, notes: int = 0) -> None:
    """Print rows of text as a table.

    The first `labels` and the last `notes` columns are text, and the rest figures. No cell is read as markup.
    """
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    grid = Table(
        box=box.SIMPLE_HEAD if "utf" in (sys.stdout.encoding or "utf").lower() else None,
        show_header=any(headers),
        show_edge=False,
        pad_edge=False,
    )
    for position, header in enumerate(headers):
        grid.add_column(
            Text(header), justify="right" if labels <= position < len(headers) - notes else "left", overflow="fold"
        )
    for row in rows:
        grid.add_row(*(Text("".join(filter(str.isprintable, cell))) for cell in row))
    console = Console(
        file=io.StringIO(), width=Console().width if sys.stdout.isatty() else 1000, force_terminal=sys.stdout.isatty()
    )
    with console.capture() as capture:
        console.print(grid)
    line("\n".join(row.rstrip() for row in capture.get().splitlines()) + "\n")


def summary_tables(summary: Summary, output: str, period: str) -> None:
    """Print a summary's totals and its most costly limits. `output` is where the plan was written."""
    totals = [
        (
            name,
            f"{found['rows']:,}",
            f"{found['rows_left_out']:,}",
            "" if found["units"] is None else figure(found["units"]),
        )
        for name, found in summary.inputs.items()
    ]
    table(["Input", "Rows", "Left out", "Units"], totals)
    statuses = ", ".join(f"{count:,} {status}" for status, count in summary.rows_by_status.items())
    rows = [
        ("Plan", f"{output} ({statuses})"),
        ("Cost", f"{amount(summary.cost)} per {period}"),
        ("Gap", _gap(summary)),
        ("Fill rate", percent(summary.fill_rate)),
    ]
    if summary.order_lines is not None:
        worth = "" if summary.order_value is None else f", worth {amount(summary.order_value)}"
        rows.append(("Order now", counted(summary.order_lines, "line") + worth))
        rows.append(("Alerts", ", ".join(f"{count:,} {name}" for name, count in (summary.alerts or {}).items())))
    table(["", ""], rows, labels=2)
    limits = summary.limits
    if len(limits) > _SHOWN_LIMITS:
        limits = most_costly_first(limits)[:_SHOWN_LIMITS]
    shown = [
        (
            limit.name + ("" if limit.group is None else f" ({limit.group})"),
            amount(limit.used) if limit.achieved is None else percent(limit.achieved),
            _allowed(limit),
            figure(limit.multiplier),
        )
        for limit in limits
    ]
    if len(limits) < len(summary.limits):
        shown.append((f"and {len(summary.limits) - len(limits):,} that cost less, in the summary", "", "", ""))
    if shown:
        table(["Limit", "Used", "Cap", "Multiplier"], shown)


def _gap(summary: Summary) -> str:
    """How far the plan may be from the best, with words for a planner."""
    if summary.status == "optimal":
        verdict = "optimal" if summary.bound_proven else "no cheaper plan was found"
    else:
        verdict = (
            f"{'at most' if summary.bound_proven else 'about'} {100 * summary.gap:.4f}% above the best possible cost"
        )
    return f"{summary.gap:.1e} ({verdict})"


def _allowed(limit: LimitSummary) -> str:
    if limit.floor is not None:
        return f">= {percent(limit.floor)}"
    if limit.minimum:
        return f"0, or {amount(limit.minimum)} " + ("or more" if limit.cap is None else f"to {amount(limit.cap)}")
    return "" if limit.cap is None else amount(limit.cap)


def frame(result: "pl.DataFrame") -> None:
    """Print a table of results, thinned if it is long."""

    def cell(name: str, value: object) -> str:
        if not isinstance(value, float):
            return "" if value is None else str(value)
        if "fill_rate" in name or name in ("above_optimum", "floor") or name.startswith("delivered_"):
            return f"{value:.3%}" if name == "above_optimum" else percent(value)
        if name in ("gap", "seconds"):
            return f"{value:.1e}" if name == "gap" else f"{value:.3f}"
        return amount(value) if value >= 10 else figure(value)

    shown = result.gather_every(-(-result.height // _SHOWN_ROWS))
    table(result.columns, ([cell(*pair) for pair in row.items()] for row in shown.iter_rows(named=True)))
    if shown.height < result.height:
        line(f"That is {shown.height} of {result.height:,} rows. -o writes them all.")
