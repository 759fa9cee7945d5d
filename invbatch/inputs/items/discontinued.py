"""Items that are no longer bought. They are planned as if they had no demand, so they need no other value."""

import numpy as np

from ...engine.arrays import Column
from ..values import Values
from ..yes_no import yes_or_no
from .chances import rescale_chances


def read_discontinued(values: Values) -> Column:
    """Return which rows are discontinued, and take away their demand."""
    column = values.reading.labels.get("discontinued")
    if column is None:
        return np.False_
    answers = yes_or_no(values.cells(column), also_yes="discontinued")
    values.record(answers.is_null().to_numpy(), "discontinued", "must be yes or no")
    is_discontinued = answers.fill_null(False).to_numpy()
    values.substitute("demand", np.where(is_discontinued, 0.0, values.given("demand")))
    values.substitute("on_hand", np.where(is_discontinued, values.optional("on_hand", 0.0), values.given("on_hand")))
    rescale_chances(values, "demand_table", 1.0 - is_discontinued, 1.0 - is_discontinued)
    return is_discontinued
