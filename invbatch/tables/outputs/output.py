"""What every kind of output does, and the names in a folder of parts."""

import re
import secrets
from abc import ABC, abstractmethod
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path

from ..addresses import shown
from ..folders import UNFINISHED
from ..table import TableId

PART_NAME = "part-{:05d}.parquet"
COMPLETE = "_SUCCESS"
PUBLISHING = f"{UNFINISHED}/publishing"  # Readers refuse a folder that holds this, as they do Spark's unfinished ones.
WORKERS_PREFIX = ".invbatch-"
# What a worker that is killed while it writes leaves in a folder.
WORKERS_SCRATCH = re.compile(rf"\{WORKERS_PREFIX}\w+")
_OURS = re.compile(rf"part-\d+\.parquet|{COMPLETE}|{PUBLISHING}")
_DESKTOPS = re.compile(r"\.DS_Store|\._.+|Thumbs\.db|desktop\.ini")  # Left by looking at a folder on macOS or Windows.
_LONGEST_STEM = 100  # Characters; a hidden name must fit the file system's limit too.
_TOKEN_BYTES = 6


class Output(ABC):
    """One output of a run. Write to `staged`: a local file or, for a folder of parts, a place that workers reach."""

    staged: str
    path: Path | None = None  # For a file or folder, the form in which it is compared with others.

    def __init__(self, address: str, is_folder: bool = False) -> None:
        self.address = address  # As it was given, for reading the output back. It may hold a password.
        self.name = shown(address)  # For messages.
        self.is_folder = is_folder
        self.tables: set[TableId] = set()  # Once it is claimed, the database tables whose rows it replaces.

    @abstractmethod
    def claim(self) -> None:
        """Check that the output can be written, and make its staged file or folder."""

    @abstractmethod
    def prepare(self, stack: ExitStack) -> None:
        """Do all that can be done with the staged content without anyone seeing it. `stack` closes after `publish`."""

    @abstractmethod
    def publish(self) -> None:
        """Put the output in place."""

    @abstractmethod
    def discard(self) -> None:
        """Remove whatever is still staged."""


def hidden_name(name: str) -> str:
    """Return a new name under which to stage the file of this name."""
    return f".{name[:_LONGEST_STEM]}.{secrets.token_hex(_TOKEN_BYTES)}.tmp"


def is_hidden_name(candidate: str, name: str) -> bool:
    """Return whether `hidden_name(name)` could have given the candidate."""
    return bool(re.fullmatch(rf"\.{re.escape(name[:_LONGEST_STEM])}\.[0-9a-f]{{{2 * _TOKEN_BYTES}}}\.tmp", candidate))


def refuse_other_files(names: Iterable[str]) -> None:
    """Raise an `OSError` unless these names, from a folder that is to be replaced, are all an earlier output's."""
    if not all(any(kind.fullmatch(name) for kind in (_OURS, WORKERS_SCRATCH, _DESKTOPS)) for name in names):
        raise OSError("it is a folder that holds other files")
