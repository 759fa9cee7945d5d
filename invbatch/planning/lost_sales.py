"""The search where sales are lost or goods expire: plan by the formulas, simulate, correct them, and search again.

The plan that is returned is always that of a search, so its limits, costs and stock are the corrected model's own.
"""

import math
from collections.abc import Callable

import numpy as np

from ..engine import choices
from ..engine.arrays import anywhere, filled
from ..engine.assembly import BlockPrices
from ..engine.block import Block
from ..engine.caps import CapTable
from ..engine.catalogue import Catalogue, PerBlock
from ..engine.search.infeasible import Unreachable
from ..engine.search.optimise import optimise
from ..engine.search.problem import NO_ROWS, Candidate, Caps, Optimum, Sweep, dot
from ..engine.search.progress import WarmStart
from ..engine.search.starts import corrected_multipliers, has_very_large_groups, rough_multipliers
from ..models import MODELS
from ..models.declaration import Correction

_MOST_ROUNDS = 3  # Each costs two searches, and the third seldom moves a price.
_MOST_CHECKS = 3  # Each halves the room that a misjudged row has to move in.
_CHEAP_ROWS = 20_000  # A larger job gets only the last check, since each costs a search.
_SETTLED = 0.2  # Prices that move by less than this share leave the policies near those that were simulated.
_FORESEEN = 0.03  # A search that ends further than this from where the policies were checked is made again.
_FEW_ROWS = 0.2  # If no more than this share of the rows is under caps that fail, only those leave their bounds.
_MOST_RELEASES = 4  # A search stops at its first proof, which may not name every cap that fails.
_SIMULATED = ("order_quantity", "protection", "fill_rate", "average_stock", "waste")

# Given a catalogue, its caps and perhaps a start, a search returns the optimum and the caps that it keeps.
Search = Callable[[Catalogue, CapTable, WarmStart | None], tuple[Optimum[Catalogue], CapTable]]


def search_with_simulation(catalogue: Catalogue, caps: CapTable, search: Search) -> tuple[Optimum[Catalogue], CapTable]:
    """Return the optimum of the corrected model, and the caps that it keeps. `search` may loosen those.

    It takes no warm start. The policies that are simulated would then depend on that, and the plan with them.
    """
    found = None
    kept = caps
    if (multipliers := rough_multipliers(catalogue, caps.for_search)) is None:
        found, kept = search(catalogue, caps, None)
        multipliers = found.multipliers
    # Caps that had to be loosened leave no room for the prices to settle in.
    for rounds_left in reversed(range(_MOST_ROUNDS if kept is caps else 1)):
        centre = found.plan if found else Candidate(catalogue, multipliers, NO_ROWS, math.nan)
        warm = WarmStart(found.multipliers if found else multipliers)
        corrections, sweep = _simulation(centre, checks=0)
        if not _is_any(corrections):
            return (found, kept) if found else search(catalogue, caps, warm)
        if not found and (checked := _checked_before_search(catalogue, corrections, sweep, caps)):
            return checked, caps
        near = _search_near(catalogue, corrections, kept.for_search, warm, _FEW_ROWS if rounds_left else 1.0)
        if near and (not rounds_left or _have_settled(near.multipliers, warm.multipliers, kept)):
            return _checked(near, catalogue, corrections, kept.for_search) if kept is caps else near, kept
        found, kept = search(_corrected(catalogue, corrections, np.ones(len(caps), bool)), kept, warm)
    assert found is not None
    return found, kept


def corrected_once(catalogue: Catalogue, multipliers: np.ndarray) -> Catalogue:
    """Return the catalogue with its formulas made exact at the policies that some multipliers give."""
    corrections, _ = _simulation(Candidate(catalogue, multipliers, NO_ROWS, math.nan), checks=0)
    return _corrected(catalogue, corrections, np.zeros(len(multipliers), bool))


def _checked_before_search(
    catalogue: Catalogue, corrections: PerBlock, sweep: Sweep, caps: CapTable
) -> Optimum[Catalogue] | None:
    """With very many rows to a cap, a sample shows where a search would end. The policies are checked there first."""
    if not has_very_large_groups(catalogue, caps.for_search):
        return None
    none_released = np.zeros(len(caps), bool)
    corrected = _corrected(catalogue, corrections, none_released)
    multipliers = corrected_multipliers(corrected, catalogue, sweep, caps.for_search)
    if multipliers is None or not _have_settled(multipliers, sweep.multipliers, caps):
        return None
    later, sweep = _simulation(Candidate(corrected, multipliers, NO_ROWS, math.nan), _MOST_CHECKS)
    corrections = _combined(corrections, later)
    checked = _corrected(catalogue, corrections, none_released)
    if (start := corrected_multipliers(checked, corrected, sweep, caps.for_search)) is None:
        return None
    found = _search_near(catalogue, corrections, caps.for_search, WarmStart(start), _FEW_ROWS)
    return found if found and _have_settled(found.multipliers, multipliers, caps, _FORESEEN) else None


