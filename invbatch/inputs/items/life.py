"""Where each item is in its life. One that is not to be bought is planned as if it had no demand."""

import datetime
import math
from typing import NamedTuple

import numpy as np
import polars as pl

from ...engine.arrays import Column, anywhere, filled, or_else, take
from ...spec.units import conversion
from ...tables.days import day_number
from ..labels import as_labels
from ..values import Values
from ..yes_no import yes_or_no
from .chances import mean_and_deviation, rescale_chances

_TOKEN_DEMAND = 1e-3  # A year. It lets a model plan a display minimum for an item that does not sell.


class Life(NamedTuple):
    is_discontinued: Column
    is_stalled: Column
    may_order: Column
    time_left: Column  # Until the end of the last day of sales, in the job's period.

    def of(self, rows: np.ndarray | None) -> "Life":
        """Return the life of some rows."""
        return Life(*(take(column, rows) for column in self))


def read_life(values: Values, today: datetime.date, is_source: Column = np.False_) -> Life:
    """Return some rows' life, and change `values` to suit: a successor's figures, and no demand where none is met."""
    is_discontinued = _flag(values, "discontinued") | _inherit(values)
    is_stalled = _flag(values, "stalled") & ~is_discontinued
    time_left = _time_left(values, today)
    has_stock = values.given("on_hand") > values.optional("backlog", 0.0) if anywhere(is_stalled) else np.False_
    is_over = is_discontinued | (is_stalled & has_stock) | (time_left <= 0)
    if anywhere(is_over):
        is_over = filled(is_over, values.count)
        values.substitute("demand", np.where(is_over, 0.0, values.given("demand")))
        values.substitute(
            "on_hand", np.where(is_discontinued, values.optional("on_hand", 0.0), values.given("on_hand"))
        )
        rescale_chances(values, "demand_table", 1.0 - is_over, 1.0 - is_over)
    if values.has("min_reorder_point"):
        _stock_for_display(values, ~is_over & ~is_source)
    # That a source has stopped selling says nothing of the sites that it supplies.
    is_stalled = is_stalled & ~is_source
    return Life(
        is_discontinued, is_stalled, ~(is_discontinued | (is_stalled & has_stock) | (time_left <= 0)), time_left
    )


def _flag(values: Values, name: str) -> Column:
    column = values.reading.labels.get(name)
    if column is None:
        return np.False_
    answers = yes_or_no(values.cells(column), also_yes=name)
    values.record(answers.is_null().to_numpy(), name, "must be yes or no")
    return answers.fill_null(False).to_numpy()


def _inherit(values: Values) -> Column:
    """Returns which rows are replaced."""
    inheritance = values.reading.inheritance
    if inheritance is None or not len(inheritance.rows):
        return np.False_
    rows = take(np.asarray(values.faults.input_rows), values.rows)
    places = np.minimum(np.searchsorted(inheritance.rows, rows), len(inheritance.rows) - 1)
    figures = {
        name: np.where(inheritance.rows[places] == rows, column[places], np.nan)
        for name, column in inheritance.figures.items()
    }
    is_replaced = figures.pop("is_replaced") > 0
    for name, column in figures.items():
        values.substitute(name, or_else(column, values.given(name)))
    return is_replaced


def _time_left(values: Values, today: datetime.date) -> Column:
    column = values.reading.labels.get("end_of_life")
    if column is None:
        return np.float64(math.inf)
    known = values.reading.last_days
    days = as_labels(values.cells(column)).replace_strict(known, default=math.inf, return_dtype=pl.Float64).to_numpy()
    values.record(np.isnan(days), "end_of_life", "is not a date")
    return (or_else(days, math.inf) + 1 - day_number(today)) * conversion(1, "day", values.job.period)


def _stock_for_display(values: Values, is_alive: Column) -> None:
    is_unsold = is_alive & (mean_and_deviation(values, "demand")[0] == 0) & (values.given("min_reorder_point") >= 0)
    if anywhere(is_unsold):
        demand = _TOKEN_DEMAND * conversion(-1, "year", values.job.period)
        tokens = {
            "demand": demand,
            "demand_sd": demand**0.5,
            "min_quantity": np.fmax(values.given("min_quantity"), 1.0),
        }
        for name, token in tokens.items():
            values.substitute(name, np.where(filled(is_unsold, values.count), token, values.given(name)))
