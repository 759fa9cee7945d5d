"""The limits on tonight's order, with a cap and a minimum for each group."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..spec.limit import Limit
from ..spec.summary import LimitSummary


class OrderCaps(NamedTuple):
    limits: Sequence[Limit]
    limit: np.ndarray  # From here on, one entry per group.
    groups: list[str | None]
    caps: np.ndarray  # Infinite where there is none.
    minimums: np.ndarray  # 0 where there is none.
    by_part: list[list[list[np.ndarray]]]  # For each block and limit: where each of its own groups stands here.

    @property
    def by_price(self) -> np.ndarray:
        """For each limit, whether its weight is the price paid."""
        return np.array([limit.weight == "unit_cost" for limit in self.limits])

    def summaries(self, used: np.ndarray, multipliers: np.ndarray) -> list[LimitSummary]:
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
            )
            for limit, group, cap, use, price, least in zip(limits, self.groups, *figures, strict=True)
        ]
