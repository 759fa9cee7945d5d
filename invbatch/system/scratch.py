"""A file with no name, which many threads write and read at once. It vanishes however the process ends."""

import mmap
import os
import tempfile
import threading
import weakref
from collections.abc import Sequence
from pathlib import Path

_LARGEST_WRITE = 1 << 30  # Bytes. macOS refuses 2 GB at once.
_ALIGNMENT = 64  # Bytes: a cache line.

Span = tuple[int, int]


class ScratchFile:
    def __init__(self, folder: Path | None = None) -> None:
        self._file = tempfile.TemporaryFile(prefix="invbatch-", buffering=0, dir=folder)  # noqa: SIM115
        self._end = 0
        self._lock = threading.Lock()  # For the end, and on Windows for the one position that all threads share.
        self.close = weakref.finalize(self, self._file.close)

    def append(self, views: Sequence[memoryview]) -> list[Span]:
        """Write some bytes side by side, from a place where `mapped` can start, and return where each lies."""
        spans = []
        with self._lock:
            self._end += -self._end % mmap.ALLOCATIONGRANULARITY
            for view in views:
                spans.append((self._end, self._end + len(view)))
                self._end += len(view) + -len(view) % _ALIGNMENT
        for view, (start, end) in zip(views, spans, strict=True):
            while start < end:
                start += self._write_at(start, view[start - end :][:_LARGEST_WRITE])
        return spans

    def _write_at(self, start: int, view: memoryview) -> int:
        if hasattr(os, "pwrite"):
            return os.pwrite(self._file.fileno(), view, start)
        with self._lock:
            self._file.seek(start)
            return self._file.write(view)

    def read(self, start: int, size: int) -> bytes:
        """Return a copy of some bytes."""
        if hasattr(os, "pread"):
            return os.pread(self._file.fileno(), size, start)
        with self._lock:
            self._file.seek(start)
            return self._file.read(size)

    def mapped(self, start: int, end: int) -> memoryview:
        """Return the bytes of one `append` as memory, which lasts for as long as anything refers to it."""
        return memoryview(mmap.mmap(self._file.fileno(), end - start, offset=start, access=mmap.ACCESS_READ))
