"""How much of their life goods have left when they reach each row of a family."""

import math
from typing import NamedTuple

import numpy as np

from ...engine.arrays import filled, take
from ...inputs.items.chances import mean_and_deviation
from ...inputs.items.demand_path import DemandPath
from ...inputs.items.network import Network
from ...inputs.values import Values

SOURCE_LOT_SHARE = 0.25  # A source's lot lasts for at most this share of the life.
_MOST_SPENT = 1 / 3  # Of the life. Beyond it the ages at a source vary too much to plan by their mean.
_USUAL_LOT = 1.2  # Times the economic one, at a source,
_USUAL_SAFETY = 0.5  # and the deviations that it holds besides.


class Ages(NamedTuple):
    life: np.ndarray  # From the day on which the family buys a unit. A row without one has its family's shortest.
    spent: np.ndarray  # Of that, at the sources above a row and on the way to it.


def ages_of(values: Values, network: Network, path: DemandPath, lead_time: np.ndarray, review: np.ndarray) -> Ages:
    """Return the ages of a partition's rows, given all that each is asked for and its own times."""
    life = filled(values.optional("shelf_life", math.inf), values.count)
    spent = np.zeros(values.count)
    if not values.has("shelf_life"):
        return Ages(life, spent)
    holding = values.optional("holding_cost", values.optional("holding_rate", 0.0) * values.optional("unit_cost", 0.0))
    economic = _USUAL_LOT * np.sqrt(2 * values.optional("order_cost", 0.0) / (holding * path.rate))
    least = np.maximum(values.optional("min_quantity", 0.0), values.optional("pack_size", 0.0)) / path.rate
    safety = _USUAL_SAFETY * np.nan_to_num(path.deviation * np.sqrt(lead_time + review) / path.rate)
    shortest = np.full(values.count, math.inf)
    np.minimum.at(shortest, network.roots(), life)
    life = np.where(life < math.inf, life, shortest[network.roots()])
    cycle = np.fmax(np.fmax(np.fmin(economic, SOURCE_LOT_SHARE * life), least), review)
    kept = np.where(path.rate > 0, cycle / 2 + safety, 0.0)
    for _ in range(network.depth.max()):
        spent = np.where(network.is_supplied, (spent + kept)[network.source] + lead_time, 0.0)
    return Ages(life, np.where(life < math.inf, spent, 0.0))


def life_left(values: Values, ages: Ages) -> np.ndarray:
    """Return the life that some rows get their goods with. Those that would have too little of it are invalid."""
    life, spent = (filled(take(column, values.rows), values.count) for column in ages)
    values.record(
        (spent > _MOST_SPENT * life) & (mean_and_deviation(values, "demand")[0] > 0),
        "shelf_life",
        "is too short to plan through a source: over a third of it would pass there and on the way. Leave supplied_by"
        " empty, and give the life and the lead time of a delivery to this site",
    )
    return life - np.minimum(spent, _MOST_SPENT * life)
