"""A block's discrete choices: which rows are near a jump, and how to fix or bound what they choose."""

import numpy as np

from ..search.problem import Moves
from .arrays import filled, take
from .block import Block

_POLICIES = ("order_quantity", "level", "rival_quantity", "rival_level", "rival_extra_cost", "rival_distance")
_WHOLE_LEVELS = "rsq_counts"


def has_packs(block: Block) -> bool:
    return bool(np.any(block.inputs["pack_size"] > 0))


def has_level(block: Block) -> bool:
    return "min_level" in block.inputs


def can_slide(block: Block) -> bool:
    return block.kernel != _WHOLE_LEVELS and (has_level(block) or not np.all(block.inputs["pack_size"] > 0))


def near_moves(block: Block, multipliers: np.ndarray, window: float) -> tuple[np.ndarray, Moves]:
    """The block's sums, and its moves, with rows and cells numbered within the block."""
    call = block.call(rivals=True, outputs=_POLICIES)
    sums, columns, changes = call.run(multipliers)
    rows = np.flatnonzero(columns["rival_distance"] < window)
    quantity, level, rival_quantity, rival_level, extra_cost, distance = (columns[name][rows] for name in _POLICIES)
    pack = take(block.inputs["pack_size"], rows)
    apart, middle = np.abs(quantity - rival_quantity), (level + rival_level) / 2
    on_quantity = (pack > 0) & (np.minimum(quantity, rival_quantity) > 0) & (apart > pack / 2)
    if block.model == "rsq":  # Its level is in units too, so the larger difference is the one to split.
        on_quantity &= apart >= np.abs(level - rival_level)
    step = block.kernel == _WHOLE_LEVELS
    with np.errstate(invalid="ignore", divide="ignore"):
        packs = np.floor((quantity + rival_quantity) / (2 * pack) + 0.25)
        below = np.where(on_quantity, packs * pack, np.floor(middle) if step else middle)
        above = np.where(on_quantity, (packs + 1) * pack, below + step)
    cells = [
        offset + (np.zeros(len(rows), np.int64) if grouping.codes is None else grouping.codes[rows])
        for offset, grouping in zip(call.offsets, block.groupings[: call.limits], strict=False)
    ]
    per_limit = np.column_stack([change[rows] for change in changes]), np.column_stack(cells)
    return sums, Moves(rows, distance, extra_cost, *per_limit, on_quantity, below, above)


def switched(block: Block, rows: np.ndarray) -> Block:
    """The block with these rows on their rival policies."""
    if not len(rows):
        return block
    mask = np.zeros(block.count)
    mask[rows] = 1.0
    return block.changed(take_rival=mask)


def pinned(block: Block, multipliers: np.ndarray, rows: np.ndarray, window: float) -> Block:
    """Fix each pack count, and the level of any other row that is near a jump."""
    columns = switched(block, rows).call(rivals=True, outputs=_POLICIES).run(multipliers).columns
    quantity, level, inputs = columns["order_quantity"], columns["level"], block.inputs
    counted = (inputs["pack_size"] > 0) & (quantity > 0)
    pins = {name: np.where(counted, quantity, inputs[name]) for name in ("min_quantity", "max_quantity")}
    if has_level(block):
        fixed = (block.kernel == _WHOLE_LEVELS) | (~counted & (columns["rival_distance"] < window))
        pins |= {name: np.where(fixed, level, inputs[name]) for name in ("min_level", "max_level")}
    return block.changed(**pins)


def restricted(block: Block, row: int, on_quantity: bool, low: float, high: float) -> Block:
    decision = "quantity" if on_quantity else "level"
    lows, highs = (filled(block.inputs[f"{end}_{decision}"], block.count).copy() for end in ("min", "max"))
    lows[row], highs[row] = max(lows[row], low), min(highs[row], high)
    return block.changed(**{f"min_{decision}": lows, f"max_{decision}": highs})
