"""What a supplier allows one lot to be. Read once, for the policy and for tonight's order alike."""

import math
from typing import NamedTuple

from ..engine.arrays import Column
from .values import Values


class LotRules(NamedTuple):
    min_quantity: Column
    max_quantity: Column
    pack_size: Column  # 0 where any quantity will do.


def read_lot_rules(values: Values, default_pack: float) -> LotRules:
    return LotRules(
        min_quantity=values.optional("min_quantity", 0.0),
        max_quantity=values.optional("max_quantity", math.inf),
        pack_size=values.optional("pack_size", default_pack),
    )