def _checked(found: Optimum[Catalogue], catalogue: Catalogue, corrections: PerBlock, caps: Caps) -> Optimum[Catalogue]:
    """A search moves policies away from those that were simulated, so they are simulated where they now stand."""
    for checks in range(1 if catalogue.rows <= _CHEAP_ROWS else _MOST_CHECKS, _MOST_CHECKS + 1):
        later, _ = _simulation(found.plan, checks)
        if not _is_any(later):
            break
        corrections = _combined(corrections, later)
        if (nearer := _search_near(catalogue, corrections, caps, WarmStart(found.multipliers), _FEW_ROWS)) is None:
            break
        found = nearer
    return found


def _simulation(plan: Candidate[Catalogue], checks: int) -> tuple[PerBlock, Sweep]:
    """The corrections that a plan's policies call for, and its sums without them."""
    plan.problem.meter.tick()
    assembly = plan.problem.assembly
    found = plan.problem.map_blocks(_simulated, assembly.prices(plan.multipliers, plan.switched), checks)
    sweep = assembly.sweep(plan.multipliers, [[sums for _, sums in part] for part in found])
    return [[correction for correction, _ in part] for part in found], sweep


def _is_any(corrections: PerBlock) -> bool:
    return any(correction for part in corrections for correction in part)


def _combined(corrections: PerBlock, later: PerBlock) -> PerBlock:
    return [
        [new.after(old) if new else old for old, new in zip(*part, strict=True)]
        for part in zip(corrections, later, strict=True)
    ]


def _simulated(block: Block, prices: BlockPrices, checks: int) -> tuple[Correction | None, np.ndarray]:
    model = MODELS[block.model]
    answer = choices.decided(block, prices).call(outputs=_SIMULATED).run(prices.multipliers)
    if block.is_of_sources or not (
        model.loses_sales(block) or anywhere(block.inputs.get("shelf_life", math.inf) < math.inf)
    ):
        return None, answer.sums
    with np.errstate(all="ignore"):
        return model.simulated(block, answer.columns, checks), answer.sums


def _search_near(
    catalogue: Catalogue, corrections: PerBlock, caps: Caps, start: WarmStart, most_released: float
) -> Optimum[Catalogue] | None:
    """With rows held near what was simulated, but for a share of them whose caps cannot be met so."""
    is_released = np.zeros(len(caps.values), bool)
    for _ in range(_MOST_RELEASES):
        try:
            return optimise(_corrected(catalogue, corrections, is_released), caps, start)
        except Unreachable as failure:
            is_released[failure.caps] = True
        if is_released.all() or catalogue.rows_per_cap()[is_released].sum() > most_released * catalogue.rows:
            break
    return None


def _corrected(catalogue: Catalogue, corrections: PerBlock, is_released: np.ndarray) -> Catalogue:
    each = [
        [(correction, is_released[place.caps]) for correction, place in zip(*part, strict=True)]
        for part in zip(corrections, catalogue.assembly.placements, strict=True)
    ]
    return catalogue.rebuilt(_with_correction, each)


def _with_correction(block: Block, entry: tuple[Correction | None, np.ndarray]) -> Block:
    correction, is_released = entry
    if correction is None:
        return block
    rows = correction.rows
    inputs = {name: filled(block.inputs[name], block.count).copy() for name in (*correction.inputs, *correction.bounds)}
    for name, values in correction.inputs.items():
        inputs[name][rows] = values
    is_free = is_released[block.caps_of(rows)].any(axis=1)
    for name, bound in correction.bounds.items():
        narrower = np.fmax if name.startswith("min") else np.fmin
        inputs[name][rows] = narrower(inputs[name][rows], np.where(is_free, math.nan, bound))
    return block.changed(**inputs)


def _have_settled(multipliers: np.ndarray, before: np.ndarray, caps: CapTable, share: float = _SETTLED) -> bool:
    sizes = np.abs(caps.stated)
    return dot(np.abs(multipliers - before), sizes) <= share * dot(np.maximum(multipliers, before), sizes)
