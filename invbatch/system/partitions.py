"""What every executor offers, and work that is put off until its result is used."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol


class Partitions(Protocol):
    """Results come back in the partitions' order, so sums do not depend on who computed what."""

    def map(self, function: Callable[..., Any], *shared: Any, each: Sequence[Any] | None = None) -> list[Any]:
        """Call `function(partition, *shared)` on every partition, with its entry of `each` last if given."""

    def transform(self, function: Callable[..., Any], *shared: Any, each: Sequence[Any] | None = None) -> "Partitions":
        """Do as `map` does, but leave the results where they were made, as new partitions."""

    def exchange(self, split: Callable[..., dict[int, Any]], merge: Callable[..., Any], *shared: Any) -> "Partitions":
        """Move rows between partitions, and return the new ones in the order of their numbers.

        `split(partition, *shared)` gives a share for each of some numbers, and `merge(*shares)` joins one number's.
        """

    def subset(self, some: slice) -> "Partitions":
        """Return some of the partitions."""

    def __len__(self) -> int: ...


def arguments(count: int, shared: tuple[Any, ...], each: Sequence[Any] | None) -> list[tuple[Any, ...]]:
    """Return, for each of `count` partitions, the arguments that follow it in a call."""
    return [shared] * count if each is None else [(*shared, entry) for entry in each]


def senders(numbers: Sequence[Iterable[int]]) -> list[tuple[int, list[int]]]:
    """Given the numbers that each partition has a share for, return each number with the partitions that do."""
    found = defaultdict(list)
    for sender, targets in enumerate(numbers):
        for number in targets:
            found[number].append(sender)
    return sorted(found.items())


@dataclass(frozen=True)
class Deferred:
    """Partitions that are worked out again at each use, where that is quicker than writing them to scratch."""

    source: Partitions
    function: Callable[..., Any]
    calls: Sequence[tuple[Any, ...]]  # The function's other arguments, for each partition.

    def __len__(self) -> int:
        return len(self.calls)

    def subset(self, some: slice) -> "Deferred":
        """Return some of the partitions."""
        return replace(self, source=self.source.subset(some), calls=self.calls[some])

    def map(self, function: Callable[..., Any], *shared: Any, each: Sequence[Any] | None = None) -> list[Any]:
        """Work out each partition, and return a function's result for it."""
        return self.source.map(_in_turn, self.function, function, each=self._with(shared, each))

    def transform(self, function: Callable[..., Any], *shared: Any, each: Sequence[Any] | None = None) -> Partitions:
        """Work out each partition, and keep a function's result for it."""
        return self.source.transform(_in_turn, self.function, function, each=self._with(shared, each))

    def exchange(self, split: Callable[..., dict[int, Any]], merge: Callable[..., Any], *shared: Any) -> Partitions:
        """Work out each partition, move rows between them, and return the new ones."""
        return self.transform(split, *shared).exchange(dict, merge)

    def _with(self, shared: tuple[Any, ...], each: Sequence[Any] | None) -> list[Any]:
        return list(zip(self.calls, arguments(len(self), shared, each), strict=True))


def _in_turn(partition: Any, first: Callable[..., Any], second: Callable[..., Any], calls: tuple[Any, Any]) -> Any:
    first_arguments, second_arguments = calls
    return second(first(partition, *first_arguments), *second_arguments)


def derived(
    partitions: Partitions, function: Callable[..., Any], *shared: Any, each: Sequence[Any] | None = None, keep: bool
) -> Partitions:
    """Return what `transform` would. Unless told to `keep` the results, work them out again at each use."""
    if keep:
        return partitions.transform(function, *shared, each=each)
    return Deferred(partitions, function, arguments(len(partitions), shared, each))
