"""One type for a column that several files hold in different types, as files written on different nights often do."""

from collections.abc import Sequence

import polars as pl

from ...spec.errors import InputError
from ...spec.wording import listed
from ..extension_types import plain_kind
from ..numbers import DECIMAL_DIGITS, is_text
from ..table import exactly, file_errors
from .files import Run


def common_kind(name: str, column: str, runs: Sequence[Run], is_quantity: bool) -> pl.DataType:
    """Return a type that holds a column's values from every run without loss, or raise an error about `name`.

    A quantity becomes a double in any case, so for one that counts as no loss.
    """
    found: dict[pl.DataType, str] = {}
    for run in runs:
        first = run.files[0]
        if run.schema.get(column, pl.Null) != pl.Null:
            found[plain_kind(run.schema[column])] = first.name
        elif column not in run.schema and column in first.partition:
            found[pl.String()] = first.name
    kinds = list(found)
    if len(kinds) <= 1:
        return kinds[0] if kinds else pl.Null()
    if all(kind.is_integer() for kind in kinds):
        return pl.Int128() if pl.UInt64 in kinds or pl.Int128 in kinds else pl.Int64()
    if all(kind.is_numeric() for kind in kinds):
        return pl.Float64() if is_quantity else _exact_number_kind(column, kinds, runs)
    if all(kind == pl.Duration for kind in kinds):
        return pl.Duration()
    others = [kind for kind in kinds if not is_text(kind)]
    if all(kind.is_numeric() for kind in others) or all(kind in (pl.Date, pl.Datetime) for kind in others):
        return pl.String()
    clash = listed((f"{kind} in {file}" for kind, file in found.items()), 3)
    raise InputError(f"{name}: the files hold {column} in types that cannot be joined: {clash}.")


def _exact_number_kind(column: str, kinds: Sequence[pl.DataType], runs: Sequence[Run]) -> pl.DataType:
    if any(kind.is_float() for kind in kinds):
        return pl.Float64() if all(_fits_doubles(column, run) for run in runs) else pl.String()
    return pl.Decimal(DECIMAL_DIGITS, max(kind.scale for kind in kinds if isinstance(kind, pl.Decimal)))


def _fits_doubles(column: str, run: Run) -> bool:
    kind = run.schema.get(column, pl.Null())
    if not (kind.is_integer() or kind.is_decimal()):
        return True
    cells = exactly([column])[0]
    is_kept = cells.cast(pl.Float64).cast(kind, strict=False).eq_missing(cells)
    with file_errors(run.files[0].name):
        return bool(run.scan().select(is_kept.all()).collect().item())
