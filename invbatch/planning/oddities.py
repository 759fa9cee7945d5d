"""What makes a planner distrust a plan that is optimal: years of stock, and poor service on the expensive items."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ..engine.arrays import Column
from ..engine.block import Block
from ..spec.job import Job
from ..spec.summary import LimitSummary
from ..spec.units import conversion
from ..spec.wording import counted

YEARS_OF_SUPPLY = 2
_WELL_UNDER = 0.03  # Of demand, between the floor and the fill rate by value.


class Oddities(NamedTuple):
    """Summed over rows with uncertain demand."""

    long_supplies: float = 0.0
    value: float = 0.0
    value_filled: float = 0.0


def oddities(block: Block, answer: Mapping[str, Column], period: str) -> Oddities:
    """Return the sums that show whether a block's policies would surprise a planner."""
    demand = block.inputs["demand"]
    value = np.broadcast_to(block.customer_demand * block.list_price, block.count)
    is_long = answer["peak_stock"] > demand * YEARS_OF_SUPPLY * conversion(1, "year", period)
    return Oddities(float(np.count_nonzero(is_long)), value.sum(), (value * answer["fill_rate"]).sum())


def oddity_notices(found: Oddities, job: Job, limits: list[LimitSummary]) -> Iterator[str]:
    """Give a notice for years of supply, and one for a fill rate by value that is well under the floor."""
    if found.long_supplies:
        yield (
            f"The plan gives {counted(int(found.long_supplies), 'item')} over {YEARS_OF_SUPPLY} years of supply."
            " max_quantity limits a lot, and a higher holding_rate or a lower floor cuts safety stock."
        )
    by_units = {limit.name for limit in job.limits if limit.weight is None}
    floors = [limit.floor for limit in limits if limit.floor is not None and limit.name in by_units]
    if floors and found.value and (by_value := found.value_filled / found.value) < min(floors) - _WELL_UNDER:
        yield (
            f"The fill rate by value is {by_value:.1%}, under a floor of {min(floors):.1%} by units. The"
            " cheapest way to meet such a floor is to stock low-priced items well and expensive ones less."
            ' To even that out, set weight = "unit_cost" on the floor, or give min_fill_rate.'
        )
