"""Several Parquet files, or one, as a table."""

import io
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import polars as pl

from ...spec.errors import InputError
from ...spec.wording import first_line, listed
from .. import remote
from ..extension_types import plain_column
from ..numbers import without_mark
from ..table import Request, Segment, Source, Table, exactly, file_errors, file_version
from .files import ParquetFile, Run, runs_of
from .joining import common_kind


def parquet_source(name: str, root: str, files: Sequence[ParquetFile], schema: pl.Schema | None = None) -> Source:
    """Return the source for these files, which lie below `root`.

    A `schema`, from a table's log, settles the columns and their types, and partition values then count over a file's
    own. Without one, the columns are those of all the files, and partition values are text.
    """
    names = [file.name for file in files if file.content is None]
    is_remote = remote.is_remote(root)

    def version() -> object:
        return remote.versions(root, names) if is_remote else list(map(file_version, names))

    first_version = version()
    runs = runs_of(files)
    if schema is None:
        stored = (column for run in runs for column in run.schema)
        columns = list(dict.fromkeys([*stored, *(key for file in files for key in file.partition)]))
    else:
        columns = schema.names()
        runs = list(map(_without_partition_columns, runs))

    def load(request: Request) -> Table:
        kinds = {
            column: common_kind(name, column, runs, column in request.numeric) if schema is None else schema[column]
            for column in request.columns
        }
        segments = [segment for run in runs for segment in _read(run, kinds, request.lazy)]
        origins = [(file.name, rows) for run in runs for file, rows in zip(run.files, run.rows, strict=True)]
        return Table(segments, origins if len(files) > 1 else ())

    return Source(
        name,
        {column: column for column in columns},
        sum(sum(run.rows) for run in runs),
        load,
        details={"format": "Parquet" + (f", {len(files):,} files" if len(files) > 1 else "")},
        notices=_missing_column_notices(columns, runs),
        files=[] if is_remote else list(map(Path, names)),
        has_changed=lambda: version() != first_version,
    )


def _without_partition_columns(run: Run) -> Run:
    own = {column: kind for column, kind in run.schema.items() if column not in run.files[0].partition}
    return run._replace(schema=pl.Schema(own))


def _missing_column_notices(columns: Sequence[str], runs: Sequence[Run]) -> list[str]:
    def has(run: Run, column: str) -> bool:
        return column in run.schema or all(column in file.partition for file in run.files)

    partial = [column for column in columns if not all(has(run, column) for run in runs)]
    return [f"Some files lack {listed(partial)}; their rows count as empty there."] if partial else []


def _read(run: Run, kinds: dict[str, pl.DataType], is_lazy: bool) -> list[Segment]:
    name = run.files[0].name
    with file_errors(name if len(run.files) == 1 else f"{name}, or a file after it"):
        try:
            if not is_lazy:
                return [_segment(run, run.scan(), kinds, collect=True)]
            segments = [_segment(one, one.scan(), kinds) for one in run.one_by_one()]
            segments[0].frame.lazy().head(1).collect()  # An encoding that Polars does not know shows now.
            return segments
        except (pl.exceptions.ComputeError, pl.exceptions.PanicException):
            return [
                _segment(one, _read_with_pyarrow(one.files[0], list(kinds)).lazy(), kinds, collect=True)
                for one in run.one_by_one()
            ]


def _segment(run: Run, stored: pl.LazyFrame, kinds: dict[str, pl.DataType], collect: bool = False) -> Segment:
    columns = [_column(run, name, kind).cast(kind).alias(name) for name, kind in kinds.items()]
    frame = stored.with_columns(columns).select(exactly(list(kinds)))
    return Segment(run.files[0].name, frame.collect() if collect else frame, sum(run.rows))


def _column(run: Run, name: str, kind: pl.DataType) -> pl.Expr:
    if name not in run.schema:
        values = pl.Series([file.partition.get(name) for file in run.files])
        if values.n_unique() == 1:
            return pl.lit(values[0], values.dtype)
        return pl.lit(values.gather(np.arange(len(values)).repeat(run.rows)))
    column = plain_column(exactly([name])[0], run.schema[name])
    return without_mark(column) if kind == pl.String and run.schema[name].is_numeric() else column


def _read_with_pyarrow(file: ParquetFile, columns: list[str]) -> pl.DataFrame:
    """PyArrow knows some encodings that Polars does not."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    content = remote.read(file.name) if file.is_remote else file.content
    try:
        reader = pq.ParquetFile(io.BytesIO(content) if content else file.location)
        return pl.DataFrame(reader.read([column for column in columns if column in reader.schema_arrow.names]))
    except pa.ArrowException as error:
        raise InputError(f"{file.name}: the Parquet data is damaged: {first_line(error)}") from None
