"""Which kernels a job will want, so that they can be compiled side by side. Any other is compiled when it is called."""

from collections.abc import Collection, Iterable, Iterator

from invbatch_kernels.native import Recipe, compile_together

from ..engine.block import Protection
from ..engine.call import sweep_kernel
from ..engine.search import tolerances
from ..items.breaks import break_inputs
from ..models import MODELS
from ..spec.job import Job
from ..system.resources import available_threads
from .options import Options

FOR_SALES: list[Recipe] = [("series",), ("steps",), ("scans",)]
_PAIR_COLUMNS = ("demand_shape", "price_breaks", "demand_table", "lead_time_table")


def sweeps(models: Iterable[str], job: Job, has_breaks: bool = False) -> list[Recipe]:
    extra = break_inputs(job) if has_breaks else ()
    return [sweep_kernel(kernel, extra).recipe for model in models for kernel in MODELS[model].kernels]


def for_items(job: Job, models: list[str], columns: Collection[str], rows: int) -> Iterator[Recipe]:
    """The slowest to compile come first."""
    yield from sweeps(models, job, "price_breaks" in columns)
    protects = any(kernel.protection is not Protection.NONE for model in models for kernel in MODELS[model].kernels)
    can_jump = bool(job.policy_limits) and (protects or "pack_size" in columns or "price_breaks" in columns)
    has_steps = "pack_size" in columns or any(MODELS[model].default_pack for model in models)
    wanted = {
        "knapsack": can_jump and has_steps and rows <= tolerances.SMALL_JOB,
        "tonight": job.order_limits,
        "series": job.shortages == "lost" and "on_hand" in columns,
        "steps": any(name in columns for name in _PAIR_COLUMNS),
        "scans": True,
        "rounding": can_jump,
    }
    yield from ((name,) for name, is_wanted in wanted.items() if is_wanted)


def compile_ahead(recipes: Iterable[Recipe], options: Options) -> None:
    """With one thread, or on a cluster, nothing would be gained by guessing."""
    if (threads := options.threads or available_threads()) > 1 and options.client is None:
        compile_together(recipes, threads)
