"""Numbers as people write them: either decimal mark, thousands marks, currency, percent and exponents."""

from collections.abc import Sequence
from typing import NamedTuple

import polars as pl

from ..spec.errors import InputError
from .table import Table, exactly

DECIMAL_DIGITS = 38  # The most that a decimal column holds.
_LARGEST_WHOLE = 2**53  # Beyond it, a double skips whole numbers.
_EMPTY = r"(?i)^(|null|none|na|n/a|\\N)$"
_CODES = "USD|EUR|GBP|CHF|JPY|CNY|CAD|AUD|NZD|SEK|NOK|DKK|PLN|CZK|HUF|INR|BRL|MXN|ZAR"
_CURRENCY = rf"(?:(?:US|CA|AU|NZ|HK|[ACR])?\p{{Sc}}|{_CODES}|kr\.?|zł|Kč|Fr\.|Rs\.?)"
_DASH = rf"^\s*{_CURRENCY}?\s*[-\u2013\u2014]\s*{_CURRENCY}?\s*$"  # How accounting formats show 0.
_REPEATS_WORTH_A_LOOKUP = 4  # Patterns are slow, so a column that repeats itself so often is parsed by distinct value.
_OTHER_MARK = {".": ",", ",": "."}
_GAPS = "\\s'’"  # noqa: RUF001 - the Swiss thousands mark


class Parsed(NamedTuple):
    """A column of text, read as numbers."""

    values: pl.Series  # Null where the cell is empty or unreadable.
    unreadable: pl.Series | None = None
    percent: pl.Series | None = None  # Which cells had a percent sign; their values are not yet divided.

    def as_shares(self, all_percent: bool = False) -> pl.Series:
        """Return the values, with those that had a percent sign, or with `all_percent` all, divided by 100."""
        if self.percent is None:
            return self.values / 100 if all_percent else self.values
        return self.values / (1 + 99 * (self.percent | all_percent).cast(pl.Float64))


def is_text(kind: pl.DataType) -> bool:
    """Return whether a column of this type holds text, plain or encoded."""
    return kind in (pl.String, pl.Binary, pl.Categorical) or isinstance(kind, pl.Enum)


def are_whole(values: pl.Series) -> bool:
    """Return whether some doubles can all be integers with nothing lost."""
    return bool(((values % 1 == 0) & (values.abs() < _LARGEST_WHOLE)).all())


def is_dash(cells: pl.Series) -> pl.Series:
    """Return whether each cell is a lone dash, perhaps with a currency sign."""
    return cells.cast(pl.String).str.contains(_DASH).fill_null(False)


def currencies(cells: pl.Series) -> list[str]:
    """Return the currency signs and codes that numbers among these cells carry."""
    distinct = cells.cast(pl.String).unique().drop_nulls()
    signed = distinct.filter(distinct.str.contains(rf"^\W*{_CURRENCY}\W*\d|\d\W*{_CURRENCY}\W*$"))
    found = signed.str.extract(f"({_CURRENCY})").replace({"EUR": "€", "GBP": "£", "USD": "$", "US$": "$"})
    return found.unique().sort().to_list()


def without_mark(values: pl.Expr, shift: int | pl.Expr = 0) -> pl.Expr:
    """Return numbers times 10^shift, as text that reads the same with either decimal mark."""
    parts = values.cast(pl.String).str.extract_groups(r"^(-?\d+)(?:\.(\d*?)0*)?(?:e\+?(-?\d+))?$").struct
    fraction = parts.field("2").fill_null("")
    exponent = parts.field("3").cast(pl.Int64).fill_null(0) + shift - fraction.str.len_chars().cast(pl.Int64)
    suffix = pl.when(exponent != 0).then(pl.lit("e") + exponent.cast(pl.String)).otherwise(pl.lit(""))
    return pl.coalesce(parts.field("1") + fraction + suffix, values.cast(pl.String))


def _bare(text: pl.Expr) -> pl.Expr:
    """Without padding, currency and percent signs, and with any way of writing a minus made a leading hyphen."""
    text = text.str.strip_chars().str.replace("\u2212", "-", literal=True).str.replace(r"^\((.*)\)$", "-$1")
    text = text.str.replace(r"^([^-]*[^-eE])-$", "-$1")
    return text.str.replace(rf"^([+-]?)\s*{_CURRENCY}\s*", "$1").str.replace(rf"\s*(?:{_CURRENCY}|%)$", "")


def _pattern(decimal: str) -> str:
    """A number with this decimal mark. Groups of two are the Indian style."""
    thousands = f"[{_OTHER_MARK[decimal]}{_GAPS}]"
    grouped = f"[1-9][0-9]{{0,2}}(?:{thousands}[0-9]{{3}})+|[1-9][0-9]?(?:,[0-9]{{2}})+,[0-9]{{3}}"
    grouped = grouped if decimal == "." else grouped.rpartition("|")[0]
    return f"^[+-]?(?:(?:[0-9]+|{grouped})(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:[eE][+-]?[0-9]+)?$"


