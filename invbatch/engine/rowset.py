"""Rows gathered from their partitions, to be asked about one at a time, within any bounds and at any prices."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest

import numpy as np

from invbatch_kernels import layout
from invbatch_kernels.knapsack.layout import CONVEX

from .arrays import Column, filled
from .block import Block
from .call import Grouping, Protection
from .search.problem import Answers

_OUTPUTS = ("cost", "priced_cost", "order_quantity", "protection")


@dataclass(frozen=True)
class RowSet:
    row: np.ndarray
    caps: np.ndarray
    blocks: Sequence[Block]  # One for each kernel, whose rows follow each other.

    def ranges(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the least and the greatest of each row's decisions, and their steps."""
        low, high, step = (np.concatenate(tables) for tables in zip(*map(_ranges, self.blocks), strict=True))
        return low, high, step

    def answer(self, rows: np.ndarray, low: np.ndarray, high: np.ndarray, multipliers: np.ndarray) -> Answers:
        """Return the best policy of each of some rows, within its own bounds and at its own multipliers."""
        if len(self.blocks) == 1:
            return _answer(self.blocks[0], rows, low, high, multipliers)
        answers = Answers(np.empty(len(rows)), np.empty(len(rows)), np.empty(multipliers.shape), np.empty(low.shape))
        first = 0
        for block in self.blocks:
            if len(asked := np.flatnonzero((rows >= first) & (rows < first + block.count))):
                found = _answer(block, rows[asked] - first, low[asked], high[asked], multipliers[asked])
                for target, values in zip(answers, found, strict=True):
                    target[asked] = values
            first += block.count
        return answers


def joined(pieces: Sequence[tuple[np.ndarray, np.ndarray, Block]]) -> RowSet:
    """Return one set from the rows, caps and block that each partition gave."""
    kernels = list(dict.fromkeys(block.kernel for _, _, block in pieces))
    rows, caps, blocks = zip(*sorted(pieces, key=lambda piece: kernels.index(piece[2].kernel)), strict=True)
    merged = [_merged([block for block in blocks if block.kernel == kernel]) for kernel in kernels]
    return RowSet(np.concatenate(rows), np.concatenate(caps), merged)


def _merged(blocks: Sequence[Block]) -> Block:
    def column(parts: Sequence[Column]) -> Column:
        if not any(isinstance(part, np.ndarray) or part != parts[0] for part in parts):
            return parts[0]
        return np.concatenate([filled(part, block.count) for part, block in zip(parts, blocks, strict=True)])

    charges = zip(*(block.charges for block in blocks), strict=True)
    return replace(
        blocks[0],
        count=sum(block.count for block in blocks),
        inputs={name: column([block.inputs[name] for block in blocks]) for name in blocks[0].inputs},
        lead_times=tuple(map(column, zip_longest(*(block.lead_times for block in blocks), fillvalue=0.0))),
        tiers=tuple(map(column, zip_longest(*(block.tiers for block in blocks), fillvalue=np.inf))),
        menu=None if blocks[0].menu is None else np.concatenate([block.menu for block in blocks]),
        charges=tuple(alike[0]._replace(weight=column([charge.weight for charge in alike])) for alike in charges),
    )


def _ranges(block: Block) -> list[np.ndarray]:
    inputs = block.inputs
    kind = block.kernel.protection
    pack = filled(inputs["pack_size"], block.count)
    step = {Protection.NONE: CONVEX, Protection.WHOLE_UNITS: 1.0}.get(kind, 0.0)
    pairs = (
        (inputs["min_quantity"], inputs.get("min_protection", 0.0)),
        (inputs["max_quantity"], inputs.get("max_protection", 0.0)),
        (np.where(pack > 0, pack, 0.0 if block.tiers else CONVEX), step),
    )
    return [np.column_stack([filled(column, block.count) for column in pair]) for pair in pairs]


def _answer(block: Block, rows: np.ndarray, low: np.ndarray, high: np.ndarray, multipliers: np.ndarray) -> Answers:
    """Each subproblem is a group of its own under every limit, so it has its own multipliers and its own usage."""
    count, limits = multipliers.shape
    min_quantity, min_protection = low.T.copy()
    max_quantity, max_protection = high.T.copy()
    bounds = {"min_quantity": min_quantity, "max_quantity": max_quantity}
    if block.has_protection:
        bounds |= {"min_protection": min_protection, "max_protection": max_protection}
    each = (Grouping(np.arange(count, dtype=np.int32), count),) * limits
    sums, columns, *_ = block.copied(rows, each, **bounds).call(outputs=_OUTPUTS).run(multipliers.T.ravel())
    usage = sums[layout.TOTALS :][: limits * count].reshape(limits, count).T
    cost = np.where(columns["priced_cost"] < np.inf, columns["cost"], np.inf)
    quantity = np.where(columns["order_quantity"] > 0, columns["order_quantity"], np.inf)
    bound = np.where(cost < np.inf, cost + np.einsum("ql,ql->q", usage, multipliers), np.inf)
    return Answers(bound, cost, usage, np.column_stack([quantity, columns["protection"]]))
