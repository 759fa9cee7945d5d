"""The groups that a block's rows fall into under each limit's `by` column."""

from typing import NamedTuple

import numpy as np
import polars as pl

from .call import Grouping
from .numbering import factorise, factorise_column


class Groups(NamedTuple):
    labels: dict[str, pl.Series]  # For each `by` column, its value in each group.
    crossings: dict[tuple[str, str], tuple[np.ndarray, np.ndarray]]  # The pairs of groups that share a row.
    moments: list[np.ndarray | None]  # Per limit and group: the sum that its cap depends on, if any.

    def pairs(self, by: str | None, other_by: str | None) -> tuple[np.ndarray | slice, np.ndarray | slice]:
        """Return the groups of two limits that share a row, in the order of the kernel's sums."""
        if by is None or other_by is None or by == other_by:
            return slice(None), slice(None)
        if (by, other_by) in self.crossings:
            return self.crossings[by, other_by]
        return self.crossings[other_by, by][::-1]


def group_rows(
    by: list[str | None], columns: dict[str, pl.Series]
) -> tuple[tuple[Grouping, ...], Groups, dict[str, np.ndarray]]:
    """Return a grouping for each limit and each pair of limits, the groups, and every column's codes."""
    groupings = {frozenset[str](): Grouping()}
    groups = Groups({}, {}, [])
    earlier: dict[str, np.ndarray] = {}
    for name, column in columns.items():
        codes, firsts = factorise_column(column)
        groupings[frozenset([name])] = Grouping(codes, len(firsts))
        groups.labels[name] = column.gather(firsts)
        for other, other_codes in (pair for pair in earlier.items() if name in by and pair[0] in by):
            pair_codes, pair_firsts = factorise(other_codes.astype(np.int64) * len(firsts) + codes)
            groupings[frozenset([name, other])] = Grouping(pair_codes, len(pair_firsts))
            groups.crossings[name, other] = codes[pair_firsts], other_codes[pair_firsts]
        earlier[name] = codes
    singles = [frozenset([name] if name else []) for name in by]
    pairs = [first | second for position, first in enumerate(singles) for second in singles[: position + 1]]
    return tuple(groupings[names] for names in (*singles, *pairs)), groups, earlier
