"""Partitions in memory, on a pool of threads. Kernels, NumPy and Polars all release the GIL."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

from .partitions import arguments, senders
from .resources import available_threads


class Pool:
    """The caller's thread works too, which saves waking one more for every short sweep."""

    def __init__(self, threads: int, helpers: ThreadPoolExecutor | None = None) -> None:
        self.threads, self._helpers = threads, helpers

    def run(self, function: Callable[..., Any], calls: Sequence[tuple[Any, ...]]) -> list[Any]:
        if self._helpers is None or len(calls) < 2:
            return [function(*call) for call in calls]
        results: list[Any] = [None] * len(calls)
        failures: dict[int, BaseException] = {}
        waiting = iter(range(len(calls)))

        def work() -> None:
            for index in waiting:
                try:
                    results[index] = function(*calls[index])
                except BaseException as error:
                    failures[index] = error
                if failures:
                    return

        helping = [self._helpers.submit(work) for _ in range(min(self.threads, len(calls)) - 1)]
        work()
        for future in helping:
            future.result()
        if failures:
            raise failures[min(failures)]
        return results


@contextmanager
def started_threads(threads: int | None) -> Iterator[Pool]:
    """A pool for one run. None outlives its run, so callers may use their own threads and fork."""
    threads = threads or available_threads()
    if threads == 1:
        yield Pool(1)
        return
    with ThreadPoolExecutor(threads - 1, thread_name_prefix="invbatch") as helpers:
        yield Pool(threads, helpers)


class InMemory:
    def __init__(self, partitions: Sequence[Any], pool: Pool) -> None:
        self.partitions, self.pool = partitions, pool

    def __len__(self) -> int:
        return len(self.partitions)

    def subset(self, some: slice) -> "InMemory":
        return InMemory(self.partitions[some], self.pool)

    def map(self, function: Callable[..., Any], *shared: Any, each: Sequence[Any] | None = None) -> list[Any]:
        calls = zip(self.partitions, arguments(len(self), shared, each), strict=True)
        return self.pool.run(function, [(partition, *rest) for partition, rest in calls])

    def transform(self, function: Callable[..., Any], *shared: Any, each: Sequence[Any] | None = None) -> "InMemory":
        return InMemory(self.map(function, *shared, each=each), self.pool)

    def exchange(self, split: Callable[..., dict[int, Any]], merge: Callable[..., Any], *shared: Any) -> "InMemory":
        shares = self.map(split, *shared)
        calls = [tuple(shares[sender][number] for sender in sources) for number, sources in senders(shares)]
        return InMemory(self.pool.run(merge, calls), self.pool)
