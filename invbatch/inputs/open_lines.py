"""What is on its way to each row on the day of the orders."""

import datetime
from typing import NamedTuple

import numpy as np

from ..engine.arrays import places_among


class OpenLines(NamedTuple):
    """In order of row, and then of due date. Times are in days from this morning, and none is due before it."""

    row: np.ndarray
    quantity: np.ndarray
    due: np.ndarray
    age: np.ndarray  # Since it was ordered; infinite if that is not known.
    unshipped: np.ndarray  # The units of a transfer that have not yet left its source.

    def where(self, chosen: np.ndarray | slice) -> "OpenLines":
        """Return the chosen lines."""
        return OpenLines(*(column[chosen] for column in self))

    def ordered(self) -> "OpenLines":
        """Return the lines in order of row, and then of due date."""
        return self.where(np.lexsort((self.due, self.row)))

    def joined(self, others: "OpenLines") -> "OpenLines":
        """Return these lines with some others, which come first among those that are due at one time."""
        return OpenLines(*map(np.append, others, self)).ordered() if len(others.row) else self

    def within(self, start: int, end: int) -> "OpenLines":
        """Return the lines of some consecutive rows, numbered from the first."""
        lines = self.where(slice(*np.searchsorted(self.row, [start, end])))
        return lines._replace(row=lines.row - start)

    def of(self, rows: np.ndarray | None, count: int) -> "OpenLines":
        """Return the lines of some of `count` rows, numbered by their place among them."""
        if rows is None:
            return self
        places = places_among(rows, count)
        lines = self._replace(row=places[self.row]).where(places[self.row] >= 0)
        return lines.where(np.argsort(lines.row, kind="stable"))


NO_LINES = OpenLines(np.zeros(0, np.int64), *np.zeros((4, 0)))


class Today(NamedTuple):
    """The day of the orders. Rows are numbered as `Items` numbers them."""

    date: datetime.date
    open_lines: OpenLines | None = None  # None if the items' `on_order` says what is coming.
    may_order: np.ndarray | None = None  # By row, where more than its order days decides that.

    def within(self, start: int, end: int) -> "Today":
        """Return the part that concerns some consecutive rows, numbered from the first."""
        lines = None if self.open_lines is None else self.open_lines.within(start, end)
        return Today(self.date, lines, None if self.may_order is None else self.may_order[start:end])

    def of(self, order: np.ndarray) -> "Today":
        """Return the same day, with all its rows in another order."""
        lines = None if self.open_lines is None else self.open_lines.of(order, len(order))
        return Today(self.date, lines, None if self.may_order is None else self.may_order[order])
