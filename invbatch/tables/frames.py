"""Tables that are already typed and whole: frames in memory, and Arrow IPC files."""

import io
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from ..spec.errors import InputError
from ..spec.wording import first_line
from .extension_types import may_hide_extensions, plain_column, with_extensions
from .table import Frame, Request, Segment, Source, Table, exactly, file_errors


def open_frame(items: Any, name: str = "items") -> Source:
    """Return the source for a Polars or pandas frame, an Arrow stream or a dict of arrays. Messages call it `name`."""
    try:
        return _frame_source(name, _as_polars(items, name), "frame")
    except InputError:
        raise
    except (TypeError, ValueError, pl.exceptions.PolarsError) as error:
        raise InputError(f"{name}: cannot be read as a table: {first_line(error)}") from None


def open_arrow(name: str, content: Path | bytes, is_stream: bool) -> Source:
    """Return the source for an Arrow IPC file or stream, given by its path or its bytes."""
    where = io.BytesIO(content) if isinstance(content, bytes) else content.absolute()
    frame = pl.read_ipc_stream(where) if is_stream else pl.scan_ipc(where, glob=False)
    schema = frame.collect_schema()
    if may_hide_extensions(schema):
        import pyarrow as pa

        open_reader = pa.ipc.open_stream if is_stream else pa.ipc.open_file
        with pa.input_stream(pa.py_buffer(content) if isinstance(content, bytes) else content, None) as file:
            schema = with_extensions(schema, open_reader(file).schema)
    return _frame_source(name, _plain(frame, schema), "Arrow IPC")


def _plain(frame: Frame, schema: pl.Schema) -> Frame:
    columns = zip(exactly(schema.names()), schema.dtypes(), strict=True)
    changed = [plain_column(column, kind) for column, kind in columns if isinstance(kind, pl.BaseExtension)]
    return frame.with_columns(changed) if changed else frame


def _as_polars(items: Any, name: str) -> Frame:
    if isinstance(items, pl.DataFrame | pl.LazyFrame):
        frame = items
    elif isinstance(items, Mapping):
        frame = pl.DataFrame({str(header): _as_column(values) for header, values in items.items()}, strict=False)
    elif type(items).__module__.partition(".")[0] == "pandas":
        has_named_index = any(header is not None and header not in items.columns for header in items.index.names)
        items = items.reset_index() if has_named_index else items
        frame = pl.DataFrame([_from_pandas(str(header), values) for header, values in items.items()])
    elif hasattr(items, "__arrow_c_stream__"):
        frame = _from_arrow(items)
    else:
        raise InputError(
            f"{name} must be a path, a data frame, an Arrow stream or a dict of arrays, not {type(items).__name__}."
        )
    return _plain(frame, frame.collect_schema())


def _from_arrow(stream: Any) -> pl.DataFrame:
    import pyarrow as pa

    table = stream if isinstance(stream, pa.Table) else pa.RecordBatchReader.from_stream(stream).read_all()
    frame = pl.DataFrame(table)
    return _plain(frame, with_extensions(frame.schema, table.schema)).lazy().collect()


def _as_column(values: Any) -> Any:
    if hasattr(getattr(values, "type", None), "extension_name"):
        import pyarrow as pa

        return _from_arrow(pa.table({"cells": values})).to_series()
    if isinstance(values, np.ndarray) and values.dtype == object:
        values = values.tolist()
    if isinstance(values, list) and isinstance(next((one for one in values if one is not None), None), uuid.UUID):
        return [None if one is None else str(one) for one in values]
    return values


def _from_pandas(name: str, values: Any) -> pl.Series:
    if values.dtype == object:  # May mix numbers and text, which Arrow refuses.
        return pl.Series(name, _as_column(values.where(values.notna(), None).tolist()), strict=False)
    if hasattr(values.dtype, "pyarrow_dtype"):
        values = _as_column(values.array.__arrow_array__())
    return pl.Series(name, values, nan_to_null=True)


def _frame_source(name: str, frame: Frame, kind: str) -> Source:
    # A caller's query may be expensive, and need not give its rows in the same order twice, so it runs once.
    is_query = isinstance(frame, pl.LazyFrame) and kind != "Arrow IPC"
    if isinstance(frame, pl.DataFrame):
        rows = frame.height
    else:
        rows = 0 if is_query else frame.select(pl.len()).collect().item()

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
