"""The limits on tonight's order, with a cap and a minimum for each group."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..engine.arrays import Column
from ..inputs.reading import Reading
from ..spec.limit import Limit
from ..spec.summary import LimitSummary
from ..tables.table import INTERNAL

UNCOUNTED = INTERNAL  # The group of the rows that a limit does not count. It has no cap and no minimum.


def counts_tonight(limit: Limit, is_supplied: Column) -> Column:
    """Say which rows a limit on tonight's order counts: transfers if it is by their source, and else purchases."""
    return is_supplied if limit.by == "supplied_by" else ~is_supplied


def grouping_of(limit: Limit, reading: Reading) -> str | None:
    """Return the name of a limit's groups. Limits with one `by` share them, unless some rows are not counted."""
    return INTERNAL + limit.name if limit.measure == "order_now" and "supplied_by" in reading.labels else limit.by


class OrderCaps(NamedTuple):
    limits: Sequence[Limit]
    limit: np.ndarray  # From here on, one entry per group.
    groups: list[str | None]
    caps: np.ndarray  # Infinite where there is none.
    minimums: np.ndarray  # 0 where there is none.
    by_part: list[list[list[np.ndarray]]]  # For each block and limit: where each of its own groups stands here.
    is_not_worth_reaching: np.ndarray  # The minimum: holding that much stock would cost more than going short.

    @property
    def by_price(self) -> np.ndarray:
        """For each limit, whether its weight is the price paid."""
        return np.array([limit.weight == "unit_cost" for limit in self.limits])

    def less(self, placed: np.ndarray) -> "OrderCaps":
        """Return the caps and minimums that are left once some orders have been placed."""
        return self._replace(caps=np.maximum(self.caps - placed, 0.0), minimums=np.maximum(self.minimums - placed, 0.0))

    def summaries(self, used: np.ndarray, multipliers: np.ndarray, placed: np.ndarray | None) -> list[LimitSummary]:
        """Return an entry for each group. `placed` is None if there is no list of open orders."""
        already = [None] * len(used) if placed is None else placed.tolist()
        limits = (self.limits[position] for position in self.limit)
        figures = (column.tolist() for column in (self.caps, used, multipliers, self.minimums))
        return [
            LimitSummary(
                limit.name,
                group,
                None if limit.cap is None else cap,
                use,
                price,
                minimum=None if limit.minimum is None else least,
                placed=earlier,
            )
            for limit, group, cap, use, price, least, earlier in zip(
                limits, self.groups, *figures, already, strict=True
            )
            if group != UNCOUNTED
        ]
