"""Filling the cache with all that a job's nights could want."""

from pathlib import Path
from typing import Any

from invbatch_kernels import store
from invbatch_kernels.native import Recipe, compile_together

from ..inputs.declarations import ITEMS
from ..inputs.opening import is_given
from ..models import MODELS
from ..pipeline.compiling import kernels_for_sales, kernels_of, kernels_of_sources
from ..pipeline.job import Targets, run_job
from ..pipeline.reading import Inputs
from ..spec.errors import InputError
from ..spec.job import Job
from ..spec.options import Options
from ..system.resources import available_threads

_FOR_LIMITS: list[Recipe] = [("knapsack",), ("tonight",), ("shortfalls",), ("rounding",)]
_FOR_EXPIRY: list[Recipe] = [("fresh_simulation",), ("batches",)]


def compile_job(job: Job, items: Any, sales: Any, options: Options) -> Path:
    """Compile every kernel that a job could need, and return their folder.

    Solving the `items` compiles the models that their rows name, and the layout of a large job.
    """
    if (folder := store.folder()) is None:
        raise InputError(
            "There is nowhere to keep kernels. Set INVBATCH_CACHE_DIR to a folder that only you can write."
        )
    for_model = [*kernels_of(MODELS[job.model], job, has_breaks=True), *kernels_of(MODELS[job.model], job)]
    for_model += [
        recipe for has_breaks in (True, False) for recipe in kernels_of_sources(MODELS[job.model], job, has_breaks)
    ]
    compile_together(
        [*for_model, *_FOR_LIMITS, *_FOR_EXPIRY, *kernels_for_sales(job, True)], options.threads or available_threads()
    )
    if is_given(ITEMS, items, job):
        run_job(Inputs(items, sales), job, options, Targets())
    return folder
