"""Numbers for 64-bit keys, in order of appearance, by which rows are grouped and matched."""

import numpy as np
import polars as pl

from invbatch_kernels.native import Kernel

from .arrays import empty

_NUMBER_KEYS = Kernel("scans:number_keys")
_FULLEST = 0.7  # Of the table. Beyond it, searches grow long.
_FIRST_ROOM = 20_000  # Keys. A table for so many stays in the processor's cache, and most groupings have fewer.
_GROWTH = 16  # Times the keys that are known, so that few are entered twice.


class Numbering:
    """Its table grows with the distinct keys, however many rows have them."""

    def __init__(self) -> None:
        self._known = np.zeros(1, np.int64)
        self._bits = 4
        self._table = np.zeros(2 << self._bits, np.int64)

    @property
    def count(self) -> int:
        return int(self._known[0])

    def add(self, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Number any keys that are new. Return each one's number, and where the new ones first stand."""
        numbers = empty(len(keys), np.int32)
        firsts = np.empty(len(keys), np.int32)
        before = self.count
        done = 0
        while True:
            table = self._table, self._bits, self._known, int(_FULLEST * (1 << self._bits))
            done = _NUMBER_KEYS(keys, done, len(keys), *table, numbers, firsts[self.count - before :])
            if done == len(keys):
                return numbers, firsts[: self.count - before].copy()
            self._grow(min(self.count + len(keys) - done, max(_GROWTH * self.count, _FIRST_ROOM)))

    def find(self, keys: np.ndarray) -> np.ndarray:
        """Return each key's number, or -1 for one that has none."""
        numbers = np.empty(len(keys), np.int32)
        _NUMBER_KEYS(keys, 0, len(keys), self._table, self._bits, self._known, 0, numbers, numbers)
        return numbers

    def _grow(self, count: int) -> None:
        pairs = self._table.reshape(-1, 2)
        known = np.empty(self.count + 1, np.int64)
        known[pairs[:, 1]] = pairs[:, 0]
        self._known[0] = 0
        self._bits = max(int(count / _FULLEST).bit_length(), self._bits + 1)
        self._table = empty(2 << self._bits, np.int64)
        self._table.fill(0)
        self.add(known[1:])


def factorise(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the number of each 64-bit key, and the row where each number first stands."""
    return Numbering().add(keys.view(np.int64))


def factorise_column(column: pl.Series) -> tuple[np.ndarray, np.ndarray]:
    """Return what `factorise` does, for a column of any type. Its empty cells share a number."""
    has_codes = column.dtype.is_integer() or isinstance(column.dtype, pl.Categorical | pl.Enum)
    column = column.to_physical() if has_codes else column
    keys = column.cast(pl.Int64, wrap_numerical=True) if has_codes and not column.has_nulls() else column.hash()
    return factorise(np.ascontiguousarray(keys.to_numpy()))
