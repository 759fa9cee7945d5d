"""Columns as the kernels take them: an array, or one number that stands for every row."""

import contextlib
import mmap
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from invbatch_kernels.layout import WIDTH
from invbatch_kernels.native import Kernel, address

Column: TypeAlias = Any  # float | np.ndarray; NumPy's functions take either.

_EXTENT, _FACTORISE = Kernel("scans:extent"), Kernel("scans:factorise")
_HUGE_PAGE = 2 << 20


def take(column: Column, rows: np.ndarray | None) -> Column:
    return column[rows] if rows is not None and isinstance(column, np.ndarray) else column


def filled(column: Column, count: int) -> np.ndarray:
    return column if isinstance(column, np.ndarray) else np.full(count, column)


def anywhere(mask: Any) -> bool:
    """`np.any`, which is slow on a single value."""
    return bool(mask.any() if isinstance(mask, np.ndarray) else mask)


def everywhere(mask: Any) -> bool:
    return bool(mask.all() if isinstance(mask, np.ndarray) else mask)


def select(mask: Any, yes: Column, no: Column) -> Column:
    """`np.where` that makes no array when one side serves every row."""
    if not anywhere(mask):
        return no
    return yes if everywhere(mask) else np.where(mask, yes, no)


def or_else(column: Column, otherwise: Column) -> Column:
    """The column with its NaNs filled."""
    return select(np.isnan(column), otherwise, column)


def ranks_within(groups: np.ndarray) -> np.ndarray:
    """Each entry's place among those of its group. The groups are in order."""
    return np.arange(len(groups)) - np.searchsorted(groups, groups)


def places_among(rows: np.ndarray, count: int, dtype: type = np.int64) -> np.ndarray:
    """For each of `count` rows, its place among some distinct ones, or -1."""
    places: np.ndarray = np.full(count, -1, dtype)
    places[rows] = np.arange(len(rows))
    return places


def empty(count: int, dtype: type = np.float64) -> np.ndarray:
    """An array on huge pages where there are any: page faults cost more than the kernel that fills it."""
    size = count * np.dtype(dtype).itemsize
    if size < _HUGE_PAGE or not hasattr(mmap, "MADV_HUGEPAGE"):
        return np.empty(count, dtype)
    memory = mmap.mmap(-1, size + 2 * _HUGE_PAGE, flags=mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS)
    with contextlib.suppress(OSError):
        memory.madvise(mmap.MADV_HUGEPAGE)
    raw = np.frombuffer(memory, np.uint8)
    start = -address(raw) % _HUGE_PAGE
    return raw[start : start + size].view(dtype)


def by_vectors(kernel: Kernel, columns: Sequence[np.ndarray], outputs: int = 1) -> np.ndarray:
    """Call a kernel that takes columns, their length in whole vectors, and then room for its outputs."""
    count = len(columns[0])
    found = np.empty((outputs, count + -count % WIDTH))
    kernel(*(np.append(column, np.ones(-count % WIDTH)) for column in columns), found.shape[1], *found)
    return found[:, :count]


def extent(column: Column) -> tuple[float, float, bool]:
    """The least and greatest values, and whether any might be NaN, in one pass."""
    if not isinstance(column, np.ndarray):
        return column, column, column != column
    result = np.empty(3)
    _EXTENT(column, len(column), result)
    return result[0], result[1], bool(np.isnan(result[2]))


def factorise(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Number 64-bit integers in order of appearance. Returns the numbers, and the row where each first stands."""
    bits = max(len(values), 8).bit_length() + 1
    codes, firsts = empty(len(values), np.int32), np.empty(len(values), np.int32)
    distinct = _FACTORISE(values.view(np.int64), len(values), np.zeros(1 << bits, np.int32), bits, codes, firsts)
    return codes, firsts[:distinct].copy()
