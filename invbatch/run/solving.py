"""Search, and deliver the plan: as a frame, as a file, or as a folder of parts."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import polars as pl

from ..engine.caps import CapTable
from ..engine.catalogue import Catalogue, Part
from ..engine.search import loosening, tolerances
from ..engine.search.infeasible import Unreachable
from ..engine.search.optimise import WarmStart, optimise
from ..engine.search.problem import Optimum
from ..engine.unmet import explain, loosening_notice
from ..items.reading import Reading
from ..spec.summary import METADATA_KEY, Summary, to_json
from ..system.partitions import Partitions
from ..system.threads import InMemory
from ..tables.outputs import COMPLETE, PART_NAME, Output
from ..tables.writers import streamed, write_part, write_table
from .answers import Decisions, Totals, plan_totals, with_answers
from .loading import Loaded
from .lookup import NamedRow
from .plan import plan_part
from .shaping import Shaping, shape_orders
from .summarise import summarise

_TRUSTED_GAP = 1e-9  # A last step taken on trust must prove as good as one that was checked.


@dataclass(frozen=True)
class Solution:
    problem: Loaded
    optimum: Optimum[Catalogue]
    parts: Partitions
    decisions: list[Decisions]
    summary: Summary
    held: pl.DataFrame | None  # The plan, if the items are in memory.
    orders: pl.DataFrame | None  # The lines that are wanted or placed, if they are to be listed.

    def frame(self) -> pl.DataFrame:
        return pl.concat(self._frames(), rechunk=False) if self.held is None else self.held

    def rows_of(self, wanted: Sequence[NamedRow]) -> list[dict[str, Any]]:
        """Some items' rows of the plan, with every detail."""
        frames, reading = {}, self.problem.items.reading
        for part in {item.part for item in wanted}:
            some = slice(part, part + 1)
            ((frames[part], _),) = self.parts.subset(some).map(plan_part, reading, True, each=self.decisions[some])
        return [frames[item.part].row(item.row, named=True) for item in wanted]

    def write(self, output: Output) -> None:
        items = self.problem.items
        items.options.progress(f"Writing {output.name}")
        metadata = {METADATA_KEY: to_json(self.summary, for_plan=True)}
        if output.is_folder:
            each = list(enumerate(self.decisions))
            self.parts.map(_write_part, items.reading, items.options.detail, output.staged, metadata, each=each)
            write_part(None, output.staged, COMPLETE)
        elif self.held is None:
            write_table(streamed(self._frames, next(self._frames()).schema), output, metadata)
        else:
            write_table(self.held, output, metadata)

    def _frames(self) -> Iterator[pl.DataFrame]:
        """A few partitions at a time, so that no more are ever in memory."""
        items, decisions = self.problem.items, self.decisions
        for first in range(0, len(decisions), items.pool.threads):
            some = slice(first, first + items.pool.threads)
            made = self.parts.subset(some).map(plan_part, items.reading, items.options.detail, each=decisions[some])
            yield from (frame for frame, _ in made)


def solve_loaded(
    problem: Loaded, start: WarmStart | None = None, with_rows: bool = True, may_loosen: bool = True
) -> Solution:
    """Without `with_rows`, the plan's rows are made only if they are asked for, and tonight's order is not shaped."""
    started, items, asked = time.perf_counter(), problem.items, problem.caps
    catalogue = replace(problem.catalogue, meter=replace(problem.catalogue.meter, passes=0))
    may_loosen &= items.reading.job.on_infeasible == "relax"
    for on_trust in (True, False):
        optimum, caps = _search(catalogue, problem.caps, start, on_trust, may_loosen)
        problem = replace(problem, caps=caps)
        items.options.progress("Making the plan")
        parts, decisions, shaping = _decide(problem, optimum, with_rows)
        held, totals = _plan(problem, parts, decisions, with_rows)
        summary = summarise(optimum, totals, caps, items.reading, items.table.rows)
        if summary and (0 <= summary.gap < _TRUSTED_GAP or not optimum.on_trust):
            seconds = {"read": problem.seconds, "solve": time.perf_counter() - started, "write": 0.0}
            notices = [*problem.notices, *([] if caps is asked else [loosening_notice(asked, caps)]), *summary.notices]
            lines = [part.orders for part in totals if part.orders is not None]
            position = {limit.name: place for place, limit in enumerate(items.reading.job.limits)}
            limits = (
                sorted(summary.limits + shaping.limits, key=lambda limit: position[limit.name])
                if shaping.limits
                else summary.limits
            )
            summary = replace(
                summary, limits=limits, notices=list(dict.fromkeys(notices + shaping.notices)), seconds=seconds
            )
            return Solution(problem, optimum, parts, decisions, summary, held, pl.concat(lines) if lines else None)
        start = WarmStart(optimum.multipliers)
        catalogue.meter.tick()
    raise RuntimeError("the plan failed its final check against the limits; please report this job")


def _search(
    catalogue: Catalogue, caps: CapTable, start: WarmStart | None, on_trust: bool, may_loosen: bool
) -> tuple[Optimum[Catalogue], CapTable]:
    """The optimum, and the caps that it keeps."""
    for attempts_left in reversed(range(tolerances.MOST_LOOSENINGS if may_loosen else 1)):
        try:
            return optimise(catalogue, caps.for_search, start, on_trust), caps
        except Unreachable as failure:
            if not attempts_left:
                raise explain(loosening.with_the_rest(catalogue, caps.for_search, failure), caps) from None
            caps = caps.loosened(loosening.loosened(catalogue, caps.for_search, failure))
    raise AssertionError


def _decide(
    problem: Loaded, optimum: Optimum[Catalogue], with_rows: bool
) -> tuple[Partitions, list[Decisions], Shaping]:
    plan, items = optimum.plan, problem.items
    parts, prices = plan.problem.parts, plan.problem.assembly.prices(plan.multipliers, plan.switched)
    is_shaped = with_rows and bool(problem.order_caps.limits)
    is_asked_twice = with_rows and not isinstance(parts, InMemory) and plan.problem.is_dear
    if is_shaped or is_asked_twice:
        parts = parts.transform(with_answers, items.options.detail, each=prices)
    if not is_shaped:
        return parts, list(map(Decisions, prices)), Shaping([], [], [])
    shaping = shape_orders(problem, parts, prices)
    return parts, list(map(Decisions, prices, shaping.changes)), shaping


def _plan(
    problem: Loaded, parts: Partitions, decisions: list[Decisions], with_rows: bool
) -> tuple[pl.DataFrame | None, list[Totals]]:
    if not with_rows or not isinstance(parts, InMemory):
        return None, parts.map(plan_totals, problem.items.reading, each=decisions)
    made = parts.map(plan_part, problem.items.reading, problem.items.options.detail, each=decisions)
    return pl.concat([frame for frame, _ in made], rechunk=False), [totals for _, totals in made]


def _write_part(
    part: Part, reading: Reading, detail: bool, folder: str, metadata: dict[str, str], entry: tuple[int, Decisions]
) -> None:
    number, decisions = entry
    write_part(plan_part(part, reading, detail, decisions)[0], folder, PART_NAME.format(number), metadata)
