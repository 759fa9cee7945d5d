"""Keys and groups as text, which is how they are matched between files and shown to people."""

import polars as pl


def as_labels(cells: pl.Series) -> pl.Series:
    text = cells.cast(pl.String, strict=False)
    return text.str.strip_suffix(".0") if cells.dtype.is_float() else text


def names_of(keys: pl.DataFrame, first_row: int = 0) -> pl.Series:
    """Each row's keys joined by a slash, or without keys its number."""
    if not keys.width:
        return pl.int_range(first_row + 1, first_row + 1 + keys.height, eager=True).cast(pl.String)
    return pl.select(pl.concat_str([as_labels(column).fill_null("") for column in keys], separator="/")).to_series()


def near_twins(one: pl.Series, other: pl.Series) -> list[str]:
    """Pairs of names, one from each side, that differ only in case, padding or leading zeros."""

    def with_core(names: pl.Series) -> pl.DataFrame:
        core = pl.col("name").str.to_lowercase().str.replace_all(r"\s", "").str.replace_all(r"(^|/)0+([^/])", "$1$2")
        return names.to_frame("name").with_columns(core=core)

    pairs = with_core(one).join(with_core(other), on="core", maintain_order="left_right").drop("core")
    return [f"{left!r} / {right!r}" for left, right in pairs.rows()]
