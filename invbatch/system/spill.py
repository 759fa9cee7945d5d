"""Partitions in scratch files. Each is mapped into memory only while a thread works on it."""

import mmap
import os
import pickle
import tempfile
import threading
import weakref
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from .partitions import arguments, senders
from .threads import ThreadPool

_LARGEST_WRITE = 1 << 30  # Bytes. macOS refuses 2 GB at once.


class Stored(NamedTuple):
    skeleton: bytes
    spans: list[tuple[int, int]]  # Where in the file each array lies.
    scratch: "_Scratch"


class Spilled:
    """Each generation of partitions is one file with no name, so it vanishes however the process ends."""

    def __init__(self, partitions: Sequence[Any], thread_pool: ThreadPool) -> None:
        self.partitions = partitions
        self.thread_pool = thread_pool

    def __len__(self) -> int:
        return len(self.partitions)

    def subset(self, some: slice) -> "Spilled":
        """Return some of the partitions."""
        return Spilled(self.partitions[some], self.thread_pool)

    def map(self, function: Callable[..., Any], *shared: Any, each: Sequence[Any] | None = None) -> list[Any]:
        """Map each partition into memory in turn, and return a function's result for it."""
        calls = list(zip(self.partitions, arguments(len(self), shared, each), strict=True))
        return self.thread_pool.run(lambda partition, rest: function(_load(partition), *rest), calls)

    def transform(self, function: Callable[..., Any], *shared: Any, each: Sequence[Any] | None = None) -> "Spilled":
        """Call a function on each partition, and keep the results in a new scratch file."""
        scratch = _Scratch()
        return Spilled(self.map(lambda *call: scratch.store(function(*call)), *shared, each=each), self.thread_pool)

    def exchange(self, split: Callable[..., dict[int, Any]], merge: Callable[..., Any], *shared: Any) -> "Spilled":
        """Move rows between partitions by way of a scratch file, and return the new ones."""
        outbox = _Scratch()
        inbox = _Scratch()

        def send(partition: Any) -> dict[int, Stored]:
            return {number: outbox.store(share) for number, share in split(partition, *shared).items()}

        def receive(number: int, sources: list[int]) -> Stored:
            return inbox.store(merge(*(_load(shares[sender][number]) for sender in sources)))

        shares = self.map(send)
        return Spilled(self.thread_pool.run(receive, senders(shares)), self.thread_pool)


class _Scratch:
    def __init__(self) -> None:
        self.file = tempfile.TemporaryFile(prefix="invbatch-", buffering=0)  # noqa: SIM115
        self.end = 0
        self.lock = threading.Lock()
        weakref.finalize(self, self.file.close)

    def store(self, partition: Any) -> Stored:
        buffers: list[pickle.PickleBuffer] = []
        skeleton = pickle.dumps(partition, protocol=5, buffer_callback=buffers.append)
        spans = []
        with self.lock:
            self.end += -self.end % mmap.ALLOCATIONGRANULARITY
            for buffer in buffers:
                view = buffer.raw()
                spans.append((self.end, self.end + len(view)))
                self.end += len(view) + -len(view) % 64
        for buffer, (start, _) in zip(buffers, spans, strict=True):
            view = buffer.raw()
            while len(view):
                written = self._write_at(start, view)
                view = view[written:]
                start = start + written
        return Stored(skeleton, spans, self)

    def _write_at(self, start: int, view: memoryview) -> int:
        if hasattr(os, "pwrite"):
            return os.pwrite(self.file.fileno(), view[:_LARGEST_WRITE], start)
        with self.lock:  # Windows has one position for all threads.
            self.file.seek(start)
            return self.file.write(view[:_LARGEST_WRITE])


def _load(partition: Any) -> Any:
    if not isinstance(partition, Stored):
        return partition
    filled = [span for span in partition.spans if span[1] > span[0]]
    view = memoryview(b"")
    base = 0
    if filled:
        base = filled[0][0]
        descriptor = partition.scratch.file.fileno()
        view = memoryview(mmap.mmap(descriptor, filled[-1][1] - base, offset=base, access=mmap.ACCESS_READ))
    return pickle.loads(partition.skeleton, buffers=[view[start - base : end - base] for start, end in partition.spans])
