"""Partitions in scratch files. Each is mapped into memory only while a thread works on it."""

import pickle
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from .partitions import arguments, senders
from .scratch import ScratchFile, Span
from .threads import ThreadPool


class Stored(NamedTuple):
    skeleton: bytes
    spans: list[Span]  # Where in the file each array lies.
    scratch: ScratchFile


class Spilled:
    """Each generation of partitions is one scratch file."""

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
        scratch = ScratchFile()
        return Spilled(self.map(lambda *call: _store(function(*call), scratch), *shared, each=each), self.thread_pool)

    def exchange(self, split: Callable[..., dict[int, Any]], merge: Callable[..., Any], *shared: Any) -> "Spilled":
        """Move rows between partitions by way of a scratch file, and return the new ones."""
        outbox = ScratchFile()
        inbox = ScratchFile()

        def send(partition: Any) -> dict[int, Stored]:
            return {number: _store(share, outbox) for number, share in split(partition, *shared).items()}

        def receive(number: int, sources: list[int]) -> Stored:
            return _store(merge(*(_load(shares[sender][number]) for sender in sources)), inbox)

        shares = self.map(send)
        return Spilled(self.thread_pool.run(receive, senders(shares)), self.thread_pool)


def _store(partition: Any, scratch: ScratchFile) -> Stored:
    buffers: list[pickle.PickleBuffer] = []
    skeleton = pickle.dumps(partition, protocol=5, buffer_callback=buffers.append)
    return Stored(skeleton, scratch.append([buffer.raw() for buffer in buffers]), scratch)


def _load(partition: Any) -> Any:
    if not isinstance(partition, Stored):
        return partition
    filled = [span for span in partition.spans if span[1] > span[0]]
    view = memoryview(b"")
    base = 0
    if filled:
        base = filled[0][0]
        view = partition.scratch.mapped(base, filled[-1][1])
    return pickle.loads(partition.skeleton, buffers=[view[start - base : end - base] for start, end in partition.spans])
