"""One call of the sweep kernel: a block's columns laid out as `invbatch_kernels.layout` describes."""

import enum
import math
import threading
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from invbatch_kernels import layout
from invbatch_kernels.native import Kernel, address

from .arrays import Column, empty

# Above this many rows in a job, compiling its structure into the kernel repays the half second that takes once.
SPECIALISE_FROM = 50_000
_FOLDED = {0.0: layout.ZERO, 1.0: layout.ONE, math.inf: layout.INFINITE}
_BREAK_INPUTS = (*layout.BREAK_INPUTS, layout.INCREMENTAL_INPUT)
_DOUBLE = 8  # Bytes.
_thread = threading.local()


class Charge(NamedTuple):
    """How one limit counts a block's rows."""

    measure: int
    form: int
    parameter: float
    weight: Column
    at_price_paid: bool = False  # Its weight is a list price, which breaks lower.


class Grouping(NamedTuple):
    """Which group each row is in, numbered within the block. Without codes, all are in one."""

    codes: np.ndarray | None = None
    groups: int = 1


class Answer(NamedTuple):
    sums: np.ndarray  # Totals, then usage per limit and group, then curvature per pair of groups.
    columns: dict[str, np.ndarray]
    changes: list[np.ndarray]  # Per limit: what taking its second best would add to each row's usage.
    unblended: np.ndarray  # The sums with every row on its best, from a call that both blends and writes.


class Protection(enum.Enum):
    """What kind of number a kernel's second decision is."""

    NONE = enum.auto()
    NUMBER = enum.auto()  # A share or a safety factor.
    UNITS = enum.auto()  # A reorder point.
    WHOLE_UNITS = enum.auto()


class KernelTraits(NamedTuple):
    name: str  # Its file in `invbatch_kernels.models`.
    protection: Protection = Protection.NONE
    is_expensive: bool = False  # Its search costs far more than keeping the answers would.


@dataclass(frozen=True, eq=False)
class KernelRows:
    """Rows as the sweep takes them."""

    kernel: KernelTraits
    count: int
    inputs: Mapping[str, Column]
    lead_times: tuple[Column, ...]
    charges: tuple[Charge, ...]
    groupings: tuple[Grouping, ...]  # One per limit, then one per pair of limits.
    specialise: bool
    tiers: tuple[Column, ...]  # With price breaks: the start, price and surcharge of each in turn.
    # In place of lead times: each row's policies to choose from, as `invbatch_kernels.menu` has.
    menu: np.ndarray | None


def sweep_kernel(traits: KernelTraits, break_inputs: Iterable[str]) -> Kernel:
    """Return the sweep for a model's kernel, with any inputs that price breaks add."""
    return Kernel("sweep:sweep", traits.name, *break_inputs)


