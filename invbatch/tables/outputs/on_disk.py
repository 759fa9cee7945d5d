"""An output on a file system, which is staged beside its target and renamed."""

import contextlib
import ctypes
import os
import shutil
import sys
import time
from pathlib import Path

from ...spec.errors import PassingFailure
from .output import WORKERS_SCRATCH, Output, hidden_name, is_hidden_name, refuse_other_files
from .syncing import sync

_ABANDONED_AFTER = 24 * 3600  # Seconds; no run takes so long.
_AT_FDCWD = -100  # These two are from Linux's headers.
_RENAME_EXCHANGE = 2
_RENAME_SWAP = 2  # This is from macOS',
_DELETE = 0x10000  # and these are from Windows'.
_SHARE_NOTHING = 0
_SHARING_VIOLATION = 32


class DiskOutput(Output):
    """A local file, or a local folder of parts."""

    path: Path

    def __init__(self, address: str, is_folder: bool) -> None:
        super().__init__(address, is_folder)
        self.path = Path(address).expanduser().resolve()
        self.staged = str(self.path.parent / hidden_name(self.path.name))

    def claim(self) -> None:
        inside = os.listdir(self.path) if self.path.is_dir() else []
        if self.path.exists() and not (self.path.is_file() or inside or self.is_folder):
            raise OSError("it is not a regular file")
        self._clear_abandoned()
        refuse_other_files(inside)
        self._refuse_if_open()
        if self.is_folder:
            os.mkdir(self.staged)
        else:
            Path(self.staged).touch(exist_ok=False)

    def prepare(self, stack: contextlib.ExitStack) -> None:
        self._refuse_if_open()
        if self.is_folder:
            for name in filter(WORKERS_SCRATCH.fullmatch, os.listdir(self.staged)):
                _remove(Path(self.staged, name))
        else:
            sync(self.staged)
        _take_over_access(self.path, Path(self.staged))
        old_parts = sorted(self.path.glob("part-*")) if self.path.is_dir() else []
        if self.is_folder and old_parts:
            for part in Path(self.staged).iterdir():
                _take_over_access(old_parts[0], part)

    def publish(self) -> None:
        if self.path.is_dir() or (self.is_folder and self.path.exists()):
            _exchange(Path(self.staged), self.path)
        else:
            os.replace(self.staged, self.path)

    def discard(self) -> None:
        _remove(Path(self.staged))

    def _refuse_if_open(self) -> None:
        """Windows cannot replace a file that is open or read-only. That must be known before any is replaced."""
        for file in self.path.iterdir() if self.path.is_dir() else [self.path]:
            if sys.platform == "win32" and file.is_file() and not os.access(file, os.W_OK):
                raise OSError("it is read-only")
            if _is_held_open(file):
                raise PassingFailure(
                    f"{self.name} is open in another program. Close it, and run again. Nothing was changed."
                )

    def _clear_abandoned(self) -> None:
        """Remove what a killed run left behind."""
        for entry in self.path.parent.iterdir():
            with contextlib.suppress(OSError):
                is_staged = is_hidden_name(entry.name, self.path.name)
                if is_staged and time.time() - entry.stat().st_mtime > _ABANDONED_AFTER:
                    _remove(entry)


def _is_held_open(file: Path) -> bool:
    if sys.platform == "win32":
        import _winapi

        try:
            _winapi.CloseHandle(_winapi.CreateFile(str(file), _DELETE, _SHARE_NOTHING, 0, _winapi.OPEN_EXISTING, 0, 0))
        except OSError as error:
            return error.winerror == _SHARING_VIOLATION
    return False


def _take_over_access(old: Path, new: Path) -> None:
    """Whoever could read yesterday's plan can read today's. Only root can give a file away, so the group goes first."""
    if old.exists():
        found = old.stat()
        for owner, group in ((-1, found.st_gid), (found.st_uid, -1)):
            with contextlib.suppress(OSError, AttributeError):
                os.chown(new, owner, group)
        if old.is_dir() == new.is_dir():
            shutil.copymode(old, new)


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def _swap(one: Path, other: Path) -> bool:
    """Whether the system could do that in one step."""
    system = ctypes.CDLL(None) if os.name == "posix" else None
    if rename := getattr(system, "renameat2", None):
        return bool(rename(_AT_FDCWD, bytes(one), _AT_FDCWD, bytes(other), _RENAME_EXCHANGE) == 0)
    rename = getattr(system, "renamex_np", None)
    return rename is not None and rename(bytes(one), bytes(other), _RENAME_SWAP) == 0


def _exchange(staged: Path, target: Path) -> None:
    """Swap two entries: in one step on Linux and macOS, and elsewhere with the target briefly absent."""
    if not _swap(staged, target):
        aside = target.with_name(hidden_name(target.name))  # If the run is killed now, a later one clears it away.
        target.rename(aside)
        try:
            staged.rename(target)
        except OSError:
            aside.rename(target)
            raise
        aside.rename(staged)
