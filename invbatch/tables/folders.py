"""Which files a folder or glob stands for, on disk or in an object store."""

import fnmatch
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from ..spec.errors import InputError
from . import remote

DELTA_LOG = "_delta_log"
STREAM_LOG = "_spark_metadata"
HUDI_LOG = ".hoodie"
UNFINISHED = "_temporary"
# These say which files are live, so they are listed even where they are hidden or the pattern passes over them.
_BOOKKEEPING = (DELTA_LOG, STREAM_LOG, HUDI_LOG, UNFINISHED, "metadata")


class Folder(NamedTuple):
    """The files that an input's name stands for."""

    root: str  # What the input names, up to its first pattern.
    pattern: list[str]  # The levels of the name from there on.
    everything: list[str]  # Relative to the root, including hidden files and some that the pattern passes over.

    @property
    def files(self) -> list[str]:
        """The paths that match the pattern."""
        return list(filter(self.matches, self.everything))

    def matches(self, path: str) -> bool:
        """Return whether the input's name covers a path that is relative to the root."""
        return _matches(path.split("/"), self.pattern, is_local=not remote.is_remote(self.root))


def is_pattern(name: str) -> bool:
    """Return whether a name has any of a glob's special characters."""
    return any(mark in name for mark in "*?[")


def list_folder(name: str) -> Folder:
    """Return the files that a folder or glob stands for.

    A `*` stays within one level, `**` crosses them, and a folder that matches stands for all that is below it.
    """
    is_remote = remote.is_remote(name)
    parts = (name.rstrip("/") if is_remote else Path(name).expanduser().as_posix()).split("/")
    is_literal = not is_remote and os.path.isdir("/".join(parts) or "/")
    fixed = len(parts) if is_literal else next((at for at, part in enumerate(parts) if is_pattern(part)), len(parts))
    root = "/".join(parts[:fixed]) or ("/" if fixed else ".")
    pattern = parts[fixed:]
    if is_remote:
        everything = [path.removeprefix(root + "/") for path in remote.listing(root)]
    else:
        everything = list(_walk(root, [], pattern, set())) if os.path.isdir(root) else []
    return Folder(root, pattern, everything)


def _matches(parts: Sequence[str], pattern: Sequence[str], partly: bool = False, is_local: bool = True) -> bool:
    """With `partly`, whether something below these parts could. Case does not matter in Windows' own folders."""
    if not pattern or not parts:
        return not pattern or partly
    if pattern[0] == "**":
        return _matches(parts, pattern[1:], partly, is_local) or _matches(parts[1:], pattern, partly, is_local)
    is_match = (fnmatch.fnmatch if is_local else fnmatch.fnmatchcase)(parts[0], pattern[0])
    return is_match and _matches(parts[1:], pattern[1:], partly, is_local)


def _walk(root: str, parts: list[str], pattern: Sequence[str], seen: set[str]) -> Iterator[str]:
    """Follows links, once to each folder. Unlike `glob` and `rglob`, it never passes over what it cannot read."""
    folder = "/".join([root, *parts]) + "/" * (root.endswith(":") and not parts)  # D: alone is not that drive's root.
    seen.add(os.path.realpath(folder))
    try:
        entries = sorted(os.scandir(folder), key=lambda entry: (entry.is_symlink(), entry.name))
    except OSError as error:
        raise InputError(f"{folder}: cannot be read, so its rows would be missing: {error.strerror}.") from None
    for entry in entries:
        below = [*parts, entry.name]
        is_wanted = _matches(below, pattern, partly=True)
        if entry.is_file():
            yield "/".join(below)
        elif entry.is_dir():
            is_bookkeeping = entry.name in _BOOKKEEPING or entry.name.startswith(".spark")
            is_listed = is_bookkeeping or (is_wanted and not is_hidden(entry.name))
            if is_listed and os.path.realpath(entry) not in seen:
                yield from _walk(root, below, [] if is_bookkeeping else pattern, seen)
        elif entry.is_symlink() and is_wanted and not is_hidden(entry.name):
            raise InputError(f"{entry.path} is a link to nothing, so its rows would be missing.")


def is_hidden(path: str) -> bool:
    """Return whether a level of a path starts with a dot or an underscore, and is not a hive partition."""
    return bool(re.search(r"/[._][^/=]*(/|$)", "/" + path))


def is_delta_table(folder: Folder) -> bool:
    """Return whether a folder is the whole of a Delta table."""
    return any(path.startswith(DELTA_LOG + "/") for path in folder.everything) and folder.files == folder.everything


def read_file(name: str, count: int | None = None) -> bytes:
    """Return the bytes of a file on disk or in an object store: all of them, or the first `count`."""
    if remote.is_remote(name):
        return remote.read(name, count)
    with open(name, "rb") as file:
        return file.read(count)
