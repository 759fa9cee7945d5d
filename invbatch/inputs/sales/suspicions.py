"""Sales that would read cleanly, and be wrong. Each refusal names the setting that says what is meant."""

import re

import polars as pl

from ...spec.errors import InputError
from ...spec.wording import listed
from ...tables import numbers
from ...tables.headers import squashed
from ...tables.table import Table, exactly
from .layout import Layout, is_vague, not_units

_SAMPLE_ROWS = 200_000
_FRACTIONAL = 0.2  # Share of the values of a column named Sales that must have cents for it to be taken as money.
_MEASURES = r"(?i)price|stock|inventory|revenue|value|cost|margin|forecast|budget|on hand|\$|€|£"
_SPLITS = r"customer|client|channel|region|country|market|rep$|segment|branch|shop"
_MOST_LABELS = 6  # Columns of a wide sheet that are looked at to tell its repeated rows apart.


def telling_columns(layout: Layout) -> list[str]:
    """Return the columns of a sheet with a column per period that may tell an item's rows apart."""
    matcher = layout.matcher
    if not layout.keys or len(layout.amounts) == 1:
        return []
    used = {*layout.keys.values(), *layout.dating.values(), *layout.amounts}
    before = list(matcher.headers)[: list(matcher.headers).index(layout.amounts[0])]
    return [column for column in before if column not in used][-_MOST_LABELS:]


def check_meaning(layout: Layout, table: Table) -> list[str]:
    """Raise `InputError` if the first rows show that the sales would be misread, and else return notices."""
    matcher = layout.matcher
    rows = table.lazy().head(_SAMPLE_ROWS).collect()
    is_mapped = "quantity" in matcher.job.columns
    for column in () if is_mapped else layout.amounts:
        if numbers.is_text(rows.schema[column]) and (signs := numbers.currencies(rows[column])):
            raise not_units(matcher, column, f"its values are in {signs[0]}")
    if not layout.keys:
        if rows.select(exactly(list(layout.dating.values()))).is_duplicated().any():
            raise matcher.missing("sku", "sales need, unless they have a column per item and a row per period")
        return []
    if len(layout.amounts) > 1:
        return _check_repeats(layout, rows)
    column = layout.amounts[0]
    if not is_mapped and is_vague(matcher.headers[column]) and _share_with_cents(rows[column]) > _FRACTIONAL:
        raise not_units(matcher, column, "its values are not whole")
    return []


def _share_with_cents(cells: pl.Series) -> float:
    if numbers.is_text(cells.dtype):
        has_cents = cells.cast(pl.String).str.contains(r"[.,](\d\d?|\d{4,})\W*$|e-") & ~cells.cast(
            pl.String
        ).str.contains(r"[.,]0+\W*$")
    else:
        has_cents = cells.cast(pl.Float64) % 1 != 0
    return int(has_cents.sum()) / max(len(cells), 1)


def _check_repeats(layout: Layout, rows: pl.DataFrame) -> list[str]:
    """Several rows for one item are its customers or channels, which add up; or its units, price and stock."""
    matcher = layout.matcher
    named = [*layout.keys.values(), *layout.dating.values()]
    repeated = rows.filter(rows.select(exactly(named)).is_duplicated()).drop_nulls(pl.selectors.by_name(named))
    if repeated.is_empty() or matcher.job.repeated_keys == "sum":
        return []
    distinct = repeated.select(exactly(named)).n_unique()
    telling = [
        column for column in telling_columns(layout) if repeated.select(exactly([*named, column])).n_unique() > distinct
    ]
    if not telling:
        raise InputError(
            f'{matcher.source}: {repeated[named[0]][0]} has several rows. If they add up, set repeated_keys = "sum".'
        )
    for column in telling:
        header = matcher.headers[column]
        labels = repeated[column].cast(pl.String).unique(maintain_order=True).drop_nulls()
        if labels.str.contains(_MEASURES).any() or not any(
            re.search(_SPLITS, squashed(matcher.headers[other])) for other in telling
        ):
            raise InputError(
                f"{matcher.source}: each item has a row for each {header!r}: {listed(labels)}. Pick the units sold with"
                f' [sales] where = {{ "{header}" = "{labels[0]}" }}; or, if they add up, set repeated_keys = "sum".'
            )
    return [f"Added up each item's rows over {listed(repr(matcher.headers[column]) for column in telling)}."]
