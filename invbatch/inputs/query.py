"""A section's SQL over files and frames, which DuckDB runs."""

import re
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import polars as pl

from ..spec.errors import InputError
from ..spec.job import Job
from ..spec.wording import listed
from ..system.workspace import Workspace, scratch_folder
from ..tables.batches import SCRATCH_ROW_GROUP
from ..tables.databases.connection import literal
from ..tables.headers import parse_header
from ..tables.table import ROW, Request, Segment, Source, Table, exactly, file_errors, quoted, unchanged, unique_headers
from ..tables.tidy import without_extra_rows
from .matching import is_key, may_hold
from .typed import Passing, typed_columns

# One thread gives a join's rows in the same order every night. A query downloads nothing.
_SETTINGS = {"threads": 1, "autoinstall_known_extensions": False, "autoload_known_extensions": False}
_BOUNDED_MEMORY = "256MB"  # Beyond this, a run that is short of memory has DuckDB use scratch files.
_CELL_BYTES = 30
_NAME = re.compile(r"""'(?:[^']|'')*'|"((?:[^"]|"")+)"|([^\W\d]\w*)""")
_ALIAS = re.compile(r"""(?i)("[^"]+"|\b[^\W\d]\w*)\s+AS\s+("[^"]+"|[^\W\d]\w*)""")


def names_in(sql: str) -> list[str]:
    """Return the words and the quoted names in some SQL, without its text values."""
    return [name.replace('""', '"') or word for name, word in _NAME.findall(sql) if name or word]


def mentioned(sql: str, headers: Iterable[str]) -> list[str]:
    """Return those of some headers that stand as a name in some SQL."""
    names = {name.casefold() for name in names_in(sql)}
    return [header for header in headers if header.casefold() in names]


@contextmanager
def engine(setting: str, headers: Mapping[str, Iterable[str]], folder: Path | None = None) -> Iterator[Any]:
    """Give a connection that sees no file outside `folder`. An error names the `setting`, and each table's headers."""
    import duckdb

    with closing(duckdb.connect(config=dict(_SETTINGS))) as connection:
        if folder:
            connection.execute(f"SET allowed_directories = [{literal(str(folder))}]")
        connection.execute(f"SET temp_directory = {literal(str(folder or ''))}")
        connection.execute("SET enable_external_access = false")
        try:
            yield connection
        except (duckdb.IOException, duckdb.OutOfMemoryException) as error:
            raise OSError(f"{setting} could not be run: {_cause(error)}") from None
        except duckdb.Error as error:
            tables = "; ".join(f"{name} has {listed(filter(None, own), 25)}" for name, own in headers.items())
            raise InputError(f"{setting} fails: {_cause(error)}\nThe table {tables}.") from None


def _cause(error: Exception) -> str:
    return str(error).partition("\n")[0]


def queried(query: str, sources: Mapping[str, Source], job: Job, work: Workspace, keeps_times: bool) -> Source:
    """Return the source whose rows are a query's result, given each table that it may name.

    With `keeps_times`, times on one day stay apart.
    """
    name = f"the query on {listed(source.name for source in sources.values())}"
    notices: list[str] = []
    in_shares: list[str] = []
    work.expect(sum(source.rows_estimate * len(source.headers) * _CELL_BYTES for source in sources.values()))
    folder = scratch_folder(work.stack, [])
    result = folder / "result.parquet"
    headers = {table: source.headers for table, source in sources.items()}
    with engine(name, headers, folder) as connection:
        if work.scratch:
            connection.execute(f"SET memory_limit = {literal(_BOUNDED_MEMORY)}")
        for table, source in sources.items():
            path, shares = _typed_copy(source, query, folder, job, work, notices, keeps_times)
            in_shares += shares
            connection.execute(f"CREATE VIEW {quoted(table)} AS FROM read_parquet({literal(str(path))})")
        statements = connection.extract_statements(query)
        if [statement.type.name for statement in statements] != ["SELECT"]:
            raise InputError(f"{name} must be one SELECT statement.")
        rows = connection.sql(statements[0])
        columns = unique_headers(name, rows.columns)
        _with_plain_types(rows).write_parquet(str(result), row_group_size=SCRATCH_ROW_GROUP)
    frame = pl.scan_parquet(result, glob=False)
    frame = frame.rename(dict(zip(frame.collect_schema(), columns, strict=True)))
    # SQL saw 25% as 0.25. Under a header with a percent sign, a reader takes that as 25.
    kept = [column for column, kind in frame.collect_schema().items() if column in in_shares and kind.is_numeric()]
    frame = frame.with_columns(column * 100 for column in exactly(kept))
    count = frame.select(pl.len()).collect().item()

    def load(request: Request) -> Table:
        chosen = frame.select(exactly(request.columns)).slice(0, request.most_rows)
        # A worker could not read the driver's scratch.
        return Table([Segment(name, chosen if request.scratch and not work.client else chosen.collect(), count)])

    files = [file for source in sources.values() for file in source.files]
    tables = [table for source in sources.values() for table in source.tables]
    marks = {source.decimal for source in sources.values()}
    decimal = marks.pop() if len(marks) == 1 else None
    return Source(name, columns, count, load, {"format": "query"}, notices, decimal, files=files, tables=tables)


