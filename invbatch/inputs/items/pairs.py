"""Cells that hold pairs of numbers: text such as `4:0.25 5:0.75`, or a list of structs or of two-number lists."""

from typing import NamedTuple

import numpy as np
import polars as pl
import pyarrow as pa

from invbatch_kernels.native import Kernel

from ...engine.arrays import runs_of
from ...spec.errors import InputError
from ...tables import numbers
from ..values import Values

_PARSE = Kernel("steps:parse")
_SHORTEST_PAIR = 3  # Characters.


class Pairs(NamedTuple):
    """Row i has those from `starts[i]` up to `starts[i + 1]`. What is not a number is NaN."""

    starts: np.ndarray
    first: np.ndarray
    second: np.ndarray

    @property
    def row(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))

    def rows_with(self, marked: np.ndarray) -> np.ndarray:
        """Say which rows have any of the marked pairs."""
        found = np.zeros(len(self.starts) - 1, bool)
        found[np.searchsorted(self.starts, np.flatnonzero(marked), side="right") - 1] = True
        return found

    def rises(self, column: np.ndarray, before_first: float) -> np.ndarray:
        """Say how far each pair's entry is above the one before it in its row."""
        steps = np.diff(column, prepend=0.0)
        firsts = self.starts[:-1][np.diff(self.starts) > 0]
        steps[firsts] = column[firsts] - before_first
        return steps

    def of(self, rows: np.ndarray) -> "Pairs":
        """Return the pairs of some rows, in this order and with any repeats."""
        starts, places = runs_of(self.starts, rows)
        return Pairs(starts, self.first[places], self.second[places])


def no_pairs(count: int) -> Pairs:
    """Return so many rows without any pairs."""
    return Pairs(np.zeros(count + 1, np.int64), np.zeros(0), np.zeros(0))


def read_pairs(values: Values, name: str, fields: tuple[str, str], decimal: str | None = None) -> Pairs:
    """Return the pairs in a column's cells, or in its default.

    `fields` names the two numbers, as a struct would. `decimal` settles a number that could be read two ways.
    """
    field = values.reading.fields[name]
    default = (
        None if field.default is None else _parse(pl.Series([str(field.default)]), name, fields, "[defaults]", decimal)
    )
    if field.column is None and default:
        return default.of(np.zeros(values.count, np.int64))
    pairs = _parse(values.cells(str(field.column)), name, fields, values.reading.matcher.source, decimal)
    if default is None:
        return pairs
    both = Pairs(
        np.append(pairs.starts, pairs.starts[-1] + default.starts[-1]),
        np.append(pairs.first, default.first),
        np.append(pairs.second, default.second),
    )
    return both.of(np.where(np.diff(pairs.starts) > 0, np.arange(values.count), values.count))


def _parse(cells: pl.Series, name: str, fields: tuple[str, str], source: str, decimal: str | None) -> Pairs:
    is_text = numbers.is_text(cells.dtype) or cells.null_count() == len(cells)
    if is_text and decimal != "," and (plain := _plain(cells.cast(pl.String).fill_null(""))):
        return plain
    if not is_text and (listed := listed_pairs(cells, fields)):
        return listed
    rows = cells.to_frame("entry").with_row_index("row")
    entry = pl.col("entry")
    if is_text:
        tight = entry.cast(pl.String).str.replace_all(r"\s*:\s*", ":").str.replace_all(r",\s", " ")
        found = rows.with_columns(tight.str.extract_all(r"[^\s;]+")).explode("entry").drop_nulls("entry")
        halves = found["entry"].str.splitn(":", 2).struct.unnest()
        both = numbers.parse_either_way(pl.concat(halves.get_columns()), decimal)
        first = both[: halves.height]
        second = both[halves.height :]
    else:
        try:
            found = rows.explode("entry").drop_nulls("entry")
            if found["entry"].dtype == pl.Struct:
                first, second = (found["entry"].struct.field(field).cast(pl.Float64) for field in fields)
            else:
                both = found["entry"].cast(pl.List(pl.Float64)).list.to_array(2)
                first = both.arr.first()
                second = both.arr.last()
        except pl.exceptions.PolarsError:
            raise InputError(
                f"{source}: {name} must be text or a list of {{{', '.join(fields)}}}, not {cells.dtype}."
            ) from None
    starts = np.searchsorted(found["row"].to_numpy(), np.arange(len(cells) + 1))
    return Pairs(starts, first.to_numpy(writable=True), second.to_numpy(writable=True))


def listed_pairs(cells: pl.Series, fields: tuple[str, str]) -> Pairs | None:
    """Return the pairs of a column of lists of structs without copying them, or None if it holds anything else."""
    entry = cells.dtype.inner if isinstance(cells.dtype, pl.List) else None
    if not isinstance(entry, pl.Struct) or not all(
        entry.to_schema().get(name, pl.Null()).is_numeric() for name in fields
    ):
        return None
    lists = cells.alias("").rechunk().to_arrow()
    offsets = pl.Series(lists.offsets).to_numpy()  # Through Polars, since PyArrow would import pandas for it.
    entries = lists.values.slice(int(offsets[0]), int(offsets[-1] - offsets[0]))
    if lists.null_count or entries.null_count:
        return None
    columns = (pl.Series(entries.field(name)).cast(pl.Float64).to_numpy() for name in fields)
    return Pairs(offsets - offsets[0], *columns)


def as_lists(pairs: Pairs, fields: tuple[str, str]) -> pl.Series:
    """Return a list of structs for each row, without copying the numbers."""
    # Through Polars, since PyArrow imports pandas when it is first given a NumPy array.
    starts, first, second = (pl.Series(part).to_arrow() for part in pairs)
    return pl.Series(pa.LargeListArray.from_arrays(starts, pa.StructArray.from_arrays([first, second], fields)))


def _plain(cells: pl.Series) -> Pairs | None:
    """As programs write them, which is far quicker to read."""
    text = np.frombuffer(cells.str.join("").cast(pl.Binary).item(), np.uint8)
    starts = np.empty(len(cells) + 1, np.int64)
    first, second = np.empty((2, len(text) // _SHORTEST_PAIR + 1))
    is_plain = _PARSE(text, cells.str.len_bytes().cast(pl.Int64).to_numpy(), len(cells), starts, first, second)
    return Pairs(starts, first[: starts[-1]], second[: starts[-1]]) if is_plain else None
