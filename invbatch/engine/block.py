"""A block: rows of one partition that share a kernel."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from .arrays import Column, anywhere, as_column, everywhere, filled, take
from .call import Call, Grouping, KernelRows, Protection


@dataclass(frozen=True, eq=False)
class Block(KernelRows):
    model: str
    positions: np.ndarray | None  # The rows' places in their partition, unless they are all of it.
    notes: Mapping[str, Column]  # Columns that only the plan needs.
    _calls: dict[Any, Call] = field(default_factory=dict, init=False, repr=False)
    # Answers that would be the same if they were worked out again.
    remembered: dict[Any, Any] = field(default_factory=dict, init=False, repr=False)

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_calls": {}, "remembered": {}}  # Calls hold addresses.

    @property
    def has_packs(self) -> bool:
        return anywhere(self.inputs["pack_size"] > 0)

    @property
    def has_protection(self) -> bool:
        return self.kernel.protection is not Protection.NONE

    @property
    def can_slide(self) -> bool:
        """Whether some row has a continuous decision."""
        is_continuous = self.kernel.protection in (Protection.NUMBER, Protection.UNITS)
        return is_continuous or not everywhere(self.inputs["pack_size"] > 0)

    @property
    def list_price(self) -> Column:
        return self.inputs["list_price" if self.tiers else "unit_cost"]

    @property
    def is_of_sources(self) -> bool:
        """Whether its rows are sources that are planned with their families."""
        return "own_demand" in self.inputs

    @property
    def customer_demand(self) -> Column:
        """The demand that counts in fill rates. A source that is planned with its family has more besides."""
        return self.inputs.get("own_demand", self.inputs["demand"])

    @property
    def stocking_cost(self) -> float:
        """Roughly, by the economic lot or a review's demand. 0 for a model that cannot leave demand unmet."""
        if not self.has_protection:
            return 0.0
        demand = self.inputs["demand"]
        holding = self.inputs["holding_cost"]
        by_lot = np.sqrt(2 * self.inputs["order_cost"] * demand * holding)
        return float(
            np.nansum(filled(np.maximum(by_lot, holding * demand * self.inputs.get("review_period", 0.0)), self.count))
        )

    @cached_property
    def is_fixed(self) -> bool:
        """Whether its bounds leave no row a choice."""
        inputs = self.inputs
        decisions = ("quantity", "protection")[: 1 + self.has_protection]
        if not all(isinstance(inputs[f"max_{name}"], np.ndarray) for name in decisions):
            return False
        return all(
            everywhere((inputs[f"min_{name}"] == inputs[f"max_{name}"]) | (inputs["demand"] == 0)) for name in decisions
        )

    def changed(self, **inputs: Column) -> "Block":
        """Return the block with some inputs replaced."""
        return replace(self, inputs={**self.inputs, **{name: as_column(column) for name, column in inputs.items()}})

    def copied(self, rows: np.ndarray, groupings: tuple[Grouping, ...] = (), **inputs: Column) -> "Block":
        """Return a block of these rows, in this order and with any repeats.

        Under a limit with no grouping given, they are one group.
        """
        return replace(
            self,
            count=len(rows),
            positions=None,
            inputs={name: take(column, rows) for name, column in self.inputs.items() if name not in inputs} | inputs,
            lead_times=tuple(take(column, rows) for column in self.lead_times),
            tiers=tuple(take(column, rows) for column in self.tiers),
            menu=None if self.menu is None else self.menu[rows],
            notes={},
            charges=tuple(charge._replace(weight=take(charge.weight, rows)) for charge in self.charges),
            groupings=groupings + (Grouping(),) * (len(self.groupings) - len(groupings)),
            specialise=False,
        )

    def caps_of(self, rows: np.ndarray) -> np.ndarray:
        """Return, for each row and limit, the place of its cap among the block's own multipliers."""
        places = np.empty((len(rows), len(self.charges)), np.int64)
        first = 0
        for limit, (codes, groups) in enumerate(self.groupings[: len(self.charges)]):
            places[:, limit] = first if codes is None else first + codes[rows]
            first += groups
        return places

    def call(
        self, with_second_best: bool = False, outputs: tuple[str, ...] | None = None, blends: bool = False
    ) -> Call:
        """Return the kernel set up to add sums only or, given `outputs`, to write those columns too.

        A call that writes blends no rows and adds up no curvature, unless it `blends`.
        """
        setup = with_second_best, outputs, blends
        if setup not in self._calls:
            self._calls[setup] = Call(self, *setup)
        return self._calls[setup]
