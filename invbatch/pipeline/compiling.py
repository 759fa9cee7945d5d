"""Which kernels a job will want, so that they can be compiled side by side. Any other is compiled when it is called."""

from collections.abc import Iterable, Iterator

from invbatch_kernels.native import Recipe, compile_together

from ..engine.call import Protection, sweep_kernel
from ..engine.search import tolerances
from ..inputs.items.breaks import break_inputs
from ..inputs.reading import Reading
from ..models import MODELS
from ..models.declaration import Model
from ..simulation.calibration import REPLAYED
from ..spec.columns import TABLES
from ..spec.job import Job
from ..spec.options import Options
from ..system.resources import available_threads

_FOR_SALES: list[Recipe] = [("series",), ("steps",), ("scans",), ("regression",)]


def kernels_of(model: Model, job: Job, has_breaks: bool = False) -> list[Recipe]:
    """Return the kernels that a model's search may call in a job."""
    if has_breaks and job.discount == "incremental" and not model.takes_incremental:
        return []
    sweeps = [sweep_kernel(kernel, break_inputs(job) if has_breaks else ()).recipe for kernel in model.kernels]
    return [*sweeps, ("simulation",)] if model.may_lose_sales and job.shortages == "lost" else sweeps


def kernels_of_sources(model: Model, job: Job, has_breaks: bool = False) -> list[Recipe]:
    """Return the kernels that a model needs besides, to plan a source with its family."""
    if model.source_kernel is None:
        return []
    return [
        sweep_kernel(model.source_kernel, break_inputs(job) if has_breaks else ()).recipe,
        ("sources",),
        ("shortfalls",),
    ]


def for_items(reading: Reading, rows: int) -> Iterator[Recipe]:
    """Give the kernels that some items are likely to need.

    The slowest to compile come first. Where rows name their models, it is not yet known which.
    """
    job = reading.job
    model = MODELS[reading.job.model]
    columns = reading.fields
    yield from () if "model" in reading.labels else kernels_of(model, job, "price_breaks" in columns)
    if "supplied_by" in reading.labels:
        yield from kernels_of_sources(model, job, "price_breaks" in columns)
    has_steps = "pack_size" in columns or model.default_pack
    has_basins = "price_breaks" in columns or any(kernel.protection is not Protection.NONE for kernel in model.kernels)
    wanted = {
        "knapsack": job.policy_limits and has_steps and rows <= tolerances.SMALL_JOB,
        "tonight": job.order_limits,
        "shortfalls": job.order_limits or (job.shortages == "lost" and "on_hand" in columns),
        "steps": any(name in columns for name in TABLES),
        "fresh_simulation": "shelf_life" in columns and model.weighs_waste,
        "batches": "expiry_date" in reading.labels or ("shelf_life" in columns and "on_hand" in columns),
        "scans": True,
        "rounding": job.policy_limits and (has_steps or has_basins),
    }
    yield from ((name,) for name, is_wanted in wanted.items() if is_wanted)


def compile_ahead(recipes: Iterable[Recipe], options: Options) -> None:
    """Compile those of some kernels that the cache lacks.

    With one thread, or on a cluster, nothing would be gained by guessing.
    """
    if (threads := options.threads or available_threads()) > 1 and options.client is None:
        options.progress("Compiling the kernels, which later runs will not need to")
        compile_together(recipes, threads)
        options.progress("Reading")


def kernels_for_sales(job: Job, has_promotions: bool = False) -> list[Recipe]:
    """Return the kernels that forecasting needs, and calibration too if the job's demand is uncertain."""
    is_uncertain = MODELS[job.model].is_uncertain or (job.has_floor and not job.is_model_named)
    own = [*[("promotions",)] * (has_promotions or job.section("promotions").place is not None), *_FOR_SALES]
    own += [("shortfalls",)] * (job.shortages == "lost")  # For the order, if the items have stock.
    return [*kernels_of(REPLAYED, job), *own, ("rounding",)] if is_uncertain else own
