"""Have a file's bytes on the disk before a rename makes them the plan."""

import contextlib
import os
import sys
import threading
from collections.abc import Iterator
from pathlib import Path

_SECONDS_BETWEEN_SYNCS = 0.05  # Short enough that the disk is never idle while a plan is written.


def sync(path: str | Path) -> None:
    """Wait until the file at this path is on the disk."""
    _flush(path)
    if sys.platform == "darwin":  # There, fsync leaves the bytes in the drive's own cache.
        import fcntl

        with open(path, "rb+") as file, contextlib.suppress(OSError):  # Some shares do not know the request.
            fcntl.fcntl(file.fileno(), fcntl.F_FULLFSYNC)


def _flush(path: str | Path) -> None:
    with open(path, "rb+") as file:
        os.fsync(file.fileno())


@contextlib.contextmanager
def syncing(path: str) -> Iterator[None]:
    """Send the file at this path to the disk while the block writes it, so that the last `sync` is short."""
    finished = threading.Event()
    failures: list[OSError] = []

    def keep_up() -> None:
        try:
            while not finished.wait(_SECONDS_BETWEEN_SYNCS):
                _flush(path)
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
