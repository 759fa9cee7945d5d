"""How each limit counts the rows of one block."""

import numpy as np

from invbatch_kernels import layout

from ..spec.limit import Limit, bound_of
from .arrays import Column, filled, or_else, select
from .block import Block
from .call import Charge


def charge_of(limit: Limit, weight: Column) -> Charge:
    """Return how a limit counts rows that have the given weights."""
    measure = layout.MEASURES.index("shortage" if limit.measure == "fill_rate" else limit.measure)
    # A floor's own size is weighted too, and must not move with the plan.
    at_price_paid = limit.weight == "unit_cost" and limit.measure != "fill_rate"
    if limit.exponent not in (None, 1):
        return Charge(measure, layout.POWER, float(limit.exponent or 1), weight, at_price_paid)
    if bound_of(limit) == "markov" and (confidence := limit.confidence):
        # c (Q + reorder point) + lost - m = c peak + (1 - c) lost - (1 - c) m, and the last term moves the cap.
        return Charge(measure, layout.WITH_LOST, (1 - confidence) / confidence, weight * confidence, at_price_paid)
    return Charge(measure, layout.LINEAR, 0.0, weight, at_price_paid)


def moment_of(limit: Limit, block: Block, position: int) -> np.ndarray | None:
    """Return each group's weighted demand for a floor, what its reserve is made of for a chance limit, or None."""
    inputs = block.inputs
    weight = block.charges[position].weight
    bound = bound_of(limit)
    if limit.measure == "fill_rate":
        terms = weight * block.customer_demand
    elif bound is None:
        return None
    elif bound == "markov":
        terms = weight * inputs["lead_demand_mean"]
    else:
        terms = (weight * block.notes.get("lead_demand_sd", 0.0)) ** 2
    terms = filled(or_else(select(inputs["demand"] > 0, terms, 0.0), 0.0), block.count)
    codes, groups = block.groupings[position]
    return terms.sum(keepdims=True) if codes is None else np.bincount(codes, terms, groups)
