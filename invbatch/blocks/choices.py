"""A block's discrete choices: which rows are near a jump, and how to fix or bound what they choose."""

import numpy as np

from ..search.problem import Moves
from .arrays import anywhere, everywhere, filled, take
from .block import Block

_POLICIES = ("order_quantity", "level", "rival_quantity", "rival_level", "rival_extra_cost", "rival_distance")
_WHOLE_LEVELS = "rsq_counts"

Pair = tuple[np.ndarray, np.ndarray]


def has_packs(block: Block) -> bool:
    return bool(anywhere(block.inputs["pack_size"] > 0))


def has_level(block: Block) -> bool:
    return "min_level" in block.inputs


def can_slide(block: Block) -> bool:
    return block.kernel != _WHOLE_LEVELS and (has_level(block) or not everywhere(block.inputs["pack_size"] > 0))


def near_moves(block: Block, multipliers: np.ndarray, window: float, share: float) -> tuple[np.ndarray, Moves]:
    """The block's sums, and its moves, with rows and cells numbered within the block."""
    call = block.call(rivals=True, outputs=_POLICIES)
    sums, columns, changes = call.run(multipliers, borrow=True)
    # A large jump is worth having from further away: nothing smaller can undo it.
    distances, sizes, step = columns["rival_distance"], np.abs(columns["rival_extra_cost"]), block.count // 5000 + 1
    with np.errstate(all="ignore"):
        sample = np.sort(np.nan_to_num(distances[::step] / sizes[::step], nan=np.inf, posinf=np.inf))
        threshold = sample[int(share * len(sample))] if share < 1 else np.inf
        rows = np.flatnonzero((distances < window) & ~(distances > threshold * (1 + 1e-9) * sizes))
    quantity, level, rival_quantity, rival_level, extra_cost, distance = (columns[name][rows] for name in _POLICIES)
    cells = [
        offset + (np.zeros(len(rows), np.int64) if grouping.codes is None else grouping.codes[rows])
        for offset, grouping in zip(call.offsets, block.groupings[: call.limits], strict=False)
    ]
    per_limit = np.column_stack([change[rows] for change in changes]), np.column_stack(cells)
    split = _split(block, rows, (quantity, rival_quantity), (level, rival_level))
    return sums, Moves(rows, distance, extra_cost, *per_limit, *split)


def differences(block: Block, one: np.ndarray, other: np.ndarray) -> Moves:
    first, second = (block.call(outputs=("cost", "order_quantity", "level")).run(own).columns for own in (one, other))
    rows = np.flatnonzero(np.abs(second["cost"] - first["cost"]) > 0)
    costs, quantities, levels = ((first[name][rows], second[name][rows]) for name in first)
    none = np.zeros((len(rows), 0), np.int64)
    return Moves(rows, np.zeros(len(rows)), costs[1] - costs[0], none, none, *_split(block, rows, quantities, levels))


def _split(block: Block, rows: np.ndarray, quantities: Pair, levels: Pair) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Which decision best tells two policies apart, and bounds on it that keep one and lose the other."""
    pack, is_whole = take(block.inputs["pack_size"], rows), block.kernel == _WHOLE_LEVELS
    apart, levels_apart = np.abs(quantities[0] - quantities[1]), np.abs(levels[0] - levels[1])
    quantity, level = (quantities[0] + quantities[1]) / 2, (levels[0] + levels[1]) / 2
    # A reorder point is in units, like the quantity. Other levels are pure numbers.
    level_unit = 1.0 if block.model == "rsq" else np.where(pack > 0, 0.0, 10 * quantity)
    on_quantity = (np.minimum(*quantities) > 0) & (apart > pack / 2) & (apart >= level_unit * levels_apart)
    with np.errstate(invalid="ignore", divide="ignore"):
        packs = np.floor(quantity / pack + 0.25)
        lots = [np.where(pack > 0, (packs + more) * pack, quantity) for more in (0, 1)]
    level = np.floor(level) if is_whole else level
    return on_quantity, np.where(on_quantity, lots[0], level), np.where(on_quantity, lots[1], level + is_whole)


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
