"""Which files a folder or glob stands for, on disk or in an object store, and whether they can be trusted."""

import fnmatch
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

from ..spec.errors import InputError
from . import remote

DELTA_LOG = "_delta_log"
UNFINISHED = "_temporary"
_ICEBERG = re.compile(r"(^|/)metadata/[^/]*\.metadata\.json(\.gz)?$")
_PARENTS_CHECKED = 4  # A table's root is seldom further above its files.


class Folder(NamedTuple):
    root: str  # What the input names, up to its first pattern.
    files: list[str]  # Relative to it; in a pattern, those that match.
    everything: list[str]  # Including what the pattern passes over, and hidden files.


def is_pattern(name: str) -> bool:
    return any(mark in name for mark in "*?[")


def list_folder(name: str) -> Folder:
    """A `*` stays within one level, `**` crosses them, and a folder that matches stands for all that is below it."""
    is_remote = remote.is_remote(name)
    parts = (name.rstrip("/") if is_remote else Path(name).expanduser().as_posix()).split("/")
    is_literal = not is_remote and os.path.isdir("/".join(parts) or "/")
    fixed = len(parts) if is_literal else next((at for at, part in enumerate(parts) if is_pattern(part)), len(parts))
    root, pattern = "/".join(parts[:fixed]) or ("/" if fixed else "."), parts[fixed:]
    if is_remote:
        everything = [path.removeprefix(root + "/") for path in remote.listing(root)]
    else:
        everything = list(_walk(root, [], pattern, set())) if os.path.isdir(root) else []
    return Folder(root, [path for path in everything if _matches(path.split("/"), pattern)], everything)


def _matches(parts: Sequence[str], pattern: Sequence[str], partly: bool = False) -> bool:
    """With `partly`, whether something below these parts could."""
    if not pattern or not parts:
        return not pattern or partly
    if pattern[0] == "**":
        return _matches(parts, pattern[1:], partly) or _matches(parts[1:], pattern, partly)
    return fnmatch.fnmatchcase(parts[0], pattern[0]) and _matches(parts[1:], pattern[1:], partly)


def _walk(root: str, parts: list[str], pattern: Sequence[str], seen: set[str]) -> Iterator[str]:
    """Follows links, once to each folder. Unlike `glob` and `rglob`, it never passes over what it cannot read."""
    folder = "/".join([root, *parts])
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
            may_warn = entry.name in (DELTA_LOG, UNFINISHED, "metadata", ".hoodie") or entry.name.startswith(".spark")
            if (may_warn or (is_wanted and not is_hidden(entry.name))) and os.path.realpath(entry) not in seen:
                yield from _walk(root, below, [] if may_warn else pattern, seen)
        elif entry.is_symlink() and is_wanted and not is_hidden(entry.name):
            raise InputError(f"{entry.path} is a link to nothing, so its rows would be missing.")


def is_hidden(path: str) -> bool:
    return bool(re.search(r"/[._][^/=]*(/|$)", "/" + path))


def is_delta_table(folder: Folder) -> bool:
    return any(path.startswith(DELTA_LOG + "/") for path in folder.everything) and folder.files == folder.everything


def refuse_if_untrustworthy(name: str, folder: Folder) -> None:
    """A table format keeps removed files on disk, and a job that has not committed has written only some."""
    paths = "\n".join(folder.everything)
    above = list(_parents(folder.root))
    if re.search(rf"(?m)(^|/){DELTA_LOG}/", paths) or any(_exists(f"{parent}/{DELTA_LOG}") for parent in above):
        raise InputError(
            f"{name} holds files of a Delta table, some of which its log may have removed. Name the table's own folder."
        )
    is_iceberg = any(map(_ICEBERG.search, folder.everything)) or any(map(_is_iceberg_data, [folder.root, *above]))
    if is_iceberg or re.search(r"(?m)(^|/)\.hoodie/", paths):
        raise InputError(
            f"{name} is an {'Iceberg' if is_iceberg else 'Apache Hudi'} table, whose folder keeps removed rows."
            " Export it to Parquet, or in Python pass a frame such as polars.scan_iceberg(...)."
        )
    started, committed = (set(re.findall(rf"(?m)^(.*)_{stage}_(\d+)$", paths)) for stage in ("started", "committed"))
    marker = re.search(rf"(?m)(?:^|/)({UNFINISHED}|\.spark-staging[^/]*)/", paths)
    if marker or started - committed:
        sign = marker[1] if marker else "_started with no _committed"
        raise InputError(f"{name} is still being written, or its job failed: it holds {sign}, so rows may be missing.")


def _parents(root: str) -> Iterator[str]:
    if not remote.is_remote(root):
        yield from map(str, Path(root).resolve().parents[:_PARENTS_CHECKED])
        return
    for _ in range(min(_PARENTS_CHECKED, root.count("/") - 2)):
        root = root.rpartition("/")[0]
        yield root


def _exists(path: str) -> bool:
    try:
        return remote.is_folder(path) if remote.is_remote(path) else os.path.isdir(path)
    except OSError:  # The user may be allowed to read only the prefix that they named.
        return False


def _is_iceberg_data(folder: str) -> bool:
    table, _, name = (folder if remote.is_remote(folder) else os.path.abspath(folder)).rpartition("/")
    if name != "data" or not _exists(f"{table}/metadata"):
        return False
    return any(_ICEBERG.search(f"metadata/{path}") for path in list_folder(f"{table}/metadata").everything)


def partition_values(path: str) -> dict[str, str | None]:
    """From hive folders such as `site=007`, in a path relative to the input."""
    pairs = (folder.split("=", 1) for folder in path.split("/")[:-1] if "=" in folder[1:])
    return {unquote(key): None if value == "__HIVE_DEFAULT_PARTITION__" else unquote(value) for key, value in pairs}
