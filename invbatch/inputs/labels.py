"""Keys and groups as text, which is how they are matched between files and shown to people."""

from collections.abc import Sequence

import polars as pl

from ..spec.wording import listed, printable
from ..tables.cells import binary_as_text


def as_labels(cells: pl.Series) -> pl.Series:
    """Return keys or groups as text, with a whole number written alike whatever its type."""
    if cells.dtype == pl.Binary:
        return binary_as_text(cells)
    text = cells.cast(pl.String, strict=False)
    if cells.dtype == pl.Decimal:
        return text.str.replace(r"(\.\d*?)0+$", "$1").str.strip_suffix(".")
    return text.str.strip_suffix(".0") if cells.dtype.is_float() else text


def names_of(keys: pl.DataFrame, first_row: int = 0) -> pl.Series:
    """Return each row's keys joined by a slash, or without keys its number."""
    if not keys.width:
        return pl.int_range(first_row + 1, first_row + 1 + keys.height, eager=True).cast(pl.String)
    return pl.select(pl.concat_str([as_labels(column).fill_null("") for column in keys], separator="/")).to_series()


def near_twins(one: pl.Series, other: pl.Series) -> list[str]:
    """Return pairs of names, one from each side, that differ only in case, padding or leading zeros."""

    def with_core(names: pl.Series) -> pl.DataFrame:
        return names.to_frame("name").with_columns(core=folded(names).str.replace_all(r"(^|/)0+([^/])", "$1$2"))

    pairs = with_core(one).join(with_core(other), on="core", maintain_order="left_right").drop("core")
    return [f"{left!r} / {right!r}" for left, right in pairs.rows()]


def twin_keys(name: str, other_name: str, twins: Sequence[str]) -> str:
    """Return the sentence that shows some `near_twins` of two tables."""
    return f"Keys in {name} and in {other_name} differ only in case, spaces or leading zeros: {listed(twins, 5)}."


def unlike_keys(keys: Sequence[str], name: str, rows: pl.DataFrame, other_name: str, others: pl.DataFrame) -> str:
    """Return the message for two tables with no key in common. It shows the part of the keys that differs."""
    pairs = [
        (as_labels(one).drop_nulls(), as_labels(other).drop_nulls()) for one, other in zip(rows, others, strict=True)
    ]
    differing = (key for key, (one, other) in enumerate(pairs) if not one.is_in(other.implode()).any())
    key = next(differing, None)
    one, other = (names_of(rows), names_of(others)) if key is None else pairs[key]
    ones, other_ones = (listed(map(printable, side.unique(maintain_order=True).head(3))) for side in (one, other))
    part = "/".join(keys) if key is None else keys[key]
    return f"No {part} in {name} ({ones}) matches one in {other_name} ({other_ones})."


def spelling_twins(keys: pl.DataFrame) -> list[str]:
    """Return values of a key that differ only in case, spaces, a last full stop or the form of their letters."""
    found = []
    texts = (column for column in keys if column.dtype == pl.String and column.str.contains(r"[^A-Z0-9_-]").any())
    for column in (column.unique(maintain_order=True) for column in texts):
        if (core := folded(column)).n_unique() < len(column):
            alike = pl.DataFrame({"name": column, "core": core}).filter(core.is_duplicated())
            found += [
                " / ".join(map(repr, names))
                for names in alike.group_by("core", maintain_order=True).agg("name")["name"]
            ]
    return found


def folded(names: pl.Series) -> pl.Series:
    """Return names without their case, spaces, a last full stop and the form of their letters."""
    return names.str.normalize("NFKC").str.to_lowercase().str.replace_all(r"\s|\.$", "")
