"""What the driver needs to know about a model."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..blocks.arrays import Column
from ..blocks.block import Block
from ..items.values import Values


class Inputs(NamedTuple):
    """What one kernel needs for some of a model's rows."""

    kernel: str
    columns: dict[str, Column]  # The fields of the kernel's `Item`.
    notes: dict[str, Column]  # What its plan columns need besides.
    where: Any = True
    lead_times: tuple[Column, ...] = ()  # A time and its probability, in turn.


Outputs = Mapping[str, np.ndarray]


class Model(NamedTuple):
    name: str
    columns: tuple[str, ...]  # Beyond those of every model.
    prepare: Callable[[Values], list[Inputs]]
    # Its own plan columns, from the kernel's outputs. NaN is written as null.
    details: Callable[[Block, Outputs], dict[str, Column]]
    # Outputs that need not be computed: a constant, or the name of an output that is the same.
    shortcuts: Callable[[Block], dict[str, float | str]] = lambda block: {}
    limit_options: tuple[str, ...] = ()
    orders_up_to: bool = False  # It has a level to order up to, and no reorder point.
    specialises: bool = True  # Whether compiling a large job's layout into the kernel pays.
    part_rows: int = 1 << 18  # The fewest rows worth a task of their own.
