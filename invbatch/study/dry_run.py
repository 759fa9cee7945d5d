"""Reading one table by itself, as a night would, to show what comes of it."""

import datetime
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from ..engine.arrays import filled
from ..inputs.faults import Faults
from ..inputs.guards.doubts import Doubt
from ..inputs.guards.repeats import advice_on_repeats
from ..inputs.items.reading import item_doubts, load_items, plan_reading
from ..inputs.matching import Matcher
from ..inputs.open_orders import read_open_orders
from ..inputs.promotions.table import read_promotions
from ..inputs.reading import find_keys
from ..inputs.sales.lines import read_sales
from ..inputs.stock_table import read_stock_table
from ..inputs.totals import Totals, totals_of
from ..inputs.values import Values
from ..spec.columns import SPECS
from ..spec.errors import InputError
from ..spec.job import Job
from ..system.workspace import Workspace
from ..tables.table import Source, exactly


class DryRun(NamedTuple):
    totals: Totals
    notices: list[str]
    doubts: Sequence[Doubt] = ()  # Of the items: columns to map, and what would stop a night that ordered some rows.
    units: Mapping[str, str | None] = {}  # Of the items: each numeric column's unit of time, if it has one.


def try_reading(
    source: Source,
    job: Job,
    keys: Mapping[str, str],
    today: datetime.date,
    item_units: Callable[[], pl.DataFrame | None],
    work: Workspace,
    has_transfers: bool = False,
) -> DryRun:
    """Read a table as its section says, or raise `InputError`. Without the items' `keys`, its own are taken."""
    table = source.section.name
    if table == "items":
        return _try_items(source, job, today)
    if table in ("sales", "forecast"):
        sales, totals = read_sales(source, job, today, None, work, item_units)
        return DryRun(totals, sales.notices[:-1] if sales.notices[-1].startswith("Read ") else sales.notices)
    matcher = Matcher.of(source, job)
    keys = keys or find_keys(matcher) or {"sku": "sku"}
    if table == "promotions":
        promotions = read_promotions(source, job, list(keys), None, work)
        return DryRun(promotions.totals, promotions.notices)
    if table == "stock":
        stock = read_stock_table(source, job, list(keys), today, item_units, work)
        return DryRun(stock.totals, stock.reading.notices)
    orders = read_open_orders(source, job, keys, today, item_units, has_transfers)
    return DryRun(orders.totals, orders.notices)


def _try_items(source: Source, job: Job, today: datetime.date) -> DryRun:
    table, reading = load_items(source, plan_reading(source, job, list(SPECS)), today)
    frame = table.lazy().collect()
    if reading.keys and (is_repeated := frame.select(exactly(list(reading.keys.values()))).is_duplicated()).any():
        raise InputError(f"{source.name}: keys are repeated. {advice_on_repeats(frame.filter(is_repeated), reading)}")
    notices, doubted, to_map = item_doubts(table, reading)
    values = Values(frame, reading, Faults(range(frame.height)), None, "")
    on_hand = float(np.nansum(filled(values.given("on_hand"), frame.height))) if values.has("on_hand") else None
    totals = totals_of(reading, reading.rows_picked, on_hand)
    if supplier := reading.matcher.find("supplier"):
        totals["columns"]["supplier"] = source.headers[supplier]
    units = {name: found.unit for name, found in reading.fields.items()}
    return DryRun(totals, [*reading.notices, *notices], [*to_map, *(doubt for doubt, _ in doubted)], units)
