"""Keys as hashes, and hashes as numbers, which is how the rows of different files are matched."""

import numpy as np
import polars as pl

from invbatch_kernels.native import Kernel

from ..engine.arrays import empty
from .labels import as_labels

_NUMBER_KEYS = Kernel("scans:number_keys")
_FULLEST = 0.7  # Of the table. Beyond it, searches grow long.


def key_hashes(keys: pl.DataFrame) -> np.ndarray:
    """Return a 64-bit hash of each row's keys."""
    # A dictionary's codes differ between processes; its text does not.
    plain = keys.cast({name: pl.String for name, kind in keys.schema.items() if kind == pl.Categorical})
    hashes = plain.to_series().hash() if plain.width == 1 else plain.hash_rows()
    return np.ascontiguousarray(hashes.to_numpy()).view(np.int64)


def label_hashes(keys: pl.DataFrame) -> np.ndarray:
    """Return hashes that are the same for the same keys, whether a file has them as numbers or as text."""
    return key_hashes(pl.DataFrame(list(map(as_labels, keys))))


class Numbering:
    """Numbers hashes in order of appearance."""

    def __init__(self) -> None:
        self.count = 0
        self._bits = 4
        self._table = np.zeros(2 << 4, np.int64)

    def add(self, hashes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Number any hashes that are new. Return each one's number, and where the new ones first stand."""
        if self.count + len(hashes) > _FULLEST * (1 << self._bits):
            self._grow(self.count + len(hashes))
        numbers, firsts = np.empty((2, len(hashes)), np.int32)
        added = _NUMBER_KEYS(hashes, len(hashes), self._table, self._bits, self.count, 1, numbers, firsts)
        self.count += added
        return numbers, firsts[:added]

    def find(self, hashes: np.ndarray) -> np.ndarray:
        """Return each hash's number, or -1 for one that has none."""
        numbers = np.empty(len(hashes), np.int32)
        _NUMBER_KEYS(hashes, len(hashes), self._table, self._bits, self.count, 0, numbers, numbers)
        return numbers

    def _grow(self, count: int) -> None:
        pairs = self._table.reshape(-1, 2)
        known = np.empty(self.count + 1, np.int64)
        known[pairs[:, 1]] = pairs[:, 0]
        self.count = 0
        self._bits = int(count / _FULLEST).bit_length()
        self._table = empty(2 << self._bits, np.int64)
        self._table.fill(0)
        self.add(known[1:])


def matches(keys: pl.DataFrame, among: pl.DataFrame) -> np.ndarray:
    """Return each row's place among distinct keys, or -1."""
    numbering = Numbering()
    firsts = numbering.add(label_hashes(among))[1]
    return np.append(firsts, -1)[numbering.find(label_hashes(keys))]
