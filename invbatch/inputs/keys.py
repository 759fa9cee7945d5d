"""Find repeated keys, holding only a slice of their hashes at a time."""

from contextlib import ExitStack
from typing import Any

import numpy as np
import polars as pl

from invbatch_kernels.native import Kernel

from ..engine.arrays import empty
from ..spec.wording import counted, listed
from ..system.partitions import Partitions
from ..system.threads import InMemory, ThreadPool
from ..system.workspace import scratch_folder
from ..tables.table import Table
from .faults import key_of
from .guards.repeats import advice_on_repeats
from .hashes import key_hashes
from .items.partitions import ItemRows, Items

_INTO_BUCKETS = Kernel("scans:into_buckets")
_DESCENTS = Kernel("scans:descents")
_CROWDED = Kernel("scans:crowded")
_FEW_ROWS = 1 << 15
# A bucket's maps then fit in the cache, and few hashes share a bit.
_BUCKET_ROWS = 1 << 17
_BITS_PER_HASH = 24
_ROWS_AT_ONCE = 1 << 23
_FILE_BITS = 8  # A billion rows leave 32 MB in each file.
_SHOWN = 5


def repeated_keys(items: Items) -> list[str]:
    """Return lines that describe the keys that several rows have, or none if every key is its own."""
    pieces = items.partitions
    table = items.table
    reading = items.reading
    columns = list(reading.keys.values())
    if not columns or _plainly_distinct(pieces, table, columns):
        return []
    suspects = _repeated_hashes(pieces, table.rows, columns, items.thread_pool)
    if not len(suspects):
        return []
    found = pl.concat(pieces.map(_rows_with_hashes, columns, suspects[:1000]))
    groups = found.group_by(pl.exclude("row"), maintain_order=True).agg("row").filter(pl.col("row").list.len() > 1)
    if groups.is_empty():
        return []
    count = groups.height if len(suspects) <= 1000 else len(suspects)
    loaded = table.segments[0].frame.collect_schema().names()
    some = [row for rows in groups["row"][:_SHOWN] for row in rows]
    advice = advice_on_repeats(pl.concat(table.piece(row, 1).load(loaded) for row in some), reading)
    return [
        f"{counted(count, 'key')} repeated. {advice}",
        *(
            f"  {key_of(table, reading, rows[0])}: {listed(map(table.place, rows[:_SHOWN]))}"
            for rows in groups["row"][:_SHOWN]
        ),
    ]


def _plainly_distinct(pieces: Partitions, table: Table, columns: list[str]) -> bool:
    """A few rows are simply counted. Numbered items usually come in order, which needs no hashing either."""
    if table.rows < _FEW_ROWS:
        keys = table.piece(0, table.rows).load(columns)
        return (keys.to_series() if keys.width == 1 else keys).n_unique() == table.rows
    if not table.segments[0].frame.collect_schema()[columns[0]].is_integer():
        return False
    ends = pieces.map(_ends_if_ascending, columns[0])
    return None not in ends and all(before[1] < after[0] for before, after in zip(ends, ends[1:], strict=False))  # noqa: RUF007


def _ends_if_ascending(piece: ItemRows, column: str) -> tuple[Any, Any] | None:
    keys = piece.load([column]).to_series()
    if keys.has_nulls():
        return None
    numbers = np.ascontiguousarray(keys.cast(pl.Int64, wrap_numerical=True).to_numpy())
    return None if _DESCENTS(numbers, len(numbers)) else (numbers[0], numbers[-1])


def _bucketed(piece: ItemRows, columns: list[str], bits: int) -> tuple[np.ndarray, list[int]]:
    keys = piece.load(columns)
    hashes = key_hashes(keys.drop_nulls() if any(column.has_nulls() for column in keys) else keys)
    ends = np.zeros(1 << bits, np.int64)
    ordered = empty(len(hashes), np.int64)
    _INTO_BUCKETS(hashes, len(hashes), bits, ends, ordered)
    return ordered, [0, *ends.tolist()]


def _repeats_in_bucket(bucketed: list[tuple[np.ndarray, list[int]]], bucket: int) -> np.ndarray:
    return _repeats(np.concatenate([ordered[bounds[bucket] : bounds[bucket + 1]] for ordered, bounds in bucketed]))


def _repeats(hashes: np.ndarray) -> np.ndarray:
    bits = (_BITS_PER_HASH * len(hashes) + 64).bit_length()
    suspects = hashes[: _CROWDED(hashes, len(hashes), bits, np.empty(1 << (bits - 5), np.int64), hashes)]
    suspects.sort()
    return np.unique(suspects[1:][suspects[1:] == suspects[:-1]])


def _repeated_hashes(pieces: Partitions, rows: int, columns: list[str], thread_pool: ThreadPool) -> np.ndarray:
    """Each piece is asked once. Hashes that are too many to hold are sorted into scratch files."""
    if rows <= _ROWS_AT_ONCE or isinstance(pieces, InMemory):
        bits = min((rows // _BUCKET_ROWS).bit_length(), 12)
        bucketed = pieces.map(_bucketed, columns, bits)
        return np.concatenate(thread_pool.run(_repeats_in_bucket, [(bucketed, bucket) for bucket in range(1 << bits)]))
    with ExitStack() as stack:
        folder = scratch_folder(stack, [])
        wave = max(len(pieces) * _ROWS_AT_ONCE // rows, 1)
        paths = [folder / str(bucket) for bucket in range(1 << _FILE_BITS)]
        for first in range(0, len(pieces), wave):
            bucketed = pieces.subset(slice(first, first + wave)).map(_bucketed, columns, _FILE_BITS)
            for bucket, path in enumerate(paths):
                with path.open("ab") as file:
                    file.writelines(ordered[bounds[bucket] : bounds[bucket + 1]].data for ordered, bounds in bucketed)
        return np.concatenate(
            thread_pool.run(lambda path: _repeats(np.fromfile(path, np.int64)), [(path,) for path in paths])
        )


def _rows_with_hashes(piece: ItemRows, columns: list[str], suspects: np.ndarray) -> pl.DataFrame:
    keys = piece.load(columns)
    keys.columns = [f"key {position}" for position in range(keys.width)]
    rows = np.flatnonzero(np.isin(key_hashes(keys), suspects))
    found = keys[rows].with_columns(row=pl.Series(piece.in_input(rows))).drop_nulls()
    return found.filter(pl.int_range(pl.len()).over(keys.columns) < _SHOWN)
