"""Partitions in memory, on a pool of threads. Kernels, NumPy and Polars all release the GIL."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

from .partitions import arguments, senders
from .resources import available_threads


class ThreadPool:
    """The caller's thread works too, which saves waking one more for every short sweep."""

    def __init__(self, threads: int, helpers: ThreadPoolExecutor | None = None) -> None:
        self.threads = threads
        self._helpers = helpers

    def run(self, function: Callable[..., Any], calls: Sequence[tuple[Any, ...]]) -> list[Any]:
        """Call a function with each tuple of arguments, and return the results in order."""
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
def started_threads(threads: int | None) -> Iterator[ThreadPool]:
    """Give the threads for one run. None outlives it, so callers may use their own threads and fork."""
    threads = threads or available_threads()
    if threads == 1:
        yield ThreadPool(1)
        return
    with ThreadPoolExecutor(threads - 1, thread_name_prefix="invbatch") as helpers:
        yield ThreadPool(threads, helpers)


class InMemory:
    def __init__(self, partitions: Sequence[Any], thread_pool: ThreadPool) -> None:
        self.partitions = partitions
        self.thread_pool = thread_pool

    def __len__(self) -> int:
        return len(self.partitions)

    def subset(self, some: slice) -> "InMemory":
        """Return some of the partitions."""
        return InMemory(self.partitions[some], self.thread_pool)

    def map(self, function: Callable[..., Any], *shared: Any, each: Sequence[Any] | None = None) -> list[Any]:
        """Return a function's result for each partition."""
        calls = zip(self.partitions, arguments(len(self), shared, each), strict=True)
        return self.thread_pool.run(function, [(partition, *rest) for partition, rest in calls])

    def transform(self, function: Callable[..., Any], *shared: Any, each: Sequence[Any] | None = None) -> "InMemory":
        """Return a function's result for each partition, as new partitions."""
        return InMemory(self.map(function, *shared, each=each), self.thread_pool)

    def exchange(self, split: Callable[..., dict[int, Any]], merge: Callable[..., Any], *shared: Any) -> "InMemory":
        """Move rows between partitions, and return the new ones."""
        shares = self.map(split, *shared)
        calls = [tuple(shares[sender][number] for sender in sources) for number, sources in senders(shares)]
        return InMemory(self.thread_pool.run(merge, calls), self.thread_pool)
