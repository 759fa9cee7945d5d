"""What is known on the morning of the orders, beside the items and the job."""

import datetime
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..engine.arrays import places_among


class OpenLines(NamedTuple):
    """In order of row, and then of due date. Times are in days from this morning, and none is due before it."""

    row: np.ndarray
    quantity: np.ndarray
    due: np.ndarray
    age: np.ndarray  # Since it was ordered; infinite if that is not known.

    def where(self, chosen: np.ndarray | slice) -> "OpenLines":
        return OpenLines(*(column[chosen] for column in self))

    def ordered(self) -> "OpenLines":
        return self.where(np.lexsort((self.due, self.row)))

    def within(self, start: int, count: int) -> "OpenLines":
        """Those of some consecutive rows, numbered from the first."""
        lines = self.where(slice(*np.searchsorted(self.row, [start, start + count])))
        return lines._replace(row=lines.row - start)

    def of(self, rows: np.ndarray | None, count: int) -> "OpenLines":
        """Those of some of `count` rows, numbered by their place among them."""
        if rows is None:
            return self
        places = places_among(rows, count)
        lines = self._replace(row=places[self.row]).where(places[self.row] >= 0)
        return lines.where(np.argsort(lines.row, kind="stable"))


NO_LINES = OpenLines(np.zeros(0, np.int64), *np.zeros((3, 0)))


@dataclass(frozen=True)
class Morning:
    today: datetime.date = field(default_factory=datetime.date.today)
    open_orders: Any = None  # A table of any kind until it has been matched to the items, and then `OpenLines`.
    lists_orders: bool = False
    # A replay orders from a forecast that is some days old, and only for the rows whose review has come.
    forecast_age: float = 0.0
    is_reviewing: np.ndarray | None = None

    def within(self, start: int, count: int) -> "Morning":
        """For one partition."""
        lines = None if self.open_orders is None else self.open_orders.within(start, count)
        is_reviewing = None if self.is_reviewing is None else self.is_reviewing[start : start + count]
        return Morning(self.today, lines, self.lists_orders, self.forecast_age, is_reviewing)
