"""A block's discrete choices: which rows are near a jump, and how to fix or bound what they choose."""

import numpy as np

from .arrays import filled, take
from .assembly import BlockPrices
from .block import Block, Protection
from .search.problem import Moves

_POLICIES = ("order_quantity", "protection", "rival_quantity", "rival_protection", "rival_extra_cost", "rival_distance")

Pair = tuple[np.ndarray, np.ndarray]


def near_moves(block: Block, prices: BlockPrices, window: float, share: float) -> tuple[np.ndarray, Moves]:
    """The block's sums, and its moves, with rows and caps numbered within the block."""
    call = block.call(rivals=True, outputs=_POLICIES)
    sums, columns, changes = call.run(prices.multipliers, borrow=True)
    # A large jump is worth having from further away: nothing smaller can undo it.
    distances, sizes, step = columns["rival_distance"], np.abs(columns["rival_extra_cost"]), block.count // 5000 + 1
    with np.errstate(all="ignore"):
        sample = np.sort(np.nan_to_num(distances[::step] / sizes[::step], nan=np.inf, posinf=np.inf))
        threshold = sample[int(share * len(sample))] if share < 1 else np.inf
        rows = np.flatnonzero((distances < window) & ~(distances > threshold * (1 + 1e-9) * sizes))
    quantity, protection, rival_quantity, rival_protection, extra_cost, distance = (
        columns[name][rows] for name in _POLICIES
    )
    per_limit = np.column_stack([change[rows] for change in changes]), block.caps_of(rows)
    split = _split(block, rows, (quantity, rival_quantity), (protection, rival_protection))
    return sums, Moves(rows, distance, extra_cost, *per_limit, *split)


def differences(block: Block, both: Pair) -> Moves:
    first, second = (block.call(outputs=("cost", "order_quantity", "protection")).run(side).columns for side in both)
    rows = np.flatnonzero(np.abs(second["cost"] - first["cost"]) > 0)
    costs, quantities, protections = ((first[name][rows], second[name][rows]) for name in first)
    none = np.zeros((len(rows), 0), np.int64)
    return Moves(
        rows, np.zeros(len(rows)), costs[1] - costs[0], none, none, *_split(block, rows, quantities, protections)
    )


def _split(
    block: Block, rows: np.ndarray, quantities: Pair, protections: Pair
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Which decision best tells two policies apart, and bounds on it that keep one and lose the other."""
    pack, is_whole = take(block.inputs["pack_size"], rows), block.kernel.protection is Protection.WHOLE_UNITS
    apart, protections_apart = np.abs(quantities[0] - quantities[1]), np.abs(protections[0] - protections[1])
    quantity, protection = (quantities[0] + quantities[1]) / 2, (protections[0] + protections[1]) / 2
    # A reorder point is in units, like the quantity. Other protections are pure numbers.
    protection_unit = (
        1.0
        if block.kernel.protection in (Protection.UNITS, Protection.WHOLE_UNITS)
        else np.where(pack > 0, 0.0, 10 * quantity)
    )
    on_quantity = (np.minimum(*quantities) > 0) & (apart > pack / 2) & (apart >= protection_unit * protections_apart)
    with np.errstate(invalid="ignore", divide="ignore"):
        packs = np.floor(quantity / pack + 0.25)
        lots = [np.where(pack > 0, (packs + more) * pack, quantity) for more in (0, 1)]
    protection = np.floor(protection) if is_whole else protection
    return (
        on_quantity,
        np.where(on_quantity, lots[0], protection),
        np.where(on_quantity, lots[1], protection + is_whole),
    )


def switched(block: Block, rows: np.ndarray) -> Block:
    """The block with these rows on their rival policies."""
    if not len(rows):
        return block
    mask = np.zeros(block.count)
    mask[rows] = 1.0
    return block.changed(take_rival=mask)


def pinned(block: Block, prices: BlockPrices, window: float) -> Block:
    """Fix each pack count, and the protection of any other row that is near a jump."""
    columns = switched(block, prices.switched).call(rivals=True, outputs=_POLICIES).run(prices.multipliers).columns
    quantity, protection, inputs = columns["order_quantity"], columns["protection"], block.inputs
    counted = (inputs["pack_size"] > 0) & (quantity > 0)
    pins = {name: np.where(counted, quantity, inputs[name]) for name in ("min_quantity", "max_quantity")}
    if block.has_protection:
        fixed = (block.kernel.protection is Protection.WHOLE_UNITS) | (~counted & (columns["rival_distance"] < window))
        pins |= {name: np.where(fixed, protection, inputs[name]) for name in ("min_protection", "max_protection")}
    return block.changed(**pins)


def restricted(block: Block, row: int, on_quantity: bool, low: float, high: float) -> Block:
    if not 0 <= row < block.count:
        return block
    decision = "quantity" if on_quantity else "protection"
    lows, highs = (filled(block.inputs[f"{end}_{decision}"], block.count).copy() for end in ("min", "max"))
    lows[row], highs[row] = max(lows[row], low), min(highs[row], high)
    return block.changed(**{f"min_{decision}": lows, f"max_{decision}": highs})
