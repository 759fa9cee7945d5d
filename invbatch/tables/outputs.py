"""Outputs that appear whole or not at all.

Each is written under a hidden name beside its target and renamed once all of them are complete. The hidden
file is made before any work starts, so a folder that cannot be written is found at once.
"""

import contextlib
import ctypes
import os
import re
import secrets
import shutil
import tempfile
import threading
import time
from collections.abc import Iterable, Iterator
from pathlib import Path

from ..spec.errors import InputError, PassingFailure
from ..spec.wording import first_line
from ..system.interruption import cleaned_up, too_late_to_stop
from . import remote
from .folders import UNFINISHED

PART_NAME = "part-{:05d}.parquet"
COMPLETE = "_SUCCESS"
_ABANDONED_AFTER = 24 * 3600  # Seconds; no run takes so long.
_OURS = re.compile(rf"part-\d+\.parquet|{COMPLETE}|{UNFINISHED}/publishing")
_WORKERS_SCRATCH = re.compile(r"\.[a-z0-9_]{8}")  # What a worker that is killed while it writes leaves in a folder.


class Output:
    """Write to `staged`: a local file or, for a folder of parts, a folder or prefix that workers can reach."""

    def __init__(self, target: str | os.PathLike[str], is_folder: bool) -> None:
        self.name, self.is_folder = os.fspath(target), is_folder
        self.is_remote = remote.is_remote(self.name)
        self.path = Path(self.name) if self.is_remote else Path(self.name).expanduser().resolve()
        hidden = f".{self.path.name[:100]}.{secrets.token_hex(6)}.tmp"
        if self.is_remote and is_folder:
            self.staged = f"{self.name.rstrip('/').rpartition('/')[0]}/{hidden}"
        else:
            self.staged = str(Path(tempfile.gettempdir() if self.is_remote else self.path.parent, hidden))

    def claim(self) -> None:
        if self.is_remote:
            remote.check_bucket(self.name)
            inside = _below(self.name) if self.is_folder else []
        else:
            inside = os.listdir(self.path) if self.path.is_dir() else []
            if self.path.exists() and not (self.path.is_file() or inside or self.is_folder):
                raise OSError("it is not a regular file")
            self._clear_abandoned()
        if not all(_OURS.fullmatch(name) or _WORKERS_SCRATCH.fullmatch(name) for name in inside):
            raise OSError("it is a folder that holds other files")
        if not self.is_folder:
            Path(self.staged).touch(exist_ok=False)
        elif not self.is_remote:
            os.mkdir(self.staged)

    def _clear_abandoned(self) -> None:
        """What a killed run left behind."""
        pattern = re.compile(rf"\.{re.escape(self.path.name[:100])}\.[0-9a-f]{{12}}\.tmp")
        for entry in self.path.parent.iterdir():
            with contextlib.suppress(OSError):
                if pattern.fullmatch(entry.name) and time.time() - entry.stat().st_mtime > _ABANDONED_AFTER:
                    _remove(entry)

    def flush(self) -> None:
        if self.is_remote:
            return
        if self.is_folder:
            for name in filter(_WORKERS_SCRATCH.fullmatch, os.listdir(self.staged)):
                _remove(Path(self.staged, name))
        else:
            sync(self.staged)
        _take_over_access(self.path, Path(self.staged))
        old_parts = sorted(self.path.glob("part-*")) if self.path.is_dir() else []
        for part in Path(self.staged).iterdir() if self.is_folder and old_parts else ():
            _take_over_access(old_parts[0], part)

    def publish(self) -> None:
        try:
            if self.is_remote and self.is_folder:
                _replace_prefix(self.staged, self.name.rstrip("/"))
            elif self.is_remote:
                remote.upload(Path(self.staged), self.name)
            elif self.path.is_dir() or (self.is_folder and self.path.exists()):
                _exchange(Path(self.staged), self.path)
            else:
                os.replace(self.staged, self.path)
        except OSError as error:
            raise OSError(f"{self.name}: could not be put in place: {error.strerror or first_line(error)}") from None

    def discard(self) -> None:
        with contextlib.suppress(OSError):
            if remote.is_remote(self.staged):
                _clear_prefix(self.staged)
            else:
                _remove(Path(self.staged))


