"""The Plan stage: search for the multipliers, and work out each row's policy at them."""

from dataclasses import replace
from functools import partial

from ..engine.caps import CapTable
from ..engine.catalogue import Catalogue
from ..engine.search import loosening, tolerances
from ..engine.search.infeasible import Unreachable
from ..engine.search.optimise import optimise
from ..engine.search.problem import Optimum
from ..engine.search.progress import WarmStart
from ..engine.search.starts import has_small_groups, rough_multipliers
from ..engine.unmet import explain, loosening_notice
from ..inputs.items.partitions import Items
from ..models import MODELS
from ..spec.errors import FailedCheck
from ..system.partitions import Partitions, derived
from .families.search import with_prices_of_sources, with_settled_sources
from .lost_sales import corrected_once, search_with_simulation
from .policies import Figures, Policies, planned_part
from .problem import PlanningProblem
from .summary import summarise

_TRUSTED_GAP = 1e-9  # A last step taken on trust must prove as good as one that was checked.


def solve(
    problem: PlanningProblem, start: WarmStart | None = None, figures: Figures = Figures.PLAN, may_loosen: bool = True
) -> Policies:
    """Return the cheapest policies that keep a problem's limits. Raises `InfeasibleError` if none are found."""
    posed = problem
    items = problem.items
    catalogue = replace(problem.catalogue, meter=replace(problem.catalogue.meter, passes=0))
    may_loosen &= items.reading.job.on_infeasible == "relax"
    sources = None
    if problem.has_families:
        items.options.progress("Planning the sources")
        sources = with_settled_sources(catalogue, problem.caps.for_search)
        catalogue = sources.catalogue
        problem = replace(problem, catalogue=catalogue)
        start = WarmStart(sources.multipliers) if sources.multipliers.any() else None
    for on_trust in (True, False):
        search = partial(_search, on_trust=on_trust, may_loosen=may_loosen)
        if items.reading.job.shortages == "lost" or _weighs_waste(items):
            optimum, caps = search_with_simulation(catalogue, problem.caps, search)
        else:
            optimum, caps = search(catalogue, problem.caps, start)
        optimum = with_prices_of_sources(optimum, sources) if sources else optimum
        items.options.progress("Making the plan")
        plan = optimum.plan
        prices = plan.problem.assembly.prices(plan.multipliers, plan.switched)
        keep = items.are_in_memory or (plan.problem.is_expensive and figures is not Figures.NONE)
        parts = derived(plan.problem.parts, planned_part, figures, each=prices, keep=keep)
        summary = summarise(optimum, parts, caps, items)
        if summary and (0 <= summary.gap < _TRUSTED_GAP or not optimum.on_trust):
            loosened = [] if caps is problem.caps else [loosening_notice(problem.caps, caps)]
            summary = replace(summary, notices=[*problem.notices, *loosened, *summary.notices])
            return Policies(replace(problem, caps=caps), optimum, parts, summary, replace(posed, caps=caps))
        start = WarmStart(optimum.multipliers)
        catalogue.meter.tick()
    raise FailedCheck("its usage is above a cap")


def sketch(problem: PlanningProblem) -> Partitions | None:
    """Return policies at rough prices, with nothing rounded, so that they keep the limits only roughly.

    None if only the whole search can find such prices, or if waste would move them.
    """
    catalogue = problem.catalogue
    caps = problem.caps.for_search
    if _weighs_waste(problem.items) or has_small_groups(catalogue, caps):
        return None
    if problem.has_families:
        catalogue = with_settled_sources(catalogue, caps).catalogue
    if (multipliers := rough_multipliers(catalogue, caps)) is None:
        return None
    if problem.items.reading.job.shortages == "lost":
        catalogue = corrected_once(catalogue, multipliers)
    return derived(catalogue.parts, planned_part, Figures.PLAN, each=catalogue.assembly.prices(multipliers), keep=False)


def _weighs_waste(items: Items) -> bool:
    return "shelf_life" in items.reading.fields and any(MODELS[name].weighs_waste for name in items.models)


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
            values, start = loosening.loosened(catalogue, caps.for_search, failure)
            caps = caps.loosened(values)
    raise AssertionError
