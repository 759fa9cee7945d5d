"""`sells_like`: another item's sales stand in for the time before a new one's own."""

import numpy as np
import polars as pl

from ..items.relations import Links
from .lines import Batch, Sales, joined

_ENOUGH_DAYS = 365  # With so long a history of its own, an item borrows nothing.
_PRIOR_DAYS = 14  # The lender's sales of so many days count as evidence that the two sell alike.
_PRIOR_SALES = 5  # Or so many of its sales, if that is more.


def with_borrowed_lines(sales: Sales, row_of: np.ndarray, borrowed: Links, end: int) -> tuple[np.ndarray, np.ndarray]:
    """Add each borrower's lines to the sales. Return `row_of` for them too, and the day before which each borrows.

    They are scaled by what the borrower has sold against the lender since its first sale.
    """
    if not len(borrowed.row):
        return row_of, np.zeros(0, np.int64)
    is_wanted = np.isin(row_of, borrowed.row)
    is_wanted[borrowed.sold] = True
    batches = (stashed.where(slice(None)) for stashed in sales.batches)
    some = joined([batch.where(np.flatnonzero(is_wanted[batch.item] & (batch.day < end))) for batch in batches])
    lines = pl.DataFrame(
        {"sold": some.item.astype(np.int64), "day": some.day, "quantity": some.quantity}
    ).with_row_index("line")
    day = pl.col("day")
    quantity = pl.col("quantity")
    own = lines.with_columns(row=row_of[some.item].astype(np.int64)).filter(quantity > 0)
    own = own.group_by("row").agg(start=day.min(), own=quantity.sum())
    lent = pl.DataFrame({"row": borrowed.row, "sold": borrowed.sold}).join(
        lines, on="sold", maintain_order="left_right"
    )
    lent = lent.join(own, on="row", how="left", maintain_order="left").with_columns(pl.col("start").fill_null(end))
    usual = quantity.filter(quantity > 0).median()
    pace = quantity.clip(upper_bound=10 * usual).sum() / (end - day.min())
    prior = pl.max_horizontal(_PRIOR_DAYS * pace, _PRIOR_SALES * usual).over("row")
    since = quantity.filter(day >= pl.col("start")).sum().clip(0).over("row")
    lent = lent.with_columns(quantity * (pl.col("own").fill_null(0.0) + prior) / (since + prior))
    lent = lent.filter((day < pl.col("start")) & (pl.col("start") > end - _ENOUGH_DAYS)).drop_nulls("quantity")
    rows, items = np.unique(lent["row"].to_numpy(), return_inverse=True)
    is_out = None if some.is_out is None else some.is_out[lent["line"].to_numpy()]
    items = (len(row_of) - 1 + items).astype(np.int32)
    sales.batches.append(Batch(items, lent["day"].to_numpy().copy(), lent["quantity"].to_numpy().copy(), is_out))
    until = np.zeros(row_of[-1], np.int64)
    until[lent["row"].to_numpy()] = lent["start"].to_numpy()
    return np.concatenate([row_of[:-1], rows, row_of[-1:]]).astype(np.int32), until[borrowed.row]
