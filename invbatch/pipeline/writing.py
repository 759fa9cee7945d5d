"""Giving out a night's plan, as a frame, a file or a folder of parts. Its rows pass the final check on their way."""

import datetime
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import polars as pl

from ..inputs.items.partitions import in_input_order
from ..inputs.reading import Reading
from ..ordering.lines import to_place
from ..planning.policies import PlannedPart
from ..spec.summary import METADATA_KEY, to_json
from ..system.partitions import Partitions, derived
from ..tables.outputs import COMPLETE, PART_NAME, Output
from ..tables.writers import streamed, write_part, write_table
from .night import Night
from .plan_table import numbered_frame, plan_frame
from .verification import Tally, tally, verify


class _Checked(NamedTuple):
    frame: pl.DataFrame
    tally: Tally


def plan_of(night: Night) -> pl.DataFrame:
    """Return the whole plan, in the input's order. Raises `FailedCheck`."""
    return pl.concat(_frames(night), rechunk=False)


def write_plan(night: Night, output: Output) -> pl.DataFrame | None:
    """Write the plan, and return it if the items are in memory. After a `FailedCheck` it must not be published."""
    items = night.demand.items
    items.options.progress(f"Writing {output.name}")
    metadata = {METADATA_KEY: to_json(night.summary, for_plan=True)}
    if items.are_in_memory:
        plan = plan_of(night)
        write_table(plan, output, metadata)
        return plan
    parts, tallies = _checked_parts(night)
    if output.is_folder:
        tallies += parts.map(_write_part, output.staged, metadata, each=range(len(parts)))
        write_part(None, output.staged, COMPLETE)
    else:
        schema = parts.subset(slice(1)).map(_schema)[0]
        write_table(streamed(partial(_in_turn, parts, items.thread_pool.threads, tallies), schema), output, metadata)
    _verify(night, tallies)
    return None


def _frames(night: Night) -> list[pl.DataFrame]:
    items = night.demand.items
    parts, tallies = _checked_parts(night)
    frames = list(_in_turn(parts, len(parts) if items.are_in_memory else items.thread_pool.threads, tallies))
    _verify(night, tallies)
    return frames


def _checked_parts(night: Night) -> tuple[Partitions, list[Tally]]:
    """The plan in parts of consecutive rows, each with its tally; and the tallies of rows that had to move first."""
    items = night.demand.items
    arguments = items.reading, items.options.detail, night.policies.problem.today.date
    parts = derived(night.orders.parts, _checked, *arguments, keep=False)
    if not items.are_regrouped:
        return parts, []
    numbered = derived(night.orders.parts, numbered_frame, *arguments, keep=False)
    frames = in_input_order(numbered, items)
    return derived(frames, _Checked, Tally({}, {}), keep=False), parts.map(_tally)


def _checked(part: PlannedPart, reading: Reading, detail: bool, today: datetime.date) -> _Checked:
    frame = plan_frame(part, reading, detail, today)
    return _Checked(frame, tally(frame, part, reading))


def _tally(part: _Checked) -> Tally:
    return part.tally


def _schema(part: _Checked) -> pl.Schema:
    return part.frame.schema


def _in_turn(parts: Partitions, at_once: int, tallies: list[Tally]) -> Iterator[pl.DataFrame]:
    """A few parts at a time, so that no more are ever in memory. Their tallies are added to the list."""
    for first in range(0, len(parts), at_once):
        for part in parts.subset(slice(first, first + at_once)).map(_Checked._make):
            tallies.append(part.tally)
            yield part.frame


def _write_part(part: _Checked, folder: str, metadata: dict[str, str], number: int) -> Tally:
    write_part(part.frame, folder, PART_NAME.format(number), metadata)
    return part.tally


def _verify(night: Night, tallies: list[Tally]) -> None:
    lines = None if night.orders.lines is None else to_place(night.orders.lines)
    caps = night.policies.problem.caps
    reserves = {
        limit.name: caps.reserves[caps.limit == place] for place, limit in enumerate(caps.limits) if limit.confidence
    }
    verify(tallies, night.summary, reserves, lines)
