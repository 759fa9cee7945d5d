"""How each limit counts the rows of one block."""

from typing import NamedTuple

import numpy as np
import polars as pl

from invbatch_kernels import layout

from ..blocks.arrays import Column, choose, factorise, filled
from ..blocks.block import Block, Charge, Grouping
from ..errors import InputError
from ..items.values import Values
from ..job import Limit
from ..models import shared
from ..models.declaration import Inputs, Model
from ..tables.numbers import is_text


class Groups(NamedTuple):
    """What the driver needs to know about one block's groups."""

    labels: dict[str, pl.Series]  # For each `by` column, the text of each group.
    crossings: dict[tuple[str, str], tuple[np.ndarray, np.ndarray]]  # The pairs of groups that share a row.
    moments: list[np.ndarray | None]  # Per limit and group: the sum that its cap depends on, if any.


def bound_of(limit: Limit) -> str | None:
    return None if limit.confidence is None else limit.bound or "cantelli"


def check_support(limit: Limit, model: Model) -> None:
    bound = bound_of(limit)
    option = "exponent" if limit.exponent is not None else bound
    if option and option not in model.limit_options:
        named = "exponent" if bound is None else f"confidence with bound {bound!r}"
        raise InputError(f"Limit {limit.name!r}: model {model.name} does not support {named}.")


def weight_of(limit: Limit, values: Values, inputs: Inputs) -> Column:
    if limit.weight is None:
        return 1.0
    if limit.weight in ("demand", "holding_cost"):  # These may be derived from other columns.
        return inputs.columns[limit.weight]
    return values.required(limit.weight, purpose=f"limit {limit.name!r} is weighted by")


def charge_of(limit: Limit, weight: Column) -> Charge:
    measure = layout.MEASURES.index("shortage" if limit.measure == "fill_rate" else limit.measure)
    if limit.exponent not in (None, 1):
        return Charge(measure, layout.POWER, float(limit.exponent or 1), weight)
    if bound_of(limit) == "markov" and (confidence := limit.confidence):
        # c (Q + reorder point) + lost - m = c peak + (1 - c) lost - (1 - c) m, and the last term moves the cap.
        return Charge(measure, layout.WITH_LOST, (1 - confidence) / confidence, weight * confidence)
    return Charge(measure, layout.LINEAR, 0.0, weight)


def label_cells(values: Values, name: str) -> pl.Series:
    """A `by` column for this model's rows, with its default."""
    default = values.job.defaults.get(name)
    if name not in values.reading.labels:
        return pl.repeat(str(default), values.count, eager=True)
    cells = values.cells(values.reading.labels[name])
    if cells.dtype.is_nested():
        raise InputError(f"Limits cannot be grouped by {name}, which holds {cells.dtype}.")
    if cells.has_nulls() and default is not None:
        return as_labels(cells).fill_null(str(default))
    if cells.has_nulls():
        values.record(cells.is_null().to_numpy(), name, "is empty, and a limit is grouped by it")
    return cells


def as_labels(cells: pl.Series) -> pl.Series:
    text = cells.cast(pl.String, strict=False)
    return text.str.strip_suffix(".0") if cells.dtype.is_float() else text


def group_rows(limits: list[Limit], cells: dict[str, pl.Series]) -> tuple[tuple[Grouping, ...], Groups]:
    """A grouping for each limit and then each pair of limits, in the kernel's order."""
    groupings, groups = {frozenset[str](): Grouping()}, Groups({}, {}, [])
    for name, column in cells.items():
        numbered = column.to_physical().cast(pl.Int64, wrap_numerical=True) if _has_codes(column) else column.hash()
        codes, firsts = factorise(np.ascontiguousarray(numbered.to_numpy()))
        groupings[frozenset([name])], groups.labels[name] = (
            Grouping(codes, len(firsts)),
            as_labels(column.gather(firsts)),
        )
        for other in list(groups.labels)[:-1]:
            other_codes = filled(groupings[frozenset([other])].codes, 0)
            pairs, pair_firsts = factorise(other_codes.astype(np.int64) * len(firsts) + codes)
            groupings[frozenset([name, other])] = Grouping(pairs, len(pair_firsts))
            groups.crossings[name, other] = codes[pair_firsts], other_codes[pair_firsts]
    by = [frozenset([limit.by] if limit.by else []) for limit in limits]
    pairs_by = [first | second for position, first in enumerate(by) for second in by[: position + 1]]
    return tuple(groupings[names] for names in (*by, *pairs_by)), groups


def _has_codes(column: pl.Series) -> bool:
    return column.dtype.is_integer() or (is_text(column.dtype) and column.dtype not in (pl.String, pl.Binary))


def moment_of(limit: Limit, block: Block, position: int) -> np.ndarray | None:
    """Per group: weighted demand for a fill-rate floor, and for a chance limit what its reserve is made of."""
    inputs, weight, bound = block.inputs, block.charges[position].weight, bound_of(limit)
    if limit.measure == "fill_rate":
        terms = weight * inputs["demand"]
    elif bound is None:
        return None
    elif bound == "markov":
        terms = weight * inputs["lead_demand_mean"]
    else:
        terms = (weight * inputs.get("lead_demand_sd", 0.0)) ** 2
    terms = filled(shared.or_else(choose(inputs["demand"] > 0, terms, 0.0), 0.0), block.count)
    codes, count = block.groupings[position]
    return terms.sum(keepdims=True) if codes is None else np.bincount(codes, terms, count)
