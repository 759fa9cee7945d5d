"""Dividing a job into groups that are separate problems, once the caps that they share have a price."""

from typing import NamedTuple

import numpy as np

from invbatch_kernels.knapsack.layout import MOST_CAPS

from . import tolerances
from .problem import Caps, Curvature


class Division(NamedTuple):
    local: np.ndarray  # A row per group: its own caps.
    group: np.ndarray  # From here on, per cap: whose it is, or -1 if it is shared.
    place: np.ndarray  # Its column in `local`, or -1.

    @property
    def shared(self) -> np.ndarray:
        return np.flatnonzero(self.group < 0)


def divide(caps: Caps, pairs: Curvature, rows: int, at_risk: np.ndarray | None = None) -> Division:
    """Return the groups of a job, by the limit with the most groups, or the most caps `at_risk`.

    `pairs` shows which caps share a row.
    """
    if rows <= tolerances.HANDFUL and len(caps.limit) <= MOST_CAPS:
        local = np.arange(len(caps.limit))[None, :]
    else:
        finest = int(np.argmax(np.bincount(caps.limit, at_risk)))
        names = np.flatnonzero(caps.limit == finest)
        if len(pairs.rows):  # A listed group with no rows has nothing to pair it by, and nothing to solve.
            names = np.intersect1d(names, np.concatenate([pairs.rows, pairs.columns]))
        partners = (_partners(caps, pairs, names, limit) for limit in np.unique(caps.limit) if limit != finest)
        local = np.column_stack([names, *(found for found in partners if found is not None)])[:, :MOST_CAPS]
    group, place = np.full((2, len(caps.limit)), -1)
    group[local], place[local] = np.indices(local.shape)
    return Division(local, group, place)


def _partners(caps: Caps, pairs: Curvature, names: np.ndarray, limit: int) -> np.ndarray | None:
    """Another limit's cap for each group, if that limit divides the rows in the same way."""
    one = np.concatenate([pairs.rows, pairs.columns])
    other = np.concatenate([pairs.columns, pairs.rows])
    between = np.isin(caps.limit[one], caps.limit[names[:1]]) & (caps.limit[other] == limit)
    partners = other[between][np.argsort(one[between])]
    return partners if len(np.unique(partners)) == len(partners) == len(names) else None
