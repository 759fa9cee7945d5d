"""Columns as the kernels take them: an array, or one number that stands for every row."""

import contextlib
import hashlib
import mmap
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from invbatch_kernels.layout import WIDTH
from invbatch_kernels.native import Kernel, address

# An array, or one NumPy number for every row. It is never a Python number: comparing those gives a `bool`, and `~True`
# is -2. Whatever makes a column passes it through `as_column`, and whatever takes a mask refuses one of integers.
Column: TypeAlias = Any
_EXTENT = Kernel("scans:extent")
_HUGE_PAGE = 2 << 20


def as_column(values: np.ndarray | float) -> Column:
    """Return an array as it is, and a number or a truth value as NumPy's own."""
    if isinstance(values, np.ndarray) and values.ndim:
        return values
    return np.bool_(values) if np.asarray(values).dtype == bool else np.float64(values)


def as_mask(mask: Any) -> Column:
    """Return truth values as a column. Anything else, such as the -2 that `~True` gives, is a `TypeError`."""
    mask = as_column(mask)
    if mask.dtype != bool:
        raise TypeError(f"a mask must hold truth values, not {mask.dtype}")
    return mask


def take(column: Column, rows: np.ndarray | None) -> Column:
    """Return a column's values in some rows, or in all if `rows` is None."""
    column = as_column(column)
    return column[rows] if rows is not None and column.ndim else column


def filled(column: Column, count: int) -> np.ndarray:
    """Return a column as an array of `count` values."""
    return column if isinstance(column, np.ndarray) else np.full(count, column)


def rows_where(mask: Any, count: int) -> np.ndarray:
    """Return the numbers of those among `count` rows for which a mask holds."""
    mask = as_mask(mask)
    return np.flatnonzero(mask) if mask.ndim else np.arange(count if mask else 0)


def anywhere(mask: Any) -> bool:
    """Say whether a mask holds in any row. `np.any` is slow on a single value."""
    mask = as_mask(mask)
    return bool(mask.any() if mask.ndim else mask)


def everywhere(mask: Any) -> bool:
    """Say whether a mask holds in every row."""
    mask = as_mask(mask)
    return bool(mask.all() if mask.ndim else mask)


def select(mask: Any, yes: Column, no: Column) -> Column:
    """Choose between two columns as `np.where` does, but make no array when one side serves every row."""
    if not anywhere(mask):
        return as_column(no)
    return as_column(yes) if everywhere(mask) else np.where(mask, yes, no)


def or_else(column: Column, otherwise: Column) -> Column:
    """Return the column with its NaNs filled."""
    return select(np.isnan(column), otherwise, column)


def ranks_within(groups: np.ndarray) -> np.ndarray:
    """Return each entry's place among those of its group. The groups are in order."""
    return np.arange(len(groups)) - np.searchsorted(groups, groups)


def runs_of(starts: np.ndarray, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Given where each run of entries starts, return where the chosen runs start once joined, and their entries."""
    counts = starts[chosen + 1] - starts[chosen]
    joined = np.append(0, np.cumsum(counts))
    return joined, np.repeat(starts[chosen] - joined[:-1], counts) + np.arange(joined[-1])


def places_among(rows: np.ndarray, count: int, dtype: type = np.int64) -> np.ndarray:
    """Return, for each of `count` rows, its place among some distinct ones, or -1."""
    places: np.ndarray = np.full(count, -1, dtype)
    places[rows] = np.arange(len(rows))
    return places


def empty(count: int, dtype: type = np.float64) -> np.ndarray:
    """Return an array on huge pages where there are any: page faults cost more than the kernel that fills it."""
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
    """Return the least and greatest values, and whether any might be NaN, in one pass."""
    if not isinstance(column, np.ndarray):
        return column, column, column != column
    result = np.empty(3)
    _EXTENT(column, len(column), result)
    return result[0], result[1], bool(np.isnan(result[2]))


def digest_of(*values: Any) -> str:
    """Return a short text that differs whenever some arrays, plain values or sequences of them do."""
    digest = hashlib.blake2b(digest_size=16)

    def add(value: Any) -> None:
        if isinstance(value, np.ndarray):
            digest.update(f"{value.dtype}{value.shape}".encode())
            digest.update(np.ascontiguousarray(value).tobytes())
        elif isinstance(value, list | tuple):
            digest.update(f"[{len(value)}".encode())
            for member in value:
                add(member)
        else:
            digest.update(f"{value!r},".encode())

    add(values)
    return digest.hexdigest()
