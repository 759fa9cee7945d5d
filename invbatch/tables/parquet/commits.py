"""Which files of a folder are its rows, where a writer keeps removed or uncommitted ones beside them."""

import json
import os
import posixpath
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from urllib.parse import unquote

from ...spec.errors import InputError
from .. import remote
from ..folders import DELTA_LOG, HUDI_LOG, STREAM_LOG, UNFINISHED, Folder, list_folder, read_file

_ICEBERG = re.compile(r"(^|/)metadata/[^/]*\.metadata\.json(\.gz)?$")
_STREAM_BATCH = re.compile(r"(\d+)(\.compact)?")
_COMMIT_MARKER = re.compile(r"_committed_(\w+)")
_JOB_OF_FILE = re.compile(r"-tid-(\d+)-")
_PARENTS_CHECKED = 4  # A table's root is seldom further above its files.


def live_files(name: str, folder: Folder, files: Sequence[str]) -> list[str]:
    """Return those of a folder's files that their writer has committed and not removed.

    The paths are relative to the folder's root. A folder for which that cannot be told is refused, under `name`.
    """
    _refuse_table_formats(name, folder)
    _refuse_unfinished(name, folder)
    dead = _dead_in_databricks(folder, files) | _dead_in_streams(folder, files)
    return [path for path in files if path not in dead]


def _refuse_table_formats(name: str, folder: Folder) -> None:
    paths = "\n".join(folder.everything)
    above = list(_parents(folder.root))
    if re.search(rf"(?m)(^|/){DELTA_LOG}/", paths) or any(_is_folder(f"{parent}/{DELTA_LOG}") for parent in above):
        raise InputError(
            f"{name} holds files of a Delta table, some of which its log may have removed. Name the table's own folder."
        )
    is_iceberg = any(map(_ICEBERG.search, folder.everything)) or any(map(_is_iceberg_data, [folder.root, *above]))
    if is_iceberg or re.search(rf"(?m)(^|/){re.escape(HUDI_LOG)}/", paths):
        raise InputError(
            f"{name} is an {'Iceberg' if is_iceberg else 'Apache Hudi'} table, whose folder keeps removed rows."
            " Export it to Parquet, or in Python pass a frame such as polars.scan_iceberg(...)."
        )


def _refuse_unfinished(name: str, folder: Folder) -> None:
    paths = "\n".join(folder.everything)
    started = set(re.findall(r"(?m)^(.*)_started_(\d+)$", paths))
    committed = set(re.findall(r"(?m)^(.*)_committed_(\d+)$", paths))
    marker = re.search(rf"(?m)(?:^|/)({UNFINISHED}|\.spark-staging[^/]*)/", paths)
    if marker or started - committed:
        sign = marker[1] if marker else "_started with no _committed"
        raise InputError(f"{name} is still being written, or its job failed: it holds {sign}, so rows may be missing.")


def _dead_in_databricks(folder: Folder, files: Sequence[str]) -> set[str]:
    """Each job's marker lists what it added to its folder and removed from it. A file's name says which job wrote it.

    A file whose job has no marker is live, since VACUUM deletes old markers.
    """
    dead: set[str] = set()
    added_by_job: dict[tuple[str, str], set[str]] = {}
    for path in folder.everything:
        parent, _, name = path.rpartition("/")
        if marker := _COMMIT_MARKER.fullmatch(name):
            with _log_errors(f"{folder.root}/{path}"):
                changes = json.loads(read_file(f"{folder.root}/{path}"))
                added_by_job[parent, marker[1]] = set(changes["added"])
                dead.update(posixpath.join(parent, removed) for removed in changes["removed"])
    for path in files if added_by_job else ():
        parent, _, name = path.rpartition("/")
        job = _JOB_OF_FILE.search(name)
        if job and name not in added_by_job.get((parent, job[1]), [name]):
            dead.add(path)
    return dead


def _dead_in_streams(folder: Folder, files: Sequence[str]) -> set[str]:
    """A stream's log may be inside the folder, or above it where the input is one of the stream's partitions."""
    root = _absolute(folder.root)
    inside = {f"{root}/{path}".partition(f"/{STREAM_LOG}/")[0] for path in folder.everything if _in_stream_log(path)}
    above = {parent for parent in _parents(root) if _is_folder(f"{parent}/{STREAM_LOG}")}
    dead: set[str] = set()
    for stream in inside | above:
        logged = _logged_files(stream)
        below = {path for path in files if f"{root}/{path}".startswith(f"{stream}/")}
        dead.update(path for path in below if f"{root}/{path}" not in logged)
        wanted = {path.removeprefix(f"{root}/") for path in logged if path.startswith(f"{root}/")}
        if missing := sorted(filter(folder.matches, wanted - below)):
            raise InputError(f"{folder.root}/{missing[0]} is missing, though {STREAM_LOG} lists it.")
    return dead


def _in_stream_log(path: str) -> bool:
    return f"/{STREAM_LOG}/" in f"/{path}"


def _logged_files(stream: str) -> set[str]:
    """Each batch has a file in the log. A compacted one repeats all that is still live from those before it."""
    log = f"{stream}/{STREAM_LOG}"
    batches: dict[int, list[str]] = defaultdict(list)
    first = 0
    for name in list_folder(log).everything:
        if batch := _STREAM_BATCH.fullmatch(name):
            batches[int(batch[1])].append(name)
            first = max(first, int(batch[1])) if batch[2] else first
    logged: set[str] = set()
    for number in range(first, max(batches, default=-1) + 1):
        if number not in batches:
            raise InputError(f"{log} lacks batch {number}, so rows may be missing.")
        path = f"{log}/{max(batches[number])}"
        with _log_errors(path):
            # The first line is the format's version.
            for entry in map(json.loads, read_file(path).splitlines()[1:]):
                change = logged.discard if entry.get("action") == "delete" else logged.add
                change(f"{stream}/{_within_stream(entry['path'], stream)}")
    return logged


def _within_stream(address: str, stream: str) -> str:
    """The log has absolute addresses, and the folder may have been moved. Only hive folders lie within a stream."""
    *folders, name = unquote(address).split("/")
    own_name = stream.rpartition("/")[2]
    parts = [name]
    while folders and "=" in folders[-1] and folders[-1] != own_name:
        parts.insert(0, folders.pop())
    return "/".join(parts)


@contextmanager
def _log_errors(path: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, KeyError, TypeError, AttributeError):
        raise InputError(f"{path} is damaged or still being written, so the folder's rows are not known.") from None


def _absolute(folder: str) -> str:
    return folder if remote.is_remote(folder) else os.path.realpath(folder).replace(os.sep, "/")


def _parents(root: str) -> Iterator[str]:
    path = _absolute(root)
    top_level = 2 if remote.is_remote(root) else 0  # The slashes in `s3://bucket`.
    for _ in range(min(_PARENTS_CHECKED, path.count("/") - top_level)):
        path = path.rpartition("/")[0]
        yield path


def _is_folder(path: str) -> bool:
    try:
        return remote.is_folder(path) if remote.is_remote(path) else os.path.isdir(path)
    except PermissionError:  # The user may be allowed to read only the prefix that they named.
        return False


def _is_iceberg_data(folder: str) -> bool:
    table, _, name = _absolute(folder).rpartition("/")
    if name != "data" or not _is_folder(f"{table}/metadata"):
        return False
    return any(_ICEBERG.search(f"metadata/{path}") for path in list_folder(f"{table}/metadata").everything)
