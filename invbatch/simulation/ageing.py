"""The dates of a replay's stock, for the items that have a shelf life. Times are in buckets from now."""

import numpy as np

from ..engine.arrays import filled
from ..inputs.items.network import Network
from ..inputs.items.shelf import ShelfLife
from ..ordering.batches import NO_BATCHES, Batches, RunDown, run_down
from ..spec.columns import TOLERANCE


class DatedStock:
    """Goods get their date when they are bought, and a source ships its oldest first."""

    def __init__(self, shelf: ShelfLife, network: Network, on_hand: np.ndarray, is_lost: bool) -> None:
        count = len(on_hand)
        shortest = np.full(count, np.inf)
        np.minimum.at(shortest, network.roots(), filled(shelf.life, count))
        self.life = shortest[network.roots()]
        self.is_lifo = shelf.is_lifo * ~network.is_source
        self.network = network
        self.is_lost = is_lost
        self.batches = NO_BATCHES
        self.owed = np.zeros(count)  # Units that are gone from the net stock, and not yet from any batch.
        self.add(on_hand, np.full(count, -TOLERANCE))

    @property
    def perishes(self) -> np.ndarray:
        return self.life < np.inf

    def add(self, units: np.ndarray, arrives: np.ndarray, expires: np.ndarray | None = None) -> None:
        """Add a delivery for each item, which is fresh unless it is known when it `expires`."""
        ends = arrives + self.life if expires is None else np.maximum(expires, arrives)
        self.batches = self.batches.joined(Batches(np.arange(len(units)), units * self.perishes, arrives, ends))

    def send(self, units: np.ndarray, lead_time: np.ndarray) -> None:
        """Start what leaves each item's supplier or source on its way."""
        held = self.on_hand()
        oldest = np.full(len(units), np.inf)
        np.minimum.at(oldest, held.row, held.expires)
        self.add(
            units, lead_time, np.where(self.network.is_supplied, oldest[self.network.source], lead_time + self.life)
        )
        self.owed += self.network.to_sources(units)

    def on_hand(self) -> Batches:
        """Return the batches that have come. A source has those of this morning, and other items do not yet."""
        batches = self.batches
        return batches.where(
            (batches.arrives < 0) | ((batches.arrives <= TOLERANCE) & self.network.is_source[batches.row])
        )

    def expiring(self, rate: np.ndarray, horizon: np.ndarray) -> np.ndarray:
        """Return what demand at a steady rate would leave of each item to expire before a time."""
        wasted = self._run_down(rate, horizon - 2 * TOLERANCE).wasted
        return np.bincount(self.batches.row, wasted, len(rate)) * 1.0

    def play(self, demand: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Sell for a bucket, and return each item's units short and thrown away. `settle` must follow."""
        found = self._run_down(demand, np.ones(len(demand)))
        batches = self.batches
        self.batches = Batches(batches.row, found.left, batches.arrives - 1, batches.expires - 1).where(
            found.left > TOLERANCE
        )
        return found.short, np.bincount(batches.row, found.wasted, len(demand)) * 1.0

    def settle(self, net: np.ndarray) -> None:
        """Note what is still owed, given each item's net stock at the end of a bucket."""
        self.owed = np.maximum(-net, 0.0)

    def _run_down(self, rate: np.ndarray, until: np.ndarray) -> RunDown:
        batches = self.batches
        own_rate = rate[batches.row]
        ends = until[batches.row]
        arrives = np.where(batches.arrives < ends - TOLERANCE, batches.arrives.clip(0) * own_rate, np.inf)
        expires = np.where(batches.expires <= ends + TOLERANCE, np.minimum(batches.expires, ends) * own_rate, np.inf)
        by_demand = batches._replace(arrives=arrives, expires=expires)
        return run_down(by_demand, until * rate, self.owed, self.is_lifo, self.is_lost)