class Call:
    def __init__(
        self, block: KernelRows, with_second_best: bool, outputs: tuple[str, ...] | None, blends: bool
    ) -> None:
        self.count = block.count
        self.outputs = outputs or ()
        limits = len(block.charges)
        writes_changes = with_second_best and outputs is not None
        self.kernel = sweep_kernel(
            block.kernel, [name for name in _BREAK_INPUTS if block.tiers and name in block.inputs]
        )
        self.arrays: list[np.ndarray] = []  # Keeps alive what the addresses point at.

        codes = [0.0 if grouping.codes is None else grouping.codes for grouping in block.groupings]
        sections = {
            layout.LIMIT_MEASURES: [(charge.measure, 0) for charge in block.charges],
            layout.LIMIT_FORMS: [(charge.form, 0) for charge in block.charges],
            layout.AT_PRICE_PAID: [(int(charge.at_price_paid and bool(block.tiers)), 0) for charge in block.charges],
            layout.WEIGHTS: self._slots(charge.weight for charge in block.charges),
            layout.GROUPS: self._slots(codes[:limits]),
            layout.PAIRS: self._slots(codes[limits:]),
            layout.BREAKS: self._slots(block.tiers),
            layout.EXTRAS: self._slots(block.lead_times) if block.menu is None else self._menu_slot(block.menu),
            layout.OUTPUTS: [(layout.VARYING * (name in self.outputs), 0) for name in layout.OUTPUT_NAMES],
            layout.CHANGES: [(layout.VARYING * writes_changes, 0)] * limits,
        }
        header = [0] * layout.HEADER
        header[layout.LIMITS] = limits
        header[layout.WITH_SECOND_BEST] = with_second_best
        header[layout.SEARCH] = blends or outputs is None
        header[layout.WRITES] = outputs is not None
        slots = self._slots(block.inputs.get(name, 0.0) for name in self.kernel.inputs)
        for section, entries in sections.items():
            header[section] = len(slots)
            slots += entries
        self.structure = np.array(header + [kind for kind, _ in slots], np.int64)
        self.addresses = np.array([start for _, start in slots], np.int64)
        self.offsets = np.array([0, *accumulate(grouping.groups for grouping in block.groupings)], np.int64)
        self.parameters = np.array([charge.parameter for charge in block.charges], np.float64)
        self.tables = tuple(map(address, (self.structure, self.addresses, self.offsets, self.parameters)))
        self.output_slots = [header[layout.OUTPUTS] + layout.OUTPUT_NAMES.index(name) for name in self.outputs]
        self.output_slots += [header[layout.CHANGES] + limit for limit in range(limits * writes_changes)]

        # One buffer holds the multipliers, the sums and the running sums: `run` is called often, and holds the GIL.
        self.first_sum = int(self.offsets[limits])
        self.first_running = self.first_sum + 2 * (layout.TOTALS + int(self.offsets[-1]))
        self.buffer_size = self.first_running + (2 * (layout.TOTALS + len(self.offsets)) + limits) * layout.WIDTH
        self.function = self.kernel.function(tuple(self.structure.tolist()) if block.specialise else ())

    def _slots(self, columns: Iterable[Column]) -> list[tuple[int, int]]:
        """The kind and address of each column."""
        slots = []
        for column in columns:
            if isinstance(column, np.ndarray):
                if len(column) != self.count or column.dtype not in (np.float64, np.int32):
                    raise TypeError("a kernel column has the wrong length or type")
                is_short = len(column) < layout.WIDTH
                self.arrays.append(np.resize(column, layout.WIDTH) if is_short else np.ascontiguousarray(column))
                slots.append((layout.VARYING, address(self.arrays[-1])))
            elif column in _FOLDED:
                slots.append((_FOLDED[column], 0))
            else:
                self.arrays.append(np.array([column], np.float64))
                slots.append((layout.CONSTANT, address(self.arrays[-1])))
        return slots

    def _menu_slot(self, menu: np.ndarray) -> list[tuple[int, int]]:
        is_short = len(menu) < layout.WIDTH
        self.arrays.append(np.resize(menu, (layout.WIDTH, *menu.shape[1:])) if is_short else np.ascontiguousarray(menu))
        return [(layout.VARYING, address(self.arrays[-1]))]

    def run(self, multipliers: np.ndarray, softness: float = 0.0, thinning: int = 1, borrow: bool = False) -> Answer:
        """Sweep the rows, and return the sums and the columns that were asked for.

        `multipliers` has an entry for each of the block's own groups, limit by limit.

        With `borrow`, the columns last only until this thread's next such call, which saves their page faults.
        """
        if not hasattr(_thread, "workspace"):
            _thread.workspace = empty(layout.WORKSPACE)
            _thread.address = address(_thread.workspace)
        buffer = np.zeros(self.buffer_size)
        buffer[: self.first_sum] = multipliers
        structure, addresses, offsets, parameters = self.tables
        size = max(self.count, layout.WIDTH)
        written = _borrowed(size, len(self.output_slots)) if borrow else [empty(size) for _ in self.output_slots]
        if written:
            with_outputs = self.addresses.copy()
            with_outputs[self.output_slots] = list(map(address, written))
            addresses = address(with_outputs)
        if "second_best_distance" in self.outputs:
            # The kernel skips vectors with no second best.
            written[self.outputs.index("second_best_distance")].fill(np.inf)
        start = address(buffer)
        buffers = start, start + _DOUBLE * self.first_sum, start + _DOUBLE * self.first_running, _thread.address
        self.function(structure, addresses, offsets, parameters, *buffers, self.count, thinning, softness)
        written = [array[: self.count] for array in written]
        columns = dict(zip(self.outputs, written, strict=False))
        sums, unblended = buffer[self.first_sum : self.first_running].reshape(2, -1)
        return Answer(sums, columns, written[len(self.outputs) :], unblended)


def _borrowed(size: int, count: int) -> list[np.ndarray]:
    stride = size + 72  # Columns a power of two apart would share cache sets.
    if len(getattr(_thread, "columns", ())) < stride * count:
        _thread.columns = empty(stride * count)
    return [_thread.columns[index * stride :][:size] for index in range(count)]
