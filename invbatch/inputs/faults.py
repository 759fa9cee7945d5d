"""Bad rows: finding them within a partition, and describing them for the whole file."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import polars as pl

from ..spec.errors import InputError
from ..spec.wording import counted, printable
from ..tables.table import INTERNAL, Table
from .reading import Reading

_EXAMPLES = 5


class Example(NamedTuple):
    row: int  # Counted from 0 through the whole input.
    value: str | None


class Kind(NamedTuple):
    column: str
    reason: str


@dataclass
class Findings:
    """Small however many rows are bad, and added up across partitions."""

    bad_rows: int = 0
    counts: Counter[Kind] = field(default_factory=Counter)
    examples: dict[Kind, list[Example]] = field(default_factory=dict)
    notices: dict[str, None] = field(default_factory=dict)

    def add(self, other: "Findings") -> None:
        """Add another partition's findings to these."""
        self.bad_rows += other.bad_rows
        self.counts += other.counts
        self.notices |= other.notices
        for kind, examples in other.examples.items():
            self.examples[kind] = sorted([*self.examples.get(kind, []), *examples])[:_EXAMPLES]


class Faults:
    """The faults of one partition."""

    def __init__(self, input_rows: range | np.ndarray) -> None:
        self.input_rows = input_rows
        self.count = len(input_rows)
        self.findings = Findings()
        self.bad: np.ndarray | None = None
        self.first_reasons: list[pl.DataFrame] = []

    def record(self, rows: np.ndarray, kind: Kind, values: pl.Series) -> None:
        """Mark some of the partition's rows as invalid, with the kind of fault and their values as written."""
        self.bad = np.zeros(self.count, bool) if self.bad is None else self.bad
        examples = [
            Example(int(self.input_rows[row]), value) for row, value in zip(rows[:_EXAMPLES], values, strict=False)
        ]
        fresh = ~self.bad[rows]
        self.findings.add(Findings(int(fresh.sum()), Counter({kind: len(rows)}), {kind: examples}))
        self.bad[rows] = True
        shown = pl.when(pl.col("value").is_not_null()).then(pl.format(" (got {})", "value")).otherwise(pl.lit(""))
        found = pl.DataFrame({"row": rows.astype(np.int64), "value": values}).filter(pl.Series(fresh))
        self.first_reasons.append(found.select("row", reason=pl.lit(f"{kind.column} {kind.reason}") + shown))

    def record_empty_keys(self, frame: pl.DataFrame, keys: dict[str, str], among: np.ndarray | None = None) -> None:
        """Mark the rows that lack a key, among all or only `among` some."""
        for position, (name, column) in enumerate(keys.items()):
            rows = frame[column].is_null().arg_true().to_numpy() if frame[column].has_nulls() else np.zeros(0, int)
            if len(rows := rows if among is None else np.intersect1d(rows, among)):
                advice = " (if it does not tell items apart, set `keys` without it)" if position else ""
                self.record(
                    rows, Kind(name, f"is empty{advice}"), pl.repeat(None, len(rows), dtype=pl.String, eager=True)
                )

    def reasons(self) -> pl.DataFrame | None:
        """Return each invalid row with its first reason, or None if there is none."""
        return pl.concat(self.first_reasons).sort("row") if self.first_reasons else None


def key_of(table: Table, reading: Reading, row: int) -> str:
    """Return a row's keys as a message shows them."""
    if not reading.keys:
        return ""
    values = table.piece(row, 1).load(list(reading.keys.values())).row(0)
    texts = (value.decode(errors="replace") if isinstance(value, bytes) else value for value in values)
    return ", ".join(
        f"{name} {printable(value)}" for name, value in zip(reading.keys, texts, strict=True) if value is not None
    )


def refuse_or_skip(name: str, findings: Findings, table: Table, reading: Reading, may_advise_skipping: bool) -> None:
    """Raise unless there is no invalid row, or the job skips them and some are valid."""
    bad_rows = findings.bad_rows
    if bad_rows and (reading.job.on_invalid == "stop" or bad_rows >= table.rows):
        is_safe = may_advise_skipping and bad_rows < table.rows
        advice = ", or pass --skip-invalid to go on without them" if is_safe else ""
        heading = f"{name}: {counted(bad_rows, 'invalid row')} of {table.rows:,}. Correct the file{advice}."
        raise InputError("\n".join([heading, *describe(findings, table, reading)]))


def describe(findings: Findings, table: Table, reading: Reading, most_kinds: int | None = 6) -> Iterable[str]:
    """Give a line for each kind of fault, and under it a few of its rows."""
    kinds = findings.counts.most_common()
    for kind, count in kinds[:most_kinds]:
        field = reading.fields.get(kind.column)
        header = reading.matcher.headers[field.column] if field and field.column else kind.column
        named = kind.column if header.removeprefix(INTERNAL) == kind.column else f"{kind.column} (column {header!r})"
        yield f"{named} {kind.reason}: {counted(count, 'row')}"
        for row, value in findings.examples[kind]:
            place = ", ".join(filter(None, (table.place(row), key_of(table, reading, row))))
            yield f"  {place}" + ("" if value is None else f": {kind.column} = {printable(value)}")
    if most_kinds is not None and len(kinds) > most_kinds:
        yield f"and {len(kinds) - most_kinds} more kinds; `invbatch check` lists them all"
