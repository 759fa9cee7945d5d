"""Rows that arrive as a stream of frames, gathered in memory or in scratch files."""

import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

import polars as pl

from .table import Segment

SCRATCH_ROW_GROUP = 1 << 16  # A row group is decoded whole, so it is kept smaller than a partition.
_BYTES_PER_FILE = 1 << 24  # The most that waits in memory to be written, apart from the last frame.


def gathered(name: str, frames: Iterable[pl.DataFrame], scratch: Path | None) -> Segment:
    """Return one or more frames of one schema as a segment: in memory, or given a scratch folder, on disk there."""
    if scratch is None:
        whole = pl.concat(frames, rechunk=False)
        return Segment(name, whole, whole.height)
    folder = Path(tempfile.mkdtemp(dir=scratch))
    paths: list[Path] = []
    rows = 0
    for frame in _in_larger_frames(frames):
        paths.append(folder / f"{len(paths)}.parquet")
        frame.write_parquet(paths[-1], compression="lz4", row_group_size=SCRATCH_ROW_GROUP)
        rows += frame.height
    return Segment(name, pl.scan_parquet(paths, glob=False, hive_partitioning=False), rows)


def _in_larger_frames(frames: Iterable[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    waiting: list[pl.DataFrame] = []
    size = 0.0
    for frame in frames:
        waiting.append(frame)
        size += frame.estimated_size()
        if size >= _BYTES_PER_FILE:
            yield pl.concat(waiting)
            waiting.clear()
            size = 0
    if waiting:
        yield pl.concat(waiting)
