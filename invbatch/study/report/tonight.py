"""Tonight's totals, lines and risks, gathered one partition at a time so that they do not grow with the rows."""

from typing import Any, NamedTuple

import numpy as np
import polars as pl

from ...engine.arrays import Column, filled
from ...inputs.items.network import site_key, sources_named
from ...inputs.labels import as_labels
from ...inputs.reading import Reading
from ...ordering.alerts import ALERTS
from ...ordering.projection import counted_lines, project
from ...pipeline.night import Night
from ...planning.policies import PlannedBlock, PlannedPart
from ...spec.columns import TOLERANCE

MOST_LINES = 1000
MOST_RISKS = 100
# Each alert's risk, and then those that have no alert.
RISKS = (
    *("held for a minimum", "stopped selling", "out of stock", "runs out before an order can come", "too much stock"),
    *("will expire unsold", "cut by a limit", "its source is short", "runs out before its open orders come"),
)
_LEAST_RISK = 0.5  # Units.


class Tonight(NamedTuple):
    purchases: pl.DataFrame  # Totals by supplier,
    transfers: pl.DataFrame  # and by source and site.
    lines: pl.DataFrame  # The `part` and `row` of the largest,
    risks: pl.DataFrame  # and of the worst, with their `risk`, its `units` and their `at_risk` value.
    counts: pl.DataFrame  # Of all the rows with each risk.
    line_count: int


def tonight_of(night: Night) -> Tonight:
    """Return what a buyer needs of a night with orders."""
    reading = night.demand.items.reading
    parts = night.orders.parts
    found = parts.map(_of_part, reading, each=range(len(parts)))
    *frames, line_counts = zip(*found, strict=True)
    return _trimmed(Tonight._make([*map(pl.concat, frames), sum(line_counts)]))


def _of_part(part: PlannedPart, reading: Reading, number: int) -> Tonight:
    count = part.rows.rows

    def figure(name: str) -> np.ndarray:
        return np.nan_to_num(filled(part.column(name, 0.0), count))

    def label(name: str | None) -> Any:
        column = (reading.keys | reading.labels).get(name or "")
        return (
            as_labels(part.rows.load([column]).to_series())
            if column
            else pl.repeat(None, count, dtype=pl.String, eager=True)
        )

    has_prices = "unit_cost" in reading.fields
    price = (
        filled(part.gathered([planned.block.list_price for planned in part.blocks], 0.0), count) if has_prices else 1.0
    )
    with np.errstate(all="ignore"):
        risks = list(zip(*map(_risks, part.blocks), strict=True)) or [()] * 3
    risk, units, share = (filled(part.gathered(list(columns), 0.0), count) for columns in risks)
    order, wanted = figure("order_now"), figure("order_wanted")
    value = figure("order_value") if has_prices else order
    change = (value - figure("wanted_value") if has_prices else order - wanted) * (order != wanted)
    rows = (
        pl.DataFrame(
            {
                "supplier": label("supplier"),
                "source": sources_named(label("supplied_by")),
                "site": label(site_key(reading)),
                "lines": (order > 0) * 1,
                "units": order,
                "value": value,
                "added": change * (order > wanted),
                "cut": -change * (order < wanted),
                "shipped": figure("ship_now"),
                "size": np.maximum(np.maximum(order, wanted), figure("ship_now")) * (price + TOLERANCE),
            }
        )
        .with_row_index("row")
        .with_columns(part=number)
    )
    lines = rows.filter(pl.col("size") > 0)
    at_risk = rows.select("part", "row", risk=risk.astype(np.int64) - 1, units=units, at_risk=units * share * price)
    at_risk = at_risk.filter(pl.col("risk") >= 0)
    is_bought = pl.col("source").is_null()
    counts = at_risk.select("risk", "at_risk", count=pl.lit(1, pl.Int64))
    return _trimmed(Tonight(lines.filter(is_bought), lines.filter(~is_bought), lines, at_risk, counts, lines.height))


def _risks(planned: PlannedBlock) -> tuple[Column, Column, Column]:
    """Each row's worst risk, counted from 1; its units; and the share of their value that would be lost."""
    stock = planned.inputs.stock
    assert stock is not None
    columns = planned.columns
    count = planned.block.count
    order, lot = columns["order_now"], np.maximum(columns["order_quantity"], TOLERANCE)
    lines = counted_lines(stock, count, lot).joined(stock.spoiling)

    def short_by(time: Column) -> np.ndarray:
        until = filled(time, count)
        in_time = lines.where(lines.due * stock.day <= until[lines.row])
        sold = project(filled(stock.net, count), stock.path, in_time, until, is_lost=True).stock.sold
        return stock.path.until(until) - sold + np.maximum(-stock.net, 0.0)

    soon = short_by(stock.lead_time)
    by_waiting = np.minimum(np.maximum(short_by(stock.cover) - order - soon, 0.0), columns["order_wanted"] - order)
    excess = np.maximum(stock.net - columns["peak_stock"], 0.0)
    # Too much stock costs its holding until it has sold.
    time_held = excess / (2 * stock.path.rate)
    held_share = np.fmin(time_held * planned.block.inputs["holding_cost"] / planned.block.list_price, 1.0)
    is_alerted = [columns["alert"] == code for code in range(len(ALERTS))]
    unshipped = stock.unshipped(count) + order - columns.get("ship_now", np.nan)
    others = (
        columns["expiring"],
        by_waiting * ~is_alerted[0],
        np.fmin(np.nan_to_num(unshipped), soon),
        soon * (columns.get("expedite", 0.0) > 0),
    )
    units = np.array(
        [
            filled(column, count)
            for column in (by_waiting + soon, np.maximum(stock.net, 0.0), soon, soon, excess, *others)
        ]
    )
    applies = np.vstack([is_alerted, units[len(ALERTS) :] >= _LEAST_RISK])
    shares = np.ones(units.shape)
    shares[ALERTS.index("overstock")] = held_share
    worst = np.where(applies, units * shares, -1.0).argmax(axis=0), np.arange(count)
    return (worst[0] + 1.0) * applies[worst], units[worst], shares[worst]


def _trimmed(found: Tonight) -> Tonight:
    def top(frame: pl.DataFrame, by: str, count: int) -> pl.DataFrame:
        frame = frame.top_k(count, by=[by, "part", "row"], reverse=[False, True, True])
        return frame.sort(by, "part", "row", descending=[True, False, False])

    def summed(frame: pl.DataFrame, keys: list[str], *figures: str) -> pl.DataFrame:
        return (
            frame.group_by(keys)
            .agg(pl.col(figures).sum())
            .sort(figures[0], *keys, descending=[True, *[False] * len(keys)])
        )

    return Tonight(
        summed(found.purchases, ["supplier"], "value", "lines", "units", "added", "cut"),
        summed(found.transfers, ["source", "site"], "units", "lines", "shipped"),
        top(found.lines, "size", MOST_LINES),
        top(found.risks, "at_risk", MOST_RISKS),
        summed(found.counts, ["risk"], "at_risk", "count"),
        found.line_count,
    )
