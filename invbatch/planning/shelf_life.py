"""What a shelf life means before any search: the largest lot, and the waste that no policy can prevent."""

import math
from typing import NamedTuple

import numpy as np

from ..engine.arrays import Column, anywhere, select
from ..inputs.items.chances import mean_and_deviation
from ..inputs.items.lots import LotRules
from ..inputs.items.shelf import waste_cost
from ..inputs.values import Values
from ..models.declaration import Model
from ..spec.columns import TOLERANCE
from .families.ages import SOURCE_LOT_SHARE

_LARGEST_LOT = 3.0  # Deviations above the demand of a life. A model that weighs waste need look no further.


class WithinLife(NamedTuple):
    lots: LotRules
    inputs: dict[str, Column]  # Those that every kernel takes.


def within_life(values: Values, model: Model, lots: LotRules, life: Column, is_source: Column) -> WithinLife:
    """Return some rows' lot rules with a ceiling for their `life`. `values` must have their steady demand by now."""
    if not values.has("shelf_life"):
        return WithinLife(lots, {})
    demand, deviation = mean_and_deviation(values, "demand")
    perishes = (life < math.inf) & (demand > 0)
    sellable = select(perishes, demand * values.optional("shelf_life", life), math.inf)
    pack = lots.pack_size
    least = select(pack > 0, np.maximum(np.ceil(lots.min_quantity / pack - TOLERANCE), 1) * pack, lots.min_quantity)
    is_too_large = least > sellable * (1 + TOLERANCE)
    if anywhere(is_too_large):
        values.notice(
            "Some items have a pack or a minimum that is more than they sell within their shelf_life, so part of each"
            " lot will be thrown away. The plan's column waste shows which."
        )
    for name in ("fixed_cycle", "min_cycle"):
        values.reject(perishes & (values.given(name) > life * (1 + TOLERANCE)), name, "is longer than shelf_life")
    inputs = {"waste_cost": waste_cost(values)}
    if model.weighs_waste:
        if anywhere(perishes & ~values.present("waste_cost") & ~values.present("unit_cost")):
            values.notice("Waste is taken to cost nothing in rows that have neither waste_cost nor unit_cost.")
        most = sellable + _LARGEST_LOT * np.sqrt(sellable * np.fmax(deviation**2 / demand, 1.0))
    else:
        if model.is_uncertain and anywhere(perishes):
            values.notice(
                f"Model {model.name} keeps a lot within its shelf_life, but only rsq counts safety stock that expires."
            )
        most = sellable
        inputs["sure_waste"] = select(is_too_large, demand * (least / sellable - 1), 0.0)
    most = select(is_source, SOURCE_LOT_SHARE * sellable, most)
    values.substitute("shelf_life", select(is_source, math.inf, values.optional("shelf_life", math.inf)))
    ceiling = np.minimum(lots.max_quantity, np.maximum(select(perishes, most, math.inf), least))
    return WithinLife(lots._replace(max_quantity=ceiling), inputs)
