"""Partitions on the caller's Dask cluster.

Every partition is the result of pure tasks that start from the input, so when a worker dies the scheduler
rebuilds what it held on another.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

from ..spec.errors import InputError
from ..spec.wording import first_line
from .extras import require
from .partitions import arguments


class OnCluster:
    def __init__(self, partitions: Sequence[Any], client: Any) -> None:
        self.partitions, self.client = partitions, client

    def __len__(self) -> int:
        return len(self.partitions)

    def subset(self, some: slice) -> "OnCluster":
        return OnCluster(self.partitions[some], self.client)

    def map(self, function: Callable[..., Any], *shared: Any, each: Sequence[Any] | None = None) -> list[Any]:
        return list(self.client.gather(self.transform(function, *shared, each=each).partitions))

    def transform(self, function: Callable[..., Any], *shared: Any, each: Sequence[Any] | None = None) -> "OnCluster":
        # Wrapped in a partial, because Dask would take tuples and lists among the arguments apart.
        calls = [partial(_call, function, rest) for rest in arguments(len(self), shared, each)]
        submit = partial(self.client.submit, pure=False)
        return OnCluster([submit(call, held) for call, held in zip(calls, self.partitions, strict=True)], self.client)


def _call(function: Callable[..., Any], rest: tuple[Any, ...], partition: Any) -> Any:
    return function(partition, *rest)


@contextmanager
def connected(address: str) -> Iterator[Any]:
    distributed = require("distributed", "dask")
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach the Dask scheduler at {address}: {first_line(error)}") from None
    with client:
        yield client
