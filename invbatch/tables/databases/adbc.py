"""What the databases that are reached through ADBC have in common."""

import contextlib
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

import polars as pl

from ...system.extras import require
from .address import Address
from .connection import BATCH_ROWS, EXTRA, Connection


class AdbcConnection(Connection):
    """The driver is left in autocommit, so that the only transactions are those that the subclasses begin."""

    small_result_options: ClassVar[Mapping[str, Any]] = {}
    large_result_options: ClassVar[Mapping[str, Any]] = {}
    driver: Any

    def __init__(self, address: Address) -> None:
        import pyarrow as pa

        super().__init__(address)
        # A failure in the middle of a stream comes from Arrow, not from the driver.
        self.driver_errors = (require("adbc_driver_manager", EXTRA).Error, pa.ArrowException, OSError)

    def rows(self, sql: str) -> list[tuple[Any, ...]]:
        with self.cursor(self.small_result_options) as cursor:
            cursor.execute(sql)
            return list(cursor.fetchall())

    def frames(self, sql: str) -> Iterator[pl.DataFrame]:
        with self.cursor(self.large_result_options) as cursor:
            cursor.execute(sql)
            reader = cursor.fetch_record_batch()
            yield pl.DataFrame(reader.schema.empty_table())
            for batch in reader:
                yield pl.DataFrame(batch)

    def result_schema(self, query: str) -> Any:
        """Return the Arrow schema of a query, without running it for any rows."""
        with self.cursor(self.large_result_options) as cursor:
            cursor.execute(f"SELECT * FROM ({query}) AS result LIMIT 0")
            return cursor.fetch_arrow_table().schema

    def stage(self, path: str, name: str) -> None:
        import pyarrow as pa
        import pyarrow.parquet as pq

        with pq.ParquetFile(path) as file, self.cursor({}) as cursor:
            batches = pa.RecordBatchReader.from_batches(file.schema_arrow, file.iter_batches(BATCH_ROWS))
            cursor.adbc_ingest(name, batches, mode="create", temporary=True)

    def close(self) -> None:
        with contextlib.suppress(*self.driver_errors):
            self.driver.close()

    @contextlib.contextmanager
    def cursor(self, options: Mapping[str, Any]) -> Iterator[Any]:
        """Yield a cursor with these statement options, and translate its errors."""
        with self.errors(), self.driver.cursor(adbc_stmt_kwargs=dict(options)) as cursor:
            yield cursor
