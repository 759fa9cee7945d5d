"""What a supplier allows one lot to be. Read once, for the policy and for tonight's order alike."""

import math
from typing import NamedTuple

import numpy as np

from ...engine.arrays import Column, everywhere
from ..values import Values


class LotRules(NamedTuple):
    min_quantity: Column
    max_quantity: Column
    pack_size: Column  # 0 where any quantity will do.


def read_lot_rules(values: Values, default_pack: float) -> LotRules:
    """Return some rows' bounds on a lot, and their packs."""
    return LotRules(
        min_quantity=values.optional("min_quantity", 0.0),
        max_quantity=values.optional("max_quantity", math.inf),
        pack_size=values.optional("pack_size", default_pack),
    )


def without_round_off(quantity: np.ndarray, pack: Column) -> np.ndarray:
    """Return quantities as a person would write them: three packs of 0.1 are 0.3, not 0.30000000000000004."""
    if everywhere(pack == np.floor(pack)):
        return quantity
    rounded = np.round(quantity, 9)
    return np.where(np.abs(rounded - quantity) <= 1e-15 * quantity, rounded, quantity)
