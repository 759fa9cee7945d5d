"""All the lines of a sales file, with their items numbered."""

import datetime
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from ..engine.arrays import factorise
from ..items.faults import Findings, describe, refuse_or_skip
from ..items.keys import key_hashes
from ..items.labels import spelling_twins
from ..spec.errors import InputError
from ..spec.job import Job
from ..spec.wording import counted, listed
from ..system.threads import Pool
from ..tables.table import Piece, unchanged
from .calendar import Activity
from .days import date_of
from .sales import Lines, SalesFile, SalesReading, open_sales, read_lines

_PIECE_ROWS = 1 << 19
# Returns are a few lines in a hundred. With more than this share below 0, the sign means something else.
_MOST_RETURNS = 0.5


class Sales(NamedTuple):
    keys: pl.DataFrame  # A row per item, in order of appearance.
    item: np.ndarray
    day: np.ndarray
    quantity: np.ndarray
    is_out: np.ndarray | None
    notices: list[str]

    def activity(self) -> Activity:
        first = int(self.day.min())
        since = self.day - first
        return Activity(first, np.bincount(since), np.bincount(since, self.quantity > 0))

    def before(self, day: int) -> "Sales":
        """Without the later lines, or the items that only they name."""
        kept = self.day < day
        if kept.all():
            return self
        if not kept.any():
            raise InputError(f"There are no sales before {date_of(day)}.")
        item, firsts = factorise(self.item[kept].astype(np.int64))
        is_out = None if self.is_out is None else self.is_out[kept]
        return Sales(
            self.keys[self.item[kept][firsts]], item, self.day[kept], self.quantity[kept], is_out, self.notices
        )


def read_sales(sales: Any, job: Job, today: datetime.date, pool: Pool, amount: str = "quantity") -> Sales:
    file = open_sales(sales, job, today, amount)
    found, findings = scan(file, pool)
    reading = file.plan.reading
    refuse_or_skip(file.source.name, findings, file.table, reading, "use")
    if findings.bad_rows:
        heading = f"Left out {counted(findings.bad_rows, 'invalid row')} of {file.source.name}:"
        found.notices.append("\n".join([heading, *describe(findings, file.table, reading)]))
    check_signs(found, file.source.name, is_ledger=file.plan.sign < 0)
    return found


def scan(file: SalesFile, pool: Pool) -> tuple[Sales, Findings]:
    with unchanged(file.source):
        parts = pool.run(_hashed, [(piece, file.plan) for piece in file.table.pieces(_PIECE_ROWS)])
    findings = Findings()
    for *_, found in parts:
        findings.add(found)
    pieces = [lines for lines, *_ in parts]
    numbers, firsts = factorise(np.concatenate([hashes for _, hashes, _ in parts]))
    keys = pl.concat([lines.keys for lines in pieces], rechunk=False)[firsts]
    if pieces[0].row is not None:
        by_piece = np.split(numbers, np.cumsum([lines.keys.height for lines in pieces]))
        numbers = np.concatenate([items[lines.row] for items, lines in zip(by_piece, pieces, strict=False)])
    day, quantity = (
        np.concatenate([lines.day for lines in pieces]),
        np.concatenate([lines.quantity for lines in pieces]),
    )
    outs = [lines.is_out for lines in pieces if lines.is_out is not None]
    if twins := spelling_twins(keys):
        file.notices.insert(
            -1, f"{file.source.name} has keys that are nearly alike, and were kept apart: {listed(twins, 5)}."
        )
    return Sales(keys, numbers, day, quantity, np.concatenate(outs) if outs else None, file.notices), findings


def _hashed(piece: Piece, plan: SalesReading) -> tuple[Lines, np.ndarray, Findings]:
    lines, findings = read_lines(piece, plan)
    return lines, key_hashes(lines.keys), findings


def check_signs(sales: Sales, name: str, is_ledger: bool) -> None:
    if not len(sales.day):
        raise InputError(f"{name}: there are no sales in it.")
    below, above = np.count_nonzero(sales.quantity < 0), np.count_nonzero(sales.quantity > 0)
    if below > _MOST_RETURNS * (below + above):
        advice = (
            "so remove negative = true" if is_ledger else "which are returns. If they are sales, set negative = true"
        )
        raise InputError(
            f"{name}: most quantities are {'positive' if is_ledger else 'negative'}, {advice} under [sales]."
        )
