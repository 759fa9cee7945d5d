"""The job's caps, one for each limit or group of a limit, as the user stated them and as the search needs them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np

from ..spec.limit import Limit, bound_of
from ..spec.summary import LimitSummary
from .search import tolerances
from .search.problem import Caps


@dataclass(frozen=True)
class CapTable:
    limits: Sequence[Limit]
    limit: np.ndarray  # From here on, one entry per cap.
    groups: list[str | None]
    amounts: np.ndarray  # The `cap` or the `floor`.
    moments: np.ndarray  # As `charges.moment_of` describes.
    stocking_cost: float
    asked: np.ndarray | None = None  # What `stated` was before any cap was loosened.

    def __len__(self) -> int:
        return len(self.limit)

    @property
    def is_floor(self) -> np.ndarray:
        return np.array([limit.measure == "fill_rate" for limit in self.limits], bool)[self.limit]

    @property
    def stated(self) -> np.ndarray:
        """Each cap as the summary shows it. A floor's is the weighted units that may go short."""
        return np.where(self.is_floor, (1 - self.amounts) * self.moments, self.amounts)

    @property
    def reserves(self) -> np.ndarray:
        """The part of each chance limit's usage that no policy changes."""
        reserves = np.zeros(len(self))
        for position, limit in enumerate(self.limits):
            if limit.confidence is not None:
                of_limit = self.limit == position
                reserves[of_limit] = _reserve(bound_of(limit), limit.confidence, self.moments[of_limit])
        return reserves

    @property
    def for_search(self) -> Caps:
        return Caps(self.stated - self.reserves, tolerances.ALLOWANCE * self.stated, self.limit, self.stocking_cost)

    def loosened(self, values: np.ndarray) -> "CapTable":
        """Return the table with each cap raised to these values of the search's, where they are higher."""
        stated = values + self.reserves
        # A floor is stored as 1 less a share, which loses the last digits of a small share.
        amounts = np.where(self.is_floor, np.maximum(self.achieved(stated) - 2 * np.finfo(float).eps, 0), stated)
        asked = self.stated if self.asked is None else self.asked
        return replace(self, amounts=np.where(values > self.for_search.values, amounts, self.amounts), asked=asked)

    def label(self, cap: int) -> str:
        """Return a cap's name and group as a message shows them."""
        limit = self.limits[self.limit[cap]]
        group = self.groups[cap]
        return repr(limit.name) + ("" if group is None else f" ({limit.by} {group})")

    def achieved(self, used: np.ndarray) -> np.ndarray:
        """Return the fill rate that each floor's shortage comes to."""
        return np.maximum(1 - used / np.where(self.moments > 0, self.moments, 1.0), 0.0)

    def summaries(self, usage: np.ndarray, multipliers: np.ndarray) -> list[LimitSummary]:
        """Return the summary's entry for each cap, given the search's usage and multipliers."""
        used = usage + self.reserves
        is_floor = self.is_floor
        names = [self.limits[position].name for position in self.limit]
        figures = self.stated.tolist(), used.tolist(), multipliers.tolist()
        floors = _only(is_floor, self.amounts), _only(is_floor, self.achieved(used))
        asked = [] if self.asked is None else [_only(self.asked != self.stated, self.asked)]
        return list(map(LimitSummary, names, self.groups, *figures, *floors, *asked))


def _reserve(bound: str | None, confidence: float, moments: np.ndarray) -> np.ndarray:
    if bound == "markov":
        return -(1 - confidence) / confidence * moments
    factor = NormalDist().inv_cdf(confidence) if bound == "normal" else math.sqrt(confidence / (1 - confidence))
    return factor * np.sqrt(moments)


def _only(applies: np.ndarray, values: np.ndarray) -> list[float | None]:
    return np.where(applies, values, np.array(None)).tolist()
