"""A shop whose goods expire. It shares no code with the product."""

import numpy as np


def sold_from(shelf, demand, is_lifo):
    """What is left of each row's units, which stand by the days that they have left."""
    in_turn = np.where(is_lifo[:, None], shelf[:, ::-1], shelf)
    in_turn = np.clip(in_turn.cumsum(axis=1) - demand[:, None], 0, in_turn)
    return np.where(is_lifo[:, None], in_turn[:, ::-1], in_turn)


class Shop:
    """Each day a delivery comes, customers buy or go without, and what is on its last day is thrown away."""

    def __init__(self, items, is_lost=True):
        self.life, self.lead_time = (items[name].to_numpy() for name in ("shelf_life", "lead_time"))
        self.is_lifo = (items["picking"] == "lifo").to_numpy()
        self.is_lost = is_lost
        self.shelf = np.zeros((items.height, self.life.max()))
        self.coming = np.zeros((items.height, self.lead_time.max() + 1))
        self.owed = np.zeros(items.height)

    def copy(self):
        other = object.__new__(Shop)
        vars(other).update({name: np.copy(value) for name, value in vars(self).items()})
        return other

    def exports(self, today):
        """The stock by batch and the open orders, as keywords of `solve`."""
        row, left = np.nonzero(self.shelf + (np.arange(self.life.max()) == 0))
        buyer, ahead = np.nonzero(self.coming)
        stock = {"sku": row, "on_hand": self.shelf[row, left], "expiry_date": np.datetime64(today) + left}
        lines = {"sku": buyer, "quantity": self.coming[buyer, ahead], "due_date": np.datetime64(today) + ahead}
        return {"stock": stock, "open_orders": lines, "as_of": today}

    def order(self, units):
        self.coming[np.arange(len(units)), self.lead_time] += units

    def trade(self, demand):
        """The units short, and those thrown away."""
        self.shelf[np.arange(len(demand)), self.life - 1] += self.coming[:, 0]
        unmet = np.maximum(demand + self.owed - self.shelf.sum(axis=1), 0)
        left = sold_from(self.shelf, demand + self.owed, self.is_lifo)
        self.owed = unmet * (not self.is_lost)
        self.shelf, self.coming = (np.pad(table[:, 1:], [(0, 0), (0, 1)]) for table in (left, self.coming))
        return np.minimum(unmet, demand), left[:, 0]
