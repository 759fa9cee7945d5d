"""A block: rows of one partition that share a kernel, and the one call that runs it."""

import math
import threading
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from invbatch_kernels import layout
from invbatch_kernels.native import Kernel, address

from .arrays import Column, empty

# Above this many rows in a job, compiling its structure into the kernel repays the half second that takes once.
SPECIALISE_FROM = 50_000
_FOLDED = {0.0: layout.ZERO, 1.0: layout.ONE, math.inf: layout.INFINITE}
_thread = threading.local()


class Charge(NamedTuple):
    """How one limit counts a block's rows."""

    measure: int
    form: int
    parameter: float
    weight: Column


class Grouping(NamedTuple):
    """Which of `count` groups each row is in, numbered within the block. Without codes, all are in one."""

    codes: np.ndarray | None = None
    count: int = 1  # type: ignore[assignment]


class Answer(NamedTuple):
    sums: np.ndarray  # Totals, then usage per limit and group, then curvature per pair of groups.
    columns: dict[str, np.ndarray]
    changes: list[np.ndarray]


@dataclass(frozen=True, eq=False)
class Block:
    model: str
    kernel: str
    count: int
    positions: np.ndarray | None  # The rows' places in their partition, unless they are all of it.
    inputs: Mapping[str, Column]
    lead_times: tuple[Column, ...]
    notes: Mapping[str, Column]  # Columns that only the plan needs.
    charges: tuple[Charge, ...]
    groupings: tuple[Grouping, ...]  # One per limit, then one per pair of limits.
    specialise: bool
    _calls: dict[Any, "_Call"] = field(default_factory=dict, init=False, repr=False)

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_calls": {}}  # They hold addresses.

    def changed(self, **inputs: Column) -> "Block":
        return replace(self, inputs={**self.inputs, **inputs})

    def call(self, rivals: bool = False, outputs: tuple[str, ...] | None = None) -> "_Call":
        """The kernel set up to add sums only or, given `outputs`, to write those columns too."""
        if (rivals, outputs) not in self._calls:
            self._calls[rivals, outputs] = _Call(self, rivals, outputs)
        return self._calls[rivals, outputs]


class _Call:
    def __init__(self, block: Block, rivals: bool, outputs: tuple[str, ...] | None) -> None:
        self.count, self.outputs = block.count, outputs or ()
        self.limits, self.writes_changes = len(block.charges), rivals and outputs is not None
        own = sorted(set(block.inputs) - set(layout.COMMON_INPUTS))
        names = (*layout.COMMON_INPUTS, *own)
        self.kernel = Kernel("sweep:build", block.kernel, *names)
        self.arrays: list[np.ndarray] = []  # Keeps alive what the addresses point at.
        codes = [0.0 if grouping.codes is None else grouping.codes for grouping in block.groupings]
        sections = {
            layout.LIMIT_MEASURES: [(charge.measure, 0) for charge in block.charges],
            layout.LIMIT_FORMS: [(charge.form, 0) for charge in block.charges],
            layout.WEIGHTS: self._slots(charge.weight for charge in block.charges),
            layout.GROUPS: self._slots(codes[: self.limits]),
            layout.PAIRS: self._slots(codes[self.limits :]),
            layout.EXTRAS: self._slots(block.lead_times),
            layout.OUTPUTS: [(layout.VARYING * (name in self.outputs), 0) for name in layout.OUTPUT_NAMES],
            layout.CHANGES: [(layout.VARYING * self.writes_changes, 0)] * self.limits,
        }
        header = [0] * layout.HEADER
        header[layout.LIMITS], header[layout.RIVALS], header[layout.WRITES] = self.limits, rivals, outputs is not None
        slots = self._slots(block.inputs.get(name, 0.0) for name in names)
        for section, entries in sections.items():
            header[section] = len(slots)
            slots += entries
        self.structure = np.array(header + [kind for kind, _ in slots], np.int64)
        self.addresses = np.array([at for _, at in slots], np.int64)
        self.offsets = np.array([0, *accumulate(grouping.count for grouping in block.groupings)], np.int64)
        self.parameters = np.array([charge.parameter for charge in block.charges], np.float64)
        self.tables = tuple(map(address, (self.structure, self.addresses, self.offsets, self.parameters)))
        self.output_slots = [header[layout.OUTPUTS] + layout.OUTPUT_NAMES.index(name) for name in self.outputs]
        self.output_slots += [header[layout.CHANGES] + limit for limit in range(self.limits * self.writes_changes)]
        running = (layout.TOTALS + len(self.offsets) + self.limits) * layout.WIDTH
        self.bounds = list(accumulate([int(self.offsets[self.limits]), layout.TOTALS + int(self.offsets[-1]), running]))
        self.function = self.kernel.function(*self.example_arguments(), specialise=block.specialise)

    def _slots(self, columns: Iterable[Column]) -> list[tuple[int, int]]:
        slots = []
        for column in columns:
            if isinstance(column, np.ndarray):
                if len(column) != self.count or column.dtype not in (np.float64, np.int32):
                    raise TypeError("a kernel column has the wrong length or type")
                short = len(column) < layout.WIDTH
                kind, array = layout.VARYING, np.resize(column, layout.WIDTH) if short else np.ascontiguousarray(column)
            elif column in _FOLDED:
                slots.append((_FOLDED[column], 0))
                continue
            else:
                kind, array = layout.CONSTANT, np.array([column], np.float64)
            self.arrays.append(array)
            slots.append((kind, address(array)))
        return slots

    def example_arguments(self) -> tuple[Any, ...]:
        floats = self.parameters
        return self.structure, self.addresses, self.offsets, floats, floats, floats, floats, floats, 0, 0, 0.0

    def run(self, multipliers: np.ndarray, softness: float = 0.0, thinning: int = 1, borrow: bool = False) -> Answer:
        """`multipliers` has an entry for each of the block's own groups, limit by limit.

        With `borrow`, the columns last only until this thread's next such call, which saves their page faults.
        """
        if not hasattr(_thread, "workspace"):
            _thread.workspace = np.empty(layout.WORKSPACE)
            _thread.address = address(_thread.workspace)
        # One buffer for the multipliers, the sums and the running sums: this is called often, and holds the GIL.
        first_sum, first_running, end = self.bounds
        buffer = np.zeros(end)
        buffer[:first_sum], at = multipliers, address(buffer)
        structure, addresses, offsets, parameters = self.tables
        size = max(self.count, layout.WIDTH)
        written = _borrowed(size, len(self.output_slots)) if borrow else [empty(size) for _ in self.output_slots]
        if written:
            with_outputs = self.addresses.copy()
            with_outputs[self.output_slots], addresses = list(map(address, written)), address(with_outputs)
        if "rival_distance" in self.outputs:
            written[self.outputs.index("rival_distance")].fill(np.inf)  # The kernel skips vectors with no rival.
        buffers = at, at + 8 * first_sum, at + 8 * first_running, _thread.address
        self.function(structure, addresses, offsets, parameters, *buffers, self.count, thinning, softness)
        written = [array[: self.count] for array in written]
        columns = dict(zip(self.outputs, written, strict=False))
        return Answer(buffer[first_sum:first_running], columns, written[len(self.outputs) :])


def _borrowed(size: int, count: int) -> list[np.ndarray]:
    stride = size + 72  # Columns a power of two apart would share cache sets.
    if len(getattr(_thread, "columns", ())) < stride * count:
        _thread.columns = empty(stride * count)
    return [_thread.columns[index * stride :][:size] for index in range(count)]
