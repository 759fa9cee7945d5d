"""The models take demand as steady. This gives each row with a season the steady demand that stands for it."""

import numpy as np

from ..engine.arrays import Column, anywhere, or_else
from ..inputs.items.chances import mean_and_deviation, rescale_chances
from ..inputs.items.demand_path import DemandPath
from ..inputs.values import Values
from ..spec.units import DAYS

_LEAST_PACE = 1e-3  # A season that ends altogether would stretch time without limit.
_ROUNDS = 4  # The lot and the pace over its life depend on each other, and settle quickly.


def make_steady(values: Values, path: DemandPath, review: Column, least_lot: Column, life: Column) -> None:
    """Change `values` so that each row has the pace of demand over the life of its next lot, and times to match.

    Demand over the lead time, the review and the shelf `life`, and their variances, are then just what the path says.
    """
    values.substitute("shelf_life", life)
    if path.shape.steps is None:
        return
    lead_time = or_else(mean_and_deviation(values, "lead_time")[0], 0.0)
    before = path.steady_time(lead_time)
    pace = np.where(
        np.diff(path.shape.steps.starts) > 0, _pace(values, path, lead_time, np.minimum(review, life), least_lot), 1.0
    )
    stretch = np.where(lead_time > 0, before / (pace * lead_time), 1.0)
    for name, factor, spread_factor in (("demand", pace, np.sqrt(pace)), ("lead_time", stretch, stretch)):
        values.substitute(name, values.given(name) * factor)
        values.substitute(f"{name}_sd", values.given(f"{name}_sd") * spread_factor)
        rescale_chances(values, f"{name}_table", factor, spread_factor)
    stretched_review = (path.steady_time(lead_time + review) - before) / pace
    values.substitute("review_period", np.maximum(stretched_review, _LEAST_PACE * review))
    if anywhere(perishes := life < np.inf):
        stretched_life = (path.steady_time(lead_time + np.where(perishes, life, 0.0)) - before) / pace
        values.substitute("shelf_life", np.where(perishes, np.maximum(stretched_life, _LEAST_PACE * life), np.inf))


def _pace(values: Values, path: DemandPath, lead_time: Column, review: Column, least_lot: Column) -> np.ndarray:
    holding = values.optional("holding_cost", values.optional("holding_rate", 0.0) * values.optional("unit_cost", 0.0))
    economic = np.nan_to_num(2 * values.optional("order_cost", 0.0) / (holding * path.rate), posinf=0.0)
    before = path.steady_time(lead_time)
    shortest = np.maximum(review, path.day)
    longest = np.minimum(path.day * DAYS["year"], values.given("shelf_life"))
    pace = np.ones(values.count)
    for number in range(_ROUNDS):
        lot = np.maximum(np.sqrt(economic * pace), np.nan_to_num(least_lot / path.rate, posinf=0.0))
        life = np.maximum(np.minimum(path.real_time(before + lot) - lead_time, longest), shortest)
        life = values.optional("fixed_cycle", life)
        found = np.maximum((path.steady_time(lead_time + life) - before) / life, _LEAST_PACE)
        pace = np.sqrt(pace * found) if number else found
    return pace