def _with_plain_types(rows: Any) -> Any:
    """Columns are taken by their place, since their names may repeat. Parquet has no interval that Polars reads."""
    columns = (
        f"epoch(#{place}) / 86400" if str(kind) == "INTERVAL" else f"#{place}"
        for place, kind in enumerate(rows.types, 1)
    )
    return rows.project(", ".join(f"{column} AS column_{place}" for place, column in enumerate(columns)))


def _typed_copy(
    source: Source, query: str, folder: Path, job: Job, work: Workspace, notices: list[str], keeps_times: bool
) -> tuple[Path, list[str]]:
    """The file, and the columns whose header and cells both have a percent sign and that it holds as shares."""
    columns = [column for column, header in source.headers.items() if header]
    renamed = (map(names_in, match.groups()) for match in _ALIAS.finditer(query))
    aliases = [(column, new[0]) for old, new in renamed for column in mentioned(quoted(old[0]), columns)]
    keys = [column for column, alias in aliases if is_key(alias, job)]  # The query makes them keys.
    with unchanged(source), file_errors(source.name):
        table = source.load(Request(columns, [], True, work.scratch))
        table = _tidied(source, table, columns, job, notices) if source.hand_kept and table.rows else table
        others = [column for column in columns if column not in keys]
        typed = typed_columns(source, table, others, job, mentioned(query, others), Passing(aliases, keeps_times))
        path = Path(tempfile.mkdtemp(dir=folder), "rows.parquet")
        rows = table.lazy().with_columns(typed).select(exactly(columns))
        rows.sink_parquet(path, compression="lz4", row_group_size=SCRATCH_ROW_GROUP)
        before, after = table.lazy().collect_schema(), rows.collect_schema()
        shares = [
            column
            for column in others
            if parse_header(source.headers[column]).is_percent
            and before[column] == pl.String != after[column]
            and table.lazy().select(exactly([column])[0].str.contains("%").any()).collect().item()
        ]
    notices += source.notices
    return path, shares


def _tidied(source: Source, table: Table, columns: list[str], job: Job, notices: list[str]) -> Table:
    """Without totals and notes, whose words would make a column of numbers or dates into text."""
    kinds = table.lazy().select(typed_columns(source, table, columns, job)).collect_schema()
    numeric = [column for column, kind in kinds.items() if kind.is_numeric()]
    labels = [column for column, kind in kinds.items() if kind == pl.String]
    keys = [
        column for column in labels if is_key(source.headers[column], job) and not may_hold(column, ["supplier"], job)
    ]
    tidy, found = without_extra_rows(table, labels, numeric, keys)
    notices += found
    return _with_number_cells(source, tidy, columns) if "sheet" in source.details else tidy


def _with_number_cells(source: Source, table: Table, columns: list[str]) -> Table:
    """A sheet's fractions are numbers already, and as text 1.125 would leave its decimal mark open."""
    cells = source.load(Request(columns, columns)).lazy().join(table.lazy().select(ROW), on=ROW, how="semi").collect()
    fractions = [column for column in cells if column.dtype == pl.Float64 and (column % 1 != 0).any()]
    segment = table.segments[0]
    return replace(table, segments=[segment._replace(frame=segment.frame.with_columns(fractions))])
