"""The search where there are families: find prices, let the families answer them, and then hold the sources."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...engine import choices
from ...engine.block import Block
from ...engine.catalogue import Catalogue
from ...engine.search.infeasible import Unreachable, natural_scale
from ...engine.search.optimise import optimise
from ...engine.search.problem import NO_ROWS, Candidate, Caps, Optimum
from ...engine.search.progress import WarmStart
from ...engine.search.starts import ascended, rough_multipliers
from .linking import Effort, Prices, linked, settled
from .menus import LADDER

_SMALL_JOB = 3000  # Rows. Such a job can afford every round, and more of each family's rows.
_THOROUGH = Effort(40, LADDER)
_QUICK = Effort(10, np.array([-1.5, -0.55, 0.0, 0.55, 1.5]))
_ROUNDS = 3
_MOST_FAILURES = 3
_ENOUGH = 0.02  # A gap. The final search closes most of it, with the sources held.
_PRESSURE = 10.0  # On the prices of caps that were not met, so that the sources help to meet them.


class Settled(NamedTuple):
    catalogue: Catalogue  # With each source held to its policy.
    multipliers: np.ndarray  # The last at which the sources were free.


def with_settled_sources(catalogue: Catalogue, caps: Caps) -> Settled:
    """Return a catalogue in which each source has the policy that is best for its family at about the final prices.

    If the caps cannot be met, the sources have done what they can for them.
    """
    is_small = catalogue.rows <= _SMALL_JOB
    effort = _THOROUGH if is_small else _QUICK
    is_exact = is_small or bool(caps_of_sources(catalogue).any())
    plan = _at(catalogue, np.zeros(len(caps.values)))
    multipliers = plan.multipliers
    rounds = _ROUNDS if is_small else 1
    failures = 0
    while rounds >= 0:
        catalogue = _transformed(plan, multipliers, linked, effort)
        try:
            if rounds:
                multipliers = _prices(catalogue, caps, multipliers)
            plan = _at(catalogue, multipliers)
            if is_exact and not rounds:
                found = optimise(catalogue, caps, WarmStart(multipliers) if multipliers.any() else None, enough=_ENOUGH)
                plan, multipliers = found.plan, found.multipliers
            rounds -= 1
        except Unreachable as failure:
            multipliers = multipliers.copy()
            scale = natural_scale(catalogue.sweep(multipliers), caps)
            multipliers[failure.caps] = _PRESSURE * np.maximum(multipliers, scale)[failure.caps]
            plan = _at(catalogue, multipliers)
            failures += 1
            rounds = max(rounds, 0) if failures < _MOST_FAILURES else -1
    return Settled(_transformed(plan, multipliers, settled), multipliers)


def caps_of_sources(catalogue: Catalogue) -> np.ndarray:
    """Say which caps have sources under them, and no other rows."""
    counts = np.zeros((2, catalogue.assembly.cap_count))
    placements = catalogue.assembly.placements
    for places, found in zip(placements, catalogue.map_blocks(_rows_per_cap, placements), strict=True):
        for place, (is_of_sources, rows) in zip(places, found, strict=True):
            counts[int(is_of_sources), place.caps] += rows
    return (counts[0] == 0) & (counts[1] > 0)


def with_prices_of_sources(optimum: Optimum[Catalogue], found: Settled) -> Optimum[Catalogue]:
    """Return an optimum in which a cap on sources alone has the price that it had while they were free."""
    return optimum._replace(
        multipliers=np.where(caps_of_sources(found.catalogue), found.multipliers, optimum.multipliers)
    )


def _rows_per_cap(block: Block, _: object) -> tuple[bool, np.ndarray]:
    """A source that has no customers takes no part in a floor."""
    if not block.charges:
        return False, np.zeros(0)
    counts = choices.rows_per_cap(block, None)
    takes_part = np.array([np.any(charge.weight) or not block.is_of_sources for charge in block.charges])
    return block.is_of_sources, counts * np.repeat(
        takes_part, [groups for _, groups in block.groupings[: len(takes_part)]]
    )


def _at(catalogue: Catalogue, multipliers: np.ndarray) -> Candidate[Catalogue]:
    return Candidate(catalogue, multipliers, NO_ROWS, math.nan)


def _prices(catalogue: Catalogue, caps: Caps, start: np.ndarray) -> np.ndarray:
    """Only the prices are wanted, so nothing is rounded to meet the caps."""
    rough = rough_multipliers(catalogue, caps)
    return ascended(catalogue, caps, start) if rough is None else rough


def _transformed(
    plan: Candidate[Catalogue], multipliers: np.ndarray, function: Callable[..., Any], *shared: Any
) -> Catalogue:
    catalogue = plan.problem
    assembly = catalogue.assembly
    own = ([multipliers[place.caps] for place in part] for part in assembly.placements)
    each = list(map(Prices, assembly.prices(plan.multipliers, plan.switched), own))
    catalogue.meter.tick()
    return replace(catalogue, parts=catalogue.parts.transform(function, *shared, each=each))
