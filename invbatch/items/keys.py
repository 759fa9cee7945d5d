"""Find repeated keys, holding only a slice of their hashes at a time."""

from typing import Any

import numpy as np
import polars as pl

from invbatch_kernels.native import Kernel

from ..engine.arrays import empty, factorise
from ..spec.wording import counted, listed
from ..system.partitions import Partitions
from ..system.threads import Pool
from ..tables.table import Piece, Table
from .faults import key_of
from .numbering import key_hashes
from .reading import Reading

_INTO_BUCKETS, _DESCENTS = Kernel("scans:into_buckets"), Kernel("scans:descents")
_BUCKET_ROWS = 1 << 15  # So that a bucket's table stays in the processor's cache.
_ROWS_AT_ONCE = 1 << 23
_SHOWN = 5


def repeated_keys(pieces: Partitions, table: Table, reading: Reading, pool: Pool) -> list[str]:
    """Lines that describe the repeats; none if every key is its own."""
    columns = list(reading.keys.values())
    if not columns or _plainly_distinct(pieces, table, columns):
        return []
    suspects = _repeated_hashes(pieces, table.rows, columns, pool)
    if not len(suspects):
        return []
    found = pl.concat(pieces.map(_rows_with_hashes, columns, suspects[:1000]))
    groups = found.group_by(pl.exclude("row"), maintain_order=True).agg("row").filter(pl.col("row").list.len() > 1)
    if groups.is_empty():
        return []
    count = groups.height if len(suspects) <= 1000 else len(suspects)
    advice = f"Each row needs its own {' and '.join(reading.keys)}; add the column that tells them apart to `keys`."
    if "on_hand" in reading.fields and reading.job.repeated_keys == "sum":
        advice += " These rows differ in more than their stock, so repeated_keys could not add them up."
    elif "on_hand" in reading.fields:
        advice += ' If they are batches of one item, set repeated_keys = "sum".'
    return [
        f"{counted(count, 'key')} repeated. {advice}",
        *(
            f"  {key_of(table, reading, rows[0])}: {listed(map(table.place, rows[:_SHOWN]))}"
            for rows in groups["row"][:_SHOWN]
        ),
    ]


def _plainly_distinct(pieces: Partitions, table: Table, columns: list[str]) -> bool:
    """A few rows are simply counted. Numbered items usually come in order, which needs no hashing either."""
    if table.rows < _BUCKET_ROWS:
        keys = table.piece(0, table.rows).load(columns)
        return (keys.to_series() if keys.width == 1 else keys).n_unique() == table.rows
    if not table.segments[0].frame.collect_schema()[columns[0]].is_integer():
        return False
    ends = pieces.map(_ends_if_ascending, columns[0])
    return None not in ends and all(before[1] < after[0] for before, after in zip(ends, ends[1:], strict=False))  # noqa: RUF007


def _ends_if_ascending(piece: Piece, column: str) -> tuple[Any, Any] | None:
    keys = piece.load([column]).to_series()
    if keys.has_nulls():
        return None
    numbers = np.ascontiguousarray(keys.cast(pl.Int64, wrap_numerical=True).to_numpy())
    return None if _DESCENTS(numbers, len(numbers)) else (numbers[0], numbers[-1])


def _bucketed(piece: Piece, columns: list[str], bits: int) -> tuple[np.ndarray, np.ndarray]:
    keys = piece.load(columns)
    hashes = key_hashes(keys.drop_nulls() if any(column.has_nulls() for column in keys) else keys)
    ends, ordered = np.zeros(1 << bits, np.int64), empty(len(hashes), np.int64)
    _INTO_BUCKETS(hashes, len(hashes), bits, ends, ordered)
    return ordered, np.concatenate([[0], ends])


def _buckets(bucketed: tuple[np.ndarray, np.ndarray], first: int, count: int) -> tuple[np.ndarray, list[int]]:
    ordered, bounds = bucketed[0], bucketed[1][first : first + count + 1]
    return ordered[bounds[0] : bounds[-1]], (bounds - bounds[0]).tolist()


def _repeats_in_bucket(slices: list[tuple[np.ndarray, list[int]]], bucket: int) -> np.ndarray:
    hashes = np.concatenate([ordered[bounds[bucket] : bounds[bucket + 1]] for ordered, bounds in slices])
    codes, firsts = factorise(hashes)
    return hashes[:0] if len(firsts) == len(hashes) else hashes[firsts[np.bincount(codes) > 1]]


def _repeated_hashes(pieces: Partitions, rows: int, columns: list[str], pool: Pool) -> np.ndarray:
    bits = min((rows // _BUCKET_ROWS).bit_length(), 12)
    bucketed = pieces.transform(_bucketed, columns, bits)
    at_once = max((1 << bits) >> (rows // _ROWS_AT_ONCE).bit_length(), 1)
    found: list[np.ndarray] = []
    for first in range(0, 1 << bits, at_once):
        slices = bucketed.map(_buckets, first, at_once)
        found += pool.run(_repeats_in_bucket, [(slices, bucket) for bucket in range(at_once)])
    return np.concatenate(found)


def _rows_with_hashes(piece: Piece, columns: list[str], suspects: np.ndarray) -> pl.DataFrame:
    keys = piece.load(columns)
    keys.columns = [f"key {position}" for position in range(keys.width)]
    rows = np.flatnonzero(np.isin(key_hashes(keys), suspects))
    found = keys[rows].with_columns(row=pl.Series(rows + piece.start)).drop_nulls()
    return found.filter(pl.int_range(pl.len()).over(keys.columns) < _SHOWN)
