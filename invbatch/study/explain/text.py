"""Explanations as a table, and their figures as text that still adds up."""

import polars as pl

from ...spec.wording import rounded
from .steps import FACT, TERM, TOTAL, Explanation, Step

HEADLINE = "Summary"
_SCHEMA = {
    "item": pl.String,
    "part": pl.String,
    "step": pl.String,
    "value": pl.Float64,
    "role": pl.String,
    "note": pl.String,
}
_FINE = 20.0  # Sums of smaller numbers get a second decimal.


def as_table(explanations: list[Explanation]) -> pl.DataFrame:
    """Return a row for each step of each explanation."""
    rows = [
        (found.item, part, *step)
        for found in explanations
        for part, steps in ({HEADLINE: [Step(found.headline, None)]} | found.parts).items()
        for step in steps
    ]
    return pl.DataFrame(rows, _SCHEMA, orient="row")


def shown_values(steps: list[Step]) -> list[str]:
    """Write a part's values. One term that is not whole takes up what rounding the others has left."""
    summed = [step.value or 0.0 for step in steps if step.role != FACT]
    is_whole = all(abs(value - round(value)) < 1e-6 for value in summed)
    decimals = 0 if is_whole else 1 if max(map(abs, summed)) >= _FINE else 2
    values = [round(step.value or 0.0, decimals) for step in steps]
    errors = [abs(value - (step.value or 0.0)) * (step.role == TERM) for value, step in zip(values, steps, strict=True)]
    signs = {FACT: 0, TERM: -1, TOTAL: 1}
    if any(errors):
        values[errors.index(max(errors))] += sum(
            value * signs[step.role] for value, step in zip(values, steps, strict=True)
        )
    return [
        "" if step.value is None else rounded(step.value) if step.role == FACT else f"{value + 0.0:,.{decimals}f}"
        for value, step in zip(values, steps, strict=True)
    ]
