"""The item table in partitions: runs of consecutive rows, or all the rows of some SKUs."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl
import pyarrow as pa

from ...spec.options import Options
from ...system.partitions import Partitions, derived
from ...system.threads import InMemory, ThreadPool
from ...tables.table import Piece, Source, Table
from ..hashes import label_hashes
from ..reading import Reading
from .reading import DoubtedRows

INPUT_ROW = "\0input row"  # Counted from 0. It travels with rows that leave their place.


class ItemRows(NamedTuple):
    """One partition. Rows that have moved are held as Arrow, whose buffers go to scratch and to workers as they are."""

    content: Piece | pa.Table
    input_rows: range | np.ndarray  # Each row's place in the input. They rise.

    @property
    def rows(self) -> int:
        return len(self.input_rows)

    def load(self, columns: Sequence[str]) -> pl.DataFrame:
        """Return some of the source's columns for these rows."""
        if isinstance(self.content, Piece):
            return self.content.load(columns)
        return pl.DataFrame([pl.Series(name, self.content[_stored_name(name)]) for name in columns])

    def in_input(self, rows: np.ndarray) -> np.ndarray:
        """Return the places in the input of some of these rows."""
        return rows + self.input_rows.start if isinstance(self.input_rows, range) else self.input_rows[rows]


class Items(NamedTuple):
    """The items of a job, read and in partitions. The engine numbers their rows partition after partition."""

    source: Source
    table: Table
    reading: Reading
    models: list[str]  # Those that a row could have.
    partitions: Partitions  # Of `ItemRows`.
    starts: np.ndarray  # The number of each partition's first row, and one past the last row.
    thread_pool: ThreadPool
    options: Options
    are_regrouped: bool = False  # Whether rows have left their place to join their SKU.
    doubted: Sequence[DoubtedRows] = ()

    @property
    def are_in_memory(self) -> bool:
        return isinstance(self.partitions, InMemory)


def consecutive(table: Table, size: int) -> list[ItemRows]:
    """Cut a table into partitions of `size` rows."""
    return [ItemRows(piece, range(piece.start, piece.start + piece.rows)) for piece in table.pieces(size)]


def by_sku(items: Items) -> Items:
    """Return the items in about as many partitions, each with all the rows of its SKUs."""
    reading = items.reading
    if len(reading.keys) < 2 or len(items.partitions) == 1:
        return items
    columns = [*reading.keys.values(), *reading.labels.values(), *reading.columns(), *reading.kept.values()]
    partitions = items.partitions.exchange(_by_first_key, _joined, list(dict.fromkeys(columns)), len(items.partitions))
    return items._replace(partitions=partitions, starts=np.cumsum([0, *partitions.map(_row_count)]), are_regrouped=True)


def in_input_order(frames: Partitions, items: Items) -> Partitions:
    """Given a frame for each partition with an `INPUT_ROW` column, return frames of consecutive rows without it."""
    size = -(-items.table.rows // len(items.partitions))
    return derived(frames.exchange(_by_place, _sorted, size), pl.DataFrame, keep=False)


def _stored_name(name: str) -> str:
    """Arrow's interface between libraries ends a name at its first NUL."""
    return name.replace("\0", "\1")


def _shares(frame: pl.DataFrame, targets: np.ndarray) -> dict[int, pa.Table]:
    order = np.argsort(targets, kind="stable")
    numbers, firsts = np.unique(targets[order], return_index=True)
    stored = frame.rename(_stored_name)
    return {
        int(number): stored[rows].to_arrow() for number, rows in zip(numbers, np.split(order, firsts[1:]), strict=True)
    }


def _by_first_key(rows: ItemRows, columns: list[str], count: int) -> dict[int, pa.Table]:
    frame = rows.load(columns).with_columns(pl.Series(INPUT_ROW, rows.in_input(np.arange(rows.rows))))
    return _shares(frame, label_hashes(frame[:, :1]) % count)


def _joined(*shares: pa.Table) -> ItemRows:
    content = pa.concat_tables(shares).combine_chunks()
    return ItemRows(content, content[_stored_name(INPUT_ROW)].to_numpy())


def _row_count(rows: ItemRows) -> int:
    return rows.rows


def _by_place(frame: pl.DataFrame, size: int) -> dict[int, pa.Table]:
    return _shares(frame, frame[INPUT_ROW].to_numpy() // size)


def _sorted(*shares: pa.Table) -> pa.Table:
    place = _stored_name(INPUT_ROW)
    return pa.concat_tables(shares).sort_by(place).drop_columns(place)
