"""What every executor offers."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol


class Partitions(Protocol):
    """Results come back in the partitions' order, so sums do not depend on who computed what."""

    def map(self, function: Callable[..., Any], *shared: Any, each: Sequence[Any] | None = None) -> list[Any]:
        """Call `function(partition, *shared)` on every partition, with its entry of `each` last if given."""

    def transform(self, function: Callable[..., Any], *shared: Any, each: Sequence[Any] | None = None) -> "Partitions":
        """Like `map`, but the results stay where they were made, as new partitions."""

    def subset(self, some: slice) -> "Partitions": ...

    def __len__(self) -> int: ...


def arguments(count: int, shared: tuple[Any, ...], each: Sequence[Any] | None) -> list[tuple[Any, ...]]:
    return [shared] * count if each is None else [(*shared, entry) for entry in each]
