"""Tables that are already typed and whole: frames in memory, and Arrow IPC files."""

import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from ..spec.errors import InputError
from ..spec.wording import first_line
from .table import Frame, Request, Segment, Source, Table, exactly, file_errors


def open_frame(items: Any, name: str = "items") -> Source:
    try:
        frame = _as_polars(items, name)
        return frame_source(name, frame, "frame")
    except InputError:
        raise
    except (TypeError, ValueError, pl.exceptions.PolarsError) as error:
        raise InputError(f"{name}: cannot be read as a table: {first_line(error)}") from None


def open_arrow(name: str, content: Path | bytes, is_stream: bool) -> Source:
    where = io.BytesIO(content) if isinstance(content, bytes) else content.absolute()
    return frame_source(name, pl.read_ipc_stream(where) if is_stream else pl.scan_ipc(where, glob=False), "Arrow IPC")


def _as_polars(items: Any, what: str) -> Frame:
    if isinstance(items, pl.DataFrame | pl.LazyFrame):
        return items
    if isinstance(items, Mapping):
        return pl.DataFrame({str(name): _as_column(values) for name, values in items.items()}, strict=False)
    if type(items).__module__.partition(".")[0] == "pandas":
        named_index = any(name is not None and name not in items.columns for name in items.index.names)
        items = items.reset_index() if named_index else items
        return pl.DataFrame([_from_pandas(str(name), values) for name, values in items.items()])
    if hasattr(items, "__arrow_c_stream__"):
        return pl.DataFrame(items)
    raise InputError(
        f"{what} must be a path, a data frame, an Arrow stream or a dict of arrays, not {type(items).__name__}."
    )


def _as_column(values: Any) -> Any:
    return values.tolist() if isinstance(values, np.ndarray) and values.dtype == object else values


def _from_pandas(name: str, values: Any) -> pl.Series:
    if values.dtype == object:  # May mix numbers and text, which Arrow refuses.
        return pl.Series(name, values.where(values.notna(), None).tolist(), strict=False)
    return pl.Series(name, values, nan_to_null=True)


def frame_source(name: str, frame: Frame, kind: str) -> Source:
    # A caller's query may be dear, and need not give its rows in the same order twice, so it runs once.
    is_query = isinstance(frame, pl.LazyFrame) and kind != "Arrow IPC"
    rows = (
        frame.height if isinstance(frame, pl.DataFrame) else 0 if is_query else frame.select(pl.len()).collect().item()
    )

    def load(request: Request) -> Table:
        if isinstance(frame, pl.DataFrame):
            return Table([Segment(name, frame[request.columns], rows)])
        chosen = frame.select(exactly(request.columns))
        with file_errors(name):
            if request.lazy and not is_query:
                return Table([Segment(name, chosen, rows)])
            collected = chosen.collect()
        return Table([Segment(name, collected, collected.height)])

    return Source(name, {header: header for header in frame.collect_schema()}, rows, load, {"format": kind})
