"""How to run a job, as opposed to what the job is. None of this changes the optimum."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from .checks import check_names
from .errors import InputError


def _silent(stage: str) -> None:
    pass


@dataclass(frozen=True)
class Options:
    detail: bool = False
    keep: Sequence[str] = ()
    threads: int | None = None
    memory: str | int | None = None
    client: Any = None
    progress: Callable[[str], None] = _silent
    may_spill: bool = True
    names_suppliers: bool = False  # Whether the items' `supplier` is read, even with no list of orders.
    lists_orders: bool = False  # Whether the order lines are wanted as a table.

    def __post_init__(self) -> None:
        object.__setattr__(self, "keep", check_names("keep", self.keep or ()))
        if self.threads is not None and (not isinstance(self.threads, int) or not 1 <= self.threads <= 4096):
            raise InputError(f"threads must be a whole number from 1 to 4096, not {self.threads!r}.")
        if self.memory is not None and self.client is not None:
            raise InputError("memory does not apply on a cluster: each Dask worker has its own limit.")
