"""`invbatch.solve`."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import polars as pl

from . import forking
from .job import Job, Limit
from .run.nightly import Targets, run_job
from .run.options import Options
from .summary import Summary
from .tables.sources import read_back


@dataclass(frozen=True)
class Result:
    """A plan and its summary."""

    summary: Summary
    _plan: pl.DataFrame | str = field(repr=False)

    @cached_property
    def plan(self) -> pl.DataFrame:
        """One row per item, in the input's order. A plan that was streamed to `output` is read on first use."""
        return self._plan if isinstance(self._plan, pl.DataFrame) else read_back(self._plan)


def solve(
    items: Any,
    *,
    model: str = "eoq",
    limits: Sequence[Limit] = (),
    distribution: str | None = None,
    period: str = "year",
    keys: Sequence[str] | None = None,
    on_invalid: str = "stop",
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    columns: Mapping[str, str] | None = None,
    defaults: Mapping[str, float | str] | None = None,
    units: Mapping[str, str] | None = None,
    detail: bool = False,
    keep: Sequence[str] = (),
    threads: int | None = None,
    memory: str | int | None = None,
    client: Any = None,
    warm_start: Summary | str | os.PathLike[str] | None = None,
    output: str | os.PathLike[str] | None = None,
) -> Result:
    """Find every item's order quantity and reorder point at least total cost, within the limits.

    `items` is a path, a Polars or pandas frame, an Arrow stream, or a dict of arrays. The keywords from `model`
    to `units` are the job file's settings. `detail` adds columns to the plan, and `keep` copies input columns
    into it. `memory`, such as "2GB", bounds the memory used; `client` is a `dask.distributed.Client` to run on.
    Give either an `output` path, or the whole plan is gathered in memory. `warm_start` is an earlier summary.

    Raises `InputError` for items or settings that cannot be used, and `InfeasibleError` if no plan meets the limits.
    """
    job = Job(
        model=model,
        distribution=distribution,
        period=period,
        keys=keys,
        on_invalid=on_invalid,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
        columns=columns or {},
        defaults=defaults or {},
        units=units or {},
        limits=limits or (),
    )
    call = (items, job, Options(detail, keep, threads, memory, client), Targets(output), warm_start)
    if forking.polars_is_inherited:
        from .run.forked import in_fresh_process

        return Result(*in_fresh_process(run_job, *call))
    return Result(*run_job(*call))