def parse(cells: pl.Series, decimal: str) -> Parsed:
    """Return the numbers in a column of text that has this decimal mark."""
    text = cells.cast(pl.String, strict=False)
    if decimal == ".":
        plain = text.cast(pl.Float64, strict=False)
        if plain.null_count() == text.null_count():
            return Parsed(plain)
    distinct = text.unique().drop_nulls()
    if len(distinct) * _REPEATS_WORTH_A_LOOKUP < len(text):
        lookup = _parse_all(distinct, decimal).with_columns(text=distinct)
        parsed = text.to_frame("text").join(lookup, on="text", how="left", maintain_order="left")
    else:
        parsed = _parse_all(text, decimal)
    return Parsed(parsed["value"], parsed["unreadable"].fill_null(False), parsed["percent"].fill_null(False))


def parse_either_way(cells: pl.Series, assumed: str | None) -> pl.Series:
    """Return the numbers in a column of text whose cells may have either decimal mark.

    One such as 1,000 goes by the other cells, then by the `assumed` mark, and else by the point if it has one.
    Otherwise it is null.
    """
    point = parse(cells, ".").as_shares()
    comma = parse(cells, ",").as_shares()
    shown = [
        mark
        for mark, one, other in ((".", point, comma), (",", comma, point))
        if (one.is_not_null() & other.is_null()).any()
    ]
    mark = shown[0] if len(shown) == 1 else assumed
    values = comma.fill_null(point) if mark == "," else point.fill_null(comma)
    return values if mark else values.set((point > comma).fill_null(False), None)


def _parse_all(text: pl.Series, decimal: str) -> pl.DataFrame:
    cell = pl.col("cell")
    bare = pl.col("bare")
    digits = bare.str.replace_all(f"[{_OTHER_MARK[decimal]}{_GAPS}]", "").str.replace(",", ".", literal=True)
    is_number = bare.str.contains(_pattern(decimal)) | bare.str.contains("(?i)^inf(inity)?$")
    return (
        text.to_frame("cell")
        .with_columns(bare=_bare(cell))
        .select(
            value=pl.when(is_number).then(digits.cast(pl.Float64, strict=False)),
            unreadable=~is_number & ~cell.str.strip_chars().str.contains(_EMPTY),
            percent=cell.str.contains("%", literal=True),
        )
    )


class UnsettledMark(InputError):
    """Nothing shows whether a column's point or comma is its decimal mark."""

    def __init__(self, message: str, column: str = "") -> None:
        super().__init__(message)
        self.column = column


class _Evidence(NamedTuple):
    points: int  # Values that can only be read with a decimal point.
    commas: int
    ambiguous: str | None  # A value that reads differently either way.


def decimal_marks(table: Table, columns: Sequence[str], assumed: str | None, name: str) -> dict[str, str]:
    """Return each text column's decimal mark: by its own values, else by the other columns', else the assumed one."""
    evidence = {column: _evidence(table, column) for column in columns}
    shown = {"." if points >= commas else "," for points, commas, _ in evidence.values() if points or commas}
    shared = next(iter(shown)) if len(shown) == 1 else None if shown else assumed
    marks = {}
    for column, (points, commas, ambiguous) in evidence.items():
        if ambiguous is not None and (bool(points) == bool(commas)) and (shared is None or points):
            whole = ambiguous.replace(".", "").replace(",", "")
            part = ambiguous.replace(",", ".").rstrip("0").rstrip(".")
            raise UnsettledMark(
                f"{name}: in column {column!r}, {ambiguous} could be {whole} or {part},"
                " and the file does not settle which."
                ' Set decimal = "." or decimal = "," in the job file, or pass --decimal.',
                column,
            )
        marks[column] = ("." if points >= commas else ",") if points or commas else shared or "."
    return marks


def _evidence(table: Table, column: str) -> _Evidence:
    cell = pl.col("cell")
    bare = pl.col("bare")
    cells = table.lazy().select(cell=exactly([column])[0].cast(pl.String))
    # Most values need no pattern: with three digits after no mark, a plain number speaks for the point.
    plain = cell.cast(pl.Float64, strict=False).is_not_null() & (cell.str.slice(-4, 1) != ".")
    plain_points = cells.select((plain & cell.str.contains(".", literal=True)).sum())
    point = bare.str.contains(_pattern("."))
    comma = bare.str.contains(_pattern(","))
    rest = cells.filter(~plain).select(bare=_bare(cell)).with_columns(point=point, comma=comma)
    point = pl.col("point")
    comma = pl.col("comma")
    ambiguous = bare.filter(point & comma & bare.str.contains("[.,]")).first()
    counts = rest.select(points=(point & ~comma).sum(), commas=(comma & ~point).sum(), ambiguous=ambiguous)
    first, second = pl.collect_all([plain_points, counts], engine="streaming")
    points, commas, example = second.row(0)
    return _Evidence(first.item() + points, commas, example)
