"""A night's control totals, and the stops that they and the items' unused columns call for."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..engine.arrays import filled
from ..inputs.faults import Faults
from ..inputs.guards.doubts import refusal
from ..inputs.items.partitions import ItemRows, Items
from ..inputs.reading import Reading
from ..inputs.totals import Totals, totals_of
from ..inputs.values import Values
from ..ordering.orders import Orders
from ..planning.policies import PlannedPart
from ..planning.warm_start import Earlier
from ..spec.errors import InputError
from ..spec.wording import figure
from .forecasting import Demand
from .reading import Tables


def control_totals(tables: Tables, demand: Demand) -> dict[str, Totals]:
    """Return the totals of each table that the night read. The items' units are their stock on hand."""
    items = demand.items
    has_own_stock = "on_hand" in items.reading.fields and not tables.stock
    on_hand = sum(items.partitions.map(_on_hand, items.reading)) if has_own_stock else None
    own = demand.estimate.history.master.reading if demand.estimate else items.reading
    totals = {"items": totals_of(own, own.rows_picked, on_hand)}
    totals |= {"stock": tables.stock.totals} if tables.stock else {}
    totals |= demand.estimate.history.totals if demand.estimate else {}
    return totals | ({"open_orders": tables.open_orders.totals} if tables.open_orders else {})


def _on_hand(rows: ItemRows, reading: Reading) -> float:
    values = Values(rows.load(reading.columns(["on_hand"])), reading, Faults(rows.input_rows), None, "")
    return float(filled(values.optional("on_hand", 0.0), rows.rows).sum())


def check_change(previous: Earlier, items: int, totals: Mapping[str, Totals], max_change: float) -> list[str]:
    """Raise `InputError` if the inputs have moved too far since an earlier summary. Returns notices."""
    if previous.inputs is None:
        return [f"There is no {previous.name}, so tonight's inputs were not compared with an earlier night's."]
    if not previous.inputs:
        return [f"{previous.name} has no control totals, so tonight's inputs were not compared with it."]
    pairs = {"the count of items": (previous.rows, items), **dict(_comparable(previous.inputs, totals))}
    jumps = [
        f"  {what}: {figure(before)} before, and {figure(now)} now"
        for what, (before, now) in pairs.items()
        if abs(now - before) > max_change * abs(before)
    ]
    if jumps:
        heading = f"The inputs have moved by more than max_change = {max_change:g} since {previous.name}:"
        advice = "Check that each export is whole. If the change is real, run this one night without --previous."
        raise InputError("\n".join([heading, *jumps, advice]))
    return []


def _comparable(
    before: Mapping[str, Mapping[str, Any]], now: Mapping[str, Totals]
) -> Iterator[tuple[str, tuple[float, float]]]:
    stock: list[Any] = [totals.get("stock", totals.get("items", {})).get("units") for totals in (before, now)]
    if None not in stock:
        yield "the total of on_hand", (stock[0], stock[1])
    listed = [totals.get("stock", {}).get("items") for totals in (before, now)]
    if listed[0] and listed[1]:
        yield "the count of items with a row of stock", (listed[0], listed[1])
    earlier, later = (totals.get("sales", {}).get("units_by_day") for totals in (before, now))
    if earlier and later:
        first = max(min(earlier), min(later))
        last = min(max(earlier), max(later))
        sums = [sum(units for day, units in days.items() if first <= day <= last) for days in (earlier, later)]
        yield f"the sales from {first} to {last}", (sums[0], sums[1])


def refuse_doubted_orders(items: Items, orders: Orders) -> None:
    """Raise `Unsettled` if an item is to be ordered that an unused column says should not be bought."""
    if not items.doubted or orders.totals is None:
        return
    ordered = np.concatenate(orders.parts.map(_ordered_rows))
    if doubts := [doubt for doubt, rows in items.doubted if np.isin(rows, ordered).any()]:
        raise refusal(items.source.name, items.reading.matcher.section, doubts)


def _ordered_rows(part: PlannedPart) -> np.ndarray:
    return part.rows.in_input(np.flatnonzero(filled(part.column("order_now", 0.0), part.rows.rows) > 0))
