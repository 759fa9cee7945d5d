"""Search, and deliver the plan: as a frame, as a file, or as a folder of parts."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from ..blocks.catalogue import Catalogue, Part
from ..execution.partitions import Partitions
from ..execution.threads import InMemory
from ..items.reading import Reading
from ..limits.cells import Cells
from ..limits.unmet import explain
from ..plan.rows import Shares, plan_part, plan_totals
from ..plan.summarise import summarise
from ..search.infeasible import Unreachable
from ..search.optimise import Optimum, optimise
from ..summary import METADATA_KEY, Summary, to_json
from ..tables.outputs import COMPLETE, PART_NAME, Output
from ..tables.writers import streamed, write_part, write_table
from .loading import Loaded


@dataclass(frozen=True)
class Solution:
    problem: Loaded
    optimum: Optimum[Catalogue]
    summary: Summary
    held: pl.DataFrame | None  # The plan, if the items are in memory.

    @property
    def parts(self) -> Partitions:
        return self.optimum.plan.problem.parts

    @property
    def shares(self) -> list[Any]:
        plan = self.optimum.plan
        return plan.problem.wiring.shares(plan.multipliers, plan.switched)

    def frame(self) -> pl.DataFrame:
        return pl.concat(self._frames(), rechunk=False) if self.held is None else self.held

    def write(self, output: Output) -> None:
        self.problem.options.progress(f"Writing {output.name}")
        metadata = {METADATA_KEY: to_json(self.summary, for_plan=True)}
        if output.is_folder:
            each = list(enumerate(self.shares))
            self.parts.map(
                _write_part, self.problem.items.reading, self.problem.options.detail, output.staged, metadata, each=each
            )
            write_part(None, output.staged, COMPLETE)
        elif self.held is None:
            write_table(streamed(self._frames, next(self._frames()).schema), output, metadata)
        else:
            write_table(self.held, output, metadata)

    def _frames(self) -> Iterator[pl.DataFrame]:
        """A few partitions at a time, so that no more are ever in memory."""
        items, shares = self.problem.items, self.shares
        for first in range(0, len(shares), items.pool.threads):
            some = slice(first, first + items.pool.threads)
            made = self.parts.subset(some).map(plan_part, items.reading, self.problem.options.detail, each=shares[some])
            yield from (frame for frame, _ in made)


def search(catalogue: Catalogue, cells: Cells, start: np.ndarray | None = None) -> Optimum[Catalogue]:
    try:
        return optimise(catalogue, cells.caps, start)
    except Unreachable as failure:
        raise explain(failure, cells) from None


def solve_loaded(problem: Loaded, start: np.ndarray | None = None, with_rows: bool = True) -> Solution:
    """Without `with_rows`, the plan's rows are made only if they are asked for."""
    started, items = time.perf_counter(), problem.items
    catalogue = replace(problem.catalogue, meter=replace(problem.catalogue.meter, passes=0))
    optimum = search(catalogue, problem.cells, start)
    plan, held = optimum.plan, None
    parts, shares = plan.problem.parts, plan.problem.wiring.shares(plan.multipliers, plan.switched)
    problem.options.progress("Making the plan")
    if with_rows and isinstance(parts, InMemory):
        frames, totals = zip(*parts.map(plan_part, items.reading, problem.options.detail, each=shares), strict=True)
        held = pl.concat(frames, rechunk=False)
    else:
        totals = tuple(parts.map(plan_totals, each=shares))
    summary = summarise(optimum, list(totals), problem.cells, items.reading, items.table.rows)
    seconds = {"read": problem.seconds, "solve": time.perf_counter() - started, "write": 0.0}
    return Solution(problem, optimum, replace(summary, notices=list(items.notices), seconds=seconds), held)


def _write_part(
    part: Part, reading: Reading, detail: bool, folder: str, metadata: dict[str, str], own: tuple[int, Shares]
) -> None:
    number, shares = own
    write_part(plan_part(part, reading, detail, shares)[0], folder, PART_NAME.format(number), metadata)
