"""An output to a database table. It is staged in a local file, and shares a transaction with its database's others."""

import tempfile
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

import polars as pl

from ..databases.address import parse_address
from ..databases.connecting import connected, in_least_memory
from ..databases.connection import Connection
from ..databases.writing import Replacement, Target, check_target, replace_rows
from ..folders import read_file
from ..parquet.files import MAGIC
from .output import Output, hidden_name

_TEXT_COLUMN = "content"  # A summary or a report is stored as one row, with its text in this column.


class DatabaseOutput(Output):
    """One table. Its staged file is Parquet, or else text.

    The first output claimed in a database loads and commits them all, at the point where it would appear by itself.
    """

    target: Target

    def __init__(self, address: str, earlier: Sequence[Output]) -> None:
        super().__init__(address)
        self.parts = parse_address(address)
        self.staged = str(Path(tempfile.gettempdir(), hidden_name("invbatch-table")))
        self._earlier = [output for output in earlier if isinstance(output, DatabaseOutput)]
        self._members: list[DatabaseOutput] = []  # Those that this one commits.
        self._database: Connection | None = None

    def claim(self) -> None:
        self.target = check_target(self.parts)
        self.name = self.parts.name
        self.tables = self.target.changes
        first = next((other for other in self._earlier if other.target.id.database == self.target.id.database), self)
        if first.target.login != self.target.login:
            raise OSError(f"it shares a transaction with {first.name}, so it needs the same user")
        first._members.append(self)
        Path(self.staged).touch(mode=0o600, exist_ok=False)

    def prepare(self, stack: ExitStack) -> None:
        replacements = [member._replacement() for member in self._members]

        def load(saves_memory: bool) -> Connection:
            with ExitStack() as attempt:
                database = attempt.enter_context(connected(self.parts, writes=True, saves_memory=saves_memory))
                replace_rows(database, replacements)
                stack.push(attempt.pop_all())
            return database

        if replacements:
            self._database = in_least_memory(load)

    def publish(self) -> None:
        if self._database is not None:
            self._database.name = "the commit was not confirmed"
            self._database.commit()

    def discard(self) -> None:
        Path(self.staged).unlink(missing_ok=True)

    def _replacement(self) -> Replacement:
        if read_file(self.staged, len(MAGIC)) != MAGIC:
            pl.DataFrame({_TEXT_COLUMN: [Path(self.staged).read_text(encoding="utf-8")]}).write_parquet(self.staged)
        return Replacement(self.target, self.staged)
