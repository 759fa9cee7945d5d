"""Partitions on the caller's Dask cluster.

Every partition is the result of pure tasks that start from the input, so when a worker dies the scheduler
rebuilds what it held on another.
"""

import concurrent.futures
import logging
import operator
import platform
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache, partial
from typing import Any

from ..spec.errors import InputError, PassingFailure
from ..spec.wording import first_line
from .extras import require
from .partitions import arguments, senders

PATIENCE = 120.0  # Seconds to wait for a worker: about what a cloud takes to start one.
_LIBRARIES = ("invbatch", "polars", "numpy", "numba")  # Hashes, pickles and kernels hold within one version only.


class OnCluster:
    def __init__(self, partitions: Sequence[Any], client: Any) -> None:
        self.partitions = partitions
        self.client = client

    def __len__(self) -> int:
        return len(self.partitions)

    def subset(self, some: slice) -> "OnCluster":
        """Return some of the partitions."""
        return OnCluster(self.partitions[some], self.client)

    def map(self, function: Callable[..., Any], *shared: Any, each: Sequence[Any] | None = None) -> list[Any]:
        """Call a function on each partition where it lies, and bring back the results."""
        futures = self.transform(function, *shared, each=each).partitions
        with _cluster_errors(self.client):
            _wait(self.client, futures)
            return list(self.client.gather(futures))

    def transform(self, function: Callable[..., Any], *shared: Any, each: Sequence[Any] | None = None) -> "OnCluster":
        """Call a function on each partition, and leave the results on the workers."""
        # Wrapped in a partial, because Dask would take tuples and lists among the arguments apart.
        calls = [partial(_call, versions(), function, rest) for rest in arguments(len(self), shared, each)]
        submit = partial(self.client.submit, pure=False)
        with _cluster_errors(self.client):
            return OnCluster(list(map(submit, calls, self.partitions)), self.client)

    def exchange(self, split: Callable[..., dict[int, Any]], merge: Callable[..., Any], *shared: Any) -> "OnCluster":
        """Move rows between partitions, from worker to worker, and return the new ones."""
        shares = self.transform(split, *shared)
        merged = []
        for number, sources in senders(shares.map(list)):
            # Each share is picked out where it lies, so that only its rows travel.
            picked = OnCluster([shares.partitions[sender] for sender in sources], self.client)
            parts = picked.transform(operator.getitem, number).partitions
            with _cluster_errors(self.client):
                merged.append(self.client.submit(merge, *parts, pure=False))
        return OnCluster(merged, self.client)


@cache
def versions() -> dict[str, str]:
    """Return the versions of Python and of the libraries that the driver and its workers must share."""
    from importlib import metadata

    return {"Python": platform.python_version().rpartition(".")[0]} | {
        name: metadata.version(name) for name in _LIBRARIES
    }


def _call(expected: dict[str, str], function: Callable[..., Any], rest: tuple[Any, ...], partition: Any) -> Any:
    """Checked in every task, since a worker can join at any time."""
    for name, version in expected.items():
        if versions()[name] != version:
            raise InputError(
                f"A Dask worker has {name} {versions()[name]}, and this machine has {version}. They must match."
            )
    return function(partition, *rest)


def ready(client: Any, progress: Callable[[str], None]) -> Any:
    """Return the client, once its cluster has a worker that can run invbatch."""
    with _cluster_errors(client):
        _await_worker(client, progress)
        try:
            client.run(partial(_call, versions(), str, (), ""))
        except ImportError as error:
            raise InputError(f"A Dask worker cannot run invbatch: {first_line(error)}") from None
    return client


def _await_worker(client: Any, progress: Callable[[str], None] = lambda stage: None) -> None:
    if client.nthreads():
        return
    logging.getLogger("invbatch").warning("The Dask cluster has no workers. Waiting up to %.0f s for one.", PATIENCE)
    progress("Waiting for a Dask worker")
    deadline = time.monotonic() + PATIENCE
    while not client.nthreads():
        if time.monotonic() > deadline:
            raise PassingFailure(f"The Dask cluster has had no workers for {PATIENCE:.0f} s.")
        time.sleep(0.1)


def _wait(client: Any, futures: Sequence[Any]) -> None:
    """Dask itself would wait for ever once the last worker had gone."""
    distributed = require("distributed", "dask")
    while True:
        try:
            with client.as_current():
                distributed.wait(futures, timeout=min(PATIENCE, 5))
            return
        except TimeoutError:
            _await_worker(client)


@contextmanager
def _cluster_errors(client: Any) -> Iterator[None]:
    from asyncio import CancelledError

    distributed = require("distributed", "dask")
    try:
        yield
    except distributed.KilledWorker:
        raise PassingFailure("Several Dask workers died on the same partition. They may need more memory.") from None
    except (InputError, PassingFailure):
        raise
    except (Exception, CancelledError) as error:
        is_lost = isinstance(
            error, CancelledError | concurrent.futures.CancelledError | distributed.comm.CommClosedError
        )
        if is_lost or client.status != "running":
            raise PassingFailure(f"The Dask scheduler was lost: {first_line(error)}") from None
        raise


@contextmanager
def connected(address: str) -> Iterator[Any]:
    """Give a client for the scheduler at an address, and close it when the block ends."""
    distributed = require("distributed", "dask")
    logging.getLogger("distributed").setLevel(logging.CRITICAL)  # It would log each failure again, with a traceback.
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        kind = PassingFailure if isinstance(error, OSError) else InputError
        raise kind(f"Cannot reach the Dask scheduler at {address}: {first_line(error)}") from None
    try:
        yield client
    finally:
        with suppress(OSError):
            client.close(timeout=2)
