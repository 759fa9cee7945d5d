"""Sharing a short source's stock among the orders that it has, in whole packs and by need.

Each row is filled up to the point at which one more unit would prevent as much costly shortage there as anywhere else.
Under steady demand that gives the rows equal times of supply.
"""

from typing import NamedTuple

import numpy as np

from ..engine.arrays import ranks_within
from ..spec.columns import SMALLEST, TOLERANCE

_LOGISTIC = 1.7  # With this slope, the logistic curve is within 0.01 of the normal one.
_WIDEST = 40.0  # The level is sought between minus and plus the sinh of this.
_HALVINGS = 56
_TURNS = 4  # In which packs that are smaller than the last one refused take what is left.


class Claims(NamedTuple):
    """An entry for each row that is owed something."""

    source: np.ndarray
    owed: np.ndarray
    pack: np.ndarray  # 0 for none.
    lacking: np.ndarray  # The mean demand that it must cover, less what it has and has coming.
    spread: np.ndarray  # That demand's deviation or, if it has none, one day's demand.
    skew: np.ndarray  # How much further its upper tail reaches, in units.
    value: np.ndarray  # Of a unit short.

    def where(self, chosen: np.ndarray) -> "Claims":
        """Return the chosen claims."""
        return Claims(*(column[chosen] for column in self))


def shared(claims: Claims, available: np.ndarray) -> np.ndarray:
    """Return what each claim is sent. `available` has an entry for each source."""
    is_short = np.bincount(claims.source, claims.owed, len(available)) > available * (1 + TOLERANCE)
    sent = np.where(is_short[claims.source], 0.0, claims.owed)
    rows = np.flatnonzero(is_short[claims.source] & (available[claims.source] > 0))
    if len(rows):
        rows = rows[np.argsort(claims.source[rows], kind="stable")]
        sources, place = np.unique(claims.source[rows], return_inverse=True)
        with np.errstate(all="ignore"):
            sent[rows] = _by_need(claims.where(rows)._replace(source=place), available[sources])
    return sent


def _by_need(claims: Claims, available: np.ndarray) -> np.ndarray:
    source = claims.source
    highest = np.zeros(len(available))
    np.maximum.at(highest, source, claims.value)
    worth = np.where(claims.value > 0, claims.value / highest[source], 1.0)
    is_even = (worth > 1 - TOLERANCE).all()
    pack = np.where(claims.pack > 0, claims.pack, SMALLEST)

    def sent_at(levels: np.ndarray) -> np.ndarray:
        level = np.sinh(levels)[source]
        if not is_even:  # The level at which a row's chance to run out, times its worth, is that of the worthiest.
            lower = np.log(np.maximum(worth - (1 - worth) * np.exp(-_LOGISTIC * level), 0.0)) / _LOGISTIC
            level = level + np.where(worth > 1 - TOLERANCE, 0.0, lower)
        wanted = claims.lacking + claims.spread * level + claims.skew * (np.maximum(level, 0.0) ** 2 - 1)
        return np.clip(np.round(wanted / pack) * pack, 0.0, claims.owed)

    low = np.full(len(available), -_WIDEST)
    high = -low
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        fits = np.bincount(source, sent_at(middle)) <= available
        low = np.where(fits, middle, low)
        high = np.where(fits, high, middle)
    sent = sent_at(low)
    # Rows that tie for the next pack take it in turn. Then any row does whose pack still fits, the neediest first.
    sent += _in_turn(source, sent_at(high) - sent, pack, available - np.bincount(source, sent))
    for _ in range(_TURNS):
        left = available - np.bincount(source, sent)
        step = np.minimum(np.where(claims.pack > 0, claims.pack, np.inf), claims.owed - sent)
        rows = np.flatnonzero((step > 0) & (step <= left[source] * (1 + TOLERANCE)))
        rows = rows[np.lexsort((((sent - claims.lacking) / claims.spread)[rows], source[rows]))]
        sent[rows] += _in_turn(source[rows], step[rows], step[rows], left)
    return np.where(claims.pack > 0, sent, np.floor(sent * 1e9 + 1e-3) / 1e9)


def _in_turn(source: np.ndarray, wanted: np.ndarray, pack: np.ndarray, left: np.ndarray) -> np.ndarray:
    before = np.cumsum(wanted) - wanted
    room = left[source] - (before - before[np.arange(len(source)) - ranks_within(source)])
    return np.where(wanted <= room, wanted, np.clip(np.floor(room / pack + TOLERANCE) * pack, 0.0, wanted))
