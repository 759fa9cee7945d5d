"""A block's discrete choices: which rows are near a jump, and how to fix what they choose."""

import numpy as np

from invbatch_kernels import layout

from .arrays import filled
from .assembly import BlockPrices
from .block import Block
from .call import Answer, Protection
from .search.problem import Moves

_NEARNESS = ("second_best_extra_cost", "second_best_distance")
_BEST = ("order_quantity", "protection")
_SECOND_BEST = ("second_best_quantity", "second_best_protection")
_SAMPLED_MOVES = 5000  # Enough to find the distance within which a given share of the rows lie.


def sweep_and_keep(block: Block, prices: BlockPrices, softness: float) -> Answer:
    """Sweep all of an expensive block's rows, and keep their policies for rounding at these prices."""
    answer = block.call(True, _NEARNESS + _BEST + _SECOND_BEST, blends=True).run(prices.multipliers, softness)
    block.remembered["policies"] = prices.multipliers, answer
    return answer


def _kept(block: Block, prices: BlockPrices) -> Answer | None:
    multipliers, answer = block.remembered.get("policies", (None, None))
    return answer if answer and np.array_equal(multipliers, prices.multipliers) else None


def near_moves(block: Block, prices: BlockPrices, window: float, share: float) -> tuple[np.ndarray, Moves]:
    """Return the block's sums, and its moves, with rows and caps numbered within the block."""
    if block.kernel.is_expensive:
        _, columns, changes, sums = _kept(block, prices) or sweep_and_keep(block, prices, 0.0)
    else:
        sums, columns, changes, _ = block.call(True, _NEARNESS).run(prices.multipliers, borrow=True)
    distances = columns["second_best_distance"]
    extra_costs = columns["second_best_extra_cost"]
    # A large jump is worth having from further away: nothing smaller can undo it.
    sizes = np.abs(extra_costs)
    step = block.count // _SAMPLED_MOVES + 1
    with np.errstate(all="ignore"):
        sample = np.sort(np.nan_to_num(distances[::step] / sizes[::step], nan=np.inf, posinf=np.inf))
        threshold = sample[int(share * len(sample))] if share < 1 else np.inf
        rows = np.flatnonzero((distances < window) & ~(distances > threshold * (1 + 1e-9) * sizes))
    usage = np.column_stack([change[rows] for change in changes])
    return sums, Moves(rows, distances[rows], extra_costs[rows], usage, block.caps_of(rows))


def _remembered(block: Block, prices: BlockPrices) -> dict[str, np.ndarray] | None:
    """Each row's policy and its nearness to a jump, if the last sweep was at these prices."""
    if not (kept := _kept(block, prices)):
        return None
    columns = kept.columns
    taken = {name: columns[name].copy() for name in _BEST}
    for name, second_best in zip(_BEST, _SECOND_BEST, strict=True):
        taken[name][prices.switched] = columns[second_best][prices.switched]
    return columns | taken


def decided(block: Block, prices: BlockPrices) -> Block:
    """Return the block that gives the plan at these prices: with the switched rows on their second best."""
    if known := _remembered(block, prices):
        sells = known["order_quantity"] > 0
        return _held(block, *(np.where(sells, known[name], np.nan) for name in _BEST))
    if not len(prices.switched):
        return block
    mask = np.zeros(block.count)
    mask[prices.switched] = 1.0
    return block.changed(take_second_best=mask)


def pinned(block: Block, prices: BlockPrices, window: float) -> Block:
    """Fix each pack count and price, and the protection of any other row that is near a jump.

    A kernel that takes `near_protection` then searches from there alone.
    """
    columns = _remembered(block, prices)
    if columns is None:
        columns = (
            decided(block, prices)
            .call(with_second_best=True, outputs=_BEST + _NEARNESS)
            .run(prices.multipliers)
            .columns
        )
    quantity = columns["order_quantity"]
    is_counted = (block.inputs["pack_size"] > 0) & (quantity > 0)
    is_whole = block.kernel.protection is Protection.WHOLE_UNITS
    holds_protection = is_whole | (~is_counted & (columns["second_best_distance"] < window))
    return _held(
        _within_tier(block, quantity).changed(near_protection=columns["protection"]),
        np.where(is_counted, quantity, np.nan),
        np.where(holds_protection, columns["protection"], np.nan),
    )


def _within_tier(block: Block, quantity: np.ndarray) -> Block:
    low = block.inputs["min_quantity"]
    high = block.inputs["max_quantity"]
    for start in block.tiers[:: layout.TIER_SLOTS]:
        low = np.where(quantity >= start, np.maximum(low, start), low)
        high = np.where((quantity > 0) & (quantity < start), np.minimum(high, start * (1 - np.finfo(float).eps)), high)
    return block.changed(min_quantity=low, max_quantity=high) if block.tiers else block


def fixed(block: Block, held: tuple[np.ndarray, np.ndarray]) -> Block:
    """Hold some rows to their policies. One that is never ordered is held by its protection alone."""
    rows, policies = held
    if not len(rows):
        return block
    quantity, protection = np.full((2, block.count), np.nan)
    quantity[rows], protection[rows] = policies.T
    return _held(block, quantity, protection)


def _held(block: Block, quantity: np.ndarray, protection: np.ndarray) -> Block:
    """A decision that is not finite is left as free as it was."""
    decisions = {"quantity": quantity} | ({"protection": protection} if block.has_protection else {})
    bounds = {f"{end}_{name}": values for name, values in decisions.items() for end in ("min", "max")}
    return block.changed(
        **{name: np.where(np.isfinite(values), values, block.inputs[name]) for name, values in bounds.items()}
    )


def under(block: Block, is_wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray, Block]:
    """Return the places, the caps and a copy of the rows with demand under any cap that a mask marks."""
    is_chosen = np.zeros(block.count, bool)
    first = 0
    for codes, groups in block.groupings[: len(block.charges)]:
        if is_wanted[first : first + groups].any():
            is_chosen |= True if codes is None else is_wanted[first:][codes]
        first += groups
    rows = np.flatnonzero(is_chosen & filled(block.inputs["demand"] > 0, block.count))
    return rows, block.caps_of(rows), block.copied(rows)


def rows_per_cap(block: Block, _: object) -> np.ndarray:
    """Return how many of a block's rows with demand each of its caps has."""
    sells = filled(block.inputs["demand"] > 0, block.count)
    groupings = block.groupings[: len(block.charges)]
    return np.concatenate(
        [[sells.sum()] if codes is None else np.bincount(codes[sells], None, groups) for codes, groups in groupings]
    )
