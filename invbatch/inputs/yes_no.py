"""Cells that say yes or no, as ERPs write them."""

import polars as pl

from .labels import as_labels

YES = ("true", "t", "yes", "y", "1", "-1", "x", "ja", "j", "oui", "si", "sí", "wahr", "vrai", "checked", "✓")
NO = ("false", "f", "no", "n", "0", "nein", "non", "falsch", "faux", "unchecked", "", "-")


def yes_or_no(cells: pl.Series, also_yes: str = "yes") -> pl.Series:
    """Return whether each cell says yes, with null where it says neither. An empty cell is no."""
    if cells.dtype == pl.Boolean:
        return cells.fill_null(False)
    if cells.dtype.is_nested():
        return pl.repeat(None, len(cells), dtype=pl.Boolean, eager=True)
    text = as_labels(cells).fill_null("")
    distinct = text.unique()
    answers = dict.fromkeys(NO, False) | dict.fromkeys([*YES, also_yes], True)
    plain = distinct.str.strip_chars().str.to_lowercase().str.strip_suffix(".0")
    return text.replace_strict(distinct, plain.replace_strict(answers, default=None), return_dtype=pl.Boolean)
