"""A block: rows of one partition that share a kernel, and the one call that runs it."""

import math
import threading
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from invbatch_kernels import layout
from invbatch_kernels.native import Kernel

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
        self.count, self.outputs, self.specialise = block.count, outputs or (), block.specialise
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
        self.addresses = np.array([address for _, address in slots], np.int64)
        self.offsets = np.cumsum([0, *(grouping.count for grouping in block.groupings)], dtype=np.int64)
        self.parameters = np.array([charge.parameter for charge in block.charges], np.float64)

    def _slots(self, columns: Iterable[Column]) -> list[tuple[int, int]]:
        slots = []
        for column in columns:
            if isinstance(column, np.ndarray):
                if len(column) != self.count or column.dtype not in (np.float64, np.int32):
                    raise TypeError("a kernel column has the wrong length or type")
                short = len(column) < layout.WIDTH
                kind, array = layout.VARYING, np.resize(column, layout.WIDTH) if short else np.ascontiguousarray(column)
            else:
                kind, array = _FOLDED.get(column, layout.CONSTANT), np.array([column], np.float64)
            self.arrays.append(array)
            slots.append((kind, array.ctypes.data))
        return slots

    def arguments(self, multipliers: np.ndarray, softness: float = 0.0, thinning: int = 1) -> tuple[Any, ...]:
        if not hasattr(_thread, "workspace"):
            _thread.workspace = np.empty(layout.WORKSPACE)
        sums = np.zeros(layout.TOTALS + self.offsets[-1])
        running = np.zeros((layout.TOTALS + len(self.offsets) + self.limits) * layout.WIDTH)
        tables = (self.structure, self.addresses, self.offsets, self.parameters, multipliers)
        return *tables, sums, running, _thread.workspace, self.count, thinning, float(softness)

    def run(self, multipliers: np.ndarray, softness: float = 0.0, thinning: int = 1) -> Answer:
        """`multipliers` has an entry for each of the block's own groups, limit by limit."""
        structure, addresses, *rest = self.arguments(multipliers, softness, thinning)
        slots = [structure[layout.OUTPUTS] + layout.OUTPUT_NAMES.index(name) for name in self.outputs]
        slots += [structure[layout.CHANGES] + limit for limit in range(self.limits * self.writes_changes)]
        written = [empty(max(self.count, layout.WIDTH)) for _ in slots]
        if slots:
            addresses = addresses.copy()
            addresses[slots] = [array.ctypes.data for array in written]
        if "rival_distance" in self.outputs:
            written[self.outputs.index("rival_distance")].fill(np.inf)  # The kernel skips vectors with no rival.
        self.kernel(structure, addresses, *rest, specialise=self.specialise)
        written = [array[: self.count] for array in written]
        return Answer(rest[3], dict(zip(self.outputs, written, strict=False)), written[len(self.outputs) :])