class Outputs:
    def __init__(self, inputs: Iterable[str | os.PathLike[str]]) -> None:
        self.inputs, self.claimed = [os.fspath(name) for name in inputs], list[Output]()

    def claim(self, target: str | os.PathLike[str], is_folder: bool = False) -> Output:
        """The first output claimed is the last to appear."""
        output = Output(target, is_folder)
        self._refuse_overlap(output, self.inputs)
        if any(other.path == output.path for other in self.claimed):
            raise InputError(f"{output.name} is named for two outputs.")
        self.claimed.append(output)
        try:
            output.claim()
        except OSError as error:
            kind = PassingFailure if remote.is_passing(error, output.name) else InputError
            raise kind(f"{output.name}: cannot write there: {error.strerror or first_line(error)}.") from None
        return output

    def discard(self) -> None:
        for output in self.claimed:
            output.discard()

    def protect(self, inputs: Iterable[str | os.PathLike[str]]) -> None:
        """More inputs, known only once a folder or glob has been opened."""
        names = [os.fspath(name) for name in inputs]
        for output in self.claimed:
            self._refuse_overlap(output, names)

    @staticmethod
    def _refuse_overlap(output: Output, inputs: list[str]) -> None:
        for name in inputs:
            path = Path(name) if remote.is_remote(name) else Path(name).expanduser().resolve()
            would_be_read = output.path.suffix.lower() == ".parquet" and (
                path in output.path.parents or output.path.match(str(path))
            )
            same = path == output.path or (path.exists() and output.path.exists() and path.samefile(output.path))
            if same or would_be_read or output.path in path.parents:
                raise InputError(
                    f"The output {output.name} would overwrite or join the input {name}. Choose another path."
                )


@contextlib.contextmanager
def staged_outputs(inputs: Iterable[str | os.PathLike[str]] = ()) -> Iterator[Outputs]:
    outputs = Outputs(inputs)
    with cleaned_up(outputs.discard):
        yield outputs
        for output in outputs.claimed:
            output.flush()
        if outputs.claimed:
            with too_late_to_stop():
                for output in reversed(outputs.claimed):
                    output.publish()


def sync(path: str | Path) -> None:
    """Have the bytes on disk before a rename makes them the plan."""
    with open(path, "rb+") as file:
        os.fsync(file.fileno())


@contextlib.contextmanager
def syncing(path: str) -> Iterator[None]:
    """Send a file to the disk while it is being written, so that the last `sync` has little to wait for."""
    finished, failures = threading.Event(), list[OSError]()

    def keep_up() -> None:
        try:
            while not finished.wait(0.05):
                sync(path)
        except OSError as error:  # The system reports a failed write once, so it must not be lost here.
            failures.append(error)

    thread = threading.Thread(target=keep_up, daemon=True)
    thread.start()
    try:
        yield
    finally:
        finished.set()
        thread.join()
    if failures:
        raise failures[0]


def _take_over_access(old: Path, new: Path) -> None:
    """Whoever could read yesterday's plan can read today's. Only root can give a file away, so the group goes first."""
    if old.exists():
        found = old.stat()
        for owner, group in ((-1, found.st_gid), (found.st_uid, -1)):
            with contextlib.suppress(OSError, AttributeError):
                os.chown(new, owner, group)
        if old.is_dir() == new.is_dir():
            shutil.copymode(old, new)


def _below(prefix: str) -> list[str]:
    """The marker comes last."""
    names = (name.removeprefix(prefix.rstrip("/") + "/") for name in remote.listing(prefix))
    return sorted(names, key=lambda name: (name == COMPLETE, name))


def _clear_prefix(prefix: str) -> None:
    for name in _below(prefix):
        remote.remove(f"{prefix}/{name}")


def _replace_prefix(staged: str, target: str) -> None:
    """An object store cannot rename a folder. So the old one is copied aside first, and put back if anything fails."""
    aside, old = staged.removesuffix(".tmp") + ".old", [name for name in _below(target) if "/" not in name]
    try:
        for name in old:
            remote.copy(f"{target}/{name}", f"{aside}/{name}")
    except OSError:
        with contextlib.suppress(OSError):
            _clear_prefix(aside)
        raise
    try:
        _overwrite_prefix(staged, _below(staged), target)
    except OSError as error:
        try:
            _overwrite_prefix(aside, old, target)
        except OSError:
            raise OSError(f"the last plan is kept whole in {aside}. {first_line(error)}") from None
        with contextlib.suppress(OSError):
            _clear_prefix(aside)
        raise
    with contextlib.suppress(OSError):
        _clear_prefix(aside)


def _overwrite_prefix(source: str, names: list[str], target: str) -> None:
    """While it is partly written, the target has no marker, and holds what Spark's unfinished folders do."""
    warning = f"{UNFINISHED}/publishing"
    remote.write(b"", f"{target}/{warning}")
    for name in reversed(_below(target)):
        if name == COMPLETE or name not in (*names, warning):
            remote.remove(f"{target}/{name}")
    for name in names:
        remote.copy(f"{source}/{name}", f"{target}/{name}")
    remote.remove(f"{target}/{warning}")


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def _exchange(staged: Path, target: Path) -> None:
    """Swap two entries: in one step on Linux, and elsewhere with the target briefly absent."""
    here, exchange = -100, 2  # AT_FDCWD and RENAME_EXCHANGE
    rename = getattr(ctypes.CDLL(None), "renameat2", None) if os.name == "posix" else None
    if rename is None or rename(here, bytes(staged), here, bytes(target), exchange) != 0:
        aside = staged.with_suffix(".old")
        target.rename(aside)
        try:
            staged.rename(target)
        except OSError:
            aside.rename(target)
            raise
        aside.rename(staged)
