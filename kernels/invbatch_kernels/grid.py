"""`Grid`: memory that a kernel indexes as `grid[row, column]`. Numba's own arrays need its runtime, and check signs."""

import operator
from typing import TYPE_CHECKING, Any, NamedTuple

from numba.core import types
from numba.extending import lower_builtin, type_callable

from .lanes import Pointer


class _Grid(NamedTuple):
    start: Pointer
    columns: int


if TYPE_CHECKING:  # Only compiled code can index it.
    Grid = Any
else:
    Grid = _Grid


def _is_grid(kind: Any, place: Any) -> bool:
    return getattr(kind, "instance_class", None) is _Grid and isinstance(place, types.BaseTuple)


type_callable(operator.getitem)(lambda _: lambda grid, place: grid[0].dtype if _is_grid(grid, place) else None)
type_callable(operator.setitem)(lambda _: lambda grid, place, value: types.none if _is_grid(grid, place) else None)


def _entry(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    row, column = (
        context.cast(builder, builder.extract_value(values[1], axis), signature.args[1][axis], types.int64)
        for axis in range(2)
    )
    start, columns = (builder.extract_value(values[0], field) for field in range(2))
    return builder.gep(start, [builder.add(builder.mul(row, columns), column)])


@lower_builtin(operator.getitem, types.NamedTuple, types.BaseTuple)
def _get(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.load(_entry(context, builder, signature, values))


@lower_builtin(operator.setitem, types.NamedTuple, types.BaseTuple, types.Any)
def _set(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    value = context.cast(builder, values[2], signature.args[2], signature.args[0][0].dtype)
    builder.store(value, _entry(context, builder, signature, values))
    return context.get_dummy_value()
